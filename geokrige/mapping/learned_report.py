"""The report's part on a learned trend: what was learnt, and where that applies."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from geokrige.gis.grid.cells import Grid
from geokrige.gis.vector.overlays import Overlay
from geokrige.mapping.findings import share
from geokrige.mapping.outputs import Written
from geokrige.model.describe.learned import MOST_LISTED, clearly_useful, importance_table, leading_effects
from geokrige.model.describe.summary import subject
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.surface import sample_places
from geokrige.plots.effects import fill_with_effects, size_for
from geokrige.plots.figures import embedded, embedded_panels
from geokrige.plots.maps import plot_map


def importance_rows(model: FittedModel) -> list[dict[str, Any]]:
    """Return the leading covariates, each with its importance and the length of its bar."""
    table = importance_table(model)
    bars = table["importance"].clip(0) / max(table["importance"].max(), 0.01)
    return list(table.assign(bar=bars, useful=clearly_useful(table))[:MOST_LISTED].reset_index().to_dict("records"))


def effects_picture(model: FittedModel) -> str:
    """Draw the leading effects."""
    effects = leading_effects(model)
    draw = partial(fill_with_effects, effects=effects, name=subject(model.data, model.transform))
    return embedded_panels(draw, *size_for(len(effects)))


def unlike_shares(raster: Written, levels: Levels | None) -> list[float]:
    """Return for each band of the applicability the share of its cells that are above 1."""
    counts = (
        np.sum([(np.sum(block > 1), np.isfinite(block).sum()) for block in raster.blocks(band)], axis=0)
        for band in range(len(levels or [0]))
    )
    return [float(above / max(known, 1)) for above, known in counts]


def applicability_finding(shares: Sequence[float]) -> tuple[str, str]:
    """Say on how much of the map the scores do not apply, as a lead and a sentence."""
    if not any(shares):
        return "The scores apply to the whole map.", "Every cell has covariates like those of some sample."
    return (
        f"The scores do not apply to {share(float(np.mean(shares)))} of the map.",
        "There the covariates are less like any sample's than validation has tested.",
    )


def applicability_picture(
    model: FittedModel, grid: Grid, levels: Levels | None, raster: Written, band: int, overlays: Sequence[Overlay]
) -> str:
    """Draw one band of the applicability."""
    title, places = "applicability" + (f", {levels.at(band)}" if levels else ""), sample_places(model.data, grid)
    draw = partial(plot_map, values=raster.preview(700, band), grid=grid, scale=raster.scale, title=title)
    return embedded(partial(draw, levels=np.empty(0), samples=places, overlays=overlays), 5.6, 5.2, fitted=True)
