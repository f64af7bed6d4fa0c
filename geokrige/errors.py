"""The errors and the warning that geokrige raises, and the wording that they share.

A message names an option by its keyword in backticks, as in `crs` or `search='smooth'`. The command line and the
report show that as the flag.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from geokrige.redaction import without_secrets

#: The first level of an index of labels that carry ids, as `gis.tables.ids` makes them.
ROW_LEVEL = "row:"


class GeokrigeError(Exception):
    """Base of every error that geokrige raises on purpose. None shows the password or the query of an address."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*(without_secrets(part) if isinstance(part, str) else part for part in parts))


class InputError(GeokrigeError, ValueError):
    """The data or the options cannot give a right answer. The message names the cause and the fix."""


class OutputError(GeokrigeError, OSError):
    """A result could not be written, for example on a full disk. Earlier outputs are intact."""


class GeokrigeWarning(UserWarning):
    """The result stands, but the user should know something about it."""


def choices_hint(given: object, choices: Iterable[object], what: str = "The choices") -> str:
    """Return the sentences that follow a wrong name: the nearest right one, then all of them."""
    names = [str(choice) for choice in choices]
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(str(given).casefold()[:100], folded, n=1)
    guess = f"Did you mean {folded[close[0]]!r}? " if close else ""
    return f"{guess}{what} are: {listed(names, 30) or 'none'}."


def listed(items: Iterable[object], most: int = 5) -> str:
    """Join the first few items with commas, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Return "1 sample" or "2,000 samples"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rounded(value: float, digits: int = 4) -> str:
    """Write a number with so many digits, as 12300 and not 1.23e+04 unless it is huge."""
    short = f"{value:.{digits}g}"
    return f"{float(short):.12g}" if 1 <= abs(value) < 1e9 else short


def has_ids(labels: Any) -> bool:
    """Tell whether some rows' labels are pairs of a row and its id."""
    return bool(getattr(labels, "names", [None])[0] == ROW_LEVEL)


def rows_named(labels: Any, most: int = 5) -> str:
    """Return "row 7" or "rows 7, 9, 12"; or of labels with ids, "W-3 at rows 7, 9; W-5 at row 12"."""
    if not has_ids(labels):
        return f"row{'' if len(labels) == 1 else 's'} {listed(labels, most)}"
    by_id: dict[str, list[Any]] = {}
    for row, name in labels[:most]:
        by_id.setdefault(name, []).append(row)
    named = "; ".join(f"{id_named(name)} at " * bool(name) + rows_named(rows, most) for name, rows in by_id.items())
    return named + (f" and {len(labels) - most:,} more" if len(labels) > most else "")


def id_named(name: str) -> str:
    """Write an id on one line, and so that it reads as neither a count nor an option."""
    return f"no. {name}" if name.isdigit() else " ".join(name.split()).replace("`", "'")


def leave_out(labels: Any) -> str:
    """Say how to leave out the rows with an array of labels."""
    rows = labels.get_level_values(0) if has_ids(labels) else labels
    if rows.dtype.kind not in "iu" or len(rows) > 10:
        return "leave such rows out with `where`"
    return f'leave such rows out with `where` "rowid NOT IN ({", ".join(map(str, rows))})"'
