"""Finding the few gross errors that would swamp a variogram fit."""

import numpy as np
from scipy.spatial import cKDTree

from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Integers
from geokrige.runtime.parallel import batches, in_parallel

_NEIGHBORS = 6


def gross_outliers(samples: Observations) -> Integers:
    """Return the rows that differ from their neighbours by ten times the usual, and enough to sway a fit.

    The bar is far above the tail of skewed data, whose extremes the variogram must describe.
    """
    n = len(samples)
    # Rare events, as in an indicator, are not errors.
    if n < 20 or len(np.unique(samples.values)) < 10:
        return np.empty(0, dtype=np.intp)
    residuals = samples.ols_residuals
    tree = cKDTree(samples.locations.coordinates, balanced_tree=False)
    squares = np.empty(n)

    def compare(part: slice) -> None:
        rows = tree.indices[part]  # neighbouring queries in turn use the processor's cache well
        near = tree.query(tree.data.take(rows, axis=0), _NEIGHBORS + 1)[1][:, 1:]
        squares[rows] = (residuals.take(rows) - np.median(residuals.take(near), axis=1)) ** 2

    list(in_parallel(compare, batches(n, 10_000)))
    typical = np.sort(squares)[: n - max(n // 50, 1)].mean()
    bar = max(n / 4, 100) * typical + 25 * samples.noise
    return np.flatnonzero(squares > bar) if typical else np.empty(0, dtype=np.intp)
