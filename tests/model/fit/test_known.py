"""``known``: lines along which the value is known."""

import json

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from click.testing import CliRunner
from scipy.spatial.distance import cdist

import geokrige
from geokrige import InputError
from geokrige.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")

CRS, CENTRE = 28992, np.array([150_000.0, 450_000.0])
GIVEN = "nugget(0.3) + exponential(psill=4, scale=200)"


def layer(shapes, **columns):
    moved = shapely.transform(
        np.array(shapes, object), lambda xy: xy + np.append(CENTRE, 0)[: xy.shape[1]], include_z=None
    )
    return gpd.GeoDataFrame(columns, geometry=moved, crs=CRS)


def points(xy, **columns):
    return layer(shapely.points(xy), **columns)


def bowl(xy):
    return 10 * (1 - (np.abs(xy).max(axis=1) / 500) ** 4)


def soundings(n=40, reach=380, seed=0):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(-reach, reach, (n, 2))
    depth = bowl(xy) + 0.5 * np.sin(xy[:, 0] / 90) + rng.normal(0, 0.2, n)
    return points(xy, depth=np.abs(depth), other=depth + rng.normal(0, 0.3, n), line=np.arange(n) % 13)


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    monkeypatch.setattr("geokrige.runtime.sizes.MOST_KNOWN", 250)


SHORE = layer([shapely.box(-500, -500, 500, 500)])
AXIS = layer([shapely.LineString([(-600, -30), (0, 30), (600, 0)])])
ALONG = np.column_stack([np.linspace(-490, 490, 37), np.full(37, 500.0)])


def by_hand(xy, z, known_xy, known_z, at):
    """The trend in x by GLS from the samples, and then simple kriging of all residuals."""
    both = np.vstack([xy, known_xy])
    design, wanted, n = *(np.column_stack([np.ones(len(each)), each[:, 0]]) for each in (both, at)), len(xy)
    matrix = 4 * np.exp(-cdist(both, both) / 200) + np.diag(0.3 * (np.arange(len(both)) < n))
    weighed = np.linalg.solve(matrix[:n, :n], design[:n])
    beta = (covariance := np.linalg.inv(design[:n].T @ weighed)) @ weighed.T @ z
    weights = np.linalg.solve(matrix, between := 4 * np.exp(-cdist(both, at) / 200))
    gap = wanted - weights.T @ design
    variance = 4.3 - np.sum(weights * between, axis=0) + np.sum(gap @ covariance * gap, axis=1)
    return wanted @ beta + weights.T @ (np.append(z, known_z) - design @ beta), np.sqrt(variance)


@pytest.mark.parametrize("search", [{}, {"neighbors": 40}])
def test_predictions_and_validation_are_those_of_a_dense_solve(search):
    samples, fixed = soundings(), np.array([[-450, 0], [0, 450], [430, 100], [20, 20.0]])
    values, at = np.array([4, 4.5, 5, 9]), np.array([[0, 0], [400, 400], [-440, 10.0]])
    known = [(points(fixed, z0=values), "z0")]
    model = geokrige.fit(samples, "depth", variogram=GIVEN, covariates={"east": "x"}, known=known, **search)
    xy, z = samples.get_coordinates().to_numpy() - CENTRE, samples.depth.to_numpy()
    found = model.predict(points(at))[["prediction", "std_error"]].to_numpy().T
    assert found == pytest.approx(np.array(by_hand(xy, z, fixed, values, at)), abs=1e-4)
    for groups, how in ((np.arange(40), {}), (samples.line.to_numpy(), {"groups": "line"})):
        expected = np.empty((2, 40))
        for out in groups == np.unique(groups)[:, None]:
            expected[:, out] = by_hand(xy[~out], z[~out], fixed, values, xy[out])
        found = model.validate(**how).residuals[["prediction", "std_error"]].to_numpy().T
        assert found == pytest.approx(expected, abs=1e-4)


def test_the_fit_is_the_samples_own_and_the_map_meets_the_whole_line(tmp_path):
    samples, island = soundings(), shapely.box(420, 420, 460, 460)
    shore = layer([shapely.box(-500, -500, 500, 500).difference(island)])
    plain, model = (geokrige.fit(samples, "depth", known=known) for known in (None, [(shore, 0)]))
    assert (model.n, len(model.samples), model.variogram, model.aic) == (40, 40, plain.variogram, plain.aic)
    assert model.coefficients.equals(plain.coefficients)
    on = model.predict(points([*ALONG, [420, 431.7]]))
    assert on[["prediction", "std_error", "lower", "upper"]].to_numpy() == pytest.approx(0, abs=1e-6)
    beside = points(ALONG - np.array([0, 0.5]))
    assert model.predict(beside).prediction.max() < 0.1 * plain.predict(beside).prediction.min()
    again = geokrige.load(model.save(tmp_path / "model.json"))
    both = points([*ALONG, *(0.9 * ALONG)])
    assert again.predict(both).std_error.to_numpy() == pytest.approx(model.predict(both).std_error.to_numpy())
    assert again.predict(both).prediction.to_numpy() == pytest.approx(model.predict(both).prediction.to_numpy())


