"""Seeded combinations of a time or a depth with the other options, each held to a dense calculation."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from scipy import stats
from scipy.spatial.distance import cdist

import geokrige
from tests.dense import krige
from tests.support import ORIGIN, UTM, scatter

PLACES, START = 9, pd.Timestamp("2021-06-01")
CHOICES = {
    "axis": ["dates", "numbers", "depths", "intervals"],
    "sphere": [False, False, True],
    "transform": ["none", "log"],
    "errors": [False, True],
    "repeats": [False, True],
    "trend": ["constant", "known", "drift", "along"],
    "search": [{}, {"search": "smooth"}, {"neighbors": 60}, {"neighbors": 60, "local_trend": True}],
    "saved": [False, True],
    "filter_nugget": [False, True],
}
TARGETS = ["points", "listed", "polygon", "holdout", "single", "by_place"]
NOISE = 0.01


class Case:
    """A drawn combination. Rows are x, y, the middle and length along the axis, and a height."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        vars(self).update({name: each[random.integers(len(each))] for name, each in CHOICES.items()})
        self.name = "time" if self.axis in ("dates", "numbers") else "depth"
        self.stations = np.column_stack([ORIGIN + scatter(PLACES, seed), random.uniform(0, 3, PLACES)])
        self.place, level = np.divmod(np.sort(random.choice(PLACES * 7, 44, replace=False)), 7)
        self.rows = self.at(self.stations[self.place], 1 + 1.5 * level + 0.25 * (self.place % 2))
        self.values = np.exp(random.normal(0, 0.4, len(self.rows)))
        self.sd = random.uniform(0.02, 0.1, len(self.rows)) * self.errors

    def at(self, places, levels, thick=True):
        lengths = self.random.choice([0.0, 0.5, 1.25], len(levels)) * (self.axis == "intervals") * thick
        return np.column_stack([places[:, :2], levels, lengths, places[:, 2]])

    def layer(self, rows, **columns):
        middle, length = rows[:, 2], rows[:, 3]
        columns |= {"top": middle - length / 2, "bottom": middle + length / 2, "height": rows[:, 4]}
        columns["when"] = self.shown(middle)
        return gpd.GeoDataFrame(columns, geometry=shapely.points(rows[:, :2]), crs=UTM)

    def shown(self, levels):
        return (START + pd.to_timedelta(levels, "D")).astype(str) if self.axis == "dates" else levels

    def fit(self, folder):
        over, d = f"over={self.name}", "d" * (self.axis == "dates")
        variogram = (
            f"exponential(psill=0.05, scale=500) + exponential(psill=0.1, scale=300) * exponential({over}, scale=4{d})"
            f" + nugget(0.02) + nugget(0.03) * exponential({over}, scale=2{d}) + nugget({NOISE}) * nugget({over})"
        ) + f" + drift(psill=0.04, of=height) * exponential({over}, scale=3{d})" * (self.trend == "drift")
        options = {
            "known": {"mean": 0.3},
            "drift": {"covariates": ["height"]},
            "along": {"covariates": {"curve": f"({self.name} - {2021 if d else 0})^2"}},
        }.get(self.trend, {})
        options |= {self.name: "top,bottom" if self.axis == "intervals" else "when"}
        options |= {"error_column": "sd"} if self.errors else {}
        options |= {"work_crs": "sphere"} if self.sphere else {}
        layer = self.layer(self.rows, z=self.values, sd=self.sd)
        if self.repeats and not self.errors:
            layer = pd.concat([layer, layer[:3]])
        model = geokrige.fit(
            layer.sample(frac=1, random_state=0),
            "z",
            variogram=variogram,
            transform=self.transform,
            filter_nugget=self.filter_nugget,
            **options,
            **self.search,
        )
        return geokrige.load(model.save(folder / "model.json")) if self.saved else model

    def forward(self, values):
        return np.log(values) if self.transform == "log" else values

    def noise(self, values, sd):
        return NOISE + (sd / values if self.transform == "log" else sd) ** 2

    def space(self, rows):
        if not self.sphere:
            return rows[:, :2]
        to_centre = pyproj.Transformer.from_crs(pyproj.CRS(UTM).to_3d(), 4978, always_xy=True)
        return np.column_stack(to_centre.transform(*rows[:, :2].T, np.zeros(len(rows))))

    def along(self, a, b, scale):
        """Return the mean of exp(-|lag| / scale) over two intervals, from its second integral in closed form."""
        lag, p, q = a[:, 2, None] - b[:, 2], a[:, 3, None] + 0 * b[:, 3], b[:, 3] + 0 * a[:, 3, None]
        once = lambda t: np.sign(t) * scale * -np.expm1(-abs(t) / scale)  # noqa: E731
        twice = lambda t: scale * abs(t) + scale**2 * np.expm1(-abs(t) / scale)  # noqa: E731
        both = sum(s * t * twice(lag + (s * p + t * q) / 2) for s in (-1, 1) for t in (-1, 1)) / (p * q + 1e-300)
        one = (once(lag + (p + q) / 2) - once(lag - (p + q) / 2)) / (p + q + 1e-300)
        return np.select([p * q > 0, p + q > 0], [both * (p * q > 0), one], np.exp(-abs(lag) / scale))

    def signal(self, a, b, own=True):
        h = cdist(self.space(a), self.space(b))
        total = 0.05 * np.exp(-h / 500) + 0.1 * np.exp(-h / 300) * self.along(a, b, 4)
        total += own * (h < 1e-6) * (0.02 + 0.03 * self.along(a, b, 2))
        z = [(rows[:, 4] - self.rows[:, 4].mean()) / self.rows[:, 4].std() for rows in (a, b)]
        return total + (self.trend == "drift") * 0.04 * np.outer(*z) * self.along(a, b, 3)

    def design(self, rows):
        level = rows[:, 2]
        if self.axis == "dates":
            level = ((START - pd.Timestamp("1970-01-01")).days + level) / 365.25 - 51
        curve = level**2 + rows[:, 3] ** 2 / 12
        extra = {"drift": [rows[:, 4]], "along": [curve - 0.18 * (self.axis == "dates")]}.get(self.trend, [])
        return np.column_stack([np.ones(len(rows)), *extra])[:, : 0 if self.trend == "known" else None]

    def dense(self, targets, kept=slice(None), own=True):
        """Return the kriged signal, and the covariance of its errors."""
        rows, values, mean = self.rows[kept], self.values[kept], 0.3 * (self.trend == "known")
        v = self.signal(rows, rows) + np.diag(self.noise(values, self.sd[kept]))
        c, prior = self.signal(rows, targets, own), self.signal(targets, targets, own)
        found, covariance = krige(v, self.design(rows), self.forward(values) - mean, c, self.design(targets), prior)
        return mean + found, covariance

    def z_scores(self, folds):
        z = np.empty(len(folds))
        for held in (folds == fold for fold in np.unique(folds)):
            mean, covariance = self.dense(self.rows[held], ~held)
            variance = covariance.diagonal() + self.noise(self.values[held], self.sd[held])
            z[held] = (self.forward(self.values[held]) - mean) / np.sqrt(variance)
        return z


