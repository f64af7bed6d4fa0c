"""Leaving secondaries out with the value, so that validation sees no more than the map does.

A map's cell has no reading at its own place, so in a gap all readings go that share a place with a value that goes.
Each secondary's other readings go as far out as the cells are from that secondary.
"""

import numpy as np

from geokrige.kriging.each_variable import EachVariable
from geokrige.kriging.left_out import LeftOut
from geokrige.kriging.system import System
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.locations import TOUCHING

# The values in that selection, and the readings that the secondaries share: beside those values, and elsewhere.
_VALUES, _BESIDE, _ELSEWHERE = 24, 36, 36
_LEAST_OF_EACH = 10
#: A sample gets a gap only if that puts it this many times as far from the rest.
LEAST_WIDENING = 1.3


def with_secondaries(gaps: LeftOut, system: System, probes: Floats | None, *, exact: bool = False) -> LeftOut:
    """Extend gaps among the value's samples to a system with secondaries.

    With ``probes``, the gaps are a map's. Without, only the readings that `System.hold_out_group` names are left out.
    """
    if (variable := system.locations.variable) is None:
        return gaps
    system = system.measured
    each = EachVariable.of(system.locations.coordinates, variable := variable[: len(system)])
    touch, centres = TOUCHING * system.locations.extent, each.places[gaps.rows]
    distance, owners = each.trees[0].query(each.places, distance_upper_bound=touch)
    owners = np.where(np.isfinite(distance), owners, -1)
    if probes is None and system.hold_out_group is not None:
        owners[system.hold_out_group != owners] = -1
    free = [rows[owners[rows] < 0] for rows in each.rows[1:]]
    radii = [_radii(each, kind, centres, probes, touch) for kind in range(1, len(each.rows))]
    if gaps.listed_out and len(system) <= (sizes.MOST_AUTO_GLOBAL if exact else sizes.MOST_EXACT_WITH_SECONDARIES):
        return LeftOut(gaps.rows, _left_out(gaps, each.places, owners, free, radii), listed_out=True)
    values = _nearest_kept(gaps, each) if gaps.listed_out else gaps.members
    parts, count = [values], max(len(free), 1)
    for rows, others, radius in zip(each.rows[1:], free, radii, strict=True):
        at_value = np.full(len(each.rows[0]) + 1, -1)
        at_value[owners[rows]], at_value[-1] = rows, -1
        beside = values[:, : max(_BESIDE // count, _LEAST_OF_EACH)]
        parts.append(at_value[beside])
        if len(others):
            apart = EachVariable.of(each.places[others], variable[others])
            nearest = apart.nearest(0, each.places[beside.ravel()], 1).reshape(beside.shape)
            outside = np.linalg.norm(apart.places[nearest] - centres[:, None], axis=2) >= radius[:, None]
            parts[-1] = np.where((parts[-1] < 0) & (beside >= 0) & outside, others[nearest], parts[-1])
            around = _beyond(apart, centres, radius, max(_ELSEWHERE // count, _LEAST_OF_EACH))
            parts.append(np.where(around < 0, -1, others[around]))
    return LeftOut(gaps.rows, _each_once(np.hstack(parts)))


def left_out_together(system: System, rows: Integers, *, exact: bool) -> Floats:
    """Return the errors and variances of leaving out each of these values with the readings that go with it."""
    singles = LeftOut(rows, rows[:, None], listed_out=True)
    return with_secondaries(singles, system, None, exact=exact).errors(system)


def _radii(each: EachVariable, kind: int, centres: Floats, probes: Floats | None, touch: float) -> Floats:
    """Return how far out to leave a secondary's readings, for the samples to be as far from it as the probes are."""
    radii = np.zeros(len(centres))
    if probes is not None:
        two = each.trees[kind].query(centres, 2)[0]
        order = np.argsort(np.where(two[:, 0] <= touch, two[:, 1], two[:, 0]), kind="stable")
        wanted = np.quantile(each.trees[kind].query(probes)[0], (np.arange(len(order)) + 0.5) / len(order))
        radii[order] = wanted / LEAST_WIDENING
    return radii


def _left_out(gaps: LeftOut, places: Floats, owners: Integers, free: list[Integers], radii: list[Floats]) -> Integers:
    """Return all rows that go with each sample, which stays the first."""
    count = np.arange(len(gaps.rows))
    gone: Booleans = np.zeros((len(count), len(places) + 1), bool)
    gone[count[:, None], gaps.members] = True
    gone[:, -1] = False
    gone = gone[:, owners]
    for rows, radius in zip(free, radii, strict=True):
        gone[:, rows] = np.linalg.norm(places[rows] - places[gaps.rows, None], axis=2) < radius[:, None]
    gone[count, gaps.rows] = False
    return np.column_stack([gaps.rows, _each_once(np.where(gone, np.arange(len(places)), -1))])


def _nearest_kept(gaps: LeftOut, each: EachVariable) -> Integers:
    """Return the nearest values that are not left out with each sample, padded with -1."""
    near = each.nearest(0, each.places[gaps.rows], gaps.members.shape[1] + _VALUES)
    kept = np.array([~np.isin(found, out) for found, out in zip(near, gaps.members, strict=True)])
    return np.take_along_axis(np.where(kept, near, -1), np.argsort(~kept, axis=1, kind="stable")[:, :_VALUES], axis=1)


def _beyond(readings: EachVariable, centres: Floats, radii: Floats, count: int) -> Integers:
    """Return readings beyond each radius, padded with -1. They thin outward, to see more than one survey line."""
    tree, found = readings.trees[0], np.full((len(centres), count), -1)
    ranks = np.arange(count) + np.r_[np.zeros(count // 2), np.geomspace(1, 150, count - count // 2)].astype(np.intp)
    passed = np.where(radii > 0, tree.query_ball_point(centres, radii, return_length=True), 0)
    for row, (centre, skipped) in enumerate(zip(centres, passed, strict=True)):
        if len(asked := (skipped + ranks)[skipped + ranks < tree.n]):
            found[row, : len(asked)] = tree.query(centre, asked + 1)[1]
    return found


def _each_once(members: Integers) -> Integers:
    """Return each row's members once, with the padding last."""
    members = -np.sort(-members, axis=1)
    members[:, 1:][members[:, 1:] == members[:, :-1]] = -1
    return -np.sort(-members, axis=1)[:, : np.sum(members >= 0, axis=1).max()]
