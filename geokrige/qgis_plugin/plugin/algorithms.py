"""The algorithms. Each exports its layers, runs one command, and hands the results back."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputHtml,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterVectorDestination,
)

from . import declared, layers, rasters
from .layers import scratch
from .process import run

_POINTS = QgsProcessing.SourceType.TypeVectorPoint
_ANY_TABLE = QgsProcessing.SourceType.TypeVector
_LINES = QgsProcessing.SourceType.TypeVectorLine
_POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon


class Command(QgsProcessingAlgorithm):
    """What the algorithms share: the samples, the model's options and the run."""

    command = ""
    title = ""
    takes_any_model = True

    def name(self) -> str:
        return self.command

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return self.__doc__ or ""

    def createInstance(self) -> Command:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        self.addParameter(QgsProcessingParameterFeatureSource("INPUT", "Samples", [_ANY_TABLE]))
        self.addParameter(QgsProcessingParameterField("VALUE", "Value", None, "INPUT", optional=True))
        self.addParameter(
            QgsProcessingParameterFeatureSource("SITES", "Sites, for readings without places", [_ANY_TABLE], None, True)
        )
        covariates = QgsProcessingParameterMultipleLayers(
            "COVARIATES", "Covariate rasters", QgsProcessing.SourceType.TypeRaster, optional=True
        )
        self.addParameter(covariates)
        self.add_own_parameters()
        if self.takes_any_model:
            self.addParameter(
                QgsProcessingParameterFeatureSource("SECONDARY_LAYER", "Cokrige with this layer", [_POINTS], None, True)
            )
            fields = QgsProcessingParameterField(
                "SECONDARY_FIELDS", "Its fields", None, "SECONDARY_LAYER", allowMultiple=True, optional=True
            )
            self.addParameter(fields)
            self.addParameter(
                QgsProcessingParameterFeatureSource("ALONG", "Along this centre line", [_LINES], None, True)
            )
        declared.add_options(self, self.command)

    def add_own_parameters(self) -> None:
        """Add the inputs and outputs of this algorithm alone."""
        raise NotImplementedError

    def exported(self, key: str, parameters: Any, context: Any) -> str | None:
        """Return the path of a copy of a layer, or None if none was chosen."""
        source = self.parameterAsSource(parameters, key, context)
        if source is None and parameters.get(key):
            raise QgsProcessingException(self.invalidSourceError(parameters, key))
        return None if source is None else layers.export(source, scratch() / f"{key.lower()}.gpkg", context)

    def secondaries(self, parameters: Any, context: Any) -> list[str]:
        """Return a flag for each field that was picked to cokrige with."""
        path = self.exported("SECONDARY_LAYER", parameters, context)
        fields = self.parameterAsFields(parameters, "SECONDARY_FIELDS", context)
        if bool(path) != bool(fields):
            raise QgsProcessingException("To cokrige, choose both a layer and some of its fields.")
        return [word for field in fields for word in ("--secondary", f"{field}={path}")]

    def execute(self, own: list[str], parameters: Any, context: Any, feedback: Any) -> str:
        """Run the command on the samples, and return what it printed."""
        words = [self.command, str(self.exported("INPUT", parameters, context))]
        flags = declared.flags(self, self.command, parameters, context)
        value = self.parameterAsString(parameters, "VALUE", context)
        # The pickers offer only existing fields, and a wide table's value and dates have none yet.
        wide = flags[flags.index("--wide") + 1] if "--wide" in flags else None
        if not value and not wide:
            raise QgsProcessingException("Choose the Value to map. Only a table that is Wide needs none.")
        words += [
            "--value",
            value or "value",
            *(["--time", "time"] if wide == "times" and "--time" not in flags else []),
        ]
        sites = self.exported("SITES", parameters, context)
        words += ["--sites", sites] if sites else []
        words += rasters.covariates(self.parameterAsLayerList(parameters, "COVARIATES", context), context, feedback)
        if self.takes_any_model:
            line = self.exported("ALONG", parameters, context)
            words += [*self.secondaries(parameters, context), *(["--along", line] if line else [])]
        return run([*words, *flags, *own], feedback)


