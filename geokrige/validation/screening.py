"""Finding the readings and the stations that their neighbours contradict grossly.

Errors are judged against those of the other samples, never against the variogram's sill, which the faults inflate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri

from geokrige.kriging import Kriging
from geokrige.regression.fit import refitted
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.validation.schemes import places_left_out
from geokrige.variogram.network import Network

#: Any more than this share of the samples are a part of the field.
MOST_SCREENED = 0.2
#: It takes this many samples that differ from their neighbours to show what is usual.
FEWEST_TO_JUDGE = 10
_NEIGHBORS, _NEAREST = 16, 6
_PROBES = 20_000
# Real errors have longer tails than normal ones, so gross is this many deviations beyond Bonferroni's bound.
_MARGIN = 2.0
# Two samples side by side can differ by many standard errors and still by little, so this many usual errors too.
_LEAST_ERROR = 3.0
_MOST_PASSES = 12


@dataclass(frozen=True, eq=False)
class Contradicted:
    """What a screening found.

    Attributes
    ----------
    rows, whole : arrays (n,)
        The samples that are contradicted, and of those the ones whose whole station is.
    judged : bool
        Whether enough samples differ to show what is usual.
    ran_away : bool
        Whether each that went laid more bare, until they were too many. Then only the first to go are marked.
    """

    rows: Booleans
    whole: Booleans
    judged: bool = True
    ran_away: bool = False


def contradicted(kriging: Kriging, values: Floats | None, most: int, *, stations: bool) -> Contradicted:
    """Take out the worst in each neighbourhood and krige again, until none is gross. At ``most`` so many may go.

    The variogram stays. ``values`` are the measured ones, if those are kriged as they are.
    """
    regression, n = kriging.regression, len(kriging.samples)
    passes, whole = np.zeros(n, np.intp), np.zeros(n, bool)
    for number in range(1, _MOST_PASSES + 1):
        left = np.flatnonzero(passes == 0)
        judge = _Judge(kriging.samples, None if values is None else values[left])
        if len(judge.usual) < FEWEST_TO_JUDGE:
            return Contradicted(passes > 0, whole, judged=number > 1)
        found, of_stations = _worst(kriging, judge, stations)
        if not len(found):
            break
        if np.count_nonzero(passes) + len(found) > most:
            return Contradicted(passes == 1, whole & (passes == 1), ran_away=True)
        passes[left[found]], whole[left[found]] = number, of_stations
        fewer = refitted(regression, to=regression.observations.with_samples(passes == 0))
        kriging = Kriging(fewer, **kriging.search.changed())
    return Contradicted(passes > 0, whole)


def _worst(kriging: Kriging, judge: "_Judge", stations: bool) -> tuple[Integers, bool]:
    """Return the rows to take out next, and whether they are whole stations."""
    if stations and (network := judge.network) is not None and len(network.places) >= FEWEST_TO_JUDGE:
        # A station's own readings predict each other, so they would hide a wrong datum or a spell of faults.
        errors, deviations = judge.errors(*places_left_out(kriging))
        place, counts = network.place, np.diff(network.starts)
        off = np.bincount(place[judge.gross(errors, deviations, apart=True)], minlength=len(counts))
        if (wrong := (off > counts / 2) & (counts > 1)).any():
            return np.flatnonzero(wrong[place]), True
        # A summit is colder on every date, and that is no fault of its coldest.
        offsets = np.array([np.median(each) for each in np.split(errors[network.order], network.starts[1:-1])])
        changes = np.where(errors == 0, 0, errors - offsets[place])
        spells = judge.gross(np.where(np.abs(changes) < np.abs(errors), changes, errors), deviations, apart=True)
        if len(spells):
            return spells, False
    return judge.gross(*judge.errors(*kriging.leave_one_out())), False


@dataclass(frozen=True, eq=False)
class _Judge:
    """Knows each sample's neighbours, and from which samples to learn what is usual."""

    samples: Observations
    values: Floats | None

    @cached_property
    def network(self) -> Network | None:
        return None if self.samples.locations.axis is None else Network.of(self.samples.locations)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.samples.locations.coordinates, balanced_tree=False)

    def neighbors(self, rows: Integers, count: int, *, apart: bool = False) -> Integers:
        """Return other samples near each row, if ``apart`` of other stations. Any that lack repeat the first."""
        at, count = self.samples.locations[rows], min(count, len(self.samples) - 1)
        if (network := self.network) is None:
            return np.asarray(self._tree.query(at.coordinates, np.arange(2, count + 2))[1])
        assert at.axis is not None
        group = network.place if apart else np.arange(len(self.samples))
        near = network.neighbors(at.coordinates, at.axis, count, lambda near: group[near] == group[rows, None])
        return np.where(near < 0, near[:, :1], near)

    @cached_property
    def usual(self) -> Integers:
        """Some samples that vary. Beside non-detects and ties, as on a dry day, any error would be gross."""
        samples = self.samples
        rows = np.arange(0, len(samples), len(samples) // _PROBES + 1)
        tied = samples.values[self.neighbors(rows, _NEAREST)] == samples.values[rows, None]
        return np.asarray(rows[(tied.mean(axis=1) < 0.5) & ~samples.censored[rows]])

    def errors(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return the errors and their deviations. A non-detect is off only by how far its limit is."""
        samples, measured = self.samples, self.samples.values.copy()
        if samples.intervals is not None:
            measured[samples.censored] = np.clip(mean[samples.censored], *samples.intervals[samples.censored].T)
        known = np.isfinite(mean) & (variance > 0)
        return np.where(known, measured - mean, 0), np.sqrt(np.where(known, variance, 1))

    def gross(self, errors: Floats, deviations: Floats, *, apart: bool = False) -> Integers:
        """Return the rows whose error is gross, both for the whole area and for their part, and the worst there."""
        scores, suspect = np.abs(errors) / deviations, -ndtri(0.025 / len(errors))
        bar = (suspect + _MARGIN) * (1 + 3 / len(self.usual))  # a few samples tell the spread only roughly
        usual_score, usual_error = _spread(scores[self.usual]), _spread(errors[self.usual])
        rows = np.flatnonzero((scores > bar * usual_score) & (np.abs(errors) > _LEAST_ERROR * usual_error))
        if not usual_score or not len(rows := rows[~self._peaks(rows, errors, suspect)]):
            return rows[:0]
        around = scores[self.neighbors(rows, _NEIGHBORS, apart=apart)]
        # A fault makes its nearest neighbours look wrong too, but less so, and not most of them.
        local = np.median(around, axis=1) / ndtri(0.75)
        return np.asarray(rows[(scores[rows] > suspect * local) & (scores[rows] >= around.max(axis=1))])

    def _peaks(self, rows: Integers, errors: Floats, bar: float) -> Booleans:
        """Mark the high readings of a skewed field, such as a plume's peak, that are ordinary in logarithms."""
        if (values := self.values) is None or values.min() < 0 or not len(rows):
            return np.zeros(len(rows), bool)
        low, middle, high = np.quantile(values[self.usual], [0.1, 0.5, 0.9])
        if high - middle <= 2 * (middle - low):
            return np.zeros(len(rows), bool)
        logarithms = np.log(values + np.quantile(values[values > 0], 0.1))

        def rise(own: Integers) -> Floats:  # over the second highest neighbour, as a slope leads up to a peak
            return np.asarray(logarithms[own] - np.sort(logarithms[self.neighbors(own, _NEAREST)], axis=1)[:, -2])

        near = logarithms[self.neighbors(self.usual, _NEAREST)]
        return (errors[rows] > 0) & (rise(rows) < bar * _spread(logarithms[self.usual] - np.median(near, axis=1)))


def _spread(errors: Floats) -> float:
    """Return a standard deviation that the largest fifth of the errors do not sway."""
    return float(np.quantile(np.abs(errors), 1 - MOST_SCREENED) / ndtri(1 - MOST_SCREENED / 2))
