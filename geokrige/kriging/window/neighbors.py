"""Which samples are in a target's moving window."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError
from geokrige.options import MOST_NEIGHBORS
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.earth import east_and_north

#: Distances this close are a tie, which the earlier sample wins. So round-off never decides a window.
TIE = 1e-9
# A sector looks for its share among this many windows' worth of the nearest samples.
_SECTOR_REACH = 8


@dataclass(frozen=True)
class Window:
    """The nearest ``count`` samples within ``radius``, shared among sectors; at least ``least`` of them."""

    count: int | None = None
    radius: float = math.inf
    least: int = 1
    sectors: int = 1
    on_earth: bool = False

    def size(self, tree: cKDTree, targets: Floats) -> int:
        """Return the most samples that the window of any of these targets holds."""
        if self.count is not None:
            return min(self.count, int(tree.n))
        most = int(tree.query_ball_point(targets, self.radius * (1 + TIE), return_length=True).max(initial=1))
        if most > MOST_NEIGHBORS:
            raise InputError(
                f"The `radius` holds up to {most:,} samples, over the limit of {MOST_NEIGHBORS:,} in a window. "
                "Add `neighbors`, shorten the radius, or use `search='smooth'`."
            )
        return most

    def members(self, tree: cKDTree, targets: Floats, size: int, without: Integers | None = None) -> Integers:
        """Return each target's samples (m, size), padded with -1. ``without`` names one to leave out of each."""
        members = np.full((len(targets), size), -1)
        waiting, asked = np.arange(len(targets)), size + 2 if self.sectors == 1 else size * _SECTOR_REACH
        while len(waiting):
            asked = min(asked, tree.n)
            distance, near = tree.query(targets[waiting], np.arange(1, asked + 1))
            tier = np.cumsum(np.diff(distance, axis=1, prepend=distance[:, :1]) > TIE * distance, axis=1)
            order = np.argsort(tier * tree.n + near, axis=1, kind="stable")
            near = np.take_along_axis(near, order, axis=1)
            wanted = distance <= self.radius * (1 + TIE)
            if without is not None:
                wanted &= near != without[waiting, None]
            if self.sectors > 1:
                lags = tree.data[near] - targets[waiting, None]
                if self.on_earth:
                    lags = east_and_north(lags[..., :3], targets[waiting, None, :3])
                wanted &= self._within_share(lags, wanted, size)
            rank = np.cumsum(wanted, axis=1)
            wanted &= rank <= size
            row, column = np.nonzero(wanted)
            members[waiting[row], rank[row, column] - 1] = near[row, column]
            # If the farthest sample found ties with one in the window, more may tie too, so ask again for more.
            cut = (wanted & (tier == tier[:, -1:])).any(axis=1) & (asked < tree.n and self.sectors == 1)
            waiting, asked = waiting[cut], 2 * asked
        return members

    def _within_share(self, lags: Floats, wanted: Booleans, size: int) -> Booleans:
        """Mark the samples that are among the nearest of their sector. The first sector starts at north."""
        azimuth = np.arctan2(lags[..., 0], lags[..., 1] if lags.shape[2] > 1 else 0.0)
        sector = np.floor(azimuth / (2 * np.pi) * self.sectors + TIE) % self.sectors
        within = np.zeros(wanted.shape, dtype=bool)
        for each in range(self.sectors):
            inside = wanted & (sector == each)
            within |= inside & (np.cumsum(inside, axis=1) <= -(-size // self.sectors))
        return within
