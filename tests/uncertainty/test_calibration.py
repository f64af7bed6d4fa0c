"""The calibrated errors follow the real ones, and validation scores them honestly."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy import stats

import geokrige
from geokrige import GeokrigeWarning, InputError
from geokrige.uncertainty.distribution import Limited, Normal
from geokrige.uncertainty.limits import looks_like_amounts
from geokrige.uncertainty.shape import Shape, Shaped
from tests.support import MEUSE, ORIGIN, ROOT, draw_field, points, scatter

FIELD = "nugget(0.05) + exponential(psill=0.95, scale=150)"


def split(change, count=300, seed=0):
    places = scatter(count + 700, seed)
    whole = points(places, z=change(draw_field(FIELD, places, seed), places))
    return whole[:count], whole[count:]


@pytest.fixture(scope="module")
def skewed():
    samples, others = split(lambda z, _: np.exp(z))
    return geokrige.fit(samples, "z", units="mg/kg"), others


def inside(found):
    return found["z"].between(found["lower"], found["upper"])


def spread(found, by):
    """Return the largest over the least root mean square of error / std_error, among thirds."""
    sizes = (
        (((found["z"] - found["prediction"]) / found["std_error"]) ** 2).groupby(pd.qcut(by, 3), observed=True).mean()
    )
    return np.sqrt(sizes.max() / sizes.min())


def test_errors_follow_the_level(skewed):
    model, others = skewed
    found, textbook = model.predict(others), geokrige.fit(model, uncertainty="model").predict(others)
    assert spread(found, found["prediction"]) < 1.6 < 2.5 < spread(textbook, textbook["prediction"])
    assert 0.92 < inside(found).mean() < 0.98
    assert inside(found)[found["prediction"] > found["prediction"].quantile(0.8)].mean() > 0.87
    assert ((found["upper"] - found["prediction"]) > 1.15 * (found["prediction"] - found["lower"])).mean() > 0.9
    assert found["lower"].min() == 0 > textbook["lower"].min()
    np.testing.assert_allclose(geokrige.fit(model, floor="none").predict(others)["prediction"], textbook["prediction"])


def test_errors_follow_the_region():
    samples, others = split(lambda z, places: z * (1 + 4 * places[:, 0] / 1000))
    model = geokrige.fit(samples, "z", variogram="exponential", uncertainty="calibrated")
    found, textbook = model.predict(others), geokrige.fit(model, uncertainty="model").predict(others)
    assert spread(found, others.geometry.x) < 1.45 < 2 < spread(textbook, others.geometry.x)
    line = points(np.linspace([-300, 100], [1300, 900], 2000))
    factor = model.predict(line)["std_error"] / geokrige.fit(model, uncertainty="model").predict(line)["std_error"]
    assert np.abs(np.diff(factor)).max() < 0.01


def test_gaussian_data_are_left_nearly_alone():
    samples, others = split(lambda z, _: z)
    found, textbook = (
        geokrige.fit(samples, "z", variogram=FIELD, uncertainty=u).predict(others) for u in ("calibrated", None)
    )
    np.testing.assert_allclose(found["std_error"], textbook["std_error"], rtol=0.15)


@pytest.mark.parametrize(("transform", "most"), [("none", 9), ("log", 2.5)])
def test_one_blunder_does_not_swamp_the_map(transform, most):
    samples, others = split(lambda z, _: 20 + z, 45)
    model = geokrige.fit(samples.assign(z=samples["z"].mask(samples.index == 2, 200)), "z", transform=transform)
    found, textbook = model.predict(others), geokrige.fit(model, uncertainty="model").predict(others)
    assert (found["std_error"] / textbook["std_error"]).median() < most
    assert (found["prediction"] / textbook["prediction"]).median() < 1.01


def test_another_search_on_a_saved_model_is_calibrated_anew():
    samples, others = split(lambda z, _: np.exp(z), 80)
    options = {"variogram": FIELD, "uncertainty": "calibrated"}
    changed = geokrige.fit(geokrige.fit(samples, "z", **options), neighbors=3)
    pd.testing.assert_frame_equal(
        changed.predict(others), geokrige.fit(samples, "z", neighbors=3, **options).predict(others)
    )


def test_no_sample_helps_to_calibrate_its_own_error():
    samples = split(lambda z, _: np.exp(z), 200)[0]
    wild = samples.copy()
    wild.loc[17, "z"] += 60
    options = {"variogram": FIELD, "mean": 1.5, "uncertainty": "calibrated", "floor": 0}
    for scheme in ({}, {"folds": 4}):
        before, after = (geokrige.fit(each, "z", **options).validate(**scheme) for each in (samples, wild))
        assert after.residuals.loc[17, "std_error"] == pytest.approx(before.residuals.loc[17, "std_error"], rel=1e-9)
        assert after.suspects[0] == 17


def test_nor_does_a_sample_of_its_own_group():
    samples = split(lambda z, _: np.exp(z), 100)[0].assign(line=np.arange(100) % 7)
    wild = samples.assign(z=samples["z"] + 60 * (samples.index == 17))
    options = {"variogram": FIELD, "uncertainty": "calibrated"}
    before, after = (geokrige.fit(each, "z", **options).validate(groups="line").residuals for each in (samples, wild))
    np.testing.assert_allclose(after["std_error"][3::7], before["std_error"][3::7], rtol=1e-9)


def test_a_large_polygon_under_a_transform_has_the_error_of_its_finest_points():
    """Where the logarithm is all but a line, the mean's error is that of block kriging."""
    samples = split(lambda z, _: 1e4 + z, 40)[0]
    parcel, variogram = shapely.box(*ORIGIN, *(ORIGIN + 1000)), "exponential(psill={}, scale=15)"
    plain = geokrige.fit(samples, "z", variogram=variogram.format(1), mean=1e4).predict(parcel, discretization=64)
    logs = geokrige.fit(samples, "z", variogram=variogram.format(1e-8), mean=np.log(1e4), transform="log")
    assert logs.predict(parcel, discretization=64)["std_error"].item() == pytest.approx(
        plain["std_error"].item(), rel=1e-3
    )


