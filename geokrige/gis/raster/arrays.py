"""An xarray DataArray as a raster. Only the windows that are needed are loaded, so dask may back it."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS
from pyproj.exceptions import CRSError

from geokrige.errors import InputError, listed
from geokrige.gis.crs.systems import WGS84, parse_crs
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.steps import Steps, cf_dates, named_steps
from geokrige.runtime.arrays import Floats

NO_CRS = (
    "The DataArray has no CRS. State it with rioxarray, as in array.rio.write_crs('EPSG:4326'), "
    "or open a file that has one with decode_coords='all'."
)
#: What a dimension's name, axis, standard_name or units may be.
_AXES = {
    "y": {"y", "lat", "latitude", "northing", "rlat", "projection_y_coordinate", "degrees_north", "degree_north"},
    "x": {"x", "lon", "long", "longitude", "easting", "rlon", "projection_x_coordinate", "degrees_east", "degree_east"},
}
_UNEVEN = 0.01  # of a cell


def is_array(source: Any) -> bool:
    """Say whether this is xarray's, without importing that."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(source, xarray.DataArray | xarray.Dataset)


class ArrayBands:
    """A DataArray's grid, north up, and its values. Any dimension besides x and y counts its bands."""

    def __init__(self, array: Any) -> None:
        self.grid, flips = array_grid(array), north_up(array)
        others = [name for name in array.dims if name not in flips]
        if len(long := [name for name in others if array.sizes[name] != 1]) > 1 or not array.size:
            raise InputError(
                f"The DataArray has the dimensions {dict(array.sizes)}. Select from it with .sel(), so that it has "
                "values and at most one dimension besides x and y."
            )
        if array.dtype.kind not in "biuf":
            raise InputError(f"The DataArray holds {array.dtype}. Give one of real numbers.")
        self._along = (long or others or [None])[0]
        self._array, self._flips = array.isel({name: 0 for name in others if name != self._along}), flips
        # xarray moves these to the encoding once it has applied them.
        count, stated = array.sizes.get(self._along, 1), array.attrs
        self.scales = tuple(np.resize(stated.get("scale_factor", 1.0), count))
        self.offsets = tuple(np.resize(stated.get("add_offset", 0.0), count))
        codes = [np.ravel(stated[key]) for key in ("_FillValue", "missing_value", "nodata") if key in stated]
        self._codes = [code for each in codes if each.dtype.kind in "iuf" for code in each.tolist()]
        names = stated.get("long_name")
        if not isinstance(names, tuple | list) or len(names) != count:  # rioxarray keeps the bands' names there
            is_text = self._along in array.coords and array[self._along].dtype.kind in "OU"
            names = list(map(str, array[self._along].to_numpy())) if is_text else [None] * count
        self.bands: dict[int, str | None] = dict(enumerate(names, 1))

    def steps(self) -> Steps | None:
        """Return the dates along the other dimension, if it has any."""
        along = [each for each in self._array.coords.values() if each.dims == (self._along,)]
        for coordinate in sorted(along, key=lambda each: each.name != self._along):
            values = coordinate.to_numpy()
            if values.dtype.kind == "M":
                return Steps.of(values + np.timedelta64(500, "us"))  # decoded fractions of a day fall just short
            if hasattr(values[0], "isoformat"):  # of cftime, or with a zone
                return named_steps([each.isoformat() for each in values])
            if " since " in str(coordinate.attrs.get("units")):
                return Steps.of(cf_dates(values.astype(float), coordinate.attrs))
        return named_steps(list(self.bands.values()))

    def read(self, band: int, ranges: tuple[tuple[int, int], tuple[int, int]]) -> Floats:
        """Return some rows and columns of a band as stored, with NaN where there is no value."""
        window: dict[Hashable, Any] = {} if self._along is None else {self._along: band - 1}
        for (name, flip), (start, stop), size in zip(self._flips.items(), ranges, self.grid.shape, strict=True):
            window[name] = slice(start, stop) if flip.step == 1 else slice(size - stop, size - start)
        part = self._array.variable.isel(window).compute().transpose(*self._flips)
        stored = part.to_numpy()[tuple(self._flips.values())]
        values: Floats = stored.astype(float)
        for code in self._codes:
            values[stored == code] = np.nan
        values[np.abs(values) > 1e38] = np.nan
        return values


