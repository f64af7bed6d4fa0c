"""A trend that is learnt from a folder of covariates, as a user meets it."""

import json
import shutil
import sys
import threading
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import shapely
from rasterio import Affine
from scipy import stats

import geokrige
from geokrige.kriging import Kriging
from geokrige.kriging.left_out import LeftOut
from geokrige.model.model import fitted_of
from geokrige.model.predict import tiles
from geokrige.regression.fit import refitted
from geokrige.regression.learned.learning import regrown
from geokrige.validation.cross_validation import predict_folds
from tests import dense
from tests.made import landscape, stations
from tests.made.landscape import CLOUD, OUTCROP, RESIDUAL, SQUARE, cores
from tests.support import ORIGIN, UTM, points, read_raster, scatter, slow, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
SAMPLES, HELD = cores(), cores(300, 1)
GRID = Affine(20, 0, ORIGIN[0] - 40, 0, -20, ORIGIN[1] + 1040), (54, 54)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return landscape.write_rasters(tmp_path_factory.mktemp("landscape") / "covariates")


@pytest.fixture(scope="module")
def model(folder):
    return geokrige.fit(SAMPLES, "clay", learn_from=folder, variogram=RESIDUAL)


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def error_of(model):
    return rmse(model.predict(HELD)["prediction"] - landscape.trend(*(HELD.get_coordinates() - ORIGIN).to_numpy().T))


def test_it_learns_what_straight_lines_cannot_and_honours_the_samples(model, folder):
    plain = {"h": folder / "height.tif", "w": folder / "wetness.tif", "r": f"zones({str(folder / 'rock.tif')!r})"}
    assert error_of(model) < 0.6 * error_of(geokrige.fit(SAMPLES, "clay", covariates=plain, variogram="exponential"))
    found = model.predict(SAMPLES)
    np.testing.assert_allclose(found[["prediction", "std_error"]].T, [SAMPLES["clay"], np.zeros(120)], atol=1e-9)
    assert list(model.coefficients.index) == ["intercept"]
    assert [line.split("'")[1] for line in model.decisions if "looks like classes" in line] == ["rock"]


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_the_fit_tops_the_likelihood_with_the_learned_coefficients_integrated_out(folder, method):
    model = geokrige.fit(SAMPLES[:60], "clay", learn_from=folder, variogram="exponential(scale=150)", method=method)
    samples, variogram = fitted_of(model).kriging.samples, model.variogram
    (offset, *columns), xy, ones = samples.learned_at.T, samples.locations.coordinates, np.ones(60)

    def likelihood(nugget, psill):
        v = dense.exponential(xy, xy, psill, 150) + nugget * np.eye(60) + np.transpose(columns) @ columns
        weights, y = np.linalg.solve(v, ones), samples.values - offset
        full = stats.multivariate_normal(ones * (weights @ y) / weights.sum(), v).logpdf(y)
        return full + (method == "reml") * np.log(2 * np.pi / weights.sum()) / 2

    best = np.array([variogram.nugget, variogram.structures[0].psill])
    assert model.log_likelihood == pytest.approx(likelihood(*best))
    assert max(likelihood(*best * step) for step in ([0.9, 1], [1.1, 1], [1, 0.9], [1, 1.1])) < likelihood(*best) + 1e-4


