"""A secondary variable of a model, and how its readings join the value's samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geokrige.model.data.duplicates import group_coincident
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats
from geokrige.variogram.locations import Locations


@dataclass(frozen=True, eq=False)
class Secondary:
    """Another variable's readings, one to a place.

    Attributes
    ----------
    transform : str
        none, log or sqrt.
    xy : array (n, 2)
        In the working CRS.
    values : array (n,)
        Transformed.
    source : str or None
        The name of its own layer, if it has one.
    unrelated : float or None
        If the fit left it out for showing no relation to the value: its correlation with it.
    """

    column: str
    transform: str
    xy: Floats
    values: Floats
    source: str | None = None
    unrelated: float | None = None

    @property
    def name(self) -> str:
        """As in "log(Zn)"."""
        return self.column if self.transform == "none" else f"{self.transform}({self.column})"


def in_use(secondaries: Sequence[Secondary]) -> list[Secondary]:
    """Return those that are kriged with."""
    return [each for each in secondaries if each.unrelated is None]


def measured_with_the_value(whole: Observations) -> list[int]:
    """Return the secondaries, counted from 0, that validation leaves out with the value."""
    group = whole.hold_out_group
    return [i for i, rows in enumerate(whole.rows_of_each[1:]) if group is not None and (group[rows] >= 0).any()]


def attached(
    samples: Observations,
    secondaries: Sequence[Secondary],
    locate: Callable[[Floats], Locations],
    trend: Callable[[Floats], Floats],
    names: Sequence[str],
    scales: Floats | None = None,
) -> Observations:
    """Return the value's samples with the readings of the secondaries in use, each with a polynomial trend.

    Readings that all but coincide get the very same coordinates. Of two of one variable, the earlier is kept.
    """
    if not (used := in_use(secondaries)):
        return samples
    n, places = len(samples), locate(xy := np.vstack([each.xy for each in used]))
    variable = np.repeat(np.arange(1, len(used) + 1), [len(each.values) for each in used])
    coordinates = np.vstack([samples.locations.coordinates, places.coordinates])
    groups = group_coincident(coordinates)
    leaders = np.unique(groups, return_index=True)[1][groups[n:]]
    rows = np.unique(groups[n:] * (len(used) + 1) + variable, return_index=True)[1]
    places, values = replace(places, coordinates=coordinates[leaders]), np.concatenate([each.values for each in used])
    each = (rows[variable[rows] == number] for number in range(1, len(used) + 1))
    columns = (Observations.of(places[own], values[own], trend(xy[own]), names) for own in each)
    return samples.with_secondaries(list(columns), scales)
