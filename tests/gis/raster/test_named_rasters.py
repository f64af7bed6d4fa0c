"""Rasters that share a netCDF file or a GeoPackage."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio.shutil
import shapely
from scipy.io import netcdf_file

import geokrige
from geokrige.errors import InputError
from geokrige.gis.sources import source_files
from tests.made.files import north_up, write_raster

LON, LAT = np.arange(10) / 100 + 9.005, np.arange(8) / 100 + 50.005
SURFACES = {"elev": lambda x, y: 1000 * (x - 9) + 300 * (y - 50), "rain": lambda x, y: 500 * (y - 50)}
XY = np.random.default_rng(6).uniform((9.01, 50.01), (9.09, 50.07), (12, 2))


def write_netcdf(path, names):
    """As climate services write it: rows from the south, and no CRS but the axes' units."""
    with netcdf_file(path, "w") as file:
        for axis, centres, units in (("lat", LAT, "degrees_north"), ("lon", LON, "degrees_east")):
            file.createDimension(axis, len(centres))
            variable = file.createVariable(axis, "d", (axis,))
            variable[:], variable.units = centres, units
        for name in names:
            file.createVariable(name, "d", ("lat", "lon"))[:] = SURFACES[name](*np.meshgrid(LON, LAT))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("named")
    for stem, names in (("two", ["rain", "elev"]), ("one", ["elev"])):
        write_netcdf(folder / f"{stem}.nc", names)
        for name in names:
            values = SURFACES[name](*np.meshgrid(LON, LAT[::-1])).astype("float32")
            tif = write_raster(folder / "a.tif", values, north_up(9, 50.08, 0.01), 4326)
            options = {"RASTER_TABLE": name, "RASTER_IDENTIFIER": f"The {name}", "APPEND_SUBDATASET": "YES"}
            rasterio.shutil.copy(tif, folder / f"{stem}.gpkg", driver="GPKG", **options)
    return folder


@pytest.fixture
def fit(files, monkeypatch):
    monkeypatch.chdir(files)
    wells = gpd.GeoDataFrame({"z": np.sin(np.arange(12)), "h": np.nan}, geometry=shapely.points(XY), crs=4326)
    return lambda c: geokrige.fit(wells, value="z", variogram="exponential(psill=1, scale=900)", covariates={"c": c})


@pytest.mark.parametrize(
    "definition",
    [
        'NETCDF:"two.nc":elev',
        "NETCDF:one.nc:elev",
        "GPKG:two.gpkg:elev",
        'GPKG:"one.gpkg":elev',
        "two.nc|layername=ELEV",
        "raster('two.gpkg', layer='elev')",
        "1 * raster('NETCDF:\"two.nc\":elev')",
        "column('h', grid='GPKG:two.gpkg:elev')",
    ],
)
def test_a_raster_is_chosen_by_name_and_saved_with_it(fit, tmp_path, definition):
    model = fit(definition)
    path = model.save(tmp_path / "model.json")
    assert json.loads(path.read_text())["samples"]["term:c"] == pytest.approx(SURFACES["elev"](*XY.T), abs=1e-3)
    loaded = geokrige.load(path)
    assert loaded.warnings == model.warnings
    assert list(loaded.effect("c", model.samples)["covariate"]) == pytest.approx(SURFACES["elev"](*XY.T), abs=1e-3)


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        ("two.nc", "several rasters.*rain, elev|several rasters.*elev, rain"),
        ("GPKG:one.gpkg:rain", "(?i)no raster 'rain'.*elev"),
        ('NETCDF:"one.nc":elv', "Did you mean 'elev'"),
        ('NETCDF:"/vsizip/a.zip/a.nc":elev', "not a local file"),
    ],
)
def test_a_wrong_name_is_answered_with_the_right_ones(fit, definition, words):
    with pytest.raises(InputError, match=words):
        fit(definition)


def test_such_a_raster_gives_a_grid_and_counts_as_an_input(fit):
    assert fit("one.nc").predict_grid(like='NETCDF:"two.nc":rain').grid.bounds == pytest.approx((9, 50, 9.1, 50.08))
    assert source_files('NETCDF:"two.nc":rain') == (Path("two.nc"),)
