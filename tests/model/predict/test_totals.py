"""Totals, and changes at points and over polygons, against the plain formulas."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from pyproj import Geod
from scipy import stats
from scipy.spatial.distance import cdist

import geokrige
from geokrige import InputError
from geokrige.model.predict import areas
from geokrige.runtime import sizes
from tests.made.stations import DRIFT, SQUARE, VARIOGRAM, centres, fitted, kriged, readings
from tests.support import scatter

TABLE = readings()
TIMES = tuple(np.sort(TABLE["t"][:14])[[3, 8]])
WHOLE, POINTS = shapely.box(0, 0, 1000, 1000), pd.DataFrame(centres(200), columns=["x", "y"])
RESULTS = ["prediction", "std_error", "lower", "upper"]


def dense_change(table, size, **kinds):
    """Return the change of the square's mean, and its standard error."""
    mean, errors = kriged(table, np.array([[500.0, 500.0]]), TIMES, offsets=centres(size) - 500, **kinds)
    return (mean[1] - mean[0]).item(), np.sqrt([-1, 1] @ errors[:, 0, :, 0] @ [-1, 1])


def test_a_districts_change_and_its_total_are_those_of_the_dense_solver():
    found = fitted(TABLE).predict(WHOLE, change=TIMES, total=True, discretization=4, exceed=0).iloc[0]
    change, error = dense_change(TABLE, 250)
    expected = [change, error, *stats.norm.interval(0.95, change, error)]
    np.testing.assert_allclose(found[RESULTS].astype(float), expected, atol=1e-8)
    totals = found[["total", "total_std_error", "total_lower", "total_upper"]].astype(float)
    np.testing.assert_allclose(totals, np.multiply(expected, 1e6), atol=0.01)
    assert found["exceed_0"] == pytest.approx(stats.norm.sf(0, change, error), abs=1e-8)


@pytest.mark.parametrize("search", [{"search": "smooth"}, {"neighbors": 60}], ids=str)
def test_under_any_search_a_districts_change_is_the_difference_of_its_means(search, monkeypatch):
    monkeypatch.setattr(sizes, "MOST_AUTO_GLOBAL", 0)
    model = fitted(table := readings(50, 21), **search)
    found = model.predict(WHOLE, change=TIMES, discretization=4).iloc[0]
    first, second = model.predict(WHOLE, times=TIMES, discretization=4)["prediction"]
    change, error = dense_change(table, 250)
    assert found["prediction"] == pytest.approx(second - first, abs=1e-10)
    assert found["std_error"] >= 0.999 * error
    if "search" in search:
        assert found["std_error"] == pytest.approx(np.hypot(error, change - found["prediction"]), rel=0.02)


@pytest.mark.parametrize("drift", [False, True])
def test_the_change_at_points_is_that_of_the_dense_solver(drift):
    at = pd.concat([POINTS, pd.DataFrame({"x": [np.nan], "y": [1.0]})], ignore_index=True)
    found = fitted(TABLE, VARIOGRAM + DRIFT * drift).predict(at, change=TIMES)
    mean, errors = kriged(TABLE, centres(200), TIMES, drift=drift, noise=True)
    variance = np.einsum("a,aibi,b->i", [-1, 1], errors, [-1, 1])
    np.testing.assert_allclose(found["prediction"], [*(mean[1] - mean[0]), np.nan], atol=1e-8)
    np.testing.assert_allclose(found["std_error"] ** 2, [*variance, np.nan], atol=1e-8)


def test_under_a_log_a_change_has_the_quantiles_of_joint_draws():
    model = fitted(TABLE.assign(v=np.exp(TABLE["v"])), transform="log", filter_nugget=True)
    mean, errors = kriged(TABLE, centres(200), TIMES, noise=False)
    draws = np.random.default_rng(0).multivariate_normal(mean.ravel(), errors.reshape(50, 50), 100_000, method="eigh")
    changes = np.exp(draws[:, 25:]) - np.exp(draws[:, :25])
    found = model.predict(POINTS, change=TIMES, level=0.9)
    off = (found[["lower", "upper"]].T - np.quantile(changes, [0.05, 0.95], axis=0)) / changes.std(axis=0)
    assert np.abs(off).max().max() < 0.06


