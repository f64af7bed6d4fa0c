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

from . import declared, layers, results
from .layer_pickers import exported
from .layers import scratch
from .pickers import Call
from .process import run

_POINTS = QgsProcessing.SourceType.TypeVectorPoint
_ANY_TABLE = QgsProcessing.SourceType.TypeVector
_POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
_NO_VALUE = "Choose the “Field with the values”. Only a wide table needs none."


class Command(QgsProcessingAlgorithm):
    """What the algorithms share: the samples, the model's options and the run."""

    command = ""
    title = ""

    def name(self) -> str:
        return self.command

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        # QGIS makes a paragraph of each line.
        return "\n".join(" ".join(part.split()) for part in (self.__doc__ or "").split("\n\n"))

    def createInstance(self) -> Command:
        return type(self)()

    def createCustomParametersWidget(self, parent: Any) -> Any:
        from .sections import dialog

        return dialog(self, parent)

    def initAlgorithm(self, config: Any = None) -> None:
        self.addParameter(QgsProcessingParameterFeatureSource("INPUT", "Samples", [_ANY_TABLE]))
        # If it were required, QGIS would fill in the first field, which is often fid.
        value = QgsProcessingParameterField("VALUE", "Field with the values", None, "INPUT", optional=True)
        value.setHelp("What was measured. Only a wide table needs none.")
        self.addParameter(value)
        covariates = QgsProcessingParameterMultipleLayers(
            "COVARIATES", "Covariate rasters", QgsProcessing.SourceType.TypeRaster, optional=True
        )
        covariates.setHelp("Rasters that the value follows, as temperature follows elevation.")
        self.addParameter(covariates)
        self.add_own_parameters()
        declared.add_options(self)

    def add_own_parameters(self) -> None:
        """Add the inputs and outputs of this algorithm alone."""
        raise NotImplementedError

    def checkParameterValues(self, parameters: Any, context: Any) -> tuple[bool, str]:
        if not parameters.get("VALUE") and not parameters.get("WIDE"):
            return False, _NO_VALUE
        accepted, why = super().checkParameterValues(parameters, context)
        return accepted, why

    def execute(self, own: list[str], parameters: Any, context: Any, feedback: Any) -> str:
        """Run the command on the samples, and return what it printed."""
        call = Call(self, parameters, context, feedback)
        samples, flags = str(exported(call, "INPUT", numbered=True)), declared.flags(call)
        value = call.get("String", "VALUE")
        # The pickers offer only existing fields, and a wide table's value and dates have none yet.
        wide = flags[flags.index("--wide") + 1] if "--wide" in flags else None
        if not value and not wide:
            raise QgsProcessingException(_NO_VALUE)
        flags += ["--time", "time"] if wide == "times" and "--time" not in flags else []
        words = [self.command, samples, "--value", value or "value", *flags, *own]
        return run(words, feedback, lambda line: declared.reworded(line, self))


class MakeMap(Command):
    """Kriges a layer of samples to a map with its standard error, contours and a report, and loads them as a group.

    Only the samples and the field with their values are needed: the rest is chosen from the data, and the log says how.
    Rest the pointer on a field for its help.
    """

    command, title = "map", "Make a kriged map"

    def add_own_parameters(self) -> None:
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Output folder"))
        self.addOutput(QgsProcessingOutputRasterLayer("PREDICTION", "Prediction"))
        self.addOutput(QgsProcessingOutputRasterLayer("STD_ERROR", "Standard error"))
        self.addOutput(QgsProcessingOutputRasterLayer("CHANGE", "Change"))
        self.addOutput(QgsProcessingOutputRasterLayer("CHANGE_STD_ERROR", "Standard error of the change"))
        self.addOutput(QgsProcessingOutputVectorLayer("CONTOURS", "Contours"))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        folder = self.parameterAsString(parameters, "OUTPUT", context)
        printed = self.execute(["--out", folder], parameters, context, feedback)
        feedback.pushInfo(declared.reworded(printed, self))
        paths = [Path(line.strip()) for line in printed.splitlines() if line.startswith("  ")]
        call = Call(self, parameters, context, feedback)
        drawn = "median" if call.get("Enum", "SHOW") else "prediction"
        results.MapGroup(_mapped(call), paths, drawn).load_on_completion(context)
        found = {path.stem.upper(): str(path) for path in paths}
        if "CONTOURS" in found:
            found["CONTOURS"] += "|layername=contours"
        return {"OUTPUT": folder, **found}


def _mapped(call: Call) -> str:
    """Return what a map is of, as in "head below land"."""
    value = str(call.get("String", "VALUE") or "value")
    for side in ("ABOVE", "BELOW"):
        raster = call.get("RasterLayer", f"{side}_RASTER")
        if surface := call.get("String", side).strip() if raster is None else raster.name():
            return f"{value} {side.lower()} {surface}"
    return value


class Predict(Command):
    """Adds prediction, std_error, lower and upper to points, or to polygons for their means."""

    command, title = "predict", "Predict at features"

    def add_own_parameters(self) -> None:
        self.addParameter(QgsProcessingParameterFeatureSource("TARGETS", "Predict at", [_POINTS, _POLYGONS]))
        self.addParameter(QgsProcessingParameterFeatureSink("OUTPUT", "Predictions"))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        # Scripts hand a map's settings to this algorithm too, and expect their levels.
        if parameters.get("CHANGE") and (parameters.get("TIMES") or parameters.get("DEPTHS")):
            feedback.pushWarning("Predicting at the times or depths that are listed. Clear them to get the change.")
            parameters = {**parameters, "CHANGE": None}
        result, targets = scratch() / "predictions.gpkg", exported(Call(self, parameters, context, feedback), "TARGETS")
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
        errors = layers.copy_to_sink(self, result, parameters, context)
        results.when_loaded(errors, context, results.error_style)
        return {"OUTPUT": errors, **scores}


class DesignNetwork(Command):
    """Chooses where to add samples, or which to drop, so that the mean kriging variance over the area is least.

    Give the number of sites to add, or of samples to drop. The log shows the error against the number of sites.
    """

    command, title = "design", "Design a monitoring network"

    def add_own_parameters(self) -> None:
        self.addParameter(QgsProcessingParameterVectorDestination("OUTPUT", "Sites", _POINTS))
        plot = QgsProcessingParameterFileDestination("PLOT", "Curve and maps", "PNG (*.png)", None, True, False)
        self.addParameter(plot)

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        out = self.parameterAsOutputLayer(parameters, "OUTPUT", context)
        plot = self.parameterAsFileOutput(parameters, "PLOT", context)
        # QGIS's dialog has already asked before it names a file that exists.
        words = ["--out", out, "--overwrite", *(["--plot", plot] if plot else [])]
        feedback.pushConsoleInfo(self.execute(words, parameters, context, feedback))
        results.when_loaded(out, context, results.own_style)
        return {"OUTPUT": out, "PLOT": plot or None}
