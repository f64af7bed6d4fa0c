"""Kriging many samples without seams: local dense solutions, blended with smooth weights.

Space is halved again and again until a box has few samples in and around it. Each box is solved with a patch of
samples, which `patches` chooses. Boxes overlap, and their weights fade to zero with two continuous derivatives.
They depend on the samples alone, never on the targets, so neither tiles nor workers leave a trace. Such a blend is
a partition of unity (Franke 1982).
"""

import threading
from collections.abc import Iterator
from functools import cache

import numpy as np

from geokrige.kriging.ground import Extent
from geokrige.kriging.patches import Patch, PatchMaker, Recipe
from geokrige.kriging.system import System
from geokrige.regression.gls import MOST_EXACT_GLS
from geokrige.runtime.arrays import Floats, Integers, put_rows
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.runtime.progress import report
from geokrige.variogram.locations import Locations, diagonal

#: A weight fades from this share of the half-width inside the box to as far outside. In a gap the surface is so
#: smooth that a narrow blend would show in a hillshade.
_OVERLAP, _OVERLAP_IN_GAPS = 0.15, 0.7
_FAINT = 0.04  # of the weight at a box's corner, which is the least among the places that it holds
#: About how many samples a patch has.
PATCH_SIZE = 400
# Shares of `PATCH_SIZE`: the most samples in the ball around all that a box serves, and choices for those beyond it.
_INNER_SHARE, _HALO_SHARES, _HALO_SHARE_IN_GAPS = 0.7, (0.1, 0.25, 0.4, 0.7), 0.4
_LOSS = 0.006**2  # of the variance, that a typical patch may lose: the square of its error in standard errors
_DEEP = 2.0  # among the samples, a place this many radii of a typical box from all of them is deep in a gap
_MOST_HALVINGS = 30  # of each axis
_WIDEST_BLOCK = 0.3  # in diagonals of a box; a wider block reaches past the samples of its patch
_MOST_IN_ONE, _MOST_COMPACT_IN_ONE = 1000, MOST_EXACT_GLS
_MANY_TARGETS, _MOST_AHEAD = 2000, 5  # for each doubling of these targets, their cover looks one halving further
_MOST_KEPT = 8_000_000  # entries of the factors that are kept for the next tile, or for the map after validation
_AHEAD = 24  # a patch deep in a gap takes about as long as this many others

#: A box's depth in the tree and its centre.
Node = tuple[int, tuple[float, ...]]


def needs_patches(system: System) -> bool:
    """Say whether the samples are too many to solve in one piece.

    Under a compact kernel patches must grow so large, and still miss so much, that one piece serves for longer.
    """
    return len(system) > (_MOST_COMPACT_IN_ONE if system.kernel.compact else _MOST_IN_ONE)


