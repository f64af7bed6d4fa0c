"""A covariate column that must be kriged passes its error on: against the textbook's equations, and a known truth."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist

import geokrige

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")

LOCAL = {"x": "x", "y": "y", "crs": "local"}
GIVEN = "nugget(0.01) + exponential(psill=0.09, scale=300)"
SQUARE = (300, 300, 600, 600)
SLOPE = -0.0065


def field(rng, xy, scale):
    return np.linalg.cholesky(np.exp(-cdist(xy, xy) / scale) + 1e-9 * np.eye(len(xy))) @ rng.normal(size=len(xy))


def hills(seed, count=500):
    """Temperatures that follow the height, which is far rougher than the rest."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 1000, (count, 2))
    elev = 1500 + 300 * field(rng, xy, 150)
    z = 30 + SLOPE * elev + 0.3 * field(rng, xy, 300) + 0.1 * rng.normal(size=count)
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "elev": elev, "z": z})


def places(table, *kept):
    return gpd.GeoDataFrame(table[list(kept)], geometry=gpd.points_from_xy(table["x"], table["y"]))


def column_alone(table, name="elev"):
    """The model that a column gets, as a user would fit it."""
    return geokrige.fit(table, name, **LOCAL, uncertainty="model", transform="none")


def ordinary_kriging(table, xy, name="elev"):
    """Return the prediction and the covariance of its errors, by Lagrange's equations in semivariances."""
    variogram, known = column_alone(table, name).variogram, table[["x", "y"]].to_numpy()
    assert all(structure.ratio == 1 for structure in variogram.structures)

    def gamma(a, b):
        return np.where((h := cdist(a, b)) > 0, variogram(h), 0)

    left = np.block([[gamma(known, known), np.ones((len(known), 1))], [np.ones(len(known)), 0]])
    right = np.vstack([gamma(known, xy), np.ones(len(xy))])
    weights = np.linalg.solve(left, right)
    return table[name].to_numpy() @ weights[:-1], weights.T @ right - gamma(xy, xy)


@pytest.fixture(scope="module")
def small():
    table = hills(0, 60)
    model = geokrige.fit(table[:40], "z", **LOCAL, covariates=["elev"], variogram=GIVEN)
    return table[:40], table[40:], model, model.coefficients["estimate"]["elev"]


def test_the_variance_gains_the_columns_times_the_square_of_its_coefficient(small, tmp_path):
    samples, targets, model, slope = small
    elev, errors = ordinary_kriging(samples, targets[["x", "y"]].to_numpy())
    supplied = model.predict(places(targets.assign(elev=elev), "elev"))
    model.save(tmp_path / "model.json")
    for found in (each.predict(places(targets)) for each in (model, geokrige.load(tmp_path / "model.json"))):
        np.testing.assert_allclose(found["prediction"], supplied["prediction"], rtol=1e-6)
        np.testing.assert_allclose(found["std_error"] ** 2, supplied["std_error"] ** 2 + slope**2 * errors.diagonal())
    assert model.predict(places(samples))["std_error"].max() < 1e-5


def test_a_square_of_the_column_passes_on_its_exact_mean_squared_error(small):
    samples, targets, *_ = small
    model = geokrige.fit(samples, "z", **LOCAL, covariates=["s=elev * elev"], variogram=GIVEN)
    elev, errors = ordinary_kriging(samples, targets[["x", "y"]].to_numpy())
    supplied, variance = model.predict(places(targets.assign(elev=elev), "elev")), errors.diagonal()
    added = model.coefficients["estimate"]["s"] ** 2 * (4 * elev**2 * variance + 3 * variance**2)
    np.testing.assert_allclose(model.predict(places(targets))["std_error"] ** 2, supplied["std_error"] ** 2 + added)


def test_in_an_area_the_columns_errors_partly_cancel(small):
    samples, _, model, slope = small
    steps = 300 + 300 * (np.arange(24) + 0.5) / 24
    elev, errors = ordinary_kriging(samples, np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2))
    area = gpd.GeoDataFrame(geometry=[shapely.box(*SQUARE)])
    expected = np.sqrt(model.predict(area.assign(elev=elev.mean()))["std_error"][0] ** 2 + slope**2 * errors.mean())
    assert model.predict(area)["std_error"][0] == pytest.approx(expected, rel=0.02)
    cell = model.predict_grid(bounds=SQUARE, cell_size=300, block=True, discretization=24)
    assert cell.std_error.item() == pytest.approx(expected, rel=0.02)
    values = model.simulate(bounds=SQUARE, cell_size=25, realizations=800).values
    assert values.mean(axis=(1, 2)).std() == pytest.approx(expected, rel=0.08)
    mapped = model.predict_grid(bounds=SQUARE, cell_size=25)
    assert np.mean(values.std(axis=0) / mapped.std_error) == pytest.approx(1, abs=0.03)


