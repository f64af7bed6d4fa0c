import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from pyproj import CRS, Transformer

from geokrige.errors import GeokrigeWarning, InputError
from geokrige.gis.grid.cells import Grid
from geokrige.gis.map_area import lay_out
from geokrige.gis.vector.polygons import polygons_in, read_geometries
from geokrige.options import GridOptions
from geokrige.runtime.notes import Notes
from tests.made.files import UTM, north_up, write_raster, write_shapes

XY = np.array([[400_130.0, 4_300_070], [449_870, 4_300_500], [430_000, 4_329_940], [410_000, 4_320_000]])
FIJI = CRS(32760)


def read_polygons(source, crs, flag):
    return polygons_in(read_geometries(source, crs, flag), crs, flag)


def laid(xy=XY, crs=UTM, **options):
    return lay_out(GridOptions(**options), xy, crs, Notes())


def projected(lon_lat, crs):
    return np.column_stack(Transformer.from_crs(4326, crs, always_xy=True).transform(*np.transpose(lon_lat)))


def test_kilometres_taken_for_metres_fall_in_one_cell_and_draw_a_warning():
    with pytest.warns(GeokrigeWarning, match=r"span 49\.7 m, which is less than one cell"):
        laid(XY / 1000, cell_size="1km")


def test_default_grid_is_snapped_outward_and_announced():
    notes = Notes()
    grid, mask = lay_out(GridOptions(), XY, UTM, notes)
    assert (grid, mask) == (Grid(north_up(400_100, 4_330_000, 100), 498, 300, UTM), None)
    assert "498 x 300 cells of 100 m in EPSG:32613" in notes.decisions[0]


@pytest.mark.parametrize(
    ("size", "crs", "expected"),
    [("1km", None, 1000), ("100usft", 2232, 100), (1200, 2232, 3937), ("0.01deg", 4326, 0.01), (1113.2, 4326, 0.01)],
)
def test_cell_size_is_converted_and_edges_are_its_multiples(size, crs, expected):
    grid, _ = laid(cell_size=size, out_crs=crs)
    assert grid.cell_size == pytest.approx(expected, rel=1e-11)
    edges = np.array(grid.bounds) / expected
    np.testing.assert_allclose(edges, edges.round(), atol=1e-6)
    x, y = Transformer.from_crs(UTM, grid.crs, always_xy=True).transform(*XY.T)
    assert shapely.intersects_xy(shapely.box(*grid.bounds), x, y).all()


def test_bounds_are_kept_or_grow_to_whole_cells():
    bounds = (400_010, 4_300_010, 440_210, 4_320_010)
    assert laid(bounds=bounds)[0].bounds == bounds
    notes = Notes()
    grid, _ = lay_out(GridOptions(bounds=bounds, cell_size="3km"), XY, UTM, notes)
    assert grid.bounds == (400_010, 4_299_010, 442_010, 4_320_010)
    assert "grow east and south" in notes.decisions[0]


def test_like_takes_a_path_a_dataset_or_a_grid(tmp_path):
    expected = Grid(Affine(0.02, 0, -106.2, 0, -0.01, 39.2), 40, 50, CRS(4326))
    path = write_raster(tmp_path / "like.tif", np.zeros((50, 40)), expected.transform, 4326)
    with rasterio.open(path) as dataset:
        assert [laid(like=like)[0] for like in (path, dataset, expected)] == [expected] * 3


def test_a_mask_in_another_crs_is_repaired_and_sets_the_extent(tmp_path):
    bow_tie = shapely.Polygon([(-106, 38.9), (-105.8, 39), (-105.8, 38.9), (-106, 39)])
    path = write_shapes(tmp_path / "área 1.gpkg", [bow_tie, None], 4326, name=["tie", "nothing"])
    grid, mask = laid(mask=path, cell_size=100)
    corners = projected(bow_tie.exterior.coords, UTM)
    np.testing.assert_allclose(grid.bounds, [*corners.min(axis=0), *corners.max(axis=0)], atol=100)
    assert mask.geometry.is_valid
    assert mask.geometry.area == pytest.approx(shapely.MultiPoint(corners).convex_hull.area / 2, rel=1e-3)
    regions = read_polygons(path, UTM, "regions")
    assert (list(regions["name"]), regions.crs) == (["tie"], UTM)


def test_hull_and_a_small_region_among_the_samples():
    assert laid(mask="hull")[1].geometry.equals(shapely.MultiPoint(XY).convex_hull)
    assert laid(mask=shapely.box(420_000, 4_310_000, 421_000, 4_311_000), cell_size=100)[1].count == 100
    with pytest.warns(GeokrigeWarning, match="beside the samples"):
        laid(mask=shapely.box(451_000, 4_310_000, 452_000, 4_311_000))


