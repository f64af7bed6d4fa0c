import json
import pickle
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from rasterio.vrt import WarpedVRT

from geokrige.errors import InputError
from geokrige.gis.covariates import Covariates, bind_covariates
from geokrige.gis.covariates.distance import DistanceSearch
from geokrige.gis.vector.samples import Samples
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes
from tests.made.files import UTM, centres_of, north_up, write_raster, write_shapes

XY = np.array([[100.0, 100], [300, 700], [555, 390], [900, 500], [1500, 500]])
TABLE = pd.DataFrame(
    {
        "value": 1.0,
        "ALT": [1.0, 2, np.nan, 4, 5],
        "depth (m)": ["1,5", "2,5", "", "4", "5"],
        "land": ["wood", "field ", None, "field", "town"],
        "code": [10, 2, 2, 10, 1],
    }
)


def bind(folder=None, table=TABLE, options=None, **definitions):
    samples = Samples(XY, np.ones(len(XY)), table, UTM, UTM, "value", np.zeros(len(XY), np.int8))
    return bind_covariates(definitions, samples, options or ReadOptions(), Notes(), folder)


def height(xy):
    return np.where(xy[:, 0] < 1000, xy[:, 0] + 2 * xy[:, 1], np.nan)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("données d'été")
    (folder / "in").mkdir()
    x, y = centres_of(transform := north_up(0, 1000, 50), (20, 20))
    write_raster(folder / "in" / "my dem (1).tif", x + 2 * y, transform)
    write_raster(folder / "cover.tif", np.where(x < 500, 10, 2).astype("uint8"), transform)
    write_raster(folder / "far.tif", x, north_up(50_000, 1000, 50))
    boxes = gpd.GeoSeries(shapely.box([0, 500, 1000, 2000], 0, [500, 1000, 2000, 3000], 1000), crs=UTM)
    write_shapes(folder / "soil.gpkg", boxes.to_crs(4326), 4326, kind=["sand", "clay", "peat", "rock"])
    write_shapes(folder / "far.shp", boxes.translate(50_000), kind=list("abcd"))
    write_shapes(folder / "river.shp", [shapely.LineString([(0, 0), (2000, 0)])])
    write_shapes(folder / "pumps.shp", shapely.points([(100, 100), (600, 400)]), q=[2, 5], gap=[1, None])
    shutil.copy(folder / "river.shp", folder / "bare.shp")
    return folder


def test_no_covariates(tmp_path):
    covariates, design = bind()
    assert design.shape == covariates.evaluate(XY).shape == (5, 0)
    assert Covariates.from_json(covariates.to_json(tmp_path), tmp_path, UTM, {}).terms == ()


@pytest.mark.parametrize("text", ["in/my dem (1).tif", r"in\my dem (1).tif", r"raster('in\my dem (1).tif', band=1)"])
def test_ways_to_name_a_raster(folder, text):
    covariates, design = bind(folder, elev=text, square="elev^2")
    np.testing.assert_allclose(design, np.column_stack([height(XY), height(XY) ** 2]))
    assert covariates.files == (folder / "in" / "my dem (1).tif",)


