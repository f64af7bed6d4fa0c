"""Compiled covariances of structures that have a `ClosedForm`. One pass does what takes numpy five.

For each structure, ``stretches`` (s, d, d) take a lag to one whose length is u, ``cubics`` (s, 4) hold the polynomial
times the partial sill, and ``damped`` (s,) says which kind it is. Pairs are taken in runs that stay in the cache.
"""

import math

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.compiled import compiled

_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))
_RUN, _STRIP = 512, 24
_LN_2 = math.log(2)
# Added to a small whole number k, this leaves the exponent's bits of 2^k at the low end of a double.
_BIAS = 2.0**52 + 1023
# Beyond this u, products of covariances would be subnormal numbers, which are slow.
_FARTHEST = 100.0


@compiled
def _add(squares: Floats, spare: Floats, cubic: Floats, damped: bool, out: Floats) -> None:
    """Add the covariances at some squares of u. Those and ``spare`` are overwritten."""
    a, b, c, d = cubic[0], cubic[1], cubic[2], cubic[3]
    if not damped:
        for j in range(len(out)):
            u = np.sqrt(squares[j])
            out[j] += 0.0 if u >= 1 else a + u * (b + u * (c + u * d))
        return
    # exp(-u) is 2^k exp(r) with a small r, which vectorises where the C library's does not. As two loops, each fits
    # the registers.
    for j in range(len(out)):
        u = np.sqrt(squares[j])
        k = np.rint(u * (-1 / _LN_2))
        power = np.int64(np.float64(k + _BIAS).view(np.int64) << 52).view(np.float64)
        squares[j] = -u - k * _LN_2
        spare[j] = 0.0 if u > _FARTHEST else (a + u * (b + u * (c + u * d))) * power
    for j in range(len(out)):
        r, t = squares[j], _TAYLOR
        r2 = r * r
        r4 = r2 * r2
        low = t[2] + r * t[3] + r2 * (t[4] + r * t[5])
        high = t[6] + r * t[7] + r2 * (t[8] + r * t[9]) + r4 * (t[10] + r * t[11] + r2 * t[12])
        out[j] += spare[j] * (1 + r + r2 * (low + r4 * high))


@compiled
def _stretched(coordinates: Floats, origin: Floats, stretches: Floats) -> Floats:
    """Return the axes (s, d, n) of places (n, d). On a line they get a second axis of zeros."""
    axes = np.zeros((len(stretches), max(len(origin), 2), len(coordinates)))
    for s in range(len(stretches)):
        for row in range(len(origin)):
            for k in range(len(origin)):
                factor, start = stretches[s, row, k], origin[k]
                for j in range(len(coordinates)):
                    axes[s, row, j] += factor * (coordinates[j, k] - start)
    return axes


