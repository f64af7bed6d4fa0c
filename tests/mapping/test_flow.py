"""The gradient and the arrows, against planes, a dense solve and simulated fields."""

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from pyproj import Geod, Transformer
from scipy.spatial.distance import cdist

import geokrige
from geokrige.model.model import fitted_of
from geokrige.model.predict.flow import direction_error, slopes
from tests.made.stations import SQUARE, centres, fitted, readings
from tests.support import scatter

ROUGH = "nugget(0.01) + exponential(psill=1, scale=600)"
STEPS = np.array([[50.0, 0], [-50, 0], [0, 50], [0, -50]])


def survey(xy, z):
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z})


def mapped(source, folder, **options):
    paths = geokrige.make_map(source, folder, **{"outputs": "gradient", **options})
    with rasterio.open(paths["gradient"]) as raster:
        return raster.read(), pyogrio.read_dataframe(paths.get("flow") or paths["contours"], layer="flow")


def turn(first, second):
    return (first - second + 180) % 360 - 180


@pytest.mark.parametrize(
    "options", [{}, {"cell_size": 1.7, "mask": shapely.Point(500, 500).buffer(450)}, {"contour_format": "geojson"}]
)
def test_a_plane_has_its_own_slope_at_every_edge_and_seam(options, tmp_path):
    xy = scatter(30)
    model = geokrige.fit(survey(xy, xy @ [0.03, 0.04]), "z", crs="local", trend="linear", variogram=ROUGH)
    gradient, flow = mapped(model, tmp_path, **{"cell_size": 50, **options})
    np.testing.assert_allclose(gradient[np.isfinite(gradient)], 0.05, rtol=1e-3)
    assert np.isfinite(gradient).mean() > 0.75
    assert 150 < len(flow) < 500
    np.testing.assert_allclose(flow[["azimuth", "gradient"]], [[216.8699, 0.05]] * len(flow), rtol=1e-5)


@pytest.mark.parametrize(
    ("lon", "lat", "crs", "options"),
    [
        (15.0, 60, 4326, {"out_crs": 32630}),
        (15.0, 60, 4326, {"work_crs": "sphere"}),
        (24.8, 49, 5513, {}),
        (19.0, -34, 2048, {}),
    ],
)
def test_water_that_runs_north_east_does_so_in_any_crs(lon, lat, crs, options, tmp_path):
    east, north = (5 * scatter(40) - 2500).T
    places = Geod(ellps="WGS84").fwd(
        *np.tile([lon, lat], (40, 1)).T, np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    )
    xy = np.column_stack(Transformer.from_crs(4326, crs, always_xy=True).transform(*places[:2]))
    given = {"value": "z", "crs": crs, "x": "x", "y": "y", "trend": "linear", "variogram": ROUGH}
    gradient, flow = mapped(survey(xy, -0.003 * east - 0.004 * north), tmp_path, **given, **options)
    assert np.nanmedian(gradient) == pytest.approx(0.005, rel=0.01)
    np.testing.assert_allclose(flow["azimuth"], 36.87, atol=0.2)
    if "out_crs" in options:  # 18 degrees east of that zone's middle, north leans to the left
        np.testing.assert_allclose(flow["rotation"], 36.87 - 15.7, atol=0.3)


def test_a_gradient_of_heads_in_feet_is_per_metre_and_says_so(tmp_path):
    xy = scatter(30)
    table = survey(np.add(xy, (3.1e6, 1.7e6)), xy[:, 0] / 100)
    model = geokrige.fit(table, "z", crs=2232, units="ft asl", trend="linear", variogram=ROUGH)
    with pytest.warns(geokrige.GeokrigeWarning, match="feet per metre"):
        gradient, _ = mapped(model, tmp_path, cell_size=30)
    np.testing.assert_allclose(gradient * 0.3048, 0.01, rtol=1e-3)


