"""Runs under a Python that has QGIS. It reports what the time slider shows, and the tests judge that.

    python3 slider_in_qgis.py WORK

WORK holds maps in folders, heads.gpkg and plugins/, and gets findings.json and pictures.
"""

import json
import os
import sys
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QDateTime, QSize, Qt

WORK = Path(sys.argv[1])
application = core.QgsApplication([], True, str(WORK / "profile"))
application.initQgis()
sys.path += [str(Path(application.pkgDataPath()) / "python/plugins"), str(WORK / "plugins")]


class Drawn(core.QgsRenderedFeatureHandlerInterface):
    def __init__(self, field):
        super().__init__()
        self.field, self.seen = field, set()

    def usedAttributes(self, layer, context):
        return {self.field}

    def handleRenderedFeature(self, feature, bounds, context):
        value = feature[self.field]
        self.seen.add(value.toString(Qt.DateFormat.ISODate) if hasattr(value, "toString") else value)


def shown(layer, name, frame=None, field="time"):
    """Draw a layer in a frame of the slider, and return the values of a field among the features that were drawn."""
    layer.loadDefaultStyle()  # as QGIS does with a layer that is dragged in
    settings, drawn = core.QgsMapSettings(), Drawn(field)
    settings.setLayers([layer])
    settings.setOutputSize(QSize(400, 400))
    settings.setExtent(layer.extent())
    settings.addRenderedFeatureHandler(drawn)
    if frame:
        begin, end = (QDateTime.fromString(f"{each}Z", Qt.DateFormat.ISODate) for each in frame)
        settings.setIsTemporal(True)
        settings.setTemporalRange(core.QgsDateTimeRange(begin, end, True, False))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(WORK / f"{name}.png"))
    return sorted(drawn.seen)


def vector(folder, name):
    single = WORK / folder / "contours.gpkg"
    return core.QgsVectorLayer(
        f"{single}|layername={name}" if single.exists() else str(*(WORK / folder).glob(f"{name}.[sg][he][po]*"))
    )


def plugin():
    import geokrige_qgis
    import processing
    from processing.core.Processing import Processing
    from processing.gui.Postprocessing import handleAlgorithmResults

    Processing.initialize()
    (loaded := geokrige_qgis.classFactory(None)).initProcessing()
    project, context, feedback = core.QgsProject.instance(), core.QgsProcessingContext(), core.QgsProcessingFeedback()
    context.setProject(project)
    given = {"INPUT": str(WORK / "heads.gpkg"), "VALUE": "v", **json.loads((WORK / "parameters.json").read_text())}
    algorithm = application.processingRegistry().createAlgorithmById("geokrige:map")
    results, succeeded = algorithm.run({**given, "OUTPUT": str(WORK / "made")}, context, feedback)
    assert succeeded and loaded, feedback.textLog()
    handleAlgorithmResults(algorithm, context, feedback)
    layers = {layer.name(): layer.temporalProperties().isActive() for layer in project.mapLayers().values()}
    settings = {**given, "TARGETS": given["INPUT"], "OUTPUT": "TEMPORARY_OUTPUT"}
    predicted = processing.run("geokrige:predict", settings)["OUTPUT"].featureCount()
    return {"results": results, "temporal": layers, "predicted": predicted}


frames = json.loads((WORK / "frames.json").read_text())
found = {"version": core.Qgis.QGIS_VERSION_INT, "plugin": plugin()}
for folder, own in frames.items():
    for name in ("contours", "bands", "samples"):
        found[f"{folder} {name}"] = [shown(vector(folder, name), f"{folder} {name} {i}", f) for i, f in enumerate(own)]
    for i, frame in enumerate(own):
        shown(core.QgsRasterLayer(str(WORK / folder / "prediction.tif")), f"{folder} raster {i}", frame)
for name in ("contours", "bands"):
    found[f"depth {name}"] = shown(vector("depth", name), f"depth {name}", field="depth")
(WORK / "findings.json").write_text(json.dumps(found))
os._exit(0)  # QGIS's own teardown is not under test, and can crash without a screen
