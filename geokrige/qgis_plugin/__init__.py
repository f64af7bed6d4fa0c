"""Packs the QGIS plugin. The code in ``plugin/`` runs in QGIS's Python, and never imports geokrige."""

import json
import sys
import zipfile
from importlib.resources import files
from pathlib import Path

from geokrige.mapping.styles import z_score_style
from geokrige.qgis_plugin.dialogs import dialogs
from geokrige.qgis_plugin.wheel import WHEEL, wheel
from geokrige.version import __version__

#: Not "geokrige", which would shadow the package where QGIS can see both.
FOLDER = "geokrige_qgis"

# Without a maximum, QGIS assumes 3.99. QGIS 4 ignores supportsQt6, but builds of QGIS 3 on Qt 6 demand it.
_METADATA = f"""[general]
name=geokrige
description=Kriging from a point layer to a styled map with standard errors
about=Adds kriging to the Processing toolbox and the Plugins menu. It needs Python 3.11 or newer, and sets itself up.
version={__version__}
qgisMinimumVersion=3.22
qgisMaximumVersion=4.99
supportsQt6=True
author=The geokrige developers
category=Analysis
tags=kriging,interpolation,geostatistics
hasProcessingProvider=yes
"""


def write_plugin(path: Path) -> None:
    """Write the zip: the plugin, the declarations from which its dialogs are built, and geokrige itself."""
    settings = {"python": sys.executable, "package": __file__, "wheel": WHEEL, "options": dialogs()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for source in sorted(files(__name__).joinpath("plugin").iterdir(), key=lambda item: item.name):
            if source.name.endswith(".py"):
                archive.writestr(f"{FOLDER}/{source.name}", source.read_bytes())
        archive.writestr(f"{FOLDER}/metadata.txt", _METADATA)
        archive.writestr(f"{FOLDER}/settings.json", json.dumps(settings, indent=1))
        archive.writestr(f"{FOLDER}/errors.qml", z_score_style())
        archive.writestr(f"{FOLDER}/{WHEEL}", wheel())
