"""Kriging a very smooth field from its Fourier modes, which are far fewer than its samples."""
