"""Saying where things lie, for the message that a layer and the samples miss each other."""

from collections.abc import Sequence

import numpy as np
from pyproj import CRS

from geokrige.errors import InputError
from geokrige.gis.crs.systems import crs_label, transform_xy
from geokrige.runtime.arrays import Floats


class MissedError(InputError):
    """A raster, a layer or an area lies elsewhere than the samples."""


def bounds_of(xy: Floats) -> tuple[float, float, float, float]:
    """Return xmin, ymin, xmax and ymax of points of shape (n, 2)."""
    return float(xy[:, 0].min()), float(xy[:, 1].min()), float(xy[:, 0].max()), float(xy[:, 1].max())


def span(bounds: Sequence[float]) -> str:
    """Write bounds for people to read."""
    return "x {0:.8g} to {2:.8g}, y {1:.8g} to {3:.8g}".format(*bounds)


def missed(name: str, bounds: Sequence[float], crs: CRS | None, xy: Floats, work_crs: CRS | None) -> InputError:
    """Return the error for something with these bounds in ``crs`` that misses samples at ``xy``."""
    there = xy if work_crs is None else transform_xy(xy, work_crs, crs)
    samples = f"lie at {span(bounds_of(there))}" if np.isfinite(there).all() else "lie outside that CRS"
    system = crs_label(None if work_crs is None else crs)
    return MissedError(
        f"{name} misses the samples: in {system} it covers {span(bounds)}, and they {samples}. "
        "Check that it is for this area, that both have the right CRS, and that x and y are not swapped."
    )
