"""Samples: a value at each of some points, in the working CRS."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from geokrige.errors import InputError, counted, listed, rows_named
from geokrige.gis.crs.longitudes import written_about
from geokrige.gis.crs.north import reference_north
from geokrige.gis.crs.plausibility import check_fit, check_strays
from geokrige.gis.crs.sphere import on_sphere, usual_longitudes
from geokrige.gis.crs.systems import crs_label, parse_crs, transform_xy
from geokrige.gis.crs.working import choose_working_crs
from geokrige.gis.tables.categories import hint_at_indicator
from geokrige.gis.tables.censoring import Censoring
from geokrige.gis.tables.columns import find_column, folded
from geokrige.gis.tables.dates.columns import take_rows
from geokrige.gis.tables.ids import plain_id_column, with_ids
from geokrige.gis.tables.values import value_column
from geokrige.gis.tables.wide import check_not_wide
from geokrige.gis.vector.layers import read_rows
from geokrige.gis.vector.rows import Rows
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.notes import Notes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True, eq=False)
class Samples:
    """Points with a value each. Samples at the same place are not merged.

    Attributes
    ----------
    xy : array of shape (n, 2)
        In metres of the working CRS, in a local grid's own units, or on the sphere in degrees.
    values : array of shape (n,)
    table : DataFrame
        The attributes. Its index names each sample: a file's record number from 1, or a frame's own label;
        with any id, as `gis.tables.ids` describes.
    crs, source_crs : CRS or None
        The working CRS and that of the input. None is a local grid.
    name : str
        The value column as the source spells it.
    censoring : int8 array of shape (n,)
        -1 for a non-detect, whose entry in ``values`` is its limit; +1 for a value above its limit; else 0.
        It is all 0 unless ``censored`` is ``model``.
    north : float
        Where an azimuth of 0 points, in degrees clockwise from the working CRS's +y axis.
    heights : array of shape (n,) or None
        Of points that have a z.
    source_middle : float
        The longitude within half a turn of which the source writes its own.
    category : str or None
        The class in which ``values`` are 1, if the column holds classes.
    """

    xy: Floats
    values: Floats
    table: pd.DataFrame
    crs: CRS | None
    source_crs: CRS | None
    name: str
    censoring: Censoring
    north: float = 0.0
    heights: Floats | None = None
    source_middle: float = 0.0
    category: str | None = None

    def subset(self, rows: Integers) -> "Samples":
        """Return some of the samples."""
        arrays = {name: getattr(self, name)[rows] for name in ("xy", "values", "censoring")}
        heights = None if self.heights is None else self.heights[rows]
        return replace(self, **arrays, table=take_rows(self.table, rows), heights=heights)


def read_features(source: Any, options: ReadOptions, notes: Notes, time: str | None = None) -> "GeoDataFrame":
    """Return every selected row in order, in its own CRS. A row without a position has no geometry."""
    rows = _with_crs(read_rows(source, options, notes, time=time), options, notes)
    xy = rows.places if rows.xy_columns else shapely.bounds(rows.places)[:, :2]
    if not rows.xy_columns and rows.crs is not None and rows.crs.is_projected:
        xy = (xy + shapely.bounds(rows.places)[:, 2:]) / 2  # the corner of a large polygon's box may be off the Earth
    placed = np.isfinite(xy).all(axis=1)
    check_fit(xy[placed], rows.table.index[placed], rows.crs, rows.xy_columns, notes)
    return rows.to_frame()


def read_samples(
    source: Any,
    options: ReadOptions,
    notes: Notes,
    *,
    flat: bool = True,
    time: str | None = None,
    category: str | None = None,
) -> Samples:
    """Read the samples of ``options.value`` from a path, a GeoDataFrame or a DataFrame.

    Unless they must be ``flat``, samples that no projection suits are put on the sphere. With a ``category``, the
    values are 1 in that class and 0 in the others.
    """
    rows = read_rows(source, options, notes, time=time)
    if not len(rows.table):
        raise InputError(f"There are no rows in {rows.name}. Give a file or layer that holds the samples.")
    points, owners = _points_of(rows, options.centroids, notes)
    rows = rows if options.id else _with_plain_ids(rows, points, owners, options, notes)
    name, values, censoring = _values(rows, points, owners, options, notes, category)
    rows = _with_crs(rows, options, notes)
    kept = _usable(rows, points, owners, name, values, notes)
    xy, table = points[kept, :2], take_rows(rows.table, owners[kept])
    check_fit(xy, table.index, rows.crs, rows.xy_columns, notes)
    check_strays(xy, table.index, rows.crs, notes)
    crs = choose_working_crs(xy, rows.crs, options.work_crs, notes, flat=flat)
    xy, middle = transform_xy(xy, rows.crs, crs), written_about(xy, rows.crs)
    if (lost := np.isnan(xy[:, 0])).any():
        raise InputError(
            f"The coordinates of {rows_named(table.index[lost])} cannot be moved from "
            f"{crs_label(rows.crs)} to {crs_label(crs)}. Correct them, or check `crs` and `work_crs`."
        )
    if on_sphere(crs):
        xy = usual_longitudes(xy)
    north = reference_north(xy, rows.crs, crs) if options.work_crs is None else 0.0
    heights = points[kept, 2] if points.shape[1] > 2 and not np.isnan(points[:, 2]).all() else None
    return Samples(
        np.ascontiguousarray(xy),
        values[kept],
        table,
        crs,
        rows.crs,
        name,
        censoring[kept],
        north,
        heights,
        middle,
        category,
    )


def _with_plain_ids(rows: Rows, points: Floats, owners: Integers, options: ReadOptions, notes: Notes) -> Rows:
    """Name the rows by a column that plainly holds ids, if there is one."""
    xy = np.zeros((len(rows.table), 2))
    xy[owners] = points[:, :2]
    values = [name for name in rows.table.columns if folded(name) == folded(options.value)]
    if column := plain_id_column(rows.table, xy, [*values, *rows.xy_columns]):
        notes.say(f"Took {column!r} as the samples' names; `id` changes that.")
    return replace(rows, table=with_ids(rows.table, column))


def _with_crs(rows: Rows, options: ReadOptions, notes: Notes) -> Rows:
    """Settle the input's CRS, after which None means a local grid."""
    if options.crs is None:
        if rows.crs is None:
            raise InputError(
                f"No CRS is stated in {rows.name}. Give it with `crs`, as in `crs='EPSG:4326'` "
                "for longitude and latitude, or `crs='local'` for a site grid."
            )
        return rows
    crs = parse_crs(options.crs, "`crs`")
    if rows.crs is not None and not (crs and crs.equals(rows.crs, ignore_axis_order=True)):
        notes.warn(
            f"`crs` takes the coordinates in {rows.name} as {crs_label(crs)}, not the stated "
            f"{crs_label(rows.crs)}. To reproject them instead, use `work_crs` or `out_crs`."
        )
    return replace(rows, crs=crs)


