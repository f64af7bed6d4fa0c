"""The dates of a raster's bands, and which band a time takes. Times are days since 1970 in UTC."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geokrige.errors import InputError
from geokrige.runtime.arrays import Floats, Integers

_DAY = 86_400_000  # milliseconds, in which times compare exactly
_SECONDS = {"d": 86_400, "day": 86_400, "h": 3600, "hr": 3600, "hour": 3600, "min": 60, "minute": 60}
_SECONDS |= {"s": 1, "sec": 1, "second": 1, "week": 604_800}
_FRACTIONS = {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_MONTHS = {"month": 1, "year": 12}
_SINCE = re.compile(
    r"\s*(?P<unit>[a-z]+?)s? +since +(?P<year>\d{1,4})(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?"
    r"(?:[t ]+(?P<clock>\d\d?(?::[\d.]+){0,2}))? *(?:z|utc|gmt)? *(?P<zone>[+-]?\d\d?(?::?\d\d)?)?\s*"
)
_YEAR, _MONTH, _DATE = r"(?<!\d)((?:18|19|20|21)\d\d)", "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_CLOCK = r"(?:[T _.-]?([01]\d|2[0-4])(?:[:_.h-]?([0-5]\d)(?:[:_.-]?([0-5]\d))?)?(?:\.0+)?([+-]\d\d:\d\d)?)?"
#: A date anywhere in a band's name, by the period that it names.
_NAMES = {
    None: re.compile(rf"{_YEAR}[-_./]?{_MONTH}[-_./]?{_DATE}{_CLOCK}(?!\d)"),
    "M": re.compile(rf"{_YEAR}[-_./]?{_MONTH}(?!\d)"),
    "Y": re.compile(rf"{_YEAR}(?!\d)"),
}
#: Months differ in length by this much, so a gap no wider than it has lost no step.
_UNEVEN = 31 / 28


@dataclass(frozen=True, eq=False)
class Steps:
    """Bands and their dates, in rising order. With a ``period``, M or Y, each stands for its whole month or year."""

    dates: Any
    bands: Integers
    period: str | None = None

    @classmethod
    def of(cls, dates: Any, period: str | None = None) -> Steps:
        """Take the date of each band in turn."""
        dates = np.asarray(dates).astype("datetime64[ms]")
        order = np.argsort(dates, kind="stable")[: np.count_nonzero(~np.isnat(dates))]
        dates, months = dates[order], dates[order].astype("datetime64[M]")
        # Monthly means are stamped in mid-month, which may be nearer to the next month's first day than its own is.
        days, gaps = (dates - months) / np.timedelta64(1, "D"), np.diff(months).astype(int)
        is_monthly = len(gaps) and gaps.min() == 1 and ((days >= 13) & (days < 16)).all()
        return cls(dates, order + 1, period or ("M" if is_monthly else None))

    def __len__(self) -> int:
        return len(self.bands)

    def __str__(self) -> str:
        first, last = (date_label(date, self.period) for date in self.dates[[0, -1]])
        return f"{len(self):,} steps from {first} to {last}" if len(self) > 1 else f"one step, {first}"

    @cached_property
    def spacing(self) -> int:
        """The commonest gap in milliseconds, and the shortest of those: steps that are absent must not widen it."""
        gaps, counts = np.unique(np.diff(self.dates.astype(np.int64)), return_counts=True)
        return int(gaps[np.argmax(counts)])

    def bands_at(self, times: Floats) -> Integers:
        """Return the band of each time, or 0 if no step lies within half of the spacing."""
        known = np.isfinite(times)
        wanted = to_dates(np.where(known, times, 0))
        if self.period or len(self) == 1:
            own, wanted = (each.astype(f"datetime64[{self.period or 'ms'}]") for each in (self.dates, wanted))
            found = np.searchsorted(own, wanted).clip(max=len(self) - 1)
            return np.where(known & (own[found] == wanted), self.bands[found], 0)
        own, wanted = self.dates.astype(np.int64), wanted.astype(np.int64)
        later = np.searchsorted(own, wanted).clip(1, len(self) - 1)
        pair = np.array([later, later - 1])
        distances, other_day = np.abs(own[pair] - wanted), own[pair] // _DAY != wanted // _DAY
        nearer, each = np.argmin(2 * distances + other_day, axis=0), np.arange(len(wanted))
        gap = own[later] - own[later - 1]
        between = (own[later - 1] <= wanted) & (wanted <= own[later]) & (gap <= _UNEVEN * self.spacing)
        # Of daily steps at noon, midnight belongs to the day that it begins, even if that day's step is absent.
        reach = self.spacing - (other_day[nearer, each] & (self.spacing == _DAY))
        return np.where(known & (between | (2 * distances[nearer, each] <= reach)), self.bands[pair[nearer, each]], 0)


def to_dates(days: Floats | float) -> Any:
    """Return days since 1970 as dates, to the millisecond."""
    return np.round(np.multiply(days, _DAY)).astype(np.int64).astype("datetime64[ms]")


def to_days(dates: Any) -> Floats:
    """Return dates, or their ISO texts, as days since 1970."""
    return np.asarray((np.asarray(dates, "datetime64[ms]") - np.datetime64(0, "ms")) / np.timedelta64(_DAY, "ms"))


def date_label(date: Any, period: str | None = None) -> str:
    """Write a date in ISO 8601, with its time if it has one."""
    return str(date.astype(f"datetime64[{period or 's'}]")).removesuffix("T00:00:00")


def steps_in(dataset: Any) -> Steps | None:
    """Return the steps of an open raster: its time axis, as netCDF and GRIB have one, or its bands' names."""
    first, stated = dataset.tags(1), dataset.tags()
    for key in first:
        axis = key.removeprefix("NETCDF_DIM_")
        if axis != key and " since " in (units := stated.get(f"{axis}#units", "")):
            numbers = np.array([dataset.tags(band).get(key, "nan") for band in dataset.indexes], float)
            return Steps.of(cf_dates(numbers, {"units": units, "calendar": stated.get(f"{axis}#calendar")}))
    if "GRIB_VALID_TIME" in first:
        seconds = [int(dataset.tags(band)["GRIB_VALID_TIME"].split()[0]) for band in dataset.indexes]
        return Steps.of(np.array(seconds, "datetime64[s]"))
    return named_steps(dataset.descriptions)


