"""Wide tables, with a column for each date or for each site, turned into a row for each reading."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median_high
from typing import Any

import numpy as np
import pandas as pd

from geokrige.errors import InputError, counted, listed
from geokrige.gis.tables.columns import folded
from geokrige.gis.tables.dates.columns import holds_numbers, read_dates
from geokrige.gis.tables.dates.formats import PLAIN_NUMBER, YEAR, by_pattern, checked_format, is_pattern
from geokrige.gis.tables.dates.spellings import spelled_date
from geokrige.gis.tables.site_names import match_names
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

#: The word before a date, as in R's X2023.05.01 or a shapefile's D_20230501, whose names cannot start with a digit.
_LED_BY_A_WORD = re.compile(r"(?P<word>[^\W\d].*?)[ _.-]*(?P<time>\d[\d_./:T -]{3,})")
#: What a spreadsheet leaves of a date from 1954 to 2064 whose format was lost.
_SERIAL = re.compile(r"[2-5]\d{4}(\.\d+)?")
_A_DATE_S_PART = re.compile(r"year|month|day|date|hour|minute|second|time")


def _heading(column: str) -> str:
    """Return a column's name without the number that the reader gave to one that repeats."""
    return re.sub(r" \(\d+\)$", "", column.strip())


def time_headings(columns: Sequence[str], options: ReadOptions) -> dict[str, str]:
    """Return the columns that are headed by a date or a number, with that."""
    pattern = checked_format(options.date_format) or ""
    plain, led = {}, defaultdict[str, dict[str, str]](dict)
    for column in columns:
        text = _heading(column)
        if PLAIN_NUMBER.fullmatch(text) or spelled_date(text) or (is_pattern(pattern) and by_pattern(text, pattern)):
            plain[column] = text
        elif match := _LED_BY_A_WORD.fullmatch(text):
            time = match["time"].replace("_", "-")
            if YEAR.fullmatch(time) or spelled_date(time):
                led[folded(match["word"])][column] = time
    series = {word: found for word, found in led.items() if len(found) > 1}
    if (own := series.get(folded(options.value))) or plain:
        return own or plain
    if len(series) > 1 and options.wide:
        raise InputError(f"`wide`: there are columns of dates for each of {listed(series)}. Name one with `value`.")
    return next(iter(series.values()), {})


def check_not_wide(table: pd.DataFrame, value: str, options: ReadOptions) -> None:
    """Stop at a table that lacks the value's column because it has one for each date."""
    if (
        folded(value) not in map(folded, table.columns)
        and len(found := time_headings(list(table.columns), options)) > 1
    ):
        raise InputError(
            f"`value`: there is no column {value!r}, but there is one for each of {listed(found, 3)}. Give "
            f"`wide='times'` to read them all, or name one. The columns are: {listed(table.columns, 30)}."
        )


