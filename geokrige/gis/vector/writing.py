"""Writing layers and tables in the format that a path's suffix names."""

from __future__ import annotations

import importlib.util
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import pyogrio.raw
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from pyproj.exceptions import CRSError

from geokrige.errors import InputError, OutputError, choices_hint
from geokrige.gis.crs.datums import is_modern
from geokrige.gis.crs.systems import WGS84, check_datums, check_stored, crs_label, crs_name, displacement, transform_xy
from geokrige.gis.vector.field_types import field_arguments, with_dates
from geokrige.gis.vector.geopackage import restore_milliseconds
from geokrige.gis.vector.plain_paths import check_detour, plain_name, plainly
from geokrige.options.units import NUMBER
from geokrige.runtime.notes import Notes, ignoring
from geokrige.runtime.parallel import batches

_DRIVERS: dict[str, dict[str, Any]] = {
    ".gpkg": {"driver": "GPKG", "dataset_options": {"VERSION": "1.2"}},  # older QGIS warns on 1.4
    ".shp": {"driver": "ESRI Shapefile", "encoding": "UTF-8"},
    ".geojson": {"driver": "GeoJSON"},
    ".fgb": {"driver": "FlatGeobuf", "layer_options": {"SPATIAL_INDEX": "NO"}},  # an index reorders the rows
}
SUFFIXES = (*_DRIVERS, ".csv", ".parquet")

_SHAPEFILE_NAME_BYTES = 10
_SQLITE_MEGABYTES = 80
#: File systems take 255, and SQLite adds "-journal" to a GeoPackage's name while it writes.
_FILE_NAME_BYTES = 247
#: What GDAL takes for no CRS in a GeoPackage. Given none at all, pyogrio warns.
_NO_CRS = 'LOCAL_CS["Undefined SRS"]'