class MakeMap(Command):
    """Kriges a point layer to prediction and standard-error rasters, contours and a report, and loads them styled.

    Only the samples and the value are needed: the variogram and the cell size are chosen from the data. With a Time
    or a Depth, under Advanced, the rasters have a band for each of the Times or Depths.
    """

    command, title = "map", "Make a kriged map"

    def add_own_parameters(self) -> None:
        self.addParameter(QgsProcessingParameterFeatureSource("MASK", "Mask", [_POLYGONS], optional=True))
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Output folder"))
        self.addOutput(QgsProcessingOutputRasterLayer("PREDICTION", "Prediction"))
        self.addOutput(QgsProcessingOutputRasterLayer("STD_ERROR", "Standard error"))
        self.addOutput(QgsProcessingOutputRasterLayer("CHANGE", "Change"))
        self.addOutput(QgsProcessingOutputRasterLayer("CHANGE_STD_ERROR", "Standard error of the change"))
        self.addOutput(QgsProcessingOutputVectorLayer("CONTOURS", "Contours"))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        folder = self.parameterAsString(parameters, "OUTPUT", context)
        mask = self.exported("MASK", parameters, context)
        printed = self.execute(["--out", folder, *(["--mask", mask] if mask else [])], parameters, context, feedback)
        feedback.pushInfo(printed)
        results, value = {"OUTPUT": folder}, self.parameterAsString(parameters, "VALUE", context)
        for path in (Path(line.strip()) for line in printed.splitlines() if line.startswith("  ")):
            results[path.stem.upper()] = str(path)
            if path.suffix == ".tif":
                layers.load_styled(str(path), f"{value} {path.stem.replace('_', ' ')}", context)
            elif path.suffix == ".gpkg":
                results["CONTOURS"] = f"{path}|layername=contours"
                for name in ("contours", "samples"):
                    layers.load_styled(f"{path}|layername={name}", f"{value} {name}", context)
        return results


class Predict(Command):
    """Adds prediction, std_error, lower and upper to points, or to polygons for their means."""

    command, title = "predict", "Predict at features"

    def add_own_parameters(self) -> None:
        self.addParameter(QgsProcessingParameterFeatureSource("TARGETS", "Predict at", [_POINTS, _POLYGONS]))
        self.addParameter(QgsProcessingParameterFeatureSink("OUTPUT", "Predictions"))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        result, targets = scratch() / "predictions.gpkg", self.exported("TARGETS", parameters, context)
        self.execute(["--at", str(targets), "--out", str(result)], parameters, context, feedback)
        return {"OUTPUT": layers.copy_to_sink(self, result, parameters, context)}


class Validate(Command):
    """Predicts each sample from the others, and gives the scores and a layer of the errors."""

    command, title = "validate", "Cross-validate"
    scores = ("n", "rmse", "mae", "bias", "msdr", "coverage", "crps")

    def add_own_parameters(self) -> None:
        self.addParameter(QgsProcessingParameterFeatureSink("OUTPUT", "Validation errors", optional=True))
        for score in self.scores:
            self.addOutput(QgsProcessingOutputNumber(score.upper(), score))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        result = scratch() / "errors.gpkg"
        found = json.loads(self.execute(["--json", "--out", str(result)], parameters, context, feedback))
        feedback.pushInfo(", ".join(f"{score} {found[score]:.4g}" for score in self.scores if found[score] is not None))
        scores = {score.upper(): found[score] for score in self.scores}
        return {"OUTPUT": layers.copy_to_sink(self, result, parameters, context), **scores}


class DesignNetwork(Command):
    """Chooses where to add samples, or which to drop, so that the mean kriging variance over the area is least.

    Give a number under Add or under Drop. The log shows the error against the number of sites.
    """

    command, title, takes_any_model = "design", "Design a monitoring network", False

    def add_own_parameters(self) -> None:
        shapes = [QgsProcessing.SourceType.TypeVectorAnyGeometry]
        self.addParameter(QgsProcessingParameterFeatureSource("MASK", "Area", [_POLYGONS], optional=True))
        self.addParameter(QgsProcessingParameterFeatureSource("CANDIDATES", "Add only at", shapes, optional=True))
        self.addParameter(QgsProcessingParameterVectorDestination("OUTPUT", "Sites", _POINTS))
        plot = QgsProcessingParameterFileDestination("PLOT", "Curve and maps", "PNG (*.png)", None, True, False)
        self.addParameter(plot)

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        out = self.parameterAsOutputLayer(parameters, "OUTPUT", context)
        plot = self.parameterAsFileOutput(parameters, "PLOT", context)
        # QGIS's dialog has already asked before it names a file that exists.
        words = ["--out", out, "--overwrite", *(["--plot", plot] if plot else [])]
        for key in ("MASK", "CANDIDATES"):
            if path := self.exported(key, parameters, context):
                words += [f"--{key.lower()}", path]
        feedback.pushConsoleInfo(self.execute(words, parameters, context, feedback))
        layers.style_when_loaded(out, context)
        return {"OUTPUT": out, "PLOT": plot or None}
