"""Several tables of samples in one frame: other variables, or more readings of one. Each is a `ModelData`."""

from dataclasses import replace

import numpy as np

from geokrige.gis.tables.ids import joined_labels
from geokrige.model.data.axis import repeats
from geokrige.model.data.duplicates import group_coincident
from geokrige.model.data.model_data import Attributes, ModelData
from geokrige.regression.observations import Observations
from geokrige.regression.readings import Readings
from geokrige.regression.transforms.choosing import TRANSFORMS
from geokrige.runtime.arrays import Integers
from geokrige.variogram.network import distinct


def on_own_scale(secondary: ModelData) -> Observations:
    """Return a secondary's arrays for the statistics."""
    return secondary.observations(TRANSFORMS[secondary.transform]())


def shared(first: ModelData, second: ModelData) -> tuple[Integers, Integers]:
    """Return the rows of each that have a place, and any time or depth, in common."""
    sites = group_coincident(first.coordinates(np.vstack([first.xy, second.xy])))
    if first.axis and second.axis:
        sites = repeats(sites, first.axis.joined(second.axis))
    return np.intersect1d(sites[: first.n], sites[first.n :], return_indices=True)[1:]


def joined(first: ModelData, second: ModelData) -> ModelData:
    """Return one variable's samples, followed by more of them."""
    later = replace(second.readings, sample=second.readings.sample + first.n)
    return replace(
        first,
        xy=np.vstack([first.xy, second.xy]),
        labels=joined_labels(first.labels, second.labels),
        terms=np.vstack([first.terms, second.terms]),
        readings=Readings(*map(np.append, vars(first.readings).values(), vars(later).values())),
        axis=first.axis and second.axis and first.axis.joined(second.axis),
        attributes=Attributes(),
    )


def with_secondaries(data: ModelData, secondaries: list[ModelData]) -> ModelData:
    """Return the data with these secondaries, each sorted by place.

    Readings that all but coincide get the very same position. Of two of one variable, the earlier is kept.
    """
    if not secondaries:
        return data
    xy = np.vstack([data.xy, *(one.xy for one in secondaries)])
    places = group_coincident(data.coordinates(xy))
    spots = xy[np.unique(places, return_index=True)[1][places]]
    found = []
    for one, own in zip(
        secondaries, np.split(spots, np.cumsum([data.n, *(e.n for e in secondaries)]))[1:], strict=False
    ):
        found.append(replace(one, xy=own).subset(distinct(np.hstack([own, one.axis.levels]) if one.axis else own)[0]))
    return replace(data, secondaries=tuple(found))
