"""A specification's open parameters as one vector: the elements of its pieces, one after another."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from geokrige.runtime.arrays import Floats
from geokrige.variogram.elements import Geometry, Matrix, Variance
from geokrige.variogram.model import Variogram, sum_of
from geokrige.variogram.spec import Spec
from geokrige.variogram.structure import Structure
from geokrige.variogram.terms import ALONG, SPACE, Factor, Sill, value_part

# In space, a psill may reach zero. With an axis, what stays put may be millions of times what changes, as heads across
# a basin are, so there it is a plain logarithm.
_NUGGET, _PSILL, _BEND = (0.0, 1e4), (1e-9, 1e6), 1e-3
_PSILL_WITH_AN_AXIS, _SHARE = (1e-10, 1e3), (np.exp(-12), np.exp(12))


@dataclass(frozen=True, eq=False)
class Parameters:
    """Maps between vectors and variograms.

    The vector has no units, so a fit takes the same path whatever the units of values and coordinates.

    Attributes
    ----------
    extent, variance, span : float
        The size of the region, a typical semivariance, and the length of the record.
    relative : bool
        Hold the first structure's psill at ``variance``, because the caller solves for a common factor.
    start : Variogram or None
        With secondaries, that around whose matrices the open ones are measured.
    """

    spec: Spec
    extent: float
    variance: float
    span: float = 1.0
    relative: bool = False
    start: Variogram | None = field(default=None, repr=False)

    @cached_property
    def geometries(self) -> list[Geometry]:
        """That of each piece."""
        return [Geometry(p, self.span if p.over == ALONG else self.extent, self.span) for p in self.spec.pieces]

    @cached_property
    def _held(self) -> int | None:
        """The piece whose psill has no element."""
        return min(1, len(self.spec.pieces) - 1) if self.relative else None

    @cached_property
    def sills(self) -> dict[int, Variance | Matrix]:
        """What stands for each open psill or share, by its piece."""
        spec, found = self.spec, dict[int, Variance | Matrix]()
        for i, is_matrix in spec.open_sills.items():
            if is_matrix:
                found[i] = self._matrix(i)
            elif spec.axis:
                found[i] = Variance(self.variance, _PSILL_WITH_AN_AXIS)
            elif i != self._held:
                found[i] = Variance(self.variance, _PSILL if i else _NUGGET, _BEND)
        return found | {i: Variance(1.0, _SHARE) for shares in spec.open_shares for i in shares[:-1]}

    def _matrix(self, piece: int) -> Matrix:
        assert self.start is not None
        own = np.asarray(self.spec.split(self.start.terms)[0][piece])
        total = np.sum(self.start.matrices, axis=0)
        return Matrix(own, (own + 1e-8 * total if self.spec.axis else total).diagonal())

    @cached_property
    def _parts(self) -> list[tuple[Callable[[tuple[float, ...]], Any], slice]]:
        """What gives each sill and then each factor, and its elements. A gradient's step moves only one of them."""
        parts = [*self.sills.values(), *self.geometries]
        ends = np.cumsum([0, *(len(part.bounds) for part in parts)]).tolist()
        return [(lru_cache(2)(part.value), slice(*ends[i : i + 2])) for i, part in enumerate(parts)]

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and highest value of each element, shape (k, 2)."""
        return np.reshape([row for part in (*self.sills.values(), *self.geometries) for row in part.bounds], (-1, 2))

    @cached_property
    def names(self) -> list[str]:
        """What each element is: psill, or one of `Geometry.names`."""
        sills = ["psill" for part in self.sills.values() for _ in part.bounds]
        return sills + [name for geometry in self.geometries for name in geometry.names]

    def values(self, vector: Floats) -> tuple[dict[int, Sill], list[Factor]]:
        """Return the open psills and shares, and all factors."""
        elements = tuple(vector.tolist())
        found = [value(elements[rows]) for value, rows in self._parts]
        return dict(zip(self.sills, found, strict=False)), found[len(self.sills) :]

    def variogram(self, vector: Floats) -> Variogram:
        """Return the variogram that a vector stands for."""
        spec, (fitted, factors) = self.spec, self.values(vector)
        if self._held is not None:
            fitted[self._held] = self.variance
        for i in spec.open_sills:
            fitted[i] = fitted[i] / self._unbounded_unit(factors[i], directed=True)
        if self._open_noise:
            # A fitted noise keeps a share of the sill, or smooth readings would lead to the brink of a singular matrix.
            share = 1e-11 if spec.axis else 1e-9 if spec.variables == 1 else 1e-8
            terms = spec.terms(spec.sizes(fitted), factors)
            total = sum(term.psill for term in terms if all(s.bounded for s in term.in_space))
            for i in self._open_noise:
                fitted[i] = fitted[i] + share * (total * np.eye(spec.variables) if spec.variables > 1 else total)
        return sum_of(spec.terms(spec.sizes(fitted), factors), spec)

    @cached_property
    def _open_noise(self) -> list[int]:
        """The open psills of plain products of nuggets that belong to each reading."""
        spec, found = self.spec, []
        for pieces, ((first, *_), *_) in zip(spec.products, spec.brackets, strict=True):
            overs = {piece.over if piece.family == "nugget" and not piece.added else None for piece in pieces}
            if first in spec.open_sills and overs == ({SPACE, ALONG} if spec.axis else {SPACE}):
                found.append(first)
        return found

    def _unbounded_unit(self, factor: Factor, *, directed: bool) -> float:
        """Return what takes an unbounded structure's psill to its semivariance across the region."""
        if (s := factor.structure) is None or s.bounded:
            return 1.0
        return float((self.extent / np.sqrt(s.ratio if directed else 1)) ** (s.shape or 1))

    def vector(self, like: Variogram) -> Floats:
        """Return the vector nearest to a variogram whose terms are laid out like the specification's."""
        sizes, factors = self.spec.split(like.terms)
        sizes = [size * self._unbounded_unit(f, directed=False) for size, f in zip(sizes, factors, strict=True)]
        units = dict.fromkeys(self.sills, 1.0 if self._held is None else value_part(sizes[self._held]) / self.variance)
        units |= {i: value_part(sizes[shares[-1]]) or 1e-300 for shares in self.spec.open_shares for i in shares}
        elements = [each for i, part in self.sills.items() for each in part.elements(sizes[i] / units[i])]
        elements += [each for part, f in zip(self.geometries, factors, strict=True) for each in part.elements(f)]
        return np.asarray(np.clip(elements, *self.bounds.T))

    def vectors(self, likes: Iterable[Variogram]) -> list[Floats]:
        """Return the distinct vectors nearest to some variograms."""
        return list({vector.tobytes(): vector for vector in map(self.vector, likes)}.values())