def test_under_a_log_a_districts_change_is_that_of_its_realisations():
    steady = "exponential(psill=0.5, scale=300) + exponential(psill=0.2, scale=400) * exponential(over=time, scale=4)"
    model = fitted(TABLE.assign(v=np.exp(TABLE["v"])), f"{steady} + nugget(0.05) * nugget(over=time)", transform="log")
    fields = model.simulate(times=TIMES, cell_size=40, realizations=400, **SQUARE).values
    changes, found = np.diff(fields.mean(axis=(2, 3)))[:, 0], model.predict(WHOLE, change=TIMES).iloc[0]
    assert found["prediction"] == pytest.approx(changes.mean(), abs=0.2 * changes.std())
    assert found["std_error"] == pytest.approx(changes.std(), rel=0.15)


def test_a_large_area_needs_not_all_its_pairs(monkeypatch):
    monkeypatch.setattr(areas, "_COUNTS", (16, 32, 64))
    monkeypatch.setattr(areas, "_MOST_PAIRED", 16)
    monkeypatch.setattr(areas, "_MOST_JOINT", 16)
    xy, at = scatter(150), centres(1000 / 64)
    z = np.sin(xy[:, 0] / 200) + np.cos(xy[:, 1] / 300)
    left = np.block([[np.exp(-cdist(xy, xy) / 400) + 0.05 * np.eye(150), np.ones((150, 1))], [np.ones(150), 0]])
    weights = np.linalg.solve(left, right := np.append(np.exp(-cdist(xy, at) / 400).mean(axis=1), 1))
    error = np.sqrt(np.exp(-cdist(at, at) / 400).mean() - weights @ right)
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z})
    model = geokrige.fit(table, "z", crs="local", variogram="nugget(0.05) + exponential(psill=1, scale=400)")
    found = model.predict(WHOLE).iloc[0]
    assert found["prediction"] == pytest.approx(z @ weights[:150], abs=0.02 * error)
    assert found["std_error"] == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize("work_crs", [None, 3857, "sphere"])
def test_a_total_takes_the_true_area(work_crs):
    lonlat = scatter(30) / 1000 + [10, 60]
    table = pd.DataFrame({"lon": lonlat[:, 0], "lat": lonlat[:, 1], "z": lonlat[:, 0]})
    model = geokrige.fit(table, "z", crs=4326, work_crs=work_crs, variogram="exponential(psill=1, scale=20km)")
    ring, island = shapely.box(10, 60, 10.8, 61) - shapely.box(10.2, 60.2, 10.5, 60.5), shapely.box(10.9, 60, 11, 60.1)
    shape = shapely.orient_polygons(shapely.segmentize(ring | island, 0.001))
    found = model.predict(gpd.GeoDataFrame(geometry=[None, shape], crs=4326), total=True, discretization=8)
    area = Geod(ellps="WGS84").geometry_area_perimeter(shape)[0]
    np.testing.assert_allclose(found["total"] / found["prediction"], [np.nan, area], rtol=1e-5)


@pytest.mark.parametrize(
    ("at", "options", "words"),
    [(POINTS, {"total": True, "times": 3}, "polygons"), (WHOLE, {"change": TIMES, "times": 3}, "Drop `?times")],
)
def test_what_cannot_be_given_is_refused(at, options, words):
    with pytest.raises(InputError, match=words):
        fitted(TABLE).predict(at, **options)


def test_a_change_map_has_contours(tmp_path):
    model, options = fitted(TABLE), {"change": TIMES, "cell_size": 50, **SQUARE}
    paths = geokrige.make_map(model, tmp_path, outputs="contours", **options)
    lines = pyogrio.read_dataframe(paths["contours"], layer="change_contours")
    change = model.predict_grid(**options)["change"]
    assert change.min() < lines["level"].min() < lines["level"].max() < change.max()


def test_a_total_from_a_surface_is_said_to_be_net(cli, tmp_path):
    fitted(TABLE).save(tmp_path / "model.json")
    gpd.GeoSeries([WHOLE]).to_wkt().rename("wkt").to_csv(tmp_path / "area.csv", index=False)
    command = ("predict", "model.json", "--at", "area.csv", "--times", "1", "--discretization", "4", "--total")
    assert "not above 3 counts against the rest" in cli(*command, "--above", "3", "--out", "net.csv").err
    assert "They are net" not in cli(*command, "--out", "plain.csv").err
