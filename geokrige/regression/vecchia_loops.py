"""The compiled steps of Vecchia's approximation.

A matrix of twenty or thirty rows is too small for LAPACK to get up to speed. Here many are factored side by side,
with the matrix as the innermost index, so that every loop vectorises.
"""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled import compiled, inlined

_LANES = 48  # not a power of two, at which the rows would crowd into the same lines of the cache


@inlined
def _less_products(first: Floats, left: Floats, right: Floats, start: int, stop: int, out: Floats) -> None:
    """Write ``first`` less the sum of left[k] * right[k], for k from ``start`` up to ``stop``."""
    for g in range(len(out)):
        out[g] = first[g]
    rest = stop - (stop - start) % 4
    for k in range(start, rest, 4):  # four at a time spare three loads and stores
        a, b, c, d = np.uintp(k), np.uintp(k + 1), np.uintp(k + 2), np.uintp(k + 3)
        for g in range(len(out)):
            out[g] -= (
                left[a, g] * right[a, g]
                + left[b, g] * right[b, g]
                + left[c, g] * right[c, g]
                + left[d, g] * right[d, g]
            )
    for k in range(rest, stop):
        for g in range(len(out)):
            out[g] -= left[np.uintp(k), g] * right[np.uintp(k), g]


@compiled
def regress(entries: Floats, places: Integers, columns: Floats) -> tuple[Floats, Floats]:
    """Do as `vecchia.regress_last`, by Cholesky's method. The entries and any places are flat."""
    q, size, count = columns.shape
    solved, variance = np.empty((1 + q, size, count)), np.empty(count)
    # The neighbours' rows, then the last member's and one for each column: these come out solved by the factor.
    table = np.ones((size + 1 + q, size + 1, _LANES))
    pivots, column = np.empty((size + 1, _LANES)), np.empty((size, _LANES))
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        total = np.empty(lanes)
        for i in range(size + 1):
            for j in range(i + 1):
                start = (i * (size + 1) + j) * count + first
                if len(places):
                    for g in range(lanes):
                        table[i, j, g] = entries[np.uintp(places[np.uintp(start + g)])]
                else:
                    for g in range(lanes):
                        table[i, j, g] = entries[np.uintp(start + g)]
        for i in range(q):
            for j in range(size):
                for g in range(lanes):
                    table[size + 1 + i, j, g] = columns[i, j, np.uintp(first + g)]
        for j in range(size + 1):
            for i in range(j, len(table) if j < size else size + 1):
                _less_products(table[i, j], table[i], table[j], 0, j, total)
                if i == j:  # the last member's variance is left as it is
                    for g in range(lanes):
                        pivots[j, g] = 1 / np.sqrt(total[g]) if j < size else 1.0
                for g in range(lanes):
                    table[i, j, g] = total[g] * pivots[j, g]
        for j in range(size - 1, -1, -1):
            for k in range(j + 1, size):
                for g in range(lanes):
                    column[k, g] = table[k, j, g]
            for i in range(size, len(table)):
                _less_products(table[i, j], table[i], column, j + 1, size, total)
                for g in range(lanes):
                    table[i, j, g] = total[g] * pivots[j, g]
                for g in range(lanes):
                    solved[i - size, j, np.uintp(first + g)] = table[i, j, g]
        for g in range(lanes):
            variance[first + g] = table[size, size, g]
    return solved, variance


@compiled
def summed_products(places: Integers, left: Floats, right: Floats, count: int) -> Floats:
    """Sum left[i, g] * right[j, g] by places[i, j, g], which are symmetric and below ``count``."""
    sums, products = np.zeros(count), np.empty(_LANES)
    for first in range(0, left.shape[1], _LANES):
        at, lanes = np.uintp(first), np.uintp(min(_LANES, left.shape[1] - first))
        for i in range(len(left)):
            for j in range(i + 1):
                share = 0.5 if i == j else 1.0
                for g in range(lanes):
                    products[g] = share * (left[i, at + g] * right[j, at + g] + left[j, at + g] * right[i, at + g])
                for g in range(lanes):
                    sums[np.uintp(places[i, j, at + g])] += products[g]
    return sums
