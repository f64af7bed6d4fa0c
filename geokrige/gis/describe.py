"""What a file holds, so that a user can find out what to type."""

import math
import os
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.errors import InputError, counted
from geokrige.gis.addresses import Address
from geokrige.gis.crs.systems import crs_label, crs_name, parse_crs
from geokrige.gis.raster.files import open_raster
from geokrige.gis.sources import locate, read_bytes
from geokrige.gis.tables.formats.netcdf_points import NETCDF
from geokrige.gis.tables.reading import is_table
from geokrige.gis.tables.where.selection import select_rows
from geokrige.gis.vector.catalogue import Layer, choose_layer, open_layers
from geokrige.gis.vector.layers import ROW_COLUMN, arranged, place_rows
from geokrige.gis.vector.rows import Rows
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

_TYPES = {"b": "boolean", "i": "integer", "u": "integer", "f": "number", "M": "date"}


def describe(path: str | os.PathLike[str], options: ReadOptions) -> dict[str, Any]:
    """Return a vector file's or table's layers, or a raster's grid, as plain data. A missing CRS is None."""
    location = locate(path)
    options = replace(options, layer=location.layer or options.layer)
    if isinstance(address := location.path, Address) and address.suffix.lower() in (".tif", ".tiff"):
        with open_raster(address) as dataset:
            return _raster_facts(address, dataset, options)
    try:
        with open_layers(location.path, options) as layers:
            if options.layer is not None or options.sites is not None:
                layers = [choose_layer(layers, location.path, options, Notes())]
            elif isinstance(address, Address) and address.is_database and len(layers) > 1:
                return {"path": str(address), "kind": "database", "layers": [{"name": each.name} for each in layers]}
            described = [_layer(layer, options, alone=len(layers) == 1) for layer in layers]
        return {"path": str(location.path), "kind": "vector", "layers": described}
    except InputError:
        if isinstance(location.path, Path) and (raster := _raster(location.path, options)):
            return raster
        raise


def _layer(layer: Layer, options: ReadOptions, *, alone: bool) -> dict[str, Any]:
    info: dict[str, Any] = {
        "name": layer.name,
        "geometry_type": None,
        "rows": 0,
        "columns": [],
        "extent": None,
        "problem": None,
    }
    crs, notes = None, Notes()
    try:
        table = layer.read(options, notes).drop(columns=ROW_COLUMN, errors="ignore")
        rows = arranged(table, layer.name, options, notes) if options.wide or options.sites is not None else None
        table = rows.table if rows else select_rows(table, options, notes)
    except InputError as error:
        if alone:
            raise
        return info | _crs(None, options) | {"problem": str(error)}
    columns = [_column(name, column) for name, column in table.items() if column.dtype.name != "geometry"]
    info |= {"rows": len(table), "columns": columns}
    try:
        rows = rows or place_rows(table, layer.name, options, notes)
        crs = rows.crs
        info |= _places(rows)
    except InputError as error:
        info["problem"] = str(error)
    return info | _crs(crs, options)


def _places(rows: Rows) -> dict[str, Any]:
    if rows.xy_columns:
        kinds, corners = ["Point"], rows.places
    else:
        shapes = rows.places[~shapely.is_missing(rows.places)]
        _, firsts = np.unique(2 * shapely.get_type_id(shapes) + shapely.has_z(shapes), return_index=True)
        kinds = [shape.geom_type + " Z" * shape.has_z for shape in shapes[firsts]]
        corners = shapely.bounds(shapes).reshape(-1, 2)
    corners = corners[np.isfinite(corners).all(axis=1)]
    extent = [*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()] if len(corners) else None
    return {"geometry_type": ", ".join(kinds) or None, "extent": extent, "coordinates": list(rows.xy_columns)}


def _column(name: str, column: pd.Series) -> dict[str, Any]:
    info = {"name": name, "type": _TYPES.get(column.dtype.kind, "text"), "missing": int(column.isna().sum())}
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        if len(values := values[np.isfinite(values)]):
            info |= {"min": float(values.min()), "max": float(values.max())}
    elif len(present := column.dropna()):
        info["example"] = str(present.iloc[0])[:40]
    return info


def _crs(stated: CRS | None, options: ReadOptions) -> dict[str, Any]:
    if options.crs is None and stated is None:
        return {"crs": None, "crs_label": None}
    crs = stated if options.crs is None else parse_crs(options.crs, "`crs`")
    return {"crs": crs_name(crs), "crs_label": crs_label(crs)}


