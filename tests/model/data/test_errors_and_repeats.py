import numpy as np
import pytest
from scipy import optimize, stats

import geokrige
from geokrige import GeokrigeWarning, InputError
from tests.dense import exponential
from tests.support import draw_field, points, scatter

EXACT = "exponential(psill=1, scale=300)"


def noisy(count=400):
    places, random = scatter(count), np.random.default_rng(1)
    errors = random.uniform(0.1, 1.2, count)
    return points(places, z=draw_field(EXACT, places) + errors * random.standard_normal(count), sd=errors)


def test_held_out_samples_have_errors_too(tmp_path, cli):
    samples = noisy()
    model = geokrige.fit(samples[:150], "z", variogram=EXACT, error_column="sd")
    assert model.validate(holdout=samples[150:]).msdr == pytest.approx(1, abs=3 * np.sqrt(2 / 250))
    with pytest.warns(GeokrigeWarning, match="`holdout` is taken as exact"):
        assert model.validate(holdout=samples[150:].drop(columns="sd")).msdr > 2
    samples[150:].rename(columns={"sd": "spread"}).to_file(tmp_path / "test.gpkg")
    saved = model.save(tmp_path / "model.json")
    assert "taken as exact" not in cli("validate", saved, "--holdout", "test.gpkg", "--error-column", "spread").err


@pytest.mark.parametrize(("errors", "expected"), [((0.1, 2), (10.01, 0.0999)), ((0, 2), (10, 0)), ((0, 0), (12, 0))])
def test_repeats_are_weighted_by_their_errors(errors, expected):
    samples = points(1e4 * scatter(5)[[0, 0, 1, 2, 3, 4]], z=[10, 14, 10, 10, 10, 10], sd=[*errors, 1, 1, 1, 1])
    model = geokrige.fit(
        samples, "z", variogram="exponential(psill=1e4, scale=30)", error_column="sd", work_crs=samples.crs
    )
    assert tuple(model.predict(samples[:1]).iloc[0][["prediction", "std_error"]]) == pytest.approx(expected, abs=1e-3)
    assert model.samples["value"].iloc[0] == pytest.approx(expected[0], abs=1e-3)


def test_a_covariate_of_repeats_is_weighted_alike():
    places = scatter(12)[[0, *range(12)]]
    heights = np.arange(13.0) % 5
    samples = points(places, z=3 * heights, height=heights, sd=[0.01, *[1] * 12])
    model = geokrige.fit(samples, "z", covariates=["height"], variogram=EXACT, error_column="sd")
    assert model.coefficients.loc["height", "estimate"] == pytest.approx(3)


def test_repeats_are_averaged_after_the_indicator_and_the_logarithm():
    places = np.tile(scatter(20), (2, 1))
    samples = points(places, z=np.r_[np.linspace(1, 4, 20), np.linspace(5.1, 40, 20)])
    chances = geokrige.fit(samples, "z", indicator=5, variogram=f"nugget(0.2) + {EXACT}")
    assert list(chances.predict(points(scatter(9, 1)))["prediction"]) == pytest.approx([0.5] * 9)
    assert list(chances.validate().residuals["value"]) == [0.5] * 20
    logs = geokrige.fit(samples, "z", transform="log", variogram=EXACT)
    assert logs.predict(samples[:1])["prediction"].item() == pytest.approx(np.sqrt(5.1))
    assert logs.samples["value"].iloc[0] == pytest.approx(np.sqrt(5.1))


def test_a_few_wild_readings_do_not_empty_the_bins():
    samples = noisy().assign(sd=0.1, z=draw_field(EXACT, scatter(400)))
    options = {"variogram": "exponential", "method": "wls", "error_column": "sd"}
    clean = geokrige.fit(samples[10:], "z", **options).variogram
    samples.loc[:9, ["z", "sd"]] = [[30 * (-1) ** i, 50] for i in range(10)]
    np.testing.assert_allclose(geokrige.fit(samples, "z", **options).variogram([50, 300]), clean([50, 300]), rtol=0.05)
    with pytest.raises(InputError, match="errors are larger than the differences"):
        geokrige.fit(samples.assign(sd=50), "z", **options)


def test_the_bins_lose_the_errors_variance():
    samples = noisy(600)
    fitted = geokrige.fit(samples, "z", variogram="exponential", method="wls", error_column="sd").variogram
    assert fitted.nugget < 0.15 < 0.4 < np.mean(samples["sd"] ** 2)


def test_the_likelihood_takes_the_errors_as_known():
    samples = noisy(60)
    places, z = samples.get_coordinates().to_numpy(), samples["z"].to_numpy()

    def deviance(psill):
        v = exponential(places, places, psill, 300) + np.diag(samples["sd"] ** 2)
        return -2 * stats.multivariate_normal(np.zeros(60), v).logpdf(z)

    fitted = geokrige.fit(samples, "z", variogram="exponential(scale=300)", mean=0, error_column="sd").variogram
    assert fitted.sill == pytest.approx(optimize.minimize_scalar(deviance, bounds=(0.01, 20)).x, rel=1e-3)


def test_the_samples_own_mean_is_that_on_the_kriged_scale():
    samples = points(scatter(3)[[0, 0, 1, 2]], z=np.exp([0.0, 2, 2, 6]))
    model = geokrige.fit(samples, "z", transform="log", mean="sample", variogram=EXACT)
    assert model.coefficients["estimate"].item() == pytest.approx(3)
