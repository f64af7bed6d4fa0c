"""The score that any map must beat: that of the samples' average, used everywhere."""

import numpy as np

from geokrige.errors import rounded
from geokrige.model.validate.held_out import HeldOut
from geokrige.uncertainty.scores import summarised
from geokrige.variogram.network import distinct

#: A change in the RMSE by a smaller share is not worth a word.
NOTABLE = 0.02
WORSE = "This map is worse than the samples' average."


def rmse_of_average(held: HeldOut) -> float:
    """Score the average on the samples that scored the map. Like the map, it knows neither them nor their places."""
    assert held.on_map is not None
    part, values = held.on_map, held.model.measured.values
    centre = values.mean()
    own, counts = part["value"] - centre, np.ones(1, int)
    if "place" in part:
        place, scored = distinct(held.model.data.xy)[1], part["place"].astype(int)
        own, counts = np.bincount(place, values - centre)[scored], np.bincount(place)[scored]
    average = centre - own / (len(values) - counts)
    misses = (np.clip(average, part["low"], part["high"]) - average)[np.isfinite(part["prediction"])]
    return float(np.sqrt(np.mean(misses**2)))


def loss_to_average(held: HeldOut | None) -> tuple[str, ...]:
    """Say, as a lead and some sentences, if the map's error is larger than the average's; else nothing."""
    if held is None or held.on_map is None:
        return ()
    model, rmse, to_beat = held.model, summarised(held.on_map)["rmse"], rmse_of_average(held)
    if not rmse > (1 + NOTABLE) * to_beat > 0:
        return ()
    units = f" {model.units}" if model.units else ""
    remedies = ["check for wrong values"]
    if model.transform.name not in ("none", "indicator"):
        remedies.append("try another `transform`")
    if model.data.names:
        remedies.append("try fewer terms in the trend")
    if not model.regression.fitted_count:
        remedies.append("let the `variogram` be fitted")
    return WORSE, (
        f"At samples that were left out its typical error is {rounded(rmse, 3)}{units}, and that of their average, "
        f"used everywhere, is {rounded(to_beat, 3)}{units}. Do not rely on it between the samples. They may be too "
        f"sparse for a map; or else {', or '.join(remedies)}."
    )
