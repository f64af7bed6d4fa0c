"""The candidates for a value with secondaries. They start from the variogram that the value has alone."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from geokrige.regression.observations import Observations
from geokrige.regression.selection.candidates import Candidates, Stage, Trial
from geokrige.regression.selection.fitter import Fit, Fitter, Prior
from geokrige.regression.selection.in_space import ROUGH, SMOOTH
from geokrige.runtime.arrays import Floats
from geokrige.variogram.model import Variogram, is_nested, sum_of
from geokrige.variogram.parameters import guessed
from geokrige.variogram.spec import Piece, Product, Spec
from geokrige.variogram.terms import Term

_LEAST_FOR_NESTING, _MOST_PAIRED = 30, 2000


class AmongVariables(Candidates):
    """The value's own terms with matrices for sills; and in space alone, one or two plain structures."""

    def __init__(self, fitter: Fitter, spec: Spec, alone: Variogram) -> None:
        self.alone = alone
        super().__init__(fitter, spec)

    @property
    def prior(self) -> Prior:
        return Prior(anisotropy=4.0, ranges=0.1 if self.spec.axis else 0, dependence=1.0)

    @property
    def stages(self) -> Sequence[Stage]:
        rivals = [self._own]
        if not self.spec.axis:
            nestings = [(ROUGH, ROUGH), (SMOOTH, ROUGH)] * (len(self.samples.each[0]) >= _LEAST_FOR_NESTING)
            plain, *nested = (Spec.nested(*structures).products for structures in [(ROUGH,), *nestings])
            rivals = [plain, self._own, *nested]
        distinct = [each for i, each in enumerate(rivals) if each not in rivals[:i]]
        return [lambda _: [Trial(replace(self.spec, products=each)) for each in distinct]]

    @property
    def _own(self) -> tuple[Product, ...]:
        """The value's own terms; or if those are only a nugget, a plain structure too."""
        own = tuple(tuple(map(Piece.like, term.factors)) for term in self.alone.terms)
        return own if self.spec.axis or len(own) > 1 else Spec.nested(ROUGH).products

    def prior_centre(self) -> tuple[Spec, Variogram]:
        starts = self.starts(spec := replace(self.spec, products=self._own))
        return spec, starts[min(len(starts) // 2 + 1, len(starts) - 1)]

    @cached_property
    def _covariances(self) -> Floats:
        """A rough and safely regular covariance matrix of the variables' residuals, in their own units."""
        eigenvalues, vectors = np.linalg.eigh(nearby_correlations(self.samples))
        deviations = np.array([one.ols_residuals.std() or 1 for one in self.samples.each])
        return np.asarray((vectors * eigenvalues.clip(0.05)) @ vectors.T * np.outer(deviations, deviations))

    def starts(self, spec: Spec) -> list[Variogram]:
        """Spread ranges and nuggets in space, with the value's own direction. Products are the value's own."""
        if not is_nested(self.alone):
            return [self._like_the_value()]
        count, extent, found = len(spec.products) - 1, self.fitter.sizes[0], []
        turned = next(
            ({"azimuth": s.azimuth, "ratio": s.ratio, "polar": s.polar} for s in self.alone.structures if s.ratio != 1),
            None,
        )
        for reach in (0.04, 0.12, 0.35, 1.0):
            reaches = [reach * extent * 6 ** (i - (count - 1) / 2) for i in range(-1, count)]
            for nugget in (0.04, 0.3):
                sizes = [share * self._covariances for share in (nugget, *[(1 - nugget) / max(count, 1)] * count)]
                found.append(guessed(spec, sizes, reaches, reaches, **turned or {"ratio": 0.8}))
        return found

    def without_correlation(self, ranked: list[Fit]) -> list[Fit]:
        """In space that is a nugget alone, whose fit is spared where near places are clearly more alike than far."""
        near, far = ranked[0].variogram([self.samples.spacing, self.fitter.sizes[0] / 3])
        if self.spec.axis or near < 0.6 * far:
            return super().without_correlation(ranked)
        spec = replace(self.spec, products=Spec.nested().products)
        return [self.fitter.climb(spec, [sum_of([Term(self._covariances)], spec)], self.fitter.effort.rough)]

    def _like_the_value(self) -> Variogram:
        """Share out each secondary's variance much as the value's is, but with some for every term."""
        sills = np.array([term.value_sill for term in self.alone.terms]) / self._covariances[0, 0]
        shares = np.tile(0.7 * sills / sills.sum() + 0.3 / len(sills), (self.samples.variables, 1))
        shares[0] = sills.clip(1e-10)
        matrices = (np.outer(root, root) * self._covariances for root in np.sqrt(shares.T))
        return sum_of((Term(m, term.factors) for m, term in zip(matrices, self.alone.terms, strict=True)), self.alone)


def nearby_correlations(samples: Observations) -> Floats:
    """Return the correlations (m, m) of the variables' residuals, each reading of the sparser with its nearest."""
    each, found = samples.each, np.eye(samples.variables)
    trees = [cKDTree(samples.domain.frame(one.locations), balanced_tree=False) for one in each]
    for pair in combinations(range(len(each)), 2):
        sparse, dense = sorted(pair, key=lambda variable: len(each[variable]))
        rows = each[sparse].shuffled()[:_MOST_PAIRED]
        a = each[sparse].ols_residuals[rows]
        b = each[dense].ols_residuals[trees[dense].query(trees[sparse].data[rows])[1]]
        found[sparse, dense] = found[dense, sparse] = np.mean(a * (b - b.mean())) / (a.std() * b.std() or np.inf)
    return found
