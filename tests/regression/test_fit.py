import numpy as np
import pytest
from scipy import stats

from geokrige import GeokrigeWarning, InputError
from geokrige.kriging import Kriging
from geokrige.regression import fit_regression, iterated
from geokrige.regression.diagnostics import diagnose
from geokrige.regression.likelihood.densities import ExactDensity, VecchiaDensity
from geokrige.regression.likelihood.deviance import Likelihood
from geokrige.regression.observations import Observations
from geokrige.regression.selection.fitter import Fitter
from geokrige.regression.trend import gls
from geokrige.regression.trend.inference import t_table
from geokrige.runtime import sizes
from geokrige.variogram import Variogram, empirical_variogram, fit_curve
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.notation import parse_spec
from geokrige.variogram.parameters import starts_in_space
from tests.support import PEERS, draw_field, lattice, meuse, scatter, semivariances

TRUE = "nugget(0.1) + exponential(psill=1, scale=120)"


def open_kernels(samples, notation):
    fitter, spec = Fitter(ExactDensity(samples)), parse_spec(notation)
    return fitter.likelihood(spec, starts_in_space(spec, *fitter.sizes[:2])[-1])[1]


def on_meuse(**options):
    places, values, root_distance = meuse()
    return fit_regression(places, values, covariates=root_distance, **options)


def test_the_worked_reml_fit():
    fit = on_meuse(variogram="exponential")
    table, variogram = fit.coefficients(), fit.variogram
    assert [*table["estimate"], *table["std_error"]] == pytest.approx(
        [6.985431, -2.567164, 0.124845, 0.234861], abs=1e-6
    )
    assert (variogram.sill, variogram.nugget / variogram.sill) == pytest.approx((0.197738, 0.246345), abs=1e-6)
    assert (round(variogram.structures[0].scale, 2), round(fit.log_likelihood, 4)) == (192.51, -77.1721)


def test_ml_equals_nlme():
    fit, nlme = on_meuse(variogram="exponential", method="ml"), PEERS["likelihood"]["ml"]
    assert (fit.log_likelihood, fit.aic) == pytest.approx((nlme["log_likelihood"], nlme["aic"]), abs=1e-7)
    assert fit.coefficients()["estimate"] == pytest.approx(nlme["estimate"], abs=1e-6)
    assert (fit.variogram.sill, fit.variogram.structures[0].scale) == pytest.approx(
        (nlme["sill"], nlme["scale"]), rel=1e-5
    )


def test_the_worked_grid_gls_beside_ols():
    places = lattice(10, 1, 10)
    values = np.random.default_rng(0).standard_normal(100)
    fit = fit_regression(places, values, covariates=places, variogram="spherical(psill=1, range=5)")
    assert fit.coefficients()["std_error"] == pytest.approx([0.728431, 0.084691, 0.084691], abs=1e-6)
    # What OLS claims on average: its error per unit of residual variance, times the root of the expected one.
    design, v = (
        np.column_stack([np.ones(100), places]),
        1 - semivariances("spherical(psill=1, range=5)", places, places),
    )
    residual_maker = np.eye(100) - design @ np.linalg.pinv(design)
    factor = np.sqrt(np.trace(residual_maker @ v) / (values @ residual_maker @ values))
    assert fit.coefficients(ols=True)["std_error"] * factor == pytest.approx([0.247, 0.030, 0.030], abs=1e-3)
    np.testing.assert_allclose(fit.coefficients(ols=True)["estimate"], np.linalg.lstsq(design, values)[0])


