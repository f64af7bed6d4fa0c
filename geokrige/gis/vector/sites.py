"""``sites``: readings in one table, and their places in another."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from geokrige.errors import InputError, counted, listed, rows_named
from geokrige.gis.tables.columns import find_column, folded
from geokrige.gis.tables.ids import row_labels, with_ids
from geokrige.gis.tables.numbers import DECIMAL_KEY
from geokrige.gis.tables.site_names import distinct_names, match_names, names_in
from geokrige.gis.tables.where.selection import select_rows
from geokrige.gis.tables.wide import from_wide_sites, site_headings
from geokrige.gis.vector.rows import Rows
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Integers
from geokrige.runtime.notes import Notes

#: Carries each reading's site through `where`.
_POSITION = "geokrige site"


def at_sites(table: pd.DataFrame, name: str, sites: Rows, time: str, options: ReadOptions, notes: Notes) -> Rows:
    """Return the selected readings, each with the place and the other columns of its site."""
    if shapes := [column for column, dtype in table.dtypes.items() if dtype.name == "geometry"]:
        if table[shapes[0]].notna().any():
            notes.say(f"Took the places from {sites.name}, and not those that {name} has.")
        attrs, table = table.attrs, pd.DataFrame(table.drop(columns=shapes))
        table.attrs = attrs
    ours, theirs = _keys(table, name, sites, options, notes)
    known = names_in(sites.table[theirs])
    if options.wide == "sites":
        table = from_wide_sites(table, name, ours, known, time, options, notes)
    codes, names = distinct_names(table[ours])
    matched = match_names(names, known)
    if (matched < 0).all():
        raise InputError(
            f"No {ours!r} of {name} ({listed(map(repr, names[:-1]), 3)}) is a {theirs!r} of {sites.name} "
            f"({listed(map(repr, known), 3)}). Name the columns that hold the same names with `id`."
        )
    table = _spelled_alike(table, ours, codes, names, matched, known, notes)
    # A site that is listed twice may have its place in only one of its rows.
    placed = np.flatnonzero(np.isfinite(_corners(sites)).all(axis=1))
    first_placed = {known[i]: i for i in placed[::-1]}
    matched = np.array([i if i < 0 else first_placed.get(known[i], i) for i in matched])
    joined = select_rows(_joined(table, sites, theirs, matched[codes], notes), options, notes)
    positions = joined.pop(_POSITION).to_numpy()
    found = positions >= 0
    if not found.all():
        lacking = listed(map(repr, dict.fromkeys(names_in(joined[ours][~found]))), 10)
        if not found.any():
            raise InputError(f"None of the selected readings has a site in {sites.name}. Add {lacking} to it.")
        notes.warn(
            f"Dropped {counted(int((~found).sum()), 'reading')} whose {ours!r} is not in {sites.name}: {lacking}. "
            "Add those sites, or correct their names."
        )
    used = np.unique(positions[found])
    _check_repeats(sites, known, {known[i] for i in used}, notes)
    notes.say(f"Joined {counted(int(found.sum()), 'reading')} to {counted(len(used), 'site')} of {sites.name}.")
    return replace(
        sites,
        name=f"{name} with {sites.name}",
        table=with_ids(joined[found], ours),
        places=sites.places[positions[found]],
    )


def _keys(table: pd.DataFrame, name: str, sites: Rows, options: ReadOptions, notes: Notes) -> tuple[str, str]:
    """Return the column of the sites' names among the readings, and among the sites."""
    if options.id is None or options.id == "none":
        return _only_keys(table, name, sites, options, notes)
    ours, parted, theirs = (part.strip() for part in options.id.partition("="))
    if not parted or folded(options.id) in map(folded, sites.table.columns):
        ours = theirs = options.id
    try:
        theirs = find_column(sites.table, theirs, f"`id`, in {sites.name}")
        return ours if options.wide == "sites" else find_column(table, ours, f"`id`, in {name}"), theirs
    except InputError as error:
        if theirs in sites.table and site_headings(list(table.columns), names_in(sites.table[theirs])):
            raise InputError(f"{name} has a column for each site, and no {ours!r}. Give `wide='sites'`.") from None
        raise InputError(f"{error} Where the two tables call it differently, write `id='READINGS=SITES'`.") from None


