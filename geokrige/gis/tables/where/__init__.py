"""Selecting rows by a condition in SQL."""
