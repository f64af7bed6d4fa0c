"""The covariates' entries in ``model.json``. Stored models must stay readable, so only add to this.

An entry has a ``name`` and one of

- ``expression``: text in the notation, with distances as numbers and paths relative to the model;
- ``distance_to``: a GeoJSON geometry in the working CRS;
- ``given``: what the Python object was that must be given again.

A category adds its ``classes``, the reference class first. An entry that reads columns adds, as
``reading``, those of the options ``nodata``, ``decimal`` and ``censored`` that were set. ``north`` is where an
azimuth of 0 points, in degrees clockwise from the working CRS's +y axis; it is 0 if absent. An entry
that mixes files with columns adds ``probes``: lines of x, y, and what each of its fields gave there. ``step``
says which step of a dated raster is read: "own" for each place's time, or a date. Without it the first band is read.
An entry of ``learn_from`` has ``learned``.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geokrige.errors import InputError, choices_hint
from geokrige.gis.covariates.covariate import (
    FUNCTION,
    GEOMETRY,
    MEMORY_RASTER,
    Covariate,
    as_classes,
    define,
    distance_to,
    from_tree,
    naming,
)
from geokrige.gis.covariates.expression import Call, parse, unparse
from geokrige.gis.covariates.fields import When
from geokrige.gis.covariates.layer_fields import DistanceField
from geokrige.gis.raster.files import local_path
from geokrige.gis.raster.steps import to_dates, to_days
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats

_READING = ("nodata", "decimal", "censored")
_TYPES: dict[str, type] = {"name": str, "expression": str, "given": str, "distance_to": dict, "classes": list}
_TYPES |= {"reading": dict, "learned": bool}


def to_entries(members: Sequence[Covariate], reading: ReadOptions, north: float, folder: Path) -> list[dict[str, Any]]:
    """Return an entry for each covariate."""
    changed = {key: value for key, value in reading.changed().items() if key in _READING}
    if "nodata" in changed:
        changed["nodata"] = [str(code) for code in reading.nodata]
    entries = []
    for covariate in members:
        entry: dict[str, Any] = {"name": covariate.name}
        if isinstance(field := covariate.fields.get(GEOMETRY), DistanceField):
            entry["distance_to"] = json.loads(json.dumps(shapely.geometry.mapping(field.source)))
        elif covariate.tree in (FUNCTION, MEMORY_RASTER):
            entry["given"] = covariate.description
        else:
            entry["expression"] = unparse(covariate.tree, local_path(folder))
        if covariate.is_category:
            entry["classes"] = list(covariate.classes)
        if covariate.column_calls and changed:
            entry["reading"] = changed
        if covariate.probes is not None:
            entry["probes"] = [" ".join(map(repr, row)) for row in covariate.probes.tolist()]
        if (when := covariate.when) is not None:
            entry["step"] = str(to_dates(when)).removesuffix(".000") if isinstance(when, float) else when
        if covariate.learned:
            entry["learned"] = True
        if north:
            entry["north"] = north
        entries.append(entry)
    return entries


def from_entries(
    entries: Any, folder: Path, crs: CRS | None, given: Mapping[str, Any]
) -> tuple[tuple[Covariate, ...], ReadOptions, float]:
    """Return the covariates, the options for reading their columns, and the north of their azimuths."""
    if not isinstance(entries, list) or not all(map(_is_entry, entries)):
        raise _damaged()
    names = [entry["name"] for entry in entries]
    if len(set(names)) < len(names):
        raise _damaged()
    for name in given:
        if name not in names:
            raise InputError(f"The model has no covariate {name!r}. {choices_hint(name, names, 'Its covariates')}")

    members: list[Covariate] = []
    reading: dict[str, Any] = {}
    north = float(entries[0].get("north", 0))
    for name, entry in zip(names, entries, strict=True):
        with naming(name):
            if name in given:
                covariate = _replacement(entry, given[name], members, crs)
            else:
                covariate = _stored(entry, members, crs, folder)
        classes, covariate = tuple(entry.get("classes", ())), replace(covariate, learned=entry.get("learned", False))
        members.append(replace(covariate.turned(north).timed(_when(entry)), classes=classes, probes=_probes(entry)))
        reading |= {key: value for key, value in entry.get("reading", {}).items() if key in _READING}
    return tuple(members), ReadOptions(**reading), north


def _is_entry(entry: Any) -> bool:
    return (
        isinstance(entry, dict)
        and "name" in entry
        and len(entry.keys() & {"expression", "distance_to", "given"}) == 1
        and all(isinstance(entry[key], kind) for key, kind in _TYPES.items() if key in entry)
        and isinstance(north := entry.get("north", 0), int | float)
        and abs(north) <= 360
        and all(isinstance(label, str) for label in entry.get("classes", ()))
    )


def _when(entry: dict[str, Any]) -> When:
    if (step := entry.get("step")) is None or step == "own":
        return None if step is None else "own"
    try:
        if isinstance(step, str) and np.isfinite(day := float(to_days(step))):
            return day
    except ValueError:
        pass
    raise _damaged()


def _probes(entry: dict[str, Any]) -> Floats | None:
    if not entry.get("probes"):
        return None
    try:
        return np.array([line.split() for line in entry["probes"]], dtype=float)
    except (AttributeError, TypeError, ValueError):
        raise _damaged() from None


def _stored(entry: dict[str, Any], earlier: Sequence[Covariate], crs: CRS | None, folder: Path) -> Covariate:
    name = entry["name"]
    if "given" in entry:
        raise InputError(
            f"It was {entry['given'][:60]}, which a file cannot hold. "
            f"Give it again, as in geokrige.load(path, covariates={{{name!r}: ...}})."
        )
    if "distance_to" in entry:
        try:
            covariate = distance_to(name, shapely.from_geojson(json.dumps(entry["distance_to"])), crs)
        except (shapely.errors.ShapelyError, ValueError, RecursionError):
            raise _damaged() from None
    else:
        covariate = from_tree(name, parse(entry["expression"]), earlier, crs, folder)
    if covariate.is_category != bool(entry.get("classes")):
        raise _damaged()
    return covariate


def _replacement(entry: dict[str, Any], definition: Any, earlier: Sequence[Covariate], crs: CRS | None) -> Covariate:
    covariate = define(entry["name"], definition, earlier, crs, folder=None)
    was_category = bool(entry.get("classes"))
    tree = covariate.tree
    if was_category and isinstance(tree, Call) and tree.function == "column" and not tree.keywords:
        return replace(covariate, tree=Call("category", tree.arguments))
    if was_category and entry.get("learned") and (tree == MEMORY_RASTER or getattr(tree, "function", "") == "raster"):
        return as_classes(covariate, definition, crs)
    if covariate.is_category != was_category:
        wanted = "classes, as zones() does" if was_category else "numbers"
        raise InputError(f"Its new definition must give {wanted}, like the one that the model was fitted with.")
    return covariate


def _damaged() -> InputError:
    return InputError("The covariates in the model file are damaged. Restore the file, or fit the model again.")