def test_every_output_reads_the_same_distribution(skewed):
    model, others = skewed
    found, draws = (
        model.predict(others[:12], exceed=2, level=0.8),
        model.simulate(others[:12], realizations=4000).values,
    )
    np.testing.assert_allclose(draws.mean(axis=0), found["prediction"], atol=0.07 * found["std_error"].max())
    np.testing.assert_allclose(draws.std(axis=0), found["std_error"], rtol=0.12)
    np.testing.assert_allclose((draws > 2).mean(axis=0), found["exceed_2"], atol=0.03)
    np.testing.assert_allclose((draws > found["upper"].to_numpy()).mean(axis=0), 0.1, atol=0.02)
    assert draws.min() >= 0
    surface = model.predict_grid(bounds=(*ORIGIN, *(ORIGIN + 1000)), cell_size=250)
    centres = model.predict(points([[125, 875], [375, 875]]))
    np.testing.assert_allclose(
        [surface[name][0, :2] for name in ("prediction", "upper")], centres[["prediction", "upper"]].T
    )


@pytest.mark.parametrize(
    "options", [{}, {"transform": "log", "variogram": "nugget(0.1) + exponential(psill=2, scale=150)"}]
)
def test_polygon_means_equal_those_of_realisations(options, skewed):
    model = geokrige.fit(skewed[0].samples[:60], "value", **options)
    parcel = shapely.box(*(ORIGIN + 300), *(ORIGIN + 540))
    found = model.predict(parcel, level=0.8).iloc[0]
    means = model.simulate(bounds=parcel.bounds, cell_size=12, realizations=3000).values.mean(axis=(1, 2))
    assert found.prediction == pytest.approx(means.mean(), rel=0.03)
    assert [found.std_error, found.lower, found.upper] == pytest.approx(
        [means.std(), *np.quantile(means, [0.1, 0.9])], rel=0.07
    )
    chance = model.predict(parcel, exceed=found.upper).iloc[0].filter(like="exceed").item()
    assert chance == pytest.approx(0.1, abs=0.002)


def test_it_is_saved_and_can_be_overridden(skewed, tmp_path):
    model, others = skewed
    path = model.save(tmp_path / "model.json")
    pd.testing.assert_frame_equal(geokrige.load(path).predict(others), model.predict(others))
    textbook = geokrige.fit(model.samples, "value", variogram=model.variogram)
    pd.testing.assert_frame_equal(geokrige.load(path, uncertainty="model").predict(others), textbook.predict(others))
    old = ROOT / "tests/formats/model-1.json"
    assert [geokrige.load(old, uncertainty=u).to_dict()["uncertainty"] for u in (None, "calibrated")] == [
        "model",
        "calibrated",
    ]


