"""Vecchia's (1988) approximation: in some order, each sample depends only on its nearest earlier ones."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import COINCIDENT, Locations, diagonal
from geokrige.variogram.network import first_distinct

_LEAST_OF_EACH = 5


def earlier_neighbors(coordinates: Floats, rows: Integers, count: int, variable: Integers | None = None) -> Integers:
    """Return the nearest earlier places (len(rows), count) of the given sorted rows; -1 where too few.

    Several variables share about that count evenly, or a dense one would crowd out the others.
    """
    if variable is None:
        return _nearest_before(coordinates, coordinates[rows], rows, count)
    kinds = variable.clip(0)  # the value without its nugget is the value
    pools = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    share, parts = max(-(-count // len(pools)), _LEAST_OF_EACH), []
    for pool in pools:
        found = _nearest_before(coordinates[pool], coordinates[rows], np.searchsorted(pool, rows), share)
        parts.append(np.where(found < 0, -1, pool[found]))
    return np.hstack(parts).astype(np.int32)


def earlier_in_series(frame: Floats, count: int) -> Integers:
    """Return up to ``count`` earlier neighbours of each row of a frame whose last column is a time or a depth.

    Besides the nearest, they are some at the same place and some at the same level. Without those, what a place or a
    level has to itself would count as news again and again.
    """
    rows, flat = np.arange(len(frame)), COINCIDENT * diagonal(frame[:, :-1]) / (np.ptp(frame[:, -1]) or 1)
    parts = []
    for stretch, share in ((flat, 3), (1, 2), (30, 3)):
        scaled = np.column_stack([frame[:, :-1], frame[:, -1] * stretch])
        parts.append(_nearest_before(scaled, scaled, rows, count // share))
    found = (first_distinct(np.hstack([part[some] for part in parts]), count) for some in batches(len(rows), 50_000))
    return np.vstack(list(found), dtype=np.int32)


def _nearest_before(coordinates: Floats, places: Floats, rows: Integers, count: int) -> Integers:
    """Return for each place the nearest of the coordinates before its row. The rows do not fall."""
    found = np.full((len(rows), count), -1, dtype=np.int32)
    if max(len(coordinates), len(places)) < sizes.LEAST_TO_COMPILE:
        for part in batches(len(rows), 128):
            squares = cdist(places[part], coordinates[: max(rows[part.stop - 1], 1)], "sqeuclidean")
            squares[np.arange(squares.shape[1]) >= rows[part, None]] = np.inf
            near = np.argpartition(squares, min(count, squares.shape[1]) - 1, axis=1)[:, :count]
            near = np.take_along_axis(near, np.argsort(np.take_along_axis(squares, near, axis=1), axis=1), axis=1)
            found[part, : near.shape[1]] = np.where(near < rows[part, None], near, -1)
        return found

    from geokrige.regression.likelihood.neighbor_loops import build, search

    places, rows = np.ascontiguousarray(places, float), np.ascontiguousarray(rows, np.intp)
    tree = build(coordinates)
    # Asked in the order of a tree, close places follow each other and the search stays in the cache.
    order = (tree if len(places) == len(coordinates) else build(places))[0]
    list(in_parallel(lambda part: search(tree, places, rows, order[part], found), batches(len(order), 5000)))
    return found


def conditionals(
    kernel: Kernel, locations: Locations, noise: Floats, rows: Integers, neighbors: Integers
) -> tuple[Floats, Floats]:
    """Return each row's weights on its neighbours (r, k) and its conditional standard deviation (r,).

    ``noise`` is all that is added to the diagonal, the nugget too.
    """
    groups = np.column_stack([neighbors, rows])
    matrices, no_columns = kernel.within(locations[groups]), np.empty((0, *neighbors.T.shape))
    add_noise(matrices, noise[groups], groups < 0)
    try:
        solved, variance = regress_last(matrices.transpose(1, 2, 0), None, no_columns, len(locations))
    except np.linalg.LinAlgError:
        raise kernel.singular(locations.dimensions) from None
    if not (variance > 1e-14 * matrices[:, -1, -1]).all():
        raise kernel.singular(locations.dimensions)
    return solved[0].T, np.sqrt(variance)


def regress_last(entries: Floats, places: Integers | None, columns: Floats, among: int) -> tuple[Floats, Floats]:
    """Regress the last member of each small group on its k others. The groups are from ``among`` places.

    Their matrices (k + 1, k + 1, g) are the entries themselves, or each has a row of ``places`` that says where among
    the entries its lower triangle is, row after row. ``columns`` is (q, k, g).
    Return V^-1 [c, columns] among the others (1 + q, k, g), and the last one's remaining variance. A singular matrix
    raises `numpy.linalg.LinAlgError`, or gets no positive variance.
    """
    if among >= sizes.LEAST_TO_COMPILE:
        from geokrige.regression.likelihood.vecchia_loops import regress

        listed = np.empty((0, 0), np.int32) if places is None else places
        return regress(entries.ravel(), listed, np.ascontiguousarray(columns))
    matrices = entries.T if places is None else entries.take(places).take(in_triangle(columns.shape[1] + 1), axis=1)
    solved = np.linalg.solve(matrices[:, :-1, :-1], np.concatenate([matrices[:, :-1, -1:], columns.T], axis=2))
    return solved.T, matrices[:, -1, -1] - np.einsum("ij,ij->i", solved[..., 0], matrices[:, -1, :-1])


@cache
def in_triangle(size: int) -> Integers:
    """Return where each entry of a symmetric matrix is in its lower triangle, taken row after row."""
    low, high = np.sort(np.indices((size, size)), axis=0)
    return np.asarray(high * (high + 1) // 2 + low)


def add_noise(matrices: Floats, noise: Floats, absent: Booleans) -> None:
    """Add noise (g, k) to the diagonals of small matrices, and cut the absent members off from the others."""
    diagonal = np.arange(noise.shape[1])
    variances = matrices[:, diagonal, diagonal] + noise
    if absent.any():
        matrices[absent[:, :, None] | absent[:, None, :]] = 0
    matrices[:, diagonal, diagonal] = variances
