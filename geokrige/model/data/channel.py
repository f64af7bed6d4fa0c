"""Channel-fitted coordinates: distance along a centre line, and across it.

The nearest point of the line leaps on the inside of a bend, which would leave a seam in the map. So each station of
the line that is nearly as near as the nearest measures the place from its own tangent, and those are averaged. That is
exact beside a straight line and beyond its ends, and continuous everywhere.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy
import shapely
from scipy.spatial import cKDTree

from geokrige.runtime.arrays import Floats, as_coordinates
from geokrige.runtime.parallel import batches
from geokrige.variogram.locations import Locations

_STATIONS_A_HALF_WIDTH, _NEAREST, _MOST_STATIONS = 4, 32, 200_000
# How far along a straight line the stations count, in half widths. Beside a meander's neck it is the lesser.
_LEAST_REACH, _MOST_REACH = 0.6, 2.5
# Two stations are on different limbs if the way between them is so many times their distance, and of the half width.
_DETOUR, _LIMB = 2.0, 10.0


@dataclass(frozen=True, eq=False)
class _Stations:
    """Evenly spaced points of the line, with their unit tangents and how far along it each counts."""

    tree: cKDTree
    tangents: Floats
    chainage: Floats
    reach: Floats
    length: float


@dataclass(frozen=True, eq=False)
class Channel:
    """A centre line in the working CRS.

    Attributes
    ----------
    vertices : array (k, 2)
        A ring ends with its first.
    half_width : float
        How far the samples reach to either side, which is the scale on which bends are eased.
    stretch : float
        So many metres along the line count as one across it.
    """

    vertices: Floats
    half_width: float
    stretch: float = 1.0

    @classmethod
    def through(cls, vertices: Floats, xy: Floats) -> Self:
        """Return the channel that some samples lie in."""
        line, some = shapely.LineString(vertices), xy[np.lexsort(xy.T)][:: len(xy) // 2000 + 1]
        points = shapely.points(some)
        distances, chainage = shapely.distance(line, points), shapely.line_locate_point(line, points)
        # Beyond the ends, the distance says nothing of the width.
        beside = distances[(chainage > 0) & (chainage < line.length)]
        distances = beside if len(beside) else distances
        half_width = min(np.quantile(distances, 0.95), 3 * np.quantile(distances, 0.75))
        least = line.length * _STATIONS_A_HALF_WIDTH / _MOST_STATIONS
        return cls(vertices, float(min(half_width, line.length / 8) if half_width > least else 20 * least))

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        """Read `to_dict` back."""
        found = cls(as_coordinates(stored["line"], 2), float(stored["half_width"]), float(stored["stretch"]))
        length = np.hypot(*np.diff(found.vertices, axis=0).T).sum()
        if not (0 < length / _MOST_STATIONS <= found.half_width <= length and 1 <= found.stretch < np.inf):
            raise ValueError("its centre line has no length, width or stretch")
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return all of it as plain data."""
        return {"stretch": self.stretch, "half_width": self.half_width, "line": self.vertices.tolist()}

    @property
    def closed(self) -> bool:
        """Whether the line is a ring."""
        return bool((self.vertices[0] == self.vertices[-1]).all())

    @property
    def length(self) -> float:
        """Of the line, with its corners eased."""
        return self._stations.length

    def locate(self, xy: Floats) -> Locations:
        """Return places as the statistics see them: across, then along over the stretch."""
        return self.placed(*self.measure(xy))

    def placed(self, along: Floats, across: Floats) -> Locations:
        """Return the locations at these distances. A ring is rolled into a cylinder, and so has no seam."""
        if not self.closed:
            return Locations(np.column_stack([across, along / self.stretch]), stretch=self.stretch)
        radius, angle = self.length / (2 * np.pi * self.stretch), 2 * np.pi * along / self.length
        return Locations(
            np.column_stack([across, radius * np.cos(angle), radius * np.sin(angle)]), stretch=self.stretch
        )

    def measure(self, xy: Floats) -> Floats:
        """Return the distances (2, m) along the line and to its right; NaN for a place that is not finite."""
        found, known = np.full((2, len(xy)), np.nan), np.flatnonzero(np.isfinite(xy).all(axis=1))
        for part in batches(len(known), 4096):
            found[:, known[part]] = self._measured(xy[known[part]])
        return found

    def _measured(self, xy: Floats) -> tuple[Floats, Floats]:
        stations = self._stations
        distances, near = stations.tree.query(xy, _NEAREST)
        dx, dy = (xy[:, [i]] - stations.tree.data[:, i][near] for i in (0, 1))
        tx, ty, chainage = stations.tangents[:, 0][near], stations.tangents[:, 1][near], stations.chainage[near]
        if self.closed:
            chainage -= stations.length * np.round((chainage - chainage[:, :1]) / stations.length)
        excess = distances**2 - distances[:, :1] ** 2

        def mean(of: Floats, reach: Floats | float) -> Floats:
            # The farthest of those found has no weight, so nothing leaps when another takes its place.
            weights = (1 - excess / (np.minimum(np.square(reach), excess[:, -1:]) + 1e-300)).clip(0)
            weights *= weights * weights
            return np.asarray(np.einsum("ij,ij->i", weights, of) / weights.sum(axis=1))

        along = mean(chainage + dx * tx + dy * ty, stations.reach[near])
        return along, mean(dx * ty - dy * tx, _LEAST_REACH * self.half_width)

    @cached_property
    def _stations(self) -> _Stations:
        drawn = np.append(0, np.cumsum(np.hypot(*np.diff(self.vertices, axis=0).T)))
        count = max(int(np.ceil(drawn[-1] * _STATIONS_A_HALF_WIDTH / self.half_width)), _NEAREST)
        at, pad = np.linspace(0, drawn[-1], count + 1), 6
        points = np.column_stack([np.interp(at, drawn, column) for column in self.vertices.T])
        # Easing over one station takes out the steps of a line that was traced from a raster.
        if self.closed:
            points = np.pad(points[:-1], ((pad, pad + 1), (0, 0)), "wrap")
        else:
            points = np.pad(points, ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
        points = scipy.ndimage.gaussian_filter1d(points, 1.0, axis=0)
        tangents, points = np.gradient(points, axis=0)[pad:-pad], points[pad:-pad]
        tangents /= np.hypot(*tangents.T)[:, None] + 1e-300
        chainage = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
        own, length = slice(-1 if self.closed else None), float(chainage[-1])
        tree = cKDTree(points[own], leafsize=32)
        return _Stations(tree, tangents[own], chainage[own], self._reach(tree, chainage[own], length), length)

    def _reach(self, tree: cKDTree, chainage: Floats, length: float) -> Floats:
        """Return how far each station may count without reaching into the channel of another limb."""
        width, clearance = self.half_width, np.full(tree.n, np.inf)
        a, b = tree.query_pairs(width * (1 + np.hypot(1, _MOST_REACH)), output_type="ndarray").T
        apart, way = np.hypot(*(tree.data[a] - tree.data[b]).T), np.abs(chainage[a] - chainage[b])
        way = np.minimum(way, length - way) if self.closed else way
        limbs = way > np.maximum(_DETOUR * apart, _LIMB * width)
        np.minimum.at(clearance, np.append(a[limbs], b[limbs]), np.tile(apart[limbs], 2))
        reach = np.sqrt((clearance * (clearance - 2 * width)).clip(0))
        return np.asarray(reach.clip(_LEAST_REACH * width, _MOST_REACH * width))
