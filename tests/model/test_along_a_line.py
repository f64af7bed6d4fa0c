"""Models along a centre line. On an arc, distance along and across are known, so a dense solve gives the answers."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy.spatial.distance import cdist

import geokrige
from geokrige import InputError
from tests.support import slow

CRS, RADIUS, ORIGIN = "EPSG:32633", 400.0, np.array([500_000.0, 5_000_000.0])
GIVEN = "nugget(0.02) + exponential(psill=0.3, scale=12)"


def on_arc(along, across):
    angle = np.asarray(along) / RADIUS
    return ORIGIN + (RADIUS + np.asarray(across))[..., None] * np.column_stack([np.cos(angle), np.sin(angle)])


def arc(length=1500.0):
    return gpd.GeoSeries([shapely.LineString(on_arc(np.linspace(0, length, 600), 0))], crs=CRS)


def bed(along, across):
    return 3 + (across / 10) ** 2 + 0.3 * np.sin(along / 200) * across / 10 - along / 2000


def points(along, across, **columns):
    table = {"along": along, "across": across, "z": bed(along, across)} | columns
    return gpd.GeoDataFrame(table, geometry=shapely.points(on_arc(along, across)), crs=CRS)


def survey(seed=0, length=1500.0, sections=10):
    random = np.random.default_rng(seed)
    along = np.repeat((np.arange(sections) + 0.5) * length / sections, 9) + random.normal(0, 0.2, 9 * sections)
    found = points(along, np.tile(np.linspace(-10, 10, 9), sections) + random.normal(0, 0.3, len(along)))
    return found.assign(z=found["z"] + random.normal(0, 0.03, len(along)))


def scattered(count, seed=1, length=1500.0):
    random = np.random.default_rng(seed)
    return points(random.uniform(20, length - 20, count), random.uniform(-9, 9, count))


def rmse(predicted):
    return np.sqrt(np.mean((predicted["prediction"] - bed(predicted["along"], predicted["across"])) ** 2))


@pytest.fixture(scope="module")
def model():
    return geokrige.fit(survey(), "z", along=arc(), variogram=GIVEN)


def dense(samples, targets, stretch, values, design, weights=None, neighbors=None):
    """Return universal kriging's means and variances; with weights, those of the mean over the targets."""
    a, b = (np.column_stack([each["along"] / stretch, each["across"]]) for each in (samples, targets))
    if neighbors:
        near = np.argsort(cdist(b, a), axis=1)[:, :neighbors]
        each = (dense(samples.iloc[r], targets.iloc[[i]], stretch, values[r], design) for i, r in enumerate(near))
        return np.hstack(list(each))
    x, x0 = design(samples), design(targets)
    system = np.block(
        [[0.3 * np.exp(-cdist(a, a) / 12) + 0.02 * np.eye(len(a)), x], [x.T, np.zeros((x.shape[1],) * 2)]]
    )
    right, own = np.vstack([0.3 * np.exp(-cdist(a, b) / 12), x0.T]), 0.32
    if weights is not None:
        right, own = right @ weights[:, None], weights @ (0.3 * np.exp(-cdist(b, b) / 12)) @ weights
    solved = np.linalg.solve(system, right)
    return np.array([values @ solved[: len(a)], own - np.sum(solved * right, axis=0)])


def constant(table):
    return np.ones((len(table), 1))


@pytest.mark.parametrize("seed", slow(range(16), but=range(5)))
def test_options_meet_along_a_line_as_the_dense_solver_says(seed, tmp_path):
    random = np.random.default_rng(seed)
    log, covariate, saved, backwards, degrees, window = random.random(6) < 0.5
    samples = survey(seed) if seed % 3 else scattered(70, seed + 50)
    line = arc().reverse() if backwards else arc()
    options = {"transform": "log" if log else "none", "covariates": ["along"] if covariate else None}
    options |= {"neighbors": 20, "local_trend": True} if window else {}
    fitted = geokrige.fit(samples, "z", along=line.to_crs(4326) if degrees else line, variogram=GIVEN, **options)
    fitted = geokrige.load(fitted.save(tmp_path / "model.json")) if saved else fitted

    def design(table):
        return np.column_stack([np.ones(len(table)), table["along"]])[:, : 1 + covariate]

    targets, values = scattered(6, seed), samples["z"].to_numpy()
    stretch = fitted.to_dict()["stretch"]
    mean, variance = dense(samples, targets, stretch, np.log(values) if log else values, design, None, 20 * window)
    found = fitted.predict(targets)
    np.testing.assert_allclose(found["prediction"], np.exp(mean + variance / 2) if log else mean, rtol=2e-3)
    if not log:
        np.testing.assert_allclose(found["std_error"], np.sqrt(variance), rtol=5e-3)