def test_distance_to_a_file_a_frame_and_a_geometry(folder):
    river = gpd.read_file(folder / "river.shp")
    _, design = bind(
        folder,
        a="sqrt(distance('river.shp'))^2",
        b=river.to_crs(4326),
        c=river.geometry[0],
        d="distance('bare.shp', crs='EPSG:32613')",
    )
    np.testing.assert_allclose(design, np.tile(XY[:, 1:], 4), atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_distances_are_those_of_geos(seed):
    rng = np.random.default_rng(seed)
    ring = shapely.Point(50, 50).buffer(30) - shapely.Point(50, 50).buffer(20)
    walk = shapely.LineString(np.cumsum(rng.normal(size=(300, 2)) * rng.lognormal(size=(300, 1)), axis=0))
    mixed = [ring, walk, shapely.LineString([(-500, 90), (500, 95)]), shapely.MultiPoint([(0, 70), (70, 0)])]
    shapes = np.array([mixed, mixed[3:], [shapely.LineString([(0, 0), (1, 1)])]][seed])
    xy = np.vstack([rng.uniform(-100, 200, (2000, 2)), [(50, 50), (1e6, 1e6)]])
    expected = shapely.distance(shapely.points(xy)[:, None], shapes).min(axis=1)
    np.testing.assert_allclose(DistanceSearch(shapes)(xy), expected, rtol=1e-11, atol=1e-11)


def test_drawdown_and_thiem(folder):
    _, design = bind(
        folder,
        worked="drawdown(418, 458, radius=100, power=2, azimuth=29.2, ratio=0.8165)",
        summed="drawdown('pumps.shp', radius=0.3km, power=1, rate='Q')",
        thiem="thiem('pumps.shp', rate='q', radius=500, well_radius=0.5)",
    )
    assert design[2, 0] == pytest.approx(0.0300, abs=5e-5)
    d = np.linalg.norm(XY[:, None] - [(100, 100), (600, 400)], axis=2)
    np.testing.assert_allclose(design[:, 1], np.exp(-d / 300) @ [2, 5])
    np.testing.assert_allclose(design[:, 2], np.maximum(np.log(500 / np.maximum(d, 0.5)), 0) @ [2, 5])


def test_zones_take_their_classes_from_complete_samples(folder):
    covariates, design = bind(folder, soil="zones('soil.gpkg', field='kind')", cover="zones('cover.tif')")
    assert covariates.terms == ("soil[sand]", "cover[10]")
    np.testing.assert_array_equal(design, [[1, 1], [1, 1], [0, 0], [0, 0], [np.nan, np.nan]])
    tally = Counter()
    covariates.evaluate(np.array([[100.0, 100], [2500, 500], [1500, 500], [-50, 0], [np.nan, 0]]), tally=tally)
    assert tally == {"a class of 'soil' that no sample has": 2, "no value of 'soil'": 2}


def test_columns_of_numbers_and_of_classes():
    covariates, design = bind(depth="depth (m)", twice="2 * alt", land=None, code="category('code')")
    assert covariates.terms == ("depth", "twice", "land[town]", "land[wood]", "code[2]", "code[10]")
    assert covariates.columns == ("depth (m)", "ALT", "land", "code")
    np.testing.assert_array_equal(design[:2], [[1.5, 2, 0, 1, 0, 1], [2.5, 4, 0, 0, 1, 0]])
    np.testing.assert_array_equal(covariates.evaluate(XY, TABLE.rename(columns=str.upper)), design)
    with pytest.raises(InputError, match=r"no column 'depth \(m\)'"):
        covariates.evaluate(XY)
    with pytest.raises(InputError, match="'land'.*zones"):
        covariates.check(on_grid=True)


def test_a_column_with_a_raster_for_other_places(folder):
    covariates, design = bind(folder, elev="column('ALT', grid='in/my dem (1).tif')")
    assert covariates.columns == ()
    np.testing.assert_allclose(design[:, 0], [1, 2, 1335, 4, 5])
    np.testing.assert_allclose(covariates.evaluate(XY)[:, 0], height(XY))
    np.testing.assert_allclose(covariates.evaluate(XY[:2], {"ALT": [np.nan, 7]})[:, 0], [300, 7])


def test_codes_for_missing_apply_to_targets_also_after_loading(tmp_path):
    targets = TABLE.assign(ALT=[-9999, 2, 3, 4, 5])
    with pytest.raises(InputError, match="-9999"):
        bind(ALT=None)[0].evaluate(XY, targets)
    stored = bind(options=ReadOptions(nodata=-9999), ALT=None)[0].to_json(tmp_path)
    assert np.isnan(Covariates.from_json(stored, tmp_path, UTM, {}).evaluate(XY, targets)[0, 0])


STORED = [
    {"name": "elev", "expression": "raster('../in/my dem (1).tif')"},
    {"name": "soil", "expression": "zones('../soil.gpkg', field='kind')", "classes": ["clay", "sand"]},
    {"name": "pump", "expression": "elev * thiem('../pumps.shp', radius=1000)"},
    {
        "name": "well",
        "distance_to": {"type": "GeometryCollection", "geometries": [{"type": "Point", "coordinates": [0.1, 1 / 3]}]},
    },
]


def test_the_stored_form_moves_with_its_folder(folder, tmp_path):
    with rasterio.open(folder / "in" / "my dem (1).tif") as dataset:
        covariates, design = bind(
            folder,
            elev=dataset,
            soil="zones('soil.gpkg', field='kind')",
            pump="elev*thiem('pumps.shp', radius=1km)",
            well=shapely.Point(0.1, 1 / 3),
        )
    assert json.loads(json.dumps(covariates.to_json(folder / "out"))) == STORED
    loaded = Covariates.from_json(STORED, tmp_path / "moved" / "out", UTM, {})
    with pytest.raises(InputError, match="'elev'.*no file"):
        loaded.check()
    shutil.copytree(folder, tmp_path / "moved")
    loaded.check()
    copy = pickle.loads(pickle.dumps(loaded))
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(copy.evaluate, [XY] * 8):
            np.testing.assert_array_equal(found, design)


def test_python_objects_are_asked_for_again(folder):
    with rasterio.open(folder / "in" / "my dem (1).tif") as dataset, WarpedVRT(dataset) as warped:
        covariates, design = bind(f=lambda x, y: x * y, elev=warped)
    np.testing.assert_allclose(design, np.column_stack([XY.prod(axis=1), height(XY)]))
    stored = covariates.to_json(folder)
    with pytest.raises(InputError, match="'elev'.*raster in memory.*Give it again"):
        Covariates.from_json(stored, folder, UTM, {"f": np.multiply})
    loaded = Covariates.from_json(stored, folder, UTM, {"f": "x*y", "elev": folder / "in" / "my dem (1).tif"})
    np.testing.assert_allclose(loaded.evaluate(XY), design)


@pytest.mark.parametrize(
    ("stored", "given", "message"),
    [
        (None, {}, "damaged"),
        ([{"name": "a", "expression": 3}], {}, "damaged"),
        ([{"name": "a", "expression": "zones('a.tif')"}], {}, "damaged"),
        ([{"name": "a", "distance_to": {"type": "Point"}}], {}, "damaged"),
        ([{"name": "a", "expression": "eval('1')"}], {}, "no function 'eval'"),
        (STORED, {"elve": "x"}, "Did you mean 'elev'"),
        (STORED, {"soil": "x"}, "must give classes"),
    ],
)
def test_a_damaged_or_mismatched_stored_form(tmp_path, stored, given, message):
    with pytest.raises(InputError, match=message):
        Covariates.from_json(stored, tmp_path, UTM, given)


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ({"a": "far.tif"}, "misses the samples.*x 50000 to 51000.*x 100 to 1500"),
        ({"a": "zones('far.shp', field='kind')"}, "misses the samples"),
        ({"a": "drawdown(-105e3, 39, radius=100)"}, "misses the samples"),
        ({"a": "distance('bare.shp')"}, "no CRS"),
        ({"a": "distance('absent.shp')"}, "does not exist"),
        ({"a": "zones('soil.gpkg', field='knid')"}, "Did you mean 'kind'"),
        ({"a": "thiem('pumps.shp', radius=1km, rate='gap')"}, "no 'gap' in row 2"),
        ({"a": "thiem('river.shp', radius=1km)"}, "wells are points"),
        ({"a": "zones('cover.tif')", "b": "a + 1"}, "holds classes"),
        ({"a": "log(-x)"}, "no value at any sample"),
        ({"a": "ALTT"}, "Did you mean 'ALT'"),
        ({"a": "2 * land"}, "not a number"),
        ({"a": "value"}, "the value being mapped"),
        ({"a": "column('ALT', grid='cover.tif')", "b": "ALT^2"}, "both with grid="),
        ({"a": lambda x, y: x[:2]}, "a number for each point"),
        ({"a": np.ones(5)}, "put the values in a column"),
        ({"dem.tif": None}, "NAME=dem.tif"),
        ({"x": "y"}, "taken by the trend"),
    ],
)
def test_refusals(folder, definitions, message):
    with pytest.raises(InputError, match=message):
        bind(folder, **definitions)
