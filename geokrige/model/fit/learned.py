"""A model with a learned trend: what is refused, the learning, and the same model without it."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from geokrige.errors import InputError, counted
from geokrige.kriging import Kriging
from geokrige.kriging.censoring import regress_censored, with_stand_ins
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.space import spec_in
from geokrige.model.fit.cokriging import cokriged
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.fit.known import knowing
from geokrige.model.fit.uncertainty import assessed
from geokrige.options import BinOptions, ModelOptions
from geokrige.options.parsed import Options
from geokrige.regression.checks import check_fit
from geokrige.regression.fit import Regression
from geokrige.regression.learned.learning import learn
from geokrige.regression.observations import Observations
from geokrige.runtime.notes import Notes, silenced
from geokrige.validation.choice import chosen_for_the_map
from geokrige.variogram.spec import Spec

_LEAST_PLACES = 8
_unlearned: WeakKeyDictionary[FittedModel, FittedModel] = WeakKeyDictionary()


def check_learning(options: Options) -> None:
    """Refuse what is not built with a learned trend."""
    if options.model.learn_from and options.search.local_trend:
        raise InputError("`learn_from` learns one trend for the whole map, so it takes no `local_trend`. Drop one.")
    if options.model.learn_from and options.model.mean is not None:
        raise InputError("A known `mean` leaves no trend to learn. Drop `mean`, or `learn_from`.")


def with_learned_trend(data: ModelData, samples: Observations, spec: Spec, method: str) -> Observations:
    """Return the samples under the trend that is learnt from them, if they have anything to learn from."""
    if not data.covariates.learned:
        return samples
    if (places := len(np.unique(data.xy, axis=0))) < (least := _LEAST_PLACES + len(samples.names)):
        raise InputError(
            f"A trend cannot be learnt from {counted(places, 'place')}; that takes at least {least}. "
            "Drop `learn_from`, or give the one covariate that matters most with `covariates`."
        )
    plainest = Spec((), *data.along)
    with silenced():
        check_fit(samples, spec.alone, method, Notes())
        check_fit(samples, plainest, "reml", Notes())
    known = with_stand_ins(samples, plainest)[0]
    return samples.learning(learn(known, data.predictors, plainest))


def without_learned(model: FittedModel) -> FittedModel:
    """Return the model without its learned trend. Its residuals are others, so ``auto`` finds their variogram."""
    if model in _unlearned:
        return _unlearned[model]
    data, options, own = with_plain_covariates(model.data), ModelOptions(), model.kriging
    samples = data.observations(model.transform)

    def fit_alone(spec: Spec, notes: Notes) -> Regression:
        return chosen_for_the_map(regress_censored(samples, spec, options, BinOptions(), notes), notes)

    with silenced():
        data, regression = cokriged(data, spec_in(data.crs, options, data.along), options, fit_alone, Notes())
        regression = knowing(regression, data, model.transform)
        kriging = Kriging(regression, filter_nugget=own.filter_nugget, **own.search.changed())
        _unlearned[model] = assessed(replace(model, data=data, kriging=kriging), model.stated, Notes())
    return _unlearned[model]


def with_plain_covariates(data: ModelData) -> ModelData:
    """Return the data as they would have been read without ``learn_from``."""
    plain, known = data.covariates.plain, data.known
    if known and known.terms is not None:
        known = replace(known, terms=known.terms[:, : len(plain.terms)])
    return replace(
        data,
        covariates=plain,
        terms=data.terms[:, : len(plain.terms)],
        columns={name: each for name, each in data.columns.items() if name in plain.columns},
        secondaries=tuple(map(with_plain_covariates, data.secondaries)),
        unrelated=None,
        known=known,
    )
