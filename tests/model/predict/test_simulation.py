import threading

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from rio_cogeo import cog_validate

import geokrige
from geokrige import GeokrigeWarning, InputError, Variogram
from geokrige.gis.raster.files import cap_cache
from geokrige.kriging import simulate_field
from geokrige.kriging.simulation import fields
from geokrige.runtime import sizes
from geokrige.variogram.families import FAMILIES
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.locations import Locations
from tests.support import ORIGIN, UTM, lattice, points, scatter, semivariances, wells

FIXED = "nugget(0.05) + exponential(psill=1, scale=200)"
NESTED = "nugget(0.02) + matern(psill=0.5, range=200, nu=1.5) + spherical(psill=1, range=700, azimuth=40, ratio=0.4)"
SQUARE = {"bounds": (*ORIGIN, *(ORIGIN + 1000))}


@pytest.mark.parametrize(
    "options",
    [
        {"variogram": FIXED, "trend": "quadratic"},
        {"variogram": NESTED, "mean": 20},
        {"variogram": "nugget(0.05) + gaussian(psill=1, range=400)", "filter_nugget": True},
        {"variogram": "nugget(0.05) + power(psill=0.0003, exponent=1.4)", "trend": "linear"},
        {"variogram": FIXED, "neighbors": 8},
        {"variogram": "exponential(psill=0.01, scale=300)", "transform": "log", "error_column": "sd"},
    ],
    ids=str,
)
def test_the_ensemble_matches_kriging(options):
    model, count = geokrige.fit(wells(40).assign(sd=0.5), "head", **options), 1500
    grid = {"bounds": (*(ORIGIN - 500), *(ORIGIN + 1500)), "cell_size": 30}  # past the exact head, and the samples
    kriged, values = model.predict_grid(**grid), model.simulate(realizations=count, **grid).values
    z = (values.mean(axis=0) - kriged.prediction) / kriged.std_error * np.sqrt(count)
    ratio = values.std(axis=0) / kriged.std_error
    assert np.abs(z).max() < 4.8
    assert np.abs(ratio - 1).max() < 5 / np.sqrt(2 * count)
    assert ratio.mean() == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize(
    "options", [{}, {"transform": "normal-score"}, {"search": "smooth", "trend": "linear"}], ids=str
)
def test_realizations_honour_the_samples(options):
    samples = wells()
    targets = pd.concat([samples, points(scatter(2500, 7))])
    values = geokrige.fit(samples, "head", variogram=NESTED, **options).simulate(targets, realizations=4).values
    np.testing.assert_allclose(values[:, :80], np.tile(samples["head"], (4, 1)), rtol=1e-12)
    assert values[:, 80:].std(axis=0).min() > 0


# bounded_linear is valid only on a line.
@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if family.bounded])
def test_free_fields_have_the_variogram(family):
    shape = {"matern": ", nu=1.2", "stable": ", exponent=1.6"}.get(family, "")
    turned = "" if family == "bounded_linear" else ", azimuth=90, ratio=0.6"
    variogram = Variogram.parse(f"nugget(0.01) + {family}(psill=1, range=16{shape}{turned})")
    places = np.arange(6400.0) if family == "bounded_linear" else lattice(80, 0, 79)
    values = simulate_field(variogram, places, realizations=400).reshape(400, 80, 80)
    for lag in (1, 2, 5, 10, 16, 30):
        assert np.mean((values[..., lag:] - values[..., :-lag]) ** 2) / 2 == pytest.approx(variogram(lag, 90), rel=0.04)
        if turned:
            assert np.mean((values[:, lag:] - values[:, :-lag]) ** 2) / 2 == pytest.approx(variogram(lag, 0), rel=0.04)


