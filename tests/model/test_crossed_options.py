"""Seeded combinations of options, each held to a dense calculation on the unmerged readings."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
from scipy import linalg, special, stats

import geokrige
from geokrige.model.model import fitted_of
from tests.dense import exponential, krige
from tests.support import UTM, scatter, slow

# Two degrees off the zone's meridian, where grid north is not true north.
CORNER = np.array([680_000.0, 5_200_000.0])
PLACES, SHARES = 24, (np.arange(40_000) + 0.5) / 40_000
CHOICES = {
    "transform": ["none", "log", "sqrt", "logit", "boxcox", "normal-score", "indicator"],
    "errors": [False, True],
    "repeats": [False, True],
    "trend": ["constant", "linear", "column", "known"],
    "search": [{}, {"search": "smooth"}, {"neighbors": 9}, {"neighbors": 12, "local_trend": True}],
    "target": ["points", "polygon", "holdout", "leave-one-out"],
    "crs": [UTM, "EPSG:4326"],
    "saved": [False, True],
    "filter_nugget": [False, True],
}
VARIOGRAM = "nugget(psill={}) + exponential(psill={}, scale=400, azimuth=30, ratio=0.4)"


class Case:
    """A drawn combination, its readings, and the dense answers."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        vars(self).update({name: each[random.integers(len(each))] for name, each in CHOICES.items()})
        self.errors &= self.transform != "indicator"
        self.xy = CORNER + scatter(PLACES, seed)
        self.place = np.r_[np.arange(PLACES), [0, 0, 1, 2, 3] if self.repeats else []].astype(int)
        self.height = random.uniform(0, 3, PLACES)
        self.readings = self.measure(self.xy[self.place], self.height[self.place])
        self.layer = self.readings.iloc[random.permutation(len(self.place))].to_crs(self.crs)

    def measure(self, xy, height):
        values = self.random.uniform(0.2, 0.8, len(xy))
        errors = self.random.uniform(0.005, 0.08, len(xy)) * self.errors
        return gpd.GeoDataFrame({"z": values, "sd": errors, "height": height}, geometry=shapely.points(xy), crs=UTM)

    def model(self):
        return {"variogram": VARIOGRAM.format(0.02, 0.1)}

    def targets(self, xy, height):
        return self.measure(xy, height)

    def fit(self, folder):
        options = {"indicator": 0.5} if self.transform == "indicator" else {"transform": self.transform}
        options |= {"column": {"covariates": ["height"]}, "known": {"mean": 0.3}}.get(self.trend, {})
        options |= {"trend": "linear"} if self.trend == "linear" else {}
        options |= {"error_column": "sd"} if self.errors else {}
        model = geokrige.fit(
            self.layer, "z", filter_nugget=self.filter_nugget, **options, **self.search, **self.model()
        )
        assert model.crs == UTM
        self.power = model.to_dict()["transform"].get("power")
        return geokrige.load(model.save(folder / "model.json")) if self.saved else model

    def forward(self, values):
        own = np.sort(self.readings["z"])
        return {
            "none": lambda: values,
            "log": lambda: np.log(values),
            "sqrt": lambda: np.sqrt(values),
            "logit": lambda: special.logit(values),
            "boxcox": lambda: special.boxcox(values / stats.gmean(self.merged_values()), self.power),
            "normal-score": lambda: np.interp(values, own, stats.norm.ppf((np.arange(len(own)) + 0.5) / len(own))),
            "indicator": lambda: (values > 0.5) * 1.0,
        }[self.transform]()

    def merged_values(self):
        weights = self.readings["sd"] ** -2 if self.errors else np.ones(len(self.place))
        return np.bincount(self.place, weights * self.readings["z"]) / np.bincount(self.place, weights)

    def back(self, z):
        if self.transform == "boxcox":
            floor = -1 / self.power if self.power else -np.inf
            return stats.gmean(self.merged_values()) * np.nan_to_num(
                special.inv_boxcox(np.maximum(z, floor), self.power)
            )
        return {"log": np.exp, "sqrt": lambda z: np.maximum(z, 0) ** 2, "logit": special.expit}[self.transform](z)

    def noise(self, layer):
        """Return the error variances on the kriged scale."""
        z, sd = layer["z"].to_numpy(), layer["sd"].to_numpy()
        if self.transform != "normal-score" or not self.errors:
            return (sd * (self.forward(z + 1e-6) - self.forward(z - 1e-6)) / 2e-6) ** 2
        low, high = np.clip([z - sd, z + sd], self.readings["z"].min(), self.readings["z"].max())
        return (sd * (self.forward(high) - self.forward(low)) / (high - low)) ** 2

    def signal(self, a, b):
        north = 0.0
        if self.crs != UTM:
            lon, lat = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(*self.xy.mean(axis=0))
            north = -pyproj.Proj(UTM).get_factors(lon, lat).meridian_convergence
        return exponential(a, b, 0.1, 400, 30 + north, 0.4)

    def design(self, xy, height):
        extra = {"linear": [(xy - CORNER) / 1000], "column": [height]}.get(self.trend, [])
        return np.column_stack([np.ones(len(xy)), *extra])[:, : 0 if self.trend == "known" else None]

    def dense(self, xy, height, without=None):
        """Return the kriged signal at some places, and the covariance of its errors."""
        place, z, noise = self.place, self.forward(self.readings["z"].to_numpy()), self.noise(self.readings)
        if not self.errors:  # exact readings that differ at one place count as their mean
            place, z, noise = np.arange(PLACES), np.bincount(place, z) / np.bincount(place), np.zeros(PLACES)
        place, z, noise = (each[place != without] for each in (place, z, noise))
        at, mean = self.xy[place], 0.3 * (self.trend == "known")
        v = self.signal(at, at) + 0.02 * (place[:, None] == place) + np.diag(noise)
        nearest = [i for i in np.argsort(np.linalg.norm(self.xy - xy.mean(axis=0), axis=1)) if i != without]
        window = np.flatnonzero(np.isin(place, nearest[: self.search.get("neighbors")]))
        given = (v, self.design(at, self.height[place]), z - mean, self.signal(at, xy), self.design(xy, height))
        *given, window = self.with_secondary(*given, window, at, xy, without)
        found, covariance = krige(*given, self.signal(xy, xy), window, self.search.get("local_trend", False))
        return mean + found, covariance

    def with_secondary(self, *given):
        return given[:6]

    def at_points(self, xy, height, without=None):
        """Return the mean and the variance of the signal, each place with a window of its own."""
        each = [self.dense(xy[[i]], height[[i]], None if without is None else without[i]) for i in range(len(xy))]
        return np.array([[mean.item(), variance.item()] for mean, variance in each]).T

    def check_results(self, found, mean, deviation, tolerance):
        np.testing.assert_allclose(
            found["exceed_0.6"], stats.norm.sf(self.forward(0.6), mean, deviation), atol=tolerance
        )
        if self.transform == "normal-score":  # its tails are the package's own choice
            return
        back = (lambda z: z) if self.transform == "none" else self.back
        draws = back(mean[:, None] + deviation[:, None] * stats.norm.ppf(SHARES))
        ends = [back(stats.norm.ppf(share, mean, deviation)) for share in (0.1, 0.9)]
        np.testing.assert_allclose(found[["lower", "upper"]].T, ends, atol=tolerance)
        np.testing.assert_allclose(
            found[["prediction", "std_error"]].T, [draws.mean(1), draws.std(1)], rtol=2e-3, atol=2e-4
        )


