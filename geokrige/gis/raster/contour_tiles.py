"""Cutting a raster into tiles that contourpy can contour as one surface.

Coordinates here are fractional (column, row). Adjacent tiles share a line of cell centres: the seam.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import contourpy
import numpy as np
from rasterio.windows import Window

from geokrige.gis.crs.longitudes import full_turn
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.world import goes_round
from geokrige.runtime.arrays import Floats, Integers

Reader = Callable[[Window], Floats]

#: Of the step between levels: how far above a level a value is put that would lie on it.
_CLEARANCE = 1e-7


@dataclass(frozen=True)
class ContourTile:
    """Nodes at x (w,) and y (h,), and their values (h, w), none of which equals a level."""

    x: Floats
    y: Floats
    values: Floats

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        return float(np.nanmin(self.values)), float(np.nanmax(self.values))

    def generator(self) -> contourpy.ContourGenerator:
        """Return contourpy's generator, with the outputs that shapely takes as they are."""
        return contourpy.contour_generator(
            self.x,
            self.y,
            self.values,
            name="threaded",  # unlike the serial one, it releases the GIL
            thread_count=1,
            corner_mask=False,
            line_type="ChunkCombinedOffset",
            fill_type="ChunkCombinedOffsetOffset",
        )

    def snapped(self, vertices: Floats, lower: float, upper: float) -> Floats:
        """Remove rounding noise from the vertices of a band, or of a line if the two levels are one.

        contourpy finds a crossing from whichever side it comes, so adjacent bands would differ by a sliver.
        Here each is found again from the edge's first node, and one on a seam or a cell edge is exactly on it.
        """
        x, y = vertices.T.copy()
        column, row = _next_node(self.x, x - 1e-10), _next_node(self.y, y - 1e-10)
        on_column, on_row = self.x[column] - x < 1e-10, self.y[row] - y < 1e-10
        node = row * len(self.x) + column
        for found, nodes, last, edges, back in (
            (x, self.x, column, on_row & ~on_column, 1),
            (y, self.y, row, on_column & ~on_row, len(self.x)),
        ):
            along = np.flatnonzero(edges)
            after, at = last[along], node[along]
            start, first = nodes[after - 1], self.values.take(at - back)
            rise, length = self.values.take(at) - first, nodes[after] - start
            crossing = start + (lower - first) / rise * length
            if upper != lower:
                other, traced = start + (upper - first) / rise * length, found[along]
                crossing = np.where(np.abs(crossing - traced) < np.abs(other - traced), crossing, other)
            found[along] = crossing
        return np.asarray(np.round(np.column_stack([x, y]) * 2.0**32) / 2.0**32)


def _next_node(nodes: Floats, places: Floats) -> Integers:
    """Do as `numpy.searchsorted`, but by a table: all nodes lie on multiples of a half."""
    halves = np.searchsorted(nodes, np.arange(2 * nodes[0], 2 * nodes[-1] + 1) / 2)
    return np.asarray(halves.take(np.ceil(2 * (places - nodes[0])).astype(np.intp), mode="clip"))


def contour_tiles(read: Reader, grid: Grid, levels: Floats, size: int) -> Iterator[ContourTile]:
    """Yield the tiles that have values, row by row."""
    margins, closed = _margins(read, grid, levels, size), goes_round(grid.bounds, grid.crs) and not grid.transform.b
    poles = _pole_values(read, grid) if closed else {}
    for top in range(-1, grid.height, size):
        for left in range(-1, grid.width, size):
            # A ring of nodata round the raster makes its edge one more border with nodata.
            rows = np.arange(top, min(top + size, grid.height) + 1)
            columns = np.arange(left, min(left + size, grid.width) + 1)
            values = _read_padded(read, grid, rows, columns)
            if not np.isnan(values).all():
                _clear_of(levels, margins, values)
                tile = _with_borders(ContourTile(columns + 0.5, rows + 0.5, values))
                if closed:
                    _close_up(tile, read, grid, poles)
                if closed or tile.values is not values:
                    _clear_of(levels, margins, tile.values)
                yield tile


