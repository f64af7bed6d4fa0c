"""Fitting and choosing variograms with an axis, and the uncertainty that is learnt with them."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import geokrige
from geokrige.errors import InputError
from geokrige.runtime import sizes
from tests.made.series import TRUE, readings
from tests.support import ROOT

OPEN = "exponential * exponential(over=time) + nugget + nugget * nugget(over=time)"


def fit(table, **options):
    return geokrige.fit(table, "z", crs="local", time="date", **options)


def test_the_fit_is_the_optimum_of_the_dense_restricted_likelihood():
    table = readings(12, 12, share=0.8)
    h = np.hypot(*(table[key].to_numpy()[:, None] - table[key].to_numpy() for key in "xy"))
    lag, z = np.abs(table["day"].to_numpy()[:, None] - table["day"].to_numpy()), table["z"].to_numpy()

    def negative(logs):
        psill, scale, days, own, noise = np.exp(logs)
        v = psill * np.exp(-h / scale - lag / days) + own * (h == 0) + noise * np.eye(len(z))
        ones = np.linalg.solve(v, np.ones(len(z)))
        left = z - ones @ z / ones.sum()
        squares = left @ np.linalg.solve(v, left)
        return (np.linalg.slogdet(v)[1] + np.log(ones.sum()) + squares + (len(z) - 1) * np.log(2 * np.pi)) / 2

    best = minimize(negative, np.log([2, 400, 5, 1, 0.2]), method="L-BFGS-B")
    assert fit(table, variogram=OPEN).log_likelihood == pytest.approx(-best.fun, abs=0.01)


@pytest.fixture(scope="module")
def split():
    """A fitted model, the readings of other stations, and readings from its own stations' gaps."""
    table = readings(100, 40, seed=3)
    own = table[table["station"] < 40]
    gaps = own.sample(frac=0.25, random_state=0)
    return fit(own.drop(gaps.index)), own.drop(gaps.index), table[table["station"] >= 40], gaps


@pytest.mark.xdist_group("split")
def test_auto_predicts_nearly_as_well_as_the_true_model_and_covers(split):
    model, table, *others = split
    true = fit(table, variogram=TRUE)
    assert model.to_dict()["uncertainty"] == "calibrated"
    for held in others:
        found = model.validate(holdout=held)
        assert found.rmse < 1.04 * true.validate(holdout=held).rmse
        assert 0.91 < found.coverage < 0.985


@pytest.mark.xdist_group("split")
def test_validation_tells_stations_from_gaps(split):
    model, _, stations, gaps = split
    found = model.validate()
    assert found.rmse == pytest.approx(model.validate(holdout=gaps).rmse, rel=0.15)
    assert found.by_place["rmse"] == pytest.approx(model.validate(holdout=stations).rmse, rel=0.2)
    assert found.by_place["rmse"] == pytest.approx(model.validate(groups="station").rmse)
    assert found.by_place["rmse"] > 1.5 * found.rmse
    assert "by station" in found.summary()
    assert found.to_dict()["by_place"] == found.by_place


@pytest.mark.xdist_group("split")
def test_a_saved_model_keeps_both_calibrations(split, tmp_path):
    model, _, stations, gaps = split
    at, loaded = pd.concat([stations[::50], gaps[::10]]), geokrige.load(model.save(tmp_path / "model.json"))
    columns = ["prediction", "std_error", "lower", "upper"]
    np.testing.assert_allclose(loaded.predict(at)[columns], model.predict(at)[columns], rtol=1e-9)


def test_the_coefficients_of_many_readings_have_the_errors_of_the_exact_ones(monkeypatch):
    table = readings(20, 50)
    table["rare"] = table.index.isin([5, 700]) * 1.0
    options = {
        "variogram": f"{TRUE} + exponential(psill=2, over=time, scale=3d)",
        "covariates": ["height", "time", "rare"],
    }
    exact = fit(table, **options).coefficients
    monkeypatch.setattr(sizes, "MOST_EXACT_GLS", 500)
    monkeypatch.setattr(sizes, "READINGS_FOR_TREND", 300)
    found = fit(table, search="smooth", **options).coefficients
    assert (found["std_error"] / exact["std_error"]).between(1, [1.5, 1.5, 1.5, 2.5]).all()
    assert (abs(found["estimate"] - exact["estimate"]) < 2 * found["std_error"]).all()


@pytest.mark.slow
def test_a_lasting_surface_under_clustered_wells_is_mapped_as_well_as_their_means_map_it():
    table, random = readings(160, 12, seed=5), np.random.default_rng(0)
    table.loc[table["station"] < 70, ["x", "y"]] = 500 + table[["x", "y"]] / 40
    table["z"] += table["y"] / 10 + 40 * (random.uniform(size=160) < 0.2)[table["station"]] * (table["station"] < 70)
    known, held = table[table["station"] < 130], table[table["station"] >= 130]
    means = geokrige.fit(known.groupby("station")[["x", "y", "z"]].mean(), "z", crs="local")
    assert fit(known).validate(holdout=held).rmse < 1.1 * means.validate(holdout=held).rmse


