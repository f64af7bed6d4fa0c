"""The cells over which a design averages the error variance, and the weight of each."""

from dataclasses import dataclass

import numpy as np

from geokrige.design.variance import Area, Places
from geokrige.errors import InputError, listed
from geokrige.gis.crs.longitudes import full_turn
from geokrige.gis.crs.sphere import on_sphere, working_places
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.mask import Mask
from geokrige.gis.grid.true_area import cell_areas_on_earth
from geokrige.model.data.places import Targets
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.tally import Tally
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes

_MOST_CELLS_VISITED = 1_000_000
# Steps by column and by row whose sums, less their whole part, lie evenly over a grid: powers of the plastic number.
_STEPS = np.array([0.7548776662466927, 0.5698402909980532])
_PICTURE_SIDE = 600
_LEAST_DOUBT = 1e-6


@dataclass(frozen=True, eq=False)
class GriddedArea:
    """An area, and where its cells lie.

    Attributes
    ----------
    xy : array (m, 2)
        In the working CRS.
    positions : array (m, 2)
        The column and the row.
    share : float
        Of the grid's cells that were taken; under 1 only for a huge grid.
    """

    area: Area
    grid: Grid
    xy: Floats
    positions: Integers
    share: float

    def picture(self, values: Floats) -> Floats:
        """Return the cells' values as a raster that spans the grid, coarse enough to draw and to have no gaps."""
        sides = np.array([self.grid.width, self.grid.height])
        factor = max(sides.max() / _PICTURE_SIDE, 1 if self.share == 1 else 4 / np.sqrt(self.share))
        width, height = size = np.ceil(sides / factor).astype(int)
        pixels = (self.positions * size // sides) @ [1, width]
        totals, counts = (np.bincount(pixels, each, width * height) for each in (values, None))
        return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan).reshape(height, width)


def gridded_area(
    model: FittedModel, grid: Grid, mask: Mask | None, exceed: tuple[float, ...], notes: Notes
) -> GriddedArea:
    """Return the cells that a map would predict, weighted by their size and by the doubt about any ``exceed``."""
    data, tally, parts = model.data, Tally(), []
    data.covariates.check(on_grid=True)
    model.krige_columns(None, notes)
    share = min(1.0, _MOST_CELLS_VISITED / (grid.width * grid.height if mask is None else mask.count))
    for window in grid.tiles():
        wanted = np.ones((window.height, window.width), bool) if mask is None else mask.cells(window)
        positions = np.argwhere(wanted)[:, ::-1] + [window.col_off, window.row_off]
        positions = positions[_lots(positions) <= share]
        xy = working_places(grid.to_map(positions + 0.5), grid.crs, data.crs)
        placed = np.isfinite(xy).all(axis=1)
        lost = 0 if on_sphere(data.crs) else int(np.sum(~placed))  # nobody misses a cell that is off the Earth
        tally.total += int(placed.sum()) + lost
        tally.holes["no place in the working CRS"] += lost
        if placed.any():
            cells = Targets(xy[placed])
            cells = model.with_trend(cells, model.terms_at(cells, tally.holes), tally)
            parts.append([each[cells.has_trend] for each in (positions[placed], cells.xy, cells.columns)])
    tally.report("cells", notes)
    if not parts:
        raise InputError("No cell of the grid lies on the Earth. Check `bounds` and `out_crs`.")
    positions, xy, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    cells = Targets(xy, columns=columns)
    if share < 1:
        notes.say(f"The grid is so fine that {len(xy):,} of its cells, evenly spread, stand for it.")
    weights: Floats = np.ones(len(xy))
    if on_sphere(data.crs) or full_turn(grid.crs):
        weights = cell_areas_on_earth(positions + 0.5, grid)
        weights /= weights.max()
    if exceed:
        weights *= _doubt(model, cells, exceed, notes)
    return GriddedArea(
        Area(Places(model.locate(cells), columns), weights, _lots(positions)), grid, xy, positions, share
    )


def _lots(positions: Integers) -> Floats:
    return np.asarray(1 - (0.5 + positions @ _STEPS) % 1)


def _doubt(model: FittedModel, cells: Targets, exceed: tuple[float, ...], notes: Notes) -> Floats:
    """Return p(1 - p) at each cell, summed over the values, with p as a map would have it."""
    distribution = model.predict(cells)
    values = listed([f"{value:g}" for value in exceed])
    # A cell that a moving window leaves empty could be on either side.
    chances = np.nan_to_num([distribution.exceedance(value) for value in exceed], nan=0.5)
    doubt: Floats = np.sum(chances * (1 - chances), axis=0)
    if doubt.max() < _LEAST_DOUBT:
        raise InputError(
            f"It is all but certain on which side of {values} every cell is: the samples run from "
            f"{model.data.values.min():g} to {model.data.values.max():g}. Give another `exceed`, or none."
        )
    notes.say(f"Each cell's variance is weighted by p(1 - p), where p is today's probability of being above {values}.")
    return doubt