@pytest.mark.parametrize("axis", slow(["time", "depth"], but=[0]))
def test_readings_along_an_axis_are_kriged_as_the_dense_solver_says(axis):
    table = stations.readings(16, 6).eval("v = v + 3 * sin(x / 150)")
    variogram, sources = stations.VARIOGRAM.replace("time", axis), ["wave=sin(x / 150)", f"level={axis}"]
    model = geokrige.fit(table, "v", crs="local", variogram=variogram, learn_from=sources, **{axis: "t"})
    at, targets = table[["x", "y", "t"]].to_numpy(), np.c_[scatter(5, 1), [2, 2, 7, 11.5, 20]]
    both, learned = np.vstack([at, targets]), fitted_of(model).kriging.samples.learned
    offset, columns = np.hsplit(learned(np.c_[np.sin(both[:, 0] / 150), both[:, 2], both[:, :2]]), [1])
    v, n, ones = stations.covariance(both, both) + columns @ columns.T, len(at), np.ones((len(both), 1))
    mean, errors = dense.krige(v[:n, :n], ones[:n], table["v"] - offset[:n, 0], v[:n, n:], ones[n:], v[n:, n:])
    found = model.predict(pd.DataFrame(targets, columns=["x", "y", "t"]))
    np.testing.assert_allclose(found["prediction"], offset[n:, 0] + mean, atol=1e-7)
    np.testing.assert_allclose(found["std_error"], np.sqrt(errors.diagonal()), atol=1e-7)


def test_a_cloud_or_an_unseen_class_gets_a_prediction_with_a_wider_error(model):
    xy = np.array([CLOUD, OUTCROP])
    with pytest.warns(geokrige.GeokrigeWarning, match="lack the covariate"):
        found = model.predict(points(xy))
    assert (found["std_error"] > 1.5 * model.predict(HELD)["std_error"].median()).all()
    assert (np.abs(found["prediction"] - landscape.trend(*xy.T)) < 2.5 * found["std_error"]).all()


def test_samples_under_a_cloud_are_kept(folder):
    samples = pd.concat([SAMPLES[:40], points([CLOUD], clay=[25.0])], ignore_index=True)
    found = geokrige.fit(samples, "clay", learn_from=folder, variogram=RESIDUAL).predict(samples[40:]).iloc[0]
    assert (found.prediction, found.std_error) == pytest.approx((25, 0), abs=1e-9)


@pytest.mark.slow
def test_constant_duplicate_collinear_and_useless_covariates_cost_little(model, folder, tmp_path):
    more, random = shutil.copytree(folder, tmp_path / "more"), np.random.default_rng(0)
    shutil.copy(more / "height.tif", more / "height_again.tif")
    write_raster(more / "level.tif", lambda x, _: 0 * x + 0.5, UTM, *GRID)
    for i in range(10):
        write_raster(more / f"noise{i}.tif", lambda x, _: random.normal(size=x.shape), UTM, *GRID)
    crowded = geokrige.fit(SAMPLES, "clay", learn_from=[more, "sum=2 * height - wetness"], variogram=RESIDUAL)
    assert "Not learnt from: height_again (a copy of height), level (the same at every sample)." in crowded.decisions
    assert error_of(crowded) < 1.5 * error_of(model)


def test_polygons_that_lack_a_covariate_are_counted_in_a_warning(model):
    discs = points([CLOUD, [500, 500]]).buffer(20).to_frame("geometry")
    with pytest.warns(geokrige.GeokrigeWarning, match="1 of 2 .* lack the covariate 'height'"):
        assert model.predict(discs)["prediction"].notna().all()


def test_an_earlier_map_of_the_value_among_the_covariates_gets_a_warning(folder, tmp_path):
    plain = geokrige.fit(SAMPLES, "clay", variogram=RESIDUAL)
    geokrige.make_map(plain, tmp_path / "map", cell_size=50, outputs="prediction", **SQUARE)
    with pytest.warns(geokrige.GeokrigeWarning, match="seems to be an earlier map") as found:
        geokrige.fit(SAMPLES, "clay", learn_from=[folder, tmp_path / "map"], variogram=RESIDUAL)
    assert [str(each.message).split()[1] for each in found if "earlier map" in str(each.message)] == ["'prediction'"]


