"""A learned trend as a function of the covariates: an offset, and columns whose coefficients are standard normal."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from geokrige.regression.learned.forest import Forest
from geokrige.regression.learned.predictors import Predictors, patterns
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.parallel import batches

#: The part of the forest's prediction that is the offset. The columns and the kriging make up the rest.
FOREST_SHARE = 1 / 3
_BATCH = 8192
_MOST_TRIED = 128


def matern(inputs: Floats, centres: Floats, scale: float) -> Floats:
    """Return the Matern 3/2 correlations (m, c) between places and centres in the covariates' space."""
    lags = inputs @ (-2 * centres.T)
    lags += np.einsum("ij,ij->i", inputs, inputs)[:, None]
    lags += np.sum(centres**2, axis=1)
    np.sqrt(np.abs(lags, out=lags), out=lags)
    lags *= -math.sqrt(3) / scale
    found = np.exp(lags)
    found *= np.subtract(1, lags, out=lags)
    return np.asarray(found)


@dataclass(frozen=True, eq=False)
class LearnedTrend:
    """All that was learnt.

    Attributes
    ----------
    relevance : array (r,)
        The factor on each of the predictors' columns.
    centres : array (c, u)
        Of the kernel, among `Predictors.for_kernel` times their relevance.
    scale : float
        Of the kernel.
    matrix : array (1 + r + c, k)
        Takes [1, standardised covariates, correlations with the centres] to the columns.
    weights : array (k,)
        The columns' coefficients under the variogram that they were learnt with.
    """

    predictors: Predictors
    forest: Forest
    relevance: Floats
    centres: Floats
    scale: float
    matrix: Floats
    weights: Floats
    _deviations: dict[bytes, float] = field(default_factory=dict, init=False)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.weights) + 1

    def __call__(self, table: Floats) -> Floats:
        """Return [offset, columns], shape (m, 1 + width), for a table like that of the predictors.

        The last column is the deviation of the error that comes of lacking covariates. It is nil at the samples, whose
        residuals hold that error already, so its coefficient keeps its prior and only adds to the variance.
        """
        return self.times(np.eye(1 + self.width), table)

    def under(self, coefficients: Floats, table: Floats) -> Floats:
        """Return the trend (m,) when its columns have some coefficients."""
        return self.times(np.append(1, coefficients)[:, None], table)[:, 0]

    def times(self, right: Floats, table: Floats, plain: Floats | None = None) -> Floats:
        """Return [offset, any ``plain`` columns, columns] @ right, in one product and without forming the columns."""
        plain = table[:, :0] if plain is None else plain
        if not (placed := ~np.isnan(table).any(axis=1)).all():
            found = np.full((len(table), right.shape[1]), np.nan)
            found[placed] = self.times(right, table[placed], plain[placed])
            return found
        first, found = 1 + plain.shape[1], np.empty((len(table), right.shape[1]))
        right = np.vstack([right[:first], right[-1:], self.matrix @ right[first:-1]])
        for part in batches(len(table), _BATCH):
            covariates, coordinates = self.predictors.split(table[part])
            z, nearest = self.predictors.standardised(covariates), self.forest.nearest(coordinates)
            offset, error = FOREST_SHARE * self.forest.predict(z, coordinates, nearest), np.zeros(len(z))
            for lacking, rows in patterns(~np.isfinite(covariates)):
                error[rows] = self._deviation(lacking) * (1 - nearest[1][rows])
            np.matmul(np.column_stack([offset, plain[part], error, *self._features(z)]), right, out=found[part])
        return found

    def _features(self, z: Floats) -> list[Floats]:
        factors = np.append(self.relevance, self.relevance[self.predictors.numeric])
        return [np.ones((len(z), 1)), z, matern(self.predictors.for_kernel(z) * factors, self.centres, self.scale)]

    def _rough(self, covariates: Floats, coordinates: Floats) -> Floats:
        z = self.predictors.standardised(covariates)
        offset = self.forest.predict(z, coordinates, self.forest.nearest(coordinates))
        return FOREST_SHARE * offset + np.hstack(self._features(z)) @ (self.matrix @ self.weights)

    @cached_property
    def _tried(self) -> tuple[Floats, Floats, Floats]:
        """The covariates, the coordinates and the trend of some samples, those that lack least first."""
        table = self.predictors.table
        rows = np.random.default_rng(0).permutation(np.lexsort(table.T))
        rows = rows[np.argsort(np.isinf(table[rows]).sum(axis=1), kind="stable")[:_MOST_TRIED]]
        covariates, coordinates = self.predictors.split(table[rows])
        return covariates, coordinates, self._rough(covariates, coordinates)

    def _deviation(self, lacking: Booleans) -> float:
        """Return by how much the trend at the samples typically moves when some columns are hidden from it."""
        if (key := lacking.tobytes()) not in self._deviations:
            covariates, coordinates, trend = self._tried
            moves = self._rough(np.where(lacking, np.inf, covariates), coordinates) - trend
            self._deviations[key] = math.sqrt(np.mean(moves**2))
        return self._deviations[key]
