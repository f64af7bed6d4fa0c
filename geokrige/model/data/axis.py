"""The samples' time or depth: reading it from a table, and handing it to the statistics and to covariates."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from geokrige.errors import InputError, counted, rows_named
from geokrige.gis.covariates import Covariates
from geokrige.gis.covariates.collection import departure
from geokrige.gis.tables.columns import find_column, folded, numeric_column
from geokrige.gis.tables.dates.columns import holds_dates, holds_numbers, read_dates
from geokrige.gis.tables.dates.parts import read_date_parts
from geokrige.gis.vector.samples import Samples
from geokrige.model.data.duplicates import group_coincident
from geokrige.model.data.places import Targets
from geokrige.options import ModelOptions, ReadOptions
from geokrige.options.units import DAYS_PER_UNIT
from geokrige.regression.strays import stray_levels
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.notes import Notes
from geokrige.variogram.kernels.intervals import NODES, WEIGHTS
from geokrige.variogram.locations import Locations
from geokrige.variogram.network import distinct

EPOCH, DAY = np.datetime64("1970-01-01", "us"), np.timedelta64(86_400_000_000, "us")
_MONTH = r"(19|20)\d\d(0[1-9]|1[0-2])"
_PACKED_DATE = _MONTH + r"(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?"
#: Numbers that may be dates or not, by their pattern and what they would hold.
_PERHAPS_DATES = {"%Y%m": (_MONTH, "month"), "%Y%j": (r"(19|20)\d\d([0-2]\d\d|3[0-6]\d)", "day")}
#: What spreadsheets, databases and clocks write where there is no date.
_PLACEHOLDERS = np.array(
    ["0001-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01", "9999-12-31"],
    "datetime64[D]",
).astype(float)
# A stray lies beyond a gap of so many times the others' span. Depths thin out downward, as times do not.
_STRAY_GAP = {"time": 1.0, "depth": 4.0}
# A visit that is later than a short survey by fewer days is no stray.
_STRAGGLER = 21.0
_SEASON = re.compile(r"\bseason\s*\(\s*([1-6]?)\s*\)")


@dataclass(frozen=True, eq=False)
class Axis:
    """A model's time or depth. A level is a row: the place on the axis, and for intervals their length.

    Attributes
    ----------
    name : str
        time or depth.
    columns : tuple of str
        The one that holds it; or the parts of a date; or the top and the bottom.
    dated : bool
        Whether levels are days since 1970 in UTC, and not the column's plain numbers.
    levels : array (n, 1 or 2)
        Of the samples.
    """

    name: str
    columns: tuple[str, ...]
    dated: bool
    levels: Floats

    @property
    def unit(self) -> str:
        """That of a lag, as the notation writes it."""
        return "d" * self.dated

    @property
    def place(self) -> str:
        """What a place with its readings is called."""
        return "station" if self.name == "time" else "profile"

    @cached_property
    def strays(self) -> Booleans:
        """Which samples lie far from the others along it."""
        middles = self.levels[:, 0]
        doubted = np.isin(np.floor(middles), _PLACEHOLDERS) & self.dated
        return stray_levels(middles, _STRAY_GAP[self.name], _STRAGGLER * self.dated, doubted)

    @property
    def record(self) -> tuple[float, float]:
        """The first and last level that the samples reach, but for strays."""
        levels = self.levels[~self.strays]
        half = levels[:, 1:].sum(axis=1) / 2
        return float((levels[:, 0] - half).min()), float((levels[:, 0] + half).max())

    def subset(self, rows: Any) -> Self:
        """Return the axis of some samples."""
        return replace(self, levels=self.levels[rows])

    def joined(self, other: "Axis") -> Self:
        """Return the axis of these samples, followed by others."""
        return replace(self, levels=np.vstack([self.levels, other.levels]))

    def _widened(self, levels: Floats | None) -> Floats:
        """Return targets' levels as the samples have theirs: a point among intervals has no length."""
        if levels is None:
            raise InputError(f"The model has a {self.name}, so the targets need one too.")
        return np.pad(levels, ((0, 0), (0, self.levels.shape[1] - levels.shape[1])))

    def placed(self, at: Locations, levels: Floats | None) -> Locations:
        """Return locations on their levels."""
        levels = self._widened(levels)
        return replace(at, axis=levels[:, 0], length=levels[:, 1] if levels.shape[1] > 1 else None)

    @property
    def names(self) -> set[str]:
        """What expressions may call it: time or depth, and its own columns."""
        return {self.name, *(() if self.in_parts else self.columns)}

    @property
    def in_parts(self) -> bool:
        """Whether several columns make up each date. They stay plain columns for covariates."""
        return self.name == "time" and len(self.columns) > 1

    def in_expressions(self, levels: Floats, node: float = 0.0) -> dict[str, Floats]:
        """Return those columns, at a share of each interval from its middle. Dates are years with a fraction."""
        middle, length = levels[:, 0], levels[:, 1:].sum(axis=1)
        along = 1970 + middle / DAYS_PER_UNIT["y"] if self.dated else middle + node * length
        if self.in_parts:
            return {self.name: along}
        own = [along] if len(self.columns) == 1 else [middle - length / 2, middle + length / 2]
        return {**dict(zip(self.columns, own, strict=True)), self.name: along}

    def dates(self, levels: Floats | None) -> Floats | None:
        """Return levels as the dates that choose a raster's steps; None if they are plain numbers."""
        return levels[:, 0] if self.dated and levels is not None else None

    def terms(
        self, covariates: Covariates, targets: Targets, more: Mapping[str, Floats], holes: Counter[str] | None = None
    ) -> Floats:
        """Return the targets' named covariates. One that changes with depth is averaged over an interval."""
        dates = self.dates(targets.levels)
        if not self.names & set(covariates.columns):
            return covariates.evaluate(targets.xy, targets.attributes(more), holes, dates)
        levels = self._widened(targets.levels)

        def at(node: float, causes: Counter[str] | None) -> Floats:
            own = self.in_expressions(levels, node)
            return covariates.evaluate(targets.xy, targets.attributes({**more, **own}), causes, dates)

        middle = at(0, holes)
        if not levels[:, 1:].any():
            return middle
        parts = (departure(at(node, None), middle) for node in NODES)
        return middle + sum(weight * part for weight, part in zip(WEIGHTS, parts, strict=True))

    def label(self, level: float) -> str:
        """Write a level: a date in ISO 8601, with its time if it has one, or a number."""
        if not self.dated:
            return f"{level:.12g}"
        return str(np.datetime_as_string(as_dates(level), unit="s")).removesuffix("T00:00:00")

    def shown(self, levels: Floats) -> Any:
        """Return levels as users know them: dates or numbers."""
        return as_dates(levels) if self.dated else levels

    def as_columns(self) -> dict[str, Any]:
        """Return the samples' levels as the columns of a layer."""
        if self.levels.shape[1] == 1:
            return {self.name: self.shown(self.levels[:, 0])}
        middle, length = self.levels.T
        return {"top": (middle - length / 2).round(10), "bottom": (middle + length / 2).round(10)}

    def warn_if_beyond(self, levels: Floats, notes: Notes) -> None:
        """Warn of targets outside the record."""
        first, last = self.record
        for beyond, end, side in ((levels > last, last, "after"), (levels < first, first, "before")):
            if beyond.any():
                found = np.unique(levels[beyond])
                named = f"{self.name} {self.label(found[0])} lies"
                if len(found) > 1:
                    named = f"{self.name}s from {self.label(found[0])} to {self.label(found[-1])} lie"
                kind = "an extrapolation" if self.name == "depth" else "a forecast" if side == "after" else "a hindcast"
                notes.warn(
                    f"The {named} {'beyond' if self.name == 'depth' else side} the record, which "
                    f"{'ends' if side == 'after' else 'starts'} at {self.label(end)}. So it is {kind}: it falls back "
                    "toward the trend, with wider errors that validation cannot test."
                )

    @property
    def _is_height(self) -> bool:
        return list(map(folded, self.columns)) == ["z"]

    def _names_in(self, table: pd.DataFrame) -> tuple[str, ...] | None:
        """Return its columns; or else one called time or depth, which for intervals is both their ends."""
        present = set(map(folded, table.columns))
        choices = (self.columns, (self.name,) * (1 if self.in_parts else len(self.columns)))
        return next((names for names in choices if set(map(folded, names)) <= present), None)

    def is_in(self, table: pd.DataFrame, heights: Floats | None) -> bool:
        """Say whether a table's rows, whose points may have heights, state their levels."""
        return bool(self._names_in(table)) or (heights is not None and self._is_height)

    def read(self, table: pd.DataFrame, heights: Floats | None, reading: ReadOptions, notes: Notes) -> Floats:
        """Return the levels of a table's rows, NaN where there is none. ``heights`` are those of its points."""
        flag, names = f"`{self.name}`", self._names_in(table)
        if heights is not None and self._is_height and names != self.columns:
            return heights[:, None]
        names = names or self.columns
        names = tuple(find_column(table, name, flag) for name in names)
        if self.dated:
            whole = len(names) == 1
            dates = (
                read_dates(table, names[0], reading, notes) if whole else read_date_parts(table, names, reading, notes)
            )
            return np.asarray((dates - EPOCH) / DAY)[:, None]
        if holds_dates(table[names[0]], None):
            raise InputError(f"{flag}: {names[0]!r} holds dates, but the model's {self.name} is in plain numbers.")
        plain = replace(reading, censored="error")
        first, *second = (numeric_column(table, name, plain, notes) for name in names)
        if not second:
            return first[:, None]
        if len(odd := min(table.index[second[0] < first], table.index[second[0] > first], key=len)):
            notes.warn(
                f"{flag}: {names[0]!r} and {names[1]!r} run the other way in {rows_named(odd)} than in the rest. They "
                "were taken as the interval's two ends. Check that neither is a thickness, or a code for missing."
            )
        return np.column_stack([(first + second[0]) / 2, np.abs(second[0] - first)]).round(11)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``model.json`` says of it, but for the levels."""
        return {"name": self.name, "columns": list(self.columns), "dated": self.dated}

    def stored_columns(self) -> dict[str, Floats]:
        """Return the levels as columns of the samples in ``model.json``."""
        return dict(zip(("level", "length"), self.levels.T, strict=False))

    @classmethod
    def from_stored(cls, head: Mapping[str, Any], samples: Mapping[str, Any]) -> Self:
        """Read it back."""
        columns = tuple(map(str, head["columns"]))
        keys = ("level", "length")[: 1 if head["name"] == "time" else len(columns)]
        levels = np.array([samples[key] for key in keys], dtype=float).T.copy()
        if head["name"] not in ("time", "depth") or not np.isfinite(levels).all() or (levels[:, 1:] < 0).any():
            raise ValueError("its times or depths are impossible")
        return cls(head["name"], columns, bool(head["dated"]), levels)


def as_dates(days: Floats | float) -> Any:
    """Return days since 1970 as dates, to the millisecond."""
    return np.round(np.multiply(days, 86_400_000)).astype(np.int64).astype("datetime64[ms]")


def check_axis(options: ModelOptions) -> None:
    """Refuse options that do not go with a time or a depth."""
    if options.time and options.depth:
        raise InputError("A model has `time` or `depth`, not both. Select one time with `where`, or use a job's `by`.")


def axis_columns(table: pd.DataFrame, options: ModelOptions) -> tuple[str, ...]:
    """Return the names that the options give for the axis. A column's own name may hold a comma."""
    given = options.time or options.depth or ""
    whole = folded(given) in map(folded, table.columns)
    names = (given,) if whole else tuple(name.strip() for name in given.split(",") if given)
    if len(names) > 2 and not options.time:
        raise InputError(f"`depth` takes one column, or two as TOP,BOTTOM, not {given!r}.")
    return names


