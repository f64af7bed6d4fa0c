"""The coordinates in which the fast path lays its boxes. They are about those in which the kernel has no direction.

On the Earth they are two, not three: polynomials that also filled the ground and the air would be seven times as many.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.earth import RADIUS, east_and_north, from_gnomonic, gnomonic
from geokrige.variogram.locations import Locations

#: One chart serves places up to 25 degrees from its middle: this is the cosine.
_LEAST_COSINE = 0.9


@dataclass(frozen=True, eq=False)
class FlatChart:
    """Coordinates from an origin, times a kernel's metric."""

    origin: Floats
    metric: Floats

    def of(self, coordinates: Floats) -> Floats:
        """Return points (n, d) on the chart, as columns."""
        return np.asarray(self.metric.T @ np.subtract(coordinates.T, self.origin[:, None], order="C"))

    def back(self, places: Floats) -> Floats:
        """Return the points in space for rows of the chart's coordinates."""
        return self.origin + places @ self._inverse

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.metric)

    def reach(self, offsets: Floats) -> Floats:
        """Return how far some lags go along each axis."""
        return np.asarray(np.abs(offsets @ self.metric).max(axis=0))


@dataclass(frozen=True, eq=False)
class EarthChart:
    """The gnomonic plane at a place. ``axes`` point east, north and up there, and ``scales`` stretch the first two."""

    axes: Floats
    scales: Floats

    def of(self, coordinates: Floats) -> Floats:
        """Return points (n, 3) on the chart, as columns."""
        return np.ascontiguousarray((gnomonic(coordinates, self.axes) * (RADIUS * self.scales)).T)

    def back(self, places: Floats) -> Floats:
        """Return the points on the surface for rows of the chart's coordinates."""
        return from_gnomonic(places / (RADIUS * self.scales), self.axes)

    def reach(self, offsets: Floats) -> Floats:
        """Return how far some lags go along each axis."""
        return np.asarray(np.abs(offsets @ self.axes[:2].T).max(axis=0) * self.scales)


Chart = FlatChart | EarthChart


def charts(targets: Locations, rows: Integers, origin: Floats, metric: Floats) -> Iterator[tuple[Integers, Chart]]:
    """Share some targets among charts: one on a plane, and on the Earth as many as its curve asks for."""
    if not targets.on_earth:
        yield rows, FlatChart(origin, metric)
        return
    points = targets.coordinates[rows]
    low, high = points.min(axis=0), points.max(axis=0)
    up = (low + high) / (np.linalg.norm(low + high) + 1e-300)
    if (points @ up).min() > _LEAST_COSINE * RADIUS:
        east = east_and_north(np.eye(3), up)[:, 0]
        axes = np.array([east, np.cross(up, east), up])
        yield rows, EarthChart(axes, np.linalg.norm(axes[:2] @ metric, axis=1))
    elif (high > low).any():
        axis = np.argmax(high - low)
        first = points[:, axis] < (low[axis] + high[axis]) / 2
        for side in (first, ~first):
            yield from charts(targets, rows[side], origin, metric)