def test_the_report_and_rasters_carry_the_units_and_claim_what_holds(skewed, tmp_path):
    paths = geokrige.make_map(skewed[0], tmp_path / "calibrated", cell_size=50, exceed=2, outputs="prediction,report")
    with rasterio.open(paths["prediction"]) as values, rasterio.open(paths["exceed_2"]) as chances:
        assert (values.units, chances.units) == (("mg/kg",), (None,))
    report = paths["report"].read_text()
    assert all(words in report for words in ("mg/kg", "high predictions", "cells far from one", "typical error is"))
    assert "too narrow" not in report
    textbook = geokrige.make_map(skewed[0], tmp_path / "model", cell_size=50, outputs="report", uncertainty="model")
    assert "too narrow for high predictions" in textbook["report"].read_text()


def test_limits_hold_and_add_no_bias():
    samples, others = split(lambda z, _: np.clip(40 + 70 * z, 0, 100))
    options = {"variogram": "nugget(100) + exponential(psill=1400, scale=150)"}
    limited, free = geokrige.fit(samples, "z", floor=0, ceiling=100, **options), geokrige.fit(samples, "z", **options)
    found = limited.predict(others, exceed=[-1, 100])
    assert (found["lower"].min(), found["upper"].max(), found["exceed_-1"].min(), found["exceed_100"].max()) == (
        0,
        100,
        1,
        0,
    )
    draws = limited.simulate(others[:9], realizations=3000).values
    assert (draws.min(), draws.max()) == (0, 100)
    np.testing.assert_allclose(draws.mean(axis=0), found["prediction"][:9], atol=1.5)
    plain = free.validate().residuals
    clipped = plain["prediction"] * stats.norm.cdf(t := plain["prediction"] / plain["std_error"]) + plain[
        "std_error"
    ] * stats.norm.pdf(t)
    assert (clipped - plain["prediction"]).mean() > 1.5
    for limit in ({"floor": 0}, {"ceiling": 100}):
        assert geokrige.fit(free, **limit).validate().bias == pytest.approx(free.validate().bias, abs=0.3)


@pytest.mark.parametrize("transform", ["sqrt", "log"])
def test_a_ceiling_under_a_transform_lifts_no_low_bound(transform):
    samples, others = split(lambda z, _: np.clip(40 + 70 * z, 0.5 * (transform == "log"), 100), 120)
    free = geokrige.fit(samples, "z", transform=transform, variogram="exponential")
    before, after = free.predict(others), geokrige.fit(free, ceiling=100).predict(others)
    low = before["lower"] < 0.3
    assert (low.sum() > 50, after["upper"].max()) == (True, 100)
    assert (after["lower"][low] < 0.6).mean() > 0.9
    assert inside(after)[others["z"] < 1].mean() > 0.8


def test_a_floor_takes_nothing_back_from_non_detects():
    """The fit lets them lie anywhere below their limit, so the mean is that of Tobin's censored normal."""
    samples, others = split(lambda z, _: np.maximum(5 * z, 0), 80)
    samples["z"] = samples["z"].astype(str).where(samples["z"] > 1, "<1")
    free = geokrige.fit(samples, "z", censored="model", variogram="nugget(1) + exponential(psill=24, scale=150)")
    mean, deviation = free.predict(others)[["prediction", "std_error"]].to_numpy().T
    expected = mean * stats.norm.cdf(mean / deviation) + deviation * stats.norm.pdf(mean / deviation)
    np.testing.assert_allclose(geokrige.fit(free, floor=0).predict(others)["prediction"], expected, atol=0.01)


def test_an_undershoot_keeps_its_standard_error():
    samples = points([[0, 0], [30, 0], [60, 0], *(300 + scatter(20))], z=[90, 2, 1, *np.linspace(1, 3, 20)])
    options, behind = {"variogram": "gaussian(psill=4, scale=50)"}, points([[42, 0]])
    free, limited = (geokrige.fit(samples, "z", floor=floor, **options).predict(behind).iloc[0] for floor in (None, 0))
    assert free.prediction < -10 * free.std_error
    assert limited.upper > limited.std_error > 0.3 * free.std_error


def test_a_shape_under_limits_has_the_moments_of_its_draws():
    shape, _ = Shape.of(stats.expon.ppf((np.arange(500) + 0.5) / 500), 1e6, 1.0)
    law = Limited(
        Shaped(Normal(np.array([0.2, 3.0]), np.array([1.0, 2.0])), shape),
        np.zeros(2),
        np.full(2, 4.0),
        np.array([-0.3, 0.1]),
    )
    draws = law.at(stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)[:, None])
    np.testing.assert_allclose(law.moments(), [draws.mean(axis=0), draws.std(axis=0)], atol=1e-4)
    np.testing.assert_allclose(
        [law.exceedance(v) for v in (0, 1)], [(draws > v).mean(axis=0) for v in (0, 1)], atol=1e-4
    )