def test_validation_says_whether_they_help_or_hurt():
    samples = soundings(50, 480)
    samples["depth"] = samples.distance(SHORE.boundary[0]) / 50
    plain = geokrige.fit(samples, "depth", variogram=GIVEN).validate()
    for value, word in ((0, "helped"), (25, "hurt")):
        scores = geokrige.fit(samples, "depth", variogram=GIVEN, known=[(SHORE, value)]).validate()
        assert f"The known lines {word}" in scores.summary()
        assert scores.n == 50
        assert scores.to_dict()["without_known"]["rmse"] == pytest.approx(plain.rmse)
    assert "without_known" not in plain.to_dict()


def test_a_value_may_be_the_height_or_a_raster_in_another_crs(tmp_path):
    river = layer([shapely.LineString([(-500, 500, 1), (500, 500, 3)])])
    grid = rasterio.Affine(100, 0, CENTRE[0] - 1000, 0, -100, CENTRE[1] + 1000)
    with rasterio.open(tmp_path / "plane.tif", "w", "GTiff", 20, 20, 1, CRS, grid, "float64") as file:
        file.write(np.tile(2 + np.arange(-950, 1000, 100) / 500, (20, 1)), 1)
    river.to_crs(4326).to_file(tmp_path / "river.gpkg", layer="main")
    for known in ([(river, "z")], f"{tmp_path}/river.gpkg|layername=main={tmp_path}/plane.tif"):
        found = geokrige.fit(soundings(), "depth", variogram=GIVEN, known=known).predict(points(ALONG))
        assert found.prediction.to_numpy() == pytest.approx(2 + ALONG[:, 0] / 500, abs=0.01)


def test_contradictions_are_named_and_make_no_swings():
    samples = soundings()
    x, y = samples.get_coordinates().to_numpy()[0] - CENTRE
    lines = layer([shapely.LineString([(-500, y), (500, y)]), shapely.LineString([(0, -500), (0, 500)])], v=[7, 11])
    model = geokrige.fit(samples, "depth", variogram="matern(psill=4, scale=100, nu=2.5)", known=[(lines, "v")])
    said = " ".join(model.warnings)
    assert "at worst 7 and 11" in said
    assert "Samples on a known line" in said
    assert model.predict(points([[x, y], [x + 9, y]])).prediction.tolist() == pytest.approx([samples.depth[0], 7])
    cells = model.predict(points(np.mgrid[-380:380:10, -380:380:10].reshape(2, -1).T + 1.0)).prediction
    assert 0 < cells.min() < cells.max() < 20  # exact rows would swing past -100 and 80


@pytest.mark.slow
def test_a_learned_trend_meets_the_lines():
    model = geokrige.fit(soundings(), "depth", known=[(SHORE, 0)], learn_from={"middle": points([[0, 0]])})
    found = model.predict(points([ALONG[9], ALONG[9] - np.array([0, 0.5]), [0, 0]]))
    assert found.prediction.tolist() == pytest.approx([0, 0, 10], abs=1)


