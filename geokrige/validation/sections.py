"""Finding the cross-sections of a survey along a channel, which are left out whole."""

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.left_out import packed
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers
from geokrige.validation.map_distances import CLOSE_PAIRS_RULE, Gaps
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import distinct

_LEAST_SECTIONS, _LEAST_IN_SECTION = 3, 3
# Of the samples whose neighbours lie across the channel, so many are in sections if the survey has any.
_LEAST_SHARE = 0.7
# The ranks, by distance, of the neighbours on each side of a section. They thin outward, to reach the next but one.
_RANKS, _MOST_BESIDE = np.r_[np.arange(8), np.geomspace(8, 300, 16).astype(np.intp) + np.arange(16)], 2000


def sections_of(along: Floats, across: Floats) -> Integers:
    """Return each sample's section, numbered along the line, or -1 for one in none, as on a run down the channel."""
    found, width = np.full(len(along), -1), _width(across)
    if not width:
        return found
    # A sounder's pings are so close that their scatter would hide the boat's heading.
    places = np.column_stack([along, across])
    places = places[distinct(np.floor(places / (width / 30)))[0]]
    if len(places) < _LEAST_SECTIONS * _LEAST_IN_SECTION:
        return found
    lags = np.abs(places[cKDTree(places).query(places, [2, 3])[1]] - places[:, None])
    crossing = places[(lags[..., 1] > lags[..., 0]).all(axis=1)]
    crossing = crossing[np.argsort(crossing[:, 0])]
    runs = np.split(crossing, np.flatnonzero(np.diff(crossing[:, 0]) > width / 4) + 1)
    runs = [
        run for run in runs if len(run) >= _LEAST_IN_SECTION and np.ptp(run[:, 1]) > max(np.ptp(run[:, 0]), width / 4)
    ]
    if len(runs) < _LEAST_SECTIONS or sum(map(len, runs)) < _LEAST_SHARE * len(crossing):
        return found
    starts, ends = np.array([run[[0, -1], 0] for run in runs]).T + np.array([[-1], [1]]) * width / 15
    last = np.searchsorted(starts, along, side="right") - 1
    return np.where(along <= ends[last], last, -1)


def reaches_of(along: Floats, across: Floats) -> Integers:
    """Cut a survey that has no sections into reaches as long as the channel is wide, or shorter to make ten."""
    length = min(_width(across) or np.inf, np.ptp(along) / 10) or 1.0
    return np.asarray(np.unique((along - along.min()) // length, return_inverse=True)[1])


def section_gaps(at: Locations, window: int | None) -> Gaps | None:
    """Leave out each sample's whole section; None unless most samples lie in the sections of a channel.

    Under a long stretch the next section is as near as the next sounding, so gaps that are matched by distance would
    keep a sample's own section, which no cell has. ``window`` is a number of neighbours.
    """
    if at.stretch == 1:
        return None
    places, n, (across, *rest) = at.coordinates, len(at), at.coordinates.T
    along = at.stretch * (rest[0] if len(rest) == 1 else np.hypot(*rest) * np.arctan2(rest[1], rest[0]))
    section = sections_of(along, across)
    if np.mean(section >= 0) < 0.5:
        return None
    rows = np.random.default_rng(0).permutation(np.flatnonzero(section >= 0))[: sizes.MOST_SCORED]
    order, listed_out = np.argsort(along, kind="stable"), window is None and n <= sizes.MOST_EXACT_IN_PASSING
    size = np.bincount(section[section >= 0]).max() if listed_out else window or 2 * len(_RANKS)
    members, widths = np.full((len(rows), size), -1), np.empty(len(rows))
    for number in np.unique(section[rows]):
        own, inside = np.flatnonzero(section[rows] == number), np.flatnonzero(section[order] == number)
        sides = order[: inside[0]][-_MOST_BESIDE:], order[inside[-1] + 1 :][:_MOST_BESIDE]
        ranks = _RANKS if window is None else np.arange(window)
        found = [_nearest(places, side, rows[own], ranks) for side in sides if len(side)]
        distances, near = (np.hstack(each) for each in zip(*found, strict=True))
        widths[own] = distances.min(axis=1)
        if listed_out:
            near = np.column_stack([rows[own], packed(np.where(order[inside] == rows[own, None], -1, order[inside]))])
        else:
            near = np.take_along_axis(near, np.argsort(distances, axis=1, kind="stable"), axis=1)
        members[own, : min(near.shape[1], size)] = near[:, :size]
    spacings = np.minimum(cKDTree(places).query(places[rows], [2])[0][:, 0], widths / CLOSE_PAIRS_RULE)
    overlaps = np.bincount(section[rows])[section[rows]].astype(float)
    return Gaps(rows, members, listed_out, spacings=spacings, widths=widths, overlaps=overlaps)


def _nearest(places: Floats, pool: Integers, rows: Integers, ranks: Integers) -> tuple[Floats, Integers]:
    distances, near = cKDTree(places[pool]).query(places[rows], ranks[ranks < len(pool)] + 1)
    return distances, pool[near]


def _width(across: Floats) -> float:
    return float(np.ptp(np.quantile(across, [0.03, 0.97])))
