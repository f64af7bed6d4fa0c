"""Block kriging: a linear combination of targets, and its variance (Journel and Huijbregts 1978).

With weights that sum to 1 it is the mean over an area. With weights that sum to 0 it is a change, or a slope.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self, cast

import numpy as np

from geokrige.errors import InputError
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.kriging import Kriging
from geokrige.kriging.patches.smooth import SmoothSolver
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel, serial_blas
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations

#: Halving the spacing of the points cuts the error of discretisation by four or more. So a result that moved
#: by less than this share of its standard error is within a third of that of the limit.
_SETTLED = 0.015
_MOST_IN_PATCH = 1500  # an area with more samples is kriged from the smooth search's own patches


@dataclass(frozen=True, eq=False)
class Block:
    """k points, with their weights (k,) and the trend's columns (k, q) there."""

    points: Locations
    weights: Floats
    columns: Floats

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.points[rows], self.weights[rows], self.columns[rows])

    def less(self, other: Self) -> Self:
        """Return the difference between two combinations."""
        weights, columns = np.append(self.weights, -other.weights), np.vstack([self.columns, other.columns])
        return type(self)(self.points.joined(other.points), weights, columns)

    def variance(self, kernel: Kernel) -> float:
        """Return the combination's variance. The nugget averages out of it."""
        total = np.zeros(())
        for part in batches(len(self.points), max(32, min(128, 500_000 // len(self.points)))):
            weights = self.weights[part.start :].copy()
            weights[part.stop - part.start :] *= 2  # each later point stands for both orders of its pairs
            total += self.weights[part] @ kernel.between(self.points[part], self.points[part.start :]) @ weights
        return float(total)


def predict_blocks(kriging: Kriging, blocks: Sequence[Block]) -> tuple[Floats, Floats]:
    """Return each block's prediction and its variance. A window is its centre's."""
    solver, system, kernel = kriging.solver, kriging.system, kriging.system.kernel.over_areas()
    blocks = [_carrying(kriging, block) for block in blocks]

    def predict_part(part: slice) -> Floats:
        trend, design = _trends(kriging, blocks[part])
        if isinstance(solver, DenseSolver):
            solution = solver.solve_covariances(_covariances(blocks[part], kernel, system.locations).T)
        else:
            solution = _solve_locally(kriging, blocks[part])
        prior = np.array([block.variance(kernel) for block in blocks[part]])
        residual, variance = kriging.combine(solution, design, prior)
        return np.array([trend + residual, variance])

    def predict_alone(part: slice) -> Floats:
        members = kriging.samples.order[_serving(kriging, blocks[part.start])]
        try:
            if len(members) > len(kriging.samples.terms):
                return np.array(predict_blocks(kriging.using(members, search="global"), blocks[part]))
        except InputError:  # the window's covariates are collinear
            pass
        return np.full((2, 1), np.nan)

    size = 1 if kriging.has_local_trend else min(32, -(-len(blocks) // 4))
    with serial_blas:
        found = in_parallel(predict_alone if kriging.has_local_trend else predict_part, batches(len(blocks), size))
        mean, variance = np.hstack([np.empty((2, 0)), *found])
    return mean, variance


def predict_large_block(kriging: Kriging, fine: Block, coarse: Block) -> Floats:
    """Return the prediction and variance of a block whose pairs of points are too many to sum.

    The variance is the mean, over the area, of the covariance between a point's error and the block's. That covariance
    needs all the ``fine`` points, but varies so little that a ``coarse`` lattice of the same area gives its mean.
    """
    members = _serving(kriging, fine)
    if kriging.has_local_trend or not len(members) or _needs_patches(kriging, members):
        return np.ravel(predict_blocks(kriging, [fine]))
    solver, kernel = kriging.solver, kriging.system.kernel.over_areas()
    dense = solver if isinstance(solver, DenseSolver) else DenseSolver(kriging.system.subset(members))
    fine, coarse = blocks = [_carrying(kriging, block) for block in (fine, coarse)]

    def with_all(places: Locations) -> Floats:
        parts = batches(len(fine.points), 4096)
        each = in_parallel(lambda p: _covariances([fine[p]], kernel, places)[0], parts)
        return np.asarray(sum(each))

    with serial_blas:
        near = dense.system.locations
        whitened = dense.whiten(np.column_stack([with_all(near), _covariances([coarse], kernel, near)[0]]))
        (trend, design), kriged = _trends(kriging, blocks), whitened.T @ dense.whitened_columns
        u = design - kriged[:, 1:]
        variance = coarse.weights @ with_all(coarse.points) - whitened[:, 0] @ whitened[:, 1] + u[0] @ u[1]
    return np.array([trend[0] + kriged[0, 0], np.maximum(variance, 0)])


def predict_jointly(kriging: Kriging, targets: Locations, covariates: Floats) -> tuple[Floats, Floats]:
    """Return the predictions at some close targets, and the covariance matrix of their errors.

    That is without the nugget, and without anything else that averages out of an area.
    """
    solver, targets = kriging.solver, kriging.carrying(targets, covariates)
    if kriging.has_local_trend:
        alone = kriging.using(kriging.samples.order[solver.serving(targets)], search="global")
        return predict_jointly(alone, targets, covariates)
    dense = solver if isinstance(solver, DenseSolver) else DenseSolver(kriging.system.subset(solver.serving(targets)))
    kernel, (trend, design) = dense.system.kernel.over_areas(), kriging.trend_at(covariates)
    whitened = dense.whiten(kernel.between(dense.system.locations, targets))
    kriged = whitened.T @ dense.whitened_columns
    u = design - kriged[:, 1:]
    return trend + kriged[:, 0], kernel.between(targets, targets) - whitened.T @ whitened + u @ u.T


def _carrying(kriging: Kriging, block: Block) -> Block:
    return replace(block, points=kriging.carrying(block.points, block.columns))


def _trends(kriging: Kriging, blocks: Sequence[Block]) -> tuple[Floats, Floats]:
    """Return each block's combination of `Kriging.trend_at`."""
    sizes, weights = [len(each.weights) for each in blocks], np.concatenate([each.weights for each in blocks])
    at_points = np.column_stack(kriging.trend_at(np.vstack([each.columns for each in blocks])))
    sums = np.add.reduceat(weights[:, None] * at_points, np.cumsum(sizes) - sizes)
    return sums[:, 0], sums[:, 1:]


def _covariances(blocks: Sequence[Block], kernel: Kernel, places: Locations) -> Floats:
    """Return the mean covariances (blocks, places). Small blocks share a call, or the threads would only take turns."""
    points, sizes = reduce(Locations.joined, (each.points for each in blocks)), [len(each.weights) for each in blocks]
    weights, owners = np.concatenate([each.weights for each in blocks]), np.repeat(np.arange(len(blocks)), sizes)
    found = np.zeros((len(blocks), len(places)))
    for part in batches(len(points), 250_000 // len(places)):
        own = np.arange(owners[part.start], owners[part.stop - 1] + 1)
        found[own] += (weights[part] * (owners[part] == own[:, None])) @ kernel.between(points[part], places)
    return found


def _serving(kriging: Kriging, block: Block) -> Integers:
    """Return the samples that serve a block, on each of its levels."""
    if (axis := block.points.axis) is None or not np.ptp(axis):
        return kriging.solver.serving(block.points)
    return reduce(np.union1d, (kriging.solver.serving(block.points[axis == level]) for level in np.unique(axis)))


def _needs_patches(kriging: Kriging, members: Integers) -> bool:
    return isinstance(kriging.solver, SmoothSolver) and len(members) > _MOST_IN_PATCH


def _solve_locally(kriging: Kriging, blocks: Sequence[Block]) -> Floats:
    """Solve each block from the samples that serve it. Blocks in a row that have the same ones share the factoring."""
    solution = np.full((len(blocks), 1 + kriging.system.columns.shape[1]), np.nan)
    dense: DenseSolver | None = None
    last: Integers = np.empty(0, np.intp)
    for row, block in zip(solution, blocks, strict=True):
        if _needs_patches(kriging, members := _serving(kriging, block)):
            row[:] = cast(SmoothSolver, kriging.solver).solve_mean(block.points, block.weights)
        elif len(members):
            if dense is None or not np.array_equal(members, last):
                dense, last = DenseSolver(kriging.system.subset(members)), members
            covariances = _covariances([block], dense.system.kernel.over_areas(), dense.system.locations)
            row[:] = dense.solve_covariances(covariances.T).ravel()
    return solution


def has_settled(coarse: Floats, fine: Floats, *, extrapolated: bool = False) -> Booleans:
    """Say for each block whether [mean, variance] (2, m) barely moved when its points were made twice as dense.

    A mean that will be ``extrapolated`` to its limit loses nine tenths of its error, and so may move farther.
    """
    error = np.sqrt(fine[1])
    moved = np.maximum(np.abs(np.sqrt(coarse[1]) - error), np.abs(coarse[0] - fine[0]) / (10 if extrapolated else 1))
    settled: Booleans = (moved <= _SETTLED * error) | np.isnan(fine[0])
    return settled
