import json
import shutil

import geopandas as gpd
import numpy as np
import pytest
import shapely

import geokrige
from tests.made.files import UTM, north_up, write_raster, write_shapes

WEST, NORTH = 500_000, 4_001_000
VARIOGRAM = "nugget(0.1) + exponential(psill=1, scale=300)"


def write_files(factor=1.0):
    heights = np.random.default_rng(1).uniform(100, 200, (10, 10))
    write_raster("dem.tif", heights * factor, north_up(WEST, NORTH, 100))
    write_raster("cover.tif", (heights * factor > 150).astype("uint8"), north_up(WEST, NORTH, 100))
    edge = WEST + 500 * factor
    write_shapes("wells.gpkg", [shapely.Point(edge, NORTH - 400)])
    halves = [shapely.box(WEST, NORTH - 1000, edge, NORTH), shapely.box(edge, NORTH - 1000, WEST + 1000, NORTH)]
    write_shapes("soil.gpkg", halves, kind=["clay", "sand"])


@pytest.fixture
def stations(tmp_path, monkeypatch):
    """Every site is read twice, a hair apart, and one of them on both sides of the zones' edge."""
    monkeypatch.chdir(tmp_path)
    write_files()
    rng = np.random.default_rng(2)
    xy = np.vstack([rng.uniform(10, 990, (24, 2)), (500, 450)]) + np.array([WEST, NORTH - 1000])
    columns = {name: rng.uniform(1, 9, 50) for name in ("z", "elev", "depth")}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(np.vstack([xy - 1e-5, xy + 1e-5])), crs=UTM)


def saved(stations, **covariates):
    return geokrige.fit(stations, value="z", covariates=covariates, variogram=VARIOGRAM).save("model.json")


def changes(path="model.json", **covariates):
    return [text for text in geokrige.load(path, covariates=covariates).warnings if "other values" in text]


@pytest.mark.parametrize(
    ("definition", "file"),
    [
        ("dem.tif", "dem.tif"),
        ("zones('cover.tif')", "cover.tif"),
        ("zones('soil.gpkg', field='kind')", "soil.gpkg"),
        ("log(1 + distance('wells.gpkg'))", "wells.gpkg"),
        ("drawdown('wells.gpkg', radius=300)", "wells.gpkg"),
        ("column('elev', grid='dem.tif')", "dem.tif"),
        ("raster('dem.tif') / depth", "dem.tif"),
    ],
)
def test_a_changed_file_is_named_and_merged_repeats_are_no_change(stations, definition, file):
    saved(stations, c=definition)
    assert changes() == []
    write_files(1.1)
    (warning,) = changes()
    assert file in warning


def test_one_changed_cell_is_noticed_and_only_its_covariate_is_blamed(stations):
    saved(stations, elev="dem.tif", near="elev * distance('wells.gpkg')")
    heights = np.random.default_rng(1).uniform(100, 200, (10, 10))
    heights[5, 5] += 5
    write_raster("dem.tif", heights, north_up(WEST, NORTH, 100))
    (warning,) = changes()
    assert "'elev'" in warning


def test_a_moved_converted_or_lost_file_is_no_change_but_another_definition_is(stations):
    saved(stations, elev="dem.tif")
    heights = np.random.default_rng(1).uniform(100, 200, (10, 10)).astype("float32")
    write_raster("copy.img", heights, north_up(WEST, NORTH, 100), driver="HFA")
    shutil.move("dem.tif", "moved.tif")
    assert changes() == changes(elev="moved.tif") == changes(elev="copy.img") == []
    assert "moved.tif" in changes(elev="raster('moved.tif') / 0.3048")[0]
    assert "Python function" in changes(elev=lambda x, y: x - y)[0]


def test_an_older_file_without_probes_is_compared_by_its_terms(stations):
    path = saved(stations, c="raster('dem.tif') * depth", e="column('elev', grid='cover.tif')")
    stored = json.loads(path.read_text())
    for entry in stored["covariates"]:
        del entry["probes"]
    path.write_text(json.dumps(stored))
    assert changes() == []
    write_files(1.1)
    (warning,) = changes()
    assert "dem.tif" in warning


def test_the_command_line_warns_once_even_when_quiet(stations, cli):
    saved(stations, elev="dem.tif")
    write_files(3.28)
    run = cli("map", "model.json", "--cell-size", 200, "--outputs", "prediction", "--quiet", "--out", "out")
    assert run.err.count("dem.tif now gives other values at 25 of the 25 samples") == 1
