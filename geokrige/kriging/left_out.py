"""Predicting samples without themselves, from chosen others: what every scheme of validation comes down to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.known_left_out import with_nearest_known
from geokrige.kriging.system import System
from geokrige.regression.likelihood.vecchia import add_noise
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel, serial_blas

#: The readings of each variable from which one with a time or a depth is predicted, where no solver serves.
NEIGHBORS_IN_SERIES = 56
# Neighbours only stand for all the other samples, so a leverage that is found from them could pass 1.
_MOST_LEVERAGE = 0.95


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Some rows (r,) of a system, each with its ``members`` (r, k), which are padded with -1.

    If ``listed_out`` those are the rows that are left out with it, itself first; else those that predict it.
    """

    rows: Integers
    members: Integers
    listed_out: bool = False

    def errors(self, system: System) -> Floats:
        """Return the error of kriging each row's first column, and that error's variance, shape (2, r).

        The other columns are the design, scaled so that the coefficients have unit variance.
        """
        members = self.members if self.listed_out else with_nearest_known(system, self.rows, self.members)
        result, counts = np.full((2, len(self.rows)), np.nan), np.sum(members >= 0, axis=1)

        def from_members(part: Integers) -> None:
            errors, covariances = kriged_from(system, members[part, : counts[part].max()], self.rows[part, None])
            result[:, part] = errors[:, 0], covariances[:, 0, 0]

        with serial_blas:
            if self.listed_out and len(self.rows):
                precision = DenseSolver(system).precision()
                for count in np.unique(counts):
                    same = np.flatnonzero(counts == count)
                    for part in batches(len(same), 1_000_000 // count**2):
                        result[:, same[part]] = precision.left_out(members[same[part], :count])[..., 0]
            elif counts.any():
                order = np.argsort(counts, kind="stable")[np.sum(counts == 0) :]
                parts = batches(len(order), 300_000 // int(counts.max()) ** 2)
                list(in_parallel(from_members, (order[part] for part in parts)))
        return result


def series_neighbors(
    system: System, rows: Integers, count: int, barred: Callable[[Integers], Booleans], first_variable: int = 0
) -> Integers:
    """Return for some readings ``count`` others of each variable, with the padding last, but none that is barred."""

    def among(own: Integers, near: Integers) -> Booleans:
        return barred(own[near])

    at, found = system.locations[rows], [np.empty((len(rows), 0), np.intp)]
    assert at.axis is not None
    for own, network in system.networks[first_variable:]:
        near = network.neighbors(at.coordinates, at.axis, count, partial(among, own))
        found.append(np.where(near < 0, -1, own[near]))
    return packed(np.hstack(found))


def packed(members: Integers) -> Integers:
    """Move the padding of each row to its end."""
    return np.take_along_axis(members, np.argsort(members < 0, axis=1, kind="stable"), axis=1)


def kriged_from(system: System, members: Integers, rows: Integers) -> tuple[Floats, Floats]:
    """Return the errors (g, h) of kriging sets of ``rows`` from their ``members`` (g, k), and their covariances."""
    groups, k = np.hstack([members, rows]), members.shape[1]
    matrices = system.kernel.within(system.locations[groups])
    add_noise(matrices, system.noise[groups], groups < 0)
    weights = np.linalg.solve(matrices[:, :k, :k], matrices[:, :k, k:]).transpose(0, 2, 1)
    left = system.columns[rows] - weights @ system.columns[members]
    of_trend = left[..., 1:] @ left[..., 1:].transpose(0, 2, 1)
    simple = matrices[:, k:, k:] - weights @ matrices[:, :k, k:]
    if system.prior is None:
        return left[..., 0], simple + of_trend
    # Learned coefficients are many, and lean on each sample. So what the rows added to their fit is taken out again.
    variances, axes = np.linalg.eigh(simple)
    deviations = np.sqrt(variances.clip(1e-12 * matrices[:, -1:, -1] + 1e-300))
    root, whitened = axes * deviations[:, None], axes.transpose(0, 2, 1) @ left / deviations[..., None]
    leverages, turn = np.linalg.eigh(whitened[..., 1:] @ whitened[..., 1:].transpose(0, 2, 1))
    back = root @ turn / (1 - leverages.clip(max=_MOST_LEVERAGE))[:, None] @ turn.transpose(0, 2, 1)
    return (back @ whitened[..., :1])[..., 0], back @ root.transpose(0, 2, 1)
