"""Dialog parameters that follow from geokrige's own declarations of its options."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import (
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterField,
    QgsProcessingParameterString,
)

from .process import SETTINGS

_BASIC = ("cell_size", "trend", "transform", "folds", "spatial_blocks", "add", "drop", "keep", "overwrite")
# COVARIATES is the picker of rasters.
_NAMES = {"covariates": "COVARIATE_EXPRESSIONS"}
# What stands between semicolons. One inside quotes, as in a file's name, does not divide.
_ITEM = re.compile(r"""(?:'[^']*'|"[^"]*"|[^;])+""")


def _key(option: dict[str, Any]) -> str:
    return str(_NAMES.get(option["name"], option["name"].upper()))


def _choices(option: dict[str, Any]) -> list[str]:
    return (
        list(option["choices"])
        if option["default"] is not None
        else ["no" if option["name"] == "wide" else "auto", *option["choices"]]
    )


def add_options(algorithm: Any, command: str) -> None:
    """Add a parameter for each of a command's options; most go under Advanced."""
    for option in SETTINGS["options"][command]:
        key, title = _key(option), re.sub(r"\b[Cc]rs\b", "CRS", _key(option).replace("_", " ").capitalize())
        if option["choices"]:
            choices = _choices(option)
            parameter = QgsProcessingParameterEnum(
                key, title, choices, defaultValue=choices.index(option["default"] or choices[0])
            )
        elif not option["words"]:
            parameter = QgsProcessingParameterBoolean(key, title, False)
        elif option["metavar"] == "COLUMN":
            parameter = QgsProcessingParameterField(
                key, title, None, "INPUT", allowMultiple=key == "TIME", optional=True
            )
        else:
            title += " (metres, or as in 1km)" if option["metavar"] == "DISTANCE" else ""
            title += " (separate several with ;)" if option["repeats"] else ""
            parameter = QgsProcessingParameterString(key, title, optional=True)
        parameter.setHelp(option["help"])
        if option["name"] not in _BASIC:
            parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        algorithm.addParameter(parameter)


def flags(algorithm: Any, command: str, parameters: Any, context: Any) -> list[str]:
    """Return the flags for the parameters that differ from their defaults."""
    words = []
    for option in SETTINGS["options"][command]:
        key, flag = _key(option), option["flag"]
        if option["choices"]:
            choices = _choices(option)
            chosen = choices[algorithm.parameterAsEnum(parameters, key, context)]
            words += [flag, chosen] if chosen != (option["default"] or choices[0]) else []
        elif not option["words"]:
            words += [flag] if algorithm.parameterAsBool(parameters, key, context) else []
        elif key == "TIME":  # several fields are the parts of a date
            parts = ",".join(filter(None, algorithm.parameterAsFields(parameters, key, context)))
            words += [flag, parts] if parts else []
        else:
            text = algorithm.parameterAsString(parameters, key, context)
            for item in filter(str.strip, _ITEM.findall(text) if option["repeats"] else [text]):
                words += [flag, *(item.replace(",", " ").split() if option["words"] > 1 else [item.strip()])]
    return words
