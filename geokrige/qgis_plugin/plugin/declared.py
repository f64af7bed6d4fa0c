"""Dialogs that follow from geokrige's own declarations of its options, and messages in the dialogs' words."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import QgsProcessingParameterDefinition

from . import layer_pickers, pickers
from .program import SETTINGS

BETWEEN = " › "
_FLAG = QgsProcessingParameterDefinition.Flag
_PICKERS: dict[str, type[pickers.Text]] = {
    "text": pickers.Text,
    "switch": pickers.Switch,
    "choice": pickers.Choice,
    "choices": pickers.Choices,
    "number": pickers.Number,
    "count": pickers.Number,
    "field": pickers.Field,
    "crs": pickers.Crs,
    "extent": pickers.Extent,
    "layer": layer_pickers.Layer,
    "sites": layer_pickers.Sites,
    "layers": layer_pickers.Layers,
    "raster": layer_pickers.Raster,
    "rasters": layer_pickers.Rasters,
    "surface": layer_pickers.Surface,
    "covariates": layer_pickers.Covariates,
    "secondary": layer_pickers.Secondary,
    "valued layer": layer_pickers.ValuedLayer,
}
# The flags of what is no option, by their parameters.
_OWN = {"--value": "VALUE", "--at": "TARGETS", "--out": "OUTPUT", "--plot": "PLOT"}


def _pickers(command: str) -> list[pickers.Text]:
    return [_PICKERS[option["picker"]](option) for option in SETTINGS["options"][command]]


def add_options(algorithm: Any) -> None:
    """Add the parameters of a command's options. Processing has no sections, so each advanced one names its own."""
    for picker in _pickers(algorithm.name()):
        for parameter in picker.parameters():
            parameter.setHelp(reworded(picker.option["help"], algorithm))
            if not picker.option["basic"]:
                parameter.setDescription(picker.option["section"] + BETWEEN + parameter.description())
                # A saved model is invalid if it lacks a parameter that is not optional, even one with a default.
                parameter.setFlags(parameter.flags() | _FLAG.FlagAdvanced | _FLAG.FlagOptional)
            if picker.option["hidden"]:
                parameter.setFlags(parameter.flags() | _FLAG.FlagHidden)
            algorithm.addParameter(parameter)


def flags(call: pickers.Call) -> list[str]:
    """Return the flags for the parameters that differ from their defaults."""
    return [word for picker in _pickers(call.algorithm.name()) for word in picker.words(call)]


def reworded(message: str, algorithm: Any) -> str:
    """Name the dialog's fields where a message names flags."""
    options = SETTINGS["options"][algorithm.name()]
    labels = {option["flag"]: option["label"] for option in options}
    message = re.sub(r"(--[a-z-]+)(, as in) \1\b", r"\1\2", message)
    for option in options:  # a word in place of a CRS has a box of its own
        for word, gloss in option["glosses"].items() if option["picker"] == "crs" else ():
            message = re.sub(rf"(give )?{option['flag']} {word}\b", f"tick “{gloss}”", message)
    for flag, key in _OWN.items():
        if parameter := algorithm.parameterDefinition(key):
            labels[flag] = parameter.description()
    return re.sub(r"(?<![\w/\\-])--[a-z][a-z-]*", lambda m: f"“{labels[m[0]]}”" if m[0] in labels else m[0], message)
