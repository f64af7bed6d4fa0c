"""Categories: naming the classes, and turning them into indicator columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geokrige.gis.tables import numbers
from geokrige.gis.tables.categories import class_label
from geokrige.gis.tables.columns import cells_of
from geokrige.runtime.arrays import Booleans, Integers

MOST_CLASSES = 200
_YES_AND_NO = {"0": "False", "1": "True", "False": "0", "True": "1"}


@dataclass(frozen=True, eq=False)
class Labelled:
    """The class at each of some places, as an index into ``labels``, or -1 where there is none."""

    codes: Integers
    labels: tuple[str, ...]

    @classmethod
    def of(cls, values: Any) -> "Labelled":
        """Label a column, in which 3, 3.0 and "3" are one class."""
        codes, distinct = pd.factorize(pd.Series(values))
        labels = tuple(map(class_label, distinct))
        return cls(np.where(np.array([*map(bool, labels), False])[codes], codes, -1), labels)

    def classes(self, among: Booleans) -> tuple[str, ...]:
        """Return the classes that occur at some of the places, numbers first and in their own order."""
        found = {self.labels[code] for code in np.unique(self.codes[among & (self.codes >= 0)])}
        return tuple(sorted(found, key=lambda text: (int(text) if _is_count(text) else np.inf, text)))

    def positions(self, classes: Sequence[str]) -> Integers:
        """Return each place's position among the classes, or -1."""
        known = {label: position for position, label in enumerate(classes)}
        # One file gives a yes-or-no field as numbers, and another as words.
        known = {twin: known[label] for label, twin in _YES_AND_NO.items() if label in known} | known
        return np.array([*(known.get(label, -1) for label in self.labels), -1])[self.codes]


def holds_classes(column: Any) -> bool:
    """Tell names from numbers stored as text, among which a stray word is a fault and not a class."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind != "O" or pd.api.types.infer_dtype(column) == "boolean":
        return False
    cells = [cell for cell in cells_of(column.dropna().drop_duplicates().head(1000)) if not numbers.is_missing(cell)]
    return 2 * sum(map(numbers.is_number_or_limit, cells)) < len(cells)


def _is_count(text: str) -> bool:
    return text.removeprefix("-").isdecimal() and len(text) < 20
