"""Finding a column by name, and taking numbers from it without losing or inventing any."""

import math
import re
from decimal import Decimal
from functools import lru_cache
from unicodedata import normalize

import numpy as np
import pandas as pd

from geokrige.errors import InputError, choices_hint, counted, listed, rows_named
from geokrige.gis.tables import numbers
from geokrige.gis.tables.censoring import ABOVE, BELOW, Reported, settle
from geokrige.gis.tables.codes import all_real, equal_to_code, nodata_codes, refuse_suspected_codes
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

_NOT_DETECTED = frozenset({"nd", "n.d.", "n/d", "bdl", "bld", "lod", "loq", "not detected", "trace"})
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.I)


def find_column(table: pd.DataFrame, name: str, flag: str) -> str:
    """Return the column of that name, or else the one that differs only in case and stray spaces."""
    columns = [c for c, dtype in table.dtypes.items() if dtype.name != "geometry"]
    found = [c for c in columns if c == name] or [c for c in columns if folded(c) == folded(name)]
    if len(found) == 1:
        column: str = found[0]
        return column
    if found:
        raise InputError(
            f"{flag}: {name!r} could mean the columns {listed(map(repr, found))}. Write one exactly, or rename them."
        )
    raise InputError(f"{flag}: there is no column {name!r}. {choices_hint(name, columns, 'The columns')}")


def folded(name: object) -> str:
    """Return a name without its case, stray spaces or differences in how its accents are stored."""
    return _folded(str(name))


@lru_cache(maxsize=4096)  # each of dozens of covariates is sought among dozens of columns
def _folded(name: str) -> str:
    return " ".join(normalize("NFKC", numbers.tidy([name])[0]).casefold().split())


def mentions(name: str, other: str) -> bool:
    """Tell whether a name holds another, as Pb_flag and PbQual hold Pb. Units in brackets do not count."""
    spaced = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    stem = folded(re.sub(r"[(\[].*", "", other))
    return bool(stem) and any(re.search(rf"(?<![^\W_]){re.escape(stem)}(?![^\W_])", n) for n in (spaced, folded(name)))


def cells_of(column: pd.Series) -> list[str]:
    """Return a column's cells as tidy text, empty where missing."""
    cells = column.astype(object).to_numpy(dtype=object, na_value="")
    if pd.api.types.infer_dtype(cells) == "string":
        return numbers.tidy(cells.tolist())
    return numbers.tidy([cell if isinstance(cell, str) else _unmistakable(cell) for cell in cells])


