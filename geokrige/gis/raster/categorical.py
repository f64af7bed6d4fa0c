"""Telling a raster of classes from one of whole-numbered quantities, such as heights in metres."""

import numpy as np
from pyproj import CRS

from geokrige.gis.raster.sampling import Raster
from geokrige.runtime.arrays import Floats

_WINDOWS, _REACH = 16, 48  # windows that are looked at, and their cells on each side of a place
_FEW = 12  # so few values may be classes even if they form no patches
_MOST = 100


def looks_like_classes(raster: Raster, xy: Floats, crs: CRS | None) -> bool:
    """Say whether the cells around some places hold whole numbers that lie in patches, and meet in no order.

    Two values are not called classes: as numbers they give the same trend.
    """
    windows = []
    for window in raster.around(xy, crs, _WINDOWS, _REACH):
        if (window % 1 > 0).any():
            return False
        windows.append(window)
    if not windows:
        return False
    values = np.concatenate([window.ravel() for window in windows])
    codes, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if not 3 <= len(codes) <= _MOST:
        return False
    sides = [side for window in windows for side in (window, window.T)]
    pairs = np.hstack([np.stack([side[:, :-1].ravel(), side[:, 1:].ravel()]) for side in sides])
    one, other = np.searchsorted(codes, pairs[:, ~np.isnan(pairs).any(axis=0)])
    # The commonest value is left out: tree cover or snow is zero over wide areas, and is still a quantity.
    rest = one != counts.argmax()
    if len(codes) > _FEW and np.sum((one == other) & rest) < 0.4 * rest.sum():
        return False
    # A quantity steps to a near value, where a class borders on any other. Steps are counted in ranks.
    steps, ranks = np.abs(one - other)[one != other], np.arange(len(codes))
    apart = np.abs(ranks[:, None] - ranks)
    by_chance = np.average(apart, weights=np.outer(counts, counts) * (apart > 0))
    return bool(not len(steps) or steps.mean() > 0.4 * by_chance)
