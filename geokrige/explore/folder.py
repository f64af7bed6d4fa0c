"""The files that the page may offer, read and write: those below its folder, and those on its command line."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from geokrige.errors import InputError
from geokrige.gis.covariates.expression import calls, parse
from geokrige.gis.raster.files import is_present, local_path
from geokrige.gis.sidecars import dataset_files, split_subdataset
from geokrige.gis.sources import source_files, unpacked_name

LAYERS = (".shp", ".gpkg", ".gdb", ".geojson", ".kml", ".kmz", ".gml", ".fgb", ".tab", ".mif", ".parquet", ".zip")
TABLES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".xlsx", ".xls", ".rdb", ".gpx", ".gslib", ".las", ".laz", ".nc")
RASTERS = (".tif", ".tiff", ".asc", ".img", ".vrt", ".sdat", ".grd", ".nc")

Stamp = tuple[tuple[int, int], ...]

# The folder may be a whole home, which would take minutes to walk.
_MOST_FOLDERS, _MOST_FILES = 300, 2000
# A pattern stands for files that cannot be checked by name, and the text of a CRS may name a file.
_PATTERN_OR_CRS = re.compile(r"[{}*?\[=]")
_CRS_CODE = re.compile(r"([a-z]+:)?\d+|local|sphere", re.I)


@dataclass(frozen=True)
class Folder:
    """Where the page was started. It must be the process's current folder, from which relative paths are read.

    Attributes
    ----------
    root : Path
        With its links resolved.
    named : tuple of str
        The paths and definitions on the command line, as typed.
    out : str or None
        The folder that the command line suggests for the map.
    """

    root: Path
    named: tuple[str, ...] = ()
    out: str | None = None

    def files(self) -> list[str]:
        """Return the data files below the folder, the nearest first."""
        return list(islice(self._walk(), _MOST_FILES))

    def check_file(self, text: str) -> None:
        """Refuse a path if it, or any file that is read with it, leads out of the folder."""
        if text in self.named:
            return
        file = split_subdataset(text)[0]
        # The readers differ in how they take "link/.." and "a|b", so each way must stay inside.
        for each in {text, file, file.partition("|")[0]}:
            for path in (local_path(each, self.root), self.root / os.path.expanduser(each)):  # noqa: PTH111
                self._check_inside([path], text)
                self._check_inside([*dataset_files(path), *source_files(path)], text)
        if _PATTERN_OR_CRS.search(file) and not is_present(self.root / file):
            raise InputError(f"There is no file {text!r}. The page takes no patterns: name one file.")

    def check_definition(self, definition: str | None) -> None:
        """Refuse a covariate that would read outside the folder. None is a column of the samples."""
        if definition is None or definition in self.named:
            return
        try:
            found = calls(tree := parse(definition))
        except InputError:
            self.check_file(definition)
            if not is_present(local_path(split_subdataset(definition)[0], self.root)):
                raise
            return
        if is_present(self.root / definition):  # a file's name wins over an expression
            self.check_file(definition)
        parts = [tree]
        for call in found:
            parts += [*call.arguments[call.function in ("column", "category") :], *(v for _, v in call.keywords)]
        for part in parts:
            if isinstance(part, str):
                self.check_file(part)

    def check_crs(self, text: str) -> None:
        """Refuse a CRS that is more than a code, since PROJ would open any file that it names."""
        if text not in self.named and not _CRS_CODE.fullmatch(text):
            raise InputError("Give the coordinate system as a code, such as EPSG:4326, or as local for a site grid.")

    def checked_out(self, text: str) -> Path:
        """Return the real folder that a map may be written to."""
        if not text.strip() or "\0" in text:
            raise InputError("Give the map's folder a name, such as maps/zinc.")
        real = Path(os.path.realpath(self.root / os.path.expanduser(text)))  # noqa: PTH111
        places = [self.root, *([Path(os.path.realpath(self.root / self.out))] if self.out else [])]
        if not any(map(real.is_relative_to, places)):
            raise InputError(f"The page writes only below {self.root}. Give a folder there, such as maps/zinc.")
        return real

    def _check_inside(self, paths: list[Path], text: str) -> None:
        if not all(Path(os.path.realpath(path)).is_relative_to(self.root) for path in paths):
            raise InputError(f"{text!r} leads outside {self.root}, and the page reads only below that. Copy it there.")

    def _walk(self) -> Iterator[str]:
        waiting = [self.root]
        for folder in islice(waiting, _MOST_FOLDERS):  # the list grows meanwhile
            try:
                paths = sorted(folder.iterdir(), key=lambda path: path.name.casefold())
            except OSError:
                continue
            if folder != self.root and folder / "model.json" in paths:  # a map that was written earlier
                continue
            for path in paths:
                if path.name.startswith((".", "~$")) or not Path(os.path.realpath(path)).is_relative_to(self.root):
                    continue
                if has_suffix(path.name, (*LAYERS, *TABLES, *RASTERS)):
                    yield as_typed(path.relative_to(self.root).as_posix())
                elif os.path.isdir(path) and not path.is_symlink():  # noqa: PTH112  (Path's raises without permission)
                    waiting.append(path)


def stamp_of(*sources: Any) -> Stamp:
    """Return the size and the time of each file behind some sources, by which an edit shows."""
    found = [file.stat() for source in sources for file in source_files(source)]
    return tuple((each.st_size, each.st_mtime_ns) for each in found)


def has_suffix(name: str, suffixes: tuple[str, ...]) -> bool:
    """Say whether a file, once unpacked, is of one of some kinds."""
    return unpacked_name(Path(name)).suffix.lower() in suffixes


def as_typed(path: str) -> str:
    """Write a relative path so that a command takes it for neither an option nor a home."""
    return f"./{path}" if path.startswith(("-", "~")) else path
