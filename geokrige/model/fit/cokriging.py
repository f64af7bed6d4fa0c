"""A model with secondaries: its fit, more readings at the targets, and the model that the value would have alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from geokrige.errors import InputError, counted, listed
from geokrige.kriging.censoring import conditioned, first_stand_ins, with_stand_ins
from geokrige.kriging.kriging import NO_LOCAL_TREND, Kriging
from geokrige.kriging.relation import chances_unrelated
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.variables import on_own_scale
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.fit.known import knowing
from geokrige.model.fit.uncertainty import assessed
from geokrige.options import BinOptions, ModelOptions
from geokrige.options.parsed import Options
from geokrige.regression.checks import check_spec
from geokrige.regression.fit import Regression, refitted, regress, regression_of, trusted
from geokrige.regression.observations import Observations
from geokrige.regression.selection.among_variables import nearby_correlations
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Integers
from geokrige.runtime.notes import Notes, silenced
from geokrige.variogram.spec import Spec

# A secondary whose relation to the value would arise by chance more often than this is left out. One so weak would
# add less than the estimating of its matrices costs. Below `_FEW` samples even a strong relation is hard to show, and
# has the most to give, so the bar falls in proportion.
_CHANCE, _FEW, _MOST_CHANCE = 0.01, 60, 0.05
_LEAST_TO_FIT = 10


def check_cokriging(options: Options, spec: Spec) -> None:
    """Refuse what is not built with secondaries."""
    if (count := len(options.model.secondary or ())) and options.search.local_trend:
        raise InputError(NO_LOCAL_TREND)
    check_spec(spec.among(1 + count), options.model.method)


def measured_with_the_value(whole: Observations) -> list[int]:
    """Return the secondaries, counted from 0, that validation leaves out with the value."""
    group = whole.hold_out_group
    return [i for i, rows in enumerate(whole.rows_of_each[1:]) if group is not None and (group[rows] >= 0).any()]


def cokriged(
    data: ModelData, spec: Spec, options: ModelOptions, fit_alone: Callable[[Spec, Notes], Regression], notes: Notes
) -> tuple[ModelData, Regression]:
    """Fit the value alone, and then with the secondaries that are related to it. The data get the others marked."""
    if not data.secondaries:
        return data, fit_alone(spec, notes)
    if spec.free_count and (few := [s for s in data.secondaries if s.n < _LEAST_TO_FIT]):
        raise InputError(
            f"`secondary` {few[0].label!r} has only {counted(few[0].n, 'reading')}, and fitting its variogram "
            f"takes {_LEAST_TO_FIT}. Drop it, or give a `variogram` with all its matrices."
        )
    with silenced():
        alone = fit_alone(spec.alone, own := Notes())
    each = [on_own_scale(one) for one in data.secondaries]
    _check_trends(data, alone.samples.with_secondaries(each))
    each = [with_stand_ins(one, Spec(axis=spec.axis))[0] if spec.free_count else first_stand_ins(one) for one in each]
    whole = alone.samples.with_secondaries(each)
    if spec.free_count:
        kept, outliers = trusted(whole, spec, alone)
        _name_outliers(data, whole, outliers, notes)
        if not any(np.any(piece.psill) for piece in spec.pieces if isinstance(piece.psill, tuple)):
            chances, correlations = chances_unrelated(kept, alone.kernel, spec.axis), nearby_correlations(kept)[0, 1:]
            tested = zip(data.secondaries, chances, correlations, strict=True)
            data = replace(data, secondaries=tuple(_judged(data, *each, notes) for each in tested))
    if len(data.in_use) < len(data.secondaries):
        used = [own for own, one in zip(each, data.secondaries, strict=True) if one.unrelated is None]
        whole, spec = alone.samples.with_secondaries(used), spec.alone
    if whole.hold_out_group is None:
        notes.repeat(own)
        return data, alone
    if len(measured_with_the_value(whole)) == whole.variables - 1:
        notes.say(
            "The secondaries were measured only with the value, so they add little to a map. They help at targets "
            "whose rows hold them."
        )
    found = conditioned(regress(whole, spec, options, BinOptions(), notes, alone))
    if whole.intervals is not None and found.fitted_count:
        # The stand-ins were made for each variable alone. The others say better where in its interval each lies.
        found = conditioned(regress(found.observations, spec, options, BinOptions(), notes, alone))
    return data, found


def _check_trends(data: ModelData, whole: Observations) -> None:
    """Refuse covariates that a secondary's readings cannot carry. Only a polynomial may give way to a constant mean."""
    for one, own in zip(data.secondaries, whole.each[1:], strict=True):
        if one.covariates.terms and not own.names:
            raise InputError(
                f"`secondary` {one.label!r}: its {counted(one.n, 'reading')} cannot give a trend in "
                f"{listed(one.names, 12)}. That takes over five for each term, and no term that is constant among them "
                "or follows from the others. Give it fewer covariates, or use a lower `trend`."
            )


