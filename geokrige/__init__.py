"""Kriging from GIS files to finished maps."""

__version__ = "0.1.0"
