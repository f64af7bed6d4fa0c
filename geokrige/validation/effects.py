"""How a learned trend follows one covariate: its partial dependence (Friedman 2001), in a band for the true effect.

The trend is shrunken, and is flatter than the truth by more than its coefficients' errors say. So the band also
spans that of a second estimate, in which the one covariate has a free curve of its own beside the trend.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.special import ndtri

from geokrige.kriging.kriging import Kriging
from geokrige.regression.learned.trend import matern
from geokrige.runtime.arrays import Floats
from geokrige.validation.importance import Subsample

_STEPS, _TAIL = 17, 0.005
_AVERAGED = 128  # samples whose other covariates the trend is averaged over
# The free curve's prior has the values' own variance, and is a Matern 3/2 kernel with this scale. Its axis runs from 0
# to 1, half by rank and half by value.
_SMOOTHNESS = 0.5
_MARGIN = ndtri(0.975)


@dataclass(frozen=True, eq=False)
class PartialDependence:
    """The trend ``at`` values of a covariate, or at the numbers of its classes, less its mean over the samples."""

    at: Floats
    effect: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, kriging: Kriging, some: Subsample, covariate: int) -> Self:
        """Vary one covariate of the predictors, and average over the others."""
        samples, trend, k = kriging.samples, kriging.trend, kriging.samples.shrunken
        learned, table = samples.learned, samples.predictors
        assert learned is not None and table is not None
        columns = np.flatnonzero(learned.predictors.owners == covariate)
        own, known = table[:, columns], np.asarray(np.isfinite(table[:, columns]).all(axis=1))
        # The basis takes a curve's heights at the steps to those at the samples.
        basis: Floats
        if learned.predictors.numeric[columns[0]]:
            at = _steps(own[known, 0])
            basis, settings = np.column_stack([np.interp(own[:, 0], at, one) for one in np.eye(len(at))]), at[:, None]
            along = (np.mean(own[known] < at, axis=0) + (at - at[0]) / (np.ptp(at) or 1))[:, None] / 2
            prior = matern(along, along, _SMOOTHNESS) + 1e-6 * np.eye(len(at))
        else:
            at, basis, settings = np.arange(float(len(columns))), own, np.eye(len(columns))
            prior = settings
        centring = np.eye(len(at)) - (shares := basis[known].mean(axis=0))

        others = table[some.rows[np.argsort(np.isinf(table[some.rows]).sum(axis=1), kind="stable")[:_AVERAGED]]]
        varied = np.tile(others, (len(at), 1))
        varied[:, columns] = np.repeat(settings, len(others), axis=0)
        means = centring @ learned(varied).reshape(len(at), len(others), -1).mean(axis=1)
        offset, design = means[:, 0], means[:, 1:]
        effect, margin = _estimate(design, trend.beta[-k:], trend.covariance[-k:, -k:])

        root = samples.values[some.rows].std() * np.linalg.cholesky(prior)
        free = np.where(known[some.rows, None], basis[some.rows], shares) @ root
        freer, wider = _estimate(np.hstack([design, centring @ root]), *_with_free_curve(some, free))
        ends = offset + np.array([effect - margin, effect + margin, freer - wider, freer + wider])
        return cls(at, offset + effect, ends.min(axis=0), ends.max(axis=0))


def _steps(values: Floats) -> Floats:
    """Return steps through some values, closer where those are many."""
    if len(at := np.unique(values)) <= _STEPS:
        return at
    quantiles = np.quantile(values, np.linspace(_TAIL, 1 - _TAIL, _STEPS), method="nearest")
    ends = quantiles if np.ptp(quantiles) else at
    return np.union1d(quantiles, np.linspace(ends[0], ends[-1], _STEPS))


def _estimate(design: Floats, beta: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Return Xb and its 95% margin."""
    return design @ beta, _MARGIN * np.sqrt(np.sum(design @ covariance * design, axis=1).clip(0))


def _with_free_curve(some: Subsample, free: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients of the learned columns and of further standard normal ones, and their covariance."""
    whitened = solve_triangular(some.lower, np.hstack([some.columns, free]), lower=True)
    y, x = whitened[:, 0], whitened[:, 1:]
    covariance = np.linalg.inv(x.T @ x + block_diag(some.prior, np.eye(free.shape[1])))
    return (covariance @ (y @ x))[some.plain :], covariance[some.plain :, some.plain :]
