"""From a source to a model, in two steps: `read_source` is quick, and `fit_model` may be long.

Between them, callers refuse all else that they can.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from geokrige.errors import InputError, counted, listed, rows_named
from geokrige.kriging import Kriging
from geokrige.kriging.censoring import regress_censored
from geokrige.kriging.search import check_local_trend, settle
from geokrige.model.data.flat import assumes_a_plane
from geokrige.model.data.known_reading import read_known
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.preparation import read_data
from geokrige.model.data.protection import check_keep
from geokrige.model.data.secondary_reading import read_secondaries
from geokrige.model.data.space import spec_in
from geokrige.model.data.strays import warn_of_strays
from geokrige.model.data.surfaces import check_datum, with_surfaces
from geokrige.model.describe.exploration import bins_in_metres
from geokrige.model.describe.summary import describe_search, describe_variogram
from geokrige.model.describe.variables import describe_secondaries
from geokrige.model.fit.along import check_along, in_channel, stretched
from geokrige.model.fit.cokriging import check_cokriging, cokriged
from geokrige.model.fit.combinations import INDICATOR_AND_ERRORS, check_combination
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.fit.known import check_known_values, with_known
from geokrige.model.fit.learned import with_learned_trend
from geokrige.model.fit.screening import fit_screened
from geokrige.model.fit.uncertainty import assessed, limits_of
from geokrige.model.model import Model, fitted_of
from geokrige.model.storage import model_file as storage
from geokrige.options import ModelOptions, SearchOptions, UncertaintyOptions
from geokrige.options.declaration import documented
from geokrige.options.parsed import Options
from geokrige.options.signatures import FitKeywords, LoadKeywords
from geokrige.regression.diagnostics import STRONG_SKEW, standard_moment
from geokrige.regression.fit import Regression
from geokrige.regression.observations import Observations
from geokrige.regression.transforms.choosing import fit_transform
from geokrige.regression.transforms.transform import Indicator, Transform
from geokrige.runtime.notes import Notes, silenced
from geokrige.uncertainty.assessment import Uncertainty
from geokrige.validation.choice import chosen_for_the_map
from geokrige.validation.cross_validation import tune_window
from geokrige.variogram.spec import Spec

# With a larger share censored, the measured tail says too little of the distribution's body.
_MOST_LIMITS = 0.8

_CHOOSING_SAMPLES = {"id", "layer", "where", "centroids", "vertices", "sites", "wide", "duplicates", "work_crs"}


@documented
def fit(source: Any, value: str | None = None, **options: Unpack[FitKeywords]) -> Model:
    """Fit value = trend + spatially correlated residual to point samples.

    Parameters
    ----------
    source : path, GeoDataFrame or DataFrame
        The samples.
    value : str
        The column to model.

    Returns
    -------
    Model
    """
    parsed = Options.parse(options, FitKeywords, value=value)
    return Model(fit_model(*read_source(source, parsed), parsed))


@documented
def load(
    path: str | os.PathLike[str], *, covariates: Mapping[str, Any] | None = None, **options: Unpack[LoadKeywords]
) -> Model:
    """Read a model that `Model.save` or a map wrote. The variogram is not fitted again.

    Parameters
    ----------
    path : path
    covariates : mapping, optional
        Definitions by name, for a covariate that was a Python function or whose file has moved.
    """
    parsed = Options.parse(options, LoadKeywords, covariates=covariates)
    saved = storage.read(Path(path), parsed.model.covariates or {}, parsed.given)
    return Model(fit_model(with_surfaces(saved.data, parsed, Notes()), saved, parsed))


def read_source(source: Any, options: Options) -> tuple[ModelData, FittedModel | None]:
    """Return the samples with their covariates, and the model too if the source is one or a saved one."""
    check_keep(options)
    if isinstance(source, Model):
        saved, changeable = fitted_of(source), {"filter_nugget"}
    elif storage.is_model_file(source):
        saved = storage.read(Path(source), options.model.covariates or {}, options.given)
        changeable = {"filter_nugget", "covariates"}
        found = f"{saved.data.name} from {counted(saved.data.n, 'sample')}"
        Notes().say(f"Model: {found}, as saved. Variogram: {describe_variogram(saved)}")
    else:
        check_combination(options)
        data = read_data(source, options.reading, options.model, flat=assumes_a_plane(options))
        data = read_secondaries(laid_along(data, options.model), source, options)
        return with_surfaces(read_known(data, options), options, data.notes), None
    check_along(options, saved.data)
    # The other reading options still apply, to the targets.
    fixed = {*options.given_in(ModelOptions), *(options.given & _CHOOSING_SAMPLES)} - changeable
    if options.validation.holdout is not None:
        fixed.discard("error_column")
    if (options.reading.value or saved.data.name).lower() != saved.data.name.lower():
        fixed.add("value")
    if fixed:
        raise InputError(
            f"The model is already fitted, so `{min(fixed)}` cannot change it. "
            "Drop that option, or start from the samples."
        )
    return with_surfaces(saved.data, options, Notes()), saved


def laid_along(data: ModelData, options: ModelOptions) -> ModelData:
    """Return the data in any channel. Its stretch is settled first, since all other samples are placed by it."""
    if options.along is None:
        return data
    data = in_channel(data, options)
    with silenced():
        samples = transformed(data, options)[1]
    return stretched(data, samples, options)


def transform_name(saved: FittedModel | None, options: ModelOptions) -> str:
    """Name the transform that the model has or will have."""
    if saved:
        return saved.transform.name
    return options.transform if options.indicator is None else "indicator"


def transformed(data: ModelData, options: ModelOptions) -> tuple[Transform, Observations]:
    """Return the transform, and the samples on its scale."""
    if options.indicator is None:
        transform = fit_transform(options.transform, data.observations(Transform()), data.readings)
    else:
        transform = _indicator(data, options.indicator)
    samples = data.observations(transform)
    mean = samples.values.mean() if options.mean == "sample" else options.mean
    return transform, samples if mean is None else data.observations(transform, float(mean))


def fit_model(data: ModelData, saved: FittedModel | None, options: Options) -> FittedModel:
    """Fit the model; or return the saved one, with any other search, filtering or uncertainty that was given."""
    check_datum(transform_name(saved, options.model), options)
    if saved:
        return _adjusted(replace(saved, data=data), options)
    notes = data.notes + Notes()
    if options.model.screen:
        return fit_screened(data, options, notes, _fitted)
    model = _fitted(data, options, notes)
    return assessed(model, model.stated, notes)


def _fitted(data: ModelData, options: Options, notes: Notes) -> FittedModel:
    """Fit all but the uncertainty."""
    spec = spec_in(data.crs, options.model, data.along)
    check_cokriging(options, spec)
    search = settle(options.search, data.readings_in_all, local=data.local)
    stated = options.uncertainty
    stated = replace(stated, uncertainty=stated.uncertainty or ("calibrated" if spec.is_auto else "model"))
    with silenced():
        limits_of(data, transform_name(None, options.model), stated, Notes())
    warn_of_strays(data, notes)
    transform, samples = transformed(data, options.model)
    check_known_values(data, transform)
    check_local_trend(search, len(samples), len(samples.terms))
    samples = with_learned_trend(data, samples, spec, options.model.method)

    def fit_alone(own: Spec, notes: Notes) -> Regression:
        return chosen_for_the_map(
            regress_censored(samples, own, options.model, bins_in_metres(options.bins, data.local), notes), notes
        )

    data, regression = cokriged(data, spec, options.model, fit_alone, notes)
    kriging, curve = _kriging(data, regression, options.search, options.model.filter_nugget)
    model = with_known(FittedModel(data, Uncertainty(transform), kriging, notes, curve, stated), notes)
    _comment(model, notes)
    _say_search(model, notes)
    return model


def _adjusted(saved: FittedModel, options: Options) -> FittedModel:
    kriging, curve, notes = saved.kriging, saved.window_curve, saved.notes + Notes()
    filtering = options.model.filter_nugget if "filter_nugget" in options.given else kriging.filter_nugget
    if options.given_in(SearchOptions):
        kriging, curve = _kriging(saved.data, saved.regression, options.search, filtering)
    elif filtering != kriging.filter_nugget:
        kriging = Kriging(saved.regression, filter_nugget=filtering, **kriging.search.changed())
    given = options.given_in(UncertaintyOptions)
    model = replace(saved, kriging=kriging, notes=notes, window_curve=curve, stated=replace(saved.stated, **given))
    if options.given_in(SearchOptions):
        _say_search(model, notes)
    # What was learnt from one search's errors does not hold for another's.
    stale = saved.uncertainty.learnt and options.given_in(SearchOptions)
    return assessed(model, model.stated, notes) if stale or given.keys() - {"units"} else model


def _indicator(data: ModelData, indicator: float | str) -> Indicator:
    values, side, limit = data.readings.values, data.readings.censoring, Indicator.of(indicator).limit
    if data.readings.errors.any():
        raise InputError(INDICATOR_AND_ERRORS)
    if data.category is not None and not np.ptp(values):
        raise InputError(
            f"`indicator`: {'every' if values[0] else 'no'} sample that can be used has {data.event(limit)}, so there "
            "is nothing to map. Give samples both in that class and in others."
        )
    if not values.min() <= limit < values.max():
        raise InputError(
            f"`indicator` {limit:g} has all samples on one side: they run from {values.min():g} to "
            f"{values.max():g}. Give a value between those."
        )
    if (unknown := np.where(values > limit, side < 0, side > 0)).any():
        raise InputError(
            f"The limits in {rows_named(data.labels[data.readings.sample[unknown]])} leave open which side of "
            f"{limit:g} they are on. Give another `indicator`, or use a `transform` with `exceed`."
        )
    return Indicator(limit)


def _comment(model: FittedModel, notes: Notes) -> None:
    """Say what the fit decided, and what the user should look into."""
    data, regression, transform = model.data, model.regression, model.transform
    how = f"fitted by {regression.method}" if regression.fitted_count else "as given"
    how += f", the best of {counted(len(regression.ranking), 'candidate')}" if regression.ranking else ""
    if (power := transform.to_dict().get("power")) is not None:
        notes.say(f"Transform: Box-Cox with the power {power}, chosen by likelihood.")
    if len(ties := transform.ties()):
        notes.say(
            f"Ties: {np.isin(data.readings.values, ties).mean():.0%} of the readings are "
            f"{listed([f'{t:g}' for t in ties])}, which stands for a whole interval of the transformed scale."
        )
    if (detached := np.isin(data.readings.values, transform.detached())).any():
        notes.warn(
            f"Outliers: {rows_named(data.labels[np.unique(data.readings.sample[detached])])} "
            f"({listed([f'{value:g}' for value in transform.detached()])}). Values so far from all others are kept out "
            "of the table of normal scores, and count only as beyond the rest. Check them, and leave any errors out "
            "with `where`; if they are real, try another `transform`."
        )
    if (limits := data.readings.censoring != 0).mean() > _MOST_LIMITS and transform.name != "indicator":
        notes.warn(
            f"{limits.sum():,} of the {len(limits):,} readings are only limits. The map can give the chance of passing "
            "a limit (`exceed`), but the levels and intervals that it gives on the unmeasured side are guesses."
        )
    if secondaries := describe_secondaries(model):
        notes.say(f"Cokriging with {secondaries}.")
    notes.say(f"Variogram ({how}): {describe_variogram(model)}")
    if regression.outliers:
        rows = list(regression.outliers)
        notes.warn(
            f"Outliers: {rows_named(data.labels[rows])} (the most extreme value is "
            f"{max(data.values[rows], key=lambda v: abs(v - np.median(data.values))):g}). Values so far from their "
            "neighbours' are kept out of the variogram fit. The map still honours them. Check them, "
            "and leave any errors out with `where`; if they are real, try a `transform`."
        )
    elif (
        transform.name == "none"
        and model.stated.uncertainty == "model"
        and regression.samples.intervals is None
        and len(data.values) >= 20
    ):
        skew = standard_moment(regression.trend.residuals(regression.samples), 3)
        if abs(skew) > STRONG_SKEW:
            fitting = "'log'`, sqrt or boxcox" if skew > 0 and data.values.min() > 0 else "'normal-score'`"
            notes.warn(
                f"The residuals are strongly skewed ({skew:.1f}), so intervals will be too wide on one side and "
                f"too narrow on the other. Try `uncertainty='calibrated'`, or `transform={fitting}."
            )


def _kriging(
    data: ModelData, regression: Regression, search: SearchOptions, filter_nugget: bool
) -> tuple[Kriging, tuple[tuple[float, float], ...]]:
    """Settle the search. Return the kriging, and the curve of RMSE by window if that was chosen by ``cv``."""
    search = settle(search, data.readings_in_all, local=data.local)
    curve: list[tuple[float, float]] = []
    for name in ("neighbors", "radius"):
        if getattr(search, name) == "cv":
            best, curve = tune_window(regression, search)
            search = SearchOptions(**{**search.changed(), name: best})
    return Kriging(regression, filter_nugget=filter_nugget, **search.changed()), tuple(curve)


def _say_search(model: FittedModel, notes: Notes) -> None:
    chosen = ", chosen by leave-one-out" if model.window_curve else ""
    notes.drop("search")
    notes.say(f"Search: {describe_search(model.kriging, model.data.local)}{chosen}.", "search")
