"""Finding the levels and the stations that do not belong with the others.

No variogram is used: the few that stray would inflate it until they looked ordinary.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri

from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.network import Network

_FEWEST = 8
_LONGEST_STEP = 3660.0  # days: a census
# Perched wells come in groups, and a group must be a minority of each member's neighbours.
_NEIGHBORS = 20
# A station is gross at this many robust standard deviations of the differences between neighbours.
_GROSS = 7.0
# A station has no neighbours to contradict if the nearest is this many times as far as neighbours usually are.
_REMOTE = 4.0
# The share of a station's readings that must be off. One misread date does not clear it.
_NEARLY_ALL = 0.9
# Any more stations than this share are a part of the field.
_MOST_STRAYS = 0.2


def stray_levels(levels: Floats, factor: float, least_gap: float, doubted: Booleans) -> Booleans:
    """Mark the few times or depths, one in fifty at most, that a gap parts from the rest.

    The gap is wider than ``factor`` times the span of the rest, and than ``least_gap``. Any number of the
    ``doubted``, which may be placeholders, stray beyond such a gap.
    """
    found, others = np.zeros(len(levels), bool), levels[~doubted]
    found[~doubted] = _beyond_a_gap(others, factor, least_gap)
    if len(others := others[~found[~doubted]]):
        gaps = np.maximum(others.min() - levels, levels - others.max())
        # A series may well start on such a date, one step before the next.
        found |= doubted & (gaps > max(factor * np.ptp(others), least_gap, _LONGEST_STEP))
    return found


def _beyond_a_gap(levels: Floats, factor: float, least_gap: float) -> Booleans:
    found, few = np.zeros(len(levels), bool), 1 + len(levels) // 50
    if len(levels) < _FEWEST:
        return found
    for signed in (levels, -levels):
        ordered = np.sort(signed)[few:]
        last, gaps = ordered[-few - 1 : -1], np.diff(ordered[-few - 1 :])
        # Each level stands for a step, so that two or three of them span more than their difference.
        span = (last - ordered[0]) * (1 + 2 / max(len(np.unique(ordered[:-few])) - 1, 1))
        bar = np.maximum(factor * span, least_gap)
        if (wide := (gaps > bar) & (bar > 0)).any():
            found |= signed > last[wide][0]
    return found


@dataclass(frozen=True, eq=False)
class StrayStations:
    """Stations that contradict their neighbours throughout their records, the worst first.

    Attributes
    ----------
    places : array (s,)
        Their rows in the network's places.
    offsets : array (s,)
        How far each stands above its neighbours, in the value's units.
    """

    places: Integers
    offsets: Floats


def stray_stations(network: Network, values: Floats, covariates: Floats) -> StrayStations:
    """Find the stations that stand grossly above or below their neighbours, beyond what ``covariates`` explain."""
    design = np.column_stack([np.ones(len(values)), covariates - covariates.mean(axis=0)])
    offsets = _gross_offsets(network, values, design)
    # The peak of a skewed field towers over its neighbours too, but not in logarithms.
    if offsets.any() and values.min() >= 0:
        logarithms = np.log(np.maximum(values, values[values > 0].min()))
        offsets[_gross_offsets(network, logarithms, design) == 0] = 0
    places = np.argsort(-np.abs(offsets), kind="stable")[: np.count_nonzero(offsets)]
    return StrayStations(places, offsets[places])


def _gross_offsets(network: Network, values: Floats, design: Floats) -> Floats:
    """Return how far each station stands above its neighbours; 0 unless that is gross, and so on nearly every date."""
    place, counts = network.place, np.diff(network.starts)
    none = np.zeros(len(counts))
    if np.count_nonzero(counts > 1) < _FEWEST:
        return none
    anomalies = _without_dates(network, values - design @ np.linalg.lstsq(design, values, rcond=None)[0])
    means = _medians(anomalies, place)
    scatter = np.median(np.abs(anomalies - means[place])[counts[place] > 1]) / ndtri(0.75)
    gross = np.zeros(len(counts), bool)
    for _ in range(2):  # again without the suspects, which hide each other and make sound neighbours look wrong
        offsets, scores = _against_neighbors(network.places, means, ~gross, scatter / 2)
        gross = np.abs(scores) > _GROSS
        if not 0 < gross.mean() <= _MOST_STRAYS:
            return none
    off = (anomalies - (means - offsets)[place]) * np.sign(offsets)[place] > np.abs(offsets)[place] / 2
    return np.where(gross & (counts > 1) & (np.bincount(place, off) >= _NEARLY_ALL * counts), offsets, 0)


def _without_dates(network: Network, values: Floats) -> Floats:
    """Take off what all stations share in each round of readings, by Tukey's median polish."""
    rounds = max(len(values) // len(network.places), 2)
    edges = np.quantile(network.axis, np.arange(1, rounds) / rounds)
    period = np.unique(np.searchsorted(edges, network.axis), return_inverse=True)[1]
    for _ in range(2):
        values = values - _medians(values - _medians(values, network.place)[network.place], period)[period]
    return values


def _medians(values: Floats, groups: Integers) -> Floats:
    """Return the median of each group. They are numbered from 0, and none is empty."""
    by_size, counts = np.argsort(values), np.bincount(groups)
    ranks = np.sort(groups[by_size] * len(values) + np.arange(len(values))) % len(values)  # a faster `lexsort`
    ordered, starts = values[by_size[ranks]], np.cumsum(counts) - counts
    return np.asarray((ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2)


def _against_neighbors(places: Floats, means: Floats, trusted: Booleans, noise: float) -> tuple[Floats, Floats]:
    """Return each station's median difference from its trusted neighbours, and that in robust standard deviations."""
    rows = np.flatnonzero(trusted)
    count = min(_NEIGHBORS, max(len(rows) // 6, 5))
    distances, near = cKDTree(places[rows]).query(places, count + 1)
    others = np.arange(count) + trusted[:, None]  # the nearest to a trusted station is itself
    distances, near = (np.take_along_axis(each, others, axis=1) for each in (distances, rows[near]))
    differences = means[:, None] - means[near]
    # Far neighbours may differ in proportion to their distance, as they do on a slope.
    allowance = np.maximum(distances / np.median(distances), 1)
    # The lower quartile, as in Rousseeuw and Croux's Qn, stands where most pairs hold a stray.
    sizes = np.abs(differences / allowance) / ndtri(0.625)
    if not (usual := np.quantile(sizes[trusted], 0.25)):  # most are alike, as dry or clean stations are
        return np.zeros(len(means)), np.zeros(len(means))
    deviation = np.maximum(np.median(np.quantile(sizes, 0.25, axis=1)[near], axis=1, keepdims=True), usual)
    scores = np.median(differences / np.hypot(deviation * allowance, noise), axis=1)
    return np.median(differences, axis=1), np.where(allowance[:, 0] < _REMOTE, scores, 0)
