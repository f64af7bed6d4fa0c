"""Outputs that appear whole or not at all: written in a hidden folder, then renamed into place."""

import base64
import hashlib
import os
import re
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from geokrige.errors import GeokrigeError, InputError, OutputError, listed

#: Stands in a folder while its files are being swapped, and stays if that is cut short.
MARKER = "INCOMPLETE.txt"
#: A path on Windows may have only 260 characters, so the hidden folder's name is short: this, four
#: letters for what is being written, and three for the run.
_PREFIX = ".gk-"
_OLD = "~"
_WINDOWS_REFUSES = re.compile(r'[<>:"|?*\x00-\x1f]|^(CON|PRN|AUX|NUL|COM[1-9]|LPT[1-9]) *(\.|$)', re.IGNORECASE)
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")


def with_sidecars(name: str) -> list[str]:
    """Return a file's name with those that belong to it, and that a GIS would misread beside a new one."""
    if name.lower().endswith(".shp"):
        # GDAL takes a part in either case, and the one in lower case first.
        return list(dict.fromkeys([name, *(name[:-4] + case for each in _SHAPEFILE for case in (each, each.upper()))]))
    return [name, *(name + suffix for suffix in (".aux.xml", ".ovr", ".msk", "-wal", "-shm"))]


def check_outputs(folder: Path, names: Iterable[str], *, overwrite: bool, inputs: Collection[Path] = ()) -> None:
    """Refuse, before any work, outputs that cannot be written or would replace what must stay."""
    names = list(names)
    for part in (*folder.parts[bool(folder.anchor) :], *names) if sys.platform == "win32" else ():
        if _WINDOWS_REFUSES.search(part):
            raise InputError(f"Windows does not allow the name {part!r}. Give another `out`.")
    with _writing(folder):
        nearest = next((path for path in (folder, *folder.absolute().parents) if path.exists()), None)
        if nearest is None:
            raise InputError(
                f"There is no drive or share {folder.absolute().anchor}. Connect it, or give another `out`."
            )
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, so it cannot hold the outputs. Give another `out`.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"The folder {nearest} is read-only. Give another `out`.")
        existing = _replaced(folder, names)
        _check_replaceable(existing, inputs)
    if (taken := [p.name for p in existing if p.name in names or p.suffix.lower() in _SHAPEFILE]) and not overwrite:
        raise InputError(f"{folder} already has {listed(taken)}. Give `overwrite` to replace, or another `out`.")
    for path in existing:
        _check_closed(path)


def _replaced(folder: Path, names: Iterable[str]) -> list[Path]:
    """Return the files that give way to new ones with these names, each once even where case is ignored."""
    folder = Path(os.path.realpath(folder)) if ".." in folder.parts else folder  # "new/.." exists only once it is made
    found: dict[tuple[str, int], Path] = {}
    for path in (folder / each for name in names for each in with_sidecars(name)):
        if path.exists():
            found.setdefault((path.name.casefold(), path.stat().st_ino), path)
    return list(found.values())


def _check_replaceable(paths: Iterable[Path], inputs: Collection[Path]) -> None:
    for path in paths:
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"The output {path} would replace an input. Give another `out`.")
        if path.is_dir():
            raise InputError(f"The output {path} is a folder. Move it, or give another `out`.")


def _check_closed(path: Path) -> None:
    """Refuse a file that cannot be renamed. On Windows that is any open one, even if it can be written to."""
    with _writing(path.parent):
        try:
            path.rename(path)
        except PermissionError:
            raise OutputError(
                f"{path} cannot be replaced: it is open in another program, or protected. "
                "Close it there (in QGIS, remove its layers from the project), or give another `out`."
            ) from None


@contextmanager
def staged(
    folder: Path, names: Collection[str], *, overwrite: bool, inputs: Collection[Path] = (), claim: str = "map"
) -> Iterator[Path]:
    """Yield a folder to write in. If the block ends well, all its files replace theirs in ``folder``.

    Folders made inside it are scratch space, and are dropped. Two runs with the same ``claim``
    on one folder exclude each other.
    """
    check_outputs(folder, names, overwrite=overwrite, inputs=inputs)
    made = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    family = _PREFIX + _letters(hashlib.sha256(os.fsencode(claim)).digest(), 4)
    while (work := folder / (family + _letters(os.urandom(2), 3))).exists():
        pass
    lock = FileLock(f"{work}~")
    try:
        with _writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            # Nobody else has this lock, so it fails only where there are none, as on some network drives. There a
            # run that is alive cannot be told from a killed one, and is left alone.
            has_locks = _take(lock)
            work.mkdir()
            if has_locks and not clear_abandoned(folder, family, but=work):
                raise InputError(f"Another run is writing to {folder}. Wait for it, or give another `out`.")
            yield work
            check_outputs(folder, names, overwrite=overwrite, inputs=inputs)
            _swap(work, folder, inputs)
    finally:
        _remove(work, lock)
        for path in made:
            with suppress(OSError):  # it is kept if it now holds anything
                path.rmdir()


@contextmanager
def staged_file(path: Path | str, *, overwrite: bool, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """Do as `staged` for one file, with any sidecars that are written beside it."""
    final = Path(path)
    with staged(final.parent, [final.name], overwrite=overwrite, inputs=inputs, claim=final.name) as folder:
        yield folder / final.name


def _letters(data: bytes, count: int) -> str:
    return base64.b32encode(data).decode().lower()[:count]


def _take(lock: FileLock) -> bool:
    """Say whether a lock could be had at once."""
    with suppress(OSError, NotImplementedError):  # filelock's Timeout is an OSError
        lock.acquire(timeout=0)
    return lock.is_locked


def clear_abandoned(folder: Path, family: str = _PREFIX + "????", but: Path | None = None) -> bool:
    """Remove what killed runs left in a folder, and say whether that was all. A run that is alive holds its lock."""
    found = {*folder.glob(f"{family}???"), *(path.with_name(path.name[:-1]) for path in folder.glob(f"{family}???~"))}
    cleared = True
    for work in (path for path in found if path != but):
        if _take(lock := FileLock(f"{work}~")):
            _remove(work, lock)
        else:
            cleared = False
    return cleared


def _remove(work: Path, lock: FileLock) -> None:
    shutil.rmtree(work, ignore_errors=True)
    lock.release()
    with suppress(OSError):
        Path(lock.lock_file).unlink()


def _swap(work: Path, folder: Path, inputs: Collection[Path]) -> None:
    new = sorted(path for path in work.iterdir() if path.is_file())
    for path in new:
        with path.open("rb+") as file:  # a rename must not reach the disk before the data
            os.fsync(file.fileno())
    old = _replaced(folder, (path.name for path in new))
    _check_replaceable(old, inputs)  # also for a file that was written without being announced
    if len(new) == 1 and len(old) <= 1 and all(path.name == new[0].name for path in old):
        new[0].replace(folder / new[0].name)
        return
    (work / _OLD).mkdir()
    moves = [(path, work / _OLD / path.name) for path in old] + [(p, folder / p.name) for p in new]
    marker = folder / MARKER
    was_marked = marker.exists()
    try:
        marker.write_text("geokrige was stopped while it replaced the files here. Run it again with `overwrite`.\n")
        for source, target in moves:
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves):
            if not source.exists():
                target.replace(source)
        if not was_marked:
            marker.unlink(missing_ok=True)
        raise
    marker.unlink()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if isinstance(error, GeokrigeError):
            raise
        raise OutputError(
            f"Could not write to {folder}: {error.strerror or error}. Check that the disk has room, that the "
            "folder is writable, and that no other program has the files open."
        ) from error
