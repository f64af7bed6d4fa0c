"""How much work a fit may take: which density stands for the samples, and how closely its top is found."""

from collections.abc import Callable
from dataclasses import dataclass

from geokrige.regression.likelihood.blocks import BLOCK, BlockDensity, choose_blocks
from geokrige.regression.likelihood.densities import Density, ExactDensity, VecchiaDensity
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats


@dataclass(frozen=True)
class Step:
    """The exact density up to so many readings, and past that an approximate one of some size."""

    most_exact: int
    size: int
    neighbors: int = 0


@dataclass(frozen=True)
class Effort:
    """That of one setting. A tolerance is the gain in deviance below which a climb stops.

    Attributes
    ----------
    search, final : Step
        For trying many variograms, and for the winner.
    rough, tolerance : float
        For a fit that is only a means to something else, and in the search.
    written, chosen : pairs
        For the last climb of a given specification and of a chosen one: if the search was exact, and if not. Steps are
        slow then, and this is still far inside the parameters' error.
    tries : int
        The starts from which a given specification is climbed.
    """

    search: Step
    final: Step
    make: Callable[[Observations, Step, Floats], Density]
    approximation: str
    rough: float
    tolerance: float
    written: tuple[float, float]
    chosen: tuple[float, float]
    tries: int


def _vecchia(samples: Observations, step: Step, frame: Floats) -> Density:
    if len(samples) <= step.most_exact:
        return ExactDensity(samples)
    return VecchiaDensity(samples, step.size, step.neighbors, frame)


def _blocks(samples: Observations, step: Step, _: Floats) -> Density:
    count = min(step.size, max(len(samples) // BLOCK, 7))
    return BlockDensity(samples, [samples.order] if len(samples) <= step.most_exact else choose_blocks(samples, count))


_IN_SPACE = Effort(
    Step(400, 2500, 16),
    Step(2000, 6000, 30),
    _vecchia,
    "the variogram is fitted by Vecchia's likelihood, on {conditionals:,} samples with {neighbors} neighbours each",
    rough=0.01,
    tolerance=0.01,
    written=(1e-9, 1e-4),
    chosen=(1e-6, 0.01),
    tries=3,
)
_AMONG_VARIABLES = Effort(
    Step(450, 1600, 16),
    Step(1200, 3000, 30),
    _vecchia,
    "the variograms are fitted by Vecchia's likelihood, with neighbours of each variable",
    rough=0.02,
    tolerance=0.02,
    written=(1e-5, 0.02),
    chosen=(1e-5, 0.02),
    tries=1,
)
_IN_SERIES = Effort(
    Step(400, 14),
    Step(1100, 56),
    _blocks,
    f"the variogram is fitted by a composite likelihood, on {{readings:,}} readings in blocks of up to {BLOCK}",
    rough=0.5,
    tolerance=0.05,
    written=(1e-7, 0.1),
    chosen=(0.01, 0.1),
    tries=3,
)


def effort_for(samples: Observations) -> Effort:
    """Return the effort that suits some samples."""
    if samples.locations.axis is not None:
        return _IN_SERIES
    return _IN_SPACE if samples.variables == 1 else _AMONG_VARIABLES
