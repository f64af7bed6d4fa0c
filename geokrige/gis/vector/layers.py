"""Any source as rows with places: a vector file, a table, or data in memory."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.crs.systems import WGS84, horizontal, parse_crs
from geokrige.gis.sources import is_path, locate
from geokrige.gis.tables.coordinate_columns import (
    PLACES_KEY,
    SITES_HINT,
    NoPlacesError,
    are_longitude_and_latitude,
    coordinate_columns,
    read_shapes,
    read_xy,
    warn_of_other_datums,
)
from geokrige.gis.tables.ids import id_column, with_ids
from geokrige.gis.tables.where.selection import select_rows
from geokrige.gis.tables.wide import from_wide_times
from geokrige.gis.vector.catalogue import choose_layer, open_layers
from geokrige.gis.vector.rows import Rows
from geokrige.gis.vector.sites import at_sites
from geokrige.gis.vector.vertices import along_lines
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

#: In a copy of some of a layer's rows, as the QGIS plugin makes, the column with their numbers in that layer.
ROW_COLUMN = "geokrige_row"


def read_layer(
    source: Any,
    *,
    layer: str | None = None,
    where: str | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    notes: Notes | None = None,
) -> "GeoDataFrame":
    """Read a vector file, a table with coordinates, a GeoDataFrame, a GeoSeries or a shapely geometry.

    The result's CRS is None if the source states none. A file's rows are numbered from 1.
    """
    options = ReadOptions(layer=layer, where=where, date_format=date_format, encoding=encoding)
    return read_rows(source, options, Notes() if notes is None else notes, lines=True).to_frame()


def read_rows(source: Any, options: ReadOptions, notes: Notes, *, lines: bool = False, time: str | None = None) -> Rows:
    """Read the rows that ``options`` select, with the CRS that the source itself states.

    ``lines`` asks for a GPS track as a line, and not as its points. ``time`` is the column of the dates, which
    a wide table is given or keeps.
    """
    if options.wide == "sites" and options.sites is None:
        raise InputError("`wide='sites'` needs the sites' places. Give their layer or table with `sites`.")
    if options.vertices and options.centroids:
        raise InputError("`vertices` and `centroids` are two ways to make points of shapes. Give only one.")
    if not is_path(source):
        return arranged(_as_table(source), "the data", options, notes, time)
    location = locate(source)
    options = replace(options, layer=location.layer or options.layer)
    with open_layers(location.path, options) as layers:
        table = choose_layer(layers, location.path, options, notes, lines=lines).read(options, notes)
    if ROW_COLUMN in table.columns:
        table = table.set_index(ROW_COLUMN).rename_axis(table.index.name)
    if (options.x or options.y) and options.sites is None and _geometry_column(table) is not None:
        notes.say(f"{location.path.name} has geometries, so `x` and `y` do not apply to it.")
    return arranged(table, location.path.name, options, notes, time)


def read_or_join(source: Any, options: ReadOptions, samples: ReadOptions, notes: Notes) -> Rows:
    """Read another layer than the samples. If it has no places, it takes them from the samples' sites."""
    try:
        return read_rows(source, options, notes)
    except NoPlacesError:
        if samples.sites is None:
            raise
    shared = {name: getattr(samples, name) for name in ("sites", "id", "x", "y", "crs")}
    return read_rows(source, replace(options, **shared), notes)


def arranged(table: pd.DataFrame, name: str, options: ReadOptions, notes: Notes, time: str | None = None) -> Rows:
    """Take a table from the way it is kept to a selected row for each reading, with its place."""
    if options.wide == "times":
        table = from_wide_times(table, name, time or "time", options, notes)
    if options.sites is None:
        rows = place_rows(select_rows(table, options, notes), name, options, notes)
    else:
        rows = at_sites(table, name, _read_sites(options, notes), time or "", options, notes)
    return along_lines(rows, notes) if options.vertices else rows


def _read_sites(options: ReadOptions, notes: Notes) -> Rows:
    shared = {name: getattr(options, name) for name in ("x", "y", "crs", "encoding", "decimal", "nodata")}
    try:
        return read_rows(
            options.sites, ReadOptions(**shared, id=options.id and options.id.split("=")[-1].strip()), notes
        )
    except InputError as error:
        hint = " Where the two tables call it differently, write `id='READINGS=SITES'`." * str(error).startswith("`id`")
        raise InputError(f"`sites`: {str(error).replace(SITES_HINT, '')}{hint}") from None


def _as_table(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        if source.columns.has_duplicates or source.columns.nlevels > 1:
            raise InputError("The columns' names repeat or have several levels. Give each its own plain name.")
        return source if all(isinstance(name, str) for name in source.columns) else source.rename(columns=str)
    from geopandas import GeoDataFrame, GeoSeries

    if isinstance(source, GeoSeries):
        return GeoDataFrame(geometry=source.rename("geometry"))
    if isinstance(source, shapely.Geometry):
        return GeoDataFrame(geometry=[source])
    raise InputError(
        f"A {type(source).__name__} cannot be read as a layer. Give a path, a GeoDataFrame, "
        "a DataFrame with coordinates, or a shapely geometry."
    )


def _geometry_column(table: pd.DataFrame) -> str | None:
    names: list[str] = [name for name, dtype in table.dtypes.items() if dtype.name == "geometry"]
    active = getattr(table, "active_geometry_name", None)
    return active if active in names else next(iter(names), None)


def place_rows(table: pd.DataFrame, name: str, options: ReadOptions, notes: Notes) -> Rows:
    """Find where a table's rows are: by its geometries, or else by its columns of coordinates."""
    table = with_ids(table, id_column(table, options.id) if options.id else None)
    if (geometry := _geometry_column(table)) is not None:
        shapes = table[geometry].array
        attributes = pd.DataFrame(table.drop(columns=geometry))
        attributes.attrs = dict(table.attrs)
        crs = _stated_crs(shapes.crs, name, options)
        return Rows(name, attributes, np.asarray(shapes, dtype=object), crs, geometry_name=geometry)
    if PLACES_KEY in table.attrs and not (options.x or options.y):
        x, y, wkt = table.attrs[PLACES_KEY]
        if wkt:
            return Rows(name, table, table[[x, y]].to_numpy(float), _stated_crs(CRS(wkt), name, options), (x, y))
        options = replace(options, x=x, y=y)
    columns = coordinate_columns(table, options)
    if len(columns) == 1:
        return Rows(name, table.drop(columns=columns[0]), *read_shapes(table, columns[0]))
    x, y = columns
    xy = read_xy(table, x, y, options, notes)
    if options.crs is None and are_longitude_and_latitude(x, y):
        notes.say(
            f"Took {x!r} and {y!r} in {name} as longitude and latitude in EPSG:4326; `crs` changes that.", "assumed_crs"
        )
        warn_of_other_datums(table, notes)
        return Rows(name, table, xy, WGS84, columns)
    if not options.x:
        notes.say(f"Took {x!r} and {y!r} in {name} as the coordinates; `x` and `y` change that.")
    return Rows(name, table, xy, None, columns)


def _stated_crs(crs: CRS | None, name: str, options: ReadOptions) -> CRS | None:
    # A GeoPackage must name a CRS, so it has stand-ins for having none.
    if crs is None or crs.name.lower().startswith("undefined "):
        return None
    return parse_crs(crs, f"The CRS of {name}, which `crs` overrides") if options.crs is None else horizontal(crs)
