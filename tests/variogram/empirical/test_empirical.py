import numpy as np
import pytest
from scipy.spatial.distance import pdist

from geokrige.runtime import sizes
from geokrige.variogram import EmpiricalVariogram, Variogram, empirical_variogram, fit_curve, variogram_cloud
from tests.support import PEERS, lattice, meuse, scatter

GSTAT = PEERS["empirical"]


def assert_bins(bins, peer, rows=slice(None), column="semivariance"):
    np.testing.assert_array_equal(bins.pairs[rows], peer["pairs"])
    np.testing.assert_allclose(bins.distance[rows], peer["distance"], rtol=1e-10)
    np.testing.assert_allclose(getattr(bins, column)[rows], peer["semivariance"], rtol=1e-10)


@pytest.mark.parametrize(("case", "estimator"), [("plain", "matheron"), ("robust", "cressie")])
def test_estimators_equal_gstat(case, estimator):
    assert_bins(empirical_variogram(*meuse()[:2], estimator=estimator), GSTAT[case])


def test_directions_equal_gstat():
    bins = empirical_variogram(*meuse()[:2], directions=(0, 45, 90, 135))
    for azimuth, peer in GSTAT["directional"].items():
        assert_bins(bins, peer, bins.azimuth == float(azimuth))


@pytest.mark.parametrize("compile_from", [0, 3000], ids=["compiled", "plain"])
def test_covariogram_equals_gstat(compile_from, monkeypatch):
    monkeypatch.setattr(sizes, "LEAST_TO_COMPILE_PAIRS", compile_from)
    bins = empirical_variogram(*meuse()[:2], covariogram=True)
    assert_bins(bins, GSTAT["covariogram"], column="covariance")
    np.testing.assert_allclose(bins.correlation * meuse()[1].var(), bins.covariance)


def test_cloud_equals_gstat():
    _, distance, semivariance = variogram_cloud(*meuse()[:2], cutoff=100)
    np.testing.assert_allclose(np.sort([distance, semivariance]), list(GSTAT["cloud"].values()))


@pytest.mark.parametrize("estimator", ["matheron", "cressie"])
@pytest.mark.parametrize(
    ("places", "width"),
    [(lattice(65, 0, 64), 5), (lattice(65, 0, 64), 0.25), (scatter(4001, dimensions=3) / 20, 4)],
    ids=["pairs on the edges", "many bins", "three dimensions"],
)
def test_the_compiled_sum_equals_the_plain_one(places, width, estimator):
    values = np.random.default_rng(0).standard_normal(len(places))
    distance, difference = pdist(places), pdist(values[:, None])
    index = (np.ceil(distance / width) - 1).astype(int)[distance <= 33]
    pairs = np.bincount(index)

    def mean(terms):
        return np.bincount(index, terms[distance <= 33])[pairs > 0] / pairs[pairs > 0]

    robust = mean(np.sqrt(difference)) ** 4 / (0.914 + 0.988 / pairs[pairs > 0])
    expected = {"pairs": pairs[pairs > 0], "distance": mean(distance)}
    expected["semivariance"] = robust if estimator == "cressie" else mean(difference**2) / 2
    assert_bins(empirical_variogram(places, values, cutoff=33, lag_width=width, estimator=estimator), expected)


@pytest.mark.parametrize("weighting", PEERS["curves"])
def test_curve_fits_equal_gstat(weighting):
    variogram = fit_curve(empirical_variogram(*meuse()[:2]), "spherical", weighting=weighting)
    found = {"nugget": variogram.nugget, "psill": variogram.structures[0].psill, "range": variogram.structures[0].range}
    assert found == pytest.approx(PEERS["curves"][weighting], rel=1e-3)  # gstat stops at about this


def test_the_worked_curve_fit():
    variogram = fit_curve(empirical_variogram(*meuse()[:2]), "spherical")
    assert (
        f"{variogram.nugget:.5f} {variogram.structures[0].psill:.5f} {variogram.structures[0].range:.1f}"
        == "0.05066 0.59061 897.0"
    )


@pytest.mark.parametrize("weighting", ["pairs-distance", "pairs", "cressie", "equal"])
@pytest.mark.parametrize(
    ("true", "spec"),
    [
        ("nugget(3e-9) + wave(psill=1e-8, scale=70)", "wave"),
        ("nugget(1) + power(psill=0.2, exponent=0.6)", "power"),
        ("nugget(0.1) + spherical(psill=1, range=50) + gaussian(psill=2, range=240)", "nugget + spherical + gaussian"),
        ("nugget(0.1) + exponential(psill=1, range=200, azimuth=115, ratio=0.3)", "nugget + exponential(anisotropic)"),
    ],
)
def test_a_curve_fit_recovers_exact_bins_with_no_start(true, spec, weighting):
    true, h = Variogram.parse(true), np.arange(10.0, 310, 10)
    exact = np.concatenate([true(h, azimuth) for azimuth in (0, 60, 120)])
    bins = EmpiricalVariogram(np.tile(h, 3), exact, np.full(90, 50), np.repeat([0.0, 60, 120], 30))
    np.testing.assert_allclose(fit_curve(bins, spec, weighting=weighting)(h, 25), true(h, 25), rtol=1e-5)
