"""The Gaussian density of the samples, exact or in Vecchia's (1988) approximation, behind one interface.

Both take the covariances of a list of pairs and the variances of the samples. Both give the whitened columns
Z, ln |V|, and a function for the derivatives of ln |V| + |ZF|^2 by each of those covariances and variances.
F mixes the columns: the residual, and under REML the design too. Neither density knows a kernel.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.spatial.distance import squareform

from geokrige.regression.observations import Observations
from geokrige.regression.vecchia import earlier_neighbors, regress_last
from geokrige.runtime.arrays import LEAST_TO_COMPILE, Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.runtime.triangles import factor_in_place, inverse_from, solved
from geokrige.variogram.locations import Pairs

Whitened = tuple[Floats, float, Callable[[Floats], tuple[Floats, Floats]]]


class Density(Protocol):
    """What the likelihood needs of the samples."""

    samples: Observations
    pairs: Pairs
    noise: Floats  # of each of the pairs' locations

    def whiten(self, pairs: Floats, variances: Floats) -> Whitened:
        """Raise `numpy.linalg.LinAlgError` where V is not positive definite."""


class ExactDensity:
    """All pairs, and a Cholesky factor of V."""

    def __init__(self, samples: Observations) -> None:
        self.samples = samples
        order = samples.order
        self.pairs = Pairs(samples.locations[order], *np.triu_indices(len(samples), 1))
        self.noise: Floats = samples.noise[order]
        self._columns = samples.columns[order]

    def whiten(self, pairs: Floats, variances: Floats) -> Whitened:
        """Whiten with the Cholesky factor."""
        lower = squareform(pairs, checks=False)
        np.fill_diagonal(lower, variances)
        if not factor_in_place(lower):
            raise np.linalg.LinAlgError
        whitened = solved(lower, self._columns)

        def derivatives(mix: Floats) -> tuple[Floats, Floats]:
            # V^-1 - AA', with A = V^-1 (columns F)
            weighed, weights = solved(lower, whitened @ mix, transposed=True), inverse_from(lower)
            for rows in batches(len(weights), 64):
                weights[rows, rows.start :] -= weighed[rows] @ weighed[rows.start :].T
            return 2 * squareform(weights, checks=False), weights.diagonal()

        return whitened, 2 * float(np.log(lower.diagonal()).sum()), derivatives


class VecchiaDensity:
    """A product of the densities of some samples, each given its nearest earlier ones in a random order.

    Early samples have far neighbours and late ones near, so positions spread evenly in the logarithm
    inform every scale of the variogram alike.
    """

    def __init__(self, samples: Observations, conditionals: int, neighbors: int, search_in: Floats) -> None:
        self.samples = samples
        order = samples.shuffled()
        variable = samples.locations[order].variable
        rows = _spread(len(samples), conditionals) if variable is None else _spread_each(variable, conditionals)
        groups = np.column_stack([earlier_neighbors(search_in[order], rows, neighbors, variable), rows])
        used = np.flatnonzero(np.bincount(groups[groups >= 0]))
        count, size = len(used), groups.shape[1]
        numbers = np.full(len(samples) + 1, count)
        numbers[used] = np.arange(count)
        members = numbers[groups]
        self.noise: Floats = samples.noise[order[used]]
        self._columns = np.vstack([samples.columns[order[used]], np.zeros(1 + len(samples.terms))])[members]

        # Each matrix entry points into [pairs, 0, variances, 1]; the 0 and the 1 stand for absent neighbours.
        i, j = np.tril_indices(size, -1)
        keys: Integers = np.empty((len(groups), len(i)), np.int64)
        for part in batches(len(groups), 128):  # a part stays in the cache
            first, second = members[part].take(i, axis=1), members[part].take(j, axis=1)
            high = np.maximum(first, second)
            keys[part] = np.where(high == count, count**2, np.minimum(first, second) * count + high)
        keys, where = _distinct(keys.ravel())
        keys, where = keys[: np.searchsorted(keys, count**2)], where.reshape(len(groups), -1)
        self.pairs = Pairs(samples.locations[order[used]], *np.divmod(keys, count))
        source = np.diag(len(i) + np.arange(size))
        source[i, j] = source[j, i] = np.arange(len(i))
        self._entries = np.hstack([where, len(keys) + 1 + members], dtype=np.int32).take(source, axis=1)

    def whiten(self, pairs: Floats, variances: Floats) -> Whitened:
        """Whiten each sample by its kriging error from its neighbours."""
        entries = np.concatenate([pairs, [0], variances, [1]])

        def solve(part: slice) -> tuple[Floats, Floats]:
            return regress_last(entries, self._entries[part], self._columns[part, :-1], len(self.samples))

        parts = batches(len(self._entries), 640)
        found, variance = (np.concatenate(each) for each in zip(*in_parallel(solve, parts), strict=True))
        if not (variance > 0).all():
            raise np.linalg.LinAlgError
        contrast = np.column_stack([-found[..., 0], np.ones(len(found))]) / np.sqrt(variance)[:, None]
        whitened = np.einsum("ij,ijk->ik", contrast, self._columns)

        def derivatives(mix: Floats) -> tuple[Floats, Floats]:
            # For one conditional with contrast b, z = b'y and a = V^-1 y among its neighbours:
            # d(ln variance + z^2) = b' dV ((1 - z^2) b - 2 z a).
            z = whitened @ mix
            partner = contrast * (1 - np.sum(z * z, axis=1))[:, None]
            partner[:, :-1] -= 2 * np.einsum("ijk,ik->ij", found[..., 1:], z @ mix.T)
            if len(self.samples) >= LEAST_TO_COMPILE:
                from geokrige.regression.vecchia_loops import summed_products

                weights = summed_products(self._entries, contrast, partner, len(entries))
            else:
                products = contrast[:, :, None] * partner[:, None, :]
                weights = np.bincount(self._entries.ravel(), products.ravel(), len(entries)).astype(float, copy=False)
            return weights[: len(pairs)], weights[len(pairs) + 1 : -1]

        return whitened, float(np.log(variance).sum()), derivatives


def _spread_each(variable: Integers, wanted: int) -> Integers:
    """Share the positions evenly among the variables. What a sparse one cannot take goes to the others."""
    pools, rows = sorted((np.flatnonzero(variable == each) for each in np.unique(variable)), key=len), []
    for left, pool in zip(range(len(pools), 0, -1), pools, strict=True):
        rows.append(pool[_spread(len(pool), wanted // left)])
        wanted -= len(rows[-1])
    return np.sort(np.concatenate(rows))


def _spread(count: int, wanted: int) -> Integers:
    """Return positions below ``count``: all of the first ones, then evenly spaced in the logarithm."""
    if wanted >= count:
        return np.arange(count)
    head = float(wanted)
    for _ in range(20):  # head + head ln(count / head) = wanted
        head = wanted / (1 + np.log(count / head))
    tail = np.geomspace(int(head), count - 1, wanted - int(head)).astype(np.intp)
    return np.union1d(np.arange(int(head)), tail)


def _distinct(keys: Integers) -> tuple[Integers, Integers]:
    """Return the sorted distinct keys, and where each key is among them. The keys are overwritten.

    This is `numpy.unique`, several times faster: a plain sort is vectorised, so each key carries its own position.
    """
    bits = len(keys).bit_length()
    assert int(keys.max()).bit_length() + bits < 64
    keys <<= bits
    keys |= np.arange(len(keys), dtype=np.int32)
    keys.sort()
    positions, first, where = keys & (2**bits - 1), np.ones(len(keys), bool), np.empty(len(keys), np.int32)
    keys >>= bits
    np.not_equal(keys[1:], keys[:-1], out=first[1:])
    where[positions] = np.cumsum(first, dtype=np.int32) - 1
    return keys[first], where
