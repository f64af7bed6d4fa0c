"""Kriging many samples without seams: local dense solutions, blended with smooth weights.

`partition` has the boxes and their weights. Each box is solved with a patch of samples, which `patches` chooses.
"""

import threading
from collections import OrderedDict

import numpy as np

from geokrige.kriging.patches.members import Patch, PatchMaker, Recipe
from geokrige.kriging.patches.partition import OVERLAP, OVERLAP_IN_GAPS, Node, Partition, Share
from geokrige.kriging.system import System
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers, bounding_box, put_rows
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.runtime.progress import report
from geokrige.variogram.locations import Locations, diagonal

#: About how many samples a patch has.
PATCH_SIZE = 400
# Shares of `PATCH_SIZE`: the choices for the samples beyond the ball around all that a box serves.
_HALO_SHARES, _HALO_SHARE_IN_GAPS = (0.1, 0.25, 0.4, 0.7), 0.4
_LOSS = 0.006**2  # of the variance, that a typical patch may lose: the square of its error in standard errors
_WIDEST_BLOCK = 0.3  # in diagonals of a box; a wider block reaches past the samples of its patch
_MOST_KEPT = 8_000_000  # entries of the factors that are kept for the next tile, or for the map after validation
_AHEAD = 24  # a patch deep in a gap takes about as long as this many others


