"""The kernel that any variogram implies: a sum of independent fields, each a sill times a product of factors.

The solvers know a nugget only as each reading's own noise. What a station or profile has to itself is shared by its
readings, and so is part of the signal. Among several variables, the noise's matrix links the readings that were taken
together, so it is split: the largest share of its diagonal that leaves a valid matrix is noise, and the rest is a part
of the signal that has no range. The variable `SMOOTH` has neither.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import product
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from geokrige.errors import InputError
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches
from geokrige.variogram.families import FAMILIES
from geokrige.variogram.kernels.domain import Domain
from geokrige.variogram.kernels.intervals import NODES, WEIGHTS
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.kernels.lags import CrossedLags, GroupedLags, Lags, RepeatedPairs
from geokrige.variogram.kernels.stationary import CUSP_REACH, VariogramKernel
from geokrige.variogram.locations import SMOOTH, Locations, Pairs, lengths, variables_of
from geokrige.variogram.model import Variogram, is_nested
from geokrige.variogram.terms import ALONG, BOTH, SPACE, Factor, Sill, Term, correlation_matrix

# Pairs evaluated at a time, so that numpy's temporaries stay small.
_CHUNK = 65_536


def kernel_of(variogram: Variogram, domain: Domain) -> "VariogramKernel | ProductSumKernel":
    """Return the quickest kernel of a variogram."""
    if is_nested(variogram) and len(domain.scales) == 1:
        return VariogramKernel.over(variogram, domain.samples)
    return ProductSumKernel.over(variogram, domain)


def _take_noise(table: Floats) -> Floats:
    """Take out of a nugget's sills what is each reading's own, and return that."""
    own = table.diagonal().copy()
    own[:SMOOTH] *= min(max(np.linalg.eigvalsh(correlation_matrix(table[:SMOOTH, :SMOOTH]))[0], 0), 1)
    table -= np.diag(own)
    table[SMOOTH, :] = table[:, SMOOTH] = 0
    return own


@dataclass(frozen=True, eq=False)
class ProductSumKernel(Kernel):
    """The covariance among all variables, each scaled to be of the value's size.

    Attributes
    ----------
    signal : tuple of Term
        Any matrix has a last row and column for `SMOOTH`.
    noise : float, or array (m + 1,)
    stretch : float or None
        The distance that a unit of the axis counts for in looking for neighbours, if not the samples' own.
    since : float or None
        If given, `to_blocks` takes each target as its value less that at this level.
    """

    variogram: Variogram
    domain: Domain
    signal: tuple[Term, ...]
    noise: Sill
    stretch: float | None = None
    since: float | None = None

    @classmethod
    def over(cls, variogram: Variogram, domain: Domain, *, noise_is_signal: bool = False) -> Self:
        """Return the kernel for some samples."""
        signal, noises, rows = [], list[Sill](), np.append(np.arange(len(domain.scales)), 0)
        for term in variogram.terms:
            is_noise = term.is_noise(variogram.axis) and not noise_is_signal
            if isinstance(term.psill, np.ndarray):
                table = (term.psill * domain.scales * domain.scales[:, None])[rows[:, None], rows]
                noises += [_take_noise(table)] if is_noise else []
                signal.append(Term(table, term.factors))
            elif is_noise:
                noises.append(term.psill)
            else:
                signal.append(term)
        return cls(variogram, domain, tuple(signal), sum(noises, 0.0))

    def of(self, terms: Iterable[Term]) -> Self:
        """Return the kernel whose signal is other terms."""
        return replace(self, signal=tuple(terms))

    def over_areas(self) -> Self:
        return self.of(term for term in self.signal if not term.is_own)

    @property
    def drifts(self) -> list[str]:
        return sorted({name for term in self.signal for name in term.drifts})

    @cached_property
    def _spatial(self) -> VariogramKernel:
        """The sum of all its structures in space, from the value's strongest down."""
        strongest = sorted(self.signal, key=lambda term: -term.value_sill)
        return self.domain.in_space(*dict.fromkeys(s for term in strongest for s in term.in_space))

    @property
    def screens(self) -> bool:
        return not self.variogram.axis and not self.drifts and self._spatial.screens

    @property
    def compact(self) -> bool:
        return not self.variogram.axis and self._spatial.compact

    def pairs(self, pairs: Pairs) -> Floats:
        if isinstance(pairs, RepeatedPairs) or not self.variogram.axis:
            return self.at(Lags.of(pairs))
        parts = (Pairs(pairs.locations, pairs.first[p], pairs.second[p]) for p in batches(len(pairs), _CHUNK))
        return np.concatenate([np.empty(0), *(self.at(Lags(part)) for part in parts)])

    def between(self, a: Locations, b: Locations) -> Floats:
        result = np.zeros((len(a), len(b)))
        for rows in batches(len(a), max(4 * _CHUNK // len(b), 16)) if result.size else ():
            self.at(CrossedLags(a[rows], b), result[rows])
        return result

    def within(self, groups: Locations) -> Floats:
        return super().within(groups) if self.variogram.axis else self.at(GroupedLags(groups))

    def variance(self, at: Locations) -> Floats:
        total, variables = np.zeros(len(at)), variables_of(at)
        if at.length is not None:  # the mean over an interval varies less than a point
            sizes, which = np.unique(at.length, return_inverse=True)
            rows = np.arange(len(sizes))
            lags = Lags(Pairs(Locations(np.zeros((len(rows), 1)), 0.0 * rows, length=sizes), rows, rows))
        for term in self.signal:
            own = term.psill.diagonal()[variables] if isinstance(term.psill, np.ndarray) else term.psill
            if at.length is not None and term.moves:
                own = own * (self._along(term, lags) * self._joint(term, lags))[which]
            for name in term.drifts:
                own = own * self.domain.standardised(at, name) ** 2
            total += own
        return total

    def nugget(self, at: Locations) -> Floats:
        return self.noise[variables_of(at)] if isinstance(self.noise, np.ndarray) else np.full(len(at), self.noise)

    def at(self, lags: Lags, total: Floats | None = None) -> Floats:
        """Return the covariances at some lags, added to any ``total``."""
        total = np.zeros(lags.shape) if total is None else total
        for term in self.signal:
            if term.is_own and term.over(SPACE) and not self._in_space(term, lags).any():  # as for most targets
                continue
            found = self._sills(term, lags)
            if term.over(SPACE):
                space = self._in_space(term, lags)
                found = found * lags.spread(space) if np.ndim(found) else lags.spread(found * space)
            found = found * lags.spread(self._along(term, lags), along=True) if term.over(ALONG) else found
            total += found * self._others(term, lags) if term.drifts or term.over(BOTH) else found
        return total

    def _sills(self, term: Term, lags: Lags) -> Sill:
        return term.psill.take(self._cells(lags)) if isinstance(term.psill, np.ndarray) else term.psill

    def _cells(self, lags: Lags) -> Integers:
        """Return each pair's position in a flat matrix of sills."""
        if "cells" not in lags.known:
            size, (first, second) = len(self.domain.scales) + 1, lags.variables()
            lags.known["cells"] = np.where(first < 0, size - 1, first) * size + np.where(second < 0, size - 1, second)
        return np.asarray(lags.known["cells"])

    def _in_space(self, term: Term, lags: Lags) -> Floats:
        """Return the product of a term's correlations in space, at the distinct lags."""
        if (key := (SPACE, factors := term.over(SPACE))) not in lags.known:
            first, *rest = (
                lags.correlation(self.domain.in_space(f.structure)) if f.structure else lags.together(self.domain.near)
                for f in factors
            )
            lags.known[key] = math.prod(rest, start=first)
        return np.asarray(lags.known[key])

    def _along(self, term: Term, lags: Lags) -> Floats:
        """Do the same along the axis."""
        if (key := (ALONG, factors := term.over(ALONG))) not in lags.known:
            structures = tuple(factor.structure for factor in factors if factor.structure)
            if len(structures) < len(factors):
                lags.known[key] = lags.along.same.astype(float)
            else:
                lags.known[key] = lags.along.mean(structures) if factors else np.ones(len(lags.along.lags))
        return np.asarray(lags.known[key])

    def _others(self, term: Term, lags: Lags) -> Floats | float:
        """Return, for each pair, the factors that are neither in space alone nor along the axis alone."""
        found = self._joint(term, lags)
        for name in term.drifts:
            if (key := ("drift", name)) not in lags.known:
                lags.known[key] = np.multiply(*lags.ends(partial(self.domain.standardised, name=name)))
            found = found * lags.known[key]
        return found

    def _joint(self, term: Term, lags: Lags) -> Floats | float:
        found: Floats | float = 1.0
        for factor in term.over(BOTH):
            if factor not in lags.known:
                lags.known[factor] = self._metric(factor, lags)
            found = found * lags.known[factor]
        return found

    def _metric(self, factor: Factor, lags: Lags) -> Floats:
        """Return a structure that takes the axis as one more direction. An interval counts as a few points."""
        s, along = factor.structure, lags.along
        if s is None:
            return lags.spread(lags.together(self.domain.near) * 1.0) * lags.spread(along.same * 1.0, along=True)
        turned = self.domain.in_space(s).metric(len(lags.space)).T
        across = lags.spread(((lags.distances if s.ratio == 1 else lengths(turned @ lags.space)) / s.scale) ** 2)
        rules = [
            ([0.0], [1.0]) if e is None or not e.any() else (NODES, WEIGHTS) for e in along.lengths or (None, None)
        ]
        short, long = along.lengths or (0.0, 0.0)
        total = np.zeros(lags.shape)
        for (a, weight), (b, other) in product(*(zip(*rule, strict=True) for rule in rules)):
            apart = lags.spread(((along.lags + a * short + b * long) / factor.axis_scale) ** 2, along=True)
            u = np.sqrt(across + apart)
            total += weight * other * s.correlation(u.ravel()).reshape(u.shape)
        return total

    def linearised(self, pairs: Pairs, weights: Floats) -> Callable[["ProductSumKernel"], float]:
        """Sum the weights by sill and by distinct lag, so that a nearby kernel needs only its values at those."""
        lags = Lags.of(pairs)
        changes = [self._linearised(term, lags, weights) for term in self.signal]
        return lambda near: sum(change(term) for change, term in zip(changes, near.signal, strict=True))

    def _linearised(self, old: Term, lags: Lags, weights: Floats) -> Callable[[Term], float]:
        rest = weights * self._others(old, lags) if old.drifts or old.over(BOTH) else weights
        space = lags.spread(self._in_space(old, lags)) if old.over(SPACE) else None
        along = lags.spread(self._along(old, lags), along=True) if old.over(ALONG) else None
        but_space = rest if along is None else rest * along
        unit = but_space if space is None else but_space * space
        by_sill = np.bincount(self._cells(lags), unit, np.size(old.psill)) if np.ndim(old.psill) else unit.sum()

        @cache
        def by_lag(over: str) -> Floats:
            others = but_space if over == SPACE else rest if space is None else rest * space
            if np.ndim(old.psill):
                return lags.gather(others * self._sills(old, lags), along=over == ALONG)
            return old.psill * lags.gather(others, along=over == ALONG)

        def change(term: Term) -> float:
            found = np.sum(by_sill * np.ravel(term.psill - old.psill))
            if term.factors == old.factors:
                return float(found)
            if term.over(BOTH) != old.over(BOTH):
                after, before = (self.of([Term(old.psill, each.factors)]).at(lags) for each in (term, old))
                return float(found + weights @ (after - before))
            over, at = (SPACE, self._in_space) if term.over(SPACE) != old.over(SPACE) else (ALONG, self._along)
            return float(found + by_lag(over) @ (at(term, lags) - at(old, lags)))

        return change

    def to_blocks(self, a: Locations, targets: Locations, offsets: Floats | None) -> Floats:
        kernel = self if offsets is None else self.over_areas()
        if self.since is None:
            return Kernel.to_blocks(kernel, a, targets, offsets)
        kernel = kernel.of(term for term in kernel.signal if term.moves)
        earlier = replace(targets, axis=np.full(len(targets), self.since))
        return Kernel.to_blocks(kernel, a, targets, offsets) - Kernel.to_blocks(kernel, a, earlier, offsets)

    def along_alone(self, samples: Locations, like: Locations) -> Floats:
        """Return one target's covariances with the samples, were it at each one's place and each drift's z 1."""
        covariates = np.zeros((1, len(self.domain.names)))
        for column, centre, spread in self.domain.covariates.values():
            covariates[0, column] = centre + spread
        signal = (Term(t.psill, tuple(f for f in t.factors if f not in t.over(SPACE))) for t in self.signal)
        return self.of(signal).to_blocks(samples, like.carrying(covariates), None)[:, 0]

    def by_drift(self, at: Locations) -> list[tuple[Self, Floats]]:
        """Group the fields by their drifts. Return each kernel without those, and their product at some places."""
        found = []
        for names in dict.fromkeys(term.drifts for term in self.signal):
            plain = (Term(t.psill, tuple(f for f in t.factors if not f.of)) for t in self.signal if t.drifts == names)
            z = math.prod((self.domain.standardised(at, name) for name in names), start=np.ones(len(at)))
            found.append((self.of(plain), z))
        return found

    def block_variance(self, like: Locations, offsets: Floats) -> float | Floats:
        # A drift is taken at the block's mean covariate, and so differs from block to block.
        return sum(
            (Kernel.block_variance(own, like, offsets) * z**2 for own, z in self.over_areas().by_drift(like)), 0.0
        )

    def metric(self, dimensions: int) -> Floats:
        """That of the value's strongest structure; with an axis, where the places are few, none."""
        return np.eye(dimensions) if self.variogram.axis else self._spatial.metric(dimensions)

    def frame(self, at: Locations) -> Floats:
        if at.axis is None:
            return super().frame(at)
        return np.column_stack([at.coordinates, at.axis * (self.stretch or self.domain.network.stretch)])

    def kinks(self, samples: Locations, centres: Floats, corners: Floats) -> Booleans | None:
        # A covariate is not smooth, and a metric structure's range ends at another distance for each lag.
        metric = (factor.structure for term in self.signal for factor in term.over(BOTH))
        if self.drifts or any(s and FAMILIES[s.family].compact for s in metric):
            return None
        found = self._spatial.kinks(samples, centres, corners)
        if self.variogram.axis or not self._spatial.variogram.structures:  # a target may lie on a sample in the box
            radii = np.linalg.norm(corners, axis=2).max(axis=1)[:, None]
            found |= cdist(centres, samples.coordinates) < CUSP_REACH * radii
        return found

    def singular(self, dimensions: int) -> InputError:
        if len(self.domain.scales) > 1:
            return InputError(
                "The cokriging equations are singular: under this variogram one variable follows from the others, or "
                "close samples are all but identical. Add a nugget to each variable, or drop a `secondary` that "
                "repeats another."
            )
        axis, size = self.variogram.axis, f"{self.variogram.sill * 1e-4:.1g}"
        return InputError(
            f"Under the variogram {self.variogram:.4g} some samples are all but identical, so the kriging equations "
            f"are singular. Add a reading's noise, such as nugget({size}){f' * nugget(over={axis})' if axis else ''}."
        )
