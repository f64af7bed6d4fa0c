"""The sphere crossed with the other options, against a dense calculation on chords that PROJ measures."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Transformer
from scipy.spatial.distance import cdist

import geokrige
from geokrige.kriging.dense.interpolation import interpolate
from geokrige.kriging.patches.members import PatchMaker
from tests.model.test_crossed_options import CHOICES, PLACES, Case, check_leave_one_out
from tests.model.test_sphere import GIVEN, expected, in_space, lattice, world
from tests.support import draw_field, slow

TO_DEGREES = Transformer.from_crs(4978, 4326, always_xy=True)
ON_SPHERE = CHOICES | {
    "crs": ["EPSG:4326", "ESRI:54009", "EPSG:8859"],
    "west": [-180, 0, 20],
    "ratio": [1, 0.4, 2],
    "target": ["points", "holdout", "leave-one-out", "grid"],
}


class World(Case):
    """A combination whose places, ``xy``, are points in space. Two are the poles, and one is on the antimeridian."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        vars(self).update({name: ON_SPHERE[name][random.integers(len(ON_SPHERE[name]))] for name in ON_SPHERE})
        self.errors &= self.transform != "indicator"
        table = world(PLACES, seed)
        if self.crs == "EPSG:4326":
            table.loc[:2, ["lon", "lat"]] = [[40, 90], [0, -90], [180, 12]]
        self.xy = in_space(table["lon"], table["lat"])
        self.place = np.r_[np.arange(PLACES), [0, 0, 1, 2, 3] if self.repeats else []].astype(int)
        self.height = random.uniform(0, 3, PLACES)
        self.readings = self.measure(self.xy[self.place], self.height[self.place])
        self.layer = self.readings.iloc[random.permutation(len(self.place))].to_crs(self.crs)

    def measure(self, xy, height):
        lon, lat, _ = TO_DEGREES.transform(*xy.T)
        lon = np.where(np.abs(lat) == 90, self.random.uniform(0, 360, len(lat)), lon)
        layer = super().measure(np.column_stack([self.west + (lon - self.west) % 360, lat]), height)
        return layer.set_crs(4326, allow_override=True)

    def fit(self, folder):
        options = {"indicator": 0.5} if self.transform == "indicator" else {"transform": self.transform}
        trends = {"column": {"covariates": ["height"]}, "known": {"mean": 0.3}, "linear": {"trend": "linear"}}
        options |= trends.get(self.trend, {}) | ({"error_column": "sd"} if self.errors else {}) | self.search
        variogram = f"nugget(0.02) + exponential(psill=0.1, scale=5000km, ratio={self.ratio})"
        model = geokrige.fit(
            self.layer, "z", variogram=variogram, work_crs="sphere", filter_nugget=self.filter_nugget, **options
        )
        self.power = model.to_dict()["transform"].get("power")
        return geokrige.load(model.save(folder / "model.json")) if self.saved else model

    def signal(self, a, b):
        return 0.1 * np.exp(-cdist(a / [1, 1, self.ratio], b / [1, 1, self.ratio]) / 5e6)

    def design(self, xy, height):
        extra = {"linear": [xy / 6e6], "column": [height]}.get(self.trend, [])
        return np.column_stack([np.ones(len(xy)), *extra])[:, : 0 if self.trend == "known" else None]


@pytest.mark.parametrize("seed", slow(range(40), but=range(20)))
def test_options_meet_on_the_sphere_as_the_dense_solver_says(seed, tmp_path):
    case, targets = World(seed), world(4, seed + 1000)
    model, xy, height = case.fit(tmp_path), in_space(targets["lon"], targets["lat"]), case.random.uniform(0, 3, 4)
    nugget, results = 0.02 * (not case.filter_nugget), {"level": 0.8, "exceed": [0.6] * (case.transform != "indicator")}
    assert model.n == PLACES
    if case.target == "leave-one-out":
        check_leave_one_out(case, model, 1e-6)
    elif case.target == "holdout":
        held = case.measure(xy, height)
        held["z"] = held["z"].clip(*case.readings["z"].quantile([0.1, 0.9]))
        mean, variance = case.at_points(xy, height)
        z = (case.forward(held["z"].to_numpy()) - mean) / np.sqrt(variance + 0.02 + case.noise(held))
        np.testing.assert_allclose(model.validate(holdout=held).residuals["z_score"], z, atol=1e-5)
    else:
        if case.target == "grid" and case.trend != "column":
            surface = model.predict_grid(out_crs=case.crs, cell_size="5000km")
            cells = np.isfinite(surface.prediction)
            places = shapely.points(surface.grid.to_map(np.argwhere(cells)[:, ::-1] + 0.5))
            xy = in_space(*gpd.GeoSeries(places, crs=case.crs).to_crs(4326).get_coordinates().to_numpy().T)
            found = model.predict(case.measure(xy, height := np.ones(len(xy))), **results)
            np.testing.assert_allclose(surface.prediction[cells], found["prediction"], atol=1e-6)
            np.testing.assert_allclose(surface.std_error[cells], found["std_error"], atol=1e-6)
        else:
            found = model.predict(case.measure(xy, height).to_crs(case.crs), **results)
        mean, variance = case.at_points(xy, height)
        if case.transform == "indicator":
            both = [mean.clip(0, 1), np.sqrt(variance + nugget)]
            np.testing.assert_allclose(found[["prediction", "std_error"]].T, both, atol=1e-6)
        else:
            case.check_results(found, mean, np.sqrt(variance + nugget), 1e-6)