def guessed(spec: Spec, sizes: Sequence[Sill], reaches: list[float], lags: list[float], **direction: Any) -> Variogram:
    """Return a variogram to start a fit from, given each product's size and its practical range along the axis.

    ``reaches`` are each piece's range in space, and ``direction`` is that of those which are to have one.
    """
    psills, factors = dict[int, Sill](), list[Factor]()
    for pieces, (first, *_), size, lag in zip(spec.products, spec.brackets, sizes, lags, strict=True):
        psills |= dict.fromkeys(first, size / len(first))
        for piece in pieces:
            s = Structure("spherical", 1.0, lag if piece.over == ALONG else reaches[len(factors)])
            s = replace(s, **direction) if piece.anisotropic else s
            factors.append(Factor(piece.over, s if piece.traits else None, lag, piece.of))
    return sum_of(spec.terms(spec.sizes(psills), factors), spec)


def starts_in_space(spec: Spec, extent: float, variance: float) -> list[Variogram]:
    """Return variograms spread over short and long ranges and small and large nuggets."""
    count, found = max(len(spec.products) - 1, 1), []
    turning = any("azimuth" in piece.free and "ratio" not in piece.free for piece in spec.pieces)
    for reach in (0.02, 0.06, 0.2, 0.6, 2.0):
        reaches = [reach * extent * 5.0 ** (i - 1) for i, each in enumerate(spec.products) for _ in each]
        for share in (0.03, 0.4):
            sizes = [variance * share, *[variance * (1 - share) / count] * (len(spec.products) - 1)]
            for azimuth in (0, 45, 90, 135) if turning else (0,):
                found.append(guessed(spec, sizes, reaches, [1.0] * len(sizes), azimuth=azimuth, ratio=1 - turning / 2))
    return found
