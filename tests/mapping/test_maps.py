import json
import subprocess

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer
from rasterio import Affine
from rasterio.windows import Window
from rio_cogeo import cog_validate
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import norm

import geokrige
from geokrige import GeokrigeWarning, InputError
from geokrige.model.predict.tiles import on_threads
from geokrige.runtime.parallel import limit_workers, worker_count
from tests.support import (
    DATA,
    MEUSE,
    ORIGIN,
    SPHERICAL,
    UTM,
    points,
    read_raster,
    scatter,
    textbook_kriging,
    wells,
    write_raster,
)

FIXED = "nugget(0.05) + exponential(psill=1, scale=200)"
TO_UTM = Transformer.from_crs(4326, UTM, always_xy=True).transform
TO_DEGREES = Transformer.from_crs(UTM, 4326, always_xy=True).transform


def hill(x, y):
    """An elevation with no symmetry."""
    east, north = (x - ORIGIN[0]) / 1000, (y - ORIGIN[1]) / 1000
    return 300 * east + 40 * east * north + 150 * np.sin(3 * north + east)


def truth(x, y):
    return 5 + 0.02 * (x - ORIGIN[0]) - 0.007 * (y - ORIGIN[1]) + 0.05 * hill(x, y)


@pytest.fixture
def exact_samples():
    places = scatter(60)
    return points(places, value=truth(*(places + ORIGIN).T))


@pytest.mark.parametrize("dem_crs", [UTM, "EPSG:4326"])
@pytest.mark.parametrize("grid", ["own", "like degrees", "out_crs feet"])
def test_every_cell_of_a_known_surface(exact_samples, dem_crs, grid, tmp_path):
    west, north = TO_DEGREES(*(ORIGIN + np.array([-200, 1200])))
    if dem_crs == UTM:
        dem = write_raster(
            tmp_path / "dem.tif", hill, UTM, Affine(2, 0, ORIGIN[0] - 200, 0, -2, ORIGIN[1] + 1200), (700, 700)
        )
    else:
        dem = write_raster(
            tmp_path / "dem.tif",
            lambda *at: hill(*TO_UTM(*at)),
            4326,
            Affine(2e-5, 0, west, 0, -2e-5, north),
            (640, 820),
        )
    options = {"cell_size": 1.5}  # more than one tile each way
    if grid == "like degrees":
        like = Affine(3e-4, 0, west + 0.002, 0, -2e-4, north - 0.002)
        options = {"like": write_raster(tmp_path / "like.tif", np.add, 4326, like, (45, 38))}
    elif grid == "out_crs feet":
        options = {"cell_size": "50ft", "out_crs": "EPSG:2232"}
    model = geokrige.fit(exact_samples, "value", trend="linear", covariates={"elev": dem}, variogram=FIXED)
    path = geokrige.make_map(model, tmp_path / "map", outputs="prediction", **options)["prediction"]
    values, x, y = read_raster(path)
    with rasterio.open(path) as raster:
        x, y = Transformer.from_crs(raster.crs, UTM, always_xy=True).transform(x, y)
        assert grid != "like degrees" or (raster.transform, raster.shape) == (like, (45, 38))
    # Half of the smallest cell would be off by 0.02.
    np.testing.assert_allclose(values, truth(x, y), rtol=0, atol=2e-4)


def test_both_rasters_equal_the_textbook_solution(tmp_path):
    samples = wells()
    paths = geokrige.make_map(
        samples, tmp_path, value="head", variogram=FIXED, cell_size=25, outputs="prediction,std_error"
    )
    (prediction, x, y), (error, _, _) = read_raster(paths["prediction"]), read_raster(paths["std_error"])
    cells = np.column_stack([x.ravel(), y.ravel()])
    mean, variance = textbook_kriging(FIXED, samples.get_coordinates().to_numpy(), samples["head"].to_numpy(), cells)
    np.testing.assert_allclose(prediction.ravel(), mean, rtol=2e-7)
    np.testing.assert_allclose(error.ravel(), np.sqrt(variance), rtol=2e-7)
    assert sorted(path.name for path in tmp_path.glob("*.tif")) == ["prediction.tif", "std_error.tif"]


