"""The times or depths that a map shows, from the options that name them."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geokrige.errors import InputError, counted, listed
from geokrige.gis.grid.round_numbers import round_steps
from geokrige.gis.raster.cf import Coordinate
from geokrige.gis.tables.dates.typed import read_date
from geokrige.model.data.axis import DAY, EPOCH, Axis, as_dates
from geokrige.model.data.model_data import ModelData
from geokrige.options.parsed import Options
from geokrige.options.units import NUMBER, split_unit, to_axis_units
from geokrige.runtime.notes import Notes

MOST_LEVELS = 10_000
_FEW = 12
_LAST_DAY = np.datetime64("9999-12-31")
_MONTHS = {"mo": 1, "y": 12}


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of a map's bands in rising order, and the two whose difference is mapped, if any.

    They are chosen before the fit, which may screen samples out. So read the samples' levels from the model's axis.
    """

    axis: Axis
    values: tuple[float, ...]
    change: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def name(self) -> str:
        """time or depth."""
        return self.axis.name

    @property
    def downward(self) -> bool:
        """Whether a larger depth is lower, as it is unless the column is z or no sample's is above 0."""
        return [name.lower() for name in self.axis.columns] != ["z"] and self.axis.record[1] > 0

    @cached_property
    def shown(self) -> Any:
        """The levels as an array of numbers, or of dates in the coarsest unit that loses nothing."""
        if not self.axis.dated:
            return np.array(self.values)
        dates = as_dates(np.array(self.values))
        return next(d for unit in ("D", "s", "ms") if ((d := dates.astype(f"datetime64[{unit}]")) == dates).all())

    @cached_property
    def labels(self) -> list[str]:
        """The name of each band: a number, or a date in ISO 8601."""
        return list(map(str, self.shown) if self.axis.dated else map(self.axis.label, self.values))

    @cached_property
    def ends(self) -> Any:
        """Until when a time slider shows each date: the next, and after the last one more step."""
        dates = self.shown
        after = dates[-1] + (dates[-1] - dates[-2] if len(self) > 1 else np.timedelta64(1, "D"))
        return np.append(dates[1:], min(after, max(dates[-1], _LAST_DAY)))

    def column(self, bands: Any, *, ends: bool = False) -> Any:
        """Return the levels of some bands, or their `ends`, as a layer's column."""
        values = (self.ends if ends else self.shown)[bands]
        # In a table, seconds stand for days without a time.
        return (
            values.astype("datetime64[s]" if values.dtype == "datetime64[D]" else "datetime64[ms]")
            if self.axis.dated
            else values
        )

    @property
    def coordinate(self) -> Coordinate:
        """The levels by the CF conventions."""
        if self.axis.dated:
            stated = {"standard_name": "time", "axis": "T", "units": "seconds since 1970-01-01 00:00:00"}
            seconds = as_dates(np.array(self.values)).astype(np.int64) / 1000
            return Coordinate("time", seconds, stated | {"calendar": "proleptic_gregorian"})
        stated = {"axis": "Z", "positive": "down" if self.downward else "up"} if self.name == "depth" else {}
        return Coordinate(self.name, np.array(self.values), {"long_name": self.name, **stated})

    def at(self, band: int) -> str:
        """Return a band's level as a title shows it."""
        return self.labels[band] if self.axis.dated else f"{self.name} {self.labels[band]}"

    @property
    def span(self) -> str:
        """The change's two levels in words."""
        start, end = map(self.axis.label, self.change)
        return f"from {'' if self.axis.dated else f'{self.name} '}{start} to {end}"

    def __str__(self) -> str:
        first, last = self.labels[0], self.labels[-1]
        return f"{self.name} {first}" if len(self) == 1 else f"{len(self):,} {self.name}s from {first} to {last}"


def choose_levels(data: ModelData, options: Options, notes: Notes) -> Levels | None:
    """Return the levels to map; None if the model has no axis."""
    check_levels_asked(data.axis.name if data.axis else None, options)
    if (axis := data.axis) is None:
        return None
    levels = named_levels(axis, options, data.reading.date_format)
    levels = replace(levels, values=levels.values or _by_default(axis, levels.change, notes))
    axis.warn_if_beyond(np.array([*levels.values, *levels.change]), notes)
    data.covariates.check_times(np.array(levels.change), notes, all_needed=True)
    data.covariates.check_times(np.array(levels.values), notes)
    return levels


def check_levels_asked(axis: str | None, options: Options) -> None:
    """Refuse levels or a change along an axis that the model lacks. It has a time, a depth, or None."""
    for name, given in (("time", options.levels.times), ("depth", options.levels.depths)):
        if given and axis != name:
            fix = f"Give `{axis}s`." if axis else f"Name the samples' column with `{name}`, or drop it."
            raise InputError(f"`{name}s` needs a model with a {name}. {fix}")
    if options.change.change and axis is None:
        raise InputError("`change` needs a model with a time. Name the samples' column with `time`, or drop it.")


