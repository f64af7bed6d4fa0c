"""The compiled evaluation of a form. Targets are taken in runs, so that their features never leave the cache."""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled import compiled

_RUN = 256

_Four = tuple[float, float, float, float]


@compiled
def evaluate(
    covariances: Floats,
    means: Floats,
    local: Floats,
    degrees: Integers,
    quadratic: Floats,
    linear: Floats,
    constant: Floats,
    out: Floats,
) -> None:
    """Write ``constant`` + [f' quadratic f, linear @ f] as rows, from products in the precision of those matrices.

    The features f are the covariances (near, m) less their means, and then the products of Chebyshev polynomials of
    some ``degrees`` (terms, d) in the ``local`` coordinates (d, m).
    """
    near, (d, count), kind = len(means), local.shape, linear.dtype
    size = (count // -(-count // _RUN) + 16) // 16 * 16  # whole vectors, and a last run that is all but full
    # Rows of zeros make the features, and the matrices that take them, whole blocks of four.
    features, sums = _aligned(_padded(linear.shape[1]), size, linear), _aligned(2, size, linear)
    triangle, weights = _folded(quadratic), np.zeros((len(linear), len(features)), kind)
    weights[:, : linear.shape[1]] = linear
    values = np.ones((d, max(degrees.max() + 1, 2), size), kind)
    for start in range(0, count, size):
        at, width = np.uintp(start), np.uintp(min(size, count - start))
        for i in range(near):
            mean = means[i]
            for j in range(width):
                features[i, j] = covariances[i, at + j] - mean
        for k in range(d):
            for j in range(width):
                values[k, 1, j] = local[k, at + j]
            for degree in range(2, values.shape[1]):
                x, last, before, new = values[k, 1], values[k, degree - 1], values[k, degree - 2], values[k, degree]
                for j in range(width):
                    new[j] = (x[j] + x[j]) * last[j] - before[j]
        for term in range(len(degrees)):
            row, first = features[near + term], values[0, degrees[term, 0]]
            second = values[1, degrees[term, 1]] if d > 1 else values[0, 0]
            for j in range(width):
                row[j] = first[j] * second[j]
            for k in range(2, d):
                further = values[k, degrees[term, k]]
                for j in range(width):
                    row[j] *= further[j]
        _quadratic_form(triangle, features, sums[0], sums[1])
        for i in range(len(constant)):
            if i:
                _linear_form(weights, i - 1, features, sums[0])
            for j in range(width):
                out[at + j, i] = constant[i] + sums[0, j]


@compiled
def _folded(quadratic: Floats) -> Floats:
    """Return the lower triangle with the same quadratic form, padded with zeros to whole blocks of four."""
    triangle = np.zeros((_padded(len(quadratic)), _padded(len(quadratic))), quadratic.dtype)
    for i in range(len(quadratic)):
        for k in range(i):
            triangle[i, k] = quadratic[i, k] + quadratic[k, i]
        triangle[i, i] = quadratic[i, i]
    return triangle


@compiled
def _quadratic_form(triangle: Floats, features: Floats, total: Floats, part: Floats) -> None:
    """Write f' triangle f for each column f. That is half the work of a matrix product, and stores nothing between.

    A block of 4 x 4 stays in the registers. Each row of blocks is summed apart, which keeps round-off small.
    """
    for j in range(len(total)):
        total[j] = part[j] = 0
    for i in range(0, len(triangle), 4):
        for k in range(0, i + 1, 4):
            a, b = _across(triangle, i, k), _across(triangle, i + 1, k)
            c, d = _across(triangle, i + 2, k), _across(triangle, i + 3, k)
            for j in range(len(total)):
                x = _down(features, k, j)
                part[j] += _dot(_down(features, i, j), (_dot(a, x), _dot(b, x), _dot(c, x), _dot(d, x)))
        for j in range(len(total)):
            total[j], part[j] = total[j] + part[j], 0


@compiled
def _linear_form(weights: Floats, i: int, features: Floats, total: Floats) -> None:
    """Write a row of weights times each column."""
    for j in range(len(total)):
        total[j] = 0
    for k in range(0, len(features), 4):
        a = _across(weights, i, k)
        for j in range(len(total)):
            total[j] += _dot(a, _down(features, k, j))


@compiled
def _aligned(rows: int, columns: int, like: Floats) -> Floats:
    """Return zeros that start on a line of the cache, so that no vector lies across two."""
    flat = np.zeros(rows * columns + 16, like.dtype)
    first = (64 - np.intp(flat.ctypes.data) % 64) // flat.itemsize
    return flat[first : first + rows * columns].reshape(rows, columns)


@compiled
def _padded(count: int) -> int:
    return (count + 3) // 4 * 4


@compiled
def _across(matrix: Floats, i: int, j: int) -> _Four:
    return matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3]


@compiled
def _down(matrix: Floats, i: int, j: int) -> _Four:
    return matrix[i, j], matrix[i + 1, j], matrix[i + 2, j], matrix[i + 3, j]


@compiled
def _dot(a: _Four, b: _Four) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