@compiled
def between(first: Floats, second: Floats, stretches: Floats, cubics: Floats, damped: Booleans) -> Floats:
    """Return the matrix (n, m) for coordinates (n, d) and (m, d)."""
    left, right = _stretched(first, first[0], stretches), _stretched(second, first[0], stretches)
    count, out = len(second), np.empty(len(first) * len(second))
    step, squares, spare = max(_RUN // count, 1), np.empty(_RUN), np.empty(_RUN)
    # A run is some whole rows, or a part of one.
    for row in range(0, len(first), step):
        rows = min(step, len(first) - row)
        for column in range(0, count, _RUN):
            width, start = min(_RUN, count - column), row * count + column
            run = out[start : start + rows * width]
            for j in range(len(run)):
                run[j] = 0
            for s in range(len(stretches)):
                for i in range(rows):
                    to, at, x, y = np.uintp(i * width), np.uintp(column), left[s, 0, row + i], left[s, 1, row + i]
                    for j in range(np.uintp(width)):
                        squares[to + j] = (right[s, 0, at + j] - x) ** 2 + (right[s, 1, at + j] - y) ** 2
                    for k in range(2, left.shape[1]):
                        z = left[s, k, row + i]
                        for j in range(np.uintp(width)):
                            squares[to + j] += (right[s, k, at + j] - z) ** 2
                _add(squares, spare, cubics[s], damped[s], run)
    return out.reshape(len(first), count)


@compiled
def lower(coordinates: Floats, stretches: Floats, cubics: Floats, damped: Booleans, out: Floats) -> None:
    """Write the lower triangle of the matrix among some coordinates (n, d)."""
    for row in range(0, len(coordinates), _STRIP):
        stop = min(row + _STRIP, len(coordinates))
        strip = between(coordinates[row:stop], coordinates[:stop], stretches, cubics, damped)
        for i in range(row, stop):
            for j in range(i + 1):
                out[i, j] = strip[i - row, j]


@compiled
def _squares(lags: Floats, start: int, stretch: Floats, squares: Floats, spare: Floats) -> None:
    """Write the squares of u for a run of lags. ``spare`` is overwritten."""
    if stretch.shape == (2, 2):  # in one pass, where the loops below take six
        a, b, c, d = stretch[0, 0], stretch[0, 1], stretch[1, 0], stretch[1, 1]
        for j in range(len(squares)):
            x, y = lags[0, np.uintp(start + j)], lags[1, np.uintp(start + j)]
            squares[j] = (a * x + b * y) ** 2 + (c * x + d * y) ** 2
        return
    squares[:] = 0
    for row in range(len(stretch)):
        spare[:] = 0
        for k in range(len(lags)):
            factor, lag = stretch[row, k], lags[k, start:]
            if factor != 0:
                for j in range(len(squares)):
                    spare[j] += factor * lag[j]
        for j in range(len(squares)):
            squares[j] += spare[j] ** 2


@compiled
def at_lags(lags: Floats, stretches: Floats, cubics: Floats, damped: Booleans) -> Floats:
    """Return the covariances for differences of coordinates (d, p)."""
    out, squares, spare = np.empty(lags.shape[1]), np.empty(_RUN), np.empty(_RUN)
    for start in range(0, len(out), _RUN):
        run = out[start : start + _RUN]
        for j in range(len(run)):
            run[j] = 0
        for s in range(len(stretches)):
            _squares(lags, start, stretches[s], squares[: len(run)], spare)
            _add(squares, spare, cubics[s], damped[s], run)
    return out


@compiled
def slopes(
    lags: Floats, weights: Floats, stretch: Floats, cubic: Floats, slope: Floats, damped: bool
) -> tuple[float, Floats]:
    """Return one structure's weights @ covariances, and its derivative by M in u^2 = h'Mh.

    ``slope`` is the cubic of the derivative by u.
    """
    total, by_metric, decay, spare = 0.0, np.zeros(stretch.shape), np.empty(_RUN), np.empty((2, _RUN))
    squares = np.empty(_RUN)
    (a, b, c, d), (e, f, g, h), one = cubic, slope, np.array([1.0, 0.0, 0.0, 0.0])
    for start in range(0, len(weights), _RUN):
        own = weights[start : start + _RUN]
        _squares(lags, start, stretch, squares[: len(own)], spare[0])
        for j in range(len(own)):
            spare[0, j], decay[j] = squares[j], 0
        _add(spare[0], spare[1], one, damped, decay[: len(own)])
        for j in range(len(own)):
            u, weight = np.sqrt(squares[j] + 1e-200), own[j] * decay[j]
            total += weight * (a + u * (b + u * (c + u * d)))
            squares[j] = weight * (e + u * (f + u * (g + u * h))) / (2 * u)
        for row in range(len(lags)):
            for k in range(row + 1):
                left, right, found = lags[row, start:], lags[k, start:], 0.0
                for j in range(len(own)):
                    found += squares[j] * left[j] * right[j]
                by_metric[row, k] += found
                by_metric[k, row] = by_metric[row, k]
    return total, by_metric


@compiled
def within(groups: Floats, stretches: Floats, cubics: Floats, damped: Booleans) -> Floats:
    """Return the matrices (k, k, g) for the coordinates (g, k, d) of many groups."""
    count, size, d = groups.shape
    axes, out = np.zeros((len(stretches), d, size, count)), np.zeros((size, size, count))
    for s in range(len(stretches)):
        for row in range(d):
            for k in range(d):
                for i in range(size if stretches[s, row, k] else 0):
                    for g in range(count):
                        axes[s, row, i, g] += stretches[s, row, k] * (groups[g, i, k] - groups[g, size - 1, k])
    squares, spare = np.empty(count), np.empty(count)
    for i in range(size):
        for j in range(i + 1):
            for s in range(len(stretches)):
                for k in range(d):
                    for g in range(count):
                        squares[g] = (squares[g] if k else 0.0) + (axes[s, k, i, g] - axes[s, k, j, g]) ** 2
                _add(squares, spare, cubics[s], damped[s], out[i, j])
            for g in range(count if j < i else 0):
                out[j, i, g] = out[i, j, g]
    return out
