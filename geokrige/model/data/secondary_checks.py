"""Holding a secondary's readings against the other variables: the same sites, copies, and what is far off."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError, counted, rounded
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.variables import joined, on_own_scale, shared
from geokrige.options.units import format_distance
from geokrige.runtime.arrays import Booleans, Floats
from geokrige.runtime.notes import Notes
from geokrige.variogram.empirical.bins import default_cutoff
from geokrige.variogram.locations import COINCIDENT, diagonal
from geokrige.variogram.network import distinct

# A correlation this near to 1, at this many shared places or more, is that of a copy that was perhaps rounded.
_COPY, _LEAST_FOR_A_COPY = 1 - 1e-5, 5
# Places of two layers are one site within a share of their spacing, if a share of them is that close. Of scattered
# places, one in 600 is within the first by chance, and one in a million within the last.
_SAME_SITES = ((0.05, 0.5), (0.01, 0.1), (0.001, 0.0))
_LEAST_SITES = 3


def at_known_sites(one: ModelData, others: Sequence[ModelData], notes: Notes) -> ModelData:
    """Move a layer's readings onto another variable's places, if they differ from those only as by rounding.

    Otherwise the nugget would not link them, and validation would not see that they were measured together.
    """
    for other in others:
        (first, place), xy = distinct(one.xy), other.xy[distinct(other.xy)[0]]
        if (fewer := min(len(xy), len(first))) < _LEAST_SITES:
            continue
        own, known = (cKDTree(one.coordinates(each), balanced_tree=False) for each in (one.xy[first], xy))
        distance, rows = own.query(known.data)
        if not (near := _same_sites(distance / min(_spacing(own), _spacing(known)), fewer) & (distance > 0)).any():
            continue
        # Within one CRS a steady offset is no rounding: the readings were taken beside the samples.
        steady = np.linalg.norm(np.mean(own.data[rows[near]] - known.data[near], axis=0)) > 0.9 * distance[near].mean()
        if steady and one.source_crs == others[0].source_crs:
            continue
        moved = one.xy[first]
        moved[rows[near]] = xy[near]
        one = replace(one, xy=moved[place])
        if (most := distance[near].max()) > COINCIDENT * diagonal(known.data):
            notes.say(
                f"Took {counted(int(np.isin(place, rows[near]).sum()), 'reading')} within {_distance(most, one)} of "
                f"those of {other.label} as measured at the same places."
            )
    return one


def check_secondary(one: ModelData, others: Sequence[ModelData]) -> None:
    """Refuse a secondary that is constant, far from the samples, or a copy of another variable. The value leads."""
    about, samples = f"`secondary` {one.label!r}", one.coordinates(others[0].xy)
    if abs(one.readings.censoring.sum()) == len(one.readings.values):
        raise InputError(f"{about} is beyond its limit in every reading, so it says nothing of the value. Drop it.")
    if np.ptp(one.values) <= 1e-12 * np.abs(one.values).max():
        raise InputError(f"{about} is constant, the same in every reading, so it says nothing of the value. Drop it.")
    tree = cKDTree(one.coordinates(one.xy), balanced_tree=False)
    if (gap := tree.query(samples)[0].min()) > default_cutoff(samples) > 0:
        raise InputError(
            f"{about} is nowhere near the samples: its closest reading is {_distance(gap, one)} from one, too far "
            "to be of use. Check `secondary_crs` and the order of its coordinates."
        )
    if (axis := others[0].axis) and one.axis:
        (first, last), (start, end) = one.axis.record, axis.record
        if first > end or last < start:
            one.notes.warn(
                f"{about} runs from {axis.label(first)} to {axis.label(last)}, wholly outside the value's "
                f"{axis.label(start)} to {axis.label(end)}, so it says little of any change. Check its {axis.name}s."
            )
    for other in others:
        rows, theirs = shared(one, other)
        if len(rows) >= _LEAST_FOR_A_COPY and _is_copy(one.values[rows], other.values[theirs]):
            name = f"the value, {other.name}" if other is others[0] else repr(other.label)
            raise InputError(
                f"{about} is a copy of {name}, at the {len(rows):,} places that they share, but for a unit "
                "or a transform. Drop it; if it has more places, put all readings in one column."
            )


def with_more(one: ModelData, more: ModelData, notes: Notes) -> ModelData:
    """Return a secondary with readings at targets added. Where it has one already, that stays."""
    (rows, repeated), known, values = shared(one, more), on_own_scale(one).values, on_own_scale(more).values
    low, high = known.min(), known.max()
    if differing := int(np.sum(np.abs(values[repeated] - known[rows]) > 1e-6 * (high - low))):
        notes.warn(
            f"At {counted(differing, 'place')} to be predicted, the model already has another reading of {one.label}, "
            "and keeps it. To use the new one, fit again with it."
        )
    new = np.delete(np.arange(more.n), repeated)
    if not len(values := values[new]):
        return one
    notes.say(f"Took {one.label} at {counted(len(values), 'place')} to be predicted as measured there.")
    if (far := (values < 2 * low - high) | (values > 2 * high - low)).any():
        notes.warn(
            f"At {counted(int(far.sum()), 'place')} to be predicted, {one.label} is far outside the {rounded(low)} to "
            f"{rounded(high)} that the model was fitted to, as with {rounded(values[far][0])}, and the "
            "predictions follow it. Check its unit, and name any code for missing with `nodata`."
        )
    return joined(one, more.subset(new))


def _same_sites(distance: Floats, count: int) -> Booleans:
    """Say which of some distances, in spacings, are within one site. There can be ``count`` such."""
    found = np.zeros(len(distance), bool)
    for within, share in _SAME_SITES:
        if not share:
            found |= distance < within
        elif (near := distance < within).sum() >= max(share * count, _LEAST_SITES):
            found |= near & (distance <= 4 * np.median(distance[near]))  # among exact ones, a close pair is two sites
    return found


def _spacing(tree: cKDTree) -> float:
    return float(np.median(tree.query(tree.data[:: 1 + tree.n // 2000], 2)[0][:, 1]))


def _distance(distance: float, data: ModelData) -> str:
    return format_distance(float(f"{distance:.2g}"), local=data.local)


def _is_copy(a: Floats, b: Floats) -> bool:
    def forms(values: Floats) -> list[Floats]:
        return [
            values,
            *([np.sqrt(values)] if values.min() >= 0 else []),
            *([np.log(values)] if values.min() > 0 else []),
        ]

    varied = len(np.unique(a)) > 2 or len(a) > 4 * _LEAST_FOR_A_COPY
    return varied and any(
        np.ptp(x) and np.ptp(y) and abs(np.corrcoef(x, y)[0, 1]) > _COPY for x in forms(a) for y in forms(b)
    )
