"""The compiled steps of `fields`, which are sequential and so cannot be written with arrays."""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled.decorators import compiled
from geokrige.runtime.compiled.lanes import WIDE, aligned, load_wide, store

_Step = tuple[Integers, Integers, Floats, Floats]  # as `fields.Step`, which is made without numba
_RUN = 64  # places that are transposed at a time


@compiled
def schedule(wished: Integers, start: int, neighbors: Integers) -> Integers:
    """Return the rows from ``start`` on in about the wished order, but each after all of its neighbours."""
    done, seen = np.zeros(start + len(wished), np.bool_), np.zeros(len(wished), np.int16)
    done[:start] = True
    rows, waiting, count = np.empty(len(wished), np.int64), np.empty(len(wished), np.int64), 0
    for wish in wished:
        waiting[0], depth = wish, 0 if done[wish] else 1
        while depth:
            i = waiting[depth - 1] - start
            j = seen[i]
            while j < neighbors.shape[1] and done[max(neighbors[i, j], 0)]:
                j += 1
            if j < neighbors.shape[1]:
                seen[i], waiting[depth] = j, neighbors[i, j]
                depth += 1
            else:
                rows[count], done[start + i] = start + i, True
                count, depth = count + 1, depth - 1
    return rows


@compiled
def propagate(normals: Floats, order: Integers, steps: tuple[_Step, ...], spare: Floats) -> None:
    """Replace normals (r, places) in the path's order by fields. The steps' places are drawn; the others are given.

    A place's values in a vector of fields lie side by side in ``spare`` meanwhile, so that one load serves them all.
    """
    for first in range(0, len(normals), WIDE):
        own = normals[first : first + WIDE]
        for i in range(len(order)):
            place = np.uintp(order[i])
            for r in range(len(own)):
                spare[place, r] = own[r, i]
        for rows, neighbors, weights, deviations in steps:
            for i in range(len(rows)):
                total = deviations[i] * load_wide(spare, (rows[i], 0))
                for j in range(neighbors.shape[1]):
                    total += weights[i, j] * load_wide(spare, (neighbors[i, j], 0))
                store(spare, (rows[i], 0), total)
        for start in range(0, len(order), _RUN):
            for r in range(len(own)):
                for i in range(np.uintp(start), np.uintp(min(start + _RUN, len(order)))):
                    own[r, i] = spare[i, r]


@compiled
def new_spare(places: int) -> Floats:
    """Return the room that `propagate` needs."""
    return aligned(places, WIDE, np.float64)
