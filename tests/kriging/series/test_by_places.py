"""Layers that share their features and their variance, against the dense formula."""

import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.kriging.series import by_places
from tests.dense import krige
from tests.made.series import START, TRUE, covariance, readings

GRID = {"bounds": (0, 0, 1000, 1000), "cell_size": 40}


def fit(table, variogram=TRUE, **options):
    return geokrige.fit(table, "z", crs="local", time="date", variogram=variogram, uncertainty="model", **options)


def cells(days):
    y, x = np.mgrid[980:0:-40, 20:1000:40].reshape(2, -1)[:, ::30]
    at = pd.DataFrame({"x": np.tile(x, len(days)), "y": np.tile(y, len(days)), "day": np.repeat(days, len(x))})
    return at.assign(date=START + pd.to_timedelta(at["day"], "D"))


def mapped(model, days, **options):
    surface = model.predict_grid(times=[str(START + pd.Timedelta(days=day)) for day in days], **GRID, **options)
    return np.array([each.reshape(len(days), -1)[:, ::30].ravel() for each in (surface.prediction, surface.std_error)])


@pytest.fixture
def triangles(monkeypatch):
    """The layers that got a triangle of their own."""
    made, plain = set(), by_places.times
    monkeypatch.setattr(by_places, "times", lambda lower, f, **k: made.add(lower.tobytes()) or plain(lower, f, **k))
    return made


@pytest.mark.parametrize(("share", "most_triangles"), [(1, 1), (0.997, 1), (0.6, 11)])
def test_a_stack_equals_the_dense_formula_however_many_readings_are_missing(share, most_triangles, triangles):
    table, days = readings(30, 31, share=share), list(range(10, 21))
    found = mapped(fit(table, TRUE.replace("5d", "1d"), mean=20), days)
    own, at = (each.assign(day=5 * each["day"]) for each in (table, cells(days)))  # as if the scale were still 5d
    weights = np.linalg.solve(covariance(own, own) + 0.2 * np.eye(len(own)), c := covariance(own, at))
    expected = [20 + (table["z"] - 20) @ weights, np.sqrt(3.2 - np.sum(weights * c, axis=0))]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    assert 0 < len(triangles) <= most_triangles


def test_a_stack_with_a_trend_and_a_station_in_a_cell_equals_the_dense_formula():
    table, days = readings(20, 14, share=0.9), [0.5, 3.5, 4.5, 20.5]
    table.loc[table["station"] == 0, ["x", "y"]] = 20, 980
    at, v = cells(days), covariance(table, table) + 0.2 * np.eye(len(table))
    design, wanted = (np.ones((len(each), 1)) for each in (table, at))
    mean, errors = krige(v, design, table["z"].to_numpy(), covariance(table, at), wanted, covariance(at, at))
    np.testing.assert_allclose(mapped(fit(table), days), [mean, np.sqrt(errors.diagonal() + 0.2)], rtol=0, atol=1e-8)


def test_a_stack_of_many_tiles_and_steps_equals_its_dates_mapped_alone(monkeypatch):
    monkeypatch.setattr("geokrige.model.predict.stacks._SIDE_OF_SEVERAL", 22)
    monkeypatch.setattr("geokrige.model.predict.stacks.LAYERS_AT_ONCE", 3)
    model, days = fit(readings(20, 14, share=0.98)), [2, 3, 4, 5]
    for options in ({}, {"block": True, "discretization": 2}):
        alone = np.hstack([mapped(model, [day], **options) for day in days])
        np.testing.assert_allclose(mapped(model, days, **options), alone, rtol=0, atol=1e-8)


def test_slabs_give_a_stack_what_they_give_single_targets_under_any_workers(triangles):
    model, days = fit(readings(130, 20, share=0.995), search="smooth"), list(range(5, 15))
    found = mapped(model, days, workers=1)
    assert 0 < len(triangles) < len(days)
    np.testing.assert_allclose(found, model.predict(cells(days))[["prediction", "std_error"]].T, rtol=0, atol=1e-8)
    np.testing.assert_array_equal(found, mapped(model, days, workers=3))
