"""Realisations: fields that honour the samples and vary as the model says, or free ones from a variogram alone.

A conditional realisation is a free field plus the kriged difference between the samples and that field
(Journel 1974). So its mean is exactly the kriged map, with any search.
The trend's coefficients are drawn anew for each.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from geokrige.errors import InputError
from geokrige.kriging.fields import FieldSampler
from geokrige.kriging.kriging import Kriging
from geokrige.kriging.layered_fields import LayeredSampler
from geokrige.kriging.search import make_solver
from geokrige.options import SimulationOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.parallel import batches, in_parallel, serial_blas, worker_count
from geokrige.runtime.progress import report
from geokrige.variogram.axis_kernel import AxisKernel
from geokrige.variogram.axis_model import AxisVariogram
from geokrige.variogram.covariance import VariogramKernel
from geokrige.variogram.kernel import Kernel
from geokrige.variogram.locations import Locations
from geokrige.variogram.model import Variogram

#: The values that are simulated at a time.
_BATCH = 13_000_000
#: The most places: they take about 0.3 kB each, or 0.5 kB under a smooth variogram.
MOST_PLACES = 10_000_000


def simulate_field(
    variogram: str | Variogram, coordinates: ArrayLike, *, realizations: int = 1, seed: int = 0
) -> Floats:
    """Return unconditional fields (realizations, n) with mean zero at places (n, d).

    Examples
    --------
    >>> simulate_field("exponential(psill=1, range=10)", np.arange(50), realizations=3).shape
    (3, 50)
    """
    options = SimulationOptions(realizations=realizations, seed=seed)
    places = Locations.of(coordinates)
    if isinstance(parsed := Variogram.parse(variogram), AxisVariogram):
        raise InputError(
            f"These places have no {parsed.axis}. Draw such fields with make_simulation and `{parsed.axis}s`."
        )
    return np.vstack(list(free_fields(VariogramKernel.over(parsed, places), places, options)))


def free_fields(kernel: Kernel, places: Locations, options: SimulationOptions) -> Iterator[Floats]:
    """Yield unconditional realisations, some (r, n) at a time."""
    if not kernel.bounded:
        raise InputError("An unbounded variogram has no variance to draw from. Give samples, or a family with a sill.")
    sampler = _sampler(kernel, places, 0)
    for streams in _streams(options, max(len(places), sampler.size)):
        fields = _transposed(sampler.draw(_normals(streams, sampler.size)))
        _add_noise(fields, streams, np.sqrt(kernel.nugget(places)))
        yield fields


def check_simulable(has_local_trend: bool) -> None:
    """Refuse a kriging that is not that of one joint distribution."""
    if has_local_trend:
        raise InputError("A realisation has one trend, so `local_trend` cannot be simulated. Drop it.")


def conditional_fields(
    kriging: Kriging, targets: Locations, covariates: Floats, options: SimulationOptions
) -> Iterator[Floats]:
    """Yield conditional realisations, some (r, m) at a time; NaN where a window holds too few samples."""
    check_simulable(kriging.has_local_trend)
    targets = kriging.aimed(targets.carrying(covariates), smooth=kriging.filter_nugget)
    n, places = len(kriging.system), kriging.system.locations.joined(targets)
    if not kriging.regression.kernel.bounded:
        kriging = kriging.spanning(places)
    system, (trend, design) = kriging.system, kriging.trend_at(covariates)
    sampler = _sampler(system.kernel.spanning(places), places, n)
    at, rows = kriging.coincident(targets)
    share = kriging.nugget_share(rows)[:, None]
    noise = np.sqrt(kriging.kept_nugget(targets))
    noise[at] *= np.sqrt(1 - share[:, 0])

    def draw(streams: list[np.random.Generator]) -> Floats:
        with serial_blas:
            shifts = _normals(streams, design.shape[1])
            observed = system.columns[:, :1] - system.columns[:, 1:] @ shifts  # the residuals under the drawn trend
            fields = sampler.draw(_normals(streams, sampler.size))
            misfit = observed - fields[:n] - np.sqrt(system.noise)[:, None] * _normals(streams, n)
            solver, fields = make_solver(replace(system, columns=misfit), kriging.search), fields[n:]
            for part in batches(len(targets), 2**18):
                _add(fields[part], solver.solve(targets[part])[:, 1:].__getitem__)
            fields[at] += share * (observed[rows] - fields[at])
            _add(fields, lambda part: trend[part, None] + design[part] @ shifts)
        fields = _transposed(fields)
        _add_noise(fields, streams, noise)
        return fields

    yield from map(draw, _streams(options, max(len(places), sampler.size)))


def _sampler(kernel: Kernel, places: Locations, samples: int) -> FieldSampler | LayeredSampler:
    """Return what draws the signal at places, of which the first are samples and the rest targets."""
    if isinstance(kernel, AxisKernel) and LayeredSampler.suits(places, samples):
        return LayeredSampler(kernel, places, samples)
    return FieldSampler(kernel, places)


def _streams(options: SimulationOptions, places: int) -> Iterator[list[np.random.Generator]]:
    """Give each realisation its own stream, so that it depends neither on the others nor on the workers."""
    for part in batches(options.realizations, min(_BATCH // places, 500)):
        report("Simulating", part.start, options.realizations)
        yield [np.random.default_rng([options.seed, number]) for number in range(part.start, part.stop)]
    report("Simulating", options.realizations, options.realizations)


def _normals(streams: list[np.random.Generator], count: int) -> Floats:
    """Return (count, streams) standard normals."""
    normals = np.empty((count, len(streams)))

    def draw(columns: slice) -> None:
        for rows in batches(count, 8192):  # in pieces that stay in the cache until they are transposed
            normals[rows, columns].T[:] = [each.standard_normal(rows.stop - rows.start) for each in streams[columns]]

    list(in_parallel(draw, batches(len(streams), min(math.ceil(len(streams) / worker_count()), 16))))
    return normals


def _transposed(matrix: Floats) -> Floats:
    """Return a contiguous transpose, copied on all cores in pieces that fit their caches."""
    result = np.empty(matrix.shape[::-1])
    to, source = (result, matrix.T) if len(result) > len(matrix) else (result.T, matrix)
    list(in_parallel(lambda part: np.copyto(to[part], source[part]), batches(len(to), 2048)))
    return result


def _add(fields: Floats, addend: Callable[[slice], Floats]) -> None:
    """Add to the rows on all cores."""
    list(in_parallel(lambda part: np.add(fields[part], addend(part), out=fields[part]), batches(len(fields), 4096)))


def _add_noise(fields: Floats, streams: list[np.random.Generator], deviation: Floats) -> None:
    def add(i: int) -> None:
        fields[i] += deviation * streams[i].standard_normal(fields.shape[1])

    if np.any(deviation):
        list(in_parallel(add, range(len(streams))))