def test_the_worked_one_sided_bound():
    table = t_table(np.array([-7.34398]), np.array([1.2237]), 36, 0.95, "upper")
    assert (table["upper"].item(), table["lower"].item()) == (pytest.approx(-5.278, abs=5e-4), -np.inf)
    assert table["p"].item() == pytest.approx(2 * stats.t.sf(7.34398 / 1.2237, 36))


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("errors", [None, np.linspace(0, 0.3, 60)], ids=["exact", "noisy"])
@pytest.mark.parametrize(
    "spec",
    [
        "nugget + matern(anisotropic) + spherical",
        "nugget(0.2) + stable(ratio=0.5, range=300)",
        "nugget + power(azimuth=20)",
    ],
)
def test_gradients_and_vecchia_with_all_neighbors(spec, errors, restricted):
    places = scatter(60)
    samples = Observations.of(places, draw_field(TRUE, places), places[:, :1], errors=errors)
    kernels = open_kernels(samples, spec)
    exact, full = (
        Likelihood(d, kernels, restricted) for d in (ExactDensity(samples), VecchiaDensity(samples, 60, 59, places))
    )
    sparse = Likelihood(VecchiaDensity(samples, 40, 6, places), kernels, restricted)
    vector = kernels.start - 0.21
    assert full.evaluate(vector)[0] == pytest.approx(exact.evaluate(vector)[0])
    for likelihood in (exact, sparse):
        steps = 1e-5 * np.eye(len(vector))
        numeric = [(likelihood.evaluate(vector + s)[0] - likelihood.evaluate(vector - s)[0]) / 2e-5 for s in steps]
        np.testing.assert_allclose(likelihood.evaluate(vector, gradient=True)[2], numeric, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("compiled", [False, True])
def test_vecchia_in_many_factors_is_the_exact_likelihood_too(monkeypatch, compiled):
    monkeypatch.setattr("geokrige.regression.likelihood.densities._MOST_IN_A_FACTOR", 90_000)
    if compiled:
        monkeypatch.setattr(sizes, "LEAST_TO_COMPILE", 0)
    places = scatter(100)
    samples = Observations.of(places, draw_field(TRUE, places), places[:, :1], errors=np.linspace(0, 0.3, 100))
    kernels = open_kernels(samples, "nugget + matern(azimuth=20) + spherical")
    density, vector = VecchiaDensity(samples, 100, 99, places), kernels.start - 0.21
    assert len(density.factors) == 6
    exact, split = (
        Likelihood(d, kernels, True).evaluate(vector, gradient=True) for d in (ExactDensity(samples), density)
    )
    assert split[0] == pytest.approx(exact[0], rel=1e-9)
    np.testing.assert_allclose(split[2], exact[2], rtol=1e-4, atol=1e-4)


def test_what_is_given_stays_fixed():
    variogram = on_meuse(variogram="nugget(0.03) + matern(range=700, azimuth=40)").variogram
    (structure,) = variogram.structures
    assert (variogram.nugget, structure.azimuth, structure.range) == (0.03, 40, pytest.approx(700))
    assert structure.ratio < 0.9


@pytest.mark.parametrize(("method", "weighting"), [("ols", "equal"), ("wls", "pairs-distance")])
def test_classical_methods_fit_the_ols_residuals(method, weighting):
    places, values, root_distance = meuse()
    residuals = values - np.polyval(np.polyfit(root_distance, values, 1), root_distance)
    expected = fit_curve(empirical_variogram(places, residuals), "spherical", weighting=weighting)
    np.testing.assert_allclose(
        on_meuse(variogram="spherical", method=method).variogram([50, 400]), expected([50, 400]), rtol=1e-6
    )


def test_irwgls_ends_at_a_fixed_point():
    fit = on_meuse(variogram="spherical", method="irwgls")
    assert fit.converged
    assert fit.history[-1].change < 0.001 < fit.history[1].change
    again = fit_curve(empirical_variogram(meuse()[0], fit.trend.residuals(fit.samples)), "spherical")
    np.testing.assert_allclose(again([50, 400, 2000]), fit.variogram([50, 400, 2000]), rtol=1e-3)


def test_irwgls_reports_a_cycle(monkeypatch):
    fits = iter([Variogram.parse(TRUE), Variogram.parse(TRUE).times(2)] * 20)
    monkeypatch.setattr(iterated, "fit_curve", lambda *_, **__: next(fits))
    with pytest.warns(GeokrigeWarning, match="did not converge in 3 rounds: it goes round in a cycle"):
        assert not on_meuse(variogram="exponential", method="irwgls").converged


def test_an_unbounded_variogram_gives_the_intercept_no_error():
    errors = on_meuse(variogram="power").coefficients()["std_error"]
    assert np.isnan(errors[0])
    assert 0.15 < errors[1] < 0.5


def test_vecchia_gls_is_near_the_exact_one(monkeypatch):
    places = scatter(1500)
    samples = Observations.of(places, draw_field(TRUE, places), np.sin(places / 90))
    exact = gls.gls(samples, VariogramKernel(Variogram.parse(TRUE)))
    monkeypatch.setattr(sizes, "MOST_EXACT_GLS", 100)
    near = gls.gls(samples, VariogramKernel(Variogram.parse(TRUE)))
    errors = np.sqrt(exact.covariance.diagonal())
    assert 0 < np.max(np.abs(near.beta - exact.beta) / errors) < 0.25
    np.testing.assert_allclose(np.sqrt(near.covariance.diagonal()), errors, rtol=0.05)


def test_whitening_removes_the_dependence():
    places = scatter(600)
    checks = diagnose(fit_regression(places, 3 + draw_field(TRUE, places), variogram=TRUE))
    nearest = np.argsort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)[:, 1]
    line = stats.linregress(checks.whitened[nearest], checks.whitened)
    assert (checks.after.slope, checks.after.p) == pytest.approx((line.slope, line.pvalue))
    assert checks.normality_p == pytest.approx(stats.jarque_bera(checks.whitened).pvalue)
    assert checks.before.slope > 0.6 > 0.15 > abs(checks.after.slope)
    assert checks.before.correlogram.correlation[0] > 0.5 > 0.1 > np.abs(checks.after.correlogram.correlation).max()
    assert checks.std == pytest.approx(1, abs=0.08)


