"""The trend's columns, its coefficients and their tests."""
