"""The variables of a model with secondaries, in words, tables and bins."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from geokrige.model.fit.cokriging import measured_with_the_value
from geokrige.model.fit.fitted import FittedModel
from geokrige.regression.observations import Observations
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats
from geokrige.variogram import EmpiricalVariogram, Variogram, empirical_variogram
from geokrige.variogram.empirical.along_axis import axis_variogram
from geokrige.variogram.empirical.bins import default_cutoff
from geokrige.variogram.locations import Locations
from geokrige.variogram.model import correlations, cross_semivariances
from geokrige.variogram.network import Network

_BINS, _MOST_PAIRS = 15, 50_000
# A cross variogram takes two variables at the same places. Readings within half a bin count, if there are this many.
_LEAST_TOGETHER = 20


def variables(model: FittedModel) -> list[dict[str, Any]]:
    """Return the value and then each secondary: its name, readings, correlation with the value, and if it is used."""
    data, variogram, fitted = model.data, model.regression.variogram, iter(())
    if variogram.matrices:
        # A fitted range may lie far beyond the samples, and the sill out there means nothing.
        extent = model.regression.samples.locations.extent or 1.0
        far = extent if model.regression.fitted_count else 1e3 * max([extent, *(s.range for s in variogram.structures)])
        fitted = iter(correlations(variogram, far)[0, 1:].tolist())
    rows = [(data.name, data.n, 1.0, True)]
    for one in data.secondaries:
        used = one.unrelated is None
        rows.append((one.label, one.n, next(fitted) if one.unrelated is None else one.unrelated, used))
    return [dict(zip(("name", "n", "correlation", "used"), row, strict=True)) for row in rows]


def variables_table(model: FittedModel) -> pd.DataFrame:
    """Return as text each variable's readings and correlation, and its direct and cross nugget and sill."""
    matrices = np.array((variogram := model.regression.variogram).matrices)
    own = [term.is_own for term in variogram.terms]
    rows, position = [], 0
    for each in variables(model):
        cells = [f"{each['n']:,}", f"{each['correlation']:.2f}", "" if each["used"] else "left out", "", "", ""]
        if each["used"] and len(matrices):
            direct, cross = matrices[:, position, position], matrices[:, 0, position]
            numbers = (direct[own].sum(), direct.sum(), cross[own].sum(), cross.sum())[: 4 if position else 2]
            cells[2 : 2 + len(numbers)], position = [f"{number:.4g}" for number in numbers], position + 1
        rows.append(cells)
    titles = ["readings", "correlation", "nugget", "sill", "cross nugget", "cross sill"]
    data, transform = model.data, model.transform.name
    value = data.name if transform == "none" else f"{transform}({data.name})"
    return pd.DataFrame(rows, [value, *(one.label for one in data.secondaries)], titles)


def describe_secondaries(model: FittedModel) -> str:
    """Put the secondaries in use in a line."""
    used = [each for each in variables(model)[1:] if each["used"]]
    return ", ".join(f"{v['name']} ({v['n']:,} readings, correlation {v['correlation']:.2f})" for v in used)


def measured_only_with_the_value(model: FittedModel) -> list[str]:
    """Name the secondaries that validation leaves out with the value."""
    return [model.data.in_use[i].label for i in measured_with_the_value(model.regression.observations)]


def semivariance_of(variogram: Variogram, first: int, second: int, distance: Floats) -> Floats:
    """Return the model's direct or cross semivariance of two variables."""
    return np.asarray(cross_semivariances(variogram, distance)[first, second])


def binned(model: FittedModel, first: int, second: int) -> EmpiricalVariogram:
    """Return the empirical direct or cross variogram in space of two variables' least-squares residuals."""
    samples, variogram = model.regression.samples, model.regression.variogram
    sparse, dense = sorted((model.regression.observations.each[variable] for variable in (first, second)), key=len)
    cutoff, rows = default_cutoff(samples.locations.coordinates), sparse.shuffled()[: sizes.MOST_PLOTTED]
    places, a, frame = sparse.locations[rows], sparse.ols_residuals[rows], samples.domain.frame
    if first == second:
        return _in_space(places, a, cutoff)
    distance, nearest = cKDTree(frame(dense.locations), balanced_tree=False).query(frame(places))
    # Readings at the very places are better than close ones, which lack the cross nugget.
    for together in (distance == 0, distance < cutoff / _BINS / 2):
        if together.sum() >= _LEAST_TOGETHER:
            a, b = a[together], dense.ols_residuals[nearest[together]]
            scale = (a.std() or 1) / (b.std() or 1)
            plus, minus = (_in_space(places[together], a + s * scale * b, cutoff) for s in (1, -1))
            return replace(plus, semivariance=(plus.semivariance - minus.semivariance) / 4 / scale)
    covariances = _cross_covariances(sparse, dense, cutoff)
    # Apart, only covariances can be measured. They are shown as the model's level less them.
    level = semivariance_of(variogram, first, second, np.array([1.5 * cutoff]))
    return replace(covariances, semivariance=level - covariances.semivariance)


def _in_space(at: Locations, values: Floats, cutoff: float) -> EmpiricalVariogram:
    """Bin the pairs of places, at one time or depth if they have any."""
    if at.axis is None:
        return empirical_variogram(at.coordinates, values, cutoff=cutoff)
    bins = axis_variogram(at, values, cutoff=cutoff, most=_MOST_PAIRS)[0]
    together = (np.asarray(bins.lag) < Network.of(at).step / 2) & (bins.distance > 0)
    return EmpiricalVariogram(bins.distance[together], bins.semivariance[together], bins.pairs[together])


def _cross_covariances(a: Observations, b: Observations, cutoff: float) -> EmpiricalVariogram:
    first, second = a.shuffled()[:1000], b.shuffled()[:1000]
    distance = cdist(a.locations.coordinates[first], b.locations.coordinates[second]).ravel()
    if a.locations.axis is not None and b.locations.axis is not None:
        lags = np.abs(np.subtract.outer(a.locations.axis[first], b.locations.axis[second])).ravel()
        distance[lags > lags.min() + a.domain.network.step / 2] = np.inf
    bins = np.minimum(distance / cutoff * _BINS, _BINS).astype(np.intp)
    products = np.outer(a.ols_residuals[first], b.ols_residuals[second]).ravel()
    pairs, distances, sums = (np.bincount(bins, each, _BINS + 1)[:-1] for each in (None, distance, products))
    held = pairs > 0
    return EmpiricalVariogram(distances[held] / pairs[held], sums[held] / pairs[held], pairs[held].astype(np.int64))
