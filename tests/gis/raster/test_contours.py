import shutil
import subprocess

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from scipy.ndimage import gaussian_filter, map_coordinates

from geokrige.errors import InputError
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.round_numbers import round_levels
from geokrige.gis.raster import contours
from geokrige.gis.raster.contours import band_batches, contour_bands, contour_lines, line_batches
from geokrige.options import ContourOptions
from tests.made.files import UTM, centres_of, north_up, write_raster

GRID = Grid(north_up(400_000, 4_300_000, 10), 48, 41, UTM)
LEVELS = np.array([-1.0, 0, 1])


def reader(values):
    return lambda window: values[window.toslices()]


def hills(seed=0, holes=False):
    rng = np.random.default_rng(seed)
    values = gaussian_filter(rng.normal(size=GRID.shape), 2.5)
    values /= values.std()
    if holes:
        values[rng.random(GRID.shape) < 0.03] = values[10:19, 14:33] = np.nan
    return values


def cells_with_values(values):
    x, y = (axis[~np.isnan(values)] for axis in centres_of(GRID.transform, GRID.shape))
    return shapely.coverage_union_all(shapely.box(x - 5, y - 5, x + 5, y + 5))


@pytest.mark.parametrize(
    ("low", "high", "options", "expected"),
    [
        (0.03, 1.17, {}, [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1]),
        (-1e-12, 2e-12, {"contour_interval": 1e-12}, [0, 1e-12]),
        (0, 10, {"contour_levels": "7,20,2"}, [2, 7]),
        (5, 5.000001, {}, []),
        (np.nan, np.nan, {}, []),
    ],
)
def test_round_levels(low, high, options, expected):
    assert list(round_levels(low, high, ContourOptions(**options))) == expected


@pytest.mark.parametrize(
    "options",
    [{"contour_interval": 1e-300}, {"contour_levels": range(1001)}, {"contour_levels": 1, "contour_interval": 1}],
)
def test_too_many_or_conflicting_levels(options):
    with pytest.raises(InputError, match="`contour"):
        round_levels(0, 10, ContourOptions(**options))


@pytest.mark.parametrize("transform", [GRID.transform, Affine(8, 6, 100, -6, 8, 200)])
def test_a_cone_gives_one_closed_circle_a_level(transform):
    grid = Grid(transform, 48, 41, UTM)
    x, y = centres_of(transform, grid.shape)
    top = shapely.Point(x[20, 22], y[20, 22])
    lines = contour_lines(reader(np.hypot(x - top.x, y - top.y)), grid, [50, 100, 150], tile=7)
    assert sorted(lines.level) == [50, 100, 150]
    assert lines.is_ring.all()
    for level, line in zip(lines.level, lines.geometry, strict=True):
        np.testing.assert_allclose(shapely.distance(shapely.points(line.coords), top), level, rtol=0.006)


def test_lines_lie_on_their_levels():
    values = hills()
    lines = contour_lines(reader(values), GRID, LEVELS, tile=16)
    xy, owners = shapely.get_coordinates(lines.geometry, return_index=True)
    cells = [(4_300_000 - xy[:, 1]) / 10 - 0.5, (xy[:, 0] - 400_000) / 10 - 0.5]
    found = map_coordinates(values, cells, order=1, mode="nearest")
    np.testing.assert_allclose(found, lines.level.to_numpy()[owners], atol=1e-6)


@pytest.mark.parametrize("values", [hills(), hills(1, True), hills(2).round(), (2 * hills(3, True)).round() / 2])
@pytest.mark.parametrize("tile", [8, 512])
def test_lines_end_only_at_nodata_and_bands_cover_the_rest(values, tile):
    area = cells_with_values(values)
    lines = contour_lines(reader(values), GRID, LEVELS, tile=tile)
    assert lines.within(area.buffer(1e-6)).all()
    assert shapely.distance(lines[~lines.is_closed].boundary.explode(), area.boundary).max() < 1e-6

    bands = contour_bands(reader(values), GRID, LEVELS, -9, 9, tile=tile)
    assert bands.is_valid.all()
    assert bands.area.sum() == pytest.approx(area.area, rel=1e-9)
    assert bands.union_all().symmetric_difference(area).area < 1e-4
    x, y = (axis[~np.isnan(values)] for axis in centres_of(GRID.transform, GRID.shape))
    points, holders = bands.sindex.query(shapely.points(x, y), "within")
    known = values[~np.isnan(values)][points]
    assert len(points) == len(x)
    assert ((bands.lower.to_numpy()[holders] <= known) & (known < bands.upper.to_numpy()[holders])).all()


@pytest.mark.skipif(not shutil.which("gdal_contour"), reason="gdal_contour is not installed")
@pytest.mark.parametrize("holes", [False, True])
def test_lines_are_those_of_gdal(tmp_path, holes):
    x, y = centres_of(GRID.transform, GRID.shape)
    values = np.hypot(x - 400_133, (y - 4_299_880) * 1.3) / 100 - 2
    if holes:
        values[10:19, 14:33] = -999
    path = write_raster(tmp_path / "a.tif", values, GRID.transform, nodata=-999)
    command = ["gdal_contour", "-q", "-a", "level", "-fl", "-1", "0", "1", path, tmp_path / "a.gpkg"]
    subprocess.run(command, check=True)
    theirs = gpd.read_file(tmp_path / "a.gpkg")
    ours = contour_lines(reader(np.where(values == -999, np.nan, values)), GRID, LEVELS, tile=16)
    assert len(ours) == len(theirs)
    apart = ours.dissolve("level").hausdorff_distance(theirs.dissolve("level"))
    assert apart.max() < 0.3  # of a 10 m cell: beside nodata our lines have an extra vertex


def test_bands_are_dissolved_unless_they_are_too_large(monkeypatch):
    read = reader(hills())
    whole = contour_bands(read, GRID, LEVELS, -9, 9)
    assert len(contour_bands(read, GRID, LEVELS, -9, 9, tile=8)) == len(whole)
    length = contour_lines(read, GRID, LEVELS).length.sum()
    monkeypatch.setattr(contours, "MOST_VERTICES", 100)
    batches = list(band_batches(read, GRID, LEVELS, -9, 9, tile=8))
    assert len(batches) > 5
    assert sum(batch.area.sum() for batch in batches) == pytest.approx(whole.area.sum())
    assert sum(b.length.sum() for b in line_batches(read, GRID, LEVELS, tile=8)) == pytest.approx(length)


def test_flat_and_empty_rasters_and_a_single_tied_level():
    flat, empty = reader(np.full(GRID.shape, 5.0)), reader(np.full(GRID.shape, np.nan))
    assert contour_lines(flat, GRID, []).empty
    assert contour_lines(flat, GRID, [5]).empty
    assert contour_bands(empty, GRID, [], np.nan, np.nan).empty
    (band,) = contour_bands(flat, GRID, [], 5, 5, tile=16).itertuples()
    assert (band.lower, band.upper) == (5, 5)
    assert band.geometry.equals(shapely.box(*GRID.bounds))
    ramp = reader((np.indices(GRID.shape)[1] - 15.0) * 1e-12)
    (line,) = contour_lines(ramp, GRID, [0], tile=16).geometry
    assert line.bounds == pytest.approx((400_155, 4_299_590, 400_155, 4_300_000), abs=1e-3)
