"""A composite likelihood for many readings along an axis: the sum of the exact ones of some blocks (Lindsay 1988).

A block is some places at some times, so that what belongs to a place, what to a time and what to both can be told
apart. Blocks differ in shape and in spacing, and so inform every scale. Their number does not grow with the data.
"""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import cKDTree
from scipy.spatial.distance import squareform

from geokrige.regression.likelihood.densities import Factor, Whitened
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import in_parallel
from geokrige.variogram.kernels.lags import RepeatedPairs
from geokrige.variogram.locations import Pairs
from geokrige.variogram.network import Network, distinct

BLOCK = 180
# Runs of successive readings at each place, their length, and whether the places are spread over the whole region.
_SHAPES = ((1, 3, False), (1, 3, True), (1, 14, False), (2, 2, True), (6, 2, False), (1, 1, True), (14, 1, True))


class BlockDensity:
    """The product of the densities of blocks of samples. One block of them all is the exact density."""

    def __init__(self, samples: Observations, blocks: list[Integers]) -> None:
        self.samples = samples
        rows, self._starts = np.concatenate(blocks), np.cumsum([0, *map(len, blocks)])
        inside = [np.add(np.triu_indices(len(b), 1), start) for b, start in zip(blocks, self._starts, strict=False)]
        self._pair_starts = np.cumsum([0, *(each.shape[1] for each in inside)])
        self.pairs: Pairs = RepeatedPairs(samples.locations[rows], *np.hstack(inside))
        self.noise: Floats = samples.noise[rows]
        self._columns = samples.columns[rows]
        counts = [len(distinct(samples.locations.coordinates[each])[0]) for each in (rows, *blocks)]
        #: In how many blocks a place is, on average.
        self.blocks_a_place = sum(counts[1:]) / counts[0]

    @property
    def factors(self) -> Sequence[Factor]:
        """Itself alone: the blocks have most of their lags in common."""
        return [self]

    def whiten(self, pairs: Floats, variances: Floats) -> Whitened:
        """Whiten each block with its Cholesky factor."""
        blocks = range(len(self._starts) - 1)

        def factor(i: int) -> tuple[Floats, Floats]:
            rows = slice(*self._starts[i : i + 2])
            matrix = squareform(pairs[slice(*self._pair_starts[i : i + 2])], checks=False)
            np.fill_diagonal(matrix, variances[rows])
            lower = np.linalg.cholesky(matrix)
            return lower, lapack.dtrtrs(lower, self._columns[rows], lower=True)[0]

        lowers, whitened = zip(*in_parallel(factor, blocks), strict=True)

        def derivatives(mix: Floats) -> tuple[Floats, Floats]:
            def of_block(i: int) -> tuple[Floats, Floats]:
                solved = lapack.dtrtrs(lowers[i], whitened[i] @ mix, lower=True, trans=1)[0]
                weights = lapack.dpotri(lowers[i], lower=True)[0].T - solved @ solved.T
                return 2 * squareform(weights, checks=False), weights.diagonal()

            by_pair, by_variance = zip(*in_parallel(of_block, blocks), strict=True)
            return np.concatenate(by_pair), np.concatenate(by_variance)

        log_determinant = 2 * sum(float(np.log(lower.diagonal()).sum()) for lower in lowers)
        return Whitened(np.vstack(whitened), log_determinant, derivatives)


def choose_blocks(samples: Observations, count: int) -> list[Integers]:
    """Return the rows of some blocks. They depend on the samples' locations, and not on their order.

    Each variable leads as many blocks, which also hold the nearest readings of the others.
    """
    if (variables := samples.variables) == 1:
        return _blocks_of_one(samples, count, BLOCK)
    frame, found = samples.domain.frame(samples.locations), []
    rows = [each[one.order] for each, one in zip(samples.rows_of_each, samples.each, strict=True)]
    trees = [cKDTree(frame[each], balanced_tree=False) for each in rows]
    for own, one in zip(samples.rows_of_each, samples.each, strict=True):
        size = BLOCK // variables
        for block in _blocks_of_one(one, min(-(-count // variables), -(-2 * len(one) // size)), size):
            nearest = [each[tree.query(frame[own[block]])[1]] for each, tree in zip(rows, trees, strict=True)]
            found.append(np.unique(nearest))
    return found


def _blocks_of_one(samples: Observations, count: int, size: int) -> list[Integers]:
    network, rng = Network.of(samples.locations[samples.order]), np.random.default_rng(0)
    p, series = len(network.places), np.diff(network.starts)
    # Seeds are spread evenly over the record, so that no season or depth is left out by chance.
    along = np.argsort(network.axis + rng.uniform(0, 1e-3 * network.step, len(samples)))
    seeds = rng.permutation(along[((np.arange(count) + 0.5) / count * len(samples)).astype(np.intp)])
    blocks = []
    for seed, (runs, length, spread) in zip(seeds, islice(cycle(_SHAPES), count), strict=True):
        here, level = network.places[network.place[seed]], network.axis[seed]
        if not spread and np.median(series) < 2:
            rows = network.neighbors(here[None], np.array([level]), size)[0]
        else:
            near = network.tree.query(here, np.arange(1, min(size, p) + 1))[1]
            places = rng.choice(p, min(size, p), replace=False) if spread else near
            levels = np.r_[level, network.axis[rng.integers(len(samples), size=runs - 1)]]
            # A few places must give more readings each, to fill the block.
            longer = max(length, -(-size // (p * runs)))
            rows = network.nearest_readings(places[:, None], levels[None], longer).ravel()
        rows = rows[rows >= 0]
        blocks.append(samples.order[np.sort(rows[np.sort(np.unique(rows, return_index=True)[1])][:size])])
    return blocks


def each_place_once(samples: Observations, most: int) -> Integers:
    """Return the rows of a block that has up to ``most`` places, each with a few readings from all over its record."""
    network, rng = Network.of(samples.locations[samples.order]), np.random.default_rng(0)
    places = rng.permutation(len(network.places))[:most]
    count = min(most // len(places), 4)
    steps = np.outer(np.diff(network.starts)[places], (np.arange(count) + 0.5) / count).astype(np.intp)
    return samples.order.take(np.unique(network.order[network.starts[places, None] + steps]))
