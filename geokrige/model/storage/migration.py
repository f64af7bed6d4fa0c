"""Bringing the contents of an older ``model.json`` up to the present format."""

from typing import Any

import numpy as np

from geokrige.regression.transforms.choosing import TRANSFORMS
from geokrige.regression.transforms.normal_score import NormalScore
from geokrige.regression.transforms.transform import is_tie
from geokrige.runtime.notes import Notes


def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the contents as the present version has them."""
    if (version := stored["format_version"]) not in (1, 2, 3):
        raise ValueError(f"its format version is {version!r}")
    for step in (_from_1, _from_2)[version - 1 :]:
        stored = step(stored)
    return stored if "codes" in stored else stored | {"codes": _codes(stored["decisions"])}


def _codes(decisions: list[str]) -> dict[str, str]:
    """In a file without codes, the decisions that a loaded model looks up start with theirs."""
    first = {line: line.partition(":")[0].lower() for line in decisions}
    return {
        line: word
        for line, word in first.items()
        if word in ("approximation", "floor", "search", "tail", "uncertainty")
    }


def _from_2(stored: dict[str, Any]) -> dict[str, Any]:
    """Version 2 has one table for a secondary, of its places and transformed values, and no tempered tail."""
    found = {"source_middle": 0} | stored | {"assessment": {"knee": None} | stored["assessment"]}
    found["secondaries"] = [each | {"covariates": []} for each in stored["secondaries"]]
    for number, each in enumerate(stored["secondaries"], 1):
        table = dict(stored[f"secondary_{number}"])
        values = TRANSFORMS[each["transform"]]().back(np.array(table.pop("value"), dtype=float))
        found[f"samples_{number}"] = table | {"row": list(range(1, len(values) + 1))}
        found[f"readings_{number}"] = {"value": values}
    return found


def _from_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has one reading a sample, azimuths from the working CRS's north, and the textbook uncertainty."""
    samples, notes = dict(stored["samples"]), Notes()
    readings = {key: samples.pop(key) for key in ("value", "error") if key in samples}
    values, transform = np.array(readings["value"], dtype=float), stored["transform"]["name"]
    if transform == "normal-score" and "error" in readings:
        # Its variogram was fitted with the errors carried by the table's slope, so they stay as they were.
        table = NormalScore(tuple(stored["transform"]["values"]), tuple(stored["transform"]["scores"]))
        z = table.forward(values)
        slopes = (table.back(z + 1e-4 * z.std()) - table.back(z - 1e-4 * z.std())) / (2e-4 * z.std())
        samples["error_variance"] = (readings["error"] / slopes) ** 2
    # Its variogram and its samples are all that is left, so these faults cannot be mended here.
    repeated = {"normal-score": np.unique(values, return_counts=True)[1].max(), "sqrt": np.sum(values == 0)}
    if is_tie(repeated.get(transform, 0), len(values)):
        notes.warn(
            "This model was fitted by a release that took tied values as one point of the transformed scale, so its "
            "intervals and probabilities near them are wrong. Fit it again from the samples."
        )
    if (transform != "none" or "error" in readings) and any("into their means" in line for line in stored["decisions"]):
        notes.warn(
            "This model was fitted by a release that averaged repeated readings before the transform and without "
            "their errors. Fit it again from the samples."
        )
    return stored | {
        "error_column": None,
        "space": {"kind": "plane", "north": 0.0},
        "axis": None,
        "secondaries": [],
        "floor": None,
        "ceiling": None,
        "assessment": {"stated": {"uncertainty": "model"}, "pulls": [1, 1], "depths": [1, 1], "doubt": None},
        "samples": samples,
        "readings": readings,
        "warnings": [*stored["warnings"], *notes.warnings],
    }
