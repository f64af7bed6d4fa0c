"""Models that are kept side by side, and their scores on the samples that all of them have."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from geokrige.errors import listed
from geokrige.explore.choices import Choices
from geokrige.explore.preview import Preview
from geokrige.explore.wording import LABELS, number
from geokrige.options import FIT_GROUPS
from geokrige.uncertainty.scores import summarised

#: The other settings by which two models may differ.
_TELLING = ("where", "work_crs", "censored", "nodata", "duplicates", "error_column", "screen", "uncertainty")


@dataclass(frozen=True, eq=False)
class Kept:
    """A model's choices, in words too, and how it predicted each sample from the others."""

    choices: Choices
    words: str
    residuals: Any

    @classmethod
    def of(cls, preview: Preview) -> Self:
        """Keep a preview whose validation is done."""
        choices, model = preview.choices, preview.choices.options.model
        families = " + ".join(dict.fromkeys(each.family for each in preview.model.variogram.structures)) or "nugget"
        words = [f"{families}, {'fitted' if choices.moved is None else 'by hand'}"]
        if choices.moved:
            dials = choices.moved[1]
            turned = f", toward {dials.azimuth:.0f}°" if dials.ratio < 1 else ""
            reach = f", range {number(dials.range, 3)}" if np.isfinite(dials.range) else ""
            words[0] += f" (nugget {number(dials.nugget, 3)}, sill {number(dials.sill, 3)}{reach}{turned})"
        words += [f"{model.transform} transform"] * (model.transform != "none")
        words += [f"{model.trend} trend"] * (model.trend != "constant")
        words += [f"with {', '.join(model.covariates)}"] if model.covariates else []
        words += [f"without {listed([each.name for each in choices.left_out])}"] if choices.left_out else []
        given = choices.options.given_in(*FIT_GROUPS)
        words += [f"{LABELS[name]}: {given[name]}".removesuffix(": True") for name in _TELLING if name in given]
        table = preview.validation.residuals[["value", "prediction", "residual", "z_score"]]
        # A row of a wide table, or a line, has several samples.
        table = table.set_index(table.groupby(level=0).cumcount(), append=True).dropna(subset="prediction")
        # A row is another sample if its value differs, as a non-detect's or a mean of repeats may.
        table = table.set_index(table["value"].map("{:.9g}".format), append=True)
        return cls(choices, "; ".join(words), table)

    def compares_with(self, other: Choices) -> bool:
        """Say whether some choices are of the same quantity in the same rows."""
        return _subject(self.choices) == _subject(other)


def on_the_same_samples(models: list[Kept]) -> list[dict[str, float]]:
    """Return each model's n, rmse, mae, bias and msdr; nothing if they share no sample."""
    shared = reduce(pd.Index.intersection, [each.residuals.index for each in models]) if models else []
    return [_scores(each.residuals.loc[shared]) for each in models] if len(shared) else []


def _scores(table: Any) -> dict[str, float]:
    columns = {name: table[name].to_numpy() for name in ("prediction", "residual")}
    unknown = np.full(len(table), np.nan)
    found = summarised(columns | {"z_squared": table["z_score"].to_numpy() ** 2, "inside": unknown, "crps": unknown})
    return {name: found[name] for name in ("n", "rmse", "mae", "bias", "msdr")}


def _subject(choices: Choices) -> tuple[Any, ...]:
    model = choices.options.model
    return *choices.measured, choices.options.reading.wide, model.indicator, model.time, model.depth
