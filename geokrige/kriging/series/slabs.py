"""Kriging from long records at a network of places, and windows for samples that have an axis.

The axis is cut into slabs. Each is solved at once from all its own readings, and from those of every place just before
and after it, however long ago that was. So a map of one time has no seams, and a closed station still counts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.series.by_places import ByPlaces, whole_layers
from geokrige.kriging.series.layers import LayerSolver
from geokrige.kriging.system import System
from geokrige.kriging.window.neighbors import TIE, Window
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import in_parallel
from geokrige.runtime.progress import tracked
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import Network

_INNER, _OUTER = 240, 560  # readings inside a slab, and beyond it
_LEAST_A_SIDE, _KEPT = 2, 4
_TIES, _TIES_AMONG = 2, 12


class SlabSolver:
    """Solves each target with the slab that holds its time or depth."""

    def __init__(self, system: System, network: Network) -> None:
        self.system, self.network = system, network
        levels, counts = np.unique(network.axis, return_counts=True)
        inner = max(_INNER, 2 * len(network.places))
        firsts = np.flatnonzero(np.diff((np.cumsum(counts) - counts) // inner)) + 1
        self._edges = np.r_[-np.inf, (levels[firsts - 1] + levels[firsts]) / 2, np.inf]
        # How many readings away the outer ones lie: the next few, and then ever farther, for a place's own mean.
        count = max(_OUTER // (2 * len(network.places)), _LEAST_A_SIDE)
        close = max(-(-2 * count // 3), _LEAST_A_SIDE)
        far = np.geomspace(close, max(np.diff(network.starts).max() / 4, count), count - close + 1)[1:]
        self._ranks = np.union1d(np.arange(close), far.astype(np.intp))
        self._solver = lru_cache(_KEPT)(self._factor)
        self.by_places = ByPlaces.if_quicker(system, network, len(self.members(len(firsts) // 2)))

    def _factor(self, slab: int) -> tuple[Integers, LayerSolver]:
        members = self.members(slab)
        return members, LayerSolver(self.system.subset(members))

    def members(self, slab: int) -> Integers:
        """Return the samples that serve a slab."""
        network = self.network
        places, starts = np.arange(len(network.places)), network.starts
        low, high = (network.position(places, edge) for edge in self._edges[slab : slab + 2])
        outer = np.hstack([low[:, None] - 1 - self._ranks, high[:, None] + self._ranks])
        own = (outer >= starts[:-1, None]) & (outer < starts[1:, None])
        nearest = outer[own & (low == high)[:, None] & (np.tile(self._ranks, 2) == 0)]
        rows = network.order[np.concatenate([outer[own], *map(np.arange, low, high)])]
        return np.union1d(rows, self._ties(network.order[nearest], np.flatnonzero(low < high)))

    def _ties(self, rows: Integers, active: Integers) -> Integers:
        """Return, for readings of places that are idle in a slab, those of ``active`` places nearby at about that time.

        They tell what has changed in the region since.
        """
        network, count = self.network, min(_TIES_AMONG, len(active))
        distances, near = cKDTree(network.places[active]).query(
            network.places[network.place[rows]], np.arange(count) + 1
        )
        found = network.nearest_readings(active[near], network.axis[rows, None], 1)[..., 0]
        apart = np.hypot(distances, network.stretch * (network.axis[found] - network.axis[rows, None]))
        return np.take_along_axis(found, np.argsort(apart, axis=1, kind="stable")[:, :_TIES], axis=1).ravel()

    def _cover(self, at: Locations) -> Iterator[tuple[int, Integers]]:
        assert at.axis is not None
        slabs = np.searchsorted(self._edges[1:-1], at.axis, side="right")
        return ((int(slab), np.flatnonzero(slabs == slab)) for slab in np.unique(slabs))

    def _solver_at(self, target: Locations) -> tuple[Integers, LayerSolver]:
        return self._solver(next(self._cover(target))[0])

    def solve(self, targets: Locations, offsets: Floats | None = None) -> Floats:
        """Return the solution."""
        if self.by_places and (layers := whole_layers(targets)):
            return self.by_places.solve(targets, layers, offsets, lambda like: self._solver_at(like)[1])
        solution, cover = np.empty((len(targets), 1 + self.system.columns.shape[1])), list(self._cover(targets))

        def solve_slab(item: tuple[int, Integers]) -> None:
            solution[item[1]] = self._solver(item[0])[1].solve(targets[item[1]], offsets)

        list(in_parallel(solve_slab, cover))
        return solution

    def leave_one_out(self, rows: Integers) -> Floats:
        """Leave each sample out of its slab."""
        return self._in_each_slab(rows, lambda solver, held, _: solver.leave_one_out(held))

    def leave_groups_out(self, rows: Integers, groups: Integers) -> Floats:
        """Leave each group out of each slab, which has a trend of its own."""
        return self._in_each_slab(rows, lambda solver, held, all_: solver.leave_groups_out(held, groups[all_]).T).T

    def _in_each_slab(self, rows: Integers, solve: Callable[[LayerSolver, Integers, Integers], Floats]) -> Floats:
        """Return a row for each sample, from its slab's solver, its position there, and that slab's members."""

        def solve_slab(item: tuple[int, Integers]) -> Floats:
            members, solver = self._factor(item[0])
            return solve(solver, np.searchsorted(members, rows[item[1]]), members)

        cover = list(self._cover(self.system.locations[rows]))
        found = np.vstack(list(tracked(in_parallel(solve_slab, cover), "Validating", len(cover))))
        return found[np.argsort(np.concatenate([held for _, held in cover]))]

    def weights(self, target: Locations) -> Floats:
        """Return V^-1 c for the target's slab."""
        (members, solver), weights = self._solver_at(target), np.zeros(len(self.system))
        weights[members] = solver.weights(target)
        return weights

    def serving(self, places: Locations) -> Integers:
        """Return the samples of the places' slabs."""
        return np.unique(np.concatenate([self.members(slab) for slab, _ in self._cover(places)]))


@dataclass(frozen=True)
class SeriesWindow(Window):
    """A window that holds both the nearest places at other times, and other places at the same time.

    Its radius is in space.
    """

    network: Network | None = None
    stretch: float = 1.0

    def members(self, tree: cKDTree, targets: Floats, size: int, without: Integers | None = None) -> Integers:
        """Return each target's samples. The targets are in the kernel's frame."""
        assert self.network is not None
        places = targets[:, :-1]

        def barred(rows: Integers) -> Booleans:
            far = np.linalg.norm(tree.data[rows, :-1] - places[:, None], axis=2) > self.radius * (1 + TIE)
            return np.asarray(far | (rows == np.reshape(-1 if without is None else without, (-1, 1))))

        free = without is None and np.isinf(self.radius)
        return self.network.neighbors(places, targets[:, -1] / self.stretch, size, None if free else barred)
