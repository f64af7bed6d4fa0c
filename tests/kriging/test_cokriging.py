"""Cokriging with given matrices, against gstat and against a dense calculation that shares no code with it."""

import json
import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige
from geokrige.runtime import sizes
from tests.dense import krige
from tests.made.variables import FORMATS, NAMES, NUGGET, covariance, notation, stack, survey
from tests.support import DATA, ROOT, assert_equals_peer

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.errors.GeokrigeWarning")
GSTAT = json.loads((ROOT / "tests/reference/cokriging.json").read_text())


def given(table, **options):
    return geokrige.fit(table, "v", crs="local", secondary=NAMES[1:], variogram=notation(), **options)


def at(xy, **columns):
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], **columns})


def dense(table, targets, nugget=True):
    """Return ordinary cokriging's predictions and their errors' covariances."""
    xy, variable, values, _ = stack(table)
    c, prior = covariance(xy, variable, targets, 0, nugget), covariance(targets, 0, targets, 0, nugget)
    wanted = np.tile([1.0, 0, 0], (len(targets), 1))
    return krige(covariance(xy, variable, xy, variable), np.eye(3)[variable], values, c, wanted, prior)


def meuse_model(layout):
    frame = gpd.read_file(DATA / "meuse/samples.shp")
    value, lead, copper = (frame.iloc[rows] for rows in GSTAT[layout]["rows"])
    variogram = "nugget(psill={nugget}) + exponential(psill={short}, scale=120) + spherical(psill={long}, range=900)"
    secondary = {"log(lead)": lead, "copper": copper}
    return geokrige.fit(value, "zinc", transform="log", secondary=secondary, variogram=variogram.format(**GSTAT))


def assert_as_gstat(model, layout):
    found = model.predict(gpd.GeoDataFrame(geometry=shapely.points(GSTAT["targets"]), crs=28992))
    low, high = np.log(found["lower"]), np.log(found["upper"])
    peer = {
        **GSTAT[layout],
        "variance": np.where(np.array(GSTAT[layout]["variance"]) < 1e-12, 0, GSTAT[layout]["variance"]),
    }
    assert_equals_peer(((low + high) / 2, ((high - low) / (2 * 1.959963984540054)) ** 2), peer)


@pytest.mark.parametrize("layout", ["collocated", "separate", "mixed"])
def test_given_matrices_give_gstats_cokriging(layout):
    assert_as_gstat(meuse_model(layout), layout)


def test_a_stored_model_predicts_as_gstat():
    assert_as_gstat(geokrige.load(FORMATS / "model-2-secondary.json"), "mixed")


@pytest.mark.parametrize("seed", range(12))
def test_crossed_options_equal_the_dense_calculation(seed, tmp_path):
    rng = np.random.default_rng(seed)
    covariate, trend, errors, filtered, window, logs, saved, known = rng.uniform(size=8) < [0.5] * 7 + [0.3]
    covariate, trend = covariate and not known, trend and not known
    table = survey(70, seed, kept=(0.5, 0.8, 0.6)).assign(
        e=rng.uniform(0, 0.5, 70) * (errors and not logs), h=rng.normal(size=70)
    )
    xy, variable, values, rows = stack(table)
    targets = np.vstack([rng.uniform(0, 1000, (4, 2)), table[["x", "y"]][:8]])
    heights = np.append(rng.normal(size=4), table["h"][:8])
    model = given(
        table.assign(v=np.exp(table["v"])) if logs else table,
        covariates=["h"] * int(covariate),
        trend="linear" if trend else "constant",
        error_column="e",
        filter_nugget=bool(filtered),
        neighbors=7 if window else None,
        transform="log" if logs else "none",
        mean=10.5 if known else None,
    )
    if saved:
        model = pickle.loads(pickle.dumps(geokrige.load(model.save(tmp_path / "model.json"))))

    def design(places, of, h):
        terms = np.column_stack([np.ones(len(places)), places / 1000])[:, : 3 if trend else 0 if known else 1]
        return np.column_stack([terms * (of == i)[:, None] for i in range(3)] + [h * (of == 0)] * int(covariate))

    v = covariance(xy, variable, xy, variable) + np.diag(table["e"].to_numpy()[rows] ** 2 * (variable == 0))
    means = np.array([10.5, *table[NAMES[1:]].mean()]) * known
    found = model.predict(at(targets, h=heights))
    for target, h, (_, row) in zip(targets[:, None], heights, found.iterrows(), strict=True):
        nearest = np.argsort(np.linalg.norm(xy - target, axis=1))
        mean, variance = krige(
            v,
            design(xy, variable, table["h"].to_numpy()[rows]),
            values - means[variable],
            covariance(xy, variable, target, 0, not filtered),
            design(target, np.zeros(1), h),
            covariance(target, 0, target, 0, not filtered),
            np.concatenate([nearest[variable[nearest] == i][:7] for i in range(3)]) if window else None,
        )
        low, high = np.log([row["lower"], row["upper"]]) if logs else (row["lower"], row["upper"])
        assert (low + high) / 2 == pytest.approx(mean[0] + means[0], abs=1e-8)
        assert ((high - low) / (2 * 1.959963984540054)) ** 2 == pytest.approx(variance[0, 0], abs=1e-8)


