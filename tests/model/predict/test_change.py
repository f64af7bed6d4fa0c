"""The change between two times and its standard error, against the plain formulas."""

import numpy as np
import pandas as pd
import pytest
from pyproj import CRS
from rasterio import Affine

import geokrige
from geokrige.gis.grid.cells import Grid
from geokrige.runtime import sizes
from tests.made.stations import DRIFT, SQUARE, VARIOGRAM, centres, fitted, kriged, readings

TABLE = readings()
TIMES = tuple(np.sort(TABLE["t"][:14])[[3, 8]])  # the station on a cell's centre was read at both


def moments(table, size, **settings):
    """Return both times' means and variances, and the covariance between them."""
    mean, errors = kriged(table, centres(size), TIMES, **settings)
    first, shared, second = (np.diagonal(errors[i, :, j]) for i, j in ((0, 0), (0, 1), (1, 1)))
    return mean, np.array([first, second]), shared


def mapped(model, size, **options):
    surface = model.predict_grid(times=TIMES, change=TIMES, cell_size=size, **SQUARE, **options)
    return surface["change"].ravel(), surface["change_std_error"].ravel(), surface


@pytest.mark.parametrize("case", ["plain", "filtered", "drift", "block"])
def test_the_change_is_that_of_the_dense_solver(case):
    size, drift, block = (125, False, True) if case == "block" else (40, case == "drift", False)
    model = fitted(TABLE, VARIOGRAM + DRIFT * drift, filter_nugget=case == "filtered")
    change, error, surface = mapped(model, size, **({"block": True, "discretization": 2} if block else {}))
    offsets = (centres(500) - 500) * size / 1000 if block else None
    mean, variance, shared = moments(TABLE, size, offsets=offsets, drift=drift, noise=case != "filtered")
    np.testing.assert_allclose(surface.prediction.reshape(2, -1), mean, atol=1e-4)
    np.testing.assert_allclose(change, mean[1] - mean[0], atol=1e-4)
    np.testing.assert_allclose(error**2, variance.sum(axis=0) - 2 * shared, atol=1e-4)
    assert np.median(error**2 / variance.sum(axis=0)) < 0.7
    assert (error.min() < 1e-3) == (case in ("plain", "drift"))


@pytest.mark.parametrize(
    ("places", "each", "search"),
    [
        (50, 21, {"search": "smooth"}),
        (24, 14, {"neighbors": 12}),
        (24, 14, {"neighbors": 40, "local_trend": True}),
        pytest.param(420, 3, {"search": "smooth"}, marks=pytest.mark.slow),
    ],
)
def test_under_any_search_the_error_is_that_of_the_mapped_change(places, each, search, monkeypatch):
    if search.get("search"):  # as if the samples were too many to solve at once
        monkeypatch.setattr(sizes, "MOST_AUTO_GLOBAL", 0)
    table = readings(places, each)
    change, error, surface = mapped(fitted(table, **search), 125)
    mean, variance, shared = moments(table, 125)
    np.testing.assert_allclose(change, np.diff(surface.prediction, axis=0).ravel(), atol=1e-12)
    expected = np.sqrt(variance.sum(axis=0) - 2 * shared + (mean[1] - mean[0] - change) ** 2)
    np.testing.assert_allclose(error, expected, rtol=0.02 if search.get("search") else 1e-6)


def test_calibration_corrects_a_change_that_the_variogram_understates():
    # What moves is stated nine times too small, and what stays four times too large, so the maps' errors are no guide.
    wrong = (
        "nugget(1.2) + exponential(psill=4, scale=300) + nugget(0.0056) * nugget(over=time)"
        " + (nugget(0.022) + exponential(psill=0.056, scale=400)) * exponential(over=time, scale=4)"
    )
    _, variance, shared = moments(TABLE, 125)
    true = np.sqrt(variance.sum(axis=0) - 2 * shared)
    stated, calibrated = (mapped(fitted(TABLE, wrong, uncertainty=kind), 125)[1] for kind in ("model", "calibrated"))
    assert np.median(stated / true) < 0.4
    assert np.median(calibrated / true) == pytest.approx(1, abs=0.15)


def test_under_a_log_it_is_the_difference_of_two_lognormals():
    change, error, _ = mapped(fitted(TABLE.assign(v=np.exp(TABLE["v"])), transform="log"), 125)
    mean, variance, shared = moments(TABLE, 125)
    means = np.exp(mean + variance / 2)
    spread = np.sum(means**2 * np.expm1(variance), axis=0) - 2 * means.prod(axis=0) * np.expm1(shared)
    np.testing.assert_allclose([change, error], [means[1] - means[0], np.sqrt(spread)], rtol=1e-4)


def test_a_floor_holds_both_times():
    floor = TABLE["v"].quantile(0.3)
    table = TABLE.assign(v=TABLE["v"].clip(floor))
    _, error, surface = mapped(fitted(table, floor=floor), 125, level=0.5)
    _, variance, shared = moments(table, 125)
    # Each time's normal is shifted before it is clipped. Its upper quartile says how far.
    centre = surface["upper"].reshape(2, -1) - 0.67449 * np.sqrt(variance)
    normals, r = np.random.default_rng(0).standard_normal((2, 20_000, 1)), shared / np.sqrt(variance.prod(axis=0))
    scores = np.array([normals[0] + 0 * r, r * normals[0] + np.sqrt(1 - r**2) * normals[1]])
    draws = np.maximum(centre[:, None] + np.sqrt(variance)[:, None] * scores, floor)
    expected, seen = np.std(draws[1] - draws[0], axis=0), (surface["upper"] > floor).all(axis=0).ravel()
    np.testing.assert_allclose(error[seen], expected[seen], rtol=0.04)
    assert np.min(expected[seen] ** 2 / (variance.sum(axis=0) - 2 * shared)[seen]) < 0.6


def test_the_means_of_cells_on_the_sphere_change_as_small_blocks_do():
    table = pd.DataFrame(
        {"lon": TABLE["x"] / 111_319.5, "lat": TABLE["y"] / 110_574.3, "t": TABLE["t"], "v": TABLE["v"]}
    )
    model = geokrige.fit(table, "v", crs=4326, work_crs="sphere", time="t", variogram=VARIOGRAM)
    flat = geokrige.fit(TABLE, "v", crs="local", time="t", variogram=VARIOGRAM)
    block = {"block": True, "discretization": 3, "change": TIMES, "times": 3}
    plain = flat.predict_grid(cell_size=250, **SQUARE, **block)
    grid = Grid(Affine(250 / 111_319.5, 0, 0, 0, -250 / 110_574.3, 1000 / 110_574.3), 4, 4, CRS(4326))
    curved = model.predict_grid(like=grid, **block)
    for name in ("change", "change_std_error"):
        np.testing.assert_allclose(curved[name], plain[name], atol=1e-3)