def test_the_fine_scales_of_a_rough_field_have_its_covariance(monkeypatch):
    monkeypatch.setattr(sizes, "MOST_EXACT_DRAWS", 100)
    monkeypatch.setattr(fields, "_COARSE", 300)
    places, notation = lattice(45), "exponential(psill=1, scale=200)"
    root = fields.FieldSampler(VariogramKernel(Variogram.parse(notation)), Locations(places)).draw(np.eye(len(places)))
    assert np.abs(root.T @ root - (1 - semivariances(notation, places, places))).max() < 0.03


def test_the_seed_alone_decides(tmp_path):
    model = geokrige.fit(wells(), "head", variogram=FIXED)

    def written(name, **options):
        path = geokrige.make_simulation(model, tmp_path / name, cell_size=15, **{"realizations": 5, **options})[
            "realizations"
        ]
        assert cog_validate(path, quiet=True)[0]
        with rasterio.open(path) as raster:
            return raster.read()

    first = written("a", seed=3, workers=1)
    np.testing.assert_array_equal(written("b", seed=3, workers=2), first)
    np.testing.assert_allclose(written("c", seed=3, realizations=2), first[:2], rtol=2e-7)
    np.testing.assert_allclose(model.simulate(cell_size=15, realizations=5, seed=3).values, first, rtol=1e-7)
    assert np.abs(written("d", seed=4) - first).mean() > 0.1


def test_a_seed_gives_the_realisations_that_were_released():
    table = pd.DataFrame({"x": [0, 400, 150, 900, 620], "y": [0, 100, 700, 850, 380], "v": [3, 5, 4, 8, 6]})
    with pytest.warns(GeokrigeWarning, match="only 5 samples"):
        model = geokrige.fit(table, "v", crs="local", variogram=FIXED)
    values = model.simulate(bounds=(0, 0, 1000, 1000), cell_size=500, realizations=2, seed=7).values
    of_4469421 = [4.89089014, 7.24392511, 4.87794043, 4.2760614, 4.28566939, 7.14809378, 2.99015447, 5.31191294]
    np.testing.assert_allclose(values.ravel(), of_4469421, atol=1e-7)


@pytest.mark.parametrize(
    "options", [{"trend": "linear"}, {"neighbors": 8, "transform": "log"}, {"uncertainty": "calibrated"}], ids=str
)
def test_neither_pieces_nor_workers_change_a_realisation(monkeypatch, options):
    model, targets = geokrige.fit(wells(), "head", variogram=NESTED, **options), points(scatter(2300, 7))
    targets = pd.concat([targets, wells()[:5]])
    whole = model.simulate(targets, realizations=11, workers=1).values
    for name, value in {
        "kriging.simulation.realizations._BATCH": 17_000,
        "kriging.simulation.realizations._PIECE": 2_400,
        "kriging.simulation.realizations._LEAST_TARGETS": 300,
        "kriging.simulation.realizations._TARGETS_A_SAMPLE": 1,
        "kriging.simulation.fields._TOGETHER": 2,
        "kriging.simulation.fields._CACHED": 0,
    }.items():
        monkeypatch.setattr(f"geokrige.{name}", value)
    one, three = (model.simulate(targets, realizations=11, workers=workers).values for workers in (1, 3))
    np.testing.assert_allclose(one, whole, rtol=1e-9)
    np.testing.assert_array_equal(three, one)


def test_a_realisation_does_not_move_with_their_number_where_boxes_serve():
    model = geokrige.fit(wells(400), "head", variogram=FIXED)
    alone, among = (model.simulate(realizations=count, cell_size=5, **SQUARE).values[0] for count in (1, 100))
    assert np.median(np.abs(alone - among)) < 2e-7


def test_a_failed_simulation_leaves_no_threads_behind(tmp_path):
    grid, before = {"crs": "local", "bounds": (0, 0, 200, 200), "cell_size": 1}, threading.active_count()
    with pytest.raises(InputError, match="float32") as _held:
        geokrige.make_simulation(None, tmp_path, variogram="nugget(1)", mean=1e39, realizations=120, workers=2, **grid)
    assert threading.active_count() == before