def test_secondaries_in_the_targets_rows_count_as_measured():
    table = survey(60, 1, kept=(1, 0.8, 1))
    known, rest = table[:45], table[45:]
    mean, errors = dense(pd.concat([known, rest.drop(columns="v")]), rest[["x", "y"]].to_numpy())
    model = given(known)
    found, held = model.predict(rest), model.validate(holdout=rest).residuals
    for each in (found, held):
        np.testing.assert_allclose(each["prediction"], mean, atol=1e-8)
        np.testing.assert_allclose(each["std_error"] ** 2, errors.diagonal(), atol=1e-8)
    draws = model.simulate(rest, realizations=500).values
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(errors.diagonal() / 500)).max() < 4


@pytest.mark.parametrize("scheme", [{}, {"groups": "row"}, {"groups": "third"}])
@pytest.mark.parametrize("search", [{}, {"neighbors": 100}, {"search": "smooth"}])
def test_validation_leaves_out_the_secondary_that_was_measured_only_with_the_value(scheme, search):
    table = survey(22, 2).assign(row=range(22), third=np.arange(22) % 3)
    table.loc[14:, ["v", "a"]] = np.nan  # so a goes with the value, and b stays
    groups, expected = table[scheme.get("groups", "row")], []
    for row in range(14):
        rest = table.copy()
        rest.loc[groups == groups[row], ["v", "a"]] = np.nan
        mean, errors = dense(rest, table[["x", "y"]].to_numpy()[[row]])
        expected.append([mean[0], np.sqrt(errors[0, 0])])
    validation = given(table, **search).validate(**scheme)
    # A window keeps the left-out readings in its estimate of the secondary's mean.
    tolerance = 0.05 if "neighbors" in search and not scheme else 1e-7
    np.testing.assert_allclose(validation.residuals[["prediction", "std_error"]], expected, atol=tolerance)
    alone = geokrige.fit(table, "v", crs="local", variogram="nugget(0.2) + exponential(psill=1, scale=200)", **search)
    plain = alone.validate(**scheme)
    assert validation.without_secondary["rmse"] == pytest.approx(plain.rmse)
    assert validation.without_secondary["map"] == pytest.approx(plain.map)
    assert "a: measured only with the value" in validation.summary()


def test_a_mean_over_an_area_has_no_nugget_even_with_a_reading_on_one_of_its_points():
    table = survey(40, 3, kept=(0.5, 1, 1))
    table.loc[0, ["x", "y", "v"]] = 425, 425, np.nan
    points = np.array([[x, y] for x in (425.0, 475) for y in (425.0, 475)])
    mean, errors = dense(table, points, nugget=False)
    cell = given(table).predict_grid(bounds=(400, 400, 500, 500), cell_size=100, block=True, discretization=2)
    area = given(table).predict(shapely.box(400, 400, 500, 500), discretization=2)
    for found in ((cell.prediction[0, 0], cell.std_error[0, 0]), (area["prediction"][0], area["std_error"][0])):
        assert found == pytest.approx((mean.mean(), np.sqrt(errors.mean())), abs=1e-8)


