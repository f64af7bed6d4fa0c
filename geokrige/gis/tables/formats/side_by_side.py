"""Tables that stand side by side on one sheet, with an empty column between them, or each led by the same name.

One table may have such a column too, for the eye's sake. What tells is whether the rows on its sides match.
"""

import re
from itertools import groupby, pairwise

import pandas as pd

from geokrige.errors import InputError, listed
from geokrige.gis.tables import numbers
from geokrige.gis.tables.columns import cells_of, folded
from geokrige.gis.tables.coordinate_columns import coordinate_columns
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

#: The cells of some neighbouring columns, by name.
Block = dict[str, list[str]]


def without_other_tables(sheet: pd.DataFrame, name: str, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Leave out any table beside the one with the coordinates, and stop if that is where the value is."""
    runs = groupby(sheet.columns, lambda column: _is_gap(sheet[column]))
    groups = [group for empty, columns in runs if not empty for group in _parted_at_twin(list(columns))]
    if len(groups) < 2:
        return sheet
    try:
        coordinates = set(coordinate_columns(sheet, options))
    except InputError:  # whoever needs them says so
        return sheet
    blocks = [{column: cells_of(sheet[column]) for column in group} for group in groups]
    places = next((block for block in blocks if coordinates <= set(block)), None)
    if places is None:
        return sheet
    for block in (block for block in blocks if block is not places):
        has_value = options.value is not None and folded(options.value) in map(folded, block)
        sides = f"In {name}, an empty or repeated column parts {listed(map(repr, block))} from the coordinates"
        if sign := _sign_of_two_tables(places, block):
            found = f"{sides}, and they seem to be two tables side by side: {sign}."
            fix = "Join them, so that each row has its own coordinates; or if they are one, delete that column."
            if has_value:
                raise InputError(f"{found} {fix}")
            notes.warn(f"{found} Only the one with the coordinates was read. {fix}")
            sheet = sheet.drop(columns=list(block))
        elif has_value and _length(block) != _length(places) and not _keys(places, block):
            notes.warn(f"{sides}, which have more rows. They were read as one table: check that the rows match.")
    return sheet


def _is_gap(column: pd.Series) -> bool:
    unnamed = re.fullmatch(r"field_\d+", str(column.name))
    return bool(unnamed) and not any(str(cell).strip() for cell in column.dropna())


def _parted_at_twin(columns: list[str]) -> list[list[str]]:
    """Split neighbouring columns wherever the first one's name comes again."""
    starts = [i for i, column in enumerate(columns) if _stem(str(column)) == _stem(str(columns[0]))]
    return [columns[start:end] for start, end in pairwise([*starts, len(columns)])]


def _sign_of_two_tables(places: Block, other: Block) -> str | None:
    keys = _keys(places, other)
    if any(all(a == b for a, b in zip(places[own], other[its], strict=True) if a and b) for own, its in keys):
        return None
    if keys:
        return "{!r} and {!r} name different things in the same row".format(*keys[0])
    if _length(other) > _length(places) and max(sum(map(bool, cells)) for cells in other.values()) > _length(places):
        return "the coordinates end first"
    return None


def _keys(places: Block, other: Block) -> list[tuple[str, str]]:
    """Return the pairs of columns in which both sides seem to name the places."""
    pairs = []
    for own, cells in places.items():
        names = set(filter(None, cells))
        if len(names) < max(3, 0.9 * sum(map(bool, cells))):
            continue
        numbered = all(map(numbers.is_number, names))
        for its, others in other.items():
            named = set(filter(None, others))
            if 2 * len(names & named) > max(len(named), 2) and (not numbered or _stem(own) == _stem(its)):
                pairs.append((own, its))
    return pairs


def _stem(name: str) -> str:
    """Return a name without the number that sets it apart from its twin."""
    return folded(re.sub(r" \(\d+\)$", "", name))


def _length(block: Block) -> int:
    return max(next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell), 0) for cells in block.values())
