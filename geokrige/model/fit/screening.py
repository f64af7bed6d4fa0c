"""``screen``: fitting again and again, without the samples that their neighbours contradict grossly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geokrige.errors import InputError, counted, listed, rounded, rows_named
from geokrige.model.data.model_data import Attributes, ModelData
from geokrige.model.data.protection import protected
from geokrige.model.data.screened import Screened
from geokrige.model.data.strays import station_name, stray_readings
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.fit.uncertainty import assessed
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Booleans
from geokrige.runtime.notes import Notes, silenced
from geokrige.validation.screening import FEWEST_TO_JUDGE, MOST_SCREENED, contradicted
from geokrige.variogram.network import distinct

_MOST_FITS = 8
_MOST_NAMED = 30
_TOO_MANY = "So many may be a trait of the field, and no faults. Try a `transform`, or a covariate."

#: Fits a model whose uncertainty is not yet assessed.
Fit = Callable[[ModelData, Options, Notes], FittedModel]


def fit_screened(data: ModelData, options: Options, notes: Notes, fit: Fit) -> FittedModel:
    """Return the model of the samples that pass, which knows the others."""
    kept, judging = protected(data, options.protection.keep, notes), _judging(options)
    most, stations = int(MOST_SCREENED * data.n), data.along[0] == "time"
    # Several wrong stations would inflate the variogram until they looked ordinary.
    whole = stray_readings(data)
    whole &= whole.sum() <= most
    gone, spared, judged, stopped = whole & ~kept, whole & kept, True, ""
    with silenced():
        model = fit(_without(data, gone), judging, Notes())
        try:
            for _ in range(_MOST_FITS):
                left, values = np.flatnonzero(~gone), model.data.values if model.transform.name == "none" else None
                found = contradicted(model.kriging, values, most - int(gone.sum()), stations=stations)
                more, judged = np.isin(np.arange(data.n), left[found.rows]), found.judged
                mostly = _mostly(data, gone | more) if stations and not found.ran_away else np.zeros(data.n, bool)
                mostly &= np.count_nonzero(gone | more | mostly) <= most
                more |= mostly & ~gone
                spared, more = spared | (more & kept), more & ~kept
                if more.any():
                    model = fit(_without(data, gone | more), judging, Notes())
                    gone[more], whole[left[found.whole]], whole[mostly] = True, True, True
                if found.ran_away or not more.any():
                    stopped = _TOO_MANY * found.ran_away
                    break
            else:
                stopped = _TOO_MANY
        except InputError as error:
            stopped = f"Without them there would be no model: {error}"
        if judging is not options:
            model = fit(_without(data, gone), options, Notes())
    notes.repeat(model.notes)
    model = assessed(replace(model, notes=notes), model.stated, notes)
    screened = _with_expectations(model, data.subset(gone), whole[gone])
    if stopped:
        notes.warn(f"`screen` stopped, though more samples may contradict their neighbours. {stopped}")
    if spared.any():
        notes.say(f"`keep` spared {rows_named(data.labels[spared], _MOST_NAMED)}, which the neighbours contradict.")
    if gone.any():
        notes.warn(_described(screened, model.data))
    elif not judged:
        notes.warn(
            f"`screen` could not judge the samples: under {FEWEST_TO_JUDGE} of them differ from their neighbours, as "
            "on a dry day. All are kept, so check the highest and the lowest."
        )
    elif not stopped:
        notes.say("Screened the samples, and dropped none.")
    return replace(model, screened=screened)


def _mostly(data: ModelData, gross: Booleans) -> Booleans:
    """Mark all the readings of the stations where most are gross. They hide each other, and come out a few a pass."""
    place = distinct(data.xy)[1]
    counts = np.bincount(place)
    return np.asarray(((np.bincount(place, gross) > counts / 2) & (counts > 1))[place])


def _judging(options: Options) -> Options:
    """Return the options of the model that judges. An indicator or a rank hides how far off a value is."""
    if options.model.indicator is None and options.model.transform != "normal-score":
        return options
    return options.updated(**dict.fromkeys(("indicator", "transform", "variogram", "mean", "floor", "ceiling")))


def _without(data: ModelData, gone: Booleans) -> ModelData:
    """Return the other samples, which still know the rows that were merged into them."""
    left = data.subset(~gone)
    if data.attributes.unmerged is None:
        return left
    table, samples = data.attributes.unmerged
    unmerged = table.iloc[~gone[samples]], (np.cumsum(~gone) - 1)[samples[~gone[samples]]]
    return replace(left, attributes=replace(left.attributes, unmerged=unmerged))


def _with_expectations(model: FittedModel, dropped: ModelData, whole: Booleans) -> Screened:
    moments = np.empty((2, 0))
    if dropped.n:
        at = dropped.locate()
        mean, variance = model.kriging.predict(at, dropped.trend_columns(dropped.xy, dropped.terms))
        with np.errstate(over="ignore", invalid="ignore"):
            moments = np.array(model.distribution(dropped.xy, at, mean, variance).moments())
    return Screened(replace(dropped, attributes=Attributes(), secondaries=()), moments[0], moments[1], whole)


def _described(screened: Screened, rest: ModelData) -> str:
    """Name what was dropped, with what was read and what was expected."""
    dropped, parts = screened.data, []
    if len(rows := np.flatnonzero(screened.whole)):
        place = distinct(dropped.xy[rows])[1]
        names = [station_name(dropped.subset(rows[place == each])) for each in range(place.max() + 1)]
        parts.append(f"{counted(len(names), 'station')} with {len(rows):,} readings: {listed(names, _MOST_NAMED)}")
    if len(rows := np.flatnonzero(~screened.whole)):
        signs = np.array(["<", "", ">"])[np.sign(dropped.readings.censoring).astype(int) + 1]
        named = [
            f"{rows_named(dropped.labels[[row]])} "
            f"({signs[row]}{rounded(dropped.values[row], 6)}, expected {rounded(screened.expected[row])})"
            for row in rows[:_MOST_NAMED]
        ]
        others = f" and {len(rows) - len(named):,} more" * (len(rows) > len(named))
        parts.append(f"{counted(len(rows), 'reading')}: {', '.join(named)}{others}")
    peak = ""
    if (top := dropped.values.max()) > rest.values.max():
        peak = f" The highest value, {top:.6g}, is among them: if that is a real peak, the map now lacks it."
    return (
        f"Screened out, as the neighbours contradict them grossly, {'; and '.join(parts)}.{peak} "
        "Protect any that are true with `keep`, or give their cause as a covariate."
    )
