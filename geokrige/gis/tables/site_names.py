"""Matching the names of sites between two tables, which seldom spell them quite alike."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from geokrige.errors import InputError, listed
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import folded
from geokrige.runtime.arrays import Integers


def distinct_names(column: pd.Series) -> tuple[Integers, list[str]]:
    """Return each row's position among a column's distinct names, and those. The last is "", for a missing one."""
    positions, cells = pd.factorize(column.astype(str).where(column.notna()) if column.dtype == object else column)
    # A gap makes floats of whole numbers, and the site 7 is not 7.0.
    names = [str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell) for cell in cells.tolist()]
    return np.where(positions < 0, len(names), positions), [*numbers.tidy(names), ""]


def names_in(column: pd.Series) -> list[str]:
    """Return each row's name, empty where it has none."""
    positions, names = distinct_names(column)
    return [names[i] for i in positions]


def _loosely(name: str) -> str:
    """Return a name without what typing and spreadsheets change: its case, its blanks, and a number's zeros."""
    bare = folded(name).replace(" ", "")
    return number[1] if (number := re.fullmatch(r"0*(\d+)(?:\.0)?", bare)) else bare


def match_names(names: Sequence[str], sites: Sequence[str]) -> Integers:
    """Return for each name the first site that has it, or else the only one that nearly does; -1 for none."""
    first = {site: i for i, site in reversed(list(enumerate(sites))) if site}
    alike = defaultdict(list)
    for site in first:
        alike[_loosely(site)].append(site)
    found = []
    for name in names:
        candidates = [name] if name in first else alike.get(_loosely(name), [])
        if len(candidates) > 1:
            raise InputError(
                f"The readings' site {name!r} could be {listed(map(repr, sorted(candidates)))} of `sites`. "
                "Spell it as one of those."
            )
        found.append(first[candidates[0]] if candidates else -1)
    return np.array(found, dtype=np.intp)
