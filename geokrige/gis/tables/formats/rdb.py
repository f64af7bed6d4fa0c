"""The RDB layout of the USGS: # comments, names between tabs, a row of widths and types, then the rows."""

import re

import pandas as pd

from geokrige.errors import InputError
from geokrige.gis.tables import numbers
from geokrige.gis.tables.formats.headers import distinct_names, filled_width

_DEFINITIONS = r"\d*[sdn](?:\t\d*[sdn])+[\t ]*$"
_START = re.compile(rf"(?:#.*\n|[\t ]*\n)*+.*\t.*\n+{_DEFINITIONS}", re.I | re.M)
_DEFINITION_ROW = re.compile(_DEFINITIONS, re.I)


def is_rdb(text: str) -> bool:
    """Tell whether the first line after the comments has a row such as ``5s 15s 8n`` below it."""
    return bool(_START.match(text))


def read_rdb(text: str, name: str) -> pd.DataFrame:
    """Return the rows as text. A download of several sites has a header for each, and their rows are joined."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip() and not line.startswith("#")]
    headers = [i - 1 for i, (_, line) in enumerate(lines) if i and _DEFINITION_ROW.match(line)]
    blocks = []
    for start, end in zip(headers, [*headers[1:], len(lines)], strict=True):
        names = distinct_names(numbers.tidy(lines[start][1].rstrip().split("\t")))
        width, rows = len(names), []
        for number, line in lines[start + 2 : end]:
            cells = line.split("\t")  # the format has no quoting: 6" is six inches
            if len(cells) > width and (filled := filled_width(numbers.tidy(cells))) > width:
                raise InputError(
                    f"Line {number:,} of {name} has {filled} cells, but the header has {width}. Correct it."
                )
            rows.append((cells + [""] * width)[:width])
        blocks.append(pd.DataFrame(rows, columns=names, dtype=object))
    if not sum(map(len, blocks)):
        raise InputError(f"{name} has no rows of data. It needs a header, then a row for each sample.")
    return pd.concat(blocks, ignore_index=True).astype(object).fillna("")
