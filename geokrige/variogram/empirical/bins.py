"""The empirical variogram: what the pairs of samples say, before any model (Matheron 1963)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from geokrige.errors import InputError
from geokrige.options import BinOptions
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers, as_coordinates, as_values
from geokrige.runtime.earth import east_and_north
from geokrige.runtime.parallel import batches, in_parallel
from geokrige.variogram.locations import Locations, Pairs, diagonal

MOST_BINS = 10_000


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """The bins that hold pairs. Each attribute has one element a bin.

    Attributes
    ----------
    distance : ndarray
        The mean distance of the bin's pairs.
    semivariance, pairs : ndarray
    azimuth : ndarray or None
        The bin's direction, if directions were asked for.
    covariance, correlation : ndarray or None
        The covariogram and the correlogram about the values' mean, if asked for.
    lag : ndarray or None
        For samples with a time or a depth, how far apart along it the bin's pairs are on average; for dates in days.
    model : ndarray or None
        For such samples, a fitted model's mean semivariance over the bin's pairs.
    """

    distance: Floats
    semivariance: Floats
    pairs: Integers
    azimuth: Floats | None = None
    covariance: Floats | None = None
    correlation: Floats | None = None
    lag: Floats | None = None
    model: Floats | None = None

    def to_records(self) -> list[dict[str, float]]:
        """Return a dictionary for each bin."""
        columns = {name: values.tolist() for name, values in vars(self).items() if values is not None}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def empirical_variogram(
    coordinates: ArrayLike | Locations,
    values: ArrayLike,
    *,
    cutoff: float | None = None,
    lag_width: float | None = None,
    estimator: str = "matheron",
    directions: Sequence[float] = (),
    tolerance: float | None = None,
    covariogram: bool = False,
) -> EmpiricalVariogram:
    """Bin all pairs of samples by distance. Bins are (low, high], and the defaults are gstat's.

    Parameters
    ----------
    coordinates : array (n, d)
    values : array (n,)
    cutoff, lag_width : float, optional
        The longest pair and the width of a bin: a third of the diagonal, and a fifteenth of that.
    estimator : {"matheron", "cressie"}
    directions : sequence of float
        Azimuths in degrees clockwise from north, each with its own bins.
    tolerance : float, optional
        Degrees to either side of a direction; by default the directions share the compass.
    covariogram : bool
        Also give the covariogram and the correlogram.
    """
    locations = Locations.of(coordinates)
    places = locations.coordinates
    z = as_values(values, len(places))
    robust = BinOptions(cutoff=cutoff, lag_width=lag_width, estimator=estimator).estimator == "cressie"
    edges, z = bin_edges(places, cutoff, lag_width), z - z.mean()
    if len(directions) and places.shape[1] < 2:
        raise InputError("Samples on a line have no directions. Leave the directions out.")
    if len(z) >= sizes.LEAST_TO_COMPILE_PAIRS and not len(directions):
        from geokrige.variogram.empirical.pair_sums import PRODUCT, ROOT, SQUARE, sum_pairs

        sums = sum_pairs(places, z, edges, ROOT if robust else SQUARE)
        if covariogram:
            sums = np.vstack([sums, sum_pairs(places, z, edges, PRODUCT)[2]])
        return bins_from(sums[:, None], z, robust, directions, covariogram)

    def sum_rows(rows: slice) -> Floats:
        first, second, distance = _pairs(places, rows, edges[-1])
        return sum_chosen_pairs(Pairs(locations, first, second), distance, z, edges, robust, directions, tolerance)

    nothing = np.zeros((4, max(len(directions), 1), len(edges) - 1))
    return bins_from(sum(in_parallel(sum_rows, _row_batches(len(z))), nothing), z, robust, directions, covariogram)


def bin_edges(places: Floats, cutoff: float | None, lag_width: float | None) -> Floats:
    """Return the edges of the bins, from 0 to the cutoff."""
    cutoff = cutoff or default_cutoff(places)
    width = lag_width or cutoff / 15
    if not cutoff:
        raise InputError("A variogram needs samples at two places or more.")
    if cutoff / width > MOST_BINS:
        raise InputError(f"The cutoff holds over {MOST_BINS:,} bins. Give a wider `lag_width`.")
    return np.append(np.arange(np.ceil(cutoff / width - 1e-9)) * width, cutoff)


def bins_from(
    sums: Floats, z: Floats, robust: bool, directions: Sequence[float], covariogram: bool
) -> EmpiricalVariogram:
    """Return the bins that hold pairs, from the sums of `sum_chosen_pairs`."""
    held = sums[0] > 0
    pairs, distance, total = (row[held] for row in sums[:3])
    # Cressie and Hawkins' (1980) correction, with the two terms that gstat uses.
    semivariance = (total / pairs) ** 4 / (0.457 + 0.494 / pairs) / 2 if robust else total / pairs / 2
    covariance = sums[3][held] / pairs if covariogram else None
    return EmpiricalVariogram(
        distance / pairs,
        semivariance,
        pairs.astype(np.int64),
        np.asarray(directions, dtype=float)[np.nonzero(held)[0]] if len(directions) else None,
        covariance,
        None if covariance is None else covariance / (z.var() or 1),
    )


def variogram_at(locations: Locations, values: Floats, **options: Any) -> EmpiricalVariogram:
    """Do as `empirical_variogram`, with ``directions`` counted from the locations' north."""
    given = np.array(options.pop("directions", ()), dtype=float)
    turned = given + locations.north
    bins = empirical_variogram(locations, values, directions=turned.tolist(), **options)
    if bins.azimuth is None:
        return bins
    return replace(bins, azimuth=given[np.argmax(bins.azimuth[:, None] == turned, axis=1)])


