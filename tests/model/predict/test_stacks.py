"""A map with a band for each time or depth: its files, its levels and its report."""

import html
import json
import re
import shlex
import subprocess
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray
from matplotlib.figure import Figure
from scipy.interpolate import RegularGridInterpolator

import geokrige
from geokrige.errors import InputError
from geokrige.model.model import fitted_of
from geokrige.model.predict.levels import choose_levels
from geokrige.model.predict.sections import some_series
from geokrige.options import IntervalOptions
from geokrige.options.parsed import Options
from geokrige.plots.along_axis import plot_series
from geokrige.runtime.notes import Notes
from tests.jobs.support import rasters, write_job
from tests.made.files import geopackage_faults
from tests.made.stations import SQUARE, VARIOGRAM, centres, covariance, fitted, kriged, readings
from tests.support import DATA, ORIGIN, UTM, wells, write_raster

TABLE = readings(16, 8)
DATED = TABLE.assign(
    x=TABLE["x"] + ORIGIN[0], y=TABLE["y"] + ORIGIN[1], t=pd.to_datetime(TABLE["t"], unit="D", origin="2020-01-01")
)
IN_DAYS = VARIOGRAM.replace("scale=4)", "scale=4d)")
DAYS, LABELS = (2, 9, 16), ["2020-01-03", "2020-01-10", "2020-01-17"]
AREA = {"bounds": (*ORIGIN, *ORIGIN + 1000), "cell_size": 50}
MAPPED = {"times": "2020-01-03..2020-01-20/7d", "change": (LABELS[0], LABELS[2]), "exceed": 1.5, **AREA}


@pytest.fixture(scope="module")
def model():
    covariates = {"east": "x / 1000", "age": "time"}
    return geokrige.fit(DATED, "v", crs=UTM, time="t", variogram=IN_DAYS, covariates=covariates, units="m")


@pytest.fixture(scope="module")
def folder(model, tmp_path_factory):
    out = tmp_path_factory.mktemp("map")
    geokrige.make_map(model, out, outputs="prediction,std_error,contours,netcdf", **MAPPED)
    return out


def test_each_band_is_the_dense_solvers_map_of_its_date(folder):
    mean, errors = kriged(TABLE, centres(50), DAYS)
    error = np.sqrt(np.einsum("ijij->ij", errors))
    for name, expected in (("prediction", mean), ("std_error", error)):
        with rasterio.open(folder / f"{name}.tif") as raster:
            np.testing.assert_allclose(raster.read().reshape(3, -1), expected, atol=1e-5)
            assert (list(raster.descriptions), raster.units) == (LABELS, ("m",) * 3)
        top = re.search(r'classificationMax="(.*?)"', (folder / f"{name}.qml").read_text())[1]
        assert float(top) == pytest.approx(expected.max(), abs=1e-5)
    with rasterio.open(folder / "change.tif") as raster:
        np.testing.assert_allclose(raster.read().ravel(), mean[2] - mean[0], atol=1e-5)
        assert raster.descriptions == ("v: change from 2020-01-03 to 2020-01-17 (m)",)


def test_each_dates_contours_lie_at_their_level(folder, model):
    with rasterio.open(folder / "prediction.tif") as raster:
        values = raster.read()
    steps, written = np.arange(25, 1000, 50), gpd.read_file(folder / "contours.gpkg", layer="contours")
    for lines in (written, model.predict_grid(**MAPPED).contours()):
        assert sorted(set(lines["time"].astype(str))) == LABELS
        for band, (_, own) in enumerate(lines.groupby("time")):
            points = own.get_coordinates()
            read = RegularGridInterpolator((steps, steps), values[band, ::-1].T, bounds_error=False)
            assert np.nanmax(np.abs(read(points - ORIGIN) - own["level"][points.index])) < 0.02
    assert ((written["until"] - written["time"]).dt.days == 7).all()
    bands = gpd.read_file(folder / "contours.gpkg", layer="bands")
    np.testing.assert_allclose(bands.area.groupby(bands["time"]).sum(), [1e6] * 3)


