"""Gauges and a radar whose field is a plane that tilts anew each day, so that any interpolation of it is exact."""

import numpy as np
import pandas as pd
import rasterio
import xarray
from affine import Affine
from scipy.io import netcdf_file

from tests.support import ORIGIN, UTM, points, scatter

START, SIZE = pd.Timestamp("2023-05-01"), 14
TRANSFORM = Affine(100, 0, ORIGIN[0] - 200, 0, -100, ORIGIN[1] + 1200)
X, Y = 100 * np.arange(SIZE) - 150.0, 1150.0 - 100 * np.arange(SIZE)
IN_SPACE = "nugget(0.01) + exponential(psill=0.05, scale=300)"
IN_TIME = "exponential(psill=0.05, scale=300) * exponential(over=time, scale=2d) + nugget(0.01) * nugget(over=time)"


def echo(x, y, day):
    return 10 + day % 3 + (np.cos(2 * day) * x + np.sin(2 * day) * y) / 200


def date(day):
    return f"{START + pd.Timedelta(days=day):%Y-%m-%d}"


def fields(days):
    return np.array([echo(X, Y[:, None], day) for day in days])


def gauges(days, count=12, seed=0):
    """Return readings of twice the echo, with the echo itself in the column `seen`."""
    places, day = np.tile(scatter(count, seed), (len(days), 1)), np.repeat(days, count)
    seen = echo(*places.T, day)
    noise = np.random.default_rng(seed).normal(0, 0.1, len(day))
    return points(places, date=list(map(date, day)), seen=seen, rain=2 * seen + noise)


def write_bands(path, values, names=None):
    profile = {"width": SIZE, "height": SIZE, "count": len(values), "crs": UTM, "transform": TRANSFORM}
    with rasterio.open(path, "w", driver="GTiff", dtype="float64", **profile) as raster:
        raster.write(values)
        raster.descriptions = names or [None] * len(values)
    return str(path)


def write_netcdf(path, days, values=None):
    """Write the days' fields with a time axis, and return the covariate's definition."""
    with netcdf_file(path, "w") as file:
        for name, along in (("time", 24.0 * np.array(days)), ("y", ORIGIN[1] + Y), ("x", ORIGIN[0] + X)):
            file.createDimension(name, len(along))
            (variable := file.createVariable(name, "d", (name,)))[:] = along
            variable.units = f"hours since {START}" if name == "time" else "m"
            variable.standard_name = name if name == "time" else f"projection_{name}_coordinate"
        file.createVariable("echo", "d", ("time", "y", "x"))[:] = fields(days) if values is None else values
    return f"raster('{path}', crs='{UTM}')"


def data_array(days):
    coordinates = {"time": pd.to_datetime(list(map(date, days))), "y": ORIGIN[1] + Y, "x": ORIGIN[0] + X}
    array = xarray.DataArray(fields(days), coordinates, ("time", "y", "x"))
    return array.assign_coords(spatial_ref=((), 0, {"crs_wkt": rasterio.CRS.from_string(UTM).to_wkt()}))


def stored_as(form, folder, days):
    """Return the definition of the radar, kept in one of the forms."""
    if form == "netcdf":
        return write_netcdf(folder / "radar.nc", days)
    if form == "bands":
        return write_bands(folder / "radar.tif", fields(days[::-1]), [f"echo_{date(day)}" for day in days[::-1]])
    if form == "array":
        return data_array(days)
    for day in days:
        write_bands(folder / f"radar_{date(day).replace('-', '')}.tif", fields([day]))
    return str(folder / "radar_{time:%Y%m%d}.tif")
