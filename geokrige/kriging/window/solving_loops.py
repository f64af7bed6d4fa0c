"""The compiled solution of the windows that `window_choice` has picked, in its layout."""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled.decorators import compiled, nested
from geokrige.runtime.compiled.lanes import LANES, aligned, filled, lane_of, load, padded, store
from geokrige.runtime.compiled.side_by_side import eliminate, new_table

_WIDTH = 4 * LANES  # columns whose sums stay in the registers


@compiled
def lags(samples: Floats, targets: Floats, starts: Integers, union: Integers, sizes: Integers) -> Floats:
    """List the lags (d, pairs) from each sample of a union to its later samples and to the group's targets."""
    total, d = 0, len(targets)
    for g in range(len(union)):
        total += sizes[g, 1] * (sizes[g, 1] - 1) // 2 + sizes[g, 1] * (starts[g + 1] - starts[g])
    total += LANES  # for `solve` reads whole vectors
    result, line = np.empty(d * total), np.zeros(union.shape[1] + targets.shape[1] + LANES)
    for k in range(d):
        done = k * total
        for g in range(len(union)):
            members, count = sizes[g, 1], starts[g + 1] - starts[g]
            for j in range(members):
                line[j] = samples[np.uintp(union[g, j]), k]
            for t in range(count):
                line[np.uintp(members + t)] = targets[k, np.uintp(starts[g] + t)]
            for i in range(members):
                here, later = line[i], members + count - i - 1
                for j in range(0, later, LANES):
                    store(result, done + j, load(line, i + 1 + j) - here)
                done += later
        store(result, done, 0.0)
    return result.reshape(d, total)


@compiled
def solve(
    covariances: Floats,
    variances: Floats,
    columns: Floats,
    starts: Integers,
    union: Integers,
    sizes: Integers,
    marks: Integers,
    products: Floats,
) -> None:
    """Put each window's [c, Y]' V^-1 [c, Y] in ``products`` (rows, 1 + q, targets), as many rows of it as fit."""
    q, kept, done, vector = columns.shape[1], len(products), 0, 0
    largest, most_others = np.max(sizes), np.max(sizes[:, 1] - sizes[:, 0])
    # A row for each sample of the union and each column of Y: the upper part of [V, c of each target, Y].
    table = aligned(largest + q, padded(largest + np.max(starts[1:] - starts[:-1]) + q + _WIDTH), np.float64)
    # What is left of a vector of windows once the core is eliminated.
    small, present = new_table(most_others + kept, most_others + 1 + q), np.empty((most_others, LANES))
    live = np.empty(most_others + 1, np.intp)
    for g in range(len(union)):
        core, members, first, count = sizes[g, 0], sizes[g, 1], starts[g], starts[g + 1] - starts[g]
        data = members + count
        for i in range(members):
            for j in range(0, data - i - 1, LANES):
                store(table, (i, i + 1 + j), load(covariances, done + j))
            done += data - i - 1
            table[i, i] = variances[union[g, i]]
            for j in range(q):
                table[i, np.uintp(data + j)] = columns[np.uintp(union[g, i]), j]
        for i in range(members):
            _reduce(table, i, i, min(i, core), i // LANES * LANES, data + q, i < core)
        for i in range(q):
            for j in range(members // LANES * LANES, data + q, LANES):
                store(table, (members + i, j), 0.0)
            _reduce(
                table,
                members + i,
                data + i,
                core,
                members // LANES * LANES,
                data + q if kept > 1 else data,
                False,
            )

        for t in range(0, count, LANES):
            rest, at = 0, members + t
            for n in range(members - core):
                live[np.uintp(rest)] = n
                rest += marks[vector, n] != 0
            for i in range(rest):
                row, mark = np.uintp(core + live[i]), marks[vector, np.uintp(live[i])]
                for lane in range(LANES):
                    present[i, lane] = mark >> lane & 1
                for j in range(np.uintp(i), np.uintp(rest)):
                    store(small, (i, j, 0), table[row, np.uintp(core + live[j])])
                store(small, (i, rest, 0), load(table, (row, at)))
                for j in range(q):
                    store(small, (i, rest + 1 + j, 0), table[row, np.uintp(data + j)])
            explained = filled(0.0)
            for p in range(core):
                explained -= load(table, (p, at)) * load(table, (p, at))
            store(small, (rest, rest, 0), explained)
            for i in range(q):
                store(small, (rest, rest + 1 + i, 0), load(table, (members + i, at)))
                for j in range(i, q if kept > 1 else 0):
                    store(small, (rest + 1 + i, rest + 1 + j, 0), table[members + i, data + j])
            eliminate(small, rest, rest + kept, rest + 1 + q, present)
            for i in range(kept):
                for j in range(1 + q):
                    row, column = np.uintp(rest + min(i, j)), np.uintp(rest + max(i, j))
                    for lane in range(min(LANES, count - t)):
                        products[i, j, np.uintp(first + t + lane)] = -small[row, column, lane]
            vector += 1


@nested
def _reduce(table: Floats, row: int, column: int, pivots: int, start: int, stop: int, is_pivot: bool) -> None:
    """Take the first rows of Cholesky's factor out of some of a row, whose own column is ``column``."""
    scale = 1.0
    for j in range(start, stop, _WIDTH):
        a, b = load(table, (row, j)), load(table, (row, j + LANES))
        c, d = load(table, (row, j + 2 * LANES)), load(table, (row, j + 3 * LANES))
        for p in range(pivots):
            weight = table[p, np.uintp(column)]
            a, b = a - weight * load(table, (p, j)), b - weight * load(table, (p, j + LANES))
            c, d = c - weight * load(table, (p, j + 2 * LANES)), d - weight * load(table, (p, j + 3 * LANES))
        if is_pivot and j == start:
            scale = 1 / np.sqrt(lane_of(a, column - start))
        store(table, (row, j), a * scale)
        store(table, (row, j + LANES), b * scale)
        store(table, (row, j + 2 * LANES), c * scale)
        store(table, (row, j + 3 * LANES), d * scale)
