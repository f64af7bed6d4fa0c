"""Tests and bounds for the trend's coefficients."""

import numpy as np
from scipy.special import stdtr, stdtrit

from geokrige.errors import InputError, choices_hint
from geokrige.options import IntervalOptions
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats

SIDES = ("both", "lower", "upper")


def user_coefficients(samples: Observations, beta: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Take b and S from the design's basis to the intercept and the covariates as they were given."""
    matrix = samples.basis.to_user[: len(beta)]
    estimates = matrix @ beta
    estimates[:1] += samples.offset
    return estimates, matrix @ covariance @ matrix.T


def ols_coefficients(samples: Observations) -> tuple[Floats, Floats]:
    """Return the least-squares coefficients, and the covariance that they would have if samples were independent."""
    n, p = samples.design.shape
    variance = np.sum(samples.ols_residuals**2) / (n - p) if n > p else np.nan
    beta = samples.less_learned @ samples.design / n
    return user_coefficients(samples, beta, variance / n * np.eye(p))


def t_table(
    estimate: Floats, std_error: Floats, freedom: int, level: float = 0.95, side: str = "both"
) -> dict[str, Floats]:
    """Return the columns estimate, std_error, t, p, lower and upper. ``p`` is always two-sided.

    With ``side`` "lower" or "upper", that bound alone holds at the level and the other is infinite.
    """
    if side not in SIDES:
        raise InputError(f"There is no side {side!r}. {choices_hint(side, SIDES)}")
    level = IntervalOptions(level=level).level
    margin = std_error * stdtrit(freedom, (1 + level) / 2 if side == "both" else level)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = estimate / std_error
    return {
        "estimate": estimate,
        "std_error": std_error,
        "t": t,
        "p": 2 * stdtr(freedom, -np.abs(t)),
        "lower": estimate - (np.inf if side == "upper" else margin),
        "upper": estimate + (np.inf if side == "lower" else margin),
    }
