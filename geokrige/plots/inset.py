"""Where a page enlarges its densest cluster of samples, as at a plume's source. Lengths are in points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.spatial import KDTree

from geokrige.plots.lettering import BLACK, Room, box, haloed
from geokrige.runtime.arrays import Booleans, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The labels of so many samples do not fit around a square of this side.
_CLUSTER, _SIDE = 16, 72.0
_SIZES = ((300.0, 200.0), (260.0, 230.0), (260.0, 180.0), (230.0, 160.0), (180.0, 220.0))
# What an inset keeps free for labels, on each side of its cluster.
_BORDER = np.array([24.0, 8.0])
OUTLINE: dict[str, Any] = {"color": BLACK, "linewidth": 0.7, "linestyle": (0, (2, 1.2))}


@dataclass(frozen=True, eq=False)
class Inset:
    """The corners (2, 2) of a ``cluster`` and of the ``place`` of its enlargement, in a map's `Room`."""

    room: Room
    cluster: Floats
    place: Floats

    @classmethod
    def of(cls, room: Room, samples: Floats, others: Floats) -> Self | None:
        """Return one for any cluster of these places, if it can lie where it hides none of them or the others."""
        at = room.points(samples)
        if len(at) < _CLUSTER:
            return None
        near = max(KDTree(at).query_ball_point(at, _SIDE / 2, p=np.inf), key=len)
        if len(near) < _CLUSTER:
            return None
        cluster = np.array([at[near].min(axis=0) - 3, at[near].max(axis=0) + 3])
        kept = np.vstack([at, room.points(others), cluster])
        for size in np.array(_SIZES):
            corners = np.stack(np.meshgrid(*(np.linspace(7, each - 7, 40) for each in room.size - size)), -1).reshape(
                -1, 2
            )
            clear = KDTree(kept / (size / 2 + 10)).query((corners + size / 2) / (size / 2 + 10), p=np.inf)[0] > 1
            if clear.any() and (size + 14 < room.size).all():
                corner = min(corners[clear], key=lambda each: room.mapped_share(each, each + size))
                return cls(room, cluster, np.array([corner, corner + size]))
        return None

    def holds(self, xy: Floats) -> Booleans:
        """Mark the places that lie in the cluster."""
        at = self.room.points(xy)
        return np.asarray(((at >= self.cluster[0]) & (at <= self.cluster[1])).all(axis=1))

    @property
    def zoom(self) -> float:
        """How many times larger it is than the map."""
        fits = (np.ptp(self.place, axis=0) - 2 * _BORDER) / np.ptp(self.cluster, axis=0)
        return float(np.floor(10 * fits.min()) / 10)

    def new_axes(self) -> Axes:
        """Keep the map's labels off its place, and return an Axes there."""
        room, size = self.room, np.ptp(self.place, axis=0)
        room.take(self.place.mean(axis=0) + box(*size + 8))
        room.take(self.cluster.mean(axis=0) + box(*np.ptp(self.cluster, axis=0)))
        ax = room.ax.inset_axes((*self.place[0] / room.size, *size / room.size), zorder=8, xticks=[], yticks=[])
        ax.patch.set(edgecolor="white", linewidth=8)  # sets it off from the map
        ax.spines[:].set(linewidth=0.9, color=BLACK)
        return ax

    def focus(self, ax: Axes) -> Room:
        """Narrow a whole map to the cluster, outline that on the large one, and return the room for labels."""
        half = np.ptp(self.place, axis=0) / self.zoom / 2
        x, y = self.room.on_map(self.cluster.mean(axis=0) + np.array([-half, half])).T
        ax.set(xlim=x, ylim=y, aspect="auto")
        x, y = self.room.on_map(self.cluster).T
        self.room.ax.plot(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], zorder=3.4, **OUTLINE)
        room = Room(ax)
        room.take(np.array([42, 8]) + box(84, 14))
        haloed(ax, room.on_map(np.array([4, 8])), f"Enlarged {self.zoom:g} times", 7.5, ha="left")
        return room
