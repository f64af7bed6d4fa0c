"""Block kriging: the mean over an area, and the variance of that mean (Journel and Huijbregts 1978)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from geokrige.errors import InputError
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.kriging import Kriging
from geokrige.kriging.patches.smooth import SmoothSolver
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.parallel import batches, in_parallel, serial_blas
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations

#: Halving the spacing of the points cuts the error of discretisation by four or more. So a result that moved
#: by less than this share of its standard error is within a third of that of the limit.
_SETTLED = 0.015
_MOST_IN_PATCH = 1500  # an area with more samples is kriged from the smooth search's own patches


@dataclass(frozen=True, eq=False)
class Block:
    """An area as k points, with weights (k,) that sum to 1 and the trend's columns (k, q), which may have gaps."""

    points: Locations
    weights: Floats
    columns: Floats

    def variance(self, kernel: Kernel) -> float:
        """Return the variance of the block's mean. The nugget averages out of it."""
        total = np.zeros(())
        for part in batches(len(self.points), max(32, min(128, 500_000 // len(self.points)))):
            weights = self.weights[part.start :].copy()
            weights[part.stop - part.start :] *= 2  # each later point stands for both orders of its pairs
            total += self.weights[part] @ kernel.between(self.points[part], self.points[part.start :]) @ weights
        return float(total)


def predict_blocks(kriging: Kriging, blocks: Sequence[Block], covariates: Floats) -> tuple[Floats, Floats]:
    """Return each block's mean and its variance, given its mean covariates (m, q). A window is its centre's."""
    solver, system, kernel = kriging.solver, kriging.system, kriging.system.kernel.over_areas()
    blocks = [
        replace(block, points=kriging.carrying(block.points, np.where(np.isnan(block.columns), row, block.columns)))
        for block, row in zip(blocks, covariates, strict=True)
    ]

    def predict_part(part: slice) -> Floats:
        trend, design = kriging.trend_at(covariates[part])
        if isinstance(solver, DenseSolver):
            solution = solver.solve_covariances(_covariances(blocks[part], kernel, system.locations).T)
        else:
            solution = np.array([_solve_locally(kriging, block) for block in blocks[part]])
        prior = np.array([block.variance(kernel) for block in blocks[part]])
        residual, variance = kriging.combine(solution, design, prior)
        return np.array([trend + residual, variance])

    def predict_alone(part: slice) -> Floats:
        members = kriging.samples.order[solver.serving(blocks[part.start].points)]
        try:
            if len(members) > len(kriging.samples.terms):
                return np.array(predict_blocks(kriging.using(members, search="global"), blocks[part], covariates[part]))
        except InputError:  # the window's covariates are collinear
            pass
        return np.full((2, 1), np.nan)

    size = 1 if kriging.has_local_trend else min(32, -(-len(blocks) // 4))
    with serial_blas:
        found = in_parallel(predict_alone if kriging.has_local_trend else predict_part, batches(len(blocks), size))
        mean, variance = np.hstack([np.empty((2, 0)), *found])
    return mean, variance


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


def _covariances(blocks: Sequence[Block], kernel: Kernel, places: Locations) -> Floats:
    """Return the mean covariances (blocks, places). Small blocks share a call, or the threads would only take turns."""
    points, sizes = reduce(Locations.joined, (each.points for each in blocks)), [len(each.weights) for each in blocks]
    weights, owners = np.concatenate([each.weights for each in blocks]), np.repeat(np.arange(len(blocks)), sizes)
    found = np.zeros((len(blocks), len(places)))
    for part in batches(len(points), 250_000 // len(places)):
        own = np.arange(owners[part.start], owners[part.stop - 1] + 1)
        found[own] += (weights[part] * (owners[part] == own[:, None])) @ kernel.between(points[part], places)
    return found


def _solve_locally(kriging: Kriging, block: Block) -> Floats:
    system = kriging.system.subset(kriging.solver.serving(block.points))
    if isinstance(kriging.solver, SmoothSolver) and len(system) > _MOST_IN_PATCH:
        return kriging.solver.solve_mean(block.points, block.weights)
    if not len(system):
        return np.full(1 + system.columns.shape[1], np.nan)
    covariances = _covariances([block], system.kernel.over_areas(), system.locations)
    return DenseSolver(system).solve_covariances(covariances.T).ravel()


def has_settled(coarse: Floats, fine: Floats) -> Booleans:
    """Say for each block whether [mean, variance] (2, m) barely moved when its points were made twice as dense."""
    error = np.sqrt(fine[1])
    moved = np.maximum(np.abs(np.sqrt(coarse[1]) - error), np.abs(coarse[0] - fine[0]))
    settled: Booleans = (moved <= _SETTLED * error) | np.isnan(fine[0])
    return settled
