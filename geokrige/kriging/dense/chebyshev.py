"""Products of Chebyshev polynomials over the cube from -1 to 1, with which `forms` describe far samples."""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import groupby, product

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from geokrige.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class ChebyshevBasis:
    """The products whose degrees lie inside an ellipsoid. Beyond it, coefficients are negligible (Trefethen 2017).

    Attributes
    ----------
    nodes : array (k, d)
        A tensor grid.
    to_coefficients : array (k, terms)
        Takes rows of values at the nodes to coefficients.
    degrees : array (terms, d)
    first : int
        This many lie inside a smaller ellipsoid, and come first.
    runs : list
        The terms in order: the degrees on all axes but the last, and a span of degrees on that one.
    """

    nodes: Floats
    to_coefficients: Floats
    degrees: Integers
    first: int
    runs: list[tuple[tuple[int, ...], int, int]]

    def evaluate(self, local: Floats, out: Floats) -> None:
        """Write the values (terms, m) at places (d, m)."""
        values = np.empty((max(self.degrees.max() + 1, 2), *local.shape), out.dtype)
        values[0], values[1] = 1, local
        doubled, done = 2 * values[1], 0
        for degree in range(2, len(values)):  # Chebyshev's recurrence, in place
            np.subtract(np.multiply(doubled, values[degree - 1], values[degree]), values[degree - 2], values[degree])
        for leading, start, stop in self.runs:
            factor = reduce(np.multiply, [values[degree, axis] for axis, degree in enumerate(leading)] or [1])
            np.multiply(factor, values[start:stop, -1], out[done : done + stop - start])
            done += stop - start


@cache
def basis_of(orders: tuple[int, ...], first_orders: tuple[int, ...]) -> ChebyshevBasis:
    """Return the basis with some nodes along each axis, and with the terms of lower orders first."""
    degrees = np.indices(orders).reshape(len(orders), -1).T
    inside, first = (np.sum((degrees / each) ** 2, axis=1) < 1 for each in (orders, first_orders))
    parts, runs = [np.flatnonzero(inside & first), np.flatnonzero(inside & ~first)], []
    for part in parts:
        for leading, run in groupby(degrees[part].tolist(), lambda each: tuple(each[:-1])):
            last = [each[-1] for each in run]
            runs.append((leading, last[0], last[-1] + 1))
    points = [chebpts1(order) for order in orders]
    inverse = reduce(np.kron, [np.linalg.inv(chebvander(axis, len(axis) - 1)).T for axis in points])
    terms = np.concatenate(parts)
    return ChebyshevBasis(
        np.array(list(product(*points))), inverse.take(terms, axis=1), degrees[terms], len(parts[0]), runs
    )
