"""Any source as rows with places: a vector file, a table, or data in memory."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from geokrige.errors import InputError, has_ids
from geokrige.gis.crs.systems import WGS84, horizontal, parse_crs
from geokrige.gis.sources import is_path, locate
from geokrige.gis.tables.coordinate_columns import (
    are_longitude_and_latitude,
    coordinate_columns,
    read_shapes,
    read_xy,
    warn_of_other_datums,
)
from geokrige.gis.tables.ids import id_column, row_labels, with_ids
from geokrige.gis.tables.where.selection import select_rows
from geokrige.gis.vector.catalogue import choose_layer, open_layers
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True)
class Rows:
    """Attributes and where they are.

    ``places`` holds shapely geometries, or for a table's points their coordinates, of shape (n, 2), which
    spares a million objects. ``crs`` is None when the source states none.
    """

    name: str
    table: pd.DataFrame
    places: NDArray[Any]
    crs: CRS | None
    xy_columns: tuple[str, ...] = ()
    geometry_name: str = "geometry"

    def to_frame(self) -> "GeoDataFrame":
        """Return a GeoDataFrame that shares nothing changeable with the source."""
        from geopandas import GeoDataFrame
        from geopandas.array import from_shapely

        shapes = _points(self.places) if self.xy_columns else self.places.copy()
        table, name = self.table.copy(), self.geometry_name
        if has_ids(table.index):
            table.index = pd.Index(row_labels(table.index), tupleize_cols=False)
        while name in table.columns:
            name += "_"
        table[name] = from_shapely(shapes, crs=self.crs)
        frame = GeoDataFrame(table, geometry=name)
        frame.attrs = dict(self.table.attrs)
        return frame


def _points(xy: Floats) -> NDArray[Any]:
    return np.where(np.isnan(xy).any(axis=1), np.array(None), shapely.points(xy))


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


def read_rows(source: Any, options: ReadOptions, notes: Notes, *, lines: bool = False) -> Rows:
    """Read the rows that ``options`` select, with the CRS that the source itself states.

    ``lines`` asks for a GPS track as a line, and not as its points.
    """
    if not is_path(source):
        return place_rows(select_rows(_as_table(source), options, notes), "the data", options, notes)
    location = locate(source)
    options = replace(options, layer=location.layer or options.layer)
    with open_layers(location.path, options) as layers:
        table = choose_layer(layers, location.path, options, notes, lines=lines).read(options, notes)
    if (options.x or options.y) and _geometry_column(table) is not None:
        notes.say(f"{location.path.name} has geometries, so `x` and `y` do not apply to it.")
    return place_rows(select_rows(table, options, notes), location.path.name, options, notes)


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
