"""What realisations say about polygons: the distribution of each one's mean, and of its area above a value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy.sparse import block_diag, csr_array

from geokrige.errors import InputError, rows_named
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.true_area import true_areas
from geokrige.gis.grid.zone_cells import cell_areas
from geokrige.gis.tables.columns import find_column
from geokrige.gis.vector.polygons import polygons_in, polygons_on, read_areas
from geokrige.model.fit.fitted import exceed_name
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.targets import with_columns
from geokrige.options import IntervalOptions
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes

Measures = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Zones:
    """Polygons, and the area in square metres (zones, cells) that each has in each cell of a grid."""

    frame: Any
    areas: csr_array
    whole: Floats
    intervals: IntervalOptions
    upward: int  # 1 if the realisations are heights above a surface, -1 if depths below it, else 0
    keys: tuple[str, ...] = ()  # the frame's columns that tell a zone's rows apart

    @classmethod
    def read(
        cls, source: Any, grid: Grid, work_crs: CRS | None, options: Options, source_crs: CRS | None, upward: int
    ) -> Self:
        """Read the polygons and lay them over the grid."""
        frame = read_areas(source, work_crs, "`zones`", source_crs)
        if options.zones.zone_field is not None:
            frame = named_zones(frame, options.zones.zone_field)
        numbered = frame.reset_index(drop=True)
        shapes = polygons_on(numbered, grid, "`zones`", work_crs).geometry
        found: list[tuple[Integers, Floats]] = [cell_areas(shape, grid, work_crs) for shape in shapes]
        cells, areas = (np.concatenate(each) for each in zip(*found, strict=True))
        if not len(cells):
            raise InputError("`zones`: no polygon overlaps the grid. Check their CRS, or widen the grid.")
        starts = np.cumsum([0, *(len(each) for each, _ in found)])
        matrix = csr_array((areas, cells, starts), shape=(len(found), grid.width * grid.height))
        whole = polygons_in(numbered.loc[shapes.index], work_crs, "`zones`").geometry.to_numpy()
        whole = true_areas(whole, work_crs if on_sphere(work_crs) else None)  # measured as the cells are
        return cls(frame.iloc[shapes.index], matrix, whole, options.intervals, upward)

    def through(self, levels: Levels | None, notes: Notes) -> Self:
        """Return the zones once for each time or depth, over the cells of them all."""
        if levels is None:
            return self
        bands, rows = np.divmod(np.arange(len(levels) * len(self.frame)), len(self.frame))
        frame = with_columns(self.frame.iloc[rows], {levels.name: levels.column(bands)}, notes)
        areas = csr_array(block_diag([self.areas] * len(levels)))
        return replace(self, frame=frame, areas=areas, whole=self.whole[rows], keys=(levels.name,))

    def measure(self, fields: Floats) -> Measures:
        """Return the area with values, the mean, any cut and fill, and the areas above limits, each (r, zones)."""
        flat = fields.reshape(len(fields), -1)
        area = self.areas @ ~np.isnan(flat[0])
        known = np.where(area > 0, area, np.nan)
        found = {
            "area": np.tile(area, (len(flat), 1)),
            "mean": np.array([self.areas @ np.nan_to_num(f) / known for f in flat]),
        }
        for name, side in (("cut", self.upward), ("fill", -self.upward)) if self.upward else ():
            found[name] = np.array([self.areas @ np.fmax(side * f, 0) + 0 * known for f in flat])
        for limit in self.intervals.exceed:
            name = exceed_name(limit).replace("exceed", "area_above")
            found[name] = np.array([self.areas @ (f > limit) + 0 * known for f in flat])
        return found

    def table(self, batches: Sequence[Measures]) -> pd.DataFrame:
        """Return a row for each zone in each realisation."""
        joined = {name: np.vstack([batch[name] for batch in batches]).T for name in batches[0]}
        zones, count = joined["mean"].shape
        keys = {
            "zone": np.repeat(self.frame.index.to_numpy(), count),
            **{name: np.repeat(self.frame[name].to_numpy(), count) for name in self.keys},
            "realization": np.tile(np.arange(count) + 1, zones),
        }
        return pd.DataFrame(keys | {name: values.ravel() for name, values in joined.items()})

    def summary(self, batches: Sequence[Measures], notes: Notes) -> Any:
        """Return the polygons with the mean, standard deviation and interval of each measure."""
        area, level = batches[0]["area"][0], self.intervals.level
        if (partial := area < 0.99 * self.whole).any():
            notes.warn(
                f"Some zones ({rows_named(self.frame.index[partial].unique())}) reach beyond the simulated cells. "
                "Their figures are for the part that is covered, whose size is in `area`; empty if there is none."
            )
        columns = {"area": area}
        for name in list(batches[0])[1:]:
            values = np.vstack([batch[name] for batch in batches])
            lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
            spread = values.std(axis=0, ddof=min(len(values) - 1, 1))
            columns |= {name: values.mean(axis=0), f"{name}_sd": spread, f"{name}_lower": lower, f"{name}_upper": upper}
        return with_columns(self.frame, columns, notes)


def upward(options: Options) -> int:
    """Return 1 if results are heights above a surface, -1 if they are depths below it, and else 0."""
    return (options.datum.above is not None) - (options.datum.below is not None)


def named_zones(frame: Any, field: str) -> Any:
    """Return the polygons indexed by a column. Those that share a name are joined, and lose their other columns."""
    column = find_column(frame, field, "`zone_field`")
    names = Labelled.of(frame[column])
    if (names.codes < 0).any():
        raise InputError(
            f"`zone_field`: {column!r} is empty in {rows_named(frame.index[names.codes < 0])}. "
            "Name every zone, or use another column."
        )
    frame = frame.set_axis(np.array(names.labels, object)[names.codes])
    if frame.index.is_unique:
        return frame
    return polygons_in(frame[[column, frame.geometry.name]], frame.crs, "`zones`").dissolve(level=0, sort=False)
