"""Reading the scale from its lattice."""

import numpy as np
import pytest

from geokrige.uncertainty.local_scale import LocalScale


@pytest.mark.parametrize("shape", [(7, 2, 5), (4, 6, 1), (1, 1, 3)])
def test_a_multilinear_scale_is_exact_between_nodes_and_level_beyond_them(shape):
    factors, points = np.prod(1.0 + np.indices(shape), axis=0), np.random.default_rng(0).uniform(-2, 9, (2000, 3))
    points[:2, 2] = np.inf, -np.inf
    found = LocalScale(np.ones(3), np.full(3, 2.0), factors)(1 + 2 * points[:, :2], 1 + 2 * points[:, 2])
    np.testing.assert_allclose(found, np.prod((1 + points).clip(1, shape), axis=1))
