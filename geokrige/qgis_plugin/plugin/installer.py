"""Making a private Python environment with the geokrige that the plugin carries."""

from __future__ import annotations

import os
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException

from .process import follow
from .program import WHEEL, private_folder, private_python, receipt

# The newest Python comes last, as numba's wheels for it come late.
_VERSIONS = ("3.13", "3.12", "3.11", "3.14")
_SUITS = "import ensurepip, ssl, sys, venv; sys.exit(sys.version_info < (3, 11) or sys.maxsize < 2**32)"
_NO_PYTHON = (
    "geokrige needs Python 3.11 or newer (64-bit), and none was found on this computer. Install it from python.org, "
    "or on Debian and Ubuntu install the package python3-venv. Then press Set up again."
)
_OFFLINE = re.compile("NewConnectionError|ConnectTimeout|ReadTimeout|ProxyError|SSLError|NameResolution|ProtocolError")
_NO_NETWORK = (
    "The libraries could not be downloaded, because the package server could not be reached. Check the internet "
    "connection and press Set up again. Behind a proxy, ask your IT support to configure pip for it."
)


def install(feedback: Any) -> None:
    """Make the environment afresh. If that fails or is cancelled, all is as it was."""
    feedback.say("Looking for Python…", 1)
    python = next((path for path in _pythons() if _suits(path, feedback)), None)
    if python is None:
        raise QgsProcessingException("Cancelled." if feedback.isCanceled() else _NO_PYTHON)
    private = [str(private_python()), "-I", "-u"]
    folder, earlier = private_folder(), private_folder().with_suffix(".earlier")
    shutil.rmtree(earlier, ignore_errors=True)
    if folder.exists():  # an environment works only where it was made, so it is the old one that moves
        folder.rename(earlier)
    try:
        feedback.say("Making a private environment…", 4)
        _step([python, "-I", "-m", "venv", str(folder)], feedback)
        feedback.say("Downloading the libraries…", 10)
        settings = ["--only-binary=:all:", "--no-input", "--no-cache-dir", "--retries=2", "--disable-pip-version-check"]
        _step([*private, "-m", "pip", "install", *settings, f"{WHEEL}[explore,learn]"], feedback)
        feedback.say("Checking that geokrige starts…", 92)
        _step([*private, "-c", "import geokrige.cli, geokrige.mapping.maps, pyogrio, rasterio"], feedback)
        receipt().touch()
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        if earlier.exists():
            earlier.rename(folder)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _pythons() -> list[str]:
    """Return each Python that may be here. QGIS's own PATH has few of them."""
    folders = [*os.get_exec_path(), sys.exec_prefix]
    if sys.platform == "darwin":
        folders += ["/opt/homebrew/bin", "/usr/local/bin"]
    if os.name == "nt":
        folders += [os.path.expandvars(r"%SystemRoot%")]
        for root in (r"%LOCALAPPDATA%\Programs\Python", "%ProgramFiles%"):
            folders += map(str, Path(os.path.expandvars(root)).glob("Python3*"))
    names = [*(f"python{version}" for version in _VERSIONS), "python3", "python", "py"]
    found = (shutil.which(name, path=folder) for name in names for folder in folders)
    return [path for path in dict.fromkeys(found) if path and private_folder() not in Path(path).parents]


def _suits(python: str, feedback: Any) -> bool:
    try:
        return follow([python, "-I", "-c", _SUITS], feedback, lambda line: None) == 0
    except OSError:
        return False


def _step(words: list[str], feedback: Any) -> None:
    said = []

    def hear(line: str) -> None:
        said.append(line)
        feedback.log(line)
        if library := re.match(r"Collecting ([\w.-]+)", line):  # how many there will be is not known
            feedback.say(f"Downloading {library[1]}…", feedback.progress() + (70 - feedback.progress()) / 20)
        elif line.startswith("Installing collected"):
            feedback.say("Installing the libraries. This takes a few minutes…", 72)

    status = follow(words, feedback, hear)
    if status is None:
        raise QgsProcessingException("Cancelled. Nothing was installed.")
    if status and any(map(_OFFLINE.search, said)):
        raise QgsProcessingException(_NO_NETWORK)
    if status:
        cause = next((line for line in reversed(said) if "error" in line.lower()), "".join(said[-1:]))
        raise QgsProcessingException(f"The set-up failed, and nothing was installed. {cause}")
