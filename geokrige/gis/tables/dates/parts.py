"""A date in several columns: a day and a clock, or a year, a month, a day, an hour and so on."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from geokrige.errors import InputError, listed, rows_named
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import folded
from geokrige.gis.tables.dates.columns import Dates, date_column, holds_dates, holds_numbers, read_dates
from geokrige.gis.tables.dates.spellings import ANY_ORDER, ZONES, full_year, spelled_date
from geokrige.gis.tables.site_names import distinct_names
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes

#: What a column's name says of its role. The others take theirs from their order.
_NAMED = {
    "year": r"years?|yr|yy(yy)?|jahr|ann[eé]e|a[nñ]n?o|jaar",
    "month": r"months?|mon?|mth|monat|mois|m[eê]se?|maand",
    "day of the year": r"doy|[yj]day|julian ?(day)?|day ?of ?(the )?year",
    "day": r"days?|dd|dy|tag|jour|d[ií]a|giorno|dag",
    "hour": r"hours?|hr|hh(mm)?|time|stunde|heure|h?ora|uur",
    "minute": r"minutes?|min?",
    "second": r"seconds?|sec|ss",
    "zone": r"(.* )?(tz( cd)?|(time ?)?zone)|.*timezonecode",
    "unknown": r"(iso ?)?week|wk|quarter|qtr|season|de[ck]ade?|pentad",
}
_IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
_ANY_DAY = datetime(2000, 1, 2)


def read_date_parts(table: pd.DataFrame, names: Sequence[str], options: ReadOptions, notes: Notes) -> Dates:
    """Return the moments that some columns give together, in UTC. A row that lacks a part has none."""
    roles = _roles(table, names, options)
    notes.say(f"Took {listed((f'{name!r} as the {role}' for role, name in roles.items()), 7)}.")

    def part(role: str, read: Callable[[str], float | None], absent: float) -> Floats:
        return _read(table, roles[role], role, read, options) if role in roles else np.full(len(table), absent)

    if "date" in roles:
        days = _whole_days(table, roles["date"], options, notes)
    else:
        years, months = part("year", _year, 0), part("month", _month, 1)
        nth = part("day", _count(1, 31), 1) + part("day of the year", _count(1, 366), 1) - 2
        known = np.isfinite(years + months + nth)
        starts = np.where(known, 12 * (years - 1970) + months - 1, 0).astype(np.int64).astype("datetime64[M]")
        days = starts + np.where(known, nth, 0).astype(np.int64).astype("timedelta64[D]")
        period = "datetime64[M]" if "day" in roles else "datetime64[Y]"
        _refuse(table, days.astype(period) != starts.astype(period), f"{listed(map(repr, names))} give no real date")
        days = np.where(known, days.astype("datetime64[us]"), np.datetime64("NaT", "us"))
    hours = part("hour", _clock_reader(table, roles, options), 0) - part("zone", _zone, 0)
    seconds = 3600 * hours + 60 * part("minute", _count(0, 59), 0) + part("second", _second, 0)
    clocks = np.round(1000 * np.nan_to_num(seconds)).astype(np.int64).astype("timedelta64[ms]")
    return np.where(np.isnan(seconds), np.datetime64("NaT", "us"), days + clocks)


def _roles(table: pd.DataFrame, names: Sequence[str], options: ReadOptions) -> dict[str, str]:
    """Return each column by what it holds."""
    roles: dict[str, str] = {}
    named = {name: _named_role(name) for name in names}
    first = sorted(names, key=lambda name: named[name] == "hour")[0]
    if named[first] != "year" and _holds_days(table[first], options):
        named[first] = "date"
    last = "year"
    for name, role in named.items():
        stated = {*roles, *named.values()}
        before = "day" if last in ("date", "day of the year") or ("date" in stated and not roles) else last
        following = _IN_ORDER[_IN_ORDER.index(before) + bool(roles or before == "day") :] if before in _IN_ORDER else ()
        last = role or next((each for each in following if each not in stated), "unknown")
        roles["unknown" if last in roles else last] = name
    calendar = [role for role in ("date", "year", "month", "day", "day of the year") if role in roles]
    clock = [role for role in _IN_ORDER[3:] if role in roles]
    is_day = calendar in (["date"], ["year", "month", "day"], ["year", "day of the year"])
    whole = (is_day and clock == list(_IN_ORDER[3 : 3 + len(clock)])) or (calendar == ["year", "month"] and not clock)
    if not whole or "unknown" in roles or len(roles) < len(names):
        raise InputError(
            f"`time`: {listed(map(repr, names), 7)} do not make a date. Give a date and its clock, as date,time; or "
            "its parts from the year down, as year,month or year,month,day,hour."
        )
    return roles


def _named_role(name: str) -> str | None:
    words = folded(name.replace("_", " "))
    return next((role for role, pattern in _NAMED.items() if re.fullmatch(pattern, words)), None)


def _holds_days(column: pd.Series, options: ReadOptions) -> bool:
    if holds_numbers(column):  # 20230324 or a serial number, and no year
        return bool(pd.to_numeric(column, errors="coerce").max() > 9999)
    return holds_dates(column, options.date_format)


def _whole_days(table: pd.DataFrame, name: str, options: ReadOptions, notes: Notes) -> Dates:
    written = next(iter(date_column(table, name, options).clocks.values()))
    timed = ~np.isnat(written) & (written != written.astype("datetime64[D]"))
    _refuse(table, timed, f"{name!r} has a time of day of its own", "Give that column alone.")
    return read_dates(table, name, options, notes)


def _refuse(table: pd.DataFrame, wrong: Booleans, cause: str, fix: str = "Correct that.") -> None:
    if wrong.any():
        raise InputError(f"`time`: {cause} in {rows_named(table.index[wrong])}. {fix}")


def _cells(column: pd.Series, options: ReadOptions) -> tuple[np.ndarray, list[str]]:
    """Return each row's position among the distinct cells, and those, empty where missing."""
    positions, cells = distinct_names(column)
    # `nodata` 0 is meant for the values, and must not remove midnight.
    codes = {folded(code).removesuffix(".0") for code in options.nodata} - set(map(str, range(60)))
    return positions, ["" if numbers.is_missing(cell) or cell.casefold() in codes else cell for cell in cells]


