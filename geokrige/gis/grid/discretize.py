"""A polygon as weighted points, for averaging over it."""

import math
from typing import Any

import numpy as np
import shapely

from geokrige.runtime.arrays import Floats

_PROBES = 4  # along each side of a lattice cell, to find how much of it is inside
_MOST_PROBES = 3_000_000


def discretize(polygon: Any, count: int) -> tuple[Floats, Floats]:
    """Return about count x count points (k, 2) and their shares of the area. A square gets exactly that lattice.

    Each part has a lattice along its own long axis, so that slivers and small islands are not missed.
    """
    whole = polygon.area
    parts = [polygon] if polygon.geom_type == "Polygon" else list(polygon.geoms)
    found = [_lattice(part, count**2 * part.area / whole) for part in parts if whole and part.area]
    if not found:  # a polygon with no area is treated as one point
        return shapely.get_coordinates(polygon).mean(axis=0, keepdims=True), np.ones(1)
    points, areas = (np.concatenate(each) for each in zip(*found, strict=True))
    return points, areas / areas.sum()


def _lattice(part: Any, wanted: float) -> tuple[Floats, Floats]:
    # Coordinates are taken from the polygon's own corner, or a tiny one would lose its digits to large eastings.
    ring = shapely.get_coordinates(part.exterior)
    corners = shapely.get_coordinates(shapely.oriented_envelope(shapely.linestrings(ring - ring[0])))
    if wanted > 1 and len(corners) == 5:
        sides = corners[[1, 3]] - corners[0]
        lengths = np.hypot(*sides.T)
        cells = min(wanted * lengths.prod() / part.area, _MOST_PROBES / _PROBES**2)
        short = int(np.argmin(lengths))
        # Across a thin strip the points must multiply too, or a finer lattice would seem to change nothing.
        across = max(round(math.sqrt(cells * lengths[short] / lengths[1 - short])), round(math.sqrt(wanted) / 4), 1)
        along = max(round(cells / across), 1)
        shape = (along, across) if short else (across, along)
        u, v = ((np.arange(n * _PROBES) + 0.5) / (n * _PROBES) for n in shape)
        x, y = (corners[0, k] + u[:, None] * sides[0, k] + v * sides[1, k] + ring[0, k] for k in range(2))
        shapely.prepare(part)
        i, j = np.nonzero(shapely.contains_xy(part, x, y))
        if len(i):
            cell = i // _PROBES * shape[1] + j // _PROBES
            counts = np.bincount(cell)
            held = np.flatnonzero(counts)
            middles = np.array([np.bincount(cell, each)[held] for each in (u[i], v[j])]) / counts[held]
            return ring[0] + (corners[0] + middles.T @ sides), part.area * counts[held] / len(i)
    return shapely.get_coordinates(part.centroid), np.array([part.area])
