"""The north that azimuths are measured from, as seen in the working CRS.

Users think in the grid of their own data, or on the globe. The working CRS may have been chosen
for them, and its +y axis can point far from either.
"""

import math

import numpy as np
from pyproj import CRS, Geod

from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.crs.systems import WGS84, transform_xy
from geokrige.gis.crs.working import in_metres
from geokrige.runtime.arrays import Floats

#: About ten metres: short enough to be straight in any projection, and far above rounding errors.
_GRID_STEP = 10.0
_ANGLE_STEP = 1e-4


def reference_north(xy: Floats, source: CRS | None, working: CRS | None) -> float:
    """Return the source's north at the middle of working coordinates (n, 2), in degrees clockwise from +y.

    That is grid north if the source is projected, and true north if it is in angles.
    """
    if source is None or working is None or on_sphere(working):
        return 0.0
    if source.is_projected and in_metres(source).equals(working, ignore_axis_order=True):
        return 0.0
    middle = (xy.min(axis=0, keepdims=True) + xy.max(axis=0, keepdims=True)) / 2
    step = _grid_north if source.is_projected else _true_north
    # The middle of samples on both sides of a map's edge can be outside the source's CRS; a sample never is.
    for place in (middle, xy[:1]):
        east, north = step(transform_xy(place, working, source)[0], source, working)
        if math.isfinite(east):
            return round(math.degrees(math.atan2(east, north)), 4) + 0.0
    return 0.0


def is_mirrored(crs: CRS | None) -> bool:
    """Say whether x points south and y west, as in Krovak's grids, so that clockwise on the ground is not in x and y.

    Swapped, they point west and south like South Africa's. That is half a turn, which leaves any axis as it is.
    """
    return crs is not None and [axis.direction for axis in crs.axis_info] == ["south", "west"]


def stepped(xy: Floats, azimuths: Floats, distance: float, working: CRS | None, north: float) -> Floats:
    """Return the places a distance from some in the working CRS, at degrees clockwise from the `reference_north`."""
    if on_sphere(working):
        return np.column_stack(Geod(ellps="WGS84").fwd(xy[:, 0], xy[:, 1], azimuths, np.full(len(xy), distance))[:2])
    steps = distance * np.column_stack([np.sin(turn := np.radians(azimuths + north)), np.cos(turn)])
    if is_mirrored(working):
        return np.asarray(xy - steps[:, ::-1])
    turned = not north and working is not None and [axis.direction for axis in working.axis_info] == ["west", "south"]
    return np.asarray(xy - steps if turned else xy + steps)


def _true_north(place: Floats, source: CRS, target: CRS) -> Floats:
    """Return a short step up the meridian, in the target's coordinates."""
    south = place - (0, _ANGLE_STEP * (place[1] > 0))  # never past a pole
    return _moved_step(south, np.array([0, _ANGLE_STEP]), source, target)


def _grid_north(place: Floats, source: CRS, target: CRS) -> Floats:
    """Return a short step to the source's grid north, in the target's coordinates."""
    step = np.array([0, _GRID_STEP])
    directions = {axis.direction for axis in source.axis_info}
    # Both axes of a polar grid are said to point south, or both north. Its grid north is +y, as usual.
    if len(directions) == 2 and directions != {"east", "north"}:
        # South Africa's grids count west and south, and Krovak's south and west.
        true = _true_north(transform_xy(place[None], source, WGS84)[0], WGS84, source)
        step = _GRID_STEP * np.sign(true) * (np.abs(true) == np.abs(true).max())
    return _moved_step(place, step, source, target)


def _moved_step(start: Floats, step: Floats, source: CRS, target: CRS) -> Floats:
    here, there = transform_xy(np.array([start, start + step]), source, target)
    return np.asarray(there - here)
