"""The compiled steps of `fields`, which are sequential and so cannot be written with arrays."""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled import compiled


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
def propagate(fields: Floats, rows: Integers, neighbors: Integers, weights: Floats, deviations: Floats) -> None:
    """Replace the normals in some rows of ``fields`` (places, r), in turn, by draws given their neighbours."""
    size, total = neighbors.shape[1], np.empty(fields.shape[1])
    for i in range(len(rows)):
        own, w, near = np.uintp(rows[i]), weights[i], neighbors[i]
        for r in range(len(total)):
            total[r] = deviations[i] * fields[own, r]
        for j in range(0, size - 3, 4):  # four at a time spare three loads and stores
            a, b, c, d = np.uintp(near[j]), np.uintp(near[j + 1]), np.uintp(near[j + 2]), np.uintp(near[j + 3])
            wa, wb, wc, wd = w[j], w[j + 1], w[j + 2], w[j + 3]
            for r in range(len(total)):
                total[r] += wa * fields[a, r] + wb * fields[b, r] + wc * fields[c, r] + wd * fields[d, r]
        for j in range(size - size % 4, size):
            weight, earlier = w[j], np.uintp(near[j])
            for r in range(len(total)):
                total[r] += weight * fields[earlier, r]
        for r in range(len(total)):
            fields[own, r] = total[r]
