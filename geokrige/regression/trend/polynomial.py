"""A polynomial trend in the coordinates."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement, groupby
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from geokrige.runtime.arrays import Floats, as_coordinates

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2, "cubic": 3}


@dataclass(frozen=True)
class Polynomial:
    """The powers of (coordinates - origin) / unit up to a degree, without the intercept."""

    degree: int
    origin: tuple[float, ...]
    unit: float = 1.0

    @classmethod
    def about(cls, coordinates: ArrayLike, degree: int, unit: float = 1.0) -> Self:
        """Put the origin at a round place amid the samples, so that high powers lose no digits."""
        places = as_coordinates(coordinates)
        low, high = places.min(axis=0), places.max(axis=0)
        digits = 1 - math.floor(math.log10((high - low).max() or 1))
        return cls(degree, tuple(round(middle, digits) for middle in ((low + high) / 2).tolist()), unit)

    @property
    def terms(self) -> tuple[str, ...]:
        """The columns' names, such as ``x``, ``x*y`` and ``y^2``."""
        powers = ([("xyz"[axis], len(list(run))) for axis, run in groupby(axes)] for axes in self._products())
        return tuple("*".join(name if n == 1 else f"{name}^{n}" for name, n in term) for term in powers)

    def __call__(self, coordinates: ArrayLike) -> Floats:
        """Return the columns (n, terms) at these places."""
        places = as_coordinates(coordinates, len(self.origin))
        products = self._products()
        columns = np.ones((len(products), len(places)))
        for column, axes in zip(columns, products, strict=True):
            for axis in axes:
                column *= (places[:, axis] - self.origin[axis]) / self.unit
        return columns.T

    def _products(self) -> list[tuple[int, ...]]:
        axes = range(len(self.origin))
        return [c for power in range(1, self.degree + 1) for c in combinations_with_replacement(axes, power)]


class PolynomialOnEarth(Polynomial):
    """A polynomial in x, y and z on the Earth's surface, where z^2 follows from the other terms and is left out."""

    def _products(self) -> list[tuple[int, ...]]:
        return [axes for axes in super()._products() if axes.count(2) < 2]
