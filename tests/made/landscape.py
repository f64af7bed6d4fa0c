"""A square kilometre with a folder of rasters, and clay that follows three of them."""

import numpy as np
import pyproj
import rasterio
from rasterio import Affine

from tests.support import ORIGIN, UTM, draw_field, points, scatter, write_raster

RESIDUAL = "nugget(0.05) + exponential(psill=0.2, scale=150)"
SQUARE = {"bounds": (*ORIGIN, *(ORIGIN + 1000)), "mask": "none"}
#: No sample lies within 60 m of these. The first has no height, and the second a rock of its own.
CLOUD, OUTCROP = np.array([310.0, 690.0]), np.array([770.0, 230.0])


def height(x, y):
    return np.sin(x / 47) * np.cos(y / 61) + x / 1000


def wetness(x, y):
    return np.sin((x + y) / 83)


def rock(x, y):
    return np.array([10, 30, 20])[(x // 140 + y // 220).astype(int) % 3]


def trend(x, y):
    return 20 + 3 * np.tanh(2 * height(x, y)) + 2 * wetness(x, y) ** 2 + 2 * (rock(x, y) == 20)


def write_rasters(folder):
    """Write the height in cells of 10 m, the rock in cells of 20 m, and the wetness in longitude and latitude."""
    folder.mkdir()

    def write(name, function, size, dtype):
        x, y = np.meshgrid(steps := np.arange(size / 2 - 40, 1040, size), steps[::-1])
        grid = Affine(size, 0, ORIGIN[0] - 40, 0, -size, ORIGIN[1] + 1040)
        with rasterio.open(folder / name, "w", "GTiff", *x.shape, 1, UTM, grid, dtype, -99) as raster:
            raster.write(function(x, y).astype(dtype), 1)

    write("height.tif", lambda x, y: np.where(_near(CLOUD, x, y, 30), -99, height(x, y)), 10, "float32")
    write("rock.tif", lambda x, y: np.where(_near(OUTCROP, x, y, 30), 70, rock(x, y)), 20, "int16")
    to_utm = pyproj.Transformer.from_crs(4326, UTM, always_xy=True)
    west, north = to_utm.transform(*(ORIGIN + np.array([-50, 1050])), direction="INVERSE")

    def in_degrees(lon, lat):
        x, y = to_utm.transform(lon, lat)
        return wetness(x - ORIGIN[0], y - ORIGIN[1])

    write_raster(folder / "wetness.tif", in_degrees, "EPSG:4326", Affine(2e-4, 0, west, 0, -2e-4, north), (52, 68))
    return folder


def cores(count=120, seed=0):
    """Return a layer with ``clay``."""
    xy = scatter(2 * count, seed)
    xy = xy[~_near(CLOUD, *xy.T, 60) & ~_near(OUTCROP, *xy.T, 60)][:count]
    return points(xy, clay=trend(*xy.T) + draw_field(RESIDUAL, xy, seed))


def _near(place, x, y, radius):
    return np.hypot(x - place[0], y - place[1]) < radius
