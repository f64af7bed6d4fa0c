"""The terms of a covariance: each is a sill times a product of factors, and stands for an independent field.

Sums of them hold the nested models of space, the separable, product-sum and sum-metric ones of space and time (Graeler,
Pebesma and Heuvelink 2016), and the linear model of coregionalisation, whose sills are matrices among the variables.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from geokrige.runtime.arrays import Floats
from geokrige.variogram.structure import Structure

#: What a factor is a function of: the lag in space, that along the axis of time or depth, or both as one distance.
SPACE, ALONG, BOTH = "space", "along", "both"

#: A partial sill: a number, or a matrix (m, m) among the value and the secondaries.
Sill = float | Floats


@dataclass(frozen=True)
class Factor:
    """A correlation, or a drift: the product of a covariate's standardised values at the two locations.

    Attributes
    ----------
    over : str
        `SPACE`, `ALONG` or `BOTH`.
    structure : Structure or None
        With a partial sill of 1. None is a nugget, or a drift.
    axis_scale : float
        Under `BOTH`, the structure's scale along the axis.
    of : str
        A drift's covariate, in lower case.
    """

    over: str = SPACE
    structure: Structure | None = None
    axis_scale: float = 1.0
    of: str = ""

    @property
    def family(self) -> str:
        """Its name in the notation."""
        return self.structure.family if self.structure else "drift" if self.of else "nugget"

    @property
    def is_nugget(self) -> bool:
        """Whether it is 1 at no lag and 0 at any other."""
        return self.structure is None and not self.of


@dataclass(frozen=True, eq=False)
class Term:
    """A partial sill times some factors."""

    psill: Sill
    factors: tuple[Factor, ...] = (Factor(),)

    @classmethod
    def of(cls, structure: Structure) -> Self:
        """Return the term of a structure in space."""
        return cls(structure.psill, (Factor(SPACE, structure.sized(1.0)),))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.factors == other.factors and np.array_equal(self.psill, other.psill)

    def __hash__(self) -> int:
        return hash((self.value_sill, self.factors))

    @property
    def value_sill(self) -> float:
        """The partial sill of the value that is mapped."""
        return value_part(self.psill)

    def over(self, what: str) -> tuple[Factor, ...]:
        """Return the correlations in space, along the axis, or in both."""
        return tuple([each for each in self.factors if each.over == what and not each.of])

    @cached_property
    def in_space(self) -> tuple[Structure, ...]:
        """The structures that fall off with distance."""
        return tuple([each.structure for each in self.factors if each.structure and each.over != ALONG])

    @cached_property
    def drifts(self) -> tuple[str, ...]:
        """The covariates that multiply the field."""
        return tuple([each.of for each in self.factors if each.of])

    @property
    def moves(self) -> bool:
        """Whether it changes along the axis."""
        return any(each.over != SPACE for each in self.factors)

    @property
    def only_along(self) -> bool:
        """Whether it is the same at all places, but for any drift."""
        return not self.in_space and not self.is_own

    @cached_property
    def is_own(self) -> bool:
        """Whether it belongs to each place alone."""
        return any(each.is_nugget and each.over != ALONG for each in self.factors)

    def is_noise(self, axis: str) -> bool:
        """Say whether it belongs to each reading alone, among samples with this axis or with none."""
        fleeting = not axis or any(each.is_nugget and each.over != SPACE for each in self.factors)
        return self.is_own and fleeting and not self.drifts


def value_part(psill: Sill) -> float:
    """Return a number, or a matrix's entry for the value that is mapped."""
    return float(psill[0, 0] if isinstance(psill, np.ndarray) else psill)


def correlation_matrix(covariances: Floats) -> Floats:
    """Scale a matrix to a diagonal of ones. A variable without variance is correlated with no other."""
    deviations = np.sqrt(covariances.diagonal().clip(1e-300))
    scaled: Floats = covariances / deviations / deviations[:, None]
    np.fill_diagonal(scaled, 1)
    return scaled
