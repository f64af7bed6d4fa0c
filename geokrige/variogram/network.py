"""Samples as series: the places, and at each its readings in order along the axis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.locations import Locations, diagonal


def distinct(rows: Floats) -> tuple[Integers, Integers]:
    """Return a row of each kind, in sorted order, and each row's kind.

    For 100,000 readings at 2,000 places this takes 6 ms and ``numpy.unique(axis=0)`` 35 ms, and a fit asks many times.
    """
    order = np.lexsort(rows.T[::-1])
    ordered, new = rows[order], np.ones(len(rows), bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    kinds = np.empty(len(rows), np.intp)
    kinds[order] = np.cumsum(new) - 1
    return order[new], kinds


@dataclass(frozen=True, eq=False)
class Network:
    """The stations or profiles of some samples.

    Attributes
    ----------
    places : array (p, d)
    place, axis : arrays (n,)
        Each sample's row in ``places``, and its time or depth.
    order : array (n,)
        The samples by place, and at each along the axis.
    starts : array (p + 1,)
        Where each place's series starts in ``order``.
    """

    places: Floats
    place: Integers
    axis: Floats
    order: Integers
    starts: Integers

    @classmethod
    def of(cls, at: Locations) -> Self:
        """Sort locations that have an axis into series. Each variable at a place has its own."""
        assert at.axis is not None
        first, place = distinct(
            at.coordinates if at.variable is None else np.column_stack([at.coordinates, at.variable])
        )
        starts = np.r_[0, np.cumsum(np.bincount(place))]
        return cls(at.coordinates[first], place, at.axis, np.lexsort((at.axis, place)), starts)

    @cached_property
    def tree(self) -> cKDTree:
        """The tree of the places."""
        return cKDTree(self.places, balanced_tree=False)

    @cached_property
    def successive(self) -> tuple[Integers, Integers]:
        """Each sample that has a later one at its place, and that one."""
        same = np.flatnonzero(np.diff(self.place[self.order]) == 0)
        return self.order[same], self.order[same + 1]

    @cached_property
    def step(self) -> float:
        """The typical lag between a place's readings; where none has two, that between places if they filled a box."""
        lags = self.axis[self.successive[1]] - self.axis[self.successive[0]]
        if (lags > 0).any():
            return float(np.median(lags[lags > 0]))
        return float(np.ptp(self.axis) / len(self.places) ** (1 / 3)) or 1.0

    @cached_property
    def stretch(self) -> float:
        """The distance that a unit of the axis counts for, such that a step is as far as a neighbouring place."""
        count, extent = len(self.places), diagonal(self.places) or 1.0
        if not len(self.successive[0]):
            return float(extent / 2 / np.cbrt(count) / self.step)
        near = self.tree.query(self.places[:: count // 2000 + 1], [min(3, count)])[0]
        return float(np.sqrt((np.median(near) or extent) * extent / 2 / np.sqrt(count))) / self.step

    @cached_property
    def _levels(self) -> tuple[Floats, Integers]:
        """The distinct values of the axis, and for the samples in order a key that rises with place and level."""
        levels, rank = np.unique(self.axis, return_inverse=True)
        return levels, (self.place * (len(levels) + 1) + rank)[self.order]

    def position(self, places: Integers, axis: Floats | float) -> Integers:
        """Return where in ``order`` each place's first reading at or after a level is, or would be."""
        levels, keys = self._levels
        return np.asarray(np.searchsorted(keys, places * (len(levels) + 1) + np.searchsorted(levels, axis)))

    def nearest_readings(self, places: Integers, axis: Floats, count: int) -> Integers:
        """Return each place's readings nearest to a level, shape (..., count), padded with -1. A place may be -1."""
        at = self.position(places, axis)[..., None] + np.arange(-count, count)
        own = (at >= self.starts[places, None]) & (at < self.starts[places + 1, None]) & (places >= 0)[..., None]
        rows = np.where(own, self.order[at.clip(0, len(self.order) - 1)], -1)
        lags = np.where(own, np.abs(self.axis[rows] - axis[..., None]), np.inf)
        return np.take_along_axis(rows, np.argsort(lags, axis=-1, kind="stable")[..., :count], axis=-1)

    def across(self, places: Integers, axis: Floats) -> Integers:
        """Return readings of some places (m, k), nearest first, around a level each (m,); the most telling first.

        A near place gives several, which tell its own part from the field's, and a far place only one.
        """
        ranks, found, costs = np.arange(1, places.shape[1] + 1), [], []
        for columns, count in ((slice(0, 2), max(places.shape[1] // 3, 4)), (slice(2, 10), 3), (slice(10, None), 1)):
            found.append(self.nearest_readings(places[:, columns], axis[:, None], count).reshape(len(places), -1))
            costs.append(np.outer(ranks[columns], np.arange(1, count + 1)).ravel())
        return np.hstack(found)[:, np.argsort(np.concatenate(costs), kind="stable")]

    @cached_property
    def _framed(self) -> cKDTree:
        return cKDTree(np.column_stack([self.places[self.place], self.axis * self.stretch]), balanced_tree=False)

    def neighbors(
        self, coordinates: Floats, axis: Floats, count: int, barred: Callable[[Integers], Booleans] | None = None
    ) -> Integers:
        """Return ``count`` samples for each target, padded with -1, but none that are ``barred``.

        Half are the nearest places' readings, however long ago; half are the nearest in space and along the axis at
        once. So they hold both the same place at other times, and other places at the same time.
        """
        asked = count if barred is None else count + count // 2 + 2
        places = self.tree.query(coordinates, np.arange(1, min(asked, len(self.places)) + 1))[1]
        framed = np.column_stack([coordinates, axis * self.stretch])
        close = self._framed.query(framed, np.arange(1, min(asked, len(self.axis)) + 1))[1]
        lists = [self.across(places, axis), close]
        if barred is not None:
            lists = [np.where(barred(rows), -1, rows) for rows in lists]
        turns = np.hstack([np.cumsum(rows >= 0, axis=1) for rows in lists])
        return first_distinct(np.take_along_axis(np.hstack(lists), np.argsort(turns, axis=1, kind="stable"), 1), count)


def first_distinct(rows: Integers, count: int) -> Integers:
    """Return the first ``count`` distinct entries of each row that are not -1, padded with -1."""
    by_value = np.argsort(rows, axis=1, kind="stable")
    new = np.empty(rows.shape, bool)
    np.put_along_axis(new, by_value, np.diff(np.take_along_axis(rows, by_value, 1), axis=1, prepend=-1) != 0, 1)
    rank, found = np.cumsum(new, axis=1), np.full((len(rows), count), -1)
    row, column = np.nonzero(new & (rank <= count))
    found[row, rank[row, column] - 1] = rows[row, column]
    return found