def test_a_total_is_over_the_area_on_the_ground(model):
    edge = np.linspace(300, 700, 200)
    reach = shapely.Polygon(np.vstack([on_arc(edge, np.full(200, -8)), on_arc(edge[::-1], np.full(200, 8))]))
    along, across = (each.ravel() for each in np.meshgrid(np.arange(305, 700, 10.0), np.arange(-7.75, 8, 0.5)))
    samples, weights = survey(), (RADIUS + across) / np.sum(RADIUS + across)
    stretch, values = model.to_dict()["stretch"], samples["z"].to_numpy()
    mean, variance = dense(samples, points(along, across), stretch, values, constant, weights)[:, 0]
    found = model.predict(gpd.GeoSeries([reach], crs=CRS), total=True).iloc[0]
    assert found["total"] == pytest.approx(mean * 400 * 16, rel=3e-3)
    assert found["std_error"] == pytest.approx(np.sqrt(variance), rel=0.03)


def test_realisations_have_the_kriged_mean_and_error(model):
    targets = scattered(5)
    values, kriged = model.simulate(at=targets, realizations=2000).values, model.predict(targets)
    np.testing.assert_allclose(values.mean(axis=0), kriged["prediction"], atol=0.03)
    np.testing.assert_allclose(values.std(axis=0), kriged["std_error"], rtol=0.08)


def test_the_map_is_scored_without_whole_sections(model):
    samples, stretch, errors = survey(), model.to_dict()["stretch"], []
    for number in range(10):
        held = np.arange(90) // 9 == number
        mean = dense(samples[~held], samples[held], stretch, samples["z"][~held].to_numpy(), constant)[0]
        errors.append(mean - samples["z"][held])
    assert model.validate().map["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.01)


@pytest.mark.parametrize("truth", slow([5, 100], but=[100]))
def test_the_stretch_of_a_simulated_bed_is_found(truth):
    samples = survey(length=2000.0, sections=25) if truth > 50 else survey(length=450.0, sections=25)
    at = np.column_stack([samples["along"] / truth, samples["across"]])
    samples["z"] = np.linalg.cholesky(np.exp(-cdist(at, at) / 12)) @ np.random.default_rng(0).normal(size=len(at))
    found = geokrige.fit(samples, "z", along=arc(2000), variogram="exponential").to_dict()["stretch"]
    assert truth / 2.1 < found < truth * 2.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["time", "depth", "secondary", "normal-score", "blunder", "scattered", "column"])
def test_other_models_gain_from_the_line(kind, tmp_path):
    samples, targets, options = scattered(60, 7) if kind == "scattered" else survey(), scattered(100), {}
    if kind in ("time", "depth"):
        samples = pd.concat([samples.assign(t=t, z=samples["z"] + survey(t)["z"] / 50 - 0.06) for t in (1, 2, 3)])
        targets, options = targets.assign(t=2), {kind: "t"}
    elif kind == "secondary":
        options = {"secondary": {"other": scattered(80, 3).rename(columns={"z": "other"})}}
    elif kind == "column":
        samples, options = samples.assign(other=samples["across"] ** 2), {"covariates": ["other"]}
    elif kind == "normal-score":
        options = {"transform": kind}
    elif kind == "blunder":
        samples.loc[4, "z"], targets = 60, targets[targets["along"] > 700]
    fitted = geokrige.fit(samples, "z", along=arc(), **options)
    found = fitted.predict(targets)
    assert rmse(found) < 0.4 * targets["z"].std()
    assert fitted.validate().map["rmse"] > 0
    again = geokrige.load(fitted.save(tmp_path / "model.json")).predict(targets)
    np.testing.assert_allclose(again["prediction"], found["prediction"], rtol=1e-6)


