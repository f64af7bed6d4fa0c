"""Variograms from pairs of samples, and curves fitted to their bins."""