def test_a_gap_keeps_its_error_where_single_readings_are_easier_than_the_model_says():
    table, noisy = readings(12, 15), TRUE.replace("nugget(0.2)", "nugget(0.0001)")
    twice = pd.concat([table, table.assign(date=table["date"] + pd.Timedelta("1s"))], ignore_index=True)
    at = table[table["day"] == 7].assign(date=lambda t: t["date"] + pd.Timedelta(hours=12))
    calibrated, plain = (fit(twice, variogram=noisy, uncertainty=u).predict(at) for u in ("calibrated", "model"))
    np.testing.assert_allclose(calibrated["std_error"], plain["std_error"], rtol=0.1)


def test_a_range_does_not_collapse_where_all_stations_move_as_one():
    random, table = np.random.default_rng(0), readings(15, 30)
    level = np.cumsum(random.normal(size=30))
    table = table.assign(z=100 + level[table["day"]] + random.normal(0, 0.001, len(table)))
    held = table["day"] % 4 == 2
    # Between two steps of a random walk, the best error has a variance of one half.
    assert fit(table[~held]).validate(holdout=table[held]).rmse < 1


@pytest.mark.slow
def test_a_drifting_coefficient_is_found():
    table = readings(25, 16, seed=1)
    table["z"] += table["height"] * 2 * np.sin(table["day"] / 2)
    model = fit(table, covariates=["height"])
    assert "drift(" in str(model.variogram)
    steady = fit(table, covariates=["height"], variogram=OPEN)
    assert model.validate().by_place["rmse"] < 0.85 * steady.validate().by_place["rmse"]


def test_a_typing_error_is_kept_out_of_the_fit():
    table = readings(15, 12)
    table.loc[50, "z"] *= 10
    model = fit(table)
    assert any("Outliers" in line and "50" in line for line in model.warnings)
    assert model.variogram.sill < 10


def test_under_a_transform_a_typing_error_does_not_widen_the_whole_map():
    table = readings(15, 12)
    table.loc[50, "z"] *= 1000
    model, targets = fit(table, transform="log"), table[::7].assign(x=table["x"] + 60)
    found, textbook = model.predict(targets), geokrige.fit(model, uncertainty="model").predict(targets)
    assert (found["std_error"] / textbook["std_error"]).median() < 1.3


def test_non_detects_are_modelled_as_below_their_limit():
    table = readings(14, 10, seed=2)
    limit = table["z"].quantile(0.4)
    censored = table.assign(z=np.where(table["z"] < limit, f"<{limit}", table["z"].astype(str)))
    hidden, errors = table[table["z"] < limit], {}
    for how in ("model", "limit"):
        found = fit(censored, censored=how, variogram=OPEN).predict(hidden)["prediction"]
        errors[how] = np.sqrt(np.mean((found - hidden["z"]) ** 2))
    assert errors["model"] < 0.75 * errors["limit"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variogram": "nugget + spherical"}, "Nothing in the `variogram` changes with time"),
        ({"variogram": "linear"}, "needs a sill"),
        ({"variogram": "exponential * exponential(over=time, range=5)"}, "needs one of s, min"),
        ({"variogram": "exponential * exponential(over=depth)"}, "the samples have a time"),
        ({"variogram": "exponential(psill=2) * exponential(psill=3, over=time)"}, "one psill"),
        ({"variogram": "circular(time_range=3d)"}, "not valid in 3 dimensions"),
        ({"variogram": "drift(of=height) * exponential(over=time)"}, "Add it to `covariates`"),
        ({"method": "wls"}, "fitted by likelihood"),
        ({"depth": "height"}, "not both"),
        ({"where": "day = 3"}, "same time"),
        ({"where": "station = 3"}, "one place"),
        ({"time": "day", "variogram": TRUE}, "take none"),
        ({"time": None, "variogram": TRUE}, "Name it with `time`"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        geokrige.fit(readings(), "z", **{"crs": "local", "time": "date", **options})


@pytest.mark.parametrize("axis", ["time", "depth"])
def test_a_stored_model_predicts_as_it_did(axis):
    at = pd.read_csv(ROOT / f"tests/formats/model-2-{axis}.csv")
    found = geokrige.load(ROOT / f"tests/formats/model-2-{axis}.json").predict(at)
    for name in ("prediction", "std_error", "lower", "upper"):
        np.testing.assert_allclose(found[name], at[name], rtol=1e-6)
