"""The Fourier modes of a field that its samples can resolve.

Over a box that holds the samples, and all that they reach, the covariance may as well be periodic. The field is then a
sum of independent modes, whose variances are the covariance's Fourier coefficients. Under a very smooth variogram those
fall so fast that all but a few thousand modes are lost in the noise, however many the samples are.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from geokrige.kriging.system import System
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats, Integers, bounding_box
from geokrige.variogram.kernels.stationary import VariogramKernel

#: What the modes that are left out may move a prediction by, in standard errors of the signal.
TOLERANCE = 0.003
_TYPICAL = 1 / 4  # the share of that which they may move it by in the root mean square
_SIDE = 256  # of the lattice on which the covariance is transformed, if the box is square
_CELL = 4  # steps of that lattice in about the shortest half-wave that is kept
_LEAST_NOISE = 1e-4  # of the sill; beside a sample, the variance must not vanish in the errors of interpolating it
_MOST_COLUMNS = 12  # each is held and interpolated apart


@dataclass(frozen=True, eq=False)
class Modes:
    """Hartley's real modes cos(k's) + sin(k's) over a box. For each k there is also -k.

    Attributes
    ----------
    origin, period : arrays (2,)
        The box's least corner, and its sides.
    numbers : array (M, 2)
        The whole waves that each mode has along the sides.
    deviations : array (M,)
        The standard deviation of each mode's coefficient.
    """

    origin: Floats
    period: Floats
    numbers: Integers
    deviations: Floats

    @classmethod
    def of(cls, system: System) -> Self | None:
        """Return the modes that matter to samples in a plane, if those are few."""
        kernel, at = system.kernel, system.locations
        if not (isinstance(kernel, VariogramKernel) and kernel.bounded and at.dimensions == 2):
            return None
        sill = float(kernel.variance(at[:1])[0])
        if not 0 < _LEAST_NOISE * sill <= system.noise.min() or system.columns.shape[1] > _MOST_COLUMNS:
            return None
        # A target that has at most this correlation with any sample learns next to nothing from them all.
        reach = _reach(kernel, TOLERANCE / math.sqrt(1 + sill * np.sum(1 / system.noise)))
        low, high = bounding_box(at.coordinates)
        origin, period = low - reach, high - low + 2 * reach
        sides = period / reach
        shape = _CELL * np.ceil(_SIDE / _CELL * np.sqrt(sides / sides[::-1]).clip(1 / 4, 4)).astype(np.intp)
        numbers = np.fft.ifftshift(np.indices(tuple(shape)), axes=(1, 2)).reshape(2, -1) - shape[:, None] // 2
        variances = _spectrum(kernel, period, shape)

        # A mode's ratio of signal to noise, were the samples everywhere as dense as where they are densest.
        turns = (at.coordinates - origin) / period
        precisions = np.histogramdd(turns, shape // _CELL, [(0, 1)] * 2, weights=1 / system.noise)[0]
        kept = _resolved(variances, variances * precisions.max() * precisions.size)
        few = 0 < kept.sum() <= min(sizes.MOST_EXACT_GLS, len(system) // 2)
        if not few or (np.abs(numbers[:, kept]).max(axis=1) > shape // 4).any():  # or the lattice was too coarse
            return None
        return cls(origin, period, numbers.T[kept], np.sqrt(variances[kept]))

    def __len__(self) -> int:
        return len(self.numbers)

    def turns(self, coordinates: Floats) -> Floats:
        """Return places (m, 2) as columns, in shares of the box's sides."""
        return np.asarray(np.subtract(coordinates.T, self.origin[:, None], order="C") / self.period[:, None])

    def features(self, coordinates: Floats) -> Floats:
        """Return each mode times its deviation (M, m). Beyond the box, where it would repeat the samples, it is 0."""
        turns = self.turns(coordinates)
        phases, inside = 2 * np.pi * self.numbers @ turns, ((turns >= 0) & (turns <= 1)).all(axis=0)
        return np.asarray(np.sin(phases + np.pi / 4) * (math.sqrt(2) * self.deviations[:, None]) * inside)


def _reach(kernel: VariogramKernel, correlation: float) -> Floats:
    """Return how far along each axis any structure has more than some correlation."""
    u, reach = np.geomspace(1e-3, 1e6, 2000), np.zeros(2)
    for s in kernel.structures:
        farthest = u[np.abs(s.correlation(u)) > correlation].max(initial=u[0])
        reach = np.maximum(reach, farthest * np.linalg.norm(np.linalg.inv(s.stretch(2)), axis=1))
    return reach


def _spectrum(kernel: VariogramKernel, period: Floats, shape: Integers) -> Floats:
    """Return the flat Fourier coefficients of the covariance made periodic, the very same for k and -k."""
    turns = np.indices(tuple(shape)).reshape(2, -1) / shape[:, None]
    images = (kernel.at_lags((turns - [[x], [y]]) * period[:, None]) for x, y in product((0, 1), repeat=2))
    found = np.fft.fft2(np.reshape(sum(images), shape), norm="forward").real
    return np.asarray(np.maximum(found + np.roll(found[::-1, ::-1], 1, axis=(0, 1)), 0).ravel() / 2)


def _resolved(variances: Floats, ratios: Floats) -> Booleans:
    """Mark the modes to keep, given their ratios of signal to noise.

    The samples would explain little of the others together, and none of those would disturb an extrapolation.
    """
    order, unexplained = np.argsort(variances), variances / (1 + ratios)
    lost = np.cumsum((unexplained * ratios)[order])
    matter = (lost > (_TYPICAL * TOLERANCE) ** 2 * unexplained.sum()) | (ratios[order] > TOLERANCE)
    return np.asarray(variances >= variances[order][matter].min(initial=np.inf))
