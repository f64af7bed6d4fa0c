"""Runs under the system's Python, which has QGIS. It reports what QGIS does, and the tests judge that.

    python3 inside_qgis.py WORK DATA

WORK holds map/, shapes/, untidy/ and plugins/, and gets findings.json and pictures.
"""

import json
import os
import sys
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QSize

WORK, DATA = map(Path, sys.argv[1:3])
application = core.QgsApplication([], True, str(WORK / "profile"))
application.initQgis()
sys.path += [str(Path(application.pkgDataPath()) / "python/plugins"), str(WORK / "plugins")]
project = core.QgsProject.instance()


def picture(name, layers, crs):
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(crs)
    settings.setOutputSize(QSize(1000, 750))
    settings.setExtent(layers[-1].extent())
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(WORK / f"{name}.png"))
    extent = settings.visibleExtent()
    return [extent.xMinimum(), extent.yMaximum(), settings.mapUnitsPerPixel()]


def describe(layer):
    found = {"crs": layer.crs().authid(), "renderer": layer.renderer().type()}
    if isinstance(layer, core.QgsVectorLayer):
        symbols = layer.renderer().symbols(core.QgsRenderContext())
        found["labelled"] = layer.labelsEnabled() and layer.labeling().settings().fieldName
        found["widths"] = [symbol.width() for symbol in symbols if hasattr(symbol, "width")]
    return found


def outputs():
    layers = {path.stem: core.QgsRasterLayer(str(path)) for path in (WORK / "map").glob("*.tif")}
    for name in ("contours", "std_error_contours", "bands", "samples"):
        layers[name] = core.QgsVectorLayer(f"{WORK / 'map/contours.gpkg'}|layername={name}")
        layers[f"{name}.shp"] = core.QgsVectorLayer(str(WORK / f"shapes/{name}.shp"))
    crs = layers["prediction"].crs()
    picture("whole", [layers[name] for name in ("samples", "contours", "prediction")], crs)
    return {name: {**describe(layer), "view": picture(name, [layer], crs)} for name, layer in layers.items()}


class Feedback(core.QgsProcessingFeedback):
    def __init__(self, cancel_at=101):
        super().__init__()
        self.steps = []
        self.progressChanged.connect(self.steps.append)
        self.progressChanged.connect(lambda percent: percent >= cancel_at and self.cancel())


def untidy():
    """Return the parameters of a prediction from layers that are right only with what is set in QGIS."""
    folder = WORK / "untidy"
    own_crs = core.QgsCoordinateReferenceSystem.fromProj((folder / "crs.txt").read_text())
    samples = core.QgsVectorLayer(str(folder / "samples.shp"), "samples")
    targets = core.QgsVectorLayer(str(folder / "targets.shp"), "targets")
    sources = {
        "30 m": str(folder / "one_code.tif"),
        "ranges": str(folder / "ranges.tif"),
        "scaled": str(folder / "scaled.tif"),
        "real zero": str(folder / "real_zero.tif"),
        "variable": f'NETCDF:"{folder / "two.nc"}":Band2',
        "table": f"GPKG:{folder / 'two.gpkg'}:second",
    }
    rasters = {name: core.QgsRasterLayer(source, name) for name, source in sources.items()}
    for layer in (samples, targets, *rasters.values()):
        layer.setCrs(own_crs)
    for name, ranges in {"30 m": [(-7, -7)], "ranges": [(-7, -7), (500, 600)], "scaled": [(-13, -13)]}.items():
        rasters[name].dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(*each) for each in ranges])
    rasters["real zero"].dataProvider().setUseSourceNoDataValue(1, False)
    project.addMapLayers([samples, targets, *rasters.values()])
    return {"INPUT": samples, "TARGETS": targets, "VALUE": "head", "COVARIATES": list(rasters.values())}