def test_the_geopackage_of_a_map_by_the_hour_is_valid(tool, model, tmp_path):
    geokrige.make_map(model, tmp_path, outputs="contours", times="2020-01-03..2020-01-03T02:00/1h", **AREA)
    assert geopackage_faults(tool, tmp_path / "contours.gpkg") == ""


def test_netcdf_and_xarray_hold_the_rasters(folder, model):
    with xarray.open_dataset(folder / "surface.nc", engine="scipy", decode_coords="all") as stored:
        for dataset in (stored, model.predict_grid(**MAPPED).to_xarray()):
            assert list(dataset["time"].dt.strftime("%F")) == LABELS
            assert (dataset["prediction"].dims, dataset["change"].dims) == (("time", "y", "x"), ("y", "x"))
            assert (dataset["change"].attrs["units"], dataset["x"].attrs["units"]) == ("m", "metre")
            for name in ("prediction", "std_error", "exceed_1.5", "change", "change_std_error"):
                with rioxarray.open_rasterio(folder / f"{name}.tif") as raster:
                    own = dataset[name.replace(".", "_") if dataset is stored else name]
                    np.testing.assert_allclose(own, raster.squeeze(), atol=1e-6)
                    assert (own.rio.crs, dataset.rio.transform()) == (raster.rio.crs, raster.rio.transform())


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "local", "dated"])
def test_gdal_reads_the_netcdf_as_it_reads_the_geotiff(tool, tmp_path, crs, folder):
    if crs != "dated":
        layer, folder = wells(30), tmp_path
        options = {"crs": "local"} if crs == "local" else {"out_crs": crs}
        layer = layer.set_crs(None, allow_override=True) if crs == "local" else layer
        geokrige.make_map(
            layer, folder, value="head", variogram="exponential", mask="hull", outputs="prediction,netcdf", **options
        )
    name = f'NETCDF:"{folder / "surface.nc"}":prediction'
    done = subprocess.run([tool("gdal_translate"), "-q", name, tmp_path / "copy.tif"], capture_output=True, check=True)
    assert not done.stderr
    with rasterio.open(tmp_path / "copy.tif") as copy, rasterio.open(folder / "prediction.tif") as raster:
        np.testing.assert_array_equal(copy.read(), raster.read())
        assert copy.transform.almost_equals(raster.transform, 1e-9)
        assert copy.crs == raster.crs


def test_netcdf_refuses_a_rotated_grid_before_the_fit(tmp_path, no_fit):
    turned = rasterio.Affine(40, 30, ORIGIN[0], 30, -40, ORIGIN[1] + 500)
    like = write_raster(tmp_path / "like.tif", lambda x, y: x, UTM, turned, (10, 10))
    with pytest.raises(InputError, match="not rotated"):
        geokrige.make_map(wells(), tmp_path / "map", value="head", like=like, outputs="netcdf")


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("2020-01-31..2020-04-30/1mo", ["2020-01-31", "2020-02-29", "2020-03-31", "2020-04-30"]),
        ("2016-02-29..2020-03-01/2y", ["2016-02-29", "2018-02-28", "2020-02-29"]),
        ("2020-01-02,2020-01-01T06:00+02:00,2020-01-02", ["2020-01-01T04:00:00", "2020-01-02T00:00:00"]),
        ("2020-01-01..2020-01-01T00:20/10min", [f"2020-01-01T00:{each}0:00" for each in "012"]),
        (pd.date_range("2020-01-05", periods=2), ["2020-01-05", "2020-01-06"]),
        ((), ["2020-01-21"]),
    ],
)
def test_the_times_to_map(model, times, expected):
    assert list(map(str, model.predict_grid(times=times, cell_size=500).levels)) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": "soon"}, "not a date"),
        ({"times": "2020-01-01..2020-02-01"}, "START..END/STEP"),
        ({"times": "2020-02-01..2020-01-01/1d"}, "end must not be before"),
        ({"times": "2020-01-01..2020-02-01/3"}, "unit"),
        ({"times": "2020-01-01..2020-12-01/1.5mo"}, "whole number of months"),
        ({"times": "2020-01-01..2021-01-01/1s"}, "over 10,000"),
        ({"depths": 1}, "needs a model with a depth"),
        ({"change": ("2020-01-01", "2020-01-01")}, "two different"),
        ({"time": None, "times": "2020-01-01"}, "needs a model with a time"),
        ({"time": None, "change": (1, 2)}, "needs a model with a time"),
    ],
)
def test_wrong_levels_are_refused_before_the_fit(tmp_path, no_fit, options, message):
    with pytest.raises(InputError, match=message):
        geokrige.make_map(DATED, tmp_path / "map", value="v", crs=UTM, **{"time": "t"} | options)
    assert not list(tmp_path.iterdir())


