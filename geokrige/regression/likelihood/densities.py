"""The Gaussian density of the samples, exact or in Vecchia's (1988) approximation, behind one interface.

A density is a product of factors, which threads can share out. A factor takes the covariances of a list of pairs and
the variances of the samples. It gives whitened columns Z, ln |V|, and a function for the derivatives of ln |V| + |ZF|^2
by each of those covariances and variances. F mixes the columns: the residual, and under REML the design too. No
density knows a kernel.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial.distance import squareform

from geokrige.regression.likelihood.vecchia import earlier_neighbors, in_triangle, regress_last
from geokrige.regression.observations import Observations
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.runtime.triangles import factor_in_place, inverse_from, solved
from geokrige.variogram.locations import Locations, Pairs

_MOST_IN_A_FACTOR = 360_000  # entries of Vecchia's small matrices, with which its arrays stay in the cache


class Whitened(NamedTuple):
    """Z, ln |V|, and what takes F to the derivatives by each pair's covariance and by each variance."""

    columns: Floats
    log_determinant: float
    derivatives: Callable[[Floats], tuple[Floats, Floats]]


def with_prior(whitened: Floats, count: int) -> Floats:
    """Give the last ``count`` columns' coefficients a standard normal prior: a row each, which observes it as zero."""
    return np.vstack([whitened, np.eye(whitened.shape[1])[-count:]]) if count else whitened


class Factor(Protocol):
    """A part of a density. The pairs of all parts are among the same locations."""

    pairs: Pairs

    def whiten(self, pairs: Floats, variances: Floats) -> Whitened:
        """Raise `numpy.linalg.LinAlgError` where V is not positive definite."""


class Density(Protocol):
    """What the likelihood needs of the samples."""

    samples: Observations
    noise: Floats  # of each of the pairs' locations

    @property
    def factors(self) -> Sequence[Factor]: ...


class ExactDensity:
    """All pairs, and a Cholesky factor of V."""

    def __init__(self, samples: Observations) -> None:
        self.samples = samples
        order = samples.order
        self.pairs = Pairs(samples.locations[order], *np.triu_indices(len(samples), 1))
        self.noise: Floats = samples.noise[order]
        self._columns = samples.columns[order]

    @property
    def factors(self) -> Sequence[Factor]:
        """Itself alone."""
        return [self]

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

        return Whitened(whitened, 2 * float(np.log(lower.diagonal()).sum()), derivatives)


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
        numbers = np.full(len(samples) + 1, len(used))
        numbers[used] = np.arange(len(used))
        self.noise: Floats = samples.noise[order[used]]
        columns = np.vstack([samples.columns[order[used]], np.zeros(1 + len(samples.terms) + samples.shrunken)])
        make = partial(_Conditionals, samples.locations[order[used]], columns, len(samples))
        # Close groups have many pairs in common, so each factor takes a strip of the region.
        places = search_in[order[rows]]
        members = numbers[groups[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")]]
        count = math.ceil(len(groups) * math.comb(groups.shape[1], 2) / _MOST_IN_A_FACTOR)
        self.factors = list(in_parallel(make, np.array_split(members, count)))


class _Conditionals:
    """The densities of the last ``members`` (g, k) of some groups, each given the others. They are from ``among``.

    An absent member has the row after the last location, in which the ``columns`` are zero.
    """

    def __init__(self, locations: Locations, columns: Floats, among: int, members: Integers) -> None:
        # With the others in the order of their rows, a member's pairs follow each other in memory.
        members = np.column_stack([np.sort(members[:, :-1], axis=1), members[:, -1]])
        (groups, size), count = members.shape, len(locations)
        self._columns, self._among = np.array([column.take(members.T) for column in columns.T]), among

        # Each entry of a group's lower triangle points into [pairs, 0, variances, 1]. The 0 and the 1 stand for absent
        # neighbours, and so does the key count^2, which the diagonal has for now.
        first, second = (members.take(each, axis=1) for each in np.tril_indices(size))
        high, low, diagonal = np.maximum(first, second), np.minimum(first, second), in_triangle(size).diagonal()
        high[:, diagonal] = count
        keys, where = np.unique(np.minimum(high * count + low, count**2).ravel(), return_inverse=True)
        self.pairs = Pairs(locations, *np.divmod(keys[:-1], count))
        self._entries = where.astype(np.int32).reshape(groups, -1)
        self._entries[:, diagonal] = len(keys) + members

    def whiten(self, pairs: Floats, variances: Floats) -> Whitened:
        """Whiten each sample by its kriging error from its neighbours."""
        entries = np.concatenate([pairs, [0], variances, [1]])
        # With more columns than neighbours, as a learned trend has, the inverse is cheaper than a solve for each.
        (count, k, groups), others = self._columns[:, :-1].shape, self._columns[:, :-1]
        right = np.eye(k)[..., None].repeat(groups, axis=2) if count > 2 * k else others
        found, variance = regress_last(entries, self._entries, right, self._among)
        if not (variance > 0).all():
            raise np.linalg.LinAlgError
        contrast = np.vstack([-found[0], np.ones(len(variance))]) / np.sqrt(variance)
        whitened = np.einsum("jg,kjg->gk", contrast, self._columns)

        def derivatives(mix: Floats) -> tuple[Floats, Floats]:
            # For one conditional with contrast b, z = b'y and a = V^-1 y among its neighbours:
            # d(ln variance + z^2) = b' dV ((1 - z^2) b - 2 z a).
            z = whitened @ mix
            partner = contrast * (1 - np.sum(z * z, axis=1))
            mixed = mix @ z.T if right is others else np.einsum("kjg,kg->jg", others, mix @ z.T)
            partner[:-1] -= 2 * np.einsum("kjg,kg->jg", found[1:], mixed)
            if self._among >= sizes.LEAST_TO_COMPILE:
                from geokrige.regression.likelihood.vecchia_loops import summed_products

                weights = summed_products(self._entries, contrast.T.copy(), partner.T.copy(), len(entries))
            else:
                places = self._entries.take(in_triangle(len(partner)), axis=1)
                products = contrast.T[:, :, None] * partner.T[:, None]
                weights = np.bincount(places.ravel(), products.ravel(), len(entries)).astype(float, copy=False)
            return weights[: len(pairs)], weights[len(pairs) + 1 : -1]

        return Whitened(whitened, float(np.log(variance).sum()), derivatives)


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
