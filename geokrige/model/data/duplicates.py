"""Finding samples that lie at one place."""

import numpy as np
from scipy.spatial import cKDTree

from geokrige.runtime.arrays import Floats, Integers
from geokrige.variogram.locations import COINCIDENT, diagonal


def group_coincident(xy: Floats) -> Integers:
    """Number the samples so that those at one place share a number, from 0 with no gaps."""
    if xy.shape[1] == 2:  # complex numbers sort several times faster than rows do
        places, groups = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
        distinct = np.column_stack([places.real, places.imag])
    else:
        distinct, groups = np.unique(xy, axis=0, return_inverse=True)
        groups = groups.ravel()  # numpy 2.0.0 gives it two dimensions
    pairs = cKDTree(distinct, balanced_tree=False).query_pairs(COINCIDENT * diagonal(xy), output_type="ndarray")
    if len(pairs):
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(distinct), len(distinct)))
        groups = connected_components(links, directed=False)[1][groups]
    return groups
