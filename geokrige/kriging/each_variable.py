"""Neighbourhoods that hold enough of each variable. By distance alone, a dense secondary would crowd out the value."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.window.neighbors import Window
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.locations import Locations

# A patch has at least this many of each variable, and about this many readings of the secondaries beside each value.
_IN_A_PATCH, _BESIDE = 32, 4


@dataclass(frozen=True, eq=False)
class EachVariable:
    """Some places (n, d), and for each variable that has any its rows and their tree. The value is the first."""

    places: Floats
    rows: tuple[Integers, ...]
    trees: tuple[cKDTree, ...]

    @classmethod
    def of(cls, places: Floats, variable: Integers) -> Self:
        """Sort the places by variable."""
        rows = tuple(np.flatnonzero(variable == each) for each in np.unique(variable))
        return cls(places, rows, tuple(cKDTree(places[own], balanced_tree=False) for own in rows))

    def nearest(self, kind: int, places: Floats, count: int) -> Integers:
        """Return the rows (len(places), up to count) of one variable that are nearest to each place."""
        ranks = np.arange(1, min(count, len(self.rows[kind])) + 1)
        found: Integers = self.rows[kind][self.trees[kind].query(places, ranks)[1]]
        return found

    def completed(self, members: Integers, centre: Floats) -> Integers:
        """Add to a patch the nearest of each variable.

        A far value tells most by how it differs from what the secondaries there imply, so those come with it.
        """
        nearest = [self.nearest(kind, centre[None], _IN_A_PATCH)[0] for kind in range(len(self.rows))]
        kinds, values = range(1, len(self.rows)), self.places[nearest[0]]
        beside = [self.nearest(kind, values, -(-_BESIDE // len(kinds))).ravel() for kind in kinds]
        return np.unique(np.concatenate([members, *nearest, *beside]))


@dataclass(frozen=True, kw_only=True)
class WindowOfEach(Window):
    """A window of each variable, side by side, as in gstat. ``least`` counts the value's samples.

    Attributes
    ----------
    goes_with : array (n,)
        The sample with which each row is left out: itself, or the value at its place.
    """

    each: EachVariable
    goes_with: Integers

    @classmethod
    def like(cls, window: Window, locations: Locations, goes_with: Integers | None) -> Self:
        """Return that window for each variable of a system."""
        assert locations.variable is not None
        each = EachVariable.of(locations.coordinates, locations.variable)
        return cls(**vars(window), each=each, goes_with=np.arange(len(locations)) if goes_with is None else goes_with)

    def size(self, tree: cKDTree, targets: Floats) -> int:
        return sum(Window.size(self, own, targets) for own in self.each.trees)

    def members(self, tree: cKDTree, targets: Floats, size: int, without: Integers | None = None) -> Integers:
        parts = []
        for rows, own in zip(self.each.rows, self.each.trees, strict=True):
            left_out = None
            if without is not None:
                positions = np.full(len(self.goes_with), -1)
                positions[self.goes_with[rows]] = np.arange(len(rows))
                left_out = positions[without]
            found = Window.members(self, own, targets, Window.size(self, own, targets), left_out)
            parts.append(np.where(found < 0, -1, rows[found]))
        enough: Booleans = np.sum(parts[0] >= 0, axis=1, keepdims=True) >= self.least
        return np.where(enough, np.hstack(parts), -1)
