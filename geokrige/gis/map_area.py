"""From the grid options and the samples to a map's grid and mask."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.crs.extents import bounds_of, missed, span
from geokrige.gis.crs.longitudes import full_turn, wrap, wrap_polygons
from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.crs.systems import WGS84, check_datums, crs_label, parse_crs, transform_xy
from geokrige.gis.crs.visible import shown
from geokrige.gis.grid import cell_size, world
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.mask import Mask
from geokrige.gis.raster.arrays import NO_CRS, array_grid, as_xarray_opens, is_array
from geokrige.gis.raster.files import grid_of, is_raster_dataset, open_raster, path_or_address
from geokrige.gis.sidecars import split_subdataset
from geokrige.gis.sources import source_files
from geokrige.gis.vector.polygons import layer_name, polygons_in, read_areas
from geokrige.options import GridOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, silenced

#: Of the samples' extent: an area this near to their bounding box, such as a border county, is no mistake.
_REACH = 0.05


def lay_out(
    options: GridOptions, xy: Floats, work_crs: CRS | None, notes: Notes, source_crs: CRS | None = None
) -> tuple[Grid, Mask | None]:
    """Return the grid and the mask for samples at the working coordinates ``xy``, shape (n, 2).

    ``source_crs`` is the samples' own, in which a mask from CAD is taken to be.
    """
    like = _like(options, work_crs)
    crs = like.crs if like else _out_crs(options.out_crs, work_crs)
    check_datums(xy, work_crs, crs, notes)
    frame = _frame(like, options, crs)
    if crs is not None and on_sphere(work_crs):
        corners, middle = _placed_on_earth(xy, crs, frame, options.mask, source_crs)
        # A map of the world in a region's CRS covers only that region, but a mask may lie wherever samples do.
        samples = corners if middle is not None else np.vstack([corners, transform_xy(xy[shown(xy, crs)], WGS84, crs)])
    else:
        corners, middle = samples, _ = _placed(xy, work_crs, crs, frame)
    if frame is not None:
        name = (
            "`bounds` (in the output CRS; for degrees add `out_crs='EPSG:4326'`)"
            if like is None
            else "The grid of `like`"
        )
        _check_near(frame, name, samples, crs, xy, work_crs, notes)

    area, area_name = _mask_area(options.mask, xy, work_crs, source_crs, crs, middle)
    if area is not None:
        _check_near(area, f"The mask ({area_name})", samples, crs, xy, work_crs, notes)
        if middle and frame is None and world.goes_round(area.bounds, crs):  # no cut keeps it in one piece
            area = wrap_polygons(np.array([area]), 0.0, full_turn(crs) or 0.0, torn=False)[0]

    if like is not None:
        grid, reason = like, "as in `like`"
    else:
        extent = options.bounds or (bounds_of(corners) if area is None else area.bounds)
        grid = _grid_over(extent, options, crs, notes)
        reason = "over " + ("`bounds`" if options.bounds else "the samples" if area is None else "the mask")
        if options.cell_size is None:
            reason += " (`cell_size` sets another size)"
        elif options.bounds is None and area is None and 0 < np.ptp(corners, axis=0).max() < grid.cell_size:
            notes.warn(
                f"The samples span {cell_size.format_size(float(f'{np.ptp(corners, axis=0).max():.3g}'), crs)}, which "
                "is less than one cell. Give a smaller `cell_size`. If they should span more, their coordinates may "
                "be in another unit than that of their CRS, such as kilometres."
            )

    mask = None if area is None else Mask(area, grid)
    if mask is not None and not mask.count:
        raise InputError(
            f"The mask ({area_name}) covers no cell: it lies at {span(mask.geometry.bounds)}, and the grid "
            f"at {span(grid.bounds)}. Leave out `bounds` or `like`, or give a mask that overlaps them."
        )
    sides = " by ".join(dict.fromkeys(cell_size.format_size(side, crs) for side in grid.cell_sides))
    notes.say(f"Grid: {grid.width:,} x {grid.height:,} cells of {sides} in {crs_label(crs)}, {reason}.", "grid")
    if on_sphere(work_crs) and middle is None and frame is None and mask is None:
        _say_what_is_cut_off(xy, grid, notes)
    if mask is not None:
        notes.say(f"Mask: {area_name}, which overlaps {mask.count:,} of the cells.")
    return grid, mask


def like_grid(like: Any) -> Grid:
    """Return the grid of a raster's path, an open raster, a DataArray or a Grid."""
    if is_array(like):
        return array_grid(like)
    if isinstance(like, str | os.PathLike):
        file, layer = split_subdataset(os.fspath(like))
        with open_raster(path_or_address(file), layer) as dataset:
            return grid_of(dataset)
    if isinstance(like, Grid) or is_raster_dataset(like):
        return like if isinstance(like, Grid) else grid_of(like)
    raise InputError(
        f"`like` takes a raster's path, an open raster, a DataArray or a Grid, not a {type(like).__name__}."
    )


