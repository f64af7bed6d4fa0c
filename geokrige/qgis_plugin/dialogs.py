"""What each of the plugin's dialogs offers, and with which picker, read from the options' declarations."""

import math
from typing import Any

from geokrige import options
from geokrige.options.declaration import Option, OptionGroup
from geokrige.options.kinds import Kind

# A dialog shows the basic options and then the others, each in the order of these groups.
_MODEL = (
    options.ModelOptions,
    *(group for group in options.FIT_GROUPS if group is not options.ModelOptions),
)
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
_LEFT_OUT = {"value", "layer", "x", "y", "encoding", "contour_format", "scheduler"}
_NOT_TAKEN = {"validate": {"exceed"}, "design": {"level", "known"}}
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
            _described(option, group)
            for group in (*groups, options.RemoteOptions)
            for option in group.options()
            if option.name not in left_out
        ]
        found[command] = sorted(offered, key=lambda each: not each["basic"])
    return found


def _described(option: Option, group: type[OptionGroup]) -> dict[str, Any]:
    kind = option.kind
    return {
        **{key: getattr(option, key) for key in ("name", "flag", "basic", "glosses", "default")},
        **{key: getattr(kind, key) for key in ("metavar", "choices", "among", "repeats", "words")},
        "label": option.label or option.name.replace("_", " ").capitalize(),
        "help": option.help.removesuffix(" Repeats."),
        "heading": group.heading,
        "picker": _picker(kind),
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
