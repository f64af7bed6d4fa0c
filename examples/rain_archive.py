"""Make up the archive that docs/nightly.md maps: python examples/rain_archive.py [FIRST_DAY LAST_DAY]

None of it is measured. A day's numbers depend only on its date, so a later archive repeats an earlier one's.
"""

import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.io import netcdf_file
from scipy.ndimage import gaussian_filter

WEST, SOUTH, SIDE = 10.0, 44.0, 1.2  # degrees
MAY_31 = np.datetime64("2024-05-31")  # day 1 is the first of June
DRY_DAY, STORM_DAY = 2, 4


def weather(day, cells):
    """Return a day's true rain in mm, and what the radar sees of it: too little, and by a factor that drifts."""
    noise = np.random.default_rng(day).standard_normal((2, cells, cells))
    showers, drift = (field / field.std() for field in gaussian_filter(noise, (0, cells / 14, cells / 14)))
    rain = (day != DRY_DAY) * (12 if day == STORM_DAY else 4) * np.log1p(np.exp(1 + showers))
    return rain, 0.7 * rain * np.exp(0.15 * drift)


def write_radar(path, days, cells):
    with netcdf_file(path, "w", version=2) as file:
        middles = (np.arange(cells) + 0.5) * SIDE / cells
        axes = {"time": (days, f"days since {MAY_31}"), "lat": (SOUTH + middles, "degrees_north")}
        for name, (values, units) in (axes | {"lon": (WEST + middles, "degrees_east")}).items():
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", [name])
            axis[:], axis.units = values, units
        radar = file.createVariable("radar", "f", ["time", "lat", "lon"])
        for step, day in enumerate(days):
            radar[step] = weather(day, cells)[1]


def write_archive(folder, days, gauges=60, cells=60):
    """Write readings.csv, stations.gpkg, districts.gpkg and radar.nc."""
    folder.mkdir(parents=True, exist_ok=True)
    shares = np.random.default_rng(0).uniform(0.1, 0.85, (gauges, 2))
    shares[-1] = 0.97, 0.5  # opens on the day of the storm, east of all the others
    names, places = [f"G{number + 1:03}" for number in range(gauges)], shapely.points((WEST, SOUTH) + SIDE * shares)
    gpd.GeoDataFrame({"station": names}, geometry=places, crs=4326).to_file(folder / "stations.gpkg")
    strips = [shapely.box(WEST + x, SOUTH + 0.2, WEST + x + 0.25, SOUTH + 0.95) for x in (0.2, 0.45, 0.7)]
    districts = gpd.GeoDataFrame({"name": ["West", "Middle", "East"]}, geometry=strips, crs=4326)
    districts.to_file(folder / "districts.gpkg")

    readings, (columns, rows) = [], (shares * cells).astype(int).T
    for day in days:
        rain = weather(day, cells)[0][rows, columns] * np.random.default_rng([day, 1]).lognormal(0, 0.05, gauges)
        rain[6] += 90 * (day == STORM_DAY)  # a faulty gauge
        table = pd.DataFrame({"station": names, "date": str(MAY_31 + day), "rain": rain.round(1)})
        readings.append(table if day >= STORM_DAY else table[:-1])
    pd.concat(readings).to_csv(folder / "readings.csv", index=False)
    write_radar(folder / "radar.nc", days, cells)


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or (1, 3))
    write_archive(Path("out/nightly"), range(first, last + 1))
