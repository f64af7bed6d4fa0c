"""Known lines as rows that kriging takes beside the samples. They come after the fit, in which they have no part."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError, rows_named
from geokrige.kriging.kriging import Kriging
from geokrige.kriging.left_out import LeftOut, packed
from geokrige.model.data.known_lines import KnownLines
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.places import Targets
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.fit.uncertainty import assessed
from geokrige.regression.fit import Regression, refitted
from geokrige.regression.observations import Observations
from geokrige.regression.transforms.transform import Transform
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes, silenced

# Close exact points under a smooth variogram are singular without this share of the residuals' variance as noise.
_JITTER = 1e-6
# The most that a line gives way at its corners, as a share of that variance.
_MOST_ROUNDING = 0.01
# Two close values contradict the variogram if they differ by more standard deviations than this.
_MOST_DEVIATIONS = 3.0
_NEIGHBORS = 6
# The lines are missed if points kriged from their neighbours fall short by this share of the way from the trend.
_MISSED = 0.2


def check_known_values(data: ModelData, transform: Transform) -> None:
    """Refuse known values that do not come back from the transform's scale."""
    if data.known is None or transform.name in ("none", "indicator"):
        return
    with np.errstate(all="ignore"):
        scaled = transform.forward(values := data.known.values)
        lost = ~(np.isfinite(scaled) & np.isclose(transform.back(scaled), values, atol=1e-6 * data.values.std()))
    if lost.any():
        value = values[lost].min()
        fix = "Use `transform='sqrt'`, which takes 0, or none" if value == 0 else "Drop the transform"
        raise InputError(
            f"`known` has the value {value:g}, which `transform='{transform.name}'` cannot give. {fix}; or give the "
            "lines a value within the samples' range, such as a detection limit."
        )


def with_known(model: FittedModel, notes: Notes) -> FittedModel:
    """Return a model that was fitted to the samples, with their known lines kriged too."""
    if (lines := model.data.known) is None:
        return model
    terms = model.terms_at(Targets(lines.xy[lines.rows]))
    if (lacking := np.isnan(terms).any(axis=1)).all():
        raise InputError("`known`: no point of the lines has all the covariates. Give covariates that cover them.")
    if lacking.any():
        notes.warn(f"Known: {lacking.sum():,} of the {len(terms):,} points lack a covariate, and are left out.")
    data = replace(model.data, known=replace(lines, rows=lines.rows[~lacking], terms=terms[~lacking]))
    model = _kriged_from(replace(model, data=data), knowing(model.regression, data, model.transform))
    _warn_if_missed(model, notes)
    rows, values = model.on_lines(data.locate().coordinates)
    low, high = data.readings.bounds[rows].T
    margin = 0.05 * data.values.std() + 3 * data.readings.mean(data.readings.errors)[rows]
    if len(rows := rows[(values < low - margin) | (values > high + margin)]):
        notes.warn(
            f"Samples on a known line have another value than it ({rows_named(data.labels[rows])}). Each holds at its "
            "own place, and the line beside it. Check both, or leave those out with `where`."
        )
    return model


