"""Counting the places that got no result, or a doubtful one."""

from collections import Counter
from dataclasses import dataclass, field

from geokrige.errors import InputError, listed
from geokrige.runtime.notes import Notes


@dataclass
class Tally:
    """Counts of the places that got no result, or a doubtful one, by cause."""

    total: int = 0
    holes: Counter[str] = field(default_factory=Counter)
    beyond: Counter[str] = field(default_factory=Counter)
    lacking: Counter[str] = field(default_factory=Counter)
    overshoot: Counter[str] = field(default_factory=Counter)
    negative: int = 0

    def add(self, other: "Tally") -> None:
        """Add the counts of another tile."""
        self.total += other.total
        self.holes += other.holes
        self.beyond += other.beyond
        self.lacking += other.lacking
        self.overshoot += other.overshoot
        self.negative += other.negative

    def report(self, places: str, notes: Notes) -> None:
        """Warn of each cause, and refuse a result that is all holes. ``places`` is a plural, such as "cells"."""

        def share(count: int) -> str:
            return f"{count:,} of {self.total:,} {places} ({100 * count / self.total:.2g}%)".replace("1e+02", "100")

        if self.total and self.holes.total() == self.total:
            raise InputError(
                f"None of the {places} can be predicted: they have {' or '.join(+self.holes)}. "
                "Check that the covariates cover them, and that any window is wide enough."
            )
        for cause, count in (+self.holes).items():
            notes.warn(f"{share(count)} are nodata: they have {cause}.")
        if lacking := (+self.lacking).most_common():
            others = f" So do some for {listed([name for name, _ in lacking[1:]])}." * (len(lacking) > 1)
            notes.warn(
                f"{share(lacking[0][1])} lack the covariate {lacking[0][0]!r}, or have a class of it that was not "
                f"learnt.{others} The other covariates stand in there, and the standard error is wider."
            )
        for term, count in (+self.beyond).items():
            notes.warn(
                f"In {share(count)} the covariate {term!r} is far outside its range at the samples, "
                "so the trend there is an extrapolation."
            )
        if sides := +self.overshoot:
            notes.warn(
                f"In {share(sides.total())} the prediction overshoots the samples by much, as kriging does beside a "
                f"cliff or past the end of a slope. If the value cannot go there, give `floor` or `ceiling`."
            )
        if self.negative:
            notes.warn(
                f"No sample is negative, but the prediction is negative in {share(self.negative)}. "
                "If it cannot be, give `floor=0`; or `transform='log'`, sqrt, boxcox or normal-score."
            )
