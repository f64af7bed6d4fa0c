"""Kriging in a moving window."""