def check_vector_path(path: Path | str) -> str:
    """Return the path's suffix in lower case, or refuse one that cannot be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        hint = choices_hint(suffix, SUFFIXES, "The endings that can be written")
        raise InputError(f"The name {Path(path).name!r} does not end in a known format. {hint}")
    if suffix == ".parquet" and importlib.util.find_spec("pyarrow") is None:
        raise InputError("Writing GeoParquet needs pyarrow. Run `pip install pyarrow`, or write a .gpkg.")
    if suffix == ".shp" and Path(path).suffix not in (".shp", ".SHP"):
        raise InputError(f"GIS programs would not find the parts of {Path(path).name!r}. End the name in .shp.")
    if len(os.fsencode(Path(path).name)) > _FILE_NAME_BYTES:
        raise InputError(f"The name {Path(path).name[:40]!r}... is over {_FILE_NAME_BYTES} bytes long. Shorten it.")
    if suffix in _DRIVERS:
        check_detour(Path(path))
    return suffix


def write_layer(
    frame: Any,
    path: Path | str,
    *,
    layer: str | None = None,
    append: bool = False,
    geometry_type: str | None = None,
    notes: Notes | None = None,
) -> None:
    """Write a GeoDataFrame's rows in order, without its index.

    Parameters
    ----------
    layer : str, optional
        The layer's name. A GeoPackage keeps its other layers; any other file is replaced.
    append : bool
        Add the rows to the layer, if it exists. GeoParquet cannot.
    geometry_type : str, optional
        As in "LineString", for a layer that may be empty.
    notes : Notes, optional
        Takes the warnings, so that several layers give each only once.

    Notes
    -----
    GeoJSON can name only a CRS that has an EPSG code, so any other is written in WGS 84.
    """
    path = Path(path).absolute()
    suffix = check_vector_path(path)
    append = append and path.exists()
    if suffix == ".csv":
        write_csv(_with_coordinates(frame), path, append=append)
    elif suffix == ".parquet":
        if append:
            raise InputError(f"Rows cannot be added to {path.name}. Write a .gpkg instead.")
        with _writing(path):
            _mixed_as_text(with_dates(frame)).rename(columns=str).to_parquet(path, index=False)
    else:
        notes = notes or Notes()
        frame = _for_geojson(frame, notes) if suffix == ".geojson" else frame
        with _writing(path), plainly(path) as plain:
            _write_with_gdal(frame, plain, layer or layer_name(path), append, geometry_type)
            if not append:
                _keep_crs(frame, plain, layer or layer_name(path), notes)


def write_csv(table: Any, path: Path | str, *, append: bool = False) -> None:
    """Write a DataFrame as UTF-8, with a quote before any text that a spreadsheet would run as a formula."""
    table = pd.DataFrame(table).copy()
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype) and dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].astype(object).map(_inert))
    table.columns = [_inert(name) for name in table.columns]
    plain = table.shape[1] > 1 and all(dtype in (np.float64, np.int64) for dtype in table.dtypes)
    with _writing(Path(path)), Path(path).open("a" if append else "w", encoding="utf-8", newline="") as file:
        # With this line end, a carriage return inside a cell is quoted and cannot start a row.
        (table[:0] if plain else table).to_csv(file, index=False, header=not append, lineterminator="\r\n")
        # Plain numbers get the same digits in half the time. Among them "nan" can only be a missing one.
        for part in batches(len(table) if plain else 0, 50_000):
            columns = (map(repr, column.tolist()) for _, column in table.iloc[part].items())
            file.write("\r\n".join(map(",".join, zip(*columns, strict=True))).replace("nan", "") + "\r\n")


def _inert(cell: Any) -> Any:
    formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
    return f"'{cell}" if formula and not re.fullmatch(rf" *[+-]{NUMBER} *", cell.replace(",", ".")) else cell


def _with_coordinates(frame: Any) -> Any:
    """Return a plain table: points get columns x and y unless it has their coordinates, others get WKT."""
    table, shapes = pd.DataFrame(frame.drop(columns=frame.geometry.name)), frame.geometry.to_numpy()
    if (shapely.get_type_id(shapes) <= shapely.GeometryType.POINT).all():
        shapes = np.where(shapely.is_empty(shapes), None, shapes)
        added = {"x": shapely.get_x(shapes), "y": shapely.get_y(shapes)}
        numbers = table.select_dtypes("number").to_numpy(float, na_value=np.nan).T
        if all(any(np.array_equal(c, axis, equal_nan=True) for c in numbers) for axis in added.values()):
            return table
    else:
        added = {"WKT": shapely.to_wkt(shapes, rounding_precision=-1)}
    names = _distinct([*table.columns, *added])[len(table.columns) :]
    return table.assign(**dict(zip(names, added.values(), strict=True)))


def _for_geojson(frame: Any, notes: Notes) -> Any:
    """Return a layer in a CRS that GeoJSON can name, and warn if that is not the one that the web expects."""
    crs = frame.crs
    if crs is None:
        return frame
    if not crs_name(crs).startswith("EPSG:"):
        shapes = frame.geometry.to_numpy()
        check_datums(shapely.bounds(shapes)[:, :2], crs, WGS84, notes)
        moved = shapely.transform(shapes, lambda p: np.c_[transform_xy(p[:, :2], crs, WGS84), p[:, 2:]], include_z=None)
        return (
            frame.assign(**{frame.geometry.name: moved})
            .set_geometry(frame.geometry.name)
            .set_crs(WGS84, allow_override=True)
        )
    if not (crs.is_geographic and is_modern(crs)):
        notes.warn(
            f"The GeoJSON is in {crs_label(crs)}. QGIS reads that, but web maps take only EPSG:4326. For them, make "
            "a map with `out_crs='EPSG:4326'`, give points in that CRS, or convert with ogr2ogr -t_srs EPSG:4326."
        )
    return frame


def layer_name(path: Path) -> str:
    """Return the file's stem, with a word in front if a GeoPackage would refuse it or give it another use."""
    stem = plain_name(path.stem)
    reserved = re.match(r"gpkg|sqlite_|rtree_|(layer_styles|ogr_empty_table)$|\W", stem, re.IGNORECASE)
    return f"layer_{stem}" if reserved and path.suffix.lower() == ".gpkg" else stem


def _write_with_gdal(frame: Any, path: Path, layer: str, append: bool, geometry_type: str | None) -> None:
    suffix, shapes = path.suffix, frame.geometry.to_numpy()
    fields = pd.DataFrame(frame.drop(columns=frame.geometry.name)).reset_index(drop=True)
    fields.columns = _distinct(fields.columns, _SHAPEFILE_NAME_BYTES if suffix == ".shp" else None)
    columns = field_arguments(fields, utc=suffix == ".gpkg")  # its standard allows no other zone, nor none
    options = {**_DRIVERS[suffix], **columns, "layer": layer, "append": append}
    if suffix == ".gpkg":
        key, geometry = _distinct([*fields.columns, "fid", "geom"])[-2:]
        options["layer_options"] = {"FID": key, "GEOMETRY_NAME": geometry}
    if frame.crs is None:
        crs = None if suffix == ".fgb" else _NO_CRS
    else:
        crs = name if (name := crs_name(frame.crs)).startswith("EPSG:") else frame.crs.to_wkt()
    rows = len(frame)
    if append and suffix in (".shp", ".fgb"):
        rows += pyogrio.read_info(path, force_feature_count=True)["features"]
    kind = geometry_type or _geometry_type(frame.geometry, promote=suffix == ".fgb")
    # A shapefile's field is too narrow for all 15 decimals of a large number, and drops only those.
    with (
        ignoring(r"'crs' was not provided|Value \S{1,20}(\.\d+)? of field .* not successfully written"),
        _large_cache(),
    ):
        pyogrio.raw.write(str(path), shapely.to_wkb(shapes), geometry_type=kind, crs=crs, **options)
    if not _is_whole(path, suffix, layer, rows, ends_in_shape=bool(len(frame) and shapes[-1])):
        raise OSError("its end is missing")
    if append and suffix == ".gpkg" and (moments := list(columns["gdal_tz_offsets"])):
        restore_milliseconds(path, layer, moments, rows)


