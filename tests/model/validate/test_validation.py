import numpy as np
import pytest
from scipy import integrate, stats

import geokrige
from geokrige import GeokrigeWarning
from geokrige.regression.observations import Observations
from geokrige.validation.cross_validation import block_folds
from tests.support import scatter, textbook_kriging, wells

FIXED = "nugget(0.05) + exponential(psill=1, scale=200)"


@pytest.mark.parametrize("transform", ["none", "log"])
def test_holdout_scores_by_their_definitions(transform):
    samples = wells(60).assign(head=lambda frame: frame["head"] - 15)
    train, test = samples.iloc[:48], samples.iloc[48:]
    scores = geokrige.fit(train, "head", variogram=FIXED, transform=transform).validate(
        holdout=test.to_crs(4326), level=0.5
    )
    z = np.log(train["head"]) if transform == "log" else train["head"]
    mean, variance = textbook_kriging(
        FIXED, train.get_coordinates().to_numpy(), z.to_numpy(), test.get_coordinates().to_numpy()
    )
    sd, values = np.sqrt(variance), test["head"].to_numpy()

    def law(m, s):
        return stats.lognorm(s, scale=np.exp(m)) if transform == "log" else stats.norm(m, s)

    def crps(m, s, value):
        below, above = np.linspace(-10, value, 20_000), np.linspace(value, 400, 200_000)
        return integrate.trapezoid(law(m, s).cdf(below) ** 2, below) + integrate.trapezoid(
            law(m, s).sf(above) ** 2, above
        )

    errors, shares = law(mean, sd).mean() - values, law(mean, sd).cdf(values)
    expected = {
        "n": 12,
        "rmse": np.sqrt(np.mean(errors**2)),
        "mae": np.abs(errors).mean(),
        "bias": errors.mean(),
        "msdr": np.mean(stats.norm.ppf(shares) ** 2),
        "coverage": np.mean(np.abs(shares - 0.5) < 0.25),
    }
    assert {key: getattr(scores, key) for key in expected} == pytest.approx(expected, rel=1e-6)
    assert scores.crps == pytest.approx(np.mean(list(map(crps, mean, sd, values))), rel=1e-3)
    assert list(scores.residuals.index) == list(test.index)


def test_as_many_folds_as_samples_is_leave_one_out():
    model = geokrige.fit(wells(40), "head", trend="linear", variogram=FIXED)
    folds, closed = model.validate(folds=40).residuals, model.validate().residuals
    np.testing.assert_allclose(folds[["prediction", "std_error"]], closed[["prediction", "std_error"]], rtol=1e-9)


def test_spatial_blocks_keep_neighbors_together_and_score_worse():
    places = scatter(300)
    folds = block_folds(Observations.of(places, np.zeros(300)), 250, 5, 0)
    cells = ((places - places.min(axis=0)) // 250) @ [1, 10]
    assert {len(set(folds[cells == cell])) for cell in set(cells)} == {1}
    assert set(folds) == set(range(5))
    model = geokrige.fit(wells(300), "head", variogram=FIXED)
    assert model.validate(spatial_blocks=250).rmse > 1.15 * model.validate(folds=10).rmse


def test_a_planted_error_is_the_first_suspect():
    samples = wells(150).set_axis([f"W{i}" for i in range(150)])
    assert not geokrige.fit(samples, "head", variogram=FIXED).validate().suspects
    samples.loc["W17", "head"] += 5
    validation = geokrige.fit(samples, "head", variogram=FIXED).validate()
    assert validation.suspects[0] == "W17"
    assert "W17" in validation.summary()


def test_a_sample_alone_in_its_class_is_not_scored():
    model = geokrige.fit(wells(40).assign(kind=["rare"] + ["usual"] * 39), "head", covariates=["kind"], variogram=FIXED)
    with pytest.warns(GeokrigeWarning, match="Not scored: row 0"):
        assert model.validate().n == 39


def test_a_holdout_that_the_model_has_seen_draws_a_warning():
    samples = wells(30)
    model = geokrige.fit(samples[:20], "head", variogram=FIXED)
    with pytest.warns(GeokrigeWarning, match=r"fitted to 3 of the 13 samples .*rows 17, 18, 19\)"):
        model.validate(holdout=samples[17:].to_crs(4326))
    assert model.validate(holdout=samples[17:].eval("head = head + 0.1")).n == 13  # a second visit is a fair test


@pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
def test_scores_that_lean_on_a_column_say_that_a_map_cannot(cli):
    samples = wells(30).assign(twin=lambda frame: frame["head"] + np.sin(np.arange(30)) / 10)
    samples.to_file("wells.gpkg")
    common = ("wells.gpkg", "--value", "head", "--variogram", FIXED)
    assert "The map's scores krige 'twin' too" in cli("validate", *common, "--covariate", "twin").out
    assert "scores krige" not in cli("validate", *common, "--covariate", "east=x").out


@pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
def test_a_map_says_if_its_secondaries_made_it_worse(cli):
    samples = wells(60)
    samples.assign(noise=np.random.default_rng(0).normal(0, 3, 60), head=samples["head"][:30]).to_file("wells.gpkg")
    linked = "nugget(psill=[[0.05, 0], [0, 0.05]]) + exponential(psill=[[1, 0.95], [0.95, 1]], scale=200)"
    given = ("--value", "head", "--secondary", "noise", "--variogram", linked, "--cell-size", 200)
    assert "The secondaries made the map worse" in cli("map", "wells.gpkg", *given, "--out", "map").out
