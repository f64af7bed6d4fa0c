"""Predicting a grid at each of its times or depths, and the change between two. A plain map is a stack of one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from geokrige.kriging.series.change import Change
from geokrige.model.fit.fitted import FittedModel, check_intervals, exceed_name
from geokrige.model.predict.earth_cells import EarthCells
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.tiles import Cells, Runner, Tile, on_threads
from geokrige.options import IntervalOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes
from geokrige.runtime.progress import tracked
from geokrige.uncertainty.calibration import Calibration
from geokrige.uncertainty.change import change_calibration, change_deviation
from geokrige.variogram.locations import Locations

CHANGES = ("change", "change_std_error")


@dataclass(frozen=True, eq=False)
class StackPredictor:
    """Predicts the named ``results`` in a window of one band, or with a band of None its change.

    It can be pickled and sent to a cluster.
    """

    cells: Cells
    levels: Levels | None
    results: tuple[str, ...]
    intervals: IntervalOptions

    @property
    def banded(self) -> tuple[str, ...]:
        """The layers that each band has."""
        return (*self.results, *map(exceed_name, self.intervals.exceed))

    @property
    def changes(self) -> tuple[str, ...]:
        """The layers of any change."""
        return CHANGES if self.levels and self.levels.change else ()

    @property
    def names(self) -> tuple[str, ...]:
        """All the layers."""
        return (*self.banded, *self.changes)

    def __call__(self, task: tuple[int | None, Any]) -> Tile:
        return self._in_band(*task)

    def _in_band(self, band: int | None, window: Any) -> Tile:
        if band is None:
            return self._change(window)
        model, tally = self.cells.model, Tally()
        inside, targets = self.cells.targets(window, self.levels.values[band] if self.levels else None, tally)
        distribution = model.predict(targets, self.cells.offsets(window))
        results = model.results(distribution, targets.columns, self.results, self.intervals, tally)
        return Tile.of(window, inside, results, tally)

    @cached_property
    def _difference(self) -> tuple[Change, Calibration | None, list[Callable[[Locations], Floats]]]:
        assert self.levels
        model, (before, after) = self.cells.model, self.levels.change
        calibration = change_calibration(model.uncertainty, model.kriging, abs(after - before))
        persistence = [model.column(name).persistence(before, after) for name in model.data.columns]
        return Change(model.kriging, before, after), calibration, persistence

    def _change(self, window: Any) -> Tile:
        assert self.levels
        model, block, tally = self.cells.model, self.cells.offsets(window), Tally()
        inside, earlier = self.cells.targets(window, self.levels.change[0], Tally())
        later = self.cells.targets(window, self.levels.change[1], tally)[1]
        moments, kriged, means, errors = [], [], [], []
        for targets in (earlier, later):
            at = model.data.locate(targets).carrying(targets.columns)
            moments.append(np.array(model.kriged(targets, block)))
            errors.append(model.column_errors(targets, block))
            kriged.append(errors[-1].added_to(model.uncertainty.kriged(at, *moments[-1])))
            distribution = model.uncertainty.of_value(kriged[-1])
            means.append((model.honouring(distribution, at) if block is None else distribution).moments()[0])
        known = np.isfinite(mapped := moments[1][0] - moments[0][0])
        tally.holes["too few neighbours"] += int(np.sum(~known & later.has_trend))
        inside[inside], after, first, mapped = known, at[known], earlier.columns[known], mapped[known]
        (change, calibration, persistence), variance = self._difference, np.empty(len(after))
        shapes: Iterable[tuple[Any, Floats | None]] = [(slice(None), None)]
        if isinstance(block, EarthCells):
            shapes = block.shapes(after, later.xy[known])
        elif block is not None:
            shapes = [(slice(None), model.data.coordinates(block))]
        for rows, offsets in shapes:
            variance[rows] = change.variance(after[rows], first[rows], mapped[rows], offsets)
        if calibration and len(after):
            level = np.mean(moments, axis=0)[0, known]
            variance[:] = calibration.scaled(after.coordinates, level, variance).deviation ** 2
        variance += errors[1][known].of_change(errors[0][known], [each(after) for each in persistence])
        deviation = change_deviation(model.uncertainty, [each[known] for each in kriged], np.sqrt(variance))
        results = dict(zip(CHANGES, ((means[1] - means[0])[known], deviation), strict=True))
        return Tile.of(window, inside, results, Tally() if self.banded else tally)

    def tiles(self, notes: Notes, run: Runner | None = None) -> Iterator[tuple[int, Tile]]:
        """Yield every tile with its band, which for the change is 0. At the end, warn of holes and doubts."""
        cells, tally, count = self.cells, Tally(), len(self.levels or [0])
        check_intervals(cells.model.transform.name, self.intervals)
        cells.prepare(notes)
        bands: list[int | None] = [*range(count if self.banded else 0), *[None] * bool(self.changes)]
        if self.changes and run is None:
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
        tally.report(f"cells of all the {self.levels.name}s" if self.levels and count > 1 else "cells", notes)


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
