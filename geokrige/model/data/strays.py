"""Naming the times, depths and stations that do not belong with the others."""

import numpy as np

from geokrige.errors import counted, id_named, leave_out, listed, rows_named
from geokrige.gis.tables.ids import column_of, ids_of, row_labels
from geokrige.model.data.model_data import ModelData
from geokrige.regression.strays import StrayStations, stray_stations
from geokrige.runtime.arrays import Booleans
from geokrige.runtime.notes import Notes
from geokrige.variogram.network import Network, distinct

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
    if (sound := _sound(data)).any():
        _warn_of_stations(data.subset(sound), notes)


def stray_readings(data: ModelData) -> Booleans:
    """Mark all the readings of the stations that contradict their neighbours throughout."""
    if not (sound := _sound(data)).any():
        return sound
    network, found = _stray_stations(data.subset(sound))
    place = distinct(data.xy)[1]
    return np.isin(place, place[sound][np.isin(network.place, found.places)])


def _sound(data: ModelData) -> Booleans:
    """Mark the readings by which stations are compared. Without a time there are none."""
    if data.axis is None or data.axis.name != "time":
        return np.zeros(data.n, bool)
    # A limit says too little of how far a station is off, and a stray date would bend the trend.
    limits = np.bincount(data.readings.sample, data.readings.censoring != 0) > 0
    return np.asarray(~limits & ~data.axis.strays)


def _stray_stations(data: ModelData) -> tuple[Network, StrayStations]:
    network = Network.of(data.locate())
    return network, stray_stations(network, data.values, data.trend_columns(data.xy, data.terms)[:, : len(data.names)])


def _warn_of_stations(data: ModelData, notes: Notes) -> None:
    network, found = _stray_stations(data)
    if count := len(found.places):
        column = column_of(data.labels)
        notes.warn(
            f"Found {counted(count, 'station')} far above or below the neighbours on every date, or nearly: "
            f"{listed(_described(data, network, found), _MOST_NAMED)}. A perched well, a wrong datum or a "
            "wrong position does that, and widens the errors of the whole map. Leave any such out with `where`"
            f"{f' by the column {column!r}' if column else ''}; or if the difference is real, give its cause as a "
            "covariate."
        )


def _described(data: ModelData, network: Network, found: StrayStations) -> list[str]:
    """Return each station's name, with its first row and how far it is off."""
    described = []
    for place, offset in zip(found.places, found.offsets, strict=True):
        station = data.subset(np.flatnonzero(network.place == place))
        first = row_labels(station.labels)[0]
        described.append(f"{station_name(station)} (row {first}, {float(f'{offset:.3g}'):+,.12g})")
    return described


def station_name(station: ModelData) -> str:
    """Return the ids of the readings at one place, or else its position."""
    if ids := list(dict.fromkeys(filter(None, ids_of(station.labels)))):
        return "/".join(map(id_named, ids[:3])) + "/…" * (len(ids) > 3)
    return "at {:.10g}, {:.10g}".format(*station.as_in_source(station.xy[:1])[0].round(6))
