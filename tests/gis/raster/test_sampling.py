import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from pyproj import CRS, Transformer
from rasterio.vrt import WarpedVRT
from scipy.ndimage import map_coordinates

from geokrige.errors import InputError
from geokrige.gis.raster import sampling as module
from geokrige.gis.raster.files import raster_files
from geokrige.gis.raster.sampling import Raster
from tests.made.files import UTM, centres_of, north_up, write_raster

WGS84 = CRS(4326)
POINTS = np.random.default_rng(0).uniform(1100, 1200, (200, 2))
UNIT = north_up(0, 2, 1)


def plane(x, y):
    return 3 + 0.5 * x - 2 * y


def plane_file(path, transform=None, **profile):
    transform = transform or north_up(1000, 1300, 10)
    return write_raster(path, plane(*centres_of(transform, (30, 40))), transform, **profile)


@pytest.mark.parametrize(
    "profile",
    [
        {},
        {"transform": Affine(10, 0, 1000, 0, 10, 1000)},
        {"transform": Affine(9, 3, 930, 3, -9, 1230)},
        {"tags": {"AREA_OR_POINT": "Point"}},
        {"driver": "AAIGrid"},
    ],
    ids=["north up", "south up", "rotated", "PixelIsPoint", "ASCII"],
)
def test_a_plane_is_reproduced(tmp_path, profile):
    path = plane_file(tmp_path / "höhe #1.dat", **profile)
    np.testing.assert_allclose(Raster(path).sample(POINTS, UTM), plane(*POINTS.T), rtol=1e-12)


@pytest.mark.parametrize("west", [-107, 253])
def test_a_raster_in_degrees(tmp_path, west):
    path = write_raster(
        tmp_path / "a.tif", plane(*centres_of(north_up(-107, 40, 0.1), (20, 30))), north_up(west, 40, 0.1), 4326
    )
    xy = np.array([[420_000.0, 4_310_000], [480_000, 4_350_000]])
    expected = plane(*Transformer.from_crs(UTM, 4326, always_xy=True).transform(*xy.T))
    np.testing.assert_allclose(Raster(path).sample(xy, UTM), expected, rtol=1e-12)


def test_a_global_raster_has_no_seam(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.tile([10.0, 0, 0, 30], (2, 1)), north_up(0, 90, 90), 4326)
    assert list(Raster(path).sample(np.array([[0.0, 0], [-22.5, 0], [22.5, 0]]), WGS84)) == [20, 25, 15]


def test_weights_are_shared_out_beside_nodata_and_scale_applies(tmp_path):
    stored = np.array([[[0, 0], [0, 0]], [[10, 20], [40, -1]]], "int16")
    path = write_raster(tmp_path / "a.tif", stored, UNIT, nodata=-1, scale=0.5, offset=100)
    xy = np.array([[0.75, 1.25], [1.25, 0.75], [0, 2], [2, 2], [2.01, 2], [np.nan, 1]])
    expected = np.array([(9 * 10 + 3 * 20 + 3 * 40) / 15, np.nan, 10, 20, np.nan, np.nan])
    np.testing.assert_allclose(Raster(path, band=2).sample(xy, UTM), 100 + expected / 2)
    assert Raster(path, band=2, resampling="nearest").sample(xy, UTM)[0] == 105


def test_values_do_not_depend_on_windows_threads_or_pickling(tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    values, xy = rng.normal(size=(90, 70)), rng.uniform(0, (70, 90), (3000, 2))
    raster = Raster(write_raster(tmp_path / "a.tif", values, north_up(0, 90, 1)))
    whole = raster.sample(xy, UTM)
    expected = map_coordinates(values, [89.5 - xy[:, 1], xy[:, 0] - 0.5], order=1, mode="nearest")
    np.testing.assert_allclose(whole, expected, atol=1e-12)
    monkeypatch.setattr(module, "_BLOCK", 32)
    copy = pickle.loads(pickle.dumps(raster))
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(lambda part: copy.sample(part, UTM), np.split(xy, 10)))
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_a_raster_larger_than_memory_is_read_by_window(tmp_path):
    size = 200_000
    profile = {"width": size, "height": size, "count": 1, "dtype": "float32", "crs": UTM, "tiled": True}
    profile |= {"transform": north_up(0, size, 1), "sparse_ok": True, "blockxsize": 1024, "blockysize": 1024}
    with rasterio.open(tmp_path / "a.tif", "w", **profile) as out:
        out.write(np.full((1, 4, 4), 7, "float32"), window=((0, 4), (0, 4)))
    assert list(Raster(tmp_path / "a.tif").sample(np.array([[2, size - 2], [size - 2.0, 2]]), UTM)) == [7, 0]


