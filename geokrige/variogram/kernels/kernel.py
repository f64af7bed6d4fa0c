"""A covariance between locations. The likelihood, the solvers, validation and simulation know nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from geokrige.errors import InputError
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.parallel import batches
from geokrige.variogram.locations import Locations, Pairs

_STRIP = 96
_LOWER = np.tri(_STRIP)


class Kernel(ABC):
    """The covariance of the signal, and apart from it the nugget, which the solvers treat as noise on each sample.

    Only `pairs` must be written. The rest follows from it, and may be overridden for speed.
    """

    #: Whether it is for places enough to repay loading the compiled loops.
    compiled: bool = False

    @property
    def bounded(self) -> bool:
        """False if the covariance is defined only up to a constant, so that the trend needs an intercept."""
        return True

    @property
    def screens(self) -> bool:
        """True if near places hide far ones, as under a variogram that is straight at the origin."""
        return False

    @property
    def compact(self) -> bool:
        """True if some part ends abruptly at its range. Places at that distance then matter, whatever lies between."""
        return False

    @property
    def drifts(self) -> list[str]:
        """The covariates whose coefficients vary, and which locations must therefore carry."""
        return []

    @abstractmethod
    def pairs(self, pairs: Pairs) -> Floats:
        """Return the covariance of each pair."""

    def between(self, a: Locations, b: Locations) -> Floats:
        """Return the matrix (len(a), len(b))."""
        first, second = np.indices((len(a), len(b))).reshape(2, -1)
        return self.pairs(Pairs(a.joined(b), first, second + len(a))).reshape(len(a), len(b))

    def lower(self, at: Locations, out: Floats) -> None:
        """Write the lower triangle of ``between(at, at)`` into a matrix whose upper part is zero, and stays so."""
        for rows in batches(len(at), _STRIP):
            size = rows.stop - rows.start
            out[rows, : rows.stop] = self.between(at[rows], at[: rows.stop])
            out[rows, rows] *= _LOWER[:size, :size]

    def variance(self, at: Locations) -> Floats:
        """Return the signal's variance at each location."""
        rows = np.arange(len(at))
        return self.pairs(Pairs(at, rows, rows))

    def nugget(self, at: Locations) -> Floats:
        """Return the variance of the part that no two locations share."""
        return np.zeros(len(at))

    def within(self, groups: Locations) -> Floats:
        """Return the matrices (g, k, k) inside each of many small groups of locations (g, k)."""
        count, size = groups.coordinates.shape[:2]
        flat, (rows, columns) = groups[tuple(np.indices((count, size)).reshape(2, -1))], np.tril_indices(size)
        starts = size * np.arange(count)[:, None]
        lower = self.pairs(Pairs(flat, (starts + rows).ravel(), (starts + columns).ravel())).reshape(count, -1)
        source = np.empty((size, size), np.intp)
        source[rows, columns] = source[columns, rows] = np.arange(len(rows))
        return lower.take(source, axis=1)

    def over_areas(self) -> "Kernel":
        """Return the kernel without what belongs to single places, which averages out of any area."""
        return self

    def to_blocks(self, a: Locations, targets: Locations, offsets: Floats | None) -> Floats:
        """Do as `between`, for the mean over each target plus some offsets (k, d) if those are given."""
        if offsets is None:
            return self.between(a, targets)
        total = np.zeros((len(a), len(targets)))
        # For a few targets a call's overhead would be all the cost, so several offsets share one.
        for part in batches(len(offsets), max(50_000 // (total.size + 1), 1)):
            some = offsets[part]
            points = targets[np.tile(np.arange(len(targets)), len(some))].shifted(some.repeat(len(targets), axis=0))
            for each in np.split(self.between(a, points), len(some), axis=1):
                total += each
        return total / len(offsets)

    def block_variance(self, like: Locations, offsets: Floats) -> float | Floats:
        """Return the variance of the mean over the first location plus each offset. The nugget averages out."""
        block = like.copied_to(like.coordinates[:1] + offsets)
        return float(self.between(block, block).mean())

    def metric(self, dimensions: int) -> Floats:
        """Return the matrix (d, d) that takes rows of coordinates to ones in which the kernel has no direction."""
        return np.eye(dimensions)

    def frame(self, at: Locations) -> Floats:
        """Return coordinates in which the nearest locations are the most alike, to look for neighbours in."""
        space: Floats = at.coordinates @ self.metric(at.dimensions)
        return space if at.axis is None else np.column_stack([space, at.axis])

    def linearised(self, pairs: Pairs, weights: Floats) -> Callable[[Any], float]:
        """Return weights @ kernel.pairs(pairs), to first order and up to a constant, for kernels near this one."""
        return lambda near: float(weights @ near.pairs(pairs))

    def spanning(self, region: Locations) -> "Kernel":
        """Return the kernel that is positive definite over a region, which matters if it is not `bounded`."""
        return self

    def kinks(self, samples: Locations, centres: Floats, corners: Floats) -> Booleans | None:
        """Offer Chebyshev interpolation over boxes, given by their centres (b, d) and the lags (b, c, d) to corners.

        Mark the samples (b, n) to which the covariance is not smooth in or near each box; None declines.
        """
        return None

    def singular(self, dimensions: int) -> InputError:
        """Return the error for a covariance matrix that cannot be factored."""
        return InputError("The kriging equations are singular: some samples are all but identical. Add a nugget.")


@runtime_checkable
class Stationary(Protocol):
    """A kernel of the lag in space alone. Having this method offers the compiled moving window."""

    def at_lags(self, lags: Floats) -> Floats:
        """Return the covariances (p,) of pairs whose differences are the columns of ``lags`` (d, p)."""
