"""``report.html``: one self-contained page, for a reader who is not a statistician."""

import platform
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyproj
import rasterio
import scipy

from geokrige.gis.grid.cells import Grid
from geokrige.gis.vector.overlays import Overlay
from geokrige.mapping import learned_report
from geokrige.mapping.findings import strata, usually_within_two, verdict
from geokrige.mapping.marks import marks_of
from geokrige.mapping.outputs import Written
from geokrige.mapping.templating import render
from geokrige.model.describe import summary
from geokrige.model.describe.exploration import fit_drawing, secondary_plots
from geokrige.model.describe.variables import variables_table
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.surface import sample_places
from geokrige.model.validate.baseline import loss_to_average
from geokrige.model.validate.held_out import HeldOut
from geokrige.model.validate.validation import validation_drawing, validation_of
from geokrige.options import IntervalOptions
from geokrige.plots.figures import embedded
from geokrige.plots.maps import plot_map
from geokrige.plots.marks import plot_marked_map
from geokrige.runtime.notes import Notes, silenced
from geokrige.version import __version__


def fit_pictures(model: FittedModel) -> dict[str, str]:
    """Draw the plots that need no map."""
    kinds = {"variogram": "variogram", "correlogram": "correlogram", "normal quantile plot": "quantiles"}
    pictures = {"effects": learned_report.effects_picture(model)} if model.data.covariates.learned else {}
    if not model.checks:
        return pictures
    with silenced():
        return pictures | {name: embedded(fit_drawing(model, kind), 5, 3.4) for name, kind in kinds.items()}


def map_pictures(
    model: FittedModel, grid: Grid, levels: Levels | None, rasters: Mapping[str, Written], overlays: Sequence[Overlay]
) -> dict[str, str]:
    """Draw the prediction and its standard error, if each is a single map."""
    if levels and len(levels) > 1:
        return {}
    samples, pictures = sample_places(model.data, grid), {}
    for name, key in (("prediction map", "prediction"), ("standard error map", "std_error")):
        raster = rasters[key]
        # Around every sample the standard error has rings, which would blacken its map.
        lines = raster.levels if key == "prediction" else raster.levels[:0]
        title = raster.title + (f", {levels.at(0)}" if levels else "")
        draw = partial(plot_map, values=raster.preview(700), grid=grid, scale=raster.scale, title=title)
        pictures[name] = embedded(
            partial(draw, levels=lines, samples=samples, overlays=overlays), 5.6, 5.2, fitted=True
        )
    return pictures


def write_report(
    path: Path,
    title: str,
    drawn: Mapping[str, str],
    model: FittedModel,
    grid: Grid,
    levels: Levels | None,
    rasters: Mapping[str, Written],
    held: HeldOut | None,
    notes: Notes,
    command: str,
    inputs: Sequence[Path],
    intervals: IntervalOptions,
    overlays: Sequence[Overlay],
) -> None:
    """Write the page. ``drawn`` is from `fit_pictures` and `map_pictures`."""
    data, validation, pictures = model.data, validation_of(held) if held else None, dict(drawn)
    loss, findings, most_maps = loss_to_average(held), verdict(held), 1
    if levels:
        from geokrige.mapping.level_report import MOST_MAPS, change_finding, level_pictures

        most_maps = MOST_MAPS
        with silenced():
            pictures |= level_pictures(model, grid, levels, rasters, intervals, overlays)
        findings += [change_finding(levels, rasters, intervals.level)] if levels.change else []
    unlike = None
    if raster := rasters.get("applicability"):
        shares = learned_report.unlike_shares(raster, levels)
        findings.insert(2, unlike := learned_report.applicability_finding(shares))
        worst = int(np.argmax(shares))
        pictures["applicability map"] = learned_report.applicability_picture(
            model, grid, levels, raster, worst, overlays
        )
    if held:
        pictures["validation plot"] = embedded(validation_drawing(held), 5, 3.6)
    if marks := marks_of(model, held, grid):
        # The map was drawn while the samples were being validated.
        raster, band = rasters["prediction"], len(levels) - 1 if levels else 0
        heading = raster.title + (f", {levels.at(band)}" if levels else "")
        of_map = (raster.preview(700, band), grid, raster.scale, heading, raster.levels, sample_places(data, grid))
        pictures["prediction map"] = embedded(partial(plot_marked_map, of_map, marks), 5.6, 5.2, fitted=True)
    among = {name: embedded(draw, 5, 3) for name, draw in secondary_plots(model).items()}
    versions = {
        "geokrige": __version__,
        "Python": platform.python_version(),
        "NumPy": np.__version__,
        "SciPy": scipy.__version__,
        "GDAL": rasterio.__gdal_version__,
        "PROJ": pyproj.proj_version_str,
    }
    page = render(
        "report.html",
        title=title,
        data=data,
        variogram=model.regression.variogram,
        variogram_lines=re.split(r" \+ (?![^()]*(?:\([^()]*\)[^()]*)*\))", f"{model.regression.variogram:.4g}"),
        source=data.source,
        subject=summary.subject(data, model.transform),
        loss=loss,
        marked=[each.kind for each in marks],
        verdict=findings,
        warnings=[line for line in notes.warnings if line not in notes.about("worse_than_average")],
        within_two=usually_within_two(held),
        levels=levels,
        most_maps=most_maps,
        level=intervals.level,
        places=len(sample_places(data, grid)),
        validation=validation,
        strata=strata(held) if held else [],
        units=model.units,
        calibrated=model.uncertainty.calibration is not None,
        shaped=model.uncertainty.calibration is not None and model.transform.name == "none",
        fitted=model.regression.fitted_count > 0,
        rising=summary.still_rising(model),
        notes=notes,
        pictures=pictures | among,
        among=list(among),
        variables=variables_table(model) if data.secondaries else None,
        importance=learned_report.importance_rows(model) if data.covariates.learned else [],
        unlike=unlike,
        coefficients=summary.side_by_side(model.regression),
        trend_notes=summary.trend_notes(data, model.regression),
        command=command,
        inputs=list(dict.fromkeys(p.name for p in inputs if p.suffix not in (".shx", ".dbf", ".prj", ".cpg"))),
        versions=[f"{name} {version}" for name, version in versions.items()],
    )
    path.write_text(page, encoding="utf-8")
