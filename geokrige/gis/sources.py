"""From the path that a user typed to the files behind it."""

import os
import re
import shutil
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geokrige.errors import InputError, choices_hint
from geokrige.gis.addresses import Address, address_of, is_address
from geokrige.gis.sidecars import dataset_files, sidecar, split_subdataset
from geokrige.redaction import without_secrets

ARCHIVES = (".zip", ".kmz", ".shz")
_COMPRESSED = (".gz", ".gzip", ".xz", ".bz2")
_REMOTE = re.compile(r"[a-z][a-z0-9+.-]+://|(https?|ftp|s3|gs):/|[/\\]vsi\w+[/\\?]|(pg|wfs|oapif):", re.I)


@dataclass(frozen=True)
class Location:
    """A file, a folder or a server's address, and the layer that its path named."""

    path: Path | Address
    layer: str | None = None


def is_path(source: Any) -> bool:
    """Tell a path from data in memory."""
    return isinstance(source, str | os.PathLike | Address)


def locate(source: str | os.PathLike[str] | Address) -> Location:
    """Find an existing local path or an address, which may end in ``|layername=NAME`` as QGIS writes it."""
    if isinstance(source, Address):
        return Location(source)
    text = os.fspath(source)
    if _REMOTE.match(text.strip()) and not is_address(text):
        raise InputError(f"{text} is not a local file. Download or export it, and give the path of the copy.")
    name, suffixes = _split(text)
    if is_address(text) and "@" in "".join(suffixes).partition("layername=")[0]:
        raise InputError("An address has a | before its @. In a password, write that as %7C.")
    layer = None
    for suffix in suffixes:
        key, _, layer = suffix.partition("=")
        if key != "layername":
            raise InputError(f"|{suffix} in {text} is not supported. Use `layer` and `where` instead.")
    if is_address(name):
        return Location(address_of(name), layer)
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path.expanduser raises on Excel's "~$" files
    if not name or not _exists(path):
        raise InputError(f"The file {name!r} does not exist. {_neighbours_hint(path)}")
    if path.suffix.lower() in (".dbf", ".shx", ".prj"):
        path = sidecar(path, ".shp") or path
    return Location(path, layer)


def source_name(source: Any) -> str | None:
    """Return what a model calls its source: a file's name or an address without its secrets."""
    if is_address(source):
        return without_secrets(source.strip())
    return Path(source).name if is_path(source) else None


def _split(text: str) -> tuple[str, list[str]]:
    name, *suffixes = [text] if _exists(Path(text)) else text.split("|")
    return name, suffixes


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _neighbours_hint(path: Path) -> str:
    try:
        alike = sorted(p.name for p in path.parent.iterdir() if p.suffix.lower() == path.suffix.lower())
    except (OSError, ValueError):
        alike = []
    return choices_hint(path.name, alike, "Such files in that folder") if alike else "Check the path."


def source_files(source: Any) -> tuple[Path, ...]:
    """Return the existing files behind a path, sidecars included; none for data in memory."""
    if not is_path(source) or isinstance(source, Address):
        return ()
    name, _ = _split(split_subdataset(os.fspath(source))[0])
    try:
        path = locate(name).path
    except InputError:
        return ()  # the reader that opens it next will report the cause
    if isinstance(path, Address):
        return ()
    is_collection = path.is_dir() and not sidecar(path / "hdr", ".adf")  # an Esri grid is a folder
    return tuple(file for each in (datasets_in(path) if is_collection else [path]) for file in dataset_files(each))


def datasets_in(folder: Path, pattern: str = "*") -> list[Path]:
    """Return a folder's vector data sets, or failing those its tables. A geodatabase is its own data set."""
    if folder.suffix.lower() == ".gdb" or any(folder.glob("*.gdbtable")):
        return [folder]
    # macOS adds a "._" twin of every file to an archive.
    paths = sorted(path for path in folder.glob(pattern) if not path.name.startswith("._"))
    vectors = (".shp", ".gpkg", ".gdb", ".geojson", ".kml", ".gml", ".fgb", ".tab", ".mif", ".parquet")
    tiers = (vectors, (".csv", ".tsv", ".xlsx"), (".xls", ".rdb", ".gpx", ".gslib"), (".json", ".txt", ".dat", ".xyz"))
    for suffixes in (*tiers, (".las", ".laz", ".nc")):
        plain = [path for path in paths if path.suffix.lower() in suffixes]
        if found := plain or [path for path in paths if unpacked_name(path).suffix.lower() in suffixes]:
            return found
    return []


def unpacked_name(path: Path) -> Path:
    """Return a path without the suffix of a compressed file: a.csv for a.csv.gz."""
    return path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path


def unpack(archive: Path, folder: Path) -> None:
    """Extract a zip, so that its contents get the same care as loose files."""
    try:
        with zipfile.ZipFile(archive) as opened:
            size = sum(member.file_size for member in opened.infolist())
            if size > shutil.disk_usage(folder).free / 2:
                raise InputError(
                    f"{archive} unpacks to {size / 1e9:.3g} GB, too much for the temporary folder. "
                    "Unzip it elsewhere, and give the path of the layer."
                )
            opened.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{archive} cannot be unpacked: {error}. Unzip it yourself, or get a fresh copy.") from None


def read_bytes(path: Path, size: int = -1) -> bytes:
    """Return a file's first bytes, or all of them."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its permissions, and that it is closed."
        ) from None