def from_wide_times(table: pd.DataFrame, name: str, time: str, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Return a row for each filled cell below a date, with that date in the column ``time``."""
    headings: dict[str, Any] = time_headings(list(table.columns), options)
    if not headings:
        raise InputError(
            f"`wide`: no column of {name} is headed by a date. Give their pattern with `date_format`, or "
            f"`wide='sites'` if each is a site's. The columns are: {listed(table.columns, 30)}."
        )
    totals = _coarser(headings)
    headings = {column: text for column, text in headings.items() if column not in totals}
    others = [column for column, dtype in table.dtypes.items() if column not in headings and dtype.name != "geometry"]
    if odd := totals + [column for column in others if re.match(r"\d+[-/.]\w", column)]:
        notes.warn(
            f"`wide`: {listed(map(repr, dict.fromkeys(odd)))} in {name} is no date like the others, so it gives no "
            "readings. If it holds some, correct its name."
        )
    if all(_SERIAL.fullmatch(text) for text in headings.values()):
        serials = pd.DataFrame({time: list(headings.values())})
        serials.attrs = dict(table.attrs)
        headings = dict(zip(headings, read_dates(serials, time, options, notes), strict=True))
    elif all(text.isdecimal() and text[0] != "0" and len(text) < 16 for text in headings.values()):
        headings = {column: int(text) for column, text in headings.items()}
    return _long(table, headings, time, "time", name, options, notes)


def _coarser(headings: Mapping[str, str]) -> list[str]:
    """Return the columns of a year among months, or of a month among days, which are totals and no readings."""
    fineness = {}
    for column, text in headings.items():
        spelled = spelled_date(text)
        fineness[column] = 1 + spelled.has_day if spelled else 0 if len(text) < 5 else None
    usual = median_high([each for each in fineness.values() if each is not None] or [0])
    return [column for column, each in fineness.items() if each is not None and each < usual]


def site_headings(columns: Sequence[str], sites: Sequence[str]) -> dict[str, str]:
    """Return the columns that are headed by the name of a site, with that."""
    texts = [column if column in sites else _heading(column) for column in columns]
    return {column: text for column, text, i in zip(columns, texts, match_names(texts, sites), strict=True) if i >= 0}


def from_wide_sites(
    table: pd.DataFrame, name: str, key: str, sites: Sequence[str], time: str, options: ReadOptions, notes: Notes
) -> pd.DataFrame:
    """Return a row for each filled cell below a site's name, with that name in the column ``key``."""
    times = set(map(folded, [time, *time.split(",")]))
    columns = [column for column in table.columns if folded(column) not in times]
    if not (headings := site_headings(columns, sites)):
        raise InputError(
            f"`wide`: no column of {name} is headed by a name of `sites`, such as {listed(map(repr, sites[:3]), 3)}. "
            f"Check `id`. The columns are: {listed(table.columns, 30)}."
        )
    others = (column for column in columns if column not in headings and not _A_DATE_S_PART.search(folded(column)))
    if strays := [column for column in others if table[column].notna().any() and holds_numbers(table[column])]:
        notes.warn(
            f"`sites` has no site for {counted(len(strays), 'column')} of numbers in {name} "
            f"({listed(map(repr, strays), 10)}). If those are readings, they are left out: add their sites."
        )
    return _long(table, headings, key, "site", name, options, notes)


def _long(
    table: pd.DataFrame, headings: Mapping[str, Any], key: str, kind: str, name: str, options: ReadOptions, notes: Notes
) -> pd.DataFrame:
    """Stack some columns. A reading is labelled by its row and its column, as 3:2023-05-01, so that it can be found."""
    value, kept = options.value or "value", table.drop(columns=list(headings))
    for flag, new in (("value", value), ("time" if kind == "time" else "id", key)):
        if folded(new) in map(folded, kept.columns) or folded(key) == folded(value):
            raise InputError(
                f"Under `wide`, `{flag}` is the name to give a new column, but {name} would have {new!r} twice. "
                "Give another name."
            )
    filled = {column: np.flatnonzero(table[column].notna()) for column in headings}
    counts = [len(rows) for rows in filled.values()]
    if not sum(counts):
        raise InputError(f"`wide`: the columns {listed(map(repr, headings))} of {name} are empty. Check the file.")
    # Each cell keeps its type, so that the one reader of values judges its codes, limits and decimal mark.
    plain = all(table[column].dtype.kind in "iuf" for column in headings)
    cells = [table[column].iloc[rows].to_numpy(dtype=float if plain else object) for column, rows in filled.items()]
    long = kept.iloc[np.concatenate(list(filled.values()))].copy()
    long.index = pd.Index([f"{row}:{column}" for column, rows in filled.items() for row in table.index[rows].tolist()])
    long[key], long[value] = np.repeat(list(headings.values()), counts), np.concatenate(cells)
    long.attrs = dict(table.attrs)
    first, *_, last = [*headings] * 2
    others = [repr(column) for column, dtype in kept.dtypes.items() if dtype.name != "geometry"]
    notes.say(
        f"Took {counted(len(long), 'reading')} from the {counted(len(headings), 'column')} of {kind}s in {name}, "
        f"{first!r} to {last!r}, as {value!r} by {key!r}." + f" Not {kind}s: {listed(others, 10)}." * bool(others)
    )
    return long
