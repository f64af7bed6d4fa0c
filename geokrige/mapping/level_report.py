"""The report's pictures and findings for a model with a time or a depth."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.tables.ids import ids_of
from geokrige.gis.vector.overlays import Overlay
from geokrige.mapping.findings import share
from geokrige.mapping.outputs import Written
from geokrige.model.describe.exploration import fit_drawing
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict import sections
from geokrige.model.predict.changes import CHANGES
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.surface import sample_places
from geokrige.options import IntervalOptions
from geokrige.plots import along_axis
from geokrige.plots.figures import embedded, embedded_panels
from geokrige.plots.maps import plot_map
from geokrige.plots.palettes import ColorScale
from geokrige.variogram.network import distinct

MOST_MAPS = 12
_WIDTH = 10.0


def level_pictures(
    model: FittedModel,
    grid: Grid,
    levels: Levels,
    rasters: Mapping[str, Written],
    intervals: IntervalOptions,
    overlays: Sequence[Overlay],
) -> dict[str, str]:
    """Return the pictures by name."""
    pictures, places = {}, sample_places(model.data, grid)
    ids = list(ids_of(model.data.labels)[np.sort(distinct(model.data.xy)[0])])
    bands = np.unique(np.linspace(0, len(levels) - 1, min(len(levels), MOST_MAPS)).round().astype(int)).tolist()
    for name, key in (("prediction maps", "prediction"), ("standard error maps", "std_error")) * (len(levels) > 1):
        raster = rasters[key]
        maps = {levels.at(band): raster.preview(300, band) for band in bands}
        lines = raster.levels if key == "prediction" else raster.levels[:0]
        draw = partial(along_axis.plot_maps, maps=maps, grid=grid, scale=raster.scale, title=raster.title, levels=lines)
        draw = partial(draw, samples=places, overlays=overlays, names=ids)
        pictures[name] = embedded_panels(draw, _WIDTH, along_axis.panels_for(len(maps), grid, _WIDTH)[2])
    for name, key in zip(("change map", "change error map"), CHANGES if levels.change else (), strict=False):
        raster, title = rasters[key], "change" if key == "change" else "its standard error"
        title += f" ({model.units})" if model.units else ""
        one = partial(plot_map, values=raster.preview(700), grid=grid, scale=raster.scale, title=title, samples=places)
        pictures[name] = embedded(partial(one, levels=raster.levels, overlays=overlays), 5.6, 5.2, fitted=True)
    name = model.title.removeprefix("the ") + (f" ({model.units})" if model.units else "")
    if series := sections.some_series(model, levels, intervals):
        draw = partial(along_axis.plot_series, series=series, axis=levels.name, name=name, downward=levels.downward)
        height = 0.4 + 1.9 * -(-len(series) // 2) if levels.name == "time" else 3.8
        pictures["series"] = embedded_panels(draw, _WIDTH, height)
    if levels.name == "depth" and (section := sections.cross_section(model, levels)):
        pictures |= _section_pictures(model, grid, levels, rasters, section)
    if model.checks:
        pictures["variogram along the axis"] = embedded(fit_drawing(model, levels.name), 5, 3.4)
    return pictures


def _section_pictures(
    model: FittedModel, grid: Grid, levels: Levels, rasters: Mapping[str, Written], section: along_axis.Section
) -> dict[str, str]:
    if np.isnan(section.layers["prediction"]).all():
        return {}
    looks = {}
    for key, values in section.layers.items():
        own = ColorScale.of((scale := rasters[key].scale).kind, *np.nanquantile(values, [0, 1]).tolist())
        looks[key] = (model.describe(key, 0), scale if scale.log else own)
    draw = partial(along_axis.plot_section, section=section, looks=looks, local=model.data.local)
    raster, ends = rasters["prediction"], transform_xy(section.ends, model.data.crs, grid.crs)
    top = (raster.preview(300), grid, raster.scale, levels.at(0), np.empty(0), sample_places(model.data, grid))
    return {
        "cross-section": embedded_panels(partial(draw, downward=levels.downward), _WIDTH, 5),
        "line of the section": embedded(partial(_locate, top, ends), 4.6, 4, fitted=True),
    }


def _locate(of_map: tuple[Any, ...], ends: Any, ax: Any) -> None:
    along_axis.draw_line(plot_map(ax, *of_map), ends)


def change_finding(levels: Levels, rasters: Mapping[str, Written], level: float) -> tuple[str, str]:
    """Say over how much of the map the change is more than chance, as a lead and a sentence."""
    bound, counts = ndtri((1 + level) / 2), np.zeros(3, np.int64)
    for change, error in zip(*(rasters[name].blocks() for name in CHANGES), strict=True):
        counts += np.sum([-change > bound * error, change > bound * error, np.isfinite(change)], axis=(1, 2))
    fell, rose, known = counts.tolist()
    if not fell + rose:
        return (
            f"F{levels.span[1:]} no single place shows a clear change.",
            f"In no cell is it over {bound:.3g} times its standard error. The mean over an area is surer, and may "
            "show one: predict the change at polygons.",
        )
    return (
        f"F{levels.span[1:]} the value clearly fell in {share(fell / known)} of the cells, "
        f"and clearly rose in {share(rose / known)}.",
        f"There the change is over {bound:.3g} times its standard error."
        + (" Elsewhere the samples cannot tell." if fell + rose < known else ""),
    )
