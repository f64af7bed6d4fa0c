"""Walking down a forest's trees. `Forest` says what the arrays hold."""

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.compiled.decorators import compiled, inlined

_BLOCK = 2048  # places whose inputs stay in the cache while each tree in turn takes them all


@inlined
def _leaf(root: int, columns: Integers, jumps: Integers, numbers: Floats, inputs: Floats, row: int) -> int:
    node = np.uint64(root)
    while jumps[node]:
        if inputs[row, columns[node]] <= numbers[node]:
            node += np.uint64(1)
        else:
            node += np.uint64(jumps[node])
    return int(np.intp(node))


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
        for tree in range(len(roots)):
            for row in range(start, min(start + _BLOCK, len(inputs))):
                weight = 1 - closeness[row] * bags[lots[row], tree]
                sums[row] += weight * numbers[_leaf(roots[tree], columns, jumps, numbers, inputs, row)]
                weights[row] += weight
    return sums / weights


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
    for tree in range(len(roots)):
        root, end = roots[tree], roots[tree + 1] if tree + 1 < len(roots) else len(jumps)
        # With the bag sorted by leaf, the samples under any node follow each other.
        leaves, starts = np.full(len(inputs), -1), np.zeros(end - root + 2, np.intp)
        for row in range(len(inputs)):
            if bags[lots[row], tree]:
                leaves[row] = _leaf(root, columns, jumps, numbers, inputs, row) - root
                starts[leaves[row] + 2] += 1
        for node in range(1, len(starts)):
            starts[node] += starts[node - 1]
        bag = np.empty(starts[-1], np.intp)
        for row in range(len(inputs)):
            if leaves[row] >= 0:
                bag[starts[leaves[row] + 1]] = row
                starts[leaves[row] + 1] += 1
        firsts, lasts = np.empty(end - root, np.intp), np.empty(end - root, np.intp)
        for i in range(len(rows)):
            row = rows[i]
            if bags[lots[row], tree]:
                continue
            node, last, depth = root, end, 0
            while True:
                firsts[depth], lasts[depth] = starts[node - root], starts[last - root]
                if not jumps[node]:
                    break
                upper, depth = node + np.intp(jumps[node]), depth + 1
                node, last = (node + 1, upper) if inputs[row, columns[node]] <= numbers[node] else (upper, last)
            before, after, kept = 0.0, 0.0, 0
            for position in range(firsts[depth], lasts[depth]):
                before += values[bag[position]] / (lasts[depth] - firsts[depth])
            while depth >= 0 and not kept:
                for position in range(firsts[depth], lasts[depth]):
                    other, squared = bag[position], 0.0
                    for axis in range(coordinates.shape[1]):
                        squared += (coordinates[other, axis] - coordinates[row, axis]) ** 2
                    if squared >= radii[i] ** 2 and groups[other] != groups[row]:
                        after, kept = after + values[other], kept + 1
                depth -= 1
            sums[i] += after / max(kept, 1) - before
            counts[i] += 1
    return sums / counts
