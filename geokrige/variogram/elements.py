"""Each kind of open parameter as a few numbers without units, which an optimiser can move freely within bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats
from geokrige.variogram.families import range_over_scale
from geokrige.variogram.spec import Piece
from geokrige.variogram.terms import Factor, Sill, value_part

Bounds = list[tuple[float, float]]

#: The longest range that a fit may reach, in diagonals of the samples' bounding box.
LONGEST_RANGE = 30
_MOST_STRETCH = math.log(20)
_BOUNDS = {
    "scale": (math.log(1e-5), math.log(LONGEST_RANGE)),
    "axis_scale": (math.log(1e-6), math.log(100)),
    "azimuth": (-math.inf, math.inf),
    "ratio": (-_MOST_STRETCH, 0.0),
    "axes": (-_MOST_STRETCH, _MOST_STRETCH),
    "diagonals": (-_MOST_STRETCH, _MOST_STRETCH),
}


@dataclass(frozen=True, eq=False)
class Variance:
    """A psill, or the weight of a share: (exp(t) - bend) times a unit. With a bend it can reach zero."""

    unit: float
    limits: tuple[float, float]
    bend: float = 0.0

    @property
    def bounds(self) -> Bounds:
        """The lowest and highest t."""
        return [(math.log(self.limits[0] + self.bend), math.log(self.limits[1]))]

    def value(self, elements: Sequence[float]) -> float:
        """Return the variance."""
        return self.unit * max(math.exp(elements[0]) - self.bend, 0)

    def elements(self, psill: Sill) -> list[float]:
        """Undo `value`."""
        return [math.log(value_part(psill) / self.unit + (self.bend or 1e-300))]


@dataclass(frozen=True, eq=False)
class Matrix:
    """Sills among variables: RT (RT)' for a triangle T, so that every T gives a valid matrix.

    R is about the start's own root. In those terms the likelihood is curved alike in all directions, however small a
    nugget or strong a correlation is, which the optimiser needs.

    Attributes
    ----------
    start : array (m, m)
    variances : array (m,)
        Each variable's, of which a little keeps the matrices regular.
    """

    start: Floats
    variances: Floats

    @cached_property
    def _root(self) -> Floats:
        return np.linalg.cholesky(self.start + np.diag(0.02 * self.start.diagonal() + 1e-3 * self.variances))

    @cached_property
    def _triangle(self) -> Booleans:
        return np.tri(len(self.start), dtype=bool)

    @property
    def bounds(self) -> Bounds:
        """The lowest and highest value of each entry of T."""
        return [(-300.0, 300.0)] * int(self._triangle.sum())

    def value(self, elements: Sequence[float]) -> Floats:
        """Return the matrix."""
        triangle = np.zeros(self.start.shape)
        triangle[self._triangle] = elements
        root = self._root @ triangle
        return root @ root.T

    def elements(self, psill: Sill) -> list[float]:
        """Undo `value`. The slope by a column of zeros is zero, so a root must not start with one."""
        root = np.linalg.cholesky(psill + 1e-5 * np.diag(self.variances))
        return list(np.linalg.solve(self._root, root)[self._triangle])

    def dependence(self, matrix: Sill) -> float:
        """Return -ln of the determinant of its correlations, which grows as those near 1 or -1."""
        matrix = matrix + 1e-3 * np.diag(self.variances)
        return float(np.log(matrix.diagonal()).sum() - np.linalg.slogdet(matrix)[1])


@dataclass(frozen=True, eq=False)
class Geometry:
    """A piece's open range, shape and direction, in a region of some ``extent`` and a record of some ``span``."""

    piece: Piece
    extent: float
    span: float

    @cached_property
    def names(self) -> list[str]:
        """What each element is.

        The azimuth is undefined at a ratio of 1, which would stall the optimiser. So where both are open, they are
        replaced by ln(1 / ratio) times the cosine and the sine of twice the azimuth.
        """
        free = self.piece.free
        instead = {"azimuth": "axes", "ratio": "diagonals"} if "azimuth" in free and "ratio" in free else {}
        return [instead.get(name, name) for name in free]

    @property
    def bounds(self) -> Bounds:
        """The lowest and highest value of each element."""
        found = _BOUNDS | ({"ratio": _BOUNDS["axes"]} if self.piece.polar else {})
        if self.piece.traits and (shape := self.piece.traits.shape):
            found["shape"] = math.log(shape.fitted_between[0]), math.log(shape.fitted_between[1])
        return [found[name] for name in self.names]

    def value(self, elements: Sequence[float]) -> Factor:
        """Return the factor."""
        element, piece = dict(zip(self.names, elements, strict=True)), self.piece
        fitted: dict[str, float] = {name: math.exp(element[name]) for name in ("shape", "ratio") if name in element}
        if "axes" in element:
            fitted["ratio"] = math.exp(-math.hypot(element["axes"], element["diagonals"]))
            fitted["azimuth"] = math.degrees(math.atan2(element["diagonals"], element["axes"])) / 2
        if "azimuth" in element:
            fitted["azimuth"] = math.degrees(element["azimuth"])
        if "ratio" in element and not piece.polar:
            fitted["ratio"] = min(fitted["ratio"], 1)
        known = {**fitted, **piece.given}
        for name, whole in (("scale", self.long_axis(known.get("ratio", 1))), ("axis_scale", self.span)):
            if name in element:
                fitted[name] = whole * math.exp(element[name]) / range_over_scale(piece.family, known.get("shape"))
        return piece.factor(fitted)

    def long_axis(self, ratio: float) -> float:
        """Return the unit of a range. It makes an element the geometric mean of the long and the short one."""
        return self.extent / math.sqrt(ratio)

    def elements(self, like: Factor) -> list[float]:
        """Return those nearest to a factor of any family."""
        if (s := like.structure) is None or self.piece.traits is None:
            return []
        angle, stretch, shape = math.radians(s.azimuth), -math.log(s.ratio), self.piece.traits.shape
        choices = {
            "scale": math.log(s.range / self.long_axis(s.ratio)),
            "axis_scale": math.log(like.axis_scale * s.range / s.scale / self.span),
            "shape": math.log(s.shape or (shape.start if shape else 1)),
            "azimuth": angle,
            "ratio": -stretch,
            "axes": stretch * math.cos(2 * angle),
            "diagonals": stretch * math.sin(2 * angle),
        }
        return [choices[name] for name in self.names]
