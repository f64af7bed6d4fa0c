"""Columns of dates, read once for conditions, a job's groups and the time axis.

A column's own cells prove whether its day or its month comes first. Where they do not, it has several readings, and
the caller stops only if those differ in what it needs.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geokrige.errors import InputError, rows_named
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import cells_of, folded
from geokrige.gis.tables.dates.formats import (
    EXCEL,
    FROM_1904_KEY,
    PLAIN_NUMBER,
    YEAR,
    by_number,
    by_pattern,
    checked_format,
    fit_format,
    is_pattern,
)
from geokrige.gis.tables.dates.spellings import ANY_ORDER, DAY_FIRST, MONTH_FIRST, YEAR_FIRST, Spelled, spelled_date
from geokrige.gis.tables.dates.typed import doubt_about
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Integers
from geokrige.runtime.notes import Notes

#: In microseconds, which reach any year; NaT is a missing date.
Dates = NDArray[np.datetime64]
ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)

#: The key in ``DataFrame.attrs`` of the order that each column proved before rows were taken out of it.
_ORDERS_KEY = "geokrige_date_orders"
_NO_DATE = re.compile(r"nat|0+([-/.]0+){2}( [0:]+)?", re.I)
_OPEN_ORDER = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d\d(?:\d\d)?)\b")
_ISO = re.compile(r"^([1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)(Z|[+-][01]\d:[0-5]\d|)$", re.M)


@dataclass(frozen=True, eq=False)
class DateColumn:
    """A column's dates under each order that its cells allow.

    Attributes
    ----------
    clocks : mapping of arrays (n,)
        The times as written, by order. The one key is ``ANY_ORDER`` if no cell depends on the order.
    offsets : timedelta64 array (n,) or None
        How far each row's zone is ahead of UTC, if any states one.
    example : str
        A cell whose date depends on the order, if there are several.
    remarks : list of str
        What was decided for the user, to be said if the dates are used.
    """

    name: str
    clocks: Mapping[str, Dates]
    offsets: NDArray[np.timedelta64] | None = None
    example: str = ""
    remarks: list[str] = field(default_factory=list)

    def order_for(self, guess: str) -> str:
        """Return the column's own order if it has only one; else the guess, if that is among them."""
        return guess if guess in self.clocks else next(iter(self.clocks))

    def in_utc(self, order: str) -> Dates:
        """Return the dates under one of the orders. A time without a zone is taken as it stands."""
        return self.clocks[order] if self.offsets is None else self.clocks[order] - self.offsets

    def doubt(self) -> str:
        """Return the sentences that say that the order is not known."""
        return doubt_about(
            self.example, f"In the column {self.name!r}, no date shows the order, and", list(self.clocks)
        )


def read_dates(table: pd.DataFrame, name: str, options: ReadOptions, notes: Notes) -> Dates:
    """Return a column as datetime64 values in UTC, or stop if its cells and ``date_format`` leave them in doubt.

    Numbers are read as dates too, so ask `holds_dates` first where they may be plain numbers.
    """
    column = date_column(table, name, options)
    first, *others = (column.in_utc(order) for order in column.clocks)
    if not all(np.array_equal(first, other, equal_nan=True) for other in others):
        raise InputError(column.doubt())
    for remark in column.remarks:
        notes.say(remark)
    return first


def holds_dates(column: pd.Series, date_format: str | None) -> bool:
    """Tell whether most of a column's first cells are dates. Numbers are, only if ``date_format`` makes them so."""
    if column.dtype.kind == "M":
        return True
    if date_format is None and holds_numbers(column):
        return False
    cells = _first_cells(column)
    return 2 * sum(map(bool, _spellings(cells, checked_format(date_format))[0])) > len(cells)


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether most of a column's first cells are numbers, be they stored as text."""
    if column.dtype.kind != "O":
        return column.dtype.kind in "biuf"
    cells = _first_cells(column)
    return 2 * sum(map(numbers.is_number_or_limit, cells)) > len(cells)


def holds_packed_dates(column: pd.Series, date_format: str | None) -> bool:
    """Tell whether ``date_format`` makes dates of numbers that may then sort otherwise: 01032023 is after 28022023."""
    cells = _first_cells(column)
    return 2 * sum(fit_format([cell], checked_format(date_format)) for cell in cells) > len(cells)


def _first_cells(column: pd.Series) -> list[str]:
    return [cell for cell in _distinct(column.dropna().head(2000))[1] if not numbers.is_missing(cell)][:100]