class Cokriged(Case):
    """A case with a secondary in a layer of its own: at the samples, apart from them, or both."""

    def __init__(self, seed):
        super().__init__(seed)
        self.search = {key: value for key, value in self.search.items() if key != "local_trend"}
        self.layout, self.at_targets = self.random.choice(["with", "apart", "both"]), self.random.integers(2)
        apart = CORNER + scatter(20, seed + 2000)
        self.sites = {"with": self.xy[:20], "apart": apart, "both": np.vstack([self.xy[:9], apart])}[self.layout]
        self.other = self.random.normal(50, 3, len(self.sites))

    def model(self):
        layer = gpd.GeoDataFrame({"s": np.exp(self.other)}, geometry=shapely.points(self.sites), crs=UTM).to_crs(3857)
        variogram = VARIOGRAM.format([[0.02, 0.1], [0.1, 2]], [[0.1, -0.8], [-0.8, 10]])
        return {"variogram": variogram, "secondary": {"log(s)": layer}}

    def targets(self, xy, height):
        if not self.at_targets:
            return self.measure(xy, height)
        found = np.append(self.random.normal(50, 3, len(xy) - 1), np.nan)
        self.sites, self.other = np.vstack([self.sites, xy[:-1]]), np.append(self.other, found[:-1])
        return self.measure(xy, height).assign(s=np.exp(found))

    def with_secondary(self, v, design, z, c, at_design, window, at, xy, without):
        kept = (np.arange(len(self.sites)) != without) | (self.layout != "with")
        sites, other = self.sites[kept], (self.other - self.other.mean() * (self.trend == "known"))[kept]

        def cross(places, nugget):
            return -8 * self.signal(sites, places) + nugget * (sites[:, None] == places).all(axis=2)

        own = self.design(sites, np.zeros(len(sites)))[:, : 1 if self.trend == "column" else None]
        nearest = np.argsort(np.linalg.norm(sites - xy.mean(axis=0), axis=1))[: self.search.get("neighbors")]
        smooth = self.target == "polygon" or (self.target == "points" and self.filter_nugget)
        return (
            np.block(
                [[v, cross(at, 0.1).T], [cross(at, 0.1), 100 * self.signal(sites, sites) + 2 * np.eye(len(sites))]]
            ),
            linalg.block_diag(design, own),
            np.append(z, other),
            np.vstack([c, cross(xy, 0 if smooth else 0.1)]),
            np.hstack([at_design, np.zeros((len(xy), own.shape[1]))]),
            np.append(window, len(v) + nearest),
        )