def like_array(like: Any, grid: Grid) -> Any:
    """Return the DataArray with the coordinates of ``like``, if it has its own and not only a transform."""
    if is_array(like):
        return like
    if isinstance(like, str | os.PathLike):
        path = Path(split_subdataset(os.fspath(like))[0]).expanduser()
        return as_xarray_opens(path, grid) if path.suffix.lower() in (".nc", ".nc4", ".cdf") else None
    return None


def grid_files(options: GridOptions) -> tuple[Path, ...]:
    """Return the files behind ``mask`` and ``like``."""
    like = options.like.name if is_raster_dataset(options.like) else options.like
    return (*source_files(options.mask), *source_files(like))


def _like(options: GridOptions, work_crs: CRS | None) -> Grid | None:
    like = options.like
    if like is None:
        return None
    others = {"`cell_size`": options.cell_size, "`bounds`": options.bounds, "`out_crs`": options.out_crs}
    if given := [flag for flag, value in others.items() if value is not None]:
        raise InputError(f"`like` sets the whole grid, so {' and '.join(given)} cannot be used. Give only one.")
    grid = like_grid(like)
    if grid.crs is None and work_crs is not None:
        raise InputError(
            f"`like`: {NO_CRS}"
            if is_array(like)
            else "The raster of `like` has no CRS. Store one in it with gdal_edit -a_srs, "
            "or give `bounds`, `cell_size` and `out_crs` instead."
        )
    if grid.crs is not None and work_crs is None:
        raise InputError(
            f"The raster of `like` is in {crs_label(grid.crs)}, but the samples are on a local grid. "
            "Give their true `crs`, or give `bounds` and `cell_size` instead."
        )
    if grid.width * grid.height > cell_size.MOST_CELLS:
        raise InputError(
            f"The raster of `like` has {grid.width * grid.height:,} cells, and the limit is "
            f"{cell_size.MOST_CELLS:,}. Clip it, or give `cell_size` instead."
        )
    return grid


def _out_crs(value: Any, work_crs: CRS | None) -> CRS | None:
    crs = work_crs if value is None else parse_crs(value, "`out_crs`")
    if (crs is None) != (work_crs is None):
        raise InputError(
            "`out_crs` cannot turn a local grid into a CRS on the earth, or the reverse. "
            "Leave it out, or give the samples' true `crs`."
        )
    return crs


def _frame(like: Grid | None, options: GridOptions, crs: CRS | None) -> Any:
    """Return the outline that --like or --bounds sets, if either does."""
    if like is not None:
        return shapely.Polygon(like.corners)
    if options.bounds is None:
        return None
    west, south, east, north = options.bounds
    if (turn := full_turn(crs)) and (max(-south, north) > turn / 4 or east - west > turn):
        raise InputError(
            f"`bounds` ({span(options.bounds)}) are not longitudes and latitudes. "
            f"Give them in the output CRS, {crs_label(crs)}."
        )
    return shapely.box(*options.bounds)


def _placed(xy: Floats, work_crs: CRS | None, crs: CRS | None, frame: Any) -> tuple[Floats, float | None]:
    """Return the samples in the grid's CRS and, if that is in degrees, the map's middle longitude.

    Where they go round a pole or the Earth, the corners of a map of all longitudes stand for them.
    """
    if crs is None or crs == work_crs:
        return xy, None
    samples = transform_xy(xy, work_crs, crs)
    if not np.isfinite(samples).all():
        raise InputError(f"The samples lie outside what {crs_label(crs)} can show. Give a CRS for their region.")
    hull = _hull(xy)
    if turn := full_turn(crs):
        poles = np.array([[0, -turn / 4], [0, turn / 4]])
        surrounded = poles[shapely.contains_xy(hull, *transform_xy(poles, crs, work_crs).T), 1]
        own = None if surrounded.size else world.middle_of(samples[:, 0], turn)
        middle = (own or 0.0) if frame is None else frame.centroid.x
        if own is None:
            latitudes = np.r_[samples[:, 1], surrounded]
            return np.array([[middle - turn / 2, latitudes.min()], [middle + turn / 2, latitudes.max()]]), middle
        return wrap(samples, middle, turn), middle
    if hull.length:
        outline = shapely.get_coordinates(shapely.segmentize(hull, hull.length / 200))
        steps = np.hypot(*np.diff(transform_xy(outline, work_crs, crs), axis=0).T)
        if frame is None and steps.max() > 0.25 * steps.sum():
            raise InputError(
                f"{crs_label(crs)} is cut between the samples, as at the antimeridian, so the map would fall "
                "into two far pieces. Give another `out_crs`, or `bounds` for one of the pieces."
            )
    return samples, None