def test_each_variable_of_a_netcdf_file_is_learnt_from(tmp_path):
    x, y = np.meshgrid(steps := np.arange(-30.0, 1040, 20), steps[::-1])
    both = np.array([landscape.height(x, y), landscape.wetness(x, y)])
    with rasterio.open(tmp_path / "both.tif", "w", "GTiff", *x.shape, 2, UTM, GRID[0], "float64") as raster:
        raster.write(both)
    rasterio.shutil.copy(tmp_path / "both.tif", tmp_path / "both.nc", driver="netCDF")  # a variable for each band
    tif, nc = (geokrige.fit(SAMPLES, "clay", learn_from=tmp_path / n, variogram=RESIDUAL) for n in ("both.tif", "*.nc"))
    loaded = geokrige.load(nc.save(tmp_path / "model.json"))
    np.testing.assert_allclose(loaded.predict(HELD[:9])["prediction"], tif.predict(HELD[:9])["prediction"], atol=1e-3)


def test_a_raster_of_another_area_is_left_out_with_a_warning_unless_all_are(model, folder, tmp_path):
    own = shutil.copytree(folder, tmp_path / "own")
    write_raster(own / "far.tif", np.hypot, UTM, Affine(20, 0, ORIGIN[0] + 9000, 0, -20, ORIGIN[1]), GRID[1])
    with pytest.warns(geokrige.GeokrigeWarning, match="'far' has no value at any sample.*for this area"):
        found = geokrige.fit(SAMPLES, "clay", learn_from=own, variogram=RESIDUAL)
    pd.testing.assert_frame_equal(found.predict(HELD[:9]), model.predict(HELD[:9]))
    with pytest.raises(geokrige.InputError, match="misses the samples"):
        geokrige.fit(SAMPLES, "clay", learn_from=own / "far.tif")


def test_more_workers_than_the_memory_allows_take_no_more_tiles(model, monkeypatch):
    threads, targets = set(), tiles.Cells.targets

    def noted(*arguments):
        threads.add(threading.get_ident())
        return targets(*arguments)

    monkeypatch.setattr(tiles.Cells, "targets", noted)
    monkeypatch.setattr(tiles, "_BYTES_OF_TILES", 2.5 * tiles._BYTES_OF_THREAD)
    model.predict_grid(bounds=(*ORIGIN, *(ORIGIN + np.array([1024, 0.5]))), cell_size=0.5, mask="none", workers=8)
    assert len(threads - {threading.get_ident()}) in (1, 2)


@pytest.mark.slow
def test_more_covariates_than_samples_with_nothing_to_learn_give_the_mean_and_say_so():
    names, scores = ["x", "y", "z", *map("c{}".format, range(60))], []
    for seed in range(8):
        table = pd.DataFrame(np.random.default_rng(seed).normal(size=(340, 63)), columns=names)
        model, truth = geokrige.fit(table[:40], "z", crs="local", learn_from=names[3:]), table["z"][40:]
        found, told = model.predict(table[40:]), fitted_of(model).kriging.leave_one_out()[0] - table["z"][:40]
        covered = truth.between(found["lower"], found["upper"]).mean()
        scores.append([rmse(found["prediction"] - truth), rmse(told) / table["z"][:40].std(), covered])
    true, told, covered = np.mean(scores, axis=0)
    assert true < 1.08
    assert told > 0.97
    assert covered > 0.92


def test_a_block_is_the_mean_of_its_points_and_of_its_polygon(model):
    blocks = model.predict_grid(cell_size=100, block=True, discretization=4, **SQUARE).prediction
    fine = model.predict_grid(cell_size=25, **SQUARE).prediction
    np.testing.assert_allclose(blocks, fine.reshape(10, 4, 10, 4).mean(axis=(1, 3)), atol=1e-4)
    corner = gpd.GeoDataFrame(geometry=[shapely.box(*ORIGIN, *(ORIGIN + 100))], crs=UTM)
    assert model.predict(corner, discretization=4)["prediction"].item() == pytest.approx(blocks[-1, 0], abs=1e-4)


