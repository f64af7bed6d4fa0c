"""Kriging from all samples of a system."""

import copy
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from geokrige.kriging.dense.forms import Form
from geokrige.kriging.dense.interpolation import interpolate
from geokrige.kriging.dense.precision import Precision
from geokrige.kriging.known_left_out import KnownPrecision
from geokrige.kriging.system import System
from geokrige.regression.likelihood.cholesky import factor
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.runtime.triangles import Triangles, inverse_from, routines_for
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations


class DenseSolver:
    """Factors V = TT' once. A target then costs one solve with T.

    ``begun`` holds the first columns of T, if those are known, in blocks of rows.
    """

    #: Below this many samples a target costs a few microseconds anyway, and stays exact.
    least_to_interpolate = 300

    def __init__(self, system: System, begun: Sequence[Floats] = ()) -> None:
        self.system = system
        self.lower = factor(system.kernel, system.locations, system.noise, begun)
        self.whitened_columns = self.whiten(system.columns)
        self._form: Form | None = None
        self._lock = threading.Lock()  # that of a cached property is shared by all patches, or missing

    @property
    def triangles(self) -> Triangles:
        """The routines that work on T."""
        return routines_for(len(self.system), compiled=self.system.kernel.compiled)

    @property
    def form(self) -> Form:
        """V^-1 and V^-1 Y, from which the boxes of the fast path are made."""
        with self._lock:
            if self._form is None:
                system, weighed = self.system, self.weigh_whitened(self.whitened_columns)
                inverse = self.triangles.inverse_from(self.lower)
                self._form = Form(system.kernel, system.locations, np.zeros(len(system)), inverse, weighed)
            return self._form

    @form.setter
    def form(self, form: Form) -> None:
        self._form = form

    def aimed(self, kernel: Kernel, more_columns: Floats | None = None) -> Self:
        """Return a solver with the same factors, whose targets have another kernel's covariances to the samples."""
        other, system, form = copy.copy(self), self.system, self.form
        if more_columns is not None:
            whitened = self.whiten(more_columns)
            other.whitened_columns = np.hstack([self.whitened_columns, whitened])
            system = replace(system, columns=np.hstack([system.columns, more_columns]))
            form = replace(form, linear=np.hstack([form.linear, self.weigh_whitened(whitened)]))
        other.system, other.form = replace(system, kernel=kernel), replace(form, kernel=kernel)
        return other

    def precisions(self, rows: Integers) -> Floats:
        """Return some of the diagonal of V^-1: the squared lengths of columns of T^-1, which are zero above it."""
        distinct, where = np.unique(rows, return_inverse=True)

        def lengths(part: slice) -> Floats:
            own = distinct[part]
            units = np.zeros((len(self.system) - own[0], len(own)))
            units[own - own[0], np.arange(len(own))] = 1
            columns = self.triangles.solved(self.lower[own[0] :, own[0] :], units)
            return np.asarray(np.einsum("ij,ij->j", columns, columns))

        return np.concatenate([np.empty(0), *in_parallel(lengths, batches(len(distinct), 192))])[where]

    def whiten(self, matrix: Floats) -> Floats:
        """Return T^-1 matrix."""
        return self.triangles.solved(self.lower, matrix)

    def weigh_whitened(self, whitened: Floats) -> Floats:
        """Return V^-1 matrix, given T^-1 matrix."""
        return self.triangles.solved(self.lower, whitened, transposed=True)

    def solve_covariances(self, covariances: Floats) -> Floats:
        """Return the solution for targets whose covariances to the samples are the columns (n, m)."""
        # Samples are sorted along an axis, so under a compact kernel the first may all be out of range.
        first = int(covariances.any(axis=1).argmax()) if self.system.kernel.compact else 0
        whitened = self.triangles.solved(self.lower[first:, first:], covariances[first:])
        return np.column_stack([np.einsum("ij,ij->j", whitened, whitened), whitened.T @ self.whitened_columns[first:]])

    def solve_exactly(self, targets: Locations, offsets: Floats | None) -> Floats:
        """Return the solution by the plain formula."""
        system = self.system

        def solve_part(part: slice) -> Floats:
            return self.solve_covariances(system.kernel.to_blocks(system.locations, targets[part], offsets))

        parts = batches(len(targets), max(256, 100_000 // len(system)))
        return np.vstack([np.empty((0, 1 + system.columns.shape[1])), *in_parallel(solve_part, parts)])

    def solve(self, targets: Locations, offsets: Floats | None = None) -> Floats:
        """Return the solution, by interpolation where many targets lie close together."""
        if len(self.system) < self.least_to_interpolate or len(targets) < max(400, len(self.system)):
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

    @property
    def with_prior(self) -> Floats:
        """The whitened columns, and below them the prior of any learned coefficients."""
        prior = self.system.prior
        return self.whitened_columns if prior is None else np.vstack([self.whitened_columns, prior])

    def precision(self) -> Precision | KnownPrecision:
        """Form Q. A column of the design that these samples lack, such as a rare class's, is passed over."""
        if self.system.known is not None:
            # The measured rows lead, so their own factor is the corner of T.
            n = int(np.sum(~self.system.known))
            inverses = inverse_from(self.lower), inverse_from(self.lower[:n, :n].copy(order="K"))
            aided, alone = ((each, each @ self.system.columns[: len(each)]) for each in inverses)
            return KnownPrecision(aided, alone)
        n, whitened = len(self.system), self.with_prior
        basis, sizes, _ = np.linalg.svd(whitened[:, 1:], full_matrices=False)
        basis = basis[:, sizes > 1e-8 * sizes.max(initial=0)]
        trend = self.weigh_whitened(basis[:n])
        matrix = inverse_from(self.lower)
        scale = matrix.diagonal().copy()
        matrix -= trend @ trend.T
        return Precision(matrix, matrix @ self.system.columns[:, 0] - trend @ (whitened[n:, 0] @ basis[n:]), scale)

    def leave_groups_out(self, rows: Integers, groups: Integers) -> Floats:
        """Use the closed form, in which the trend is estimated again."""
        precision, found = self.precision(), np.empty((2, len(groups)))
        for members in (np.flatnonzero(groups == group) for group in np.unique(groups[rows])):
            found[:, members] = precision.left_out(members[None])[:, 0]
        return found[:, rows]

    def weights(self, target: Locations) -> Floats:
        """Return V^-1 c."""
        return self.weigh(self.system.kernel.between(self.system.locations, target)[:, 0])

    def weigh(self, covariances: Floats) -> Floats:
        """Return V^-1 c for a target's covariances (n,) to the samples."""
        return self.weigh_whitened(self.whiten(covariances))

    def serving(self, places: Locations) -> Integers:
        """Return all samples."""
        return np.arange(len(self.system))
