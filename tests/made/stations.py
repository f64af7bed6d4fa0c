"""A small network on a site grid, with its covariance written out. Rows of ``at`` are x, y and the time."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import geokrige
from tests import dense

STEADY = "nugget(0.3) + exponential(psill=1, scale=300)"
MOVING = "(nugget(0.2) + exponential(psill=0.5, scale=400)) * exponential(over=time, scale=4)"
VARIOGRAM = f"{STEADY} + {MOVING} + nugget(0.05) * nugget(over=time)"
DRIFT = " + drift(psill=0.4, of=east) * exponential(over=time, scale=3)"
SQUARE = {"bounds": (0, 0, 1000, 1000)}


def covariance(a, b, *, own=1, noise=1, drift=None):
    """Without ``own``, it is that of means over areas. ``drift`` is the mean and deviation of x at the samples."""
    h, u = cdist(a[:, :2], b[:, :2]), np.abs(a[:, 2:] - b[:, 2])
    same = own * (h == 0)
    found = 0.3 * same + np.exp(-h / 300) + (0.2 * same + 0.5 * np.exp(-h / 400)) * np.exp(-u / 4)
    if drift:
        found += 0.4 * (a[:, :1] - drift[0]) * (b[:, 0] - drift[0]) / drift[1] ** 2 * np.exp(-u / 3)
    return found + 0.05 * noise * same * (u == 0)


def readings(places=24, each=14, seed=0):
    """Return readings at whole times from 0 to 20. The first station lies on the centre of a cell of 40."""
    random = np.random.default_rng(seed)
    xy = np.vstack([[500, 500], random.uniform(0, 1000, (places - 1, 2))])
    at = np.array([(*place, time) for place in xy for time in random.choice(21, each, replace=False)], dtype=float)
    values = np.linalg.cholesky(covariance(at, at)) @ random.standard_normal(len(at))
    return pd.DataFrame(at, columns=["x", "y", "t"]).assign(v=values + 0.1 * at[:, 2])


def fitted(table, variogram=VARIOGRAM, **options):
    """Return the model with a trend in x and in time."""
    covariates = {"east": "x / 1000", "age": "time"}
    return geokrige.fit(table, "v", crs="local", time="t", variogram=variogram, covariates=covariates, **options)


def centres(size):
    """Return the square's cells, row by row from the north."""
    steps = np.arange(size / 2, 1000, size)
    return np.column_stack([each.ravel() for each in np.meshgrid(steps, steps[::-1])])


def kriged(table, xy, times, offsets=None, drift=False, **kinds):
    """Return the means (times, places), and the covariance of their errors (times, places, times, places)."""
    at, targets = table[["x", "y", "t"]].to_numpy(), np.array([(*place, time) for time in times for place in xy])
    shifts = np.zeros((1, 3)) if offsets is None else np.pad(offsets, ((0, 0), (0, 1)))
    scales = {"drift": (at[:, 0].mean(), at[:, 0].std()) if drift else None}
    kinds |= scales | {"own": int(offsets is None)}
    c = np.mean([covariance(at, targets + shift, **kinds) for shift in shifts], axis=0)
    prior = np.mean([covariance(targets + a, targets + b, **kinds) for a in shifts for b in shifts], axis=0)
    design, wanted = (np.column_stack([np.ones(len(each)), each[:, 0] / 1000, each[:, 2]]) for each in (at, targets))
    mean, errors = dense.krige(covariance(at, at, **scales), design, table["v"].to_numpy(), c, wanted, prior)
    return mean.reshape(len(times), -1), errors.reshape((len(times), len(xy)) * 2)