def named_steps(names: Sequence[str | None]) -> Steps | None:
    """Return the steps of bands of which each has a date in its name, with the year first."""
    for period, pattern in _NAMES.items():
        matches = [match for name in names if (match := pattern.search(name or ""))]
        if len(matches) == len(names):
            # A year or a month alone may only say how old a layer is, as in dem_2015 and ndvi_2020.
            if period and (len(names) == 1 or len({re.sub(r"\d", "", match.string) for match in matches}) > 1):
                return None
            try:
                return Steps.of([_named_date(*match.groups()) for match in matches], period)
            except ValueError:  # such as 30 February: the digits are something else
                return None
    return None


def _named_date(*parts: str | None) -> Any:
    hour, minute, second, zone = (*parts[3:], None, None, None, None)[:4]
    seconds = _clock_seconds(f"{hour or 0}:{minute or 0}:{second or 0}") - _clock_seconds(zone or "0")
    return np.datetime64("-".join(filter(None, parts[:3])), "s") + np.timedelta64(round(seconds), "s")


def _clock_seconds(text: str) -> float:
    parts = text.lstrip("+-").split(":")
    return (-1 if text[0] == "-" else 1) * sum(float(p) * size for p, size in zip(parts, (3600, 60, 1), strict=False))


def cf_dates(numbers: Floats, attributes: Mapping[str, Any]) -> Any:
    """Return the dates of a time axis by the CF conventions, to the second."""
    units, calendar = str(attributes["units"]), str(attributes.get("calendar") or "standard").lower()
    refusal = InputError(
        f"Its time axis, in {units!r} of the {calendar} calendar, cannot be read as dates. "
        "Convert it to days since a date of the standard calendar, or fix one step with band=."
    )
    match = _SINCE.fullmatch(units.lower())
    if not match or calendar not in ("standard", "gregorian", "proleptic_gregorian") or not np.isfinite(numbers).all():
        raise refusal
    year, month, day = (int(match[part] or 1) for part in ("year", "month", "day"))
    zone = re.sub(r"(\d)(\d\d)$", r"\1:\2", match["zone"] or "0")
    seconds = (day - 1) * 86_400 + _clock_seconds(match["clock"] or "0") - _clock_seconds(zone)
    if calendar != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15):  # the origin is a Julian date
        before = year - (month < 3)
        seconds += (before // 100 - before // 400 - 2) * 86_400
    months = np.full(len(numbers), 12 * (year - 1970) + month - 1)
    if match["unit"] in _MONTHS:
        whole = np.floor(counts := numbers * _MONTHS[match["unit"]] + 1e-9)
        months, after = months + whole.astype(int), (counts - whole) * 30 * 86_400
    elif size := (_SECONDS | _FRACTIONS).get(match["unit"]):
        after = numbers * size
    else:
        raise refusal
    return months.astype("datetime64[M]") + np.round(seconds + after).astype(np.int64).astype("timedelta64[s]")