class Learned(Case):
    """A case with a learned trend. What was learnt is taken as given, and its prior is written as more readings."""

    def __init__(self, seed):
        super().__init__(seed)
        self.search = {key: value for key, value in self.search.items() if key != "local_trend"}
        self.trend = "constant" if self.trend == "known" else self.trend

    def measure(self, xy, height):
        layer = super().measure(xy, height)
        return layer.assign(z=0.4 * layer["z"] + 0.55 * np.sin(height) ** 2)

    def model(self):
        return {**super().model(), "learn_from": ["height", "wave=sin(x / 150)"]}

    def fit(self, folder):
        model = super().fit(folder)
        self.learned = fitted_of(model).kriging.samples.learned
        return model

    def design(self, xy, height):
        return np.hstack([super().design(xy, height), self.learned(np.c_[height, np.sin(xy[:, 0] / 150), xy])])

    def with_secondary(self, v, design, z, c, at_design, window, *_):
        count = 1 + self.learned.width
        means, variances = np.eye(count)[0], np.r_[1e-13, np.ones(count - 1)]  # the offset's coefficient is 1
        return (
            linalg.block_diag(v, np.diag(variances)),
            np.vstack([design, np.eye(design.shape[1])[-count:]]),
            np.append(z, means),
            np.pad(c, ((0, count), (0, 0))),
            at_design,
            window,
        )