def _warn_if_missed(model: FittedModel, notes: Notes) -> None:
    """Warn if the variogram cannot carry the lines' values from one of their points to the next."""
    lines, system = model.data.known, model.kriging.system
    assert lines is not None
    on_a_line = np.flatnonzero(_on_a_line(lines))
    if not len(rows := len(system) - len(lines.rows) + on_a_line[:: 1 + len(on_a_line) // 200]):
        return
    places, ranks = system.locations.coordinates, np.arange(1, min(4 * _NEIGHBORS, len(system)) + 1)
    near = cKDTree(places, balanced_tree=False).query(places[rows], ranks)[1]
    misses = LeftOut(rows, packed(np.where(near == rows[:, None], -1, near))).errors(replace(system, known=None))[0]
    unaided = max(np.abs(system.columns[rows, 0]).mean(), model.kriging.samples.values.std())
    if np.abs(misses).mean() > _MISSED * unaided:
        notes.warn(
            "The map meets the known lines only exactly on them, and leaps beside them: the variogram has too little "
            "correlation to carry their values. Give a `variogram` with a range, or a covariate that follows the "
            "lines, such as the distance to them."
        )


def _on_a_line(lines: KnownLines) -> Booleans:
    """Tell the rows of lines from those of single points."""
    return np.asarray((np.bincount(lines.path) > 1)[lines.path[lines.rows]])


def knowing(regression: Regression, data: ModelData, transform: Transform) -> Regression:
    """Return the regression with the rows of any known lines of the data."""
    if (lines := data.known) is None:
        return regression
    assert lines.terms is not None
    xy, samples = lines.xy[lines.rows], regression.samples
    values, columns = transform.forward(lines.values[lines.rows]), data.trend_columns(xy, lines.terms)
    plain, predictors = np.hsplit(columns, [len(samples.names)])
    rows = replace(Observations.of(data.locate(Targets(xy)), values, plain, samples.names), predictors=predictors)
    if not regression.kernel.bounded:
        region = samples.locations.in_space.joined(rows.locations)
        regression = refitted(regression, under=regression.kernel.spanning(region))
    slack = _slack(Kriging(regression, search="smooth"), rows, _on_a_line(lines))
    return replace(regression, known=replace(rows, error_variance=slack))


def _slack(kriging: Kriging, rows: Observations, on_a_line: Booleans) -> Floats:
    """Return the noise that each row needs to agree with the rows and samples beside it, under the variogram.

    That is next to none, except where lines cross with different values, step, or pass a sample that differs.
    Exact values there would make the map swing far beyond both. A smooth field that is level along both legs of a
    corner is flat there, so lines also get what the variogram grows faster than the distance. A rough one never does.
    """
    own = kriging.system.subset(np.arange(len(kriging.samples)))
    at = kriging.aimed(kriging.carrying(rows.locations, rows.trend_columns), smooth=True).joined(own.locations)
    residuals = np.append(rows.values - kriging.trend_at(rows.trend_columns)[0], own.columns[:, 0])
    noise, ranks = np.append(np.zeros(len(rows)), own.noise), np.arange(1, min(_NEIGHBORS, len(at)) + 1)
    distances, near = cKDTree(at.coordinates).query(rows.locations.coordinates, ranks)
    distances, near = np.pad(distances, ((0, 0), (1, 0))), np.column_stack([np.arange(len(rows)), near])
    covariances = own.kernel.within(at[near])
    variances = np.einsum("ijj->ij", covariances)
    apart = variances[:, :1] + variances - 2 * covariances[:, 0]
    excess = ((residuals[near] - residuals[near[:, :1]]) / _MOST_DEVIATIONS) ** 2 - apart - noise[near]
    # A sample whose nugget outweighs the variogram from one row to the next gives way by itself.
    others = (near < len(rows)) & (distances > 0)
    excess[noise[near] > np.where(others, apart, np.inf).min(axis=1, keepdims=True) / 2] = 0
    rise = np.divide(apart, distances, out=np.full(apart.shape, np.inf), where=others).min(axis=1, keepdims=True)
    faster = (apart - np.multiply(rise, distances, out=apart.copy(), where=others)).max(axis=1)
    spread = own.columns[:, 0].var()
    least = np.maximum(_JITTER * spread, 1e-9 * (variances[:, 0] + own.noise.mean()))
    return np.asarray(excess.max(axis=1).clip(0) + on_a_line * faster.clip(0, _MOST_ROUNDING * spread) + least)


def without_known(model: FittedModel) -> FittedModel:
    """Return the model of the samples alone, with the same options."""
    model = _kriged_from(replace(model, data=replace(model.data, known=None)), replace(model.regression, known=None))
    with silenced():
        return assessed(model, model.stated, Notes())


def _kriged_from(model: FittedModel, regression: Regression) -> FittedModel:
    own = model.kriging
    return replace(model, kriging=Kriging(regression, filter_nugget=own.filter_nugget, **own.search.changed()))