def _read(table: pd.DataFrame, name: str, role: str, read: Callable[[str], float | None], given: ReadOptions) -> Floats:
    positions, cells = _cells(table[name], given)
    found = [read(cell) if cell else np.nan for cell in cells]
    if wrong := [i for i, number in enumerate(found) if number is None]:
        cell = cells[wrong[0]][:40]
        fix = f"Correct it, check the order of the columns, or give `nodata` {cell!r} if it means missing."
        _refuse(table, np.isin(positions, wrong), f"{name!r} is taken as the {role}, but has {cell!r}", fix)
    return np.asarray(np.array(found, dtype=float)[positions])


def _number(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if re.fullmatch(r"[0-9]+([.,][0-9]*)?(e-[0-9]+)?", cell) else None


def _count(least: int, most: int) -> Callable[[str], float | None]:
    return lambda cell: n if (n := _number(cell)) is not None and least <= n <= most and not n % 1 else None


def _year(cell: str) -> float | None:
    short = _count(0, 99)(cell)
    return _count(1000, 2999)(cell) if short is None else full_year(int(short))


def _month(cell: str) -> float | None:
    named = None if cell[0].isdigit() else spelled_date(f"1 {cell} 2000")
    return named.clocks[ANY_ORDER].month if named and ANY_ORDER in named.clocks else _count(1, 12)(cell)


def _second(cell: str) -> float | None:
    return n if (n := _number(cell)) is not None and n < 61 else None


def _zone(cell: str) -> float | None:
    spelled = spelled_date(f"{_ANY_DAY:%Y-%m-%d} 00:00 {cell}")
    return spelled.offset / timedelta(hours=1) if spelled and spelled.offset is not None else ZONES.get(cell.lower())


def _clock_reader(table: pd.DataFrame, roles: dict[str, str], options: ReadOptions) -> Callable[[str], float | None]:
    """Return how to read the hours. Numbers are all hours, all packed as 0630, or all shares of a day."""
    cells = _cells(table[roles["hour"]], options)[1] if "hour" in roles else []
    counts = {cell: n for cell in cells if (n := _number(cell)) is not None}
    # A single 25 or 99 among hours is a fault, which must not turn the others into minutes.
    long = [len(cell) > 2 for cell in counts if cell != "0"]
    packed = 2 * sum(long) > len(long) and all(map(str.isdecimal, counts))
    digits = 6 if packed and max(map(len, counts)) > 4 else 4
    shares = 0 < max(counts.values(), default=0) < 1

    def read(cell: str) -> float | None:
        if cell in counts and not packed:
            return round(counts[cell] * 86400) / 3600 if shares else counts[cell] if counts[cell] <= 24 else None
        if cell in counts:
            cell = ":".join(re.findall("..", cell.zfill(digits)))
        spelled, start = spelled_date(f"{_ANY_DAY:%Y-%m-%d} {cell.removeprefix('0 days ')}"), _ANY_DAY
        if spelled is None and ":" in cell and (spelled := spelled_date(cell)):  # databases put a clock on some day
            start = next(iter(spelled.clocks.values())).replace(hour=0, minute=0, second=0, microsecond=0)
        if spelled is None:
            return None
        return (next(iter(spelled.clocks.values())) - start - (spelled.offset or timedelta())) / timedelta(hours=1)

    return read