@pytest.mark.parametrize("seed", slow(range(230), but=[*range(60), *range(180, 188)]))
def test_options_meet_as_the_dense_solver_says(seed, tmp_path):
    case = (Case if seed < 120 else Cokriged if seed < 180 else Learned)(seed)
    model, tolerance = case.fit(tmp_path), 1e-7 if case.crs == UTM else 1e-4
    xy, height = CORNER + 100 + 0.8 * scatter(4, seed + 1000), case.random.uniform(0, 3, 4)
    nugget, results = (
        0 if case.filter_nugget else 0.02,
        {"level": 0.8, "exceed": [0.6] * (case.transform != "indicator")},
    )
    assert model.n == PLACES
    if case.target == "points":
        found = model.predict(case.targets(xy, height).to_crs(3857), **results)
        mean, variance = case.at_points(xy, height)
        if case.transform == "indicator":
            np.testing.assert_allclose(
                found[["prediction", "std_error"]].T, [mean.clip(0, 1), np.sqrt(variance + nugget)], atol=tolerance
            )
        else:
            case.check_results(found, mean, np.sqrt(variance + nugget), tolerance)
    elif case.target == "polygon":
        check_polygon(case, model, xy[0], nugget, tolerance)
    elif case.target == "holdout":
        held = case.targets(xy, height)
        held["z"] = held["z"].clip(*case.readings["z"].quantile([0.1, 0.9]))
        mean, variance = case.at_points(xy, height)
        z = (case.forward(held["z"].to_numpy()) - mean) / np.sqrt(variance + 0.02 + case.noise(held))
        validation = model.validate(holdout=held.to_crs(4326))
        np.testing.assert_allclose(validation.residuals["z_score"], z, atol=100 * tolerance)
        assert validation.msdr == pytest.approx(np.mean(z**2), rel=100 * tolerance)
    else:
        check_leave_one_out(case, model, tolerance)


def check_polygon(case, model, corner, nugget, tolerance):
    parcel = gpd.GeoDataFrame({"height": [1.0]}, geometry=[shapely.box(*corner, *(corner + 120))], crs=UTM)
    found = model.predict(parcel, discretization=4).iloc[0]
    mean, covariance = case.dense(corner + np.mgrid[15:120:30, 15:120:30].reshape(2, -1).T, np.ones(16))
    if case.transform in ("none", "indicator"):
        expected = np.clip(mean.mean(), 0, 1) if case.transform == "indicator" else mean.mean()
        assert (found.prediction, found.std_error) == pytest.approx(
            (expected, np.sqrt(covariance.mean())), abs=tolerance
        )
    elif case.transform == "log":
        each = np.exp(mean + (covariance.diagonal() + nugget) / 2)
        expected = each.mean(), np.sqrt(each @ np.expm1(covariance) @ each) / 16
        assert (found.prediction, found.std_error) == pytest.approx(expected, rel=max(tolerance, 1e-6))
    else:
        points = gpd.GeoDataFrame(
            {"height": np.ones(16)},
            geometry=shapely.points(corner + np.mgrid[15:120:30, 15:120:30].reshape(2, -1).T),
            crs=UTM,
        )
        if case.transform != "normal-score":
            draws = mean[:, None] + np.sqrt(covariance.diagonal() + nugget)[:, None] * stats.norm.ppf(SHARES)
            assert found.prediction == pytest.approx(case.back(draws).mean(), rel=1e-3)
        elif "neighbors" not in case.search:
            assert found.prediction == pytest.approx(model.predict(points)["prediction"].mean(), rel=1e-6)
        assert found.lower < found.prediction < found.upper


def check_leave_one_out(case, model, tolerance):
    residuals = model.validate().residuals
    places = case.place[residuals.index]
    z, noise = case.forward(case.readings["z"].to_numpy()), case.noise(case.readings)
    weights = 1 / noise if case.errors else np.ones(len(z))
    total = np.bincount(case.place, weights)
    mean, variance = case.at_points(case.xy[places], case.height[places], places)
    expected = (np.bincount(case.place, weights * z)[places] / total[places] - mean) / np.sqrt(
        variance + 0.02 + case.errors / total[places]
    )
    if "neighbors" in case.search and not case.search.get("local_trend") and case.trend != "known":
        # In a window the sample's part is taken out of the coefficients only approximately.
        assert np.corrcoef(residuals["z_score"], expected)[0, 1] > 0.97
    else:
        np.testing.assert_allclose(residuals["z_score"], expected, atol=100 * tolerance)
