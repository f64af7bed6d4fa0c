"""Leaving out single readings, whole places and folds of samples that have a time or a depth.

In a station's gap the error is that of a single reading left out. Anywhere else it is that of a whole station.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from geokrige.kriging.dense.precision import Precision
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.kriging import Kriging
from geokrige.kriging.series.slabs import SlabSolver
from geokrige.kriging.system import System
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches
from geokrige.validation.map_distances import MOST_SCORED, Gaps, probes_among
from geokrige.variogram.locations import variables_of
from geokrige.variogram.network import Network, first_distinct

_NEIGHBORS, _PLACES_ACROSS, _MOST_ON_MAP = 56, 24, 30_000
# Both a map's validation and the calibration of its change need these.
_by_place: WeakKeyDictionary[Kriging, Floats] = WeakKeyDictionary()


def scored_rows(system: System) -> Integers:
    """Return a random few of the value's samples."""
    rows = np.random.default_rng(0).permutation(len(system))
    return rows[variables_of(system.locations)[rows] <= 0][:MOST_SCORED]


def left_out_locally(kriging: Kriging, network: Network, rows: Integers, folds: Integers) -> Floats:
    """Return the error and its variance (2, r) at some rows of the system, from neighbours in other folds."""
    system, window = kriging.system, kriging.search.neighbors
    count, found = min(window, 100) if isinstance(window, int) else _NEIGHBORS, []

    def barred(own: Integers, near: Integers) -> Booleans:
        return np.asarray(folds[near] == folds[own, None])

    for held in (rows[part] for part in batches(len(rows), 5000)):
        near = network.neighbors(system.locations.coordinates[held], network.axis[held], count, partial(barred, held))
        found.append(_errors(system, held, near))
    return np.hstack(found)


def _errors(system: System, rows: Integers, members: Integers) -> Floats:
    found, served, unused = np.full((2, len(rows)), np.nan), members[:, 0] >= 0, np.empty(0)
    if served.any():
        found[:, served] = Gaps(rows[served], unused, unused, unused, members[served], False).errors(system)
    return found


def folds_in_one_pass(kriging: Kriging, folds: Integers, *, many: bool) -> Floats | None:
    """Return each sample's prediction and variance (2, n) without its fold, if that needs no solver for each fold."""
    samples, solver = kriging.samples, kriging.solver
    if (isinstance(solver, DenseSolver) and samples.intervals is None) or kriging.observations.variables > 1:
        return None
    network, own = Network.of(kriging.system.locations), folds[samples.order]
    # Where a fold is a stretch of the record, what is left of a slab or a neighbourhood is too little.
    runs = np.array_split(own[np.argsort(network.axis, kind="stable")], max(len(own) // 600, 1))
    if not many and (samples.intervals is not None or not isinstance(solver, SlabSolver)):
        return None
    if max(np.bincount(run).max() / len(run) for run in runs) > 0.5:
        return None
    if isinstance(solver, SlabSolver):
        return _as_predictions(kriging, solver.leave_folds_out(own))
    return _as_predictions(kriging, left_out_locally(kriging, network, np.arange(len(own)), own))


def places_left_out(kriging: Kriging) -> Floats:
    """Return each sample's prediction and variance (2, n) without any reading at its place."""
    if kriging not in _by_place:
        _by_place[kriging] = _places_left_out(kriging)
    return _by_place[kriging].copy()


def _places_left_out(kriging: Kriging) -> Floats:
    samples, solver, network = kriging.samples, kriging.solver, Network.of(kriging.system.locations)
    if isinstance(solver, DenseSolver):
        precision = Precision.of(solver)
        found: Floats = np.empty((2, len(kriging.system)))
        for rows in np.split(network.order, network.starts[1:-1]):
            found[:, rows] = precision.left_out(rows[None])[:, 0]
    elif isinstance(solver, SlabSolver):
        found = solver.leave_folds_out(network.place)
    else:
        found = left_out_locally(kriging, network, np.arange(len(samples)), network.place)
    return _as_predictions(kriging, found)


def _as_predictions(kriging: Kriging, found: Floats) -> Floats:
    """Take errors and variances in the system's order to predictions and variances in the samples'."""
    samples = kriging.samples
    errors, variance = found[:, np.argsort(samples.order)]
    return np.array([samples.values - errors, variance - samples.vagueness])


def places_across_gaps(
    kriging: Kriging, probes: Floats | None, by_place: Floats
) -> tuple[Integers, Floats, Floats, Floats]:
    """Predict some readings without their place, nor those nearer to it than a map's cells are to any.

    ``by_place`` is from `places_left_out`. Return their rows among the samples, their means and variances, and each
    one's distance to the nearest place left.
    """
    system, samples = kriging.system, kriging.samples
    gaps = _PlaceGaps.like(system, Network.of(system.locations), probes)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(gaps.of_row[: len(samples)] >= 0))
    rows = rows[np.cumsum(gaps.opened(rows)) <= 2 * MOST_SCORED][:_MOST_ON_MAP]  # only those must be solved for
    own, opened = samples.order[rows], gaps.opened(rows)
    (mean, variance), (errors, total) = by_place[:, own], gaps.errors(system, rows[opened])
    mean[opened], variance[opened] = samples.values[own[opened]] - errors, total - samples.vagueness[own[opened]]
    return own, mean, variance, gaps.gaps.widths[gaps.of_row[rows]]


def at_new_places(kriging: Kriging, network: Network, rows: Integers) -> Floats:
    """Return the error and its variance (2, r) at some rows of the system, each without its place.

    New wells are drilled beside old ones, but a map is mostly far from any. So every other row is as far from the rest
    as the map's cells are.
    """
    found = left_out_locally(kriging, network, rows, network.place)
    if len(network.places) > 2:
        gaps = _PlaceGaps.like(kriging.system, network, None)
        far = gaps.opened(rows) & (np.arange(len(rows)) % 2 == 0)
        found[:, far] = gaps.errors(kriging.system, rows[far])
    return found


@dataclass(frozen=True, eq=False)
class _PlaceGaps:
    """Gaps around places, and for each row of the system which is its place's, or -1."""

    network: Network
    gaps: Gaps
    of_row: Integers

    @classmethod
    def like(cls, system: System, network: Network, probes: Floats | None) -> Self:
        places = system.locations[network.order[network.starts[:-1]]]
        probes = probes_among(places) if probes is None else probes
        gaps, gap = Gaps.like(network.places, probes, min(_PLACES_ACROSS, len(places) - 1)), np.full(len(places), -1)
        gap[gaps.rows] = np.arange(len(gaps.rows))
        return cls(network, gaps, gap[network.place])

    def opened(self, rows: Integers) -> Booleans:
        """Say which rows have more places than their own left out."""
        return np.asarray((self.gaps.widths > self.gaps.spacings)[self.of_row[rows]] & (self.of_row[rows] >= 0))

    def errors(self, system: System, rows: Integers) -> Floats:
        """Return the error and its variance (2, r) at rows that are `opened`."""
        if not len(rows):
            return np.empty((2, 0))
        near = self.network.across(self.gaps.members[self.of_row[rows]], self.network.axis[rows])
        return _errors(system, rows, first_distinct(near, _NEIGHBORS))