@pytest.mark.parametrize("kind", ["hull", "projected", "split"])
def test_a_grid_in_degrees_runs_over_the_antimeridian(kind):
    xy = projected([(179.02, -16.98), (-179.02, -16.98), (-179.02, -16.02), (179.02, -16.02)], FIJI)
    halves = [shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)]
    masks = {"hull": "hull", "projected": shapely.Polygon(xy), "split": gpd.GeoSeries(halves, crs=4326)}
    grid, mask = laid(xy, FIJI, out_crs=4326, cell_size="0.1deg", mask=masks[kind])
    assert grid.bounds == pytest.approx((179, -17, 181, -16))
    assert mask.count == 200


def test_a_hull_round_the_pole_reaches_it():
    xy = projected([(lon, -80) for lon in range(-175, 180, 10)], 3031)
    grid, mask = laid(xy, CRS(3031), out_crs=4326, cell_size="1deg", mask="hull")
    assert (grid.bounds[1], grid.width, mask.count) == (-90, 360, 3600)


def test_a_projection_that_is_cut_between_the_samples_is_refused():
    with pytest.raises(InputError, match="cut between the samples"):
        laid(projected([(179, -17), (-179, -17), (179.5, -16)], FIJI), FIJI, out_crs=3857)
    xy = projected([(178, -17), (179, -17), (179, -16)], FIJI)
    with pytest.raises(InputError, match="reaches beyond"):
        laid(xy, FIJI, out_crs=3857, mask=shapely.Polygon(xy).buffer(200_000))


def test_local_grids_and_samples_on_a_line():
    line = np.array([[0.0, 5], [10, 5]])
    assert laid(line, None, cell_size=1)[0] == Grid(north_up(0, 6, 1), 10, 1, None)
    assert laid(line, None, cell_size=1, mask=gpd.GeoSeries([shapely.box(0, 0, 4, 8)]))[1].count == 32
    for options, message in [
        ({"mask": "hull"}, "one line"),
        ({"cell_size": "1km"}, "local grid"),
        ({"out_crs": 4326}, "local grid"),
    ]:
        with pytest.raises(InputError, match=message):
            laid(line, None, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell_size": 0.001}, "limit is 4,000,000,000.*0.001deg"),
        ({"cell_size": 0.001, "out_crs": 4326}, "0.001deg"),
        ({"cell_size": 1e-320}, "limit"),
        ({"cell_size": "0.01deg"}, "`out_crs='EPSG:4326'`"),
        ({"like": "dem.tif", "cell_size": 10}, "`cell_size` cannot"),
        ({"out_crs": "EPSG:32600"}, "`out_crs`: the installed PROJ cannot compute"),
        ({"mask": gpd.GeoSeries([shapely.Polygon(XY)], crs=32600)}, "cannot compute the projection of EPSG:32600"),
        ({"like": "absent.tif"}, "no file"),
        ({"like": Grid(north_up(0, 10, 1), 5, 5, None)}, "no CRS"),
        ({"like": Grid(north_up(0, 10, 1), 5, 5, UTM)}, "misses the samples"),
        ({"bounds": (-106, 38, -105, 39)}, "misses the samples.*x -106 to -105.*x 400130 to 449870"),
        ({"bounds": (4e5, 43e5, 5e5, 44e5), "out_crs": 4326}, "not longitudes"),
        ({"mask": shapely.box(0, 0, 9, 9)}, "misses the samples"),
        ({"mask": shapely.LineString(XY)}, "no polygons"),
        ({"mask": gpd.GeoSeries([shapely.Polygon(XY)])}, "no CRS"),
        ({"mask": "hull", "bounds": (449_000, 4_329_000, 450_000, 4_330_000)}, "covers no cell"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        laid(**options)


def round_a_pole(sign, longitudes):
    """Return places at these longitudes and at two latitudes, in the polar CRS that comes with them."""
    crs = CRS(3413 if sign > 0 else 3031)
    return projected([(lon, sign * lat) for lon in longitudes for lat in (72.5, 80)], crs), crs


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("mask", ["none", "hull"])
@pytest.mark.parametrize("longitudes", [range(-170, 180, 25), (10, 130, 250)])
def test_a_grid_in_degrees_round_a_pole_is_whole(sign, mask, longitudes):
    grid, cells = laid(*round_a_pole(sign, longitudes), out_crs="EPSG:4326", cell_size="1deg", mask=mask)
    assert grid.bounds == ((-180, 72, 180, 90) if sign > 0 else (-180, -90, 180, -72))
    assert cells is None or cells.count > 360 * 8


def test_a_mask_round_a_pole_gives_a_whole_grid_though_the_samples_are_on_one_side():
    xy, crs = round_a_pole(-1, (-70.3, -50))
    assert laid(xy, crs, out_crs="EPSG:4326", cell_size="1deg")[0].bounds[::2] == (-71, -50)
    grid, _ = laid(xy, crs, out_crs="EPSG:4326", cell_size="1deg", mask=shapely.Point(0, 0).buffer(2e6))
    assert grid.bounds == (-180, -90, 180, -71)


@pytest.mark.filterwarnings("error")
def test_the_pole_is_among_the_samples_that_surround_it():
    grid, _ = laid(*round_a_pole(1, range(0, 360, 30)), out_crs="EPSG:4326", bounds=(0, 86, 360, 90), cell_size="1deg")
    assert grid.shape == (4, 360)
