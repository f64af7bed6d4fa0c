"""The kernel that a variogram with a time or a depth implies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from geokrige.errors import InputError
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.parallel import batches
from geokrige.variogram.axis_lags import NODES, WEIGHTS, AxisLags, Lags, RepeatedPairs
from geokrige.variogram.axis_model import ALONG, BOTH, SPACE, AxisVariogram, Component, Correlation
from geokrige.variogram.covariance import CUSP_REACH, VariogramKernel
from geokrige.variogram.families import FAMILIES
from geokrige.variogram.kernel import Kernel
from geokrige.variogram.locations import COINCIDENT, Locations, Pairs
from geokrige.variogram.model import Structure, Variogram
from geokrige.variogram.network import Network

# Pairs evaluated at a time, so that numpy's temporaries stay small.
_CHUNK = 65_536


@dataclass(frozen=True, eq=False)
class AxisKernel(Kernel):
    """A sum of independent fields, each a product of correlations in space and along the axis.

    Only a reading's noise is the nugget. What a station or profile has to itself is shared by its readings, and so is
    part of the signal.

    Attributes
    ----------
    signal : tuple of Component
    noise : float
    region : Locations
        One of the samples, which says how directions are measured.
    near : float
        The distance within which two locations are at one place.
    stretch : float
        The distance that a unit of the axis counts for, in looking for neighbours.
    covariates : mapping
        By name in lower case, each one's column, and its mean and standard deviation at the samples.
    since : float or None
        If given, `to_blocks` takes each target as its value less that at this level.
    """

    variogram: AxisVariogram
    signal: tuple[Component, ...]
    noise: float
    region: Locations
    near: float
    stretch: float
    covariates: Mapping[str, tuple[int, float, float]]
    since: float | None = None

    @classmethod
    def over(cls, variogram: AxisVariogram, samples: Locations, names: Sequence[str] = ()) -> Self:
        """Return the kernel for samples whose covariates have these names."""
        columns = () if samples.covariates is None else samples.covariates.T
        # Of two names that differ only in case, the first is the one that can drift.
        keys = [
            key if key not in map(str.lower, names[:i]) else f"{key} {i}" for i, key in enumerate(map(str.lower, names))
        ]
        scales = {
            name: (i, float(column.mean()), float(column.std()) or 1.0)
            for i, (name, column) in enumerate(zip(keys, columns, strict=True))
        }
        near, stretch = COINCIDENT * samples.extent / 2, Network.of(samples).stretch
        return cls(variogram, (), 0.0, samples[:1], near, stretch, scales).of(variogram)

    def of(self, variogram: AxisVariogram) -> Self:
        """Return the kernel of another variogram, for the same samples."""
        signal = tuple(c for c in variogram.components if not c.is_noise)
        noise = sum(c.psill for c in variogram.components if c.is_noise)
        return replace(self, variogram=variogram, signal=signal, noise=noise)

    def keeping(self, wanted: Callable[[Component], bool]) -> Self:
        """Return the kernel of some of the signal's fields."""
        return replace(self, signal=tuple(filter(wanted, self.signal)))

    @property
    def drifts(self) -> list[str]:
        """The covariates whose coefficients drift."""
        return sorted({name for component in self.signal for name in component.drifts})

    def pairs(self, pairs: Pairs) -> Floats:
        if isinstance(pairs, RepeatedPairs):
            return self.at(Lags.of(pairs))
        parts = (Pairs(pairs.locations, pairs.first[p], pairs.second[p]) for p in batches(len(pairs), _CHUNK))
        return np.concatenate([np.empty(0), *(self.at(Lags.of(part)) for part in parts)])

    def between(self, a: Locations, b: Locations) -> Floats:
        result = np.empty((len(a), len(b)))
        for rows in batches(len(a), max(4 * _CHUNK // len(b), 16)) if result.size else ():
            result[rows] = self.at(Lags.between(a[rows], b))
        return result

    def variance(self, at: Locations) -> Floats:
        lengths, which = (np.zeros(1), 0) if at.length is None else np.unique(at.length, return_inverse=True)
        levels = np.column_stack([np.zeros(len(lengths)), lengths])
        nowhere = np.zeros((at.dimensions, len(lengths)))
        lags = Lags((len(lengths),), nowhere, AxisLags(levels, levels), lambda _: (lengths, lengths))
        total = np.zeros(len(at))
        for component in self.signal:
            own = (component.psill * self._along(component, lags) * self._joint(component, lags))[which]
            for name in component.drifts:
                own = own * self.standardised(at, name) ** 2
            total += own
        return total

    def nugget(self, at: Locations) -> Floats:
        return np.full(len(at), self.noise)

    def standardised(self, at: Locations, name: str) -> Floats:
        """Return a covariate in standard deviations from its mean at the samples."""
        assert at.covariates is not None
        column, centre, spread = self.covariates[name]
        return np.asarray((at.covariates[:, column] - centre) / spread)

    def at(self, lags: Lags) -> Floats:
        """Return the covariances at some lags."""
        total = np.zeros(lags.shape)
        for c in self.signal:
            term = lags.spread_space(c.psill * self._in_space(c, lags)) if c.over(SPACE) else c.psill
            term = term * lags.spread_along(self._along(c, lags)) if c.over(ALONG) else term
            total += term * self._others(c, lags) if c.drifts or c.over(BOTH) else term
        return total

    def _others(self, component: Component, lags: Lags) -> Floats | float:
        """Return, for each pair, the factors that are neither in space alone nor along the axis alone."""
        found = self._joint(component, lags)
        for name in component.drifts:
            if name not in lags.known:
                column, centre, spread = self.covariates[name]
                a, b = lags.covariates(column)
                lags.known[name] = (a - centre) / spread**2 * (b - centre)
            found = found * lags.known[name]
        return found

    def _in_space(self, component: Component, lags: Lags) -> Floats:
        if (key := (SPACE, factors := component.over(SPACE))) not in lags.known:
            found = np.ones(lags.space.shape[1])
            for s in (factor.structure for factor in factors):
                found *= lags.distances <= self.near if s is None else s.correlation(self._scaled(s, lags))
            lags.known[key] = found
        return lags.known[key]

    def _along(self, component: Component, lags: Lags) -> Floats:
        if (key := (ALONG, factors := component.over(ALONG))) not in lags.known:
            structures = tuple(factor.structure for factor in factors if factor.structure)
            if len(structures) < len(factors):
                lags.known[key] = lags.along.same.astype(float)
            else:
                lags.known[key] = lags.along.mean(structures) if factors else np.ones(len(lags.along.lags))
        return lags.known[key]

    def _joint(self, component: Component, lags: Lags) -> Floats | float:
        found: Floats | float = 1.0
        for factor in component.over(BOTH):
            if factor not in lags.known:
                lags.known[factor] = self._metric(factor, lags)
            found = found * lags.known[factor]
        return found

    def _metric(self, factor: Correlation, lags: Lags) -> Floats:
        """Return a structure that takes the axis as one more direction. An interval counts as a few points."""
        s, along = factor.structure, lags.along
        if s is None:
            return lags.spread_space((lags.distances <= self.near) * 1.0) * lags.spread_along(along.same * 1.0)
        across = lags.spread_space(self._scaled(s, lags) ** 2)
        rules = [
            ([0.0], [1.0]) if e is None or not e.any() else (NODES, WEIGHTS) for e in along.lengths or (None, None)
        ]
        short, long = along.lengths or (0.0, 0.0)
        total = np.zeros(lags.shape)
        for (a, weight), (b, other) in product(*(zip(*rule, strict=True) for rule in rules)):
            u = np.sqrt(across + lags.spread_along(((along.lags + a * short + b * long) / factor.axis_scale) ** 2))
            total += weight * other * s.correlation(u.ravel()).reshape(u.shape)
        return total

    def _scaled(self, s: Structure, lags: Lags) -> Floats:
        if s.ratio == 1:
            return lags.distances / s.scale
        turned = self.in_space([s]).metric(len(lags.space)).T @ lags.space
        return np.asarray(np.sqrt(np.einsum("ij,ij->j", turned, turned)) / s.scale)

    def in_space(self, structures: Sequence[Structure]) -> VariogramKernel:
        """Return the kernel of some structures in space alone."""
        return VariogramKernel.over(Variogram(0, tuple(structures)), self.region)

    def linearised(self, pairs: Pairs, weights: Floats) -> Callable[["AxisKernel"], float]:
        """Sum the weights once for each distinct lag, so that a nearby kernel needs only its values at those."""
        if not isinstance(pairs, RepeatedPairs):
            return super().linearised(pairs, weights)
        lags, sums = Lags.of(pairs), []
        for c in self.signal:
            space, along, own = self._in_space(c, lags), self._along(c, lags), weights
            own = own * self._others(c, lags) if c.drifts or c.over(BOTH) else own
            by_space = np.bincount(pairs.in_space[1], own * lags.spread_along(along) if c.over(ALONG) else own)
            by_axis = np.bincount(pairs.along[1], own * lags.spread_space(space)) if c.over(ALONG) else by_space
            sums.append((by_space, by_axis, float(by_space @ space)))

        def change(near: AxisKernel) -> float:
            found = 0.0
            for old, c, (by_space, by_axis, before) in zip(self.signal, near.signal, sums, strict=True):
                total = before
                if c.over(BOTH) != old.over(BOTH):
                    total = float(weights @ replace(self, signal=(replace(c, psill=1.0),)).at(lags))
                elif c.over(SPACE) != old.over(SPACE):
                    total = float(by_space @ self._in_space(c, lags))
                elif c.over(ALONG) != old.over(ALONG):
                    total = float(by_axis @ self._along(c, lags))
                found += (c.psill - old.psill) * total + old.psill * (total - before)
            return found

        return change

    def over_areas(self) -> Self:
        return self.keeping(lambda component: not component.is_own)

    def to_blocks(self, a: Locations, targets: Locations, offsets: Floats | None) -> Floats:
        kernel = self if offsets is None else self.over_areas()
        if self.since is None:
            return Kernel.to_blocks(kernel, a, targets, offsets)
        kernel, earlier = kernel.keeping(_moves), self._earlier(targets)
        return Kernel.to_blocks(kernel, a, targets, offsets) - Kernel.to_blocks(kernel, a, earlier, offsets)

    def _earlier(self, targets: Locations) -> Locations:
        return replace(targets, axis=np.full(len(targets), self.since))

    def along_alone(self, samples: Locations, like: Locations) -> Floats:
        """Return one target's covariances with the samples, were it at each one's place and each drift's z 1."""
        covariates = np.array([[centre + spread for _, centre, spread in self.covariates.values()]])
        signal = (replace(c, factors=tuple(f for f in c.factors if f not in c.over(SPACE))) for c in self.signal)
        return replace(self, signal=tuple(signal)).to_blocks(samples, replace(like, covariates=covariates), None)[:, 0]

    def block_variance(self, like: Locations, offsets: Floats) -> float | Floats:
        shared = self.over_areas()
        # A drift is taken at the block's mean covariate, and so differs from block to block.
        steady, drifting = shared.keeping(lambda c: not c.drifts), shared.keeping(lambda c: bool(c.drifts))
        return Kernel.block_variance(steady, like, offsets) + (drifting.variance(like) if self.drifts else 0.0)

    @cached_property
    def _spatial(self) -> VariogramKernel:
        factors = {f.structure for c in self.signal for f in c.factors if f.over != ALONG and f.structure}
        return self.in_space(list(factors))

    def frame(self, at: Locations) -> Floats:
        assert at.axis is not None
        return np.column_stack([at.coordinates, at.axis * self.stretch])

    def kinks(self, samples: Locations, centres: Floats, corners: Floats) -> Booleans | None:
        # A covariate is not smooth, and a metric structure's range ends at another distance for each lag.
        metric = (factor.structure for component in self.signal for factor in component.over(BOTH))
        if self.drifts or any(s and FAMILIES[s.family].compact for s in metric):
            return None
        near = cdist(centres, samples.coordinates) < CUSP_REACH * np.linalg.norm(corners, axis=2).max(axis=1)[:, None]
        return np.asarray(near | self._spatial.kinks(samples, centres, corners))

    def singular(self, dimensions: int) -> InputError:
        axis, size = self.variogram.axis, f"{self.variogram.sill * 1e-4:.1g}"
        return InputError(
            f"Under the variogram {self.variogram:.4g} some samples are all but identical, so the kriging equations "
            f"are singular. Add a reading's noise, such as nugget({size}) * nugget(over={axis})."
        )


def _moves(component: Component) -> bool:
    return bool(component.over(ALONG) or component.over(BOTH))
