"""Made-up readings at stations, drawn from a known covariance."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from tests.support import scatter

START = pd.Timestamp("2020-01-01")
TRUE = (
    "exponential(psill=2, scale=400) * exponential(over=time, scale=5d) + nugget(1) + nugget(0.2) * nugget(over=time)"
)


def covariance(a, b):
    """Return that of `TRUE` without a reading's noise, between two tables."""
    h, lag = cdist(a[["x", "y"]], b[["x", "y"]]), np.abs(a["day"].to_numpy()[:, None] - b["day"].to_numpy())
    return 2 * np.exp(-h / 400 - lag / 5) + (h == 0)


def readings(stations=12, days=15, seed=0, share=1.0):
    """Return a table on a local grid, with a random ``share`` of all the stations' daily readings."""
    random, xy = np.random.default_rng(seed), scatter(stations, seed)
    lags = np.abs(np.arange(days)[:, None] - np.arange(days))
    in_space, in_time = np.linalg.cholesky(2 * np.exp(-cdist(xy, xy) / 400)), np.linalg.cholesky(np.exp(-lags / 5))
    field = in_space @ random.normal(size=(stations, days)) @ in_time.T + random.normal(size=(stations, 1))
    station, day = np.indices((stations, days)).reshape(2, -1)
    table = pd.DataFrame({"station": station, "x": xy[station, 0], "y": xy[station, 1], "day": day})
    table["date"] = START + pd.to_timedelta(day, "D")
    table["height"] = random.uniform(0, 3, stations)[station]
    table["z"] = 20 + field.ravel() + random.normal(0, np.sqrt(0.2), len(table))
    return table[random.uniform(size=len(table)) < share]
