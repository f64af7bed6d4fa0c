"""Predicting at the features of a layer: values, means and totals, or their change."""

from typing import Any

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.grid.true_area import true_areas
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.surfaces import called, datum_of
from geokrige.model.fit.fitted import FittedModel, check_intervals, statistics_of
from geokrige.model.predict.areas import Polygons, mean_datum, polygon_means
from geokrige.model.predict.changes import ChangePredictor
from geokrige.model.predict.levels import check_levels_asked, choose_levels
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.targets import (
    conditioned_on_targets,
    holds_polygons,
    placed_targets,
    point_targets,
    targets_along,
    with_columns,
)
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes, silenced

RESULTS = ("prediction", "std_error", "lower", "upper")
TOTALS = ("total", "total_std_error", "total_lower", "total_upper")


def check_features(data: ModelData, transform: str, frame: Any, options: Options) -> None:
    """Refuse results that these features cannot have."""
    check_intervals(transform, options.intervals)
    if options.totals.total and len(frame) and not holds_polygons(frame):
        raise InputError("`total` sums the value over polygons, but the targets are not all polygons. Give some.")
    if options.change.change and (asked := options.levels.changed()):
        raise InputError(f"`change` names its own two levels. Drop `{min(asked)}`, or predict twice.")
    check_levels_asked(data.axis.name if data.axis else None, options)


def features_along(frame: Any, data: ModelData, options: Options, notes: Notes) -> tuple[Any, list[Floats | None]]:
    """Return the features with their times or depths; for a change, with both of its own."""
    if options.change.change:
        with silenced():
            asked = choose_levels(data, options, Notes())
        assert asked
        asked.axis.warn_if_beyond(np.array(asked.change), notes)
        return frame, [np.full((len(frame), 1), level) for level in asked.change]
    frame, levels = targets_along(frame, data, options, notes)
    return frame, [levels]


def predict_at(model: FittedModel, frame: Any, options: Options, notes: Notes) -> Any:
    """Return the features with the results added."""
    check_features(model.data, model.transform.name, frame, options)
    model = conditioned_on_targets(model, frame, options, notes)
    frame, levels = features_along(frame, model.data, options, notes)
    model.data.covariates.check()
    predict = _over_polygons if holds_polygons(frame) else _at_points
    placed, results = predict(model, frame, levels, options, tally := Tally(len(frame)), notes)
    tally.report("targets", notes)

    filled = np.full((len(results), len(frame)), np.nan)
    filled[:, placed] = list(results.values())
    return with_columns(frame, dict(zip(results, filled, strict=True)), notes)


def _at_points(
    model: FittedModel, frame: Any, levels: list[Floats | None], options: Options, tally: Tally, notes: Notes
) -> tuple[Booleans, dict[str, Floats]]:
    targets = point_targets(model, frame, levels[-1], notes, tally)
    targets = targets[placed := np.isfinite(targets.xy[:, 0])]
    if len(levels) == 1 or not len(targets):
        datum = model.datum_at(targets.xy)
        return placed, model.results(model.predict(targets), targets.columns, RESULTS, options.intervals, tally, datum)
    earlier = point_targets(model, frame, levels[0], notes)[placed]
    known, change = _change(model, frame, levels).at(earlier, targets, None, tally)
    placed[placed.copy()] = known
    return placed, statistics_of(change, options.intervals, RESULTS)


def _over_polygons(
    model: FittedModel, frame: Any, levels: list[Floats | None], options: Options, tally: Tally, notes: Notes
) -> tuple[Booleans, dict[str, Floats]]:
    last, count = levels[-1], options.block.discretization
    placed = placed_targets(model.data, ~(frame.geometry.isna() | frame.geometry.is_empty).to_numpy(), last, tally)
    polygons = Polygons.of(model, frame[placed], None if last is None else last[placed], notes)
    if len(levels) == 1:
        means, shapes = polygon_means(polygons, count, tally, notes), polygons.shapes
        datum = mean_datum(polygons, count, means.distribution.moments()[1])
        results = model.results(means.distribution, means.columns, RESULTS, options.intervals, tally, datum)
    else:
        known, change = _change(model, frame, levels).over(polygons, count, tally, notes)
        placed[placed.copy()], shapes = known, polygons.shapes[known]
        results = statistics_of(change, options.intervals, RESULTS)
    if options.totals.total:
        notes.say(_what_totals_are(model, net=len(levels) == 1))
        areas = true_areas(shapes, model.data.crs)
        results |= {total: results[mean] * areas for total, mean in zip(TOTALS, RESULTS, strict=True)}
    return placed, results


def _what_totals_are(model: FittedModel, *, net: bool) -> str:
    area, (datum, _) = "the grid's square units" if model.data.local else "square metres", datum_of(model.data)
    said = f"Totals are in {model.units or 'the units of the value'} times {area}."
    if net and datum:
        said += (
            f" They are net: any part that is not {datum.name} {called(datum)} counts against the rest. "
            "A simulation with zones gives the two apart, as cut and fill."
        )
    return said


def _change(model: FittedModel, frame: Any, levels: list[Any]) -> ChangePredictor:
    return ChangePredictor(model, levels[0].item(0), levels[1].item(0), frame)
