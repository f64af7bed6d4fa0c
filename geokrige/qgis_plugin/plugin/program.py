"""Where geokrige is. It runs as a separate process: its GDAL and PROJ are not QGIS's, and would crash it."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from pathlib import Path

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsApplication, QgsProcessingException

SETTING = "GEOKRIGE_PROGRAM"
SETTINGS = json.loads(Path(__file__).with_name("settings.json").read_text(encoding="utf-8"))
WHEEL = Path(__file__).with_name(SETTINGS["wheel"])
HOW_TO_SET_UP = "Choose Plugins > geokrige > Set up geokrige."


def private_folder() -> Path:
    """Return the private environment's folder. It is in the profile, as an update replaces the plugin's folder."""
    return Path(QgsApplication.qgisSettingsDirPath()) / "geokrige"


def private_python() -> Path:
    """Return the private environment's Python."""
    return private_folder() / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def receipt() -> Path:
    """Return the file that says that the private environment is whole, and has this plugin's geokrige."""
    return private_folder() / f"installed-{hashlib.sha256(WHEEL.read_bytes()).hexdigest()[:16]}"


def find_program() -> list[str]:
    """Return the words that start geokrige: the setting, the private one, the one that wrote the zip, or the PATH's."""
    if chosen := ProcessingConfig.getSetting(SETTING) or os.environ.get(SETTING):
        if found := shutil.which(chosen):
            return [found]
        raise QgsProcessingException(
            f"geokrige was not found at {chosen}. Correct or empty that path, under Settings > Options > Processing > "
            f"Providers > geokrige or in the environment variable {SETTING}."
        )
    if receipt().exists() and private_python().is_file():
        return [str(private_python()), "-P", "-m", "geokrige"]
    # A colleague may have a Python in the same place as the one that wrote the zip, but no geokrige in it.
    if os.path.isfile(SETTINGS["python"]) and os.path.isfile(SETTINGS["package"]):  # noqa: PTH113  (Path's can raise)
        return [SETTINGS["python"], "-P", "-m", "geokrige"]
    if found := shutil.which("geokrige"):
        return [found]
    raise QgsProcessingException(f"geokrige is not yet set up for this version of the plugin. {HOW_TO_SET_UP}")


def environment() -> dict[str, str]:
    """Return the environment variables for another Python, without those that lead to QGIS's libraries."""
    foreign = ("PYTHON", "PROJ_", "GDAL_", "GEOTIFF_", "QT_")
    own = {key: value for key, value in os.environ.items() if not key.upper().startswith(foreign)}
    return {**own, "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"}
