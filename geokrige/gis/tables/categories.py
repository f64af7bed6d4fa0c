"""A column of classes as the value: 1 in one class, and 0 in the others."""

from unicodedata import normalize

import numpy as np
import pandas as pd

from geokrige.errors import InputError, choices_hint, listed
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import folded
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes

#: Among more different cells than this, a few words are faults in a column of numbers.
_FEW_CLASSES = 12


def class_label(value: object) -> str:
    """Name a cell's class, so that 3, 3.0 and "3" are one."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return normalize("NFC", str(value)).strip()


def class_named(indicator: float | str | None) -> str | None:
    """Return the class that ``indicator`` names, if it is no number. Quotes make a class of what looks like one."""
    if not isinstance(indicator, str):
        return None
    return class_label(indicator[1:-1] if indicator[0] == indicator[-1] and indicator[0] in "'\"" else indicator)


def classes_of(column: pd.Series, options: ReadOptions, category: str | None = None) -> pd.Series:
    """Return each row's class, or NaN. "none" is a class, as of damage; so is ``category``, whatever it spells."""
    codes, distinct = pd.factorize(column)
    missing = (numbers.MISSING_WORDS - {"none"}) | {folded(class_label(code)) for code in options.nodata} - {"none"}
    labels = [each if each == category or folded(each) not in missing else None for each in map(class_label, distinct)]
    return pd.Series(np.array([*labels, None], object)[codes])


def in_class(table: pd.DataFrame, name: str, category: str, options: ReadOptions, notes: Notes) -> Floats:
    """Return 1 for the rows of a class, 0 for those of another, and NaN for those of none."""
    classes = classes_of(table[name], options, category)
    alike = [each for each in classes.dropna().unique() if each != category and folded(each) == folded(category)]
    if alike and (classes == category).any():
        notes.warn(
            f"{name!r} also has {listed(map(repr, alike))}, taken as another class than {category!r}. "
            "If they are one, spell them alike."
        )
    return np.where(classes.isna(), np.nan, classes == category)


def check_class(column: pd.Series, category: str, options: ReadOptions) -> None:
    """Refuse a class that no row has."""
    found = classes_of(column, options, category).value_counts().index
    if category not in found:
        hint = "Give a number, for the chance of being above it."
        hint = hint if column.dtype.kind == "f" else choices_hint(category, found, "Its classes")
        raise InputError(f"`indicator`: no sample of {column.name!r} has the class {category!r}. {hint}")


def hint_at_indicator(column: pd.Series, options: ReadOptions) -> str:
    """Return sentences on how to map a column that cannot be read as numbers, if it may hold classes."""
    classes = classes_of(column, options).value_counts().index.tolist()
    words = [each for each in classes if not numbers.is_number_or_limit(each)]
    if column.dtype.kind != "O" or not words or (len(classes) > _FEW_CLASSES and 2 * len(words) < len(classes)):
        return ""
    quoting = " A class that is a number needs quotes of its own, as in \"'3'\"." * (len(words) < len(classes))
    shown = listed((each[:40] for each in classes), 12)
    return f" If it holds classes ({shown}), map the chance of one, as with `indicator={words[0][:40]!r}`.{quoting}"
