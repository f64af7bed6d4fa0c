"""Realisations: fields that honour the samples and vary as the model says, or free ones from a variogram alone.

A conditional realisation is a free field plus the kriged difference between the samples and that field
(Journel 1974). So its mean is exactly the kriged map, with any search.
The trend's coefficients are drawn anew for each.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from geokrige.errors import InputError
from geokrige.kriging.kriging import Kriging
from geokrige.kriging.search import is_in_series, make_solver
from geokrige.kriging.simulation.fields import FieldSampler
from geokrige.kriging.simulation.layered_fields import LayeredSampler
from geokrige.kriging.system import Solver
from geokrige.options import SimulationOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.parallel import batches, beside, in_parallel, serial_blas, worker_count
from geokrige.runtime.progress import report
from geokrige.variogram.kernels.domain import Domain
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.kernels.product_sum import kernel_of
from geokrige.variogram.locations import Locations
from geokrige.variogram.model import Variogram, value_alone

#: The values that are simulated at a time.
_BATCH = 13_000_000
_PIECE = 2_000_000  # and those that are handed on at a time
# The targets that are kriged at a time. Too few for each sample would not repay their boxes or patches. The boxes
# follow these parts, which therefore must not depend on the number of realisations.
_LEAST_TARGETS, _TARGETS_A_SAMPLE, _MOST_TARGETS = 2**15, 64, 2**18
#: The most places: they take about 0.3 kB each, or 0.5 kB under a smooth variogram.
MOST_PLACES = 10_000_000

#: Takes a field (m,) to the values that are wanted, on the thread that has just drawn it.
Finish = Callable[[Floats], Floats]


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
    if (parsed := Variogram.parse(variogram)).axis:
        raise InputError(
            f"These places have no {parsed.axis}. Draw such fields with make_simulation and `{parsed.axis}s`."
        )
    return np.vstack(list(free_fields(free_kernel(parsed, places), places, options)))


def free_kernel(variogram: Variogram, places: Locations) -> Kernel:
    """Return the value's kernel where there are no samples."""
    if any(term.drifts for term in variogram.terms):
        raise InputError("With no samples there are no covariates, so the `variogram` can have no drift. Drop it.")
    return kernel_of(value_alone(variogram), Domain(places))


def free_fields(kernel: Kernel, places: Locations, options: SimulationOptions) -> Iterator[Floats]:
    """Yield unconditional realisations, some (r, n) at a time."""
    if not kernel.bounded:
        raise InputError("An unbounded variogram has no variance to draw from. Give samples, or a family with a sill.")
    sampler = _sampler(kernel, places, 0)
    for streams in _streams(options, max(len(places), sampler.size)):
        yield from _finished(_signal(sampler, streams), streams, np.sqrt(kernel.nugget(places)), np.asarray)


def check_simulable(has_local_trend: bool) -> None:
    """Refuse a kriging that is not that of one joint distribution."""
    if has_local_trend:
        raise InputError("A realisation has one trend, so `local_trend` cannot be simulated. Drop it.")


