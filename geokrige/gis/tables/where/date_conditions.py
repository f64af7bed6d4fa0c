"""The dates in a condition. SQLite has no type for them, so both sides become ISO text, which sorts as time does."""

import re
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import cells_of
from geokrige.gis.tables.dates.columns import (
    ORDERS,
    DateColumn,
    Dates,
    date_column,
    holds_dates,
    holds_numbers,
    holds_packed_dates,
)
from geokrige.gis.tables.dates.formats import checked_format, fit_format
from geokrige.gis.tables.dates.spellings import ANY_ORDER, Spelled
from geokrige.gis.tables.dates.typed import doubt_about, typed_date
from geokrige.gis.tables.where.conditions import NUMBER, Comparison, Token, comparisons, date_arguments
from geokrige.options import ReadOptions

_ISO = re.compile(r"\d{4}-\d\d(-\d\d.*)?")
#: No date, but a common way to write "to the end of the month", which sorts rightly as it is.
_PAST_THE_MONTH = re.compile(r"\d{4}-(0[2469]|11)-(29|30|31)")
_UNQUOTED = re.compile(r"[12]\d{3}([-/])\d\d?\1\d\d?\b|\d\d?([-/])\d\d?\2[12]\d{3}\b")
_CAST = re.compile(r"\bAS\s+(DATE|DATETIME|TIMESTAMP\w*)\s*\)", re.I)


@dataclass(frozen=True)
class DateUses:
    """The columns and literals of a condition that stand for dates.

    Attributes
    ----------
    columns : dict
        Each use of a column: its dates, and whether they are compared in UTC and not by their own clock.
    literals : dict
        Each typed date: its meanings, and the column that it is compared with.
    """

    date_format: str | None
    columns: dict[Token, tuple[DateColumn, bool]] = field(default_factory=dict)
    literals: dict[Token, tuple[Spelled, DateColumn]] = field(default_factory=dict)

    def guesses(self) -> list[str]:
        """Return the orders under which the condition must give the same rows: one, if nothing is in doubt."""
        open_ones = {order for column, _ in self.columns.values() if column.example for order in column.clocks}
        for typed, column in self.literals.values():
            if self._typed_in_doubt(typed, column):
                open_ones |= set(typed.clocks)
        return [order for order in ORDERS if order in open_ones] or [ORDERS[0]]

    def _typed_in_doubt(self, typed: Spelled, column: DateColumn) -> bool:
        settled = self.date_format in typed.clocks or (len(column.clocks) == 1 and ANY_ORDER not in column.clocks)
        return not settled and len(set(typed.clocks.values())) > 1

    def doubt(self) -> str:
        """Return the sentences that say which date's order is not known."""
        if open_ones := [column for column, _ in self.columns.values() if column.example]:
            return open_ones[0].doubt()
        token, typed = next((token, pair[0]) for token, pair in self.literals.items() if self._typed_in_doubt(*pair))
        return doubt_about(token.value, "The date", list(typed.clocks)) + " Or write it as in '2023-03-24'."

    def cells(self, token: Token, guess: str) -> list[str | None]:
        """Return a column as ISO text, read in the guessed order if it proves none."""
        column, in_utc = self.columns[token]
        order = column.order_for(guess)
        return iso_texts(column.in_utc(order) if in_utc else column.clocks[order])

    def literal(self, token: Token, guess: str) -> str:
        """Return a typed date as SQL, read in its column's order where it fits that."""
        typed, column = self.literals[token]
        orders = (column.order_for(guess), self.date_format, guess, *typed.clocks)
        clock = next(typed.clocks[order] for order in orders if order in typed.clocks)
        text = str(iso_texts(np.array([clock - (typed.offset or timedelta())], dtype="datetime64[us]"))[0])
        # Among days, a month or a year sorts just before its first day, so that > '2023' keeps 1 January.
        days = next(iter(column.clocks.values())).astype("datetime64[D]")
        if not typed.has_day and (days > days.astype("datetime64[M]")).any():
            text = text[:7]
        return f"'{text}'"


def iso_texts(dates: Dates) -> list[str | None]:
    """Return dates as SQLite writes them, without a time at midnight."""
    distinct, positions = np.unique(dates, return_inverse=True)
    texts = [
        t.replace("T", " ").removesuffix(".000000").removesuffix(" 00:00:00") for t in distinct.astype(str).tolist()
    ]
    return list(np.where(np.isnat(distinct), np.array(None), np.array(texts, dtype=object))[positions])


