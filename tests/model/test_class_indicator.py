"""`indicator` with a class of a column of text."""

import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige
from geokrige.errors import InputError
from tests.support import ORIGIN, points, read_raster, scatter, textbook_kriging

FIXED = "nugget(0.02) + exponential(psill=0.2, scale=300)"
PLACES, TARGETS = scatter(40), scatter(9, seed=1)
SOILS = np.array(["clay", "sandy loam", "peat"])[np.digitize(PLACES[:, 0], [350, 700])]


def fit(soils=SOILS, **options):
    return geokrige.fit(points(PLACES, soil=soils), "soil", **{"indicator": "peat", "variogram": FIXED} | options)


def chance(inside, rows=slice(None), targets=TARGETS):
    return textbook_kriging(FIXED, PLACES[rows], 1.0 * inside[rows], targets)[0].clip(0, 1)


@pytest.mark.parametrize(
    ("soils", "indicator"),
    [
        (SOILS, "peat"),
        (pd.Categorical(SOILS), "peat"),
        (np.char.add(SOILS, " "), "peat"),
        (np.where(SOILS == "peat", "tourbie\u0300re", "none"), "tourbière"),
        (np.where(SOILS == "peat", "NA", "EU"), "NA"),
        (SOILS == "peat", True),
        (np.where(SOILS == "peat", 3, np.where(SOILS == "clay", 1, 7)), "'3'"),
        (np.where(SOILS == "peat", "700", "20"), "500"),
    ],
)
def test_the_chance_of_a_class_is_its_kriged_indicator(soils, indicator):
    found = fit(soils, indicator=indicator).predict(points(TARGETS)).prediction
    np.testing.assert_allclose(found, chance(SOILS == "peat"), atol=1e-9)


def test_a_row_without_a_class_is_dropped_and_is_no_zero():
    soils = SOILS.astype(object)
    soils[:4] = None, "", "n/a", "lost"
    found = fit(soils, nodata="lost").predict(points(TARGETS)).prediction
    np.testing.assert_allclose(found, chance(SOILS == "peat", slice(4, None)), atol=1e-9)


def test_another_spelling_of_the_class_is_pointed_out():
    assert any("'Peat'" in text for text in fit(["Peat", *SOILS[1:]]).warnings)


@pytest.mark.parametrize("held", [["peat", "rock", "clay"], ["clay", "rock", "clay"]])
def test_a_saved_model_knows_its_class_and_reads_a_holdout_by_it(tmp_path, held):
    model = geokrige.load(fit().save(tmp_path / "model.json"))
    assert "soil = peat" in model.summary()
    errors = chance(SOILS == "peat")[:3] - (np.array(held) == "peat")
    scores = model.validate(holdout=points(TARGETS[:3], soil=held))
    assert scores.rmse == pytest.approx(np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indicator": None}, r"holds classes \(.*sandy loam.*`indicator="),
        ({"indicator": 3}, "holds classes"),
        ({"indicator": "Peet"}, "Did you mean 'peat'. Its classes are: .*sandy loam"),
        ({"soils": PLACES[:, 0]}, "Give a number"),
        ({"soils": ["peat"] * 40}, "every sample"),
        ({"screen": True}, "Drop `screen`"),
        ({"transform": "log"}, "takes no `transform`"),
        ({"indicator": " "}, "not a number"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)


@pytest.mark.slow
def test_a_job_maps_a_class_also_in_a_group_that_lacks_it(tmp_path):
    soils = [*SOILS, *["clay"] * 40]
    points(np.vstack([PLACES, PLACES]), soil=soils, year=np.repeat([1, 2], 40)).to_file(tmp_path / "soil.gpkg")
    keys = f'source = "soil.gpkg"\nvalue = "soil"\nby = "year"\nout = "maps/{{by}}"\nvariogram = "{FIXED}"\n'
    keys += 'cell_size = 200\noutputs = ["prediction"]\n'
    (job := tmp_path / "job.toml").write_text(keys + 'indicator = "pete"')
    with pytest.raises(InputError, match="Its classes are"):
        geokrige.run_job(job)
    job.write_text(keys + 'indicator = "peat"')
    geokrige.run_job(job)
    first, second = sorted((tmp_path / "maps").rglob("prediction.tif"))
    found, x, y = read_raster(first)
    expected = chance(SOILS == "peat", targets=np.column_stack([x.ravel(), y.ravel()]) - ORIGIN)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-6)
    with rasterio.open(second) as raster:
        assert raster.read(1).max() == 0
