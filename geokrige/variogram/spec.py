"""A variogram as it was asked for. What is given is fixed, and what is left out is to be fitted."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from geokrige.errors import InputError
from geokrige.variogram.families import FAMILIES, Family, range_over_scale
from geokrige.variogram.structure import Structure
from geokrige.variogram.terms import BOTH, SPACE, Factor, Sill, Term, value_part

MATRIX_EXAMPLE = "psill=[[0.4, 3.4], [3.4, 60]]"


@dataclass(frozen=True)
class Piece:
    """A structure, a nugget or a drift as written.

    Attributes
    ----------
    given : mapping
        Any of scale, range, shape, azimuth and ratio; under `BOTH` also axis_scale and axis_range.
    psill : float, rows of a matrix, or None
        In a product's later factors it is a share.
    polar : bool
        On the sphere, where anisotropy has a ratio and no azimuth.
    added : bool
        Whether it is added to the piece before it, in brackets, and not multiplied by it.
    """

    family: str = "nugget"
    over: str = SPACE
    given: Mapping[str, float] = field(default_factory=dict)
    psill: float | tuple[tuple[float, ...], ...] | None = None
    anisotropic: bool = False
    polar: bool = False
    of: str = ""
    added: bool = False

    @classmethod
    def like(cls, factor: Factor) -> Self:
        """Return the piece that has a factor's family and smoothness, with its range and any direction open."""
        if (s := factor.structure) is None:
            return cls(factor.family, factor.over, of=factor.of)
        return cls(s.family, factor.over, {"shape": s.shape} if s.shape else {}, None, s.ratio != 1, s.polar)

    @classmethod
    def fixed(cls, factor: Factor, psill: float | None = None) -> Self:
        """Return the piece that is this very factor."""
        piece, s = cls.like(factor), factor.structure
        given = {"scale": s.scale, "azimuth": s.azimuth, "ratio": s.ratio, "axis_scale": factor.axis_scale} if s else {}
        return replace(piece, given={**piece.given, **given}, psill=psill)

    @property
    def traits(self) -> Family | None:
        """Its family's, unless it is a nugget or a drift."""
        return FAMILIES.get(self.family)

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters to fit, but for the psill."""
        if (family := self.traits) is None:
            return ()
        names = ["scale"] if family.bounded and "range" not in self.given else []
        names += ["shape"] if family.shape else []
        names += (["ratio"] if self.polar else ["azimuth", "ratio"]) if self.anisotropic else []
        names += ["axis_scale"] if self.over == BOTH and "axis_range" not in self.given else []
        return tuple(name for name in names if name not in self.given)

    def factor(self, fitted: Mapping[str, float]) -> Factor:
        """Return the factor with the given parameters and these others."""
        if self.traits is None:
            return Factor(self.over, of=self.of)
        values = {**fitted, **self.given}
        for prefix in ("", "axis_"):
            if (practical := values.pop(f"{prefix}range", None)) is not None and f"{prefix}scale" not in self.given:
                values[f"{prefix}scale"] = practical / range_over_scale(self.family, values.get("shape"))
        axis_scale = values.pop("axis_scale", 1.0)
        return Factor(self.over, Structure(self.family, 1.0, **values, polar=self.polar), axis_scale)


Product = tuple[Piece, ...]


@dataclass(frozen=True)
class Spec:
    """A sum of products with open parameters. With no ``products``, those are to be chosen too.

    Attributes
    ----------
    axis, unit : str
        time or depth, or empty; and d if the times are dates, so that lags are days.
    family : str or None
        That to which a choice is held in space.
    variables : int
        The value and the secondaries, among which each psill is a matrix.
    """

    products: tuple[Product, ...] = ()
    axis: str = ""
    unit: str = ""
    family: str | None = None
    variables: int = 1

    @classmethod
    def nested(cls, *structures: Piece) -> Self:
        """Return a nugget plus some structures."""
        return cls(((Piece(),), *((piece,) for piece in structures)))

    @property
    def is_auto(self) -> bool:
        """Whether all is left to be chosen."""
        return not self.products and not self.family

    @cached_property
    def pieces(self) -> list[Piece]:
        """All that is written, in order."""
        return [piece for each in self.products for piece in each]

    @property
    def structures(self) -> list[Piece]:
        """The pieces that are neither nuggets nor drifts."""
        return [piece for piece in self.pieces if piece.traits]

    @cached_property
    def brackets(self) -> list[list[list[int]]]:
        """For each product and each of its factors, the positions in `pieces` of what is summed there."""
        found, positions = [], iter(range(len(self.pieces)))
        for each in self.products:
            factors: list[list[int]] = []
            for piece in each:
                factors += [] if piece.added else [[]]
                factors[-1].append(next(positions))
            found.append(factors)
        return found

    @cached_property
    def open_sills(self) -> dict[int, bool]:
        """The pieces whose psill is fitted, and whether that is a matrix. A drift belongs to the value alone."""
        return {
            i: self.variables > 1 and not any(piece.of for piece in each)
            for each, (first, *_) in zip(self.products, self.brackets, strict=True)
            for i in first
            if self.pieces[i].psill is None
        }

    @cached_property
    def open_shares(self) -> list[list[int]]:
        """The pieces whose shares are open, by bracket. The last of each takes what is left."""
        later = (bracket for _, *rest in self.brackets for bracket in rest)
        return [found for bracket in later if (found := [i for i in bracket if self.pieces[i].psill is None])]

    @property
    def free_count(self) -> int:
        """The number of parameters to fit; of the simplest that is tried, if the terms are yet to be chosen."""
        if not self.products:
            return 7 if self.axis else 3
        sills = sum(math.comb(self.variables + 1, 2) if is_matrix else 1 for is_matrix in self.open_sills.values())
        return sills + sum(len(each) - 1 for each in self.open_shares) + sum(len(piece.free) for piece in self.pieces)

    @property
    def has_matrices(self) -> bool:
        """Whether some psill is written as a matrix."""
        return any(isinstance(piece.psill, tuple) for piece in self.pieces)

    def changed(self, pieces: Iterable[Piece]) -> Self:
        """Return the specification with others in the places of its `pieces`."""
        rest = iter(pieces)
        return replace(self, products=tuple(tuple(next(rest) for _ in each) for each in self.products))

    def among(self, variables: int) -> Self:
        """Return the specification for so many variables. Refuse psills that do not suit them."""
        if variables == 1 and self.has_matrices:
            raise InputError(
                "The `variogram` has matrices, but there is no `secondary`. Name one, or give plain psills."
            )
        for each, (first, *_) in zip(self.products, self.brackets, strict=True):
            own = variables == 1 or any(piece.of for piece in each)
            for psill in (self.pieces[i].psill for i in first):
                if len(psill) != variables if isinstance(psill, tuple) else psill and not own:
                    raise InputError(
                        f"The `variogram` needs {variables} x {variables} matrices, with a row for the value and for "
                        f"each `secondary` in that order; with one secondary, as in {MATRIX_EXAMPLE}. A psill that is "
                        "left out is fitted."
                    )
        return replace(self, variables=variables)

    @property
    def alone(self) -> Self:
        """The specification of the value without the secondaries."""
        own = (replace(p, psill=p.psill[0][0]) if isinstance(p.psill, tuple) else p for p in self.pieces)
        return replace(self.changed(own), variables=1)

    def terms(self, sizes: Sequence[Sill], factors: Sequence[Factor]) -> tuple[Term, ...]:
        """Multiply the brackets out, given each piece's psill or share, and its factor."""
        found = []
        for chosen in (chosen for each in self.brackets for chosen in product(*each)):
            psill = math.prod((sizes[i] for i in chosen[1:]), start=sizes[chosen[0]])
            if self.variables > 1 and not isinstance(psill, np.ndarray):
                psill = np.diag([psill, *[0.0] * (self.variables - 1)])
            found.append(Term(psill, tuple([factors[i] for i in chosen])))
        return tuple(found)

    def split(self, terms: Iterable[Term]) -> tuple[list[Sill], list[Factor]]:
        """Undo `terms`, for terms that are laid out alike but may be of any families. Shares keep only their ratios."""
        sizes: list[Sill] = [0.0] * len(self.pieces)
        factors = [Factor()] * len(self.pieces)
        for chosen, term in zip((chosen for each in self.brackets for chosen in product(*each)), terms, strict=True):
            for i, factor in zip(chosen, term.factors, strict=True):
                sizes[i], factors[i] = sizes[i] + (term.psill if i == chosen[0] else value_part(term.psill)), factor
        return sizes, factors

    def sizes(self, fitted: Mapping[int, Sill]) -> list[Sill]:
        """Return each piece's psill or share, from the open psills and the open shares' weights, by default 1."""
        sizes: list[Sill] = [
            fitted.get(i, 1.0) if p.psill is None else np.array(p.psill) if isinstance(p.psill, tuple) else p.psill
            for i, p in enumerate(self.pieces)
        ]
        for bracket in (bracket for _, *later in self.brackets for bracket in later if len(bracket) > 1):
            free = [i for i in bracket if self.pieces[i].psill is None]
            left = max(1 - sum(value_part(sizes[i]) for i in bracket if i not in free), 0)
            weight = sum(sizes[i] for i in free)
            for i in free:
                sizes[i] = sizes[i] * left / weight
        return sizes
