"""Options of a model that do not go together, whatever the samples are. docs/limits.md lists them."""

from geokrige.errors import InputError
from geokrige.kriging.search import check_along_axis
from geokrige.model.data.axis import check_axis
from geokrige.model.data.known_reading import check_known
from geokrige.model.data.surfaces import check_datum, check_one_datum
from geokrige.model.fit.along import check_along
from geokrige.model.fit.learned import check_learning
from geokrige.model.fit.uncertainty import check_no_limits
from geokrige.options.parsed import Options
from geokrige.regression.observations import MEAN_AND_TREND

INDICATOR_AND_ERRORS = "`indicator` turns the values into 0 and 1, so it takes no `error_column`. Drop one of them."


def check_combination(options: Options) -> None:
    """Refuse them before anything is read, so that a job fails once, and not in each of its maps."""
    model = options.model
    check_axis(model)
    check_known(options)
    check_along(options)
    check_learning(options)
    check_one_datum(options)
    if model.mean is not None and (model.covariates or model.trend != "constant"):
        raise InputError(MEAN_AND_TREND)
    if model.time or model.depth:
        check_along_axis(options.search)
    if model.indicator is not None:
        _check_indicator(options)


def _check_indicator(options: Options) -> None:
    model = options.model
    if model.transform != "none":
        raise InputError("`indicator` turns the values into 0 and 1, so it takes no `transform`. Drop one of them.")
    if model.error_column and not model.secondary:  # else the errors may be a secondary's alone
        raise InputError(INDICATOR_AND_ERRORS)
    if model.screen and isinstance(model.indicator, str):
        raise InputError("`screen` judges how far off a number is, and a class is none. Drop `screen`.")
    check_no_limits(options.uncertainty)
    check_datum("indicator", options)
