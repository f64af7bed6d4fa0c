"""A variogram whose parameters are all known: a sum of terms."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from geokrige.errors import InputError
from geokrige.runtime.arrays import Floats
from geokrige.variogram.notation import parse_spec
from geokrige.variogram.printing import parameters_of, written
from geokrige.variogram.spec import Spec
from geokrige.variogram.structure import Structure, check_parameter
from geokrige.variogram.terms import ALONG, Factor, Term, correlation_matrix
from geokrige.variogram.validity import check_sills


@dataclass(frozen=True)
class Variogram:
    """A variogram. ``str`` gives its notation exactly, and ``f"{variogram:.4g}"`` rounded.

    Called with distances, it gives the value's semivariance among places: at one time or depth, and where any
    covariate with a drift is at its mean.

    Examples
    --------
    >>> variogram = Variogram.parse("nugget(0.1) + spherical(psill=0.9, range=1km)")
    >>> variogram([0, 500, 2000]).tolist()
    [0.0, 0.71875, 1.0]
    """

    # These two are all of a nested model in space. Of any other, they are the value's part in space, with each
    # product's leading structure.
    nugget: float = 0.0
    structures: tuple[Structure, ...] = ()
    terms: tuple[Term, ...] = field(init=False)
    axis: str = field(default="", init=False)  # time or depth
    unit: str = field(default="", init=False)  # d if the times are dates, so that lags are days

    def __post_init__(self) -> None:
        nugget, structures = check_parameter("nugget", "psill", float(self.nugget)), tuple(self.structures)
        vars(self).update(nugget=nugget, structures=structures, terms=(Term(nugget), *map(Term.of, structures)))

    @classmethod
    def _of(cls, terms: Iterable[Term], axis: str, unit: str) -> Self:
        variogram, terms = object.__new__(cls), tuple(terms)
        structures = tuple([term.in_space[0].sized(term.value_sill) for term in _spatial(terms)])
        nugget = sum([term.value_sill for term in terms if term.is_own], 0.0)
        vars(variogram).update(nugget=nugget, structures=structures, terms=terms, axis=axis, unit=unit)
        return variogram

    @classmethod
    def parse(cls, text: "str | Variogram", *, local: bool = False) -> "Variogram":
        """Read notation in which every parameter is given. With ``local``, distances may not carry a unit."""
        return text if isinstance(text, Variogram) else as_given(parse_spec(text, local=local))

    @property
    def bounded(self) -> bool:
        """Whether the variogram levels off at a sill."""
        return all(structure.bounded for structure in self.structures)

    @property
    def sill(self) -> float:
        """The total sill, nugget included; infinite for an unbounded variogram."""
        return sum(term.value_sill for term in self.terms) if self.bounded else math.inf

    @property
    def matrices(self) -> tuple[tuple[tuple[float, ...], ...], ...]:
        """With secondaries, each term's sills among the value and those, in their own units."""
        return tuple(tuple(map(tuple, t.psill.tolist())) for t in self.terms if isinstance(t.psill, np.ndarray))

    def __call__(self, distance: ArrayLike, azimuth: float | None = None) -> Floats:
        """Return the semivariance at distances along an azimuth; by default each structure's long axis."""
        h = np.abs(np.asarray(distance, dtype=float))
        return sum((term.value_sill * _rise(term, h, azimuth) for term in _spatial(self.terms)), self.nugget * (h > 0))

    def times(self, factor: float) -> "Variogram":
        """Return the variogram with every variance multiplied."""
        check_parameter("nugget", "psill", factor * max(term.value_sill for term in self.terms))
        return sum_of((Term(term.psill * factor, term.factors) for term in self.terms), self)

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters for JSON."""
        structures = [structure.to_dict() for structure in self.structures]
        for listed, term in zip(structures, _spatial(self.terms), strict=True):
            if later := [f for f in term.factors if f.structure and f.over != ALONG][1:]:
                listed["times"] = [parameters_of(factor, self.axis) for factor in later]
        found: dict[str, Any] = {
            "nugget": self.nugget,
            "sill": self.sill if self.bounded else None,
            "structures": structures,
        }
        if not is_nested(self):
            factors = ([parameters_of(factor, self.axis) for factor in term.factors] for term in self.terms)
            components = [{"psill": t.value_sill, "factors": each} for t, each in zip(self.terms, factors, strict=True)]
            found |= {"axis": self.axis or None, "components": components}
        return found | ({"matrices": np.array(self.matrices).tolist()} if self.matrices else {})

    def __format__(self, digits: str) -> str:
        return " + ".join(written(term, digits, self.axis, self.unit) for term in self.terms)

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Variogram.parse({str(self)!r})"


def sum_of(terms: Iterable[Term], like: Spec | Variogram) -> Variogram:
    """Return the variogram of some terms, along the same axis as another."""
    return Variogram._of(terms, like.axis, like.unit)  # noqa: SLF001


def as_given(spec: Spec) -> Variogram:
    """Return the variogram of a specification that leaves nothing open."""
    if spec.free_count:
        raise InputError("The variogram leaves parameters open. Give them all, or fit it first.")
    check_sills(spec := spec.among(spec.variables))
    return sum_of(spec.terms(spec.sizes({}), [piece.factor({}) for piece in spec.pieces]), spec)


def only_noise(variance: float, like: Spec) -> Variogram:
    """Return the variogram of readings that share nothing."""
    return sum_of([Term(variance, (Factor(), Factor(ALONG)) if like.axis else (Factor(),))], like)


def is_nested(variogram: Variogram) -> bool:
    """Say whether it is a nugget plus structures in space, with no products."""
    return not variogram.axis and all(len(term.factors) == 1 and not term.drifts for term in variogram.terms)


def value_alone(variogram: Variogram) -> Variogram:
    """Return the value's part of a variogram among several variables."""
    return sum_of((replace(term, psill=term.value_sill) for term in variogram.terms), variogram)


def cross_semivariances(variogram: Variogram, distance: Floats) -> Floats:
    """Return the direct and cross semivariances (m, m, h) at distances above 0, averaged over directions."""
    found = [np.multiply.outer(term.psill, np.ones(len(distance))) for term in variogram.terms if term.is_own]
    for term in _spatial(variogram.terms):
        rise = np.mean([_rise(term, distance, azimuth) for azimuth in range(0, 180, 10)], axis=0)
        found.append(np.multiply.outer(term.psill, rise))
    return np.asarray(sum(found, np.zeros((*np.shape(variogram.terms[0].psill), len(distance)))))


def correlations(variogram: Variogram, distance: float) -> Floats:
    """Return the correlations (m, m) between the variables' differences over a distance."""
    return correlation_matrix(cross_semivariances(variogram, np.array([distance]))[..., 0])


def _spatial(terms: Iterable[Term]) -> list[Term]:
    """Return the terms that fall off smoothly with distance, and with no covariate."""
    return [term for term in terms if term.in_space and not term.is_own and not term.drifts]


def _rise(term: Term, h: Floats, azimuth: float | None) -> Floats:
    """Return the semivariance of a term in space, were its sill 1."""
    correlation = np.ones(h.shape)
    for s in term.in_space:
        angle = math.radians(s.azimuth if azimuth is None else azimuth)
        u = np.atleast_1d(h * np.linalg.norm(s.stretch(2) @ [math.sin(angle), math.cos(angle)]))
        correlation = correlation * s.correlation(u).reshape(h.shape)
    return term.in_space[0].bounded - correlation
