"""Holding samples out, and predicting each from the others."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from geokrige.errors import InputError, counted, rows_named
from geokrige.gis.covariates.classes import Labelled
from geokrige.gis.tables.columns import find_column
from geokrige.model.data.model_data import ModelData
from geokrige.model.fit.cokriging import conditioned_on, without_secondaries
from geokrige.model.fit.column_errors import ColumnErrors
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.fit.known import without_known
from geokrige.model.fit.learned import with_plain_covariates, without_learned
from geokrige.options import ValidationOptions
from geokrige.options.units import format_distance, to_metres
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes, silenced
from geokrige.runtime.parallel import in_parallel
from geokrige.uncertainty.assessment import Uncertainty
from geokrige.uncertainty.distribution import Normal
from geokrige.uncertainty.limits import Limits
from geokrige.uncertainty.scores import Measured, score_each
from geokrige.validation.cross_validation import block_folds, predict_folds, predict_measurements, random_folds
from geokrige.validation.schemes import Predicted, on_map, places_left_out
from geokrige.variogram.network import distinct

# So that no sample helps to calibrate its own error, the uncertainty is learnt anew without each of this many parts.
_PARTS = 5

Columns = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class HeldOut:
    """How each sample was predicted without it: the columns of `score_each`, NaN where none could be.

    Attributes
    ----------
    each : columns
        Of the samples ``data``, held out by the ``scheme``.
    on_map : columns or None
        Of some of the model's own samples, at the distances that a map's cells have. These add ``distance``,
        and with a time or a depth the number of their ``place``.
    alone : HeldOut or None
        If there are secondaries, the same from the value alone.
    by_place : columns or None
        With a time or a depth, of the model's own samples, each left out with all others at its place.
    unaided : HeldOut or None
        If there are known lines, the same without them.
    unlearned : HeldOut or None
        If there is a learned trend, the same without it.
    """

    model: FittedModel
    data: ModelData
    each: Columns
    on_map: Columns | None
    scheme: str
    level: float
    alone: "HeldOut | None" = None
    by_place: Columns | None = None
    unaided: "HeldOut | None" = None
    unlearned: "HeldOut | None" = None

    @cached_property
    def columns(self) -> dict[str, Any]:
        """Each sample's value, prediction, std_error, residual, z_score and suspect."""
        # If the model is right, one data set in twenty has a suspect (Bonferroni's bound).
        bound = max(-ndtri(0.025 / np.isfinite(self.each["prediction"]).sum()), 3)
        names = ("value", "prediction", "std_error", "residual", "z_score")
        limits, values = self.model.limits_at(self.data.xy), self.each["value"]
        suspect = (np.abs(self.each["surprise"]) > bound) & ~(
            ((values <= limits.floor) & (self.each["surprise"] > 0))
            | ((values >= limits.ceiling) & (self.each["surprise"] < 0))
        )
        return {**{name: self.each[name] for name in names}, "suspect": suspect}


def hold_out(
    model: FittedModel,
    others: ModelData | None,
    options: ValidationOptions,
    level: float,
    probes: Floats | None,
    notes: Notes,
) -> HeldOut:
    """Predict the other samples of `read_holdout`, or else the model's own, held out as the options say.

    ``probes`` are places that stand for the map's cells; by default the samples' hull is the map.
    """
    found = _held_out(model, others, options, level, probes, notes)
    with silenced():
        if model.data.known:
            found = replace(found, unaided=_held_out(without_known(model), others, options, level, probes, Notes()))
        if model.data.covariates.learned:
            with suppress(InputError):  # the samples may be too few for a variogram to be fitted
                plain = without_learned(model), others and with_plain_covariates(others)
                found = replace(found, unlearned=_held_out(*plain, options, level, probes, Notes()))
        if model.kriging.observations.variables == 1:
            return replace(found, alone=found) if model.data.secondaries else found
        others = others and replace(others, secondaries=())
        return replace(found, alone=_held_out(without_secondaries(model), others, options, level, probes, Notes()))


