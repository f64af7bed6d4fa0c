"""Kriging from all samples of a system, and its fast path for many close targets."""
