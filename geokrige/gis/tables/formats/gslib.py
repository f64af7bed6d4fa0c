"""The layout of GSLIB and Geo-EAS: a title, the number of columns, a name on each line, then the rows."""

import re
from itertools import islice

from geokrige.gis.tables import numbers
from geokrige.gis.tables.formats.headers import distinct_names

#: A grid's size may follow the count, and some programs add a remark.
_COUNT = re.compile(r"\s*([1-9]\d{0,3})(?:\s.*|,*)")


def gslib_header(text: str) -> tuple[list[str], int] | None:
    """Return the columns' names and the number of lines above the rows, or None for another layout."""
    lines = (match[0].rstrip("\n") for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    top = list(islice(lines, 2))
    if len(top) < 2 or not (stated := _COUNT.fullmatch(top[1])) or (count := int(stated[1])) < 2:
        return None
    names = numbers.tidy(list(islice(lines, count)))
    first_row = next(filter(str.strip, lines), "")
    if not all(names) or any(map(_holds_data, names)) or not _holds_data(first_row):
        return None
    if any(_shape(name) == _shape(first_row) for name in names):  # a plain table whose first cell is a count
        return None
    # Geo-EAS puts a unit or a description after the name, set off by blanks.
    short = [re.split(r"\s{2,}|\t", name)[0] for name in names]
    return distinct_names(short if len(set(short)) == count else [" ".join(name.split()) for name in names]), count + 2


def _shape(line: str) -> list[bool]:
    return [numbers.is_number(cell) for cell in re.split(r"[\s,]+", line.strip())]


def _holds_data(line: str) -> bool:
    shape = _shape(line)
    return sum(shape) >= 2 and 2 * sum(shape) > len(shape)
