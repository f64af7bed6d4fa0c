"""Raster layers for geokrige, with the CRS and the nodata values that the user set in QGIS."""

from __future__ import annotations

import re
from typing import Any

import processing
from qgis.core import Qgis, QgsProcessingException

from .layers import copy_path, crs_text

_MEAN = 2  # among the statistics of native:cellstatistics


def covariates(layers: list[Any], context: Any, feedback: Any) -> list[str]:
    """Return a flag for each raster, named after its layer."""
    words, names = [], {"x", "y", "intercept"}
    for layer in layers:
        _check(layer)
        name = re.sub(r"\W+", "_", layer.name()).strip("_") or "raster"
        name = f"raster_{name}" if name[0].isdigit() else name
        while name in names:
            name += "_"
        names.add(name)
        words += ["--covariate", f"{name}=raster({', '.join([*_values(layer, context, feedback), *_crs(layer)])})"]
    return words


def as_file(layer: Any, context: Any, feedback: Any) -> str:
    """Return the path of a raster, or of a copy if it has a CRS or nodata values that only QGIS knows."""
    _check(layer)
    provider = layer.dataProvider()
    switched_off = provider.sourceHasNoDataValue(1) and not provider.useSourceNoDataValue(1)
    if not (switched_off or provider.userNoDataValues(1) or layer.crs() != provider.crs()):
        return str(layer.source())
    if layer.bandCount() > 1:
        raise QgsProcessingException(
            f"{layer.name()} has several bands, and a CRS or nodata values set in QGIS. Export it as a GeoTIFF first."
        )
    return _copy(layer, context, feedback)


def _check(layer: Any) -> None:
    if layer.providerType() != "gdal":
        raise QgsProcessingException(f"{layer.name()} is not a raster file. Export it as a GeoTIFF first.")


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _crs(layer: Any) -> list[str]:
    """Return the argument that states the layer's CRS, which may have been set in QGIS alone."""
    crs = layer.crs()
    stated = crs.authid().startswith("EPSG:") or (crs.isValid() and crs != layer.dataProvider().crs())
    return [f"crs={_quoted(crs_text(crs))}"] if stated else []


def _values(layer: Any, context: Any, feedback: Any) -> list[str]:
    """Return the arguments that give the first band's values as QGIS shows them."""
    provider = layer.dataProvider()
    ranges = provider.userNoDataValues(1)
    if provider.sourceHasNoDataValue(1) and not provider.useSourceNoDataValue(1):
        return [_quoted(_copy(layer, context, feedback)), "nodata='none'"]
    if not ranges:
        return [_quoted(layer.source())]
    # raster() takes one nodata value, as it is stored. QGIS takes ranges, after scale and offset.
    if (
        len(ranges) == 1
        and ranges[0].min() == ranges[0].max()
        and (provider.bandScale(1), provider.bandOffset(1)) == (1, 0)
    ):
        return [_quoted(layer.source()), f"nodata={ranges[0].min()!r}"]
    return [_quoted(_copy(layer, context, feedback))]


def _copy(layer: Any, context: Any, feedback: Any) -> str:
    """Have QGIS write the first band with its own idea of nodata: the mean of one layer is that layer."""
    feedback.pushInfo(
        f"{layer.name()} is copied to apply its settings in QGIS. A model.json will point to the copy, which QGIS "
        "removes when it closes."
    )
    # The mean is a float, but for bytes with a sign, which QGIS has since 3.30.
    signed_bytes = layer.dataProvider().dataType(1) == getattr(Qgis.DataType, "Int8", None)
    settings = {
        "INPUT": [layer],
        "REFERENCE_LAYER": layer,
        "STATISTIC": _MEAN,
        "OUTPUT_NODATA_VALUE": -128 if signed_bytes else -(2.0**127),
        "OUTPUT": str(copy_path(layer.name(), ".tif")),
    }
    return str(processing.run("native:cellstatistics", settings, context=context, is_child_algorithm=True)["OUTPUT"])
