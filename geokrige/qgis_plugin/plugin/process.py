"""Runs geokrige as a separate process: its GDAL and PROJ are not QGIS's, and would crash it."""

from __future__ import annotations

import json
import os
import queue
import re
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException

SETTING = "GEOKRIGE_PROGRAM"
SETTINGS = json.loads(Path(__file__).with_name("settings.json").read_text(encoding="utf-8"))

_HOW_TO_INSTALL = (
    "Install it outside QGIS, with Python 3.11 or newer: in a copy of its source, run `python3 -m venv .venv` and "
    "`.venv/bin/pip install .`. Then give the path of .venv/bin/geokrige (on Windows, .venv\\Scripts\\geokrige.exe) "
    "under Settings > Options > Processing > Providers > geokrige."
)
# Each step's part of the progress bar, in percent.
_STEPS = {
    "Fitting": (0, 20),
    "Kriging": (25, 80),
    "Writing rasters": (80, 85),
    "Validating": (85, 90),
    "Contouring": (90, 98),
}


def find_program() -> list[str]:
    """Return the words that start geokrige: from the setting, the Python that wrote this plugin, or the PATH."""
    chosen = ProcessingConfig.getSetting(SETTING) or os.environ.get(SETTING)
    if not chosen and Path(SETTINGS["python"]).is_file():
        return [SETTINGS["python"], "-P", "-m", "geokrige"]
    found = shutil.which(chosen or "geokrige")
    if found is None:
        raise QgsProcessingException(f"geokrige was not found{f' at {chosen}' if chosen else ''}. {_HOW_TO_INSTALL}")
    return [found]


def run(arguments: list[str], feedback: Any) -> str:
    """Run a command, passing on its notes and progress, and return what it printed."""
    foreign = ("PYTHON", "PROJ_", "GDAL_", "GEOTIFF_", "QT_")
    environment = {key: value for key, value in os.environ.items() if not key.upper().startswith(foreign)}
    environment.update(GEOKRIGE_PROGRESS="lines", PYTHONIOENCODING="utf-8")
    lines: queue.Queue[str | None] = queue.Queue()
    said = []
    with tempfile.TemporaryFile() as printed, subprocess.Popen(
        [*find_program(), *arguments],
        stdin=subprocess.DEVNULL,
        stdout=printed,
        stderr=subprocess.PIPE,
        env=environment,
        encoding="utf-8",
        errors="replace",
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as process:

        def listen() -> None:
            for line in process.stderr or ():
                lines.put(line.rstrip())
            lines.put(None)

        threading.Thread(target=listen, daemon=True).start()
        while not feedback.isCanceled():
            try:
                line = lines.get(timeout=0.1)
            except queue.Empty:
                continue
            if line is None:
                break
            said.append(line)
            _pass_on(line, feedback)
        else:
            _stop(process)
            raise QgsProcessingException("Cancelled. Earlier outputs are as they were.")
        if process.wait():
            if said and "No module named" in said[-1]:
                raise QgsProcessingException(f"geokrige could not start: {said[-1]}. {_HOW_TO_INSTALL}")
            errors = [line[len("Error: ") :] for line in said if line.startswith("Error: ")]
            raise QgsProcessingException("\n".join(errors or said[-10:]) or "geokrige stopped without a message.")
        printed.seek(0)
        return printed.read().decode("utf-8")


def _pass_on(line: str, feedback: Any) -> None:
    step = re.fullmatch(r"progress: (\d+)/(\d+) (.*)", line)
    if step:
        start, end = _STEPS.get(step[3], (0, 0))
        feedback.setProgress(max(feedback.progress(), start + (end - start) * int(step[1]) / max(int(step[2]), 1)))
    elif line.startswith("Warning: "):
        feedback.pushWarning(line)
    elif not line.startswith("Error: "):
        feedback.pushInfo(line)


def _stop(process: Any) -> None:
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
