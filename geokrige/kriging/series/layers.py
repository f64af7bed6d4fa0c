"""Fast paths for many targets at one time or depth, which is a layer of a map."""

import numpy as np

from geokrige.kriging.dense.interpolation import layers_of
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.runtime.arrays import Floats
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.runtime.triangles import times
from geokrige.variogram.kernels.product_sum import ProductSumKernel
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import Network
from geokrige.variogram.terms import BOTH, SPACE, Factor

_LEAST_TARGETS = 400
# With more features than this, Chebyshev interpolation is the quicker.
_MOST_FEATURES = 500

#: The factors of a field that depend on a target's place: any structure in space, and the covariates that multiply it.
Kind = tuple[tuple[Factor, ...], tuple[str, ...]]


class LayerSolver(DenseSolver):
    """A dense solver for samples with an axis."""

    def solve(self, targets: Locations, offsets: Floats | None = None) -> Floats:
        kernel = self.system.kernel
        if not isinstance(kernel, ProductSumKernel) or len(targets) < _LEAST_TARGETS:
            return super().solve(targets, offsets)
        if len(targets) < _LEAST_TARGETS * len(layers := layers_of(targets)):
            return super().solve(targets, offsets)
        network, shared = Network.of(self.system.locations), kernel.over_areas().signal
        kinds = list(dict.fromkeys((c.over(SPACE), c.drifts) for c in shared))
        separate = not any(c.over(BOTH) or len(c.over(SPACE)) > 1 for c in shared)
        features = sum(len(network.places) if factors else 1 for factors, _ in kinds)
        solution = np.empty((len(targets), 1 + self.system.columns.shape[1]))
        for rows in layers:
            if separate and 0 < features < min(_MOST_FEATURES, 0.7 * len(self.system)):
                solution[rows] = self._by_places(kernel, network, kinds, targets[rows], offsets)
            elif kernel.drifts and all(len(c.drifts) == 1 and c.only_along for c in kernel.signal if c.drifts):
                solution[rows] = self._with_drifts(kernel, targets[rows], offsets)
            else:
                solution[rows] = super().solve(targets[rows], offsets)
        return solution

    def _by_places(
        self, kernel: ProductSumKernel, network: Network, kinds: list[Kind], targets: Locations, offsets: Floats | None
    ) -> Floats:
        """Solve with a feature for each place and structure, however many readings the places have. It is exact.

        In a layer the covariances are c = M f: f has the correlations in space to the places, and M those along the
        axis. With T^-1 M = QR, the explained variance is |R f|^2.
        """
        system, shared, parts = self.system, kernel.over_areas(), []
        places = system.locations[network.order[network.starts[:-1]]].in_space
        for kind in kinds:
            fields = shared.of(c for c in shared.signal if (c.over(SPACE), c.drifts) == kind)
            along = fields.along_alone(system.locations, targets[:1])[:, None]
            parts.append(along * (network.place[:, None] == np.arange(len(places))) if kind[0] else along)
        whitened = self.whiten(np.hstack(parts))
        lower, linear = np.transpose(np.linalg.qr(whitened, mode="r")).copy(), whitened.T @ self.whitened_columns
        in_space = [kernel.domain.in_space(*(f.structure for f in factors if f.structure)) for factors, _ in kinds]

        def solve_part(part: slice) -> Floats:
            at, found = targets[part], []
            for (factors, drifts), own in zip(kinds, in_space, strict=True):
                found.append(own.to_blocks(places, at, offsets) if factors else np.ones((1, len(at))))
                for name in drifts:
                    found[-1] *= kernel.domain.standardised(at, name)
            features = np.vstack(found)
            turned = times(lower, features, transposed=True)
            return np.column_stack([np.einsum("ij,ij->j", turned, turned), features.T @ linear])

        solution = np.vstack(list(in_parallel(solve_part, batches(len(targets), max(256, 100_000 // len(lower))))))
        if offsets is None:  # a target at a place shares that place's own part too
            at_places = np.isfinite(
                network.tree.query(targets.coordinates, distance_upper_bound=2 * kernel.domain.near)[0]
            )
            solution[at_places] = self.solve_exactly(targets[at_places], None)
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
