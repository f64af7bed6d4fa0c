"""Getting the compiled loops ready beside other work. The first time, a second process compiles half of them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.patches.smooth import SmoothSolver
from geokrige.kriging.system import System
from geokrige.runtime import sizes
from geokrige.runtime.arrays import evenly_spread
from geokrige.runtime.notes import ignoring
from geokrige.runtime.parallel import beside, limit_workers, worker_count
from geokrige.runtime.second_process import in_background
from geokrige.variogram import Variogram
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.locations import Locations


@contextmanager
def loading_loops(places: int) -> Iterator[None]:
    """Load numba on another thread, if so many places will need it, while the block factors and searches."""

    def load() -> None:
        # Compiling swaps the warning filters, and so takes its turn with the other threads that do.
        with ignoring(category=ImportWarning):
            from geokrige.runtime.compiled.loop_cache import awaits_caching
            from geokrige.variogram.compiled.covariance_loops import between

            if awaits_caching(between):
                processes.enter_context(in_background(f"{__name__}:{rehearse.__name__}"))
            else:
                between(np.zeros((1, 2)), np.zeros((1, 2)), np.ones((1, 2, 2)), np.ones((1, 4)), np.ones(1, bool))

    with ExitStack() as processes, beside() as start:
        if places >= sizes.LEAST_TO_COMPILE and worker_count() > 1:
            start(load)
        yield


def rehearse() -> None:
    """Krige a little, which puts in the cache the loops that a map needs after its fit. The slowest come first."""
    at = Locations(evenly_spread(sizes.LEAST_TO_COMPILE, 2))
    kernel = VariogramKernel.over(Variogram.parse("nugget(1) + exponential(psill=9, scale=1)"), at)
    system = System(kernel, at, kernel.nugget(at), np.ones((len(at), 2)))
    cells = Locations(0.5 + 0.01 * evenly_spread(5000, 2))
    with limit_workers(1):
        plain = replace(system.subset(np.arange(400)), kernel=replace(kernel, compiled=False))
        DenseSolver(plain).aimed(kernel).solve(cells)
        (smooth := SmoothSolver(system)).solve(cells)
        smooth.leave_one_out(np.arange(1))
