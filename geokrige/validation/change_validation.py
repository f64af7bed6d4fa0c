"""Pairs of a station's readings some lag apart, and how well the other stations can know their difference."""

import numpy as np

from geokrige.kriging.left_out import kriged_from, series_neighbors
from geokrige.kriging.system import System
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.variogram.network import Network, distinct, first_distinct

_MOST_PAIRS, _LEAST_PAIRS = 1000, 100
_NEIGHBORS = 40  # at each of a pair's two levels
_ALIKE = 1.5  # lags that differ by less than this factor


def pairs_apart(network: Network, lag: float, usable: Booleans) -> Integers:
    """Return some pairs (p, 2) of one place's readings that are about a lag apart, or else as nearly so as any."""
    rows = np.random.default_rng(0).permutation(np.flatnonzero(usable))[: 100 * _MOST_PAIRS]
    near = network.nearest_readings(network.place[rows], network.axis[rows] + lag, 2)
    later = np.where(near[:, 0] == rows, near[:, 1], near[:, 0])
    lags = network.axis[later] - network.axis[rows]
    kept = (later >= 0) & (lags > 0) & usable[later]
    pairs, misfit = np.column_stack([rows, later])[kept], np.abs(np.log(lags[kept] / lag))
    if np.sum(close := misfit < np.log(_ALIKE)) >= _LEAST_PAIRS:
        return np.asarray(pairs[close][:_MOST_PAIRS])
    return np.asarray(pairs[np.argsort(misfit, kind="stable")[:_LEAST_PAIRS]])


def variances_left_out(system: System, pairs: Integers) -> Floats:
    """Return the variance of the error in each pair's change, when it is kriged from the nearest other places."""
    place = distinct(system.locations.coordinates)[1]

    def solve(own: Integers) -> Floats:
        ends = [
            series_neighbors(system, rows, _NEIGHBORS, lambda near: place[near] == place[own[:, :1]]) for rows in own.T
        ]
        c = kriged_from(system, first_distinct(members := np.hstack(ends), members.shape[1]), own)[1]
        return np.asarray(c[:, 0, 0] + c[:, 1, 1] - 2 * c[:, 0, 1])

    return np.concatenate([np.empty(0), *in_parallel(solve, (pairs[part] for part in batches(len(pairs), 50)))])
