"""Kriging from all samples of a system."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from geokrige.kriging.forms import Form
from geokrige.kriging.interpolation import interpolate
from geokrige.kriging.system import System
from geokrige.regression.cholesky import factor
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.runtime.triangles import inverse_from, solved
from geokrige.variogram.locations import Locations


class DenseSolver:
    """Factors V = TT' once. A target then costs one solve with T, which BLAS does without the GIL.

    ``begun`` holds the first columns of T, if those are known, in blocks of rows.
    """

    #: Below this many samples a target costs a few microseconds anyway, and stays exact.
    least_to_interpolate = 300

    def __init__(self, system: System, begun: Sequence[Floats] = ()) -> None:
        self.system = system
        self.lower = factor(system.kernel, system.locations, system.noise, begun)
        self.whitened_columns = self.whiten(system.columns)

    @cached_property
    def form(self) -> Form:
        """V^-1 and V^-1 Y, from which the boxes of the fast path are made."""
        weighed = self.weigh_whitened(self.whitened_columns)
        return Form(
            self.system.kernel, self.system.locations, np.zeros(len(weighed)), inverse_from(self.lower), weighed
        )

    def precisions(self, rows: Integers) -> Floats:
        """Return some of the diagonal of V^-1: the squared lengths of columns of T^-1, which are zero above it."""
        distinct, where = np.unique(rows, return_inverse=True)

        def lengths(part: slice) -> Floats:
            own = distinct[part]
            units = np.zeros((len(self.system) - own[0], len(own)))
            units[own - own[0], np.arange(len(own))] = 1
            columns = solved(self.lower[own[0] :, own[0] :], units)
            return np.asarray(np.einsum("ij,ij->j", columns, columns))

        return np.concatenate([np.empty(0), *in_parallel(lengths, batches(len(distinct), 192))])[where]

    def whiten(self, matrix: Floats) -> Floats:
        """Return T^-1 matrix."""
        return solved(self.lower, matrix)

    def weigh_whitened(self, whitened: Floats) -> Floats:
        """Return V^-1 matrix, given T^-1 matrix."""
        return solved(self.lower, whitened, transposed=True)

    def solve_covariances(self, covariances: Floats) -> Floats:
        """Return the solution for targets whose covariances to the samples are the columns (n, m)."""
        whitened = self.whiten(covariances)
        return np.column_stack([np.einsum("ij,ij->j", whitened, whitened), whitened.T @ self.whitened_columns])

    def solve_exactly(self, targets: Locations, offsets: Floats | None) -> Floats:
        """Return the solution by the plain formula."""
        system = self.system

        def solve_part(part: slice) -> Floats:
            return self.solve_covariances(system.kernel.to_blocks(system.locations, targets[part], offsets))

        parts = batches(len(targets), max(256, 100_000 // len(system)))
        return np.vstack([np.empty((0, 1 + system.columns.shape[1])), *in_parallel(solve_part, parts)])

    def solve(self, targets: Locations, offsets: Floats | None = None) -> Floats:
        """Return the solution, by interpolation where many targets lie close together."""
        if len(self.system) < self.least_to_interpolate or len(targets) < 400:
            return self.solve_exactly(targets, offsets)
        solution, done = interpolate(self, targets, offsets)
        if len(rest := np.flatnonzero(~done)):
            solution[rest] = self.solve_exactly(targets[rest], offsets)
        return solution

    def leave_one_out(self, rows: Integers) -> Floats:
        """Use Dubrule's (1983) form: with Q = V^-1, a sample's error is (QY)_i / Q_ii, of variance 1 / Q_ii."""
        held, variance = self.system.subset(rows), 1 / self.precisions(rows)
        errors = self.weigh_whitened(self.whitened_columns)[rows] * variance[:, None]
        return np.column_stack([held.diagonal - variance, held.columns - errors])

    def weights(self, target: Locations) -> Floats:
        """Return V^-1 c."""
        return self.weigh(self.system.kernel.between(self.system.locations, target)[:, 0])

    def weigh(self, covariances: Floats) -> Floats:
        """Return V^-1 c for a target's covariances (n,) to the samples."""
        return self.weigh_whitened(self.whiten(covariances))

    def serving(self, places: Locations) -> Integers:
        """Return all samples."""
        return np.arange(len(self.system))
