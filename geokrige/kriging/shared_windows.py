"""The fast path of the moving window: close targets share one search and most of one factorisation.

The windows of a group of close targets have a core of samples in common. The core is eliminated once for the
group, and only the few other samples of each window are left to solve for each target. Covariances are
computed in numpy between the compiled steps, so the compiled loops know no kernel.
"""

import numpy as np

from geokrige.kriging import window_loops as loops
from geokrige.kriging.neighbors import TIE
from geokrige.kriging.system import System
from geokrige.regression.neighbor_loops import build, search
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.variogram.kernel import Stationary

_GROUP_WIDTH = 0.3  # in radii of a window
_MOST_IN_GROUP = 64
_ENTRIES = 50_000  # a task's groups times the square of a window's size: its lags then stay in the cache


class SharedWindows:
    """What all calls need of a system, in the layout of the compiled loops."""

    def __init__(self, system: System, kernel: Stationary) -> None:
        self._kernel, self._variances = kernel, system.diagonal
        self._places = np.ascontiguousarray(system.locations.coordinates, float)
        self._columns = np.ascontiguousarray(system.columns)
        self._tree = build(self._places)

    def products(self, targets: Floats, size: int, radius: float, full: bool) -> tuple[Floats, Integers]:
        """Return each window's [c, Y]' V^-1 [c, Y], or its first row, and its count: -1 where it was not solved."""
        samples, width = self._places, 1 + self._columns.shape[1]
        products, counts = np.zeros((width if full else 1, width, len(targets))), np.full(len(targets), -1)
        asked = min(int(2.25 * size) + 8, len(samples))

        def solve(rows: Integers, starts: Integers) -> None:
            places = targets.take(rows, axis=0)
            centres = (np.minimum.reduceat(places, starts[:-1]) + np.maximum.reduceat(places, starts[:-1])) / 2
            union, sizes, extra, found = loops.choose(
                samples, places, starts, centres, self._nearest(centres, asked), size, radius, TIE
            )
            covariances = self._kernel.at_lags(loops.lags(samples, places, starts, union, sizes))
            loops.eliminate(
                covariances, self._variances, self._columns, starts, union, sizes, extra, found, rows, products
            )
            counts[rows] = np.where(np.isfinite(products[0, 0].take(rows)), found, -1)

        # Where samples are denser than is typical a group is too wide for its candidates; those go round again.
        for _ in range(4):
            waiting = np.flatnonzero(counts < 0)
            if len(waiting) < 50:
                break
            probes = targets[waiting[:: len(waiting) // 50]]
            radii = np.linalg.norm(samples[self._nearest(probes, size)[:, -1]] - probes, axis=1)
            rows, starts = _group(targets.take(waiting, axis=0), _GROUP_WIDTH * np.median(radii))
            edges = [starts[part.start : part.stop + 1] for part in batches(len(starts) - 1, _ENTRIES // size**2)]
            tasks = [(waiting[rows[edge[0] : edge[-1]]], edge - edge[0]) for edge in edges]
            list(in_parallel(lambda task: solve(*task), tasks))
        return products.transpose(2, 0, 1), counts

    def _nearest(self, places: Floats, count: int) -> Integers:
        found = np.full((len(places), count), -1, dtype=np.int32)
        every = np.full(len(places), len(self._places))
        search(*self._tree, np.ascontiguousarray(places, float), every, np.arange(len(places)), found)
        return found


def _group(targets: Floats, width: float) -> tuple[Integers, Integers]:
    """Sort targets into the cells of a grid. Return their order, and where each group starts in it."""
    axes = targets.T.copy()
    axes -= axes.min(axis=1, keepdims=True)
    spans = axes.max(axis=1)
    filled = (np.prod(spans) * _MOST_IN_GROUP / len(targets)) ** (1 / len(axes)) or np.inf
    cells = (axes / (max(min(width, filled), spans.max() * 1e-6) or 1)).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells), cells.max(axis=1) + 1)
    order = np.argsort(keys, kind="stable")
    position = np.arange(len(keys))
    first = np.maximum.accumulate(np.where(np.diff(keys[order], prepend=-1) != 0, position, 0))
    return order, np.append(np.flatnonzero((position - first) % (2 * _MOST_IN_GROUP) == 0), len(keys))
