"""A secondary has what the value has: a time or a depth, covariates, errors, repeats and non-detects."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy import stats

import geokrige
from geokrige.errors import GeokrigeWarning, InputError
from geokrige.kriging.simulation.layered_fields import LayeredSampler
from geokrige.model.data.formula import Formula
from geokrige.model.model import fitted_of
from geokrige.runtime import sizes
from tests.dense import exponential, krige
from tests.made.stations import SQUARE, centres
from tests.made.variables import NUGGET, SILL, notation, survey

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.errors.GeokrigeWarning")
TABLE = survey(40, 3, kept=(0.6, 1, 1)).assign(e=np.random.default_rng(0).normal(size=40))
COVARIATE = "sin(x / 90) * cos(y / 70)"
CHOICES = {
    "axis": [None, "time", "depth"],
    "covariate": [False, True],
    "errors": [False, True],
    "own_layer": [False, True],
    "trend": ["constant", "linear"],
    "saved": [False, True],
    "at_targets": [False, True],
    "drift": [False, True],
    "product": [False, True],
}


def given(source, secondary, **options):
    return geokrige.fit(source, "v", secondary=secondary, **{"crs": "local", "variogram": notation(2)} | options)


class Case:
    """A drawn combination, with a row for each reading of the value v and the secondary a."""

    def __init__(self, seed, **fixed):
        self.random = random = np.random.default_rng(seed)
        vars(self).update({name: each[random.integers(len(each))] for name, each in CHOICES.items()} | fixed)
        self.places = pd.DataFrame(random.uniform(0, 1000, (34, 2)), columns=["x", "y"]).eval(f"e = {COVARIATE}")
        levels = [0.0, 1.0, 3.0] if self.axis else [0.0]
        rows = pd.concat([self.rows(range(10), levels, 0), self.rows(range(5, 30), levels[-2:], 1)])
        repeats = rows[-1:].assign(z=lambda t: t["z"] + 1)[: int(self.errors)]
        self.table = pd.concat([rows, repeats], ignore_index=True)

    def rows(self, places, levels, variable):
        rows = self.places.iloc[list(places)].merge(pd.DataFrame({"t": levels}), how="cross")
        errors = self.random.uniform(0.1, 1, len(rows)) * self.errors
        return rows.assign(of=variable, z=self.random.normal(10, 2, len(rows)), sd=errors)

    @staticmethod
    def wide(rows):
        columns = {name: rows["z"].where(rows["of"] == i) for i, name in enumerate("va")}
        return rows.assign(**columns, v_sd=rows["sd"], a_sd=rows["sd"]).drop(columns=["z", "sd", "of", "e"])

    def fit(self, folder):
        nugget, sill = NUGGET[:2, :2].tolist(), SILL[:2, :2].tolist()
        variogram = f"nugget(psill={nugget})" + f" * nugget(over={self.axis})" * bool(self.axis)
        variogram += f" + exponential(psill={sill}, scale=200)" + " * exponential(scale=700)" * self.product
        variogram += f" * exponential(over={self.axis}, scale=2)" * bool(self.axis)
        variogram += " + drift(of=e, psill=0.3) * exponential(scale=500)" * self.drift
        options = {self.axis: "t"} if self.axis else {}
        options |= {"error_column": "{value}_sd"} if self.errors else {}
        table = self.wide(self.table)
        source, layer = (table.dropna(subset="v"), table.dropna(subset="a")) if self.own_layer else (table, None)
        secondary = {"a ~ e" if self.covariate else "a": layer}
        model = given(source, secondary, variogram=variogram, covariates={"e": COVARIATE}, trend=self.trend, **options)
        return geokrige.load(model.save(folder / "model.json")) if self.saved else model

    def covariance(self, a, b):
        (xy, other), cells = (rows[["x", "y"]].to_numpy() for rows in (a, b)), np.ix_(a["of"], b["of"])
        lag, own = np.abs(np.subtract.outer(*(rows["t"].to_numpy() for rows in (a, b)))), self.table.query("of == 0")
        found = SILL[cells] * exponential(xy, other, 1, 200) * exponential(xy, other, 1, 700) ** self.product
        found = found * np.exp(-lag / 2) + NUGGET[cells] * ((xy[:, None] == other).all(axis=2) & (lag == 0))
        weights = ((rows["e"] - own["e"].mean()) / own["e"].std(ddof=0) * (rows["of"] == 0) for rows in (a, b))
        return found + self.drift * np.outer(*weights) * exponential(xy, other, 0.3, 500)

    def design(self, rows):
        plane = ["x", "y"] if self.trend == "linear" else []
        each = [["one", *plane, "e"], ["one", *plane, *["e"] * self.covariate]]
        return np.hstack([rows.assign(one=1)[names].mul(rows["of"] == i, axis=0) for i, names in enumerate(each)])

    def dense(self, rows, at):
        v = self.covariance(rows, rows) + np.diag(rows["sd"] ** 2)
        arrays = (self.design(rows), rows["z"].to_numpy(), self.covariance(rows, at), self.design(at))
        return krige(v, *arrays, self.covariance(at, at))


@pytest.mark.parametrize("seed", range(30))
def test_the_settings_of_a_secondary_meet_as_the_dense_solver_says(seed, tmp_path):
    case = Case(seed)
    more = case.rows(range(30, 34), [2.0 * bool(case.axis)], 1)
    targets = case.wide(more).drop(columns=["v"] if case.at_targets else ["v", "a"])
    mean, errors = case.dense(pd.concat([case.table, more[: 4 * case.at_targets]]), more.assign(of=0))
    found = case.fit(tmp_path).predict(targets)
    np.testing.assert_allclose(found[["prediction", "std_error"]].T, [mean, np.sqrt(errors.diagonal())], atol=1e-8)


def cells(size, levels):
    places = pd.DataFrame(centres(size), columns=["x", "y"]).eval(f"e = {COVARIATE}")
    return pd.concat([places.assign(t=level, of=0) for level in levels], ignore_index=True)


@pytest.mark.parametrize("seed", range(6))
def test_maps_and_their_change_are_those_of_the_dense_solver(seed, tmp_path):
    case, times = Case(seed, axis="time"), (1.0, 2.5)
    surface = case.fit(tmp_path).predict_grid(times=times, change=times, cell_size=50, **SQUARE)
    mean, errors = case.dense(case.table, cells(50, times))
    found = surface.prediction.ravel(), surface.std_error.ravel() ** 2
    np.testing.assert_allclose(found, [mean, errors.diagonal()], atol=1e-8)
    change = errors.diagonal().reshape(2, -1).sum(axis=0) - 2 * errors.diagonal(400)
    np.testing.assert_allclose(surface["change_std_error"].ravel() ** 2, change, atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_layers_are_drawn_with_the_covariances_of_all_variables(seed, tmp_path):
    model, at = fitted_of(Case(seed, axis="depth").fit(tmp_path)), cells(334, (1.0, 2.5))
    system, count = model.kriging.system, len(at)
    columns = model.data.trend_columns(at[["x", "y"]].to_numpy(), at[["e"]].to_numpy())
    some = {"coordinates": at[["x", "y"]].to_numpy(), "axis": at["t"].to_numpy(), "variable": np.zeros(count, int)}
    everywhere = system.locations.joined(replace(system.locations, **some, covariates=columns))
    sampler = LayeredSampler(system.kernel, everywhere, len(system))
    root = sampler.draw(np.eye(sampler.size))
    np.testing.assert_allclose(root.T @ root, system.kernel.between(everywhere, everywhere), atol=1e-4)


@pytest.mark.parametrize(("seed", "most_exact"), [(0, 0), (1, 0), (2, 1000)])
def test_realisations_have_the_dense_solvers_moments(seed, most_exact, tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "MOST_WITHOUT_LAYERS", most_exact)
    case, count = Case(seed, axis="time"), 2000
    drawn = case.fit(tmp_path).simulate(times=(1, 2.5), cell_size=500, realizations=count, **SQUARE)
    values, (mean, errors) = drawn.values.reshape(count, -1), case.dense(case.table, cells(500, (1.0, 2.5)))
    whitened = np.linalg.solve(np.linalg.cholesky(errors), (values - mean).T)
    np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=4 / np.sqrt(count))
    np.testing.assert_allclose(np.cov(whitened), np.eye(8), atol=5 / np.sqrt(count))


def test_a_reading_at_a_target_counts_once_and_at_its_own_time(tmp_path):
    case = Case(0, axis="time", errors=True)
    model, more = case.fit(tmp_path), case.rows([30], [2.0], 1)
    at = pd.concat([more.assign(of=0, t=level) for level in (1.0, 2.5)])
    found = model.predict(case.wide(more), times=(1, 2.5))
    np.testing.assert_allclose(found["prediction"], case.dense(pd.concat([case.table, more]), at)[0], atol=1e-8)
    with pytest.warns(GeokrigeWarning, match="are not used, since those have no time in 't'"):
        found = model.predict(case.wide(more).drop(columns="t"), times=(1, 2.5))
    np.testing.assert_allclose(found["prediction"], case.dense(case.table, at)[0], atol=1e-8)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("log(a) ~ e + dist", Formula("a", "log", ("e", "dist"))),
        ("a~b", Formula("a~b")),
        ("sqrt(a~b)", Formula("a~b", "sqrt")),
        ("a~b ~ e", Formula("a~b", "none", ("e",))),
        ("a ~ 1", Formula("a")),
    ],
)
def test_a_formula_is_read_as_in_r_unless_it_names_a_column(written, expected):
    assert Formula.parse(written, ["a", "a~b"]) == expected


@pytest.mark.parametrize(
    ("secondary", "options", "message"),
    [
        (["a ~ f"], {}, "'f' is not one of the value's covariates"),
        ({"a ~ e": TABLE.drop(columns="e")}, {}, "Its layer has no column 'e'"),
        ({"a ~ e": TABLE.assign(e=1)}, {}, "40 readings cannot give a trend in e"),
        ({"a ~ .": TABLE[:5]}, {}, "5 readings cannot give a trend in e"),
        (["e ~ e"], {}, "its own covariate"),
        ({"a": TABLE.drop(columns="b")}, {"time": "b"}, "Its layer has no time in 'b'"),
        (["a"], {"error_column": "{value}_sd"}, "no variable has errors, in 'v_sd'"),
        ({"a": TABLE.assign(a=[f"<{i + 1}" for i in range(40)])}, {"censored": "model"}, "beyond its limit in every"),
    ],
)
def test_what_a_secondary_cannot_have_is_refused(secondary, options, message):
    with pytest.raises(InputError, match=message):
        given(TABLE, secondary, covariates=["e"], **options)


def test_a_secondarys_covariate_may_be_made_from_one_that_it_does_not_take():
    made = given(TABLE, ["a ~ square"], covariates={"e": None, "square": "e^2"})
    column = given(TABLE.assign(square=TABLE["e"] ** 2), ["a ~ square"], covariates=["e", "square"])
    assert made.log_likelihood == pytest.approx(column.log_likelihood)


def test_a_secondarys_non_detect_is_an_interval(tmp_path):
    """With a single one the answer is closed: the moments of a cut normal, passed on by the kriging weight."""
    own, other = TABLE.dropna(subset="v"), TABLE[TABLE["v"].isna()]
    limit, at = other["a"].iloc[0] - 5, other[["x", "y"]][:1] + 10
    layer = other.assign(a=[f"<{limit}", *other["a"][1:]])
    model = given(own.drop(columns="a"), {"a": layer}, censored="model")

    xy = np.vstack([own[["x", "y"]], other[["x", "y"]][1:], other[["x", "y"]][:1], at])
    variable = np.repeat([0, 1, 0], [len(own), len(other), 1])
    cells, design = np.ix_(variable, variable), np.eye(2)[variable]
    v = SILL[cells] * exponential(xy, xy, 1, 200) + NUGGET[cells] * np.eye(len(xy))
    z = np.append(own["v"], other["a"][1:])
    mean, errors = krige(v[:-2, :-2], design[:-2], z, v[:-2, -2:], design[-2:], v[-2:, -2:])
    cut = stats.truncnorm(-np.inf, (limit - mean[0]) / np.sqrt(errors[0, 0]), mean[0], np.sqrt(errors[0, 0]))
    weight = errors[0, 1] / errors[0, 0]
    expected = mean[1] + weight * (cut.mean() - mean[0]), np.sqrt(errors[1, 1] + weight**2 * (cut.var() - errors[0, 0]))
    found = model.predict(at)
    assert tuple(found.iloc[0][["prediction", "std_error"]]) == pytest.approx(expected, abs=2e-3)
    again = geokrige.load(model.save(tmp_path / "model.json")).predict(at)
    np.testing.assert_allclose(again["prediction"], found["prediction"], atol=1e-10)


def test_a_secondary_of_another_period_is_warned_of():
    table, variogram = (
        network(0),
        f"exponential(psill={SILL[:2, :2].tolist()}, scale=200) * exponential(over=time, scale=2)",
    )
    with pytest.warns(GeokrigeWarning, match="'a' runs from 100 to 105, wholly outside the value's 0 to 5"):
        given(table, {"a": table.assign(t=table["t"] + 100)}, time="t", variogram=variogram)


def test_a_secondarys_merged_rows_are_checked_too():
    layer = pd.concat([TABLE.assign(analyte="Ni"), TABLE.assign(analyte="Zn")], ignore_index=True)
    with pytest.warns(GeokrigeWarning, match="`secondary` 'a': The rows that were merged .* differ in 'analyte'"):
        given(TABLE, {"a": layer})


def test_in_a_mirrored_crs_a_secondary_keeps_its_cubic_trend():
    table = survey(70, 5)
    table["a"] += 300 * (table["x"] / 1000) ** 2 * table["y"] / 1000
    xy, corner = table[["x", "y"]].to_numpy(), np.array([1_100_000, 700_000])
    layer = gpd.GeoDataFrame(table[["v", "a"]], geometry=gpd.points_from_xy(*(xy + corner).T), crs=5513)
    layer.loc[40:, "v"] = np.nan
    found = geokrige.fit(layer, "v", secondary=["a"], trend="cubic", variogram=notation(2)).predict(layer[40:])

    places, variable = np.vstack([xy[:40], xy, xy[40:]]), np.repeat([0, 1, 0], [40, 70, 30])
    cells, (x, y) = np.ix_(variable, variable), (places.T - 500) / 500
    v = SILL[cells] * exponential(places, places, 1, 200) + NUGGET[cells] * (places[:, None] == places).all(axis=2)
    cubic = np.column_stack([x**i * y**j for i in range(4) for j in range(4 - i)])
    design = np.hstack([cubic * (variable == i)[:, None] for i in (0, 1)])
    z = np.append(table["v"][:40], table["a"])
    mean = krige(v[:110, :110], design[:110], z, v[:110, 110:], design[110:], v[110:, 110:])[0]
    np.testing.assert_allclose(found["prediction"], mean, atol=1e-8)


def network(seed):
    """Return six readings at each of 40 places. The value v is known at the first 12, and the truth at all."""
    random, levels = np.random.default_rng(seed), np.arange(6.0)
    xy = random.uniform(0, 1000, (40, 2))
    roots = (
        np.linalg.cholesky(exponential(xy, xy, 1, 200)),
        np.linalg.cholesky(np.exp(-abs(levels[:, None] - levels) / 3)),
    )
    truth = (roots[0] @ random.normal(size=(40, 6)) @ roots[1].T).ravel()
    table = pd.DataFrame(xy, columns=["x", "y"]).merge(pd.DataFrame({"t": levels}), how="cross")
    v, a = truth + random.normal(0, 0.2, (2, 240))
    return table.assign(truth=truth, v=np.where(table.index < 72, v, np.nan), a=3 * a + table["x"] / 100, a_sd=0.3)


@pytest.mark.parametrize("axis", ["time", pytest.param("depth", marks=pytest.mark.slow)])
def test_along_an_axis_the_default_fit_gains_from_a_secondary(axis):
    table, options = network(0), {"crs": "local", "covariates": {"east": "x"}, axis: "t"}
    at = table[72:].drop(columns="a")
    alone, helped = (geokrige.fit(table, "v", **options, secondary=each).predict(at) for each in (None, ["a ~ east"]))
    errors = [each["prediction"] - at["truth"] for each in (alone, helped)]
    assert np.mean(errors[1] ** 2) < 0.25 * np.mean(errors[0] ** 2)
    assert np.mean(np.abs(errors[1]) < 2 * helped["std_error"]) > 0.85


@pytest.mark.slow
def test_a_job_maps_the_change_with_a_secondary_and_reports_on_it(cli, tmp_path):
    table = network(1).assign(group="all")
    (tmp_path / "job.toml").write_text(
        'source = "all.csv"\ncrs = "local"\nvalue = "v"\ntime = "t"\ntimes = [1, 4]\nchange = [1, 4]\nby = "group"\n'
        'out = "{by}"\ncell_size = 100\nsecondary = ["a ~ east + flat"]\nerror_column = "{value}_sd"\n'
        '[covariates]\neast = "x"\nflat = "x * 0"\n'
    )

    def run(table):
        table.to_csv("all.csv")
        return cli("run", "job.toml", "--workers", "1").out

    assert run(table) == "1 done\n"
    assert 'alt="cross variogram of v and a"' in (tmp_path / "all/report.html").read_text(encoding="utf-8")
    with rasterio.open("all/prediction.tif") as raster:
        again = geokrige.load("all/model.json").predict_grid(like=raster.name, times=(1, 4))
        np.testing.assert_allclose(raster.read(), again.prediction, atol=1e-5)
    assert run(table) == "1 skipped\n"
    assert run(table.assign(a_sd=0.4)) == "1 done\n"
