"""``vertices``: lines and outlines as samples along them."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from geokrige.errors import counted
from geokrige.gis.tables.dates.columns import take_rows
from geokrige.gis.vector.rows import Rows
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.notes import Notes

#: Vertices much closer than the lines are to each other add nothing, and crowd the next line out of a neighbourhood.
_MOST_IN_A_GAP = 4
#: The gap between lines is taken as at least and at most these shares of the layer's diagonal.
_GAP_LIMITS = (1 / 2000, 1 / 20)


def along_lines(rows: Rows, notes: Notes) -> Rows:
    """Return a row for each point along the lines and outlines, with its own row's label. Points stay."""
    if rows.xy_columns:
        return rows
    parts, owners = simple_parts(rows.places)
    is_line = shapely.length(parts) > 0
    if not is_line.any():
        return rows
    gap = _gap_between(parts[is_line])
    points = [_along(shapely.get_coordinates(part, include_z=True), gap) for part in parts]
    xyz, owners = np.vstack(points), np.repeat(owners, [len(each) for each in points])
    places = np.where(np.isnan(xyz[:, 2]), shapely.points(xyz[:, :2]), shapely.points(xyz))
    # Rows without a shape stay too, for whoever counts them.
    bare = np.setdiff1d(np.arange(len(rows.table)), owners)
    notes.say(
        f"Took {counted(len(xyz), 'sample')} along the {counted(int(is_line.sum()), 'line')} of {rows.name}. A sample "
        "is easy to predict from its own line, so validate with `groups`, as of the value."
    )
    table = take_rows(rows.table, np.concatenate([owners, bare]))
    return replace(rows, table=table, places=np.concatenate([places, np.full(len(bare), None)]))


def simple_parts(shapes: NDArray[Any]) -> tuple[NDArray[Any], Integers]:
    """Return the single points, lines and rings, and the position of each one's row."""
    owners = np.arange(len(shapes))
    while (kinds := shapely.get_type_id(shapes)).max(initial=0) >= shapely.GeometryType.POLYGON:
        outlined = np.where(kinds == shapely.GeometryType.POLYGON, shapely.boundary(shapes), shapes)
        shapes, within = shapely.get_parts(outlined, return_index=True)
        owners = owners[within]
    filled = shapely.get_num_coordinates(shapes) > 0
    return shapes[filled], owners[filled]


def _gap_between(lines: NDArray[Any]) -> float:
    """Return the mean distance between neighbouring lines: the area that they cover, over their length."""
    hull = shapely.convex_hull(shapely.geometrycollections(lines))
    west, south, east, north = hull.bounds
    least, most = np.multiply(_GAP_LIMITS, np.hypot(east - west, north - south))
    return float(np.clip(hull.area / shapely.length(lines).sum(), least, most))


def _along(xyz: Floats, gap: float) -> Floats:
    """Return a line's vertices, without those that crowd, and with more points on any segment longer than the gap."""
    lengths = np.hypot(*np.diff(xyz[:, :2], axis=0).T)
    if not np.isfinite(lengths).all():  # whoever reads the samples names such a row
        return xyz
    distances = np.concatenate([[0], np.cumsum(lengths)])
    kept = np.diff(distances // (gap / _MOST_IN_A_GAP), prepend=-1) > 0
    kept[1:] |= np.abs(np.diff(xyz[:, 2])) > 0  # a vertex with a height of its own is a measurement
    closed = len(xyz) > 1 and (xyz[0, :2] == xyz[-1, :2]).all()
    kept[-1] = not closed
    return densified(xyz, lengths / gap, kept)


def densified(xyz: Floats, pieces: Floats, kept: Booleans | slice = slice(None)) -> Floats:
    """Return a line's ``kept`` vertices, and the points that cut each segment into at least so many ``pieces``."""
    counts = np.ceil(pieces).astype(int)
    between = [i + np.arange(1, counts[i]) / counts[i] for i in np.flatnonzero(counts > 1)]
    steps = np.sort(np.concatenate([np.arange(len(xyz))[kept], *between]))
    return np.column_stack([np.interp(steps, np.arange(len(xyz)), axis) for axis in xyz.T])
