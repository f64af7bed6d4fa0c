"""``where``: one SQL dialect for every source, run by SQLite on a copy of the columns that it names."""

import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geokrige.errors import InputError, choices_hint, listed
from geokrige.gis.tables.censoring import settle
from geokrige.gis.tables.columns import folded, reported_numbers
from geokrige.gis.tables.dates.columns import date_column, take_rows
from geokrige.gis.tables.dates.formats import checked_format
from geokrige.gis.tables.dates.spellings import ANY_ORDER
from geokrige.gis.tables.ids import row_labels
from geokrige.gis.tables.qualifiers import qualifier_of, with_qualifiers
from geokrige.gis.tables.where.conditions import COLUMN, ROW_NUMBER, Token, tokens_of
from geokrige.gis.tables.where.date_conditions import DateUses, date_uses, iso_texts
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, silenced

_COMPARED = r"\s*(?:[=<>!]+|(?:not\s+)?(?:in\s*\(|between|like|glob))\s*"
_WITH_TEXT = re.compile(_COMPARED + "'", re.I)
_WITH_NUMBER = re.compile(_COMPARED + r"[-+.\d]", re.I)
_ALLOWED = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)


def select_rows(table: pd.DataFrame, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Return the rows that match ``options.where``, in which ``rowid`` is a row's number or label."""
    checked_format(options.date_format)
    if not options.where or not options.where.strip():
        return table
    kept = matching_rows(table, options, notes)
    if not kept:
        raise none_matches(table, options.where)
    if len(kept) < len(table):
        notes.say(f"Kept the {len(kept):,} of {len(table):,} rows that match {options.where!r}.")
    return take_rows(table, kept)


def none_matches(table: pd.DataFrame, where: str) -> InputError:
    """Return the error for a condition that no row meets."""
    there = _what_is_there(table, tokens_of(where, table))
    return InputError(f"None of the {len(table):,} rows matches `where` {where!r}. {there}")


def matching_rows(table: pd.DataFrame, options: ReadOptions, notes: Notes) -> list[int]:
    """Return the positions of the rows that match ``options.where``, which may be none."""
    tokens = tokens_of(options.where or "", table)
    dates = date_uses(tokens, table, options)
    kept, *others = (_selected(table, tokens, dates, guess, options) for guess in dates.guesses())
    if any(other != kept for other in others):
        raise InputError(f"The rows that match `where` depend on the order of day and month. {dates.doubt()}")
    for column, _ in dates.columns.values():
        for remark in column.remarks:
            notes.say(remark)
    return kept


def _what_is_there(table: pd.DataFrame, tokens: list[Token]) -> str:
    """Say what the columns of a condition hold."""
    said = ["Check its values."]
    for name in dict.fromkeys(token.value for token in tokens if token.kind == COLUMN):
        column = table[name].dropna()
        if column.empty:
            said.append(f"{name!r} is empty.")
        elif column.dtype.kind in "iuf":
            said.append(f"{name!r} runs from {column.min():.15g} to {column.max():.15g}.")
        else:
            said.append(f"{name!r} has {listed(repr(text[:40]) for text in column.astype(str).unique())}.")
    return " ".join(said)


def _selected(table: pd.DataFrame, tokens: list[Token], dates: DateUses, guess: str, options: ReadOptions) -> list[int]:
    """Return the positions of the rows that match, if the dates that do not show their order have the guessed one."""
    text, operands = options.where or "", list[list[Any]]()
    for token in reversed(tokens):
        if token in dates.literals:
            text = f"{text[: token.start]} {dates.literal(token, guess)} {text[token.end :]}"
        elif token.kind in (COLUMN, ROW_NUMBER):
            if token.kind == ROW_NUMBER:
                operands.append(
                    [label if isinstance(label, int) else str(label) for label in row_labels(table.index).tolist()]
                )
            elif token in dates.columns:
                operands.append(dates.cells(token, guess))
            else:
                operands.append(_operand(table, token.value, (options.where or "")[token.end :], options))
            text = f"{text[: token.start]} `{len(operands)}` {text[token.end :]}"
    try:
        return _matching(text, operands, len(table))
    except (sqlite3.Error, ValueError, OverflowError) as error:
        _, unknown, name = str(error).partition("no such column: ")
        columns = [column for column, dtype in table.dtypes.items() if dtype.name != "geometry"]
        hint = choices_hint(name, columns, "The columns") if unknown else 'Write it as in "depth < 50".'
        raise InputError(
            f"`where` {options.where!r} cannot be applied: {error}. {hint} "
            "Text goes in 'single quotes', and a column name with spaces in \"double quotes\"."
        ) from None


def _operand(table: pd.DataFrame, name: str, following: str, options: ReadOptions) -> list[Any]:
    """Return a column as the kind of thing that it is compared with, since in SQL '10' < '9'."""
    column = table[name]
    if column.dtype.kind == "M":
        return iso_texts(date_column(table, name, options).clocks[ANY_ORDER])
    qualified = folded(name) == folded(options.value) and options.qualifier_column is not None
    if column.dtype.kind in "iu" and not options.nodata and not qualified:
        return list(column.to_numpy(dtype=object, na_value=None))
    if column.dtype.kind != "O" or not _WITH_TEXT.match(following):
        try:
            return list(_numbers(table, name, options, qualified=qualified).tolist())
        except InputError:
            if pd.api.types.infer_dtype(column) == "boolean":
                return list(column.to_numpy(dtype=object, na_value=None))
            if _WITH_NUMBER.match(following) or column.dtype.kind in "iuf":
                raise
    return [str(cell).strip() or None for cell in column.astype(object).to_numpy(dtype=object, na_value="")]


def _numbers(table: pd.DataFrame, name: str, options: ReadOptions, *, qualified: bool) -> Floats:
    """Return a column's numbers, with censored ones at their limits unless they are halved or dropped."""
    rule = options.censored if options.censored in ("half", "drop") else "limit"
    reported = reported_numbers(table, name, replace(options, censored=rule), Notes())
    with silenced():  # the rows that are kept get their own notes
        if qualified and (column := qualifier_of(table, name, options)):
            reported = with_qualifiers(table, reported, column, replace(options, censored="drop"), Notes())
        return settle(reported, rule, Notes())[0]


def _matching(condition: str, operands: list[list[Any]], rows: int) -> list[int]:
    # A declared type makes SQLite convert the other side, so that month = '3' matches the number 3.
    kinds = ("TEXT" if any(isinstance(v, str) for v in values) else "NUMERIC" for values in operands)
    columns = ", ".join(["`0`", *(f"`{i}` {kind}" for i, kind in enumerate(kinds, 1))])
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE rows ({columns})")
        database.executemany(
            f"INSERT INTO rows VALUES (?{', ?' * len(operands)})", zip(range(rows), *operands, strict=True)
        )
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 1_000_000)
        database.set_authorizer(lambda action, *_: sqlite3.SQLITE_OK if action in _ALLOWED else sqlite3.SQLITE_DENY)
        found = database.execute(f"SELECT `0` FROM rows WHERE ({condition}\n)").fetchall()
    return list(np.intersect1d([row[0] for row in found if isinstance(row[0], int)], range(rows)).tolist())
