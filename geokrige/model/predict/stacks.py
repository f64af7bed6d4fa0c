"""Predicting a grid at each of its times or depths, and the change between two. A plain map is a stack of one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, starmap
from typing import Any

import numpy as np

from geokrige.kriging.series.by_places import LAYERS_AT_ONCE
from geokrige.kriging.series.layers import LayerSolver
from geokrige.kriging.series.slabs import SlabSolver
from geokrige.model.data.places import Targets
from geokrige.model.fit.fitted import FittedModel, check_intervals, exceed_name
from geokrige.model.predict.changes import CHANGES, ChangePredictor
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.tiles import Cells, Runner, Tile, on_threads
from geokrige.options import IntervalOptions
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import batches
from geokrige.runtime.progress import tracked

# Cells along a tile that is predicted in several bands at once, and along the blocks of a raster that those fill.
_SIDE_OF_SEVERAL, _BLOCK = 128, 256


@dataclass(frozen=True, eq=False)
class StackPredictor:
    """Predicts the named ``results`` in a window of some bands, or with bands of None its change.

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

    def __call__(self, task: tuple[range | None, Any]) -> list[Tile]:
        return self._in_bands(*task)

    def _in_bands(self, bands: range | None, window: Any) -> list[Tile]:
        if bands is None:
            return [self._change(window)]
        cells, model, tally = self.cells, self.cells.model, Tally()
        found = [cells.targets(window, self.levels.values[band] if self.levels else None, tally) for band in bands]
        inside, datum = found[0][0], cells.datum(window, found[0][1].xy)  # the same in every band
        targets = Targets.joined([each for _, each in found])
        del found
        distribution = model.predict(targets, cells.offsets(window))
        datum = None if datum is None else np.tile(datum, len(bands))
        results = model.results(distribution, targets.columns, self.results, self.intervals, tally, datum)
        each = zip(*(np.split(values, len(bands)) for values in results.values()), strict=True)
        tallies = [tally, *(Tally() for _ in bands[1:])]
        return [
            Tile.of(window, inside, dict(zip(results, own, strict=True)), counted)
            for own, counted in zip(each, tallies, strict=True)
        ]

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
        if self.changes and run is None:
            _ = self._difference.at_places  # once, before the threads share it
        plan = self._plan(count if self.banded else 0)
        tasks = [(bands, window) for bands, windows in plan for window in windows]
        # Step by step, the threads share the few solvers that are kept.
        in_steps = chain.from_iterable(starmap(self._on_threads, plan))
        for tiles, (bands, _) in zip(
            tracked(run(self, tasks) if run else in_steps, "Kriging", len(tasks)), tasks, strict=True
        ):
            for band, tile in zip(bands or [0], tiles, strict=True):
                tally.add(tile.tally)
                yield band, tile
        tally.report(f"cells of all the {self.levels.name}s" if self.levels and count > 1 else "cells", notes)

    def _on_threads(self, bands: range | None, windows: list[Any]) -> Iterator[list[Tile]]:
        largest = max((window.width * window.height for window in windows), default=0)
        most = self.cells.most_at_once(largest * (2 if bands is None else len(bands)))  # a change has two times
        return on_threads(partial(self._in_bands, bands), windows, most)

    def _plan(self, count: int) -> list[tuple[range | None, list[Any]]]:
        """Return the bands that are predicted together, with their windows; and None for any change."""
        whole, solver = self.cells.windows(), self.cells.model.kriging.solver if count > 1 else None
        steps = [(range(band, band + 1), whole) for band in range(count)]
        if isinstance(solver, LayerSolver | SlabSolver) and solver.by_places:
            small = self.cells.windows(_SIDE_OF_SEVERAL)
            small.sort(key=lambda window: (window.row_off // _BLOCK, window.col_off // _BLOCK))
            # All threads work on the first tile, in which the forms that the others need are made.
            several = (range(count)[part] for part in batches(count, LAYERS_AT_ONCE))
            steps = [(bands, windows) for bands in several for windows in (small[:1], small[1:])]
        return [*steps, *[(None, whole)] * bool(self.changes)]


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
