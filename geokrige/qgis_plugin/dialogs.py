"""What each of the plugin's dialogs offers, and with which picker, read from the options' declarations."""

import math
from typing import Any

from geokrige import options
from geokrige.options.declaration import Option, OptionGroup
from geokrige.options.kinds import Kind

_MODEL = (options.ModelOptions, *(group for group in options.FIT_GROUPS if group is not options.ModelOptions))
_GROUPS = {
    "map": (*_MODEL, *options.MAP_GROUPS),
    "predict": (
        *_MODEL,
        options.LevelOptions,
        options.ChangeOptions,
        options.DatumOptions,
        options.IntervalOptions,
        options.TotalOptions,
    ),
    "validate": (options.ValidationOptions, *_MODEL, options.IntervalOptions),
    "design": (options.DesignOptions, options.GridOptions, *_MODEL, options.IntervalOptions),
}
# QGIS has read the layer already, or the plugin relies on the default.
_LEFT_OUT = {"value", "layer", "encoding", "contour_format", "scheduler"}
_NOT_TAKEN = {"validate": {"exceed"}, "design": {"level", "known"}}
# Released in that dialog, where the command refuses them. Saved models still name them.
_HIDDEN = {"design": {"time", "depth", "secondary", "secondary_crs"}}
# The advanced options' sections, in their order. An option that is in none stays in its group, after these.
_SECTIONS = {
    "Validation": "groups holdout seed",
    "Results": "total exceed level above below outputs block discretization creation_options",
    "Extent and grid": "bounds like out_crs",
    "Contours and figure": "contour_interval contour_levels color_range color_scale show units title overlay",
    "Time and depth": "time date_format times depth depths change",
    "Samples and sites": "where sites wide nodata decimal duplicates centroids vertices",
    "Faulty samples and non-detects": "screen keep censored qualifier_column error_column",
    "Coordinates": "crs work_crs x y",
    "Covariates and mean": "covariates learn_from mean",
    "Cokriging": "secondary secondary_crs",
    "Shores and rivers": "known along",
    "Limits and chances": "floor ceiling indicator uncertainty",
    "Variogram": "variogram filter_nugget method weighting cutoff lag_width estimator",
    "Search": "search neighbors radius min_neighbors sectors local_trend",
    "Running": "workers allow_remote",
}
_SECTION_OF = {name: section for section, names in _SECTIONS.items() for name in names.split()}
_BY_METAVAR = {
    "CRS": "crs",
    "COLUMN": "field",
    "XMIN YMIN XMAX YMAX": "extent",
    "RASTER": "raster",
    "SURFACE": "surface",
    "VALUE|RASTER|none": "surface",
    "NAME[=EXPRESSION]": "covariates",
    "SOURCE": "rasters",
    "COLUMN[=LAYER]": "secondary",
    "LAYER=VALUE": "valued layer",
}


def dialogs() -> dict[str, list[dict[str, Any]]]:
    """Return each command's options, in their order, as the plugin reads them."""
    found = {}
    for command, groups in _GROUPS.items():
        left_out = _LEFT_OUT | _NOT_TAKEN.get(command, set())
        offered = [
            _described(option, group) | {"hidden": option.name in _HIDDEN.get(command, ())}
            for group in (*groups, options.RemoteOptions)
            for option in group.options()
            if option.name not in left_out
        ]
        found[command] = sorted(offered, key=_place)
    return found


def _place(option: dict[str, Any]) -> int:
    if option["basic"]:
        return -1
    return list(_SECTION_OF).index(option["name"]) if option["name"] in _SECTION_OF else len(_SECTION_OF)


def _described(option: Option, group: type[OptionGroup]) -> dict[str, Any]:
    kind = option.kind
    return {
        **{key: getattr(option, key) for key in ("name", "flag", "basic", "glosses", "default")},
        **{key: getattr(kind, key) for key in ("metavar", "choices", "among", "repeats", "words")},
        "label": option.label or option.name.replace("_", " ").capitalize(),
        "help": option.help.removesuffix(" Repeats."),
        "section": _SECTION_OF.get(option.name, group.heading),
        "picker": "sites" if option.name == "sites" else _picker(kind),
        "limits": [limit if abs(limit) < 2**31 else None for limit in kind.limits or ()],
    }


def _picker(kind: Kind) -> str:
    if kind.choices or kind.among:
        return "choice" if kind.choices else "choices"
    if not kind.words:
        return "switch"
    if kind.metavar in _BY_METAVAR:
        return _BY_METAVAR[kind.metavar]
    if kind.is_path:
        return "layers" if kind.repeats else "layer"
    # A number that may be anything is typed: a spin box would show a saved model's empty text as 0.
    if kind.limits and math.isfinite(kind.limits[0]) and kind.annotation in ("int", "float"):
        return "count" if kind.annotation == "int" else "number"
    return "text"
