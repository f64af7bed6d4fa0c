"""Secondaries in files, from the command line and from jobs."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from pyproj import Transformer

import geokrige
from geokrige.errors import GeokrigeWarning, InputError
from tests.dense import krige
from tests.made.variables import NUGGET, SILL, notation, survey

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.errors.GeokrigeWarning")
TABLE = survey(60, 1, kept=(0.5, 1, 1)).eval("x = x + 500000\ny = y + 5200000")
LAYER = gpd.GeoDataFrame(TABLE[["v", "a", "b"]], geometry=gpd.points_from_xy(TABLE["x"], TABLE["y"]), crs=32632)


def test_layers_in_any_crs_give_the_model_of_one_table(cli):
    LAYER[["v", "geometry"]].assign(depth=1).to_file("cores.gpkg")
    LAYER.to_crs(3857).get_coordinates().assign(a=np.exp(TABLE["a"] / 100)).to_csv("a.csv")
    LAYER.to_crs(4326)[["b", "geometry"]].to_file("b.shp")
    TABLE.assign(a=TABLE["a"] / 100).to_csv("all.csv")
    (TABLE[["x", "y"]][:10]).to_csv("at.csv")
    common = ["--value", "v", "--variogram", notation(), "--crs", "32632", "--at", "at.csv"]
    apart = ["--secondary", "log(a)=a.csv", "--secondary", "b=b.shp", "--secondary-crs", "3857", "--where", "depth = 1"]
    cli("predict", "cores.gpkg", *common, *apart, "--out", "apart.gpkg")
    cli("predict", "all.csv", *common, "--secondary", "a", "--secondary", "b", "--out", "one.gpkg")
    found, expected = (gpd.read_file(name)[["prediction", "std_error"]] for name in ("apart.gpkg", "one.gpkg"))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_json_of_fit_and_validate(cli):
    LAYER.to_file("all.gpkg")
    given = ["all.gpkg", "--value", "v", "--secondary", "a", "--variogram", notation(2), "--json"]
    total = SILL + NUGGET
    correlation = pytest.approx(total[0, 1] / np.sqrt(total[0, 0] * total[1, 1]))
    listed = json.loads(cli("fit", *given).out)["variables"]
    assert listed[1] == {"name": "a", "n": 60, "correlation": correlation, "used": True}
    scores = json.loads(cli("validate", *given).out)
    assert scores["rmse"] < scores["without_secondary"]["rmse"]


@pytest.mark.slow
def test_a_job_is_out_of_date_when_a_secondary_changes(cli, tmp_path):
    (tmp_path / "job").mkdir()
    (tmp_path / "job/job.toml").write_text(
        f'source = "all.gpkg"\nvalue = "v"\nout = "map"\nsecondary = ["a", "b=b.csv"]\nvariogram = "{notation()}"\n'
        'cell_size = 200\noutputs = "prediction"\n'
    )

    def run(layer, readings):
        layer.to_file("job/all.gpkg")
        readings.to_csv("job/b.csv")
        return cli("run", "job/job.toml", "--workers", "1").out

    assert run(LAYER, TABLE) == "1 done\n"
    with rasterio.open("job/map/prediction.tif") as raster:
        model = geokrige.fit(LAYER, "v", secondary=["a", "b"], variogram=notation())
        np.testing.assert_allclose(raster.read(1), model.predict_grid(like=raster.name).prediction, rtol=1e-6)
    assert run(LAYER.assign(b=0), TABLE) == "1 skipped\n"
    changed = LAYER.assign(a=LAYER["a"] + LAYER["v"].isna())
    assert run(changed, TABLE) == "1 done\n"
    assert run(changed, TABLE[1:]) == "1 done\n"
    job = tmp_path / "job/job.toml"
    job.write_text(job.read_text().replace('["a", "b=b.csv"]', '["b=b.csv", "a"]'))
    assert run(changed, TABLE[1:]) == "1 done\n"


def test_a_jobs_values_serve_each_other_and_its_regions_keep_rows_without_a_value(cli, tmp_path):
    LAYER.assign(a=LAYER["a"].where(LAYER.index < 45)).to_file("all.gpkg")
    gpd.GeoDataFrame({"name": ["all"]}, geometry=[shapely.box(*LAYER.total_bounds)], crs=32632).to_file("area.gpkg")
    (tmp_path / "job.toml").write_text(
        'source = "all.gpkg"\nvalue = ["v", "a"]\nout = "{value}{region}"\nsecondary = ["v", "A", "b"]\n'
        'regions = "area.gpkg"\nregion_field = "name"\nregion_buffer = 10\n'
        'variogram = "exponential"\ncell_size = 200\noutputs = "prediction,model"\n'
    )
    assert cli("run", "job.toml", "--workers", "1").out == "2 done\n"
    counts = {"v": TABLE["v"].count(), "a": 45, "b": 60}
    for value, order in (("v", "vab"), ("a", "avb")):
        listed = geokrige.load(f"{value}all/model.json").to_dict()["variables"]
        assert [(each["name"], each["n"]) for each in listed] == [(name, counts[name]) for name in order]


def given(source, secondary, **options):
    return geokrige.fit(source, "v", secondary=secondary, variogram=notation(2), **options)


@pytest.mark.parametrize(("crs", "digits"), [(4326, 5), (32632, 0)])
def test_rounded_coordinates_of_the_same_sites_are_the_same_places(crs, digits):
    both = LAYER.dropna()
    rounded = both.to_crs(crs).get_coordinates().round(digits).assign(a=both["a"])
    model, exact = given(both, {"a": rounded}, secondary_crs=crs), given(both, ["a"])
    assert "as measured at the same places" in " ".join(model.to_dict()["decisions"])
    np.testing.assert_allclose(model.validate().residuals["prediction"], exact.validate().residuals["prediction"])
    with pytest.raises(InputError, match="is a copy of the value"):
        given(both, {"a": rounded.assign(a=both["v"])}, secondary_crs=crs)


def test_a_few_shared_sites_survive_a_projection_that_is_good_to_a_millimetre():
    table = LAYER.assign(a=LAYER["a"].where(LAYER["v"].isna() | (LAYER.index < 6)))
    assert given(table, {"a": table.to_crs(3035)}).log_likelihood == pytest.approx(given(table, ["a"]).log_likelihood)


def test_readings_steadily_beside_the_samples_stay_there():
    both = LAYER.dropna()
    beside = both.set_geometry(both.translate(1, 0))
    apart = given(pd.concat([both.drop(columns="a"), beside.drop(columns="v")], ignore_index=True), ["a"])
    assert given(both, {"a": beside}).log_likelihood == pytest.approx(apart.log_likelihood)


def test_a_layer_has_its_own_decimal_mark(tmp_path):
    table = TABLE.round(3)
    table.to_csv(tmp_path / "v.csv", sep=";", decimal=",")
    table.to_csv(tmp_path / "a.csv", float_format="%.3f")
    model = given(tmp_path / "v.csv", {"a": tmp_path / "a.csv"}, crs=32632, decimal="comma")
    assert model.log_likelihood == pytest.approx(given(table, ["a"], crs=32632).log_likelihood)


def test_the_targets_readings_are_read_with_the_care_of_samples(cli):
    given(TABLE[:50], ["a"], crs=32632).save("model.json")
    model, rest = geokrige.load("model.json"), TABLE[50:53].drop(columns="v")
    rest.assign(a=[-9999, 400, 210], a_flag=["", "<", ""]).to_csv("at.csv")
    options = ["--nodata", "-9999", "--qualifier-column", "{value}_flag", "--censored", "half"]
    cli("predict", "model.json", "--at", "at.csv", "--out", "out.gpkg", *options)
    expected = model.predict(rest.assign(a=[np.nan, 200, 210]))
    np.testing.assert_allclose(gpd.read_file("out.gpkg")["prediction"], expected["prediction"])
    with pytest.warns(GeokrigeWarning, match="At 3 places to be predicted, a is far outside"):
        model.predict(rest.assign(a=1000 * rest["a"]))
    with pytest.warns(GeokrigeWarning, match="At 2 places to be predicted, the model already has another reading"):
        model.predict(TABLE[:3].assign(a=TABLE["a"][:3] + np.arange(3)))


def test_on_the_sphere_it_is_cokriging_on_chords():
    rng = np.random.default_rng(0)
    lon, lat, values = rng.uniform(-180, 180, 43), rng.uniform(-70, 70, 43), rng.normal(size=43)
    variable = np.repeat([0, 1, 0], [15, 25, 3])
    columns = {name: np.where(variable == i, values, np.nan) for i, name in enumerate("va")}
    layer = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(lon, lat), crs=4326)
    variogram = notation(2).replace("200.0", "5000km")
    model = geokrige.fit(layer[:40], "v", secondary=["a"], work_crs="sphere", variogram=variogram)
    places = np.column_stack(Transformer.from_crs(4979, 4978).transform(lat, lon, 0 * lon)) / 1000
    cells = np.ix_(variable, variable)
    v = SILL[cells] * np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 5000) + NUGGET[cells] * np.eye(43)
    design = np.eye(2)[variable]
    mean, errors = krige(v[:40, :40], design[:40], values[:40], v[:40, 40:], design[40:], v[40:, 40:])
    found = model.predict(layer[40:])
    np.testing.assert_allclose(found[["prediction", "std_error"]].T, [mean, np.sqrt(errors.diagonal())], atol=1e-8)


@pytest.mark.slow
def test_a_map_with_non_detects_and_limits_reports_on_its_secondaries(cli, tmp_path):
    limit = TABLE["v"].quantile(0.25)
    LAYER.assign(v=[f"<{limit}" if v < limit else "" if np.isnan(v) else str(v) for v in TABLE["v"]]).to_file("a.gpkg")
    options = ["--censored", "model", "--ceiling", "13", "--cell-size", "50", "--out", "map"]
    assert "Without the secondaries: RMSE" in cli("map", "a.gpkg", "--value", "v", "--secondary", "a", *options).out
    page = (tmp_path / "map/report.html").read_text(encoding="utf-8")
    for words in ('alt="variogram of a"', 'alt="cross variogram of v and a"', "with 60 readings of a."):
        assert words in page
    with rasterio.open("map/prediction.tif") as raster:
        again = geokrige.load("map/model.json").predict_grid(like=raster.name)
        np.testing.assert_allclose(raster.read(1), again.prediction, rtol=1e-6)
        assert raster.read(1).min() < limit
        assert raster.read(1).max() <= 13
