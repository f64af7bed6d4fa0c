"""Fields that are read from a raster: its numbers, its terrain or its classes."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige.errors import InputError, listed
from geokrige.gis.addresses import Address
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.covariates.fields import Field, When
from geokrige.gis.crs.extents import missed
from geokrige.gis.crs.systems import check_datums, transform_xy
from geokrige.gis.raster.categorical import looks_like_classes
from geokrige.gis.raster.dated import DatedRaster, is_pattern
from geokrige.gis.raster.files import raster_files
from geokrige.gis.raster.sampling import Raster
from geokrige.gis.raster.steps import date_label, to_dates
from geokrige.gis.raster.terrain import TerrainRaster
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes


class RasterField(Field):
    """A raster's numbers."""

    _reader: type[Raster] = Raster

    def __init__(self, source: Any, work_crs: CRS | None, **arguments: Any) -> None:
        self._band_chosen, band = "band" in arguments, arguments.pop("band", 1)
        self._raster = self._reader(source, band=band if isinstance(band, str) else int(band), **arguments)
        self._steps = DatedRaster(self._raster, band_chosen=self._band_chosen)
        self._crs = work_crs
        self._when: When = None

    def __call__(self, xy: Floats) -> Floats | Labelled:
        return self.at(xy, None)

    def at(self, xy: Floats, times: Floats | None) -> Floats | Labelled:
        return self._numbers(xy, times)

    def _numbers(self, xy: Floats, times: Floats | None) -> Floats:
        if is_pattern(self._raster.path) and self._when is None:
            raise InputError(
                f"{self._raster.name} names a file for each date, but the samples have no dates. Name a column of "
                "dates with `time`, or in a job with `by`; or write one file's own name."
            )
        if self.dated is None or not (len(xy) or is_pattern(self._raster.path)):
            return self._raster.sample(xy, self._crs)
        if isinstance(self._when, float):
            times = np.full(len(xy), self._when)
        return self._steps.sample(xy, self._crs, np.full(len(xy), np.nan) if times is None else times)

    def timed(self, when: When) -> Field:
        field = copy.copy(self)
        field._when = when  # noqa: SLF001
        return field

    @property
    def dated(self) -> DatedRaster | None:
        return self._steps if self._when is not None and self._steps.has_dates else None

    @property
    def remote(self) -> Raster | None:
        """Its raster, if that is on a server."""
        return self._raster if isinstance(self._raster.path, Address) else None

    @property
    def files(self) -> tuple[Path, ...]:
        if (path := self._raster.path) is None:
            return ()
        return (path, *self._steps.files) if isinstance(path, Path) and is_pattern(path) else raster_files(path)

    @property
    def title(self) -> str:
        if is_pattern(self._raster.path) or len(bands := self._raster.bands) > 1:
            return ""
        return next(iter(bands.values()), None) or ""

    def check_reach(self, xy: Floats) -> None:
        self._check_reach(self._raster, xy, np.full(len(xy), np.nan))

    def _check_reach(self, raster: Raster, xy: Floats, times: Floats) -> None:
        # Nearly always the first few samples settle it, without a pass over a large raster.
        if all(np.isnan(self._numbers(xy[some], times[some])).all() for some in (slice(8), slice(None))):
            grid = raster.grid
            if (
                np.isfinite(times).any()
                and shapely.intersects_xy(shapely.Polygon(grid.corners), transform_xy(xy, self._crs, grid.crs)).any()
            ):
                raise InputError(
                    f"{raster.name} covers the samples, but has no value at any of them at their times, as after an "
                    "outage. Fill in those steps, or map those dates without it."
                )
            raise missed(f"{raster.name} (its cells with values)", grid.bounds, grid.crs, xy, self._crs)

    def check_steps(self, xy: Floats, times: Floats, notes: Notes) -> None:
        if self.dated is None:
            return self.check_reach(xy)
        moments, name = np.unique(times[np.isfinite(times)]), self._raster.name
        if not len(moments):
            raise InputError(f"{name} changes with time, but no sample's date is known.")
        if (lacking := self._steps.lacks(moments)).all():
            raise InputError(
                f"No sample's date has a step: {self._steps.why_lacking(moments[0])}. "
                "Give a raster that covers those dates, or fix one step with band=."
            )
        if lacking.any():
            notes.warn(
                f"There is no step for {lacking.sum():,} of the samples' {len(moments):,} times: "
                f"{self._steps.why_lacking(moments[lacking][0])}."
            )
        first = moments[~lacking][:1]
        raster, band, _ = next(self._steps.parts(first))
        self._check_reach(raster, xy, times)
        check_datums(xy, self._crs, raster.grid.crs, notes)
        if not (steps := None if self._band_chosen else raster.steps):
            self._check_bands(raster, notes)
        if band and steps:
            own, taken = date_label(to_dates(first[0])), date_label(steps.dates[steps.bands == band][0], steps.period)
            notes.say(f"Each time takes its own step of {Path(name).name}: {own} takes band {band}, of {taken}.")
        elif steps and raster is self._raster and not steps.bands_at(moments).all():
            notes.warn(f"{name} has {steps}, which was taken for every time. If that is meant, give band=1.", "band")
        return None

    def check_datums(self, xy: Floats, notes: Notes) -> None:
        if self.dated is None:
            check_datums(xy, self._crs, self._raster.grid.crs, notes)

    def check_bands(self, notes: Notes) -> None:
        if self.dated is None:
            self._check_bands(self._raster, notes)

    def looks_like_classes(self, xy: Floats) -> bool:
        """Say whether its cells around some places seem to be classes. A file for each date is not looked into."""
        return not is_pattern(self._raster.path) and looks_like_classes(self._raster, xy, self._crs)

    def _check_bands(self, raster: Raster, notes: Notes) -> None:
        if not self._band_chosen and len(bands := raster.bands) > 1:
            first, *others = (f"{number} ({name})" if name else str(number) for number, name in bands.items())
            fix = ".isel() or .sel()" if raster.is_array else "band=, as in raster('FILE', band=1)"
            notes.warn(
                f"{raster.name} has several bands, and band {first} of {len(bands)} was taken, not "
                f"{listed(others, 12)}. Choose with {fix}.",
                "band",
            )

    def close(self) -> None:
        self._raster.close()
        self._steps.close()


class TerrainField(RasterField):
    """A raster's slope, aspect or focal mean."""

    _reader = TerrainRaster

    def _check_bands(self, raster: Raster, notes: Notes) -> None:
        super()._check_bands(raster, notes)
        if isinstance(raster, TerrainRaster) and raster.heights_in_doubt:
            notes.warn(
                f"The CRS of {raster.name} is not in metres, and its heights, which state no unit, were taken as "
                "metres. Give slope() z_factor=0.3048 if they are feet, or z_factor=1 if they are metres."
            )


class ClassRasterField(RasterField):
    """A raster's whole numbers as classes."""

    def at(self, xy: Floats, times: Floats | None) -> Labelled:
        values = self._numbers(xy, times)
        if (values % 1 > 0).any():
            raise InputError(f"{self._raster.name} holds fractions, not classes. Use raster() for it.")
        return Labelled.of(values)
