"""The error of the difference between the maps of two times, which needs the covariance of their errors.

The difference is kriged as one target, from the samples around both times. Under a global search that is the difference
of the two maps. Under another the maps' own difference departs from it a little, and the square of that is added.
"""

from dataclasses import replace

import numpy as np

from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.kriging import Kriging
from geokrige.kriging.series.layers import LayerSolver
from geokrige.kriging.series.slabs import SlabSolver
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import serial_blas
from geokrige.variogram.kernels.product_sum import ProductSumKernel
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import Network

_NEIGHBORS = 400  # at each of the two times, where the places are too many to take them all


class Change:
    """Kriges the value at one level less that at another."""

    def __init__(self, kriging: Kriging, before: float, after: float) -> None:
        system, kernel = kriging.system, kriging.system.kernel
        assert isinstance(kernel, ProductSumKernel)
        self._kriging, self._levels, self._network = kriging, np.array([before, after]), Network.of(system.locations)
        # Noise that is not filtered out is part of what is predicted, and known at a reading.
        whole = ProductSumKernel.over(kernel.variogram, kernel.domain, noise_is_signal=not kriging.filter_nugget)
        self._kernel = replace(whole, since=before)
        self._solver: DenseSolver | None = None
        with serial_blas:
            if kriging.search.search == "global" and isinstance(kriging.solver, DenseSolver):
                self._solver = kriging.solver.aimed(self._kernel)
            elif len(system) <= sizes.MOST_AUTO_GLOBAL:
                self._solver = self._factored(np.arange(len(system)))
            elif len(self._network.places) <= sizes.MOST_STATIONS:
                ends = replace(system.locations[np.zeros(2, np.intp)], axis=self._levels)
                self._solver = self._factored(SlabSolver(system, self._network).serving(ends))

    def _factored(self, members: Integers) -> DenseSolver:
        return LayerSolver(self._kriging.system.subset(members)).aimed(self._kernel)

    def variance(self, at: Locations, columns_before: Floats, mapped: Floats, block: Floats | None) -> Floats:
        """Return the mean squared error of the ``mapped`` changes at locations on the later level.

        Those carry the trend's columns. A covariate whose effect drifts is the same at both levels.
        """
        if not len(at):
            return np.empty(0)
        assert at.covariates is not None
        (first, design), (second, later) = map(self._kriging.trend_at, (columns_before, at.covariates))
        with serial_blas:
            solution = self._solve(at, block)
        residual, variance = self._kriging.combine(solution, later - design, self._prior(at, block))
        return np.asarray(variance + (second - first + residual - mapped) ** 2)

    def _prior(self, at: Locations, block: Floats | None) -> Floats:
        """Return the variance of the change without any samples: twice each field's semivariance between the levels."""
        kernel, total = self._kernel if block is None else self._kernel.over_areas(), np.zeros(len(at))
        after = at.copied_to(at.coordinates[:1] + (0 if block is None else block))
        before = replace(after, axis=np.full(len(after), self._levels[0]))
        for field, z in kernel.by_drift(at):
            total += 2 * (field.between(after, after) - field.between(after, before)).mean() * z**2
        return total

    def _solve(self, at: Locations, block: Floats | None) -> Floats:
        if self._solver is not None:
            return self._solver.solve(at, block)
        low, high, network = at.coordinates.min(axis=0), at.coordinates.max(axis=0), self._network
        centre, radius = (low + high) / 2, np.linalg.norm(high - low) / 2
        near = network.neighbors(np.array([centre, centre]), self._levels, _NEIGHBORS)
        members = np.unique(near[near >= 0])
        distances = np.linalg.norm(network.places[np.unique(network.place[members])] - centre, axis=1)
        if radius <= 0.6 * np.median(distances):  # the targets lie well inside their neighbours
            return self._factored(members).solve(at, block)
        longest, solution = np.argmax(high - low), np.empty((len(at), 1 + self._kriging.system.columns.shape[1]))
        first = at.coordinates[:, longest] < centre[longest]
        for half in (first, ~first):
            solution[half] = self._solve(at[half], block)
        return solution
