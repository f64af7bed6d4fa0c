import pickle

import numpy as np
import pytest
import shapely
from affine import Affine
from pyproj import CRS
from rasterio.windows import Window

from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.mask import Mask
from tests.made.files import UTM, centres_of, north_up

TRANSFORMS = [north_up(0, 30, 1), Affine(1, 0, 0, 0, 1, 0), Affine(0.9, 0.3, -4, 0.3, -0.9, 24)]


def assembled(mask, size):
    cells = np.zeros(mask.grid.shape, bool)
    for window in mask.grid.tiles(size):
        cells[window.toslices()] = mask.cells(window)
    return cells


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_centres_are_those_of_rasterio(transform):
    grid = Grid(transform, 37, 30, UTM)
    x, y = centres_of(transform, grid.shape)
    for window in grid.tiles(16):
        expected = np.column_stack([x[window.toslices()].ravel(), y[window.toslices()].ravel()])
        np.testing.assert_allclose(grid.centres(window), expected, atol=1e-12)


def test_a_grid_is_a_value():
    grid = Grid(north_up(100, 900, 10), 30, 20, UTM)
    assert (grid.shape, grid.bounds, grid.cell_size) == ((20, 30), (100, 700, 400, 900), 10)
    assert grid.tiles(16)[:3] == [Window(0, 0, 16, 16), Window(16, 0, 14, 16), Window(0, 16, 16, 4)]
    assert {grid} == {pickle.loads(pickle.dumps(grid)), Grid(grid.transform, 30, 20, CRS(UTM.to_wkt()))}
    assert grid != Grid(grid.transform, 30, 20, None)


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("seed", range(4))
def test_mask_holds_the_cells_that_share_area_with_it(transform, seed):
    corners = np.random.default_rng(seed).uniform(-8, 45, (12, 2))
    # Whole numbers put edges along the cells' own and through their corners.
    area = shapely.make_valid(shapely.Polygon(corners.round() if seed % 2 else corners), method="structure")
    area = area - shapely.box(10, 10, 15, 14) | shapely.box(12.2, 12.2, 12.3, 12.3)
    grid = Grid(transform, 37, 30, None)
    rows, columns = np.indices(grid.shape)
    boxes = shapely.transform(shapely.box(columns, rows, columns + 1, rows + 1), grid.to_map)
    expected = shapely.area(shapely.intersection(boxes, area)) > 1e-10
    mask = pickle.loads(pickle.dumps(Mask(area, grid)))
    assert mask.count == expected.sum()
    for size in (3, 16, 512):
        np.testing.assert_array_equal(assembled(mask, size), expected)


def test_cells_that_only_share_an_edge_are_out_despite_rounding():
    mask = Mask(shapely.box(500000.3, 4000000.3, 500000.7, 4000000.6), Grid(north_up(5e5, 4e6 + 1, 0.1), 10, 10, UTM))
    assert assembled(mask, 4)[4:7, 3:7].all()
    assert mask.count == 12
