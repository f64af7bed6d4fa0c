"""Reading the secondaries: from the source's own rows, from other layers, and from the rows of targets."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geokrige.errors import InputError, listed, rows_named
from geokrige.gis.crs.sphere import as_work_crs
from geokrige.gis.crs.systems import check_datums, crs_label, crs_name, parse_crs, transform_xy
from geokrige.gis.sources import is_path, locate, source_files, source_name
from geokrige.gis.tables.columns import find_column, folded
from geokrige.gis.tables.dates.columns import take_rows
from geokrige.gis.tables.ids import same_id
from geokrige.gis.tables.qualifiers import PLACEHOLDER, lacks_qualifier
from geokrige.gis.tables.values import value_column
from geokrige.gis.vector.layers import read_or_join, read_rows
from geokrige.gis.vector.samples import Samples, read_features, read_samples
from geokrige.model.data.formula import Formula
from geokrige.model.data.model_data import OF_ANY_TABLE, Attributes, ModelData
from geokrige.model.data.preparation import errors_of, merged, other_samples
from geokrige.model.data.secondary_checks import at_known_sites, check_secondary, with_more
from geokrige.model.data.strays import warn_of_strays
from geokrige.model.data.variables import with_secondaries
from geokrige.options import ReadOptions
from geokrige.options.parsed import Options
from geokrige.runtime.notes import Notes, silenced

MOST_SECONDARIES = 10


def read_secondaries(data: ModelData, source: Any, options: Options) -> ModelData:
    """Return the data with the secondaries that the options name, if any."""
    definitions, found = options.model.secondary or {}, [data]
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
                    frames[None] = read_features(source, options.reading, Notes(), options.model.time)
                one = _read(written, frames[None], data, options.reading, notes)
            else:
                one = at_known_sites(_read_layer(written, layer, frames, data, options, notes), found, notes)
            warn_of_strays(one, notes)
        if layer is None and one.name == data.name:
            raise InputError(f"`secondary` {written!r} is the value itself, which adds nothing. Name another column.")
        check_secondary(one, found)
        found.append(replace(one, source=source_name(layer)))
    if data.error_column and PLACEHOLDER in data.error_column and not any(one.readings.errors.any() for one in found):
        names = listed(repr(data.error_column.replace(PLACEHOLDER, one.name)) for one in found)
        raise InputError(f"`error_column`: no variable has errors, in {names}. Correct it, or drop it.")
    files = (path for layer in definitions.values() for path in source_files(layer))
    return replace(with_secondaries(data, found[1:]), files=(*data.files, *files))


def secondary_inputs(frame: Any, options: Options) -> tuple[list[str], list[Path]]:
    """Return the source's columns and the files that the secondaries are read from."""
    columns, files = [], list[Path]()
    for written, layer in (options.model.secondary or {}).items():
        if layer is None:
            column = Formula.parse(written, frame.columns).column
            beside = (options.reading.qualifier_column, options.model.error_column)
            names = [column, *(name.replace(PLACEHOLDER, column) for name in beside if name)]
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
        if layer is not None or folded(Formula.parse(written, frame.columns).column) != folded(value)
    }


def readings_at(frame: Any, data: ModelData, given: ReadOptions, notes: Notes) -> tuple[ModelData, ...]:
    """Return the secondaries with any more readings that the rows of some points hold.

    They are read as the model's own were, but for the options that are ``given`` now.
    """
    found = []
    reading = replace(data.reading, **{key: value for key, value in given.changed().items() if key in OF_ANY_TABLE})
    for one in data.secondaries:
        # A column of the value's name is the value, even if a secondary's own layer calls its readings so too.
        if one.unrelated is None and folded(one.name) in set(map(folded, frame.columns)) - {folded(data.name)}:
            with _about(one.label, notes) as own:
                more = _at_points(frame, one, data, reading, own)
            one = with_more(one, more, notes) if more else one
        found.append(one)
    return with_secondaries(data, found).secondaries


def _at_points(frame: Any, one: ModelData, data: ModelData, given: ReadOptions, notes: Notes) -> ModelData | None:
    """Return a secondary's readings in the rows of targets, which may lack them or be no points."""
    shapes, column = frame.geometry.to_numpy(), find_column(frame, one.name, "`value`")
    xy, reading = transform_xy(shapely.bounds(shapes)[:, :2], frame.crs, data.crs), _for_column(frame, column, given)
    values, censoring = value_column(frame, column, reading, notes)
    rows = np.flatnonzero(np.isfinite(values + xy.sum(axis=1)) & (shapely.get_num_coordinates(shapes) == 1))
    if not len(rows):
        return None
    table = take_rows(pd.DataFrame(frame.drop(columns=frame.geometry.name)), rows)
    heights = shapely.get_z(shapes[rows]) if shapely.has_z(shapes[rows]).any() else None
    samples = Samples(xy[rows], values[rows], table, data.crs, frame.crs, one.name, censoring[rows], heights=heights)
    taken = [each.name for each in one.covariates.members]
    if lacking := _lacking(samples, data, taken):
        notes.warn(f"Its readings at the places to be predicted are not used, since those have no {lacking}.")
        return None
    return _variable(samples, one.transform, taken, data, reading, notes)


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
    own.drop("working_crs")  # it is the value's
    for line in own.decisions:
        if line not in notes.decisions:
            notes.say(f"Secondary {name}: {reworded(line)}")
    for line in own.warnings:
        if line not in notes.warnings:
            notes.warn(f"`secondary` {name!r}: {reworded(line)}")


