"""The calibration and the limits in ``model.json``. What they were learnt from is kept, and the rest follows."""

import math
from collections.abc import Collection
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.errors import InputError
from geokrige.gis.covariates import Covariates
from geokrige.gis.covariates.covariate import Covariate
from geokrige.model.data.surfaces import LIMITS, called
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
            "stated": model.stated.changed() | {each.name: called(each) for each in raster_limits(model).members},
            "pulls": limits.multipliers,
            "depths": limits.overshoots,
            "knee": model.uncertainty.knee,
            "doubt": calibration and asdict(calibration.inflation),
        }
    )


def tables(model: FittedModel) -> dict[str, dict[str, Floats]]:
    """Return the errors of validation on which the model was calibrated."""
    learnt = {"calibration": model.uncertainty.calibration, "in_gaps": model.uncertainty.in_gaps}
    found = {name: dict(vars(each.errors)) if each else {} for name, each in learnt.items()}
    limits = {each.name: getattr(model.uncertainty.limits, each.name) for each in raster_limits(model).members}
    return found | ({"limits": {name: each.astype(object) for name, each in limits.items()}} if limits else {})


def raster_limits(model: FittedModel) -> Covariates:
    """Return a floor and a ceiling that are rasters, which are stored as covariates are."""
    return Covariates(tuple(each for each in model.data.covariates.surfaces if each.name in LIMITS))


def read_raster_limits(
    stored: dict[str, Any], folder: Path, crs: Any, replaced: Collection[str]
) -> tuple[Covariate, ...]:
    """Open those, but for the ones that will be ``replaced``."""
    found: tuple[Covariate, ...] = ()
    for entry in stored.get("raster_limits", []):
        try:
            if entry["name"] not in replaced:
                with closing(limit := Covariates.from_json([entry], folder, crs)):
                    limit.check()
                found += limit.members
        except InputError as error:
            cause = f"It was {entry['given']}." if "given" in entry else str(error).partition(": ")[2]
            raise InputError(
                f"The model's {entry['name']} cannot be read. {cause} Give `{entry['name']}` again, or none."
            ) from None
    return found


def _limit(stored: dict[str, Any], name: str, none: float, count: int) -> Any:
    if (at_samples := stored.get("limits", {}).get(name)) is None:
        return none if stored[name] is None else float(stored[name])
    return np.nan_to_num(np.array(at_samples, dtype=float).reshape(count), nan=none)


def read(stored: dict[str, Any], transform: Transform, samples: Locations) -> Uncertainty:
    """Return the uncertainty of a whole stored model."""
    learnt = stored["assessment"]
    limits = Limits(
        _limit(stored, "floor", -math.inf, len(samples)),
        _limit(stored, "ceiling", math.inf, len(samples)),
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