def date_uses(tokens: list[Token], table: pd.DataFrame, options: ReadOptions) -> DateUses:
    """Find what a condition compares as dates, and read those columns."""
    uses, read = DateUses(checked_format(options.date_format)), dict[str, DateColumn]()

    def dates_of(token: Token) -> DateColumn:
        if token.value not in read:
            read[token.value] = date_column(table, token.value, options)
        return read[token.value]

    _refuse_as_numbers(tokens, options.where or "")
    for token in date_arguments(tokens):
        if holds_dates(table[token.value], uses.date_format):
            # SQLite's own functions move text with a zone to UTC.
            uses.columns[token] = dates_of(token), table[token.value].dtype.kind != "M"
    for comparison in comparisons(tokens):
        typed = {token: typed_date(token.value, uses.date_format) for token in comparison.literals}
        if not comparison.columns or not _is_about_dates(comparison, typed, table, uses.date_format):
            continue
        try:
            columns = {token: dates_of(token) for token in comparison.columns}
        except InputError:
            if comparison.ordered and not _of_plain_numbers(comparison, table):
                raise
            continue  # they can still be compared as they stand
        zoned = any(date and date.offset is not None for date in typed.values())
        for token, column in columns.items():
            uses.columns.setdefault(token, (column, zoned or len(columns) > 1 or _has_several_zones(column)))
        for token, date in typed.items():
            if date and not (comparison.calls_date and _ISO.fullmatch(token.value)):
                uses.literals[token] = date, next(iter(columns.values()))
            elif not (date or comparison.calls_date or not token.value or _PAST_THE_MONTH.fullmatch(token.value)):
                raise InputError(
                    f"`where` compares the dates in {comparison.columns[0].value!r} with {token.value!r}, which is "
                    "not a date. Write it as in '2023-03-24'."
                )
    return uses


def _is_about_dates(
    comparison: Comparison, typed: dict[Token, Spelled | None], table: pd.DataFrame, date_format: str | None
) -> bool:
    columns = [table[token.value] for token in comparison.columns]
    numeric = all(map(holds_numbers, columns))
    # A whole date in quotes can be nothing else, unlike 2023, '10-11-12' or 20230324.
    worded = {token: date for token, date in typed.items() if date and not numbers.is_number(token.value)}
    certain = [token for token, date in worded.items() if date.has_day and not date.short_year]
    if numeric and not worded and not comparison.calls_date:
        packed = comparison.ordered and fit_format([token.value for token in typed], date_format)
        return packed and all(holds_packed_dates(column, date_format) for column in columns)
    if not comparison.ordered and not comparison.calls_date:
        # Equality stays a match of text, unless a date is typed in another spelling than the column's.
        if not typed or not all(date and date.has_day for date in typed.values()):
            return False
        return numeric or not {token.value for token in typed} <= set(cells_of(columns[0].drop_duplicates()))
    if any(holds_dates(column, date_format) for column in columns) or (numeric and (worded or len(columns) == 1)):
        return True
    # Names that start with an ISO date, such as 2023-03-24/B, sort rightly as text.
    cells = cells_of(columns[0].dropna().head(100))
    return bool(certain) and not (all(_ISO.fullmatch(t.value) for t in certain) and all(map(_ISO.fullmatch, cells)))


def _of_plain_numbers(comparison: Comparison, table: pd.DataFrame) -> bool:
    """Tell a comparison of small numbers, which fit a pattern such as %Y only by chance."""
    small = all(numbers.is_number(token.value) and len(token.value) < 5 for token in comparison.literals)
    return small and not comparison.calls_date and all(holds_numbers(table[c.value]) for c in comparison.columns)


def _has_several_zones(column: DateColumn) -> bool:
    """Tell whether a column's zones differ by more than summer time, so that it has no clock of its own."""
    if column.offsets is None:
        return False
    offsets = column.offsets[~np.isnat(next(iter(column.clocks.values())))]
    return bool(offsets.size and offsets.max() - offsets.min() > np.timedelta64(1, "h"))


def _refuse_as_numbers(tokens: list[Token], condition: str) -> None:
    """Refuse what other dialects take for a date, and SQLite in silence for a number."""
    if cast := _CAST.search(re.sub(r"'[^']*'", "''", condition)):
        raise InputError(f"`where` would take a CAST to {cast[1]} as a number. Drop it: dates compare as they are.")
    for token in tokens:
        if token.kind == NUMBER and (date := _UNQUOTED.match(condition, token.start)):
            raise InputError(f"`where` would take {date[0]} as arithmetic. Put a date in single quotes: '{date[0]}'.")
