"""The compiled look-up in the table of the Matérn correlation. One pass does what takes numpy twenty."""

import math

import numpy as np

from geokrige.runtime.arrays import Floats
from geokrige.runtime.compiled.decorators import compiled

_RUN = 512
_SERIES = tuple(2 / power for power in range(1, 20, 2))
_LN_2 = math.log(2)
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@compiled
def _log(u: float) -> float:
    """Return ln(u) to round-off, as k ln(2) + ln(m) with m near 1. Unlike the C library's, it vectorises."""
    bits = np.float64(u).view(np.int64)
    k = (bits - _ROOT_HALF) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s, c = (m - 1) / (m + 1), _SERIES
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low, high = c[0] + z * c[1] + z2 * (c[2] + z * c[3]), c[4] + z * c[5] + z2 * (c[6] + z * c[7])
    return float(np.int32(k) * _LN_2 + s * (low + z4 * (high + z4 * (c[8] + z * c[9]))))


@compiled
def look_up(u: Floats, table: Floats, first: float, last: float, per_unit: float) -> Floats:
    """Do as `matern.matern` for distances (p,), with a row of the table for each interval of ln(u)."""
    values, least, most = np.empty(len(u)), math.exp(first), math.exp(last)
    for start in range(0, len(u), _RUN):
        run, out = u[start : start + _RUN], values[start : start + _RUN]
        for j in range(len(run)):
            within = run[j] if run[j] > least else least
            out[j] = (_log(within if within < most else most) - first) * per_unit
        for j in range(len(run)):
            i = np.uintp(np.intp(out[j]))
            t = out[j] - np.intp(out[j])
            high = table[i, 3] + t * (table[i, 4] + t * table[i, 5])
            out[j] = table[i, 0] + t * (table[i, 1] + t * (table[i, 2] + t * high))
    return values
