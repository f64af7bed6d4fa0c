"""Runs in QGIS's real window, by ``qgis --code``. It acts as a user, and reports what it sees for the tests to judge.

The environment names the SCENES, the DATA, the folder of these TESTS, and the folder WORK, which holds plugin.zip and
gets findings.json and screenshots.
"""

import json
import os
import sys
import traceback
from pathlib import Path

from qgis import core, utils
from qgis.PyQt import QtCore, QtGui, QtWidgets

sys.path.append(os.environ["TESTS"])  # QGIS gives this script no __file__
from driving import (
    DATA,
    WORK,
    add,
    box,
    choose,
    dialog_of,
    iface,
    legend,
    messages,
    press,
    project,
    run,
    shoot,
    temporary,
    wait,
)

found = {}


def dialogs():
    """Make a map of a filtered layer, validate, predict, and make a mistake."""
    stations = add(WORK / "stations.gpkg", "Weather stations")
    stations.setSubsetString("elev > 1800")
    for command in ("map", "predict", "validate", "design"):
        dialog = dialog_of(command)
        found[f"{command} defaults"] = dialog.mainWidget().wrappers["VALUE"].parameterValue() or None
        shoot(f"{command} dialog", dialog)
        if command == "map":
            (advanced := box(dialog, "advanced")).setProperty("collapsed", False)
            shoot("map sections", advanced)
            sections = advanced.findChildren(QtWidgets.QGroupBox)
            found["open sections"] = [each.title() for each in sections if not each.property("collapsed")]
            for each in sections:
                each.setProperty("collapsed", False)
            shoot("map advanced", advanced)
            labels = {each.title(): each.findChildren(QtWidgets.QLabel) for each in sections}
            found["sections"] = {title: [label.text() for label in labels[title]] for title in labels}
            advanced.setProperty("collapsed", True)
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
    run("map", **given, CELL_SIZE="20km", CONTOUR_INTERVAL=5, OUTPUT=str(WORK / "twice"))
    run("map", **given, CELL_SIZE="10km", CONTOUR_INTERVAL=2, OUTPUT=str(WORK / "twice"), OVERWRITE=True)
    _, contours, prediction, _ = (node.layer() for node in project.layerTreeRoot().children()[0].findLayers())
    found["replaced"] = {
        "groups": len(project.layerTreeRoot().findGroups()),
        "cell": prediction.rasterUnitsPerPixelX(),
        "levels": sorted({feature["level"] for feature in contours.getFeatures()}),
    }
    found["mistake"], _ = run("map", **given, CELL_SIZE="3 parsecs")
    found["no crs"], _ = run("map", INPUT=add(DATA / "sites/wells.csv", "table").id(), VALUE="head")


def options():
    """Pick the layers of a water table, of a storage change, of a river bed, and of a soil's class."""
    names = ("stream.geojson", "districts.geojson", "centre.geojson", "sections.csv", "dem.tif")
    stream, districts, centre, sections, dem = (add(DATA / "sites" / name, name.split(".")[0]).id() for name in names)
    readings, wells, base = (
        add(WORK / name, name.split(".")[0]).id() for name in ("readings.csv", "wells.gpkg", "base.tif")
    )
    given = {"INPUT": readings, "VALUE": "head", "ID": "well", "SITES": wells, "SITES_ID": "code", "SCREEN": True}
    given |= {"KNOWN_LAYER": stream, "KNOWN_RASTER": dem, "FLOOR_RASTER": base, "CEILING_RASTER": dem}
    given |= {"BELOW_RASTER": dem, "LIKE": dem, "TITLE": "Depth & <water>", "OVERLAY": [stream]}
    given |= {
        "OUTPUTS": ["prediction", "std_error", "contours", "report", "figure"],
        "VARIOGRAM": "nugget(0.1) + exponential(psill=25, scale=3km)",
    }
    found["depth"], _ = run("map", **given, OUTPUT=str(WORK / "depth"))
    found["depth legend"] = legend()[0]
    project.setCrs(project.mapLayer(dem).crs())
    iface.mapCanvas().setExtent(project.mapLayer(dem).extent())
    iface.mapCanvas().refresh()
    shoot("depth")
    cases = json.loads((WORK / "cases.json").read_text())
    aquifer, meuse = add(DATA / "aquifer/heads.csv", "heads").id(), add(DATA / "meuse/samples.shp", "soil").id()
    picks = {
        "change": {"INPUT": aquifer, "TIME": ["date"], "TARGETS": districts, "TOTAL": True},
        "along": {"INPUT": sections, "ALONG": centre, "TARGETS": wells, "ABOVE_RASTER": base},
        "learn": {"INPUT": add(DATA / "sites/wells.csv", "heads").id(), "TARGETS": wells, "LEARN_FROM_RASTERS": [dem]},
        "class": {"INPUT": meuse, "TARGETS": meuse},
    }
    for name, picked in picks.items():
        found[name], _ = run("predict", **picked, **cases[name], OUTPUT=str(WORK / f"{name}.gpkg"))


