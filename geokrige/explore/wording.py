"""What the page calls each option, and the library's messages in those words."""

import re

from geokrige.options.declaration import OptionGroup

#: The options that have a field.
LABELS = {
    "layer": "Layer",
    "value": "Value",
    "crs": "Coordinate system",
    "mask": "Map only inside",
    "covariates": "Covariates",
    "time": "Time",
    "depth": "Depth",
    "transform": "Transform",
    "trend": "Trend",
    "variogram": "Family",
    "id": "Names of samples",
    "units": "Unit of the value",
    "cell_size": "Cell size",
    "where": "Only rows where",
    "x": "East or longitude",
    "y": "North or latitude",
    "work_crs": "Measure distances in",
    "censored": "Values such as <0.5",
    "qualifier_column": "Marks of non-detects",
    "nodata": "Code for missing",
    "duplicates": "Samples at one place",
    "error_column": "Measurement errors",
    "decimal": "Decimal mark",
    "date_format": "Order of dates",
    "encoding": "Text encoding",
    "times": "Times to map",
    "depths": "Depths to map",
    "uncertainty": "Standard errors",
    "centroids": "Take shapes at their centres",
    "vertices": "Take lines as rows of samples",
    "screen": "Drop gross faults by themselves",
    "out": "Folder",
    "overwrite": "Replace",
}


def in_page_words(message: str) -> str:
    """Respell the options that a message names, as keywords or as flags, as the page's fields."""
    names = {option.flag: option.name for group in OptionGroup.__subclasses__() for option in group.options()}
    names["--out"] = "out"

    def respell(match: re.Match[str]) -> str:
        keyword, value, flag = match.groups()
        if (name := names.get(flag) if flag else keyword) not in names.values():
            return match[0]
        label = f"“{LABELS[name]}”" if name in LABELS else f"the command line's setting “{name.replace('_', ' ')}”"
        return label if value in (None, "True") else f"{label} set to {value.strip(chr(39) + chr(34))}"

    return re.sub(r"`([a-z_]+)(?:=([^`]+))?`|(?<![\w'\"/-])(--[a-z][a-z-]*)", respell, message)
