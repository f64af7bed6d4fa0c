"""Writing rasters as one CF NetCDF file, a strip at a time.

The file is in the classic format with 64-bit offsets, which every reader opens. Its short header is put together here,
by Unidata's format specification, because no library will do. SciPy's writer holds all levels in memory, and h5netcdf
writes only HDF5. netCDF4 1.7.6 crashed the process after a write that ran out of room, and again when threads wrote a
file each; its Windows build, under Wine, found no folder with a letter beyond ASCII in its name.
"""

import struct
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from geokrige.errors import InputError
from geokrige.gis.crs.systems import WGS84, transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.cf import (
    Coordinate,
    as_length,
    grid_coordinates,
    grid_mapping,
    variable_name,
    with_known_units,
)
from geokrige.gis.raster.files import open_raster
from geokrige.runtime.parallel import batches

_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TYPES = {"S1": 2, ">i4": 4, ">f4": 5, ">f8": 6}
_MOST_BYTES = 2**32 - 4  # of a variable at one level
_DEGREES = {
    "lon": {"standard_name": "longitude", "long_name": "longitude in WGS 84", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "long_name": "latitude in WGS 84", "units": "degrees_north"},
}


@dataclass(frozen=True)
class Variable:
    """A raster file to copy, with its attributes. Unless ``stacked``, it has one band and no leading axis."""

    path: Path
    attributes: Mapping[str, Any]
    stacked: bool


def check_netcdf(grid: Grid) -> None:
    """Refuse a grid that the format cannot hold."""
    most = _MOST_BYTES // (8 if _needs_degrees(grid, grid_mapping(grid)) else 4)
    if not grid_coordinates(grid) or grid.width * grid.height > most:
        raise InputError(f"NetCDF needs a grid that is not rotated, of at most {most:,} cells. Drop it from `outputs`.")


def _needs_degrees(grid: Grid, mapping: Mapping[str, Any]) -> bool:
    """Say whether CF has no parameters for the CRS, and so wants every cell's longitude and latitude instead."""
    return grid.crs is not None and "grid_mapping_name" not in mapping


def write_netcdf(
    path: Path, grid: Grid, variables: Mapping[str, Variable], axis: Coordinate | None, attributes: Mapping[str, Any]
) -> None:
    """Write the file. ``axis`` is the leading one, along the bands of the stacked variables."""
    places, levels = grid_coordinates(grid), [] if axis is None else axis.values.tolist()
    dimensions = {**({axis.name: 0} if axis else {}), "y": grid.height, "x": grid.width}  # 0 marks the record dimension
    mapping, degrees = grid_mapping(grid), {}
    shared: dict[str, Any] = {"_FillValue": np.float32("nan"), "grid_mapping": "spatial_ref"}
    if grid.crs is None:
        places = [as_length(each, f"projection_{each.name}_coordinate", None) for each in places]
        del shared["grid_mapping"]
    elif _needs_degrees(grid, mapping):
        # CF's readers go by the degrees and their datum. GDAL's still find the true CRS in their own "spatial_ref".
        mapping |= WGS84.to_cf()
        del mapping["crs_wkt"]
        degrees, shared["coordinates"] = _DEGREES, " ".join(_DEGREES)
    own = {name: with_known_units(each.attributes) | shared for name, each in variables.items()}
    flat, stacked = ([name for name, each in variables.items() if each.stacked == kind] for kind in (False, True))
    entries: list[tuple[str, tuple[str, ...], Mapping[str, Any], str]] = [
        *((each.name, (each.name,), each.attributes, ">f8") for each in places),
        ("spatial_ref", (), {"long_name": "coordinate reference system", **mapping}, ">i4"),
        *((name, ("y", "x"), {**stated, "_FillValue": np.nan}, ">f8") for name, stated in degrees.items()),
        *((variable_name(name), ("y", "x"), own[name], ">f4") for name in flat),
        *([(axis.name, (axis.name,), axis.attributes, ">f8")] if axis else []),
        *((variable_name(name), tuple(dimensions), own[name], ">f4") for name in stacked),
    ]

    def header(start: int) -> bytes:
        described = []
        for name, over, own, kind in entries:
            size = int(np.prod([dimensions[each] or 1 for each in over])) * np.dtype(kind).itemsize
            numbers = _integers(len(over), *map(list(dimensions).index, over))
            described.append(_name(name) + numbers + _attributes(own) + struct.pack(">iIq", _TYPES[kind], size, start))
            start += size
        sizes = _list(_DIMENSIONS, [_name(name) + _integers(size) for name, size in dimensions.items()])
        stated = _attributes({"Conventions": "CF-1.8", **attributes})
        return b"CDF\x02" + _integers(len(levels)) + sizes + stated + _list(_VARIABLES, described)

    with path.open("wb") as file, ExitStack() as stack:
        rasters = {name: stack.enter_context(open_raster(each.path)) for name, each in variables.items()}
        file.write(header(len(header(0))))
        file.writelines([*(each.values.astype(">f8").tobytes() for each in places), _integers(0)])
        for column in range(len(degrees)):
            for window in _strips(grid):
                file.write(transform_xy(grid.centres(window), grid.crs, WGS84)[:, column].astype(">f8").tobytes())
        for name in flat:
            file.writelines(_band(rasters[name], 1, grid))
        for band, level in enumerate(levels, 1):
            file.write(struct.pack(">d", level))
            for name in stacked:
                file.writelines(_band(rasters[name], band, grid))


def _strips(grid: Grid) -> list[Window]:
    return [Window(0, rows.start, grid.width, rows.stop - rows.start) for rows in batches(grid.height, 256)]


def _band(raster: Any, band: int, grid: Grid) -> Iterator[bytes]:
    return (raster.read(band, window=window).astype(">f4").tobytes() for window in _strips(grid))


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)


def _counted(count: int, content: bytes) -> bytes:
    return _integers(count) + content + bytes(-len(content) % 4)


def _name(text: str) -> bytes:
    return _counted(len(text.encode()), text.encode())


def _list(tag: int, items: list[bytes]) -> bytes:
    return _integers(tag if items else 0, len(items)) + b"".join(items)


def _attributes(attributes: Mapping[str, Any]) -> bytes:
    items = []
    for name, value in attributes.items():
        if isinstance(value, str):
            kind, values = "S1", np.frombuffer(value.encode(errors="replace"), "S1")
        else:
            values = np.array(value, kind := ">f4" if isinstance(value, np.float32) else ">f8").ravel()
        items.append(_name(name) + _integers(_TYPES[kind]) + _counted(len(values), values.tobytes()))
    return _list(_ATTRIBUTES, items)