@pytest.mark.slow
def test_banks_of_known_value_are_honoured():
    banks = gpd.GeoSeries([shapely.LineString(on_arc(np.linspace(0, 1500, 600), side)) for side in (-12, 12)], crs=CRS)
    fitted = geokrige.fit(survey(), "z", along=arc(), variogram=GIVEN, known=[(banks, 6)])
    beside = fitted.predict(points(np.arange(100, 1400, 130.0), np.tile([-11.99, 11.99], 5)))
    np.testing.assert_allclose(beside["prediction"], 6, atol=0.15)
    assert np.isfinite(fitted.validate().map["rmse"])


def test_a_ring_has_no_seam():
    length = 2 * np.pi * RADIUS
    fitted = geokrige.fit(survey(length=length), "z", along=arc(length), variogram=GIVEN)
    round_it = fitted.predict(points(np.arange(-100, length, 2.0), np.full(1307, 7.0)))
    assert np.abs(np.diff(round_it["prediction"])).max() < 0.02
    assert round_it["prediction"].std() > 0.2


@pytest.mark.slow
def test_slopes_and_arrows_are_on_the_ground(tmp_path):
    samples = survey()
    samples["z"] = samples["along"] / 100 + np.random.default_rng(0).normal(0, 1e-3, 90)
    mask = gpd.GeoSeries([shapely.LineString(on_arc(np.linspace(400, 900, 50), 0)).buffer(8)], crs=CRS)
    options = {"variogram": "linear(psill=1)", "cell_size": 2, "outputs": ["gradient", "contours"]}
    geokrige.make_map(samples, out=tmp_path, value="z", along=arc(), mask=mask, **options)
    with rasterio.open(tmp_path / "gradient.tif") as raster:
        assert np.ma.median(raster.read(1, masked=True)) == pytest.approx(0.01, rel=0.1)
    arrows = gpd.read_file(tmp_path / "contours.gpkg", layer="flow")
    x, y = (arrows.get_coordinates().to_numpy() - ORIGIN).T
    turn = (arrows["azimuth"] - np.degrees(np.arctan2(y, -x)) + 180) % 360 - 180
    assert np.median(np.abs(turn)) < 10
    assert arrows["gradient"].median() == pytest.approx(0.01, rel=0.1)


def test_a_thin_mask_over_sections_names_the_option(tmp_path):
    def names_it(samples, mask, name):
        geokrige.make_map(
            samples, out=tmp_path / name, value="z", mask=mask, variogram=GIVEN, cell_size=20, outputs=["model"]
        )
        return "`along`" in str(json.loads((tmp_path / name / "model.json").read_text())["map"])

    assert names_it(survey(), arc().buffer(11), "sections")
    assert not names_it(scattered(90), arc().buffer(11), "scattered")
    assert not names_it(survey(), arc().envelope, "wide")


def test_what_is_not_built_is_refused(model):
    with pytest.raises(InputError, match="`block` does not work with `along`"):
        model.predict_grid(block=True)
    with pytest.raises(InputError, match="cannot be designed"):
        model.design(add=2)
    with pytest.raises(InputError, match="not the sphere"):
        geokrige.fit(survey(), "z", along=arc(), work_crs="sphere")
    with pytest.raises(InputError, match="not their channel's"):
        geokrige.fit(survey(), "z", along=arc().translate(9000))


def test_a_far_sample_is_named_and_a_few_samples_take_a_usual_stretch():
    samples = pd.concat([scattered(6), points(np.array([700.0]), np.array([90.0]))], ignore_index=True)
    fitted = geokrige.fit(samples, "z", along=arc(), variogram=GIVEN)
    assert any("1 sample far from the centre line" in line for line in fitted.warnings)
    assert "cannot tell" in fitted.summary()


def test_the_banks_or_a_displaced_line_get_a_warning(tmp_path):
    def said(*sides):
        lines = gpd.GeoSeries([shapely.LineString(on_arc(np.linspace(0, 1500, 200), side)) for side in sides], crs=CRS)
        options = {"mask": arc().buffer(11), "variogram": GIVEN, "cell_size": 20, "outputs": ["model"]}
        geokrige.make_map(survey(), out=(out := tmp_path / str(sides)), value="z", along=lines, **options)
        return (out / "model.json").read_text()

    assert "passes the samples twice" in said(-11, 11)
    assert "runs outside the mask" in said(40)
    assert "The line of" not in said(3)


def test_a_damaged_line_is_refused(model, tmp_path):
    stored = json.loads(model.save(path := tmp_path / "model.json").read_text())
    stored["space"]["stretch"] = 0
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match="damaged"):
        geokrige.load(path)
