"""A structure: a variogram family with all its numbers."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geokrige.errors import InputError
from geokrige.runtime.arrays import Floats
from geokrige.variogram.families import FAMILIES, family_named, range_over_scale


@dataclass(frozen=True)
class Structure:
    """One term of a variogram.

    Attributes
    ----------
    family : str
    psill : float
        The partial sill; for an unbounded family, the semivariance at distance ``scale``.
    scale : float
        The distance in the family's formula, along the long axis.
    shape : float or None
        Matérn's ``nu``, or the ``exponent`` of the stable and power families.
    azimuth, ratio : float
        The long axis in degrees clockwise from grid north, and short over long. They act on the first
        two coordinates; a third has the scale of the long axis.
    polar : bool
        On the sphere, ``scale`` holds east to west, and ``ratio`` times it along the polar axis. It may be over 1.
    """

    family: str
    psill: float
    scale: float = 1.0
    shape: float | None = None
    azimuth: float = 0.0
    ratio: float = 1.0
    polar: bool = False

    def __post_init__(self) -> None:
        shape = family_named(self.family).shape
        if (shape is None) != (self.shape is None):
            raise InputError(f"The {self.family} family {f'needs {shape.name}' if shape else 'has no shape'}.")
        for name in ("psill", "scale", "shape", "azimuth", "ratio"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_parameter(self.family, name, float(value), polar=self.polar))
        object.__setattr__(self, "polar", self.polar and self.ratio != 1)
        object.__setattr__(self, "azimuth", 90.0 if self.polar else self.azimuth % 180 if self.ratio < 1 else 0.0)
        if not self.bounded:  # the notation has no scale for these
            object.__setattr__(self, "psill", self.psill / self.scale ** (self.shape or 1))
            object.__setattr__(self, "scale", 1.0)

    @property
    def bounded(self) -> bool:
        """Whether the structure levels off at a sill."""
        return FAMILIES[self.family].bounded

    @property
    def range(self) -> float:
        """The practical range along the long axis."""
        return self.scale * range_over_scale(self.family, self.shape)

    def stretch(self, dimensions: int) -> Floats:
        """Return the matrix (d, d) that takes a lag, as a column, to one whose length is u."""
        matrix = np.eye(dimensions)
        if self.polar:  # in two dimensions, as it is at the equator
            matrix[min(dimensions, 3) - 1] /= self.ratio
        elif self.ratio < 1 and dimensions > 1:
            sin, cos = math.sin(math.radians(self.azimuth)), math.cos(math.radians(self.azimuth))
            matrix[:2, :2] = [[sin, cos], [cos / self.ratio, -sin / self.ratio]]
        return matrix / self.scale

    def correlation(self, u: Floats) -> Floats:
        """Return the family's function at scaled distances."""
        return FAMILIES[self.family].correlation(u, self.shape or 0.0)

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters by their names in the notation."""
        shape = FAMILIES[self.family].shape
        return {
            "family": self.family,
            "psill": self.psill,
            "scale": self.scale if self.bounded else None,
            "range": self.range if self.bounded else None,
            **({shape.name: self.shape} if shape else {}),
            "azimuth": None if self.polar else self.azimuth,
            "ratio": self.ratio,
        }

    def sized(self, psill: float) -> Self:
        """Return the structure with another partial sill. A fit asks for many, so nothing is checked again."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), psill=psill)
        return other


def check_parameter(family: str, name: str, value: float, *, polar: bool = False) -> float:
    """Return the value, if the parameter can take it."""
    shape = FAMILIES[family].shape if name == "shape" else None
    if shape:
        name, valid, rule = shape.name, 0.01 <= value <= shape.most, f"between 0.01 and {shape.most:g}"
    elif name == "ratio" and polar:
        valid, rule = 1e-6 <= value <= 1e6, "above 0: it is the range north to south over that east to west"
    elif name == "ratio":
        valid, rule = 1e-6 <= value <= 1, "above 0 and at most 1: it is the short axis over the long"
    elif name == "psill":
        valid, rule = 0 <= value < 1e150, "finite and not negative"
    elif name == "azimuth":
        valid, rule = math.isfinite(value), "finite"
    else:
        valid, rule = 1e-100 < value < 1e100, "finite and above 0"
    if not valid:
        raise InputError(f"{family}: {name} is {value:g}, but must be {rule}.")
    return value
