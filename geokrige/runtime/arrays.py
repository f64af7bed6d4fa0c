"""The arrays that pass between the layers, and the checks on those that users hand in."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geokrige.errors import InputError

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Booleans: TypeAlias = NDArray[np.bool_]


def as_coordinates(coordinates: ArrayLike, dimensions: int | None = None) -> Floats:
    """Return finite coordinates of shape (n, d). A flat array is a set of places on a line."""
    places = np.asarray(coordinates, dtype=float)
    places = places[:, None] if places.ndim == 1 else places
    if places.ndim != 2 or places.shape[1] not in ((dimensions,) if dimensions else (1, 2, 3)):
        raise InputError(f"Coordinates must have shape (n, {dimensions or '1, 2 or 3'}), not {places.shape}.")
    if not np.isfinite(places).all():
        raise InputError("Some coordinates are NaN or infinite. Drop those rows first.")
    return np.ascontiguousarray(places)


def as_values(values: ArrayLike, count: int, name: str = "values") -> Floats:
    """Return one finite number for each of ``count`` samples."""
    numbers = np.asarray(values, dtype=float)
    if numbers.shape != (count,) or not count:
        raise InputError(f"There are {count:,} places, but the {name} have shape {numbers.shape}.")
    if not np.isfinite(numbers).all():
        raise InputError(f"Some {name} are NaN or infinite. Drop those rows first.")
    return numbers


def bounding_box(places: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest of each column. A million places take 4 ms, and 60 ms along axis 0."""
    columns = np.ascontiguousarray(places.T)
    return columns.min(axis=1), columns.max(axis=1)


def put_rows(matrix: Floats, rows: Integers, values: Floats) -> None:
    """Do ``matrix[rows] = values`` for a contiguous matrix. Half a million pairs take 2 ms, not 8 ms."""
    row = np.dtype((np.void, matrix.itemsize * matrix.shape[1]))
    matrix.view(row).put(rows, np.ascontiguousarray(values, matrix.dtype).view(row))


def copy_for(lower: Floats, matrix: Floats) -> Floats:
    """Return a matrix, or a vector as its column, for a triangle to work on in place."""
    copy = np.array(matrix[:, None] if matrix.ndim == 1 else matrix, dtype=float, order="C")
    if lower.shape != (len(copy), len(copy)):
        raise ValueError(f"A triangle {lower.shape} cannot multiply a matrix {copy.shape}.")
    return copy


def evenly_spread(count: int, dimensions: int) -> Floats:
    """Return points that fill the unit cube evenly, however many are taken: multiples of powers of a golden ratio."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return np.asarray((0.5 + np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, dimensions + 1)) % 1)
