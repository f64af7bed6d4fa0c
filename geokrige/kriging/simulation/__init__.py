"""Gaussian fields, free or conditioned on the samples."""
