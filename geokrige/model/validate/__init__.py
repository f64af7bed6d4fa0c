"""Holding a model's samples out, and saying how well they were predicted."""
