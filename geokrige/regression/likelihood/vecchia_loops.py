"""The compiled steps of Vecchia's approximation."""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled.decorators import compiled, nested
from geokrige.runtime.compiled.lanes import LANES, load, store
from geokrige.runtime.compiled.side_by_side import eliminate, new_table


@compiled
def regress(entries: Floats, places: Integers, columns: Floats) -> tuple[Floats, Floats]:
    """Do as `vecchia.regress_last`, by Cholesky's method. The entries are flat."""
    q, size, count = columns.shape
    solved, variance = np.empty((1 + q, size, count)), np.empty(count)
    # The columns are the neighbours', then the last member's and the given ones, which come out solved.
    table, present = new_table(size + 1, size + 1 + q), np.ones((size, LANES))
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        if len(places):
            _gather(entries, places[first : first + lanes], size + 1, table)
        else:
            _copy(entries, first, lanes, count, size + 1, table)
        for i in range(size + 1):
            for k in range(q):
                for g in range(lanes):
                    table[i, np.uintp(size + 1 + k), g] = columns[k, i, np.uintp(first + g)] if i < size else 0.0
        eliminate(table, size, size + 1, size + 1 + q, present)
        for k in range(size, size + 1 + q):
            for j in range(size - 1, -1, -1):
                weight = load(table, (j, k, 0)) * load(table, (j, j, 0))
                for i in range(j):
                    store(table, (i, k, 0), load(table, (i, k, 0)) - load(table, (i, j, 0)) * weight)
                store(table, (j, k, 0), weight)
                if lanes == LANES:
                    store(solved, (k - size, j, first), weight)
                else:
                    for g in range(lanes):
                        solved[k - size, j, first + g] = table[j, k, g]
        for g in range(lanes):
            variance[first + g] = table[size, size, g]
    return solved, variance


@nested
def _gather(entries: Floats, places: Integers, size: int, table: Floats) -> None:
    """Put the upper triangles of some groups in the lanes of a table, given the places of each one's entries."""
    for j in range(size):
        start = np.uintp(j * (j + 1) // 2)
        for i in range(np.uintp(j + 1)):
            for g in range(LANES):
                table[i, j, g] = entries[np.uintp(places[np.uintp(min(g, len(places) - 1)), start + i])]


@nested
def _copy(entries: Floats, first: int, lanes: int, count: int, size: int, table: Floats) -> None:
    """Do as `_gather`, from whole matrices (size, size, count)."""
    for j in range(size):
        for i in range(j + 1):
            start = (j * size + i) * count + first
            if lanes == LANES:
                store(table, (i, j, 0), load(entries, start))
            else:
                for g in range(lanes):
                    table[i, j, g] = entries[start + g]


@compiled
def summed_products(places: Integers, left: Floats, right: Floats, count: int) -> Floats:
    """Sum left[g, i] * right[g, j] by the places of i and j in each group's triangle, which are below ``count``."""
    sums = np.zeros(count)
    for g in range(len(places)):
        for i in range(left.shape[1]):
            start, a, b = np.uintp(i * (i + 1) // 2), left[g, i], right[g, i]
            for j in range(np.uintp(i)):
                sums[np.uintp(places[g, start + j])] += a * right[g, j] + b * left[g, j]
            sums[np.uintp(places[g, start + np.uintp(i)])] += a * b
    return sums