def test_a_forecast_has_a_note_and_wider_errors():
    model = fitted(TABLE)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*record")
        inside = model.predict_grid(times=[0, 20], cell_size=100, **SQUARE)
    with pytest.warns(match="26 lies after the record, which ends at 20. So it is a forecast"):
        beyond = model.predict_grid(times=26, cell_size=100, **SQUARE)
    assert (beyond.std_error[0] > inside.std_error[1]).all()
    assert "time 20" in inside.plot(ax=Figure().subplots(), index=1).get_title("left")


def test_few_levels_are_mapped_by_default_and_many_depths_by_round_ones():
    few = fitted(TABLE[TABLE["t"].isin([1, 4, 9])])
    assert few.predict_grid(cell_size=500).levels.tolist() == [1, 4, 9]
    assert few.predict_grid(cell_size=500, change=(8, 2)).levels.tolist() == [2, 8]
    given = {"crs": "local", "depth": "t", "variogram": VARIOGRAM.replace("time", "depth")}
    cored = geokrige.fit(TABLE.assign(t=[200, *TABLE["t"][1:]]), "v", **given)
    assert 15 <= cored.predict_grid(cell_size=500).levels.max() <= 30
    deep = geokrige.fit(TABLE, "v", **given)
    assert deep.predict_grid(cell_size=500).levels.tolist() == [0, 5, 10, 15, 20]


def pictures(page):
    return set(re.findall(r'alt="(.*?)"', page))


@pytest.mark.slow
def test_the_report_on_time_and_its_command(cli, tmp_path):
    DATED.to_csv("heads.csv")
    levels = ("--times", ",".join(LABELS), "--change", *LABELS[:2], "--cell-size", 50)
    cli(
        "map",
        "heads.csv",
        "--value",
        "v",
        "--crs",
        UTM,
        "--time",
        "t",
        "--variogram",
        IN_DAYS,
        *levels,
        "--out",
        "first",
    )
    page, scores = (tmp_path / "first/report.html").read_text(), geokrige.load("first/model.json").validate()
    assert {"prediction maps", "change map", "series", "variogram", "variogram along the axis"} <= pictures(page)
    row = re.findall(r">([\d.]+)</td>", re.search(r"Typical error \(RMSE\).*?</tr>", page, re.DOTALL)[0])
    assert list(map(float, row[1:])) == pytest.approx([scores.by_place["rmse"], scores.rmse], rel=0.01)
    change, error = (rasterio.open(f"first/{name}.tif").read(1) for name in ("change", "change_std_error"))
    assert f"clearly rose in {np.mean(change > 1.96 * error):.0%}" in page
    words = shlex.split(html.unescape(re.search(r"<pre>(geokrige map .*)</pre>", page)[1]))
    cli(*(word.replace("first", "second") for word in words[1:]))
    assert rasters(tmp_path / "first") == rasters(tmp_path / "second")


