"""The error that a kriged covariate column passes on to the value, through the trend.

Given its covariates, the value's kriging error has a mean of zero. So it is uncorrelated with the error that comes of
having only estimates of them, and the two variances add.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from geokrige.kriging import Kriging
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.places import Targets
from geokrige.model.fit.kriged_columns import KrigedColumn
from geokrige.model.predict.earth_cells import EarthCells, krige_cells
from geokrige.runtime.arrays import Floats
from geokrige.uncertainty.distribution import Normal
from geokrige.uncertainty.shape import Shaped


@dataclass(frozen=True, eq=False)
class ColumnErrors:
    """The error of the trend at m targets, as a sum of independent fields.

    Attributes
    ----------
    columns : tuple of KrigedColumn
        Each field is correlated from place to place as the errors of one of these are.
    deviations : array (k, m)
        Each field's standard deviation on the kriged scale, with the sign of its effect.
    """

    columns: tuple[KrigedColumn, ...]
    deviations: Floats

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, deviations=self.deviations[:, rows])

    def joined(self, other: Self) -> Self:
        """Return these targets followed by the others."""
        return replace(self, deviations=np.hstack([self.deviations, other.deviations]))

    @property
    def variance(self) -> Floats:
        """That of the sum."""
        return np.asarray(np.sum(self.deviations**2, axis=0))

    def of_change(self, earlier: Self, persistence: Sequence[Floats]) -> Floats:
        """Return the variance of these errors less the ``earlier`` ones, with which each field has some correlation."""
        kept = np.reshape(persistence, self.deviations.shape)
        shared = np.sum(kept * self.deviations * earlier.deviations, axis=0)
        return np.asarray(self.variance + earlier.variance - 2 * shared).clip(0)

    def added_to(self, kriged: Normal | Shaped) -> Normal | Shaped:
        """Widen the distribution that the value would have if the columns were known."""
        if not self.columns:
            return kriged
        mean, deviation = kriged.moments()
        normal = Normal(mean, np.sqrt(deviation**2 + self.variance))
        return replace(kriged, inner=normal) if isinstance(kriged, Shaped) else normal


@dataclass(frozen=True, eq=False)
class TrendOfColumns:
    """The trend at some targets, as a function of the ``columns`` that they lack."""

    data: ModelData
    kriging: Kriging
    columns: Mapping[str, KrigedColumn]
    targets: Targets

    def estimates(self, block: Floats | EarthCells | None = None) -> dict[str, Normal]:
        """Return those columns as kriged at the places, or over some offsets from them."""
        found, xy, nothing = {}, self.targets.xy, np.empty((len(self.targets), 0))
        for name, column in self.columns.items():
            at = column.located(self.data.locate(self.targets))
            found[name] = column.normal(at, *krige_cells(column.kriging, self.data, xy, at, nothing, block))
        return found

    def errors(self, estimates: Mapping[str, Normal]) -> ColumnErrors:
        """Return the trend's errors when those columns are only estimated."""
        if not self.columns:
            return ColumnErrors((), np.empty((0, len(self.targets))))
        means = {name: estimate.mean for name, estimate in estimates.items()}
        centre, effects = self._terms(means), []
        for name in self.columns:
            up, down = (self._rise(centre, self._terms(means | {name: estimates[name].at(node)})) for node in (1, -1))
            # One side may be outside an expression's domain, as below zero is for a logarithm.
            up, down = np.nan_to_num([np.where(np.isnan(up), -down, up), np.where(np.isnan(down), -up, down)])
            # For a standard normal u, the mean square of slope u + bend u^2 is slope^2 + 3 bend^2.
            slope, bend = (up - down) / 2, (up + down) / 2
            effects.append(np.copysign(np.sqrt(slope**2 + 3 * bend**2), slope))
        return ColumnErrors(tuple(self.columns.values()), self._root().T @ np.array(effects))

    def difference(self, first: Mapping[str, Floats], second: Mapping[str, Floats]) -> Floats:
        """Return the trend under the ``second`` values of the columns, less that under the ``first``."""
        return self._rise(self._terms(first), self._terms(second), np.inf)

    def _rise(self, centre: Floats, moved: Floats, most: float = 1.0) -> Floats:
        """Return the trend's change. A plain term moves by at ``most`` so many of its ranges, as 1 / column needs."""
        span = most * np.ptp(self.data.term_range, axis=0)[self._numeric]
        rise = (moved - centre)[:, : len(span)].clip(-span, span) @ self._coefficients
        return np.asarray(rise + (moved - centre)[:, len(span) :].sum(axis=1))

    @property
    def _numeric(self) -> list[bool]:
        """Which named terms are not those of classes. Classes are never kriged, and no other covariate uses them."""
        return [not member.is_category for member in self.data.covariates.plain.members for _ in member.terms]

    @property
    def _coefficients(self) -> Floats:
        samples = self.kriging.samples
        of_all = samples.basis.matrix[1:] @ self.kriging.trend.beta[: len(samples.terms)]
        return of_all[len(self.data.polynomial.terms) :][self._numeric]

    def _terms(self, values: Mapping[str, Floats]) -> Floats:
        """Return the plain numeric terms, and then any learned trend as one more."""
        covariates, learned = self.data.covariates, self.kriging.samples.learned
        members = tuple(each for each in covariates.members if each.learned or not each.is_category)
        terms = replace(self.data, covariates=replace(covariates, members=members)).covariates_at(self.targets, values)
        if learned is None:
            return terms
        plain, predictors = np.hsplit(terms, [sum(self._numeric)])
        table = np.hstack([predictors, self.data.coordinates(self.targets.xy)])
        return np.column_stack([plain, learned.under(self.kriging.trend.beta[-learned.width :], table)])

    def _root(self) -> Floats:
        """Return the Cholesky factor of the correlations among the columns' errors in validation."""
        if len(self.columns) == 1:
            return np.eye(1)
        scores = np.array([column.scores for column in self.columns.values()])
        products = scores @ scores.T + 1e-6 * np.eye(len(scores))
        return np.asarray(np.linalg.cholesky(products) / np.sqrt(products.diagonal())[:, None])
