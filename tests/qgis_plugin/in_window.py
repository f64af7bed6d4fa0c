"""Runs in QGIS's real window, by ``qgis --code``. It acts as a user, and reports what it sees for the tests to judge.

The environment names the SCENE, the DATA, and the folder WORK, which holds plugin.zip and gets findings.json and
screenshots.
"""

import json
import os
import sys
import time
import traceback
from pathlib import Path

from qgis import core, utils
from qgis.PyQt import QtCore, QtGui, QtWidgets

WORK, DATA = Path(os.environ["WORK"]), Path(os.environ["DATA"])
iface, project, found = utils.iface, core.QgsProject.instance(), {}


def wait(done, seconds=200):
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
    layer = project.addMapLayer(core.QgsVectorLayer(str(path), name))
    iface.setActiveLayer(layer)
    return layer


def dialog_of(command, **given):
    import processing

    dialog = processing.createAlgorithmDialog(f"geokrige:{command}", given)
    dialog.resize(900, 850)
    dialog.show()
    return dialog


def advanced(dialog):
    return next(box for box in dialog.findChildren(QtWidgets.QGroupBox) if box.title().startswith("Advanced"))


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


def dialogs():
    """Make a map of a filtered layer, validate, predict, and make a mistake."""
    stations = add(WORK / "stations.gpkg", "Weather stations")
    stations.setSubsetString("elev > 1800")
    for command in ("map", "predict", "validate", "design"):
        dialog = dialog_of(command)
        found[f"{command} defaults"] = dialog.mainWidget().wrappers["VALUE"].parameterValue() or None
        shoot(f"{command} dialog", dialog)
        if command == "map":
            advanced(dialog).setProperty("collapsed", False)
            shoot("map advanced", advanced(dialog))
            advanced(dialog).setProperty("collapsed", True)
        dialog.close()
    given = {"INPUT": stations.id(), "VALUE": "tmax", "VARIOGRAM": "exponential"}
    extent = "-108,-104,38,40.5 [EPSG:4326]"
    found["map"], _ = run("map", **given, CELL_SIZE="5km", EXTENT=extent, OUTPUT=str(WORK / "map"))
    found["legend"] = legend()
    shoot("project")
    found["validate"], (errors,) = run("validate", **given, OUTPUT=temporary())
    found["errors"] = {
        "by": errors.renderer().classAttribute(),
        "rows": {feature["row"]: feature["value"] for feature in errors.getFeatures()},
    }
    shoot("errors")
    found["predict"], (predicted,) = run("predict", **given, TARGETS=stations.id(), OUTPUT=temporary())
    found["predicted"] = predicted.fields().names()
    found["mistake"], _ = run("map", **given, CELL_SIZE="3 parsecs")


def temporary():
    return core.QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)


def released():
    """Give the plugin what was saved with its first release, as a script, a dialog and a model do."""
    import processing
    from geokrige_qgis import declared, pickers

    stations, context = add(DATA / "colorado/stations.shp", "stations"), core.QgsProcessingContext()
    context.setProject(project)
    saved = json.loads((WORK / "released.json").read_text())
    needed = {"INPUT": stations.id(), "TARGETS": stations.id(), "VALUE": "tmax", "OUTPUT": "TEMPORARY_OUTPUT"}
    for command, then in saved["algorithms"].items():
        algorithm = core.QgsApplication.processingRegistry().createAlgorithmById(f"geokrige:{command}")

        def flags(given, algorithm=algorithm):
            accepted, why = algorithm.checkParameterValues(given, context)
            return declared.flags(pickers.Call(algorithm, given, context, None)) if accepted else why

        own = [(key, value) for key, value, _ in saved["values"] if key in then["parameters"].split()]
        dialog = dialog_of(command, **needed, **{key: value for key, value in own if value == ""})
        found[command] = {
            "parameters": [each.name() for each in algorithm.parameterDefinitions()],
            "outputs": [each.name() for each in algorithm.outputDefinitions()],
            "values": [[key, value, flags({**needed, key: value})] for key, value in own],
            "reopened": flags(dialog.createProcessingParameters()),
        }
        dialog.close()
        if command == "map":
            dem = project.addMapLayer(core.QgsRasterLayer(str(DATA / "colorado/dem.tif"), "dem"))
            state = add(DATA / "colorado/state.shp", "State line")
            picks = {"OUT_CRS": core.QgsCoordinateReferenceSystem("EPSG:32613"), "WORK_CRS_SPHERE": True}
            picks |= {"OUTPUTS": ["prediction", "figure"], "SECTORS": 4, "CONTOUR_INTERVAL": 0.25}
            picks |= {"BELOW_RASTER": dem.id(), "OVERLAY": [state.id()], "KNOWN_LAYER": state.id(), "KNOWN_VALUE": "0"}
            dialog = dialog_of(command, **needed, **picks)
            found["picked"] = flags(dialog.createProcessingParameters())
            dialog.close()
    stations.setSubsetString("elev > 2000")
    model = core.QgsProcessingModelAlgorithm()
    assert model.fromFile(str(WORK / "released.model3"))
    (errors,) = (each.name() for each in model.destinationParameterDefinitions())
    layer = processing.run(model, {"samples": stations, errors: "TEMPORARY_OUTPUT"})[errors]
    found["model"] = {feature["row"]: feature["prediction"] for feature in layer.getFeatures()}


