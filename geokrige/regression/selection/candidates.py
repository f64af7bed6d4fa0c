"""What the selector needs to know of a setting: what to try, from where, and at what cost."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from geokrige.regression.selection.fitter import Fit, Fitter, Prior
from geokrige.variogram.model import Variogram
from geokrige.variogram.spec import Spec

#: Fewer places than this cannot show that there is no correlation.
LEAST_TO_REJECT = 20


@dataclass(frozen=True)
class Trial:
    """A specification to fit, from the best of some variograms or else of the setting's own starts.

    Real data are neither Gaussian nor stationary, so the likelihood overstates its evidence, and a model that is too
    smooth or too directed costs far more than one that is too rough. So a rival of the exponential has a ``handicap``.
    """

    spec: Spec
    likes: Sequence[Variogram] = ()
    handicap: float = 0.0
    tolerance: float | None = None


#: Gives the next trials, from the fits so far with the best first.
Stage = Callable[[list[Fit]], list[Trial]]


class Candidates(ABC):
    """Those of one setting, for a specification whose terms may be left to choose."""

    def __init__(self, fitter: Fitter, spec: Spec) -> None:
        self.samples, self.spec = fitter.samples, spec
        self.fitter = fitter if spec.products else replace(fitter, prior=self.prior)

    @property
    @abstractmethod
    def prior(self) -> Prior:
        """What steadies a choice."""

    @property
    @abstractmethod
    def stages(self) -> Sequence[Stage]:
        """What a choice tries."""

    @abstractmethod
    def starts(self, spec: Spec) -> list[Variogram]:
        """Return variograms that are spread over what is likely."""

    @property
    def plainest(self) -> Spec:
        """The specification that is written out, or else the first that a choice tries."""
        return self.spec if self.spec.products else self.stages[0]([])[0].spec

    def prior_centre(self) -> tuple[Spec, Variogram]:
        """Return a specification wide enough to hold what is likely, and a variogram in its middle."""
        spec = self.plainest
        return spec, (starts := self.starts(spec))[len(starts) // 2]

    def cost(self, fit: Fit) -> float:
        """Return what a choice adds to a fit's deviance: by default as Akaike's criterion does, and the handicap."""
        return 2 * fit.spec.free_count + fit.handicap

    def multistart(self, spec: Spec, tries: int = 1, tolerance: float | None = None) -> Fit:
        """Fit a specification of which nothing is known."""
        return self.fitter.climb(spec, self.starts(spec), tolerance, tries)

    def simplified(self, fit: Fit) -> Fit:
        """Return a choice's first fit without the terms that it does not need."""
        return fit

    def finished(self, fit: Fit) -> Fit:
        """Return the polished winner, with any last changes."""
        return fit

    def without_correlation(self, ranked: list[Fit]) -> list[Fit]:
        """Return fits in which no place says anything of another, to judge the winner by."""
        return [fit for fit in ranked if not fit.variogram.structures]