def accepted_in_a_model(command, given):
    model, step = core.QgsProcessingModelAlgorithm(), core.QgsProcessingModelChildAlgorithm(f"geokrige:{command}")
    for key, value in ({"TREND": 0, "TRANSFORM": 0, "OVERWRITE": False} | given).items():
        step.addParameterSources(key, [core.QgsProcessingModelChildParameterSource.fromStaticValue(value)])
    model.addChildAlgorithm(step)
    return model.validate()[0]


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
        found[f"released {command}"] = {
            "parameters": [each.name() for each in algorithm.parameterDefinitions()],
            "outputs": [each.name() for each in algorithm.outputDefinitions()],
            "values": [[key, value, flags({**needed, key: value})] for key, value in own],
            "faults": [[key, value] for key, value in own if not accepted_in_a_model(command, needed | {key: value})],
            "reopened": flags(dialog.createProcessingParameters()),
        }
        dialog.close()
        if command == "map":
            dem = add(DATA / "colorado/dem.tif", "dem")
            state = add(DATA / "colorado/state.shp", "State line")
            picks = {"OUT_CRS": core.QgsCoordinateReferenceSystem("EPSG:32613"), "WORK_CRS_SPHERE": True}
            picks |= {"OUTPUTS": ["prediction", "figure"], "SECTORS": 4, "METHOD": None, "CONTOUR_INTERVAL": 0.25}
            picks |= {"BELOW_RASTER": dem.id(), "OVERLAY": [state.id()], "KNOWN_LAYER": state.id(), "KNOWN_VALUE": "0"}
            dialog = dialog_of(command, **needed, **picks)
            found["picked"] = flags(dialog.createProcessingParameters())
            dialog.close()
    stations.setSubsetString("elev > 2000")
    model = core.QgsProcessingModelAlgorithm()
    assert model.fromFile(str(WORK / "released.model3"))
    found["model faults"] = model.validate()[1]
    (errors,) = (each.name() for each in model.destinationParameterDefinitions())
    layer = processing.run(model, {"samples": stations, errors: "TEMPORARY_OUTPUT"})[errors]
    found["model"] = {feature["row"]: feature["prediction"] for feature in layer.getFeatures()}


def set_up(name, dialog, cancel=False, **variables):
    steps, folder, before = [], Path(core.QgsApplication.qgisSettingsDirPath()) / "geokrige", dict(os.environ)
    os.environ.update(variables)
    dialog.bar.valueChanged.connect(steps.append)
    press(dialog, "Set up")
    if cancel:
        wait(folder.exists)
        press(dialog, "Cancel")
    elif name == "installed":
        wait(lambda: dialog.bar.value() > 30 or dialog.bar.isHidden())
        shoot("progress", dialog)
    wait(dialog.bar.isHidden, 1200)
    os.environ.update(before)
    shoot(name, dialog)
    found[name] = {"said": dialog.status.text(), "left": folder.exists(), "steps": list(steps)}


def colleague():
    """Set up without a suitable Python, cancel, succeed, try again without a network, and make a map."""
    found["offer"] = messages()
    shoot("offer")
    press(iface.messageBar(), "Set up geokrige…")
    dialog = utils.plugins["geokrige_qgis"].menu.dialog
    shoot("question", dialog)
    found["unasked"] = dialog.work.isRunning() or dialog.work.isFinished()
    set_up("no python", dialog, PATH=str(WORK / "old"))
    set_up("cancelled", dialog, cancel=True)
    set_up("installed", dialog)
    found["afterwards"] = messages()
    press(dialog, "Close")
    choose("Set up")
    shoot("again", dialog)
    set_up("no network", dialog, PIP_CONFIG_FILE=os.devnull, PIP_INDEX_URL=os.environ["CLOSED"])
    press(dialog, "Close")
    stations = add(DATA / "colorado/stations.shp", "stations")
    found["map"], _ = run("map", INPUT=stations.id(), VALUE="tmax", CELL_SIZE="10km", VARIOGRAM="exponential")
    found["legend"] = legend()
    shoot("project")


class Browser(QtCore.QObject):
    @QtCore.pyqtSlot(QtCore.QUrl)
    def visit(self, url):
        (WORK / "opening").write_text(url.toString())
        (WORK / "opening").rename(WORK / "address.txt")


BROWSER = Browser()


def explore():
    """Open a layer in the page. The test is the browser, and writes a map there."""
    QtGui.QDesktopServices.setUrlHandler("http", BROWSER, "visit")
    choose("Explore")
    found["no layer"] = messages()
    add(WORK / "stations.gpkg", "Weather stations").setSubsetString("elev > 1800")
    choose("Explore")
    wait(lambda: "Opening" not in str(messages()))
    assert "is open" in str(messages()), messages()
    wait(lambda: "Loaded" in str(messages()))
    found["legend"] = legend()
    shoot("project")
    (page,) = utils.plugins["geokrige_qgis"].menu.pages
    page.load(WORK / "Weather stations map")
    found["again"], found["layers"] = legend(), project.count()
    utils.unloadPlugin("geokrige_qgis")
    found["running"] = page.process.state() != QtCore.QProcess.ProcessState.NotRunning
    found["status"] = (
        page.process.exitCode() if page.process.exitStatus() == QtCore.QProcess.ExitStatus.NormalExit else None
    )


def main():
    try:
        import pyplugin_installer

        iface.mainWindow().resize(1300, 850)
        pyplugin_installer.instance().installFromZipFile(str(WORK / "plugin.zip"))
        for scene in os.environ["SCENES"].split():
            globals()[scene]()
            project.clear()
        (WORK / "findings.json").write_text(json.dumps(found, default=str))
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
        os._exit(1)
    os._exit(0)  # QGIS would ask whether to save the project


# QGIS would show an exception in a slot in a window, and wait for a click.
sys.excepthook = lambda *error: (traceback.print_exception(*error, file=sys.__stderr__), os._exit(1))
QtCore.QTimer.singleShot(0, main)