def _read_layer(
    written: str, layer: Any, frames: dict[Any, Any], data: ModelData, options: Options, notes: Notes
) -> ModelData:
    """Return a secondary of another layer. The source's decimal mark only settles a doubt."""

    def attempt(given: ReadOptions) -> ModelData:
        own, key = Notes(), (layer if is_path(layer) else id(layer), given.decimal)
        frame = frames[key] if key in frames else _layer(layer, data, given, options.model.secondary_crs, own)
        one, frames[key] = _read(written, frame, data, given, own), frame
        notes.keep(own)
        return one

    try:
        return attempt(replace(options.reading, decimal=ReadOptions().decimal))
    except InputError:
        if "decimal" not in options.reading.changed():
            raise
        return attempt(options.reading)


def _layer(layer: Any, data: ModelData, given: ReadOptions, crs: Any, notes: Notes) -> Any:
    """Read another layer, as the source was read where that fits, and in the source's CRS if nothing names one."""
    least = ReadOptions(nodata=given.nodata, centroids=given.centroids, vertices=given.vertices, decimal=given.decimal)
    most = replace(least, encoding=given.encoding, x=given.x, y=given.y)
    try:
        rows = read_rows(layer, reading := most, tried := Notes())
    except InputError:
        rows = read_or_join(layer, reading := least, given, tried := Notes())
    if rows.xy_columns and rows.crs is not None and rows.crs.is_geographic:  # its columns' names tell no datum
        crs = crs or (data.source_crs if given.crs and data.source_crs and data.source_crs.is_geographic else None)
        if crs:
            rows = replace(rows, crs=None)
            tried.drop("assumed_crs")
    notes.keep(tried)
    if rows.crs is not None:
        crs = None
    else:
        crs = crs or crs_name(data.source_crs)
        notes.say(f"Took the coordinates as {crs_label(parse_crs(crs, '`crs`'))}; `secondary_crs` changes that.")
    frame = read_features(rows.to_frame(), replace(reading, crs=crs, x=None, y=None, vertices=False), notes)
    if (frame.crs is None) != data.local:
        raise InputError(
            "Of it and the samples, only one is on a local grid, so they cannot be laid over each other. "
            "Give both the same kind of CRS."
        )
    return frame


def _for_column(frame: Any, column: str, given: ReadOptions) -> ReadOptions:
    """Return how to read a secondary's column."""
    names = ("decimal", "nodata", "centroids", "censored", "date_format", "duplicates")
    reading = ReadOptions(**{name: getattr(given, name) for name in names}, value=column)
    if PLACEHOLDER in (given.qualifier_column or ""):  # a column of marks for each variable
        marked = replace(reading, qualifier_column=given.qualifier_column)
        return reading if lacks_qualifier(frame, column, marked) else marked
    return reading


def _read(written: str, frame: Any, data: ModelData, given: ReadOptions, notes: Notes) -> ModelData:
    formula = Formula.parse(written, frame.columns)
    taken = formula.among([each.name for each in data.covariates.plain.members])
    places: dict[str, Any] = {"crs": crs_name(frame.crs), "work_crs": data.crs and as_work_crs(data.crs)}
    places["id"] = same_id(data.labels, frame)
    samples = read_samples(frame, reading := replace(_for_column(frame, formula.column, given), **places), notes)
    check_datums(samples.xy, data.crs, frame.crs, notes)
    if samples.name in data.covariates.needed_for(taken).columns:
        raise InputError("It cannot be its own covariate. Leave that out after the ~.")
    if lacking := _lacking(samples, data, taken):
        raise InputError(f"Its layer has no {lacking}. Add that to it, under the same name as in the source.")
    return _variable(samples, formula.transform, taken, data, reading, notes)


def _lacking(samples: Samples, data: ModelData, covariates: Collection[str]) -> str:
    """Name what a secondary's table needs and does not have: the time or depth, or a covariate's column."""
    if (axis := data.axis) and not axis.is_in(samples.table, samples.heights):
        return f"{axis.name} in {' and '.join(map(repr, axis.columns))}"
    present = set(map(folded, [*samples.table.columns, *(axis.names if axis else ())]))
    lacking = [name for name in data.covariates.needed_for(covariates).columns if folded(name) not in present]
    return f"column {lacking[0]!r} for its covariates" if lacking else ""


def _variable(
    samples: Samples, transform: str, covariates: Collection[str], data: ModelData, reading: ReadOptions, notes: Notes
) -> ModelData:
    """Take a secondary's readings the way that the value's went."""
    values = samples.values
    if transform != "none" and (bad := values <= 0 if transform == "log" else values < 0).any():
        other = "sqrt" if values.min() == 0 else "the column as it is"
        raise InputError(
            f"{transform} cannot take the values down to {values.min():g} in {rows_named(samples.table.index[bad])}. "
            f"Use {other}; or, if they are codes for missing, name them with `nodata`."
        )
    own = data.error_column if PLACEHOLDER in (data.error_column or "") else None
    errors = errors_of(samples.table, samples.name, own, notes, optional=True)
    one = other_samples(data, samples, covariates, errors, reading, notes)
    data.covariates.close()
    return replace(merged(one, reading, notes), transform=transform, attributes=Attributes())
