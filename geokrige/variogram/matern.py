"""The Matérn correlation, from a table so that no pair of samples costs a Bessel function."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln, kve

from geokrige.runtime.arrays import Floats
from geokrige.variogram.closed_forms import HALF_INTEGERS

# The table is a quintic in t = ln(u), within 1e-11 of the formula for every nu.
_FIRST, _LAST, _PER_UNIT = -28, 7, 40

# Hermite's quintic on [0, 1]: from (f0, f0', f0'', f1, f1', f1'') to the powers 0..5.
_HERMITE = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [0, 0, 0.5, 0, 0, 0],
        [-10, -6, -1.5, 10, -4, 0.5],
        [15, 8, 1.5, -15, 7, -1],
        [-6, -3, -0.5, 6, -3, 0.5],
    ]
)


def matern(u: Floats, nu: float) -> Floats:
    """Return 2^(1-nu) / Gamma(nu) u^nu K_nu(u)."""
    if nu in HALF_INTEGERS:
        return HALF_INTEGERS[nu](u)
    position = (np.log(np.clip(u, np.exp(_FIRST), np.exp(_LAST))) - _FIRST) * _PER_UNIT
    interval = position.astype(np.intp)
    position -= interval
    table = _table(nu)
    value: Floats = table[5].take(interval)
    for coefficients in table[4::-1]:
        value *= position
        value += coefficients.take(interval)
    return value


def compiled_matern(u: Floats, nu: float) -> Floats:
    """Do as `matern` in a compiled loop, which differs from it by round-off."""
    from geokrige.variogram.compiled.matern_loop import look_up

    if nu in HALF_INTEGERS:
        return HALF_INTEGERS[nu](u)
    return look_up(u.ravel(), _rows(nu), _FIRST, _LAST, _PER_UNIT).reshape(u.shape)


@lru_cache(maxsize=32)
def _rows(nu: float) -> Floats:
    return _table(nu).T.copy()


@lru_cache(maxsize=32)
def _table(nu: float) -> Floats:
    """Return the polynomial of each interval, shape (6, intervals)."""
    u = np.exp(np.arange(_FIRST * _PER_UNIT, _LAST * _PER_UNIT + 2) / _PER_UNIT)
    log_factor = (1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(u) - u
    value = np.exp(log_factor + np.log(kve(nu, u)))
    slope = -u * np.exp(log_factor + np.log(kve(nu - 1, u)))
    if nu > 3:  # K overflows near zero, where the series is exact to round-off
        small = u * u < 1e-3 * nu if nu > 10 else u < 1e-3
        second = u[small] ** 2 / (4 * (nu - 1))
        fourth = second**2 * (nu - 1) / (2 * (nu - 2))
        sixth = fourth * u[small] ** 2 / (12 * max(nu - 3, 1))
        value[small] = 1 - second + fourth - sixth
        slope[small] = -2 * second + 4 * fourth - 6 * sixth
    curvature = 2 * nu * slope + u * u * value  # Bessel's equation
    knots = np.stack([value, slope / _PER_UNIT, curvature / _PER_UNIT**2])
    table: Floats = _HERMITE @ np.vstack([knots[:, :-1], knots[:, 1:]])
    table[:, 0] = (1, 0, 0, 0, 0, 0)
    return table
