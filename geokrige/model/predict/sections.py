"""Predictions that run along a model's axis: the series at some stations or profiles, and a vertical section."""

import numpy as np
import pandas as pd

from geokrige.gis.crs.sphere import on_sphere
from geokrige.gis.tables.ids import row_labels, short_name
from geokrige.model.data.places import Targets
from geokrige.model.data.surfaces import datum_of
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.tally import Tally
from geokrige.options import IntervalOptions
from geokrige.plots.along_axis import Section, Series
from geokrige.runtime.arrays import Floats, Integers
from geokrige.variogram.network import Network

_PLACES, _POINTS = 6, 300
_MOST_STEPS = 150  # more readings than these would hide a series' band
_ALONG, _DOWN = 120, 40


def some_series(model: FittedModel, levels: Levels, intervals: IntervalOptions) -> list[Series]:
    """Return the series at places that are far apart, and among those that have many readings."""
    data, axis = model.data, model.data.axis
    assert axis is not None
    network, mapped = Network.of(model.kriging.samples.locations), np.array([*levels.values, *levels.change])
    first, last = min(axis.record[0], mapped.min()), max(axis.record[1], mapped.max())
    if axis.name == "time":  # the end of what is mapped, or for a forecast that of the record
        reach = _MOST_STEPS * network.step
        first = max(first, min(mapped.max() + reach / 10, axis.record[1]) - reach)
        last = min(last, max(first + reach, mapped.max()))
    shown = (network.axis >= first) & (network.axis <= last)
    counts = np.bincount(network.place[shown], minlength=len(network.places))
    if counts.max() < 2:
        return []
    along, found = first + (last - first) * (np.arange(_POINTS) + 0.4321) / _POINTS, []  # never on a reading
    series = [network.order[slice(*network.starts[p : p + 2])] for p in _far_apart(network.places, counts)]
    xy = np.repeat(data.xy[[rows[0] for rows in series]], _POINTS, axis=0)
    terms = np.vstack([_terms_along(model, rows, along) for rows in series])
    known = pd.DataFrame(columns=list(data.columns), index=range(len(xy)))  # at a station no column is kriged
    targets = Targets(xy, np.tile(along, len(series))[:, None], known)
    results = _predict(model, targets, terms, ("lower", "prediction", "upper"), intervals)
    for rows, band in zip(series, np.split(np.array(list(results.values())), len(series), axis=1), strict=True):
        x, y = data.as_in_source(data.xy[rows[:1]])[0]
        labels = data.labels[rows[np.argsort(row_labels(data.labels[rows]), kind="stable")]]
        title = short_name(labels) + (f", at {x:.7g}, {y:.7g}" if axis.name == "time" else "")
        own = axis.levels[rows := rows[shown[rows]]]
        lengths = own[:, 1] if own.shape[1] > 1 else None
        values, (low, high) = model.measured.values[rows], model.measured.bounds[rows].T
        sides = datum_of(data)[1] * ((high > values).astype(int) - (low < values))
        values = model.from_datum(values, model.datum_at(data.xy[rows]))
        found.append(Series(title, axis.shown(along), band, axis.shown(own[:, 0]), values, lengths, sides))
    return found


def _far_apart(places: Floats, counts: Integers) -> list[int]:
    """Start at the place with the most readings, and add each time the farthest of the better half."""
    able = np.flatnonzero(counts >= max(np.median(counts[counts > 0]), 2))
    chosen, distances = [int(np.argmax(counts))], np.full(len(able), np.inf)
    while len(chosen) < min(_PLACES, len(able)):
        distances = np.minimum(distances, np.linalg.norm(places[able] - places[chosen[-1]], axis=1))
        chosen.append(int(able[np.argmax(distances)]))
    return chosen


def _terms_along(model: FittedModel, rows: Integers, along: Floats) -> Floats:
    """Return the named covariates at a place: as a map has them, shifted to pass through those of its own samples."""
    data, axis = model.data, model.data.axis
    assert axis is not None
    own = axis.levels[rows, 0]
    levels = np.r_[own, along]
    table = pd.DataFrame({n: np.interp(levels, own, c[rows]) for n, c in data.columns.items()}, range(len(levels)))
    xy = np.repeat(data.xy[rows[:1]], len(levels), axis=0)
    terms = data.covariates_at(Targets(xy, levels[:, None], table), {})
    plain = len(data.covariates.plain.terms)
    terms, learned = terms[:, :plain], terms[len(rows) :, plain:]
    # The series has a gap where a dated raster lacks a step. If only the readings' times have one, they are joined.
    gaps = np.isnan(terms) & data.covariates.is_dated
    terms[:, bare := gaps[len(rows) :].all(axis=0) | gaps[: len(rows)].any(axis=0)] = 0
    terms = np.where(gaps & ~bare, np.nan, np.nan_to_num(terms))
    for column, shifts in zip(terms.T, (data.terms[rows, :plain] - terms[: len(rows)]).T, strict=True):
        column += np.interp(levels, own, shifts)
    return np.hstack([terms[len(rows) :], learned])


def _predict(
    model: FittedModel, targets: Targets, terms: Floats, names: tuple[str, ...], intervals: IntervalOptions
) -> dict[str, Floats]:
    targets = model.with_trend(targets, terms, tally := Tally())
    intervals, datum = IntervalOptions(level=intervals.level), model.datum_at(targets.xy)
    return model.results(model.predict(targets), targets.columns, names, intervals, tally, datum)


def cross_section(model: FittedModel, levels: Levels) -> Section | None:
    """Return the section through the samples' longest direction; None on the sphere, where no line is straight."""
    data, axis = model.data, model.data.axis
    assert axis is not None
    places = np.unique(data.xy, axis=0)
    if on_sphere(data.crs) or len(places) < 2:
        return None
    centre = places.mean(axis=0)
    frame = np.linalg.eigh(np.cov(places.T))[1][:, ::-1]
    frame = frame * (np.sign(frame[0, 0]) or 1)  # from west to east
    along, across = ((data.xy - centre) @ frame).T
    steps = np.linspace(along.min(), along.max(), _ALONG)
    depths = np.linspace(min(axis.record[0], levels.values[0]), max(axis.record[1], levels.values[-1]), _DOWN)
    line = centre + steps[:, None] * frame[:, 0]
    targets = Targets(np.tile(line, (_DOWN, 1)), np.repeat(depths, _ALONG)[:, None])
    results = _predict(model, targets, model.terms_at(targets), ("prediction", "std_error"), IntervalOptions())
    near = np.abs(across) <= np.quantile(np.abs((places - centre) @ frame[:, 1]), min(15 / len(places), 0.3))
    samples = np.array([along - steps[0], axis.levels[:, 0], model.at_samples()["value"]])[:, near]
    layers = {name: values.reshape(_DOWN, _ALONG) for name, values in results.items()}
    return Section(line[[0, -1]], steps - steps[0], depths, layers, samples)
