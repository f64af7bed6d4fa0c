"""Surfer's blanking files (.bln): for each line, a row with its number of points, and then the points.

That row may go on with a flag, 1 to blank the inside or 0 the outside, and with a name in quotes.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geokrige.errors import InputError
from geokrige.gis.sources import read_bytes
from geokrige.gis.tables.formats.encodings import chosen_codec, guess_codec
from geokrige.gis.vector.outlines import enclosed
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

_HEADER = re.compile(r"(?P<count>\d+)(\.0*)?([\s,;]+(?P<flag>[01])(\.0*)?)?([\s,;]+(?P<name>[^\d\s,;+.-].*))?[\s,;]*")


def read_blanking(path: Path, encoding: str | None, notes: Notes) -> pd.DataFrame:
    """Return a GeoDataFrame of the lines, with a ``name`` and a ``flag``.

    An outline with the flag 1 is a hole only beside outlines with a 0: alone, it would leave nothing to map.
    """
    from geopandas import GeoDataFrame

    data = read_bytes(path).removeprefix(b"\xef\xbb\xbf")
    text = data.decode(chosen_codec(encoding) if encoding else guess_codec(data, path.name, notes), "replace")
    rows = [(number, row) for number, line in enumerate(text.splitlines(), 1) if (row := line.strip(" \t\x1a"))]
    records, start = [], 0
    while start < len(rows):
        header = _HEADER.fullmatch(rows[start][1])
        try:
            count = int(header["count"]) if header else 0
            points = rows[start + 1 : start + 1 + count]
            xy = np.array([re.split(r"[\s,;]+", row)[:2] for _, row in points], float).reshape(count, 2)
        except ValueError:
            count = 0
        if not header or not count or not np.isfinite(xy).all():
            raise InputError(
                f"{path.name} cannot be read from line {rows[start][0]} on. A .bln file has the number of "
                "points there, and then as many lines of x and y. Check that count, or export the file again."
            )
        name = (header["name"] or "").removeprefix('"').split('"')[0].strip() or None
        records.append((name, int(header["flag"] or 0), _shape(xy)))
        start += 1 + count
    return _with_holes(GeoDataFrame(records, columns=["name", "flag", "geometry"]))


def _shape(xy: Floats) -> Any:
    """Return a point, a line, or the rings of an area with islands, which go back to its start in between."""
    if len(xy) == 1:
        return shapely.Point(xy[0])
    rings, start = [], 0
    while len(again := np.flatnonzero((xy[start + 3 :] == xy[start : start + 1]).all(axis=1))):
        stop = start + 4 + again[0]
        rings.append(xy[start:stop])
        start = stop + int(len(rings) > 1 and stop < len(xy) and (xy[stop] == xy[0]).all())
    return shapely.MultiLineString(rings) if len(rings) > 1 and start == len(xy) else shapely.LineString(xy)


def _with_holes(frame: Any) -> Any:
    """Cut each outline that blanks its inside out of those that blank their outside."""
    shapes = frame.geometry.to_numpy().copy()
    closed, flags = shapely.is_closed(shapes) & (shapely.get_num_coordinates(shapes) > 3), frame["flag"].to_numpy()
    kept, holes = (np.flatnonzero(closed & (flags == flag)) for flag in (0, 1))
    if not len(kept) or not len(holes):
        return frame
    blanked = shapely.union_all([enclosed(shapely.get_parts(shapes[row])) for row in holes])
    for row in kept:
        shapes[row] = enclosed(shapely.get_parts(shapes[row])).difference(blanked).boundary
    return frame.set_geometry(list(shapes)).drop(index=holes)
