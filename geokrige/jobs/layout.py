"""What a job takes from all its samples together: the working CRS, the grid and the hull. ``append`` keeps them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.systems import crs_name, parse_crs, transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.jobs.fingerprints import fingerprint
from geokrige.jobs.job_file import Job
from geokrige.redaction import unsigned
from geokrige.runtime.arrays import Booleans, Floats


@dataclass(frozen=True, eq=False)
class Layout:
    """The parts of a job's layout that a new sample could change.

    Attributes
    ----------
    keys : str
        The digest of the job's keys that it was made under.
    grid : Grid
        The grid over all regions.
    hull : geometry or None
        The samples' hull in the grid's CRS, if that is the mask.
    """

    keys: str
    work_crs: str | None
    grid: Grid
    hull: Any

    @cached_property
    def stored(self) -> dict[str, Any]:
        """The layout as a record holds it."""
        return {
            "keys": self.keys,
            "work_crs": self.work_crs,
            "crs": crs_name(self.grid.crs),
            "transform": list(self.grid.transform)[:6],
            "size": [self.grid.width, self.grid.height],
            "hull": None if self.hull is None else self.hull.wkb_hex,
        }

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> Self:
        """Return the layout of a record."""
        width, height = stored["size"]
        grid = Grid(Affine(*stored["transform"]), width, height, parse_crs(stored["crs"], "A map's record"))
        return cls(stored["keys"], stored["work_crs"], grid, shapely.from_wkb(stored["hull"]))

    def outside(self, xy: Floats, work_crs: CRS | None) -> Booleans:
        """Mark the working coordinates that lie beyond the grid, or more than a cell beyond the hull."""
        grid = self.grid
        xy = wrap(transform_xy(xy, work_crs, grid.crs), float(grid.corners[:, 0].mean()), full_turn(grid.crs))
        if self.hull is None:
            return np.asarray(
                ~shapely.dwithin(shapely.Polygon(grid.corners), shapely.points(xy), 1e-6 * grid.cell_size)
            )
        return np.asarray(~shapely.dwithin(self.hull, shapely.points(xy), grid.cell_size))


def layout_keys(job: Job) -> str:
    """Return the digest of the keys that shape the layout. To change one is to ask for a new layout."""
    reading = job.written.reading
    return fingerprint(unsigned((job.written.grid.changed(), reading.crs, reading.work_crs, job.own.regions)))


def masks_to_hull(job: Job) -> bool:
    """Say whether the mask is the samples' hull."""
    return bool(job.written.grid.mask.strip().lower() == "hull")


def spans_samples(job: Job) -> bool:
    """Say whether the grid's extent is that of the samples, and not of a layer or of ``bounds``."""
    grid = job.written.grid
    return not (grid.like or grid.bounds or job.own.regions) and grid.mask.strip().lower() in ("hull", "none")
