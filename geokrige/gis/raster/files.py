"""Opening rasters: local files, and under ``allow_remote`` a GeoTIFF at an address.

Paths come from model and job files that anyone may have written, and some of GDAL's formats are
mere pointers to a server. So only formats that hold their own data are opened, and VRTs of those.
"""

from __future__ import annotations

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from geokrige.errors import InputError, choices_hint
from geokrige.gis.addresses import Address, address_of, is_address
from geokrige.gis.crs.systems import WGS84, parse_crs
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.remote import reading_remote
from geokrige.gis.sidecars import dataset_files, sidecar
from geokrige.redaction import without_secrets
from geokrige.runtime.notes import ignoring

_DRIVERS = [
    *("GTiff", "AAIGrid", "GRASSASCIIGrid", "AIG", "HFA", "EHdr", "ENVI", "netCDF", "GRIB", "GPKG", "XYZ"),
    *("GSAG", "GSBG", "GS7BG", "SAGA", "RST", "RRASTER", "PCRaster", "SRTMHGT", "DTED", "USGSDEM", "ZMap"),
    *("JP2OpenJPEG", "PNG", "JPEG", "BT", "BAG", "GXF", "GTX", "NWT_GRD"),
]
_CACHE_BYTES, _SMALL_CACHE_BYTES = 128 * 2**20, 16 * 2**20
_DEEPEST_VRT = 5


def cap_cache(most: int = _CACHE_BYTES) -> int | None:
    """Limit GDAL's block cache, which otherwise grows to 5% of the memory, unless the user has set it.

    Return its earlier size in bytes, if that has changed.
    """
    from rasterio.env import get_gdal_config, set_gdal_config

    if "GDAL_CACHEMAX" in os.environ or (earlier := int(get_gdal_config("GDAL_CACHEMAX"))) <= most:
        return None
    set_gdal_config("GDAL_CACHEMAX", most)
    return earlier


@contextmanager
def small_cache() -> Iterator[None]:
    """Keep GDAL's cache small inside a block that comes back to no part of a raster. Filling a large one takes time."""
    from rasterio.env import set_gdal_config

    cap_cache()  # the size to come back to
    earlier = cap_cache(_SMALL_CACHE_BYTES)
    try:
        yield
    finally:
        if earlier:
            set_gdal_config("GDAL_CACHEMAX", earlier)


def local_path(path: str | os.PathLike[str], folder: Path | None = None) -> Path:
    """Return the absolute form of a path written on any system, and refuse a URL."""
    text = os.fspath(path)
    found = Path(folder or "", os.path.expanduser(text))  # noqa: PTH111  (Path's raises for an unknown user)
    if "\\" in text and not is_present(found):
        found = Path(folder or "", text.replace("\\", "/"))
    found = Path(os.path.abspath(found))  # noqa: PTH100  (a link keeps its name, and so its side files)
    if "://" in text or "\0" in text or re.match(r"(\w:)?/+vsi\w+[/?]", found.as_posix()):
        raise InputError(f"{text!r} is not a local file. Download or unpack it, and give its path.")
    return found


def path_or_address(path: str | os.PathLike[str] | Address, folder: Path | None = None) -> Path | Address:
    """Do as `local_path`, but take an address too if that is allowed."""
    if isinstance(path, Address):
        return path
    return address_of(str(path)) if is_address(path) else local_path(path, folder)


def is_present(path: Path) -> bool:
    """Say whether a path exists; one that the system cannot even look up does not."""
    return os.path.exists(path)  # noqa: PTH110  (Path's raises for a name that is too long)


