"""The part of ``where`` that PostgreSQL can apply, so that it sends fewer rows.

The user's condition is SQLite's, and is still run on what arrives. So the server's need only keep every row that
might match. Whatever is not understood here, or might mean less to PostgreSQL, keeps all rows.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.tables.columns import folded
from geokrige.gis.tables.dates.typed import typed_date
from geokrige.gis.tables.where.conditions import COLUMN, NUMBER, TEXT, Token, tokens_of
from geokrige.options import ReadOptions

#: More than any time of day and any zone can move a date.
_MARGIN = timedelta(days=2)
_DEEPEST = 20
_WITH_OWN_ANDS = ("case", "select", "values")


@dataclass(frozen=True)
class Column:
    """A column's kind (integer, number, date, time, moment with a zone, text or boolean), and the SQL that gives it."""

    kind: str
    sql: str


@dataclass(frozen=True)
class Condition:
    """SQL of our own words and quoted names, with a ``%s`` for each value."""

    sql: str
    values: tuple[Any, ...] = ()


def pushed_down(options: ReadOptions, columns: Mapping[str, Column]) -> Condition | None:
    """Return a condition that every row which matches ``where`` meets; None if there is none to give."""
    # Under a format, plain numbers may be dates; and a wide table's columns are not yet those that `where` means.
    if not options.where or options.date_format or options.wide:
        return None
    try:
        tokens = _with_signs(tokens_of(options.where, pd.DataFrame(columns=list(columns))))
    except InputError:  # a name in quotes may be a column of the sites
        return None
    if any(token.value.lower() in _WITH_OWN_ANDS and token.kind != TEXT for token in tokens):
        return None
    if options.qualifier_column is not None:  # a non-detect may be compared at half its limit
        columns = {name: column for name, column in columns.items() if folded(name) != folded(options.value)}
    if options.sites is not None:  # a station's name is compared as the sites spell it
        key = folded((options.id or "").split("=")[0])
        unsure = [name for name in columns if key in ("", "none") or folded(name) == key]
        columns = {name: column for name, column in columns.items() if column.kind != "text" or name not in unsure}
    return _condition(tokens, columns, 0)


def _with_signs(tokens: list[Token]) -> list[Token]:
    """Make a minus that can only be a sign part of its number."""
    merged: list[Token] = []
    for token in tokens:
        after_sign = len(merged) > 1 and (merged[-1].kind, merged[-1].value) == ("+", "-")
        if token.kind == NUMBER and after_sign and merged[-2].kind in "<=BA(,":
            token = Token(NUMBER, merged.pop().start, token.end, f"-{token.value}")
        merged.append(token)
    return merged


def _condition(tokens: list[Token], columns: Mapping[str, Column], depth: int) -> Condition | None:
    if depth > _DEEPEST or not tokens:
        return None
    for word in ("OR", "AND"):
        if len(parts := _split(tokens, word)) > 1:
            found = [each for part in parts if (each := _condition(part, columns, depth + 1))]
            return _joined(found, word) if found and (word == "AND" or len(found) == len(parts)) else None
    levels = _levels(tokens)
    if tokens[0].kind == "(" and tokens[-1].kind == ")" and all(levels[:-1]):
        return _condition(tokens[1:-1], columns, depth + 1)
    if tokens[0].kind != COLUMN or tokens[0].value not in columns:
        return None
    return _comparison(columns[tokens[0].value], tokens[1:])


def _levels(tokens: list[Token]) -> list[int]:
    """Return how many brackets are open after each token."""
    levels = [0]
    for token in tokens:
        levels.append(levels[-1] + (token.kind == "(") - (token.kind == ")"))
    return levels[1:]


def _split(tokens: list[Token], word: str) -> list[list[Token]]:
    parts, betweens = [list[Token]()], 0
    for token, level in zip(tokens, _levels(tokens), strict=True):
        joins = not level and token.kind in "Ak" and token.value.upper() == word
        betweens += not level and token.kind == "B"
        if joins and not (word == "AND" and betweens):
            parts.append([])
            continue
        betweens -= joins
        parts[-1].append(token)
    return parts


def _joined(parts: list[Condition], word: str) -> Condition:
    sql = f" {word} ".join(part.sql for part in parts)
    return Condition(f"({sql})", tuple(value for part in parts for value in part.values))


def _comparison(column: Column, tokens: list[Token]) -> Condition | None:
    """Translate what follows a column: a sign and a literal, BETWEEN, IN or IS NOT NULL."""
    shape = "".join(token.kind for token in tokens)
    literals = [token for token in tokens if token.kind in (TEXT, NUMBER)]
    if shape == "=!k" and [token.value.lower() for token in tokens] == ["is", "not", "null"]:
        return Condition(f"{column.sql} IS NOT NULL")
    if re.fullmatch("[<=][SN]", shape):
        signs, word = [tokens[0].value], "AND"
    elif re.fullmatch("B[SN]A[SN]", shape):
        signs, word = [">=", "<="], "AND"
    elif re.fullmatch(r"I\([SN](,[SN]){0,999}\)", shape):
        signs, word = ["="] * len(literals), "OR"
    else:
        return None
    found = [each for pair in zip(signs, literals, strict=True) if (each := _against(column, *pair))]
    return _joined(found, word) if len(found) == len(literals) else None


def _against(column: Column, sign: str, literal: Token) -> Condition | None:
    # The sign that reaches the server is this table's, not the user's.
    ours = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "=": "=", "==": "=", "!=": "<>", "<>": "<>"}.get(sign)
    text = literal.value
    if ours is None:
        return None
    if column.kind in ("integer", "number") and literal.kind == NUMBER:
        if not re.fullmatch(r"-?(\d{1,15}(\.\d*)?|\.\d+)", text, re.ASCII):
            return None
        return Condition(f"{column.sql} {ours} %s", (float(text) if "." in text else int(text),))
    if column.kind in ("date", "time", "moment") and literal.kind == TEXT and ours != "<>":
        if not re.match(r"[12]\d{3}-\d\d-\d\d($|[ T])", text, re.ASCII):
            return None
        try:
            day = date.fromisoformat(text[:10])
        except ValueError:
            return None
        after = Condition(f"{column.sql} >= %s", (day - _MARGIN,))
        before = Condition(f"{column.sql} <= %s", (day + _MARGIN,))
        return _joined({"<": [before], ">": [after], "=": [after, before]}[ours[0]], "AND")
    # Cells are compared without their outer spaces, and dates in any spelling.
    if column.kind == "text" and literal.kind == TEXT and ours == "=" and not typed_date(text, None):
        return Condition(f"strpos({column.sql}, %s) > 0", (text,)) if text.isprintable() else None
    return None