@pytest.mark.parametrize(("warmest", "crowded"), [(13, False), (12.2, True)])
def test_values_that_only_happen_to_be_positive_get_no_floor(warmest, crowded):
    heights = np.random.default_rng(0).uniform(500, 1800, 120)
    valleys = points(
        scatter(120), z=warmest - 0.0065 * heights + 0.15 * draw_field(FIELD, scatter(120)), height=heights
    )
    model = geokrige.fit(valleys, "z", covariates=["height"])
    assert (valleys["z"].min() > 0, looks_like_amounts(valleys["z"].to_numpy())) == (True, crowded)
    assert model.predict(points([[500, 500]], height=[2800]))["prediction"].item() < -4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"floor": 1}, "`floor` is 1, but the samples go to 0.0"),
        ({"ceiling": 3}, "`ceiling` is 3"),
        ({"floor": 0, "ceiling": 0}, "not below the `ceiling`"),
        ({"floor": 0, "indicator": 1}, "Drop `floor`"),
    ],
)
def test_impossible_limits_are_refused(options, words, skewed):
    with pytest.raises(InputError, match=words):
        geokrige.fit(skewed[0].samples, "value", **options)


def test_overshoot_at_a_cliff_names_the_limits():
    places = scatter(150)
    mesa = points(places, z=np.where(np.linalg.norm(places - 500, axis=1) < 250, 50.0, 10))
    model = geokrige.fit(mesa, "z", variogram="matern(psill=300, scale=80, nu=2.5)")
    with pytest.warns(GeokrigeWarning, match="overshoots.*`ceiling`"):
        assert model.predict_grid(cell_size=20).prediction.max() > 54
    assert geokrige.fit(model, floor=10, ceiling=50).predict_grid(cell_size=20).prediction.max() <= 50


@pytest.mark.slow
@pytest.mark.parametrize(("scatter_about_it", "size"), [(FIELD, 0.2), ("nugget(1)", 0.05)], ids=["a field", "noise"])
def test_six_wells_show_their_slope_with_honest_errors(scatter_about_it, size):
    errors, covered, widened = [], [], []
    for seed in range(40):
        places = scatter(106, seed)
        whole = points(places, z=50 + places @ [0.003, -0.002] + size * draw_field(scatter_about_it, places, seed))
        model = geokrige.fit(whole[:6], "z")
        found, textbook = model.predict(whole[6:]), geokrige.fit(model, uncertainty="model").predict(whole[6:])
        errors.append(np.sqrt(np.mean((found["prediction"] - found["z"]) ** 2)) / whole["z"].std())
        covered.append(inside(found).mean())
        widened.append(np.mean(found["std_error"] / textbook["std_error"]))
    assert np.median(errors) < 0.55
    assert np.mean(covered) > 0.9
    assert np.median(widened) > 1.35


def test_a_variogram_that_is_still_rising_is_no_warning(cli, tmp_path):
    split(lambda z, places: z + places[:, 0] / 20, 80)[0].to_file(tmp_path / "wells.gpkg")
    run = cli("fit", "wells.gpkg", "--value", "z", "--variogram", "exponential", "--json")
    assert "still rising" in run.err
    assert "range=" not in run.err
    assert json.loads(run.out)["warnings"] == []


def test_doubt_about_the_variogram_does_not_raise_a_map_in_logs():
    options = {"where": "rowid % 4 = 1", "transform": "log"}
    calibrated, textbook = (geokrige.fit(MEUSE, "zinc", uncertainty=u, **options) for u in ("calibrated", "model"))
    wide, narrow = (model.predict(points([[179_500, 331_000]], 28992, 0)).iloc[0] for model in (calibrated, textbook))
    assert wide.upper / wide.lower > 1.1 * narrow.upper / narrow.lower
    assert wide.prediction == pytest.approx(narrow.prediction, rel=0.12)


def test_clusters_that_are_rougher_than_the_variogram_says_get_wider_intervals_beside_their_samples():
    random, smooth = np.random.default_rng(0), "nugget(0.0001) + matern(psill=1, scale=200, nu=1.5)"
    places = np.repeat(scatter(30), 8, axis=0) + random.normal(0, 4, (240, 2))
    layer = points(places, z=draw_field(smooth, places) + random.normal(0, 0.03, 240))
    known, beside = layer.drop(layer.index[::4]), layer[::4]
    textbook, calibrated = (
        geokrige.fit(known, "z", variogram=smooth, uncertainty=kind).validate(holdout=beside).coverage
        for kind in ("model", "calibrated")
    )
    assert textbook < 0.7
    assert calibrated > 0.85
