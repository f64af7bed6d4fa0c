"""Neighbourhoods that hold enough of each variable. By distance alone, a dense secondary would crowd out the value."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.window.neighbors import Window
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.locations import SMOOTH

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
        """Sort the places by variable. Known rows, which are `SMOOTH`, come last."""
        kinds = sorted(np.unique(variable).tolist(), key=lambda each: each == SMOOTH)
        rows = tuple(np.flatnonzero(variable == each) for each in kinds)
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
    parts : triples
        Each variable's rows, its window, and the tree in which that looks.
    hold_out_group : array (n,)
        The sample with which each row is left out: itself, or the value at its place.
    """

    parts: list[tuple[Integers, Window, cKDTree]]
    hold_out_group: Integers

    def size(self, tree: cKDTree, targets: Floats) -> int:
        return sum(window.size(own, targets) for _, window, own in self.parts)

    def members(self, tree: cKDTree, targets: Floats, size: int, without: Integers | None = None) -> Integers:
        found = []
        for rows, window, own in self.parts:
            left_out = None
            if without is not None:
                positions = np.full(len(self.hold_out_group), -1)
                positions[self.hold_out_group[rows]] = np.arange(len(rows))
                left_out = positions[without]
            near = window.members(own, targets, window.size(own, targets), left_out)
            found.append(np.where(near < 0, -1, rows[near]))
        enough: Booleans = np.sum(found[0] >= 0, axis=1, keepdims=True) >= self.least
        return np.where(enough, np.hstack(found), -1)
