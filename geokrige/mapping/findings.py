"""What validation says about a map, in plain words. It claims no more than the held-out samples support."""

import math
from dataclasses import dataclass

import numpy as np

from geokrige.errors import rounded, rows_named
from geokrige.model.validate.baseline import loss_to_average, rmse_of_average
from geokrige.model.validate.held_out import HeldOut
from geokrige.model.validate.validation import remarks, suspects_of, validation_of
from geokrige.options.units import format_distance
from geokrige.runtime.arrays import Integers
from geokrige.uncertainty.calibration import overlaps

# With fewer held-out samples, a coverage of 85% could not be told from one of 95%.
_LEAST_TO_JUDGE = 30
# A standard error that is off by this factor misleads.
_FAR_OFF = 2.0
# A map whose spread is a smaller share of the samples' has no low and high parts.
_FLAT = 0.1


@dataclass(frozen=True)
class Stratum:
    """The scores over a part of the map.

    ``verdict`` is "too narrow", "too wide", or empty if chance explains them. ``effective_n`` is the number of
    independent errors that its ``n`` samples are worth.
    """

    name: str
    detail: str
    n: int
    rmse: float
    std_error: float
    coverage: float
    verdict: str
    effective_n: float


def strata(held: HeldOut) -> list[Stratum]:
    """Return the scores for low, middle and high predictions, and for cells near to and far from the samples."""
    if held.on_map is None or len(rows := _scored(held)) < _LEAST_TO_JUDGE:
        return []
    predictions, distances, found = held.on_map["prediction"], held.on_map["distance"], []
    thirds = np.array_split(rows[np.argsort(predictions[rows], kind="stable")], 3)
    # A flat map's predictions differ by the sample that each leaves out, so their order is that of the errors.
    flat = np.std(predictions[rows]) < _FLAT * np.std(held.on_map["value"][rows])
    for name, part in () if flat else zip(("low", "middle", "high"), thirds, strict=True):
        ends = " to ".join(f"{float(f'{predictions[row]:.3g}'):,.12g}" for row in part[[0, -1]])
        found.append(_stratum(held, part, f"{name} predictions", ends))
    near, far = np.array_split(rows[np.argsort(distances[rows], kind="stable")], 2)
    edge = format_distance(float(f"{distances[near[-1]]:.2g}"), local=held.data.local)
    return [
        *found,
        _stratum(held, near, "cells near a sample", f"within {edge}"),
        _stratum(held, far, "cells far from one", f"beyond {edge}"),
    ]


def verdict(held: HeldOut | None) -> list[tuple[str, str]]:
    """Return the findings, each as a lead and a sentence."""
    if held is None:
        return [("The map is untested.", "Its samples could not be predicted from each other.")]
    validation = validation_of(held)
    beside = f"Leaving out one sample at a time gives {rounded(validation.rmse, 3)}."
    if axis := held.data.axis:
        error = rounded(validation.rmse, 3)
        beside = f"In the gaps of a {axis.place}, where single readings were left out, the error is {error}."
    if held.on_map is None:
        findings = [("The map is untested away from its samples.", f"They are too few to leave such gaps. {beside}")]
    else:
        whole, units = _stratum(held, _scored(held), "", ""), f" {held.model.units}" if held.model.units else ""
        findings = [(f"The map's typical error is {rounded(whole.rmse, 3)}{units}.", f"{_gain(held, whole)} {beside}")]
        findings.append(_of_uncertainty(held, whole))
    findings += remarks(held)
    if validation.suspects:
        named = rows_named(suspects_of(held).labels)
        findings.append(("Check these samples:", f"{named}, far from what their neighbours predict."))
    return findings


def usually_within_two(held: HeldOut | None) -> bool:
    """Say whether nine in ten of the samples that scored the map were within two standard errors of it."""
    if held is None or held.on_map is None:
        return False
    misses, errors = (held.on_map[key][_scored(held)] for key in ("residual", "std_error"))
    return bool(np.mean(np.abs(misses) <= 2 * errors) >= 0.9)


def share(part: float) -> str:
    """Write a percentage that rounds neither some to none nor nearly all to all."""
    return "under 1%" if 0 < part < 0.01 else "over 99%" if 0.99 < part < 1 else f"{part:.0%}"


