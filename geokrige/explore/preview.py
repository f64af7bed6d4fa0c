"""What the page shows of a model: its samples, variogram, scores and a coarse map, all as the library gives them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from affine import Affine

from geokrige.explore.choices import Choices
from geokrige.explore.folder import Stamp
from geokrige.explore.samples import SampleTable
from geokrige.gis.grid.cells import Grid
from geokrige.gis.map_area import lay_out
from geokrige.model.model import Model, fitted_of
from geokrige.model.predict.levels import Levels, choose_levels
from geokrige.model.predict.surface import Surface
from geokrige.model.validate.validation import Validation
from geokrige.options import BinOptions, DatumOptions, GridOptions, LevelOptions, RemoteOptions
from geokrige.runtime.notes import Notes
from geokrige.variogram import EmpiricalVariogram
from geokrige.variogram.empirical.along_axis import lag_edges
from geokrige.variogram.network import Network

#: Cells on the long side: of the map that follows a slider, and of the one that replaces it in a pause.
QUICK, FINE = 64, 220
#: The azimuths of the variogram by direction.
DIRECTIONS = (0, 45, 90, 135)
_MOST_LEVELS = 500


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the samples say, whatever the curve: bins of all pairs, and by direction."""

    bins: EmpiricalVariogram
    turned: EmpiricalVariogram

    @property
    def reach(self) -> float:
        """A distance just beyond the last bin."""
        return 1.05 * float(self.bins.distance.max(initial=0)) or 1.0


@dataclass(frozen=True, eq=False)
class Preview:
    """A model of all the rows, or of some if they are many.

    Attributes
    ----------
    rows : int or None
        How many rows the full map has, if the model is of fewer.
    stamp : tuple
        That of the samples' files when they were read.
    """

    choices: Choices
    model: Model
    rows: int | None
    stamp: Stamp

    @cached_property
    def samples(self) -> SampleTable:
        """The samples, on the full map's grid."""
        data = (fitted := fitted_of(self.model)).data
        grid = lay_out(self.choices.options.grid, data.xy, data.crs, Notes(), data.source_crs)[0]
        return SampleTable(fitted, grid, self.stamp)

    @cached_property
    def levels(self) -> Levels | None:
        """The times or depths to step through: those asked for, else the samples' own times or round depths."""
        levels = choose_levels(fitted_of(self.model).data, self.choices.options, Notes())
        if levels is None or levels.name != "time" or self.choices.options.given_in(LevelOptions):
            return levels
        own = np.unique(levels.axis.levels[~levels.axis.strays, 0])
        kept = np.unique(np.linspace(0, len(own) - 1, _MOST_LEVELS).round().astype(int))
        return replace(levels, values=tuple(own[kept].tolist()))

    @cached_property
    def validation(self) -> Validation:
        """Each sample, predicted from the others."""
        options = self.choices.options
        return self.model.validate(level=options.intervals.level, **options.given_in(GridOptions, RemoteOptions))

    def evidence(self) -> Evidence:
        """Bin the pairs of samples."""
        return Evidence(self._bins(()), self._bins(DIRECTIONS))

    def step_near(self, level: float | None) -> int:
        """Return which of the `levels` is nearest to one. Without one, it is the last time or the first depth."""
        if self.levels is None:
            return 0
        if level is None:
            return len(self.levels) - 1 if self.levels.name == "time" else 0
        return int(np.abs(np.array(self.levels.values) - level).argmin())

    def surface(self, cells: int, step: int = 0) -> Surface:
        """Return the map at one of any `levels`, with at most so many cells on its long side."""
        options, full = self.choices.options, self.samples.grid
        west, south, east, north = full.bounds
        side = max(max(east - west, north - south) / cells, full.cell_size)
        width, height = (max(round(span / side), 1) for span in (east - west, north - south))
        corner = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
        given = options.given_in(DatumOptions, RemoteOptions)
        if self.levels:
            given[f"{self.levels.name}s"] = self.levels.labels[step]
        return self.model.predict_grid(like=Grid(corner, width, height, full.crs), mask=options.grid.mask, **given)

    def _bins(self, directions: tuple[float, ...]) -> EmpiricalVariogram:
        """Return the empirical variogram among places. With a time or a depth, it is of the shortest lag along that."""
        found = self.model.empirical_variogram(directions=directions, **self.choices.options.given_in(BinOptions))
        if found.lag is None:
            return found
        kept = (found.distance > 0) & (found.lag <= lag_edges(Network.of(fitted_of(self.model).data.locate()))[0])
        return replace(found, **{name: values[kept] for name, values in vars(found).items() if values is not None})
