"""Compiled covariances of structures that have a `ClosedForm`. One pass does what takes numpy five.

For each structure, ``stretches`` (s, d, d) take a lag to one whose length is u, ``cubics`` (s, 4) hold the polynomial
times the partial sill, and ``damped`` (s,) says which kind it is. Pairs are taken in runs that stay in the cache.
"""

import math

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.compiled.decorators import ZERO, compiled, inlined, nested
from geokrige.runtime.compiled.lanes import LANES, Lanes, as_exponent, filled, lane_of, load, padded, root, store, where

_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))
_RUN = 512
_LN_2 = math.log(2)
# Added to a number near a small whole one k, this rounds it, and leaves the exponent's bits of 2^k at the low end.
_BIAS = 1.5 * 2.0**52 + 1023
# Beyond this u, products of covariances would be subnormal numbers, which are slow.
_FARTHEST = 100.0


@inlined
def _decay(u: Lanes) -> Lanes:
    """Return exp(-u), as 2^k exp(r) with a small r."""
    biased, t = _BIAS - u * (1 / _LN_2), _TAYLOR
    r = (_BIAS - biased) * _LN_2 - u
    r2 = r * r
    r4 = r2 * r2
    low = t[2] + r * t[3] + r2 * (t[4] + r * t[5])
    high = t[6] + r * t[7] + r2 * (t[8] + r * t[9]) + r4 * (t[10] + r * t[11] + r2 * t[12])
    return where(u > _FARTHEST, 0.0, as_exponent(biased) * (1 + r + r2 * (low + r4 * high)))


@nested
def _write(lengths: Floats, count: int, cubics: Floats, damped: Booleans, out: Floats, start: int) -> None:
    """Write the covariances at each structure's u (s, count) from ``out[start]`` on, in whole vectors."""
    for s in range(len(cubics)):
        a, b, c, d = cubics[s, 0], cubics[s, 1], cubics[s, 2], cubics[s, 3]
        for j in range(0, count, LANES):
            u = load(lengths, (s, j))
            if not damped[s]:
                own = where(u >= 1, 0.0, a + u * (b + u * (c + u * d)))
            else:
                own = (a + u * (b + u * (c + u * d))) * _decay(u) if b or c or d else a * _decay(u)
            store(out, start + j, load(out, start + j) + own if s else own)


@nested
def _stretched(coordinates: Floats, origin: Floats, stretches: Floats) -> Floats:
    """Return the axes (s, d, n) of places (n, d), with a vector to spare. On a line they get a second axis of zeros."""
    axes = np.zeros((len(stretches), max(len(origin), 2), len(coordinates) + LANES))
    for s in range(len(stretches)):
        for row in range(len(origin)):
            for k in range(len(origin)):
                factor, start = stretches[s, row, k], origin[k]
                for j in range(len(coordinates) if factor else 0):
                    axes[s, row, j] += factor * (coordinates[j, k] - start)
    return axes


@inlined
def _distances(left: Floats, i: int, right: Floats, first: int, count: int, lengths: Floats, start: int) -> None:
    """Write each structure's u from one place to ``count`` others, in whole vectors. Both have `_stretched` axes."""
    for s in range(len(left)):
        x, y = left[s, 0, i], left[s, 1, i]
        for j in range(0, count, LANES):
            across, along = load(right, (s, 0, first + j)) - x, load(right, (s, 1, first + j)) - y
            square = across * across + along * along
            for k in range(2, left.shape[1]):
                further = load(right, (s, k, first + j)) - left[s, k, i]
                square += further * further
            store(lengths, (s, start + j), root(square))


