"""What the page calls each option, and the library's messages in those words."""

import re

from geokrige.options import FIT_GROUPS, MAP_GROUPS, RemoteOptions

DECLARED = {option.name: option for group in (*FIT_GROUPS, *MAP_GROUPS, RemoteOptions) for option in group.options()}

#: The options that have a field: beside the map, above the variogram, and folded away.
DATA_FIELDS = {
    "layer": "Layer",
    "value": "Value",
    "crs": "Coordinate system",
    "mask": "Map only inside",
    "covariates": "Covariates",
    "time": "Time",
    "times": "Times to map",
    "depth": "Depth",
    "depths": "Depths to map",
}
MODEL_FIELDS = {"transform": "Transform", "trend": "Trend", "variogram": "Family"}
MORE_FIELDS = {
    "id": "Names of samples",
    "where": "Only rows where",
    "units": "Unit of the value",
    "cell_size": "Cell size",
    "color_scale": "Colours",
    "x": "East or longitude",
    "y": "North or latitude",
    "sites": "File with the places",
    "work_crs": "Measure distances in",
    "censored": "Values such as <0.5",
    "qualifier_column": "Marks of non-detects",
    "nodata": "Code for missing",
    "duplicates": "Samples at one place",
    "error_column": "Measurement errors",
    "decimal": "Decimal mark",
    "date_format": "Order of dates",
    "encoding": "Text encoding",
    "uncertainty": "Standard errors",
    "centroids": "Take shapes at their centres",
    "vertices": "Sample along lines",
    "screen": "Drop gross faults",
}
LABELS = DATA_FIELDS | MODEL_FIELDS | MORE_FIELDS | {"out": "Folder", "overwrite": "Replace"}

_NAMES = {option.flag: name for name, option in DECLARED.items()} | {"--out": "out"}
_OPTION = re.compile(r"`([a-z_]+)(?:=([^`]+))?`|(?<![\w'\"/-])(--[a-z][a-z-]*)")


def number(value: float, digits: int = 4) -> str:
    """Write a number with so many digits, and no exponent unless it is tiny or huge."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def in_page_words(message: str) -> str:
    """Respell the options that a message names, as keywords or as flags, as the page's fields."""
    named: list[str] = []

    def respell(match: re.Match[str]) -> str:
        keyword, value, flag = match.groups()
        if (name := _NAMES.get(flag, "") if flag else keyword) not in _NAMES.values():
            return match[0]
        again = named[-1:] == [name]
        named.append(name)
        label = f"“{LABELS[name]}”" if name in LABELS else f"the command line's setting “{name.replace('_', ' ')}”"
        if value in (None, "True"):
            return label
        value = value.strip("'\"")
        return value if again else f"{label} set to {value}"

    return _OPTION.sub(respell, message)


def as_problem(message: str) -> str:
    """Respell an error, and say where any folded fields are that it names."""
    said = in_page_words(message)
    return said + " See “More settings”." * any(f"“{label}”" in said for label in MORE_FIELDS.values())
