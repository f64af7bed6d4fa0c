"""Kriging in a moving window."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.system import System
from geokrige.kriging.window.neighbors import Window
from geokrige.regression.likelihood.vecchia import add_noise
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.variogram.kernels.kernel import Stationary
from geokrige.variogram.locations import Locations, Pairs

if TYPE_CHECKING:
    from geokrige.kriging.window.shared import SharedWindows


class WindowSolver:
    """Solves a small system for each target.

    For a local trend the columns after the first are the design, led by the intercept, and the caller gives
    the targets' design. The solution then has two columns: the explained variance less that of the local
    trend, and the prediction of the first column.
    """

    def __init__(self, system: System, window: Window) -> None:
        self.system, self.window = system, window
        self.tree = cKDTree(self._searched(system.locations), balanced_tree=False)
        self._shared: SharedWindows | None = None

    def _searched(self, at: Locations) -> Floats:
        """In space alone a window goes by plain distance, as gstat's does, whatever the anisotropy."""
        return at.coordinates if at.axis is None else self.system.kernel.frame(at)

    def solve(self, targets: Locations, offsets: Floats | None = None, design: Floats | None = None) -> Floats:
        """Return the solution; with the targets' design, that under a local trend."""
        size, kernel = self.window.size(self.tree, self._searched(targets)), self.system.kernel
        plain = self.window.sectors == 1 and offsets is None and targets.only_space
        if len(targets) < sizes.LEAST_TO_COMPILE_WINDOWS or not plain or not isinstance(kernel, Stationary):
            return self._solve_each(targets, design, size, offsets=offsets)

        if self._shared is None:  # two threads may both make it, to the same effect
            from geokrige.kriging.window.shared import SharedWindows

            self._shared = SharedWindows(self.system, kernel, self.tree)
        products, counts = self._shared.products(targets.coordinates, size, self.window.radius, design is not None)
        # The design is not centred on each window there, so doubtful ranks are left to the plain path.
        solution, sound = self._finish(products, counts, design, 1e-6)
        again = (counts < 0) | ~sound
        solution[again] = self._solve_each(targets[again], None if design is None else design[again], size)
        return solution

    def leave_one_out(self, rows: Integers, design: Floats | None = None) -> Floats:
        """Return the solution at each sample from its window without it."""
        places = self.system.locations[rows]
        return self._solve_each(places, design, self.window.size(self.tree, self.tree.data[rows]), rows)

    def weights(self, target: Locations) -> Floats:
        """Return V^-1 c for the target's window."""
        members, weights = self.serving(target), np.zeros(len(self.system))
        if len(members):
            weights[members] = DenseSolver(self.system.subset(members)).weights(target)
        return weights

    def serving(self, places: Locations) -> Integers:
        """Return the window of the places' centre, which is empty if it holds too few."""
        centre = self._searched(places).mean(axis=0, keepdims=True)
        members = self.window.members(self.tree, centre, self.window.size(self.tree, centre))
        found: Integers = members[members >= 0]
        return found if len(found) >= self.window.least else found[:0]

    def _solve_each(
        self,
        targets: Locations,
        design: Floats | None,
        size: int,
        without: Integers | None = None,
        offsets: Floats | None = None,
    ) -> Floats:
        def solve_part(part: slice) -> Floats:
            own = None if without is None else without[part]
            members = self.window.members(self.tree, self._searched(targets[part]), size, own)
            columns, local = self.system.columns[members], None if design is None else design[part].copy()
            if local is not None:  # centred on the target, nearly collinear columns keep their digits
                columns[..., 2:] -= local[:, None, 1:]
                local[:, 1:] = 0
            products = self._products(targets[part], members, columns, local is not None, offsets)
            return self._finish(products, (members >= 0).sum(axis=1), local, 1e-11)[0]

        width = 1 + self.system.columns.shape[1] if design is None else 2
        parts = batches(len(targets), max(300_000 // size**2, 1))
        return np.vstack([np.empty((0, width)), *in_parallel(solve_part, parts)])

    def _products(
        self, targets: Locations, members: Integers, columns: Floats, full: bool, offsets: Floats | None
    ) -> Floats:
        """Return [c, Y]' V^-1 [c, Y] for each window, or unless ``full`` only its first row."""
        system, absent = self.system, members < 0
        near, centres = system.locations[members], targets[:, None]
        matrices = system.kernel.within(near.joined(centres, along=1))
        right = np.concatenate([matrices[:, :-1, -1:], columns], axis=2)
        if offsets is not None:
            right[..., 0] = _to_blocks(system, members, targets, offsets)
        matrices, right[absent] = matrices[:, :-1, :-1], 0
        add_noise(matrices, system.noise[members], absent)
        try:
            solved = np.linalg.solve(matrices, right if full else right[..., :1])
        except np.linalg.LinAlgError:
            raise system.kernel.singular(targets.dimensions) from None
        return np.asarray(solved.transpose(0, 2, 1) @ right)

    def _finish(
        self, products: Floats, counts: Integers, design: Floats | None, least_pivot: float
    ) -> tuple[Floats, Booleans]:
        """Return the solution, and whether each window's design had full rank."""
        enough, sound = counts >= self.window.least, np.ones(len(counts), dtype=bool)
        if design is not None:
            # With -u = X'V^-1 c - x0 in the border, eliminating the design subtracts u'Su and adds u'b.
            enough &= counts > design.shape[1]
            products = products.transpose(1, 2, 0).copy()
            products[0, 2:] -= design.T
            products[2:, 0] -= design.T
            scales = products.diagonal().T.copy()
            for j in range(2, len(products)):
                sound &= products[j, j] > least_pivot * np.maximum(scales[j], 1e-9 * scales[2])
                shares = products[j] / np.where(sound, products[j, j], np.inf)
                for i in (0, *range(j + 1, len(products))):  # the rows that are still to be read
                    products[i] -= products[i, j] * shares
            products = products.transpose(2, 0, 1)[..., :2]
        return np.where((enough & sound)[:, None], products[:, 0], np.nan), sound | ~enough


def _to_blocks(system: System, members: Integers, targets: Locations, offsets: Floats) -> Floats:
    """Return the mean covariance between each target's block and each sample of its window."""
    near, size = system.locations[members.ravel()], members.size
    rows = np.arange(size), size + np.arange(size) // members.shape[1]
    parts = (system.kernel.over_areas().pairs(Pairs(near.joined(targets.shifted(offset)), *rows)) for offset in offsets)
    return sum(parts, np.zeros(size)).reshape(members.shape) / len(offsets)
