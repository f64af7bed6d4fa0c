"""The area of applicability (Meyer and Pebesma 2021): how unlike the samples a place's covariates are.

The index is the weighted distance to the nearest sample in the covariates' space, over the largest that validation met.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from geokrige.regression.observations import Observations
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, serial_blas
from geokrige.validation.map_distances import Gaps, probes_among
from geokrige.variogram.network import distinct

# The largest distance is taken without the few beyond this quantile, or one odd sample would vouch for everything.
_USUAL = 0.99
# Among classes or ties validation meets no distance at all. So the limit is at least this share of the samples' spread.
_LEAST_LIMIT = 0.05
_BATCH = 128  # places whose distances stay in the cache


@dataclass(frozen=True, eq=False)
class Applicability:
    """Some samples in the covariates' space.

    Attributes
    ----------
    centre, scale : arrays (r,)
        Take the predictors' columns into that space.
    points : array (s, r)
    limit : float
        The distance at which the index is 1.
    """

    centre: Floats
    scale: Floats
    points: Floats
    limit: float

    @classmethod
    def of(cls, samples: Observations, weights: Floats) -> Self:
        """Stretch each covariate of a learned trend until its standard deviation is its weight."""
        assert samples.learned is not None and samples.predictors is not None
        owners, rows = samples.learned.predictors.owners, samples.shuffled()[: sizes.MOST_FOR_APPLICABILITY]
        table = np.ma.masked_invalid(samples.predictors[:, : len(owners)])
        centre, deviation = table.mean(axis=0).filled(0), np.sqrt(np.bincount(owners, table.var(axis=0).filled(0)))
        weights = weights / weights.max() if weights.any() else np.ones(len(weights))
        scale = (weights / np.where(deviation > 0, deviation, np.inf))[owners]
        points, least = ((table[rows] - centre) * scale).filled(0), _LEAST_LIMIT * float(np.linalg.norm(weights))
        return cls(centre, scale, points, max(_largest_met(samples, rows, points), least))

    @cached_property
    def _search(self) -> Floats:
        """Takes [1, x] to |s|^2 - 2 x's for each point s, which is least at the nearest."""
        return np.vstack([np.sum(self.points**2, axis=1), -2 * self.points.T]).astype(np.float32)

    def __call__(self, table: Floats) -> Floats:
        """Return the index (m,) for a table like that of the predictors.

        A covariate that is lacking, or a class that was not learnt, adds the distance between two random samples.
        """
        covariates, nearest = table[:, : len(self.centre)], np.empty(len(table), np.intp)
        known = np.isfinite(covariates)
        at = ((np.where(known, covariates, self.centre) - self.centre) * self.scale).clip(-1e15, 1e15)
        rough = np.hstack([np.ones((len(at), 1)), at], dtype=np.float32)
        with serial_blas:
            for part in batches(len(at), _BATCH):
                nearest[part] = np.argmin(rough[part] @ self._search, axis=1)
        squares = np.where(known, (at - self.points[nearest]) ** 2, 2 * self.points.var(axis=0))
        return np.asarray(np.sqrt(squares.sum(axis=1)) / self.limit)


def _largest_met(samples: Observations, rows: Integers, points: Floats) -> float:
    """Return the largest usual distance from a sample to those that the map's validation leaves to predict it."""
    first, place = distinct(samples.locations.coordinates[rows])
    places = samples.locations[rows][first]
    gaps = Gaps.like(places.coordinates, probes_among(places), 1)
    within = cdist(places.coordinates[gaps.rows], places.coordinates) < 0.999 * gaps.widths[:, None]
    distances = np.where(within[:, place], np.inf, cdist(points[first[gaps.rows]], points)).min(axis=1)
    return float(np.quantile(met, _USUAL, method="lower")) if len(met := distances[distances < np.inf]) else 0.0
