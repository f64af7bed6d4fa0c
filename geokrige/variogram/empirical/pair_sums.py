"""The compiled sum over all pairs, for the empirical variogram of many samples.

Adding each pair to its bin is a scattered write, which cannot vectorise. But the pairs between two compact
groups of samples fall into two or three bins, and a masked sum for each of those bins does.
"""

import numpy as np
from scipy.spatial import cKDTree

from geokrige.runtime.arrays import Floats
from geokrige.runtime.compiled.decorators import compiled, nested
from geokrige.runtime.parallel import in_parallel

_GROUP = 128
_TASKS = 16
_MOST_MASKED_BINS = 8
#: The terms of a pair: the square of its difference, the root of that difference's size, or its product.
SQUARE, ROOT, PRODUCT = range(3)


def sum_pairs(places: Floats, z: Floats, edges: Floats, kind: int) -> Floats:
    """Return the sums of 1, distance and a kind of term in each bin, shape (3, bins)."""
    order = cKDTree(places, leafsize=_GROUP).indices
    axes = np.ascontiguousarray(places[order].T)
    size = -(-len(z) // 2 ** int(np.ceil(np.log2(len(z) / _GROUP))))
    starts = np.arange(0, len(z), size)
    low, high = (extreme.reduceat(axes, starts, axis=1) for extreme in (np.minimum, np.maximum))
    arguments = (axes, z[order], size, low, high, edges, kind)
    return sum(in_parallel(lambda task: _sum(task, *arguments), range(_TASKS)), np.zeros((3, len(edges) - 1)))


@compiled
def _sum(task: int, axes: Floats, z: Floats, size: int, low: Floats, high: Floats, edges: Floats, kind: int) -> Floats:
    """Sum the pairs of every `_TASKS`-th group with itself and all later groups."""
    bins = len(edges) - 1
    sums = np.zeros((3, bins))
    distance, term = np.empty(size * 8), np.empty(size * 8)
    for a in range(task, low.shape[1], _TASKS):
        for b in range(a, low.shape[1]):
            nearest = farthest = 0.0
            for k in range(len(axes)):
                nearest += max(low[k, a] - high[k, b], low[k, b] - high[k, a], 0.0) ** 2
                farthest += max(high[k, a] - low[k, b], high[k, b] - low[k, a]) ** 2
            first = max(_below(edges, np.sqrt(nearest) * (1 - 1e-12)) - 1, 0)
            last = min(_below(edges, np.sqrt(farthest) * (1 + 1e-12)), bins)
            if first >= bins:
                continue
            a_stop, b_stop = min((a + 1) * size, len(z)), min((b + 1) * size, len(z))
            for block in range(a * size, a_stop, 8):
                count = 0
                for i in range(block, min(block + 8, a_stop)):
                    start = max(b * size, i + 1)
                    stop = count + b_stop - start
                    _measure(axes, z, i, start, kind, distance[count:stop], term[count:stop])
                    count = stop
                _add(distance[:count], term[:count], edges, first, max(last, first + 1), sums)
    return sums


@nested
def _below(edges: Floats, distance: float) -> int:
    """Count the edges below a distance."""
    count = 0
    for k in range(len(edges)):
        count += edges[k] < distance
    return count


@nested
def _measure(axes: Floats, z: Floats, i: int, start: int, kind: int, distance: Floats, term: Floats) -> None:
    """Fill in the distances and terms from sample i to those from ``start`` on."""
    for j in range(len(distance)):
        distance[j] = 0.0
    for k in range(len(axes)):
        here, there = axes[k, i], axes[k, start:]
        for j in range(len(distance)):
            distance[j] += (there[j] - here) ** 2
    value, others = z[i], z[start:]
    for j in range(len(distance)):
        distance[j] = np.sqrt(distance[j])
        term[j] = (others[j] - value) ** 2
    if kind == ROOT:
        for j in range(len(distance)):
            term[j] = np.sqrt(abs(others[j] - value))
    elif kind == PRODUCT:
        for j in range(len(distance)):
            term[j] = others[j] * value


@nested
def _add(distance: Floats, term: Floats, edges: Floats, first: int, last: int, sums: Floats) -> None:
    """Add pairs that lie in the bins from ``first`` up to ``last``, or beyond the cutoff."""
    if last - first > _MOST_MASKED_BINS:
        for j in range(len(distance)):
            if distance[j] <= edges[-1]:
                k = max(min(int(distance[j] / edges[1]), last - 1), 0)
                k += int(distance[j] > edges[k + 1]) - int(k > 0 and distance[j] <= edges[k])
                sums[0, k] += 1
                sums[1, k] += distance[j]
                sums[2, k] += term[j]
        return
    for k in range(first, last):
        above, up_to = edges[k] if k else -1.0, edges[k + 1]
        pairs = distances = terms = 0.0
        for j in range(len(distance)):
            inside = 1.0 if (distance[j] > above) & (distance[j] <= up_to) else 0.0
            pairs += inside
            distances += inside * distance[j]
            terms += inside * term[j]
        sums[0, k] += pairs
        sums[1, k] += distances
        sums[2, k] += terms