def _held_out(
    model: FittedModel,
    others: ModelData | None,
    options: ValidationOptions,
    level: float,
    probes: Floats | None,
    notes: Notes,
) -> HeldOut:
    kriging, held = model.kriging, others or model.data
    parts = random_folds(kriging.samples, min(_PARTS, model.data.n), 0)
    learnt, by_place = cache(lambda: _learnt_without(model, parts)), None
    if others:
        measured, scheme = others.measured(model.transform), "hold-out"
        moments = predict_measurements(conditioned_on(model, others.secondaries).kriging, measured.scaled)
        each = _scored(
            measured, model.limits_at(others.xy), *moments, [model.uncertainty], np.zeros(others.n, np.intp), level
        )
    elif options.folds or options.spatial_blocks or options.groups:
        folds, scheme = deal_folds(held, kriging.samples, options, notes)
        moments, pooled = predict_folds(kriging, folds), folds % _PARTS
        each = _scored(
            model.measured, model.uncertainty.limits, *moments, _learnt_without(model, pooled), pooled, level
        )
    else:
        scheme, moments = "leave-one-out", kriging.leave_one_out()
        by_place = np.array(moments)
        each = _scored(model.measured, model.uncertainty.limits, *moments, learnt(), parts, level)

    scored = np.isfinite(each["prediction"])
    if not scored.any():
        raise InputError("No sample can be predicted from the others. Widen the window (a plain `radius` is metres).")
    if not scored.all():
        notes.warn(f"Not scored: {rows_named(held.labels[~scored])}, with too few neighbours or alone in a class.")

    places = None if probes is None else model.data.in_space(probes).coordinates
    found = HeldOut(model, held, each, None, scheme, level)
    if kriging.in_series:
        found = _with_places(found, places)
    else:
        predicted = on_map(kriging, places, by_place)
        found = replace(found, on_map=_scored_on_map(model, places, predicted, learnt(), parts, level))
    return found


def _with_places(held: HeldOut, probes: Floats | None) -> HeldOut:
    """Add the scores with whole stations or profiles left out: alone, and at the distances that some probes have."""
    model, place = held.model, distinct(held.model.data.xy)[1]
    if place.max() < 2:
        return held
    parts = np.random.default_rng(0).permutation(place.max() + 1)[place] % _PARTS
    learnt, moments = _learnt_without(model, parts), places_left_out(model.kriging)
    by_place = _scored(model.measured, model.uncertainty.limits, moments[0], moments[1], learnt, parts, held.level)
    mapped = _scored_on_map(model, probes, predicted := on_map(model.kriging, probes), learnt, parts, held.level)
    mapped = mapped and mapped | {"place": place[predicted.rows].astype(float)}
    return replace(held, on_map=mapped, by_place=by_place if np.isfinite(by_place["prediction"]).any() else None)


def _scored_on_map(
    model: FittedModel,
    probes: Floats | None,
    predicted: Predicted,
    uncertainties: list[Uncertainty],
    parts: Integers,
    level: float,
) -> Columns | None:
    """Score some samples that were predicted across gaps. As on a map, their covariate columns are kriged too."""
    data, rows, mean, variance = model.data, predicted.rows, predicted.mean, predicted.variance
    try:
        trend = model.trend_of_columns(data.as_targets[rows])
    except InputError:  # too few places to fit a column, and so no map either
        return None
    estimates = {}
    for name, column in trend.columns.items():
        at, moments = column.located(model.kriging.samples.locations[rows]), column.on_map(probes)[:, rows]
        estimates[name] = Normal(moments[0], np.empty(len(rows)))
        for part in np.unique(parts[rows]):
            own = parts[rows] == part
            normal = column.learnt_from(parts != part).normal(at[own], *moments[:, own])
            estimates[name].deviation[own] = normal.deviation
    if estimates:
        measured = {name: column[rows] for name, column in data.columns.items()}
        mean = mean + trend.difference(measured, {name: each.mean for name, each in estimates.items()})
    scores = _scored(
        model.measured[rows],
        model.uncertainty.limits[rows],
        mean,
        variance,
        uncertainties,
        parts[rows],
        level,
        trend.errors(estimates),
    )
    return scores | {"distance": predicted.widths} if np.isfinite(mean).any() else None