@pytest.mark.parametrize(
    "grid",
    [
        {"bounds": (170, -10, 190, 10), "cell_size": "0.05deg"},
        {"bounds": (-1e6, -1e6, 1e6, 1e6), "cell_size": "5km", "out_crs": "EPSG:3413"},
        {"bounds": (0, -90, 360, -75), "cell_size": "0.2deg"},
    ],
    ids=["the antimeridian", "a pole", "round a pole"],
)
def test_the_fast_path_of_a_fine_grid_keeps_to_the_dense_solver(grid, monkeypatch):
    samples, served = world(400), []

    def recorded(*given):
        served.append(found := interpolate(*given))
        return found

    monkeypatch.setattr("geokrige.kriging.dense.solver.interpolate", recorded)
    surface = geokrige.fit(samples, "v", variogram=GIVEN.replace("km)", "km, ratio=0.4)")).predict_grid(**grid)
    # A box that fails its checks falls back on the plain formula, which would hide a fault.
    assert sum(solved.sum() for _, solved in served) > 0.5 * surface.prediction.size
    rows, columns = np.random.default_rng(0).integers(0, surface.grid.shape, (400, 2)).T
    places = surface.grid.to_map(np.column_stack([columns, rows]) + 0.5)
    mean, errors = expected(
        samples, *Transformer.from_crs(surface.grid.crs, 4326, always_xy=True).transform(*places.T), 0.4
    )
    error = np.sqrt(errors.diagonal() + 0.05)
    assert np.abs((surface.prediction[rows, columns] - mean) / error).max() < 1e-4
    np.testing.assert_allclose(surface.std_error[rows, columns], error, rtol=1e-4)


def test_realisations_have_the_errors_of_kriging_on_chords():
    lon, lat = lattice(150, 60, 210, 90, side=3)
    targets, count = gpd.GeoDataFrame(geometry=shapely.points(lon, lat), crs=4326), 3000
    fields = geokrige.fit(world(), "v", variogram=GIVEN).simulate(at=targets, realizations=count).values
    mean, errors = expected(world(), lon, lat)
    whitened = np.linalg.solve(np.linalg.cholesky(errors + 0.05 * np.eye(9)), (fields - mean).T)
    np.testing.assert_allclose(whitened @ whitened.T / count, np.eye(9), atol=4 * np.sqrt(2 / count))


def test_the_smooth_search_sees_no_gap_above_the_ground_and_keeps_to_the_dense_solver(monkeypatch):
    samples, targets, gaps, patch = world(2000), world(15, 1), [], PatchMaker.patch

    def recorded(*given, **keywords):
        gaps.append(keywords["in_gap"])
        return patch(*given, **keywords)

    monkeypatch.setattr(PatchMaker, "patch", recorded)
    found = geokrige.fit(samples, "v", variogram=GIVEN, search="smooth").predict(targets)
    assert np.mean(gaps) < 0.5
    mean, errors = expected(samples, targets["lon"], targets["lat"])
    error = np.sqrt(errors.diagonal() + 0.05)
    assert np.abs((found["prediction"] - mean) / error).max() < 0.01
    np.testing.assert_allclose(found["std_error"], error, rtol=1e-3)


@pytest.mark.parametrize("degrees", slow([0.01, 4], but=[0]))
def test_the_smooth_search_reaches_the_whole_globe_from_samples_of_one_region(degrees):
    lon, lat = np.random.default_rng(0).uniform(0, degrees, (2, 1200)) + np.array([[11], [47]])
    samples, targets = pd.DataFrame({"lon": lon, "lat": lat, "v": draw_field(GIVEN, in_space(lon, lat))}), world(40, 1)
    found = geokrige.fit(samples, "v", variogram=GIVEN, search="smooth", work_crs="sphere").predict(targets)
    mean, errors = expected(samples, targets["lon"], targets["lat"])
    error = np.sqrt(errors.diagonal() + 0.05)
    assert np.sqrt(np.mean(((found["prediction"].to_numpy() - mean) / error) ** 2)) < 0.01
    np.testing.assert_allclose(found["std_error"], error, rtol=1e-3)