def _points_of(rows: Rows, centroids: bool, notes: Notes) -> tuple[Floats, Integers]:
    """Return x, y and for geometries z of each point, and the position of the row that it belongs to."""
    if rows.xy_columns:
        return rows.places, np.arange(len(rows.table))
    shapes: NDArray[Any] = rows.places
    if (extended := (shapely.get_dimensions(shapes) > 0) & ~shapely.is_empty(shapes)).any():
        kinds = listed(sorted({shape.geom_type for shape in shapes[extended][:1000]}))
        found = f"{counted(int(extended.sum()), 'shape')} ({kinds})"
        if not centroids:
            raise InputError(
                f"Samples must be points, but {rows.name} has {found}. "
                "Give `vertices` to take points along them or `centroids` their centres, or choose a layer of points."
            )
        shapes = shapes.copy()
        shapes[extended] = shapely.centroid(shapely.make_valid(shapes[extended]))
        notes.say(f"Took the centres of {found} as the samples.")
    points, owners = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    if (several := np.bincount(owners, minlength=1) > 1).any():
        notes.say(f"Split {counted(int(several.sum()), 'multipoint')} into points, each with its row's value.")
    return points, owners


def _values(
    rows: Rows, points: Floats, owners: Integers, options: ReadOptions, notes: Notes, category: str | None
) -> tuple[str, Floats, Censoring]:
    """Return the value column's name, and the value at each point with its censoring."""
    table = rows.table
    if options.value is None:
        raise InputError(f"Name the column to map with `value`. The columns are: {listed(table.columns, 30)}.")
    has_heights = points.shape[1] > 2 and not np.isnan(points[:, 2]).all()
    if has_heights and folded(options.value) == "z" and "z" not in map(folded, table.columns):
        notes.say("Took the points' heights as the value.")
        heights = table.iloc[owners, : None if options.qualifier_column else 0].assign(z=points[:, 2])
        return "z", *value_column(heights, "z", options, notes, category)
    if not len(table.columns):
        fix = "Give `value='z'` for the points' heights" if has_heights else "A shapefile keeps them in its .dbf file"
        raise InputError(f"`value`: there are no columns in {rows.name}. {fix}.")
    check_not_wide(table, options.value, options)
    name = find_column(table, options.value, "`value`")
    try:
        values, censoring = value_column(table, name, options, notes, category)
    except InputError as error:
        raise InputError(f"{error}{hint_at_indicator(table[name], options)}") from None
    return name, values[owners], censoring[owners]


def _usable(rows: Rows, points: Floats, owners: Integers, name: str, values: Floats, notes: Notes) -> Booleans:
    """Return which points have both a position and a value, and count the others."""
    labels = rows.table.index
    placed = np.isfinite(points[:, :2]).all(axis=1)
    valued = ~np.isnan(values)
    if not placed.any():
        raise InputError(f"No row of {rows.name} has a position. Check its geometries, or `x` and `y`.")
    if not (placed & valued).any():
        raise InputError(f"No row of {rows.name} has both a position and a value of {name!r}. Check `value`.")
    if len(lost := labels[np.bincount(owners[placed], minlength=len(labels)) == 0]):
        notes.warn(f"Dropped {counted(len(lost), 'row')} without a position ({rows_named(lost)}).")
    if len(empty := labels[owners[placed & ~valued]]):
        notes.say(f"Dropped {counted(len(empty), 'row')} without a value of {name!r} ({rows_named(empty)}).")
    return np.asarray(placed & valued)
