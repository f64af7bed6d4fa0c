"""Rare detects, a blunder, a stray place or a plume must not give a confident wrong map."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import geokrige
from geokrige import GeokrigeWarning
from geokrige.regression.observations import Observations
from geokrige.regression.outliers import erratic_readings, gross_outliers
from geokrige.regression.transforms.normal_score import NormalScore
from geokrige.regression.transforms.transform import Log
from geokrige.uncertainty.distribution import Normal, Tempered
from geokrige.variogram.locations import Locations
from tests.support import draw_field, points, scatter

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
seeds = pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])

FIELD = "nugget(0.05) + exponential(psill=0.95, scale=150)"
QUICK = {"variogram": "exponential", "uncertainty": "calibrated"}


def survey(seed, count=150, variogram=FIELD):
    """Return samples and targets of a standard normal field ``g``."""
    places = scatter(count + 250, seed)
    whole = points(places, g=draw_field(variogram, places, seed))
    return whole[:count], whole[count:]


def monitored(wells, spread, noise, seed):
    """Return eight rounds of lognormal readings at some wells."""
    rounds = pd.concat([wells.assign(well=wells.index, t=t) for t in range(8)], ignore_index=True)
    return rounds.assign(z=np.exp(5 + spread * rounds["g"] + np.random.default_rng(seed).normal(0, noise, len(rounds))))


@seeds
@pytest.mark.parametrize("transform", ["log", pytest.param("normal-score", marks=pytest.mark.slow)])
def test_three_detects_are_no_outliers(transform, seed):
    samples, targets = survey(seed, variogram="nugget(0.6) + exponential(psill=0.4, scale=150)")
    z = np.exp(samples["g"] - samples["g"].nlargest(4).min())
    model = geokrige.fit(samples.assign(z=z.astype(str).where(z > 1, "<1")), "z", censored="model", transform=transform)
    assert 0.01 < model.predict(targets, exceed=1)["exceed_1"].mean() < 0.05


def test_a_blunder_among_rare_events_is_the_only_outlier():
    values = np.r_[np.random.default_rng(0).uniform(1, 9, 22), np.zeros(978)]
    assert not len(gross_outliers(Observations.of(scatter(1000), values)))
    values[5] = 4000
    assert gross_outliers(Observations.of(scatter(1000), values)).tolist() == [5]


def test_wells_that_never_change_do_not_make_the_others_erratic():
    values = np.ones((200, 6))
    values[:6] = np.random.default_rng(0).uniform(2, 9, (6, 6))
    places = Locations(np.repeat(scatter(200), 6, axis=0), axis=np.tile(np.arange(6.0), 200))
    assert not len(erratic_readings(Observations.of(places, values.ravel())))
    values[0, 3] = 4000
    assert erratic_readings(Observations.of(places, values.ravel())).tolist() == [2, 3, 4]


@seeds
@pytest.mark.parametrize("factor", [1000, -1000])
def test_a_blunder_does_not_move_a_map_of_normal_scores(factor, seed, tmp_path):
    samples, targets = survey(seed)
    samples = samples.assign(z=10 * np.exp(0.8 * samples["g"]))
    wrong = samples.assign(z=samples["z"] * np.where(samples.index == 7, factor, 1))
    with pytest.warns(GeokrigeWarning, match="Outliers: row 7 "):
        model = geokrige.fit(wrong, "z", transform="normal-score", **QUICK)
    clean = geokrige.fit(samples, "z", transform="normal-score", **QUICK)
    far = targets[targets.distance(samples.geometry[7]) > 400]
    assert model.predict(far)["prediction"].mean() == pytest.approx(clean.predict(far)["prediction"].mean(), rel=0.1)
    assert model.predict(wrong[7:8])["prediction"].item() == pytest.approx(wrong["z"][7])
    pd.testing.assert_frame_equal(geokrige.load(model.save(tmp_path / "model.json")).predict(far), model.predict(far))


@seeds
def test_values_above_a_limit_may_exceed_it_under_normal_scores(seed):
    samples, targets = survey(seed)
    z = 2419.6 * np.exp(samples["g"] - samples["g"].quantile(0.8))
    samples = samples.assign(z=z.astype(str).where(z < 2419.6, ">2419.6"))
    scores, logs = (
        geokrige.fit(samples, "z", censored="model", transform=name, **QUICK).predict(targets, exceed=2419.6)
        for name in ("normal-score", "log")
    )
    assert scores["exceed_2419.6"].mean() == pytest.approx(logs["exceed_2419.6"].mean(), abs=0.03)
    assert scores["upper"].max() > 1.5 * 2419.6


def test_normal_scores_place_values_above_a_limit_as_kaplan_and_meier():
    values, above = np.array([1.0, 2, 2.5, 3, 4, 9]), np.array([0, 0, 1, 0, 0, 1])
    below = stats.ecdf(stats.CensoredData.right_censored(values, above.astype(bool))).cdf.evaluate
    known = values[above == 0]
    expected = stats.norm.ppf([*(below(known) + below(known - 0.01)) / 2, below(9)])
    assert NormalScore.of(values, above).forward(np.append(known, 9)) == pytest.approx(expected)


@seeds
@pytest.mark.parametrize("variogram", [FIELD, "nugget(1)"])
def test_intervals_hold_where_nearly_all_values_are_the_same(variogram, seed):
    samples, targets = survey(seed, 200, variogram)
    limit = samples["g"].quantile(0.97)
    found = geokrige.fit(samples.assign(z=7.0 + (samples["g"] > limit)), "z", **QUICK).predict(targets)
    truth = 7 + (targets["g"] > limit)
    assert truth.between(found["lower"], found["upper"]).mean() > 0.85
    assert found["std_error"].median() > 0.5 * np.sqrt(np.mean((truth - found["prediction"]) ** 2))


@seeds
@pytest.mark.parametrize("offset", [2500, 90_000])
def test_a_stray_place_leaves_the_errors_of_the_others(offset, seed):
    samples, targets = survey(seed, 250)
    samples = samples.assign(z=np.exp(samples["g"]))
    moved = pd.concat([samples[:1].set_geometry(samples[:1].translate(0, offset)), samples[1:]])
    found, without = (geokrige.fit(each, "z", **QUICK).predict(targets) for each in (moved, samples[1:]))
    np.testing.assert_allclose(found["std_error"], without["std_error"], rtol=0.2)


@seeds
@pytest.mark.parametrize("transform", ["log", pytest.param("sqrt", marks=pytest.mark.slow)])
def test_a_blunder_in_a_record_leaves_the_errors_under_a_transform(transform, seed):
    wells, targets = survey(seed, 8)
    rounds = monitored(wells, 0.5, 0.1, seed)
    wrong = rounds.assign(z=rounds["z"] * np.where(rounds.index == 26, 1000, 1))
    found, clean = (
        geokrige.fit(each, "z", time="t", transform=transform).predict(targets.assign(t=7)) for each in (wrong, rounds)
    )
    assert ((found["std_error"] / found["prediction"]) / (clean["std_error"] / clean["prediction"])).median() < 1.3


@pytest.mark.parametrize("seed", [3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1, 2, 4))])
@pytest.mark.parametrize("time", [None, "t"])
def test_a_plume_is_not_mapped_far_too_high(time, seed, tmp_path):
    wells, targets = survey(seed, 11)
    rounds, targets = monitored(wells, 3, 0.5, seed)[: 88 if time else 11], targets.assign(t=3)
    model = geokrige.fit(rounds, "z", time=time, transform="log")
    averages = [rounds["z"][rounds["well"] != well].mean() for well in rounds["well"]]
    assert model.validate(groups="well").rmse < 1.5 * np.sqrt(np.mean((rounds["z"] - averages) ** 2))
    found = model.predict(targets)
    assert found["prediction"].mean() < 2 * rounds["z"].mean()
    pd.testing.assert_frame_equal(geokrige.load(model.save(tmp_path / "model.json")).predict(targets), found)


def test_a_tempered_tail_agrees_with_its_draws_and_leaves_the_rest():
    law = Tempered(Normal(np.array([5.0, 12, 9]), np.array([3.0, 0.5, 0])), Log(), 10.0)
    draws = law.at(stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)[:, None])
    np.testing.assert_allclose(law.moments(), [draws.mean(axis=0), draws.std(axis=0)], rtol=5e-3, atol=1e-6)
    for value in (100, 4e4, 2e5):
        np.testing.assert_allclose(law.exceedance(value), (draws > value).mean(axis=0), atol=1e-4)
    assert law.exceedance(2e4)[0] == pytest.approx(stats.lognorm(3, scale=np.exp(5)).sf(2e4))
    assert law.quantile(0.5) == pytest.approx(np.exp([5, 12, 9]))


@seeds
@pytest.mark.parametrize("transform", ["normal-score", "none"])
def test_several_blunders_do_not_hide_each_other(transform, seed):
    samples, targets = survey(seed, 80)
    z = np.exp(0.5 * samples["g"])
    with pytest.warns(GeokrigeWarning, match=r"Outliers: rows 0, 1, 2, 3 \("):
        model = geokrige.fit(samples.assign(z=z * np.where(z.index < 4, 1000, 1)), "z", transform=transform)
    if transform != "none":
        assert model.predict(targets)["prediction"].mean() == pytest.approx(z.mean(), rel=0.3)


@seeds
def test_a_stray_place_does_not_widen_the_allowance_for_the_variogram(seed):
    samples, targets = survey(seed, 50)
    moved = pd.concat([samples[:1].set_geometry(samples[:1].translate(0, 900_000)), samples[1:]])
    found, without = (geokrige.fit(each, "g", **QUICK).predict(targets) for each in (moved, samples[1:]))
    assert found["std_error"].mean() == pytest.approx(without["std_error"].mean(), rel=0.2)


def test_a_map_of_nearly_all_limits_says_what_it_cannot_tell():
    samples = survey(0, 60)[0]
    for detects, warned in ((2, True), (30, False)):
        z = np.exp(samples["g"] - samples["g"].nlargest(detects + 1).min())
        table = samples.assign(z=z.astype(str).where(z > 1, "<1"))
        model = geokrige.fit(table, "z", censored="model", transform="log", variogram=FIELD)
        assert any("of the 60 readings are only limits" in line for line in model.warnings) == warned


def test_a_few_wells_do_not_vouch_for_a_tail_far_above_them():
    rng = np.random.default_rng(1)
    places, source = rng.uniform(0, 120, (9, 2)), rng.uniform(40, 80, 2)
    plume = 5 + 5e4 * np.exp(-np.sum(((places - source) / [35, 15]) ** 2, axis=1))
    rounds = pd.concat([points(places, z=plume * np.exp(rng.normal(-0.1 * t, 0.5, 9)), t=t) for t in range(8)])
    model = geokrige.fit(rounds.reset_index(names="well"), "z", time="t", transform="log")
    assert model.validate(groups="well").rmse < 1.5 * rounds["z"].std()
