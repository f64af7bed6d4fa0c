"""Vector files, read through GDAL and, for GeoParquet, pyarrow."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from geokrige.errors import InputError
from geokrige.gis.crs.systems import parse_crs
from geokrige.gis.sidecars import DRAWINGS, sidecar
from geokrige.gis.sources import read_bytes, source_files
from geokrige.gis.tables.formats.encodings import chosen_codec
from geokrige.gis.vector import shapefiles
from geokrige.gis.vector.blanking import read_blanking
from geokrige.gis.vector.field_types import with_stated_types, with_whole_numbers
from geokrige.gis.vector.plain_paths import check_detour, is_plain, plain_name
from geokrige.gis.vector.replies import warn_if_cut_short
from geokrige.runtime.notes import Notes, ignoring

PARQUET = (".parquet", ".geoparquet", ".pq")

#: Marks of files that hold no data, but send GDAL to other files or to a server.
_POINTER = re.compile(rb"<OGRVRTDataSource|<OGRWFSDataSource|WFS_Capabilities|gdal_streamed_alg", re.I)
_RASTERS = (".tif", ".tiff", ".asc", ".img", ".nc")


def readable(path: Path, scratch: Path) -> Path:
    """Return a path that GDAL can open without writing beside the user's file: its own, or a copy's."""
    if path.is_file() and _POINTER.search(read_bytes(path, 4096)):
        raise InputError(f"{path} only points to other data. Give that data, or export it to a GeoPackage.")
    if path.suffix.lower() == ".shp":
        path = shapefiles.with_index(path, Path(tempfile.mkdtemp(dir=scratch)))
    # GDAL caches a GML file's schema beside it.
    if path.suffix.lower() in (".gml", ".xml") or not is_plain(path):
        check_detour(path)
        folder = Path(tempfile.mkdtemp(dir=scratch))
        copy = folder / plain_name(path.name)
        if path.is_dir():
            return Path(shutil.copytree(path, copy, copy_function=shutil.copyfile))
        for file in source_files(path):
            shutil.copyfile(file, folder / plain_name(file.name))
        return copy
    return path


def vector_layers(path: Path) -> list[tuple[str, str | None]]:
    """Return each layer's name and geometry type, which is None for a plain table."""
    if path.suffix.lower() in (*PARQUET, ".bln"):
        return [(path.stem, "Unknown")]
    import pyogrio

    with _explained(path):
        layers = pyogrio.list_layers(path.absolute())
        if path.suffix.lower() == ".gpx":  # GDAL lists all five kinds of layer, whatever the file holds
            return [(name, kind) for name, kind in layers if _has_features(path, name)]
    return [(name, kind) for name, kind in layers if name != "layer_styles"]


def _has_features(path: Path, layer: str) -> bool:
    import pyogrio

    return bool(len(pyogrio.read_dataframe(path.absolute(), layer=layer, max_features=1, on_invalid="ignore")))


def read_vector(path: Path, layer: str, encoding: str | None, notes: Notes) -> pd.DataFrame:
    """Return a layer as a GeoDataFrame, or as a DataFrame if it has no geometry."""
    suffix = path.suffix.lower()
    if suffix in PARQUET:
        return _read_parquet(path)
    if suffix in DRAWINGS:
        drawing = read_blanking(path, encoding, notes) if suffix == ".bln" else _read(path, layer, None)
        return _with_prj(drawing, path)
    if suffix == ".gpx":
        return _read_gpx(path, layer)
    if suffix == ".shp":
        shapefiles.check_whole(path)
    if suffix in (".shp", ".dbf"):
        codec = shapefiles.stated_codec(path, encoding)
        if codec or not shapefiles.has_code_page_byte(path):
            return shapefiles.recode(_read(path, layer, shapefiles.RAW), codec, path.name, notes)
    # The other formats are UTF-8 by definition, or state their encoding.
    use_encoding = encoding and suffix in (".tab", ".mif", ".geojson", ".json")
    table = _read(path, layer, chosen_codec(encoding) if encoding and use_encoding else None)
    warn_if_cut_short(path, len(table), notes)
    return table


