"""Likelihood fits from end to end: of a specification that is written out, or of the candidates behind ``auto``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from geokrige.regression.observations import Observations
from geokrige.regression.selection.among_variables import AmongVariables
from geokrige.regression.selection.candidates import LEAST_TO_REJECT, Candidates, Trial
from geokrige.regression.selection.fitter import Fit, Fitter
from geokrige.regression.selection.in_series import InSeries
from geokrige.regression.selection.in_space import InSpace
from geokrige.runtime.notes import Notes
from geokrige.runtime.parallel import in_parallel, serial_blas
from geokrige.runtime.progress import report
from geokrige.variogram.model import Variogram
from geokrige.variogram.spec import Spec


@dataclass(frozen=True)
class Candidate:
    """A row of the ranking: a fitted variogram, and its score above the best one's."""

    variogram: Variogram
    parameters: int
    excess: float


@dataclass(frozen=True)
class Selection:
    """The fit that was chosen, all that were tried, and whether one with no correlation in space does as well."""

    best: Fit
    ranking: tuple[Candidate, ...] = ()
    like_noise: bool = False


def candidates_for(fitter: Fitter, spec: Spec, alone: Variogram | None = None) -> Candidates:
    """Return those of the setting. Among several variables, ``alone`` is the value's own variogram."""
    if alone is not None:
        return AmongVariables(fitter, spec, alone)
    return (InSeries if spec.axis else InSpace)(fitter, spec)


def select(
    samples: Observations, spec: Spec, restricted: bool, notes: Notes, alone: Variogram | None = None
) -> Selection:
    """Fit a specification's open parameters. If it has no terms, choose those too, by a penalised likelihood."""
    candidates = candidates_for(Fitter.for_search(samples, restricted), spec, alone)
    fitter, task = candidates.fitter, "Fitting" if alone is None else "Fitting the secondaries"
    if spec.products:
        report(task, 0, 2)
        rough = candidates.multistart(spec, fitter.effort.tries)
        report(task, 1, 2)
        best = fitter.polished(rough, fitter.effort.written, notes)
        report(task, 2, 2)
        return Selection(best)

    def run(trial: Trial) -> Fit:
        if trial.likes:
            return replace(fitter.climb(trial.spec, trial.likes, trial.tolerance), handicap=trial.handicap)
        return replace(candidates.simplified(candidates.multistart(trial.spec)), handicap=trial.handicap)

    def score(fit: Fit) -> float:
        return fit.deviance + candidates.cost(fit)

    ranked, steps = list[Fit](), len(candidates.stages) + 1
    for number, stage in enumerate(candidates.stages):
        report(task, number, steps)
        ranked = sorted([*ranked, *in_parallel(run, stage(ranked))], key=score)
    report(task, steps - 1, steps)
    best, least = candidates.finished(fitter.polished(ranked[0], fitter.effort.chosen, notes)), score(ranked[0])
    # Within 2 of the best, noise alone is not rejected at about the 5% level. Few samples reject nothing.
    margin = 2 if len(samples) >= LEAST_TO_REJECT else 0.01
    like_noise = any(score(fit) - least < margin for fit in candidates.without_correlation(ranked))
    listed = [ranked[0] if best.spec == ranked[0].spec else best, *ranked[1:]]
    report(task, steps, steps)
    rows = (
        Candidate(fit.variogram, fit.spec.free_count, score(at) - least) for fit, at in zip(listed, ranked, strict=True)
    )
    return Selection(best, tuple(rows), like_noise)


def rough_fit(samples: Observations, spec: Spec, likes: Sequence[Variogram] = ()) -> Variogram:
    """Return a quick fit of one variable, from any earlier ones. Where the terms are open, it has the plainest."""
    with serial_blas:
        candidates = candidates_for(Fitter.for_search(samples), spec)
        spec, tolerance = candidates.plainest, candidates.fitter.effort.rough
        fit = candidates.fitter.climb(spec, likes, tolerance) if likes else candidates.multistart(spec, 1, tolerance)
    return fit.variogram