def test_a_slope_and_its_covariance_are_those_of_a_dense_solve():
    xy, at = scatter(40), centres(250)
    z = np.sin(xy[:, 0] / 300) + xy[:, 1] / 900
    slope, covariance = slopes(fitted_of(geokrige.fit(survey(xy, z), "z", crs="local", variogram=ROUGH)), at, None, 100)
    left = np.block([[np.exp(-cdist(xy, xy) / 600) + 0.01 * np.eye(40), np.ones((40, 1))], [np.ones(40), 0]])
    rises = np.array([[1, -1, 0, 0], [0, 0, 1, -1]]) / 100
    for place, found, errors in zip(at, slope, covariance, strict=True):
        weights = np.linalg.solve(left, right := np.vstack([np.exp(-cdist(xy, place + STEPS) / 600), np.ones(4)]))
        np.testing.assert_allclose(found, rises @ (z @ weights[:40]), atol=1e-10)
        expected = rises @ (np.exp(-cdist(STEPS, STEPS) / 600) - right.T @ weights) @ rises.T
        np.testing.assert_allclose(errors, expected, atol=1e-12)


def test_a_directions_error_runs_from_the_small_angles_to_knowing_nothing():
    found = direction_error(np.array([[0, 100.0], [0, 1e-6]]), np.array([np.diag([1.0, 9]), np.eye(2)]))
    np.testing.assert_allclose(found, [np.degrees(0.01), 0.95 * 180 / 1.96], rtol=0.02)


@pytest.mark.parametrize("variogram", ["given", pytest.param("auto", marks=pytest.mark.slow)])
def test_the_intervals_of_directions_hold_the_true_ones(variogram):
    at, inside = centres(200), []
    for seed in range(80):
        xy = np.vstack([scatter(80, seed), (at[:, None] + STEPS).reshape(-1, 2)])
        u = cdist(xy, xy) / 300
        z = np.linalg.cholesky((1 + u) * np.exp(-u) + 1e-9 * np.eye(len(xy))) @ np.random.default_rng(seed).normal(
            size=len(xy)
        )
        noisy = survey(xy[:80], z[:80] + np.random.default_rng(100 + seed).normal(0, 0.1, 80))
        spec = "nugget(0.01) + matern(psill=1, scale=300, nu=1.5)" if variogram == "given" else "auto"
        slope, covariance = slopes(fitted_of(geokrige.fit(noisy, "z", crs="local", variogram=spec)), at, None, 100)
        true = z[80:].reshape(-1, 4) @ np.array([[1, -1, 0, 0], [0, 0, 1, -1]]).T
        off = turn(*(np.degrees(np.arctan2(*each.T)) for each in (slope, true)))
        inside.append(np.abs(off) <= 1.96 * direction_error(slope, covariance))
    assert 0.92 < np.mean(inside) < 0.98


def test_each_time_has_its_own_gradient_and_arrows(tmp_path):
    gradient, flow = mapped(fitted(readings()), tmp_path, times=[2, 9], cell_size=100, **SQUARE)
    prediction = fitted(readings()).predict_grid(times=[2, 9], cell_size=100, **SQUARE).prediction
    np.testing.assert_allclose(gradient, np.hypot(*np.gradient(prediction, 100, axis=(1, 2))), atol=1e-7)
    assert flow.groupby("time").size().to_dict() == {2: 100, 9: 100}


def test_arrows_of_a_depth_say_that_they_are_not_the_flow(tmp_path, recwarn):
    xy = scatter(30)
    model = geokrige.fit(survey(xy, xy @ [0.03, 0.04]), "z", crs="local", trend="linear", variogram=ROUGH)
    height = mapped(model, tmp_path / "height", cell_size=200, above=-5)[1]
    assert not any("arrows" in str(each.message) for each in recwarn)
    with pytest.warns(geokrige.GeokrigeWarning, match="where z below 100 is less, not to where z is lower"):
        depth = mapped(model, tmp_path / "depth", cell_size=200, below=100)[1]
    np.testing.assert_allclose(np.abs(turn(depth["azimuth"], height["azimuth"])), 180, atol=1e-3)


def test_large_values_are_summed_up_without_an_exponent(cli):
    xy = scatter(30)
    survey(xy, 20_000 + 50 * xy[:, 0] + 9_000 * np.sin(xy[:, 1])).to_csv("z.csv", index=False)
    said = cli(
        "map",
        "z.csv",
        "--value=z",
        "--crs=local",
        f"--variogram={ROUGH}",
        "--cell-size=200",
        "--outputs=prediction,contours",
        "--out=o",
    ).out
    assert "RMSE" in said
    assert "e+0" not in said