def setup_dialog():
    found["offer"] = messages()
    shoot("offer")
    press(iface.messageBar(), "Set up geokrige…")
    dialog = utils.plugins["geokrige_qgis"].menu.dialog
    shoot("question", dialog)
    return dialog


def set_up(name, dialog, cancel=False):
    steps, folder = [], Path(core.QgsApplication.qgisSettingsDirPath()) / "geokrige"
    dialog.bar.valueChanged.connect(steps.append)
    press(dialog, "Set up")
    if cancel:
        wait(folder.exists)
        press(dialog, "Cancel")
    elif name == "installed":
        wait(lambda: dialog.bar.value() > 30 or dialog.bar.isHidden())
        shoot("progress", dialog)
    wait(dialog.bar.isHidden, 900)
    shoot(name, dialog)
    found[name] = {"said": dialog.status.text(), "left": folder.exists(), "steps": list(steps)}


def failures():
    """Set up where there is no suitable Python, then cancel, then go without a network."""
    dialog, path = setup_dialog(), os.environ["PATH"]
    os.environ["PATH"] = str(WORK / "old")
    set_up("no python", dialog)
    os.environ["PATH"] = path
    set_up("cancelled", dialog, cancel=True)
    set_up("no network", dialog)


def colleague():
    """Set up for real, and make a map."""
    dialog = setup_dialog()
    set_up("installed", dialog)
    found["afterwards"] = messages()
    dialog.close()
    stations = add(DATA / "colorado/stations.shp", "stations")
    found["map"], _ = run("map", INPUT=stations.id(), VALUE="tmax")
    found["legend"] = legend()
    shoot("project")


class Browser(QtCore.QObject):
    @QtCore.pyqtSlot(QtCore.QUrl)
    def visit(self, url):
        (WORK / "opening").write_text(url.toString())
        (WORK / "opening").rename(WORK / "address.txt")


def explore():
    """Open a layer in the page. The test is the browser, and writes a map there."""
    QtGui.QDesktopServices.setUrlHandler("http", browser := Browser(), "visit")
    choose("Explore")
    found["no layer"] = messages()
    add(WORK / "stations.gpkg", "Weather stations").setSubsetString("elev > 1800")
    choose("Explore")
    wait(lambda: "Loaded" in str(messages()))
    found["legend"] = legend()
    shoot("project")
    (page,) = utils.plugins["geokrige_qgis"].menu.pages
    page.load(WORK / "Weather stations map")
    found["again"] = legend()
    utils.unloadPlugin("geokrige_qgis")
    found["running"] = page.process.state() != QtCore.QProcess.ProcessState.NotRunning
    assert browser


def main():
    try:
        import pyplugin_installer

        iface.mainWindow().resize(1300, 850)
        pyplugin_installer.instance().installFromZipFile(str(WORK / "plugin.zip"))
        globals()[os.environ["SCENE"]]()
        (WORK / "findings.json").write_text(json.dumps(found, default=str))
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
        os._exit(1)
    os._exit(0)  # QGIS would ask whether to save the project


# QGIS would show an exception in a slot in a window, and wait for a click.
sys.excepthook = lambda *error: (traceback.print_exception(*error, file=sys.__stderr__), os._exit(1))
QtCore.QTimer.singleShot(0, main)
