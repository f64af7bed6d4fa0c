"""Variogram models, their notation, and their estimation from pairs of samples. Arrays only."""

from geokrige.variogram.empirical.bins import EmpiricalVariogram, empirical_variogram, variogram_cloud
from geokrige.variogram.empirical.curve_fit import fit_curve
from geokrige.variogram.model import Variogram
from geokrige.variogram.structure import Structure

__all__ = ["EmpiricalVariogram", "Structure", "Variogram", "empirical_variogram", "fit_curve", "variogram_cloud"]
