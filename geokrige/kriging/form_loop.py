"""The compiled evaluation of a form. Targets are taken in runs, so that their features never leave the cache."""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled import compiled

_RUN = 256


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
    size = (count // -(-count // _RUN) + 8) // 8 * 8  # whole vectors, and a last run that is all but full
    features, values = np.zeros((linear.shape[1], size), kind), np.ones((d, max(degrees.max() + 1, 2), size), kind)
    mixed, columns = np.empty((len(quadratic), size), kind), np.empty((len(linear), size), kind)
    total = np.empty(size, kind)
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
        np.dot(quadratic, features[: len(quadratic)], mixed)
        np.dot(linear, features, columns)
        for j in range(width):
            total[j] = 0
        for i in range(len(mixed)):
            for j in range(width):
                total[j] += mixed[i, j] * features[i, j]
        for j in range(width):
            out[at + j, 0] = constant[0] + total[j]
            for i in range(len(columns)):
                out[at + j, 1 + i] = constant[1 + i] + columns[i, j]
