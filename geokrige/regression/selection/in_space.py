"""The candidates for one variable in space: the family, the smoothness, a direction and a second structure."""

from collections.abc import Sequence
from dataclasses import replace

from geokrige.regression.selection.candidates import Candidates, Stage, Trial
from geokrige.regression.selection.fitter import Fit, Prior
from geokrige.variogram.model import Variogram
from geokrige.variogram.parameters import starts_in_space
from geokrige.variogram.spec import Piece, Spec

ROUGH, SPHERICAL = Piece("exponential"), Piece("spherical")
SMOOTH, SMOOTHER = (Piece("matern", given={"shape": nu}) for nu in (1.5, 2.5))
#: The families that a choice starts from.
FIRST_FAMILIES = (ROUGH, SPHERICAL, SMOOTH, SMOOTHER)
LEAST_FOR_ANISOTROPY = 30
_LEAST_FOR_NESTING = 200
# docs/accuracy.md has the trial that set these.
_HANDICAPS, _ANISOTROPY_HANDICAP = {"exponential": 0, "spherical": 3, "matern": 10}, 6


class InSpace(Candidates):
    """A nugget plus at most two structures."""

    prior = Prior(anisotropy=4.0)

    @property
    def stages(self) -> Sequence[Stage]:
        return self._first, self._other_families, self._directed, self._elaborated

    @property
    def _freedom(self) -> int:
        return len(self.samples) - len(self.samples.terms)

    def starts(self, spec: Spec) -> list[Variogram]:
        return starts_in_space(spec, *self.fitter.sizes[:2])

    def cost(self, fit: Fit) -> float:
        """That of the small-sample AIC (Hurvich and Tsai 1989)."""
        k, enough = fit.spec.free_count, max(self._freedom, LEAST_FOR_ANISOTROPY)
        # Few samples can prove nothing, so the full cost would always pick the nugget, and with it a flat map.
        return (2 * k * enough / (enough - k - 1) + fit.handicap) * self._freedom / enough

    def _first(self, _: list[Fit]) -> list[Trial]:
        return [_trial([ROUGH]), _trial([SMOOTH]), _trial([])]

    def _other_families(self, ranked: list[Fit]) -> list[Trial]:
        def rescaled(family: str, *factors: float) -> list[Variogram]:
            like = next(fit.variogram for fit in ranked if fit.spec.pieces[-1].family == family)
            return [Variogram(like.nugget, (replace(s, scale=s.scale * f),)) for s in like.structures for f in factors]

        return [
            _trial([SPHERICAL], rescaled("exponential", 0.35, 0.5, 0.7, 1, 1.4)),
            _trial([SMOOTHER], rescaled("matern", 0.6, 1)),
        ]

    def _directed(self, ranked: list[Fit]) -> list[Trial]:
        at = self.samples.locations
        # A channel's stretch is its anisotropy, which the likelihood's close pairs would undo.
        if self._freedom < LEAST_FOR_ANISOTROPY or at.dimensions == 1 or at.stretch > 1:
            return []
        plain = [(fit.deviance + self.cost(fit), fit) for fit in ranked if fit.spec.structures]
        # On many samples a family that is far behind stays behind.
        close = [fit for i, (score, fit) in enumerate(plain) if i < 2 or score < plain[0][0] + 20]
        return [_trial([replace(fit.spec.structures[0], anisotropic=True)], [fit.variogram]) for fit in close]

    def _elaborated(self, ranked: list[Fit]) -> list[Trial]:
        """Add to the leader: a free smoothness, which takes longest, or a second structure."""
        leader = ranked[0].variogram
        if self._freedom < _LEAST_FOR_NESTING or not leader.structures:
            return []
        (s,), directed = leader.structures, ranked[0].spec.structures[0].anisotropic
        splits = [
            (replace(s, psill=s.psill * share, scale=s.scale * short), replace(s, scale=s.scale * long))
            for share, short, long in ((0.5, 0.5, 5), (0.2, 0.15, 2), (0.05, 0.04, 1.3), (1, 0.7, 15))
        ]
        likes = [Variogram(leader.nugget, structures) for structures in splits]
        rough, smooth, free = (replace(piece, anisotropic=directed) for piece in (ROUGH, SMOOTH, Piece("matern")))
        return [_trial([free], [leader]), _trial([smooth, rough], likes), _trial([rough, smooth], likes)]


def _trial(structures: list[Piece], likes: Sequence[Variogram] = ()) -> Trial:
    handicap = sum(_HANDICAPS[piece.family] + _ANISOTROPY_HANDICAP * piece.anisotropic for piece in structures)
    return Trial(Spec.nested(*structures), likes, handicap)