def named_levels(axis: Axis, options: Options, date_format: str | None = None) -> Levels:
    """Return the levels that the options name, which may be none."""
    key, date_format = f"{axis.name}s", options.reading.date_format or date_format
    asked = options.levels.times or options.levels.depths
    values = sorted({level + 0.0 for text in asked for level in _levels(text, axis, f"`{key}`", date_format)})
    if len(values) > MOST_LEVELS:
        raise InputError(f"`{key}` names over {MOST_LEVELS:,} {key}. Take a longer step.")
    change = tuple(_level(text, axis, "`change`", date_format) for text in options.change.change or ())
    if change and change[0] == change[1]:
        raise InputError(f"`change` needs two different {key}, as FROM TO.")
    return Levels(axis, tuple(values), change)


def _by_default(axis: Axis, change: tuple[float, ...], notes: Notes) -> tuple[float, ...]:
    own, (first, last) = np.unique(axis.levels[~axis.strays, 0]), axis.record
    if change:
        chosen, why = np.sort(change), f"the two {axis.name}s of the change"
    elif len(own) <= _FEW:
        chosen, why = own, f"the samples' own {counted(len(own), axis.name)}"
    elif axis.name == "time":
        chosen, why = own[-1:], "the samples' last time"
    else:
        # A few deep cores must not draw most of the maps to where little is known.
        low, high = np.quantile(axis.levels[:, 0], [0.05, 0.95]).tolist()
        if high > low:
            first, last = max(first, low - (high - low) / 2), min(last, high + (high - low) / 2)
        step = round_steps((last - first) / 5)[0]
        chosen, why = np.round(step * np.arange(np.ceil(first / step), last / step + 1e-9), 12) + 0.0, "round depths"
    why += ", strays apart" if axis.strays.any() and not change else ""
    notes.say(f"Mapping {why}: {listed(list(map(axis.label, chosen)), _FEW)} (`{axis.name}s` names others).")
    return tuple(chosen.tolist())


def _level(text: str, axis: Axis, flag: str, date_format: str | None) -> float:
    if axis.dated:
        return float((read_date(text, flag, date_format) - EPOCH) / DAY)
    if not re.fullmatch(rf"\s*[+-]?{NUMBER}\s*", text) or not np.isfinite(float(text)):
        fix = " If those are dates, give `date_format`, such as excel or '%Y'." * (axis.name == "time")
        raise InputError(
            f"{flag}: {text!r} is not a plain number, as the samples' {axis.name}s are, in their own unit.{fix}"
        )
    return float(text)


def _levels(text: str, axis: Axis, flag: str, date_format: str | None) -> list[float]:
    """Read one level, or START..END/STEP."""
    if ".." not in text:
        return [_level(text, axis, flag, date_format)]
    example = "2020-01-01..2020-12-01/1mo" if axis.dated else "0..2/0.5"
    if not (match := re.fullmatch(rf"(.+?)\.\.(.+)/\s*({NUMBER}\s*[A-Za-z]*)\s*", text)):
        raise InputError(f"{flag}: {text!r} is not START..END/STEP, as in {example}.")
    try:
        step = to_axis_units(match[3], axis.unit)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    start, end = (_level(part.strip(), axis, flag, date_format) for part in match.groups()[:2])
    if end < start or step <= 0:
        raise InputError(f"{flag}: in {text!r} the end must not be before the start, and the step must be above 0.")
    if (steps := (end - start) / step + 1e-9) >= MOST_LEVELS:
        raise InputError(f"{flag} names over {MOST_LEVELS:,} {axis.name}s. Take a longer step.")
    if not np.isfinite(step):
        return [start]
    count, (size, unit) = int(steps) + 1, split_unit(match[3])
    if unit not in _MONTHS:
        levels = start + step * np.arange(count)
        return list(((as_dates(levels) - EPOCH) / DAY if axis.dated else levels.round(11)).tolist())
    if not (months := size * _MONTHS[unit]).is_integer():
        raise InputError(f"{flag}: a calendar step is a whole number of months, not {match[3]}. Write it in days.")
    # No step is taken past the end's own month, since it might leave the calendar.
    first, last = pd.Timestamp(as_dates(start)), pd.Timestamp(as_dates(end))
    offsets = range(0, 12 * (last.year - first.year) + last.month - first.month + 1, int(months))
    dates = (first + pd.DateOffset(months=offset) for offset in offsets)
    return [level for date in dates if (level := float((date.to_datetime64() - EPOCH) / DAY)) <= end + 1e-9]
