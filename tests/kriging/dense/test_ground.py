"""The Earth's surface within a box, against points scattered over it."""

import numpy as np
import pytest

from geokrige.kriging.dense.ground import Ellipsoid
from geokrige.runtime.earth import on_surface


def test_a_box_knows_its_part_of_the_surface():
    random, origin, stretch = np.random.default_rng(0), np.array([1e6, -2e6, 3e5]), np.array([1, 1, 2.5])
    ground = Ellipsoid(origin, np.diag(1 / stretch))
    points = (on_surface(random.normal(size=(100_000, 3))) - origin) * stretch
    half, missed, shares = np.array([9e5, 7e5, 6e5]), 0, []
    for centre in points[:150] + random.uniform(-2, 2, (150, 3)) * half:
        inside = points[(np.abs(points - centre) <= half).all(axis=1)]
        missed += not ground.meets(centre, half)
        assert ground.meets(centre, half) or not len(inside)
        if len(inside) > 50:
            extent = ground.within(centre, half)
            shares.append(np.linalg.norm(inside - extent.centre, axis=1).max() / extent.radius)
    assert missed > 15
    assert 0.7 < min(shares) <= max(shares) < 1.05


@pytest.mark.parametrize("size", [1e6, 2e6, 3e6, 4e6, 6e6, 1e7, 3e7])
def test_a_box_as_large_as_the_earth_misses_none_of_it(size):
    random, ground = np.random.default_rng(1), Ellipsoid(np.zeros(3), np.eye(3))
    points, half = on_surface(random.normal(size=(3000, 3))), size * np.array([0.63, 1, 0.8])
    for centre in points[:200] + random.uniform(-1, 1, (200, 3)) * half:
        inside, extent = points[(np.abs(points - centre) <= half).all(axis=1)], ground.within(centre, half)
        assert np.linalg.norm(inside - extent.centre, axis=1).max() < extent.radius + 0.2 * size