def _unmistakable(cell: object) -> str:
    """Write a number that sits among text so that its decimal mark is neither in doubt nor a proof."""
    if not isinstance(cell, float | np.floating | Decimal) or not math.isfinite(cell):
        return str(cell)
    sign, digits, exponent = Decimal(str(cell)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def numeric_column(table: pd.DataFrame, name: str, options: ReadOptions, notes: Notes) -> Floats:
    """Return a column as floats, with NaN where a value is missing.

    Text is read as numbers. The options ``nodata``, ``censored`` and ``decimal`` apply, and whatever they
    leave in doubt is an error. For the value that is mapped, use `values.value_column`.
    """
    reported = reported_numbers(table, name, options, notes)
    check_reported(reported, options)
    return settle(reported, "error" if options.censored == "model" else options.censored, notes)[0]


def reported_numbers(table: pd.DataFrame, name: str, options: ReadOptions, notes: Notes) -> Reported:
    """Return a column's numbers and limits, with NaN for the codes that the user named."""
    column = table[name]
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        reported = Reported(name, table.index, values, np.zeros(len(values), np.int8))
    elif column.dtype.kind == "O":
        reported = _from_text(table, name, options, notes)
    else:
        raise InputError(f"The column {name!r} holds {column.dtype} values. Choose a column of numbers.")
    values = reported.values
    for code in nodata_codes(options):
        if (coded := equal_to_code(values, code) & (reported.censoring == 0)).any():
            values[coded] = np.nan
            notes.say(f"Took {counted(int(coded.sum()), 'value')} of {code:.10g} in {name!r} as missing.")
    if (infinite := np.isinf(values)).any():
        values[infinite] = np.nan
        notes.warn(
            f"Took {counted(int(infinite.sum()), 'infinite value')} in {name!r} as missing "
            f"({rows_named(table.index[infinite])})."
        )
    return reported


def check_reported(reported: Reported, options: ReadOptions) -> None:
    """Stop at numbers that look like codes for "missing"."""
    if not all_real(options):
        refuse_suspected_codes(np.where(reported.censoring == 0, reported.values, np.nan), reported.rows, reported.name)


def _from_text(table: pd.DataFrame, name: str, options: ReadOptions, notes: Notes) -> Reported:
    cells = cells_of(table[name])
    words = {folded(code) for code in options.nodata}
    if words:
        cells = ["" if cell.casefold() in words and not numbers.is_number(cell) else cell for cell in cells]
    limits = {
        i: limit for i, cell in enumerate(cells) if not cell[:1].isdigit() and (limit := numbers.stated_limit(cell))
    }
    bare = [limits[i][1] if i in limits else cell for i, cell in enumerate(cells)] if limits else cells
    mark = _decimal_mark(bare, table, name, options, notes)
    values = numbers.parse_numbers(bare, mark)
    censored, wrong = list(limits), []
    for i in np.flatnonzero(np.isnan(values)).tolist():
        if numbers.is_number(bare[i]):  # the column mixes the marks, and `decimal` has settled the doubt
            values[i] = numbers.parse_number(bare[i], "point" if mark == "comma" else "comma")
        elif _INFINITY.fullmatch(cells[i]):
            values[i] = np.inf
        elif cells[i].casefold() in _NOT_DETECTED:
            censored.append(i)
        elif i not in limits and not numbers.is_missing(cells[i]):
            wrong.append(i)
    if wrong:
        example = cells[wrong[0]][:40]
        raise InputError(
            f"The column {name!r} has text that is not a number, such as {example!r}, in "
            f"{rows_named(table.index[wrong])}. Correct it, choose another column, "
            f"or give `nodata` {example!r} if it means missing."
        )
    unknown = [i for i in sorted(censored) if np.isnan(values[i])]
    if unknown and options.censored not in ("error", "drop"):
        raise InputError(
            f"In the column {name!r}, {cells[unknown[0]][:40]!r} states no limit "
            f"({rows_named(table.index[unknown])}). Write the limit, as in <0.5, or drop such values with "
            f"`nodata` {cells[unknown[0]][:40]!r}."
        )
    censoring = np.zeros(len(values), np.int8)
    censoring[censored] = [ABOVE if i in limits and limits[i][0] == ">" else BELOW for i in censored]
    return Reported(name, table.index, values, censoring, f"such as {cells[min(censored)][:40]!r}" if censored else "")


def _decimal_mark(cells: list[str], table: pd.DataFrame, name: str, options: ReadOptions, notes: Notes) -> str:
    """Take the mark that the column proves, else the user's, else the one that other columns prove."""
    proven = numbers.proven_marks(cells)
    if len(proven) == 1:
        return next(iter(proven))
    if options.decimal:
        return options.decimal
    fix = "Give the decimal mark with `decimal='point'` or `decimal='comma'`."
    if proven:
        raise InputError(f"The column {name!r} has both {proven['point']!r} and {proven['comma']!r}. {fix}")
    if (cell := numbers.first_in_doubt(cells)) is None:
        return "point"
    mark: str | None = table.attrs.get(numbers.DECIMAL_KEY) or _mark_of_other_columns(table)
    if mark is None and not any("," in other for other in cells):
        return "point"
    readings = {m: f"{numbers.parse_number(cell, m):g}" for m in ("point", "comma")}
    if mark not in readings:
        raise InputError(f"In the column {name!r}, {cell!r} could be {' or '.join(readings.values())}. {fix}")
    if (mark == "point") == ("," in cell):
        notes.warn(
            f"Read {cell!r} in {name!r} as {readings[mark]}, because other columns have a decimal {mark}. "
            "If that is wrong, give `decimal`."
        )
    return mark


def _mark_of_other_columns(table: pd.DataFrame) -> str | None:
    texts = (c for _, c in table.head(1000).items() if c.dtype.kind == "O" and c.dtype.name != "geometry")
    marks = {mark for column in texts for mark in numbers.proven_marks(cells_of(column))}
    return marks.pop() if len(marks) == 1 else None
