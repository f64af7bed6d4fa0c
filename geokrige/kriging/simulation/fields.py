"""Drawing Gaussian fields at any places, with no matrix of places by places.

The places are taken from coarse to fine. The first few thousand are drawn exactly, and each later one given its
nearest earlier ones: sequential Gaussian simulation (Gomez-Hernandez and Journel 1993) along one path.
The weights are the same in every realisation, so they are found once. A place depends only on its neighbours, so
the places can be visited region by region, which keeps those in the processor's cache.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from geokrige.kriging.loading import loading_loops
from geokrige.regression.likelihood.cholesky import factor
from geokrige.regression.likelihood.thinning import thin
from geokrige.regression.likelihood.vecchia import conditionals, earlier_neighbors
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, beside, in_parallel, serial_blas, worker_count
from geokrige.runtime.progress import tracked
from geokrige.runtime.triangles import times
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.locations import Locations

# Under a rough variogram near places screen far ones, so past the coarse scales fewer neighbours do.
_COARSE, _NEIGHBORS, _ROUGH_NEIGHBORS = 20_000, 32, 20
# Noise of this share of the variance keeps smooth families and coincident places solvable.
_JITTER = 1e-9
# One thread draws this many fields at a time, or more if they have fewer values than stay in its cache.
_TOGETHER, _CACHED = 16, 250_000

#: Some places in the order in which they are drawn, their neighbours, the weights of those, and what is left to chance.
Step = tuple[Integers, Integers, Floats, Floats]


class FieldSampler:
    """Turns independent normals into the signal at some places."""

    def __init__(self, kernel: Kernel, places: Locations) -> None:
        #: The normals that a realisation takes.
        self.size = len(places)
        self._path: _Path | tuple[Kernel, Locations] = kernel, places  # let go of once the path is found

    def prepare(self) -> "_Path":
        """Find the weights, unless that has been done."""
        if not isinstance(self._path, _Path):
            self._path = _Path.through(*self._path)
        return self._path

    def draw(self, normals: Floats) -> Floats:
        """Return fields (r, places) from as many normals, which are overwritten. Each row stands alone."""
        path = self.prepare()
        if not path.root.any():
            normals[:] = 0
            return normals
        groups, workers = batches(len(normals), max(_TOGETHER, _CACHED // self.size)), worker_count()

        shares = [[normals[rows] for rows in groups[i::workers]] for i in range(min(workers, len(groups)))]
        list(in_parallel(path.follow, shares))
        return normals


@dataclass(frozen=True, eq=False)
class _Path:
    """The places from coarse to fine, the Cholesky factor among the first ones, and the steps to the others."""

    order: Integers
    root: Floats
    steps: list[Step]

    @classmethod
    def through(cls, kernel: Kernel, places: Locations) -> Self:
        with loading_loops(len(places) - sizes.MOST_EXACT_DRAWS):
            framed = kernel.frame(places.shifted(-places.coordinates[0]))
            tree = cKDTree(framed, balanced_tree=False, compact_nodes=False)
            order = np.concatenate([rows for _, rows in reversed(thin(framed, tree))])
            by_region = np.argsort(order)[tree.indices]
        places, framed = places[order], framed[order]
        count, head = len(places), min(len(places), sizes.MOST_EXACT_DRAWS)
        jitter = _JITTER * kernel.variance(places)
        if not jitter.any():
            return cls(order, np.zeros((head, head)), [])

        def step(start: int, stop: int, size: int) -> Step:
            rows: Integers = np.arange(start, stop)
            # Of several variables, the value must still have nearly as many.
            variable = places[:stop].variable
            neighbors = earlier_neighbors(framed[:stop], rows, size if variable is None else 2 * size, variable)

            from geokrige.kriging.simulation.field_loop import schedule

            rows = schedule(by_region[(by_region >= start) & (by_region < stop)], start, neighbors)
            neighbors = neighbors.take(rows - start, axis=0)
            weights, deviations = np.empty(neighbors.shape), np.empty(len(rows))

            def weigh(part: slice) -> None:
                weights[part], deviations[part] = conditionals(kernel, places, jitter, rows[part], neighbors[part])
                # An absent neighbour has no weight, so any place serves.
                neighbors[part] = order.take(neighbors[part], mode="clip")

            parts = batches(len(rows), 250_000 // neighbors.shape[1] ** 2)
            list(tracked(in_parallel(weigh, parts), "Preparing the fields", len(parts)))
            return order[rows], neighbors, weights, deviations

        fine = _ROUGH_NEIGHBORS if kernel.screens else _NEIGHBORS
        spans = [(_COARSE, count, fine), (head, min(count, _COARSE), _NEIGHBORS)]
        with serial_blas, beside() as begin:
            root = begin(lambda: factor(kernel, places[:head], jitter[:head]))
            steps = [step(*span) for span in spans if span[0] < span[1]][::-1]
        return cls(order, root.result(), steps)

    def follow(self, groups: list[Floats]) -> None:
        """Replace each group of normals (r, places) by fields."""
        head = len(self.root)
        for normals in groups:
            normals[:, :head] = times(self.root, normals[:, :head].T).T
            if not self.steps:
                normals[:, self.order] = normals.copy()
        if self.steps:
            from geokrige.kriging.simulation.field_loop import new_spare, propagate

            spare = new_spare(len(self.order))  # fresh memory for each group would cost as much as drawing it
            for normals in groups:
                propagate(normals, self.order, tuple(self.steps), spare)
