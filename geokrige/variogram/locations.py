"""Where observations are. Samples, targets, the points of a block and a neighbourhood are all `Locations`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from geokrige.errors import InputError
from geokrige.runtime.arrays import Floats, Integers, as_coordinates, bounding_box

#: Samples closer than this share of the extent are at one place: a millimetre in 10 km.
COINCIDENT = 1e-7
#: Among several variables, locations closer than this share of the extent share their nugget.
TOUCHING = 1e-10
#: The variable that is the value without its nugget, as a mean over an area or a filtered map has it.
SMOOTH = -1
_EXTRAS = ("axis", "variable", "length", "covariates")


@dataclass(frozen=True, eq=False)
class Locations:
    """Points of a Euclidean space, each perhaps with a time or depth and the index of its variable.

    Attributes
    ----------
    coordinates : array (n, d)
    axis : array (n,) or None
        The time or the depth.
    variable : array (n,) or None
        0 for the value that is mapped.
    north : float
        Where azimuths start, in degrees clockwise from the second coordinate's direction.
    length : array (n,) or None
        Of an interval along the axis, whose middle is then ``axis``.
    covariates : array (n, q) or None
        The trend's columns, where a kernel may let their coefficients drift.
    stretch : float
        Above 1 in a channel: the first coordinate is then across it, and the rest are along it, over this.
    """

    coordinates: Floats
    axis: Floats | None = None
    variable: Integers | None = None
    north: float = 0.0
    length: Floats | None = None
    covariates: Floats | None = None
    stretch: float = 1.0

    on_earth: ClassVar[bool] = False

    @classmethod
    def of(cls, places: "ArrayLike | Locations", dimensions: int | None = None) -> "Locations":
        """Return checked locations for a user's coordinates."""
        return places if isinstance(places, Locations) else cls(as_coordinates(places, dimensions))

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, rows: Any) -> Self:
        extras: dict[str, Any] = {name: each[rows] for name in _EXTRAS if (each := getattr(self, name)) is not None}
        listed = isinstance(rows, np.ndarray) and rows.dtype.kind == "i"  # then `take` is several times faster
        coordinates = self.coordinates.take(rows, axis=0) if listed else self.coordinates[rows]
        return type(self)(coordinates, north=self.north, stretch=self.stretch, **extras)

    @property
    def dimensions(self) -> int:
        """The number of coordinates."""
        return int(self.coordinates.shape[-1])

    @property
    def extent(self) -> float:
        """The diagonal of the coordinates' bounding box."""
        return diagonal(self.coordinates)

    @property
    def only_space(self) -> bool:
        """Whether the coordinates say all there is."""
        return self.axis is None and self.variable is None and self.covariates is None

    @property
    def keys(self) -> Floats:
        """The coordinates, axis and variable as columns: two locations are the same if their rows are."""
        extras = [each for each in (self.axis, self.length, self.variable) if each is not None]
        return np.column_stack([self.coordinates, *extras]) if extras else self.coordinates

    def carrying(self, covariates: Floats | None) -> Self:
        """Return the locations with the trend's columns there."""
        return replace(self, covariates=covariates)

    @property
    def in_space(self) -> Self:
        """The places alone."""
        return type(self)(self.coordinates, north=self.north, stretch=self.stretch)

    def shifted(self, offset: Floats) -> Self:
        """Return the locations moved in space."""
        return replace(self, coordinates=self.coordinates + offset)

    def copied_to(self, coordinates: Floats) -> Self:
        """Return the first location's time and variable at each of some other coordinates."""
        return replace(self[np.zeros(len(coordinates), np.intp)], coordinates=coordinates)

    def joined(self, other: "Locations", along: int = 0) -> Self:
        """Return these locations followed by the others."""
        parts: dict[str, Any] = {}
        for name in ("coordinates", *_EXTRAS):
            first, second = getattr(self, name), getattr(other, name)
            if (first is None) != (second is None):
                raise InputError(f"Of the samples and the targets, only one has a {name}. Give it for both.")
            parts[name] = None if first is None else np.concatenate([first, second], axis=along)
        return replace(self, **parts)


class LocationsOnEarth(Locations):
    """Places on the Earth's surface, in metres from its centre. The third coordinate points to the North Pole."""

    on_earth = True


@dataclass(frozen=True, eq=False)
class Pairs:
    """Chosen pairs among some locations, by their rows. A fit evaluates many kernels on the same pairs."""

    locations: Locations
    first: Integers
    second: Integers

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def lags(self) -> Floats:
        """The differences of the coordinates, shape (d, pairs)."""
        return np.array([column.take(self.first) - column.take(self.second) for column in self.locations.coordinates.T])

    @cached_property
    def distances(self) -> Floats:
        """The length of each lag."""
        return lengths(self.lags)

    @cached_property
    def variables(self) -> tuple[Integers, Integers]:
        """The variable at each end."""
        variable = variables_of(self.locations)
        return variable.take(self.first), variable.take(self.second)


def variables_of(at: Locations) -> Integers:
    """Return each location's variable. One that names none is `SMOOTH`."""
    return np.full(at.coordinates.shape[:-1], SMOOTH) if at.variable is None else at.variable


def lengths(lags: Floats) -> Floats:
    """Return the length of each column."""
    length: Floats = np.sqrt(np.einsum("ij,ij->j", lags, lags))
    return length


def diagonal(coordinates: Floats) -> float:
    """Return the diagonal of the places' bounding box."""
    low, high = bounding_box(coordinates)
    return float(np.linalg.norm(high - low))
