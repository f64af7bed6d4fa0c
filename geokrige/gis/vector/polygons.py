"""Reading the layers that masks, regions and covariates are made from."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.addresses import Address, is_address
from geokrige.gis.crs.longitudes import full_turn, wrap_polygons
from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.crs.systems import WGS84, check_datums, crs_label, transform_geometries
from geokrige.gis.crs.visible import drawn_in
from geokrige.gis.grid.cells import Grid
from geokrige.gis.ragged import single_parts
from geokrige.gis.sidecars import DRAWINGS
from geokrige.gis.sources import locate
from geokrige.gis.vector.catalogue import open_layers
from geokrige.gis.vector.layers import read_layer
from geokrige.gis.vector.outlines import with_outlines_filled
from geokrige.options import ReadOptions
from geokrige.redaction import without_secrets
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_LEAP = 1e7  # metres or feet; a transform first cuts every edge far shorter than this


def repaired(polygons: Any) -> Any:
    """Return an array of polygons with the invalid ones made valid; one with no area becomes empty."""
    polygons = np.array(polygons, object)
    broken = ~shapely.is_valid(polygons)
    polygons[broken] = shapely.make_valid(polygons[broken], method="structure", keep_collapsed=False)
    return polygons


def read_geometries(source: Any, crs: CRS | None, flag: str, **choice: Any) -> GeoDataFrame:
    """Return a layer's rows that have a geometry, in 2D and in the layer's own CRS.

    A bare geometry is taken to be in ``crs``. ``flag`` names the option in messages, and ``choice``
    holds `read_layer`'s keywords.
    """
    try:
        frame = read_layer(source, **choice)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from error
    if isinstance(source, shapely.Geometry):
        frame = frame.set_crs(crs)
    shapes = frame.geometry.to_numpy()
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if not present.any():
        raise InputError(f"{flag}: {layer_name(source)} has no geometries. Give a GIS layer that has some.")
    frame = frame[present].copy()
    frame[frame.geometry.name] = frame.geometry.force_2d()
    return frame


def read_areas(source: Any, work_crs: CRS | None, flag: str, source_crs: CRS | None = None) -> GeoDataFrame:
    """Do as `read_geometries` for a layer of areas, which may be drawn as their outlines.

    A drawing, whose format has no place for a CRS, is taken to be in the samples' own, ``source_crs``.
    """
    name, notes = layer_name(source), Notes()
    suffix = Path(name.partition("|")[0]).suffix.lower()
    frame = read_geometries(source, work_crs, flag, layer=_walked_layer(source) if suffix == ".gpx" else None)
    if frame.crs is None and work_crs is not None and suffix in DRAWINGS:
        crs = source_crs or work_crs
        if crs.is_geographic and np.abs(frame.total_bounds).max() > 360:
            raise InputError(
                f"{flag}: {name} has no CRS, and is not in degrees as the samples are. Put a .prj file "
                "of the same name beside it, or export it to a GeoPackage with its CRS."
            )
        notes.say(f"Took {name} to be in {crs_label(crs)}, like the samples; a .prj file beside it changes that.")
        frame = frame.set_crs(crs)
    return with_outlines_filled(frame, name, notes)


def _walked_layer(source: Any) -> str | None:
    """Return the layer of a GPX file that holds its lines. Another lists the same as points."""
    try:
        with open_layers(locate(source).path, ReadOptions()) as layers:
            return next((name for name in ("tracks", "routes") if name in (layer.name for layer in layers)), None)
    except InputError:
        return None  # reading it says why


def polygons_in(
    frame: Any, crs: CRS | None, name: str, middle: float | None = None, *, any_size: bool = False
) -> GeoDataFrame:
    """Return a layer's polygons repaired and in ``crs``, any longitudes within 180 degrees of ``middle``.

    Polygons of ``any_size`` are cut where a projection is, and lose what it cannot show. Others are refused then.
    """
    if any_size and crs is not None and crs.is_projected and frame.crs != crs:
        frame = polygons_in(frame, WGS84, name, 0.0)
        frame[frame.geometry.name] = drawn_in(frame.geometry.to_numpy(), crs)
        if frame.geometry.is_empty.all():
            raise InputError(f"{name} lies outside what {crs_label(crs)} can show. Give another `out_crs`.")
        frame = frame.set_crs(crs, allow_override=True)
    shapes = frame.geometry.to_numpy().copy()
    for row in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = single_parts(shapes[row])[0]
        shapes[row] = shapely.multipolygons(parts[shapely.get_dimensions(parts) == 2])
    areas = shapely.get_dimensions(shapes) == 2
    shapes = moved(repaired(shapes[areas]), frame.crs, crs, name)
    if turn := full_turn(crs):
        torn = frame.crs != crs and _tears(frame.crs, crs)
        if torn or middle is not None:
            shapes = wrap_polygons(shapes, middle or 0.0, turn, torn=torn)
    shapes = repaired(shapes)
    if shapely.is_empty(shapes).all():
        raise InputError(f"{name} has no polygons. Give areas or closed outlines, not points or open lines.")
    frame = frame[areas].copy()
    frame[frame.geometry.name] = shapes
    frame = frame.set_crs(crs, allow_override=True)
    return frame[~shapely.is_empty(shapes)]


def polygons_on(frame: Any, grid: Grid, name: str, work_crs: CRS | None = None) -> GeoDataFrame:
    """Return a layer's polygons repaired and in a grid's CRS, on the grid's side of the antimeridian."""
    middle = float(grid.corners[:, 0].mean()) if full_turn(grid.crs) else None
    return polygons_in(frame, grid.crs, name, middle, any_size=on_sphere(work_crs))


