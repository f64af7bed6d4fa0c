"""Sorting places by scale: the few that span the region, down to the many that fill it."""

import numpy as np
from scipy.spatial import cKDTree

from geokrige.runtime.arrays import Floats, Integers, bounding_box
from geokrige.variogram.locations import diagonal


def thin(places: Floats, tree: cKDTree) -> list[tuple[float, Integers]]:
    """Keep one random place in each cell of ever coarser grids. Return each spacing with the rows that it lost."""
    rows = np.random.default_rng(0).permutation(len(places))
    corners = np.array(bounding_box(places))
    low, extent = corners[0], diagonal(corners) or 1.0
    gaps = tree.query(places[rows[:2000]], 2)[0][:, 1] if len(places) > 1 else [extent]
    # Not a round multiple of the gap, or gridded places would sit on the cells' edges.
    spacing = max(1.37 * float(np.quantile(gaps, 0.1)), extent * 1e-6)
    levels: list[tuple[float, Integers]] = []
    while len(rows):
        kept = np.zeros(len(rows), dtype=bool)
        if len(rows) > 8:
            cells = ((places.take(rows, axis=0) - low) / (2 * spacing)).astype(np.int64)
            # In four dimensions the keys may wrap round. Two cells that then share one only keep a place fewer.
            keys = cells @ np.cumprod([1, *(each.max() + 1 for each in cells.T[:-1])])
            kept[np.unique(keys, return_index=True)[1]] = True
        if not kept.all():
            levels.append((spacing, rows[~kept]))
        rows, spacing = rows[kept], 2 * spacing
    return levels
