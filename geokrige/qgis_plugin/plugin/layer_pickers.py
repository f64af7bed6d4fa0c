"""The dialog's fields for options that take layers or rasters."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from . import layers, rasters
from .pickers import Call, Text

_TYPES = QgsProcessing.SourceType
_SHAPES = {"LINE": _TYPES.TypeVectorLine, "LAYER|hull|none": _TYPES.TypeVectorPolygon}


def exported(call: Call, key: str, *, numbered: bool = False) -> str | None:
    """Return the path of a copy of a picked layer, or None if none was picked."""
    source = call.get("Source", key)
    if source is None:
        if call.parameters.get(key):
            raise QgsProcessingException(call.algorithm.invalidSourceError(call.parameters, key))
        return None
    given = call.parameters.get(key)
    given = getattr(given, "source", None) if hasattr(given, "selectedFeaturesOnly") else given
    layer = call.algorithm.parameterAsVectorLayer({key: given}, key, call.context)
    return layers.export(source, layer, call.context, numbered=numbered)


class Layer(Text):
    """A vector layer or a table."""

    def parameters(self) -> list[Any]:
        kind = _SHAPES.get(self.option["metavar"], _TYPES.TypeVector)
        return [QgsProcessingParameterFeatureSource(self.key, self.label, [kind], None, True)]

    def words(self, call: Call) -> list[str]:
        path = exported(call, self.key, numbered=self.key in ("HOLDOUT", "SITES"))
        return [self.flag, path] if path else []


class Sites(Layer):
    """The sites, and their field of names if the readings' field is called otherwise."""

    def parameters(self) -> list[Any]:
        label = "The sites' field of names, if it is called otherwise"
        return [*super().parameters(), QgsProcessingParameterField("SITES_ID", label, None, self.key, optional=True)]


class Layers(Text):
    """Several vector layers."""

    def parameters(self) -> list[Any]:
        return [QgsProcessingParameterMultipleLayers(self.key, self.label, _TYPES.TypeVectorAnyGeometry, None, True)]

    def words(self, call: Call) -> list[str]:
        words = []
        for layer in call.get("LayerList", self.key):
            words += [self.flag, layers.export(QgsProcessingFeatureSource(layer, call.context), layer, call.context)]
        return words


class Raster(Text):
    """A raster layer."""

    def parameters(self) -> list[Any]:
        return [QgsProcessingParameterRasterLayer(self.key, self.label, None, True)]

    def words(self, call: Call) -> list[str]:
        return self.picked(call, self.key)

    def picked(self, call: Call, key: str) -> list[str]:
        """Return the flag for the raster under a key, if there is one."""
        layer = call.get("RasterLayer", key)
        if layer is None and call.parameters.get(key):
            raise QgsProcessingException(call.algorithm.invalidRasterError(call.parameters, key))
        return [] if layer is None else [self.flag, rasters.as_file(layer, call.context, call.feedback)]


class Surface(Raster):
    """A typed number, or a raster layer."""

    def parameters(self) -> list[Any]:
        raster = QgsProcessingParameterRasterLayer(f"{self.key}_RASTER", f"{self.label}, as a raster", None, True)
        return [self.typed(self.label), raster]

    def words(self, call: Call) -> list[str]:
        typed, picked = Text.words(self, call), self.picked(call, f"{self.key}_RASTER")
        if typed and picked:
            raise QgsProcessingException(f"Give “{self.label}” as a number or as a raster, not as both.")
        return typed or picked


class Rasters(Text):
    """Raster layers with all their bands, and typed sources."""

    def parameters(self) -> list[Any]:
        key, label = f"{self.key}_RASTERS", f"{self.label}, as rasters"
        return [QgsProcessingParameterMultipleLayers(key, label, _TYPES.TypeRaster, None, True), self.typed(self.label)]

    def words(self, call: Call) -> list[str]:
        words = super().words(call)
        for layer in call.get("LayerList", f"{self.key}_RASTERS"):
            words += [self.flag, rasters.as_file(layer, call.context, call.feedback)]
        return words


class Covariates(Text):
    """Typed covariates. Those that are picked, as COVARIATES, stand beside the value in every dialog."""

    def __init__(self, option: dict[str, Any]) -> None:
        super().__init__(option)
        self.key = "COVARIATE_EXPRESSIONS"

    def words(self, call: Call) -> list[str]:
        picked = rasters.covariates(call.get("LayerList", "COVARIATES"), call.context, call.feedback)
        return [*picked, *super().words(call)]


class Secondary(Text):
    """Fields of another layer, and typed definitions."""

    def parameters(self) -> list[Any]:
        layer, fields = f"{self.key}_LAYER", f"{self.key}_FIELDS"
        return [
            QgsProcessingParameterFeatureSource(layer, "Cokrige with this layer", [_TYPES.TypeVectorPoint], None, True),
            QgsProcessingParameterField(fields, "Its fields", None, layer, allowMultiple=True, optional=True),
            self.typed(self.label),
        ]

    def words(self, call: Call) -> list[str]:
        path, fields = exported(call, f"{self.key}_LAYER", numbered=True), call.get("Fields", f"{self.key}_FIELDS")
        if bool(path) != bool(fields):
            raise QgsProcessingException("To cokrige, choose both a layer and some of its fields.")
        return [*(word for field in fields for word in (self.flag, f"{field}={path}")), *super().words(call)]


class ValuedLayer(Raster):
    """A layer with the value that it has, and typed pairs for further layers."""

    def parameters(self) -> list[Any]:
        shapes = [_TYPES.TypeVectorAnyGeometry]
        return [
            QgsProcessingParameterFeatureSource(f"{self.key}_LAYER", self.label, shapes, None, True),
            QgsProcessingParameterString(f"{self.key}_VALUE", "Their value: a number, a field or z", optional=True),
            QgsProcessingParameterRasterLayer(f"{self.key}_RASTER", "Or their value, from a raster", None, True),
            self.typed("More of them, as file=value"),
        ]

    def words(self, call: Call) -> list[str]:
        path, typed = exported(call, f"{self.key}_LAYER"), call.get("String", f"{self.key}_VALUE").strip()
        values = list(filter(None, [typed, *self.picked(call, f"{self.key}_RASTER")[1:]]))
        if len(values) != bool(path):
            raise QgsProcessingException(f"“{self.label}” needs a layer, and either its value or a raster.")
        return [*([self.flag, f"{path}={values[0]}"] if path else []), *Text.words(self, call)]