def read_axis(
    samples: Samples, options: ModelOptions, reading: ReadOptions, notes: Notes
) -> tuple[Samples, Axis | None]:
    """Return the samples that have a time or a depth, and their `Axis`; None if the options name neither."""
    check_axis(options)
    if not (names := axis_columns(samples.table, options)):
        return samples, None
    name, table = "time" if options.time else "depth", samples.table
    if list(map(folded, names)) != ["z"] or samples.heights is None or "z" in map(folded, table.columns):
        names = tuple(find_column(table, each, f"`{name}`") for each in names)
    dated = name == "time" and (len(names) > 1 or (names[0] in table and are_dates(table[names[0]], reading)))
    if folded(samples.name) in map(folded, names):
        raise InputError(f"`{name}` and `value` are both {samples.name!r}. Name another column for one of them.")
    axis = Axis(name, names, dated, np.empty((0, 1 if dated else len(names))))
    samples, axis = with_levels(samples, axis, reading, notes)
    if name == "time" and not dated and names[0] in table:
        _warn_if_perhaps_dates(table[names[0]], notes)
    first, last = map(axis.label, axis.record)
    kind = "plain numbers" if name == "time" and not dated else "intervals" if axis.levels.shape[1] > 1 else ""
    joint = " + " if axis.in_parts else " to "
    notes.say(f"{name.capitalize()}: {joint.join(names)}{f', as {kind}' if kind else ''}, from {first} to {last}.")
    return samples, axis


