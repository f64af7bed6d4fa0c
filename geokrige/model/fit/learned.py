"""A model with a learned trend: what is refused, and the learning."""

import numpy as np

from geokrige.errors import InputError, counted
from geokrige.kriging.censoring import with_stand_ins
from geokrige.model.data.model_data import ModelData
from geokrige.options.parsed import Options
from geokrige.regression.checks import check_fit
from geokrige.regression.learned.learning import learn
from geokrige.regression.observations import Observations
from geokrige.runtime.notes import Notes, silenced
from geokrige.variogram.spec import Spec

_LEAST_PLACES = 8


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
