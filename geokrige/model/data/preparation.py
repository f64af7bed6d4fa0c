"""From samples as read to `ModelData`: with their covariates and errors, complete, and one to a place."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geokrige.errors import InputError, counted, rows_named
from geokrige.gis.covariates import bind_covariates
from geokrige.gis.crs.north import is_mirrored
from geokrige.gis.crs.systems import crs_name, transform_xy
from geokrige.gis.sources import source_files, source_name
from geokrige.gis.tables.categories import check_class, class_named
from geokrige.gis.tables.columns import find_column, folded, numeric_column
from geokrige.gis.tables.ids import labels_of
from geokrige.gis.tables.qualifiers import PLACEHOLDER
from geokrige.gis.tables.units import warn_of_mixed_units
from geokrige.gis.vector.samples import Samples, read_samples
from geokrige.model.data.axis import for_covariates, one_spot_a_place, read_axis, repeats, with_levels
from geokrige.model.data.duplicates import group_coincident
from geokrige.model.data.merging_hints import (
    warn_if_merged_rows_differ,
    warn_if_repeats_differ,
    warn_if_stations_wander,
)
from geokrige.model.data.model_data import OF_ANY_TABLE, Attributes, ModelData
from geokrige.model.data.places import Targets
from geokrige.model.data.space import in_space, polynomial_in
from geokrige.options import ModelOptions, ReadOptions
from geokrige.regression.readings import Readings
from geokrige.regression.trend.polynomial import DEGREES
from geokrige.runtime.notes import Notes


def read_data(source: Any, reading: ReadOptions, options: ModelOptions, *, flat: bool = True) -> ModelData:
    """Read the samples of a source, and make them ready for a model."""
    samples = read_samples(
        source, reading, notes := Notes(), flat=flat, time=options.time, category=class_named(options.indicator)
    )
    if samples.category is not None and samples.name in samples.table:
        check_class(samples.table[samples.name], samples.category, reading)
    files = (*source_files(source), *source_files(reading.sites))
    return replace(model_data(samples, reading, options, notes), source=source_name(source), files=files)


def model_data(
    samples: Samples,
    reading: ReadOptions,
    options: ModelOptions,
    notes: Notes,
    folder: Path | None = None,
    date: float | None = None,
) -> ModelData:
    """Find the samples' covariates, whose paths start from ``folder``, and merge samples at one place.

    Unless the samples have dates of their own, ``date`` chooses the step of each dated raster.
    """
    warn_of_mixed_units(samples.table, samples.name, notes)
    samples, axis = read_axis(samples, options, reading, notes)
    if axis is not None:
        samples = replace(samples, xy=one_spot_a_place(samples.xy, in_space(samples.xy, samples.crs).coordinates))
    dates = axis.dates(axis.levels) if axis and axis.dated else date
    definitions, with_axis = for_covariates(samples, axis, options)
    covariates, terms = bind_covariates(definitions, with_axis, reading, notes, folder, dates, options.learn_from)
    if axis is not None and axis.levels[:, 1:].any() and axis.name in covariates.columns:
        terms = axis.terms(covariates, Targets(samples.xy, axis.levels, samples.table), {})
    places, unit = in_space(samples.xy, samples.crs).coordinates, 1.0 if samples.crs is None else 1000.0
    if axis is not None and axis.name == "time":
        warn_if_stations_wander(places, notes)
    polynomial = polynomial_in(samples.crs).about(places, DEGREES[options.trend], unit)
    if shared := set(polynomial.terms) & set(covariates.terms):
        raise InputError(f"The covariate {min(shared)!r} is collinear with the `trend`'s term. Drop one of them.")
    categories = {str(c.column_calls[0].arguments[0]) for c in covariates.members if c.is_category and c.column_calls}
    needless = categories | (axis.names if axis else set())
    kept = {k: v for k, v in reading.changed().items() if k in OF_ANY_TABLE}
    kept["nodata"] = [str(code) for code in reading.nodata] or None
    kept["crs"] = None if reading.crs is None else crs_name(samples.source_crs)
    errors = errors_of(samples.table, samples.name, options.error_column, notes, optional=bool(options.secondary))
    data = ModelData(
        name=samples.name,
        category=samples.category,
        crs=samples.crs,
        source_crs=samples.source_crs,
        source_middle=samples.source_middle,
        xy=samples.xy,
        readings=read_readings(samples, errors, reading, notes),
        labels=labels_of(samples.table),
        polynomial=polynomial,
        covariates=covariates,
        terms=terms,
        columns={c: numeric_column(samples.table, c, reading, notes) for c in covariates.columns if c not in needless},
        reading=ReadOptions(**kept),
        north=samples.north,
        mirrored=is_mirrored(samples.crs),
        attributes=Attributes(samples.table),
        error_column=options.error_column,
        notes=notes,
        axis=axis,
    )
    data = complete(data, notes)
    # A learned column with gaps cannot be kriged. Places without it simply lack it.
    data = replace(data, columns={name: each for name, each in data.columns.items() if not np.isnan(each).any()})
    return merged(data, reading, notes)


def other_samples(
    data: ModelData,
    samples: Samples,
    covariates: Collection[str],
    errors: str | None,
    reading: ReadOptions,
    notes: Notes,
) -> ModelData:
    """Return more samples as the data's own are: with their levels, these of the covariates, and any errors' column."""
    warn_of_mixed_units(samples.table, samples.name, notes)
    samples, axis = with_levels(samples, data.axis, reading, notes) if data.axis else (samples, None)
    needed, taken = data.covariates.needed_for(covariates), data.covariates.only(covariates)
    xy = transform_xy(samples.xy, samples.crs, data.crs)
    targets = Targets(xy, axis.levels if axis else None, samples.table)
    terms = replace(data, covariates=needed, axis=axis).covariates_at(targets, {})
    if np.isnan(terms := terms[:, np.isin(needed.terms, taken.terms)]).any(axis=1).all():
        raise InputError(f"No sample of {samples.name!r} has all the covariates. Check that those cover the samples.")
    own = {name: getattr(samples, name) for name in ("name", "category", "source_crs", "source_middle")}
    own |= {"xy": xy, "axis": axis, "covariates": taken, "terms": terms, "attributes": Attributes(samples.table)}
    readings, labels = read_readings(samples, errors, reading, notes), labels_of(samples.table)
    return complete(replace(data, **own, readings=readings, labels=labels, columns={}, secondaries=()), notes)


def errors_of(table: pd.DataFrame, name: str, written: str | None, notes: Notes, *, optional: bool) -> str | None:
    """Return the column that ``error_column`` names for a variable. With a placeholder, some may lack theirs."""
    if written is None:
        return None
    column = written.replace(PLACEHOLDER, name)
    if optional and PLACEHOLDER in written and folded(column) not in map(folded, table.columns):
        notes.say(f"There is no column {column!r}, so {name} has no measurement errors.")
        return None
    return find_column(table, column, "`error_column`")


def read_readings(samples: Samples, column: str | None, reading: ReadOptions, notes: Notes) -> Readings:
    """Return the values with the measurement errors in a column."""
    if column is None:
        return Readings.of(samples.values, None, samples.censoring)
    errors = numeric_column(samples.table, column, reading, notes)
    if (bad := ~(errors >= 0)).any():
        raise InputError(
            f"`error_column`: {column!r} is missing or negative in {rows_named(samples.table.index[bad])}. "
            "Give every sample a standard deviation (0 if it is exact), or leave those out with `where`."
        )
    return Readings.of(samples.values, errors, samples.censoring)


def complete(data: ModelData, notes: Notes) -> ModelData:
    """Drop the samples that lack a covariate."""
    missing = np.isnan(data.terms)
    if not missing.any():
        return data
    lacking = np.asarray(missing.any(axis=1))
    names = dict.fromkeys(t.partition("[")[0] for t in np.array(data.covariates.terms)[missing.any(axis=0)])
    notes.warn(
        f"Dropped {counted(int(lacking.sum()), 'sample')} without a value of the covariate "
        f"{' or '.join(names)} ({rows_named(data.labels[lacking])})."
    )
    return data.subset(~lacking)


def merged(data: ModelData, reading: ReadOptions, notes: Notes) -> ModelData:
    """Make one sample of the readings at each place, and time or depth."""
    groups, how = group_coincident(data.coordinates(data.xy)), reading.duplicates
    groups = groups if data.axis is None else repeats(groups, data.axis)
    _, first, counts = np.unique(groups, return_index=True, return_counts=True)
    if len(first) == len(groups):
        return data
    crowded = counts[groups] > 1
    found = (
        f"{counted(int(crowded.sum()), 'coincident sample')} at {counted(int((counts > 1).sum()), 'place')} "
        f"{f'with the same {data.axis.name} ' if data.axis else ''}({rows_named(data.labels[crowded])})"
    )
    if how == "error":
        raise InputError(f"There are {found}. Give `duplicates='mean'` or first, or select some with `where`.")
    order = np.argsort(first)
    kept = data.subset(first[order])
    if (table := data.attributes.table) is not None:
        kept = replace(kept, attributes=replace(kept.attributes, unmerged=(table, np.argsort(order)[groups])))
        warn_if_merged_rows_differ(table, groups, data.name, data.axis.name if data.axis else None, reading, notes)
    if data.axis is not None:
        warn_if_repeats_differ(data.values, groups, kept.locate(), kept.values, data.labels, notes)
    if how == "first":
        notes.say(f"Merged {found}, keeping the first at each.")
        return kept
    weighted = ", weighted by their errors" if data.readings.errors.any() else ""
    notes.say(f"Merged {found} into their means{weighted}.")
    readings = replace(data.readings, sample=np.argsort(order)[groups])
    return replace(
        kept,
        readings=readings,
        terms=np.array([readings.mean(column) for column in data.terms.T]).reshape(-1, len(first)).T,
        columns={name: readings.mean(column) for name, column in data.columns.items()},
    )
