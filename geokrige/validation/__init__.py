"""Predicting samples without themselves: which are left out together, and their errors. Arrays only."""