def plugin():
    import geokrige_qgis
    import processing
    from processing.core.Processing import Processing
    from processing.gui.Postprocessing import handleAlgorithmResults

    Processing.initialize()
    loaded = geokrige_qgis.classFactory(None)
    loaded.initProcessing()
    stations = core.QgsVectorLayer(str(DATA / "colorado/stations.shp"), "stations")
    dem = core.QgsRasterLayer(str(DATA / "colorado/dem.tif"), "Rocky DEM")
    scratch = stations.materialize(core.QgsFeatureRequest().setFilterExpression("elev > 2000"))
    project.addMapLayers([stations, dem, scratch])
    found, given = {}, {"INPUT": stations, "VALUE": "tmax", "COVARIATES": [dem]}

    def attempt(name, feedback=None, **parameters):
        try:
            return processing.run(f"geokrige:{name}", {**given, **parameters}, feedback=feedback)
        except core.QgsProcessingException as error:
            return str(error)

    feedback, context = Feedback(), core.QgsProcessingContext()
    context.setProject(project)
    before = set(project.mapLayers())
    settings = {**given, "MASK": str(DATA / "colorado/state.shp"), "CELL_SIZE": "5km", "OUTPUT": str(WORK / "made")}
    algorithm = application.processingRegistry().createAlgorithmById("geokrige:map")
    found["map"], succeeded = algorithm.run(settings, context, feedback)
    assert succeeded, feedback.textLog()
    found["progress"] = list(feedback.steps)
    handleAlgorithmResults(algorithm, context, feedback, False)
    found["loaded"] = {layer.name(): describe(layer) for key, layer in project.mapLayers().items() if key not in before}

    context, before = core.QgsProcessingContext(), set(project.mapLayers())
    context.setProject(project)
    sites = core.QgsProcessingOutputLayerDefinition(str(WORK / "sites.gpkg"), project)
    settings |= {"CELL_SIZE": "25km", "VARIOGRAM": "exponential(psill=2, range=200km)", "DROP": "4", "OUTPUT": sites}
    designer = application.processingRegistry().createAlgorithmById("geokrige:design")
    found["design"], succeeded = designer.run(settings, context, feedback)
    assert succeeded, feedback.textLog()
    handleAlgorithmResults(designer, context, feedback, False)
    (layer,) = (layer for key, layer in project.mapLayers().items() if key not in before)
    picture("sites", [layer], layer.crs())
    found["sites"] = {**describe(layer), "rows": [feature["row"] for feature in layer.getFeatures()]}

    found["scratch"] = attempt("validate", INPUT=scratch)
    picked = {"SECONDARY_LAYER": stations, "SECONDARY_FIELDS": ["tmin"], "SECONDARY": "log(precip)"}
    found["cokriged"] = attempt("validate", INPUT=scratch, COVARIATES=[], VARIOGRAM="exponential", **picked)
    found["half picked"] = attempt("validate", SECONDARY_LAYER=stations)
    stations.selectByExpression("elev < 1800")
    found["selected"] = attempt("validate", INPUT=core.QgsProcessingFeatureSourceDefinition(stations.id(), True))
    stations.setSubsetString("elev < 2500")
    found["filtered"] = attempt("validate", FOLDS="5", TRANSFORM=2)
    predicted = attempt("predict", TARGETS=scratch, VARIOGRAM="exponential", OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    found["predicted"] = {feature["id"]: feature["prediction"] for feature in predicted.getFeatures()}
    found["untidy"] = attempt(
        "predict",
        **untidy(),
        VARIOGRAM=(WORK / "untidy/variogram.txt").read_text(),
        OUTPUT=str(WORK / "untidy/predicted.gpkg"),
    )
    found["parameters"] = {each.name(): each.type() for each in algorithm.parameterDefinitions()}
    found["cancelled"] = attempt("map", Feedback(cancel_at=25), CELL_SIZE="100", OUTPUT=str(WORK / "cancelled"))
    found["refused"] = attempt("map", CELL_SIZE="3 parsecs", OUTPUT=str(WORK / "refused"))
    os.environ["GEOKRIGE_PROGRAM"] = str(WORK / "nowhere")
    found["missing"] = attempt("validate")
    return found


(WORK / "findings.json").write_text(json.dumps({"outputs": outputs(), "plugin": plugin()}))
os._exit(0)  # QGIS's own teardown is not under test, and can crash without a screen
