"""The parts of an SQL condition, and which of them are compared with each other.

SQLite runs the condition. It is read here only far enough to give each column in the form that its comparison needs.
"""

import re
from dataclasses import dataclass

import pandas as pd

from geokrige.gis.tables.columns import find_column, folded

#: The kinds of token, each a letter, so that a pattern over the letters finds the comparisons.
COLUMN, ROW_NUMBER, TEXT, NUMBER, DATE_FUNCTION = "C", "R", "S", "N", "D"

_TOKEN = re.compile(
    r"""\s*(?:(?P<comment>--[^\n]*|/\*.*?\*/)|'(?P<text>(?:[^']|'')*)'|"(?P<quoted>(?:[^"]|"")*)"|`(?P<ticked>[^`]*)`
    |\[(?P<bracketed>[^\]]*)\]|(?P<word>[^\W\d]\w*)(?P<call>(?=\s*\())?|(?P<number>\.?\d[\w.]*)|(?P<sign>[<>=!|]+|\S))""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORDS = {
    "and": "A",
    "or": "k",
    "not": "!",
    "in": "I",
    "is": "=",
    "null": "k",
    "like": "L",
    "between": "B",
    "as": "k",
}
_SIGNS = dict.fromkeys(("<", "<=", ">", ">="), "<") | dict.fromkeys(("=", "==", "!=", "<>"), "=")
_SIGNS |= {"(": "(", ")": ")", ",": ","}
#: D gives a date, E takes one, and T passes on one of its arguments. Any other function is f.
_FUNCTIONS = dict.fromkeys(("date", "datetime"), DATE_FUNCTION)
_FUNCTIONS |= dict.fromkeys(("strftime", "julianday", "unixepoch", "time"), "E")
_FUNCTIONS |= dict.fromkeys(("trim", "coalesce", "ifnull", "min", "max"), "T")

_OPERAND = r"(?:[CSN]|[TD]?\([CSN](?:,[CSN])*\))"
_COMPARISON = re.compile(
    rf"(?<![+fETD])(?=({_OPERAND}(?:(?:<|=!?){_OPERAND}|!?B{_OPERAND}A{_OPERAND}|!?I{_OPERAND})(?!\+)))"
)
_DATE_ARGUMENTS = re.compile(r"[DE]\([^()]*\)")


@dataclass(frozen=True)
class Token:
    """A piece of a condition: its kind, its place, and a column's name or a literal's value."""

    kind: str
    start: int
    end: int
    value: str


@dataclass(frozen=True)
class Comparison:
    """Columns and literals that are compared. It is ``ordered`` for <, > and BETWEEN, and not for = and IN."""

    columns: tuple[Token, ...]
    literals: tuple[Token, ...]
    ordered: bool
    calls_date: bool


def tokens_of(condition: str, table: pd.DataFrame) -> list[Token]:
    """Split a condition. Names are resolved here, as SQLite takes a misspelt "name" for a text and matches nothing."""
    known = {folded(column) for column, dtype in table.dtypes.items() if dtype.name != "geometry"}
    tokens = []
    for match in _TOKEN.finditer(condition):
        word, name = match["word"], match["word"] or match["quoted"] or match["ticked"] or match["bracketed"]
        if match["comment"]:
            continue
        if match["text"] is not None:
            kind, value = TEXT, match["text"].replace("''", "'")
        elif name is None:
            value = match[0].strip()
            kind = NUMBER if match["number"] else _SIGNS.get(value, "+")
        elif word and folded(word) in _KEYWORDS:
            kind, value = _KEYWORDS[folded(word)], word
        elif match["call"] is not None:
            kind, value = _FUNCTIONS.get(folded(word), "f"), word
        elif folded(name) == "rowid" and "rowid" not in known:
            kind, value = ROW_NUMBER, name
        elif word and folded(word) not in known:
            kind, value = "k", word
        else:
            kind, value = COLUMN, find_column(table, name.replace('""', '"'), "`where` (text goes in 'single quotes')")
        tokens.append(Token(kind, match.end() - len(match[0].lstrip()), match.end(), value))
    return tokens


def comparisons(tokens: list[Token]) -> list[Comparison]:
    """Return the comparisons among plain columns and literals."""
    found = []
    for match in _COMPARISON.finditer("".join(token.kind for token in tokens)):
        members = tokens[slice(*match.span(1))]
        columns = tuple(token for token in members if token.kind == COLUMN)
        literals = tuple(token for token in members if token.kind in (TEXT, NUMBER))
        found.append(Comparison(columns, literals, "<" in match[1] or "B" in match[1], DATE_FUNCTION in match[1]))
    return found


def date_arguments(tokens: list[Token]) -> list[Token]:
    """Return the columns that are handed to SQLite's date functions."""
    calls = _DATE_ARGUMENTS.finditer("".join(token.kind for token in tokens))
    return [token for call in calls for token in tokens[slice(*call.span())] if token.kind == COLUMN]
