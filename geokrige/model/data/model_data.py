"""The samples of a model with their covariates: everything that is known before a variogram is."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige.errors import InputError, counted, rows_named
from geokrige.gis.covariates import Covariates, bind_covariates
from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.north import is_mirrored
from geokrige.gis.crs.systems import crs_name, transform_xy
from geokrige.gis.sources import source_files, source_name
from geokrige.gis.tables.categories import check_class, class_named
from geokrige.gis.tables.columns import find_column, folded, numeric_column
from geokrige.gis.tables.ids import id_field, labels_of, row_labels
from geokrige.gis.tables.qualifiers import PLACEHOLDER
from geokrige.gis.tables.units import warn_of_mixed_units
from geokrige.gis.vector.samples import Samples, read_samples
from geokrige.model.data.axis import Axis, for_covariates, one_spot_a_place, read_axis, repeats, with_levels
from geokrige.model.data.channel import Channel
from geokrige.model.data.duplicates import group_coincident
from geokrige.model.data.known_lines import KnownLines
from geokrige.model.data.merging_hints import (
    warn_if_merged_rows_differ,
    warn_if_repeats_differ,
    warn_if_stations_wander,
)
from geokrige.model.data.places import Targets
from geokrige.model.data.space import in_space, polynomial_in
from geokrige.options import ModelOptions, ReadOptions
from geokrige.regression.learned.predictors import Predictors
from geokrige.regression.observations import Observations
from geokrige.regression.readings import Readings
from geokrige.regression.transforms.transform import Transform
from geokrige.regression.trend.polynomial import DEGREES, Polynomial
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.notes import Notes
from geokrige.uncertainty.scores import Measured
from geokrige.variogram.locations import Locations

#: The reading options that serve other tables of samples too, and so are kept with a model.
OF_ANY_TABLE = ("x", "y", "crs", "encoding", "decimal", "date_format", "nodata", "censored", "qualifier_column")


@dataclass(frozen=True, eq=False)
class Attributes:
    """The source's columns, a row a sample, for validating by groups. They are neither saved nor sent to a cluster.

    Where rows were merged, ``table`` has the first of each, and ``unmerged`` has them all and the sample of each.
    """

    table: pd.DataFrame | None = None
    unmerged: tuple[pd.DataFrame, Integers] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Attributes, ()

    def subset(self, rows: Integers | Booleans | slice) -> "Attributes":
        """Return some of the rows."""
        return Attributes(None if self.table is None else self.table.iloc[rows])


@dataclass(frozen=True, eq=False)
class ModelData:
    """What a model is fitted to and conditioned on.

    `Samples` are the points as they were read. These have all their covariates, and each a place of its own.

    Attributes
    ----------
    name : str
        Of the value.
    xy : array (n, 2)
    readings : Readings
        What was measured at those places, once or more at each.
    labels : array (n,)
        What the source calls each sample's row, with any id: see `gis.tables.ids`.
    terms : array (n, q)
        The named covariates at the samples. The polynomial's terms are not among them.
    columns : mapping of arrays (n,)
        The numeric columns that covariates use and no raster supplies.
    reading : ReadOptions
        The reading options that also apply to targets and hold-out samples.
    north : float
        Where azimuths start, in degrees clockwise from the working CRS's north.
    mirrored : bool
        Whether x and y must be swapped for azimuths to run clockwise.
    error_column : str or None
    source, files
        The source's file name, and the files that no output may replace.
    notes : Notes
        What was decided in reading them.
    axis : Axis or None
        The samples' times or depths.
    channel : Channel or None
        The centre line along and across which the statistics measure distance.
    source_middle : float
        The longitude within half a turn of which the source writes its own.
    known : KnownLines or None
        Lines along which the value is known. They are not among the samples.
    category : str or None
        The class in which the readings are 1, if the value's column holds classes.
    secondaries : tuple of ModelData
        The other variables, each with the same CRS, polynomial and kind of axis, and some of the covariates.
    transform, unrelated
        Of a secondary: none, log or sqrt; and if the fit left it out, its correlation with the value.
    """

    name: str
    crs: CRS | None
    source_crs: CRS | None
    xy: Floats
    readings: Readings
    labels: Any
    polynomial: Polynomial
    covariates: Covariates
    terms: Floats
    columns: Mapping[str, Floats] = field(default_factory=dict)
    reading: ReadOptions = ReadOptions()
    north: float = 0.0
    mirrored: bool = False
    error_column: str | None = None
    attributes: Attributes = Attributes()
    source: str | None = None
    files: tuple[Path, ...] = ()
    notes: Notes = field(default_factory=Notes)
    secondaries: tuple["ModelData", ...] = ()
    transform: str = "none"
    unrelated: float | None = None
    axis: Axis | None = None
    source_middle: float = 0.0
    category: str | None = None
    known: KnownLines | None = None
    channel: Channel | None = None

    @property
    def n(self) -> int:
        """The number of samples."""
        return len(self.xy)

    @property
    def label(self) -> str:
        """A secondary's name with its transform, as in "log(Zn)"."""
        return self.name if self.transform == "none" else f"{self.transform}({self.name})"

    @property
    def in_use(self) -> list["ModelData"]:
        """The secondaries that are kriged with."""
        return [one for one in self.secondaries if one.unrelated is None]

    @property
    def readings_in_all(self) -> int:
        """The samples and the readings of the secondaries in use, all of which a search looks among."""
        return self.n + sum(one.n for one in self.in_use)

    @cached_property
    def values(self) -> Floats:
        """The mean of each sample's readings."""
        return self.readings.mean(self.readings.values)

    @property
    def local(self) -> bool:
        """Whether the coordinates are those of a site grid."""
        return self.crs is None

    @property
    def along(self) -> tuple[str, str]:
        """The name of any axis and the unit of its lags, which is all that the notation needs of it."""
        return (self.axis.name, self.axis.unit) if self.axis else ("", "")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the trend's columns after the intercept."""
        return (*self.polynomial.terms, *self.covariates.plain.terms)

    @property
    def width(self) -> int:
        """The number of `trend_columns`."""
        return int(self.trend_columns(self.xy[:1], self.terms[:1]).shape[1])

    @property
    def predictors(self) -> Predictors:
        """What a trend is learnt from."""
        members = self.covariates.learned
        return Predictors(
            self.trend_columns(self.xy, self.terms)[:, len(self.names) :],
            tuple(each.name for each in members),
            np.repeat(np.arange(len(members)), [len(each.terms) for each in members]),
            tuple(label for each in members for label in each.classes or [""]),
        )

    @property
    def inputs(self) -> tuple[Path, ...]:
        """Every file that the model was made from."""
        return (*self.files, *self.covariates.files)

    @cached_property
    def term_range(self) -> tuple[Floats, Floats]:
        """The lowest and highest value of each plain covariate at the samples."""
        terms = self.terms[:, : len(self.covariates.plain.terms)]
        return terms.min(axis=0), terms.max(axis=0)

    @cached_property
    def all_positive(self) -> bool:
        """Whether no value is below zero."""
        return bool(self.readings.values.min() >= 0 and (self.known is None or self.known.values.min() >= 0))

    def event(self, limit: float) -> str:
        """Name what an indicator with this limit gives the chance of."""
        return f"{self.name} > {limit:g}" if self.category is None else f"{self.name} = {self.category}"

    def trend_columns(self, xy: Floats, terms: Floats) -> Floats:
        """Return the polynomial's columns at some places, their named covariates, and for trees their coordinates."""
        for_trees = [self.coordinates(xy)] if self.covariates.learned else []
        return np.hstack([self.polynomial(in_space(xy, self.crs).coordinates), terms, *for_trees])

    def coordinates(self, xy: Floats) -> Floats:
        """Return places in the working CRS as points among which straight lines are distances on the ground."""
        return in_space(xy, self.crs, mirrored=self.mirrored).coordinates

    def in_space(self, xy: Floats) -> Locations:
        """Return places in the working CRS as the statistics see them, but for any time or depth."""
        return self.channel.locate(xy) if self.channel else in_space(xy, self.crs, self.north, self.mirrored)

    @property
    def as_targets(self) -> Targets:
        """The samples' places and levels."""
        return Targets(self.xy, self.axis.levels if self.axis else None)

    @property
    def middle_level(self) -> float | None:
        """A time or depth that stands for all, where any will do."""
        return float(np.median(self.axis.levels[:, 0])) if self.axis else None

    def locate(self, targets: Targets | None = None) -> Locations:
        """Return targets, or else the samples, as the statistics see them."""
        targets = self.as_targets if targets is None else targets
        at = self.in_space(targets.xy)
        return at if self.axis is None else self.axis.placed(at, targets.levels)

    def covariates_at(self, targets: Targets, more: Mapping[str, Floats], holes: Counter[str] | None = None) -> Floats:
        """Return the named covariates of targets that have ``more`` columns, and count the causes of any missing."""
        if self.axis is None:
            return self.covariates.evaluate(targets.xy, targets.attributes(more), holes)
        return self.axis.terms(self.covariates, targets, more, holes)

    def observations(self, transform: Transform, mean: float | None = None) -> Observations:
        """Return the arrays for the statistics, on the transform's scale."""
        (values, errors, intervals), columns = (
            self.readings.on_scale(transform),
            self.trend_columns(self.xy, self.terms),
        )
        plain, predictors = np.hsplit(columns, [len(self.names)])
        samples = Observations.of(self.locate(), values, plain, self.names, errors, mean).within(intervals)
        return replace(samples, predictors=predictors) if self.covariates.learned else samples

    def measured(self, transform: Transform) -> Measured:
        """Return what predictions are compared with: the values, or under an indicator 0 and 1."""
        scaled, values, bounds = self.observations(transform), self.values.copy(), self.readings.bounds
        # Repeated readings were averaged on the transform's scale.
        rows = ((np.bincount(self.readings.sample) > 1) | (transform.name == "indicator")) & ~scaled.censored
        values[rows] = transform.back(scaled.values[rows])
        bounds[rows] = values[rows, None]
        return Measured(values, bounds, scaled)

    def subset(self, rows: Integers | Booleans | slice) -> Self:
        """Return some of the samples."""
        arrays = {name: getattr(self, name)[rows] for name in ("xy", "labels", "terms")}
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(
            self,
            **arrays,
            readings=self.readings.subset(rows),
            columns=columns,
            attributes=self.attributes.subset(rows),
            axis=self.axis and self.axis.subset(rows),
        )

    def as_in_source(self, xy: Floats) -> Floats:
        """Return places in the working CRS as the source would write them."""
        moved = transform_xy(xy, self.crs, self.source_crs)
        return wrap(moved, self.source_middle, full_turn(self.source_crs)) if self.source_middle else moved

    def source_layer(self, **columns: Any) -> Any:
        """Return the samples as a GeoDataFrame with the source's coordinates, indexed by their rows in it."""
        return self._layer(self.as_in_source(self.xy), self.source_crs, columns)

    def layer(self, crs: CRS | None, **columns: Any) -> Any:
        """Return the samples as a GeoDataFrame in a CRS, indexed by their rows in the source."""
        return self._layer(transform_xy(self.xy, self.crs, crs), crs, columns)

    def _layer(self, xy: Floats, crs: CRS | None, columns: dict[str, Any]) -> Any:
        import geopandas as gpd

        points = gpd.points_from_xy(*xy.T)
        columns = columns if self.axis is None else self.axis.as_columns() | columns
        rows = pd.Index(row_labels(self.labels), name="row")
        return gpd.GeoDataFrame(id_field(self.labels) | columns, geometry=points, index=rows, crs=crs)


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