@pytest.mark.xdist_group("along")  # so that a cold cache costs one compile
@pytest.mark.parametrize("seed", [*range(24), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(24, 72))])
def test_options_meet_an_axis_as_the_dense_solver_says(seed, tmp_path):
    case, target = Case(seed), TARGETS[seed % len(TARGETS)]
    # The sphere's radius differs a little from the ellipsoid's curvature.
    model, tolerance = case.fit(tmp_path), 5e-3 if case.sphere else 1e-6
    assert model.n == len(case.rows)
    # New places, and stations in their gaps; the last is beyond the record.
    places = np.vstack([np.column_stack([ORIGIN + scatter(3, seed + 999), [0.5, 1.5, 2.5]]), case.stations[:3]])
    rows, nugget = case.at(places, np.array([2.5, 3.125, 7, 1.75, 6.125, 13])), NOISE * (not case.filter_nugget)

    def check_points(found, rows):
        mean, covariance = case.dense(rows)
        ends = stats.norm.interval(0.95, mean, np.sqrt(covariance.diagonal() + nugget))
        np.testing.assert_allclose(case.forward(found[["lower", "upper"]].T), ends, atol=tolerance)

    if target == "points":
        check_points(model.predict(case.layer(rows)), rows)
    elif target == "listed":
        levels = np.array([3.125, 8.625])
        asked = {f"{case.name}s": list(case.shown(levels))}
        found = model.predict(case.layer(rows)[["height", "geometry"]], **asked)
        check_points(found, case.at(np.vstack([places] * 2), levels.repeat(len(places)), thick=False))
    elif target == "polygon":
        check_polygons(case, model, rows[:2], nugget, tolerance)
    elif target == "holdout":
        values, sd = np.linspace(0.7, 1.4, len(rows)), np.full(len(rows), 0.05 * case.errors)
        mean, covariance = case.dense(rows)
        z = (case.forward(values) - mean) / np.sqrt(covariance.diagonal() + case.noise(values, sd))
        found = model.validate(holdout=case.layer(rows, z=values, sd=sd))
        np.testing.assert_allclose(found.residuals["z_score"], z, atol=10 * tolerance)
    elif target == "single":
        found = model.validate().residuals
        expected = case.z_scores(np.arange(len(case.rows)))[found.index]
        np.testing.assert_allclose(found["z_score"], expected, atol=10 * tolerance)
    elif "neighbors" not in case.search or case.trend == "known":  # a window keeps the coefficients of all samples
        expected = np.mean(case.z_scores(case.place) ** 2)
        assert model.validate().by_place["msdr"] == pytest.approx(expected, rel=10 * tolerance)
    else:
        assert model.validate().by_place["n"] == len(case.rows)


def check_polygons(case, model, rows, nugget, tolerance):
    """The first is centred on a station, whose own part must average out all the same."""
    rows[0, :2] = case.stations[0, :2]
    layer = case.layer(rows)
    found = model.predict(layer.set_geometry(layer.buffer(60, cap_style="square")), discretization=3)
    for row, result in zip(rows, found.itertuples(), strict=True):
        points = np.tile(row, (9, 1))
        points[:, :2] += np.mgrid[-40:41:40, -40:41:40].reshape(2, -1).T
        mean, covariance = case.dense(points, own=False)
        expected = mean.mean(), np.sqrt(covariance.mean())
        if case.transform == "log":
            apart = (case.signal(points, points) - case.signal(points, points, own=False)).diagonal()
            each = np.exp(mean + (covariance.diagonal() + apart + nugget) / 2)
            expected = each.mean(), np.sqrt(each @ np.expm1(covariance) @ each) / 9
        # On the sphere the points lie otherwise.
        assert (result.prediction, result.std_error) == pytest.approx(expected, rel=0.05 if case.sphere else tolerance)
