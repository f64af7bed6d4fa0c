"""A small agency: monthly heads, a DEM and two counties."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from rasterio import Affine

from tests.support import ORIGIN, UTM, draw_field, scatter, write_raster

FIXED = "nugget(0.05) + exponential(psill=1, scale=200)"


def make_agency(folder, months=3, regions=("West", "East")):
    """Write the data, and return the table of heads."""
    places = scatter(60)
    table = pd.concat(
        pd.DataFrame({"x": places[:, 0] + ORIGIN[0], "y": places[:, 1] + ORIGIN[1], "month": month + 1}).assign(
            head=20 + month + draw_field(FIXED, places, month), depth=5 + draw_field(FIXED, places, 50 + month)
        )[month:]
        for month in range(months)
    ).round(3)
    table.to_csv(folder / "heads.csv", index=False)
    transform = Affine(20, 0, ORIGIN[0] - 100, 0, -20, ORIGIN[1] + 1100)
    write_raster(folder / "dem.tif", lambda x, y: np.sin(x / 300) + np.cos(y / 200), UTM, transform, (60, 60))
    halves = [[(0, 0), (430, 0), (570, 1000), (0, 1000)], [(430, 0), (1000, 0), (1000, 1000), (570, 1000)]]
    polygons = [shapely.Polygon(ORIGIN + half) for half in halves]
    gpd.GeoDataFrame({"NAME": regions}, geometry=polygons, crs=UTM).to_file(folder / "counties.gpkg")
    return table


def write_job(folder, **keys):
    """Write a job file; a key of None is left out."""
    usual = {"source": "heads.csv", "crs": UTM, "value": "head", "by": "month", "out": "maps/{value}-{by}"}
    usual |= {"cell_size": 25, "variogram": "exponential", "outputs": ["prediction", "std_error", "model"]}
    lines = [f"{key} = {json.dumps(value)}" for key, value in (usual | keys).items() if value is not None]
    (folder / "job.toml").write_text("\n".join([*lines, "[covariates]", 'elev = "dem.tif"']))
    return folder / "job.toml"


def rasters(folder):
    """Return the bytes of every finished raster below a folder."""
    found = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*.tif")}
    return {name: path.read_bytes() for name, path in found.items() if ".geokrige" not in name}