def test_realisations_have_the_mean_and_the_error_of_the_map(model):
    at = points(np.vstack([scatter(4, 5), CLOUD, SAMPLES.get_coordinates()[:1] - ORIGIN]))
    drawn, found = model.simulate(at, realizations=2000).values, model.predict(at)
    assert (np.abs(drawn.mean(axis=0) - found["prediction"]) <= 0.1 * found["std_error"] + 1e-5).all()
    np.testing.assert_allclose(drawn.std(axis=0), found["std_error"], rtol=0.06, atol=1e-5)


@pytest.mark.parametrize("count", slow([2, 12], but=[0]))
def test_a_folds_own_values_do_not_move_its_predictions(model, count):
    kriging, folds = fitted_of(model).kriging, np.arange(120) % count
    samples = replace(kriging.samples, values=kriging.samples.values + 3 * (folds == 0))
    moved = Kriging(refitted(kriging.regression, regrown(samples)))
    before, after = (predict_folds(each, folds)[0] for each in (kriging, moved))
    np.testing.assert_allclose(after[folds == 0], before[folds == 0], atol=1e-8)
    assert np.abs(after - before).max() > 1


def test_predicting_from_chosen_neighbours_also_takes_a_sample_out_of_the_coefficients(model):
    kriging, rows = fitted_of(model).kriging, np.arange(0, 120, 10)
    others = np.array([np.delete(np.arange(120), row) for row in rows])
    own = kriging.samples.order[rows]
    found = kriging.as_measured(own, LeftOut(rows, others).errors(kriging.system))
    np.testing.assert_allclose(found, kriging.leave_one_out(own), rtol=1e-7)


@pytest.mark.slow
def test_validation_across_gaps_gains_nothing_from_trees_that_know_the_cluster():
    """Each cluster has a level of its own, which its covariates give away but which no other cluster tells."""
    random, cluster = np.random.default_rng(0), np.arange(360) % 60
    xy, levels = scatter(60)[cluster] + random.normal(0, 0.5, (360, 2)), random.normal(size=60)
    samples = points(xy, z=levels[cluster] + random.normal(0, 0.05, 360), cluster=cluster)
    sources = {f"c{i}": f"sin(x / {29 + 7 * i} + y / {71 - 9 * i})" for i in range(4)}
    variogram = "nugget(0.01) + spherical(psill=1, range=15)"
    learned, plain = (
        geokrige.fit(samples, "z", learn_from=each, variogram=variogram).validate(groups="cluster")
        for each in (sources, None)
    )
    assert learned.rmse > 0.93 * plain.rmse
    assert learned.map["rmse"] > 0.93 * plain.map["rmse"]


def test_the_saved_model_is_plain_numbers_and_predicts_without_scikit_learn(model, tmp_path, monkeypatch):
    path = model.save(tmp_path / "model.json")
    stored = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert all(np.array(each).dtype.kind in "if" for each in stored["learned_trees"].values())
    for name in ["sklearn", *(name for name in sys.modules if name.startswith("sklearn."))]:
        monkeypatch.setitem(sys.modules, name, None)
    at = pd.concat([HELD[:20], points([CLOUD, OUTCROP])])[["geometry"]]
    pd.testing.assert_frame_equal(geokrige.load(path).predict(at), model.predict(at))
    with pytest.raises(geokrige.InputError, match="scikit-learn"):
        geokrige.fit(SAMPLES, "clay", learn_from="sin(x)")


