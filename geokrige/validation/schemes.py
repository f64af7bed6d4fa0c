"""The schemes that stand for a map. Each chooses what is left out together, and the kriging does the rest.

A place is left out with all its readings, which in space alone is plain leave-one-out. On lines and in clusters, it
also takes its neighbours along, until it is as far from the rest as the map's cells are. In a channel that was
surveyed by sections, it takes its whole section.
"""

from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.kriging import Kriging
from geokrige.kriging.left_out import NEIGHBORS_IN_SERIES, LeftOut, packed, series_neighbors
from geokrige.kriging.secondaries_left_out import LEAST_WIDENING, with_secondaries
from geokrige.regression.learned.learning import forgotten
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.validation.map_distances import CLOSE_PAIRS_RULE, Gaps, probes_among
from geokrige.validation.sections import section_gaps
from geokrige.variogram.network import distinct, first_distinct

_PLACES_ACROSS, _MOST_ON_MAP = 24, 30_000
# A map's validation, the calibration of its change, and each fifth's calibration all ask for the same.
_by_place: WeakKeyDictionary[Kriging, Floats] = WeakKeyDictionary()
_for_calibration: WeakKeyDictionary[Kriging, list["Predicted"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Predicted:
    """Some of the value's samples, each predicted as a measurement without itself.

    Attributes
    ----------
    widths : array (r,)
        The distance to the nearest place that was left.
    overlaps : array (r,) or None
        How many of the ``rows`` were left out with each, if their errors are alike only for that reason.
    """

    rows: Integers
    mean: Floats
    variance: Floats
    widths: Floats
    overlaps: Floats | None = None

    def __getitem__(self, kept: Booleans) -> Self:
        return replace(self, **{name: each[kept] for name, each in vars(self).items() if each is not None})


def places_left_out(kriging: Kriging) -> Floats:
    """Return each sample's prediction and variance (2, n) without any reading at its place."""
    if kriging not in _by_place:
        groups = distinct(kriging.system.locations.coordinates)[1]
        _by_place[kriging] = np.array(
            kriging.leave_groups_out(groups) if kriging.in_series else kriging.leave_one_out()
        )
    return _by_place[kriging].copy()


def on_map(kriging: Kriging, probes: Floats | None, by_place: Floats | None = None) -> Predicted:
    """Predict samples at the distances that some probes have from them, by default probes in their hull.

    The model's own search predicts those that need no gap, unless that gives ``by_place`` already.
    """
    if kriging.in_series:
        gaps = _PlaceGaps.like(kriging, probes)
        rows = np.random.default_rng(0).permutation(np.flatnonzero(gaps.of_row >= 0))
        # Only the opened ones must be solved for.
        rows = rows[np.cumsum(gaps.opened(rows)) <= 2 * sizes.MOST_SCORED][:_MOST_ON_MAP]
        own, opened = kriging.samples.order[rows], gaps.opened(rows)
        moments = places_left_out(kriging)[:, own]
        moments[:, opened] = kriging.as_measured(own[opened], gaps.errors(rows[opened]))
        return Predicted(own, moments[0], moments[1], gaps.gaps.widths[gaps.of_row[rows]])
    found, widening = _across_gaps(kriging, probes)
    if (alone := widening <= 1).any() and kriging.observations.variables == 1:  # else it would see a secondary there
        rows = found.rows[alone]
        found.mean[alone], found.variance[alone] = (
            kriging.leave_one_out(rows) if by_place is None else by_place[:, rows]
        )
    return found


def for_calibration(kriging: Kriging, trusted: Booleans, kept: Booleans) -> list[Predicted]:
    """Return predictions of ``kept`` samples from ``trusted`` ones: at new places, and with an axis in a record's gaps.

    In clusters, wide gaps say nothing of the errors beside a well. Where those are larger for their variances, they
    are added.
    """
    if kriging.in_series:
        if kriging not in _for_calibration:
            _for_calibration[kriging] = _in_series(
                kriging if trusted.all() else kriging.using(trusted), np.flatnonzero(trusted)
            )
        return [each[kept[each.rows]] for each in _for_calibration[kriging]]
    samples, kept = kriging.samples, trusted & kept
    wide, widening = _across_gaps(kriging, None, kept, widen=True)
    if 2 * np.sum(widening > CLOSE_PAIRS_RULE) <= len(widening):
        return [wide]
    near = _across_gaps(kriging, samples.locations.coordinates[wide.rows], kept, by_section=False)[0]
    with np.errstate(invalid="ignore", divide="ignore"):
        mean_errors = [np.nanmean(np.abs(samples.values[p.rows] - p.mean) / np.sqrt(p.variance)) for p in (near, wide)]
    if not mean_errors[0] > mean_errors[1]:
        return [wide]
    near = replace(near, overlaps=np.ones(len(near.rows)))
    return [replace(wide, **{name: np.append(each, getattr(near, name)) for name, each in vars(wide).items()})]


def _across_gaps(
    kriging: Kriging,
    probes: Floats | None,
    kept: Booleans | None = None,
    *,
    widen: bool = False,
    by_section: bool = True,
) -> tuple[Predicted, Floats]:
    """Predict ``kept`` samples in space alone. Also return how many times as far from the rest its gap puts each."""
    system, order = kriging.system, kriging.samples.order
    if kept is not None and not kept.all():
        staying = np.append(kept[order], np.ones(len(system) - len(order), bool))
        staying = staying if system.hold_out_group is None else staying[system.hold_out_group]
        system, order = system.subset(np.flatnonzero(staying)), order[kept[order]]
    if len(order) < 2:
        return Predicted(order[:0], *np.empty((4, 0))), np.empty(0)
    own, window = system.locations[: len(order)], kriging.search.neighbors
    probes = probes_among(own) if probes is None else probes
    # Only a narrow window predicts much otherwise than all samples do.
    narrow = window if isinstance(window, int) and window < min(len(order) // 2, 100) else None
    gaps = (by_section and section_gaps(own, narrow)) or Gaps.like(own.coordinates, probes, narrow, widen=widen)
    rows = order[gaps.rows]
    mean, variance = kriging.as_measured(rows, with_secondaries(gaps, system, probes).errors(system))
    opened = gaps.widths > gaps.spacings
    mean[opened] += forgotten(kriging.samples, rows[opened], gaps.widths[opened])
    return Predicted(rows, mean, variance, gaps.widths, gaps.overlaps), gaps.widths / (gaps.spacings + 1e-300)


def _in_series(kriging: Kriging, numbers: Integers) -> list[Predicted]:
    """Predict a random few readings, which have these ``numbers``, without their place and then without themselves.

    New wells are drilled beside old ones, but a map is mostly far from any. So every other one is as far from the rest
    as the map's cells are.
    """
    system = kriging.system
    rows = np.random.default_rng(0).permutation(len(kriging.samples))[: sizes.MOST_SCORED]
    together = np.arange(len(system)) if system.hold_out_group is None else system.hold_out_group
    own, places = kriging.samples.order[rows], distinct(system.locations.coordinates)[1]
    by_place, alone = (np.array(kriging.as_measured(own, kriging.from_neighbors(rows, g))) for g in (places, together))
    if kriging.samples.learned:  # its coefficients must lose all readings of the place, which neighbours cannot tell
        by_place = np.array(kriging.leave_groups_out(places, own))
    if len(system.networks[0][1].places) > 2:
        gaps = _PlaceGaps.like(kriging, None)
        far = gaps.opened(rows) & (np.arange(len(rows)) % 2 == 0)
        by_place[:, far] = kriging.as_measured(own[far], gaps.errors(rows[far]))
    return [Predicted(numbers[own], each[0], each[1], np.zeros(len(own))) for each in (by_place, alone)]


@dataclass(frozen=True, eq=False)
class _PlaceGaps:
    """Gaps around the value's places, and for each of its rows in the system which is its place's, or -1."""

    kriging: Kriging
    probes: Floats
    gaps: Gaps
    of_row: Integers

    @classmethod
    def like(cls, kriging: Kriging, probes: Floats | None) -> Self:
        system = kriging.system
        network = system.networks[0][1]
        places = system.locations[network.order[network.starts[:-1]]]
        probes = probes_among(places) if probes is None else probes
        window, gap = min(_PLACES_ACROSS, len(places) - 1), np.full(len(places), -1)
        gaps = section_gaps(places, window) or Gaps.like(network.places, probes, window)
        gap[gaps.rows] = np.arange(len(gaps.rows))
        return cls(kriging, probes, gaps, gap[network.place])

    def opened(self, rows: Integers) -> Booleans:
        """Say which rows have more places than their own left out."""
        return np.asarray((self.gaps.widths > self.gaps.spacings)[self.of_row[rows]] & (self.of_row[rows] >= 0))

    def errors(self, rows: Integers) -> Floats:
        """Return the error and its variance (2, r) at rows that are `opened`.

        A secondary goes with the value's places, and elsewhere as far out as the cells typically are from it.
        """
        if not len(rows):
            return np.empty((2, 0))
        system, samples = self.kriging.system, self.kriging.samples
        (_, network), *others = system.networks
        places, gap = system.locations.coordinates, self.of_row[rows]
        reach = np.zeros(len(places))
        for own, other in others:
            apart = np.median(cKDTree(other.places).query(self.probes)[0]) / LEAST_WIDENING
            reach[own] = np.where(network.tree.query(other.places)[0] > 0, apart, np.nan)[other.place]

        def barred(near: Integers) -> Booleans:
            limit = np.where(np.isnan(reach[near]), 0.999 * self.gaps.widths[gap, None], reach[near])
            return np.asarray(np.linalg.norm(places[near] - places[rows, None], axis=2) < limit)

        values = first_distinct(network.across(self.gaps.members[gap], network.axis[rows]), NEIGHBORS_IN_SERIES)
        members = np.hstack([values, series_neighbors(system, rows, NEIGHBORS_IN_SERIES, barred, 1)])
        errors = LeftOut(rows, packed(members)).errors(system)
        errors[0] -= forgotten(samples, samples.order[rows], self.gaps.widths[gap])
        return errors
