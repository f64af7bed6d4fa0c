"""The approximations and fast paths under an axis, against the global search and the dense formula."""

import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.errors import InputError
from geokrige.kriging.patches.smooth import SmoothSolver
from geokrige.kriging.series.slabs import SlabSolver
from geokrige.model.model import fitted_of
from tests.dense import krige
from tests.made.series import START, TRUE, covariance, readings
from tests.support import lattice, scatter

DRIFTING = f"{TRUE} + drift(psill=0.3, of=height) * exponential(over=time, scale=4d)"


def fit(table, variogram=TRUE, **options):
    return geokrige.fit(table, "z", crs="local", time="date", variogram=variogram, **options)


def targets(xy, days):
    days = np.broadcast_to(days, len(xy))
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "day": days, "date": START + pd.to_timedelta(days, "D")})


@pytest.mark.parametrize(
    ("stations", "days", "share", "solver"), [(20, 110, 0.7, SlabSolver), (450, 12, 0.25, SmoothSolver)]
)
def test_the_smooth_search_is_near_the_global_one(stations, days, share, solver):
    table = readings(stations, days, share=share)
    xy = np.vstack([scatter(100, 5), table[["x", "y"]].to_numpy()[:: len(table) // 50]])
    at = targets(xy, np.random.default_rng(0).uniform(0, days, len(xy)).round(1) + 0.05)
    smooth, whole = (fit(table, search=search) for search in ("smooth", "global"))
    assert isinstance(fitted_of(smooth).kriging.solver, solver)
    found, expected = smooth.predict(at), whole.predict(at)
    assert np.sqrt(np.mean(((found["prediction"] - expected["prediction"]) / expected["std_error"]) ** 2)) < 0.1
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.03)
    scores = [model.validate() for model in (smooth, whole)]
    assert scores[0].rmse == pytest.approx(scores[1].rmse, rel=0.01)
    assert scores[0].by_place["rmse"] == pytest.approx(scores[1].by_place["rmse"], rel=0.02)


def test_a_closed_station_follows_what_the_region_has_done_since():
    table = readings(30, 80)
    table = table[(table["station"] > 0) | (table["day"] < 3)]
    at = targets(table[["x", "y"]].to_numpy()[:1], 79)
    lasting = "exponential(psill=9, scale=9000) * exponential(over=time, scale=50d) + nugget(1)"
    smooth, whole = (
        fit(table, f"{lasting} + nugget(0.01) * nugget(over=time)", search=search).predict(at)["std_error"]
        for search in ("smooth", "global")
    )
    np.testing.assert_allclose(smooth, whole, rtol=0.2)


@pytest.mark.parametrize("drifting", [False, True])
@pytest.mark.parametrize("interpolated", [False, True])
def test_a_whole_layer_equals_the_dense_formula(drifting, interpolated, monkeypatch):
    monkeypatch.setattr("geokrige.kriging.series.by_places._MOST_FEATURES", 0 if interpolated else 500)
    table, at = readings(30, 14), targets(lattice(180), 6.5)
    at.loc[250, ["x", "y"]] = table.loc[0, ["x", "y"]].to_numpy(float)
    at["height"] = np.random.default_rng(0).uniform(0, 3, len(at))
    model = fit(table, DRIFTING if drifting else TRUE, covariates=["height"])
    plain, solver = [], type(fitted_of(model).kriging.solver)
    exactly = solver.solve_exactly
    monkeypatch.setattr(solver, "solve_exactly", lambda self, t, o: plain.append(len(t)) or exactly(self, t, o))
    found, some = model.predict(at)[::250], at[::250]
    assert sum(plain) < len(at) / 2

    def signal(a, b):
        z = [(each["height"] - table["height"].mean()) / table["height"].std(ddof=0) for each in (a, b)]
        lag = np.abs(a["day"].to_numpy()[:, None] - b["day"].to_numpy())
        return covariance(a, b) + drifting * 0.3 * np.outer(*z) * np.exp(-lag / 4)

    design, wanted = (np.column_stack([np.ones(len(each)), each["height"]]) for each in (table, some))
    v = signal(table, table) + 0.2 * np.eye(len(table))
    mean, errors = krige(v, design, table["z"].to_numpy(), signal(table, some), wanted, signal(some, some))
    np.testing.assert_allclose(
        found[["prediction", "std_error"]].T,
        [mean, np.sqrt(errors.diagonal() + 0.2)],
        atol=1e-4 if interpolated else 1e-9,
    )


def test_a_window_holds_the_same_place_at_other_times_and_other_places_at_the_same_time():
    table = readings(40, 60)
    table = table[(table["station"] != 0) | (table["day"] < 20)]  # closed long before the target's day
    at = targets(table[["x", "y"]].to_numpy()[:1], 50)
    weights = fit(table, neighbors=24, mean=20).weights(at)
    used = table[weights["weight"].to_numpy() != 0]
    assert len(used) == 24
    assert (used["station"] == 0).sum() >= 4
    assert used.loc[used["day"] == 50, "station"].nunique() >= 4


def test_a_radius_is_in_space():
    table, at = readings(), targets(np.array([[500.0, 500.0]]), 7)
    weights = fit(table, neighbors=100, radius=300, mean=20).weights(at)
    inside = np.hypot(table["x"] - 500, table["y"] - 500) <= 300
    assert set(table["station"][weights["weight"] != 0]) == set(table["station"][inside])


@pytest.mark.parametrize(
    ("search", "words"),
    [({"sectors": 4}, "sectors"), ({"radius": "cv"}, "radius"), ({"radius": 300}, "Add `neighbors`")],
)
def test_windows_that_are_not_built_are_refused_before_the_fit(search, words, no_fit):
    with pytest.raises(InputError, match=words):
        fit(readings(), "auto", **search)


def test_readings_a_second_apart_are_each_honoured():
    table = readings(8, 6).assign(x=lambda t: t["x"] * 1e4)
    table["date"] = START + pd.to_timedelta(table["day"], "s")
    found = fit(table, TRUE.replace("5d", "5s")).predict(table)
    np.testing.assert_allclose(found["prediction"], table["z"], atol=1e-9)
    assert found["std_error"].max() < 1e-6
