"""What a user does and sees in QGIS's window. It runs there, for in_window.py."""

import gc
import os
import time
from pathlib import Path

from qgis import core, utils
from qgis.PyQt import QtCore, QtWidgets

WORK, DATA = Path(os.environ["WORK"]), Path(os.environ["DATA"])
iface, project = utils.iface, core.QgsProject.instance()


def wait(done, seconds=600):
    end = time.monotonic() + seconds
    while not done():
        assert time.monotonic() < end, f"It took too long. {messages()}"
        loop = QtCore.QEventLoop()
        QtCore.QTimer.singleShot(50, loop.quit)
        loop.exec()


def shoot(name, widget=None):
    start = time.monotonic()
    wait(lambda: time.monotonic() > start + 0.4 and not iface.mapCanvas().isDrawing())
    (widget or iface.mainWindow()).grab().save(str(WORK / f"{name}.png"))


def press(parent, text):
    next(each for each in parent.findChildren(QtWidgets.QPushButton) if each.text() == text).click()


def choose(entry):
    menu = next(action.menu() for action in iface.pluginMenu().actions() if action.text() == "geokrige")
    next(action for action in menu.actions() if action.text().startswith(entry)).trigger()


def messages():
    return [item.text() for item in iface.messageBar().items() if item.title() == "geokrige"]


def legend():
    def described(node):
        if isinstance(node, core.QgsLayerTreeGroup):
            return [node.name(), [described(child) for child in node.children()]]
        return [node.name(), node.isVisible()]

    return described(project.layerTreeRoot())[1]


def add(path, name):
    layer = project.addMapLayer(
        (core.QgsRasterLayer if path.suffix == ".tif" else core.QgsVectorLayer)(str(path), name)
    )
    iface.setActiveLayer(layer)
    return layer


def dialog_of(command, **given):
    import processing

    dialog = processing.createAlgorithmDialog(f"geokrige:{command}", given)
    gc.collect()  # no field may hang on a Python object that nothing holds
    dialog.resize(900, 850)
    dialog.show()
    return dialog


def box(dialog, title):
    return next(each for each in dialog.findChildren(QtWidgets.QGroupBox) if each.title().lower().startswith(title))


def run(command, **given):
    """Fill in a dialog and press Run. Return the log, and the layers that came."""
    dialog, before, ended = dialog_of(command, **given), set(project.mapLayers()), []
    dialog.algorithmFinished.connect(lambda *_: ended.append(True))
    dialog.runButton().click()
    wait(lambda: ended and dialog.runButton().isEnabled())
    shoot(f"{command} log", dialog)
    log = dialog.findChild(QtWidgets.QTextEdit, "txtLog").toPlainText()
    dialog.close()
    return log, [layer for key, layer in project.mapLayers().items() if key not in before]


def temporary():
    return core.QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