def test_a_model_too_large_to_store_its_covariates_reads_them_again(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("geokrige.model.storage.terms._MOST_NUMBERS", 100)
    own, samples = shutil.copytree(folder, tmp_path / "own"), pd.concat([SAMPLES, points([CLOUD], clay=[21.0])])
    samples = pd.concat([samples, samples[:3]], ignore_index=True).assign(ph=np.sin(np.arange(124)))
    model = geokrige.fit(samples, "clay", learn_from=[own, "ph", "wet=sqrt(ph + 2)"], variogram=RESIDUAL)
    path, at = model.save(tmp_path / "model.json"), HELD[:20].assign(ph=0.3)
    assert not [key for key in json.loads(path.read_text())["samples"] if key.startswith("term:")]
    pd.testing.assert_frame_equal(geokrige.load(path).predict(at), expected := model.predict(at), rtol=1e-12)
    scenario = geokrige.load(path, covariates={"height": own / "wetness.tif"})
    np.testing.assert_array_equal(fitted_of(scenario).data.terms, fitted_of(model).data.terms)
    moved = (own / "height.tif").rename(tmp_path / "moved.tif")
    pd.testing.assert_frame_equal(geokrige.load(path, covariates={"height": moved}).predict(at), expected)
    with pytest.raises(geokrige.InputError, match=r"reads covariate 'height'.*height\.tif"):
        geokrige.load(path)
    shutil.copy(own / "wetness.tif", own / "height.tif")
    with pytest.raises(geokrige.InputError, match=r"reads covariate 'height'.*other values"):
        geokrige.load(path)


@pytest.mark.parametrize(
    ("table", "key", "damage"),
    [
        ("learned_trees", "jumps", lambda own: [10**6, *own[1:]]),
        ("learned_trees", "columns", lambda own: [99, *own[1:]]),
        ("learned_trees", "bags", lambda own: []),
        ("learned_columns", "matrix", lambda own: own[1:]),
    ],
)
def test_a_damaged_trend_is_refused(model, tmp_path, table, key, damage):
    stored = json.loads((path := model.save(tmp_path / "model.json")).read_text())
    stored[table][key] = damage(stored[table][key])
    path.write_text(json.dumps(stored))
    with pytest.raises(geokrige.InputError, match="damaged"):
        geokrige.load(path)


@pytest.mark.parametrize(
    ("count", "options", "words"),
    [
        (6, {}, "cannot be learnt from 6 places"),
        (30, {"mean": 20}, "no trend to learn"),
        (30, {"neighbors": 12, "local_trend": True}, "no `local_trend`"),
        (30, {"learn_from": "covariates"}, "no folder, raster or column"),
        (30, {"learn_from": "clay"}, "the value being mapped"),
    ],
)
def test_refusals(folder, count, options, words):
    with pytest.raises(geokrige.InputError, match=words):
        geokrige.fit(SAMPLES[:count], "clay", **{"learn_from": folder, **options})


@pytest.mark.slow
def test_a_job_makes_the_commands_map_and_makes_it_again_when_the_folder_changes(folder, cli, tmp_path):
    shutil.copytree(folder, tmp_path / "covariates")
    SAMPLES.assign(year=np.arange(120) % 2, sand=SAMPLES["clay"] ** 0.5 + scatter(120)[:, 0] / 300).to_file("soil.gpkg")
    keys = {"value": "clay", "cell_size": 50, "bounds": list(SQUARE["bounds"]), "mask": "none", "outputs": "prediction"}
    keys |= {"source": "soil.gpkg", "by": "year", "out": "maps/{by}", "learn_from": ["covariates", "sand"]}
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    (tmp_path / "job.toml").write_text("\n".join([*lines, "[covariates]", 'east = "x"']))
    cli("run", "job.toml", "--workers", 1)
    words = ["--value", "clay", "--where", "year = 1", "--learn-from", "covariates/", "--learn-from", "sand"]
    words += ["--covariate", "east=x", "--like", "maps/1/prediction.tif", "--mask", "none", "--outputs", "prediction"]
    cli("map", "soil.gpkg", *words, "--out", "one")
    first = read_raster("maps/1/prediction.tif")[0]
    np.testing.assert_allclose(first, read_raster("one/prediction.tif")[0], atol=1e-4)
    write_raster("covariates/truth.tif", lambda x, y: landscape.trend(x - ORIGIN[0], y - ORIGIN[1]), UTM, *GRID)
    cli("run", "job.toml", "--workers", 1)
    assert rmse(read_raster("maps/1/prediction.tif")[0] - first) > 0.1
