"""Groups in which the values, or a covariate, do not vary."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

import geokrige
from tests.jobs.support import FIXED, make_agency, write_job
from tests.support import ORIGIN, UTM, read_raster, slow, write_raster

COUNTIES = {"regions": "counties.gpkg", "region_field": "NAME", "out": "maps/{region}/{value}-{by}"}


@pytest.fixture
def table(tmp_path):
    return make_agency(tmp_path, 2)


def run(folder, table, covariates="", **keys):
    table.to_csv(folder / "heads.csv", index=False)
    job = write_job(folder, **{"cell_size": 50} | keys)
    job.write_text(f"{job.read_text()}\n{covariates}")
    return geokrige.run_job(job, workers=1)


def test_a_dry_day_is_a_map_with_an_unknown_error(table, tmp_path):
    table["head"] *= table["month"] == 1
    outputs = ["prediction", "std_error", "upper", "contours", "netcdf", "model", "report"]
    keys = {"where": "month = 2", "outputs": outputs, "exceed": [-1, 1], **COUNTIES}
    summary = run(tmp_path, table, **keys)
    assert list(summary["status"]) == ["done"] * 2, summary["reason"][0]
    assert summary["warnings"].str.contains("error is unknown").all() and summary["rmse"].isna().all()
    folder = tmp_path / "maps/West/head-2"
    prediction = read_raster(folder / "prediction.tif")[0]
    assert 0 < np.isnan(prediction).mean() < 0.3  # outside the county
    for name, value in {"prediction": 0, "exceed_-1": 1, "exceed_1": 0, "std_error": np.nan, "upper": np.nan}.items():
        np.testing.assert_array_equal(read_raster(folder / f"{name}.tif")[0], np.where(prediction == 0, value, np.nan))
    assert "error is unknown" in (folder / "report.html").read_text()
    assert not (folder / "model.json").exists() and b"nugget" not in (folder / "surface.nc").read_bytes()
    layers = {name: gpd.read_file(folder / "contours.gpkg", layer=name) for name in ("contours", "bands", "samples")}
    assert [len(layer) for layer in layers.values()] == [0, 1, 59]
    assert list(run(tmp_path, table, **keys)["status"]) == ["skipped"] * 2


@pytest.mark.parametrize(
    ("value", "keys", "mapped"),
    slow(
        [
            (0.0, {"transform": "log", "variogram": None}, 0),
            (2.5, {"transform": "normal-score", "trend": "linear"}, 2.5),
            (0.0, {"transform": "sqrt", "variogram": FIXED, "floor": 0}, 0),
            (0.0, {"secondary": ["depth"], "variogram": None}, 0),
            (-3.0, {"block": True, "work_crs": "sphere", "shared_scale": True}, -3),
            (0.0, {"time": "month", "by": None, "out": "maps/head-1", "change": [1, 2], "variogram": None}, 0),
            ("<1", {"censored": "half"}, 0.5),
            ("<1", {"censored": "model", "indicator": 1}, 0),
            (None, {"indicator": 1}, 1),
        ],
        but=range(4),
    ),
)
def test_one_value_is_mapped_under_any_setting(table, tmp_path, value, keys, mapped):
    table = table if value is None else table.assign(head=value)
    summary = run(tmp_path, table, **keys)
    assert set(summary["status"]) == {"done"}, summary["reason"][0]
    with rasterio.open(tmp_path / "maps/head-1/prediction.tif") as raster:
        assert (np.unique(raster.read()).tolist(), raster.count) == ([mapped], 2 if "time" in keys else 1)


def test_a_whole_variogram_still_gives_the_error(table, tmp_path):
    run(tmp_path, table.assign(head=0.0), variogram=FIXED, where="month = 1")
    assert (read_raster(tmp_path / "maps/head-1/std_error.tif")[0] > 0).all()


def test_one_sample_or_only_non_detects_are_no_map(table, tmp_path):
    assert list(run(tmp_path, table[:61])["status"]) == ["done", "failed"]
    assert set(run(tmp_path, table.assign(head="<1"), censored="model")["status"]) == {"failed"}


def test_a_constant_covariate_drops_out_of_that_map_alone(table, tmp_path):
    table["wind"] = np.where(table["month"] == 1, -2, table["depth"])
    covariates = 'w = "wind"\nlift = "w * elev"\nramp = "w * x / 1000"'
    summary = run(tmp_path, table, covariates, variogram=FIXED)
    assert list(summary["status"]) == ["done"] * 2, list(summary["reason"])
    assert [[f"{name!r} is left out" in text for name in ("w", "lift", "ramp")] for text in summary["warnings"]] == [
        [True, True, False],
        [False] * 3,
    ]
    assert len(json.loads((tmp_path / "maps/head-2/model.json").read_text())["covariates"]) == 4
    kept = {"elev": tmp_path / "dem.tif", "east": "x"}
    alone = geokrige.fit(tmp_path / "heads.csv", "head", crs=UTM, where="month = 1", variogram=FIXED, covariates=kept)
    found = tmp_path / "maps/head-1/prediction.tif"
    np.testing.assert_allclose(read_raster(found)[0], alone.predict_grid(like=found).prediction, rtol=1e-6)


def test_a_region_with_one_class_drops_the_classes(table, tmp_path):
    west = gpd.read_file(tmp_path / "counties.gpkg").geometry[0]
    inside = gpd.GeoSeries.from_xy(table["x"], table["y"]).within(west).to_numpy()
    table = table[inside | (table["month"] == 2)]
    summary = run(tmp_path, table, "county = \"zones('counties.gpkg', field='NAME')\"", variogram=FIXED)
    assert list(summary["status"]) == ["done"] * 2, list(summary["reason"])
    assert ["'county' is left out" in text for text in summary["warnings"]] == [True, False]


def test_a_constant_secondary_drops_out(table, tmp_path):
    summary = run(tmp_path, table.assign(depth=0), secondary=["depth"], where="month = 1")
    assert (summary["status"][0], "'depth' is left out" in summary["warnings"][0]) == ("done", True)


@pytest.mark.parametrize(("side", "sign"), slow([("above", 1), ("below", -1)], but=[1]))
def test_the_zones_of_a_dry_day_are_measured_from_the_datum(table, tmp_path, side, sign):
    corner = rasterio.Affine(20, 0, ORIGIN[0] - 100, 0, -20, ORIGIN[1] + 1100)
    write_raster(tmp_path / "base.tif", lambda x, y: (x - ORIGIN[0]) / 100, UTM, corner, (60, 60))
    keys = {"where": "month = 1", side: "base.tif", "exceed": [0]}
    # A plane's mean is its height at the centroid.
    expected = sign * (4 - (gpd.read_file(tmp_path / "counties.gpkg").centroid.x - ORIGIN[0]) / 100)
    for out in ("at once", "later"):
        if out == "later":
            run(tmp_path, table.assign(head=4.0), out=f"{out}/{{by}}", **keys)
        run(tmp_path, table.assign(head=4.0), zones="counties.gpkg", out=f"{out}/{{by}}", **keys)
        zones = pd.read_csv(tmp_path / out / "zones.csv")
        np.testing.assert_allclose(zones["prediction"], expected, atol=1e-3)
        assert list(zones["exceed_0"]) == list(expected > 0) and zones["std_error"].isna().all()
