"""Non-detects as laboratories report them: the limit as the result, and a mark in a column of its own."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from geokrige.errors import InputError, counted, listed, rows_named
from geokrige.gis.tables import numbers
from geokrige.gis.tables.censoring import ABOVE, BELOW, Censoring, Reported
from geokrige.gis.tables.columns import cells_of, find_column, folded, mentions
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

#: In ``qualifier_column``, this stands for the name of the value, so that each of a job's values has its own.
PLACEHOLDER = "{value}"

_LIMIT = r"(?:[lm]?[dqr]l|l?lo[dqr]|pql|ulo?q|nw?g|bg|(?:\w+ ){0,3}limit)"
#: Marks that mean nothing else. ">5" is not among them, being also the name of a class.
_SIGNS = {
    BELOW: re.compile(
        rf"(?:<=?|≤) ?{_LIMIT}?|(?:below|less than|under) {_LIMIT}|less than|bdl|bld|blq|bql"
        r"|(?:non|not|un)[ _-]?detect(?:ed|s)?\b.*|(?:present|detected) (?:below|not quantified).*|left[ _-]censored"
    ),
    ABOVE: re.compile(
        rf"(?:>=?|≥) ?{_LIMIT}?|(?:present )?(?:above|greater than|over) (?:\w+ ){{0,2}}"
        r"(?:range|(?:quantification|quantitation|operating|upper) limit)|greater than|right[ _-]censored"
    ),
}
#: Marks that could be other things in another column: ND is also North Dakota. Flags combine, as in UJ.
_LETTERS = {
    BELOW: re.compile(r"[jbhnqrxw*+]{0,2}u[jbhnqrxwdilm*+-]{0,3}\d?|n[./]?d\.?|n\.[nb]\.|lt|lod|loq|below|[<≤].*"),
    ABOVE: re.compile(r"gt|above|[>≥].*"),
}
_MEASURED = re.compile(r"[jbedh=*+-]{1,3}|detect(?:ed)?|estimated")
_YES, _NO = frozenset({"true", "t", "yes", "y", "1"}), frozenset({"false", "f", "no", "n", "0"})

_NAMED_AS_QUALIFIER = re.compile(r"qual|flag|remark|rmk|detect|censor|comment|note|sign|(?:^|[\W_])(?:q|lq|vq|op)$")
_YES_IS_BELOW = re.compile(
    r"(?<![a-z])cens(?!us)|censor(?<!uncensor)|cen$|(?:non|not|un)[ _-]?detect|(?:^|[\W_])(?:nd|bdl)(?:$|[\W_])|below"
)
_NO_IS_BELOW = re.compile(r"detect(?!ion[ _]?lim)|^d_|uncens")
_MOST_MARKS = 50


def qualifier_of(table: pd.DataFrame, value: str, options: ReadOptions) -> str | None:
    """Return the column that ``qualifier_column`` names for a value, if any."""
    given = options.qualifier_column
    if given is None or (folded(given) == "none" and given not in table):
        return None
    column = find_column(table, given.replace(PLACEHOLDER, value), "`qualifier_column`")
    if column == value:
        raise InputError(
            f"`qualifier_column` names the value itself, {value!r}. Cells such as <0.5 are read without that option."
        )
    return column


def lacks_qualifier(table: pd.DataFrame, value: str, options: ReadOptions) -> bool:
    """Tell whether ``qualifier_column`` names a column that a table does not have."""
    named = folded((options.qualifier_column or "none").replace(PLACEHOLDER, value))
    return named != "none" and named not in map(folded, table.columns)


def with_qualifiers(
    table: pd.DataFrame, reported: Reported, column: str, options: ReadOptions, notes: Notes
) -> Reported:
    """Return the values with those censored too that a column marks."""
    marks, sides, positions = _marks(table[column], column)
    if _are_answers(marks) and _answer_below(column) is None and set(marks) & _YES:
        raise InputError(
            f"`qualifier_column`: {column!r} holds yes and no, and its name does not say which is a non-detect. "
            "Rename it to censored or to detected, or mark the non-detects with < or U."
        )
    censoring, empty = sides[positions], np.isnan(reported.values)
    if (unknown := (censoring != 0) & empty & (reported.censoring == 0)).any():
        # A number that `nodata` has dropped stays dropped.
        unknown[unknown] = [numbers.is_missing(cell) for cell in cells_of(table[reported.name][unknown])]
    if unknown.any() and options.censored not in ("error", "drop"):
        raise InputError(
            f"{column!r} marks {counted(int(unknown.sum()), 'value')} as censored, but {reported.name!r} has no limit "
            f"there ({rows_named(table.index[unknown])}). Fill in the limits, or leave those rows out with `where`, "
            f'as in "{reported.name}" IS NOT NULL, which makes the map too high.'
        )
    censoring[empty & ~unknown] = 0
    present = np.unique(positions[~empty]).tolist()
    if others := sorted(
        {marks[i].upper()[:30] for i in present if marks[i] and not sides[i]} if not _are_answers(marks) else ()
    ):
        text = f"Took the values marked {listed(map(repr, others))} in {column!r} as measured."
        if all(_MEASURED.fullmatch(mark.lower()) for mark in others):
            notes.say(text)
        else:
            notes.warn(f"{text} If any are non-detects, mark them < or U; leave rejected ones out with `where`.")
    if not censoring.any():
        notes.say(f"{column!r} marks no value of {reported.name!r} as censored.")
        return reported
    merged = np.where(reported.censoring != 0, reported.censoring, censoring)
    return replace(reported, censoring=merged, marked=f"(by the marks in {column!r})")


def warn_of_qualifiers(table: pd.DataFrame, reported: Reported, notes: Notes) -> None:
    """Warn if a column seems to mark some of the values as limits."""
    found = {}
    for name in _possible_qualifiers(table, reported.name):
        marks, sides, positions = _marks(table[name], name)
        marked = (sides[positions] != 0) & (reported.censoring == 0)
        # D_zinc marks detections, but d_road may be a dummy variable.
        stray = folded(name).startswith("d_") and not mentions(name, reported.name)
        if marked.any() and not stray and _looks_like_qualifier(name, marks, sides):
            found[name] = marks[positions[marked][0]], marked
    own = [name for name in found if mentions(name, reported.name)]
    # Where every result has its column of marks, a value's own is beside it.
    beside = [name for name in found if abs(table.columns.get_loc(name) - table.columns.get_loc(reported.name)) == 1]
    for name in (own or beside or list(found))[:1]:
        mark, marked = found[name]
        if limits := int(np.sum(marked & ~np.isnan(reported.values))):
            notes.warn(
                f"The column {name!r} seems to mark non-detects: it has marks such as {mark.upper()[:40]!r} beside "
                f"{counted(limits, 'value')} of {reported.name!r}, which were taken as measurements. If they are "
                f"limits, give `qualifier_column={name!r}` with `censored`; if not, `qualifier_column='none'`."
            )
        elif not np.isnan(reported.values).all():
            notes.warn(
                f"The column {name!r} seems to mark non-detects in {counted(int(marked.sum()), 'row')} without a value "
                f"of {reported.name!r}. Leaving them out makes the map too high. Fill in their limits, and give "
                f"`qualifier_column={name!r}` with `censored`; or to go on as it is, `qualifier_column='none'`."
            )


def _possible_qualifiers(table: pd.DataFrame, value: str) -> list[str]:
    """Return the columns with few distinct cells, without those that belong to another column of numbers."""
    measured = [name for name, dtype in table.dtypes.items() if dtype.kind in "iuf" and name != value]
    names = [name for name, dtype in table.dtypes.items() if dtype.name != "geometry" and name != value]
    names = [n for n in names if table[n].dtype.kind in "Ob" or (table[n].dtype.kind in "iuf" and _answer_below(n))]
    own = [name for name in names if mentions(name, value)]
    if any(_NAMED_AS_QUALIFIER.search(folded(name)) for name in own):
        names = own
    # In a table with As, As_flag, Pb and Pb_flag, the longest name that a column mentions is its owner.
    owners = {
        name: max((n for n in (value, *measured) if n != name and mentions(name, n)), key=len, default=value)
        for name in names
    }
    return [n for n in names if owners[n] == value and table[n].head(1000).astype(str).nunique() <= _MOST_MARKS]


def _looks_like_qualifier(name: str, marks: list[str], sides: Censoring) -> bool:
    censoring = [mark for mark, side in zip(marks, sides, strict=True) if side]
    if _are_answers(marks) or any(sign.fullmatch(mark) for mark in censoring for sign in _SIGNS.values()):
        return True
    if any(map(numbers.is_number, marks)) or any(re.search(r"[<>≤≥].*\d", mark) for mark in censoring):
        return False  # another column of results, or of classes such as <10
    others = [mark for mark, side in zip(marks, sides, strict=True) if not side]
    lab_flags = bool(others) and all(not mark or _MEASURED.fullmatch(mark) for mark in others)
    return lab_flags or bool(_NAMED_AS_QUALIFIER.search(folded(name)))


def _marks(column: pd.Series, name: str) -> tuple[list[str], Censoring, np.ndarray]:
    """Return a column's distinct marks, the side that each means, and which of them each row has."""
    positions, distinct = pd.factorize(column.astype(str) if column.dtype == object else column, use_na_sentinel=False)
    if column.dtype.kind == "f":
        distinct = [f"{cell:g}" for cell in distinct.to_numpy(dtype=float, na_value=np.nan)]
    marks = [folded(cell) for cell in cells_of(pd.Series(distinct, dtype=object))]
    marks = ["" if numbers.is_missing(mark) else mark for mark in marks]
    below = _answer_below(name) if _are_answers(marks) else None
    sides = [_side(mark) if below is None else BELOW * (mark in below) for mark in marks]
    return marks, np.array(sides, np.int8), positions


def _are_answers(marks: list[str]) -> bool:
    return any(marks) and all(mark in _YES | _NO for mark in marks if mark)


def _answer_below(name: str) -> frozenset[str] | None:
    """Return the answers that mean a non-detect in a column of yes and no, if its name tells."""
    if _YES_IS_BELOW.search(folded(name)):
        return _YES
    return _NO if _NO_IS_BELOW.search(folded(name)) else None


def _side(mark: str) -> int:
    parts = [mark, *re.split(r"[,;/| ]+", mark)] if len(mark) < 12 or "<" in mark[:1] else [mark]
    for side in (BELOW, ABOVE):
        if _SIGNS[side].fullmatch(mark) or any(map(_LETTERS[side].fullmatch, parts)):
            return side
    return 0
