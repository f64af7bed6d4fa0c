"""Prediction from a fitted regression. Arrays only, in one, two or three dimensions."""

from geokrige.kriging.kriging import Kriging

__all__ = ["Kriging"]
