"""Extremely randomised trees (Geurts et al. 2006), grown by scikit-learn and then kept as plain arrays.

A tree is grown on some of the places, each with all its readings. At a sampled place only the trees that never saw it
speak, so that the residual there is a true error. Away from it the others fade in. The forest is thus one function,
which at the samples is the out-of-bag prediction.
"""

from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.parallel import in_parallel

TREES = 128
_IN_BAG = 0.63  # as in a bootstrap
_LEAST_IN_LEAF = 2
# These bound the time of growing a tree, and the size of the stored forest.
_MOST_ROWS, _MOST_LEAVES = 12_000, 2000
# Places are dealt into so many lots, and a bag holds whole lots. A prime keeps them from following a grid's rows.
_LOTS = 251


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees, with their nodes in depth-first order: a node's lower branch is the next node.

    Attributes
    ----------
    places : array (p, d)
        The distinct sampled places, sorted. Each one's lot is its position modulo the number of lots.
    bags : array (lots, trees)
        Whether a tree saw a lot.
    roots : array (trees,)
    columns, jumps, numbers : arrays (nodes,)
        The input that a node tests, the steps to its upper branch, and its threshold. A leaf has a jump of 0, and its
        number is its value.
    """

    places: Floats
    bags: Booleans
    roots: Integers
    columns: Integers
    jumps: Integers
    numbers: Floats

    @classmethod
    def grown(cls, z: Floats, coordinates: Floats, values: Floats, weights: Floats) -> Self:
        """Grow trees on standardised covariates (n, r) and the coordinates."""
        if find_spec("sklearn") is None:
            raise InputError("`learn_from` needs scikit-learn to learn. Install it: pip install scikit-learn")
        from sklearn.tree import ExtraTreeRegressor

        places, place = np.unique(coordinates, axis=0, return_inverse=True)
        lots, rng = min(len(places), _LOTS), np.random.default_rng(0)
        # Each lot is in equally many bags, so none lacks trees that never saw it.
        bags = rng.permuted(np.tile(np.arange(TREES) < _IN_BAG * TREES, (lots, 1)), axis=1)
        inputs, lot, spread = _inputs(z, coordinates, places), place.ravel() % lots, float(values.std()) or 1.0

        def grow(number: int) -> tuple[Integers, Integers, Floats]:
            if not len(rows := np.flatnonzero(bags[lot, number])):
                return np.zeros(1, np.intp), np.zeros(1, np.intp), np.zeros(1)
            rows = np.random.default_rng(number).choice(rows, min(len(rows), _MOST_ROWS), replace=False)
            least = max(_LEAST_IN_LEAF, -(-len(rows) // _MOST_LEAVES))
            grower = ExtraTreeRegressor(max_features=0.5, min_samples_leaf=least, random_state=number)
            tree = grower.fit(inputs[rows], values[rows] / spread, weights[rows]).tree_
            leaf = tree.children_right < 0
            jumps = np.where(leaf, 0, tree.children_right - np.arange(len(leaf)))
            return tree.feature.clip(0), jumps, np.where(leaf, tree.value[:, 0, 0] * spread, tree.threshold)

        trees = list(in_parallel(grow, range(TREES)))
        columns, jumps, numbers = map(np.concatenate, zip(*trees, strict=True))
        roots = np.cumsum([0, *(len(tree[0]) for tree in trees[:-1])])
        return cls(places, bags, roots, columns, jumps, shortened(numbers))

    @cached_property
    def _search(self) -> cKDTree:
        return cKDTree(self.places)

    @cached_property
    def _nodes(self) -> tuple[Integers, Integers, Integers, Floats]:
        return self.roots, self.columns.astype(np.uint32), self.jumps.astype(np.uint32), self.numbers.astype(np.float32)

    def nearest(self, coordinates: Floats) -> tuple[Integers, Floats]:
        """Return the lot of the nearest sampled place, and a closeness: 1 on it, and 0 halfway to another."""
        distances, place = self._search.query(coordinates, 2)
        return place[:, 0] % len(self.bags), (1 - distances[:, 0] / distances[:, 1]) ** 2

    def predict(self, z: Floats, coordinates: Floats, nearest: tuple[Integers, Floats]) -> Floats:
        """Return the mean of the trees, in which those that saw the `nearest` place count the less the closer it is."""
        from geokrige.regression.learned.forest_loops import weighted_means

        return weighted_means(*self._nodes, _inputs(z, coordinates, self.places), self.bags, *nearest)

    def forgetting(
        self, z: Floats, coordinates: Floats, values: Floats, rows: Integers, radii: Floats, groups: Integers
    ) -> Floats:
        """Return the change at some samples if the leaves lose all within a radius of each, and all of its group."""
        from geokrige.regression.learned.forest_loops import changes_without

        inputs, lot = _inputs(z, coordinates, self.places), self.nearest(coordinates)[0]
        coordinates = np.ascontiguousarray(coordinates)
        return changes_without(*self._nodes, inputs, self.bags, lot, values, coordinates, rows, radii, groups)


def _inputs(z: Floats, coordinates: Floats, places: Floats) -> Floats:
    low, size = places.min(axis=0), float(np.ptp(places, axis=0).max()) or 1.0
    return np.ascontiguousarray(np.hstack([z, (coordinates - low) / size], dtype=np.float32))


def shortened(numbers: Floats) -> Floats:
    """Round to five significant digits, which are short to store."""
    powers = 10.0 ** (4 - np.floor(np.log10(np.abs(numbers) + 1e-290)))
    return np.asarray(np.round(numbers * powers) / powers)