@compiled
def between(first: Floats, second: Floats, stretches: Floats, cubics: Floats, damped: Booleans) -> Floats:
    """Return the matrix (n, m) for coordinates (n, d) and (m, d)."""
    left, right = _stretched(first, first[0], stretches), _stretched(second, first[0], stretches)
    count, size = len(second), len(first) * len(second)
    step, lengths, out = max(_RUN // count, 1), np.zeros((len(cubics), _RUN + LANES)), np.empty(size + LANES)
    # A run is some whole rows, or a part of one. What its last vector writes past its end, the next overwrites.
    for row in range(0, len(first), step):
        rows = min(step, len(first) - row)
        for column in range(0, count, _RUN):
            width = min(_RUN, count - column)
            for i in range(rows):
                _distances(left, row + i, right, column, width, lengths, i * width)
            _write(lengths, rows * width, cubics, damped, out, row * count + column)
    return out[:size].reshape(len(first), count)


@compiled
def lower(coordinates: Floats, stretches: Floats, cubics: Floats, damped: Booleans, out: Floats) -> None:
    """Write the lower triangle of the matrix among some coordinates (n, d)."""
    axes, room = _stretched(coordinates, coordinates[0], stretches), padded(len(coordinates))
    lengths, line = np.empty((len(cubics), room)), np.empty(room)
    for i in range(len(coordinates)):
        _distances(axes, i, axes, 0, i + 1, lengths, 0)
        _write(lengths, i + 1, cubics, damped, line, ZERO)
        for j in range(i + 1):
            out[i, j] = line[j]


@nested
def _run(rows: Floats, start: int) -> tuple[Floats, int, int]:
    """Return a matrix that holds a run of some columns in whole vectors, where in it that starts, and its length."""
    count = min(_RUN, rows.shape[1] - start)
    if not count % LANES:
        return rows, start, count
    last = np.zeros((len(rows), padded(count)))
    for k in range(len(rows)):
        for j in range(count):
            last[k, j] = rows[k, np.uintp(start + j)]
    return last, 0, count


@nested
def _lengths(lags: Floats, first: int, count: int, stretches: Floats, lengths: Floats) -> None:
    """Write each structure's u for a `_run` of lags."""
    for s in range(len(stretches)):
        if len(lags) == 2:  # with the stretch in the registers
            a, b, c, d = stretches[s, 0, 0], stretches[s, 0, 1], stretches[s, 1, 0], stretches[s, 1, 1]
            for j in range(0, count, LANES):
                x, y = load(lags, (0, first + j)), load(lags, (1, first + j))
                across, along = a * x + b * y, c * x + d * y
                store(lengths, (s, j), root(across * across + along * along))
            continue
        for j in range(0, count, LANES):
            square = filled(0.0)
            for row in range(len(lags)):
                along = filled(0.0)
                for k in range(len(lags)):
                    along += stretches[s, row, k] * load(lags, (k, first + j))
                square += along * along
            store(lengths, (s, j), root(square))


@compiled
def at_lags(lags: Floats, stretches: Floats, cubics: Floats, damped: Booleans) -> Floats:
    """Return the covariances for differences of coordinates (d, p)."""
    out, lengths = np.empty(padded(lags.shape[1])), np.empty((len(cubics), _RUN))
    for start in range(0, lags.shape[1], _RUN):
        run, first, count = _run(lags, start)
        _lengths(run, first, count, stretches, lengths)
        _write(lengths, count, cubics, damped, out, start)
    return out[: lags.shape[1]]


@compiled
def slopes(
    lags: Floats, weights: Floats, stretch: Floats, cubic: Floats, slope: Floats, damped: bool
) -> tuple[float, Floats]:
    """Return one structure's weights @ covariances, and its derivative by M in u^2 = h'Mh.

    ``slope`` is the cubic of the derivative by u.
    """
    dimensions, (a, b, c, d), (e, f, g, h) = len(lags), cubic, slope
    lengths, shares = np.empty((1, _RUN)), np.empty(_RUN)
    stretches, total = stretch.reshape(1, dimensions, dimensions), filled(0.0)
    by_metric = np.zeros((dimensions, dimensions, LANES))
    for start in range(0, len(weights), _RUN):
        (run, first, count), own = _run(lags, start), _run(weights.reshape(1, -1), start)[0]
        _lengths(run, first, count, stretches, lengths)
        for j in range(0, count, LANES):
            u = load(lengths, (0, j))
            weight = load(own, (0, first + j)) * (_decay(u) if damped else where(u >= 1, 0.0, 1.0))
            total += weight * (a + u * (b + u * (c + u * d)))
            store(shares, j, weight * (e + u * (f + u * (g + u * h))) / (2 * u + 1e-100))
        for row in range(dimensions):
            for k in range(row + 1):
                found = load(by_metric, (row, k, 0))
                for j in range(0, count, LANES):
                    found += load(shares, j) * load(run, (row, first + j)) * load(run, (k, first + j))
                store(by_metric, (row, k, 0), found)
                store(by_metric, (k, row, 0), found)
    sums = np.empty((dimensions, dimensions))
    for row in range(dimensions):
        for k in range(dimensions):
            sums[row, k] = _summed(load(by_metric, (row, k, 0)))
    return _summed(total), sums


@nested
def _summed(vector: Lanes) -> float:
    total = 0.0
    for lane in range(LANES):
        total += lane_of(vector, lane)
    return total


@compiled
def within(groups: Floats, stretches: Floats, cubics: Floats, damped: Booleans) -> Floats:
    """Return the matrices (k, k, g) for the coordinates (g, k, d) of many groups."""
    count, size, d = groups.shape
    axes, out = np.zeros((len(stretches), d, size, padded(count))), np.empty(size * size * count + LANES)
    for s in range(len(stretches)):
        for row in range(d):
            for k in range(d):
                factor = stretches[s, row, k]
                for i in range(size if factor else 0):
                    for g in range(count):
                        axes[s, row, i, g] += factor * (groups[g, i, k] - groups[g, size - 1, k])
    lengths, matrices = np.empty((len(cubics), padded(count))), out[:-LANES].reshape(size, size, count)
    for i in range(size):
        for j in range(i + 1):
            for s in range(len(stretches)):
                for g in range(0, count, LANES):
                    square = filled(0.0)
                    for k in range(d):
                        lag = load(axes, (s, k, i, g)) - load(axes, (s, k, j, g))
                        square += lag * lag
                    store(lengths, (s, g), root(square))
            _write(lengths, count, cubics, damped, out, (i * size + j) * count)
            for g in range(count if j < i else 0):
                matrices[j, i, g] = matrices[i, j, g]
    return matrices
