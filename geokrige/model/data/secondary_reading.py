"""Reading the secondaries: from the source's own rows, from other layers, and from the rows of targets."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geokrige.errors import InputError, counted, rows_named
from geokrige.gis.crs.sphere import as_work_crs
from geokrige.gis.crs.systems import check_datums, crs_label, crs_name, parse_crs, transform_xy
from geokrige.gis.sources import is_path, locate, source_files
from geokrige.gis.tables.columns import find_column, folded
from geokrige.gis.tables.qualifiers import PLACEHOLDER, lacks_qualifier
from geokrige.gis.tables.units import warn_of_mixed_units
from geokrige.gis.tables.values import value_column
from geokrige.gis.vector.layers import read_rows
from geokrige.gis.vector.samples import read_features, read_samples
from geokrige.model.data.duplicates import group_coincident
from geokrige.model.data.model_data import OF_ANY_TABLE, ModelData
from geokrige.model.data.secondary import Secondary
from geokrige.model.data.secondary_checks import at_known_sites, check_secondary, with_more
from geokrige.options import ReadOptions
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, silenced

MOST_SECONDARIES = 10
_CALL = re.compile(r"\s*(log|sqrt)\s*\((.*)\)\s*", re.IGNORECASE)


def column_of(written: str, columns: Sequence[str]) -> tuple[str, str]:
    """Return the column and the transform that a secondary's name stands for."""
    call = _CALL.fullmatch(written)
    if call is None or folded(written) in map(folded, columns):
        return written, "none"
    return call[2].strip().strip("'\""), call[1].lower()


def read_secondaries(data: ModelData, source: Any, options: Options) -> ModelData:
    """Return the data with the secondaries that the options name, if any."""
    definitions, found = options.model.secondary or {}, list[Secondary]()
    if not definitions:
        if options.model.secondary_crs is not None:
            raise InputError("`secondary_crs` is the CRS of a `secondary` layer, but there is none. Name one.")
        return data
    if len(definitions) > MOST_SECONDARIES:
        raise InputError(f"There are {len(definitions)} of `secondary`; the limit is {MOST_SECONDARIES}. Drop some.")
    frames: dict[Any, Any] = {}
    for written, layer in definitions.items():
        if isinstance(layer, str) and not layer:
            raise InputError(f"`secondary` {written!r}: no layer follows the =. Write COLUMN or COLUMN=LAYER.")
        with _about(written, data.notes) as notes:
            if layer is None:
                if None not in frames:
                    frames[None] = read_features(source, options.reading, Notes())
                one = _read(written, frames[None], data, options.reading, notes)
            else:
                one, crs = _read_layer(written, layer, frames, data, options, notes)
                one = at_known_sites(one, found, data, notes, reprojected=crs != data.source_crs)
        if layer is None and one.column == data.name:
            raise InputError(f"`secondary` {written!r} is the value itself, which adds nothing. Name another column.")
        check_secondary(one, found, data)
        found.append(replace(one, source=Path(layer).name if is_path(layer) else None))
    files = (path for layer in definitions.values() for path in source_files(layer))
    return replace(data, secondaries=tuple(found), files=(*data.files, *files))


def secondary_inputs(frame: Any, options: Options) -> tuple[list[str], list[Path]]:
    """Return the source's columns and the files that the secondaries are read from."""
    columns, files = [], list[Path]()
    for written, layer in (options.model.secondary or {}).items():
        if layer is None:
            column = column_of(written, frame.columns)[0]
            names = [column, (options.reading.qualifier_column or "").replace(PLACEHOLDER, column)]
            if folded(column) != "z":  # which may be the points' heights
                find_column(frame, column, "`secondary`")
            columns += [name for name in frame.columns if folded(name) in map(folded, names)]
        else:
            locate(layer)
            files += source_files(layer)
    return columns, files


def others_than(value: str, definitions: Mapping[str, Any], frame: Any) -> dict[str, Any]:
    """Return the secondaries but any that is the value's own column, so that a job's values can serve each other."""
    return {
        written: layer
        for written, layer in definitions.items()
        if layer is not None or folded(column_of(written, frame.columns)[0]) != folded(value)
    }


def readings_at(frame: Any, data: ModelData, given: ReadOptions, notes: Notes) -> tuple[Secondary, ...]:
    """Return the secondaries with any more readings that the rows of some points hold.

    They are read as the model's own were, but for the options that are ``given`` now.
    """
    found, shapes = [], frame.geometry.to_numpy()
    reading = replace(data.reading, **{key: value for key, value in given.changed().items() if key in OF_ANY_TABLE})
    for one in data.secondaries:
        # A column of the value's name is the value, even if a secondary's own layer calls its readings so too.
        if one.unrelated is None and folded(one.column) in set(map(folded, frame.columns)) - {folded(data.name)}:
            xy = transform_xy(shapely.bounds(shapes)[:, :2], frame.crs, data.crs)
            with _about(one.name, notes) as own:
                column = find_column(frame, one.column, "`value`")
                values = value_column(frame, column, _for_column(frame, column, reading), own)[0]
                rows = np.flatnonzero(np.isfinite(values + xy.sum(axis=1)) & (shapely.get_num_coordinates(shapes) == 1))
                values = _transformed(values[rows], one.transform, frame.index[rows])
            if len(rows):
                one = with_more(one, *_merged(xy[rows], values, data, "mean"), data, notes)
        found.append(one)
    return tuple(found)


