"""The fast path of the moving window: close targets share one search and most of one factorisation.

The windows of a group of close targets have a core of samples in common. The core is eliminated once for the
group, and only the few other samples of each window are left to solve for each target. The kernel gives the
covariances between the compiled steps, so those know no kernel.
"""

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.system import System
from geokrige.kriging.window import solving_loops as loops
from geokrige.kriging.window.choice_loops import cell_keys, choose, group_starts
from geokrige.kriging.window.neighbors import TIE
from geokrige.regression.likelihood.neighbor_loops import build
from geokrige.runtime.arrays import Floats, Integers, bounding_box
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.variogram.kernels.kernel import Stationary

_GROUP_WIDTH = 0.3  # in radii of a window
_MOST_IN_GROUP = 64
_ENTRIES = 50_000  # a task's groups times the square of a window's size: its lags then stay in the cache


class SharedWindows:
    """What all calls need of a system, in the layout of the compiled loops."""

    def __init__(self, system: System, kernel: Stationary, search: cKDTree) -> None:
        self._kernel, self._variances = kernel, system.diagonal
        self._places = np.ascontiguousarray(system.locations.coordinates, float)
        self._columns = np.ascontiguousarray(system.columns)
        self._tree, self._search = build(self._places), search

    def products(self, targets: Floats, size: int, radius: float, full: bool) -> tuple[Floats, Integers]:
        """Return each window's [c, Y]' V^-1 [c, Y], or its first row, and its count: -1 where it was not solved."""
        samples, width = self._places, 1 + self._columns.shape[1]
        products, counts = np.zeros((width if full else 1, width, len(targets))), np.full(len(targets), -1)

        def solve(rows: Integers, starts: Integers) -> None:
            places, own = targets.take(rows, axis=0).T.copy(), np.empty((*products.shape[:2], len(rows)))
            union, sizes, marks, found = choose(self._tree, samples, places, starts, size, radius, TIE)
            lags = loops.lags(samples, places, starts, union, sizes)
            covariances = np.ascontiguousarray(self._kernel.at_lags(lags), float)
            loops.solve(covariances, self._variances, self._columns, starts, union, sizes, marks, own)
            products[..., rows], counts[rows] = own, np.where(np.isfinite(own[0, 0]), found, -1)

        # Where samples are denser than is typical a group is too wide for its candidates; those go round again.
        for _ in range(4):
            waiting = np.flatnonzero(counts < 0)
            if len(waiting) < 50:
                break
            probes = targets[waiting[:: len(waiting) // 50]]
            radii = self._search.query(probes, [size])[0]
            rows, starts = _groups(targets.take(waiting, axis=0), _GROUP_WIDTH * np.median(radii))
            edges = [starts[part.start : part.stop + 1] for part in batches(len(starts) - 1, _ENTRIES // size**2)]
            tasks = [(waiting[rows[edge[0] : edge[-1]]], edge - edge[0]) for edge in edges]
            list(in_parallel(lambda task: solve(*task), tasks))
        return products.transpose(2, 0, 1), counts


def _groups(targets: Floats, width: float) -> tuple[Integers, Integers]:
    """Sort targets into the cells of a grid. Return their order, and where each group starts in it."""
    low, high = bounding_box(targets)
    filled = (np.prod(high - low) * _MOST_IN_GROUP / len(targets)) ** (1 / len(low)) or np.inf
    width = max(min(width, filled), (high - low).max() * 1e-6) or 1.0
    keys = cell_keys(targets, low, ((high - low) / width).astype(np.intp) + 1, width)
    order = np.argsort(keys, kind="stable")
    return order, group_starts(keys.take(order), 2 * _MOST_IN_GROUP)
