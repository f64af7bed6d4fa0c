"""Naming the times, depths and stations that do not belong with the others."""

import numpy as np
import pandas as pd

from geokrige.errors import counted, leave_out, listed, rows_named
from geokrige.model.data.model_data import ModelData
from geokrige.regression.strays import StrayStations, stray_stations
from geokrige.runtime.arrays import Integers
from geokrige.runtime.notes import Notes
from geokrige.variogram.network import Network

_MOST_NAMED = 30


def warn_of_strays(data: ModelData, notes: Notes) -> None:
    """Warn of levels far from the others, and of stations that contradict their neighbours throughout."""
    if (axis := data.axis) is None:
        return
    if axis.strays.any():
        levels, labels = np.unique(axis.levels[axis.strays, 0]), data.labels[axis.strays]
        first, last = map(axis.label, axis.record)
        notes.warn(
            f"Found {counted(len(labels), f'stray {axis.name}')}, far from the others, which run from {first} to "
            f"{last}: {listed(map(axis.label, levels))} ({rows_named(labels)}). That can ruin a trend in {axis.name}, "
            f"and the variogram. If it is a slip or a placeholder, correct it, or {leave_out(labels)}."
        )
    if axis.name == "time":
        # A limit says too little of how far a station is off, and a stray date would bend the trend.
        limits = np.bincount(data.readings.sample, data.readings.censoring != 0) > 0
        if (sound := ~limits & ~axis.strays).any():
            _warn_of_stations(data.subset(sound), notes)


def _warn_of_stations(data: ModelData, notes: Notes) -> None:
    network = Network.of(data.locate())
    found = stray_stations(network, data.values, data.trend_columns(data.xy, data.terms))
    if count := len(found.places):
        column = _naming_column(data.attributes.table, network.place)
        notes.warn(
            f"Found {counted(count, 'station')} far above or below the neighbours on every date, or nearly: "
            f"{listed(_described(data, network, found, column), _MOST_NAMED)}. A perched well, a wrong datum or a "
            "wrong position does that, and widens the errors of the whole map. Leave any such out with `where`"
            f"{f' by the column {column!r}' if column else ''}; or if the difference is real, give its cause as a "
            "covariate."
        )


def _described(data: ModelData, network: Network, found: StrayStations, column: str | None) -> list[str]:
    """Return each station's name or else its position, with its first row and how far it is off."""
    table, described = data.attributes.table, []
    for place, offset in zip(found.places, found.offsets, strict=True):
        rows = np.flatnonzero(network.place == place)
        if column and table is not None:
            name = "/".join(map(str, table[column].iloc[rows].unique()))
        else:
            name = "at {:.10g}, {:.10g}".format(*data.as_in_source(data.xy[rows[:1]])[0].round(6))
        described.append(f"{name} (row {data.labels[rows[0]]}, {float(f'{offset:.3g}'):+,.12g})")
    return described


def _naming_column(table: pd.DataFrame | None, place: Integers) -> str | None:
    """Return the first column of text, or else of whole numbers, that names the stations. A few may share a place."""
    if table is None:
        return None
    count = place.max() + 1
    for name in (*table.select_dtypes(["object", "string", "category"]), *table.select_dtypes("integer")):
        codes, names = pd.factorize(table[name].astype(str))
        pairs = len(np.unique(codes * count + place))
        if pairs <= 1.1 * min(len(names), count) and not names.str.fullmatch(r"[-+]?\d*[.,]\d+").any():
            return str(name)
    return None