def test_an_undeclared_code_for_missing_is_never_a_value(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.array([[5, -9999], [-3.4e38, 5]], "float32"), UNIT)
    xy = np.array([[0.75, 1.25]])
    with pytest.raises(InputError, match="nodata=-9999"):
        Raster(path).sample(xy, UTM)
    assert Raster(path, nodata=-9999).sample(xy, UTM) == 5
    assert Raster(path, nodata="none").sample(xy, UTM) < 0


def test_open_datasets_outlive_their_handles(tmp_path):
    path = plane_file(tmp_path / "a.tif")
    with rasterio.open(path) as dataset, WarpedVRT(dataset) as warped:
        on_disk, in_memory = Raster(dataset), Raster(warped)
    assert (on_disk.path, in_memory.path) == (path, None)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(in_memory)).sample(POINTS, UTM), plane(*POINTS.T))


def test_a_missing_crs_can_be_stated_and_a_local_grid_needs_none(tmp_path):
    path = plane_file(tmp_path / "a.tif", crs=None)
    with pytest.raises(InputError, match="no CRS.*crs="):
        Raster(path).sample(POINTS, UTM)
    np.testing.assert_allclose(Raster(path, crs=UTM).sample(POINTS, UTM), plane(*POINTS.T))
    np.testing.assert_allclose(Raster(path).sample(POINTS, None), plane(*POINTS.T))


def test_one_variable_of_a_netcdf_file(tmp_path):
    two = write_raster(tmp_path / "a.tif", np.array([np.ones((2, 2)), np.full((2, 2), 2)]), UNIT)
    rasterio.shutil.copy(two, tmp_path / "a.nc", driver="netCDF")
    assert Raster(tmp_path / "a.nc", layer="Band2").sample(np.ones((1, 2)), UTM) == 2
    with pytest.raises(InputError, match="layer=NAME.*Band1, Band2"):
        Raster(tmp_path / "a.nc").sample(POINTS, UTM)


def test_a_vrt_may_name_only_local_files(tmp_path):
    source, vrt = plane_file(tmp_path / "a.tif"), tmp_path / "a.vrt"
    rasterio.shutil.copy(source, vrt, driver="VRT")
    np.testing.assert_allclose(Raster(vrt).sample(POINTS, UTM), plane(*POINTS.T))
    assert raster_files(vrt) == (vrt, source)

    text = vrt.read_text()
    for name, content, message in [
        ("virtual.vrt", text.replace(">a.tif<", f">/vsizip/{tmp_path}/a.zip/a.tif<"), "not a local file"),
        ("code.vrt", text.replace('band="1"', 'band="1" subClass="VRTDerivedRasterBand"'), "more than a mosaic"),
        ("loop.vrt", text.replace(">a.tif<", ">loop.vrt<"), "nested too deeply"),
        ("disguised.tif", text, "cannot be read as a raster"),
    ]:
        (tmp_path / name).write_text(content)
        with pytest.raises(InputError, match=message):
            Raster(tmp_path / name).sample(POINTS, UTM)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_refusals(tmp_path):
    path = plane_file(tmp_path / "a.tif")
    (tmp_path / "cut.tif").write_bytes(path.read_bytes()[:2000])
    picture = write_raster(tmp_path / "b.tif", np.ones((2, 2)), None, None)
    for source, options, message in [
        (path, {"band": 2}, "no band 2"),
        (path, {"resampling": "linear"}, "Did you mean 'bilinear'"),
        (tmp_path / "cut.tif", {}, "file is whole"),
        (picture, {}, "where its cells lie"),
    ]:
        with pytest.raises(InputError, match=message):
            Raster(source, **options).sample(POINTS, UTM)
