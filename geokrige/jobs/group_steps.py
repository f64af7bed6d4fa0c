"""The steps of dated rasters that each of a job's maps reads, and nothing of the other steps."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.covariates import Covariates
from geokrige.gis.covariates.covariate import naming
from geokrige.gis.crs.sphere import working_places
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.steps import to_days
from geokrige.gis.tables.columns import find_column
from geokrige.gis.tables.dates.columns import holds_dates, read_dates
from geokrige.gis.vector.samples import Samples
from geokrige.model.data.axis import Axis, are_dates
from geokrige.model.predict.levels import named_levels
from geokrige.options import ReadOptions
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes, silenced

#: Places spread over a grid, as shares of its width and height.
_LATTICE = np.stack(np.meshgrid(*[np.linspace(0, 1, 17)] * 2), axis=-1).reshape(-1, 2)


def sample_dates(
    frame: Any, samples: Samples, axis: Axis | None, by: str | None, reading: ReadOptions
) -> tuple[Floats | None, str]:
    """Return the date of each sample in days since 1970, from its time or else its group; and why, if all are NaN."""
    if axis and axis.dated:
        return axis.dates(axis.levels), ""
    if by is None or not are_dates(frame[column := find_column(frame, by, "by")], reading):
        return None, ""
    try:
        with silenced():
            return to_days(read_dates(frame, column, reading, Notes()))[samples.values.astype(np.intp)], ""
    except InputError as error:
        # Names of groups are no fault, and nor are doubtful dates until a raster needs them.
        doubt = f" {error}" if holds_dates(frame[column], reading.date_format) else ""
        return (np.full(len(samples.xy), np.nan) if doubt else None), doubt


@dataclass(frozen=True, eq=False)
class GroupSteps:
    """A job's covariates, and the places and any ``dates`` of some ``rows`` of its source."""

    covariates: Covariates
    rows: Integers
    xy: Floats
    crs: CRS | None
    dates: Floats | None
    axis: Axis | None

    @property
    def shared_files(self) -> tuple[Path, ...]:
        """The covariates' files on which every map depends as a whole."""
        fields = (field for each in self.covariates.members for field in each.fields.values() if not field.dated)
        return tuple(dict.fromkeys(path for field in fields for path in field.files))

    def date_of(self, rows: Integers) -> float | None:
        """Return the one date of a group's map; None if it has none, or its readings have their own."""
        if self.dates is None or (self.axis and self.axis.dated):
            return None
        dates = self.dates[np.isin(self.rows, rows)]
        return float(dates[0]) if len(dates) and np.isfinite(dates[0]) else None

    def gaps(self, date: float | None) -> dict[str, float]:
        """Return for each dated covariate how far in days its step is from a group's date."""
        if date is None:
            return {}
        return {each.name: each.step_gap(date) for each in self.covariates.members if each.is_dated}

    def places_over(self, grid: Grid) -> Floats:
        """Return working coordinates that span a grid."""
        return working_places(grid.to_map(_LATTICE * [grid.width, grid.height]), grid.crs, self.crs)

    def digests(self, rows: Integers, grid: Grid, options: Options) -> list[str]:
        """Return a digest of each dated raster, at the dates of some rows' map and around its samples and cells."""
        if self.dates is None or not self.covariates.is_dated:
            return []
        times = self.dates[own := np.isin(self.rows, rows)]
        if self.axis and self.axis.dated:
            asked = named_levels(self.axis, options)
            times = np.r_[times, asked.values, asked.change]
        cells = self.places_over(grid)
        places = cells[:0] if options.model.secondary else np.vstack([cells, self.xy[own]])  # those may lie anywhere
        found = []
        for covariate in self.covariates.members:
            with naming(covariate.name):
                rasters = filter(None, (field.dated for field in covariate.fields.values()))
                found += [each.digest(np.unique(times), places, self.crs) for each in rasters]
        return found