def variogram_cloud(
    coordinates: ArrayLike, values: ArrayLike, *, cutoff: float | None = None
) -> tuple[Integers, Floats, Floats]:
    """Return each pair within the cutoff: its two rows (p, 2), distance and half squared difference."""
    places = as_coordinates(coordinates)
    z = as_values(values, len(places))
    if len(z) > sizes.MOST_CLOUD_SAMPLES:
        raise InputError(
            f"The cloud of {len(z):,} samples is too large to list; the limit is {sizes.MOST_CLOUD_SAMPLES:,}. "
            "Select fewer with `where`, or use the bins."
        )
    parts = [_pairs(places, rows, cutoff or default_cutoff(places)) for rows in _row_batches(len(z))]
    first, second, distance = (np.concatenate(column) for column in zip(*parts, strict=True))
    return np.column_stack([first, second]), distance, (z[first] - z[second]) ** 2 / 2


def default_cutoff(coordinates: Floats) -> float:
    """Return gstat's cutoff: a third of the bounding box's diagonal, to its five digits."""
    return 0.33333 * diagonal(coordinates)


def _row_batches(count: int) -> list[slice]:
    return batches(count, 200_000 // count)


def _pairs(places: Floats, rows: slice, cutoff: float) -> tuple[Integers, Integers, Floats]:
    """Return the pairs within the cutoff whose earlier sample is in ``rows``, and their distances."""
    distance = cdist(places[rows], places[rows.start :])
    first, second = np.nonzero(np.triu(distance <= cutoff, 1))
    return first + rows.start, second + rows.start, distance[first, second]


def sum_chosen_pairs(
    pairs: Pairs,
    distance: Floats,
    z: Floats,
    edges: Floats,
    robust: bool,
    directions: Sequence[float],
    tolerance: float | None,
    extras: Sequence[Floats] = (),
) -> Floats:
    """Return the sums of 1, distance, difference term, product and any extras: shape (terms, directions, bins)."""
    places, first, second, bins = pairs.locations.coordinates, pairs.first, pairs.second, len(edges) - 1
    index = np.maximum(np.searchsorted(edges, distance) - 1, 0)
    difference = z[first] - z[second]
    term = np.sqrt(np.abs(difference)) if robust else difference**2
    terms = (np.ones(len(index)), distance, term, z[first] * z[second], *extras)
    if not len(directions):
        return np.array([[np.bincount(index, t, bins)] for t in terms], dtype=float)
    lags: Floats = places[first] - places[second]
    if pairs.locations.on_earth:  # the direction halfway between the two
        lags = east_and_north(lags, places[first] + places[second])
    azimuth, spread = np.degrees(np.arctan2(*lags[:, :2].T)), 90 / len(directions) if tolerance is None else tolerance
    inside = [np.abs((azimuth - direction + 90) % 180 - 90) <= spread for direction in directions]
    return np.array([[np.bincount(index[i], t[i], bins) for i in inside] for t in terms], dtype=float)
