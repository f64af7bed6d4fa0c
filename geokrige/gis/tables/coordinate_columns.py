"""Finding a table's coordinates by the names of its columns, and reading them."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from geokrige.errors import InputError, listed, rows_named
from geokrige.gis.crs.systems import WGS84, parse_crs
from geokrige.gis.tables import numbers
from geokrige.gis.tables.angles import parse_degrees
from geokrige.gis.tables.codes import is_usual_code, nodata_codes
from geokrige.gis.tables.columns import cells_of, find_column, folded, numeric_column
from geokrige.gis.tables.coordinate_names import are_longitude_then_latitude, longer_pairs, shape_columns, usual_pairs
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

#: The key in ``DataFrame.attrs`` of what a file states itself: its columns of x and y, and their CRS as WKT or None.
PLACES_KEY = "geokrige_places"
SITES_HINT = (
    " If the places are in another table, give that with `sites`, and `wide='sites'` if each has a column here."
)

_OLD_DATUMS = re.compile(r"nad[ _-]?(19)?27|ed[ _-]?50|agd[ _-]?(66|84)|osgb[ _-]?36|sad[ _-]?69|oldhi|tokyo", re.I)
_COUNTS_BACKWARDS = re.compile(r"(?:^|[^a-z])(?:w|west|s|south)\W*$")


class NoPlacesError(InputError):
    """A table has no columns that could be coordinates."""


def names_coordinates(cells: list[str], options: ReadOptions) -> bool:
    """Tell whether a row could be a header, in that it names the coordinates."""
    if options.x and options.y and {folded(options.x), folded(options.y)} <= set(map(folded, cells)):
        return True
    names = [cell for cell in cells if cell[:1] not in "0123456789"]
    return bool(usual_pairs(names) or shape_columns(names) or longer_pairs(names))


def coordinate_columns(table: pd.DataFrame, options: ReadOptions) -> tuple[str, ...]:
    """Return the columns of x and y, or the one column of WKT."""
    if options.x and options.y:
        x, y = find_column(table, options.x, "`x`"), find_column(table, options.y, "`y`")
        if x == y:
            raise InputError(f"`x` and `y` both name the column {x!r}. Give one column for each.")
        return x, y
    if options.x or options.y:
        raise InputError("Give both `x` and `y`, or neither.")
    names, degrees_first = list(table.columns), _may_be_degrees(options)
    for xs, ys in usual_pairs(names, degrees_first=degrees_first):
        if len(xs) == len(ys) == 1:
            return xs[0], ys[0]
        raise InputError(f"The coordinates could be any of {listed(xs + ys, 8)}. Choose with `x` and `y`.")
    if shapes := shape_columns(names):
        return (shapes[0],)
    # Portals give every column that they know, whether it is empty or repeats another.
    if pairs := longer_pairs([name for name in names if table[name].notna().any()], degrees_first=degrees_first):
        first, *others = pairs
        if all(table[a].equals(table[b]) for pair in others for a, b in zip(pair, first, strict=True)):
            return first
        candidates = (name for pair in pairs for name in pair)
        raise InputError(f"The coordinates could be any of {listed(candidates, 8)}. Choose with `x` and `y`.")
    raise NoPlacesError(
        "No columns have the usual names of coordinates, such as lon and lat, x and y, or WKT. "
        f"Name them with `x` and `y`. The columns are: {listed(table.columns, 30) or 'none'}.{SITES_HINT}"
    )


def _may_be_degrees(options: ReadOptions) -> bool:
    crs = WGS84 if options.crs is None else parse_crs(options.crs, "`crs`")
    return crs is not None and crs.is_geographic


def are_longitude_and_latitude(x: str, y: str) -> bool:
    """Tell whether two columns are named as geographic coordinates, in either order."""
    return are_longitude_then_latitude(x, y) or are_longitude_then_latitude(y, x)


def warn_of_other_datums(table: pd.DataFrame, notes: Notes) -> None:
    """Warn if degrees that are taken as EPSG:4326 are, by a column of their own, on an old datum."""
    columns = [name for name in table.columns if "datum" in folded(name) and table[name].dtype.kind == "O"]
    # The USGS gives the datum of its decimal degrees apart from that of the original ones.
    for name in [name for name in columns if folded(name).startswith("dec")] or columns:
        if old := [cell for cell in cells_of(table[name].drop_duplicates()) if _OLD_DATUMS.fullmatch(cell)]:
            notes.warn(
                f"The column {name!r} gives the datum {old[0]}, which can lie 100 m or more from EPSG:4326. "
                "Give that datum's CRS with `crs`; if the rows have several, select one with `where`.",
                "assumed_crs",
            )


def read_xy(table: pd.DataFrame, x: str, y: str, options: ReadOptions, notes: Notes) -> Floats:
    """Return coordinates of shape (n, 2), with NaN where one is missing."""
    if are_longitude_then_latitude(y, x):
        notes.warn(f"`x` names {x!r} and `y` names {y!r}. x is taken as the longitude: swap them if it is not.")
    # --nodata 0 is meant for the values, and must not remove the samples on an axis.
    words = [code for code in options.nodata if not numbers.is_number(str(code))]
    codes = (*words, *filter(is_usual_code, nodata_codes(options)))
    options = replace(options, nodata=codes, censored="error")
    angles = are_longitude_and_latitude(x, y) and _may_be_degrees(options)
    return np.column_stack(
        [_axis(table, x, "EW", angles, options, notes), _axis(table, y, "NS", angles, options, notes)]
    )


def _axis(table: pd.DataFrame, name: str, letters: str, angles: bool, options: ReadOptions, notes: Notes) -> Floats:
    if table[name].dtype.kind == "O":
        cells = cells_of(table[name])
        # A longitude or latitude is below 1,000, so the comma in 52,934 can only be a decimal mark.
        if angles or any(not numbers.is_number(cell) and parse_degrees(cell) for cell in cells[:100]):
            table = _with_decimal_degrees(table, name, cells, letters)
    values = numeric_column(table, name, options, notes)
    if angles and _COUNTS_BACKWARDS.search(folded(name)) and not (values < 0).any():
        notes.warn(f"Took {name!r} as degrees west or south, as its name says, and made them negative.")
        return -values
    return values


def _with_decimal_degrees(table: pd.DataFrame, name: str, cells: list[str], letters: str) -> pd.DataFrame:
    """Return the one column with its angles as numbers. Other text is left for `numeric_column` to judge."""
    values = numbers.parse_numbers([cell.replace(",", ".") for cell in cells], "point")
    left = {}
    for i in np.flatnonzero(np.isnan(values)).tolist():
        if angle := parse_degrees(cells[i]):
            values[i], letter = angle
            if letter not in letters:
                axis = "longitude" if letters == "EW" else "latitude"
                raise InputError(
                    f"The column {name!r} is taken as the {axis}, but {rows_named(table.index[[i]])} has {cells[i]!r}. "
                    "If the columns are swapped, name them with `x` and `y`."
                )
        elif not numbers.is_missing(cells[i]):
            left[i] = cells[i]
    column = [left.get(i, value) for i, value in enumerate(values.tolist())] if left else values
    return pd.DataFrame({name: column}, index=table.index)


def read_shapes(table: pd.DataFrame, name: str) -> tuple[NDArray[Any], CRS | None]:
    """Return a column of WKT or shapely objects as geometries, and any CRS given as ``SRID=4326;``."""
    cells = [cell.wkt if isinstance(cell, shapely.Geometry) else cell for cell in table[name]]
    parts = [cell.rpartition(";") for cell in cells_of(pd.Series(cells, dtype=object))]
    texts = np.array([None if numbers.is_missing(text) else text for _, _, text in parts], dtype=object)
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            shapes = shapely.from_wkt(texts, on_invalid="ignore")
    except (NotImplementedError, shapely.errors.ShapelyError):
        raise InputError(f"The column {name!r} has curves. Convert them to points or polygons.") from None
    if (wrong := shapely.is_missing(shapes) & ~pd.isna(texts)).any():
        raise InputError(
            f"The column {name!r} has text that is not WKT, such as {texts[wrong][0][:40]!r}, in "
            f"{rows_named(table.index[wrong])}. Write POINT (x y), or name the coordinates with `x` and `y`."
        )
    codes = {prefix.upper().replace("SRID=", "EPSG:") for prefix, _, _ in parts if prefix}
    if len(codes) > 1:
        raise InputError(f"The column {name!r} mixes {listed(sorted(codes))}. Export it in one CRS.")
    return shapes, parse_crs(codes.pop(), f"The column {name!r}") if codes else None
