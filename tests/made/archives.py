"""A small network's readings, and the ways in which archives keep them."""

import numpy as np
import pandas as pd

import geokrige

IN_TIME = "exponential(psill=4, scale=20km) * exponential(over=time, range=40d) + nugget(0.3) * nugget(over=time)"
IN_SPACE = "nugget(0.3) + exponential(psill=4, scale=20km)"


def network(seed=0, stations=12, days=5, gaps=0.15):
    """Return a row for each reading, in the order of the dates."""
    random = np.random.default_rng(seed)
    sites = pd.DataFrame({"station": [f"S{i:02}" for i in range(stations)]})
    sites[["lon", "lat", "height"]] = random.uniform([9, 50, 0], [10, 51, 900], (stations, 3)).round(4)
    dates = pd.DataFrame({"date": pd.date_range("2023-05-11", periods=days).strftime("%Y-%m-%d")})
    table = dates.merge(sites, how="cross").assign(z=random.uniform(1, 20, days * stations).round(1))
    return table[random.random(len(table)) >= gaps].reset_index(drop=True)


def sites_of(table):
    return table[["station", "lon", "lat", "height"]].drop_duplicates().sample(frac=1, random_state=0)


def by_times(table, kept=("station", "lon", "lat", "height")):
    return table.pivot(index=list(kept), columns="date", values="z").reset_index().rename_axis(columns=None)


def by_sites(table, kept=("date",)):
    return table.pivot(index=list(kept), columns="station", values="z").reset_index().rename_axis(columns=None)


def score(source, value="z", time="date", **options):
    """Return the count and the error of validation, which any change of a reading, a place or a date changes."""
    held = geokrige.fit(source, value, time=time, variogram=IN_TIME if time else IN_SPACE, **options).validate()
    return held.n, held.rmse
