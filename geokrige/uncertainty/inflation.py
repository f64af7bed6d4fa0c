"""What the standard errors lack because the variogram was fitted, not known. It matters with few samples.

Variograms over a wide prior are weighted by their restricted likelihood (Handcock and Stein 1993). Averaged over them,
the fitted map has a larger error than it claims: they would predict otherwise, and are less sure.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import softmax

from geokrige.kriging.kriging import Kriging
from geokrige.regression.fit import Regression, refitted
from geokrige.regression.observations import Observations
from geokrige.regression.selection.rivals import likely_kernels
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, evenly_spread
from geokrige.uncertainty.lost_detail import lost_detail, may_be_smoothed
from geokrige.validation.map_distances import probes_among, strays
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import distinct

_PROBES = 200
_MOST_FACTOR, _MOST_SECONDARIES = 20, 160


@dataclass(frozen=True)
class Inflation:
    """For parameter uncertainty: a factor on the standard error, tabulated by ln(variance), and Student's freedom."""

    freedom: float = math.inf
    logs: tuple[float, ...] = (0.0,)
    factors: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, regression: Regression) -> Self:
        """Allow for other variograms, and for any detail that was smoothed out of the readings."""
        inflation = cls._from_rivals(regression)
        if not may_be_smoothed(regression):
            return inflation
        variances, factors = lost_detail(replace(regression, known=None))
        factors = factors * inflation.factor(variances)
        return cls(inflation.freedom, tuple(np.log(variances).tolist()), tuple(factors.tolist()))

    @classmethod
    def _from_rivals(cls, regression: Regression) -> Self:
        """Compare the fitted variogram with the likely others, at places spread over the samples' box."""
        whole = regression.observations
        if not regression.fitted_count:
            return cls()
        # The stand-ins of intervals hold only under the variogram that they were made for.
        if len(regression.samples) > sizes.MOST_FOR_INFLATION or whole.intervals is not None:
            return cls(regression.freedom)
        # Every rival would be fitted to the outliers.
        whole = whole.with_samples(np.delete(np.arange(len(regression.samples)), regression.outliers))
        regression = refitted(replace(regression, known=None), _with_few_secondaries(whole))
        probes = _probes(regression.samples)
        mean, variance = Kriging(regression).predict(*probes)
        expected = np.zeros(len(mean))
        for weight, rival in _weighted_rivals(regression):
            if weight > 0.005:
                other = Kriging(rival).predict(*probes)
                expected += weight * (other[1] + (other[0] - mean) ** 2)
        if not (open_ := (variance > 0) & (expected > 0)).any():
            return cls(regression.freedom)
        logs, gains = np.log(variance[open_]), np.log(expected[open_] / variance[open_]) / 2
        x = logs - logs.mean()
        ends = np.array([x.min(), x.max() + 1e-9])
        factors = np.exp(gains.mean() + ends * (x @ gains) / (x @ x + 1)).clip(1, _MOST_FACTOR)
        return cls(regression.freedom, tuple((logs.mean() + ends).tolist()), tuple(factors.tolist()))

    def factor(self, variance: Floats) -> Floats:
        """Return the factor on the standard error."""
        return np.asarray(np.interp(np.log(variance + 1e-300), self.logs, self.factors))


def _with_few_secondaries(samples: Observations) -> Observations:
    """Thin any secondaries. Their readings at the value's samples say most about the relation, and are kept first."""
    kept, places = samples.rows_of_each[:1], cKDTree(samples.each[0].locations.keys)
    for rows, one in zip(samples.rows_of_each[1:], samples.each[1:], strict=True):
        apart = places.query(one.locations.keys[order := one.shuffled()])[0] > 0
        kept.append(
            np.sort(rows[order[np.argsort(apart, kind="stable")[: _MOST_SECONDARIES // (samples.variables - 1)]]])
        )
    return samples.subset(np.concatenate(kept))


def _probes(samples: Observations) -> tuple[Locations, Floats]:
    """Return locations spread over the samples' box, but for strays, and the covariates of the nearest samples."""
    first, place = distinct(samples.locations.coordinates)
    rows = samples.order[~strays(samples.locations.coordinates[first])[place[samples.order]]]
    at = samples.locations[rows]
    places = at.coordinates
    spread = places.min(axis=0) + np.ptp(places, axis=0) * evenly_spread(_PROBES, places.shape[1])
    if at.on_earth:  # their box is mostly underground
        spread = probes_among(at)[:_PROBES]
    nearest = cKDTree(places).query(spread)[1]
    probes = replace(at[nearest], coordinates=spread)
    if at.axis is not None:  # some are in the gaps of a station's own record
        spread[::4] = places[nearest[::4]]
        probes = replace(probes, axis=at.axis.min() + np.ptp(at.axis) * evenly_spread(len(spread), 1)[:, 0])
    return probes, samples.trend_columns[rows[nearest]]


def _weighted_rivals(regression: Regression) -> Iterable[tuple[float, Regression]]:
    """Return the regression under likely kernels, and each one's share of the posterior."""
    samples = regression.observations
    kernels, logs = zip(*likely_kernels(samples, regression.variogram), strict=True)
    # The fitted one competes too: where the samples speak clearly, it may lie outside the prior.
    rivals = [regression, *(refitted(regression, under=kernel) for kernel in kernels)]
    likelihoods = np.array([rival.trend.log_likelihood(samples, restricted=True) for rival in rivals])
    likelihoods[0] -= regression.fitted_count  # it alone was tuned to these samples (Akaike's correction)
    shares = softmax(likelihoods)
    shares[1:] = shares[1:].sum() * softmax(logs)
    return zip(shares, rivals, strict=True)
