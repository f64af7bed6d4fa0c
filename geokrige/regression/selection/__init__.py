"""Fitting a variogram by likelihood, and choosing its terms: one selector, and the candidates of each setting."""
