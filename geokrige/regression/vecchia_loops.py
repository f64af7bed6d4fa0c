"""The compiled steps of Vecchia's approximation. The group is the innermost index, and so fills the lanes."""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled import compiled
from geokrige.runtime.lanes import LANES, load, store
from geokrige.runtime.side_by_side import eliminate, new_table

_RUN = 48  # groups whose products are summed at a time


@compiled
def regress(entries: Floats, places: Integers, columns: Floats) -> tuple[Floats, Floats]:
    """Do as `vecchia.regress_last`, by Cholesky's method. The entries and any places are flat."""
    q, size, count = columns.shape
    solved, variance = np.empty((1 + q, size, count)), np.empty(count)
    # The columns are the neighbours', then the last member's and the given ones, which come out solved.
    table, present = new_table(size + 1, size + 1 + q), np.ones((size, LANES))
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for i in range(size + 1):
            for j in range(i, size + 1):
                start = (j * (size + 1) + i) * count + first
                if lanes < LANES:
                    for g in range(lanes):
                        table[i, j, g] = entries[places[start + g] if len(places) else start + g]
                elif len(places):
                    for g in range(LANES):
                        table[i, j, g] = entries[np.uintp(places[np.uintp(start + g)])]
                else:
                    store(table, (i, j, 0), load(entries, start))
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


@compiled
def summed_products(places: Integers, left: Floats, right: Floats, count: int) -> Floats:
    """Sum left[i, g] * right[j, g] by places[i, j, g], which are symmetric and below ``count``."""
    sums, products = np.zeros(count), np.empty(_RUN)
    for first in range(0, left.shape[1], _RUN):
        at, lanes = np.uintp(first), np.uintp(min(_RUN, left.shape[1] - first))
        for i in range(len(left)):
            for j in range(i + 1):
                share = 0.5 if i == j else 1.0
                for g in range(lanes):
                    products[g] = share * (left[i, at + g] * right[j, at + g] + left[j, at + g] * right[i, at + g])
                for g in range(lanes):
                    sums[np.uintp(places[i, j, at + g])] += products[g]
    return sums
