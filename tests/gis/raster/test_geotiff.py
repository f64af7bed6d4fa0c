import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from pyproj import CRS
from rasterio.windows import Window
from rio_cogeo.cogeo import cog_validate

from geokrige.errors import InputError, OutputError
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.geotiff import RasterWriter, check_creation_options
from tests.made.files import UTM, north_up

GRID = Grid(north_up(400_000, 4_300_000, 10), 600, 530, UTM)


def surface():
    values = np.random.default_rng(0).normal(1e6, 3, GRID.shape).astype("float32")
    values[512:, 512:] = values[5, 7] = np.nan
    return values


def write(path, values, grid=GRID, **options):
    with RasterWriter(path, grid, descriptions=["höhe"], **options) as writer:
        for window in grid.tiles(100):
            writer.write(window, values[window.toslices()])
        writer.finish()
    return writer


def test_the_file_is_a_cog_with_exact_values_and_statistics(tmp_path):
    values, path = surface(), tmp_path / "a b é.tif"
    writer = write(path, values, tags={"MADE_BY": "geokrige"})
    assert list(tmp_path.iterdir()) == [path]
    assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
    known = values[~np.isnan(values)].astype(float)
    assert (writer.minimum, writer.maximum) == (known.min(), known.max())
    with rasterio.open(path) as written:
        np.testing.assert_array_equal(written.read(1), values)
        assert (written.transform, written.crs.to_epsg()) == (GRID.transform, 32613)
        assert (written.descriptions, written.tags()["MADE_BY"]) == (("höhe",), "geokrige")
        assert np.isnan(written.nodata)
        assert written.overviews(1) == [2, 4]
        stored = [float(written.tags(1)[f"STATISTICS_{name}"]) for name in ("MEAN", "STDDEV", "MAXIMUM")]
    assert stored == pytest.approx([known.mean(), known.std(), known.max()], rel=1e-10)


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="gdalinfo is not installed")
@pytest.mark.parametrize("crs", [UTM, None, CRS("+proj=laea +lat_0=51.3 +lon_0=179 +datum=WGS84")])
def test_gdalinfo_has_no_complaint(tmp_path, crs):
    write(tmp_path / "a.tif", np.ones((3, 4)), Grid(north_up(0, 0, 1), 4, 3, crs))
    result = subprocess.run(["gdalinfo", tmp_path / "a.tif"], capture_output=True, text=True, check=True)
    assert not result.stderr
    assert "Pixel Size = (1.000000000000000,-1.000000000000000)" in result.stdout


def test_bands_arrive_in_any_order_and_unwritten_cells_are_nodata(tmp_path):
    with RasterWriter(tmp_path / "a.tif", GRID, descriptions="abcd") as writer:
        writer.write(Window(0, 0, 2, 1), np.array([[[3.0, 3]], [[4, 4]]]), first_band=3)
        writer.write(Window(0, 0, 2, 1), np.ones((1, 2)))
        writer.finish()
    with rasterio.open(tmp_path / "a.tif") as written:
        values = written.read()
    np.testing.assert_array_equal(values[:, 0, 1], [1, np.nan, 3, 4])
    assert np.isfinite(values).sum() == 6


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ("DEFLATE", "3", [2, 4])),
        ({"COMPRESS": "LZW", "OVERVIEWS": "NONE"}, ("LZW", None, [])),
        (
            {"COMPRESS": "ZSTD", "PREDICTOR": 2, "BLOCKSIZE": 512, "OVERVIEW_RESAMPLING": "cubicspline"},
            ("ZSTD", "2", [2]),
        ),
    ],
)
@pytest.mark.parametrize("deep", [False, True])
def test_a_stack_is_a_cog_whose_bands_lie_apart_if_they_are_many(tmp_path, options, expected, deep, monkeypatch):
    monkeypatch.setattr("geokrige.gis.raster.geotiff._MOST_MIXED", 1 if deep else 2)
    values, path = np.stack([surface(), -surface()]), tmp_path / "a.tif"
    with RasterWriter(path, GRID, descriptions="ab", creation_options=options) as writer:
        writer.write(Window(0, 0, GRID.width, GRID.height), values)
        writer.finish()
    assert cog_validate(path, quiet=True)[:2] == (True, [])
    with rasterio.open(path) as written:
        np.testing.assert_array_equal(written.read(), values)
        structure = written.tags(ns="IMAGE_STRUCTURE")
        assert (structure["COMPRESSION"], structure.get("PREDICTOR"), written.overviews(2)) == expected
        assert structure["INTERLEAVE"] == "BAND" if deep else structure["LAYOUT"] == "COG"
        assert np.nanmean(written.read(2, out_shape=(50, 50))) == pytest.approx(-1e6, abs=1)


@pytest.mark.parametrize(("width", "overviews"), [(512, []), (513, [2, 4])])
def test_a_deep_stack_has_overviews_as_soon_as_a_cog_needs_them(tmp_path, width, overviews):
    grid, path = replace(GRID, width=width, height=width), tmp_path / "a.tif"
    with RasterWriter(path, grid, descriptions=[str(band) for band in range(17)]) as writer:
        writer.write(Window(0, 0, 2, 2), np.ones((17, 2, 2)))
        writer.finish()
    assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
    with rasterio.open(path) as written:
        assert written.overviews(17) == overviews


def test_creation_options(tmp_path):
    write(tmp_path / "a.tif", surface(), creation_options={"predictor": "no", "COMPRESS": "lzw"})
    with rasterio.open(tmp_path / "a.tif") as written:
        structure = written.tags(ns="IMAGE_STRUCTURE")
    assert (structure["COMPRESSION"], structure.get("PREDICTOR")) == ("LZW", None)
    for options in ({"TARGET_SRS": "EPSG:3857"}, {"COMPRESS": "JPEG"}, {"PREDICTOR": None}):
        with pytest.raises(InputError, match="`creation_options`"):
            check_creation_options(options)


def test_failures_leave_no_file(tmp_path):
    with pytest.raises(InputError, match="float32"):
        write(tmp_path / "a.tif", np.full(GRID.shape, 1e39))
    with pytest.raises(OutputError, match="could not be written"):
        write(tmp_path / "absent" / "a.tif", surface())
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
@pytest.mark.parametrize("room", [100, 300_000, 2_000_000, 2_500_000])
def test_a_full_disk_is_an_error(tmp_path, room):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    values = surface()
    with pytest.raises(OutputError, match="disk has room"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
        try:
            write(tmp_path / "a.tif", values, creation_options={"COMPRESS": "NONE"})
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())