def _only_keys(table: pd.DataFrame, name: str, sites: Rows, options: ReadOptions, notes: Notes) -> tuple[str, str]:
    columns = [column for column in sites.table.columns if column not in sites.xy_columns]
    if options.wide == "sites":
        headers = set(map(folded, table.columns))
        shared = {column: len(headers & set(map(folded, names_in(sites.table[column])))) for column in columns}
        pairs = [(column, column) for column in columns if 2 * shared[column] > max(shared.values())]
    else:
        pairs = [(ours, theirs) for ours in table.columns for theirs in columns if folded(ours) == folded(theirs)]
    # Two tables' own row numbers often share such a name, and would join without meaning anything.
    if len(pairs) != 1 or folded(pairs[0][0]) in ("id", "fid", "gid", "objectid", "index", "no", "field_1"):
        raise InputError(
            f"Name the column that joins {name} to {sites.name} with `id`, or as `id='READINGS=SITES'`. The readings "
            f"have {listed(table.columns, 15)}; the sites have {listed(columns, 15) or 'only their places'}."
        )
    notes.say(f"Took {pairs[0][1]!r} as the sites' names; `id` changes that.")
    return pairs[0]


def _spelled_alike(
    table: pd.DataFrame, key: str, codes: Integers, names: list[str], matched: Integers, known: list[str], notes: Notes
) -> pd.DataFrame:
    """Say which names only nearly match, and give a site that the readings spell in several ways one name."""
    nearly = [
        f"{name!r} as {known[i]!r}" for name, i in zip(names, matched, strict=True) if i >= 0 and name != known[i]
    ]
    if not nearly:
        return table
    text = f"Took names that differ only in case, blanks or leading zeros as the same site: {listed(nearly)}."
    if len(set(matched[matched >= 0].tolist())) == np.sum(matched >= 0):
        notes.say(text)
        return table
    notes.warn(f"{text} The readings have more than one spelling: if those are different sites, add them to `sites`.")
    spelled = [name or None if i < 0 else known[i] for name, i in zip(names, matched, strict=True)]
    return table.assign(**{key: np.array(spelled, dtype=object)[codes]})


def _joined(table: pd.DataFrame, sites: Rows, key: str, positions: Integers, notes: Notes) -> pd.DataFrame:
    """Add the sites' columns. One whose name the readings have too gets the prefix site_."""
    added, taken, renamed = {}, set(map(folded, table.columns)), []
    for column in sites.table.columns:
        if column == key and folded(column) in taken:
            continue
        new = column
        while folded(new) in taken or (new != column and new in sites.table):
            new = f"site_{new}"
        renamed += [f"{column!r} as {new!r}"] * (new != column)
        cells = sites.table[column].reset_index(drop=True)
        # A reading without a site must not turn the classes 1 and 2 into 1.0 and 2.0.
        cells = cells.convert_dtypes() if cells.dtype.kind in "iub" and (positions < 0).any() else cells
        added[new] = cells.reindex(positions).array
    if renamed:
        notes.say(f"The readings have columns named like those of {sites.name}, so took its {listed(renamed)}.")
    joined = table.assign(**added, **{_POSITION: positions})
    marks = {each.attrs.get(DECIMAL_KEY) for each in (table, sites.table)} - {None}
    joined.attrs = table.attrs | ({DECIMAL_KEY: "doubt"} if len(marks) > 1 else {})
    return joined


def _corners(sites: Rows) -> np.ndarray:
    return np.asarray(sites.places if sites.xy_columns else shapely.bounds(sites.places))


def _check_repeats(sites: Rows, known: list[str], used: set[str], notes: Notes) -> None:
    """Stop at a site with two places, and warn of one whose rows differ otherwise."""
    names, corners = pd.Series(known), _corners(sites)
    repeated = names[names.duplicated(keep=False) & names.isin(used)]
    moved, differing = [], []
    for name, group in repeated.groupby(repeated, sort=False):
        rows = group.index.to_numpy()
        if len(pd.DataFrame(corners[rows]).dropna().drop_duplicates()) > 1:
            moved.append(f"{name!r} ({rows_named(row_labels(sites.table.index)[rows])})")
        elif len(sites.table.iloc[rows].astype(str).drop_duplicates()) > 1:
            differing.append(repr(name))
    if moved:
        raise InputError(
            f"{sites.name} gives more than one place for {listed(moved)}. Keep one row for each site, give a site "
            "that has moved a new name, or leave its readings out with `where`."
        )
    if differing:
        notes.warn(
            f"{sites.name} has rows that differ for {listed(differing)}, and the first with a place was taken. "
            "Keep one row for each site."
        )
