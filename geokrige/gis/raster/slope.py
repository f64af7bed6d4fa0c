"""The steepness of a raster, from each cell's neighbours."""

from collections.abc import Callable
from typing import Any

import numpy as np
from rasterio.windows import Window

from geokrige.gis.grid.cells import Grid
from geokrige.runtime.arrays import Floats


def steepness(read: Callable[[Any], Floats], grid: Grid, window: Any, on_ground: Callable[[Floats], Floats]) -> Floats:
    """Return the rise over run in a window: between a cell's two neighbours each way, or at an edge to its one.

    ``on_ground`` takes coordinates of the grid to ones among which distances are true.
    """
    wider = Window(window.col_off - 1, window.row_off - 1, window.width + 2, window.height + 2)
    known = wider.intersection(Window(0, 0, grid.width, grid.height))
    values, places = read(known), on_ground(grid.centres(known))
    cells = np.dstack([values, places.reshape(*values.shape, -1)])
    cells[np.isnan(cells).any(axis=2)] = np.nan
    top, left = known.row_off - wider.row_off, known.col_off - wider.col_off
    margins = (top, wider.height - known.height - top), (left, wider.width - known.width - left), (0, 0)
    cells = np.pad(cells, margins, constant_values=np.nan)
    own = cells[1:-1, 1:-1]

    def step(before: Floats, after: Floats) -> tuple[Floats, Floats]:
        change = np.where(np.isnan(after), own, after) - np.where(np.isnan(before), own, before)
        return change[..., 0], change[..., 1:]

    (across, a), (down, b) = step(cells[1:-1, :-2], cells[1:-1, 2:]), step(cells[:-2, 1:-1], cells[2:, 1:-1])
    aa, ab, bb = (np.sum(u * v, axis=2) for u, v in ((a, a), (a, b), (b, b)))
    with np.errstate(invalid="ignore", divide="ignore"):  # a cell with no neighbour one way has no slope
        slope = np.sqrt((bb * across**2 - 2 * ab * across * down + aa * down**2) / (aa * bb - ab**2))
    return np.where(np.isfinite(slope) & np.isfinite(own[..., 0]), slope, np.nan)