def _placed_on_earth(
    lonlat: Floats, crs: CRS, frame: Any, mask: Any, source_crs: CRS | None
) -> tuple[Floats, float | None]:
    """Do as `_placed` on the sphere, where the corners of a map over the samples stand for them."""
    corners = np.reshape(world.extent_on_earth(lonlat, crs), (2, 2))
    if not (turn := full_turn(crs)):
        return corners, None
    centre = float(corners[:, 0].mean())
    middle = centre if frame is None else frame.centroid.x
    if not world.goes_round(corners.ravel().tolist(), crs):
        return corners + np.array([turn * round((middle - centre) / turn), 0]), middle
    if frame is None and _mask_word(mask) not in ("none", "hull"):  # keep a mask of the Pacific in one piece
        with silenced():
            shapes = polygons_in(read_areas(mask, WGS84, "`mask`", source_crs), crs, "`mask`", 0.0).geometry.to_numpy()
        middle = world.middle_of(shapely.get_coordinates(shapely.segmentize(shapes, turn / 36))[:, 0], turn) or 0.0
    return corners + np.array([middle, 0]), middle


def _say_what_is_cut_off(lonlat: Floats, grid: Grid, notes: Notes) -> None:
    cells = grid.to_cells(transform_xy(lonlat, WGS84, grid.crs))
    if outside := int(np.sum(~((cells > -1) & (cells < np.array([grid.width, grid.height]) + 1)).all(axis=1))):
        notes.say(
            f"{crs_label(grid.crs)} does not suit the whole Earth, so the grid leaves out the places of {outside:,} "
            "of the samples. They are still used; `bounds` or `mask` sets another extent."
        )


def _mask_word(mask: Any) -> str | None:
    return mask.strip().lower() if isinstance(mask, str) else None


def _hull(xy: Floats) -> Any:
    # One line through the points is far quicker to build than a geometry for each.
    return shapely.convex_hull(shapely.linestrings(np.vstack([xy, xy[:1]])))


def _mask_area(
    mask: Any, xy: Floats, work_crs: CRS | None, source_crs: CRS | None, crs: CRS | None, middle: float | None
) -> tuple[Any, str]:
    """Return the mask as one geometry in the grid's CRS, or None, and what to call it."""
    word = _mask_word(mask)
    if word == "none":
        return None, ""
    name = "the samples' convex hull" if word == "hull" else layer_name(mask)
    if word == "hull":
        mask = world.spherical_hull(xy) if on_sphere(work_crs) else _hull(xy)
        if not mask.area > 1e-12 * mask.length**2:
            raise InputError("The samples lie on one line, so their hull has no area. Give another `mask`.")
    frame = read_areas(mask, work_crs, "`mask`", source_crs)
    polygons = polygons_in(frame, crs, f"`mask`: {name}", middle, any_size=on_sphere(work_crs))
    return shapely.union_all(polygons.geometry.to_numpy()), name


def _check_near(
    area: Any, name: str, samples: Floats, crs: CRS | None, xy: Floats, work_crs: CRS | None, notes: Notes
) -> None:
    box = _hull(samples).envelope
    if not shapely.intersects(area, box):
        if shapely.distance(area, box) > _REACH * np.ptp(samples, axis=0).max():
            raise missed(name, area.bounds, crs, xy, work_crs)
        notes.warn(f"{name} lies beside the samples, not among them, so the whole map is extrapolated.")


def _grid_over(extent: tuple[float, ...], options: GridOptions, crs: CRS | None, notes: Notes) -> Grid:
    if options.cell_size is None:
        size = cell_size.default_size(extent, exact=options.bounds is not None)
    else:
        size = cell_size.in_grid_units(options.cell_size, crs)
    if options.bounds is None and world.goes_round(extent, crs):
        grid = world.grid_round_the_earth(extent, size, crs)
        if abs(grid.cell_size / size - 1) > 1e-9:
            notes.say("`cell_size` is rounded, so that a whole number of cells goes from pole to pole.", "grid")
        return grid
    if options.bounds is None:
        return cell_size.grid_around(extent, size, crs)
    grid = cell_size.grid_from_corner(extent, size, crs)
    if not cell_size.fills(grid, extent):
        notes.say(
            f"`bounds` are not a whole number of cells, so they grow east and south to {span(grid.bounds)}.", "grid"
        )
    return grid
