"""The compiled search for each place's nearest earlier ones.

SciPy's tree cannot pass over the later places, so it must be asked for too many, and often twice. This is a k-d tree
(Bentley 1975) whose nodes also know their earliest place.
"""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled import compiled

_LEAF = 32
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
    """Write for the ``asked`` targets the nearest rows ``before`` each, in order. The tree is that of `build`."""
    count, d = found.shape[1], targets.shape[1]
    # The first square is a stop for the insertion, and the last one the distance within which a place counts.
    squares, nearest = np.empty(count + 1), np.empty(count + 1, np.intp)
    waiting, gaps = np.empty(len(nodes), np.intp), np.empty(len(nodes))
    for target in asked:
        squares[:], squares[0], held = np.inf, -1.0, 0
        waiting[0], gaps[0], depth = 0, 0.0, 1
        while depth > 0:
            depth -= 1
            node = waiting[depth]
            half = nodes[node, _HALVES]
            if gaps[depth] >= squares[count] or nodes[node, _EARLIEST] >= before[target]:
                continue
            if half > 0:
                one = other = 0.0
                for k in range(d):
                    here = targets[target, k]
                    one += max(boxes[half, 0, k] - here, here - boxes[half, 1, k], 0.0) ** 2
                    other += max(boxes[half + 1, 0, k] - here, here - boxes[half + 1, 1, k], 0.0) ** 2
                waiting[depth], gaps[depth] = half + (one <= other), max(one, other)
                waiting[depth + 1], gaps[depth + 1] = half + (one > other), min(one, other)
                depth += 2
                continue
            for i in range(np.uintp(nodes[node, _START]), np.uintp(nodes[node, _STOP])):
                if rows[i] >= before[target]:
                    break
                square = 0.0
                for k in range(d):
                    square += (places[i, k] - targets[target, k]) ** 2
                if square < squares[count]:
                    held = min(held + 1, count)
                    _insert(squares, nearest, held, square, rows[i])
        for k in range(held):
            found[target, k] = nearest[k + 1]


@compiled
def _insert(squares: Floats, nearest: Integers, last: int, square: float, row: int) -> None:
    """Put a row in its place by distance, at ``last`` or before."""
    j, one = np.uintp(last), np.uintp(1)
    while squares[j - one] > square:
        squares[j], nearest[j] = squares[j - one], nearest[j - one]
        j -= one
    squares[j], nearest[j] = square, row
