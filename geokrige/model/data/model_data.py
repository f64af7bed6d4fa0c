"""The samples of a model with their covariates: everything that is known before a variogram is."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige.gis.covariates import Covariates
from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.tables.ids import id_field, row_labels
from geokrige.model.data.axis import Axis
from geokrige.model.data.channel import Channel
from geokrige.model.data.known_lines import KnownLines
from geokrige.model.data.places import Targets
from geokrige.model.data.space import in_space
from geokrige.options import ReadOptions
from geokrige.regression.learned.predictors import Predictors
from geokrige.regression.observations import Observations
from geokrige.regression.readings import Readings
from geokrige.regression.transforms.transform import Transform
from geokrige.regression.trend.polynomial import Polynomial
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