def test_gdals_cache_is_as_large_after_a_simulation_as_before(tmp_path):
    cap_cache()
    before = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
    geokrige.make_simulation(wells(), tmp_path, value="head", variogram=FIXED, realizations=2, cell_size=100)
    assert rasterio.env.get_gdal_config("GDAL_CACHEMAX") == before


@pytest.mark.slow
def test_zone_means_match_block_kriging(cli, tmp_path):
    shapes = [shapely.Point(ORIGIN + 300).buffer(170), shapely.box(*(ORIGIN + 603), *(ORIGIN + 911))]
    zones = gpd.GeoDataFrame({"name": ["round", "square"]}, geometry=shapes, crs=UTM)
    zones.to_crs(4326).to_file(tmp_path / "zones.geojson")
    model = geokrige.fit(wells(), "head", variogram=FIXED, trend="linear")
    options = ("--zones", "zones.geojson", "--exceed", "20", "--realizations", "800", "--cell-size", "10")
    cli("simulate", model.save(tmp_path / "model.json"), *options, "--out", "risk")
    found, each, blocks = (
        gpd.read_file(tmp_path / "risk/zones.gpkg"),
        pd.read_csv(tmp_path / "risk/zones.csv"),
        model.predict(zones),
    )
    np.testing.assert_allclose(found["area"], zones.area, rtol=1e-4)
    assert (np.abs(found["mean"] - blocks["prediction"]) < 4 * blocks["std_error"] / np.sqrt(800)).all()
    np.testing.assert_allclose(found["mean_sd"], blocks["std_error"], rtol=0.08)
    np.testing.assert_allclose(each.groupby("zone")["area_above_20"].quantile(0.975), found["area_above_20_upper"])
    with rasterio.open(tmp_path / "risk/realizations.tif") as raster:
        rows, columns = np.nonzero(raster.read(7) > 20)
        x, y = np.array(raster.xy(rows, columns))
    above = shapely.union_all(shapely.box(x - 5, y - 5, x + 5, y + 5))
    np.testing.assert_allclose(
        each.query("realization == 7")["area_above_20"], zones.intersection(above).area, rtol=1e-3
    )


def test_a_zone_beyond_the_grid_is_named():
    simulation = geokrige.fit(wells(), "head", variogram=FIXED).simulate(realizations=3, cell_size=50, **SQUARE)
    with pytest.warns(GeokrigeWarning, match="reach beyond the simulated cells"):
        assert simulation.zones(shapely.box(*(ORIGIN + 900), *(ORIGIN + 1100)))["area"].item() == pytest.approx(1e4)


def test_unconditional_and_point_simulations_from_the_command_line(cli, tmp_path):
    grid = ("--crs", "local", "--bounds", "0", "0", "60", "40", "--cell-size", "1")
    cli("simulate", "--variogram", "spherical(psill=4, range=5)", "--mean", "10", *grid, "--out", "free")
    with rasterio.open(tmp_path / "free/realizations.tif") as raster:
        values = raster.read()
    assert (values.shape, values.mean(), values.std()) == (
        (100, 40, 60),
        pytest.approx(10, abs=0.06),
        pytest.approx(2, rel=0.02),
    )
    wells().to_file(tmp_path / "wells.gpkg")
    cli("simulate", "wells.gpkg", "--value", "head", "--at", "wells.gpkg", "--realizations", "2", "--out", "at")
    result = gpd.read_file(tmp_path / "at/realizations.gpkg")
    np.testing.assert_allclose(result["sim_2"], result["head"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"indicator": 20}, "not a Gaussian field"), ({"neighbors": 9, "local_trend": True}, "one trend")],
)
def test_what_cannot_be_simulated(options, message):
    with pytest.raises(InputError, match=message):
        geokrige.fit(wells(), "head", variogram=FIXED, **options).simulate(cell_size=100)
