"""Surfaces that are no part of the trend: a floor or ceiling, and a datum from which results are measured."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.covariates.covariate import GEOMETRY, Covariate, define, from_tree
from geokrige.model.data.model_data import ModelData
from geokrige.options import DatumOptions, UncertaintyOptions
from geokrige.options.parsed import Options
from geokrige.runtime.notes import Notes

LIMITS, DATUMS = ("floor", "ceiling"), ("above", "below")


def with_surfaces(data: ModelData, options: Options, notes: Notes) -> ModelData:
    """Return the data with the surfaces that were given, in place of any that a saved model has."""
    given = {
        name: each
        for name, each in options.given_in(UncertaintyOptions, DatumOptions).items()
        if name in (*LIMITS, *DATUMS)
    }
    check_one_datum(options)
    kept = [each for each in data.covariates.surfaces if each.name not in given]
    new = [_bound(name, each, data, notes) for name, each in given.items() if name in DATUMS or is_raster(each)]
    return replace(data, covariates=replace(data.covariates, surfaces=(*kept, *new))) if given else data


def check_one_datum(options: Options) -> None:
    """Refuse two surfaces to measure from."""
    if options.given_in(DatumOptions).keys() >= set(DATUMS):
        raise InputError("Results are measured either `above` a surface or `below` it. Give one.")


def check_datum(transform: str, options: Options) -> None:
    """Refuse a datum for what has no height."""
    if transform == "indicator" and (given := options.given_in(DatumOptions)):
        raise InputError(
            f"Under `indicator` the map is a probability. Drop `{min(given)}`, or swap `indicator` for `exceed`."
        )


def surface_paths(options: Options) -> dict[str, str]:
    """Return the paths of the surfaces that are files, by their options."""
    given = options.given_in(UncertaintyOptions, DatumOptions).items()
    return {
        name: each for name, each in given if name in (*LIMITS, *DATUMS) and isinstance(each, str) and each != "none"
    }


def is_raster(surface: Any) -> bool:
    """Say whether an option's value is neither a number, nor none."""
    return not (surface is None or isinstance(surface, float) or (isinstance(surface, str) and surface == "none"))


def _bound(name: str, definition: Any, data: ModelData, notes: Notes) -> Covariate:
    if isinstance(definition, float):
        return from_tree(name, definition, [], data.crs, None)
    try:
        surface = define(name, definition, [], data.crs, None)
        if surface.is_category or surface.column_calls or not surface.fields or surface.tree == GEOMETRY:
            raise InputError(
                f"{surface.description} is neither a number nor a raster. Give one that covers the map, such as "
                "dem.tif. If the surface is known only at points, map it first and give its prediction.tif."
            )
        for field in surface.fields.values():
            try:
                field.check_reach(data.xy)
                field.check_datums(data.xy, notes)
                field.check_bands(notes)
            finally:
                field.close()
    except InputError as error:
        raise InputError(f"`{name}`: {error}") from None
    return surface


def called(surface: Covariate) -> str:
    """Return a surface's name for a title: its file's, or the number."""
    files = [Path(path).name for field in surface.fields.values() for path in field.files]
    return files[0] if files else surface.description


def datum_of(data: ModelData) -> tuple[Covariate | None, int]:
    """Return any surface from which results are measured, and -1 if that is downward, or else 1."""
    found = next((each for each in data.covariates.surfaces if each.name in DATUMS), None)
    return found, -1 if found and found.name == "below" else 1


def limit_at(data: ModelData, name: str, xy: Any) -> Any:
    """Return a raster floor or ceiling at some places, infinite where it has no value; None if there is none."""
    if (found := data.covariates.surface(name, xy)) is None:
        return None
    return np.where(np.isnan(found), -np.inf if name == "floor" else np.inf, found)
