"""A raster of classes is told from one of whole-numbered quantities."""

import numpy as np
import pytest
from affine import Affine
from scipy.ndimage import gaussian_filter

import geokrige
from geokrige.gis.raster.categorical import looks_like_classes
from geokrige.gis.raster.sampling import Raster
from tests.support import ORIGIN, UTM, scatter, wells, write_raster

RANDOM = np.random.default_rng(0)
HILLS = gaussian_filter(RANDOM.normal(size=(200, 200)), 15)
HILLS = (HILLS - HILLS.min()) / np.ptp(HILLS)
PARCELS = np.kron(RANDOM.integers(0, 40, (25, 25)), np.ones((8, 8)))
RASTERS = {
    "forty land covers": (100 + 7 * PARCELS, True),
    "four belts": (np.floor(3.99 * HILLS), True),
    "speckled classes": (RANDOM.integers(1, 6, HILLS.shape), True),
    "classes with holes": (np.where(HILLS > 0.6, np.nan, PARCELS % 5), True),
    "mountains in metres": (np.round(900 * HILLS), False),
    "a plain in metres": (np.round(15 * HILLS), False),
    "tree cover": (np.where(HILLS > 0.7, RANDOM.integers(1, 90, HILLS.shape), 0), False),
    "a rate for each parcel": (PARCELS / 8, False),
    "a mask": (HILLS > 0.5, False),
    "nothing": (np.nan * HILLS, False),
}


def written(folder, name):
    transform = Affine(5, 0, ORIGIN[0], 0, -5, ORIGIN[1] + 1000)
    return write_raster(folder / "a.tif", lambda x, y: 1.0 * RASTERS[name][0], UTM, transform, HILLS.shape)


@pytest.mark.parametrize("name", RASTERS)
def test_classes_are_told_from_quantities(tmp_path, name):
    assert looks_like_classes(Raster(written(tmp_path, name)), scatter(40) + ORIGIN, None) is RASTERS[name][1]


@pytest.mark.parametrize(
    ("form", "hinted"), [("{}", True), ("zones('{}')", False), ("raster('{}', resampling='bilinear')", False)]
)
def test_classes_fitted_as_a_quantity_get_a_hint(tmp_path, form, hinted):
    covariates = {"cover": form.format(written(tmp_path, "four belts"))}
    model = geokrige.fit(wells(), "head", covariates=covariates, variogram="exponential(psill=1, scale=200)")
    assert any("zones('a.tif')" in text for text in model.warnings) is hinted
