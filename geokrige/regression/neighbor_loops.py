"""The compiled search for each place's nearest ones, or nearest earlier ones.

SciPy's tree cannot pass over the later places, and learns nothing from a close target's answer. This is a k-d tree
(Bentley 1975) whose nodes also know their earliest place.
"""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled import compiled, inlined

_LEAF = 32
_MARGIN = 1.5  # in a plane, a guessed limit should hold so many times the places that are wanted
_RUN = 32  # keys that a vectorised loop compares at a time
# A node's columns: its span of the rows, its earliest row, and the first of its two halves, or 0 in a leaf.
_START, _STOP, _EARLIEST, _HALVES = range(4)


@compiled
def build(coordinates: Floats) -> tuple[Integers, Floats, Integers, Floats]:
    """Halve boxes across their longest side. Return the rows and their places leaf by leaf, the nodes and their boxes.

    Within a leaf the rows rise.
    """
    (n, d), places = coordinates.shape, coordinates.copy()
    rows, later, held = np.arange(n), np.empty(n, np.intp), np.empty((n, d))
    nodes, boxes, count = np.empty((2 * n + 1, 4), np.intp), np.empty((2 * n + 1, 2, d)), 1
    nodes[0, _START], nodes[0, _STOP] = 0, n
    for node in range(len(nodes)):
        if node == count:
            break
        start, stop, axis = nodes[node, _START], nodes[node, _STOP], 0
        nodes[node, _EARLIEST], nodes[node, _HALVES] = rows[start], 0
        for k in range(d):
            low = high = places[start, k]
            for i in range(np.uintp(start), np.uintp(stop)):
                low, high = min(low, places[i, k]), max(high, places[i, k])
            boxes[node, 0, k], boxes[node, 1, k] = low, high
            if high - low > boxes[node, 1, axis] - boxes[node, 0, axis]:
                axis = k
        if stop - start <= _LEAF:
            continue
        middle, split, moved = (boxes[node, 0, axis] + boxes[node, 1, axis]) / 2, np.uintp(start), np.uintp(0)
        for i in range(np.uintp(start), np.uintp(stop)):  # each goes to both sides, and stays on one: no branch
            first = places[i, axis] < middle
            rows[split] = later[moved] = rows[i]
            for k in range(d):
                places[split, k] = held[moved, k] = places[i, k]
            split, moved = split + np.uintp(first), moved + np.uintp(not first)
        for i in range(moved):
            rows[split + i] = later[i]
            for k in range(d):
                places[split + i, k] = held[i, k]
        cut = np.intp(split) if start < np.intp(split) < stop else (start + stop) // 2  # the places may all be one
        nodes[node, _HALVES] = count
        nodes[count, _START], nodes[count, _STOP] = start, cut
        nodes[count + 1, _START], nodes[count + 1, _STOP] = cut, stop
        count += 2
    return rows, places, nodes[:count].copy(), boxes[:count].copy()


@compiled
def search(
    rows: Integers,
    places: Floats,
    nodes: Integers,
    boxes: Floats,
    targets: Floats,
    before: Integers,
    asked: Integers,
    found: Integers,
) -> None:
    """Write for the ``asked`` targets the nearest rows ``before`` each, in order. The tree is that of `build`.

    The places within a guessed distance are gathered, and then sorted. The guess comes from the target asked before.
    """
    count, d = found.shape[1], targets.shape[1]
    room = min(2 * count, len(rows)) + _LEAF + _RUN  # they are thinned after each leaf, and padded to be sorted
    squares, members = np.empty(room), np.empty(room, np.intp)
    keys, spare = np.empty(room), np.empty((2, room), np.intp)
    waiting, gaps = np.empty(len(nodes), np.intp), np.empty(len(nodes))
    typical = np.inf  # the square to the last target's farthest neighbour, times the places that it was among
    for target in asked:
        among = min(before[target], len(rows))
        limit = _MARGIN * typical / among if among > count else np.inf
        for wider in (3.0, np.inf, np.inf):  # than the guess, if that holds too few
            waiting[0], gaps[0], depth, held = 0, 0.0, 1, 0
            while depth > 0:
                depth -= 1
                node = waiting[depth]
                half = nodes[node, _HALVES]
                if gaps[depth] >= limit or nodes[node, _EARLIEST] >= among:
                    continue
                if half > 0:
                    one = other = 0.0
                    for k in range(d):
                        here = targets[target, k]
                        one += max(boxes[half, 0, k] - here, here - boxes[half, 1, k], 0.0) ** 2
                        other += max(boxes[half + 1, 0, k] - here, here - boxes[half + 1, 1, k], 0.0) ** 2
                    waiting[depth], gaps[depth] = half + (one <= other), max(one, other)
                    depth += 1 + (max(one, other) < limit)  # the nearer half lies on the other, or takes its place
                    waiting[depth - 1], gaps[depth - 1] = half + (one > other), min(one, other)
                    continue
                for i in range(np.uintp(nodes[node, _START]), np.uintp(nodes[node, _STOP])):
                    if rows[i] >= among:
                        break
                    square = 0.0
                    for k in range(d):
                        square += (places[i, k] - targets[target, k]) ** 2
                    squares[np.uintp(held)], members[np.uintp(held)] = square, rows[i]
                    held += square < limit
                if held >= 2 * count:
                    _sort(squares, members, held, keys, spare)
                    held, limit = count, squares[count - 1]
            if held >= min(count, among):
                break
            limit = wider * limit if limit else np.inf
        _sort(squares, members, held, keys, spare)
        for k in range(min(held, count)):
            found[target, k] = members[k]
        if held >= count:
            typical = squares[count - 1] * among


@inlined
def _sort(squares: Floats, members: Integers, held: int, keys: Floats, spare: Integers) -> None:
    """Sort the first few by counting those below each, which has no branch to mispredict. Ties keep their order."""
    padded = (held + _RUN - 1) // _RUN * _RUN
    for j in range(padded):
        keys[j], spare[0, j], spare[1, j] = squares[j] if j < held else np.inf, members[j], j
    for i in range(held):
        key, below = keys[i], 0
        for j in range(padded):
            below += keys[j] < key
        rank = np.uintp(spare[1, np.uintp(below)])  # the next free place for this key
        squares[rank], members[rank] = key, spare[0, i]
        spare[1, np.uintp(below)] += 1