def date_column(table: pd.DataFrame, name: str, options: ReadOptions) -> DateColumn:
    """Return every reading of a column. A cell that is neither a date nor missing is an error."""
    column, date_format = table[name], checked_format(options.date_format)
    if column.dtype.kind == "M":
        return _from_timestamps(column, name)
    positions, cells = _distinct(column)
    words = {folded(code).removesuffix(".0") for code in options.nodata}
    filled = [
        i for i, c in enumerate(cells) if not (numbers.is_missing(c) or c.casefold() in words or _NO_DATE.fullmatch(c))
    ]
    # From here on only the filled cells count, and the position after the last of them stands for "missing".
    places = np.full(len(cells) + 1, len(filled))
    places[filled] = np.arange(len(filled))
    positions, cells = places[positions], [cells[i] for i in filled]
    if not is_pattern(date_format) and (quick := _from_iso(name, cells, positions)):
        return quick
    found, count = _spellings(cells, date_format, from_1904=table.attrs.get(FROM_1904_KEY, False))
    if wrong := [i for i, spelled in enumerate(found) if spelled is None]:
        raise _not_dates(name, cells[wrong[0]], table.index[np.isin(positions, wrong)], date_format)
    dates = [spelled for spelled in found if spelled]
    known = date_format if date_format in ORDERS else table.attrs.get(_ORDERS_KEY, {}).get(name)
    read = _in_orders(name, cells, dates, known)
    if count:
        read.remarks.append(f"Read {name!r} as {count}: {cells[0]} is {dates[0].clocks[ANY_ORDER]:%Y-%m-%d}.")
    offsets = None if read.offsets is None else read.offsets[positions]
    return replace(read, clocks={order: clocks[positions] for order, clocks in read.clocks.items()}, offsets=offsets)


def chronological(table: pd.DataFrame, name: str, rows: list[int], options: ReadOptions, notes: Notes) -> list[int]:
    """Return the order that sorts some rows by a column's dates; or their present one, if it holds no dates."""
    present = list(range(len(rows)))
    if not (holds_packed_dates if holds_numbers(table[name]) else holds_dates)(table[name], options.date_format):
        return present
    try:
        column = date_column(table, name, options)
    except InputError as error:
        notes.warn(f"{name!r} is sorted as text. {error}")
        return present
    first, *others = (np.argsort(column.in_utc(order)[rows], kind="stable").tolist() for order in column.clocks)
    if any(other != first for other in others):
        notes.warn(f"{name!r} is sorted as text. {column.doubt()}")
        return present
    return list(first)


def take_rows(table: pd.DataFrame, positions: Integers | list[int]) -> pd.DataFrame:
    """Return some rows, which remember the order of dates that the other rows proved."""
    taken = table.iloc[positions]
    if len(taken) < len(table):
        texts = (name for name, dtype in table.dtypes.items() if dtype.kind == "O" and dtype.name != "geometry")
        if proven := {name: order for name in texts if (order := _proven_order(table[name]))}:
            taken.attrs = {**table.attrs, _ORDERS_KEY: table.attrs.get(_ORDERS_KEY, {}) | proven}
    return taken


def _proven_order(column: pd.Series) -> str | None:
    if not any(_OPEN_ORDER.match(str(cell).strip()) for cell in column.head(1000).dropna().head(5)):
        return None
    cells = list({match[0] for cell in _distinct(column)[1] if (match := _OPEN_ORDER.match(cell))})
    orders = _possible_orders([spelled for cell in cells if (spelled := spelled_date(cell))])
    return orders[0] if len(orders) == 1 else None


def _distinct(column: pd.Series) -> tuple[Integers, list[str]]:
    """Return each row's position among the distinct cells, or -1, and those cells with numbers written plainly."""
    try:
        positions, distinct = pd.factorize(column)
    except TypeError:  # cells that are lists
        positions, distinct = pd.factorize(column.astype(str))
    plain = [f"{cell:.15g}" if isinstance(cell, float | np.floating) else cell for cell in distinct.tolist()]
    return positions, cells_of(pd.Series(plain, dtype=object))


def _from_timestamps(column: pd.Series, name: str) -> DateColumn:
    def plain(times: Any) -> Dates:
        return np.asarray(times.to_numpy(dtype="datetime64[us]", na_value=np.datetime64("NaT")))

    if getattr(column.dt, "tz", None) is None:
        return DateColumn(name, {ANY_ORDER: plain(column)})
    clocks = plain(column.dt.tz_localize(None))
    return DateColumn(name, {ANY_ORDER: clocks}, clocks - plain(column.dt.tz_convert("UTC").dt.tz_localize(None)))


def _from_iso(name: str, cells: list[str], positions: Integers) -> DateColumn | None:
    """Read cells that are all plain ISO 8601, which numpy does many times as fast as `spelled_date`."""
    parts = _ISO.findall("\n".join(cells))
    if len(parts) < len(cells):
        return None
    try:
        clocks = np.array([*(clock for clock, _ in parts), "NaT"], dtype="datetime64[us]")[positions]
    except ValueError:  # such as 24:00, or a day that the month lacks
        return None
    zones = [zone for _, zone in parts]
    minutes = {z: int(f"{z[0]}1") * (60 * int(z[1:3]) + int(z[4:])) if len(z) > 1 else 0 for z in set(zones)}
    offsets = np.array([*map(minutes.get, zones), 0], dtype="timedelta64[m]")[positions] if any(minutes) else None
    return DateColumn(name, {ANY_ORDER: clocks}, offsets)