def are_dates(column: pd.Series, reading: ReadOptions) -> bool:
    """Say whether times are dates. Numbers such as 20230324 and 2023032414 are, as nobody counts time in those."""
    return not holds_numbers(column) or holds_dates(column, reading.date_format) or _all_like(column, _PACKED_DATE)


def _all_like(column: pd.Series, pattern: str) -> bool:
    """Say whether a column's numbers all have a pattern of digits, but for codes of missing ones such as -999."""
    cells = pd.Series(column.dropna().unique()).astype(str).str.strip()
    cells = cells[cells.str.match(r"\d") & ~cells.str.fullmatch(r"(0+|9+)(\.0)?")]
    return bool(len(cells) and cells.str.fullmatch(rf"{pattern}(\.0)?").all())


def _warn_if_perhaps_dates(column: pd.Series, notes: Notes) -> None:
    for date_format, (pattern, part) in _PERHAPS_DATES.items():
        if _all_like(column, pattern):
            notes.warn(
                f"The times in {column.name!r} look like a year and its {part}. As plain numbers they leap at each new "
                f"year. If they are dates, give `date_format='{date_format}'`."
            )


def with_levels(samples: Samples, axis: Axis, reading: ReadOptions, notes: Notes) -> tuple[Samples, Axis]:
    """Read the samples' levels, and drop the samples that have none."""
    levels = axis.read(samples.table, samples.heights, reading, notes)
    kept = np.flatnonzero(np.isfinite(levels).all(axis=1))
    if not len(kept):
        raise InputError(
            f"No sample has a {axis.name} in {' and '.join(map(repr, axis.columns))}. Check `{axis.name}`."
        )
    if len(kept) < len(levels):
        lost = samples.table.index.delete(kept)
        notes.warn(f"Dropped {counted(len(lost), 'row')} without a {axis.name} ({rows_named(lost)}).")
        samples = samples.subset(kept)
    return samples, replace(axis, levels=levels[kept])


