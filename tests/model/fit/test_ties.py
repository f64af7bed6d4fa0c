"""A tied value under a transform, and a non-detect, stand for an interval."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import geokrige
from geokrige import GeokrigeWarning, InputError
from geokrige.kriging import censoring
from geokrige.runtime import sizes
from tests.dense import exponential
from tests.support import ROOT, draw_field, scatter

LOCAL = {"x": "x", "y": "y", "crs": "local"}
FIELD = "nugget(0.05) + exponential(psill=0.95, scale=150)"


def table(places, **columns):
    return pd.DataFrame({"x": places[:, 0], "y": places[:, 1], **columns})


def rain(seed, count=150, targets=300):
    """Return gauges and other places, of which about six in ten are dry."""
    places = scatter(count + targets, seed)
    latent = draw_field(FIELD, places, seed)
    whole = table(places, z=10 * np.maximum(latent - np.quantile(latent, 0.6), 0) ** 2, sd=0.2)
    return whole[:count], whole[count:]


@pytest.mark.parametrize(("seed", "transform"), [(0, "normal-score"), (1, "sqrt")])
def test_the_chance_of_rain_is_the_wet_share(seed, transform):
    gauges, others = rain(seed)
    found = geokrige.fit(gauges, "z", transform=transform, variogram="exponential", **LOCAL).predict(others, exceed=0)
    assert found["exceed_0"].mean() == pytest.approx((others["z"] > 0).mean(), abs=0.06)
    assert np.mean((found["exceed_0"] - (others["z"] > 0)) ** 2) < (others["z"] > 0).var()  # Brier's score
    assert others["z"].between(found["lower"], found["upper"]).mean() > 0.93


def test_predictions_equal_those_from_draws_of_the_hidden_values():
    """The exact answer: of many fields through the measured values, those that are below the limits elsewhere."""
    places, values = scatter(10, 2) / 3, np.array([2.0, 1.5, 3, 0.8, 1.2, 1.0, 1.0, 0.5])
    frame = table(places[:8], z=[*map(str, values[:5]), "<1", "<1", "<0.5"])
    model = geokrige.fit(frame, "z", transform="log", censored="model", mean=0, variogram=FIELD, **LOCAL)
    v = exponential(places, places, 0.95, 150) + 0.05 * np.eye(10)
    weights = np.linalg.solve(v[:5, :5], v[:5, 5:])
    draws = np.random.default_rng(0).multivariate_normal(
        np.log(values[:5]) @ weights, v[5:, 5:] - v[5:, :5] @ weights, 3_000_000
    )
    kept = np.exp(draws[(draws[:, :3] < np.log(values[5:])).all(axis=1), 3:])
    found = model.predict(table(places[8:]), exceed=1)
    low, high = np.log(found["lower"]), np.log(found["upper"])
    np.testing.assert_allclose(
        [(low + high) / 2, (high - low) / 3.92], [np.log(kept).mean(0), np.log(kept).std(0)], atol=0.01
    )
    assert list(found["exceed_1"]) == pytest.approx((kept > 1).mean(axis=0), abs=0.015)
    assert (model.predict(frame[5:])["upper"] <= values[5:]).all()


def test_clean_ground_around_a_plume_is_clean_in_maps_and_realisations():
    places = scatter(90, 3)
    plume = 4000 * np.exp(-np.sum((places - 250) ** 2, axis=1) / 120**2)
    wells = table(places, z=np.where(plume > 40, plume, 0.5))
    model, far = geokrige.fit(wells, "z", transform="normal-score", **LOCAL), table(650 + scatter(30, 4) / 5)
    found = model.predict(far, exceed=0.5)
    assert (found[["lower", "upper"]] == 0.5).all(axis=None)
    assert (model.simulate(far, realizations=4000).values > 0.5).mean() == pytest.approx(
        found["exceed_0.5"].mean(), abs=0.004
    )
    at_wells, clean = model.predict(wells, exceed=0.5), wells["z"] == 0.5
    assert list(at_wells["prediction"]) == pytest.approx(list(wells["z"]))
    assert (list(at_wells["exceed_0.5"]), at_wells["std_error"].max()) == (list(1.0 - clean), 0)
    assert (model.simulate(wells[clean], realizations=20).values == 0.5).all()


@pytest.mark.parametrize("method", ["reml", "wls"])
def test_a_small_gauge_error_barely_moves_the_map(method):
    gauges, others = rain(2)
    options = {"transform": "sqrt", "variogram": "exponential", "method": method, **LOCAL}
    plain, noisy = (geokrige.fit(gauges, "z", **options, error_column=column) for column in (None, "sd"))
    dry = others[others["z"] == 0]
    assert noisy.predict(dry)["prediction"].mean() == pytest.approx(plain.predict(dry)["prediction"].mean(), rel=0.15)
    assert noisy.validate().coverage > 0.92


def non_detects(seed):
    places = scatter(450, seed)
    values = np.exp(0.3 + 1.5 * draw_field(FIELD, places, seed))
    limits = np.random.default_rng(seed).choice([1, 2], len(values))
    whole = table(
        places, true=values, z=np.where(values < limits, [f"<{limit}" for limit in limits], values.astype(str))
    )
    return whole[:150], whole[150:]


@pytest.mark.parametrize("most_global", [800, pytest.param(50, marks=pytest.mark.slow)], ids=["from all", "in windows"])
def test_intervals_hold_the_values_below_several_limits(most_global, monkeypatch, tmp_path):
    monkeypatch.setattr(sizes, "MOST_EXACT_IN_PASSING", most_global)
    covered, semivariances = [], []
    for seed in range(4):
        samples, others = non_detects(seed)
        model = geokrige.fit(samples, "z", transform="log", censored="model", variogram="exponential", **LOCAL)
        found = model.predict(others)
        covered.append(others["true"].between(found["lower"], found["upper"]).mean())
        semivariances.append(model.variogram(60))
    assert np.mean(covered) > 0.92
    assert np.mean(semivariances) == pytest.approx(1.5**2 * (1 - 0.95 * np.exp(-60 / 150)), rel=0.15)
    assert 0.7 < model.validate(folds=3).msdr < 1.4
    pd.testing.assert_frame_equal(geokrige.load(model.save(tmp_path / "model.json")).predict(others), found)


def test_a_non_detect_beside_a_detection_at_one_well():
    frame = table(scatter(6)[[0, 0, 1, 1, 2, 2, 3, 4, 5]], z=["1.5", "<2", "5", "<2", "<1", "<3", "1", "2", "3"])
    found = geokrige.fit(frame, "z", censored="model", variogram=FIELD, **LOCAL).predict(frame[:6:2])
    assert list(found["prediction"][:2]) == pytest.approx([1.5, 3.5])
    assert found["prediction"].iloc[2] < found["upper"].iloc[2] <= 2


def test_what_non_detects_cannot_say_is_refused():
    samples = non_detects(1)[0]
    with pytest.raises(InputError, match="leave open which side of 1.5"):
        geokrige.fit(samples, "z", censored="model", indicator=1.5, **LOCAL)
    with pytest.raises(InputError, match="Every sample is beyond its limit"):
        geokrige.fit(samples[samples["true"] < 1], "z", censored="model", **LOCAL)


def test_truncated_moments_far_in_a_tail():
    low, high = np.array([-np.inf, -np.inf, 0.2, 30, -1]), np.array([-25, 1, 0.7, np.inf, np.inf])
    np.testing.assert_allclose(censoring.truncated_moments(low, high), stats.truncnorm.stats(low, high), rtol=1e-5)


def test_an_older_model_with_ties_says_that_it_must_be_fitted_again(tmp_path):
    stored = json.loads((ROOT / "tests/formats/model-1.json").read_text())
    stored["transform"], stored["samples"]["value"][:40] = {"name": "sqrt"}, [0] * 40
    (tmp_path / "model.json").write_text(json.dumps(stored))
    with pytest.warns(GeokrigeWarning, match="tied values.*Fit it again"):
        geokrige.load(tmp_path / "model.json")


def test_values_above_a_limit_mirror_those_below_one():
    samples, others = non_detects(0)
    mirrored = samples.assign(z=[f">-{cell[1:]}" if cell[0] == "<" else f"-{cell}" for cell in samples["z"]])
    below, above = (geokrige.fit(t[:40], "z", censored="model", variogram=FIELD, **LOCAL) for t in (samples, mirrored))
    for at in (others[:9], samples[:40]):
        np.testing.assert_allclose(
            above.predict(at)[["prediction", "upper"]], -below.predict(at)[["prediction", "lower"]], atol=1e-9
        )
    assert above.validate().rmse == pytest.approx(below.validate().rmse)


def test_a_fold_is_predicted_as_by_a_model_without_it():
    samples = non_detects(0)[0][:60].assign(part=np.arange(60) % 2)
    options = {"transform": "log", "censored": "model", "variogram": FIELD, **LOCAL}
    found = geokrige.fit(samples, "z", **options).validate(groups="part").residuals[::2]
    expected = geokrige.fit(samples[1::2], "z", **options).predict(samples[::2])
    np.testing.assert_allclose(found["prediction"], expected["prediction"], rtol=0.01)


@pytest.mark.parametrize("options", [{"error_column": "sd"}, {"filter_nugget": True}], ids=str)
def test_a_dry_gauge_that_may_err_is_not_known_to_be_dry(options):
    gauges = rain(0, 40)[0]
    model = geokrige.fit(
        gauges, "z", transform="sqrt", variogram="nugget(1) + exponential(psill=4, scale=150)", **options, **LOCAL
    )
    assert 0.02 < model.predict(gauges[gauges["z"] == 0], exceed=0)["exceed_0"].mean() < 0.3
