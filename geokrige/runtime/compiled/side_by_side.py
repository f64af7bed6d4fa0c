"""Cholesky's method on a vector of small matrices at once, one in each lane.

A matrix of twenty or thirty rows is too small for LAPACK to get up to speed.
"""

import numpy as np

from geokrige.runtime.arrays import Floats
from geokrige.runtime.compiled.decorators import nested
from geokrige.runtime.compiled.lanes import LANES, aligned, filled, load, root, store, where

_TOGETHER = 4  # columns, whose sums stay in the registers


@nested
def new_table(rows: int, columns: int) -> Floats:
    """Return zeros (rows, columns and a few more, lanes) for `eliminate`."""
    width = (columns + _TOGETHER - 1) | 1  # rows of a power of two would crowd into the same lines of the cache
    return aligned(rows, width * LANES, np.float64).reshape(rows, width, LANES)


@nested
def eliminate(table: Floats, pivots: int, rows: int, columns: int, present: Floats) -> None:
    """Take the upper part of [[V, B], [B', C]] to that of [[T', T^-1 B], [0, C - B'V^-1 B]], where V = TT'.

    V has ``pivots`` rows, of which a lane has only those that are ``present`` (pivots, lanes). The diagonal of T is
    left as its reciprocals, which are NaN from where V is not positive definite.
    """
    for i in range(rows):
        scale = filled(1.0)
        for j in range(i, columns, _TOGETHER):
            a, b = load(table, (i, j, 0)), load(table, (i, j + 1, 0))
            c, d = load(table, (i, j + 2, 0)), load(table, (i, j + 3, 0))
            for p in range(min(i, pivots)):
                weight = load(table, (p, i, 0))
                a -= weight * load(table, (p, j, 0))
                b -= weight * load(table, (p, j + 1, 0))
                c -= weight * load(table, (p, j + 2, 0))
                d -= weight * load(table, (p, j + 3, 0))
            if j == i < pivots:
                scale = where(load(present, (i, 0)) > 0, root(a) * (1 / a), 0.0)
                a = filled(1.0)
            store(table, (i, j, 0), a * scale)
            store(table, (i, j + 1, 0), b * scale)
            store(table, (i, j + 2, 0), c * scale)
            store(table, (i, j + 3, 0), d * scale)
