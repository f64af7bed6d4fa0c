"""Results in the project: with their styles, and a map's layers as one group."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Callable, ClassVar

from qgis.core import (
    QgsDataProvider,
    QgsLayerTreeLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterLayer,
    QgsVectorLayer,
)

# From the top down. Whatever else a map has goes below these.
_VECTORS = ("screened", "samples", "flow", "contours")
_NEXT = ("prediction", "std_error", "change_contours", "change", "change_std_error")


class MapGroup:
    """The layers of one map. Only its uppermost raster is switched on, as that hides all below it."""

    def __init__(self, value: str, paths: list[Path], drawn: str = "prediction") -> None:
        """``drawn`` is the raster that the contours belong to."""
        rasters = {path.stem: str(path) for path in paths if path.suffix == ".tif"}
        found = dict(rasters)
        for path in (path for path in paths if path.suffix == ".gpkg"):
            for name in (*_VECTORS, "change_contours"):
                if QgsVectorLayer(source := f"{path}|layername={name}", name, "ogr").isValid():
                    found[name] = source
        order = list(dict.fromkeys([*_VECTORS, drawn, *_NEXT, *found]))
        self.sources = {name: found[name] for name in order if name in found}
        self.shown = {*_VECTORS, next((name for name in self.sources if name in rasters), "")}
        self.value = value
        self.group: Any = None
        self.ranks: dict[str, int] = {}  # by the layers' ids

    def title(self, name: str) -> str:
        """Return what the legend calls a layer."""
        return f"{self.value} {name.replace('_', ' ')}"

    def load_on_completion(self, context: Any) -> None:
        """Have Processing add the layers when the algorithm ends."""
        for name, source in self.sources.items():
            details = QgsProcessingContext.LayerDetails(self.title(name), context.project(), name)
            details.forceName = True
            context.addLayerToLoadOnCompletion(source, details)
            when_loaded(source, context, lambda layer, project, name=name: self.place(name, layer, project))

    def load(self, project: Any) -> None:
        """Add the layers now."""
        for name, source in self.sources.items():
            layer = (QgsRasterLayer if source.endswith(".tif") else QgsVectorLayer)(source, self.title(name))
            self.place(name, project.addMapLayer(layer, False), project)

    def place(self, name: str, layer: Any, project: Any) -> None:
        """Style a layer, and move it to its place in the group. Processing loads them in any order."""
        # If the file has replaced one that was loaded, Processing hands over that layer, with the old cells.
        layer.reload()
        layer.setDataSource(layer.source(), self.title(name), layer.providerType(), QgsDataProvider.ProviderOptions())
        own_style(layer, project)
        root, rank = project.layerTreeRoot(), list(self.sources).index(name)
        if self.group is None:
            self.group = root.insertGroup(0, f"{self.value} map")
        earlier, node = root.findLayer(layer.id()), QgsLayerTreeLayer(layer)
        # Processing may have put this layer, or another, anywhere in the group already.
        below = (i for i, other in enumerate(self.group.findLayerIds()) if self.ranks.get(other, -1) > rank)
        self.group.insertChildNode(next(below, -1), node)
        self.ranks[layer.id()] = rank
        node.setItemVisibilityChecked(name in self.shown)
        node.setExpanded(name in self.shown and name != "contours")
        self.group.setExpanded(True)
        if earlier is not None:  # only now: a layer without a node leaves the project
            take_out(earlier)


def take_out(node: Any) -> None:
    """Remove a layer's entry from the legend, and its group if that is then empty."""
    group = node.parent()
    group.removeChildNode(node)
    if group.parent() is not None and not group.children():
        group.parent().removeChildNode(group)


def own_style(layer: Any, project: Any) -> None:
    """Apply the style that comes with a layer, which Processing does not load by itself."""
    layer.loadDefaultStyle()
    layer.triggerRepaint()


def error_style(layer: Any, project: Any) -> None:
    """Colour validation's errors."""
    layer.loadNamedStyle(str(Path(__file__).with_name("errors.qml")))
    layer.triggerRepaint()


class _Finisher(QgsProcessingLayerPostProcessorInterface):
    alive: ClassVar[list[_Finisher]] = []  # QGIS does not keep the Python object

    def __init__(self, finish: Callable[..., None]) -> None:
        super().__init__()
        self.finish = finish
        self.alive.append(self)

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        self.finish(layer, context.project())


def when_loaded(source: str | None, context: Any, finish: Callable[..., None]) -> None:
    """Have a function called with a layer and its project, if Processing will load that layer."""
    if source and context.willLoadLayerOnCompletion(source):
        context.layerToLoadOnCompletionDetails(source).setPostProcessor(_Finisher(finish))
