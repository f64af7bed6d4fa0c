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
from geokrige.kriging.map_distances import evenly_spread, probes_among
from geokrige.regression.axis_selection import open_along
from geokrige.regression.cofit import open_among
from geokrige.regression.densities import ExactDensity
from geokrige.regression.fit import Regression
from geokrige.regression.gls import gls
from geokrige.regression.likelihood import Likelihood
from geokrige.regression.observations import Observations
from geokrige.regression.rivals import posterior_kernels
from geokrige.regression.selection import CANDIDATES, open_parameters
from geokrige.regression.stacked import variable_alone
from geokrige.runtime.arrays import Floats
from geokrige.uncertainty.lost_detail import lost_detail, may_be_smoothed
from geokrige.variogram.axis_model import AxisVariogram
from geokrige.variogram.kernel import Kernel
from geokrige.variogram.locations import Locations
from geokrige.variogram.model import Structure, Variogram
from geokrige.variogram.notation import Spec, Term

# Past this many samples the doubt adds under a percent.
_MOST_SAMPLES = 120
_DRAWS_A_FAMILY, _MOST_AVERAGED, _PROBES = 64, 12, 200
_MOST_FACTOR, _MOST_SECONDARIES = 20, 160
# The prior is even in the logarithms of the range over the samples' diagonal, of the nugget over the signal's
# semivariance at a third of that diagonal, and of the two together over the samples' variance. It reaches
# from noise to a plain slope.
_PRIOR = np.log([[0.05, 30], [0.0005, 4], [0.3, 3]])


@dataclass(frozen=True)
class Doubt:
    """A factor on the standard error that is tabulated by ln(variance), and Student's freedom."""

    freedom: float = math.inf
    logs: tuple[float, ...] = (0.0,)
    factors: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, regression: Regression) -> Self:
        """Allow for other variograms, and for any detail that was smoothed out of the readings."""
        doubt = cls._from_rivals(regression)
        if not may_be_smoothed(regression):
            return doubt
        variances, factors = lost_detail(regression)
        factors = factors * doubt.factor(variances)
        return cls(doubt.freedom, tuple(np.log(variances).tolist()), tuple(factors.tolist()))

    @classmethod
    def _from_rivals(cls, regression: Regression) -> Self:
        """Compare the fitted variogram with the likely others, at places spread over the samples' box."""
        samples = regression.samples
        if not regression.fitted_count:
            return cls()
        # The stand-ins of intervals hold only under the variogram that they were made for.
        if len(samples) > _MOST_SAMPLES or samples.intervals is not None:
            return cls(regression.freedom)
        if regression.outliers:  # every rival would be fitted to them
            samples = samples.subset(np.delete(np.arange(len(samples)), regression.outliers))
        samples = _with_few_secondaries(samples)
        regression, probes = _under(regression, samples, regression.kernel), _probes(samples)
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


def _under(regression: Regression, samples: Observations, kernel: Kernel) -> Regression:
    return replace(regression, samples=samples, kernel=kernel, trend=gls(samples, kernel))


def _with_few_secondaries(samples: Observations) -> Observations:
    """Thin any secondaries. Their readings at the value's samples say most about the relation, and are kept first."""
    if (others := samples.secondaries) is None:
        return samples
    kept = []
    for variable in (variables := np.unique(others.variable)):
        rows = np.flatnonzero(others.variable == variable)[variable_alone(samples, variable).shuffled()]
        kept.append(rows[np.argsort(others.owners[rows] < 0, kind="stable")[: _MOST_SECONDARIES // len(variables)]])
    return replace(samples, secondaries=others.subset(np.sort(np.concatenate(kept))))


def _probes(samples: Observations) -> tuple[Locations, Floats]:
    """Return locations spread over the samples' box, and the covariates of the nearest samples."""
    at = samples.locations[samples.order]
    places = at.coordinates
    spread = places.min(axis=0) + np.ptp(places, axis=0) * evenly_spread(_PROBES, places.shape[1])
    if at.on_earth:  # their box is mostly underground
        spread = probes_among(at)[:_PROBES]
    nearest = cKDTree(places).query(spread)[1]
    probes = replace(at[nearest], coordinates=spread)
    if at.axis is not None:  # some are in the gaps of a station's own record
        spread[::4] = places[nearest[::4]]
        probes = replace(probes, axis=at.axis.min() + np.ptp(at.axis) * evenly_spread(len(spread), 1)[:, 0])
    return probes, samples.covariates[samples.order[nearest]]


def _weighted_rivals(regression: Regression) -> Iterable[tuple[float, Regression]]:
    """Return the regression under likely kernels, and each one's share of the posterior."""
    samples = regression.samples
    kernels, logs = zip(*_likely_kernels(regression), strict=True)
    # The fitted one competes too: where the samples speak clearly, it may lie outside the prior.
    rivals = [regression, *(_under(regression, samples, kernel) for kernel in kernels)]
    likelihoods = np.array([rival.trend.log_likelihood(samples, restricted=True) for rival in rivals])
    likelihoods[0] -= regression.fitted_count  # it alone was tuned to these samples (Akaike's correction)
    shares = softmax(likelihoods)
    shares[1:] = shares[1:].sum() * softmax(logs)
    return zip(shares, rivals, strict=True)


def _likely_kernels(regression: Regression) -> list[tuple[Kernel, float]]:
    """Return kernels with the logarithms of their weights. Only in space alone can draws cover the whole prior."""
    if isinstance(variogram := regression.variogram, AxisVariogram):
        return posterior_kernels(*open_along(regression.samples, variogram), _MOST_AVERAGED)
    if regression.samples.secondaries is not None:
        return posterior_kernels(*open_among(regression), _MOST_AVERAGED)
    return _from_the_prior(regression)


def _from_the_prior(regression: Regression) -> list[tuple[Kernel, float]]:
    """Return the weightiest draws from the prior. They keep the fitted variogram's direction."""
    samples, found = regression.samples, []
    density, extent, variance = ExactDensity(samples), samples.locations.extent, np.mean(samples.ols_residuals**2)
    direction = next(({"azimuth": s.azimuth, "ratio": s.ratio} for s in regression.variogram.structures), {})
    for term in (CANDIDATES[0], CANDIDATES[-1]):
        kernels = open_parameters(samples, Spec(None, (Term(term.family, {**term.given, **direction}),)))
        likelihood = Likelihood(density, kernels, restricted=True)
        for reach, share, size in np.exp(_PRIOR[:, 0] + np.ptp(_PRIOR, axis=1) * evenly_spread(_DRAWS_A_FAMILY, 3)):
            unit = Structure(term.family, 1, 1, term.given.get("shape"))
            signal = replace(unit, scale=reach * extent / unit.range)
            rise = float(Variogram(0, (signal,))(extent / 3))
            vector = kernels.parameters.vector(
                Variogram(share * rise, (signal,)).times(size * variance / rise / (1 + share))
            )
            deviance, factor, _ = likelihood.evaluate(vector)
            found.append((deviance, kernels.kernel(vector, factor)))
    return [(kernel, -deviance / 2) for deviance, kernel in sorted(found, key=lambda draw: draw[0])[:_MOST_AVERAGED]]
