"""The samples that a report's map points out."""

import numpy as np

from geokrige.gis.grid.cells import Grid
from geokrige.gis.tables.ids import short_name
from geokrige.model.data.model_data import ModelData
from geokrige.model.design.sites import on_grid
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.validate.held_out import HeldOut
from geokrige.model.validate.validation import suspects_of
from geokrige.plots.marks import Marks
from geokrige.variogram.network import distinct

# More would hide the map.
_MOST_MARKED, _MOST_NAMED = 200, 12


def marks_of(model: FittedModel, held: HeldOut | None, grid: Grid) -> list[Marks]:
    """Return the suspects and the screened samples that lie on a grid, each kind with its worst first."""
    kinds = {"suspect": suspects_of(held)} if held else {}
    if screened := model.screened:
        kinds["screened"] = screened.data.subset(np.argsort(-np.abs(screened.data.values - screened.expected)))
    found = (_marks(kind, data, grid) for kind, data in kinds.items() if data.n)
    return [marks for marks in found if len(marks.xy)]


def _marks(kind: str, data: ModelData, grid: Grid) -> Marks:
    xy, (first, place), (west, south, east, north) = on_grid(data.xy, data.crs, grid), distinct(data.xy), grid.bounds
    shown = np.asarray(((xy >= (west, south)) & (xy <= (east, north))).all(axis=1))
    rows = np.sort(first[shown[first]])[:_MOST_MARKED]
    return Marks(kind, xy[rows], [short_name(data.labels[place == place[row]]) for row in rows[:_MOST_NAMED]])
