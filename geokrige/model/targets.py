"""Predicting at the features of a layer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geokrige.arrays import Floats
from geokrige.errors import InputError, counted
from geokrige.gis.columns import folded
from geokrige.gis.crs import crs_label, crs_name, parse_crs, transform_xy
from geokrige.gis.layers import read_rows
from geokrige.gis.samples import read_features
from geokrige.model.dataset import Dataset
from geokrige.model.predictor import Predictor, Tally
from geokrige.notes import Notes
from geokrige.options import IntervalOptions, ReadOptions
from geokrige.variogram.covariance import diagonal

RESULTS = ("prediction", "std_error", "lower", "upper")
_INHERITED = ("x", "y", "crs", "encoding", "decimal")


def read_targets(at: Any, data: Dataset, options: Mapping[str, Any], notes: Notes) -> Any:
    """Return the targets as a GeoDataFrame. What a table does not say of itself is taken from the source."""
    if isinstance(at, np.ndarray | list | tuple):
        raise InputError("The targets are plain numbers, which have no CRS. Give a GeoDataFrame or a file.")
    given = {**data.reading, **{key: options[key] for key in _INHERITED if options.get(key) is not None}}
    crs = given.pop("crs", None)
    reading = ReadOptions(**given, crs=options.get("at_crs"))
    try:
        rows = read_rows(at, reading, notes)
    except InputError:
        if not given:
            raise
        rows = read_rows(at, reading := ReadOptions(crs=reading.crs), notes)
    if reading.crs is None:
        if data.local or isinstance(at, shapely.Geometry):
            reading = replace(reading, crs=rows.crs or crs_name(data.crs))
        elif rows.crs is None and crs is None:
            raise InputError(
                f"No CRS is stated in the targets, {rows.name}. Give it with --at-crs; or with --crs, if it is "
                f"also the source's ({crs_name(data.source_crs)})."
            )
        elif rows.crs is None or (rows.xy_columns and crs and getattr(parse_crs(crs, "--crs"), "is_geographic", 0)):
            notes.say(f"Took the targets' coordinates as {crs_label(parse_crs(crs, '--crs'))}, like the source's.")
            rows, reading = replace(rows, crs=None), replace(reading, crs=crs)
    frame = read_features(rows.to_frame(), reading, notes)
    if (frame.crs is None) != data.local:
        raise InputError(
            "Of the samples and the targets, only one is on a local grid, so they cannot be laid over each other. "
            "Give both the same kind of CRS, with --crs and --at-crs."
        )
    return frame


def covariate_table(predictor: Predictor, frame: Any, xy: Floats, notes: Notes) -> pd.DataFrame:
    """Return the targets' attributes, with any column that covariates need and they lack kriged."""
    present = set(map(folded, frame.columns))
    lacking = [name for name in predictor.data.columns if folded(name) not in present]
    predictor.krige_columns(lacking, notes)
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    for name, column in predictor.kriged_columns(xy, lacking).items():
        table[name] = column
    return table


def target_terms(predictor: Predictor, frame: Any, notes: Notes, tally: Tally | None = None) -> tuple[Floats, Floats]:
    """Return the points' working coordinates and trend columns; NaN for a row that has no position."""
    data, shapes, tally = predictor.data, frame.geometry.to_numpy(), tally or Tally()
    if (several := (shapely.get_num_coordinates(shapes) > 1)).any():
        raise InputError(
            f"{counted(int(several.sum()), 'target')} ({shapes[several][0].geom_type}) are not single points. "
            "Give a layer of only points, or to predict means a layer of only polygons."
        )
    xy = transform_xy(shapely.bounds(shapes)[:, :2], frame.crs, data.crs)
    placed = np.isfinite(xy).all(axis=1)
    tally.holes["no position"] += int(np.sum(~placed))
    columns = np.full((len(xy), len(data.names)), np.nan)
    if placed.any():
        warn_if_far(data, xy[placed], notes)
        table = covariate_table(predictor, frame[placed], xy[placed], notes)
        columns[placed] = predictor.columns_at(
            xy[placed], data.covariates.evaluate(xy[placed], table, tally.holes), tally
        )
    return xy, columns


def warn_if_far(data: Dataset, xy: Floats, notes: Notes) -> None:
    """Warn of targets so far from the samples that a wrong CRS is the likely cause."""
    outside = np.maximum(data.xy.min(axis=0) - xy, xy - data.xy.max(axis=0)).max(axis=1)
    if far := int(np.sum(outside > 2 * diagonal(data.xy))):
        notes.warn(
            f"{far:,} of {counted(len(xy), 'target')} lie far outside the samples, where the prediction is the "
            "trend alone. Check their CRS and the order of their coordinates."
        )


def one_target(predictor: Predictor, at: Any) -> tuple[Floats, Floats]:
    """Return the working coordinates and trend columns of a single point."""
    frame = read_targets(at, predictor.data, {}, Notes())
    if len(frame) != 1:
        raise InputError(f"Weights belong to one target, but there are {len(frame):,}. Select one.")
    xy, columns = target_terms(predictor, frame, Notes())
    return xy[0], columns[0]


def predict_at(predictor: Predictor, frame: Any, intervals: IntervalOptions, notes: Notes) -> Any:
    """Return the targets with the results added."""
    predictor.check(intervals)
    predictor.data.covariates.check()
    tally = Tally(len(frame))
    xy, columns = target_terms(predictor, frame, notes, tally)
    placed = np.isfinite(xy).all(axis=1)
    moments = predictor.kriging.predict(xy[placed], columns[placed])
    results = predictor.results(moments, columns[placed], RESULTS, intervals, tally)
    tally.report("targets", notes)

    taken = [name for name in frame.columns if folded(name) in results]
    if taken:
        notes.warn(f"The targets already have {', '.join(taken)}; each is kept with the prefix input_.")
    for name in taken:
        kept = f"input_{name}"
        while kept in frame.columns:
            kept += "_"
        frame = frame.rename(columns={name: kept})
    filled = np.full((len(results), len(frame)), np.nan)
    filled[:, placed] = list(results.values())
    return frame.assign(**dict(zip(results, filled, strict=True)))
