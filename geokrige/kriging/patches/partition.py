"""The boxes of the smooth search, and the weights with which their solutions are blended.

Space is halved again and again until a box has few samples in and around it. Boxes overlap, and their weights fade
to zero with two continuous derivatives: a partition of unity (Franke 1982). They depend on the samples alone, never on
the targets, so neither tiles nor workers leave a trace. All places here are in the frame of a `PatchMaker`.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from geokrige.kriging.dense.ground import Extent
from geokrige.kriging.patches.members import PatchMaker
from geokrige.runtime.arrays import Floats, Integers
from geokrige.variogram.locations import diagonal

#: A weight fades from this share of the half-width inside the box to as far outside. In a gap the surface is so
#: smooth that a narrow blend would show in a hillshade.
OVERLAP, OVERLAP_IN_GAPS = 0.15, 0.7
_INNER_SHARE = 0.7  # of a patch's samples, that may lie in the ball around all that its box serves
_DEEP = 1.5  # among the samples, a place this many radii of a typical box from all of them is deep in a gap
_TRUST = 4.0  # a box in a gap counts so many times as much as a plain one, and one deep in it the square of that
_FAINT = 0.08  # of the share that each box has at a corner where they all meet
_MOST_HALVINGS = 30  # of each axis
_MANY_SPANS, _MOST_AHEAD = 2000, 5  # for each doubling of these, their cover looks one halving further
_RUN = 16

#: A box's depth in the tree and its centre.
Node = tuple[int, tuple[float, ...]]
#: A box, the rows of some places that it serves, and its weight at each.
Share = tuple[Node, Integers, Floats]


class Partition:
    """A tree of boxes for patches of about ``size`` samples. Its branches are found when a place falls in them.

    Attributes
    ----------
    inner : int
        The most samples in the ball around all that a plain box serves.
    some_centres, typical_half : arrays (k, d), (d,)
        Of boxes like those where the samples are as dense as is typical.
    """

    def __init__(self, maker: PatchMaker, size: int) -> None:
        self._maker, self._size, self.inner = maker, size, int(_INNER_SHARE * size)
        self.overlap, self._halves = cache(self._overlap_if_leaf), cache(self._halves_of)
        self.half, self._reach = cache(self._half_at), cache(self._reach_along)
        self.is_deep = cache(self._is_deep)

        places, d, on_earth = maker.places, maker.places.shape[1], maker.system.locations.on_earth
        self.some_centres = places[np.random.default_rng(0).choice(len(places), 51)]
        extent = diagonal(places) or 1.0
        self._radius = 0.9 * np.median(maker.tree.query(self.some_centres, [self.inner])[0]) or extent
        self.typical_half = self._radius / (1 + OVERLAP) * _shape(d) / np.linalg.norm(_shape(d))
        if on_earth:  # the surface fills a box in one dimension less
            self.typical_half *= np.sqrt(d / (d - 1))
        # The root is stretched so that typical boxes come out nearly full.
        self._root = 4 * extent * _shape(d)
        self._root *= 2 ** (d * np.log2(self.typical_half[0] / self._root[0]) % 1 / d)
        if on_earth:
            # A target beyond the root would be moved to its side, off the surface. Doubling the root moves no box.
            self._root *= 2 ** max(np.ceil(np.log2((maker.span_of_earth() / self._root).max())), 0)

    def blend(self, places: Floats) -> list[Share]:
        """Return the boxes that serve some places, with weights that add up to 1 at each."""
        near = [(node, rows, self._trust(node) * self._faded(node, axes)) for node, rows, axes in self._near(places)]
        # Faint shares are a fifth of the work in a gap, and matter little. Too few boxes meet for all to be faint.
        kept = []
        for node, rows, shares in _normalised(near, len(places)):
            weights = _without_faint(shares, len(self._root))
            if len(served := np.flatnonzero(weights)):
                kept.append((node, rows.take(served), weights.take(served)))
        return _normalised(kept, len(places))

    def holding(self, places: Floats) -> list[tuple[Node, Integers]]:
        """Return the boxes in which some places lie, with their rows."""
        axes = self._axes(places)
        return list(self._reaching(axes, axes, blended=False))

    def core(self, node: Node) -> tuple[Floats, Floats]:
        """Return a box's centre and half-widths, which round-off cannot bring a sample of it out of."""
        return np.array(node[1]), self.half(node[0]) * (1 + 1e-6)

    def serves_only(self, node: Node, low: Floats, high: Floats) -> bool:
        """Say whether all that a box serves lies between two corners."""
        reach = (1 + (self.overlap(node) or OVERLAP)) * self.half(node[0])
        return all(a + own <= middle <= b - own for a, middle, own, b in zip(low, node[1], reach, high, strict=True))

    def count(self, extent: Extent) -> int:
        """Return the number of samples in the ball around an extent."""
        return int(self._maker.tree.query_ball_point(extent.centre, extent.radius, return_length=True))

    def _half_at(self, depth: int) -> Floats:
        """Return the half-widths of the boxes at a depth. The axes are halved in turn."""
        d = len(self._root)
        half: Floats = self._root / 2.0 ** ((depth + d - 1 - np.arange(d)) // d)
        return half

    def _overlap_if_leaf(self, node: Node) -> float | None:
        """Return a box's overlap, or None if it must be halved."""
        if node[0] == _MOST_HALVINGS * len(self._root):
            return OVERLAP
        maker, centre, half = self._maker, np.array(node[1]), self.half(node[0])
        narrow = maker.ground.within(centre, (1 + OVERLAP) * half)
        if (count := self.count(narrow)) <= self._size and maker.touches_gap(
            narrow.centre, narrow.half / (1 + OVERLAP)
        ):
            # The patches around a gap all need its rim, so they had better be few.
            held = self.count(maker.ground.within(centre, (1 + OVERLAP_IN_GAPS) * half))
            return OVERLAP_IN_GAPS if held < min(3 * self._size // 2, len(maker.places)) else None
        return OVERLAP if count <= self.inner else None

    def _is_deep(self, node: Node) -> bool:
        """Say whether some of a box, among the samples, is far from all of them."""
        if self.overlap(node) != OVERLAP_IN_GAPS:
            return False
        (centre, half), tree = self.core(node), self._maker.tree
        low, high = np.clip([centre - half, centre + half], tree.mins, tree.maxes)
        return bool(self._maker.remoteness((low + high) / 2, (high - low) / 2) > _DEEP * self._radius)

    def _trust(self, node: Node) -> float:
        """Return how much a box counts where it meets others.

        The patch of a larger box, or of one deeper in a gap, knows more of the far rim. So it takes over early, and the
        errors of its neighbours stay where the surface is rough enough to hide them.
        """
        steps = (self.overlap(node) == OVERLAP_IN_GAPS) + self.is_deep(node)
        return float(_TRUST**steps / 2 ** (node[0] / len(self._root)))

    def _faded(self, node: Node, axes: Floats) -> Floats:
        """Return what falls from 1 inside a box to 0 outside it, at places (d, m)."""
        overlap = self.overlap(node) or OVERLAP
        inside = 1 + overlap - np.abs(axes - np.array(node[1])[:, None]) / self.half(node[0])[:, None]
        t = (inside / (2 * overlap)).clip(0, 1)
        return np.asarray(np.prod(t * t * t * (10 + t * (6 * t - 15)), axis=0))

    def _halves_of(self, node: Node) -> list[tuple[Node, float]]:
        """Return those halves of a box in which a target can lie, each with its middle on the axis that is halved."""
        depth, half = node[0] + 1, self.half(node[0] + 1)
        axis = node[0] % len(half)
        centres = np.array(node[1]) + np.outer([-1, 1], half * np.eye(len(half))[axis])
        return [((depth, tuple(each.tolist())), each[axis]) for each in centres if self._maker.ground.meets(each, half)]

    def _reach_along(self, node: Node, axis: int, ahead: int) -> float:
        """Return how far past a box's side the weights of its parts can reach, by looking some halvings ahead."""
        if (overlap := self.overlap(node)) is not None or not ahead:
            return float((overlap or OVERLAP_IN_GAPS) * self.half(node[0] + (overlap is None))[axis])
        return max((self._reach(each, axis, ahead - 1) for each, _ in self._halves(node)), default=0.0)

    def _near(self, places: Floats) -> Iterator[tuple[Node, Integers, Floats]]:
        """Yield each box that may reach some of the places, with their rows and axes (d, m).

        Places that follow each other closely, as the cells of a row do, go down the tree in runs.
        """
        axes, starts = self._axes(places), np.arange(0, len(places), _RUN)
        low, high = (each.reduceat(axes, starts, axis=1) for each in (np.minimum, np.maximum))
        if len(starts) < _RUN or (np.median(high - low, axis=1) > self.typical_half).any():
            reached = self._reaching(axes, axes, blended=True)
        else:
            steps = np.arange(_RUN)
            whole = (
                (node, (starts[runs, None] + steps).ravel()) for node, runs in self._reaching(low, high, blended=True)
            )
            reached = ((node, rows[: np.searchsorted(rows, len(places))]) for node, rows in whole)
        return ((node, rows, axes.take(rows, axis=1)) for node, rows in reached)

    def _axes(self, places: Floats) -> Floats:
        """Return places as columns, moved to the root's side if they lie beyond it."""
        return np.asarray(np.clip(places.T, -self._root[:, None], self._root[:, None], order="C"))

    def _reaching(self, lows: Floats, highs: Floats, *, blended: bool) -> Iterator[tuple[Node, Integers]]:
        """Yield each box that may reach some spans (d, m), or that holds a part of them, with their rows."""
        d = len(self._root)
        waiting: list[tuple[Node, Integers]] = [((0, (0.0,) * d), np.arange(lows.shape[1]))]
        while waiting and lows.size:
            node, rows = waiting.pop()
            if self.overlap(node) is not None:
                yield node, rows
                continue
            axis, ahead = node[0] % d, min((len(rows) // _MANY_SPANS).bit_length(), _MOST_AHEAD)
            half, low, high = self.half(node[0])[axis] / 2, lows[axis].take(rows), highs[axis].take(rows)
            least, most = low.min(), high.max()
            for child, middle in self._halves(node):
                reach = (1 + (OVERLAP_IN_GAPS if blended else 1e-9)) * half
                if most <= middle - reach or least >= middle + reach:
                    continue
                if blended:
                    reach = (1 + 1e-9) * half + self._reach(child, axis, ahead)
                if len(reached := rows[(high > middle - reach) & (low < middle + reach)]):
                    waiting.append((child, reached))


def _without_faint(shares: Floats, dimensions: int) -> Floats:
    """Cut off the least shares, as smoothly as they fade."""
    faint = _FAINT / 2**dimensions
    above = np.maximum(shares - faint, 0)
    return np.asarray(above * (above / (above + faint)) ** 2)


def _normalised(boxes: list[Share], places: int) -> list[Share]:
    total = np.zeros(places)
    for _, rows, weights in boxes:
        np.add.at(total, rows, weights)
    return [(node, rows, weights / total.take(rows)) for node, rows, weights in boxes]


def _shape(dimensions: int) -> Floats:
    """Return sides in the ratio 2^(1/d), with which a box keeps its shape when its longest side is halved."""
    return 2 ** (-np.arange(dimensions) / dimensions)
