"""The mean over each polygon of a layer, by block kriging."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from geokrige.errors import counted
from geokrige.gis.vector.polygons import in_working_crs, repaired
from geokrige.kriging import Kriging
from geokrige.kriging.blocks import Block, has_settled, predict_blocks, predict_jointly, predict_large_block
from geokrige.model.data.places import Targets
from geokrige.model.data.space import centres_of, points_in
from geokrige.model.data.surfaces import datum_of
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
# With more points along a side, not all their pairs are summed, and the mean is extrapolated.
_MOST_PAIRED = 64


@dataclass(frozen=True, eq=False)
class Polygons:
    """Polygons in the working CRS, with their attributes and any times or depths."""

    model: FittedModel
    shapes: Any
    table: pd.DataFrame
    levels: Floats | None

    @classmethod
    def of(cls, model: FittedModel, frame: Any, levels: Floats | None, notes: Notes) -> Self:
        """Take the features of a layer, to be kriged."""
        polygons = replace(cls.outlines(model, frame), levels=levels)
        model.warn_if_far(shapely.bounds(polygons.shapes)[:, :2], notes)
        model.krige_columns(polygons.table, notes)
        return polygons

    @classmethod
    def outlines(cls, model: FittedModel, frame: Any) -> Self:
        """Take the features of a layer, for their places alone."""
        shapes = repaired(given := frame.geometry.to_numpy())
        shapes = np.where(shapely.is_empty(shapes), given, shapes)
        shapes = in_working_crs(shapes, frame.crs, model.data.crs, "The targets")
        return cls(model, shapes, pd.DataFrame(frame.drop(columns=frame.geometry.name)), None)

    def __len__(self) -> int:
        return len(self.shapes)

    @cached_property
    def centres(self) -> Targets:
        """A point for each."""
        return Targets(centres_of(self.shapes, self.model.data.crs), self.levels, self.table)

    def discretized(self, rows: Integers, sides: Integers | int) -> tuple[list[Block], Targets]:
        """Return some of them as weighted points, whose trend columns may have gaps, and all those points."""
        data, each = self.model.data, zip(self.shapes[rows], np.broadcast_to(sides, len(rows)), strict=True)
        found = [points_in(shape, int(side), data.crs) for shape, side in each]
        xy, sizes = np.vstack([points for points, _ in found]), [len(weights) for _, weights in found]
        owners = rows.repeat(sizes)
        table = self.table.iloc[owners] if data.covariates.members else None
        points = Targets(xy, None if self.levels is None else self.levels[owners], table)
        at, columns = data.locate(points), data.trend_columns(xy, self.model.terms_at(points))
        parts = (slice(*ends) for ends in pairwise(np.cumsum([0, *sizes])))
        return [Block(at[p], weights, columns[p]) for p, (_, weights) in zip(parts, found, strict=True)], points

    def blocks(self, rows: Integers, side: int) -> list[Block]:
        """Return some of them as blocks that can be kriged."""
        return list(map(_filled, self.discretized(rows, side)[0]))


@dataclass(frozen=True, eq=False)
class Means:
    """What is predicted of some polygons' means.

    Attributes
    ----------
    columns : array (m, q)
        The means of the trend's columns.
    moments : array (2, m)
        The kriged mean and variance, without the ``errors`` of any kriged columns.
    """

    distribution: Distribution
    columns: Floats
    moments: Floats
    errors: ColumnErrors


def polygon_means(polygons: Polygons, count: int | None, tally: Tally, notes: Notes) -> Means:
    """Krige the mean of each polygon, over about ``count`` x ``count`` points or until it settles."""
    model, m = polygons.model, len(polygons)
    kriged = tuple(map(model.column, model.lacking(polygons.table)))
    columns, errors = np.full((m, model.data.width), np.nan), ColumnErrors(kriged, np.zeros((len(kriged), m)))

    def blocks_of(rows: Integers, side: int) -> list[Block]:
        found, points = polygons.discretized(rows, side)
        found = list(map(_filled, found))
        columns[rows] = [block.weights @ block.columns for block in found]
        if side <= _MOST_PAIRED or count:
            errors.deviations[:, rows] = _mean_errors(found, model.trend_of_columns(points))
        return found

    moments, sides = settled(model.kriging, blocks_of, m, count, notes, lambda rows: errors[rows].variance)
    uncovered = int(np.isnan(columns).any(axis=1).sum())
    tally.holes[f"no covariate over more than {_MOST_UNCOVERED:.0%} of their area"] += uncovered
    terms = columns[:, len(model.data.polynomial.terms) :][:, : model.data.terms.shape[1]]
    tally.beyond += model.far_outside(terms)
    tally.lacking += model.data.covariates.lacking(terms)
    if model.transform.name == "indicator" or (model.transform.name == "none" and not model.uncertainty.learnt):
        at = model.data.locate(polygons.centres)
        return Means(
            model.distribution(polygons.centres.xy, at, moments[0], moments[1], errors), columns, moments, errors
        )
    found, known = np.full((len(NODES) + 2, m), np.nan), np.flatnonzero(np.isfinite(moments[0]))
    parts = batches(len(known), 200)
    for rows in (known[part] for part in tracked(parts, "Averaging", len(parts))):
        blocks, points = polygons.discretized(rows, sides[rows].clip(max=_MOST_JOINT))
        in_all = moments[0, rows], moments[1, rows] + errors[rows].variance
        places = np.split(points.xy, np.cumsum([len(block.weights) for block in blocks])[:-1])
        each = zip(blocks, places, _point_errors(blocks, model.trend_of_columns(points)), *in_all, strict=True)
        found[:, rows] = np.transpose(list(in_parallel(lambda given: _from_points(model, *given), each)))
    return Means(Tabulated(found[:-2], found[-2], found[-1]), columns, moments, errors)


def mean_datum(polygons: Polygons, count: int | None, deviation: Floats) -> Floats | None:
    """Return each polygon's mean of any datum, to well within the ``deviation`` of its value. It may be far rougher."""
    model, means, waiting = polygons.model, np.full(len(polygons), np.nan), np.arange(len(polygons))
    if datum_of(model.data)[0] is None:
        return None
    for side in [count] if count else _COUNTS[1:]:
        coarse = means[waiting]
        for few in (waiting[some] for some in batches(len(waiting), 300_000 // side**2)):
            xy, weights = zip(*(points_in(shape, side, model.data.crs) for shape in polygons.shapes[few]), strict=True)
            each = np.split(np.asarray(model.datum_at(np.vstack(xy))), np.cumsum(list(map(len, weights)))[:-1])
            means[few] = [w @ _without_gaps(values, w) for w, values in zip(weights, each, strict=True)]
        variance = deviation[waiting] ** 2
        waiting = waiting[~has_settled(np.array([coarse, variance]), np.array([means[waiting], variance]))]
    return means


def settled(
    kriging: Kriging,
    blocks_of: Callable[[Integers, int], list[Block]],
    m: int,
    count: int | None,
    notes: Notes,
    added: Callable[[Integers], Floats | float] = lambda _: 0.0,
) -> tuple[Floats, Integers]:
    """Krige m areas with ever more points along a side. Return the means and variances (2, m), and those numbers.

    ``added`` gives any further variance of some areas, which must settle too.
    """
    moments, sides, unsettled, parts = np.full((2, m), np.nan), np.zeros(m, np.intp), 0, batches(m, 250)

    def in_all(rows: Integers) -> Floats:
        return np.array([moments[0, rows], moments[1, rows] + added(rows)])

    for part in tracked(parts, "Kriging", len(parts)):
        waiting = np.arange(part.start, part.stop)
        for side in [count] if count else _COUNTS:
            coarse, large, sides[waiting] = in_all(waiting), side > _MOST_PAIRED and not count, side
            for few in (waiting[some] for some in batches(len(waiting), 300_000 // side**2)):
                if large:
                    pairs = zip(blocks_of(few, _MOST_JOINT), blocks_of(few, side), strict=True)
                    moments[:, few] = np.transpose([predict_large_block(kriging, fine, rough) for rough, fine in pairs])
                else:
                    moments[:, few] = predict_blocks(kriging, blocks_of(few, side))
            done = has_settled(coarse, in_all(waiting), extrapolated=large) if side != _COUNTS[0] else waiting < 0
            if large:  # Richardson's rule: halving the spacing leaves a quarter of the error
                moments[0, waiting] += (moments[0, waiting] - coarse[0]) / 3 * (done | (side == _COUNTS[-1]))
            if not len(waiting := waiting[~done & (count is None)]):
                break
        unsettled += len(waiting)
    if unsettled:
        notes.warn(
            f"The standard error of {counted(unsettled, 'polygon')} may be over 1% too high: the points that stand for "
            "the area are far apart for the variogram's range or the samples' spacing. Use smaller polygons."
        )
    return moments, sides


def _filled(block: Block) -> Block:
    return replace(block, columns=_without_gaps(block.columns, block.weights))


def _without_gaps(values: Floats, weights: Floats) -> Floats:
    """Let the mean of each column stand in for its gaps, unless those are too many."""
    if not (gaps := np.isnan(values)).any():
        return values
    covered = weights @ ~gaps
    return np.where(
        gaps, weights @ np.nan_to_num(values) / np.where(covered >= 1 - _MOST_UNCOVERED, covered, np.nan), values
    )


def _mean_errors(blocks: list[Block], trend: TrendOfColumns) -> Floats:
    """Return the deviations (k, blocks) of the trend's mean, from the error of each kriged column's mean."""
    sizes, estimates = [len(block.weights) for block in blocks], {}
    for name, column in trend.columns.items():
        own = [Block(column.located(block.points), block.weights, block.columns[:, :0]) for block in blocks]
        of_block = predict_blocks(column.kriging, own)[1].repeat(sizes)
        mean, variance = column.kriging.predict(at := column.located(trend.data.locate(trend.targets)))
        # The calibration is that of the points, as the value's is.
        variance = np.maximum(variance, of_block) + 1e-300
        estimates[name] = Normal(mean, column.normal(at, mean, variance).deviation * np.sqrt(of_block / variance))
    weighted = trend.errors(estimates).deviations * np.concatenate([block.weights for block in blocks])
    return np.add.reduceat(weighted, np.cumsum(sizes) - sizes, axis=1)


def _point_errors(blocks: list[Block], trend: TrendOfColumns) -> list[ColumnErrors]:
    errors, ends = trend.errors(trend.estimates()), np.cumsum([0, *(len(block.weights) for block in blocks)])
    return [errors[start:stop] for start, stop in pairwise(ends)]


def _from_points(
    model: FittedModel, block: Block, xy: Floats, errors: ColumnErrors, mean: float, variance: float
) -> Floats:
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
    distribution = model.distribution(xy[covered], points, means, variances, errors)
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