def _gain(held: HeldOut, whole: Stratum) -> str:
    to_beat = rmse_of_average(held)
    average = f"than using the samples' average everywhere, which gives {rounded(to_beat, 3)}."
    if whole.rmse >= to_beat:
        return f"That is {'worse' if loss_to_average(held) else 'no better'} {average}"
    # With few places the average's own error is larger than the samples' spread, and would flatter the map.
    spread = min(to_beat, float(np.std(held.columns["value"])))
    if (explained := 1 - (whole.rmse / spread) ** 2) > 0.1:
        return f"It accounts for {share(explained)} of the variation among the samples."
    return f"That is {'somewhat' if whole.rmse < 0.9 * to_beat else 'little'} better {average}"


def _of_uncertainty(held: HeldOut, whole: Stratum) -> tuple[str, str]:
    covered = f"The {100 * held.level:g}% intervals held {share(whole.coverage)} of the samples that were left out"
    parts = strata(held)
    narrow, wide = (" and ".join(p.name for p in parts if p.verdict == word) for word in ("too narrow", "too wide"))
    advice = "" if held.model.stated.uncertainty == "calibrated" else " `uncertainty='calibrated'` would adapt them."
    stated, real = rounded(whole.std_error, 3), rounded(whole.rmse, 3)
    sizes = f"the stated standard error is typically {stated}, for a real error of {real}"
    if whole.verdict == "too narrow":
        missed = "and miss more often, or by more, than they should"
        return "The stated uncertainty is too small.", f"{covered}, {missed}.{advice}"
    if narrow:
        also = f", and too wide for {wide}" if wide else ""
        return "The stated uncertainty is uneven.", f"{covered}, but they are too narrow for {narrow}{also}.{advice}"
    # Under a transform, or with a few wild values, intervals can hold while the standard error is far off.
    if whole.rmse > _FAR_OFF * whole.std_error:
        return "The standard error is smaller than the errors found.", f"{covered}, but {sizes}."
    if whole.verdict or (wide and whole.coverage >= held.level):
        where = f", and are wider than need be for {wide}" if wide else ""
        return "The stated uncertainty is on the safe side.", f"{covered}{where}.{advice}"
    if whole.std_error > _FAR_OFF * whole.rmse:
        return "The standard error is larger than the errors found.", f"{covered}, but {sizes}."
    if wide:
        return "The stated uncertainty is uneven.", f"{covered}, and are wider than need be for {wide}.{advice}"
    if whole.effective_n < _LEAST_TO_JUDGE:
        axis = held.data.axis
        return f"The {axis.place if axis else 'sample'}s are too few to test the stated uncertainty.", f"{covered}."
    least = share(min(part.coverage for part in parts))
    return "The stated uncertainty holds.", (
        f"{covered}, and no less than {least} in each part of the map in the table below. "
        "Any shortfall is small, or within chance."
    )


def _scored(held: HeldOut) -> Integers:
    assert held.on_map is not None
    return np.flatnonzero(np.isfinite(held.on_map["prediction"]))


def _stratum(held: HeldOut, rows: Integers, name: str, detail: str) -> Stratum:
    assert held.on_map is not None
    part, n, level = {key: column[rows] for key, column in held.on_map.items()}, len(rows), held.level
    rmse, std_error = (float(np.sqrt(np.mean(part[key] ** 2))) for key in ("residual", "std_error"))
    coverage, msdr = float(part["inside"].mean()), float(part["z_squared"].mean())
    # The errors at one station are alike, and so count as fewer.
    effective_n = n / overlaps(part["place"][:, None], np.nan_to_num(part["z_score"])).mean() if "place" in part else n
    # Two and a half binomial standard errors, as there are five parts; and no fuss about two points in a hundred.
    slack, outcome = max(2.5 * math.sqrt(level * (1 - level) / effective_n), 0.025), ""
    if coverage < level - slack or (msdr > 2 + 6 / math.sqrt(effective_n) and coverage < level):
        outcome = "too narrow"
    elif coverage > level and msdr < 0.6 - 1.5 / math.sqrt(effective_n):
        outcome = "too wide"
    return Stratum(name, detail, n, rmse, std_error, coverage, outcome, float(effective_n))
