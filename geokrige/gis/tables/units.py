"""A column that gives each value's unit, and the warning where it gives several."""

import re
from collections import Counter

import pandas as pd

from geokrige.errors import counted, listed
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import cells_of, folded, mentions
from geokrige.runtime.notes import Notes

_NAMED_AS_UNITS = re.compile(r"unit|uom|einheit|eenheid|unidad")
#: Names that say nothing of whose unit it is.
_OF_ANY_VALUE = re.compile(
    r"(?:units?|uom|(?:ma(?:ss|ß))?einheit|eenheid|unit[éeà]|unidade?s?|of|results?|value|measure(?:ment)?|report(?:ed|ing)?"
    r"|conc(?:entration)?|param(?:eter)?|code|cd|name|[\W\d_])+"
)
#: A column named "unit" may as well hold aquifers or soils, so its cells must look the part.
_UNIT = re.compile(
    r"[munpk]?(?:g|mol|eq|s|bq|ci|l|m|t|oz|cfu|mpn)(?:/|per).+|.*[%°].*|[munpk]?g(?:k?g|l|m)-[123]|pp[mbt]v?|percent|pct|[mck]m|ft|in"
    r"|(?:m|ft|feet|met(?:er|re)s?)(?:a[ms]*l|aod|bgs|bgl)?|inch(?:es)?|deg(?:rees?)?[cfk]|celsius|fahrenheit|kelvin"
    r"|[hk]?pa|m?bar|psi|ntu|cfs|gpm|mph|knots|(?:ft|m)3/.+|[cfk]"
    r"|(?:milli|micro|nano|pico|kilo)?(?:gram|mole|siemen|curie|part)s?per.+|(?:milli|centi)met(?:er|re)s?"
)


def warn_of_mixed_units(table: pd.DataFrame, value: str, notes: Notes) -> None:
    """Warn if the column that holds a value's units has several."""
    if (column := _units_of(table, value)) is None:
        return
    cells = Counter(cell for cell in cells_of(table[column]) if not numbers.is_missing(cell))
    units: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for cell, count in cells.most_common():
        units[spellings.setdefault(_plain(cell), cell)] += count
    known = [unit for unit in spellings if _UNIT.fullmatch(unit)]
    if len(units) < 2 or (len(known) < len(units) and 2 * sum(len(unit) > 1 for unit in known) < len(units)):
        return
    found = listed(f"{unit[:30]!r} in {counted(count, 'row')}" for unit, count in units.most_common())
    notes.warn(
        f"The column {column!r} gives several units: {found}. The numbers in {value!r} were taken as they stand. "
        "Convert them to one unit, or choose one with `where`."
    )


def _plain(unit: str) -> str:
    return re.sub(r"[\s.^]", "", folded(unit)).replace("μ", "u")


def _units_of(table: pd.DataFrame, value: str) -> str | None:
    """Return the column of units that is named for the value, else the one after it, else the table's only one."""
    columns = list(table.columns)
    named = [c for c in columns if c != value and _NAMED_AS_UNITS.search(folded(c)) and table[c].dtype.kind == "O"]
    general = [c for c in named if _OF_ANY_VALUE.fullmatch(folded(c))]
    own = [c for c in named if mentions(c, value)]
    free = [c for c in named if c in general or not any(mentions(c, other) for other in columns if other != c)]
    after = [c for c in free if columns[columns.index(c) - 1] == value]
    return next(iter(own or after or (general if len(general) == 1 else [])), None)