@pytest.mark.parametrize("filtered", [False, True])
def test_realisations_have_cokrigings_mean_and_covariance(filtered):
    table = survey(30, 4, kept=(0.5, 1, 0.7))
    targets = np.vstack([table[["x", "y"]][:8], [[500, 500], [520, 500]]])
    mean, errors = dense(table, targets, nugget=not filtered)
    draws = given(table, filter_nugget=filtered).simulate(at(targets), realizations=4000).values
    deviations = np.sqrt(errors.diagonal().clip(0))
    assert (np.abs(draws.mean(axis=0) - mean) <= 4 * deviations / np.sqrt(4000) + 1e-6).all()
    assert (np.abs(np.cov(draws.T) - errors) <= 0.09 * np.outer(deviations, deviations) + 1e-6).all()


def test_the_likelihood_is_that_of_all_readings_in_their_own_units():
    xy, variable, values, _ = stack(table := survey(30, 5, kept=(0.6, 1, 0.8)))
    v, x = covariance(xy, variable, xy, variable), np.eye(3)[variable]
    information = x.T @ np.linalg.solve(v, x)
    beta = np.linalg.solve(information, x.T @ np.linalg.solve(v, values))
    squares = (values - x @ beta) @ np.linalg.solve(v, values - x @ beta)
    logs = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1] + (len(v) - 3) * np.log(2 * np.pi)
    model = given(table)
    assert model.log_likelihood == pytest.approx(-(logs + squares) / 2)
    assert list(model.coefficients["estimate"]) == pytest.approx(beta[:1])
    assert model.n == len(model.samples) == table["v"].count()
    assert model.weights(shapely.Point(500, 500))["weight"].sum() == pytest.approx(1)
    assert np.array(geokrige.Variogram.parse(str(model.variogram)).matrices[0]) == pytest.approx(NUGGET)


@pytest.mark.slow
def test_a_dense_secondary_does_not_crowd_the_value_out_of_any_approximation(monkeypatch):
    table = survey(1900, 6, kept=(0.035, 1, 0.1))
    targets = np.random.default_rng(0).uniform(0, 1000, (60, 2))
    mean, errors = dense(table, targets)
    deviations = np.sqrt(errors.diagonal())
    monkeypatch.setattr(sizes, "MOST_EXACT_GLS", 500)
    model = given(table, search="smooth")
    found = model.predict(at(targets))
    assert np.sqrt(np.mean(((found["prediction"] - mean) / deviations) ** 2)) < 0.05
    np.testing.assert_allclose(found["std_error"], deviations, rtol=0.01)
    draws = model.simulate(at(targets), realizations=300).values
    assert np.mean(draws.std(axis=0) / deviations) == pytest.approx(1, abs=0.03)
    assert model.validate().map["rmse"] == pytest.approx(np.sqrt(np.mean(deviations**2)), rel=0.2)


def test_the_fast_path_of_a_grid_equals_the_plain_formula():
    table = survey(140, 7, kept=(0.5, 1, 1))
    table.loc[:9, ["x", "y"]] = 402.5 + 20 * np.column_stack([np.arange(10), np.arange(10)[::-1]])  # on cells' centres
    surface = given(table).predict_grid(bounds=(0, 0, 1000, 1000), cell_size=5)
    rows, columns = (np.r_[119 - 4 * np.arange(10)[::-1], 3, 77], np.r_[80 + 4 * np.arange(10), 150, 31])
    mean, errors = dense(table, np.column_stack([2.5 + 5 * columns, 997.5 - 5 * rows]))
    np.testing.assert_allclose(surface.prediction[rows, columns], mean, atol=5e-5)
    np.testing.assert_allclose(surface.std_error[rows, columns] ** 2, errors.diagonal(), atol=5e-5)
