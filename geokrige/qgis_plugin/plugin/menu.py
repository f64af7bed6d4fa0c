"""The plugin's entries in the Plugins menu, and its messages above the map."""

from __future__ import annotations

import html
from typing import Any, Callable

import processing
from qgis.core import Qgis, QgsApplication, QgsProcessingException, QgsVectorLayer
from qgis.PyQt.QtWidgets import QAction, QPushButton

from .explore import Page
from .program import HOW_TO_SET_UP, find_program
from .setup_dialog import SetupDialog

_MENU = "geokrige"


class Menu:
    """Everything of the plugin that needs QGIS's window."""

    def __init__(self, iface: Any) -> None:
        self.iface, self.bar = iface, iface.messageBar()
        self.pages: list[Page] = []
        self.message: Any = None
        self.dialog = SetupDialog(iface.mainWindow())
        self.dialog.ready.connect(self.clear)
        self.actions = [
            self._entry("Explore the selected layer…", self.explore),
            self._entry("Make a kriged map…", lambda: processing.execAlgorithmDialog("geokrige:map")),
            self._entry("Set up geokrige…", self.dialog.ask),
        ]
        QgsApplication.instance().aboutToQuit.connect(self.stop)
        try:
            find_program()
        except QgsProcessingException as error:
            self.tell(str(error), failed=True)

    def _entry(self, text: str, act: Callable[[], Any]) -> Any:
        action = QAction(text, self.iface.mainWindow())
        action.triggered.connect(lambda: act())
        self.iface.addPluginToMenu(_MENU, action)
        return action

    def tell(self, text: str, *, failed: bool = False) -> None:
        """Show a message in place of the last. One that asks for the set-up has a button for it."""
        self.clear()
        self.message = self.bar.createMessage("geokrige", html.escape(text.replace(HOW_TO_SET_UP, "")))
        if HOW_TO_SET_UP in text:
            button = QPushButton("Set up geokrige…")
            button.clicked.connect(self.dialog.ask)
            self.message.layout().addWidget(button)
        level = Qgis.MessageLevel.Warning if failed else Qgis.MessageLevel.Info
        self.bar.pushWidget(self.message, level, 0 if failed else 15)

    def clear(self) -> None:
        """Take the last message away, if it is still there."""
        for item in self.bar.items():
            if item is self.message:
                self.bar.popWidget(item)

    def explore(self) -> None:
        """Open the selected layer in the browser."""
        layer = self.iface.activeLayer()
        if not isinstance(layer, QgsVectorLayer):
            self.tell("Select the layer of samples in the Layers panel first.", failed=True)
            return
        try:
            self.pages.append(Page(layer, self.tell))
        except QgsProcessingException as error:
            self.tell(str(error), failed=True)

    def stop(self) -> None:
        """End the processes that the plugin has started."""
        self.dialog.stop()
        while self.pages:
            self.pages.pop().stop()

    def unload(self) -> None:
        """Take everything out of the window."""
        self.stop()
        self.clear()
        QgsApplication.instance().aboutToQuit.disconnect(self.stop)
        self.dialog.deleteLater()
        for action in self.actions:
            self.iface.removePluginMenu(_MENU, action)
