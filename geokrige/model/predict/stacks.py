"""Predicting a grid at each of its times or depths, and the change between two. A plain map is a stack of one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any

from geokrige.model.fit.fitted import FittedModel, check_intervals, exceed_name
from geokrige.model.predict.changes import CHANGES, ChangePredictor
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.tiles import Cells, Runner, Tile, on_threads
from geokrige.options import IntervalOptions
from geokrige.runtime.notes import Notes
from geokrige.runtime.progress import tracked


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
        datum = self.cells.datum(window, targets.xy)
        results = model.results(distribution, targets.columns, self.results, self.intervals, tally, datum)
        return Tile.of(window, inside, results, tally)

    @cached_property
    def _difference(self) -> ChangePredictor:
        assert self.levels
        return ChangePredictor(self.cells.model, *self.levels.change)

    def _change(self, window: Any) -> Tile:
        assert self.levels
        inside, earlier = self.cells.targets(window, self.levels.change[0], Tally())
        later = self.cells.targets(window, self.levels.change[1], tally := Tally())[1]
        known, change = self._difference.at(earlier, later, self.cells.offsets(window), tally)
        inside[inside] = known
        results = dict(zip(CHANGES, change.moments(), strict=True))
        return Tile.of(window, inside, results, Tally() if self.banded else tally)

    def tiles(self, notes: Notes, run: Runner | None = None) -> Iterator[tuple[int, Tile]]:
        """Yield every tile with its band, which for the change is 0. At the end, warn of holes and doubts."""
        cells, tally, count = self.cells, Tally(), len(self.levels or [0])
        check_intervals(cells.model.transform.name, self.intervals)
        cells.prepare(notes)
        if "applicability" in self.results:
            _ = cells.model.applicability  # once, before the threads or the workers share it
        bands: list[int | None] = [*range(count if self.banded else 0), *[None] * bool(self.changes)]
        if self.changes and run is None:
            _ = self._difference.at_places  # once, before the threads share it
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
    if name == "gradient":
        return f"{model.title.removeprefix('the ')}: gradient (rise over run)"
    if name == "applicability":
        return f"{model.title.removeprefix('the ')}: applicability (above 1 the scores do not apply)"
    return model.describe(name, level)


def units_of(model: FittedModel, name: str) -> str | None:
    """Return the unit of a layer."""
    return None if name.startswith("exceed_") or name in ("gradient", "applicability") else model.units


def attributes_of(model: FittedModel, name: str, level: float, levels: Levels | None) -> dict[str, str]:
    """Return a layer's title and unit, as NetCDF and xarray name them."""
    units = units_of(model, name)
    return {"long_name": title_of(model, name, level, levels), **({"units": units} if units else {})}
