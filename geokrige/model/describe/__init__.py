"""A model in words, tables and plots."""
