"""Checks of a fit. If the model is right, whitened residuals are independent and standard normal."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from geokrige.regression.fit import Regression
from geokrige.regression.trend.inference import t_table
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats
from geokrige.variogram.empirical.bins import EmpiricalVariogram, empirical_variogram
from geokrige.variogram.network import distinct

_MOST_REGRESSED = 100_000
STRONG_SKEW = 1.0


@dataclass(frozen=True, eq=False)
class Dependence:
    """How far residuals resemble their neighbours.

    Attributes
    ----------
    slope, p : float
        Of the regression of each residual on its nearest neighbour's.
    correlogram : EmpiricalVariogram
    """

    slope: float
    p: float
    correlogram: EmpiricalVariogram


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The checks of a fit.

    Attributes
    ----------
    residuals, whitened : arrays (n,)
    before, after : Dependence
        Of the residuals and of the whitened residuals.
    std, skewness, kurtosis : float
        Of the whitened residuals: near 1, 0 and 0 if the model is right.
    normality_p : float
        Of Jarque and Bera's test on the whitened residuals.
    """

    residuals: Floats
    whitened: Floats
    before: Dependence
    after: Dependence
    std: float
    skewness: float
    kurtosis: float
    normality_p: float

    def to_dict(self) -> dict[str, float]:
        """Return the single numbers."""
        return {
            "whitened_std": self.std,
            "skewness": self.skewness,
            "kurtosis": self.kurtosis,
            "normality_p": self.normality_p,
            "neighbor_slope": self.before.slope,
            "neighbor_p": self.before.p,
            "whitened_neighbor_slope": self.after.slope,
            "whitened_neighbor_p": self.after.p,
        }


def diagnose(regression: Regression) -> Diagnostics:
    """Check a fit that has at least three samples."""
    samples = regression.samples
    whitened = regression.trend.whitened[: len(samples)]
    residuals = regression.trend.residuals(samples)
    rows = samples.shuffled()[:_MOST_REGRESSED]
    at, paired = samples.locations, rows[: sizes.MOST_PLOTTED]
    places = at.coordinates if at.axis is None else regression.kernel.frame(at)
    nearest = samples.order[cKDTree(places[samples.order], balanced_tree=False).query(places[rows], 2)[1][:, 1]]
    if at.axis is not None:  # the correlogram is in space, among the readings nearest to the record's middle
        paired = rows[np.argsort(np.abs(at.axis[rows] - np.median(at.axis)), kind="stable")]
        paired = paired[np.sort(distinct(at.coordinates[paired])[0])][: sizes.MOST_PLOTTED]

    def dependence(z: Floats) -> Dependence:
        correlogram = empirical_variogram(samples.locations.coordinates[paired], z[paired], covariogram=True)
        return Dependence(*_slope(z[nearest], z[rows]), correlogram)

    skew, kurtosis = standard_moment(whitened, 3), standard_moment(whitened, 4) - 3
    normality = math.exp(-len(whitened) / 12 * (skew**2 + kurtosis**2 / 4))
    std = math.sqrt(whitened @ whitened / max(regression.freedom, 1))
    return Diagnostics(residuals, whitened, dependence(residuals), dependence(whitened), std, skew, kurtosis, normality)


def standard_moment(z: Floats, power: int) -> float:
    """Return the skewness (power 3) or the kurtosis (power 4)."""
    return float(np.mean(((z - z.mean()) / (z.std() or 1)) ** power))


def _slope(x: Floats, y: Floats) -> tuple[float, float]:
    x, y = x - x.mean(), y - y.mean()
    if not x.any():
        return math.nan, math.nan
    slope = x @ y / (x @ x)
    error = np.sqrt(np.sum((y - slope * x) ** 2) / (len(x) - 2) / (x @ x))
    return float(slope), float(t_table(slope, error, len(x) - 2)["p"])