def _name_outliers(data: ModelData, whole: Observations, outliers: Integers, notes: Notes) -> None:
    """Warn of the secondaries' gross errors, which would hide a relation and swamp the fit."""
    for one, own, rows in zip(data.secondaries, whole.each[1:], whole.rows_of_each[1:], strict=True):
        if len(odd := np.flatnonzero(np.isin(rows, outliers))):
            worst = odd[np.argmax(np.abs(own.values[odd] - np.median(own.values)))]
            x, y = data.as_in_source(one.xy[[worst]])[0]
            skewed = one.transform == "none" and one.values.min() >= 0
            remedy = f"{'log' if one.values.min() > 0 else 'sqrt'}({one.name})" if skewed else ""
            notes.warn(
                f"Outliers of the secondary {one.label}: {counted(len(odd), 'reading')} (the most extreme is "
                f"{own.values[worst]:g}, at {x:.8g}, {y:.8g}). Readings so far from their neighbours' are kept "
                "out of the variogram fit. The map still follows them. Check them, and remove any errors"
                + (f"; if they are real, try `secondary='{remedy}'`." if remedy else ".")
            )


def _judged(data: ModelData, one: ModelData, chance: float, correlation: float, notes: Notes) -> ModelData:
    if chance < np.clip(_CHANCE * _FEW / data.n, _CHANCE, _MOST_CHANCE):
        return one
    beyond = " beyond the trend" if data.names else ""
    notes.warn(
        f"The secondary {one.label} shows no relation to {data.name}{beyond} that chance would not explain "
        f"(correlation {correlation:.2f}, p {chance:.2g}), so it is left out. To use it anyway, give a `variogram` "
        "with matrices."
    )
    return replace(one, unrelated=float(correlation))


def conditioned_on(model: FittedModel, secondaries: Sequence[ModelData]) -> FittedModel:
    """Return the model with the readings of these secondaries, which are its own and more. The variograms stay."""
    marked = (
        replace(new, unrelated=old.unrelated) for old, new in zip(model.data.secondaries, secondaries, strict=True)
    )
    data, regression = replace(model.data, secondaries=tuple(marked)), model.regression
    if data.readings_in_all == model.data.readings_in_all:
        return model
    each, search = [first_stand_ins(on_own_scale(one)) for one in data.in_use], model.kriging.search
    if search.search == "global" and model.data.readings_in_all <= sizes.MOST_AUTO_GLOBAL < data.readings_in_all:
        search = replace(search, search="smooth")
    regression = refitted(regression, regression.samples.with_secondaries(each, regression.observations.scales))
    if any(one.intervals is not None for one in each):
        regression = conditioned(regression)
    kriging = Kriging(regression, filter_nugget=model.kriging.filter_nugget, **search.changed())
    return replace(model, data=data, kriging=kriging)


def without_secondaries(model: FittedModel) -> FittedModel:
    """Return the model of the value alone, with the same options."""
    data, regression = replace(model.data, secondaries=()), model.regression
    if regression.alone is None:
        return replace(model, data=data)
    own = regression_of(regression.samples, regression.alone)
    regression = conditioned(
        replace(regression, observations=own.observations, kernel=own.kernel, trend=own.trend, alone=None, known=None)
    )
    regression = knowing(regression, data, model.transform)
    kriging = Kriging(regression, filter_nugget=model.kriging.filter_nugget, **model.kriging.search.changed())
    with silenced():
        return assessed(replace(model, data=data, kriging=kriging), model.stated, Notes())
