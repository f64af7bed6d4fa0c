"""Packs the QGIS plugin. The code in ``plugin/`` runs in QGIS's Python, and never imports geokrige."""

import json
import sys
import zipfile
from importlib.resources import files
from pathlib import Path

from geokrige import options
from geokrige.version import __version__

#: Not "geokrige", which would shadow the package where QGIS can see both.
FOLDER = "geokrige_qgis"

# Without a maximum, QGIS assumes 3.99. QGIS 4 ignores supportsQt6, but builds of QGIS 3 on Qt 6 demand it.
_METADATA = f"""[general]
name=geokrige
description=Kriging from a point layer to a styled map with standard errors
about=Adds Processing algorithms that run the geokrige command, which is installed apart from QGIS.
version={__version__}
qgisMinimumVersion=3.22
qgisMaximumVersion=4.99
supportsQt6=True
author=The geokrige developers
category=Analysis
tags=kriging,interpolation,geostatistics
hasProcessingProvider=yes
"""
_GROUPS = {
    "map": (*options.FIT_GROUPS, *options.MAP_GROUPS),
    "predict": (
        *options.FIT_GROUPS,
        options.LevelOptions,
        options.ChangeOptions,
        options.DatumOptions,
        options.IntervalOptions,
        options.TotalOptions,
    ),
    "validate": (*options.FIT_GROUPS, options.IntervalOptions, options.ValidationOptions),
    "design": (options.DesignOptions, options.IntervalOptions, options.GridOptions, *options.FIT_GROUPS),
}
# QGIS has read the layer already, or the dialog has a picker for it, or the plugin relies on the default.
_LEFT_OUT = {"value", "layer", "x", "y", "encoding", "mask", "like", "holdout", "contour_format", "scheduler"}
_LEFT_OUT |= {"sites", "along"}
_NOT_TAKEN = {("validate", "exceed"), ("design", "level"), ("design", "known"), ("design", "candidates")}


def write_plugin(path: Path) -> None:
    """Write the zip, with the options' declarations from which the dialogs are built."""
    declarations = {
        command: [
            {
                "name": option.name,
                "flag": option.flag,
                "help": option.help,
                "default": option.default if isinstance(option.default, str | float | int) else None,
                **{key: getattr(option.kind, key) for key in ("metavar", "choices", "repeats", "words")},
            }
            for group in (*groups, options.RemoteOptions)
            for option in group.options()
            if option.name not in _LEFT_OUT and (command, option.name) not in _NOT_TAKEN
        ]
        for command, groups in _GROUPS.items()
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for source in sorted(files(__name__).joinpath("plugin").iterdir(), key=lambda item: item.name):
            if source.name.endswith(".py"):
                archive.writestr(f"{FOLDER}/{source.name}", source.read_bytes())
        archive.writestr(f"{FOLDER}/metadata.txt", _METADATA)
        archive.writestr(
            f"{FOLDER}/settings.json", json.dumps({"python": sys.executable, "options": declarations}, indent=1)
        )
