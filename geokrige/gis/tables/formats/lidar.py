"""LAS and LAZ point clouds, read by laspy."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from geokrige.errors import InputError, counted, listed
from geokrige.gis.tables.coordinate_columns import PLACES_KEY
from geokrige.options import ReadOptions
from geokrige.runtime.machine import check_memory
from geokrige.runtime.notes import Notes

LIDAR = (".las", ".laz")
_FIELDS = ("classification", "intensity", "return_number", "number_of_returns", "point_source_id", "gps_time")
_COLOURS = ("red", "green", "blue", "nir")
_BYTES_A_POINT = 200
_GROUND = 2


def read_lidar(path: Path, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Return a row for each point, with x, y, z, its class and its other fields."""
    if any(find_spec(package) is None for package in ("laspy", "lazrs")[: 1 + (path.suffix.lower() == ".laz")]):
        raise InputError(f"Reading {path.name} needs laspy and lazrs. Install them: pip install 'laspy[lazrs]'")
    import laspy
    from pyproj.exceptions import CRSError

    try:
        with laspy.open(path) as file:
            count = file.header.point_count
            check_memory(count * _BYTES_A_POINT, f"The {count:,} points of {path.name}", "Thin it, or cut it in tiles.")
            cloud = file.read()
    except InputError:
        raise
    except (laspy.LaspyException, RuntimeError, ValueError, OSError) as error:  # lazrs raises RuntimeErrors
        raise InputError(
            f"{path.name} cannot be read as a lidar point cloud: {error}. Get a fresh copy; or, if it is a well log, "
            "export it as CSV."
        ) from None
    if len(cloud.points) < count:
        raise InputError(
            f"{path.name} is cut short: it has {len(cloud.points):,} of {count:,} points. Get a fresh copy."
        )
    standard = set(cloud.point_format.dimension_names) & {*_FIELDS, *_COLOURS}
    names = ["x", "y", "z", *(n for n in (*_FIELDS, *_COLOURS) if n in standard)]
    columns = {name: np.array(cloud[name]) for name in (*names, *cloud.point_format.extra_dimension_names)}
    table = pd.DataFrame({name: cells for name, cells in columns.items() if cells.ndim == 1})
    if (withheld := np.array(cloud.withheld, dtype=bool)).any():  # the format's word for deleted
        table.loc[withheld, ["x", "y"]] = np.nan
        notes.say(f"{path.name} marks {counted(int(withheld.sum()), 'point')} as withheld, which get no position.")
    classes = np.unique(columns["classification"][~withheld]).tolist()
    if len(classes) > 1 and "classification" not in (options.where or "").lower():
        notes.warn(
            f"{path.name} has points of the classes {listed(classes, 12)}, which are all taken. Choose with `where`"
            + (f', as in "classification = {_GROUND}" for the ground.' if _GROUND in classes else ".")
        )
    try:
        crs = cloud.header.parse_crs()
    except CRSError:  # then it states none that can be used, and `crs` is asked for
        crs = None
    table.attrs[PLACES_KEY] = ("x", "y", crs and crs.to_wkt())
    return table