def in_working_crs(shapes: Any, source: CRS | None, work_crs: CRS | None, name: str) -> Any:
    """Do as `moved`. On the sphere, what a projection had in one piece across the antimeridian is mended."""
    shapes = moved(shapes, source, work_crs, name)
    if source is None or not on_sphere(work_crs) or not _tears(source, work_crs):
        return shapes
    areas = shapely.get_dimensions(shapes) == 2
    shapes[areas] = wrap_polygons(shapes[areas], 0.0, 360.0, torn=True)
    for row in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING):
        lon, lat = shapely.get_coordinates(shapes[row]).T
        shapes[row] = shapely.linestrings(np.unwrap(lon, period=360), lat)
    return shapes


def _tears(source: Any, degrees: Any) -> bool:
    """Say whether shapes that move to a geographic CRS may leap at its antimeridian. A rotated pole is derived."""
    return bool(source.is_projected or source.is_derived or degrees.is_derived)


def moved(shapes: Any, source: CRS | None, target: CRS | None, name: str) -> Any:
    """Return geometries in the target CRS, or as they stand on a local grid."""
    if target is None:
        if source is not None:
            Notes().warn(
                f"{name} is in {crs_label(source)}, but the samples are on a local grid, so its coordinates are taken "
                "as they stand. If that is wrong, give the samples' true `crs`."
            )
        return shapes
    _require_crs(source, name)
    if full_turn(target) and (turn := full_turn(source)):
        _warn_of_leaps(shapes, turn, name)
    try:
        check_datums(
            shapely.bounds(shapes[:: 1 + len(shapes) // 100]).reshape(-1, 2, 2).mean(axis=1), source, target, Notes()
        )
        shapes = transform_geometries(shapes, source, target)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    if not np.isfinite(shapely.get_coordinates(shapes)).all() or (source != target and _is_torn(shapes)):
        raise InputError(
            f"{name} reaches beyond what {crs_label(target)} can show. "
            "Check its CRS, or clip it to the region of the samples."
        )
    return shapes


def _is_torn(shapes: Any) -> bool:
    """Say whether an edge leaps across the map, as one does that crosses the cut of a projection."""
    return bool(len(_edges_over(_LEAP, shapes)))


def _warn_of_leaps(shapes: Any, turn: float, name: str) -> None:
    """Warn of an edge in degrees that goes most of the way round the Earth, and so may be meant the short way."""
    edges = _edges_over(turn * 5 / 6, shapes) * (360 / turn)
    leaps = edges[(np.ptp(edges[:, :, 0], axis=1) < 360 - 1e-6) & (np.abs(edges[:, :, 1]) < 85).all(axis=1)]
    if len(leaps):
        west, east = np.sort(leaps[0, :, 0])
        Notes().warn(
            f"{name} has an edge from longitude {west:g} to {east:g}, which is taken the long way round, as a GIS "
            f"draws it. If it should go the short way, split the shape there, or write {west + 360:g} for {west:g}."
        )


def _edges_over(length: float, shapes: Any) -> Floats:
    """Return the two ends of each edge that is longer than this, shape (n, 2, 2)."""
    west, south, east, north = shapely.bounds(shapes).T
    parts = single_parts(shapes[np.hypot(east - west, north - south) > length])[0]
    lines = np.concatenate([parts[shapely.get_dimensions(parts) == 1], shapely.get_rings(parts)])
    xy, owners = shapely.get_coordinates(lines, return_index=True)
    long = np.flatnonzero((np.hypot(*np.diff(xy, axis=0).T) > length) & (owners[1:] == owners[:-1]))
    return np.stack([xy[long], xy[long + 1]], axis=1)


def _require_crs(crs: CRS | None, name: str) -> None:
    """Refuse a layer that cannot be placed on the earth."""
    if crs is None:
        raise InputError(f"{name} has no CRS. Give it one, for example with ogr2ogr -a_srs, or set_crs in Python.")


def layer_name(source: Any) -> str:
    """Return what a message calls a layer."""
    if is_address(source) or isinstance(source, Address):
        return without_secrets(str(source))
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the layer given"