def _read(path: Path, layer: str, encoding: str | None) -> pd.DataFrame:
    import pyogrio
    from geopandas import GeoDataFrame

    # Arrow reads a GeoPackage several times faster.
    arrow = path.suffix.lower() == ".gpkg" and find_spec("pyarrow") is not None
    with _explained(path):
        table = pyogrio.read_dataframe(
            path.absolute(), layer=layer, encoding=encoding, use_arrow=arrow, on_invalid="fix"
        )
        if isinstance(table, GeoDataFrame) and _has_field_geometry(path, layer, encoding, table):
            # pyogrio has put the shapes in that field's place.
            fields = pyogrio.read_dataframe(path.absolute(), layer=layer, encoding=encoding, read_geometry=False)
            name = next(each for each in ("geometry" + "_" * k for k in count(1)) if each not in fields)
            table = fields.assign(**{name: table.geometry}).set_geometry(name)
        return with_stated_types(table, path.absolute(), layer, encoding)


def _has_field_geometry(path: Path, layer: str, encoding: str | None, table: pd.DataFrame) -> bool:
    import pyogrio

    if table.columns[-1] != "geometry":  # the shapes come last, unless they took a field's place
        return True
    # Asking means parsing a GeoJSON again, and there each feature has the word once anyway.
    if path.suffix.lower() in (".geojson", ".json") and path.read_bytes().count(b'"geometry"') <= len(table):
        return False
    return "geometry" in pyogrio.read_info(path.absolute(), layer=layer, encoding=encoding)["fields"]


def _with_prj(drawing: Any, path: Path) -> Any:
    """Give a drawing the CRS in a .prj file beside it, which is where ArcGIS keeps it."""
    if (file := sidecar(path, ".prj")) is None:
        return drawing
    return drawing.set_crs(parse_crs(read_bytes(file).decode("utf-8-sig", "replace"), file.name), allow_override=True)


def _read_gpx(path: Path, layer: str) -> pd.DataFrame:
    """Read the fields that are filled, of the two dozen that GPX defines, and give the points their heights."""
    table = _read(path, layer, None).dropna(axis="columns", how="all")
    if "ele" in table:
        xy = shapely.bounds(table.geometry.to_numpy())[:, :2]
        table = table.set_geometry(shapely.points(xy[:, 0], xy[:, 1], table["ele"].to_numpy()), crs=table.crs)
    return table


def _read_parquet(path: Path) -> pd.DataFrame:
    if find_spec("pyarrow") is None:
        raise InputError(f"Reading {path.name} needs the package pyarrow. Install it: pip install pyarrow")
    import geopandas
    import pyarrow.parquet

    try:
        schema = pyarrow.parquet.read_schema(path)
        spatial = b"geo" in (schema.metadata or {})
        table = geopandas.read_parquet(path) if spatial else pd.read_parquet(path)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error} Export it again.") from None
    table = with_whole_numbers(table, [f.name for f in schema if pyarrow.types.is_integer(f.type) and f.name in table])
    return table.reset_index() if any(table.index.names) else table


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn GDAL's failures into errors that say what to do."""
    from shapely.errors import ShapelyError

    try:
        with ignoring("Measured .M. geometry types"):
            warnings.filterwarnings("ignore", category=RuntimeWarning, module="pyogrio")
            yield
    except UnicodeError:
        raise InputError(f"The text in {path.name} is not UTF-8. Give its encoding with `encoding`.") from None
    except (RuntimeError, ValueError, OSError, ShapelyError) as error:  # pyogrio's own are RuntimeErrors
        if path.suffix.lower() in _RASTERS:
            raise InputError(f"{path} is a raster. Give a vector layer or a table here.") from None
        reason = re.split(r";|\. ", str(error))[0].replace(str(path.absolute()), path.name).rstrip(".")
        raise InputError(
            f"{path.name} cannot be read as a vector file: {reason}. "
            "If it is whole, export it to a GeoPackage or, for a table, to a file named .csv or .xlsx."
        ) from None
