"""Leaving samples out as far from the rest as a map's cells are.

Leave-one-out gives the error beside a sample. On lines and in clusters, most of a map is much farther from any. So
each sample is left out with its neighbours, out to a distance drawn from those of the cells: nearest-neighbour
distance matching (Mila et al. 2022). A cell near one line is still far from the next, so the gap is not centred on the
sample. It is the empty ball in which such a cell lies, with the sample as near to its rim as the cell is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from geokrige.kriging.left_out import LeftOut
from geokrige.kriging.secondaries_left_out import LEAST_WIDENING
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats, Integers, bounding_box, evenly_spread
from geokrige.runtime.earth import geocentric, hemisphere_of, on_surface
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.variogram.locations import Locations

#: The number of places that stand for a map's cells.
PROBES = 3000
# The ranks, by distance, of that selection. Across a gap it must see the far side too, so it thins outward.
_NEAREST = np.arange(20)
_THINNING = np.r_[np.arange(16), np.geomspace(16, 500, 32).astype(np.intp) + np.arange(32)]
# Where more than this many samples are left out together, neighbours are sought among every fourth, and so on.
_MOST_PASSED = 1000
#: Where the typical cell is this many times as far from a sample as samples are apart, close pairs rule a fit.
CLOSE_PAIRS_RULE = 2.0
_MOST_WIDENED = 3.0
# A stray is this many times as far from the middle as the next place. Among few places chance does that too.
_STRAY_LEAP, _FEW_PLACES = 2.0, 20


def strays(coordinates: Floats) -> Booleans:
    """Mark the few places, one in fifty at most, that lie far outside the area of all others."""
    n = len(coordinates)
    distances = np.linalg.norm(coordinates - np.median(coordinates[:: 1 + n // 20_000], axis=0), axis=1)
    farthest = np.sort(distances)[-2 - n // 50 :]
    leaps = (farthest[1:] > _STRAY_LEAP * max(_FEW_PLACES / n, 1) ** 2 * farthest[:-1]) & (farthest[:-1] > 0)
    return np.asarray(distances > farthest[:-1][leaps].min(initial=np.inf))


def probes_among(locations: Locations) -> Floats:
    """Return coordinates that stand for a map of the locations' convex hull; on the Earth, that along its surface.

    With a stray, the hull would be mostly the void on the way to it, so those are left out.
    """
    coordinates = locations.coordinates[~strays(locations.coordinates)]
    if not locations.on_earth:
        return hull_probes(coordinates)
    if (hemisphere := hemisphere_of(coordinates)) is None:
        around, up = evenly_spread(PROBES, 2).T
        return geocentric(np.column_stack([360 * around, np.degrees(np.arcsin(2 * up - 1))]))
    # The stereographic plane keeps areas within a factor of four, where the gnomonic one would crowd the rim.
    turned = coordinates @ hemisphere.T
    flat = hull_probes(turned[:, :2] / (np.linalg.norm(turned, axis=1) + turned[:, 2])[:, None])
    return on_surface(np.column_stack([2 * flat, 1 - np.sum(flat**2, axis=1)]) @ hemisphere)


def hull_probes(coordinates: Floats) -> Floats:
    """Return places spread evenly over the convex hull, which may be flat in some directions."""
    centre = coordinates.mean(axis=0)
    spreads, axes = np.linalg.eigh(np.atleast_2d(np.cov(coordinates.T, ddof=0)))
    axes = axes[:, spreads >= 1e-10 * spreads.max()]
    turned = (coordinates - centre) @ axes
    low, high = bounding_box(turned)
    size, probes = high - low, evenly_spread(2 * PROBES, axes.shape[1])
    if axes.shape[1] > 1 and size.all():
        faces = ConvexHull((turned - low) / size).equations
        probes = probes[(probes @ faces[:, :-1].T + faces[:, -1] <= 0).all(axis=1)]
    return np.asarray(centre + (low + probes[:PROBES] * size) @ axes.T)


@dataclass(frozen=True, eq=False, kw_only=True)
class Gaps(LeftOut):
    """Some samples, each in a gap that was made by leaving out its nearest neighbours.

    Attributes
    ----------
    spacings, widths : arrays (r,)
        The distance from each to its nearest sample: before, and once its gap is made.
    overlaps : array (r,)
        How many of the ``rows`` lie in each one's gap. Their errors are much alike.
    """

    spacings: Floats
    widths: Floats
    overlaps: Floats

    @classmethod
    def like(cls, coordinates: Floats, probes: Floats, window: int | None = None, *, widen: bool = False) -> Self:
        """Match the gaps to those in which some probes lie. ``window`` is a number of neighbours.

        A short gap in a survey line is bridged by the line's own slope, and often by its smoothing, which no cell
        beside the line has. So to learn from such samples, ``widen`` the gaps.
        """
        n, tree = len(coordinates), cKDTree(coordinates, balanced_tree=False, compact_nodes=False)
        shuffled = np.random.default_rng(0).permutation(n)
        rows = shuffled[: sizes.MOST_SCORED]
        spacings = tree.query(coordinates[rows], [2])[0][:, 0]
        # The loneliest samples get the longest distances, so an even survey is scored by plain leave-one-out.
        order = np.argsort(np.round(4 * np.log(spacings + 1e-300)), kind="stable")
        rows, spacings = rows[order], spacings[order]
        matched = ((np.arange(len(rows)) + 0.5) / len(rows) * len(probes)).astype(np.intp)
        balls = _empty_balls(tree, probes)[:, matched]
        remoteness = float(np.median(balls[0]) / (np.median(spacings) + 1e-300))
        wanted, radii = balls * (min(remoteness, _MOST_WIDENED) if widen and remoteness > CLOSE_PAIRS_RULE else 1)
        opened = wanted > LEAST_WIDENING * spacings
        passed = np.ones(len(rows), np.intp)
        passed[opened] = tree.query_ball_point(coordinates[rows[opened]], 2 * radii[opened], return_length=True)
        listed_out = n <= sizes.MOST_EXACT_IN_PASSING and window is None
        size = min(passed.max(), n // 2) if listed_out else window or len(_THINNING)
        members, widths, overlaps = np.full((len(rows), size), -1), spacings.copy(), np.ones(len(rows))

        def fill(group: Integers) -> None:
            stride = 4 ** int(np.ceil(np.log(max(passed[group].max() / _MOST_PASSED, 1)) / np.log(4)))
            pool = np.arange(n) if stride == 1 else shuffled[::stride]
            ranks = np.arange(window) if window else _THINNING if opened[group].any() else _NEAREST
            asked = min(passed[group].max() // stride + 2 + (0 if listed_out else ranks[-1]), len(pool))
            search = tree if stride == 1 else cKDTree(coordinates[pool], balanced_tree=False)
            distance, near = search.query(coordinates[rows[group]], np.arange(1, asked + 1))
            near, reach = pool[near], np.where(opened[group], wanted[group], 0)
            out = _in_gap(coordinates[near] - coordinates[rows[group], None], distance, reach, radii[group])
            out &= np.cumsum(out, axis=1) <= n // 2
            widths[group] = np.where(opened[group], np.where(out, np.inf, distance).min(axis=1), spacings[group])
            overlaps[group] += (out.sum(axis=1) - 1).clip(0) * len(rows) / len(pool)
            listed, ranks = (out, np.arange(size)) if listed_out else (~out, ranks)
            columns = np.argsort(~listed, axis=1, kind="stable")[:, ranks.clip(max=asked - 1)]
            found = np.take_along_axis(near, columns, axis=1)
            members[group, : len(ranks)] = np.where(ranks < listed.sum(axis=1, keepdims=True), found, -1)

        list(in_parallel(fill, _by_size(passed)))
        return cls(rows, members, listed_out, spacings=spacings, widths=widths, overlaps=overlaps)


def _empty_balls(tree: cKDTree, probes: Floats) -> Floats:
    """Return each probe's distance to its nearest sample, in rising order, and the radius of its empty ball.

    That ball touches the nearest sample, and is centred on the line from there through the probe. It starts as large
    as the largest gap, and shrinks until it holds no sample (Ma et al. 2012).
    """
    distances, nearest = tree.query(probes)
    touched, radii = tree.data[nearest], np.full(len(probes), distances.max())
    outward = (probes - touched) / (distances[:, None] + 1e-300)
    rows = np.arange(len(probes))  # of the balls that still shrink
    for _ in range(6):
        own, before = touched[rows], radii[rows]
        lags = tree.data[tree.query(own + before[:, None] * outward[rows])[1]] - own
        ahead = 2 * np.sum(lags * outward[rows], axis=1)
        radii[rows] = np.minimum(before, np.divide(np.sum(lags**2, axis=1), ahead, out=before.copy(), where=ahead > 0))
        rows = rows[radii[rows] < before]
    return np.array([distances, np.maximum(radii, distances)])[:, np.argsort(distances)]


def _in_gap(lags: Floats, distances: Floats, wanted: Floats, radii: Floats) -> Booleans:
    """Mark the neighbours (r, k) inside each sample's ball, which touches the one whose distance is most as wanted."""
    rim = np.arange(len(lags)), np.argmin(np.abs(distances - wanted[:, None]), axis=1)
    radii = np.where(distances[rim] > 0, np.maximum(radii, distances[rim]), 0)
    centres = lags[rim] * (1 - radii / (distances[rim] + 1e-300))[:, None]
    return np.asarray(
        (np.linalg.norm(lags - centres[:, None], axis=2) < radii[:, None] * (1 - 1e-6)) | (distances == 0)
    )


def _by_size(counts: Integers) -> list[Integers]:
    """Group rows whose counts are within a factor of two, so that one search serves each group."""
    octaves = np.ceil(np.log2(counts))
    groups = (np.flatnonzero(octaves == size) for size in np.unique(octaves))
    return [group[part] for group in groups for part in batches(len(group), 500)]