def _pole_values(read: Reader, grid: Grid) -> dict[int, float]:
    """Return by the number of each edge that lies at a pole the mean of the cells around it, if all have a value."""
    found = {}
    for edge, row in ((0, 0), (grid.height, grid.height - 1)):
        if np.isclose(4 * abs(grid.to_map(np.array([[0.0, edge]]))[0, 1]), full_turn(grid.crs) or 0):
            found[edge] = float(_read_padded(read, grid, np.array([row]), np.arange(grid.width)).mean())
    return {edge: value for edge, value in found.items() if np.isfinite(value)}


def _close_up(tile: ContourTile, read: Reader, grid: Grid, poles: dict[int, float]) -> None:
    """Give the two sides of a grid that goes round the Earth the same values, and each pole a single one."""
    if (sides := np.flatnonzero((tile.x == 0) | (tile.x == grid.width))).size:
        rows = np.arange(round(tile.y[0] - 0.5), round(tile.y[-1] + 0.5))
        both = np.hstack([_read_padded(read, grid, rows, np.array([column])) for column in (0, grid.width - 1)])
        # A node lies on a row of centres, or between two. It has the mean of the cells around it with a value.
        around = np.hstack([both[step(tile.y - 0.5).astype(int) - rows[0]] for step in (np.floor, np.ceil)])
        mean = np.nansum(around, axis=1) / np.isfinite(around).sum(axis=1).clip(1)
        tile.values[:, sides] = np.where(np.isnan(tile.values[:, sides]), np.nan, mean[:, None])
    for edge, value in poles.items():
        tile.values[(tile.y == edge)[:, None] & ~np.isnan(tile.values)] = value


def _read_padded(read: Reader, grid: Grid, rows: Integers, columns: Integers) -> Floats:
    top, bottom = max(int(rows[0]), 0), min(int(rows[-1]) + 1, grid.height)
    left, right = max(int(columns[0]), 0), min(int(columns[-1]) + 1, grid.width)
    inner = np.ma.filled(read(Window(left, top, right - left, bottom - top)).astype(float), np.nan)
    pads = ((top - rows[0], rows[-1] + 1 - bottom), (left - columns[0], columns[-1] + 1 - right))
    return np.pad(np.where(np.isfinite(inner), inner, np.nan), pads, constant_values=np.nan)


def _margins(read: Reader, grid: Grid, levels: Floats, size: int) -> Floats:
    """Return how near to each level a value may lie."""
    step = np.diff(levels).min(initial=np.inf)
    if len(levels) == 1:
        distances = (np.ma.filled(np.abs(read(window) - levels[0]), np.nan) for window in grid.tiles(size))
        step = max(float(d.max(initial=0, where=np.isfinite(d))) for d in distances)
    margins: Floats = np.maximum(_CLEARANCE * step, 4 * np.spacing(np.abs(levels)))
    return margins


def _clear_of(levels: Floats, margins: Floats, values: Floats) -> None:
    """Lift values that lie on a level just above it: a contour through a node pinches its polygons."""
    near = (levels + margins > np.nanmin(values)) & (levels - margins < np.nanmax(values))
    for level, margin in zip(levels[near], margins[near], strict=True):
        values[(values > level - margin) & (values < level + margin)] = level + margin


def _with_borders(tile: ContourTile) -> ContourTile:
    """Add nodes on the cell edges that border nodata, so that contours run up to them as GDAL's do.

    contourpy alone stops at the last centres. A new node has the mean of the cells around it that
    have a value, which is where bilinear interpolation puts it.
    """
    known = ~np.isnan(tile.values)
    new_rows = np.flatnonzero((known[1:] != known[:-1]).any(axis=1)) + 1
    new_columns = np.flatnonzero((known[:, 1:] != known[:, :-1]).any(axis=0)) + 1
    if not len(new_rows) and not len(new_columns):
        return tile

    def summed(cells: Floats) -> Floats:
        cells = np.insert(cells, new_rows, cells[new_rows - 1] + cells[new_rows], axis=0)
        return np.insert(cells, new_columns, cells[:, new_columns - 1] + cells[:, new_columns], axis=1)

    totals, counts = summed(np.where(known, tile.values, 0)), summed(known.astype(float))
    return ContourTile(
        np.insert(tile.x, new_columns, tile.x[new_columns] - 0.5),
        np.insert(tile.y, new_rows, tile.y[new_rows] - 0.5),
        totals / np.where(counts > 0, counts, np.nan),
    )
