"""The sites that a design may choose: where new ones may go, and which samples may be dropped."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geokrige.errors import InputError, counted
from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.mask import Mask
from geokrige.gis.vector.polygons import polygons_in, repaired
from geokrige.model.data.model_data import ModelData
from geokrige.model.predict.targets import read_targets
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes

# Lines and polygons are filled with about this many points, or with one a cell if that is fewer.
_POINTS_IN_SHAPES = 4000
_MOST_TRIED_A_POLYGON = 250_000


def on_grid(xy: Floats, crs: Any, grid: Grid) -> Floats:
    """Return places in a grid's CRS, and on its side of the antimeridian."""
    return wrap(transform_xy(xy, crs, grid.crs), float(grid.corners[:, 0].mean()), full_turn(grid.crs))


def in_area(xy: Floats, crs: Any, grid: Grid, mask: Mask | None) -> Booleans:
    """Return which places lie on the grid and inside the mask's own outline, borders included."""
    places = on_grid(xy, crs, grid)
    cells = grid.to_cells(places)
    inside = np.asarray(((cells >= -1e-9) & (cells <= np.array([grid.width, grid.height]) + 1e-9)).all(axis=1))
    return inside if mask is None else inside & shapely.intersects_xy(mask.geometry, *places.T)


def read_candidates(data: ModelData, grid: Grid, mask: Mask | None, options: Options, notes: Notes) -> Any:
    """Return the candidates inside the area as single points, each with the attributes of its feature."""
    frame = read_targets(options.design.candidates, data, options, notes)
    parts, owners = shapely.get_parts(frame.geometry.to_numpy(), return_index=True)
    parts, inner = shapely.get_parts(parts, return_index=True)  # a collection may hold multiple shapes
    present = ~shapely.is_empty(parts)
    parts, owners, crs = parts[present], owners[inner][present], frame.crs
    if (shapely.get_dimensions(parts) > 0).any():
        parts, crs = _filled(_drawn(parts, frame.crs, grid, data.crs), grid, mask), grid.crs
    xy, of_part = shapely.get_coordinates(parts, return_index=True)
    if crs is not frame.crs:
        notes.say(f"Took {counted(len(xy), 'point')} along the lines and inside the polygons of `candidates`.")
    inside = in_area(xy, crs, grid, mask)
    if not inside.any():
        raise InputError(
            f"No candidate lies inside the area: `candidates` has {counted(len(frame), 'feature')}. "
            "Check their CRS (`at_crs`), or widen the area with `mask` or `bounds`."
        )
    if not inside.all():
        notes.say(f"Left out {np.sum(~inside):,} of {counted(len(xy), 'candidate')}, which lie outside the area.")
    rows = frame.iloc[owners[of_part[inside]]]
    return points_with(rows.drop(columns=frame.geometry.name), xy[inside], crs)


def points_with(table: Any, xy: Floats, crs: Any) -> Any:
    """Return a table's rows as points."""
    import geopandas as gpd

    table = pd.DataFrame(table).rename(columns={"geometry": "input_geometry"})
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(*xy.T), crs=crs)


def _drawn(given: Any, crs: Any, grid: Grid, work_crs: Any) -> Any:
    """Return shapes in the grid's CRS, cut where that is cut, as at the antimeridian, and less what it cannot show."""
    import geopandas as gpd

    moved, areas = partial(on_grid, crs=crs, grid=grid), shapely.get_dimensions(given) == 2
    given[areas] = repaired(given[areas])
    # Long straight edges bend in another CRS.
    shapes = shapely.segmentize(given, np.maximum(shapely.length(given) / 100, 1e-9))
    paths, owners = shapely.get_parts(np.where(areas, shapely.boundary(shapes), shapes), return_index=True)
    xy, path = shapely.get_coordinates(paths, return_index=True)
    ends, first = moved(xy), np.flatnonzero(path[1:] == path[:-1])
    edges, owners = np.stack([ends[first], ends[first + 1]], axis=1), owners[path[first]]
    # The middle of an edge that leaps across the map lies at one of its ends.
    astray = np.hypot(*(moved((xy[first] + xy[first + 1]) / 2) - edges.mean(axis=1)).T)
    sound = astray <= 0.25 * np.hypot(*np.diff(edges, axis=1)[:, 0].T) + 1e-3 * grid.cell_size
    # On the sphere a polygon may also hold a place that the map cannot show, which no edge gives away.
    torn = np.isin(np.arange(len(shapes)), owners[~sound]) | (areas & on_sphere(work_crs))
    shapes[~torn], shapes[torn] = shapely.transform(shapes[~torn], moved), None
    for row in np.flatnonzero(torn & ~areas):
        shapes[row] = shapely.line_merge(shapely.multilinestrings(edges[sound & (owners == row)]))
    if len(rows := np.flatnonzero(torn & areas)):
        frame = gpd.GeoDataFrame(geometry=given[rows], index=rows, crs=crs)
        with suppress(InputError):  # none of them can be shown
            frame = polygons_in(frame, grid.crs, "`candidates`", float(grid.corners[:, 0].mean()), any_size=True)
            shapes[frame.index] = frame.geometry.to_numpy()
    shapes[~np.isfinite(shapely.length(shapes))] = None
    return shapes


def _filled(shapes: Any, grid: Grid, mask: Mask | None) -> Any:
    """Return shapes in the grid's CRS with points in place of what lines and polygons have in the area."""
    areas, lines = shapely.get_dimensions(shapes) == 2, shapely.get_dimensions(shapes) == 1
    shapes[areas] = repaired(shapes[areas])
    outline = shapely.Polygon(grid.corners)
    outline = outline if mask is None else shapely.intersection(outline, mask.geometry)
    shapes[areas | lines] = shapely.intersection(shapes[areas | lines], outline)
    along = max(grid.cell_size, shapely.length(shapes[lines]).sum() / _POINTS_IN_SHAPES)
    across = max(grid.cell_size, np.sqrt(shapely.area(shapes[areas]).sum() / _POINTS_IN_SHAPES))
    for row in np.flatnonzero((areas | lines) & ~shapely.is_empty(shapes)):
        shape = shapes[row]
        shapes[row] = shapely.multipoints(_along(shape, along) if lines[row] else _across(shape, across))
    return shapes


def _along(line: Any, step: float) -> Any:
    if not line.length:
        return shapely.points(shapely.get_coordinates(line))
    count = int(np.ceil(line.length / step))
    lines = shapely.multilinestrings([part for part in shapely.get_parts(line) if part.length])
    return shapely.line_interpolate_point(lines, (np.arange(count) + 0.5) / count, normalized=True)


def _across(polygon: Any, step: float) -> Any:
    """Return a lattice inside a polygon, or one point if it slips between those."""
    west, south, east, north = polygon.bounds
    step = max(step, np.sqrt((east - west) * (north - south) / _MOST_TRIED_A_POLYGON))
    x, y = np.meshgrid(np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step))
    inside = shapely.contains_xy(polygon, x, y)
    return shapely.points(x[inside], y[inside]) if inside.any() else [shapely.point_on_surface(polygon)]
