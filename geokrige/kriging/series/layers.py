"""Fast paths for many targets at one time or depth, which is a layer of a map."""

from functools import cached_property
from typing import Self

import numpy as np

from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.series.by_places import ByPlaces, whole_layers
from geokrige.runtime.arrays import Floats
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.kernels.product_sum import ProductSumKernel
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import Network


class LayerSolver(DenseSolver):
    """A dense solver for samples with an axis."""

    @cached_property
    def by_places(self) -> ByPlaces | None:
        """The fast path for few places, if it serves."""
        return ByPlaces.if_quicker(self.system, Network.of(self.system.locations), len(self.system))

    def aimed(self, kernel: Kernel, more_columns: Floats | None = None) -> Self:
        other = super().aimed(kernel, more_columns)
        vars(other).pop("by_places", None)  # it was made for this one's kernel
        return other

    def solve(self, targets: Locations, offsets: Floats | None = None) -> Floats:
        kernel = self.system.kernel
        if not isinstance(kernel, ProductSumKernel) or not (layers := whole_layers(targets)):
            return super().solve(targets, offsets)
        if self.by_places:
            return self.by_places.solve(targets, layers, offsets, lambda _: self)
        solution = np.empty((len(targets), 1 + self.system.columns.shape[1]))
        for rows in layers:
            if kernel.drifts and all(len(c.drifts) == 1 and c.only_along for c in kernel.signal if c.drifts):
                solution[rows] = self._with_drifts(kernel, targets[rows], offsets)
            else:
                solution[rows] = super().solve(targets[rows], offsets)
        return solution

    def _with_drifts(self, kernel: ProductSumKernel, targets: Locations, offsets: Floats | None) -> Floats:
        """Keep the interpolation where coefficients drift, although a covariate is not smooth.

        In a layer a drift adds z g to a target's covariances, with z its covariate and g the same for all targets. So
        g is kriged as one more column, and z is put in afterwards.
        """
        system, width = self.system, 1 + self.system.columns.shape[1]
        unit = np.sqrt(system.diagonal.mean())  # g is a variance, and the other columns are values
        each = (kernel.of(c for c in kernel.signal if c.drifts == (name,)) for name in kernel.drifts)
        slopes = np.column_stack([own.along_alone(system.locations, targets[:1]) for own in each])
        whitened, steady = (
            self.whiten(slopes),
            self.aimed(kernel.of(c for c in kernel.signal if not c.drifts), slopes / unit),
        )
        found = DenseSolver.solve(steady, targets, offsets)
        z = np.column_stack([kernel.domain.standardised(targets, name) for name in kernel.drifts])
        found[:, 0] += np.sum(z * (2 * unit * found[:, width:] + z @ (whitened.T @ whitened)), axis=1)
        found[:, 1:width] += z @ (whitened.T @ self.whitened_columns)
        return found[:, :width]
