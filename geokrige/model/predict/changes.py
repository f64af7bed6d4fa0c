"""The change between two times or depths: at points, in cells and over polygons."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from geokrige.kriging.blocks import Block
from geokrige.kriging.series.change import Change
from geokrige.model.data.places import Targets
from geokrige.model.data.surfaces import datum_of
from geokrige.model.fit.column_errors import ColumnErrors
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.areas import Polygons, polygon_means, settled
from geokrige.model.predict.earth_cells import EarthCells
from geokrige.model.predict.tally import Tally
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import batches
from geokrige.uncertainty.change import change_between, change_calibration
from geokrige.uncertainty.distribution import Distribution, Relative
from geokrige.variogram.locations import Locations

CHANGES = ("change", "change_std_error")
_CALIBRATED_AT = 6  # points along a side, over which a polygon's calibration is averaged


class ChangePredictor:
    """Predicts the value on one level less that on an earlier one. Each method also says which targets have that."""

    def __init__(self, model: FittedModel, before: float, after: float, table: Any = None) -> None:
        self._model, self._levels = model, (before, after)
        self._calibration = change_calibration(model.uncertainty, model.kriging, abs(after - before))
        self._persistence = [model.column(name).persistence(before, after) for name in model.lacking(table)]

    @cached_property
    def at_places(self) -> Change:
        """The solver for points and cells."""
        return Change(self._model.kriging, *self._levels)

    def at(
        self, earlier: Targets, later: Targets, block: Floats | EarthCells | None, tally: Tally
    ) -> tuple[Booleans, Distribution]:
        """Return the change at places that are given on both levels, or of the means over offsets from them."""
        model = self._model
        moments = np.array([model.kriged(each, block) for each in (earlier, later)])
        known = np.isfinite(moments[:, 0]).all(axis=0)
        tally.holes["too few neighbours"] += int(np.sum(~known & earlier.has_trend & later.has_trend))
        earlier, later, moments = earlier[known], later[known], moments[..., known]
        values, errors = [], [model.column_errors(each, block) for each in (earlier, later)]
        places = [model.data.locate(each).carrying(each.columns) for each in (earlier, later)]
        for at, (mean, variance), own in zip(places, moments, errors, strict=True):
            distribution = model.distribution(later.xy, at, mean, variance, own)
            values.append(model.honouring(distribution, at) if block is None else distribution)
        shapes: Iterable[tuple[Any, Floats | None]] = [(slice(None), None)]
        if isinstance(block, EarthCells):
            shapes = block.shapes(at, later.xy)
        elif block is not None:
            shapes = [(slice(None), model.data.coordinates(block))]
        mapped, variance = moments[1, 0] - moments[0, 0], np.empty(len(at))
        for rows, offsets in shapes:
            variance[rows] = self.at_places.variance(at[rows], earlier.columns[rows], mapped[rows], offsets)
        variance = self._calibrated(at, moments[:, 0].mean(axis=0), variance)
        return known, self._between(places, values, moments, errors, variance)

    def over(self, polygons: Polygons, count: int | None, tally: Tally, notes: Notes) -> tuple[Booleans, Distribution]:
        """Return the change of each polygon's mean."""
        both = [replace(polygons, levels=np.full((len(polygons), 1), level)) for level in self._levels]
        ends = [polygon_means(each, count, own, notes) for each, own in zip(both, (Tally(), tally), strict=True)]
        moments = np.array([each.moments for each in ends])
        rows = np.flatnonzero(known := np.isfinite(moments[:, 0]).all(axis=0))
        moments = moments[..., rows]

        def differences(some: Integers, side: int) -> list[Block]:
            earlier, later = (each.blocks(rows[some], side) for each in both)
            return list(map(Block.less, later, earlier))

        direct, variance = settled(self._model.kriging, differences, len(rows), count, notes)[0]
        # Under a local search the means' own difference departs a little from the one that is kriged directly.
        variance += (moments[1, 0] - moments[0, 0] - direct) ** 2
        for part in batches(len(rows), 250) if self._calibration else ():
            for i, block in enumerate(both[1].blocks(rows[part], _CALIBRATED_AT), part.start):
                level, own = (np.full(len(block.weights), each) for each in (moments[:, 0, i].mean(), variance[i]))
                variance[i] = (block.weights @ np.sqrt(self._calibrated(block.points, level, own))) ** 2
        places = [self._model.data.locate(each.centres[rows]) for each in both]
        values, errors = [each.distribution[rows] for each in ends], [each.errors[rows] for each in ends]
        return known, self._between(places, values, moments, errors, variance)

    def _calibrated(self, at: Locations, level: Floats, variance: Floats) -> Floats:
        if self._calibration is None or not len(at):
            return variance
        return self._calibration.scaled(at.coordinates, level, variance).deviation ** 2

    def _between(
        self,
        places: list[Locations],
        values: list[Distribution],
        moments: Floats,
        errors: list[ColumnErrors],
        variance: Floats,
    ) -> Distribution:
        """Add the errors of kriged columns to the change's variance, and take it to the value's units."""
        uncertainty, ends = self._model.uncertainty, zip(places, moments, errors, strict=True)
        kriged = [own.added_to(uncertainty.kriged(at, *each)) for at, each, own in ends]
        variance = variance + errors[1].of_change(errors[0], [each(places[1]) for each in self._persistence])
        change = change_between(uncertainty, values, kriged, np.sqrt(variance))
        return Relative(change, np.zeros(len(change)), -1) if datum_of(self._model.data)[1] < 0 else change
