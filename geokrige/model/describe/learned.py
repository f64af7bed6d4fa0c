"""What a learned trend has learnt, in tables and words."""

from contextlib import suppress

import numpy as np
import pandas as pd

from geokrige.errors import InputError
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.validate.held_out import hold_out
from geokrige.model.validate.validation import learned_verdict
from geokrige.options import ValidationOptions
from geokrige.plots.effects import Effect
from geokrige.runtime.notes import Notes, silenced
from geokrige.runtime.parallel import serial_blas
from geokrige.validation.effects import PartialDependence
from geokrige.validation.importance import Subsample

_MOST_EFFECTS, _MOST_CLASSES = 6, 15
#: Covariates that a summary or a report lists.
MOST_LISTED = 12


def importance_table(model: FittedModel) -> pd.DataFrame:
    """Return the covariates that were learnt from, by their worth in validation."""
    if not (members := model.data.covariates.learned):
        raise InputError("This model has no learned trend. Fit it with `learn_from`; or see its coefficients.")
    found, names = model.importance, pd.Index([each.name for each in members], name="covariate")
    table = pd.DataFrame({"importance": found.rise, "std_error": found.std_error, "effect": found.effect}, names)
    return table.iloc[found.order]


def clearly_useful(table: pd.DataFrame) -> pd.Series:
    """Mark the covariates whose importance chance does not explain."""
    return table["importance"] > np.maximum(2 * table["std_error"], 0.001)


def leading_effects(model: FittedModel) -> list[Effect]:
    """Return the effects of the covariates that are worth most; and if few clearly are, of those that do most."""
    table = importance_table(model).set_axis(model.importance.order)
    clear = clearly_useful(table)
    leading = [*table.index[clear], *table["effect"][~clear].sort_values(ascending=False, kind="stable").index]
    count = int(np.clip(clear.sum(), _MOST_EFFECTS // 2, _MOST_EFFECTS))
    with serial_blas:
        some = Subsample.of(model.kriging)
        return [_effect(model, some, covariate) for covariate in leading[:count]]


def _effect(model: FittedModel, some: Subsample, covariate: int) -> Effect:
    learned, member = model.regression.samples.learned, model.data.covariates.learned[covariate]
    assert learned is not None
    found = PartialDependence.of(model.kriging, some, covariate)
    own = learned.predictors.table[:, np.flatnonzero(learned.predictors.owners == covariate)]
    curves = np.array([found.effect, found.lower, found.upper])
    if not member.classes:
        return Effect(member.name, found.at, curves, (), np.quantile(own[np.isfinite(own)], np.arange(1, 10) / 10))
    common = np.sort(np.argsort(-np.sum(own == 1, axis=0), kind="stable")[:_MOST_CLASSES])
    classes = tuple(member.classes[i] for i in common)
    return Effect(member.name, found.at[: len(common)], curves[:, common], classes, np.empty(0))


def learned_lines(model: FittedModel) -> list[str]:
    """Return the summary's section: the importance, each leading effect's extremes, and the score without them."""
    table = importance_table(model)
    spans = {one.name: _span(one) for one in leading_effects(model)}
    shown = table[table.index.isin([*table.index[:MOST_LISTED], *spans])]
    width = max(map(len, shown.index))
    lines = ["Learned trend: the rise in validation's RMSE if a covariate is held at its mean, and the leading effects"]
    for name, rise, error, _ in shown.itertuples():
        lines.append(f"{name:{width}}  {rise:+7.1%} +- {error:<6.1%} {spans.get(name, '')}".rstrip())
    if rest := len(table) - len(shown):
        lines.append(f"and {rest} more, of at most {table['importance'].drop(shown.index).max():+.1%}")
    with silenced(), suppress(InputError):  # under a narrow window no sample may be predicted from the others
        lines += learned_verdict(hold_out(model, None, ValidationOptions(), 0.95, None, Notes()))
    return lines


def _span(one: Effect) -> str:
    effect = one.curves[0]

    def point(i: np.intp) -> str:
        return f"{effect[i]:+.3g} " + (f"in {one.classes[i]}" if one.classes else f"at {one.at[i]:.4g}")

    return f"from {point(effect.argmin())} to {point(effect.argmax())}"
