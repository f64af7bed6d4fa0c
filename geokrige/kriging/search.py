"""From the search options to a solver."""

import math
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from geokrige.errors import InputError, counted
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.each_variable import EachVariable, WindowOfEach
from geokrige.kriging.fourier.modes import Modes
from geokrige.kriging.fourier.solver import FourierSolver
from geokrige.kriging.patches.smooth import SmoothSolver, needs_patches
from geokrige.kriging.series.layers import LayerSolver
from geokrige.kriging.series.slabs import SeriesWindow, SlabSolver
from geokrige.kriging.system import Solver, System
from geokrige.kriging.window.neighbors import Window
from geokrige.kriging.window.solver import WindowSolver
from geokrige.options import SearchOptions
from geokrige.options.units import to_metres
from geokrige.runtime import sizes
from geokrige.variogram.kernels.kernel import Kernel
from geokrige.variogram.kernels.product_sum import ProductSumKernel
from geokrige.variogram.locations import SMOOTH, Locations
from geokrige.variogram.network import Network

DEFAULT_NEIGHBORS = 32


def settle(search: SearchOptions, count: int, *, local: bool = False) -> SearchOptions:
    """Check the options against each other, and replace ``auto`` and units by what they mean. ``cv`` stays."""
    windowed = search.changed().keys() - {"search"}
    if windowed and search.search in ("global", "smooth"):
        raise InputError(
            f"`{min(windowed)}` belongs to a moving window, not to `search='{search.search}'`. Drop one of them."
        )
    if not windowed and search.search != "nearest":
        if search.search == "global" and count > sizes.MOST_DENSE:
            raise InputError(
                f"A global search of {count:,} samples needs {8e-9 * count**2:,.0f} GB; the limit is "
                f"{sizes.MOST_DENSE:,} samples. Use `search='smooth'`, which gives nearly the same map."
            )
        chosen = "global" if count <= sizes.MOST_AUTO_GLOBAL else "smooth"
        return replace(search, search=chosen) if search.search == "auto" else search
    neighbors, radius = search.neighbors, search.radius
    if neighbors == radius == "cv":
        raise InputError("Only one of `neighbors` and `radius` can be cv. Give the other a number, or drop it.")
    if neighbors is None and (radius is None or search.sectors > 1):
        neighbors = max(DEFAULT_NEIGHBORS, search.min_neighbors)
    if search.min_neighbors > min(neighbors if isinstance(neighbors, int) else count, count):
        raise InputError("`min_neighbors` is more than any window holds, so all would be nodata. Lower it.")
    if isinstance(neighbors, int) and neighbors < search.sectors:
        raise InputError("`neighbors` is less than `sectors`. Give at least one neighbour to each sector.")
    if radius not in (None, "cv"):
        radius = to_metres(radius, local=local)
    return replace(search, search="nearest", neighbors=neighbors, radius=radius)


def check_local_trend(search: SearchOptions, count: int, terms: int) -> None:
    """Refuse a settled window too small to estimate the trend's terms in."""
    if search.local_trend and search.neighbors != "cv" and int(search.neighbors or count) <= terms:
        raise InputError(f"`local_trend` needs more than {counted(terms, 'sample')} in a window. Raise `neighbors`.")


def check_along_axis(search: SearchOptions) -> None:
    """Refuse windows that are not built for samples with a time or a depth."""
    if search.sectors > 1 or search.radius == "cv":
        name = "`sectors`" if search.sectors > 1 else "`radius='cv'`"
        raise InputError(f"{name} is not built for a model with `time` or `depth`. Drop it, and give `neighbors`.")
    if search.radius and not search.neighbors:
        raise InputError("With `time` or `depth`, a `radius` holds every reading of its places. Add `neighbors`.")


def is_in_series(kernel: Kernel) -> TypeGuard[ProductSumKernel]:
    """Say whether a kernel is that of a variogram with a time or a depth."""
    return isinstance(kernel, ProductSumKernel) and bool(kernel.variogram.axis)


def make_solver(system: System, search: SearchOptions, *, any_columns: bool = False) -> Solver:
    """Return the solver for settled options. For ``any_columns`` it is the same however many those are."""
    if search.search == "nearest":
        return WindowSolver(system, _window(system, search))
    if is_in_series(system.kernel):
        if search.search == "global":
            return LayerSolver(system)
        if len((network := Network.of(system.locations)).places) <= sizes.MOST_STATIONS:
            return SlabSolver(system, network)
    if search.search != "smooth" or not needs_patches(system):
        return DenseSolver(system)
    modes = None if any_columns else Modes.of(system)
    return FourierSolver(system, modes) if modes else SmoothSolver(system)


def _window(system: System, search: SearchOptions) -> Window:
    at, kernel = system.locations, system.kernel
    limits = (
        None if search.neighbors is None else int(search.neighbors),
        float(search.radius or math.inf),
        search.min_neighbors,
    )

    def among(own: Locations) -> Window:
        if is_in_series(kernel):
            return SeriesWindow(*limits, network=Network.of(own), stretch=kernel.domain.network.stretch)
        return Window(*limits, search.sectors, at.on_earth)

    variable = at.variable
    if variable is None and system.known is not None:  # or a line would crowd the samples out of a window
        variable = np.where(system.known, SMOOTH, 0)
    if variable is None:
        return among(at)
    each = EachVariable.of(at.coordinates if at.axis is None else kernel.frame(at), variable)
    parts = [(rows, among(at[rows]), tree) for rows, tree in zip(each.rows, each.trees, strict=True)]
    group = np.arange(len(at)) if system.hold_out_group is None else system.hold_out_group
    return WindowOfEach(*limits, parts=parts, hold_out_group=group)
