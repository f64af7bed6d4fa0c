"""From what ``learn_from`` names to covariates: folders, patterns and stacks are spelled out, and classes are found."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.errors import InputError, counted, listed
from geokrige.gis.addresses import is_address
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.covariates.covariate import Covariate
from geokrige.gis.covariates.expression import Call, names, unparse
from geokrige.gis.raster.arrays import is_array
from geokrige.gis.raster.dated import is_pattern
from geokrige.gis.raster.files import is_present, layers_in, local_path
from geokrige.gis.raster.sampling import Raster
from geokrige.gis.tables.columns import folded
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

_SUFFIXES = (".tif", ".tiff", ".img", ".asc", ".vrt", ".nc", ".grd", ".sdat", ".rst", ".bil", ".flt", ".jp2")
#: Rarer classes than these count as unseen.
_MOST_CLASSES = 50
_NAMED = re.compile(r"\s*([^\W\d][\w .-]*?)\s*=(?!=)\s*(.+)", re.DOTALL)


def spelled_out(
    sources: tuple[Any, ...] | Mapping[str, Any],
    columns: Collection[str],
    taken: Collection[str],
    folder: Path | None,
    *,
    dated: bool,
) -> dict[str, Any]:
    """Return a definition by name for each covariate in some sources. No name is one of those that are ``taken``.

    If the samples are ``dated``, a raster's bands that have dates are the steps of one covariate.
    """
    found: dict[str, Any] = {}
    pairs = sources.items() if isinstance(sources, Mapping) else (_named(each, columns, folder) for each in sources)
    for given, source in pairs:
        for name, definition in _each_in(given, source, columns, folder, dated):
            unique, number = name, 1
            while unique in (*found, *taken, "intercept", "x", "y"):
                unique, number = f"{name}_{number + 1}", number + 1
            found[unique] = definition
    return found


def _named(source: Any, columns: Collection[str], folder: Path | None) -> tuple[str, Any]:
    is_whole = not isinstance(source, str) or source in columns or is_address(source) or _is_there(source, folder)
    return (match[1], match[2]) if not is_whole and (match := _NAMED.fullmatch(source)) else ("", source)


def _is_there(text: str, folder: Path | None) -> bool:
    return bool(text) and "://" not in text and is_present(local_path(text, folder))


def _each_in(
    name: str, source: Any, columns: Collection[str], folder: Path | None, dated: bool
) -> Iterator[tuple[str, Any]]:
    if hasattr(source, "data_vars"):  # an xarray Dataset
        for key in source.data_vars:
            yield from _each_in(str(key), source[key], columns, folder, dated)
        return
    if is_array(source) and source.sizes.get("band", 1) > 1:
        yield from ((f"{name or 'band'}_{i + 1}", source.isel(band=i)) for i in range(source.sizes["band"]))
        return
    if not isinstance(source, str | os.PathLike | None):
        yield name or str(getattr(source, "name", None) or "covariate"), source
        return
    text = name if source is None else os.fspath(source).strip()
    if not isinstance(source, os.PathLike) and folded(text) in map(folded, columns):
        yield name or text, unparse(Call("column", (text,)))
    elif paths := _rasters_in(text, folder):
        for path in paths:
            stem = name if name and len(paths) == 1 else "_".join(filter(None, [name, path.stem]))
            yield from _bands_of(stem, path, dated)
    elif text.isidentifier() and text not in ("x", "y") and source is not None and not name:
        raise InputError(f"`learn_from`: {text!r} is no folder, raster or column. The columns: {listed(columns, 12)}.")
    else:
        is_file = is_address(text) or (not text.endswith(")") and Path(text).suffix.lower() in _SUFFIXES)
        yield name or (Path(text.partition("?")[0]).stem if is_file else text), text


def _rasters_in(text: str, folder: Path | None) -> list[Path]:
    """Return the local rasters that a text names; none if it is something else, such as an expression."""
    if not text or "://" in text or is_pattern(Path(text)):
        return []
    if _is_there(text, folder):
        if not (path := local_path(text, folder)).is_dir() or (path / "hdr.adf").exists():
            return [path]
        found = list(path.iterdir())
    elif re.search(r"[*?[]", text) and re.search(r"(\.[^\W\d]\w*|[/\\][^/\\ ']*\*|\.\*)$", text):
        found = [Path(folder or "", each).absolute() for each in glob.glob(text, root_dir=folder, recursive=True)]  # noqa: PTH207  (it may be absolute)
        if Path(text).suffix[1:].isalnum() and found:
            return sorted(found)
    else:
        return []
    rasters = [each for each in found if each.suffix.lower() in _SUFFIXES or (each / "hdr.adf").exists()]
    if not (rasters := [each for each in rasters if not each.name.startswith(".")]):
        raise InputError(
            f"`learn_from`: there is no raster in {text}. A folder gives its files of {listed(_SUFFIXES, 12)}; "
            "for others write a pattern, as in 'covariates/*.hgt'."
        )
    return sorted(rasters, key=lambda each: (each.stem, each))  # "dem" before "dem (copy)"


def _bands_of(stem: str, path: Path, dated: bool) -> Iterator[tuple[str, Any]]:
    if path.suffix.lower() in (".shp", ".geojson", ".kml", ".kmz", ".fgb", ".parquet", ".gml"):
        yield stem, path  # to be refused as any covariate's layer is
        return
    layers: Sequence[str | None] = layers_in(path)
    for layer in layers or [None]:
        name, chosen = (stem, ()) if layer is None else (f"{stem}_{layer}", (("layer", layer),))
        with closing(Raster(path, layer=layer)) as raster:
            bands = {} if len(raster.bands) == 1 or (dated and raster.steps) else raster.bands
        if not bands:
            yield name, unparse(Call("raster", (str(path),), chosen)) if chosen else path
        for number, title in bands.items():
            yield title or f"{name}_{number}", unparse(Call("raster", (str(path),), (*chosen, ("band", float(number)))))


def warn_of_own_maps(members: Sequence[Covariate], value: str, notes: Notes) -> None:
    """Warn of an earlier map of the value, which is known by the title that it was written with."""
    own = (f"{value}: ", f"probability of {value} ")
    for covariate in members:
        if any(field.title.startswith(own) for field in covariate.fields.values()):
            notes.warn(
                f"Covariate {covariate.name!r} seems to be an earlier map of {value!r}. If it was made from these "
                "samples, it has seen what validation leaves out, and the scores and the errors are far too good. "
                "Take it out of `learn_from`."
            )


def worth_learning(
    members: Sequence[Covariate], values: Mapping[str, Floats | Labelled], notes: Notes
) -> list[Covariate]:
    """Return the covariates with their classes, but for those that say nothing new at the samples."""
    used = {name for each in members for name in names(each.tree)}
    kept, seen, idle = [], dict[bytes, str](), list[str]()
    for covariate in members:
        if isinstance(found := values[covariate.name], Labelled):
            classes = found.classes(found.codes >= 0)
            counts = np.bincount(found.positions(classes) + 1, minlength=len(classes) + 1)[1:]
            common = np.sort(np.argsort(-counts, kind="stable")[:_MOST_CLASSES])
            covariate = replace(covariate, classes=tuple(classes[i] for i in common))
            found = np.where((positions := found.positions(covariate.classes)) < 0, np.nan, positions)
        twin = seen.setdefault(found.tobytes(), covariate.name)
        if covariate.name in used:
            kept.append(covariate)
        elif not len(known := found[~np.isnan(found)]):
            hint = " Check that it is for this area, and has the right CRS." * bool(covariate.fields)
            notes.warn(f"Covariate {covariate.name!r} has no value at any sample, so nothing is learnt from it.{hint}")
        elif np.ptp(known) <= 1e-12 * np.abs(known).max():
            idle.append(f"{covariate.name} (the same at every sample)")
        elif twin != covariate.name:
            idle.append(f"{covariate.name} (a copy of {twin})")
        else:
            kept.append(covariate)
    if idle:
        notes.say(f"Not learnt from: {listed(idle, 12)}.")
    if kept:
        notes.say(f"Learning from {counted(len(kept), 'covariate')}: {listed([each.name for each in kept], 12)}.")
    elif members:
        notes.warn("No covariate of `learn_from` varies among the samples, so no trend is learnt.")
    return kept
