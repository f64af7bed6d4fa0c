"""The empirical variogram of samples with a time or a depth, binned by distance and by the lag along that axis.

Sorted along the axis, a sample's partners in a class of lags are one run of rows. So the pairs can be counted without
being listed, and where they are too many, drawn evenly at random.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.variogram.empirical.bins import EmpiricalVariogram, bin_edges, bins_from, sum_chosen_pairs
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations, Pairs
from geokrige.variogram.network import Network

MOST_PAIRS = 1_000_000  # in a class of lags
_CLASSES = 12
_MOST_MODELLED = 30_000


def lag_edges(network: Network) -> Floats:
    """Return the classes' upper ends. They lie halfway between typical steps, and widen up to half of the record."""
    steps = float(np.ptp(network.axis)) / network.step
    steps = max(steps / 2, min(steps, _CLASSES), 1)
    return np.asarray(network.step * (np.unique(np.r_[0, np.geomspace(1, steps, _CLASSES).round()]) + 0.5))


def axis_variogram(
    locations: Locations,
    values: Floats,
    *,
    cutoff: float | None = None,
    lag_width: float | None = None,
    estimator: str = "matheron",
    directions: Sequence[float] = (),
    tolerance: float | None = None,
    covariogram: bool = False,
    kernel: Kernel | None = None,
    most: int = MOST_PAIRS,
) -> tuple[EmpiricalVariogram, bool]:
    """Return the bins, and whether they hold all pairs. Those within a station or a profile have the distance 0.

    With a ``kernel``, each bin also has that model's mean semivariance over its pairs.
    """
    network, z, random = Network.of(locations), values - values.mean(), np.random.default_rng(0)
    edges, turned = bin_edges(locations.coordinates, cutoff, lag_width), [each + locations.north for each in directions]
    variances = None if kernel is None else kernel.variance(locations) + kernel.nugget(locations)
    found, whole = [], True
    for within, order, start, stop in _runs(network):
        counts = stop - start
        total, ends = int(counts.sum()), np.cumsum(counts)
        numbers = np.arange(total) if total <= most else random.integers(total, size=most)
        rows = np.searchsorted(ends, numbers, side="right")
        first, second = order[rows], order[(stop[rows] - (ends[rows] - numbers)).astype(np.intp)]
        distance = np.linalg.norm(locations.coordinates[first] - locations.coordinates[second], axis=1)
        kept = np.flatnonzero(((network.place[first] == network.place[second]) == within) & (distance <= edges[-1]))
        pairs, distance, whole = Pairs(locations, first[kept], second[kept]), distance[kept], whole and total <= most
        extras = [np.abs(network.axis[pairs.first] - network.axis[pairs.second]), *np.zeros((2, len(kept)))]
        if kernel is not None and variances is not None and len(kept):
            # Some pairs of each bin stand for it, as a kernel may be slow.
            index = np.searchsorted(edges, distance)
            some = np.flatnonzero(random.random(len(kept)) * np.bincount(index)[index] * len(edges) < _MOST_MODELLED)
            few = Pairs(locations, pairs.first[some], pairs.second[some])
            extras[1][some], extras[2][some] = (variances[few.first] + variances[few.second]) / 2 - kernel.pairs(few), 1
        robust, own = estimator == "cressie", [] if within else turned
        sums = sum_chosen_pairs(pairs, distance, z, edges, robust, own, tolerance, extras)
        bins = bins_from(sums, z, robust, [] if within else directions, covariogram)
        lag, model, modelled = sums[4:, sums[0] > 0]
        if within and len(directions):
            bins = replace(bins, azimuth=np.full(len(lag), np.nan))
        found.append(replace(bins, lag=lag / bins.pairs, model=None if kernel is None else model / modelled.clip(1)))
    columns = {n: np.concatenate([vars(b)[n] for b in found]) for n, v in vars(found[0]).items() if v is not None}
    return EmpiricalVariogram(**columns), whole


def _runs(network: Network) -> Iterator[tuple[bool, Integers, Integers, Integers]]:
    """For each class of lags, within places and then among all: an order, and each row's first and last partner."""
    by_level = np.argsort(network.axis, kind="stable")
    levels, rows = network.axis[by_level], np.arange(len(by_level))
    place, own = network.place[network.order], network.axis[network.order]
    for low, high in pairwise([0, *lag_edges(network)]):
        start, stop = (np.maximum(network.position(place, own + lag), rows + 1) for lag in (low, high))
        yield True, network.order, start, stop
        start, stop = (np.maximum(np.searchsorted(levels, levels + lag), rows + 1) for lag in (low, high))
        yield False, by_level, start, stop
