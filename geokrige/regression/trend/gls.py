"""Generalised least squares: the trend's coefficients under a known kernel (Aitken 1935)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import solve_triangular

from geokrige.errors import InputError
from geokrige.regression.likelihood.cholesky import factor
from geokrige.regression.likelihood.densities import with_prior
from geokrige.regression.likelihood.vecchia import conditionals, earlier_in_series, earlier_neighbors
from geokrige.regression.observations import Observations
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel, serial_blas
from geokrige.runtime.progress import tracked
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.network import distinct

#: Of Vecchia's approximation.
NEIGHBORS, NEIGHBORS_IN_SERIES = 20, 30


@dataclass(frozen=True, eq=False)
class Trend:
    """The estimated trend, in the basis of `Observations.design`: the value's, and then that of any secondaries.

    The coefficients of any learned columns come last. They have a standard normal prior.

    Attributes
    ----------
    beta, covariance : arrays (p,), (p, p)
        b and S = (X'V^-1 X)^-1.
    whitening : pair, or a function that gives it
        `whitened` and `log_determinant`. A map needs neither, so they wait if the coefficients did not need them.
    """

    beta: Floats
    covariance: Floats
    whitening: tuple[Floats, float] | Callable[[], tuple[Floats, float]]

    @cached_property
    def _whitening(self) -> tuple[Floats, float]:
        return self.whitening() if callable(self.whitening) else self.whitening

    @property
    def whitened(self) -> Floats:
        """The residuals T^-1 (y - Xb), with V = TT'."""
        return self._whitening[0].ravel()

    @property
    def log_determinant(self) -> float:
        """That of V."""
        return self._whitening[1]

    def residuals(self, samples: Observations) -> Floats:
        """Return y - Xb, for all variables or for the value alone."""
        residuals: Floats = samples.centred - samples.regressors @ self.beta[self.rows_for(samples)]
        return residuals

    def rows_for(self, samples: Observations) -> Integers:
        """Return the positions of the coefficients of all variables, or of the value alone."""
        return np.asarray(np.r_[: len(samples.terms), len(self.beta) - samples.shrunken : len(self.beta)])

    def log_likelihood(self, samples: Observations, *, restricted: bool) -> float:
        """Return the Gaussian log-likelihood, or the restricted one as nlme defines it."""
        count, deviance = len(samples), self.log_determinant + float(self.whitened @ self.whitened)
        p = len(self.beta) - samples.shrunken
        if samples.shrunken:  # those coefficients are integrated out under either method
            information = np.linalg.inv(self.covariance)[p:, p:]
            deviance += self.beta[p:] @ self.beta[p:] + np.linalg.slogdet(information)[1]
        if restricted and p:
            # ln |X'V^-1 X|, for the value's columns as the user gave them
            deviance -= np.linalg.slogdet(self.covariance[:p, :p])[1]
            deviance -= 2 * np.linalg.slogdet(samples.each[0].basis.matrix)[1]
            count -= p
        for one, scale in zip(samples.each, samples.scales, strict=True):  # back to each variable's own units
            deviance -= 2 * math.log(scale) * (len(one) - restricted * len(one.terms))
        return -(deviance + count * math.log(2 * math.pi)) / 2


def gls(samples: Observations, kernel: Kernel, *, exact: bool | None = None) -> Trend:
    """Estimate the trend: least squares on the whitened values and design. ``exact`` overrides the size."""
    along_axis = samples.locations.axis is not None
    if exact is None and along_axis and len(samples) > sizes.MOST_EXACT_GLS and samples.regressors.size:
        # What a station or a day has to itself reaches farther than any few neighbours do, so Vecchia's approximation
        # is far too sure of the coefficients. Those of some of the readings have exact errors.
        each = zip(samples.rows_of_each, samples.each, strict=True)
        rows = np.concatenate(
            [own[_high_leverage_rows(one, sizes.READINGS_FOR_TREND // samples.variables)] for own, one in each]
        )
        beta, covariance = _estimates(whiten(samples.subset(rows), kernel, samples.columns[rows])[0], samples.shrunken)
        residuals = samples.columns @ np.append(1, -beta)[:, None]
        return Trend(beta, covariance, partial(whiten, samples, kernel, residuals))
    whitened, log_determinant = whiten(samples, kernel, samples.columns, exact=exact)
    beta, covariance = _estimates(whitened, samples.shrunken)
    return Trend(beta, covariance, (whitened[:, 0] - whitened[:, 1:] @ beta, log_determinant))


def _estimates(whitened: Floats, shrunken: int) -> tuple[Floats, Floats]:
    """Return b and S from the whitened values and design."""
    whitened = with_prior(whitened, shrunken)
    q, r = np.linalg.qr(whitened[:, 1:])
    root = np.linalg.inv(r)
    return root @ (whitened[:, 0] @ q), root @ root.T


def _high_leverage_rows(samples: Observations, count: int) -> Integers:
    """Return random rows, and further ones until every coefficient has a fair part of what all rows say of it."""
    order, design = _order(samples), samples.design
    rows = order[:count]
    for _ in samples.terms:
        # The design's columns are orthogonal and of size 1, so a small eigenvalue is a rare class that was missed.
        eigenvalues, directions = np.linalg.eigh(design[rows].T @ design[rows] / len(rows))
        if eigenvalues[0] > 0.5:
            break
        rest = order[~np.isin(order, rows)]
        rows = np.append(rows, rest[np.argsort(-np.abs(design[rest] @ directions[:, 0]).round(6), kind="stable")[:10]])
    return rows


def _order(samples: Observations) -> Integers:
    """Return the rows in a random order. With an axis, one reading of each place leads."""
    order = samples.shuffled()
    if samples.locations.axis is None:
        return order
    first = np.sort(distinct(samples.locations.coordinates[order])[0])
    return np.append(order[first], np.delete(order, first))


def whiten(
    samples: Observations, kernel: Kernel, columns: Floats, *, exact: bool | None = None
) -> tuple[Floats, float]:
    """Return T^-1 columns and ln |V|. The factor is taken in an order of its own, not that of the rows."""
    if samples.mean is not None and not kernel.bounded:
        raise InputError("An unbounded variogram has no mean to know. Drop `mean`, or use a family with a sill.")
    order = _order(samples)
    places, ordered = samples.locations[order], columns[order]
    noise = kernel.nugget(places) + samples.noise[order]
    whitened = np.empty_like(ordered)
    if len(samples) <= sizes.MOST_EXACT_GLS if exact is None else exact:
        with serial_blas:
            lower = factor(kernel, places, noise)
            whitened[order] = solve_triangular(lower, ordered, lower=True, check_finite=False)
        return whitened, 2 * float(np.log(lower.diagonal()).sum())

    rows = np.arange(len(order))
    if places.axis is None:
        neighbors = earlier_neighbors(kernel.frame(places), rows, NEIGHBORS, places.variable)
    else:
        neighbors = earlier_in_series(kernel.frame(places), NEIGHBORS_IN_SERIES)

    def whiten_rows(part: slice) -> float:
        weights, deviation = conditionals(kernel, places, noise, rows[part], neighbors[part])
        expected = (np.ascontiguousarray(weights)[:, None] @ ordered.take(neighbors[part], axis=0))[:, 0]
        whitened[order[part]] = (ordered[part] - expected) / deviation[:, None]
        return 2 * float(np.log(deviation).sum())

    parts = batches(len(rows), 500)
    return whitened, sum(tracked(in_parallel(whiten_rows, parts), "Estimating the trend", len(parts)))
