"""Importance, effects, the score without the learned trend, and applicability, on made-up truths."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from rasterio.transform import Affine

import geokrige
from geokrige.errors import InputError
from geokrige.mapping.learned_report import importance_rows
from geokrige.model.describe.learned import leading_effects
from geokrige.model.model import fitted_of
from geokrige.runtime import sizes
from geokrige.validation.importance import Subsample, _Folds
from tests.support import ORIGIN, UTM, draw_field, points, read_raster, scatter, slow, write_raster

FIELD = "nugget(0.1) + exponential(psill=0.3, scale=150)"
TRUTH = {"wave": lambda x: 2 * np.sin(1.5 * x), "line": lambda x: x}
SHIFTS = {"clay": -1.5, "peat": 1.5, "sand $": 0.0}
LEARNT = ["noise1", "line", "noise2", "wave", "soil", "noise3"]


def survey(count=150, seed=0):
    rng, places = np.random.default_rng(seed + 100), scatter(count, seed)
    columns = {name: rng.normal(size=count) for name in LEARNT} | {"soil": rng.choice(list(SHIFTS), count)}
    trend = sum(f(columns[name]) for name, f in TRUTH.items()) + pd.Series(columns["soil"]).map(SHIFTS)
    return points(places, z=trend + draw_field(FIELD, places), **columns)


@pytest.fixture(scope="module")
def model():
    return geokrige.fit(survey(), "z", learn_from=LEARNT, variogram="exponential")


def test_noise_has_no_importance_and_each_true_covariate_has(model):
    table = model.importance
    assert set(table.index[:3]) == {"wave", "soil", "line"}
    assert (table.importance[:3] > 3 * table.std_error[:3]).all()
    assert (table.importance[3:] < np.maximum(2 * table.std_error[3:], 0.01)).all()
    assert table.effect["line"] == pytest.approx(survey().line.std(), rel=0.3)


def test_the_folds_are_those_of_solving_without_each(model):
    some = Subsample.of(fitted_of(model).kriging)
    folds, v = _Folds.of(some, np.arange(150) % 4), some.lower @ some.lower.T
    y, x = some.columns[:, 0], some.columns[:, 1:]
    whole, held = v + x @ np.linalg.inv(some.prior) @ x.T, folds.fold == 2
    expected = y[held] - whole[held][:, ~held] @ np.linalg.solve(whole[~held][:, ~held], y[~held])
    np.testing.assert_allclose(folds.errors(folds.residuals)[held], expected, atol=1e-5)


def test_the_true_effects_lie_in_bands_that_are_narrower_than_they(model):
    samples, inside = survey(), []
    for one in leading_effects(fitted_of(model)):
        if one.classes:
            truth = np.array([SHIFTS[name] for name in one.classes]) - samples.soil.map(SHIFTS).mean()
        else:
            truth = TRUTH[one.name](one.at) - TRUTH[one.name](samples[one.name]).mean()
        inside += list((one.curves[1] <= truth) & (truth <= one.curves[2]))
        assert np.median(one.curves[2] - one.curves[1]) < 0.35 * np.ptp(truth)
    assert np.mean(inside) > 0.85


@pytest.mark.parametrize(
    "place", [lambda figure: figure.add_subplot(121), lambda figure: figure.add_axes((0, 0, 0.5, 1))]
)
def test_the_effects_share_the_room_of_their_axes(model, place):
    ax = place(figure := Figure())
    assert model.plot("effects", ax) is ax
    assert [each.get_xlabel() for each in figure.axes] == list(model.importance.index[:3])
    assert max(each.get_position().x1 for each in figure.axes) <= 0.5 + 1e-9


@pytest.mark.slow
def test_a_loaded_model_says_the_same(model, tmp_path):
    loaded = geokrige.load(model.save(tmp_path / "model.json"))
    pd.testing.assert_frame_equal(loaded.importance, model.importance, atol=1e-6)
    assert loaded.to_dict()["importance"][0]["covariate"] == model.importance.index[0]
    text = loaded.summary()
    assert [row["useful"] for row in importance_rows(fitted_of(loaded))] == [True] * 3 + [False] * 3
    assert "The learned trend helped" in text and re.search(r"soil +\+.* in clay to .* in peat", text)


def test_a_model_that_learnt_nothing_refuses(tmp_path):
    plain = geokrige.fit(survey(), "z", variogram=FIELD)
    for ask in (lambda: plain.importance, lambda: plain.plot("effects")):
        with pytest.raises(InputError, match="learn_from"):
            ask()
    with pytest.raises(InputError, match="drop applicability"):
        geokrige.make_map(plain, out=tmp_path, outputs="applicability")
    assert plain.validate().without_learned is None


def crossed(name):
    """Return samples, and options that the model has with the learned trend and without."""
    samples = survey(60)
    if name == "time":
        again = samples.assign(z=samples.z + np.random.default_rng(1).normal(0.3, 0.2, 60))
        return pd.concat([samples.assign(t=1.0), again.assign(t=2.0)], ignore_index=True), {"time": "t"}
    if name == "censored":
        return samples.assign(z=np.where(samples.z < -2, "<8", (samples.z + 10).astype(str))), {"censored": "model"}
    shore = points([(0, 0)], level=[0.0]).set_geometry([shapely.LineString(ORIGIN + np.array([(0, -9), (999, -9)]))])
    return samples.assign(z=np.exp(samples.z / 3), other=samples.z + samples.noise1), {
        "plain": {},
        "transform": {"transform": "log", "trend": "linear", "covariates": {"own": "line"}},
        "indicator": {"indicator": 1, "neighbors": 12},
        "secondary": {"secondary": "other"},
        "known": {"known": [(shore.set_crs(UTM, allow_override=True), 1.0)]},
    }[name]


@pytest.mark.parametrize(
    "name", slow(["plain", "transform", "indicator", "secondary", "known", "time", "censored"], but=[0])
)
def test_the_score_without_is_that_of_a_fit_without(name):
    samples, options = crossed(name)
    learnt = geokrige.fit(samples, "z", learn_from=["wave", "soil", "noise2"], **options)
    plain = geokrige.fit(samples, "z", **options)
    for scheme in ({}, {"holdout": samples[:9].set_geometry(samples[:9].translate(5, 5))}):
        found, expected = learnt.validate(**scheme).without_learned, plain.validate(**scheme)
        assert (found["rmse"], found["map"]["rmse"]) == pytest.approx((expected.rmse, expected.map["rmse"]), rel=1e-6)
    assert learnt.importance.index[-1] == "noise2"
    assert all(np.isfinite(one.curves).all() for one in leading_effects(fitted_of(learnt)))


def test_applicability_is_the_weighted_distance_to_the_nearest_sample_over_that_in_validation(model):
    numbers, samples, new = [name for name in LEARNT if name != "soil"], survey(), survey(20, seed=1)
    new.loc[0, "wave"], new.loc[1, "soil"], new.loc[2, "wave"] = 9.0, "rock", np.nan

    def weighted(table):
        weights, classes = model.importance.effect, pd.get_dummies(samples.soil).var(ddof=0).sum() ** 0.5
        each = [table[name] / samples[name].std(ddof=0) * weights[name] for name in numbers]
        return np.column_stack([*each, *((table.soil == name) / classes * weights["soil"] for name in SHIFTS)])

    def nearest(table, rank):
        return np.sort(np.linalg.norm(weighted(table)[:, None] - weighted(samples), axis=2), axis=1)[:, rank]

    fitted = fitted_of(model)
    table = fitted.data.covariates.evaluate(new.get_coordinates().to_numpy(), new)
    found = fitted.applicability(table)
    assert (found[:3] > 1).all()
    limits = nearest(new[3:], 0) / found[3:]
    np.testing.assert_allclose(limits, limits[0], rtol=1e-5)
    assert np.quantile(nearest(samples, 1), 0.95) <= limits[0] <= nearest(samples, 2).max()


@pytest.mark.slow
@pytest.mark.parametrize("most", [2000, 60])
def test_a_map_shows_the_hill_that_no_sample_is_on(tmp_path, monkeypatch, most):
    def height(x, y):
        return np.sin(x / 40) + np.cos(y / 55) + 9.0 * (x > ORIGIN[0] + 750)

    monkeypatch.setattr(sizes, "MOST_FOR_APPLICABILITY", most)
    monkeypatch.setattr(sizes, "MOST_FOR_IMPORTANCE", most)
    write_raster(dem := tmp_path / "dem.tif", height, UTM, Affine(25, 0, ORIGIN[0], 0, -25, ORIGIN[1] + 1000), (40, 40))
    places = scatter(120) * (0.7, 1)
    samples = points(places, z=3 * height(*(places + ORIGIN).T) + draw_field(FIELD, places))
    first = geokrige.make_map(samples, value="z", out=tmp_path / "a", learn_from=dem, like=dem)
    page = first["report"].read_text(encoding="utf-8")
    assert all(words in page for words in ('alt="effects"', 'alt="applicability map"', "The learned trend helped"))
    assert not (tmp_path / "a/applicability.tif").exists()

    paths = geokrige.make_map(first["model"], out=tmp_path / "b", like=dem, outputs="applicability")
    index, x, _ = read_raster(paths["applicability"])
    hill = x > ORIGIN[0] + 750
    assert index[hill].min() > 1 and np.mean(index[~hill] > 1) < 0.05
    assert f"do not apply to {np.mean(index > 1):.0%} of the map" in page
    assert 'classificationMax="2.0"' in paths["applicability"].with_suffix(".qml").read_text()
    np.testing.assert_allclose(geokrige.load(first["model"]).predict_grid(like=dem)["applicability"], index, rtol=1e-5)


@pytest.mark.slow
def test_few_samples_leave_residuals_and_so_honest_intervals():
    new, inside = survey(200, seed=77), []
    for seed in range(4):
        learnt = geokrige.fit(survey(40, seed), "z", learn_from=["wave", "soil", "line"], indicator=0)
        assert learnt.validate().n == 40
        found = learnt.predict(new)
        inside.append(found.lower.le(new.z > 0) & found.upper.ge(new.z > 0))
    assert np.mean(inside) > 0.85
