"""What has a value at any place. Rasters and layers are the other kinds of it.

Each opens its file when first used, and is pickled without what it has read.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.raster.dated import DatedRaster
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

#: Which step of a dated raster is read: each place's "own", that of one date in days since 1970, or the first band.
When = Literal["own"] | float | None


class Field:
    """Gives numbers or classes at working coordinates of shape (n, 2). Threads may share it."""

    def __call__(self, xy: Floats) -> Floats | Labelled:
        raise NotImplementedError

    def at(self, xy: Floats, times: Floats | None) -> Floats | Labelled:
        """Return the values at places that may have dates, in days since 1970."""
        return self(xy)

    def timed(self, when: When) -> Field:
        """Return it reading these steps, if it has dates."""
        return self

    @property
    def dated(self) -> DatedRaster | None:
        """Its steps, if its values depend on the time. Asking opens its file."""
        return None

    def check_steps(self, xy: Floats, times: Floats, notes: Notes) -> None:
        """Do as `check_reach` for samples with dates, and say which steps they take."""
        self.check_reach(xy)

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that it reads."""
        return ()

    @property
    def title(self) -> str:
        """What its file calls it, if that is a raster of one band."""
        return ""

    def check_reach(self, xy: Floats) -> None:
        """Refuse samples of which none is in reach."""

    def check_datums(self, xy: Floats, notes: Notes) -> None:
        """Warn if the samples reach its CRS only by a guess. A layer that is moved to them warns by itself."""

    def check_bands(self, notes: Notes) -> None:
        """Warn if it reads one of several bands that nobody chose."""

    def close(self) -> None:
        """Let go of any open file."""

    def turned(self, north: float) -> Field:
        """Return it with azimuths measured from a north that lies so many degrees clockwise of +y."""
        return self


class FunctionField(Field):
    """A Python function of x and y. It is never called from two threads at once."""

    _lock = threading.RLock()

    def __init__(self, function: Callable[[Floats, Floats], Any]) -> None:
        self._function = function

    def __call__(self, xy: Floats) -> Floats:
        with self._lock:
            result = self._function(xy[:, 0].copy(), xy[:, 1].copy())
        try:
            return np.broadcast_to(np.ma.filled(np.ma.asarray(result, dtype=float), np.nan), len(xy))
        except (TypeError, ValueError):
            raise InputError(
                f"The function gave {str(result)[:60]} for {len(xy):,} points. "
                "It must take arrays x and y, and return a number for each point."
            ) from None