def is_raster_dataset(source: Any) -> bool:
    """Say whether this is a rasterio dataset, without importing rasterio."""
    return hasattr(source, "read_masks") and hasattr(source, "transform")


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Keep GDAL off the network but for an address, and turn its failures into an error that names the raster."""
    import rasterio
    from rasterio._err import CPLE_BaseError

    if isinstance(name, Address):
        with reading_remote(name):
            yield
        return
    try:
        with rasterio.Env(GDAL_VRT_ENABLE_PYTHON="NO", CPL_VSIL_CURL_ALLOWED_FILENAME="none"):
            yield
    except (rasterio.errors.RasterioError, CPLE_BaseError) as error:
        raise InputError(
            f"{name} cannot be read as a raster: {str(error.__cause__ or error).rstrip('.')}. "
            "Check that the file is whole, or convert it to GeoTIFF with gdal_translate."
        ) from error


def open_raster(path: Path | Address, layer: str | None = None) -> Any:
    """Open a raster, or by name one of those in a netCDF file or GeoPackage."""
    cap_cache()
    if isinstance(path, Address):
        return _open_remote(path, layer)
    dataset = _open_checked(path, depth=0)
    if dataset.count and layer is None:
        return dataset
    with dataset, reading(path):
        names = _layer_names(dataset)
        if not names:
            raise InputError(f"{path} holds a single raster. Leave out layer=.")
        wanted = (layer or "").strip("/")
        found = [name for name in names if name == wanted] or [n for n in names if n.lower() == wanted.lower()]
        if len(found) != 1:
            hint = choices_hint(wanted, names, "Its layers")
            if layer is not None:
                raise InputError(f"{path} has no raster {layer!r}. {hint}")
            raise InputError(
                f"{path} holds several rasters: choose one with raster(..., layer=NAME), or by writing the path "
                f'as "{path.name}|layername=NAME". {hint}'
            )
        if dataset.driver == "GPKG":  # GDAL's own spelling fails for a path with a colon
            return _open(path, ["GPKG"], TABLE=found[0])
        return _open(names[found[0]] or path, [dataset.driver])


def layers_in(path: Path) -> list[str]:
    """Return the names of the rasters in a netCDF file or GeoPackage that has several; else none."""
    with _open_checked(path, depth=0) as dataset, reading(path):
        return [] if dataset.count else list(_layer_names(dataset))


def _open_remote(address: Address, layer: str | None) -> Any:
    # Other formats need files beside them, whose loss would pass in silence, or name further addresses.
    if address.is_database or layer is not None or address.suffix.lower() in (".nc", ".vrt", ".asc", ".gpkg"):
        raise InputError(f"Only GeoTIFFs are read as rasters from a server, and {address} is none. Download it.")
    with reading(address):
        return _open(address.for_gdal, ["GTiff"])


def _layer_names(dataset: Any) -> dict[str, str | None]:
    """Return the rasters' names, each with what GDAL opens it by; None if it is the file's only one."""
    if dataset.driver == "GPKG":
        query = "SELECT table_name FROM gpkg_contents WHERE data_type IN ('tiles', '2d-gridded-coverage')"
        try:
            with closing(sqlite3.connect(f"{Path(dataset.name).as_uri()}?mode=ro", uri=True)) as database:
                return dict.fromkeys(name for (name,) in database.execute(query))
        except sqlite3.Error:  # Python's SQLite refuses a network share's path, and GDAL's list has to do
            pass
    listed = [name for key, name in dataset.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    if listed:
        return {name.rpartition(":")[2].strip('"/'): name for name in listed if Path(dataset.name).name in name}
    only = dataset.count and (dataset.tags(1).get("NETCDF_VARNAME") or dataset.tags().get("IDENTIFIER"))
    return {only: None} if only else {}


def _open_checked(path: Path, depth: int) -> Any:
    if not is_present(path):
        raise InputError(f"There is no file {path}. Check the path.")
    if depth > _DEEPEST_VRT:
        raise InputError(f"{path} is nested too deeply in VRT files. Convert it with gdal_translate.")
    is_vrt = path.suffix.lower() == ".vrt"
    # GDAL opens a raster's mask and overview files with any driver at all.
    beside = [Path(f"{path}.{suffix}") for suffix in ("msk", "ovr", "MSK", "OVR")]
    for other in [*filter(is_present, beside), *(_vrt_sources(path) if is_vrt else [])]:
        _open_checked(other, depth + 1).close()
    with reading(path):
        return _open(path, ["VRT"] if is_vrt else _DRIVERS)


def _open(name: Path | str, drivers: list[str], **options: str) -> Any:
    import rasterio

    with ignoring(category=rasterio.errors.NotGeoreferencedWarning):  # `grid_of` refuses these
        return _reader()(name, driver=drivers, sharing=False, **options)


@cache
def _reader() -> Any:
    """Return rasterio's reader, but for its listing every band's mask at each read: slow with a band for each day."""
    from rasterio.io import DatasetReader

    class Reader(DatasetReader):  # type: ignore[misc]
        @cached_property
        def mask_flag_enums(self) -> Any:
            return super().mask_flag_enums

    return Reader


def _vrt_sources(path: Path) -> list[Path]:
    """Return the files that a VRT mosaic is made of, and refuse any other kind of VRT."""
    try:
        elements = list(ElementTree.parse(path).iter())
    except (ElementTree.ParseError, OSError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not a readable VRT file: {error}. Build it again.") from error
    sources = []
    for element in elements:
        tag = element.tag.rpartition("}")[2].lower()
        attributes = {key.lower(): value for key, value in element.attrib.items()}
        # Warped, derived and processed VRTs can name files and code in many other places.
        special = attributes.get("subclass", "VRTSourcedRasterBand") != "VRTSourcedRasterBand"
        if special or tag in ("subclass", "openoptions") or "sourcefilename" in attributes:
            raise InputError(f"{path} is more than a mosaic of files. Convert it with gdal_translate.")
        if tag == "sourcefilename":
            folder = path.parent if attributes.get("relativetovrt") == "1" else None
            sources.append(local_path(element.text or "", folder))
    return list(dict.fromkeys(sources))


def raster_files(path: Path | Address) -> tuple[Path, ...]:
    """Return a raster's own file, those beside it that place it or flag its nodata, and a VRT's sources."""
    if isinstance(path, Address):
        return ()
    # An ASCII grid may be named like a table, and then only its use shows that the .prj is its own.
    is_text = path.suffix.lower() in ("", ".txt", ".dat", ".xyz") and path.name
    return tuple(dict.fromkeys(filter(None, (*dataset_files(path), sidecar(path, ".prj") if is_text else None))))


def grid_of(dataset: Any) -> Grid:
    """Return an open raster's grid. Its CRS is None if it has none that is tied to the earth."""
    name = without_secrets(dataset.name).removeprefix("/vsicurl/")
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        raise InputError(
            f"{name} does not say where its cells lie. "
            "Georeference it, for example with gdal_translate -a_ullr or gdalwarp."
        )
    crs = parse_crs(dataset.crs.to_wkt(version="WKT2_2019"), name) if dataset.crs else None
    grid = Grid(dataset.transform, dataset.width, dataset.height, crs)
    return replace(grid, crs=WGS84) if crs is None and _is_in_degrees(dataset, grid) else grid


def _is_in_degrees(dataset: Any, grid: Grid) -> bool:
    """Say whether a netCDF file's axes are longitude and latitude, which the CF conventions tell by their units."""
    if dataset.driver != "netCDF" or dataset.tags(ns="GEOLOCATION"):  # with that, they are arrays beside other axes
        return False
    units = {
        text.lower().replace("degrees", "degree") for key, text in dataset.tags().items() if key.endswith("#units")
    }
    return {"degree_east", "degree_north"} <= units and bool((abs(grid.corners) < (370, 100)).all())