@contextmanager
def _large_cache() -> Iterator[None]:
    """Let SQLite keep a GeoPackage's spatial index in memory, which halves the time that appending takes."""
    before = pyogrio.get_gdal_config_option("OGR_SQLITE_CACHE")
    pyogrio.set_gdal_config_options({"OGR_SQLITE_CACHE": before or _SQLITE_MEGABYTES})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({"OGR_SQLITE_CACHE": before})


def _geometry_type(shapes: Any, *, promote: bool) -> str:
    """Return GDAL's name for what a layer holds. ``promote`` counts single shapes as multiple ones beside such."""
    kinds = set(shapes.geom_type.dropna())
    if promote and len(kinds) == 2:
        kinds = {f"Multi{kind.removeprefix('Multi')}" for kind in kinds}
    return kinds.pop() + " Z" * bool(shapes.has_z.any()) if len(kinds) == 1 else "Unknown"


def _keep_crs(frame: Any, path: Path, layer: str, notes: Notes) -> None:
    """See that the file states the layer's CRS, datum shift included, or none for a local grid."""
    projection, crs = path.with_suffix(".prj"), frame.crs
    if crs is None and path.suffix == ".shp":
        projection.unlink(missing_ok=True)
    if crs is None or path.suffix == ".geojson" or (crs_name(crs).startswith("EPSG:") and is_modern(crs)):
        return

    def stored() -> CRS | None:
        text = pyogrio.read_info(path, layer=layer if path.suffix == ".gpkg" else None)["crs"]
        return CRS(text) if text else None

    xy = shapely.bounds(frame.geometry.to_numpy())[:, :2]
    if path.suffix == ".shp" and crs.is_bound and ((found := stored()) is None or displacement(xy, crs, found)):
        # Esri's dialect, which GDAL writes, has no place for a shift. GDAL's own has, and QGIS reads it.
        with suppress(CRSError):
            projection.write_text(crs.to_wkt("WKT1_GDAL"), encoding="utf-8")
    check_stored(xy, crs, stored(), f"A {path.suffix} file", notes)


def _is_whole(path: Path, suffix: str, layer: str, rows: int, ends_in_shape: bool) -> bool:
    """Look at what GDAL writes last, since it does not report a write that fails as a file is closed."""
    if suffix == ".geojson":
        return re.search(rb"\n\]\s*\}\s*$", _tail(path)) is not None
    if not rows:
        return True
    if suffix == ".gpkg":  # the rows go in as one transaction, and the index follows
        return bool(pyogrio.read_info(path, layer=layer)["capabilities"]["fast_spatial_filter"])
    if suffix == ".shp" and not _tail(path.with_suffix(".dbf")).endswith(b"\x1a"):  # dBASE's end mark
        return False
    last = pyogrio.read_dataframe(path, skip_features=rows - 1)
    return len(last) == 1 and (not ends_in_shape or last.geometry.iloc[0] is not None)


def _tail(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 16, 0))
        return file.read()


def _mixed_as_text(frame: Any) -> Any:
    """Parquet has one type a column, where a table read from a spreadsheet may have numbers among text."""
    mixed = [name for name in frame if pd.api.types.infer_dtype(frame[name]) in ("mixed", "mixed-integer")]
    return frame.astype(dict.fromkeys(mixed, "string"))


def _distinct(names: Iterable[object], most_bytes: int | None = None) -> list[str]:
    """Return names that differ in more than case and fit the length. Those that already do are kept."""

    def fitted(name: str, ending: str = "") -> str:
        room = None if most_bytes is None else most_bytes - len(ending)
        return name.encode()[:room].decode(errors="ignore").rstrip() + ending

    wanted = [str(name) or "field" for name in names]
    chosen: dict[int, str] = {}
    taken: set[str] = set()
    for position, name in sorted(enumerate(wanted), key=lambda item: fitted(item[1]) != item[1]):
        candidate, copy = fitted(name), 1
        while candidate.casefold() in taken:
            copy += 1
            candidate = fitted(name, f"_{copy}")
        taken.add(candidate.casefold())
        chosen[position] = candidate
    return [chosen[position] for position in range(len(wanted))]


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, DataSourceError, DataLayerError) as error:
        raise OutputError(
            f"{path} could not be written: {error}. Check that the disk has room, that the folder is "
            "writable, and that no other program has the file open."
        ) from error
