"""Where a table starts: its header below any title, and a row of units below that."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

from geokrige.errors import counted, listed
from geokrige.gis.tables import numbers
from geokrige.gis.tables.angles import parse_degrees
from geokrige.gis.tables.coordinate_columns import names_coordinates
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

#: How many rows are looked at to find the header.
HEAD_ROWS = 300

_DATUM = re.compile(r"[<>≤≥]|(multi)?(point|linestring|polygon)\b.*\(|srid=", re.I)


@dataclass(frozen=True)
class Header:
    """A table's column names, and the positions of its header row, if any, and its first row of data."""

    names: list[str]
    row: int | None
    first_data_row: int
    has_coordinates: bool = False
    units: str = ""

    def announce(self, name: str, rows: Sequence[list[str]], notes: Notes) -> None:
        """Say which rows are not data."""
        if above := sum(map(any, rows[: self.first_data_row if self.row is None else self.row])):
            notes.say(f"Skipped {counted(above, 'row')} above the table in {name}.")
        if self.units:
            notes.say(f"Skipped the row of units in {name}: {self.units}.")
        if self.row is None:
            notes.say(f"{name} has no header, so its columns are named {listed(self.names)}.")


def filled_width(row: Sequence[str]) -> int:
    """Return a row's length without its trailing empty cells."""
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell), 0)


def find_header(rows: Sequence[list[str]], options: ReadOptions, *, xyz: bool = False) -> Header:
    """Find the header among a table's first rows of tidy cells, of which some must be filled."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    usual = median_low([filled_width(rows[i]) for i in filled[-20:]])
    for i in filled:
        if names_coordinates(rows[i], options) and not _is_remark(rows, i, filled, options):
            return _header_at(rows, i, has_coordinates=True)
        if sum(map(is_datum, rows[i])) >= max(3, usual):
            break
    first = next((i for i in filled if sum(map(bool, rows[i])) >= usual * 0.75), filled[0])
    below = rows[first + 1 : first + 21]
    mostly_data = sum(map(is_datum, rows[first])) >= max(2, 0.6 * sum(map(bool, rows[first])))
    # A wide table's header may be all years, or all numbers of stations.
    if options.wide or (not mostly_data and not _is_like(rows[first], below)):
        return _header_at(rows, first, has_coordinates=False)
    while first and _is_like(rows[first - 1], below):
        first -= 1
    return Header(default_names(max(map(filled_width, rows[first:])), xyz=xyz), None, first, has_coordinates=xyz)


def default_names(width: int, *, xyz: bool) -> list[str]:
    """Return the names of the columns of a table that has no header."""
    return [*("xyz" if xyz else ""), *(f"field_{i + 1}" for i in range(3 * xyz, width))][:width]


def _is_like(row: list[str], data: Sequence[list[str]]) -> bool:
    """Tell whether a row, however many words it has, has as many numbers or as many decimals as a row of data."""
    found = [[cell for cell in cells if is_datum(cell)] for cells in (row, *data)]
    counts = ([len(cells) for cells in found], [sum(not cell.isdigit() for cell in cells) for cells in found])
    return any(1 < other <= own for own, *others in counts for other in others)


def _is_remark(rows: Sequence[list[str]], i: int, filled: list[int], options: ReadOptions) -> bool:
    """Tell a title that mentions the coordinates from the header, which comes later but before any data."""
    for later in (rows[j] for j in filled if j > i):
        if names_coordinates(later, options) and filled_width(later) != filled_width(rows[i]):
            return True
        if sum(map(is_datum, later)) >= 2 or any(map(_DATUM.match, later)):
            break
    return False


def _header_at(rows: Sequence[list[str]], row: int, *, has_coordinates: bool) -> Header:
    below = [i for i in range(row + 1, len(rows)) if any(rows[i]) and not is_rule(" ".join(rows[i]))]
    names = distinct_names(rows[row][: filled_width(rows[row])])
    if len(below) > 1 and _is_units(rows[below[0]], rows[below[1]]):
        return Header(names, row, below[0] + 1, has_coordinates, listed(filter(None, rows[below[0]])))
    return Header(names, row, below[0] if below else len(rows), has_coordinates)


def is_rule(line: str) -> bool:
    """Tell whether a line is only drawn, as with dashes below a header."""
    return bool(re.search(r"[-=_─]{3}", line)) and not line.strip("-=_─+|:┼ \t")


def is_datum(cell: str) -> bool:
    """Tell whether a tidy cell is a number, an angle, a limit or a shape, and so no name."""
    return numbers.is_number_or_limit(cell) or bool(_DATUM.match(cell)) or parse_degrees(cell) is not None


def _is_units(row: list[str], following: list[str]) -> bool:
    """A row of units has no data, and has words where the next row has numbers."""
    pairs = zip(row, following, strict=False)
    return not any(map(is_datum, row)) and any(not numbers.is_missing(a) and is_datum(b) for a, b in pairs)


def distinct_names(cells: list[str]) -> list[str]:
    """Name blank columns, and number all of those that share a name, so that none is picked by accident."""
    names = [cell or f"field_{i + 1}" for i, cell in enumerate(cells)]
    while max((counts := Counter(names)).values()) > 1:
        names = [f"{name} ({i + 1})" if counts[name] > 1 else name for i, name in enumerate(names)]
    return names
