"""Walking down a forest's trees. `Forest` says what the arrays hold."""

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.compiled.decorators import compiled, nested

_BLOCK = 8192  # places whose inputs stay in the cache while each tree in turn takes them all


@nested
def _find_leaves(
    root: int, columns: Integers, jumps: Integers, numbers: Floats, inputs: Floats, leaves: Integers
) -> None:
    """Fill in the leaf of each place, for inputs (columns, places).

    All places go down together, and are parted at each node as in a quicksort. That has no branch to guess wrongly.
    """
    rows, upper = np.arange(len(leaves)).astype(np.uint32), np.empty(len(leaves), np.uint32)
    waiting = [(np.uint64(root), np.uint64(0), np.uint64(len(leaves)))]
    while waiting:
        node, start, stop = waiting.pop()
        while jumps[node] and start < stop:
            tested, threshold, middle, count = inputs[columns[node]], numbers[node], start, np.uint64(0)
            for position in range(start, stop):
                rows[middle] = upper[count] = row = rows[position]
                is_lower = np.uint64(tested[row] <= threshold)
                middle, count = middle + is_lower, count + np.uint64(1) - is_lower
            for position in range(count):
                rows[middle + position] = upper[position]
            waiting.append((node + np.uint64(jumps[node]), middle, stop))
            node, stop = node + np.uint64(1), middle
        for position in range(start, stop):
            leaves[rows[position]] = node


@compiled
def weighted_means(
    roots: Integers,
    columns: Integers,
    jumps: Integers,
    numbers: Floats,
    inputs: Floats,
    bags: Booleans,
    lots: Integers,
    closeness: Floats,
) -> Floats:
    """Return each place's mean over the trees, where one that saw its lot weighs 1 less its closeness."""
    sums, weights = np.zeros(len(inputs)), np.zeros(len(inputs))
    for start in range(0, len(inputs), _BLOCK):
        block = inputs[start : start + _BLOCK].T.copy()
        leaves = np.empty(block.shape[1], np.uint32)
        for tree in range(len(roots)):
            _find_leaves(roots[tree], columns, jumps, numbers, block, leaves)
            for row in range(start, start + len(leaves)):
                weight = 1 - closeness[row] * bags[lots[row], tree]
                sums[row] += weight * numbers[leaves[row - start]]
                weights[row] += weight
    return sums / weights


@nested
def _branches(jumps: Integers) -> tuple[Integers, Integers]:
    """Return the parent of each node of one tree, -1 at its root, and the first node that is not under it."""
    parents, ends = np.full(len(jumps), -1), np.full(len(jumps), len(jumps))
    for node in range(len(jumps)):
        if jumps[node]:
            upper = node + np.intp(jumps[node])
            parents[node + 1] = parents[upper] = node
            ends[node + 1], ends[upper] = upper, ends[node]
    return parents, ends


@nested
def _by_leaf(leaves: Integers, root: int, end: int, lots: Integers, seen: Booleans) -> tuple[Integers, Integers]:
    """Return a tree's bag sorted by leaf, and where each node's rows start. Those under any node follow each other."""
    starts = np.zeros(end - root + 2, np.intp)
    for row in range(len(leaves)):
        if seen[lots[row]]:
            starts[leaves[row] - root + 2] += 1
    for node in range(1, len(starts)):
        starts[node] += starts[node - 1]
    bag = np.empty(starts[-1], np.intp)
    for row in range(len(leaves)):
        if seen[lots[row]]:
            bag[starts[leaves[row] - root + 1]] = row
            starts[leaves[row] - root + 1] += 1
    return bag, starts


@compiled
def changes_without(
    roots: Integers,
    columns: Integers,
    jumps: Integers,
    numbers: Floats,
    inputs: Floats,
    bags: Booleans,
    lots: Integers,
    values: Floats,
    coordinates: Floats,
    rows: Integers,
    radii: Floats,
    groups: Integers,
) -> Floats:
    """Return how the out-of-bag mean changes at some rows, if each one's leaves hold none of its radius or group.

    Where that empties a leaf, the smallest branch around it that still holds a sample serves.
    """
    sums, counts = np.zeros(len(rows)), np.zeros(len(rows))
    by_column, leaves = inputs.T.copy(), np.empty(len(inputs), np.uint32)
    for tree in range(len(roots)):
        root, end = roots[tree], roots[tree + 1] if tree + 1 < len(roots) else len(jumps)
        _find_leaves(root, columns, jumps, numbers, by_column, leaves)
        parents, ends = _branches(jumps[root:end])
        bag, starts = _by_leaf(leaves, root, end, lots, bags[:, tree])
        for i, row in enumerate(rows):
            if bags[lots[row], tree]:
                continue
            node, before, after, kept = np.intp(leaves[row]) - root, 0.0, 0.0, 0
            for other in bag[starts[node] : starts[node + 1]]:
                before += values[other] / (starts[node + 1] - starts[node])
            while node >= 0 and not kept:
                for other in bag[starts[node] : starts[ends[node]]]:
                    squared = 0.0
                    for axis in range(coordinates.shape[1]):
                        squared += (coordinates[other, axis] - coordinates[row, axis]) ** 2
                    if squared >= radii[i] ** 2 and groups[other] != groups[row]:
                        after, kept = after + values[other], kept + 1
                node = parents[node]
            sums[i] += after / max(kept, 1) - before
            counts[i] += 1
    return sums / counts
