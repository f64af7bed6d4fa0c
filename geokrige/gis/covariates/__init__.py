"""Covariates: one definition gives the value at the samples and at every cell or target."""

from geokrige.gis.covariates.binding import bind_covariates
from geokrige.gis.covariates.collection import Covariates

__all__ = ["Covariates", "bind_covariates"]
