"""The calibration and the limits in ``model.json``. What they were learnt from is kept, and the rest follows."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from geokrige.model.describe.summary import finite
from geokrige.model.fit.fitted import FittedModel
from geokrige.regression.transforms.transform import Transform
from geokrige.runtime.arrays import Floats, as_coordinates, as_values
from geokrige.runtime.parallel import serial_blas
from geokrige.uncertainty.assessment import Uncertainty
from geokrige.uncertainty.calibration import Calibration, Errors
from geokrige.uncertainty.inflation import Inflation
from geokrige.uncertainty.limits import Limits
from geokrige.variogram.locations import Locations


def head(model: FittedModel) -> Any:
    """Return the options as they were stated, and the few numbers that were learnt."""
    calibration, limits = model.uncertainty.calibration, model.uncertainty.limits
    return finite(
        {
            "stated": model.stated.changed(),
            "pulls": limits.multipliers,
            "depths": limits.overshoots,
            "knee": model.uncertainty.knee,
            "doubt": calibration and asdict(calibration.inflation),
        }
    )


def tables(model: FittedModel) -> dict[str, dict[str, Floats]]:
    """Return the errors of validation on which the model was calibrated."""
    learnt = {"calibration": model.uncertainty.calibration, "in_gaps": model.uncertainty.in_gaps}
    return {name: dict(vars(each.errors)) if each else {} for name, each in learnt.items()}


def read(stored: dict[str, Any], transform: Transform, samples: Locations) -> Uncertainty:
    """Return the uncertainty of a whole stored model."""
    floor, ceiling, learnt = stored["floor"], stored["ceiling"], stored["assessment"]
    limits = Limits(
        -math.inf if floor is None else float(floor),
        math.inf if ceiling is None else float(ceiling),
        *(tuple(as_values(learnt[key], 2, key).tolist()) for key in ("pulls", "depths")),
    )
    calibration = _calibration(stored, "calibration")
    knee = None if learnt["knee"] is None else as_values([learnt["knee"]], 1, "knees").item()
    found, in_gaps = Uncertainty(transform, calibration, limits, knee=knee), stored.get("in_gaps")
    return found.monitoring(samples, _calibration(stored, "in_gaps")) if in_gaps else found


def _calibration(stored: dict[str, Any], table: str) -> Calibration | None:
    if (inflation := stored["assessment"]["doubt"]) is None:
        return None
    places = as_coordinates(stored[table]["places"])
    errors = Errors(
        places, *(as_values(stored[table][key], len(places), key) for key in ("mean", "variance", "z", "overlaps"))
    )
    if not np.all((errors.variance > 0) & (errors.overlaps >= 1)):
        raise ValueError("its calibration has impossible variances")
    lines = (tuple(as_values(inflation[key], len(inflation["logs"]), key).tolist()) for key in ("logs", "factors"))
    with serial_blas:
        return Calibration.of(
            errors, Inflation(float(inflation["freedom"] or math.inf), *lines), in_gaps=table == "in_gaps"
        )
