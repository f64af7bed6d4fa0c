"""A variogram's nugget, sill, range and direction, as the five numbers that a person can move."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geokrige.variogram import Structure, Variogram
from geokrige.variogram.model import sum_of
from geokrige.variogram.terms import ALONG, Factor, Term


@dataclass(frozen=True)
class Dials:
    """Where the sliders stand. Of nested structures they show the largest, and the others keep their proportions.

    Attributes
    ----------
    nugget, sill : float
        The sill is the partial one, of all structures in space. It is the slope of those that never level off.
    range : float
        Infinite if the variogram never levels off.
    azimuth, ratio : float
        Those of the largest structure that has a direction. If there is one, they turn no structure that has none.
    """

    nugget: float
    sill: float
    range: float
    azimuth: float
    ratio: float

    @classmethod
    def of(cls, variogram: Variogram) -> Self:
        """Read them off a variogram that `with_a_structure` gave."""
        lead = max(variogram.structures, key=lambda each: (each.bounded, each.psill))
        turned = max(variogram.structures, key=lambda each: (each.ratio != 1, each.bounded, each.psill))
        sill = sum(each.psill for each in variogram.structures)
        return cls(variogram.nugget, sill, lead.range, turned.azimuth, turned.ratio)

    def applied(self, base: Variogram) -> Variogram:
        """Return a variogram moved to these numbers. What it has along a time or a depth stays."""
        was = Dials.of(base)
        own = [i for i, term in enumerate(base.terms) if term.is_own]
        spatial = [i for i, term in enumerate(base.terms) if term.in_space and not term.is_own and not term.drifts]
        terms = list(base.terms)
        for members, old, new in ((own, was.nugget, self.nugget), (spatial, was.sill, self.sill)):
            for i in members if new != old else ():
                terms[i] = _with_sill(terms[i], new * (terms[i].value_sill / old if old else 1 / len(members)))
        for i in spatial:
            terms[i] = Term(terms[i].psill, tuple(self._turned(factor, was) for factor in terms[i].factors))
        return sum_of(terms, base)

    def _turned(self, factor: Factor, was: "Dials") -> Factor:
        if (structure := factor.structure) is None or factor.over == ALONG:
            return factor
        if self.range != was.range and structure.bounded and math.isfinite(was.range):
            structure = replace(structure, scale=structure.scale * self.range / was.range)
        stays_round = structure.ratio == 1 and was.ratio != 1
        if (self.azimuth, self.ratio) != (was.azimuth, was.ratio) and not stays_round:
            structure = replace(structure, azimuth=self.azimuth, ratio=self.ratio)
        return replace(factor, structure=structure)


def with_a_structure(variogram: Variogram, reach: float) -> Variogram:
    """Return a variogram with a nugget and a structure to move. One that it lacked has a sill of 0."""
    nothing = variogram.terms[0].psill * 0.0  # a matrix, if there are secondaries
    terms = list(variogram.terms)
    if not any(term.is_own for term in terms):
        terms.insert(0, Term(nothing, (Factor(), Factor(ALONG)) if variogram.axis else (Factor(),)))
    if not variogram.structures:
        terms.append(Term(nothing, Term.of(Structure("spherical", 1.0, reach)).factors))
    return sum_of(terms, variogram)


def _with_sill(term: Term, sill: float) -> Term:
    """Set the value's sill. Its correlations with any secondaries stay, so that the matrix is still valid."""
    if not isinstance(term.psill, np.ndarray):
        return Term(sill, term.factors)
    factors = np.ones(len(term.psill))
    factors[0] = math.sqrt(sill / term.value_sill) if term.value_sill else 0.0
    matrix = term.psill * np.outer(factors, factors)
    matrix[0, 0] = sill
    return Term(matrix, term.factors)
