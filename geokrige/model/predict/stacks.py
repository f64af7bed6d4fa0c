"""Predicting a grid at several times or depths, one after the other, and the change between two."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from geokrige.kriging.series.change import Change
from geokrige.model.fit.fitted import FittedModel, check_intervals
from geokrige.model.predict.earth_cells import EarthCells
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.tiles import Cells, Runner, Tile, TilePredictor, on_threads
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes
from geokrige.runtime.progress import tracked
from geokrige.uncertainty.calibration import Calibration
from geokrige.uncertainty.change import change_calibration, change_deviation
from geokrige.variogram.locations import Locations

CHANGES = ("change", "change_std_error")


@dataclass(frozen=True, eq=False)
class StackPredictor:
    """Predicts a window of one band, or with a band of None its change. It can be sent to a cluster.

    Without levels there is one band.
    """

    plain: TilePredictor
    levels: Levels | None

    @property
    def names(self) -> tuple[str, ...]:
        """The layers of the bands' tiles, and then those of the change's."""
        return (*self.plain.names, *(CHANGES if self.levels and self.levels.change else ()))

    def __call__(self, task: tuple[int | None, Any]) -> Tile:
        return self._in_band(*task)

    def _in_band(self, band: int | None, window: Any) -> Tile:
        assert self.levels
        if band is None:
            return self._change(window)
        return replace(self.plain, cells=cells_at(self.plain.cells, self.levels.values[band]))(window)

    @cached_property
    def _difference(self) -> tuple[Change, Calibration | None, list[Callable[[Locations], Floats]]]:
        assert self.levels
        model, (before, after) = self.plain.cells.model, self.levels.change
        calibration = change_calibration(model.uncertainty, model.kriging, abs(after - before))
        persistence = [model.column(name).persistence(before, after) for name in model.data.columns]
        return Change(model.kriging, before, after), calibration, persistence

    def _change(self, window: Any) -> Tile:
        assert self.levels
        model, block = self.plain.cells.model, self.plain.cells.offsets(window)
        both = [cells_at(self.plain.cells, level) for level in self.levels.change]
        tally = Tally()
        (inside, xy, first), (_, _, second) = both[0].places(window, Tally()), both[1].places(window, tally)
        moments, kriged, means, errors = [], [], [], []
        for cells, columns in zip(both, (first, second), strict=True):
            at = cells.model.data.locate(xy, columns)
            moments.append(np.array(model.kriged(xy, at, columns, block)))
            errors.append(cells.model.column_errors(xy, block=block))
            kriged.append(errors[-1].added_to(model.uncertainty.kriged(at, *moments[-1])))
            distribution = model.uncertainty.of_value(kriged[-1])
            means.append((model.honouring(distribution, at) if block is None else distribution).moments()[0])
        known = np.isfinite(mapped := moments[1][0] - moments[0][0])
        tally.holes["too few neighbours"] += int(np.sum(~known & ~np.isnan(second).any(axis=1)))
        inside[inside], after, first, mapped = known, at[known], first[known], mapped[known]
        (change, calibration, persistence), variance = self._difference, np.empty(len(after))
        shapes: Iterable[tuple[Any, Floats | None]] = [(slice(None), None)]
        if isinstance(block, EarthCells):
            shapes = block.shapes(after, xy[known])
        elif block is not None:
            shapes = [(slice(None), model.data.coordinates(block))]
        for rows, offsets in shapes:
            variance[rows] = change.variance(after[rows], first[rows], mapped[rows], offsets)
        if calibration and len(after):
            level = np.mean(moments, axis=0)[0, known]
            variance[:] = calibration.scaled(after.coordinates, level, variance).deviation ** 2
        variance += errors[1][known].of_change(errors[0][known], [each(after) for each in persistence])
        deviation = change_deviation(model.uncertainty, [each[known] for each in kriged], np.sqrt(variance))
        layers = {name: np.full((window.height, window.width), np.nan) for name in CHANGES}
        for layer, values in zip(layers.values(), ((means[1] - means[0])[known], deviation), strict=True):
            layer.ravel()[inside] = values
        return Tile(window, layers, Tally() if self.plain.names else tally)

    def tiles(self, notes: Notes, run: Runner | None = None) -> Iterator[tuple[int, Tile]]:
        """Yield every tile with its band, which for the change is 0. At the end, warn of holes and doubts."""
        if self.levels is None:
            yield from ((0, tile) for tile in self.plain.tiles(notes, run))
            return
        cells, tally = self.plain.cells, Tally()
        check_intervals(cells.model.transform.name, self.plain.intervals)
        cells.prepare(notes)
        bands: list[int | None] = list(range(len(self.levels) if self.plain.names else 0))
        bands += [None] if self.levels.change else []
        if self.levels.change and run is None:
            _ = self._difference  # once, before the threads share it
        windows = cells.windows()
        tasks = [(band, window) for band in bands for window in windows]
        # Band by band, the threads share the few solvers that are kept.
        by_band = chain.from_iterable(on_threads(partial(self._in_band, band), windows) for band in bands)
        for tile, (band, _) in zip(
            tracked(run(self, tasks) if run else by_band, "Kriging", len(tasks)), tasks, strict=True
        ):
            tally.add(tile.tally)
            yield band or 0, tile
        tally.report("cells" if len(self.levels) == 1 else f"cells of all the {self.levels.name}s", notes)


def cells_at(cells: Cells, level: float) -> Cells:
    """Return the same cells at a time or a depth."""
    return replace(cells, model=cells.model.at(level))


def title_of(model: FittedModel, name: str, level: float, levels: Levels | None) -> str:
    """Return the title of a layer, whose intervals are at a confidence ``level``."""
    if levels and name in CHANGES:
        name = f"{'standard error of the ' * (name != 'change')}change {levels.span}"
    return model.describe(name, level)


def units_of(model: FittedModel, name: str) -> str | None:
    """Return the unit of a layer."""
    return None if name.startswith("exceed_") else model.units


def attributes_of(model: FittedModel, name: str, level: float, levels: Levels | None) -> dict[str, str]:
    """Return a layer's title and unit, as NetCDF and xarray name them."""
    units = units_of(model, name)
    return {"long_name": title_of(model, name, level, levels), **({"units": units} if units else {})}