def _raster(path: Path, options: ReadOptions) -> dict[str, Any] | None:
    # Rasters defined in XML or JSON name other files or servers, which GDAL would open.
    if path.is_file() and read_bytes(path, 100).lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"<", b"{"):
        return None
    if is_table(path) and path.suffix.lower() not in (".txt", *NETCDF):  # GDAL would take a faulty table for a grid
        return None
    import rasterio

    with warnings.catch_warnings(), suppress(rasterio.errors.RasterioError):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.absolute()) as raster:
            return None if raster.driver == "XYZ" else _raster_facts(path, raster, options)
    return None


def _raster_facts(path: Path | Address, raster: Any, options: ReadOptions) -> dict[str, Any]:
    corners = [(column, row, 1) for column in (0, raster.width) for row in (0, raster.height)]
    xy = np.array(corners) @ np.reshape(raster.transform[:6], (2, 3)).T
    bands = zip(raster.descriptions, raster.dtypes, raster.scales, raster.offsets, strict=True)
    nodata = raster.nodata
    return {
        "path": str(path),
        "kind": "raster",
        "width": raster.width,
        "height": raster.height,
        "bands": [dict(zip(("name", "type", "scale", "offset"), band, strict=True)) for band in bands],
        "cell_size": list(raster.res),
        "nodata": nodata if nodata is None or math.isfinite(nodata) else str(nodata),  # JSON has no NaN
        "extent": [*xy.min(axis=0).tolist(), *xy.max(axis=0).tolist()],
        **_crs(CRS(raster.crs.to_wkt()) if raster.crs else None, options),
    }


def describe_text(info: dict[str, Any]) -> str:
    """Lay out the result of `describe` for a terminal."""
    if info["kind"] == "raster":
        lines = _raster_lines(info)
    elif info["kind"] == "database":  # reading every table might take hours
        lines = [f"{info['path']}: name one of these tables and views with `layer`."]
        lines += [f"  {layer['name']}" for layer in info["layers"]]
    else:
        lines = [f"{info['path']}: {counted(len(info['layers']), 'layer')}"]
        lines += [line for layer in info["layers"] for line in ("", *_layer_lines(layer))]
    # A file's names must not reach the terminal as escape sequences.
    return "\n".join("".join(c if c.isprintable() else " " for c in line).rstrip() for line in lines)


def _raster_lines(info: dict[str, Any]) -> list[str]:
    lines = [
        f"{info['path']}: raster of {info['width']:,} columns and {info['height']:,} rows",
        *_place_lines(info),
        "  Cell size: {:.10g} by {:.10g}".format(*info["cell_size"]),
        f"  Nodata: {'none' if info['nodata'] is None else info['nodata']}",
    ]
    for number, band in enumerate(info["bands"], 1):
        scaled = (band["scale"], band["offset"]) != (1, 0)
        scaling = f"scale {band['scale']:g}, offset {band['offset']:g}" if scaled else None
        lines.append(f"  Band {number}: {', '.join(filter(None, (band['name'], band['type'], scaling)))}")
    return lines


def _layer_lines(layer: dict[str, Any]) -> list[str]:
    lines = [f"{layer['name']}: {counted(layer['rows'], 'row')}, {layer['geometry_type'] or 'no geometry'}"]
    if layer["problem"]:
        lines.append(f"  {layer['problem']}")
    else:
        lines += _place_lines(layer)
    if layer.get("coordinates"):
        lines.append("  Coordinates: {} and {}".format(*layer["coordinates"]))
    width = max((len(column["name"]) for column in layer["columns"]), default=0)
    lines.append("  Columns:" if layer["columns"] else "  Columns: none")
    for column in layer["columns"]:
        digits = 15 if column["type"] == "integer" else 7
        details = [f"{column['min']:.{digits}g} to {column['max']:.{digits}g}"] if "min" in column else []
        details += [f"such as {column['example']!r}"] if "example" in column else []
        details += [f"{column['missing']:,} missing"] if column["missing"] else []
        lines.append(f"    {column['name']:<{width}}  {column['type']:<7}  {', '.join(details)}")
    return lines


def _place_lines(info: dict[str, Any]) -> list[str]:
    lines = [f"  CRS: {info['crs_label'] or 'none stated'}"]
    if info["extent"]:
        lines.append("  Extent: x {0:.10g} to {2:.10g}, y {1:.10g} to {3:.10g}".format(*info["extent"]))
    return lines
