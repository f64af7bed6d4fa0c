import numpy as np
import pytest

from geokrige.kriging import Kriging
from geokrige.regression import fit_regression
from geokrige.variogram import Structure, Variogram
from tests.support import draw_field, scatter, slow

SEARCHES = [{}, {"search": "smooth"}, {"neighbors": 12}, {"neighbors": 12, "sectors": 4, "local_trend": True}]


def test_the_worked_weights_with_a_screened_sample():
    line = fit_regression([0, 1], [0, 0], variogram="bounded_linear(psill=1, range=2)", mean=0)
    assert Kriging(line).weights([2]) == pytest.approx([-1 / 3, 2 / 3])


def test_the_worked_weights_are_not_in_order_of_distance():
    places = [(1, 1), (2, 1), (-1, 2.5), (-2, -2)]
    fit = fit_regression(places, np.zeros(4), variogram="exponential(psill=1, range=30)", mean=0)
    assert Kriging(fit).weights((0, 0)) == pytest.approx([0.530395, 0.046687, 0.131012, 0.295685], abs=1e-6)


def random_case(seed):
    random = np.random.default_rng(seed)
    families = ["spherical", "exponential", "gaussian", "matern", "cubic", "stable", "wave"]
    structures = [
        Structure(
            f,
            random.uniform(0.2, 2),
            random.uniform(30, 400),
            1.3 if f in ("matern", "stable") else None,
            *random.uniform((0, 0.2), (180, 1)),
        )
        for f in random.choice(families, random.integers(1, 3))
    ]
    variogram, dimensions = Variogram(10 ** random.uniform(-5, 0), structures), 1 + seed % 3
    places = scatter(random.integers(20, 120), seed, dimensions)
    return variogram, places, random.standard_normal(len(places)), scatter(40, seed + 100, dimensions)


@pytest.mark.parametrize("search", SEARCHES, ids=str)
@pytest.mark.parametrize("seed", range(12))
def test_exact_at_samples_and_never_surer_than_simple_kriging(seed, search):
    variogram, places, values, targets = random_case(seed)
    ordinary, simple = (
        Kriging(fit_regression(places, values, variogram=variogram, mean=m), **search) for m in (None, 0)
    )
    for kriging in (ordinary, simple):
        mean, variance = kriging.predict(places)
        np.testing.assert_allclose(mean, values, atol=1e-10)
        assert not variance.any()
    assert (ordinary.predict(targets)[1] >= simple.predict(targets)[1] - 1e-12).all()
    assert (simple.predict(targets)[1] >= variogram.nugget).all()


@pytest.mark.parametrize(
    ("count", "method", "search"),
    slow(
        [(90, "reml", SEARCHES[0]), (90, "irwgls", SEARCHES[2]), (90, "ml", SEARCHES[3]), (450, "reml", SEARCHES[1])],
        but=[0, 1],
    ),
    ids=str,
)
def test_row_order_a_shift_and_the_unit_change_nothing(count, method, search):
    places, targets = scatter(count, 4), scatter(30, 5)
    values = draw_field("nugget(0.1) + exponential(psill=1, scale=150)", places, 4)

    def result(order=slice(None), shift=0.0, factor=1.0, offset=0.0):
        fit = fit_regression(places[order] + shift, values[order] * factor + offset, method=method)
        mean, variance = Kriging(fit, **search).predict(targets + shift)
        return (mean - offset) / factor, np.sqrt(variance) / factor

    plain = result()
    for change in (
        {"order": np.random.default_rng(0).permutation(count)},
        {"shift": 4.4e6},
        {"factor": 1e-12},
        {"factor": 1e12, "offset": 3e13},
    ):
        np.testing.assert_allclose(result(**change), plain, atol=1e-5, err_msg=str(change))
