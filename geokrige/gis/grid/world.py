"""The extent, hull and cells of a map that may go all round the Earth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.crs.extents import bounds_of
from geokrige.gis.crs.longitudes import full_turn, middle_longitude, wrap, wrap_polygons
from geokrige.gis.crs.systems import WGS84, crs_label, transform_xy
from geokrige.gis.crs.visible import central_meridian, shown
from geokrige.gis.grid import cell_size
from geokrige.gis.grid.cells import Grid
from geokrige.runtime.arrays import Floats
from geokrige.runtime.earth import from_gnomonic, geocentric, geographic, gnomonic, hemisphere_of

#: Places go round the Earth if they leave no gap of this many degrees of longitude.
_WIDEST_GAP = 90.0
#: A map round the Earth runs on to a pole that its samples come within this many degrees of.
_NEAR_POLE = 35.0
_WHOLE_EARTH = shapely.box(-180, -90, 180, 90)


def middle_of(longitudes: Floats, turn: float = 360.0) -> float | None:
    """Return the middle of some longitudes, or None if they go round the Earth."""
    middle = middle_longitude(longitudes, turn)
    width = np.ptp((longitudes - middle + turn / 2) % turn)
    return middle if width < turn * (1 - _WIDEST_GAP / 360) else None


def spherical_hull(lonlat: Floats) -> Any:
    """Return the polygon within the great circles between places: the whole Earth, unless a hemisphere holds them."""
    points = geocentric(lonlat)
    if (hemisphere := hemisphere_of(points)) is None:
        return _WHOLE_EARTH
    flat = gnomonic(points, hemisphere)
    hull = shapely.convex_hull(shapely.linestrings(np.vstack([flat, flat[:1]])))
    if not hull.area > 1e-12 * hull.length**2:
        return shapely.Polygon()
    corners, shares = from_gnomonic(shapely.get_coordinates(hull), hemisphere), np.arange(64)[:, None] / 64
    ring = geographic((corners[:-1, None] + shares * np.diff(corners, axis=0)[:, None]).reshape(-1, 3))
    return wrap_polygons(np.array([shapely.Polygon(ring)]), 0.0, 360.0, torn=True)[0]


def extent_on_earth(lonlat: Floats, crs: CRS) -> tuple[float, ...]:
    """Return the bounds in a CRS of a map over samples."""
    turn, middle = full_turn(crs), middle_of(lonlat[:, 0])
    if middle is not None:
        places = lonlat if turn else lonlat[shown(lonlat, crs)]
        if not len(places):
            raise InputError(f"The samples lie outside what {crs_label(crs)} can show. Give a CRS for their region.")
        xy = transform_xy(places, WGS84, crs)
        return bounds_of(wrap(xy, middle_longitude(xy[:, 0], turn), turn) if turn else xy)
    south, north = float(lonlat[:, 1].min()), float(lonlat[:, 1].max())
    # Samples that are all on one side of the equator surround that side's pole.
    south, north = (
        -90 if south < _NEAR_POLE - 90 or north < 0 else south,
        90 if north > 90 - _NEAR_POLE or south > 0 else north,
    )
    if turn:
        return -turn / 2, south * turn / 360, turn / 2, north * turn / 360
    longitudes = central_meridian(crs) + np.linspace(-180 + 1e-7, 180 - 1e-7, 181)
    lattice = np.stack(np.meshgrid(longitudes, np.linspace(south, north, 181)), axis=-1).reshape(-1, 2)
    if not (seen := shown(lattice, crs)).all() and (area := crs.area_of_use):
        along = (lattice[:, 0] - area.west) % 360 <= area.east - area.west + 360 * (area.east < area.west)
        meant = seen & along & (lattice[:, 1] >= area.south) & (lattice[:, 1] <= area.north)
        seen = meant if len(np.unique(lattice[meant, 0])) > 1 else seen
    if not seen.any():
        raise InputError(f"The samples lie outside what {crs_label(crs)} can show. Give a CRS for their region.")
    return bounds_of(transform_xy(lattice[seen], WGS84, crs))


def goes_round(extent: Sequence[float], crs: CRS | None) -> bool:
    """Say whether bounds in degrees span all longitudes."""
    turn = full_turn(crs)
    return turn is not None and abs(extent[2] - extent[0] - turn) < 1e-6


def join_repeated_cells(values: Floats, grid: Grid) -> None:
    """Give one value, in place, to cells whose centres are one place: at a pole, or a whole turn apart.

    ``values`` has the shape (..., rows, columns). Weather models' grids have such cells.
    """
    if not (turn := full_turn(grid.crs)) or grid.transform.b or grid.transform.d:
        return
    close = 1e-6 * grid.cell_size
    if abs(abs(grid.transform.a) * (grid.width - 1) - turn) < close:
        first, last = values[..., 0], values[..., -1]
        values[..., -1] = np.where(np.isnan(first + last), last, first)
    latitudes = grid.transform.f + grid.transform.e * (np.arange(grid.height) + 0.5)
    for row in np.flatnonzero(np.abs(np.abs(latitudes) - turn / 4) < close):
        empty = np.isnan(around := values[..., row, :])
        np.copyto(around, np.take_along_axis(around, empty.argmin(axis=-1, keepdims=True), axis=-1), where=~empty)


def grid_round_the_earth(extent: Sequence[float], size: float, crs: CRS | None) -> Grid:
    """Return cells of about a size that close up at the antimeridian, and end at the poles if they reach them."""
    quarter = (extent[2] - extent[0]) / 4
    size = 2 * quarter / max(round(2 * quarter / size), 1)
    south, north = ((quarter - edge) / size for edge in extent[1::2])
    edges = (extent[0], quarter - size * np.ceil(south - 1e-6), extent[2], quarter - size * np.floor(north + 1e-6))
    return cell_size.grid_from_corner([float(edge) for edge in edges], size, crs)