@pytest.fixture(scope="module")
def colorado(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("colorado"), DATA / "colorado"
    options = {"covariates": {"elev": data / "dem.tif"}, "mask": data / "state.shp"}
    return geokrige.make_map(data / "stations.shp", folder, value="tmax", **options)


@pytest.mark.parametrize("name", ["prediction", "std_error"])
def test_gdal_and_cogeo_accept_the_rasters(colorado, tool, name):
    assert cog_validate(colorado[name], strict=True, quiet=True) == (True, [], [])
    done = subprocess.run([tool("gdalinfo"), "-json", colorado[name]], capture_output=True, text=True, check=True)
    (band,) = json.loads(done.stdout)["bands"]
    assert not done.stderr
    assert (band["type"], band["noDataValue"], band["description"][:5]) == ("Float32", "NaN", "tmax:")
    assert band["overviews"]
    assert band["maximum"] == pytest.approx(np.nanmax(read_raster(colorado[name])[0]), abs=1e-3)


def test_ogrinfo_accepts_the_contours(colorado, tool):
    done = subprocess.run(
        [tool("ogrinfo"), "-al", "-so", colorado["contours"]], capture_output=True, text=True, check=True
    )
    assert not done.stderr
    for layer in ("contours", "std_error_contours", "bands", "samples"):
        assert f"Layer name: {layer}\n" in done.stdout


def test_contours_lie_on_their_levels_and_bands_tile_the_mask(colorado):
    values, x, y = read_raster(colorado["prediction"])
    surface = RegularGridInterpolator((y[:, 0], x[0]), values.astype(float), bounds_error=False)
    lines = gpd.read_file(colorado["contours"], layer="contours")
    vertices, owner = shapely.get_coordinates(lines.geometry, return_index=True)
    errors = surface(vertices[:, ::-1]) - lines["level"].to_numpy()[owner]
    assert np.isfinite(errors).mean() > 0.98
    assert np.nanmax(np.abs(errors)) < 1e-4
    bands = gpd.read_file(colorado["contours"], layer="bands")
    whole = bands.union_all()
    assert bands.is_valid.all()
    assert bands.area.sum() == pytest.approx(whole.area, rel=1e-9)
    assert whole.area == pytest.approx(np.isfinite(values).sum() * 1e6, rel=1e-3)
    assert (whole.geom_type, len(whole.interiors)) == ("Polygon", 0)
    # The grid has two tiles across; a line that is not closed may only end at nodata.
    ends = shapely.boundary(lines.geometry[~lines.is_closed].to_numpy())
    assert shapely.distance(shapely.points(shapely.get_coordinates(ends)), whole.exterior).max() < 1


def test_the_samples_layer(colorado):
    samples = gpd.read_file(colorado["contours"], layer="samples")
    stations = gpd.read_file(DATA / "colorado/stations.shp").to_crs(UTM).iloc[samples["row"] - 1]
    np.testing.assert_array_equal(samples["value"], stations["tmax"])
    np.testing.assert_allclose(samples.get_coordinates(), stations.get_coordinates())
    np.testing.assert_allclose(samples["trend"] + samples["residual"], samples["value"])
    assert np.sqrt(np.mean(samples["cv_error"] ** 2)) == pytest.approx(geokrige.load(colorado["model"]).validate().rmse)


def test_extra_rasters_under_log_follow_the_lognormal(tmp_path):
    frame = gpd.read_file(MEUSE)
    outputs = "prediction,std_error,trend,median,lower,upper"
    paths = geokrige.make_map(
        frame,
        tmp_path,
        value="zinc",
        transform="log",
        variogram=SPHERICAL,
        cell_size=200,
        outputs=outputs,
        level=0.9,
        exceed=[500, -1],
    )
    _, x, y = read_raster(paths["prediction"])
    cells = np.column_stack([x.ravel(), y.ravel()])
    mean, variance = textbook_kriging(
        SPHERICAL, frame.get_coordinates().to_numpy(), np.log(frame["zinc"].to_numpy()), cells
    )
    sd = np.sqrt(variance)
    expected = {
        "prediction": np.exp(mean + variance / 2),
        "std_error": np.sqrt((np.exp(variance) - 1) * np.exp(2 * mean + variance)),
        "median": np.exp(mean),
        "lower": np.exp(norm.ppf(0.05, mean, sd)),
        "upper": np.exp(norm.ppf(0.95, mean, sd)),
        "exceed_500": norm.sf(np.log(500), mean, sd),
        "exceed_-1": 1,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(read_raster(tmp_path / f"{name}.tif")[0].ravel(), values, rtol=1e-6, err_msg=name)
    assert np.ptp(read_raster(paths["trend"])[0]) == 0


def test_workers_change_no_byte(tmp_path):
    model = geokrige.fit(wells(30), "head", variogram=FIXED)
    maps = [geokrige.make_map(model, tmp_path / str(n), cell_size=0.9, outputs="std_error", workers=n) for n in (1, 2)]
    assert maps[0]["std_error"].read_bytes() == maps[1]["std_error"].read_bytes()


@pytest.mark.parametrize(
    ("widths", "own_threads"),
    [([512], False), ([512, 40], False), ([512, 488], True), ([512] * 3, False), ([512] * 9, True)],
)
def test_threads_take_a_tile_each_only_if_none_would_be_left_idle(widths, own_threads):
    windows = [Window(0, 0, width, 512) for width in widths]
    with limit_workers(2):
        found = list(on_threads(lambda window: (window.width, worker_count()), windows))
    assert found == [(width, 1 if own_threads else 2) for width in widths]


def test_cells_and_samples_without_a_covariate(tmp_path):
    samples = wells()
    transform = Affine(10, 0, ORIGIN[0], 0, -10, ORIGIN[1] + 1000)
    dem = write_raster(tmp_path / "dem.tif", hill, UTM, transform, (100, 70))
    outside = int((samples.geometry.x > ORIGIN[0] + 700).sum())
    with pytest.warns(GeokrigeWarning, match=f"Dropped {outside} samples without a value of the covariate elev"):
        model = geokrige.fit(samples, "head", covariates={"elev": dem}, variogram=FIXED)
    with pytest.warns(GeokrigeWarning, match=r"120 of 400 cells \(30%\) are nodata: they have no value of 'elev'"):
        surface = model.predict_grid(cell_size=50, bounds=(*ORIGIN, *(ORIGIN + 1000)))
    assert np.isnan(surface.std_error[:, 14:]).all()
    assert np.isfinite(surface.prediction[:, :14]).all()


def test_a_column_covariate_is_kriged_for_a_grid():
    samples = wells()
    samples["elev"] = hill(samples.geometry.x, samples.geometry.y)
    samples["head"] += 0.1 * samples["elev"]
    model = geokrige.fit(samples, "head", covariates=["elev"], variogram=FIXED)
    with pytest.warns(GeokrigeWarning, match="kriged first, which adds to the standard error"):
        surface = model.predict_grid(cell_size=100, bounds=(*(ORIGIN + 200), *(ORIGIN + 800)))
    x, y = np.meshgrid(ORIGIN[0] + np.arange(250, 800, 100), ORIGIN[1] + np.arange(750, 200, -100))
    supplied = model.predict(points(np.column_stack([x.ravel(), y.ravel()]), origin=0, elev=hill(x, y).ravel()))
    np.testing.assert_allclose(surface.prediction.ravel(), supplied["prediction"], atol=0.02)


def test_a_negative_map_from_positive_samples_names_the_transforms():
    places = scatter(60)
    model = geokrige.fit(points(places, v=places[:, 0] + 1), "v", trend="linear", variogram=FIXED)
    with pytest.warns(GeokrigeWarning, match="prediction is negative.*`transform='log'`, sqrt"):
        model.predict_grid(cell_size=100, bounds=(*(ORIGIN - 300), *(ORIGIN + 1000)))


def test_nothing_is_replaced_without_overwrite(tmp_path):
    (tmp_path / "std_error.tif").write_text("mine")
    with pytest.raises(InputError, match="std_error.tif.*`overwrite`"):
        geokrige.make_map("no such file.shp", tmp_path, value="head")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("std_error.tif", "mine")]
