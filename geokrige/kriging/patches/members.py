"""Which samples serve a patch of the smooth search.

A patch starts with its nearest samples, and ever sparser ones farther out. That is enough where near samples hide
far ones. In a gap, between flight lines or under a large nugget it is not, which shows in the weights of the
outermost samples. Then the samples that would lower the kriging variance most are added: a greedy selection, in
large steps. The choice depends on the places and the kernel, never on the values.

The variance is the right measure: if a patch's exceeds the global one by a share e, their predictions differ by
sqrt(e) standard errors, in the root mean square.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.dense.ground import Ellipsoid, Flat, unit_lattice
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.each_variable import EachVariable
from geokrige.kriging.system import System
from geokrige.regression.likelihood.thinning import thin
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats, Integers, bounding_box
from geokrige.runtime.earth import RADIUS, on_surface
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.variogram.locations import Locations


@dataclass(frozen=True)
class _Effort:
    """How hard a patch tries in one step of its growth, in shares of the kriging variance."""

    missing: float  # what it may seem to lose by the samples that it lacks; the estimate is often ten times too high
    gain: float  # the least for which a sample is added
    candidates: int = 300  # about this many samples of each spacing are tried


_CAREFUL, _FINE, _QUICK = _Effort(2e-4, 1e-6), _Effort(1e-5, 3e-7), _Effort(1.5e-3, 4e-6)
_QUICK_IN_GAPS = _Effort(4e-4, 4e-6)
# Deep in a gap the far rim counts too, and is thin. The first step is taken at least as readily as nearer to the rim.
# A patch that needs the second has a long rim, where the surface is so smooth that it must then go on to the end.
_ALONG_THE_RIM = [_Effort(missing, 3e-7, 1500) for missing in (3e-4, 8e-4, 2e-4, 2e-4, 2e-4)]
# The steps that a patch may take: among the samples, in a gap, and deep in one.
_STEPS = {
    "few": (2 * [_CAREFUL], 2 * [_FINE], 3 * [_FINE]),
    "many": ([_QUICK], [_QUICK_IN_GAPS], _ALONG_THE_RIM),
    "few along an axis": ([_QUICK], [_QUICK_IN_GAPS], [_QUICK_IN_GAPS]),  # nearly every box touches a gap
}
_STEP, _WEIGHED = 400, 500  # the most samples that are added at a time, and the most that they are chosen from
_WEIGHED_AT_ONCE, _LAST = 250, 50  # more are weighed only if half of the last so many would be taken
# About this many samples of each spacing start a patch, and start one in a gap.
_SPARSE, _SPARSE_IN_GAPS = 14, 40
_AROUND = 6  # the neighbours that a sample stands for
_HOLE = 1 / 7  # an empty ball of this share of the one around a box makes a gap
_PROBES = 12
_DRAWS = 24  # of the random vectors from which the diagonal of V^-1 is estimated


class _PatchSolver(DenseSolver):
    """A patch is an approximation already, so even a small one interpolates where that saves work."""

    least_to_interpolate = 100


@dataclass(frozen=True, eq=False)
class Recipe:
    """A patch's first rows, and for each step of its growth the rows that were weighed and which of those it took."""

    first: Integers
    steps: tuple[tuple[Integers, Integers], ...] = ()


@dataclass(frozen=True, eq=False)
class Patch:
    """Some rows of the whole system, and their solver."""

    members: Integers
    solver: DenseSolver
    recipe: Recipe


@dataclass(frozen=True, eq=False)
class _Probed:
    """A patch's kriging at the probes: its weights (n, probes), and the variance of the signal."""

    patch: Patch
    probes: Locations
    weights: Floats
    variance: Floats

    @classmethod
    def of(cls, patch: Patch, probes: Locations) -> Self:
        solver, kernel = patch.solver, patch.solver.system.kernel
        whitened, prior = solver.whiten(kernel.between(probes, solver.system.locations).T), kernel.variance(probes)
        variance = np.maximum(prior - np.einsum("ij,ij->j", whitened, whitened), 1e-9 * prior + 1e-300)
        return cls(patch, probes, solver.weigh_whitened(whitened), variance)


