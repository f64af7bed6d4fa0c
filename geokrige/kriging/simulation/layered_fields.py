"""Drawing a field at the same places on a few levels, jointly with the samples.

Neighbours cannot link maps that lie years apart, so each product of the variogram is drawn by itself: as independent
fields in space, one a level, mixed by a root of the levels' correlations. What the levels leave unexplained of the
samples' own times is one more field, at the samples alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from geokrige.kriging.simulation.fields import FieldSampler
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats
from geokrige.runtime.parallel import batches
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.kernels.product_sum import ProductSumKernel
from geokrige.variogram.locations import Locations, Pairs
from geokrige.variogram.network import distinct
from geokrige.variogram.terms import ALONG, BOTH, SPACE, Term


@dataclass(frozen=True, eq=False)
class _Unexplained(Kernel):
    """A kernel less what some fields explain of it. A location's last covariate is its row in their loadings."""

    whole: ProductSumKernel
    explained: tuple[tuple[ProductSumKernel, Floats], ...]

    def pairs(self, pairs: Pairs) -> Floats:
        assert pairs.locations.covariates is not None
        rows = pairs.locations.covariates[:, -1].astype(np.intp)
        first, second = rows[pairs.first], rows[pairs.second]
        parts = (space.pairs(pairs) * np.einsum("ij,ij->i", a[first], a[second]) for space, a in self.explained)
        return self.whole.pairs(pairs) - sum(parts)

    def variance(self, at: Locations) -> Floats:
        """Return the whole kernel's, which sizes the sampler's jitter: at a level itself nothing is left."""
        return 100 * self.whole.variance(at)

    def frame(self, at: Locations) -> Floats:
        return self.whole.frame(at)


@dataclass(frozen=True, eq=False)
class _Product:
    """A field in space times one along the axis.

    Attributes
    ----------
    sampler : FieldSampler or None
        None if the ``count`` places are independent, or all count as one.
    loadings : array (levels, fields)
        What each independent field in space adds at each distinct level.
    drift : array (n,)
    """

    sampler: FieldSampler | None
    count: int
    loadings: Floats
    drift: Floats


class LayeredSampler:
    """Turns independent normals into the signal at some locations: first the ``n`` samples, and then the targets."""

    def __init__(self, kernel: ProductSumKernel, everywhere: Locations, n: int) -> None:
        (at_places, self._place), (at_levels, self._level) = map(
            distinct, (everywhere.coordinates, _layers(everywhere))
        )
        places, wanted = everywhere[at_places], everywhere[n:][distinct(_layers(everywhere[n:]))[0]]
        self._products: list[_Product] = []
        self._others: list[FieldSampler] = []
        explained, moving = [], []
        for c in (each for each in kernel.signal if np.any(each.psill)):
            if c.over(BOTH):  # the axis is one more direction, along which neighbours do link the levels
                scales = [f.structure.scale / f.axis_scale for f in c.over(BOTH) if f.structure]
                own = replace(kernel, signal=(c,), stretch=scales[0] if scales else kernel.stretch)
                self._others.append(FieldSampler(own, everywhere))
                continue
            along = kernel.of([Term(c.psill, c.over(ALONG))])
            eigenvalues, axes = np.linalg.eigh(along.between(wanted, wanted))
            kept = eigenvalues > 1e-10 * eigenvalues[-1]
            loadings = along.between(everywhere[at_levels], wanted) @ (axes[:, kept] / np.sqrt(eigenvalues[kept]))
            drift = np.prod(
                [np.ones(len(everywhere)), *(kernel.domain.standardised(everywhere, d) for d in c.drifts)], axis=0
            )
            count = len(places) if c.over(SPACE) else 1
            if kept.any():
                self._products.append(_Product(_in_space(kernel, c, places), count, loadings, drift))
            if c.over(ALONG) or np.ndim(c.psill):  # the samples have other levels or variables than the targets
                moving.append(c)
                factors = tuple(factor for factor in c.factors if factor.over != ALONG)
                explained.append((kernel.of([Term(1.0, factors)]), loadings[self._level[:n]]))
        if moving and n:
            rest, samples = _Unexplained(kernel.of(moving), tuple(explained)), everywhere[:n]
            assert samples.covariates is not None
            numbered = replace(samples, covariates=np.column_stack([samples.covariates, np.arange(n)]))
            self._others.append(FieldSampler(rest, numbered))
        #: The normals that a realisation takes.
        self.size = sum(p.count * p.loadings.shape[1] for p in self._products) + sum(s.size for s in self._others)

    @staticmethod
    def suits(everywhere: Locations, n: int) -> bool:
        """Say whether they are too many to draw exactly, and the targets mostly the same places on each level."""
        targets = everywhere[n:]
        levels, places = (len(distinct(each)[0]) for each in (_layers(targets), targets.coordinates))
        many = len(everywhere) > sizes.MOST_WITHOUT_LAYERS
        return many and levels * places <= 4 * len(targets) and 0 < levels <= 1000

    def prepare(self) -> None:
        """Find the weights, unless that has been done."""
        for sampler in (*(product.sampler for product in self._products if product.sampler), *self._others):
            sampler.prepare()

    def draw(self, normals: Floats) -> Floats:
        """Return fields (r, samples + targets) from normals (r, size), which are overwritten."""
        fields, used = np.zeros((len(normals), len(self._place))), 0
        for product in self._products:
            count, width = product.count, product.loadings.shape[1]
            own, used = normals[:, used : used + count * width].reshape(-1, count, width), used + count * width
            if product.sampler:
                drawn = product.sampler.draw(own.transpose(0, 2, 1).reshape(-1, count))
                own = drawn.reshape(-1, width, count).transpose(0, 2, 1)
            flat = np.ascontiguousarray(own.transpose(1, 2, 0))
            for rows in batches(len(self._place), 2**18 // flat[0].size):
                mixed = np.einsum("ij,ijk->ik", product.loadings[self._level[rows]], flat[self._place[rows] % count])
                fields[:, rows] += product.drift[rows] * mixed.T
        for sampler in self._others:
            fields[:, : sampler.size] += sampler.draw(normals[:, used : used + sampler.size])
            used += sampler.size
        return fields


def _layers(at: Locations) -> Floats:
    """Return each location's level and any variable, as columns."""
    return at.keys[:, at.dimensions :]


def _in_space(kernel: ProductSumKernel, term: Term, places: Locations) -> FieldSampler | None:
    structures = [factor.structure for factor in term.over(SPACE) if factor.structure]
    if not structures or term.is_own:
        return None
    if len(structures) == 1:  # this kernel has the compiled loops
        return FieldSampler(kernel.domain.in_space(*structures), places.in_space)
    space = kernel.of([Term(1.0, term.over(SPACE))])
    return FieldSampler(space, replace(places, axis=np.zeros(len(places)), length=None))
