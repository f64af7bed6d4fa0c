"""Drawing Gaussian fields at any places, with no matrix of places by places.

The places are taken from coarse to fine. The first few thousand are drawn exactly, and each later one given its
nearest earlier ones: sequential Gaussian simulation (Gomez-Hernandez and Journel 1993) along one path.
The weights are the same in every realisation, so they are found once. A place depends only on its neighbours, so
the places can be visited region by region, which keeps those in the processor's cache.
"""

import numpy as np
from scipy.spatial import cKDTree

from geokrige.regression.cholesky import factor
from geokrige.regression.thinning import thin
from geokrige.regression.vecchia import conditionals, earlier_neighbors
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches, beside, in_parallel, serial_blas
from geokrige.runtime.progress import tracked
from geokrige.variogram.covariance import loading_loops
from geokrige.variogram.kernel import Kernel
from geokrige.variogram.locations import Locations

EXACT = 2000
# Under a rough variogram near places screen far ones, so past the coarse scales fewer neighbours do.
_COARSE, _NEIGHBORS, _ROUGH_NEIGHBORS = 20_000, 32, 20
# Noise of this share of the variance keeps smooth families and coincident places solvable.
_JITTER = 1e-9
_COLUMNS = 28  # fields that one thread draws


class FieldSampler:
    """Turns independent normals into the signal at some places."""

    def __init__(self, kernel: Kernel, places: Locations) -> None:
        #: The normals that a realisation takes.
        self.size = len(places)
        with loading_loops(len(places) - EXACT):
            framed = kernel.frame(places.shifted(-places.coordinates[0]))
            tree = cKDTree(framed, balanced_tree=False, compact_nodes=False)
            self._order = np.concatenate([rows for _, rows in reversed(thin(framed, tree))])
            by_region = np.argsort(self._order)[tree.indices]
        places, framed = places[self._order], framed[self._order]
        count, self._head = len(places), min(len(places), EXACT)
        self._root: Floats = np.zeros((self._head, self._head))
        self._steps: list[tuple[Integers, Integers, Floats, Floats]] = []
        jitter = _JITTER * kernel.variance(places)
        if not jitter.any():
            return

        def step(start: int, stop: int, size: int) -> tuple[Integers, Integers, Floats, Floats]:
            rows: Integers = np.arange(start, stop)
            # Of several variables, the value must still have nearly as many.
            variable = places[:stop].variable
            neighbors = earlier_neighbors(framed[:stop], rows, size if variable is None else 2 * size, variable)

            from geokrige.kriging.field_loop import schedule

            rows = schedule(by_region[(by_region >= start) & (by_region < stop)], start, neighbors)
            neighbors = neighbors[rows - start]
            weights, deviations = _weigh(kernel, places, jitter, rows, neighbors)
            for part in batches(len(rows), 2**14):  # an absent neighbour has no weight, so any place serves
                neighbors[part] = self._order[neighbors[part].clip(0)]
            return rows, neighbors, weights, deviations

        fine = _ROUGH_NEIGHBORS if kernel.screens else _NEIGHBORS
        spans = [(_COARSE, count, fine), (self._head, min(count, _COARSE), _NEIGHBORS)]
        with serial_blas, beside() as begin:
            root = begin(lambda: factor(kernel, places[: self._head], jitter[: self._head]))
            self._steps = [step(*span) for span in spans if span[0] < span[1]][::-1]
            self._root = root.result()

    def draw(self, normals: Floats) -> Floats:
        """Return fields (places, r) from as many normals. Each column stands alone."""
        if not self._root.any():
            return np.zeros_like(normals)
        fields = np.empty(normals.shape)
        with serial_blas:
            fields[self._order[: self._head]] = self._root @ normals[: self._head]

        def draw_columns(part: slice) -> None:
            for step in self._steps:
                from geokrige.kriging.field_loop import propagate

                propagate(normals, fields, part.start, part.stop, self._order, *step)

        list(in_parallel(draw_columns, batches(normals.shape[1], _COLUMNS)))
        return fields


def _weigh(
    kernel: Kernel, places: Locations, jitter: Floats, rows: Integers, neighbors: Integers
) -> tuple[Floats, Floats]:
    weights, deviations = np.empty(neighbors.shape), np.empty(len(rows))

    def weigh_part(part: slice) -> None:
        weights[part], deviations[part] = conditionals(kernel, places, jitter, rows[part], neighbors[part])

    parts = batches(len(rows), 250_000 // neighbors.shape[1] ** 2)
    list(tracked(in_parallel(weigh_part, parts), "Preparing the fields", len(parts)))
    return weights, deviations
