"""Layers whose files lack their CRS and their nodata values, and what kriging them must give once QGIS has both."""

import warnings

import geopandas as gpd
import numpy as np
import rasterio.shutil
import shapely

from tests.made.files import centres_of, north_up, write_raster, write_shapes
from tests.support import textbook_kriging

CRS = "+proj=laea +lat_0=41.3 +lon_0=-103.7 +datum=WGS84 +units=m"
VARIOGRAM = "nugget(0.1) + exponential(psill=1, range=300)"
GRID = north_up(0, 800, 100)
_random = np.random.default_rng(5)
#: Six covariates on 8 x 8 cells. Every cell's centre is a target, and every second one a sample.
COVARIATES = _random.integers(1, 99, (6, 8, 8)).astype("float32")
COVARIATES[3, 6, :2] = 0
HEADS = _random.normal(size=64) + COVARIATES.mean(axis=0).ravel()
PLACES = np.column_stack([axis.ravel() for axis in centres_of(GRID, (8, 8))])


def write(folder):
    folder.mkdir()
    (folder / "crs.txt").write_text(CRS)
    (folder / "variogram.txt").write_text(VARIOGRAM)
    one_code, ranges, scaled, real_zero, variable, table = COVARIATES.copy()
    one_code[0, :2], ranges[1, :2], scaled[2, :2] = -7, (-7, 550), -7
    write_raster(folder / "one_code.tif", one_code, GRID, None)
    write_raster(folder / "ranges.tif", ranges.astype("int16"), GRID, None)
    write_raster(folder / "scaled.tif", scaled, GRID, None, scale=2, offset=1)
    write_raster(folder / "real_zero.tif", real_zero, GRID, None, nodata=0)
    # These two state a wrong CRS, and their first raster is not the one that is wanted.
    rasterio.shutil.copy(
        write_raster(folder / "two.tif", np.stack([table, variable]), GRID), folder / "two.nc", "netCDF"
    )
    for name, values in {"first": variable, "second": table}.items():
        write_raster(folder / "two.gpkg", values, GRID, driver="GPKG", raster_table=name, append_subdataset="YES")
    points = shapely.points(PLACES)
    with warnings.catch_warnings(action="ignore"):  # that there is no CRS
        write_shapes(folder / "samples.shp", points[::2], None, head=HEADS[::2], geom="well", fid=1)
        fields = {"geom": "well", "geometry": "round", "fid": 1, "shape": points}
        gpd.GeoDataFrame(fields, geometry="shape").to_file(folder / "targets.shp")


def expected():
    covariates = COVARIATES.reshape(6, 64).T.astype(float)
    covariates[[0, 1, 8, 9, 16, 17]] = np.nan  # the cells with codes
    used = np.isfinite(covariates[:, 0]) & (np.arange(64) % 2 == 0)
    return textbook_kriging(VARIOGRAM, PLACES[used], HEADS[used], PLACES, covariates[used], covariates)[0]
