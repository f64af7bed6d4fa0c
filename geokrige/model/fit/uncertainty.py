"""From the uncertainty options to a model's uncertainty, with what was decided."""

import math
from dataclasses import replace

import numpy as np

from geokrige.errors import InputError, counted, rows_named
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.surfaces import LIMITS, is_raster, limit_at
from geokrige.model.fit.fitted import FittedModel
from geokrige.options import UncertaintyOptions
from geokrige.regression.transforms.transform import Transform
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes
from geokrige.uncertainty.assessment import Uncertainty
from geokrige.uncertainty.calibration import nearly_constant
from geokrige.uncertainty.inflation import Inflation
from geokrige.uncertainty.limits import Limits, evidence_of_non_negativity, looks_like_amounts

# With a larger share of the readings beyond it, a raster is no limit of this value.
_MOST_BEYOND = 0.9


def check_no_limits(stated: UncertaintyOptions) -> None:
    """Refuse a floor or a ceiling for an indicator."""
    if any(isinstance(limit, float) or is_raster(limit) for limit in (stated.floor, stated.ceiling)):
        raise InputError("Under `indicator` the map is a probability, from 0 to 1. Drop `floor` and `ceiling`.")


def limits_of(data: ModelData, transform: str, stated: UncertaintyOptions, notes: Notes) -> Limits:
    """Return the limits that were given or follow by default, and refuse those that the samples contradict."""
    readings = data.readings
    floor, ceiling = (
        given if isinstance(given := getattr(stated, name), float) else limit_at(data, name, data.xy) for name in LIMITS
    )
    if transform == "indicator":
        check_no_limits(stated)
    # Each transform that takes such values keeps them from going negative itself.
    by_default = stated.floor is None and stated.uncertainty == "calibrated" and transform == "none"
    if by_default and _are_amounts(data):
        floor = 0.0
    limits = Limits(-math.inf if floor is None else floor, math.inf if ceiling is None else ceiling)
    if np.all(limits.floor >= limits.ceiling):
        low, high = np.min(limits.floor), np.min(limits.ceiling)
        raise InputError(f"The `floor`, {low:g}, is not below the `ceiling`, {high:g}. Correct one.")
    own = limits[readings.sample]
    # A measurement may stray past a limit by its error.
    for name, limit, side in (("floor", own.floor, -1), ("ceiling", own.ceiling, 1)):
        beyond = (side * (readings.values - limit) > 4 * readings.errors) & (readings.censoring != -side)
        if np.ndim(limit):
            _say_where_passed(data, name, side * (readings.values - limit), beyond, notes)
        elif beyond.any():
            raise InputError(
                f"The `{name}` is {limit:g}, but the samples go to {side * np.max(side * readings.values[beyond]):g} "
                f"({rows_named(data.labels[readings.sample[beyond]])}). Correct the limit, or if those are codes for "
                "missing, name them with `nodata`."
            )
        if data.known and not np.ndim(limit) and (side * (data.known.values - limit) > 0).any():
            raise InputError(
                f"The `{name}` is {limit:g}, but `known` goes to {side * np.max(side * data.known.values):g}. "
                "Correct one of them."
            )
    return replace(own.for_values(readings.values, readings.censoring), floor=limits.floor, ceiling=limits.ceiling)


def _say_where_passed(data: ModelData, name: str, excess: Floats, beyond: Booleans, notes: Notes) -> None:
    """Warn of readings beyond a raster limit. A coarse raster or a flowing well does that, so it is no error."""
    side = "below" if name == "floor" else "above"
    if beyond.mean() > _MOST_BEYOND:
        raise InputError(
            f"{beyond.sum():,} of the {len(beyond):,} readings lie {side} the `{name}`, by up to {excess.max():.3g}. "
            f"Check that the raster has the value's units and datum, and that it is a {name}."
        )
    if beyond.any():
        notes.warn(
            f"{counted(int(beyond.sum()), 'reading')} {side} the `{name}`, by up to {excess.max():.3g} "
            f"({rows_named(data.labels[np.unique(data.readings.sample[beyond])])}). The map and its intervals "
            f"stop at the {name}, and so miss them. "
            "A coarse raster does that, or a flowing well; else check the samples, or leave them out with `where`.",
            "beyond_limit",
        )


def _are_amounts(data: ModelData) -> bool:
    if data.all_positive and (data.readings.censoring < 0).any():
        return True
    if not data.all_positive or not looks_like_amounts(data.readings.values):
        return False
    return not data.names or evidence_of_non_negativity(data.values, data.observations(Transform()).ols_residuals)


def assessed(model: FittedModel, stated: UncertaintyOptions, notes: Notes) -> FittedModel:
    """Return the model with its uncertainty learnt as stated."""
    notes.drop("beyond_limit")
    limits, calibrated = limits_of(model.data, model.transform.name, stated, notes), stated.uncertainty == "calibrated"
    inflation = Inflation.of(model.regression) if calibrated and not nearly_constant(model.measured.scaled) else None
    learnt = Uncertainty(model.transform, None, limits).learnt_from(model.kriging, model.measured.scaled, inflation)
    notes.drop("uncertainty", "floor", "tail")
    if inflation:
        notes.say(
            "Uncertainty: calibrated on the errors of validation, so that it follows the level and the region "
            "(`uncertainty='model'` gives the textbook kriging variance).",
            "uncertainty",
        )
    elif calibrated:
        notes.say(
            "Uncertainty: the textbook kriging variance, since too few values differ to calibrate it on.", "uncertainty"
        )
    if learnt.knee is not None:
        notes.say(
            f"Tail: tempered above {model.transform.back(np.array(learnt.knee)):.3g}, since validation does not bear "
            f"out the full tail of the {model.transform.name} (`uncertainty='model'` keeps it).",
            "tail",
        )
    if stated.floor is None and np.all(limits.floor == 0):
        notes.say("Floor: 0, since no sample is negative and they crowd toward 0 (`floor='none'` lifts it).", "floor")
    return replace(model, uncertainty=learnt, stated=stated, notes=notes)