def _dimensions(array: Any) -> list[Hashable]:
    """Return the names of y and x."""
    if hasattr(array, "data_vars"):
        names = listed([repr(name) for name in array.data_vars])
        raise InputError(f"A Dataset is not one raster. Give one of its variables, as dataset[NAME]: {names}.")
    found = []
    for axis, words in _AXES.items():
        for name in array.dims:
            said = [name, *(array[name].attrs.get(key) for key in ("axis", "standard_name", "units"))]
            if name in array.coords and name not in found and words & {str(each).lower() for each in said}:
                found.append(name)
                break
        else:
            raise InputError(
                f"The DataArray has no coordinates along {axis}, among its dimensions {array.dims}. Name them x and y, "
                "or lon and lat. A rotated or curved grid must be resampled first, as by array.rio.reproject()."
            )
    return found


def north_up(array: Any) -> dict[Hashable, slice]:
    """Return for y and for x the slice that makes rows run south and columns east, or turns them back."""
    y, x = (array[name].to_numpy() for name in _dimensions(array))
    backward = (y[-1:] > y[:1]).any(), (x[-1:] < x[:1]).any()
    return {name: slice(None, None, -1 if b else 1) for name, b in zip(_dimensions(array), backward, strict=True)}


def array_grid(array: Any) -> Grid:
    """Return a DataArray's cells, north up. They come from its coordinates, since slicing outdates a transform."""
    y, x = (array[name] for name in _dimensions(array))
    crs = _crs_of(array, x, y)
    (_, north, height), (west, _, width) = (_edges(each, crs) for each in (y, x))
    return Grid(Affine(width, 0, west, 0, -height, north), x.size, y.size, crs)


def _edges(coordinate: Any, crs: CRS | None) -> tuple[float, float, float]:
    """Return the lowest and highest edge along an axis, and the size of a cell."""
    stored = coordinate.to_numpy()
    if stored.dtype.kind not in "iuf" or len(stored) < 2:
        raise InputError(f"The DataArray needs at least two numbers in {coordinate.name!r}, to show its cells' size.")
    centres = stored.astype(float)
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    rounding = 2 * np.spacing(np.abs(stored).max()) if stored.dtype.kind == "f" else 0
    if not (step and np.abs(centres - even).max() <= max(_UNEVEN * abs(step), rounding)):
        gaps = np.diff(centres)
        raise InputError(
            f"The DataArray's coordinates in {coordinate.name!r} are not evenly spaced: they step by {gaps.min():g} to "
            f"{gaps.max():g}. Sort them with .sortby(), or resample it to a regular grid with .interp()."
        )
    in_km = crs is not None and crs.is_projected and str(coordinate.attrs.get("units")).startswith(("km", "kilomet"))
    unit = 1000 / crs.axis_info[0].unit_conversion_factor if crs and in_km else 1.0
    size = abs(float(step))
    return unit * (float(even.min()) - size / 2), unit * (float(even.max()) + size / 2), unit * size


def _crs_of(array: Any, x: Any, y: Any) -> CRS | None:
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    for mapping in sorted(array.coords.values(), key=lambda each: each.name != named):
        if text := mapping.attrs.get("spatial_ref") or mapping.attrs.get("crs_wkt"):
            return parse_crs(text, "The DataArray's CRS")
        if "grid_mapping_name" in mapping.attrs:
            with suppress(CRSError, KeyError):
                return parse_crs(CRS.from_cf(mapping.attrs).to_wkt(), "The DataArray's CRS")
    if stated := array.attrs.get("crs"):
        return parse_crs(str(stated), "The DataArray's CRS")
    units = [str(each.attrs.get("units")).lower().replace("degrees", "degree") for each in (x, y)]
    return WGS84 if units == ["degree_east", "degree_north"] else None


def as_xarray_opens(path: Path, grid: Grid) -> Any:
    """Return a netCDF file's variable on this grid, for its coordinates; None if xarray cannot open the file."""
    import xarray

    with suppress(OSError, ValueError, TypeError), xarray.open_dataset(path, decode_times=False) as dataset:
        for array in dataset.data_vars.values():
            with suppress(InputError):
                if tuple(array.sizes[name] for name in _dimensions(array)) == grid.shape:
                    return array
    return None