def _spellings(
    cells: list[str], date_format: str | None, *, from_1904: bool = False
) -> tuple[list[Spelled | None], str | None]:
    """Return each cell's meanings, and the name of the count that its numbers were guessed to be."""
    if date_format and is_pattern(date_format):
        fitted = [by_pattern(cell, date_format) for cell in cells]
        if any(fitted) and date_format.startswith("%Y"):
            return fitted, None
        # One pattern serves every column and table, of which some have dates that need none.
        plain = (
            found or (None if PLAIN_NUMBER.fullmatch(c) else spelled_date(c))
            for c, found in zip(cells, fitted, strict=True)
        )
        return [found if found and ANY_ORDER in found.clocks else None for found in plain], None
    counts = [cell for cell in cells if PLAIN_NUMBER.fullmatch(cell)]
    if (
        len(counts) < len(cells) and date_format != EXCEL
    ):  # among full dates, 1987 is one of which only the year is known
        cells = [f"{cell}-01" if YEAR.fullmatch(cell) else cell for cell in cells]
        counts = [cell for cell in counts if not YEAR.fullmatch(cell)]
    pointed = [cell.replace(",", ".") for cell in counts]
    dates, count = by_number(pointed, date_format, from_1904=from_1904) if counts else ([], None)
    numbered = dict(zip(counts, dates, strict=True))
    return [numbered[cell] if cell in numbered else spelled_date(cell) for cell in cells], count


def _not_dates(name: str, cell: str, rows: pd.Index, date_format: str | None) -> InputError:
    wanted = f"a date in the pattern {date_format!r}" if is_pattern(date_format) else "a date"
    return InputError(
        f"The column {name!r} has {cell[:40]!r}, which is not known as {wanted} ({rows_named(rows)}). Correct it, give "
        f"its pattern with `date_format`, as in '%d%m%Y' or '%Y', or give `nodata` {cell[:40]!r} if it means missing."
    )


def _possible_orders(dates: list[Spelled]) -> list[str]:
    """Return the orders in which all of some dates can be read."""
    open_ones = [spelled.clocks for spelled in dates if ANY_ORDER not in spelled.clocks]
    if not open_ones:
        return [ANY_ORDER]
    times = {o: [clocks[o] for clocks in open_ones] for o in ORDERS if all(o in clocks for clocks in open_ones)}
    spans = {order: max(found) - min(found) for order, found in times.items()}
    # Nearly any 24.03.23 could be in March 2024. That is rare, so it counts only if the dates then lie closer.
    if len(spans) > 1 and YEAR_FIRST in spans and sum(span <= spans[YEAR_FIRST] for span in spans.values()) > 1:
        del spans[YEAR_FIRST]
    return list(spans)


def _in_orders(name: str, cells: list[str], dates: list[Spelled], known: str | None) -> DateColumn:
    """Return the readings of distinct cells, followed by one missing date."""
    orders = _possible_orders(dates)
    open_ones = {cell: spelled for cell, spelled in zip(cells, dates, strict=True) if ANY_ORDER not in spelled.clocks}
    if open_ones and known:
        orders = [known]
        if unfit := [cell for cell, spelled in open_ones.items() if known not in spelled.clocks]:
            raise InputError(
                f"The column {name!r} has {unfit[0]!r}, which is not {known}. Correct it, or `date_format`."
            )
    if not orders:
        unfit = [
            next(cell for cell, spelled in open_ones.items() if order not in spelled.clocks) for order in ORDERS[:2]
        ]
        raise InputError(
            f"The column {name!r} has both {unfit[0]!r} and {unfit[1]!r}, so no `date_format` fits all its dates. "
            "Write them all in one order, best as 2023-03-24."
        )
    clocks = {
        order: np.array([*(d.clocks.get(order) or d.clocks[ANY_ORDER] for d in dates), None], dtype="datetime64[us]")
        for order in orders
    }
    example = next((c for c, d in open_ones.items() if len({d.clocks[order] for order in orders}) > 1), "")
    remarks = [f"Read the dates in {name!r} as {orders[0]}."] if open_ones and len(orders) == 1 else []
    if short := [i for i, spelled in enumerate(dates) if spelled.short_year]:
        years = clocks[orders[0]][short].astype("datetime64[Y]")
        remarks += [f"Took the two-digit years in {name!r} as {years.min()} to {years.max()}."] * (len(orders) == 1)
    offsets = None
    if any(spelled.offset is not None for spelled in dates):
        seconds = [*((spelled.offset or timedelta()).total_seconds() for spelled in dates), 0]
        offsets = np.array(seconds, dtype=np.int64).astype("timedelta64[s]")
    return DateColumn(name, clocks, offsets, example, remarks)
