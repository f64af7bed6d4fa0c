"""Sorting places by scale."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from geokrige.regression.likelihood.thinning import thin


@pytest.mark.parametrize("dimensions", [2, 4])
def test_twins_part_at_the_finest_scale_also_on_the_sphere_with_an_axis(dimensions):
    """A value and its secondary share their places, so the first grid has a million cells a side."""
    places = np.tile(np.random.default_rng(0).random((50, dimensions)), (2, 1))
    levels = thin(places, cKDTree(places))
    assert sorted(levels[0][1] % 50) == list(range(50))
    assert sorted(np.concatenate([rows for _, rows in levels])) == list(range(100))
