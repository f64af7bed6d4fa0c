"""Kriging from all samples at once, as a regression on a field's few `Modes` (Greengard, Rachh and Barnett 2022).

With F the modes at the samples and N the noise, the coefficients have the precision P = I + F'N^-1 F = TT'. A product
of two modes is cos((a - b)'s) + sin((a + b)'s). So P needs only one small table of sums over the samples, and the
variance f'P^-1 f is a Fourier series, as the kriged columns are. Each is summed on a lattice, and read from a spline.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from geokrige.kriging.fourier.modes import Modes
from geokrige.kriging.patches.smooth import SmoothSolver
from geokrige.kriging.system import System
from geokrige.runtime import triangles
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.variogram.locations import Locations

_Complex = NDArray[np.complexfloating[Any, Any]]

_NODES = 24  # of the spline, to the shortest wave
_MOST_LEVERAGE = 0.3  # of a sample that is left out by the spline: it magnifies the errors


class FourierSolver(SmoothSolver):
    """The smooth search of a very smooth field. Only means over areas are left to patches."""

    def __init__(self, system: System, modes: Modes) -> None:
        super().__init__(system)
        self._modes, self._most = modes, np.abs(modes.numbers).max(axis=0)
        self._prior, self._table = float(np.sum(modes.deviations**2)), tuple(4 * self._most + 1)
        # Where the modes lie in a flat table of wave numbers, from its middle. These add up as the numbers do.
        self._steps, self._middle = modes.numbers @ [self._table[1], 1], int(np.prod(self._table)) // 2

        sums = self._sums(np.column_stack([np.ones(len(system)), system.columns]) / system.noise[:, None])
        self._lower = self._factor(sums[0])
        weighed = (sums.real + sums.imag)[1:, self._middle + self._steps].T * modes.deviations[:, None]
        self._coefficients = self._weigh(weighed)
        series = [self._explained(), *map(self._series, self._coefficients.T)]
        self._splines = list(in_parallel(self._spline, series))

    def solve(self, targets: Locations, offsets: Floats | None = None) -> Floats:
        """Return the solution."""
        return self._read(self._splines, targets) if offsets is None else super().solve(targets, offsets)

    def leave_one_out(self, rows: Integers) -> Floats:
        """Use the closed form: without a sample of leverage h, its residual is 1 / (1 - h) times as large."""
        held = self.system.subset(rows)
        solution = self.solve(held.locations)
        doubtful = np.flatnonzero(self._prior - solution[:, 0] > _MOST_LEVERAGE * held.noise)
        for own in (doubtful[part] for part in batches(len(doubtful), 256)):
            features = self._modes.features(held.locations.coordinates[own])
            solution[own, 0] = self._prior - np.sum(triangles.solved(self._lower, features) ** 2, axis=0)
            solution[own, 1:] = features.T @ self._coefficients
        variance, residuals = self._prior - solution[:, :1], held.columns - solution[:, 1:]
        left = 1 - variance / held.noise[:, None]
        return np.hstack([self._prior - variance / left, held.columns - residuals / left])

    def weights(self, target: Locations) -> Floats:
        """Return N^-1 F P^-1 f."""
        spline = self._spline(self._series(self._weigh(self._modes.features(target.coordinates))[:, 0]))
        return self._read([spline], self.system.locations)[:, 0] / self.system.noise

    def _sums(self, columns: Floats) -> _Complex:
        """Return for each column its sum over the samples times exp(i k's), as a flat table of wave numbers."""
        turns, (across, along) = self._modes.turns(self.system.locations.coordinates), 2 * self._most

        def sum_part(part: slice) -> _Complex:
            x, y = np.exp(2j * np.pi * turns[:, part])
            first, second = np.vander(x, across + 1, increasing=True), np.vander(y, along + 1, increasing=True)
            second = np.hstack([second[:, :0:-1].conj(), second])
            return np.array([(first.T * column) @ second for column in columns[part].T])

        half = sum(in_parallel(sum_part, batches(len(columns), 2000)), np.zeros((1, 1, 1), complex))
        return np.hstack([half[:, :0:-1, ::-1].conj(), half]).reshape(len(half), -1)

    def _pairs(self, rows: slice) -> tuple[Integers, Integers, Floats]:
        """Return where in a table a - b and a + b are for some modes a and all b, and the product of deviations."""
        own, deviations = self._middle + self._steps[rows, None], self._modes.deviations
        return own - self._steps, own + self._steps, deviations[rows, None] * deviations

    def _factor(self, sums: _Complex) -> Floats:
        """Return T, given the sums of the samples' precisions."""
        matrix = np.empty((len(self._modes),) * 2)
        for rows in batches(len(matrix), 64):
            less, more, scale = self._pairs(rows)
            matrix[rows] = (sums.real[less] + sums.imag[more]) * scale
        np.fill_diagonal(matrix, matrix.diagonal() + 1)
        if not triangles.factor_in_place(matrix):
            raise self.system.kernel.singular(2)
        return matrix

    def _weigh(self, matrix: Floats) -> Floats:
        """Return P^-1 matrix."""
        return triangles.solved(self._lower, triangles.solved(self._lower, matrix), transposed=True)

    def _explained(self) -> _Complex:
        """Return the explained variance as a series: the flat table c for the real part of sum c exp(i k's)."""
        inverse, series = triangles.inverse_from(self._lower), np.zeros(2 * self._middle + 1, complex)
        series[self._middle] = self._prior
        for rows in batches(len(inverse), 64):
            less, more, scale = self._pairs(rows)
            scaled = (inverse[rows] * scale).ravel()
            cosines, sines = (np.bincount(at.ravel(), scaled, len(series)) for at in (less, more))
            series -= cosines - 1j * sines
        return series

    def _series(self, coefficients: Floats) -> _Complex:
        """Do the same for a sum of the modes."""
        series = np.zeros(2 * self._middle + 1, complex)
        series[self._middle + self._steps] = (1 - 1j) * coefficients * self._modes.deviations
        return series

    def _spline(self, series: _Complex) -> Floats:
        """Return the coefficients of the cubic spline through a series' values on a lattice."""
        shape, numbers = _NODES * np.maximum(self._most, 1), [np.arange(-2 * k, 2 * k + 1) for k in self._most]
        # A spline's own smoothing damps each wave by a known factor, which is undone here.
        first, second = (
            np.exp(2j * np.pi * np.outer(np.arange(n), k) / n) * 3 / (2 + np.cos(2 * np.pi * k / n))
            for n, k in zip(shape, numbers, strict=True)
        )
        return np.ascontiguousarray((first @ series.reshape(self._table) @ second.T).real)

    def _read(self, splines: list[Floats], at: Locations) -> Floats:
        """Return the values (m, splines) at some places. Beyond the modes' box the samples tell nothing."""
        from scipy.ndimage import map_coordinates

        def read_part(part: slice) -> Floats:
            nodes = self._modes.turns(at.coordinates[part]) * np.array(splines[0].shape)[:, None]
            return np.column_stack([map_coordinates(each, nodes, order=3, prefilter=False) for each in splines])

        return np.vstack([np.empty((0, len(splines))), *in_parallel(read_part, batches(len(at), 20_000))])
