"""How a secondary is written: its column, perhaps in log() or sqrt(), and as in R any covariates after a ~."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Self

from geokrige.errors import InputError, choices_hint
from geokrige.gis.tables.columns import folded

_CALL = re.compile(r"\s*(log|sqrt)\s*\((.*)\)\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Formula:
    """A secondary, as in ``log(eca) ~ elev + dist``. Among the covariates a dot stands for all of the value's."""

    column: str
    transform: str = "none"
    covariates: tuple[str, ...] = ()

    @classmethod
    def parse(cls, written: str, columns: Iterable[str]) -> "Formula":
        """Read it for a table. A column's own name wins over any other meaning."""
        present = set(map(folded, columns))

        def plain(text: str) -> Formula:
            call = None if folded(text) in present else _CALL.fullmatch(text)
            return cls(call[2].strip().strip("'\""), call[1].lower()) if call else cls(text)

        left, tilde, right = written.rpartition("~")
        if not tilde or folded(plain(written).column) in present:
            return plain(written)
        names = [name.strip() for name in right.split("+")]
        return replace(plain(left.strip()), covariates=tuple(name for name in names if name != "1"))

    def __str__(self) -> str:
        left = self.column if self.transform == "none" else f"{self.transform}({self.column})"
        return f"{left} ~ {' + '.join(self.covariates)}" if self.covariates else left

    def among(self, names: Collection[str]) -> set[str]:
        """Return those of the value's covariates that it takes."""
        found = set[str]()
        for asked in self.covariates:
            if not (meant := {name for name in names if _means(asked, name)}):
                hint = choices_hint(asked, list(names), "Those") if names else "Define it with `covariates`."
                raise InputError(f"{asked!r} is not one of the value's covariates, which are all it can take. {hint}")
            found |= meant
        return found

    def without(self, names: Collection[str]) -> Self:
        """Return it for a model that lacks some covariates. A dot needs no change while others are left."""
        lacking = set(map(folded, names))
        return replace(self, covariates=tuple(name for name in self.covariates if folded(name) not in lacking))


def _means(asked: str, name: str) -> bool:
    waves = asked in ("season", "season()") and re.fullmatch(r"season_(sin|cos)\d?", name)
    return bool(asked == "." or folded(asked) == folded(name) or waves)
