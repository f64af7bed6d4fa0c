"""Telling whether a command assumes a flat map, so that the sphere must not be chosen for it."""

from typing import Any

import shapely

from geokrige.errors import InputError
from geokrige.gis.covariates.expression import calls, names, parse
from geokrige.gis.covariates.functions import COORDINATES
from geokrige.options import ModelOptions
from geokrige.options.parsed import Options
from geokrige.variogram.notation import parse_spec
from geokrige.variogram.validity import needs_a_plane


def assumes_a_plane(options: Options) -> bool:
    """Say whether something that was given is in projected coordinates, or has a meaning only there."""
    model, grid = options.model, options.grid
    return bool(
        (grid.bounds is not None and grid.out_crs is None)
        or isinstance(grid.mask, shapely.Geometry)
        or model.trend != "constant"
        or model.along is not None
        or options.pairs.directions
        or _variogram_needs_a_plane(model)
        or any(_uses_coordinates(name, each) for name, each in (model.covariates or {}).items())
    )


def _variogram_needs_a_plane(options: ModelOptions) -> bool:
    try:
        return bool(needs_a_plane(parse_spec(options.variogram, on_earth=True), options.method))
    except InputError:  # which the fit reports, once it knows the samples' axis and units
        return False


def _uses_coordinates(name: str, definition: Any) -> bool:
    if not isinstance(definition, str):
        is_coordinate = definition is None and name in COORDINATES
        return is_coordinate or callable(definition) or isinstance(definition, shapely.Geometry)
    try:
        tree = parse(definition)
    except InputError:  # a path or a column's name
        return False
    if names(tree) & set(COORDINATES) or any(call.function == "side" for call in calls(tree)):
        return True
    around_points = (call for call in calls(tree) if call.function in ("distance", "drawdown", "thiem"))
    return any(len(call.arguments) == 2 or "azimuth" in dict(call.keywords) for call in around_points)