def conditional_fields(
    kriging: Kriging, targets: Locations, covariates: Floats, options: SimulationOptions, finish: Finish = np.asarray
) -> Iterator[Floats]:
    """Yield conditional realisations, some (r, m) at a time; NaN where a window holds too few samples."""
    check_simulable(kriging.has_local_trend)
    targets = kriging.aimed(kriging.carrying(targets, covariates), smooth=kriging.filter_nugget)
    n, places = len(kriging.system), kriging.system.locations.joined(targets)
    if not kriging.regression.kernel.bounded:
        kriging = kriging.spanning(places)
    system, (trend, design) = kriging.system, kriging.trend_at(covariates)
    system = replace(system, kernel=system.kernel.spanning(places))  # compiled, if the places are many
    sampler = _sampler(system.kernel, places, n)
    at, rows = kriging.coincident(targets)
    share = kriging.nugget_share(rows)
    noise = np.sqrt(kriging.kept_nugget(targets))
    noise[at] *= np.sqrt(1 - share)

    def draw(streams: list[np.random.Generator]) -> Floats:
        shifts = _normals(streams, design.shape[1])
        observed = system.columns[:, 0] - shifts @ system.columns[:, 1:].T  # the residuals under the drawn trend
        fields = _signal(sampler, streams)
        misfit = observed - fields[:, :n] - np.sqrt(system.noise) * _normals(streams, n)
        fields = fields[:, n:]
        misfits = replace(system, columns=misfit.T.copy())
        _add_kriged(fields, make_solver(misfits, kriging.search, any_columns=True), targets, n)
        fields[:, at] += share * (observed[:, rows] - fields[:, at])
        for part in batches(len(targets), 2**16 // len(streams)):
            fields[:, part] += trend[part] + shifts @ design[part].T
        return fields

    for streams in _streams(options, max(len(places), sampler.size)):
        with serial_blas:
            fields = draw(streams)
        yield from _finished(fields, streams, noise, finish)
        del fields  # before the next are made


def _sampler(kernel: Kernel, places: Locations, samples: int) -> FieldSampler | LayeredSampler:
    """Return what draws the signal at places, of which the first are samples and the rest targets."""
    if is_in_series(kernel) and LayeredSampler.suits(places, samples):
        return LayeredSampler(kernel, places, samples)
    return FieldSampler(kernel, places)


def _streams(options: SimulationOptions, places: int) -> Iterator[list[np.random.Generator]]:
    """Give each realisation its own stream, so that it depends neither on the others nor on the workers."""
    for part in batches(options.realizations, min(_BATCH // places, 500)):
        report("Simulating", part.start, options.realizations)
        yield [np.random.default_rng([options.seed, number]) for number in range(part.start, part.stop)]
    report("Simulating", options.realizations, options.realizations)


def _normals(streams: list[np.random.Generator], count: int) -> Floats:
    """Return (streams, count) standard normals."""
    return np.array([each.standard_normal(count) for each in streams])


def _signal(sampler: FieldSampler | LayeredSampler, streams: list[np.random.Generator]) -> Floats:
    """Return a free field without its nugget from each stream."""
    normals, waiting = np.empty((len(streams), sampler.size)), deque(range(len(streams)))

    def fill() -> None:
        with suppress(IndexError):  # until other threads or this one have taken all
            while True:
                i = waiting.popleft()
                streams[i].standard_normal(out=normals[i])

    with beside() as start:  # much of preparing keeps only one core busy
        begun = start(fill)
        sampler.prepare()
        list(in_parallel(lambda _: fill(), range(worker_count() - 1)))
        begun.result()
    return sampler.draw(normals)


def _add_kriged(fields: Floats, solver: Solver, targets: Locations, samples: int) -> None:
    """Add to each field (r, m) its column of the solution."""

    def add(part: slice) -> None:
        solution, own = solver.solve(targets[part]), fields[:, part]
        for rows in batches(len(solution), 512):
            own[:, rows] += solution[rows, 1:].T

    size = min(max(_LEAST_TARGETS, _TARGETS_A_SAMPLE * samples), _MOST_TARGETS)
    parts = batches(len(targets), size)
    # The threads share out small parts. Within a large one, the solver shares out its own work.
    small = size == _LEAST_TARGETS and len(parts) >= 2 * worker_count()
    list((in_parallel if small else map)(add, parts))


def _finished(
    fields: Floats, streams: list[np.random.Generator], deviation: Floats, finish: Finish
) -> Iterator[Floats]:
    """Yield the fields with their nugget, a few at a time, so that the caller works on those beside the next."""
    noisy = deviation.any()

    def complete(rows: slice) -> Floats:
        for field, stream in zip(fields[rows], streams[rows], strict=True):
            if noisy:
                field += deviation * stream.standard_normal(len(field))
            field[:] = finish(field)
        return fields[rows]

    return in_parallel(complete, batches(len(fields), _PIECE // fields.shape[1]))
