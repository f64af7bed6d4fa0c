import numpy as np
import pytest
from scipy import special, stats

from geokrige.regression.observations import Observations
from geokrige.regression.transforms import BoxCox, Log, Logit, NormalScore, Sqrt, fit_transform
from tests.support import draw_field, scatter

GAMMA = stats.gamma(2).ppf((np.arange(4000) + 0.5) / 4000)


def test_the_worked_log_interval():
    ends = [Log().quantile(np.array([3.0504]), np.array([0.7676**2]), share).item() for share in (0.025, 0.975)]
    assert ends == pytest.approx([4.692, 95.10], rel=2e-4)


@pytest.mark.parametrize(
    ("transform", "back", "tolerance"),
    [
        (Log(), np.exp, 1e-4),
        (Sqrt(), lambda z: np.maximum(z, 0) ** 2, 1e-4),
        (Logit(), special.expit, 1e-4),
        (BoxCox(0.3, 5), lambda z: 5 * special.inv_boxcox(np.maximum(z, -1 / 0.3), 0.3), 1e-4),
        (NormalScore.of(GAMMA), lambda z: stats.gamma(2).isf(stats.norm.sf(z)), 2e-3),
    ],
    ids=lambda item: getattr(item, "name", ""),
)
def test_moments_and_exceedance_are_those_of_the_back_transformed_law(transform, back, tolerance):
    draws = back(stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000, 0.4, 0.6))
    mean, variance = np.array([0.4]), np.array([0.36])
    assert np.ravel(transform.moments(mean, variance)) == pytest.approx([draws.mean(), draws.std()], rel=tolerance)
    assert transform.exceedance(mean, variance, np.quantile(draws, 0.8)).item() == pytest.approx(0.2, abs=tolerance)
    assert transform.exceedance(mean, variance, -3).item() == 1
    assert np.ravel(transform.moments(mean, 0 * variance)) == pytest.approx([back(0.4), 0], rel=tolerance)


def test_normal_scores_return_the_samples_and_keep_zeros_from_going_negative():
    values = np.r_[np.zeros(30), GAMMA[::4]]
    transform = NormalScore.of(values)
    np.testing.assert_allclose(transform.back(transform.forward(values)), values, atol=1e-12)
    assert transform.back(np.array([-9.0])) == 0
    assert transform.back(np.array([6.0])) > values.max()


@pytest.mark.parametrize("power", [0, 0.5])
def test_box_cox_finds_the_power(power):
    places = scatter(400)
    z = 4 + draw_field("nugget(0.05) + exponential(psill=1, scale=100)", places)
    assert fit_transform("boxcox", Observations.of(places, special.inv_boxcox(z, power))).power == pytest.approx(
        power, abs=0.15
    )


def test_errors_go_through_the_slope():
    assert Log().errors(np.array([10.0, 200]), np.array([1.0, 4])) == pytest.approx([0.1, 0.02])
