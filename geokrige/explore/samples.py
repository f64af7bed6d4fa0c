"""A model's samples as the page shows them: named, placed on the map, and ready to be left out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geokrige.explore.choices import LeftOut
from geokrige.explore.folder import Stamp
from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.tables.ids import column_of, ids_of, row_labels
from geokrige.model.fit.fitted import FittedModel
from geokrige.runtime.arrays import Booleans, Integers
from geokrige.variogram import variogram_cloud

_MOST_PAIRED = 2000


@dataclass(frozen=True, eq=False)
class SampleTable:
    """The charts and their picks know a sample by its position here."""

    model: FittedModel
    grid: Grid
    stamp: Stamp

    @cached_property
    def table(self) -> Any:
        """Each sample's row, id, name, value, and x and y on the map; and a number for its place."""
        data = self.model.data
        rows, ids = row_labels(data.labels), ids_of(data.labels)
        middle = (self.grid.bounds[0] + self.grid.bounds[2]) / 2  # the map may run past the antimeridian
        x, y = wrap(transform_xy(data.xy, data.crs, self.grid.crs), middle, full_turn(self.grid.crs)).T
        names = [each or f"row {row}" for each, row in zip(ids, rows, strict=True)]
        if axis := data.axis:
            which, levels = pd.factorize(axis.levels[:, 0])
            labels = [axis.label(level) for level in levels]
            names = [f"{name} at {labels[i]}" for name, i in zip(names, which, strict=True)]
        columns = {"row": rows, "id": ids, "name": names, "value": self.model.at_samples()["value"]}
        return pd.DataFrame(columns | {"x": x, "y": y, "place": pd.factorize(x + 1j * y)[0]})

    def at(self, level: float | None) -> tuple[Integers, Integers]:
        """Return each place's reading that is nearest to a level, and those of them that are near enough to show."""
        if (axis := self.model.data.axis) is None or level is None:
            return (every := np.arange(len(self.table))), every
        away = pd.Series(np.abs(axis.levels[:, 0] - level))
        nearest = away.groupby(self.table["place"]).idxmin().to_numpy()
        return nearest, nearest[away.to_numpy()[nearest] <= self._interval / 2]

    def pairs(self, among: Integers, cutoff: float) -> Any:
        """Return the variogram's cloud of some samples: first, second, distance and semivariance, the highest first."""
        among = among[:: 1 + (len(among) - 1) // _MOST_PAIRED] if len(among) > 1 else np.zeros(0, int)
        pairs: Integers = np.zeros((0, 2), int)
        distance = semivariance = np.asarray([], dtype=float)
        if len(among):
            samples = self.model.regression.samples
            places, residuals = samples.locations.coordinates[among], samples.ols_residuals[among]
            pairs, distance, semivariance = variogram_cloud(places, residuals, cutoff=cutoff)
        first, second = among[pairs].T
        columns = {"first": first, "second": second, "distance": distance, "semivariance": semivariance}
        return pd.DataFrame(columns).sort_values("semivariance", ascending=False)

    def without(self, position: int) -> LeftOut:
        """Return what leaves a sample out, with any readings that were merged into it."""
        sample = self.table.iloc[position]
        rows = self.table["row"].iloc[[position]].tolist()
        if unmerged := self.model.data.attributes.unmerged:
            rows = row_labels(unmerged[0].index)[unmerged[1] == position].tolist()
            # The name also reaches those readings that a thinned preview lacks.
            if len(rows) > 1 and self._has_only(sample["id"], position):
                return self.without_station(position)
        return LeftOut(sample["name"], (sample["x"], sample["y"]), tuple(dict.fromkeys(rows)), self.stamp)

    def without_station(self, position: int) -> LeftOut:
        """Return what leaves out all that has a sample's id."""
        sample, column = self.table.iloc[position], column_of(self.model.data.labels)
        assert column is not None
        return LeftOut(sample["id"], (sample["x"], sample["y"]), station=(column, sample["id"]))

    def hit_by(self, gone: LeftOut) -> Booleans:
        """Mark the samples that leave with one."""
        if gone.station and gone.station[0] == column_of(self.model.data.labels):
            return np.asarray(self.table["id"] == gone.station[1])
        return np.asarray(self.table["row"].isin(gone.rows))

    def _has_only(self, name: str, position: int) -> bool:
        """Say whether the rows with an id are just those that were merged into a sample."""
        table, samples = self.model.data.attributes.unmerged or (self.table, np.zeros(0))
        return bool(name) and np.array_equal(ids_of(table.index) == name, samples == position)

    @cached_property
    def _interval(self) -> float:
        """The usual step from one reading at a place to the next; failing that, a tenth of the record."""
        assert self.model.data.axis is not None
        levels = self.model.data.axis.levels[:, 0]
        steps = pd.Series(levels).sort_values().groupby(self.table["place"]).diff().dropna()
        return float(steps.median() if len(steps) else np.ptp(levels) / 10) * (1 + 1e-9)
