"""The covariates of a learned trend on common scales, with any that a place lacks estimated from the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats, Integers

_CUT = 3.0  # deviations
_KNOTS = 33
# A straight line is followed this many deviations past the samples' range, and is level from there on.
_BEYOND = 1.0
_RIDGE = 0.05


@dataclass(frozen=True, eq=False)
class Predictors:
    """What a trend is learnt from, at the samples.

    Attributes
    ----------
    table : array (n, r + d)
        A column for each number and each class, infinite where it is lacking, and then the coordinates.
    names : tuple of str
        Of the covariates.
    owners : array (r,)
        The covariate that each column belongs to.
    labels : tuple of str
        Each column's class, or "" if it is a number.
    """

    table: Floats
    names: tuple[str, ...]
    owners: Integers
    labels: tuple[str, ...]

    def split(self, table: Floats) -> tuple[Floats, Floats]:
        """Return the covariates (m, r) and the coordinates (m, d) of such a table."""
        return table[:, : len(self.owners)], table[:, len(self.owners) :]

    @cached_property
    def numeric(self) -> Booleans:
        """Which columns are not those of classes."""
        return np.array([not label for label in self.labels], bool)

    @cached_property
    def _sorted(self) -> list[Floats]:
        return [np.sort(own) if len(own := c[np.isfinite(c)]) else np.zeros(1) for c in self.split(self.table)[0].T]

    @cached_property
    def _scales(self) -> Floats:
        """Each column's mean, deviation, and the least and the most that it is taken for. A class stays 0 or 1."""
        centre, spread, low, high = np.array([[c.mean(), c.std(), c[0], c[-1]] for c in self._sorted]).T
        margin = _BEYOND * spread * self.numeric
        return np.array([centre, np.where(self.numeric & (high > low), spread, 1), low - margin, high + margin])

    @cached_property
    def _rank_tables(self) -> list[tuple[Floats, Floats]]:
        """For each number some quantiles, and their mid-ranks with unit variance."""
        tables: list[tuple[Floats, Floats]] = []
        for i in np.flatnonzero(self.numeric):
            own = self._sorted[i]
            knots = np.unique(np.quantile(own, np.linspace(0, 1, _KNOTS), method="nearest"))
            ranks = (np.searchsorted(own, knots) + np.searchsorted(own, knots, "right")) / (2 * len(own))
            tables.append(((knots - self._scales[0, i]) / self._scales[1, i], math.sqrt(12) * (ranks - 0.5)))
        return tables

    @cached_property
    def _precision(self) -> Floats:
        """The inverse of the standardised columns' covariance matrix."""
        z = np.nan_to_num(self._with_gaps(self.split(self.table)[0]))
        covariance = z.T @ z / len(z)
        return np.linalg.inv(covariance + np.diag(_RIDGE * covariance.diagonal() + 1e-9))

    def _with_gaps(self, covariates: Floats) -> Floats:
        centre, spread, low, high = self._scales
        z: Floats = (covariates.clip(low, high) - centre) / spread
        z[~np.isfinite(covariates)] = np.nan
        return z

    def standardised(self, covariates: Floats) -> Floats:
        """Return covariates in deviations from their means. A lacking one gets its regression on the others."""
        z = self._with_gaps(covariates)
        for lacking, rows in patterns(np.isnan(z)):
            slopes = -np.linalg.solve(self._precision[lacking][:, lacking], self._precision[lacking][:, ~lacking])
            z[np.ix_(rows, lacking)] = (z[np.ix_(rows, ~lacking)] @ slopes.T).clip(-_CUT, _CUT)
        return z

    def for_kernel(self, z: Floats) -> Floats:
        """Return the kernel's inputs: the standardised columns without their tails, and then each number's rank."""
        inputs = np.empty((z.shape[1] + len(self._rank_tables), len(z)))
        inputs[: z.shape[1]] = z.T
        for row, i, table in zip(inputs[z.shape[1] :], np.flatnonzero(self.numeric), self._rank_tables, strict=True):
            row[:] = np.interp(inputs[i], *table)
        return inputs.clip(-_CUT, _CUT, out=inputs).T


def patterns(lacking: Booleans) -> Iterator[tuple[Booleans, Integers]]:
    """Yield each set of columns that some rows lack, with those rows."""
    if not len(rows := np.flatnonzero(lacking.any(axis=1))):
        return
    packed = np.ascontiguousarray(np.packbits(lacking[rows], axis=1))
    which = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    for own in np.split(rows[np.argsort(which, kind="stable")], np.cumsum(np.bincount(which))[:-1]):
        yield lacking[own[0]], own
