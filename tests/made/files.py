"""Small rasters and layers with known contents."""

import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS

UTM = CRS(32613)


def north_up(west, north, size):
    return Affine(size, 0, west, 0, -size, north)


def centres_of(transform, shape):
    rows, columns = np.indices(shape)
    x, y = rasterio.transform.xy(transform, rows.ravel(), columns.ravel())
    return np.reshape(x, shape), np.reshape(y, shape)


def write_raster(path, values, transform, crs=UTM, *, scale=None, offset=None, tags=None, **profile):
    bands = values.reshape(-1, *values.shape[-2:])
    profile = {"driver": "GTiff", "count": len(bands), "dtype": bands.dtype} | profile
    height, width = bands.shape[1:]
    with rasterio.open(path, "w", width=width, height=height, transform=transform, crs=crs, **profile) as out:
        out.write(bands)
        out.update_tags(**tags or {})
        if scale is not None:
            out.scales, out.offsets = [scale] * len(bands), [offset] * len(bands)
    return path


def write_shapes(path, shapes, crs=UTM, **columns):
    gpd.GeoDataFrame(columns, geometry=list(shapes), crs=crs).to_file(path)
    return path


def geopackage_faults(tool, path):
    """Return what GDAL's validator says of a GeoPackage and of its tables' contents."""
    python = Path(tool("ogrinfo")).with_name("python3")
    command = [python, "-m", "osgeo_utils.samples.validate_gpkg", "-k", "--extra", "--warning-as-error", path]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stdout + done.stderr