def skill(places, values, true):
    """Return the expected RMSE of the automatic model over that of the true one, and the automatic fit."""
    targets = places + np.random.default_rng(9).normal(0, 10, places.shape)
    fit = fit_regression(places, values)
    best, variance = Kriging(fit_regression(places, values, variogram=true)).predict(targets)
    return np.sqrt(1 + np.mean((Kriging(fit).predict(targets)[0] - best) ** 2) / variance.mean()), fit


def test_auto_finds_anisotropy():
    true, places = "nugget(0.02) + exponential(psill=1, scale=300, azimuth=60, ratio=0.25)", scatter(300)
    ratio, fit = skill(places, draw_field(true, places), true)
    assert ratio < 1.05
    assert fit.variogram.structures[0].azimuth == pytest.approx(60, abs=10)
    assert [c.excess for c in fit.ranking] == sorted(c.excess for c in fit.ranking)


def test_auto_finds_two_scales():
    true, places = ("nugget(0.005) + matern(psill=0.3, scale=8, nu=1.5) + gaussian(psill=3, scale=350)", scatter(900))
    ratio, fit = skill(places, draw_field(true, places), true)
    assert ratio < 1.05
    assert len(fit.variogram.structures) == 2


def test_auto_survives_a_trend():
    places = scatter(200)
    ratio, _ = skill(places, draw_field(TRUE, places) + places[:, 0] / 20, "nugget + power")
    assert ratio < 1.1


def test_auto_survives_clusters():
    places = (scatter(12)[:, None] + np.random.default_rng(1).normal(0, 12, (12, 25, 2))).reshape(-1, 2)
    assert skill(places, draw_field(TRUE, places), TRUE)[0] < 1.05


def test_auto_survives_a_smooth_field_without_noise():
    places, targets = scatter(250), scatter(50, 1) * 0.8 + 100

    def surface(xy):
        return np.sin(xy[:, 0] / 200) * np.cos(xy[:, 1] / 300)

    mean, variance = Kriging(fit_regression(places, surface(places))).predict(targets)
    assert np.abs(mean - surface(targets)).max() < 1e-3
    assert (np.abs(mean - surface(targets)) < 4 * np.sqrt(variance)).all()


def test_auto_survives_an_outlier():
    places = scatter(200)
    values = draw_field(TRUE, places)
    clean = fit_regression(places, values)
    values[7] = 80
    fit = fit_regression(places, values)
    assert (clean.outliers, fit.outliers) == ((), (7,))
    np.testing.assert_allclose(fit.variogram([20, 200], 0), clean.variogram([20, 200], 0), rtol=0.1)


def test_auto_says_when_there_is_no_correlation():
    with pytest.warns(GeokrigeWarning, match="no spatial correlation"):
        fit_regression(scatter(150), np.random.default_rng(2).standard_normal(150))


def test_few_samples_a_coefficient_warn():
    with pytest.warns(GeokrigeWarning, match="only 25 samples for 3 coefficients"):
        fit_regression(scatter(25), np.arange(25) % 4, covariates=scatter(25), variogram=TRUE)


def test_a_gaussian_without_a_nugget_is_diagnosed():
    with pytest.raises(InputError, match=r"singular. Add a small nugget, such as nugget\(0.0001\)"):
        fit_regression(scatter(200), np.arange(200), variogram="gaussian(psill=1, scale=400)")
