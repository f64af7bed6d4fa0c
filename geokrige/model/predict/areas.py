"""The mean over each polygon of a layer, by block kriging."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geokrige.errors import counted
from geokrige.gis.vector.polygons import in_working_crs, repaired
from geokrige.kriging import Kriging
from geokrige.kriging.blocks import Block, has_settled, predict_blocks, predict_jointly
from geokrige.model.data.places import Targets
from geokrige.model.data.space import centres_of, points_in
from geokrige.model.fit.column_errors import ColumnErrors, TrendOfColumns
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.fit.kriged_columns import KrigedColumn
from geokrige.model.predict.tally import Tally
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.runtime.progress import tracked
from geokrige.uncertainty.change_of_support import Tabulated, area_mean
from geokrige.uncertainty.distribution import NODES, Distribution, Normal
from geokrige.variogram.locations import Locations

_COUNTS = (4, 8, 16, 32, 64, 128, 256)
#: A polygon that lacks covariates over more than this share has no mean; below it, the rest stands in.
_MOST_UNCOVERED = 0.05
# The most points along a side whose joint covariance is formed, where the distribution is not normal.
_MOST_JOINT = 32


def polygon_means(
    model: FittedModel, frame: Any, levels: Floats | None, count: int | None, tally: Tally, notes: Notes
) -> tuple[Distribution, Floats]:
    """Return the distribution of each polygon's mean, and its mean trend columns."""
    given = frame.geometry.to_numpy()
    shapes = repaired(given)
    shapes = in_working_crs(np.where(shapely.is_empty(shapes), given, shapes), frame.crs, model.data.crs, "The targets")
    model.warn_if_far(shapely.bounds(shapes)[:, :2], notes)
    polygons = Targets(np.zeros((len(shapes), 2)), levels, pd.DataFrame(frame.drop(columns=frame.geometry.name)))
    model.krige_columns(polygons.table, notes)
    moments, sides = np.full((2, len(shapes)), np.nan), np.zeros(len(shapes), np.intp)
    columns, unsettled = np.full((len(shapes), len(model.data.names)), np.nan), 0
    kriged = tuple(model.trend_of_columns(polygons).columns.values())
    errors, parts = ColumnErrors(kriged, np.zeros((len(kriged), len(shapes)))), batches(len(shapes), 250)

    def in_all(rows: Integers) -> Floats:
        return np.array([moments[0, rows], moments[1, rows] + errors[rows].variance])

    for part in tracked(parts, "Kriging", len(parts)):
        waiting = np.arange(part.start, part.stop)
        for side in [count] if count else _COUNTS:
            coarse = in_all(waiting)
            for few in (waiting[some] for some in batches(len(waiting), 300_000 // side**2)):
                blocks, trend = _discretized(model, shapes[few], [side] * len(few), polygons[few])
                columns[few], sides[few] = _mean_columns(blocks), side
                moments[:, few] = predict_blocks(model.kriging, blocks, columns[few])
                errors.deviations[:, few] = _mean_errors(blocks, trend)
            if side != _COUNTS[0] or count:
                waiting = waiting[~has_settled(coarse, in_all(waiting)) & (count is None)]
            if not len(waiting):
                break
        unsettled += len(waiting)
    if unsettled:
        notes.warn(
            f"The standard error of {counted(unsettled, 'polygon')} may be over 1% too high: the points that stand for "
            "the area are far apart for the variogram's range or the samples' spacing. Use smaller polygons."
        )
    tally.holes[f"no covariate over more than {_MOST_UNCOVERED:.0%} of their area"] += int(
        np.isnan(columns).any(axis=1).sum()
    )
    tally.beyond += model.far_outside(columns[:, len(model.data.polynomial.terms) :])
    if model.transform.name == "indicator" or (model.transform.name == "none" and not model.uncertainty.learnt):
        centres = model.data.locate(replace(polygons, xy=centres_of(shapes, model.data.crs)))
        return model.distribution(centres, moments[0], moments[1], errors), columns
    found, known = np.full((len(NODES) + 2, len(shapes)), np.nan), np.flatnonzero(np.isfinite(moments[0]))
    parts = batches(len(known), 200)
    for rows in (known[part] for part in tracked(parts, "Averaging", len(parts))):
        blocks, trend = _discretized(model, shapes[rows], sides[rows].clip(max=_MOST_JOINT), polygons[rows])
        each = zip(blocks, _point_errors(blocks, trend), *in_all(rows), strict=True)
        found[:, rows] = np.transpose(list(in_parallel(lambda given: _from_points(model, *given), each)))
    return Tabulated(found[:-2], found[-2], found[-1]), columns


def _discretized(
    model: FittedModel, shapes: Any, sides: Iterable[int], polygons: Targets
) -> tuple[list[Block], TrendOfColumns]:
    """Return polygons as weighted points with the trend's columns, and the trend at them all."""
    data = model.data
    found = [points_in(shape, int(side), data.crs) for shape, side in zip(shapes, sides, strict=True)]
    xy, sizes = np.vstack([points for points, _ in found]), [len(weights) for _, weights in found]
    polygons = polygons if data.covariates.members else replace(polygons, table=None)
    points = replace(polygons[np.repeat(np.arange(len(found)), sizes)], xy=xy)
    at, columns = data.locate(points), data.trend_columns(xy, model.terms_at(points))
    parts = (slice(*ends) for ends in pairwise(np.cumsum([0, *sizes])))
    blocks = [Block(at[part], weights, columns[part]) for part, (_, weights) in zip(parts, found, strict=True)]
    return blocks, model.trend_of_columns(points)


def _mean_errors(blocks: list[Block], trend: TrendOfColumns) -> Floats:
    """Return the deviations (k, blocks) of the trend's mean, from the error of each kriged column's mean."""
    sizes, estimates = [len(block.weights) for block in blocks], {}
    for name, column in trend.columns.items():
        own = [Block(column.located(block.points), block.weights, block.columns[:, :0]) for block in blocks]
        of_block = predict_blocks(column.kriging, own, np.empty((len(own), 0)))[1].repeat(sizes)
        mean, variance = column.kriging.predict(at := column.located(trend.data.locate(trend.targets)))
        # The calibration is that of the points, as the value's is.
        variance = np.maximum(variance, of_block) + 1e-300
        estimates[name] = Normal(mean, column.normal(at, mean, variance).deviation * np.sqrt(of_block / variance))
    weighted = trend.errors(estimates).deviations * np.concatenate([block.weights for block in blocks])
    return np.add.reduceat(weighted, np.cumsum(sizes) - sizes, axis=1)


def _point_errors(blocks: list[Block], trend: TrendOfColumns) -> list[ColumnErrors]:
    errors, ends = trend.errors(trend.estimates()), np.cumsum([0, *(len(block.weights) for block in blocks)])
    return [errors[start:stop] for start, stop in pairwise(ends)]


def _mean_columns(blocks: list[Block]) -> Floats:
    covered = np.array([block.weights @ ~np.isnan(block.columns) for block in blocks])
    totals = np.array([block.weights @ np.nan_to_num(block.columns) for block in blocks])
    return np.asarray(totals / np.where(covered >= 1 - _MOST_UNCOVERED, covered, np.nan))


def _from_points(model: FittedModel, block: Block, errors: ColumnErrors, mean: float, variance: float) -> Floats:
    """Average the points' own distributions, and hold the result to the block's settled mean and variance."""
    covered = ~np.isnan(columns := block.columns).any(axis=1)
    if not covered.any():
        return np.full(len(NODES) + 2, np.nan)
    points, weights = (
        model.kriging.carrying(block.points, columns)[covered],
        block.weights[covered] / block.weights[covered].sum(),
    )
    means, covariance = predict_jointly(model.kriging, points, columns[covered])
    variances = _point_variances(model.kriging, points, covariance)
    correlation, deviations = _correlation(covariance, variances), _floored(variances)
    if (errors := errors[covered]).columns:
        fields = zip(errors.columns, errors.deviations, strict=True)
        added = sum(np.outer(size, size) * _of_column(column, points) for column, size in fields)
        size = model.uncertainty.kriged(points, means, variances).moments()[1]
        correlation = _correlation(np.outer(size, size) * correlation + added, size**2 + errors.variance)
        covariance, deviations = covariance + added, _floored(variances + errors.variance)
    coarse = weights @ covariance @ weights
    shift = (mean - weights @ means) / (weights @ deviations) if coarse > 0 else 0.0
    distribution = model.distribution(points, means, variances, errors)
    return area_mean(distribution, weights, correlation, shift, variance / coarse if coarse > 0 else 1.0)


def _of_column(column: KrigedColumn, points: Locations) -> Floats:
    """Return the correlations of a kriged column's errors, but for what averages out of an area."""
    covariance = predict_jointly(column.kriging, at := column.located(points), np.empty((len(points), 0)))[1]
    return _correlation(covariance, _point_variances(column.kriging, at, covariance))


def _point_variances(kriging: Kriging, points: Locations, covariance: Floats) -> Floats:
    """Add to the diagonal of `predict_jointly` what belongs to each point alone."""
    own = (kernel := kriging.regression.kernel).variance(points) - kernel.over_areas().variance(points)
    return np.asarray(covariance.diagonal().clip(0) + own + kriging.kept_nugget(points))


def _correlation(covariance: Floats, variances: Floats) -> Floats:
    deviations = _floored(variances)
    return np.asarray((covariance / deviations / deviations[:, None]).clip(-1, 1))


def _floored(variances: Floats) -> Floats:
    """Return deviations to divide by, though a point that happens to lie on a sample has no error."""
    return np.asarray(np.sqrt(variances) + 1e-9 * np.sqrt(variances.max()) + 1e-150)
