"""Choosing sites by what they do to the kriging variance. Arrays only."""
