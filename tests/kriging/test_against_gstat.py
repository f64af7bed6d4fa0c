import numpy as np
import pytest

from geokrige.errors import GeokrigeWarning
from geokrige.kriging import Kriging
from geokrige.regression import Polynomial, fit_regression
from tests.support import PEERS, SPHERICAL, TARGET_DRIFT, TARGETS, assert_equals_peer, meuse

WINDOW = {"neighbors": 20, "local_trend": True}


def kriging(variogram=SPHERICAL, drift=False, mean=None, **search):
    places, values, root_distance = meuse()
    covariates = root_distance if drift else None
    return Kriging(fit_regression(places, values, covariates=covariates, variogram=variogram, mean=mean), **search)


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ("simple", {"mean": 5.9}),
        ("ordinary", {}),
        ("external_drift", {"drift": True}),
        ("window", WINDOW),
        ("window_drift", {"drift": True, **WINDOW}),
        ("window_simple", {"mean": 5.9, "neighbors": 20}),
        ("radius", {"radius": 300, "min_neighbors": 4, "local_trend": True}),
        ("power_window", {"variogram": "nugget(0.05) + power(psill=0.002, exponent=0.8)", **WINDOW}),
        ("filtered", {"filter_nugget": True}),
    ],
)
def test_kinds_of_kriging(case, settings):
    result = kriging(**settings).predict(TARGETS, TARGET_DRIFT if "drift" in settings else None)
    assert_equals_peer(result, PEERS["kriging"][case])


def test_universal():
    places, values, _ = meuse()
    plane = Polynomial.about(places, 1)
    regression = fit_regression(places, values, covariates=plane(places), variogram=SPHERICAL)
    assert_equals_peer(Kriging(regression).predict(TARGETS, plane(TARGETS)), PEERS["kriging"]["universal"])


@pytest.mark.parametrize("search", [{}, {"search": "smooth"}, {"neighbors": 155, "local_trend": True}], ids=str)
@pytest.mark.parametrize("notation", [text for text in PEERS["families"] if "bounded_linear" not in text])
def test_families_in_every_solver(notation, search):
    assert_equals_peer(kriging(notation, **search).predict(TARGETS), PEERS["families"][notation])


def test_bounded_linear_warns_in_the_plane():
    (notation,) = (text for text in PEERS["families"] if "bounded_linear" in text)
    with pytest.warns(GeokrigeWarning, match="not valid in 2 dimensions"):
        result = kriging(notation).predict(TARGETS)
    assert_equals_peer(result, PEERS["families"][notation])


@pytest.mark.parametrize(
    ("case", "settings"),
    [("ordinary", {}), ("simple", {"mean": 5.9}), ("external_drift", {"drift": True}), ("window", WINDOW)],
)
def test_leave_one_out(case, settings):
    assert_equals_peer(kriging(**settings).leave_one_out(), PEERS["leave_one_out"][case])


def test_the_radius_case_has_targets_with_too_few_neighbors():
    assert np.isnan(np.array(PEERS["kriging"]["radius"]["prediction"], dtype=float)).any()
