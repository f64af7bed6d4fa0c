"""The compiled choice of the windows of `shared_windows`. Group g holds the targets from ``starts[g]`` up to the next.

A group's targets fill the lanes of some vectors. Which of their windows hold a sample is its mark: a bit a lane.
"""

import numpy as np

from geokrige.regression.likelihood.neighbor_loops import Tree, search
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled.decorators import compiled, nested
from geokrige.runtime.compiled.lanes import LANES, Lanes, bits, filled, load, padded, store, where

_ALL = 2**LANES - 1


@compiled
def cell_keys(targets: Floats, low: Floats, shape: Integers, width: float) -> Integers:
    """Return keys that sort targets (m, d) by their cell of a grid, and then by their half of it along the first axis.

    Targets mostly come row by row. Those that share a vector are then about as far apart each way.
    """
    keys = np.empty(len(targets), np.int64)
    for t in range(len(targets)):
        key = 0
        for k in range(len(low) - 1, 0, -1):
            key = (key + int((targets[t, k] - low[k]) / width)) * shape[k - 1]
        keys[t] = 2 * key + int(2 * (targets[t, 0] - low[0]) / width)
    return keys


@compiled
def group_starts(keys: Integers, most: int) -> Integers:
    """Return where among sorted `cell_keys` each group of at ``most`` so many starts, and where the last one ends."""
    starts, count = np.zeros(len(keys) + 1, np.intp), 1
    for t in range(1, len(keys)):
        starts[count] = t
        count += keys[t] // 2 != keys[t - 1] // 2 or t - starts[count - 1] == most
    starts[count] = len(keys)
    return starts[: count + 1]