def deal_folds(
    data: ModelData, samples: Observations, options: ValidationOptions, notes: Notes
) -> tuple[Integers, str]:
    """Return each sample's fold, and the scheme in words."""
    count = options.folds or 10
    if options.groups:
        return _group_folds(data, options)
    if not options.spatial_blocks:
        return random_folds(samples, count, options.seed), f"{count} random folds"
    size = to_metres(options.spatial_blocks, local=data.local)
    # Blocks are squares on the ground, also in a channel.
    samples = replace(samples, locations=replace(samples.locations, coordinates=data.coordinates(data.xy)))
    folds = block_folds(samples, size, count, options.seed)
    if len(np.unique(samples.locations.coordinates // size, axis=0)) > 0.9 * len(folds):
        notes.warn("Nearly every sample has a block to itself, as in random folds. For kilometres write, say, 50km.")
    return folds, f"blocks of {format_distance(size, local=data.local)} in {folds.max() + 1} folds"


def _group_folds(data: ModelData, options: ValidationOptions) -> tuple[Integers, str]:
    if options.spatial_blocks:
        raise InputError("`groups` and `spatial_blocks` are two ways to hold samples out together. Give one.")
    if (table := data.attributes.table) is None:
        raise InputError("A saved model keeps no other columns. For `groups`, start from the samples.")
    name = find_column(table, str(options.groups), "`groups`")
    labelled = Labelled.of(table[name])
    groups = labelled.positions(names := labelled.classes(labelled.codes >= 0))
    if (groups < 0).any():
        raise InputError(
            f"`groups`: {name!r} is empty in {rows_named(data.labels[groups < 0])}. Fill it, or select with `where`."
        )
    if len(names) < 2:
        raise InputError(f"`groups`: all samples have the same {name!r}. Name a column that tells groups apart.")
    scheme = f"{counted(len(names), 'group')} of {name}"
    if not options.folds or options.folds >= len(names):
        return groups, f"each of {scheme}"
    dealt = np.random.default_rng(options.seed).permutation(len(names)) % options.folds
    return dealt[groups], f"{scheme} in {options.folds} folds"


def _learnt_without(model: FittedModel, parts: Integers) -> list[Uncertainty]:
    """Return the model's uncertainty as it would be learnt without each part of the samples."""
    own, numbers = model.uncertainty, range(parts.max() + 1)
    inflation, scaled = own.calibration.inflation if own.calibration else None, model.measured.scaled
    return list(in_parallel(lambda part: own.learnt_from(model.kriging, scaled, inflation, parts != part), numbers))


def _scored(
    measured: Measured,
    limits: Limits,
    mean: Floats,
    variance: Floats,
    uncertainties: list[Uncertainty],
    parts: Integers,
    level: float,
    errors: ColumnErrors | None = None,
) -> Columns:
    """Score each part of the samples under its own uncertainty."""
    columns: Columns = {}
    for part, uncertainty in enumerate(uncertainties):
        if len(rows := np.flatnonzero(parts == part)):
            own = measured[rows]
            kriged = uncertainty.kriged(own.scaled.locations, mean[rows], variance[rows].clip(0))
            kriged = errors[rows].added_to(kriged) if errors else kriged
            for name, values in score_each(own, uncertainty.of_value(kriged, limits[rows]), kriged, level).items():
                columns.setdefault(name, np.empty(len(parts)))[rows] = values
    return columns
