import json
import shutil

import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige import InputError
from tests.support import DATA, points, read_raster, scatter, wells


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trend": "quadratic", "method": "irwgls", "variogram": "spherical", "transform": "log"},
        {"transform": "boxcox", "neighbors": "cv", "sectors": 4, "error_column": "sd", "filter_nugget": True},
        {"transform": "normal-score", "mean": "sample", "radius": "0.4km"},
        {"variogram": "power", "covariates": ["sd", "kind"], "search": "smooth"},
    ],
    ids=str,
)
def test_a_saved_model_is_the_same_after_loading(options, tmp_path):
    samples = wells().assign(sd=np.linspace(0.01, 0.2, 80), kind=["clay", "sand"] * 40)
    targets = points(scatter(10, 3), sd=0.1, kind="sand")
    model = geokrige.fit(samples, "head", **options)
    loaded = geokrige.load(model.save(tmp_path / "model.json"))
    pd.testing.assert_frame_equal(loaded.predict(targets), model.predict(targets), rtol=1e-12)
    assert (loaded.summary(), loaded.variogram, loaded.decisions) == (model.summary(), model.variogram, model.decisions)


def test_a_model_moves_with_its_covariates(tmp_path):
    shutil.copytree(DATA / "colorado", tmp_path / "here/data")
    stations = tmp_path / "here/data/stations.shp"
    model = geokrige.fit(stations, "tmax", covariates={"elev": tmp_path / "here/data/dem.tif"}, variogram="exponential")
    expected = model.predict_grid(cell_size="50km").prediction
    model.save(tmp_path / "here/models/model.json")
    (tmp_path / "here").rename(tmp_path / "there")
    moved = geokrige.load(tmp_path / "there/models/model.json")
    np.testing.assert_allclose(moved.predict_grid(cell_size="50km").prediction, expected, rtol=1e-12)


def test_a_function_is_asked_for_again(tmp_path):
    covariates = {"wave": lambda x, y: np.sin(x / 100) + np.cos(y / 300)}
    model = geokrige.fit(wells(), "head", covariates=covariates, variogram="exponential")
    path = model.save(tmp_path / "model.json")
    with pytest.raises(InputError, match="wave.*covariates="):
        geokrige.load(path)
    targets = points(scatter(5, 3))
    pd.testing.assert_frame_equal(geokrige.load(path, covariates=covariates).predict(targets), model.predict(targets))


@pytest.fixture
def stored(tmp_path):
    return geokrige.fit(wells(30), "head", trend="linear", variogram="exponential").save(tmp_path / "model.json")


def test_a_newer_format_asks_for_an_upgrade(stored):
    stored.write_text(json.dumps({**json.loads(stored.read_text()), "format_version": 99}))
    with pytest.raises(InputError, match="format version 99.*Upgrade"):
        geokrige.load(stored)


def test_a_cut_file_is_called_damaged(stored):
    stored.write_bytes(stored.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        geokrige.load(stored)


def test_edited_variogram_numbers_are_not_ignored(stored):
    content = json.loads(stored.read_text())
    content["variogram"]["nugget"] += 1
    stored.write_text(json.dumps(content))
    with pytest.raises(InputError, match="disagree"):
        geokrige.load(stored)


def test_any_damaged_entry_gives_a_model_or_a_clear_error(stored):
    whole, refused = stored.read_text(), 0
    content = json.loads(whole)
    places = [(key,) for key in content] + [
        (k, inner) for k, v in content.items() if isinstance(v, dict) for inner in v
    ]
    for *outer, key in places:
        for junk in (None, "text", -1, [], [[1], "a"], {"a": 1}):
            content = json.loads(whole)
            (content[outer[0]] if outer else content)[key] = junk
            stored.write_text(json.dumps(content))
            try:
                geokrige.load(stored).summary()
            except InputError:
                refused += 1
    assert refused > 100


def test_a_model_that_filters_its_nugget_can_be_told_not_to(tmp_path):
    table = pd.DataFrame({"x": [5.0, 15, 35], "y": 5.0, "v": [1.0, 9, 4]})
    variogram = "nugget(1) + exponential(psill=1, range=30)"
    model = geokrige.fit(table, "v", crs="local", variogram=variogram, filter_nugget=True)
    grid = {"bounds": (0, 0, 40, 10), "cell_size": 10, "outputs": "prediction"}
    for i, source in enumerate([model, model.save(tmp_path / "model.json")]):
        kept = geokrige.make_map(source, tmp_path / f"kept{i}", **grid)
        exact = geokrige.make_map(source, tmp_path / f"exact{i}", filter_nugget=False, **grid)
        assert read_raster(exact["prediction"])[0].ravel()[[0, 1, 3]] == pytest.approx([1, 9, 4])
        assert read_raster(kept["prediction"])[0].ravel()[1] < 8