@compiled
def choose(
    tree: Tree, samples: Floats, targets: Floats, starts: Integers, size: int, radius: float, tie: float
) -> tuple[Integers, Integers, Integers, Integers]:
    """Pick each target's window among the samples nearest to the centre of its group. ``targets`` are (d, m).

    Returns
    -------
    union : (groups, candidates)
        The samples in any of a group's windows, the core first.
    sizes : (groups, 2)
        Of the core and of the union.
    marks : (vectors, candidates)
        Of the samples of the union that follow the core.
    found : (targets,)
        The size of each window; -1 if the candidates may not hold all of it.
    """
    groups, asked, most = len(starts) - 1, min(int(2.25 * size) + 8, len(samples)), np.max(starts[1:] - starts[:-1])
    centres, candidates = _centres(targets, starts), np.empty((groups, asked), np.int32)
    search(tree, centres, np.full(groups, len(samples)), np.arange(groups), candidates)
    union, sizes = np.empty((groups, asked), np.intp), np.zeros((groups, 2), np.intp)
    marks, found = np.empty((targets.shape[1] // LANES + groups, asked), np.uint8), np.empty(targets.shape[1], np.intp)
    lanes, moves, counts = np.empty((len(targets), padded(most))), np.empty(padded(most)), np.empty(padded(most))
    distances, names, done = np.empty(asked), np.empty(asked, np.intp), 0
    squares, spare, limit = np.empty((asked + 1, LANES)), np.empty(asked + 1, np.intp), (radius * (1 + tie)) ** 2
    for g in range(groups):
        first, count = starts[g], starts[g + 1] - starts[g]
        own, done = marks[done : done + padded(count) // LANES], done + padded(count) // LANES
        for j in range(asked):
            square = 0.0
            for k in range(len(tree[1])):
                square += (samples[np.uintp(candidates[g, j]), k] - centres[g, k]) ** 2
            distances[j] = np.sqrt(square)
        central, slack, reach = distances[size - 1], 16 * tie * distances[size - 1], 0.0
        for t in range(padded(count)):
            square = 0.0
            for k in range(len(tree[1])):
                lanes[k, t] = targets[k, np.uintp(first + min(t, count - 1))]
                square += (lanes[k, t] - centres[g, k]) ** 2
            moves[t] = np.sqrt(square)
            held = asked == len(samples) or distances[asked - 1] > central + 2 * moves[t] + slack
            counts[t] = 0.0 if held else np.inf
            reach = max(reach, moves[t] * held)
        # A window's radius changes no faster than its target moves. So the nearest candidates are in every window,
        # the farthest are in none, and only the ``span`` after the first ``always`` are looked at.
        always = span = 0
        for j in range(asked):
            union[g, j] = candidates[g, j]
            always += distances[j] + reach + slack < min(central - reach, radius)
            span += distances[j] <= central + 2 * reach + slack
        span -= always
        _in_order(candidates[g, always : always + span], names)  # which decides ties
        for v in range(len(own)):
            for j in range(span):
                apart = filled(0.0)
                for k in range(len(tree[1])):
                    lag = load(lanes, (k, v * LANES)) - samples[np.uintp(names[j]), k]
                    apart += lag * lag
                store(squares, (j, 0), apart)
            move, taken = load(moves, v * LANES) + slack, load(counts, v * LANES) + always
            taken += _mark(squares, span, size - always, central - move, central + move, limit, tie, own[v], spare)
            store(counts, v * LANES, taken)
            if not bits(taken <= size):  # targets that are left unsolved have no say in the core
                own[v] = _ALL
        for t in range(count):
            found[first + t] = int(counts[t]) if counts[t] <= size else -1
        core, others = _core_first(names[:span], own, union[g, always:], spare)
        sizes[g, 0], sizes[g, 1] = always + core, always + core + others
    return union, sizes, marks, found


@nested
def _in_order(rows: Integers, out: Integers) -> None:
    """Sort a few distinct rows, by counting those below each."""
    for row in rows:
        rank = 0
        for j in range(len(rows)):
            rank += rows[j] < row
        out[rank] = row


@nested
def _mark(
    squares: Floats,
    count: int,
    wanted: int,
    inner: Lanes,
    outer: Lanes,
    limit: float,
    tie: float,
    marks: Integers,
    ring: Integers,
) -> Lanes:
    """Mark in each lane the ``wanted`` least of ``count`` squares, as far as a ``limit``. Return how many that is.

    Only distances in the ring from ``inner`` to ``outer`` are in doubt, and so are ranked. The squares are overwritten.
    """
    low, high, taken, doubtful = where(inner > 0, inner * inner, 0.0), outer * outer, filled(0.0), 0
    for j in range(count):
        square = load(squares, (j, 0))
        inside, outside = bits(square < low) == _ALL, bits(square > high) == _ALL
        marks[j], wanted = inside * bits(square <= limit), wanted - inside
        taken += where(square <= limit, 1.0 * inside, 0.0)
        store(squares, (doubtful, 0), square)
        ring[np.uintp(doubtful)] = j
        doubtful += not (inside | outside)
    for n in range(doubtful):
        square = load(squares, (n, 0))
        below, above, ahead = square * (1 - 2 * tie), square * (1 + 2 * tie), where(square <= limit, 0.0, np.inf)
        for m in range(n):
            ahead = where(load(squares, (m, 0)) <= above, ahead + 1, ahead)
        for m in range(n + 1, doubtful):
            ahead = where(load(squares, (m, 0)) < below, ahead + 1, ahead)
        marks[np.uintp(ring[n])], taken = bits(ahead < wanted), where(ahead < wanted, taken + 1, taken)
    return taken


@nested
def _core_first(names: Integers, marks: Integers, union: Integers, spare: Integers) -> tuple[int, int]:
    """List the samples that all windows hold, and then those that some do. Keep the latter's marks, and count both."""
    core = others = 0
    for j in range(len(names)):
        in_all, in_any = _ALL, 0
        for v in range(len(marks)):
            in_all, in_any = in_all & marks[v, j], in_any | marks[v, j]
        union[np.uintp(core)], spare[np.uintp(others)] = names[j], j
        core, others = core + (in_all == _ALL), others + (in_all != _ALL) * (in_any != 0)
    for n in range(others):
        union[core + n] = names[spare[n]]
        for v in range(len(marks)):
            marks[v, n] = marks[v, np.uintp(spare[n])]
    return core, others


@nested
def _centres(targets: Floats, starts: Integers) -> Floats:
    """Return the middle (groups, d) of each group's bounding box."""
    centres = np.empty((len(starts) - 1, len(targets)))
    for g in range(len(centres)):
        for k in range(len(targets)):
            low = high = targets[k, starts[g]]
            for t in range(np.uintp(starts[g]), np.uintp(starts[g + 1])):
                low, high = min(low, targets[k, t]), max(high, targets[k, t])
            centres[g, k] = (low + high) / 2
    return centres
