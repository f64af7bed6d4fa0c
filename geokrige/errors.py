"""The errors and the warning that geokrige raises, and the wording that they share.

A message names an option by its keyword in backticks, as in `crs` or `search='smooth'`. The command line and the
report show that as the flag.
"""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class GeokrigeError(Exception):
    """Base of every error that geokrige raises on purpose."""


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


def rows_named(labels: Sequence[Any]) -> str:
    """Return "row 7" or "rows 7, 9, 12"."""
    return f"row{'' if len(labels) == 1 else 's'} {listed(labels)}"


def leave_out(labels: Any) -> str:
    """Say how to leave out the rows with an array of labels."""
    if labels.dtype.kind not in "iu" or len(labels) > 10:
        return "leave such rows out with `where`"
    return f'leave such rows out with `where` "rowid NOT IN ({", ".join(map(str, labels))})"'
