"""The geostatistical regression: value = trend + spatially correlated residual. Arrays only."""

from geokrige.regression.fit import Regression, fit_regression
from geokrige.regression.trend.polynomial import Polynomial

__all__ = ["Polynomial", "Regression", "fit_regression"]