class SmoothSolver:
    """Blends the solutions of overlapping patches.

    Attributes
    ----------
    will_validate : bool
        Whether a patch leaves its samples out as soon as it is made, which spares `leave_one_out` factoring it again.
    """

    def __init__(self, system: System) -> None:
        self.system, self.will_validate = system, False
        self._maker, self._size = PatchMaker(system), PATCH_SIZE
        self._inner = int(_INNER_SHARE * self._size)
        self._root = 4 * (diagonal(self._maker.places) or 1.0) * _shape(self._maker.places.shape[1])
        self._fit_to_samples()
        self._overlap, self._halves = cache(self._overlap_if_leaf), cache(self._halves_of)
        self._reach, self._half = cache(self._reach_along), cache(self._half_at)
        self._lock = threading.Lock()
        self._kept: dict[Node, Patch] = {}
        self._entries_kept = 0
        self._recipes: dict[Node, Recipe] = {}
        self._left_out: dict[Node, tuple[Integers, Floats]] = {}

    def solve(self, targets: Locations, offsets: Floats | None = None) -> Floats:
        """Return the weighted mean of the patches' solutions."""
        places = self._maker.grounded(targets)
        solution, total = np.zeros((len(targets), 1 + self.system.columns.shape[1])), np.zeros(len(targets))
        rest = np.arange(len(targets))
        if offsets is not None and len(wide := self._too_wide(targets, offsets)):
            shares = np.full(len(offsets), 1 / len(offsets))
            blocks = (targets[[row]].copied_to(targets.coordinates[row] + offsets) for row in wide)
            solution[wide], total[wide] = list(in_parallel(lambda block: self.solve_mean(block, shares), blocks)), 1
            rest = np.flatnonzero(total == 0)

        def solve_patch(item: tuple[Node, Integers, Floats]) -> tuple[Integers, Floats, Floats]:
            node, rows, weights = item[0], rest[item[1]], item[2]
            return rows, weights, self._patch(node).solver.solve(targets[rows], offsets) * weights[:, None]

        cover = list(self._cover(places[rest]))  # found meanwhile, it would keep the GIL from the threads
        for rows, weights, part in in_parallel(solve_patch, cover, ahead=_AHEAD):
            put_rows(solution, rows, solution.take(rows, axis=0) + part)
            total[rows] += weights
        return solution / total[:, None]

    def solve_mean(self, points: Locations, shares: Floats) -> Floats:
        """Return the solution for a weighted mean over points that no one patch can serve.

        Its weights w are the mean of the points' weights, and they explain 2 w'c - w'Vw of its variance.
        """
        members, weights = self._mean_weights(points, shares)
        near, kernel = self.system.subset(members), self.system.kernel
        explained = -float(weights**2 @ near.noise)
        for part in batches(len(near), 128):
            # Each later sample stands for both orders of its pairs.
            doubled = weights[part.start :] * np.where(np.arange(part.start, len(near)) < part.stop, 1, 2)
            among = kernel.between(near.locations[part], near.locations[part.start :]) @ doubled
            explained += float(weights[part] @ (2 * kernel.between(near.locations[part], points) @ shares - among))
        return np.append(explained, weights @ near.columns)

    def leave_one_out(self, rows: Integers) -> Floats:
        """Leave each sample out of the patch whose box holds it."""
        solution = np.full((len(rows), 1 + self.system.columns.shape[1]), np.nan)
        cover = list(self._cover(self._maker.places[rows], blended=False))
        waiting = [node for node, _, _ in cover if node not in self._left_out]
        left_out = in_parallel(lambda node: self._leave_out(node, self._patch(node)), waiting, ahead=_AHEAD)
        for done, _ in enumerate(left_out, 1):
            report("Validating", done, len(waiting))
        for node, held, _ in cover:
            own, found = self._left_out[node]
            held = held[np.isin(rows[held], own)]
            solution[held] = found[np.searchsorted(own, rows[held])]
        return solution

    def weights(self, target: Locations) -> Floats:
        """Return the blend of the patches' weights."""
        members, found = self._mean_weights(target, np.ones(1))
        return np.bincount(members, found, len(self.system)).astype(float)

    def serving(self, places: Locations) -> Integers:
        """Return the samples of a patch made for these places, large enough for those among them."""
        framed = self._maker.frame(places)
        centre, half = (framed.min(axis=0) + framed.max(axis=0)) / 2, np.ptp(framed, axis=0) / 2
        inside = int(self._maker.tree.query_ball_point(centre, np.linalg.norm(half), return_length=True))
        return self._maker.around(centre, half, min(200 + 2 * inside, MOST_EXACT_GLS))

    def _mean_weights(self, points: Locations, shares: Floats) -> tuple[Integers, Floats]:
        """Return the samples that serve any of some points, and their weights in a weighted mean over those."""
        cover, total = list(self._cover(self._maker.grounded(points))), np.zeros(len(points))
        for _, rows, blend in cover:
            total[rows] += blend
        served, weights = [], []
        for node, rows, blend in cover:
            patch = self._patch(node)
            covariances = self.system.kernel.between(patch.solver.system.locations, points[rows])
            served.append(patch.members)
            weights.append(patch.solver.weigh(covariances @ (shares[rows] * blend / total[rows])))
        members, where = np.unique(np.concatenate(served), return_inverse=True)
        return members, np.bincount(where, np.concatenate(weights)).astype(float)

    def _too_wide(self, targets: Locations, offsets: Floats) -> Integers:
        """Return the targets whose blocks are too wide for a patch there, with those of one patch together."""
        if not len(targets):
            return np.empty(0, np.intp)
        width = diagonal(self._maker.frame(targets.copied_to(targets.coordinates[0] + offsets)))
        cover = self._cover(self._maker.grounded(targets))
        found = [rows for node, rows, _ in cover if width > 2 * _WIDEST_BLOCK * np.linalg.norm(self._half(node[0]))]
        rows = np.concatenate([np.empty(0, np.intp), *found])
        return rows[np.sort(np.unique(rows, return_index=True)[1])]

    def _fit_to_samples(self) -> None:
        """Stretch the root so that typical boxes come out nearly full, and find the thinnest halo that serves them."""
        places, d = self._maker.places, len(self._root)
        some = places[np.random.default_rng(0).choice(len(places), 51)]
        reach = 0.9 * np.median(self._maker.tree.query(some, [self._inner])[0]) or diagonal(places) or 1.0
        half = reach / (1 + _OVERLAP) * _shape(d) / np.linalg.norm(_shape(d))
        if self.system.locations.on_earth:  # the surface fills a box in one dimension less
            half *= np.sqrt(d / (d - 1))
        self._deep = _DEEP * reach
        self._root *= 2 ** (d * np.log2(half[0] / self._root[0]) % 1 / d)
        if self.system.locations.on_earth:
            # A target beyond the root would be moved to its side, off the surface. Doubling the root moves no box.
            self._root *= 2 ** max(np.ceil(np.log2((self._maker.span_of_earth() / self._root).max())), 0)
        halos, losses = [int(share * self._size) for share in _HALO_SHARES], []
        for loss in self._maker.losses(some[:5], half, [int(0.9**d * self._inner) + halo for halo in halos]):
            losses.append(loss)
            if loss < _LOSS:
                break
        # Where far samples matter however thick the halo, a thicker one than helps is wasted.
        self._halo = next(
            halo for halo, loss in zip(halos, losses, strict=False) if loss <= max(_LOSS, 1.5 * losses[-1])
        )
        self._screened = losses[-1] < _LOSS

    def _half_at(self, depth: int) -> Floats:
        """Return the half-widths of the boxes at a depth. The axes are halved in turn."""
        d = len(self._root)
        half: Floats = self._root / 2.0 ** ((depth + d - 1 - np.arange(d)) // d)
        return half

    def _overlap_if_leaf(self, node: Node) -> float | None:
        """Return a box's overlap, or None if it must be halved."""
        if node[0] == _MOST_HALVINGS * len(self._root):
            return _OVERLAP
        centre, half = np.array(node[1]), self._half(node[0])

        narrow = self._maker.ground.within(centre, (1 + _OVERLAP) * half)
        if (count := self._count(narrow)) <= self._size and self._maker.touches_gap(
            narrow.centre, narrow.half / (1 + _OVERLAP)
        ):
            # The patches around a gap all need its rim, so they had better be few.
            held = self._count(self._maker.ground.within(centre, (1 + _OVERLAP_IN_GAPS) * half))
            return _OVERLAP_IN_GAPS if held < min(3 * self._size // 2, len(self.system)) else None
        return _OVERLAP if count <= self._inner else None

    def _count(self, extent: Extent) -> int:
        return int(self._maker.tree.query_ball_point(extent.centre, extent.radius, return_length=True))

    def _halves_of(self, node: Node) -> list[tuple[Node, float]]:
        """Return those halves of a box in which a target can lie, each with its middle on the axis that is halved."""
        depth, half = node[0] + 1, self._half(node[0] + 1)
        axis = node[0] % len(half)
        centres = np.array(node[1]) + np.outer([-1, 1], half * np.eye(len(half))[axis])
        return [((depth, tuple(each.tolist())), each[axis]) for each in centres if self._maker.ground.meets(each, half)]

    def _reach_along(self, node: Node, axis: int, ahead: int) -> float:
        """Return how far past a box's side the weights of its parts can reach, by looking some halvings ahead."""
        if (overlap := self._overlap(node)) is not None or not ahead:
            return float((overlap or _OVERLAP_IN_GAPS) * self._half(node[0] + (overlap is None))[axis])
        return max((self._reach(each, axis, ahead - 1) for each, _ in self._halves(node)), default=0.0)

    def _cover(self, places: Floats, *, blended: bool = True) -> Iterator[tuple[Node, Integers, Floats]]:
        """Yield each box that reaches some of the places, or that holds them, with their rows and weights."""
        d = len(self._root)
        root: Node = (0, (0.0,) * d)
        waiting = [
            (root, np.arange(len(places)), np.clip(places.T, -self._root[:, None], self._root[:, None], order="C"))
        ]
        while waiting and len(places):
            node, rows, axes = waiting.pop()
            half = self._half(node[0])
            if (overlap := self._overlap(node)) is not None:
                inside = 1 + overlap - np.abs(axes - np.array(node[1])[:, None]) / half[:, None]
                weights = _faded(inside / (2 * overlap))
                if len(reached := np.flatnonzero(weights)):
                    yield node, rows.take(reached), weights.take(reached)
                continue
            axis, ahead = node[0] % d, min((len(rows) // _MANY_TARGETS).bit_length(), _MOST_AHEAD)
            low, high = axes[axis].min(), axes[axis].max()
            for child, middle in self._halves(node):
                reach = (1 + (_OVERLAP_IN_GAPS if blended else 1e-9)) * half[axis] / 2
                if high <= middle - reach or low >= middle + reach:
                    continue
                if blended:
                    reach = (1 + 1e-9) * half[axis] / 2 + self._reach(child, axis, ahead)
                if middle - reach < low and high < middle + reach:
                    waiting.append((child, rows, axes))
                elif len(reached := np.flatnonzero(np.abs(axes[axis] - middle) < reach)):
                    waiting.append((child, rows.take(reached), axes.take(reached, axis=1)))

    def _patch(self, node: Node) -> Patch:
        """Return a box's patch. Its members are chosen once, and its factor is kept for a while."""
        if patch := self._kept.get(node):
            return patch
        patch = self._maker.remade(self._recipes[node]) if node in self._recipes else self._first_patch(node)
        with self._lock:
            self._entries_kept += 0 if node in self._kept else len(patch.members) ** 2
            self._kept[node] = patch
            while self._entries_kept > _MOST_KEPT:
                self._entries_kept -= len(self._kept.pop(next(iter(self._kept))).members) ** 2
        return patch

    def _first_patch(self, node: Node) -> Patch:
        """Choose a box's patch."""
        centre, half = self._core(node)
        overlap = self._overlap(node) or _OVERLAP
        inner, served = (self._maker.ground.within(centre, (1 + each) * half) for each in (_OVERLAP, overlap))
        in_gap = overlap == _OVERLAP_IN_GAPS
        halo = max(self._halo, int(_HALO_SHARE_IN_GAPS * self._size) if in_gap else 0)
        count = min(max(self._count(inner) + halo, self._count(served)), MOST_EXACT_GLS)
        low, high = np.clip([centre - half, centre + half], self._maker.tree.mins, self._maker.tree.maxes)
        deep = in_gap and self._maker.remoteness((low + high) / 2, (high - low) / 2) > self._deep
        core = inner.centre, inner.half / (1 + _OVERLAP)
        patch = self._maker.patch(*core, count, in_gap=in_gap, deep=deep, screened=self._screened)
        if self.will_validate:
            self._leave_out(node, patch)
        self._recipes[node] = patch.recipe
        return patch

    def _leave_out(self, node: Node, patch: Patch) -> None:
        """Leave each sample of a box out of its patch, unless that has been done."""
        if node not in self._left_out:
            own = np.flatnonzero(self._maker.inside(patch.members, *self._core(node)))
            own = own[np.argsort(patch.members[own])]
            self._left_out[node] = patch.members[own], patch.solver.leave_one_out(own)

    def _core(self, node: Node) -> tuple[Floats, Floats]:
        """Return a box's centre and half-widths, which round-off cannot bring a sample of it out of."""
        return np.array(node[1]), self._half(node[0]) * (1 + 1e-6)


def _faded(inside: Floats) -> Floats:
    """Return a box's weights at places that lie so many widths of the blend (d, m) inside its outer edges."""
    t = inside.clip(0, 1)
    weights = np.prod(t * t * t * (10 + t * (6 * t - 15)), axis=0)
    # The faint fringe is a fifth of a gap box's work, and changes nothing. It is cut off as smoothly as it fades.
    faint = _FAINT / 2 ** len(inside)
    above = np.maximum(weights - faint, 0)
    return np.asarray(above * (above / (above + faint)) ** 2)


def _shape(dimensions: int) -> Floats:
    """Return sides in the ratio 2^(1/d), with which a box keeps its shape when its longest side is halved."""
    return 2 ** (-np.arange(dimensions) / dimensions)