def needs_patches(system: System) -> bool:
    """Say whether the samples are too many to solve in one piece.

    Under a compact kernel patches must grow so large, and still miss so much, that one piece serves for longer.
    """
    return len(system) > (sizes.MOST_EXACT_GLS if system.kernel.compact else sizes.MOST_IN_ONE_PATCH)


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
        self._boxes = Partition(self._maker, self._size)
        self._halo, self._screened = self._thinnest_halo()
        self._lock = threading.Lock()
        self._kept: OrderedDict[Node, Patch] = OrderedDict()
        self._entries_kept = 0
        self._recipes: dict[Node, Recipe] = {}
        self._left_out: dict[Node, tuple[Integers, Floats]] = {}

    def solve(self, targets: Locations, offsets: Floats | None = None) -> Floats:
        """Return the weighted mean of the patches' solutions."""
        places = self._maker.grounded(targets)
        solution, rest = np.zeros((len(targets), 1 + self.system.columns.shape[1])), np.arange(len(targets))
        if offsets is not None and len(wide := self._too_wide(targets, offsets)):
            shares = np.full(len(offsets), 1 / len(offsets))
            blocks = (targets[[row]].copied_to(targets.coordinates[row] + offsets) for row in wide)
            solution[wide] = list(in_parallel(lambda block: self.solve_mean(block, shares), blocks))
            rest = np.delete(rest, wide)

        def solve_patch(item: Share) -> tuple[Integers, Floats]:
            node, rows, weights = item[0], rest.take(item[1]), item[2]
            found = self._patch(node).solver.solve(targets[rows], offsets)
            if self._boxes.serves_only(node, *extent):
                self._evict_first(node)
            return rows, found * weights[:, None]

        if not len(rest):
            return solution
        extent = bounding_box(places)
        for rows, part in in_parallel(solve_patch, self._boxes.blend(places.take(rest, axis=0)), ahead=_AHEAD):
            put_rows(solution, rows, solution.take(rows, axis=0) + part)
        return solution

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
        cover = self._boxes.holding(self._maker.places[rows])
        waiting = [node for node, _ in cover if node not in self._left_out]
        left_out = in_parallel(lambda node: self._leave_out(node, self._patch(node)), waiting, ahead=_AHEAD)
        for done, _ in enumerate(left_out, 1):
            report("Validating", done, len(waiting))
        for node, held in cover:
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
        return self._maker.around(centre, half, min(200 + 2 * inside, sizes.MOST_EXACT_GLS))

    def _mean_weights(self, points: Locations, shares: Floats) -> tuple[Integers, Floats]:
        """Return the samples that serve any of some points, and their weights in a weighted mean over those."""
        served, weights = [], []
        for node, rows, blend in self._boxes.blend(self._maker.grounded(points)):
            patch = self._patch(node)
            covariances = self.system.kernel.between(patch.solver.system.locations, points[rows])
            served.append(patch.members)
            weights.append(patch.solver.weigh(covariances @ (shares[rows] * blend)))
        members, where = np.unique(np.concatenate(served), return_inverse=True)
        return members, np.bincount(where, np.concatenate(weights)).astype(float)

    def _too_wide(self, targets: Locations, offsets: Floats) -> Integers:
        """Return the targets whose blocks are too wide for a patch there, with those of one patch together."""
        if not len(targets):
            return np.empty(0, np.intp)
        width = diagonal(self._maker.frame(targets.copied_to(targets.coordinates[0] + offsets)))
        cover, half = self._boxes.blend(self._maker.grounded(targets)), self._boxes.half
        found = [rows for node, rows, _ in cover if width > 2 * _WIDEST_BLOCK * np.linalg.norm(half(node[0]))]
        rows = np.concatenate([np.empty(0, np.intp), *found])
        return rows[np.sort(np.unique(rows, return_index=True)[1])]

    def _thinnest_halo(self) -> tuple[int, bool]:
        """Return the thinnest halo that serves typical boxes, and whether near samples screen far ones there."""
        boxes, halos, losses = self._boxes, [int(share * self._size) for share in _HALO_SHARES], []
        counts = [int(0.9 ** len(boxes.typical_half) * boxes.inner) + halo for halo in halos]
        for loss in self._maker.losses(boxes.some_centres[:5], boxes.typical_half, counts):
            losses.append(loss)
            if loss < _LOSS:
                break
        # Where far samples matter however thick the halo, a thicker one than helps is wasted.
        enough = max(_LOSS, 1.5 * losses[-1])
        return next(halo for halo, loss in zip(halos, losses, strict=False) if loss <= enough), losses[-1] < _LOSS

    def _patch(self, node: Node) -> Patch:
        """Return a box's patch. Its members are chosen once, and its factor is kept for a while."""
        if patch := self._kept.get(node):
            return patch
        patch = self._maker.remade(self._recipes[node]) if node in self._recipes else self._first_patch(node)
        with self._lock:
            self._entries_kept += 0 if node in self._kept else len(patch.members) ** 2
            self._kept[node] = patch
            while self._entries_kept > _MOST_KEPT:
                self._entries_kept -= len(self._kept.popitem(last=False)[1].members) ** 2
        return patch

    def _evict_first(self, node: Node) -> None:
        """Mark a patch that no other tile needs, so that those on the border stay for the next one."""
        with self._lock:
            if node in self._kept:
                self._kept.move_to_end(node, last=False)

    def _first_patch(self, node: Node) -> Patch:
        """Choose a box's patch."""
        centre, half = self._boxes.core(node)
        overlap = self._boxes.overlap(node) or OVERLAP
        inner, served = (self._maker.ground.within(centre, (1 + each) * half) for each in (OVERLAP, overlap))
        in_gap = overlap == OVERLAP_IN_GAPS
        halo = max(self._halo, int(_HALO_SHARE_IN_GAPS * self._size) if in_gap else 0)
        count = min(max(self._boxes.count(inner) + halo, self._boxes.count(served)), sizes.MOST_EXACT_GLS)
        core, deep = (inner.centre, inner.half / (1 + OVERLAP)), self._boxes.is_deep(node)
        patch = self._maker.patch(*core, count, in_gap=in_gap, deep=deep, screened=self._screened)
        if self.will_validate:
            self._leave_out(node, patch)
        self._recipes[node] = patch.recipe
        return patch

    def _leave_out(self, node: Node, patch: Patch) -> None:
        """Leave each sample of a box out of its patch, unless that has been done."""
        if node not in self._left_out:
            own = np.flatnonzero(self._maker.inside(patch.members, *self._boxes.core(node)))
            own = own[np.argsort(patch.members[own])]
            self._left_out[node] = patch.members[own], patch.solver.leave_one_out(own)
