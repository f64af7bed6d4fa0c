"""A raster that changes with time: one with dated bands, or a file for each date."""

from __future__ import annotations

import hashlib
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.addresses import Address
from geokrige.gis.raster.files import is_present, raster_files
from geokrige.gis.raster.remote import NotOnServerError
from geokrige.gis.raster.sampling import Raster
from geokrige.gis.raster.steps import date_label, to_dates, to_days
from geokrige.runtime.arrays import Booleans, Floats, Integers

_TIME = re.compile(r"\{time(?::([^{}]*))?\}")
_MOST_OPEN = 4


def is_pattern(path: Any) -> bool:
    """Say whether a path names a file for each date, as radar_{time:%Y%m%d}.tif does."""
    return path is not None and bool(_TIME.search(str(path)))


class DatedRaster:
    """Gives each time, in days since 1970, its own step of a raster. Threads may share it.

    A file that a pattern names may have dated bands of its own, as one for each year has. ``band_chosen`` says that
    the raster's band is to be read whatever its date.
    """

    def __init__(self, raster: Raster, *, band_chosen: bool) -> None:
        self.raster, self._band_chosen = raster, band_chosen
        self._lock = threading.RLock()
        self._open: dict[Path | Address, Raster] = {}
        self._read: dict[Path | Address, None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lock": None, "_open": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())

    @property
    def has_dates(self) -> bool:
        """Whether there is a step to choose. If not, it is an ordinary raster. Asking opens the file."""
        return is_pattern(self.raster.path) or (not self._band_chosen and self.raster.steps is not None)

    @property
    def files(self) -> tuple[Path, ...]:
        """The files of a pattern that have been read so far."""
        with self._lock:
            return tuple(file for path in self._read for file in raster_files(path))

    def close(self) -> None:
        """Let go of the files that a pattern named."""
        with self._lock:
            while self._open:
                self._open.popitem()[1].close()

    def parts(self, times: Floats) -> Iterator[tuple[Raster, int | None, Integers]]:
        """Yield each step that some of the times take: its raster, its band unless that is fixed, and those rows."""
        if not len(times):
            return
        moments, which = np.unique(times, return_inverse=True)
        order = np.argsort(which, kind="stable")
        rows = np.split(order, np.flatnonzero(np.diff(which[order])) + 1)
        by_file: dict[Path | Address | None, list[int]] = {}
        for position in np.flatnonzero(np.isfinite(moments)).tolist():
            by_file.setdefault(self._file_at(moments[position]), []).append(position)
        for name, positions in by_file.items():
            if (raster := self._opened(name)) is None:
                continue
            steps = None if self._band_chosen else raster.steps
            by_band: dict[int | None, list[Integers]] = {}
            bands = steps.bands_at(moments[positions]).tolist() if steps and len(steps) > 1 else [None] * len(positions)
            for position, band in zip(positions, bands, strict=True):
                by_band.setdefault(band, []).append(rows[position])
            yield from ((raster, band, np.concatenate(each)) for band, each in by_band.items() if band != 0)

    def sample(self, xy: Floats, crs: CRS | None, times: Floats) -> Floats:
        """Return the value at each place and its time; NaN where there is no step."""
        values = np.full(len(xy), np.nan)
        for raster, band, rows in self.parts(times):
            with raster.in_passing(len(rows) < len(xy)):
                values[rows] = raster.sample(xy[rows], crs, band)
        return values

    def lacks(self, times: Floats) -> Booleans:
        """Return which times have no step."""
        lacking = np.ones(len(times), bool)
        for _, _, rows in self.parts(times):
            lacking[rows] = False
        return lacking

    def gap(self, time: float) -> float:
        """Return 0 if a time has its own step, infinity if none, or else the days to the lone one that stands in."""
        for raster, _, _ in self.parts(times := np.array([time])):
            steps = None if self._band_chosen else raster.steps
            return 0.0 if not steps or steps.bands_at(times).all() else abs(float(to_days(steps.dates)[0]) - time)
        return np.inf

    def digest(self, times: Floats, xy: Floats, crs: CRS | None) -> str:
        """Return what changes when the steps of some times do, in the box around some places; with none, anywhere."""
        digest = hashlib.sha256()
        for raster, band, rows in self.parts(times):
            digest.update(times[rows].tobytes())
            with raster.in_passing(True):
                for part in raster.contents(xy, crs, band):
                    digest.update(part)
        return digest.hexdigest()

    def why_lacking(self, time: float) -> str:
        """Say what was looked for at a time that has no step."""
        if (raster := self._opened(name := self._file_at(time))) is None:
            return f"for {date_label(to_dates(time))} there is no file {name}"
        return f"{raster.name} has {raster.steps}, and none for {date_label(to_dates(time))}"

    def _file_at(self, time: float) -> Path | Address | None:
        """Return the file that a pattern names for a time; None if there is no pattern."""
        if not is_pattern(path := self.raster.path):
            return None

        def filled(text: str) -> str:
            return _TIME.sub(lambda match: to_dates(time).item().strftime(match[1] or "%Y-%m-%d"), text)

        try:
            if isinstance(path, Address):
                return Address(filled(path.shown), filled(path.whole))
            return Path(filled(str(path)))
        except (ValueError, AttributeError):
            raise InputError(f"{self.raster.name} names no file for {to_dates(time)}. Check its % codes.") from None

    def _opened(self, path: Path | Address | None) -> Raster | None:
        if path is None:
            return self.raster
        with self._lock:
            if path not in self._open:
                if isinstance(path, Path) and not is_present(path):
                    return None
                raster = self.raster.from_file(path)
                try:
                    _ = raster.bands
                except NotOnServerError:  # any other failure of a server is an error, and no missing step
                    return None
                if len(self._open) >= _MOST_OPEN:
                    self._open.pop(next(iter(self._open))).close()
                self._open[path], self._read[path] = raster, None
            return self._open[path]
