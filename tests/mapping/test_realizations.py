"""Unconditional fields have the variogram's distances and directions on any grid, and zones have names."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from pyproj import Geod, Transformer

import geokrige
from geokrige import InputError
from tests.support import ORIGIN, SPHERICAL, UTM, slow, wells, write_raster

AREA = gpd.GeoSeries([shapely.box(500_000, 6_600_000, 506_000, 6_606_000)], crs=32633)
DEGREES = (15, 59.54, 15.1, 59.59)


def draw(folder, variogram, **options):
    """Return the realisations (r, cells), and the cells' longitudes and latitudes."""
    path = geokrige.make_simulation(None, folder / "out", variogram=variogram, realizations=400, **options)
    with rasterio.open(path["realizations"]) as raster:
        values = raster.read().reshape(400, -1)
        xy = raster.xy(*np.indices(raster.shape).reshape(2, -1))
        lonlat = np.array(Transformer.from_crs(raster.crs, 4326, always_xy=True).transform(*xy))
    known = ~np.isnan(values[0])
    return values[:, known], lonlat[:, known]


def pairs(values, lonlat):
    """Return each pair's true azimuth, its distance on the ground, and its semivariance."""
    i, j = np.triu_indices(values.shape[1], 1)
    azimuth, _, distance = Geod(ellps="WGS84").inv(*lonlat[:, i], *lonlat[:, j])
    return azimuth, distance, np.mean((values[:, i] - values[:, j]) ** 2, axis=0) / 2


@pytest.mark.parametrize(
    "grid",
    slow(
        [
            {"crs": 32633, "out_crs": 4326, "mask": AREA, "cell_size": "0.01deg"},
            {"crs": 32633, "out_crs": 4326, "bounds": DEGREES, "cell_size": "0.01deg"},
            {"crs": 4326, "mask": shapely.box(*DEGREES), "cell_size": 1000},
            {"crs": 2263, "bounds": (980_000, 190_000, 1_000_000, 210_000), "cell_size": "2500ft"},
            {"crs": 32618, "out_crs": 2263, "bounds": (980_000, 190_000, 1_000_000, 210_000), "cell_size": 800},
            {"crs": 3857, "mask": AREA, "cell_size": 1600},
            {"like": "degrees.tif"},
        ],
        but=[0, 3],
    ),
)
def test_the_range_is_in_metres_on_the_ground(tmp_path, monkeypatch, grid):
    monkeypatch.chdir(tmp_path)
    write_raster("degrees.tif", np.add, "EPSG:4326", rasterio.Affine(0.01, 0, 15, 0, -0.01, 59.59), (5, 10))
    _, distance, found = pairs(*draw(tmp_path, "exponential(psill=1, scale=2km)", **grid))
    near = distance < 1500
    assert found[near].mean() == pytest.approx(np.mean(1 - np.exp(-distance[near] / 2000)), rel=0.05)


@pytest.mark.parametrize(
    ("systems", "north"),
    [
        ({"crs": 4326, "out_crs": 3413}, 0),
        # At 15° east, the north of a polar grid about 45° west lies 60° to the east of true north.
        ({"crs": 3413, "out_crs": 32633}, 60),
        ({"crs": 32633, "work_crs": 3413}, 60),
    ],
)
def test_an_azimuth_is_from_the_north_of_the_named_crs(tmp_path, systems, north):
    variogram = "exponential(psill=1, scale=10km, azimuth=20, ratio=0.2)"
    azimuth, distance, found = pairs(*draw(tmp_path, variogram, mask=AREA, cell_size=1000, **systems))

    def misfit(axis):
        turn = np.radians(azimuth - axis)
        return np.std(found / (1 - np.exp(-distance / 1e4 * np.hypot(np.cos(turn), np.sin(turn) / 0.2))))

    assert min(range(180), key=misfit) == pytest.approx(20 + north, abs=2)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"crs": 32633, "out_crs": 4326, "bounds": AREA.total_bounds}, "does not lie within"),
        ({"crs": 32633, "bounds": (0, 0, 9, 9), "mask": "hull"}, "no hull"),
        ({"crs": 32633, "bounds": (400_000, 6_600_000, 401_000, 6_601_000), "mask": AREA}, "covers no cell"),
        ({"crs": "local", "out_crs": 4326, "bounds": DEGREES}, "only one is a local grid"),
    ],
)
def test_a_wrong_grid_is_not_blamed_on_samples(tmp_path, grid, message):
    with pytest.raises(InputError, match=message) as error:
        draw(tmp_path, SPHERICAL, **grid)
    assert "samples" not in str(error.value)


def test_zones_are_named_joined_and_printed(cli):
    boxes = [shapely.box(x, ORIGIN[1], x + 200, ORIGIN[1] + 500) for x in ORIGIN[0] + [0, 300, 600]]
    gpd.GeoDataFrame({"Farm": ["Oak", "Elm", "Oak"]}, geometry=boxes, crs=UTM).to_file("fields.gpkg")
    wells().to_file("wells.gpkg")
    options = ("--value", "head", "--variogram", SPHERICAL, "--cell-size", 100, "--realizations", 3, "--exceed", 0)
    printed = cli(
        "simulate", "wells.gpkg", *options, "--zones", "fields.gpkg", "--zone-field", "farm", "--out", "o"
    ).out
    zones, each = gpd.read_file("o/zones.gpkg"), pd.read_csv("o/zones.csv")
    assert zones[["zone", "area", "area_above_0"]].to_numpy().tolist() == [["Oak", 2e5, 2e5], ["Elm", 1e5, 1e5]]
    assert list(each["zone"]) == ["Oak"] * 3 + ["Elm"] * 3
    lines = [line.split() for line in printed.splitlines()]
    assert (lines[0][:3], lines[1][:2], lines[2][:2]) == (
        ["zone", "area", "mean"],
        ["Oak", "200000"],
        ["Elm", "100000"],
    )
    assert float(lines[1][2]) == pytest.approx(each["mean"][:3].mean(), rel=1e-4)
    assert lines[-1][0].endswith("zones.csv")
