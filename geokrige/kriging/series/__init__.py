"""Solvers for readings with a time or a depth."""
