"""Handing QGIS's vector layers to geokrige, and its results back."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingUtils,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

# geokrige takes the rows' numbers from this field, and not from their order in the copy.
_ROW = "geokrige_row"


def scratch() -> Path:
    """Return a new folder that QGIS removes when it closes."""
    return Path(tempfile.mkdtemp(dir=QgsProcessingUtils.tempFolder()))


def copy_path(name: str, suffix: str) -> Path:
    """Return where to copy a layer. The file is named as the layer, as messages and the report name it."""
    name = re.sub(r"[^\w .,()+-]", "_", name)[:60].strip(" .")
    return scratch() / f"{name or 'layer'}{suffix}"


def _unused(name: str, fields: Any) -> str:
    """Return a name like this one that no field has."""
    while name in (taken.lower() for taken in fields.names()):
        name += "_"
    return name


def crs_text(crs: Any) -> str:
    """Return a CRS as geokrige reads it, or nothing if it is not valid."""
    if crs.authid().startswith("EPSG:"):
        return str(crs.authid())
    # A code such as USER:100001 means nothing outside this QGIS, and a PROJ string can lose the datum.
    return str(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)) if crs.isValid() else ""


def _row_offset(layer: Any) -> int:
    """Return what makes a row's number of a feature's id: its key if it has one, else its place in the whole file."""
    if layer is None or layer.primaryKeyAttributes() or layer.providerType() not in ("ogr", "delimitedtext"):
        return 0
    whole = QgsVectorLayer(layer.source(), "", layer.providerType())
    whole.setSubsetString("")
    return next((1 - int(first.id()) for first in whole.getFeatures(QgsFeatureRequest().setLimit(1))), 0)


def export(source: Any, layer: Any, context: Any, *, numbered: bool = False) -> str:
    """Write the features as QGIS sees them: selected, filtered, edited or only in memory.

    If ``numbered``, its rows keep the numbers that they have in the layer.
    """
    path = copy_path(source.sourceName() if layer is None else layer.name(), ".gpkg")
    fields = source.fields()
    if "geometry" in fields.names():  # geopandas would put the shapes in its place
        fields.rename(fields.indexOf("geometry"), _unused("geometry", fields))
    if numbered:
        fields.append(QgsVectorLayer(f"None?field={_ROW}:long", "", "memory").fields().at(0))  # in Qt 5 and 6 alike
    settings = QgsVectorFileWriter.SaveVectorOptions()
    settings.driverName, settings.layerName = "GPKG", "features"  # a GeoPackage refuses some names
    settings.layerOptions = [f"FID={_unused('fid', fields)}", f"GEOMETRY_NAME={_unused('geom', fields)}"]
    kind = QgsWkbTypes.linearType(source.wkbType())
    writer = QgsVectorFileWriter.create(
        str(path), fields, kind, source.sourceCrs(), context.transformContext(), settings
    )
    # geokrige repairs invalid polygons itself.
    features = source.getFeatures(QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    if numbered:
        features = _with_rows(features, _row_offset(layer))
    opened = writer.hasError() == QgsVectorFileWriter.WriterError.NoError
    if not opened or not all(writer.addFeature(feature) for feature in features):
        raise QgsProcessingException(f"{source.sourceName()} could not be exported: {writer.errorMessage()}")
    del writer  # closes the file
    return str(path)


def _with_rows(features: Any, offset: int) -> Any:
    for feature in features:
        feature.setAttributes([*feature.attributes(), feature.id() + offset])
        yield feature


def copy_to_sink(algorithm: Any, path: Path, parameters: Any, context: Any) -> str | None:
    """Copy a result to the destination that the user chose, in whichever format."""
    result = QgsVectorLayer(str(path), "result", "ogr")
    fields = result.fields()
    fields.remove(0)  # the GeoPackage's own key
    # Not parameterAsOutputLayer, which would have QGIS load a temporary file that is never written.
    wanted = parameters.get("OUTPUT")
    wanted = getattr(wanted, "sink", wanted)
    wanted = wanted.valueAsString(context.expressionContext())[0] if hasattr(wanted, "valueAsString") else wanted
    options = _geopackage_options(result, fields) if ".gpkg" in str(wanted).lower() else []
    sink, destination = algorithm.parameterAsSink(
        parameters, "OUTPUT", context, fields, result.wkbType(), result.crs(), layerOptions=options
    )
    for feature in result.getFeatures() if sink is not None else ():
        feature.setAttributes(feature.attributes()[1:])
        if not sink.addFeature(feature):
            raise QgsProcessingException(f"Could not write the result: {sink.lastError()}")
    return None if sink is None else str(destination)


def _geopackage_options(result: Any, fields: Any) -> list[str]:
    """Make room for fields called geom and fid. A fid that can serve as the key stays the key."""
    options = [f"GEOMETRY_NAME={_unused('geom', fields)}"]
    for name in fields.names():
        if name.lower() == "fid":
            keys = result.uniqueValues(result.fields().indexOf(name))
            if len(keys) < result.featureCount() or not all(isinstance(key, int) for key in keys):
                options.append(f"FID={_unused('fid', fields)}")
    return options
