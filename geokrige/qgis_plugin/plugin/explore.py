"""Opening a layer in ``geokrige explore``, and loading the maps that are written there."""

from __future__ import annotations

import json
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProject,
    QgsProviderRegistry,
)
from qgis.PyQt.QtCore import QProcess, QProcessEnvironment, QUrl
from qgis.PyQt.QtGui import QDesktopServices

from . import layers
from .process import failure
from .program import environment, find_program
from .results import MapGroup, take_out

_WROTE = "Wrote "


class Page:
    """One running ``geokrige explore``. It lasts until it is stopped, or QGIS closes."""

    def __init__(self, layer: Any, tell: Any) -> None:
        """``tell`` shows a message, as good news or as a failure."""
        program, context = find_program(), QgsProcessingContext()
        context.setProject(QgsProject.instance())
        source = Path(layers.export(QgsProcessingFeatureSource(layer, context), layer, context, numbered=True))
        self.folder = _folder_of(layer) or source.parent
        names = (f"{source.stem} map" + f" {number}" * (number > 1) for number in count(1))
        out = next(name for name in names if not (self.folder / name).exists())
        self.tell, self.name, self.address = tell, layer.name(), ""
        self.groups: dict[Path, list[str]] = {}
        variables = QProcessEnvironment()
        for key, value in {**environment(), "GEOKRIGE_UNTIL": "stdin"}.items():  # so it ends even if QGIS crashes
            variables.insert(key, value)
        self.process = QProcess()
        self.process.setProcessEnvironment(variables)
        self.process.setWorkingDirectory(str(self.folder))
        self.process.readyReadStandardOutput.connect(self.listen)
        self.process.finished.connect(self.ended)
        self.process.start(program[0], [*program[1:], "explore", str(source), "--no-browser", f"--out={out}"])
        if not self.process.waitForStarted():
            raise QgsProcessingException(f"geokrige could not start: {self.process.errorString()}")
        tell(f"Opening {self.name} in your browser…")

    def listen(self) -> None:
        """Act on each line that it prints: first its address, then each map."""
        while self.process.canReadLine():
            line = bytes(self.process.readLine()).decode("utf-8", "replace").rstrip("\r\n")
            if not self.address:
                self.address = line
                if QDesktopServices.openUrl(QUrl(line)):
                    self.tell(f"{self.name} is open in your browser. A map that you write there is loaded here.")
                else:
                    self.tell(f"No browser could be started. Open this address in one: {line}", failed=True)
            elif line.startswith(_WROTE):
                self.load(self.folder / line[len(_WROTE) :])

    def load(self, folder: Path) -> None:
        """Add a map to the project, in place of the one that it has overwritten."""
        project, model = QgsProject.instance(), folder / "model.json"
        for earlier in self.groups.get(folder, []):
            if (node := project.layerTreeRoot().findLayer(earlier)) is not None:
                take_out(node)
            project.removeMapLayer(earlier)
        value = json.loads(model.read_text(encoding="utf-8"))["value"] if model.is_file() else self.name
        made = MapGroup(value, sorted(folder.iterdir()))
        made.load(project)
        self.groups[folder] = made.group.findLayerIds() if made.sources else []
        self.tell(f"Loaded the map in {folder}")

    def ended(self, status: int, *_: Any) -> None:
        """Say why, if it failed."""
        if status:
            said = bytes(self.process.readAllStandardError()).decode("utf-8", "replace")
            self.tell(failure(said.splitlines()), failed=True)

    def stop(self) -> None:
        """End it. It needs a moment to remove a map that is half written."""
        self.process.finished.disconnect(self.ended)
        self.process.closeWriteChannel()
        if self.process.state() != QProcess.ProcessState.NotRunning and not self.process.waitForFinished(15_000):
            self.process.kill()
            self.process.waitForFinished()


def _folder_of(layer: Any) -> Path | None:
    """Return the folder whose files the page offers, and where the map goes: the layer's, or else the project's."""
    path = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
    if path and Path(path).exists():
        return Path(path).absolute().parent
    home = QgsProject.instance().homePath()
    return Path(home) if home else None
