"""The map of samples that all have one value, as rain gauges have on a dry day.

They give no variogram. A single map of them is a mistake, and is refused; in a job's series it must not be missing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.gis.crs.sphere import working_places
from geokrige.kriging import Kriging
from geokrige.mapping import templating
from geokrige.mapping.outputs import Written
from geokrige.mapping.writer import MapWriter
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.space import spec_in
from geokrige.model.fit.fitted import FittedModel, exceed_name
from geokrige.model.predict.stacks import StackPredictor
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.tiles import Runner, Tile
from geokrige.model.validate.held_out import HeldOut
from geokrige.options import IntervalOptions
from geokrige.options.parsed import Options
from geokrige.regression.fit import regression_of
from geokrige.regression.observations import Observations
from geokrige.regression.transforms.transform import Indicator, Transform
from geokrige.runtime.notes import Notes
from geokrige.uncertainty.assessment import Uncertainty
from geokrige.variogram.model import only_noise


def uniform_model(data: ModelData, options: Options) -> FittedModel | None:
    """Return a model that is only a mean, if the samples all have one value and so say nothing of its error."""
    given, readings = options.model, data.readings
    transform = Transform() if given.indicator is None else Indicator.of(given.indicator)
    values = transform.forward(readings.values)
    # A non-detect is no value, but it may lie wholly on one side of an indicator's limit.
    known = readings.censoring == 0
    if given.indicator is not None:
        known |= (readings.censoring > 0) == (values > 0)
    if data.n < 2 or np.ptp(values) > 1e-14 * np.abs(values).max() or not known.all():
        return None
    spec = spec_in(data.crs, given, data.along)
    as_measured = given.transform == "none" and given.indicator is None
    if not spec.free_count and as_measured and options.uncertainty.uncertainty != "calibrated":
        return None  # a variogram with all its numbers gives the error

    notes = data.notes + Notes()
    found = None
    if data.category is not None:
        found = f"{'' if values[0] else 'other than '}{data.category!r}"
    elif given.indicator is not None:
        found = f"{'above' if values[0] else 'at or below'} {given.indicator:g}"
    notes.warn(
        f"All {data.n:,} values are {found or f'equal ({values[0]:g})'}, so the map is {values[0]:g} everywhere. "
        "Its error is unknown: the standard error and the bounds are nodata, and there is no model to save or score.",
        "uniform",
    )
    samples = Observations.of(data.locate(), np.full(data.n, values[0]), mean=float(values[0]))
    regression = regression_of(samples, only_noise(1.0, spec))
    return FittedModel(data, Uncertainty(transform), Kriging(regression), notes, stated=options.uncertainty)


def known_results(value: Any, intervals: IntervalOptions) -> dict[str, Any]:
    """Return the results that need no error, where the value is the same everywhere."""
    known = dict.fromkeys(("prediction", "median", "trend"), value) | {"change": 0 * value}
    return known | {exceed_name(limit): (value > limit) + 0 * value for limit in intervals.exceed}


@dataclass(frozen=True, eq=False)
class UniformWriter(MapWriter):
    """Writes the files of a `uniform_model`, whose variogram is a placeholder and is stated nowhere."""

    @property
    def variogram(self) -> str:
        """What the files say of the variogram."""
        return "none"

    def _tiles(self, tiles: StackPredictor, run: Runner | None) -> Iterator[tuple[int, Tile]]:
        model, grid, mask = self.cells.model, self.cells.grid, self.cells.mask
        for band in range(len(self.levels or [0])):
            for window in self.cells.windows():
                inside = np.ones(window.height * window.width, bool) if mask is None else mask.cells(window).ravel()
                datum = self.cells.datum(window, working_places(grid.centres(window)[inside], grid.crs, model.data.crs))
                value = model.from_datum(np.full(inside.sum(), model.kriging.samples.offset), datum)
                known = known_results(value, self.options.intervals)
                results = {name: known.get(name, np.nan * value) for name in (tiles.banded if band else tiles.names)}
                yield band, Tile.of(window, inside, results, Tally())

    def _written(self, name: str, title: str, path: Path, low: float, high: float) -> Written:
        return super()._written(name, title, path, *((0.0, 0.0) if np.isnan(low) else (low, high)))

    def _held_out(self) -> None:
        return None

    def _fit_pictures(self) -> dict[str, str]:
        return {}

    def _map_pictures(self, rasters: dict[str, Written]) -> dict[str, str]:
        return {}

    def _write_report(
        self, folder: Path, drawn: dict[str, str], rasters: dict[str, Written], held: HeldOut | None
    ) -> None:
        if "report" in self.files.outputs:
            model = self.cells.model
            page = templating.render("uniform.html", title=self.title, notes=model.notes + self.notes)
            (folder / "report.html").write_text(page, encoding="utf-8")