class PatchMaker:
    """Chooses and factors patches. Its places are in the kernel's frame, counted from the samples' middle."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._origin = np.mean(bounding_box(system.locations.coordinates), axis=0)
        self._level = 0.0 if (axis := system.locations.axis) is None else (axis.min() + axis.max()) / 2
        self.places = self.frame(system.locations)
        self.tree = cKDTree(self.places, balanced_tree=False)
        # No target lies above or below the surface of the Earth, so the empty space there is not a gap.
        self._on_earth = system.locations.on_earth
        levels = thin(self.places, self.tree)
        self._levels = [(gap, rows, cKDTree(self.places[rows], balanced_tree=False)) for gap, rows in levels]
        variable = system.locations.variable
        self._each = None if variable is None else EachVariable.of(self.places, variable)

    def frame(self, places: Locations) -> Floats:
        """Return the coordinates in which patches are laid out."""
        centred = places if places.axis is None else replace(places, axis=places.axis - self._level)
        return self.system.kernel.frame(centred.shifted(-self._origin))

    def grounded(self, targets: Locations) -> Floats:
        """Do as `frame`, for the nearest places on the `ground`. A block's points can lie a little above it."""
        return self.frame(replace(targets, coordinates=on_surface(targets.coordinates)) if self._on_earth else targets)

    @cached_property
    def ground(self) -> Flat:
        """Where in the frame a target can lie."""
        if not self._on_earth:
            return Flat()
        unframe = self._unframe[:, :3]
        return Ellipsoid(self.system.locations.coordinates[0] - self.places[0] @ unframe, unframe)

    def span_of_earth(self) -> Floats:
        """Return how far along each axis of the frame the Earth reaches."""
        corners = self.system.locations[:1].copied_to(RADIUS * unit_lattice(3, 2))
        return np.asarray(np.abs(self.frame(corners)).max(axis=0))

    def around(self, centre: Floats, half: Floats, count: int, sparse: int = _SPARSE_IN_GAPS) -> Integers:
        """Return the ``count`` samples nearest to a box, and those within a few of their own spacings of it."""
        if count >= len(self.system):
            return np.arange(len(self.system))
        distance, near = self.tree.query(centre, min(count * 5 // 4, len(self.system)))
        outside = np.maximum(np.abs(self.places.take(near, axis=0) - centre) - half / 2, 0)
        rows = [near[np.argsort(np.einsum("ij,ij->i", outside, outside), kind="stable")[:count]]]
        spacings = (sparse / np.pi) ** (1 / max(len(centre), 2))
        for spacing, level, tree in self._levels:
            if spacing * spacings > distance[count // 2]:
                rows.append(level[tree.query_ball_point(centre, spacing * spacings)])
        members = np.unique(np.concatenate(rows))
        return members if self._each is None else self._each.completed(members, centre)

    def touches_gap(self, centre: Floats, half: Floats) -> bool:
        """Say whether a box's centre, or one of its sides or corners, is far from all samples for the box's size."""
        return bool(self.remoteness(centre, half) > _HOLE ** (1 / len(centre)) * np.linalg.norm(half))

    def remoteness(self, centre: Floats, half: Floats) -> float:
        """Return the greatest distance to a sample from a box's centre, sides and corners."""
        places = centre + half * unit_lattice(len(centre), 3)
        return float(self.tree.query(self.frame(self._located(places)) if self._on_earth else places)[0].max())

    def losses(self, centres: Floats, half: Floats, counts: Sequence[int]) -> Iterator[float]:
        """Yield for each count of nearest samples the share of the variance that boxes around some centres lose.

        It is measured against patches that have grown by a step.
        """

        def variances(centre: Floats, count: int, grown: bool = False) -> Floats:
            patch, probes = self.factored(self.around(centre, half, count, _SPARSE)), self._probes(centre, half)
            if grown:
                tried = self.around(centre, half, 2 * count, _FINE.candidates)
                patch = self._grown(_Probed.of(patch, probes), tried, _FINE)
            return _Probed.of(patch, probes).variance + self.system.kernel.nugget(probes)

        least = np.array(list(in_parallel(partial(variances, count=counts[1], grown=True), centres)))
        for count in counts:
            found = np.array(list(in_parallel(partial(variances, count=count), centres)))
            yield float(np.median(np.mean(found / least - 1, axis=1)))

    def patch(self, centre: Floats, half: Floats, count: int, *, in_gap: bool, deep: bool, screened: bool) -> Patch:
        """Return the patch for a box: its ``count`` nearest samples, and as many others as it takes.

        Only if near samples are known to screen far ones do a patch's weights tell what it lacks. ``deep`` in a gap,
        the surface is so smooth that differences between patches would show as ramps, so there one may grow often.
        """
        members = self.around(centre, half, count, _SPARSE_IN_GAPS if in_gap else _SPARSE)
        # The box's own samples come last, where leaving them out costs least.
        patch = self.factored(members[np.argsort(self.inside(members, centre, half), kind="stable")])
        if len(patch.members) == len(self.system):
            return patch
        many = len(self.system) > sizes.MOST_FOR_CAREFUL_PATCHES
        if many and not in_gap and self._each is not None:  # the far values and their readings are all that it lacks
            return patch
        kind = "many" if many else "few" if self.system.locations.axis is None else "few along an axis"
        probes = self._probes(centre, half)
        for effort in _STEPS[kind][2 if deep else 1 if in_gap else 0]:
            missing = self._missing(probed := _Probed.of(patch, probes), effort, screened or kind != "few")
            if missing is None:
                break
            beside = self.tree.query(self.places[patch.members[missing > effort.gain]], 2 * _AROUND)[1]
            tried = np.append(self.around(centre, half, count + _STEP // 2, effort.candidates), beside)
            if (grown := self._grown(probed, tried, effort)) is patch:
                break
            patch = grown
        return patch

    def inside(self, rows: Integers, centre: Floats, half: Floats) -> Booleans:
        """Mark the samples that lie in a box."""
        return np.asarray((np.abs(self.places.take(rows, axis=0) - centre) <= half).all(axis=1))

    def factored(self, members: Integers) -> Patch:
        """Return the patch of some samples."""
        return Patch(members, _PatchSolver(self.system.subset(members)), Recipe(members))

    def remade(self, recipe: Recipe) -> Patch:
        """Return a patch again, bit for bit. Factored in one piece, it would have other round-off."""
        patch = self.factored(recipe.first)
        for weighed, taken in recipe.steps:
            patch = self._extended(
                patch, weighed, np.vstack([each for _, each in self._whitened(patch, weighed)]), taken
            )
        return patch

    def _grown(self, probed: _Probed, tried: Integers, effort: _Effort) -> Patch:
        """Return the patch with the most useful of some other samples, or as it is if they bring too little."""
        patch, tried = probed.patch, np.unique(tried)
        tried = tried[~np.isin(tried, patch.members)]
        others = self.system.subset(tried)
        shared = _shared(probed, others)
        # A sample's gain is that over its own variance given the members, which is costly: so only for the likeliest.
        rows = np.argsort(-shared / others.diagonal, kind="stable")[:_WEIGHED]
        parts, gains = [], np.empty(0)
        for part, whitened in self._whitened(patch, tried[rows]):
            parts.append(whitened)
            prior, explained = others.diagonal[rows[part]], np.einsum("ij,ij->i", whitened, whitened)
            gains = np.append(gains, shared[rows[part]] / np.maximum(prior - explained, 1e-10 * prior))
            if np.mean(gains[-_LAST:] > effort.gain) < 0.5:  # and the rest are less likely still
                break
        taken = np.argsort(-gains, kind="stable")[: min(np.sum(gains > effort.gain), _STEP)]
        if gains[taken].sum() <= effort.missing:
            return patch
        return self._extended(patch, tried[rows[: len(gains)]], np.vstack(parts), taken)

    def _whitened(self, patch: Patch, rows: Integers) -> Iterator[tuple[slice, Floats]]:
        """Yield part by part the whitened covariances (rows, n) of other samples to a patch's.

        `_shared` had these among many more, but with round-off that `remade` could not repeat from the rows alone.
        """
        kernel, solver = self.system.kernel, patch.solver
        for part in batches(len(rows), _WEIGHED_AT_ONCE):
            whitened = np.ascontiguousarray(kernel.between(self.system.locations[rows[part]], solver.system.locations))
            solver.triangles.solve_rows(solver.lower, whitened)
            yield part, whitened

    def _extended(self, patch: Patch, weighed: Integers, whitened: Floats, taken: Integers) -> Patch:
        """Return a patch with some of the samples that were weighed. Its factor goes on from the one that it has."""
        members, recipe = np.append(patch.members, weighed[taken]), patch.recipe
        solver = _PatchSolver(self.system.subset(members), (patch.solver.lower, whitened[taken]))
        return Patch(members, solver, Recipe(recipe.first, (*recipe.steps, (weighed, taken))))

    def _missing(self, probed: _Probed, effort: _Effort, telling: bool) -> Floats | None:
        """Guess cheaply what share of the variance at the probes is lost with each member's absent neighbours.

        Return None if that is little, and the weights are ``telling``.
        """
        patch, solver = probed.patch, probed.patch.solver
        # Without member i the variance would rise by its squared weight over (V^-1)_ii. A neighbour is worth as much.
        # As (V^-1)_ii is at least 1 / T_ii^2, most patches are settled without it.
        pivots = solver.lower.diagonal() ** 2
        missing: Floats = np.mean(probed.weights**2 / probed.variance, axis=1) * pivots
        weighty = missing > effort.gain
        near = self.tree.query(self.places[patch.members[weighty]], _AROUND + 1)[1]
        missing[weighty] *= np.sum(~np.isin(near, patch.members), axis=1) / _AROUND
        if not telling or missing.sum() > effort.missing:
            # For normal z, T'^-1 z has the covariance V^-1. Its few draws err by a third, which evens out in the sum.
            draws = solver.weigh_whitened(_normals(len(pivots).bit_length())[: len(pivots)])
            missing /= np.maximum(np.einsum("ij,ij->i", draws, draws) / (_DRAWS - 2) * pivots, 1)
        return None if telling and missing.sum() <= effort.missing else missing

    def _probes(self, centre: Floats, half: Floats) -> Locations:
        """Return some locations spread over a box, at which its patch is judged."""
        steps = np.sqrt([2, 3, 5, 7, 11][: len(centre)])
        framed = centre + half * (np.arange(1, _PROBES + 1)[:, None] * steps % 1 * 2 - 1)
        nearest = np.clip(centre, self.tree.mins, self.tree.maxes)
        if (np.abs(nearest - centre) < half).all():  # of a box on the samples' border, the part inside matters most
            framed = np.clip(framed, self.tree.mins, self.tree.maxes)
        return self._located(framed)

    def _located(self, framed: Floats) -> Locations:
        """Return the locations of some places in the frame; on the sphere, the nearest ones on its surface."""
        first, d = self.system.locations[:1], self.system.locations.dimensions
        moves = (framed - self.places[0]) @ self._unframe
        axis = None if first.axis is None else first.axis + moves[:, d]
        variable = None if first.variable is None else np.zeros(len(framed), np.intp)
        coordinates = first.coordinates + moves[:, :d]
        if self._on_earth:  # its very centre has no nearest place, so any will do
            coordinates = on_surface(np.where(coordinates.any(axis=1, keepdims=True), coordinates, 1.0))
        return replace(first.copied_to(coordinates), axis=axis, variable=variable)

    @cached_property
    def _unframe(self) -> Floats:
        """The matrix that takes a move in the frame to one in the coordinates and the axis."""
        first, d = self.system.locations[:1], self.system.locations.dimensions
        moved = [first.shifted(step) for step in np.eye(d)]
        if first.axis is not None:
            moved.append(replace(first, axis=first.axis + 1))
        return np.linalg.pinv(np.vstack([self.frame(each) for each in moved]) - self.places[0])


@cache
def _normals(bits: int) -> Floats:
    """Return 2^bits rows of `_DRAWS` normals, which begin the same whatever their number."""
    return np.random.default_rng(0).standard_normal((2**bits, _DRAWS))


def _shared(probed: _Probed, others: System) -> Floats:
    """Return other samples' mean squared covariance with the probes, given the members, over the probes' variance."""
    crossed = others.kernel.between(others.locations, probed.patch.solver.system.locations)
    shared = others.kernel.between(probed.probes, others.locations) - probed.weights.T @ crossed.T
    return np.asarray(np.mean(shared**2 / probed.variance[:, None], axis=0))