def test_under_a_transform_an_areas_mean_is_that_of_the_realisations(small):
    samples = small[0].assign(z=np.exp(small[0]["z"] / 4))
    model = geokrige.fit(samples, "z", **LOCAL, covariates=["elev"], transform="log", variogram="exponential")
    found = model.predict(gpd.GeoDataFrame(geometry=[shapely.box(*SQUARE)]))
    means = model.simulate(bounds=SQUARE, cell_size=20, realizations=800).values.mean(axis=(1, 2))
    assert found["prediction"][0] == pytest.approx(means.mean(), rel=0.02)
    assert found["std_error"][0] == pytest.approx(means.std(), rel=0.08)


def against_the_truth(seed, transform, covariates):
    """Return the coverage at new places and in validation, and the stated errors of both over the real one."""
    table = hills(seed)
    table["twin"] = table["elev"] + 50 * field(np.random.default_rng(99), table[["x", "y"]], 200)
    table["z"] -= SLOPE * table["twin"] * ("twin" in covariates)  # so that the errors of the two columns cancel
    table["z"] = table["z"] if transform == "none" else np.exp(table["z"] / 6)
    model = geokrige.fit(table[:125], "z", **LOCAL, covariates=covariates, transform=transform)
    found, truth, scores = model.predict(places(table[125:])), table["z"][125:], model.validate().map
    stated = np.array([np.sqrt(np.mean(found["std_error"] ** 2)), scores["rmse"]])
    coverage = [truth.between(found["lower"], found["upper"]).mean(), scores["coverage"]]
    return np.array([coverage, stated / np.sqrt(np.mean((found["prediction"] - truth) ** 2))])


@pytest.mark.parametrize("case", [(1, "none", ["elev"]), (2, "log", ["elev"]), (3, "none", ["elev", "twin"])])
def test_the_intervals_and_the_maps_score_hold_against_the_truth(case):
    coverage, ratios = against_the_truth(*case)
    assert coverage.min() > 0.88
    assert ratios == pytest.approx(1, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("transform", ["none", "normal-score"])
def test_over_many_surveys_they_hold_as_well_as_without_the_column(transform):
    found, without = (
        np.mean([against_the_truth(seed, transform, covariates) for seed in range(4, 14)], axis=0)
        for covariates in (["h=log(elev)"], [])
    )
    assert found[0] == pytest.approx(0.95, abs=0.04)
    assert found[1] == pytest.approx(without[1], rel=0.1)


IN_TIME = "exponential(psill=0.09, scale=300) * exponential(over=time, scale=3) + nugget(0.01) * nugget(over=time)"


def series(stations, days=3):
    table = stations.loc[stations.index.repeat(days)].reset_index(drop=True)
    noise = 0.1 * np.random.default_rng(0).normal(size=len(table))
    return table.assign(t=np.tile(np.arange(days), len(stations)), z=table["z"] + noise)


def test_a_stations_height_has_the_same_error_on_all_dates_so_that_it_cancels_in_a_change(small):
    samples, targets, *_ = small
    model = geokrige.fit(series(samples), "z", **LOCAL, time="t", covariates=["elev"], variogram=IN_TIME)
    slope, targets = model.coefficients["estimate"]["elev"], targets.assign(t=1.5)
    elev, errors = ordinary_kriging(samples, targets[["x", "y"]].to_numpy())
    supplied = model.predict(places(targets.assign(elev=elev), "elev", "t"))["std_error"]
    found = model.predict(places(targets, "t"))["std_error"]
    np.testing.assert_allclose(found**2, supplied**2 + slope**2 * errors.diagonal(), rtol=1e-3)
    assert model.validate().map["rmse"] == pytest.approx(small[2].validate().map["rmse"], rel=0.1)
    values = model.simulate(bounds=SQUARE, cell_size=100, times=[0, 2], realizations=200).values
    assert np.diff(values, axis=1).std(axis=0).max() < 0.5 < values.std(axis=0).min()


def test_a_column_that_changes_passes_its_error_on_to_a_change():
    rng, table = np.random.default_rng(1), series(hills(0, 25))
    table["rain"] = np.ravel([field(rng, table[["x", "y"]][::3], 300) for _ in range(3)], order="F")
    table["z"] = 5 * table["rain"] + 0.1 * rng.normal(size=len(table))
    model = geokrige.fit(table, "z", **LOCAL, time="t", covariates=["rain"], variogram=IN_TIME)
    grid = {"bounds": SQUARE, "cell_size": 100, "times": [0, 2]}
    changes = np.diff(model.simulate(**grid, realizations=600).values, axis=1)[:, 0]
    found = model.predict_grid(**grid, change=(0, 2))["change_std_error"]
    np.testing.assert_allclose(found, changes.std(axis=0), rtol=0.1)
    assert model.validate().map["rmse"] > 2


def test_too_few_samples_to_krige_the_column_have_no_score_for_a_map(small):
    model = geokrige.fit(small[0][:4], "z", **LOCAL, covariates=["elev"], variogram=GIVEN)
    assert model.validate().map is None
    with pytest.raises(geokrige.InputError, match="'elev' must be kriged, but cannot be from 4 samples"):
        model.predict(places(small[1]))
