"""NetCDF files of points and station series, CF's "discrete sampling geometries", read by xarray.

The orthogonal, incomplete and ragged layouts differ only in how a reading finds its place along each dimension.
"""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import CRSError

from geokrige.errors import InputError
from geokrige.gis.sources import read_bytes
from geokrige.gis.tables.columns import folded
from geokrige.gis.tables.coordinate_columns import PLACES_KEY
from geokrige.gis.tables.coordinate_names import usual_pairs
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Integers
from geokrige.runtime.machine import check_memory
from geokrige.runtime.notes import Notes

NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")
#: What the format itself writes where nothing was, by type.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")


def read_netcdf(path: Path, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Return a row for each reading of the value, or else of the largest variable, with all that describes it."""
    with _opened(path) as file:
        variables = {str(name): variable for name, variable in file.variables.items()}
        x, y, crs = _coordinates(variables)
        is_mesh = x and (variables[x].dims != variables[y].dims or variables[x].ndim > 1)
        if (is_mesh or not x) and "featuretype" not in map(folded, file.attrs) and (x or options.sites is None):
            raise InputError(
                f"{path} is a raster, or has no points with a longitude and a latitude. "
                "Give a vector layer or a table here."
            )
        main = _main_variable(variables, options.value)
        check_memory(main.size * 24 * len(variables), f"The readings in {path.name}", "Cut the file into periods.")
        positions = _positions(main, variables, path.name)
        columns = {
            name: _decoded(name, variable, notes)[tuple(positions[d] for d in variable.dims) or np.newaxis]
            for name, variable in variables.items()
            if set(variable.dims) <= positions.keys() and not _is_structure(variable)
        }
        size = len(next(iter(positions.values())))
        table = pd.DataFrame({name: np.broadcast_to(cells, size) for name, cells in columns.items()})
        # A place in the array where nothing was measured is no reading.
        measured = [n for n in columns if variables[n].dims == main.dims and n not in (x, y, *main.dims)]
        table = table.dropna(subset=[n for n in measured if table[n].dtype.kind != "M"] or None, how="all")
        if x in table and y in table:
            if variables[x].attrs.get("units") == "km" and crs and crs.axis_info[0].unit_name == "metre":
                table[[x, y]] *= 1000
            table.attrs[PLACES_KEY] = (x, y, crs and crs.to_wkt())
        return table


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if any(find_spec(package) is None for package in ("xarray", "h5netcdf", "cftime")):
        raise InputError(
            f"Reading points from {path.name} needs xarray, h5netcdf and cftime. "
            "Install them: pip install xarray h5netcdf h5py cftime"
        )
    import xarray

    engine = "scipy" if read_bytes(path, 3) == b"CDF" else "h5netcdf"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xarray.SerializationWarning)  # such as of two codes for missing
            raw = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False, "decode_coords": False}
            with xarray.open_dataset(path, engine=engine, **raw) as file:
                yield file
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, OverflowError) as error:
        reason = str(error).strip().split("\n")[0]
        raise InputError(
            f"{path.name} cannot be read as NetCDF points: {reason}. Get a fresh copy, or convert it to NetCDF-4."
        ) from None


def _coordinates(variables: dict[str, Any]) -> tuple[str, str, CRS | None]:
    """Return the variables of x and y, empty if there are none, and the CRS that the file states."""

    def having(standard_name: str, units: str = "") -> list[str]:
        found = [
            name
            for name, v in variables.items()
            if v.attrs.get("standard_name") == standard_name
            or (units and re.fullmatch(units, str(v.attrs.get("units")), re.I) and "standard_name" not in v.attrs)
        ]
        return sorted(found, key=lambda name: variables[name].ndim)  # not their bounds

    try:
        mappings = (v.attrs for v in variables.values() if {"grid_mapping_name", "crs_wkt"} & v.attrs.keys())
        stated = next(map(CRS.from_cf, mappings), None)
    except (CRSError, KeyError):  # then `crs` is asked for, unless there are degrees
        stated = None
    xs, ys = having("longitude", "degrees?_?e(ast)?"), having("latitude", "degrees?_?n(orth)?")
    if xs and ys:
        return xs[0], ys[0], stated if stated and stated.is_geographic and not stated.is_derived else CRS(4326)
    projected = (having("projection_x_coordinate"), having("projection_y_coordinate"))
    if all(projected):
        return projected[0][0], projected[1][0], stated
    return next(((xs[0], ys[0], stated) for xs, ys in usual_pairs(list(variables))), ("", "", None))


def _is_structure(variable: Any) -> bool:
    return bool({"sample_dimension", "instance_dimension", "grid_mapping_name", "crs_wkt"} & variable.attrs.keys())


def _main_variable(variables: dict[str, Any], value: str | None) -> Any:
    bounds = {str(v.attrs.get(key)) for v in variables.values() for key in ("bounds", "climatology")}
    arrays = {name: v for name, v in variables.items() if v.ndim and name not in bounds}
    named = [v for name, v in arrays.items() if name == value] or [
        v for name, v in arrays.items() if value and folded(name) == folded(value)
    ]
    return max(named or arrays.values(), key=lambda v: (v.size, v.ndim))


def _positions(main: Any, variables: dict[str, Any], name: str) -> dict[str, Integers]:
    """Return each reading's position along every dimension that it has, or that a ragged array ties it to."""
    positions = dict(zip(main.dims, np.indices(main.shape).reshape(main.ndim, main.size), strict=True))
    sizes = {dimension: size for v in variables.values() for dimension, size in v.sizes.items()}
    ties = [v for v in variables.values() if v.ndim == 1 and _is_structure(v)]
    for tie in ties * 2:  # a reading may find its profile, and that its station
        if (inner := tie.attrs.get("sample_dimension")) in positions and tie.dims[0] not in positions:
            counts = np.nan_to_num(_numbers(tie)).astype(np.intp)
            if counts.sum() > sizes[inner]:
                raise InputError(
                    f"{name} counts {counts.sum():,} readings, but has {sizes[inner]:,}. Get a fresh copy."
                )
            outer, owners = tie.dims[0], np.full(sizes[inner], -1)
            owners[: counts.sum()] = np.repeat(np.arange(len(counts)), counts)
        elif (outer := tie.attrs.get("instance_dimension")) and outer not in positions and tie.dims[0] in positions:
            inner, owners = tie.dims[0], np.nan_to_num(_numbers(tie), nan=-1).astype(np.intp)
        else:
            continue
        positions[outer] = owners[positions[inner]]
        used = positions[outer] >= 0  # a file may keep room for more readings
        positions = {dimension: along[used] for dimension, along in positions.items()}
    return positions | {
        d: np.zeros(len(positions[main.dims[0]]), np.intp) for d in sizes.keys() - positions if sizes[d] == 1
    }


def _numbers(variable: Any) -> Any:
    """Return a variable unpacked, with NaN for its codes and for what is outside its valid range."""
    import xarray

    stored, attrs = variable.to_numpy(), variable.attrs
    plain = {"decode_times": False, "decode_timedelta": False, "decode_coords": False}
    values = xarray.decode_cf(xarray.Dataset({"the variable": variable.to_base_variable()}), **plain)
    values = values["the variable"].to_numpy()
    low, high = attrs.get("valid_range", (attrs.get("valid_min", -math.inf), attrs.get("valid_max", math.inf)))
    # The range is of the packed numbers, unless its own type says otherwise.
    tested = values if (stored.dtype.kind in "iu" and _has_fractional_range(attrs)) or "_Unsigned" in attrs else stored
    wrong = (tested < float(low)) | (tested > float(high))
    if "_FillValue" not in attrs and (fill := _DEFAULT_FILLS.get(stored.dtype.str[1:])):
        wrong |= stored == stored.dtype.type(fill)
    return np.where(wrong, np.nan, values) if wrong.any() else values.astype(values.dtype.newbyteorder("="))


def _has_fractional_range(attrs: dict[str, Any]) -> bool:
    return any(np.asarray(attrs[k]).dtype.kind == "f" for k in ("valid_range", "valid_min", "valid_max") if k in attrs)


def _decoded(name: str, variable: Any, notes: Notes) -> Any:
    if variable.dtype.kind not in "iuf":
        cells = variable.to_numpy()
        texts = (c.decode("utf-8", "replace") if isinstance(c, bytes) else str(c) for c in cells.ravel().tolist())
        return np.array([text.strip("\0 ") or None for text in texts], dtype=object).reshape(cells.shape)
    values, units = _numbers(variable), str(variable.attrs.get("units", ""))
    if " since " not in units:
        return values
    distinct, inverse = np.unique(values, return_inverse=True)
    known, dates = np.isfinite(distinct), np.full(len(distinct), np.datetime64("NaT", "us"))
    try:
        dates[known] = _dates(distinct[known], units, str(variable.attrs.get("calendar", "standard")).lower(), notes)
    except (ValueError, OverflowError):
        notes.warn(f"The unit of {name!r}, {units!r}, gives no dates, so it was read as plain numbers.")
        return values
    # A day's fraction cannot hold a time exactly, and 08:00 must not come out as 07:59:59.999.
    exact = "datetime64[ms]" if units.lower().startswith(("s", "mil", "ms", "mic")) else "datetime64[s]"
    half = np.timedelta64(500, "us" if exact == "datetime64[ms]" else "ms")
    return (dates + half).astype(exact).astype("datetime64[us]")[inverse].reshape(values.shape)


def _dates(counts: Any, units: str, calendar: str, notes: Notes) -> list[datetime]:
    """Return real dates. Those of a model's calendar keep their names, or failing that their share of the year."""
    import cftime

    # cftime takes the zone of CF's own example, -6:00, only as -06:00.
    units = re.sub(r"(?<=\d) ?([+-])(\d):?(\d\d)$", r" \g<1>0\2:\3", units.strip()) if ":" in units else units
    moments = np.atleast_1d(cftime.num2date(counts.astype(float), units, calendar))
    if calendar == "julian":
        moments = np.array([moment.change_calendar("proleptic_gregorian") for moment in moments])
    try:
        dates = [datetime(m.year, m.month, m.day, m.hour, m.minute, m.second, m.microsecond) for m in moments]
    except ValueError:
        year = timedelta(days=360 if calendar == "360_day" else 366)
        dates = []
        for m in moments:
            start, share = datetime(m.year, 1, 1), (m - cftime.datetime(m.year, 1, 1, calendar=calendar)) / year
            dates.append(start + share * (start.replace(year=m.year + 1) - start))
        notes.warn(f"The calendar {calendar} has days that no year has, so its dates were spread over the real years.")
        return dates
    if calendar not in _REAL_CALENDARS:
        notes.say(f"Took the dates of the calendar {calendar} as the real dates of the same name.")
    return dates