def for_covariates(samples: Samples, axis: Axis | None, options: ModelOptions) -> tuple[dict[str, Any], Samples]:
    """Return the covariates' definitions with season() spelled out, and samples in which they find the axis."""
    found: dict[str, Any] = {}
    for name, definition in (options.covariates or {}).items():
        if definition is None and (
            _SEASON.fullmatch(name) or (name == "season" and axis and name not in samples.table)
        ):
            name, definition = "season", name if "(" in name else "season()"
        if not isinstance(definition, str) or not (match := _SEASON.search(definition)):
            found[name] = definition
            continue
        if axis is None or not axis.dated:
            raise InputError(f"Covariate {name!r}: season() needs dates. Name their column with `time`.")
        for cycles in range(1, int(match[1] or 1) + 1):
            for wave in ("sin", "cos"):
                harmonic = f"{wave}({2 * math.pi * cycles!r} * time)"
                found[f"{name}_{wave}{cycles if cycles > 1 else ''}"] = _SEASON.sub(harmonic, definition)
    if axis is None:
        return found, samples
    return found, replace(samples, table=samples.table.assign(**axis.in_expressions(axis.levels)))


def repeats(places: Integers, axis: Axis) -> Integers:
    """Number the samples so that those with the same place and level share a number."""
    return distinct(np.column_stack([places, axis.levels]))[1]


def one_spot_a_place(xy: Floats, coordinates: Floats) -> Floats:
    """Give the samples at each place exactly the same position, whatever round-off set them apart."""
    places = group_coincident(coordinates)
    order = np.lexsort(xy.T)
    return np.asarray(xy[order[np.unique(places[order], return_index=True)[1]]][places])
