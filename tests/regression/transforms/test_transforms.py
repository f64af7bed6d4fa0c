import numpy as np
import pytest
from scipy import special, stats

from geokrige.regression.observations import Observations
from geokrige.regression.readings import Readings
from geokrige.regression.transforms.choosing import fit_transform
from geokrige.regression.transforms.normal_score import NormalScore
from geokrige.regression.transforms.transform import BoxCox, Log, Logit, Sqrt
from geokrige.uncertainty.distribution import Normal, Transformed
from tests.support import draw_field, scatter

GAMMA = stats.gamma(2).ppf((np.arange(4000) + 0.5) / 4000)


def law(transform, mean, deviation):
    return Transformed(Normal(np.array([mean]), np.array([deviation])), transform)


def test_the_worked_log_interval():
    ends = [law(Log(), 3.0504, 0.7676).quantile(share).item() for share in (0.025, 0.975)]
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
    found = law(transform, 0.4, 0.6)
    assert np.ravel(found.moments()) == pytest.approx([draws.mean(), draws.std()], rel=tolerance)
    assert found.exceedance(np.quantile(draws, 0.8)).item() == pytest.approx(0.2, abs=tolerance)
    assert found.exceedance(-3).item() == 1
    assert np.ravel(law(transform, 0.4, 0.0).moments()) == pytest.approx([back(0.4), 0], rel=tolerance)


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
    values = special.inv_boxcox(z, power)
    assert fit_transform("boxcox", Observations.of(places, values), Readings.of(values)).power == pytest.approx(
        power, abs=0.15
    )


def test_errors_go_through_the_slope():
    assert Log().errors(np.array([10.0, 200]), np.array([1.0, 4])) == pytest.approx([0.1, 0.02])


def test_an_error_at_the_end_of_the_range_stays_finite():
    assert Sqrt().errors(np.array([0, 0, 4.0]), np.array([0.25, 0, 0.25])) == pytest.approx([0.5, 0, 0.0625])
    assert Log().errors(np.array([0.01, 5]), np.array([0.2, 0.2])) == pytest.approx([np.log(21), 0.04])


def test_ties_keep_their_shares_and_the_jumps_between_them():
    transform, shares = NormalScore.of(np.repeat([1.0, 2, 5], [50, 30, 20])), np.array([0.5, 0.3, 0.2])
    found, mean = law(transform, 0.0, 1.0), shares @ [1, 2, 5]
    assert [found.exceedance(v).item() for v in (0.5, 1, 1.5, 2, 5)] == pytest.approx([1, 0.5, 0.5, 0.2, 0])
    assert np.ravel(found.moments()) == pytest.approx([mean, np.sqrt(shares @ [1, 4, 25] - mean**2)])


def test_normal_scores_place_non_detects_as_kaplan_and_meier():
    values, hidden = np.array([1.0, 2, 2.5, 3, 4, 5]), np.array([0, 0, 1, 0, 0, 1])
    below = stats.ecdf(stats.CensoredData.right_censored(-values, hidden.astype(bool))).sf.evaluate
    known = values[hidden == 0]
    expected = stats.norm.ppf((below(-known) + below(-known - 0.01)) / 2)
    assert NormalScore.of(values, -hidden).scores == pytest.approx(expected)


def test_an_error_at_a_tie_does_not_span_the_tie():
    transform = NormalScore.of(np.r_[np.arange(20), np.full(60, 20), np.arange(21, 41)].astype(float))
    beside = stats.norm.ppf(0.2) - stats.norm.ppf(0.195)  # from the middle rank of 19 to where the tie begins
    assert transform.errors(np.array([20.0]), np.array([1.0])) == pytest.approx([beside])
