"""Handing QGIS's layers to geokrige, and its results back."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingLayerPostProcessorInterface,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)


def export(source: Any, path: Path, context: Any) -> str:
    """Write the features as QGIS sees them: selected, filtered, edited or only in memory."""
    settings = QgsVectorFileWriter.SaveVectorOptions()
    settings.driverName = "GPKG"
    settings.layerOptions = ["FID=geokrige_fid"]  # a field called fid may repeat
    kind = QgsWkbTypes.linearType(source.wkbType())
    writer = QgsVectorFileWriter.create(
        str(path), source.fields(), kind, source.sourceCrs(), context.transformContext(), settings
    )
    # geokrige repairs invalid polygons itself.
    features = source.getFeatures(QgsFeatureRequest(), QgsProcessingFeatureSource.FlagSkipGeometryValidityChecks)
    if writer.hasError() or not all(writer.addFeature(feature) for feature in features):
        raise QgsProcessingException(f"{source.sourceName()} could not be exported: {writer.errorMessage()}")
    del writer  # closes the file
    return str(path)


def raster_covariates(layers: list[Any]) -> list[str]:
    """Return a flag for each raster, named after its layer."""
    words, names = [], {"x", "y", "intercept"}
    for layer in layers:
        if layer.providerType() != "gdal":
            raise QgsProcessingException(f"{layer.name()} is not a raster file. Export it as a GeoTIFF first.")
        name = re.sub(r"\W+", "_", layer.name()).strip("_") or "raster"
        while name in names:
            name += "_"
        names.add(name)
        # The layer's CRS may have been set in QGIS alone.
        path, crs = layer.source().replace("'", "''"), layer.crs().authid()
        stated = f", crs='{crs}'" if crs.startswith("EPSG:") else ""
        words += ["--covariate", f"{name}=raster('{path}'{stated})"]
    return words


def copy_to_sink(algorithm: Any, path: Path, parameters: Any, context: Any) -> str | None:
    """Copy a result to the destination that the user chose, in whichever format."""
    result = QgsVectorLayer(str(path), "result", "ogr")
    fields = result.fields()
    fields.remove(0)  # the GeoPackage's own key
    sink, destination = algorithm.parameterAsSink(parameters, "OUTPUT", context, fields, result.wkbType(), result.crs())
    for feature in result.getFeatures() if sink is not None else ():
        feature.setAttributes(feature.attributes()[1:])
        if not sink.addFeature(feature):
            raise QgsProcessingException(f"Could not write the result: {sink.lastError()}")
    return None if sink is None else str(destination)


class Styler(QgsProcessingLayerPostProcessorInterface):
    """Applies the style that comes with a layer, which Processing does not load by itself."""

    alive: ClassVar[list[Styler]] = []  # QGIS does not keep the Python object

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        layer.loadDefaultStyle()
        layer.triggerRepaint()


def load_styled(source: str, name: str, context: Any) -> None:
    """Have QGIS add a layer to the project when the algorithm ends."""
    details = QgsProcessingContext.LayerDetails(name, context.project(), name)
    details.forceName = True
    context.addLayerToLoadOnCompletion(source, details)
    Styler.alive.append(Styler())
    context.layerToLoadOnCompletionDetails(source).setPostProcessor(Styler.alive[-1])