@contextmanager
def _about(name: str, notes: Notes) -> Iterator[Notes]:
    """Reword what the readers of samples say, so that it names the secondary and its options."""

    def reworded(text: str) -> str:
        text = text.removeprefix("`value`: ").replace("`value`", "`secondary`").replace("`crs", "`secondary_crs")
        return text.replace("Give a vector layer or a table here.", "Give it with `covariates` instead.")

    own = Notes()
    try:
        with silenced():
            yield own
    except InputError as error:
        raise InputError(f"`secondary` {name!r}: {reworded(str(error))}") from None
    for line in own.decisions:
        if line not in notes.decisions and not line.startswith(("Working", "Distances")):
            notes.say(f"Secondary {name}: {reworded(line)}")
    for line in own.warnings:
        if line not in notes.warnings:
            notes.warn(f"`secondary` {name!r}: {reworded(line)}")


def _read_layer(
    written: str, layer: Any, frames: dict[Any, Any], data: ModelData, options: Options, notes: Notes
) -> tuple[Secondary, Any]:
    """Return a secondary of another layer, and that layer's CRS. The source's decimal mark only settles a doubt."""

    def attempt(given: ReadOptions) -> tuple[Secondary, Any]:
        own, key = Notes(), (layer if is_path(layer) else id(layer), given.decimal)
        frame = frames[key] if key in frames else _layer(layer, data, given, options.model.secondary_crs, own)
        one, frames[key] = _read(written, frame, data, given, own), frame
        notes.decisions += own.decisions
        notes.warnings += own.warnings
        return one, frame.crs

    try:
        return attempt(replace(options.reading, decimal=ReadOptions().decimal))
    except InputError:
        if "decimal" not in options.reading.changed():
            raise
        return attempt(options.reading)


def _layer(layer: Any, data: ModelData, given: ReadOptions, crs: Any, notes: Notes) -> Any:
    """Read another layer, as the source was read where that fits, and in the source's CRS if nothing names one."""
    least = ReadOptions(nodata=given.nodata, centroids=given.centroids, decimal=given.decimal)
    most = replace(least, encoding=given.encoding, x=given.x, y=given.y)
    try:
        rows = read_rows(layer, reading := most, tried := Notes())
    except InputError:
        rows = read_rows(layer, reading := least, tried := Notes())
    if rows.xy_columns and rows.crs is not None and rows.crs.is_geographic:  # its columns' names tell no datum
        crs = crs or (data.source_crs if given.crs and data.source_crs and data.source_crs.is_geographic else None)
        if crs:
            rows, tried = replace(rows, crs=None), Notes([line for line in tried.decisions if "EPSG:4326" not in line])
    notes.decisions += tried.decisions
    notes.warnings += tried.warnings
    if rows.crs is not None:
        crs = None
    else:
        crs = crs or crs_name(data.source_crs)
        notes.say(f"Took the coordinates as {crs_label(parse_crs(crs, '`crs`'))}; `secondary_crs` changes that.")
    frame = read_features(rows.to_frame(), replace(reading, crs=crs, x=None, y=None), notes)
    if (frame.crs is None) != data.local:
        raise InputError(
            "Of it and the samples, only one is on a local grid, so they cannot be laid over each other. "
            "Give both the same kind of CRS."
        )
    return frame


def _for_column(frame: Any, column: str, given: ReadOptions) -> ReadOptions:
    """Return how to read a secondary's column. Only the value's non-detects are modelled as intervals."""
    kept = {name: getattr(given, name) for name in ("decimal", "nodata", "centroids")}
    reading = ReadOptions(**kept, value=column, censored="half" if given.censored == "model" else given.censored)
    if PLACEHOLDER in (given.qualifier_column or ""):  # a column of marks for each variable
        marked = replace(reading, qualifier_column=given.qualifier_column)
        return reading if lacks_qualifier(frame, column, marked) else marked
    return reading


def _read(written: str, frame: Any, data: ModelData, given: ReadOptions, notes: Notes) -> Secondary:
    column, transform = column_of(written, frame.columns)
    places: dict[str, Any] = {"crs": crs_name(frame.crs), "work_crs": data.crs and as_work_crs(data.crs)}
    samples = read_samples(frame, replace(_for_column(frame, column, given), **places), notes)
    check_datums(samples.xy, data.crs, frame.crs, notes)
    warn_of_mixed_units(samples.table, column, notes)
    values = _transformed(samples.values, transform, samples.table.index)
    xy, values = _merged(samples.xy, values, data, given.duplicates)
    if repeats := len(samples.xy) - len(xy):
        if given.duplicates == "error":
            raise InputError(f"{counted(repeats, 'reading')} repeat a place. Give `duplicates='mean'` or first.")
        notes.say(f"Merged {counted(repeats, 'reading')} with earlier ones at the same place.")
    return Secondary(samples.name, transform, xy, values)


def _transformed(values: Floats, transform: str, labels: Any) -> Floats:
    if transform == "none":
        return values
    if (bad := values <= 0 if transform == "log" else values < 0).any():
        other = "sqrt" if values.min() == 0 else "the column as it is"
        raise InputError(
            f"{transform} cannot take the values down to {values.min():g} in {rows_named(labels[bad])}. Use {other}; "
            "or, if they are codes for missing, name them with `nodata`."
        )
    return np.log(values) if transform == "log" else np.sqrt(values)


def _merged(xy: Floats, values: Floats, data: ModelData, how: str) -> tuple[Floats, Floats]:
    groups = group_coincident(data.coordinates(xy))
    first = np.unique(groups, return_index=True)[1]
    return xy[first], values[first] if how == "first" else np.bincount(groups, values) / np.bincount(groups)
