"""The features of a layer as targets: reading them, their times or depths, and their covariates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geokrige.errors import InputError, counted, listed
from geokrige.gis.crs.systems import check_datums, crs_label, crs_name, parse_crs, transform_xy
from geokrige.gis.sources import is_path
from geokrige.gis.tables.columns import folded
from geokrige.gis.vector.field_types import with_whole_numbers
from geokrige.gis.vector.layers import read_or_join, read_rows
from geokrige.gis.vector.samples import read_features
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.places import Targets
from geokrige.model.data.secondary_reading import readings_at
from geokrige.model.fit.cokriging import conditioned_on
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.levels import choose_levels
from geokrige.model.predict.tally import Tally
from geokrige.options import ReadOptions
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.machine import check_memory
from geokrige.runtime.notes import Notes
from geokrige.variogram.locations import Locations

#: The least memory for predicting one target at one level, besides its own columns.
_BYTES_A_TARGET = 140
_INHERITED = ("x", "y", "crs", "encoding", "decimal")


def read_targets(at: Any, data: ModelData, options: Options, notes: Notes, *, readings: bool = False) -> Any:
    """Return the targets as a GeoDataFrame. What a table does not say of itself is taken from the source.

    A table of more ``readings`` is also kept as the source is: wide, or as lines.
    """
    if isinstance(at, np.ndarray | list | tuple):
        raise InputError("The targets are plain numbers. Give a GeoDataFrame, a file, or shapely.Point(x, y).")
    given = data.reading.changed() | {
        key: value for key, value in options.reading.changed().items() if key in _INHERITED
    }
    crs = given.pop("crs", None)
    reading = ReadOptions(**given, crs=options.targets.at_crs)
    kept_as = {key: getattr(options.reading, key) for key in ("wide", "vertices")} if readings else {}
    if kept_as.get("wide"):
        kept_as |= {key: getattr(options.reading, key) for key in ("value", "sites", "id")}
    try:
        rows = read_rows(at, replace(reading, **kept_as), notes, time=options.model.time)
    except InputError:
        if kept_as.get("wide") or (not given and options.reading.sites is None):
            raise
        rows = read_or_join(at, reading := ReadOptions(crs=reading.crs), options.reading, notes)
    if reading.crs is None:
        if data.local or isinstance(at, shapely.Geometry):
            reading = replace(reading, crs=rows.crs or crs_name(data.crs))
        elif rows.crs is None and crs is None:
            raise InputError(
                f"No CRS is stated in the targets, {rows.name}. Give it with `at_crs`; or with `crs`, if it is "
                f"also the source's ({crs_name(data.source_crs)})."
            )
        elif rows.crs is None or (rows.xy_columns and crs and getattr(parse_crs(crs, "`crs`"), "is_geographic", 0)):
            notes.say(f"Took the targets' coordinates as {crs_label(parse_crs(crs, '`crs`'))}; `at_crs` changes that.")
            rows, reading = replace(rows, crs=None), replace(reading, crs=crs)
    if rows.xy_columns and is_path(at):  # a table states no types, and its 1 must not come back as 1.0
        rows = replace(rows, table=with_whole_numbers(rows.table, rows.table.columns))
    frame = read_features(rows.to_frame(), reading, notes)
    if (frame.crs is None) != data.local:
        raise InputError(
            "Of the samples and the targets, only one is on a local grid, so they cannot be laid over each other. "
            "Give both the same kind of CRS, with `crs` and `at_crs`."
        )
    return frame


def targets_along(frame: Any, data: ModelData, options: Options, notes: Notes) -> tuple[Any, Floats | None]:
    """Return the targets with their times or depths: their own, or a copy of them all for each that is asked for."""
    if options.levels.changed() and (asked := choose_levels(data, options, notes)):
        size = _BYTES_A_TARGET + frame.memory_usage().sum() / max(len(frame), 1)
        what, fix = f"{counted(len(frame), 'target')} at {asked}", f"Take fewer targets or `{asked.name}s` at a time."
        check_memory(size * len(frame) * len(asked), what, fix)
        levels = np.repeat(asked.values, len(frame))
        copies = frame.iloc[np.tile(np.arange(len(frame)), len(asked))]
        return with_columns(copies, {asked.axis.name: asked.axis.shown(levels)}, notes), levels[:, None]
    if (axis := data.axis) is None:
        return frame, None
    shapes, table = frame.geometry.to_numpy(), pd.DataFrame(frame.drop(columns=frame.geometry.name))
    points = np.where(shapely.get_type_id(shapes) == 0, shapes, None)
    heights = shapely.get_z(points) if shapely.has_z(points).any() else None
    if not axis.is_in(table, heights):
        raise InputError(
            f"The model has a {axis.name}, but the targets have no {' and '.join(map(repr, axis.columns))}. "
            f"Add that to them, or predict them all at some `{axis.name}s`."
        )
    given = {key: value for key, value in options.reading.changed().items() if key in ("date_format", "decimal")}
    levels = axis.read(table, heights, replace(data.reading, **given), notes)
    if len(frame) and np.isnan(levels).any(axis=1).all():
        raise InputError(f"None of the targets has a {axis.name}. Fill it in, or give `{axis.name}s`.")
    axis.warn_if_beyond(levels[:, 0], notes)
    return frame, levels


def placed_targets(data: ModelData, positioned: Booleans, levels: Floats | None, tally: Tally) -> Booleans:
    """Return which targets have a position and any time or depth, and count the others."""
    tally.holes["no position"] += int(np.sum(~positioned))
    if data.axis is None or levels is None:
        return positioned
    levelled = np.isfinite(levels).all(axis=1)
    tally.holes[f"no {data.axis.name}"] += int(np.sum(positioned & ~levelled))
    return positioned & levelled


def check_single_points(frame: Any) -> None:
    """Refuse lines, multipoints, and polygons among points."""
    shapes = frame.geometry.to_numpy()
    if (several := (shapely.get_num_coordinates(shapes) > 1)).any():
        raise InputError(
            f"{counted(int(several.sum()), 'target')} ({shapes[several][0].geom_type}) are not single points. "
            "Give a layer of only points, or to predict means a layer of only polygons."
        )


def point_targets(
    model: FittedModel, frame: Any, levels: Floats | None, notes: Notes, tally: Tally | None = None
) -> Targets:
    """Return the points with their trend columns; NaN for a row that has no position, time or depth."""
    data, shapes, tally = model.data, frame.geometry.to_numpy(), tally or Tally()
    check_single_points(frame)
    xy = transform_xy(shapely.bounds(shapes)[:, :2], frame.crs, data.crs)
    check_datums(xy, data.crs, frame.crs, notes)
    placed = placed_targets(data, np.isfinite(xy[:, 0] + xy[:, 1]), levels, tally)
    targets = Targets(np.where(placed[:, None], xy, np.nan), levels, frame, np.full((len(xy), data.width), np.nan))
    if len(known := targets[placed]):
        model.warn_if_far(known.xy, notes)
        model.krige_columns(frame, notes)
        targets.columns[placed] = model.with_trend(known, model.terms_at(known, tally.holes), tally).columns
    return targets


def plain_targets(model: FittedModel, at: Any) -> Targets:
    """Return the points of any layer, for a method that takes no options."""
    frame = read_targets(at, model.data, Options(), Notes())
    return point_targets(model, *targets_along(frame, model.data, Options(), Notes()), Notes())


def conditioned_on_targets(model: FittedModel, frame: Any, options: Options, notes: Notes) -> FittedModel:
    """Return the model with any readings of its secondaries that the points' rows hold, each at its own level."""
    if not model.data.secondaries or holds_polygons(frame):
        return model
    return conditioned_on(model, readings_at(frame, model.data, options.reading, notes))


def one_target(model: FittedModel, at: Any) -> tuple[Locations, Floats]:
    """Return the location and trend columns of a single point."""
    if len(target := plain_targets(model, at)) != 1:
        raise InputError(f"Weights belong to one target, but there are {len(target):,}. Select one.")
    if np.isnan(target.xy).any():
        raise InputError("The target has no position. Check its geometry.")
    return model.data.locate(target), target.columns[0]


def holds_polygons(frame: Any) -> bool:
    """Say whether the targets are all areas."""
    shapes = frame.geometry.to_numpy()
    return set(shapely.get_dimensions(shapes[~shapely.is_empty(shapes)]).tolist()) - {-1} == {2}


def with_columns(frame: Any, columns: Mapping[str, Any], notes: Notes) -> Any:
    """Return a layer with results added. A column of its own with such a name is kept under another."""
    taken = [name for name in frame.columns if folded(name) in columns]
    if taken:
        notes.warn(f"The layer already has {listed(taken)}; each is kept with the prefix input_.")
    for name in taken:
        kept = f"input_{name}"
        while kept in frame.columns:
            kept += "_"
        frame = frame.rename(columns={name: kept})
    return pd.concat([frame, pd.DataFrame(dict(columns), index=frame.index)], axis=1)
