"""A covariate's raster may hold more than one band, and more than measurements."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine

from geokrige.errors import InputError
from geokrige.gis.covariates import bind_covariates
from geokrige.gis.vector.samples import read_samples
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes, silenced


@pytest.fixture
def bound(tmp_path):
    def bound(definition, bands):
        profile = {"width": 4, "height": 4, "count": len(bands), "transform": Affine(1, 0, 0, 0, -1, 4)}
        with rasterio.open(tmp_path / "a.tif", "w", driver="GTiff", dtype="float32", **profile) as raster:
            raster.write(np.array([np.resize(values, (4, 4)) for values in bands.values()], np.float32))
            raster.descriptions = tuple(bands)
        table, options = pd.DataFrame({"x": [0.5, 1.5], "y": 0.5, "z": 1.0}), ReadOptions(value="z", crs="local")
        with silenced():
            samples = read_samples(table, options, notes := Notes())
            return bind_covariates({"c": definition}, samples, options, notes, tmp_path)[1][:, 0], notes.warnings

    return bound


STACK = {"ndvi": (1, 2), "elev": (3, 4), "twi": (5, 6)}


@pytest.mark.parametrize("definition", ["a.tif", "log(raster('a.tif'))", "zones('a.tif')"])
def test_a_stack_read_at_its_first_band_says_so(bound, definition):
    [warning] = bound(definition, STACK)[1]
    assert "band 1 (ndvi) of 3 was taken, not 2 (elev), 3 (twi)" in warning


@pytest.mark.parametrize(("band", "expected"), [(1, [1, 2]), (2, [3, 4])])
def test_a_chosen_band_draws_no_warning(bound, band, expected):
    values, warnings = bound(f"raster('a.tif', band={band})", STACK)
    assert (values.tolist(), warnings) == (expected, [])


@pytest.mark.parametrize("code", ["-9966699", "-32767", "1e+20", "-1e+32", "9.96921e+36"])
def test_another_programs_code_is_refused_with_the_argument_that_drops_it(bound, code):
    with pytest.raises(InputError) as error:
        bound("a.tif", {"elev": (7, float(code))})
    assert f"nodata={code})" in str(error.value)
    np.testing.assert_array_equal(bound(f"raster('a.tif', nodata={code})", {"elev": (7, float(code))})[0], [7, np.nan])
