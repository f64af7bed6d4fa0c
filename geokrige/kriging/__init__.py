"""Prediction from a fitted regression. Arrays only, in one, two or three dimensions."""

from geokrige.kriging.kriging import Kriging
from geokrige.kriging.simulation.realizations import simulate_field

__all__ = ["Kriging", "simulate_field"]
