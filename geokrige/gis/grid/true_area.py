"""Areas on the Earth, for polygons in degrees and for a grid's cells."""

from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Geod

from geokrige.gis.crs.datums import WGS84
from geokrige.gis.crs.sphere import on_sphere, working_places
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.discretize import discretize
from geokrige.gis.ragged import single_parts
from geokrige.runtime.arrays import Floats
from geokrige.runtime.earth import RADIUS, SQUASH, geocentric

_STEP = 0.5  # degrees: edges this short stay straight enough


def discretize_on_earth(polygon: Any, count: int) -> tuple[Floats, Floats]:
    """Do as `discretize` for a polygon in degrees, with each point's share of the true area."""
    if not polygon.area:
        return discretize(polygon, count)
    # Lambert's cylinder keeps areas. It is narrowed so that shapes are true at the polygon's middle.
    _, south, _, north = polygon.bounds
    width = np.radians(np.cos(np.radians((south + north) / 2)) ** 2)
    places, weights = discretize(_on_cylinder(polygon, width), count)
    weights = weights * _flattening(places[:, 1])
    lonlat = np.column_stack([places[:, 0] / width, np.degrees(np.arcsin(places[:, 1].clip(-1, 1)))])
    return lonlat, weights / weights.sum()


def true_areas(polygons: Any, crs: CRS | None) -> Floats:
    """Return the square metres on the ellipsoid of polygons in a working CRS; on a local grid, their areas as drawn."""
    if crs is None:
        return np.asarray(shapely.area(polygons))
    if on_sphere(crs):  # there edges are straight in degrees, and a polygon may be more than a hemisphere
        return np.asarray(shapely.area(shapely.transform(shapely.segmentize(polygons, _STEP / 10), _keeping_areas)))
    earth, areas = Geod(ellps="WGS84"), np.zeros(len(polygons))
    parts, owners = single_parts(shapely.segmentize(polygons, shapely.length(polygons) / 100 + 1e-9))
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    each = np.split(transform_xy(xy, crs, WGS84), np.flatnonzero(np.diff(ring)) + 1)[: len(rings)]
    sizes = np.abs([earth.polygon_area_perimeter(*corners.T)[0] for corners in each])
    np.add.at(areas, owners[part], np.where(np.diff(part, prepend=-1), sizes, -sizes))  # a part's later rings are holes
    return areas


def _keeping_areas(lonlat: Floats) -> Floats:
    """Return metres on the ellipsoid's cylindrical equal-area projection."""
    sines, e = np.sin(np.radians(lonlat[:, 1])), np.sqrt(1 - SQUASH)
    q = SQUASH * (sines / (1 - (e * sines) ** 2) + np.arctanh(e * sines) / e)
    return np.asarray(RADIUS * np.column_stack([np.radians(lonlat[:, 0]), q / 2]))


def cell_areas_on_earth(middles: Floats, grid: Grid) -> Floats:
    """Return the square metres of the cells about fractional (column, row); 0 for one off the Earth."""
    total, reach = np.zeros(len(middles)), 1e-3
    for row in (-0.5 / np.sqrt(3), 0.5 / np.sqrt(3)):  # Gauss's two nodes, from north to south
        left, right, top, bottom = (
            geocentric(working_places(grid.to_map(middles + np.array(step)), grid.crs, WGS84))
            for step in ((-reach, row), (reach, row), (0, row - reach), (0, row + reach))
        )
        total += np.nan_to_num(np.linalg.norm(np.cross(right - left, bottom - top), axis=1))
    return total / (8 * reach**2)


def _on_cylinder(polygons: Any, width: float) -> Any:
    return shapely.transform(
        shapely.segmentize(polygons, _STEP),
        lambda xy: np.column_stack([width * xy[:, 0], np.sin(np.radians(xy[:, 1]))]),
    )


def _flattening(sines: Floats) -> Floats:
    """Return an area on the ellipsoid over that on a ball of the equator's radius, by the sine of the latitude."""
    return np.asarray(SQUASH / (1 - (1 - SQUASH) * sines**2) ** 2)
