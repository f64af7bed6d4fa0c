"""Products, drifts and matrices are terms of the one variogram, in any mix."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist

import geokrige
from geokrige import InputError, Variogram
from geokrige.kriging import simulate_field
from geokrige.variogram.families import FAMILIES, Family
from tests.support import scatter

NOISE = "nugget(0.1) * nugget(over=time)"
PRODUCT = "exponential(psill=1, scale=1000) * exponential(scale=10)"
MATRICES = "nugget(psill=[[1, 0.5], [0.5, 2]]) + spherical(psill=[[3, -1], [-1, 4]], range=9)"
VARYING = "nugget(0.1) + exponential(psill=1, scale=300) + drift(psill=2, of=elev) * exponential(scale=500)"


@pytest.mark.parametrize("noise", [NOISE, "nugget(0.1)"])
def test_a_product_in_space_keeps_both_factors(noise):
    variogram = Variogram.parse(f"{PRODUCT} + {noise}")
    assert variogram(50) == pytest.approx(1.1 - np.exp(-50 / 1000 - 50 / 10))
    (listed,) = variogram.to_dict()["structures"]
    assert (listed["scale"], [factor["scale"] for factor in listed["times"]]) == (1000, [10])


def test_times_multiplies_whole_matrices():
    doubled = Variogram.parse(MATRICES).times(2)
    assert doubled.matrices == (((2, 1), (1, 4)), ((6, -2), (-2, 8)))
    assert doubled.sill == 8


@pytest.mark.parametrize(
    "text",
    [
        VARYING,
        MATRICES,
        f"{PRODUCT} + {NOISE}",
        "(nugget(1) + cubic(psill=2, range=5)) * (nugget(0.3, over=time) + cubic(psill=0.7, over=time, scale=2d))",
        "exponential(psill=[[1, 0.5], [0.5, 2]], scale=3) * matern(over=depth, nu=0.7, scale=2) + drift(psill=1, of=e)",
        "exponential(psill=1, scale=3, time_scale=2h, azimuth=20, ratio=0.5) + nugget(2, time_range)",
    ],
)
def test_any_notation_parses_back(text):
    variogram = Variogram.parse(text).times(np.pi)
    assert Variogram.parse(str(variogram)) == variogram
    assert hash(Variogram.parse(str(variogram))) == hash(variogram)
    assert Variogram.parse(f"{variogram:.4g}")(2) == pytest.approx(variogram(2), rel=0.01)


def survey(count, seed=0):
    """Return a table whose slope on elev varies from place to place, as `VARYING` says."""
    random, xy = np.random.default_rng(seed), scatter(count, seed)
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "elev": random.normal(50, 10, count)})
    v = covariance(table, table, table) + 0.1 * np.eye(count)
    return table.assign(z=0.2 * table["elev"] + np.linalg.cholesky(v) @ random.normal(size=count))


def covariance(a, b, samples):
    h = cdist(a[["x", "y"]], b[["x", "y"]])
    first, second = ((each["elev"] - samples["elev"].mean()) / samples["elev"].std(ddof=0) for each in (a, b))
    return np.exp(-h / 300) + 2 * np.outer(first, second) * np.exp(-h / 500)


def fit(table, **options):
    return geokrige.fit(table, "z", crs="local", **{"covariates": ["elev"], **options})


@pytest.mark.parametrize("search", [{}, {"search": "smooth"}, {"neighbors": 60}], ids=str)
def test_a_coefficient_that_varies_in_space_equals_a_dense_solve(search, tmp_path):
    table, at = survey(60), survey(500, 1)
    x, x0 = (np.column_stack([np.ones(len(each)), each["elev"]]) for each in (table, at))
    left = np.block([[covariance(table, table, table) + 0.1 * np.eye(60), x], [x.T, np.zeros((2, 2))]])
    right = np.vstack([covariance(table, at, table), x0.T])
    weights = np.linalg.solve(left, right)
    variance = covariance(at, at, table).diagonal() + 0.1 - np.sum(weights * right, axis=0)
    model = fit(table, variogram=VARYING, **search)
    for found in (model.predict(at), geokrige.load(model.save(tmp_path / "model.json")).predict(at)):
        np.testing.assert_allclose(found["prediction"], table["z"] @ weights[:60], rtol=0, atol=1e-8)
        np.testing.assert_allclose(found["std_error"], np.sqrt(variance), rtol=0, atol=1e-8)


def test_the_mean_of_an_area_takes_a_varying_coefficient_point_by_point():
    table, steps = survey(60).assign(elev=lambda t: np.sin(t["x"] / 200)), (np.arange(30) + 0.5) * 20
    at = pd.DataFrame({"x": np.tile(steps, 30), "y": steps.repeat(30)}).assign(elev=lambda t: np.sin(t["x"] / 200))
    x = np.column_stack([np.ones(60), table["elev"]])
    left = np.block([[covariance(table, table, table) + 0.1 * np.eye(60), x], [x.T, np.zeros((2, 2))]])
    weights = np.linalg.solve(left, right := np.r_[covariance(table, at, table).mean(axis=1), 1, at["elev"].mean()])
    model = fit(table, variogram=VARYING, covariates={"elev": "sin(x / 200)"})
    found = model.predict(shapely.box(0, 0, 600, 600), discretization=30).iloc[0]
    assert found["prediction"] == pytest.approx(table["z"] @ weights[:60], abs=1e-8)
    assert found["std_error"] ** 2 == pytest.approx(covariance(at, at, table).mean() - weights @ right, abs=1e-8)


def test_a_products_one_sill_may_be_written_last():
    written = VARYING.replace("psill=2, of=elev) * exponential(", "of=elev) * exponential(psill=2, ")
    assert written != VARYING
    assert Variogram.parse(written) == Variogram.parse(VARYING)


def test_a_fitted_varying_coefficient_predicts_nearly_as_well_as_the_true_one():
    table = survey(260, 2)
    known, held = table[:160], table[160:]
    fitted, true, steady = (
        fit(known, variogram=variogram).validate(holdout=held).rmse
        for variogram in ("nugget + exponential + drift(of=elev) * exponential", VARYING, "exponential")
    )
    assert fitted < 1.05 * true < 0.8 * steady


def test_a_drift_needs_no_second_reading_at_a_place():
    table = survey(40).assign(t=np.arange(40.0))
    timed = VARYING.replace("nugget(0.1)", NOISE)
    found, plain = fit(table, variogram=timed, time="t"), fit(table, variogram=VARYING)
    at = survey(9, 1).assign(t=3)
    np.testing.assert_allclose(found.predict(at)["prediction"], plain.predict(at)["prediction"])


def test_a_product_of_exponentials_is_kriged_as_the_exponential_that_it_equals():
    table, at = survey(40), survey(9, 1)
    product, plain = "exponential(psill=1, scale=600) * exponential(scale=300)", "exponential(psill=1, scale=200)"
    found, expected = (fit(table, variogram=f"nugget(0.1) + {each}").predict(at) for each in (product, plain))
    np.testing.assert_allclose(found[["prediction", "std_error"]], expected[["prediction", "std_error"]], atol=1e-10)
    np.testing.assert_allclose(*(simulate_field(each, scatter(30)) for each in (product, plain)), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variogram": "nugget + linear * exponential"}, "every structure needs a sill"),
        ({"variogram": "nugget + drift(of=slope) * exponential"}, "Those here are: elev"),
        ({"variogram": "nugget + drift(of=elev) * exponential", "method": "wls"}, "fitted by likelihood"),
        ({"variogram": "nugget + drift * exponential"}, "Write a drift as in"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        fit(survey(30), **options)


@pytest.mark.parametrize("setting", [{}, {"time": "t"}, {"secondary": ["other"]}], ids=str)
def test_a_new_family_can_be_named_fitted_and_saved(setting, monkeypatch, tmp_path):
    """This is the recipe of docs/development.md."""
    monkeypatch.setitem(FAMILIES, "cauchy", Family(lambda u, _: 1 / (1 + u * u)))
    table = survey(40).assign(t=np.arange(40) % 3, other=lambda t: t["z"] + np.sin(np.arange(40)))
    model = fit(table, variogram="cauchy", **setting)
    (s, *_) = model.variogram.structures
    assert (s.family, s.range) == ("cauchy", pytest.approx(s.scale * np.sqrt(np.exp(3) - 1)))
    at, loaded = survey(5, 1).assign(t=1), geokrige.load(model.save(tmp_path / "model.json"))
    np.testing.assert_allclose(loaded.predict(at)["prediction"], model.predict(at)["prediction"])
