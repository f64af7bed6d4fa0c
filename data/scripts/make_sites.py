"""Makes data/sites, the made-up surveys of docs/recipes.md. Run it from the project's root."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely

OUT, CRS, ORIGIN = Path("data/sites"), 32614, np.array([500_000.0, 4_400_000.0])
random = np.random.default_rng(29)


def table(name, xy, **columns):
    x, y = (xy + ORIGIN).round(1).T
    pd.DataFrame({"x": x, "y": y, **columns}).to_csv(OUT / name, index=False, lineterminator="\n")


def layer(file, shapes, origin=ORIGIN, **columns):
    shapes = shapely.transform(shapes, lambda xy: (xy + origin).round(1))
    gpd.GeoDataFrame(columns, geometry=shapes, crs=CRS).to_file(OUT / file)


def waves(xy, length):
    """Return a smooth field of unit variance."""
    k, phase = random.normal(0, 1 / length, (2, 60)), random.uniform(0, 2 * np.pi, 60)
    return np.cos(xy @ k + phase).sum(axis=1) / np.sqrt(30)


def valley():
    def stream(x):
        return 1500 + 350 * np.sin(x / 700)

    def land(x, y):
        return 212 - x / 400 + 22 * (1 - np.exp(-(((y - stream(x)) / 900) ** 2)))

    x, y = np.meshgrid(np.arange(25, 5000, 50.0), np.arange(2975, 0, -50.0))
    profile = {"driver": "GTiff", "width": 100, "height": 60, "count": 1, "dtype": "float32", "compress": "deflate"}
    corner = rasterio.Affine(50, 0, ORIGIN[0], 0, -50, ORIGIN[1] + 3000)
    with rasterio.open(OUT / "dem.tif", "w", crs=CRS, transform=corner, **profile) as raster:
        raster.write(land(x, y).round(1), 1)
    xy = random.uniform(100, (4900, 2900), (40, 2))
    ground, bed = land(*xy.T), 212 - xy[:, 0] / 400
    head = np.minimum(bed - 1 + 0.4 * (ground - bed) + 0.8 * waves(xy, 500), ground - 0.3)
    table("wells.csv", xy, well=[f"MW-{n + 1}" for n in range(40)], head=head.round(2))
    along = np.linspace(0, 5000, 51)
    layer("stream.geojson", [shapely.linestrings(along, stream(along))])


def districts():
    """Halve the square in which the wells of data/aquifer lie."""
    heads = pd.read_csv("data/aquifer/heads.csv")
    (west, south), (east, north) = heads[["x", "y"]].min().round(-3), heads[["x", "y"]].max().round(-3)
    halves = shapely.box([west, (west + east) / 2], south, [(west + east) / 2, east], north)
    layer("districts.geojson", halves, np.zeros(2), name=["West", "East"])


def plume():
    wells, years = random.uniform(10, (290, 140), (30, 2)), np.arange(6).repeat(30)
    xy = np.tile(wells, (6, 1))
    core = np.exp(-(((xy[:, 0] - 90 - 12 * years) / 75) ** 2) - ((xy[:, 1] - 75) / 35) ** 2)
    benzene = 0.4 * np.exp((7.5 - 0.3 * years) * core + 0.3 * random.normal(size=len(xy)))
    reported = [f"{each:.3g}" if each >= 1 else "<1" for each in benzene]
    names, dates = [f"P{n % 30 + 1}" for n in range(len(xy))], [f"{2019 + year}-05-01" for year in years]
    table("lab.csv", xy, well=names, date=dates, benzene=reported)
    layer("site.geojson", [shapely.box(0, 0, 300, 150)])


def lake():
    def radius(turn):
        return 300 + 70 * np.cos(2 * turn) + 35 * np.sin(3 * turn)

    turns = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    layer("shore.geojson", [shapely.polygons(radius(turns)[:, None] * np.c_[np.cos(turns), np.sin(turns)])])
    xy = np.mgrid[-400:400:20, -300:301:75].reshape(2, -1).T + random.normal(0, 2, (360, 2))
    share = np.hypot(*xy.T) / radius(np.arctan2(xy[:, 1], xy[:, 0]))
    depth = (1 - share**2) * (14 + 2 * waves(xy, 90)) + random.normal(0, 0.1, len(xy))
    table("soundings.csv", xy[share < 0.8], depth=depth[share < 0.8].round(2))


def river():
    x = np.linspace(0, 900, 91)
    centre = shapely.linestrings(x, 110 * np.sin(x / 120))
    layer("centre.geojson", [centre])
    layer("banks.geojson", [centre.buffer(20, cap_style="flat")])
    along, across = np.meshgrid(np.arange(10, centre.length, 70), np.linspace(-18, 18, 13), indexing="ij")
    at, ahead = (shapely.get_coordinates(centre.interpolate(along.ravel() + step)) for step in (0, 1))
    xy = at + across.reshape(-1, 1) * (ahead - at)[:, ::-1] * [-1, 1]
    bed = 50 - along / 1000 - 3 * (1 - (across / 20) ** 2) * (1 + 0.02 * across * np.sin(along / 140))
    table("sections.csv", xy, z=(bed.ravel() + random.normal(0, 0.05, len(xy))).round(2))


def fault():
    xy = random.uniform(0, 2000, (90, 2))
    side = np.sign(xy[:, 0] - 700 - 0.3 * xy[:, 1])
    table("horizon.csv", xy, top=(-300 + xy[:, 1] / 60 + 6 * waves(xy, 450) + 15 * side).round(1))
    layer("fault.geojson", [shapely.linestrings([(550, -500), (1450, 2500)])])


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    for make in (valley, districts, plume, lake, river, fault):
        make()
