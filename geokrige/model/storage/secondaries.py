"""The secondaries in ``model.json``: a few lines on each in the head, and a table of its readings."""

from dataclasses import replace
from typing import Any

import numpy as np

from geokrige.model.data.model_data import ModelData
from geokrige.model.data.secondary import Secondary
from geokrige.model.fit.fitted import FittedModel
from geokrige.runtime.arrays import Floats, as_coordinates, as_values


def head(model: FittedModel) -> dict[str, Any]:
    """Return the key ``secondaries``, and if any is in use the variogram that the value would have without them."""
    listed = [
        {name: getattr(one, name) for name in ("column", "transform", "source", "unrelated")}
        for one in model.data.secondaries
    ]
    return {"secondaries": listed} | ({"variogram_alone": str(alone)} if (alone := model.regression.alone) else {})


def tables(data: ModelData) -> dict[str, dict[str, Floats]]:
    """Return each secondary's readings, transformed and in the working CRS."""
    return {
        f"secondary_{number}": {"x": one.xy[:, 0], "y": one.xy[:, 1], "value": one.values}
        for number, one in enumerate(data.secondaries, 1)
    }


def read(stored: dict[str, Any]) -> tuple[Secondary, ...]:
    """Return the secondaries of a whole stored model."""
    found = []
    for number, about in enumerate(stored["secondaries"], 1):
        table = stored[f"secondary_{number}"]
        if about["transform"] not in ("none", "log", "sqrt"):
            raise ValueError("a secondary has an unknown transform")
        xy = as_coordinates(np.column_stack([table["x"], table["y"]]))
        values, unrelated = as_values(table["value"], len(xy), "secondary readings"), about["unrelated"]
        one = Secondary(str(about["column"]), about["transform"], xy, values, about["source"] and str(about["source"]))
        found.append(replace(one, unrelated=None if unrelated is None else float(unrelated)))
    return tuple(found)