def test_a_variogram_that_cannot_carry_the_lines_gets_a_warning():
    for variogram, warned in (("nugget", True), ("exponential(psill=4, range=10)", True), (GIVEN, False)):
        model = geokrige.fit(soundings(), "depth", variogram=variogram, known=[(SHORE, 0)])
        assert any("leaps beside" in warning for warning in model.warnings) == warned


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"transform": "log"}, "value 0.*sqrt"),
        ({"floor": 1}, "`known` goes to 0"),
        ({"time": "line"}, "not built.*`time`"),
        ({"depth": "line"}, "not built.*`depth`"),
        ({"local_trend": True}, "not built.*`local_trend`"),
        ({"known": "shore.shp"}, "LAYER=VALUE"),
        ({"known": [(SHORE, "stage")]}, "no number, no raster file and no column"),
        ({"known": [(SHORE, "z")]}, "no value of 'z'"),
        ({"known": [(SHORE.translate(90_000), 0)]}, "far from the samples"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        geokrige.fit(soundings(), "depth", **{"known": [(SHORE, 0)], **options})


def test_a_job_finds_the_layer_beside_it_and_notices_a_change(tmp_path):
    soundings().to_file(tmp_path / "soundings.gpkg")
    (tmp_path / "job.toml").write_text(
        f'source = "soundings.gpkg"\nvalue = "depth"\nout = "maps"\nknown = ["shore.gpkg=stage"]\n'
        f'variogram = "{GIVEN}"\ncell_size = 100\noutputs = ["model"]\nworkers = 1\n'
    )
    for stage in (0.0, 1.0):
        SHORE.assign(stage=stage).to_file(tmp_path / "shore.gpkg")
        result = CliRunner().invoke(main, ["run", str(tmp_path / "job.toml")])
        assert result.exit_code == 0, result.output
        stored = json.loads(next((tmp_path / "maps").rglob("model.json")).read_text())
        assert set(stored["known_lines"]["value"]) == {stage}


_CHOICES = [
    [{}, {"transform": "sqrt"}, {"floor": 0, "ceiling": 12}, {"indicator": 8}],
    [{}, {"trend": "linear"}, {"covariates": ["other"]}, {"secondary": "other"}, {"mean": 8}],
    [{}, {"search": "smooth"}, {"neighbors": 12}, {"radius": 900, "sectors": 4}, {"neighbors": "cv"}],
    [{}, {"variogram": "nugget + linear"}, {"variogram": "nugget + gaussian"}, {"variogram": "spherical"}],
    [{}, {"filter_nugget": True}, {"screen": True}, {"work_crs": "sphere"}, {"along": AXIS}],
]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))])
def test_crossed_with_other_options(seed, tmp_path):
    rng, options = np.random.default_rng(seed), {}
    for choices in _CHOICES:
        options |= choices[rng.integers(len(choices))]
    if "mean" in options:  # which suits neither another scale nor a variogram without a sill
        options = {key: each for key, each in options.items() if key not in ("transform", "indicator", "variogram")}
    if "work_crs" in options or "secondary" in options:
        options.pop("variogram", None)
    model = geokrige.fit(soundings(seed=seed), "depth", known=[(SHORE, 0)], **options)
    at = points([*ALONG, *(ALONG - np.array([0, 0.5])), [0, 0]])
    found = model.predict(at)
    assert not found.prediction[:37].any()
    # A floor or a root makes the nugget add to the mean.
    near = 0.15 * found.prediction.iloc[-1] + found.std_error[37:-1].max()
    met = found.prediction[37:-1].abs().max() < near
    assert met != any("leaps beside" in warning for warning in model.warnings)
    again = geokrige.load(model.save(tmp_path / "model.json")).predict(at)
    assert again.prediction.to_numpy() == pytest.approx(found.prediction.to_numpy(), abs=1e-6)
    scores = model.validate(folds=4)
    assert np.isfinite([scores.rmse, scores.without_known["rmse"]]).all()
    if "indicator" not in options:
        drawn = np.asarray(model.simulate(at, realizations=40).values)
        assert not drawn[:, :37].any()
        assert (np.abs(drawn.mean(axis=0) - found.prediction) <= found.std_error + 1e-6).all()
    if met and "transform" not in options:
        strip = model.predict(layer([shapely.box(-400, 498, 400, 500)]), total=True)
        assert abs(strip.total[0]) < 1600 * near


def test_the_corners_of_a_shore_do_not_flatten_a_smooth_bed(monkeypatch):
    monkeypatch.setattr("geokrige.runtime.sizes.MOST_KNOWN", 1200)
    random, turns = np.random.default_rng(0), np.arange(12) * np.pi / 6
    shore = shapely.polygons(500 * np.column_stack([np.cos(turns), np.sin(turns)]))
    xy = random.uniform(-500, 500, (700, 2))
    xy = xy[shapely.contains_xy(shore, *xy.T)]
    inland = shapely.distance(shore.boundary, shapely.points(xy))
    depth, sounded = 12 * (1 - (1 - inland / 483) ** 2), (inland > 50) & (np.arange(len(xy)) < 150)
    samples = points(xy[sounded], z=depth[sounded] + random.normal(0, 0.1, sounded.sum()))
    smooth = "nugget(0.02) + matern(psill=15000, scale=1750, nu=2.5)"
    found = geokrige.fit(samples, "z", variogram=smooth, known=[(layer([shore]), 0)]).predict(points(xy[~sounded]))
    assert np.sqrt(np.mean((found["prediction"] - depth[~sounded]) ** 2)) < 0.25