@pytest.mark.slow
def test_the_report_on_depth(tmp_path):
    options = {"value": "ph", "crs": 32614, "depth": "top,bottom", "depths": [0.1, 1], "cell_size": 20}
    paths = geokrige.make_map(DATA / "soil/profiles.csv", tmp_path, contour_format="shp", **options)
    page = paths["report"].read_text()
    assert {"prediction maps", "cross-section", "series", "variogram along the axis"} <= pictures(page)
    assert set(gpd.read_file(paths["contours"])["depth"]) == {0.1, 1}


def test_a_series_draws_limits_apart_from_measured_values():
    limit = round(TABLE["v"].median(), 2)
    table = TABLE.assign(v=[f"<{limit}" if v < limit else str(v) for v in TABLE["v"]])
    model, figure = fitted_of(fitted(table, censored="model")), Figure()
    series = some_series(model, choose_levels(model.data, Options(), Notes()), IntervalOptions())
    plot_series(figure, series, "time", "v", downward=False)
    drawn = {
        marker: np.concatenate(
            [line.get_ydata() for ax in figure.axes for line in ax.lines if line.get_marker() == marker]
        )
        for marker in "vo"
    }
    assert set(drawn["v"]) == {limit}
    assert drawn["o"].min() > limit


def test_the_variogram_command_bins_by_lag(cli):
    TABLE.to_csv("heads.csv")
    given = ("--value", "v", "--crs", "local", "--time", "t", "--cutoff", 600, "--lag-width", 300)
    bins = pd.DataFrame(
        json.loads(cli("variogram", "heads.csv", *given, "--variogram", VARIOGRAM, "--json").out)["bins"]
    )
    first, second = (TABLE[["x", "y", "t", "v"]].to_numpy()[rows] for rows in np.triu_indices(len(TABLE), 1))
    lags, at = np.abs(first - second), TABLE[["x", "y", "t"]].to_numpy()
    pairs = pd.DataFrame({"distance": np.hypot(*lags.T[:2]), "lag": lags[:, 2], "semivariance": lags[:, 3] ** 2 / 2})
    pairs = pairs.assign(model=(2.05 - covariance(at, at))[np.triu_indices(len(at), 1)]).query("distance <= 600")
    # The stations are read every 2 units of time, and the classes widen in such steps.
    groups = pairs.groupby([np.digitize(pairs["lag"], [1, 3, 5, 7, 9, 11, 15, 17]), np.ceil(pairs["distance"] / 300)])
    expected = groups.mean().assign(pairs=groups.size())
    np.testing.assert_allclose(bins[expected.columns], expected, atol=1e-9)


@pytest.mark.slow
def test_a_job_maps_again_when_a_date_changes(tmp_path):
    table = pd.concat([DATED.assign(basin="north"), DATED.assign(basin="south", v=-DATED["v"])], ignore_index=True)
    write_raster(
        tmp_path / "dem.tif",
        lambda x, y: np.sin(x / 300),
        UTM,
        rasterio.Affine(50, 0, ORIGIN[0] - 100, 0, -50, ORIGIN[1] + 1100),
        (24, 24),
    )
    keys = {"value": "v", "by": "basin", "time": "t", "times": LABELS, "change": LABELS[:2], "variogram": IN_DAYS}
    job = write_job(tmp_path, **keys, **AREA | {"bounds": [float(each) for each in AREA["bounds"]]})
    job.write_text(job.read_text() + '\nage = "time"')

    def statuses():
        table.to_csv(tmp_path / "heads.csv", index=False)
        return geokrige.run_job(job, workers=1)["status"].tolist()

    assert statuses() == ["done", "done"]
    covariates = {"elev": tmp_path / "dem.tif", "age": "time"}
    alone = geokrige.fit(DATED, "v", crs=UTM, time="t", variogram=IN_DAYS, covariates=covariates)
    with rasterio.open(tmp_path / "maps/v-south/prediction.tif") as raster:
        np.testing.assert_allclose(raster.read(), -alone.predict_grid(times=LABELS, **AREA).prediction, atol=1e-5)
    table.loc[0, "t"] += pd.Timedelta(days=30)
    assert [status == "done" for status in statuses()] == [True, False]
