"""Validation of a value with a secondary and a time, against dense solves."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import geokrige
from tests.support import scatter

SILL, NOISE = np.array([[1.0, 4.0], [4.0, 25.0]]), np.array([[0.2, 0.5], [0.5, 4.0]])
VARIOGRAM = (
    f"exponential(psill={SILL.tolist()}, scale=400) * exponential(over=time, scale=4)"
    f" + nugget(psill={NOISE.tolist()}) * nugget(over=time)"
)


def covariance(long):
    h, lag = cdist(long[["x", "y"]], long[["x", "y"]]), cdist(long[["t"]], long[["t"]])
    cells = np.ix_(long["variable"], long["variable"])
    return SILL[cells] * np.exp(-h / 400 - lag / 4) + NOISE[cells] * (h + lag == 0)


def readings(stations, days, sampled):
    """Return a long table and a wide one. The secondary is read at all stations, and the value at the first few."""
    station, t, variable = np.indices((stations, days, 2)).reshape(3, -1)
    xy = scatter(stations)[station]
    long = pd.DataFrame({"station": station, "x": xy[:, 0], "y": xy[:, 1], "t": t, "variable": variable})
    long = long[(variable == 1) | (station < sampled)].reset_index(drop=True)
    long["value"] = np.linalg.cholesky(covariance(long)) @ np.random.default_rng(0).normal(size=len(long))
    wide = long.pivot(index=["station", "x", "y", "t"], columns="variable", values="value")
    return long, wide.set_axis(["z", "a"], axis=1).reset_index()


def errors_without(long, groups):
    """Return each value's error when it is kriged from the other groups."""
    v, x, errors = covariance(long), np.eye(2)[long["variable"]], np.zeros(len(long))
    for group in np.unique(groups[long["variable"] == 0]):
        out = np.asarray(groups == group)
        left = np.block([[v[~out][:, ~out], x[~out]], [x[~out].T, np.zeros((2, 2))]])
        weights = np.linalg.solve(left, np.vstack([v[~out][:, out], x[out].T]))[:-2]
        errors[out] = long["value"][out] - long["value"][~out] @ weights
    return errors[long["variable"] == 0]


def fit(wide, **options):
    return geokrige.fit(wide, "z", crs="local", time="t", secondary=["a"], variogram=VARIOGRAM, **options)


@pytest.mark.parametrize(
    ("search", "tolerance"), [({}, 1e-8), ({"search": "smooth"}, 0.02), ({"neighbors": 60}, 0.05)], ids=str
)
@pytest.mark.parametrize("sampled", [14, 8], ids=["tied", "apart"])
def test_readings_and_stations_are_left_out_with_their_secondaries(search, tolerance, sampled):
    long, wide = readings(14, 12, sampled)
    found = fit(wide, **search).validate()
    together = long["station"] * 100 + long["t"] if sampled == 14 else long.index.to_series()
    np.testing.assert_allclose(
        found.residuals["residual"].abs(), abs(errors_without(long, together)), atol=3 * tolerance
    )
    by_place = np.sqrt(np.mean(errors_without(long, long["station"]) ** 2))
    assert found.by_place["rmse"] == pytest.approx(by_place, rel=tolerance)
    assert found.map["rmse"] == pytest.approx(by_place, rel=0.2)
    assert found.without_secondary["rmse"] > (0.95 if sampled == 14 else 1.2) * found.rmse


def test_a_secondary_that_is_read_far_more_often_does_not_crowd_out_the_value():
    wide = readings(8, 60, 8)[1]
    wide["z"] = wide["z"].where(wide["t"] % 20 == 0)
    at = wide[wide["t"] == 23].assign(x=lambda t: t["x"] + 20).drop(columns="a")
    exact = fit(wide).predict(at)
    for search in ({"search": "smooth"}, {"neighbors": 40}):
        off = (fit(wide, **search).predict(at)["prediction"] - exact["prediction"]) / exact["std_error"]
        assert off.abs().max() < 0.15


def test_the_summary_needs_no_validation():
    wide = readings(14, 1, 8)[1]
    model = geokrige.fit(
        wide, "z", crs="local", secondary=["a"], variogram=f"exponential(psill={SILL.tolist()}, scale=9)", radius=1
    )
    assert "cross sill" in model.summary()
    with pytest.raises(geokrige.InputError, match="No sample can be predicted"):
        model.validate()
