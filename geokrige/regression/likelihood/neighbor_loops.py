"""The compiled search for each place's nearest ones, or nearest earlier ones.

SciPy's tree cannot pass over the later places, and learns nothing from a close target's answer. This is a k-d tree
(Bentley 1975) whose nodes also know their earliest place.
"""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled.decorators import ZERO, compiled, nested
from geokrige.runtime.compiled.lanes import LANES, filled, load, store, where

_LEAF = 32
_MARGIN = 1.5  # in a plane, a guessed limit should hold so many times the places that are wanted
# A node's columns: its span of the rows, its earliest row, and the first of its two halves, or 0 in a leaf.
_START, _STOP, _EARLIEST, _HALVES = range(4)

#: The rows leaf by leaf, each axis of their places, the nodes and their boxes. Within a leaf the rows rise.
Tree = tuple[Integers, tuple[Floats, ...], Integers, Floats]


def build(coordinates: Floats) -> Tree:
    """Return the tree of some places. As the axes are a tuple, loops over them are unrolled."""
    (n, d), places = coordinates.shape, np.array(coordinates, float, order="C")
    rows, nodes, boxes = np.arange(n, dtype=np.intp), np.empty((2 * n + 1, 4), np.intp), np.empty((2 * n + 1, 2, d))
    count = _halve(rows, places, nodes, boxes)
    return rows, tuple(places.T.copy()), nodes[:count].copy(), boxes[:count].copy()


@compiled
def _halve(rows: Integers, places: Floats, nodes: Integers, boxes: Floats) -> int:
    """Halve boxes across their longest side, and sort the rows and places by them. Return the number of nodes."""
    (n, d), count = places.shape, 1
    later, held = np.empty(n, np.intp), np.empty((n, d))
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
    return count


@compiled
def search(tree: Tree, targets: Floats, before: Integers, asked: Integers, found: Integers) -> None:
    """Write for the ``asked`` targets the nearest rows ``before`` each, in order.

    The places within a guessed distance are gathered, and then sorted. The guess comes from the target asked before.
    """
    rows, axes, nodes, boxes = tree
    count = found.shape[1]
    room = min(2 * count, len(rows)) + _LEAF + 2 * LANES  # they are thinned after each leaf, and padded to be sorted
    squares, members = np.empty((3, room)), np.empty((3, room), np.intp)
    waiting, gaps = np.empty(len(nodes), np.intp), np.empty(len(nodes))
    typical = np.inf  # the square to the last target's farthest neighbour, times the places that it was among
    for target in asked:
        among = min(before[target], len(rows))
        limit = _MARGIN * typical / among if among > count else np.inf
        for wider in (3.0, np.inf, np.inf):  # than the guess, if that holds too few
            waiting[0], gaps[0], depth, held = 0, 0.0, 1, ZERO
            while depth > 0:
                depth -= 1
                node = np.uintp(waiting[np.uintp(depth)])
                if gaps[np.uintp(depth)] >= limit or nodes[node, _EARLIEST] >= among:
                    continue
                half = nodes[node, _HALVES]
                if half > 0:
                    one, other, low, high = 0.0, 0.0, np.uintp(half), np.uintp(half + 1)
                    for k in range(len(axes)):
                        one += _beyond(targets[target, k], boxes[low, 0, k], boxes[low, 1, k])
                        other += _beyond(targets[target, k], boxes[high, 0, k], boxes[high, 1, k])
                    waiting[np.uintp(depth)], gaps[np.uintp(depth)] = half + (one <= other), max(one, other)
                    depth += 1 + (max(one, other) < limit)  # the nearer half lies on the other, or takes its place
                    waiting[np.uintp(depth - 1)], gaps[np.uintp(depth - 1)] = half + (one > other), min(one, other)
                    continue
                for i in range(np.uintp(nodes[node, _START]), np.uintp(nodes[node, _STOP])):
                    if rows[i] >= among:
                        break
                    square = 0.0
                    for k in range(len(axes)):
                        square += (axes[k][i] - targets[target, k]) ** 2
                    squares[0, np.uintp(held)], members[0, np.uintp(held)] = square, rows[i]
                    held += square < limit
                if held >= 2 * count:
                    _sort(squares, members, held)
                    held, limit = count, squares[0, count - 1]
            if held >= min(count, among):
                break
            limit = wider * limit if limit else np.inf
        _sort(squares, members, held)
        for k in range(min(held, count)):
            found[target, k] = members[0, k]
        if held >= count:
            typical = squares[0, count - 1] * among


@nested
def _beyond(here: float, low: float, high: float) -> float:
    """Return the square of the distance to a span."""
    return max(low - here, here - high, 0.0) ** 2


@nested
def _sort(squares: Floats, members: Integers, held: int) -> None:
    """Sort the first few of the first rows. The other two rows are spare.

    Counting the squares below each has no branch to mispredict. Ties keep their order.
    """
    for j in range(0, held, 2 * LANES):
        first, second = load(squares, (0, j)), load(squares, (0, j + LANES))
        below_first = below_second = filled(0.0)
        for i in range(held):
            below_first = where(squares[0, i] < first, below_first + 1, below_first)
            below_second = where(squares[0, i] < second, below_second + 1, below_second)
        store(squares, (1, j), first)
        store(squares, (1, j + LANES), second)
        store(squares, (2, j), below_first)
        store(squares, (2, j + LANES), below_second)
    for i in range(held):
        members[1, i], members[2, i] = members[0, i], i
    for i in range(held):
        below = np.uintp(np.intp(squares[2, i]))
        rank = np.uintp(members[2, below])  # the next free place for this square
        squares[0, rank], members[0, rank] = squares[1, i], members[1, i]
        members[2, below] += 1
