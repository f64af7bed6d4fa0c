"""The files of a network design: the styled layer of sites, and the picture."""

from pathlib import Path

import numpy as np

from geokrige.gis.vector.writing import layer_name, write_layer
from geokrige.mapping.styles import embed_styles
from geokrige.mapping.templating import render
from geokrige.model.design.plan import Design
from geokrige.model.design.sites import on_grid
from geokrige.model.fit.fitted import FittedModel
from geokrige.plots.figures import ACCENT, INK, label, new_figure
from geokrige.plots.maps import plot_map
from geokrige.plots.palettes import ColorScale

_MOST_NUMBERED = 20
_COLORS = {"add": "#00c2d1", "drop": "#e31a1c"}


def site_files(path: Path) -> list[str]:
    """Return the names that `write_sites` writes. Only a GeoPackage holds its own style."""
    return [path.name, *([] if path.suffix.lower() in (".gpkg", ".csv") else [path.with_suffix(".qml").name])]


def write_sites(design: Design, path: Path) -> None:
    """Write the sites, styled by their action and labelled with their rank."""
    layer = design.layer(for_table=path.suffix.lower() == ".csv")
    if design.action == "drop":
        layer.insert(3, "row", layer.index)
    write_layer(layer, path)
    style = render("sites.qml", colors={design.action: _COLORS[design.action]}, by="action", label="rank")
    if path.suffix.lower() == ".gpkg":
        embed_styles(path, {layer_name(path): style})
    for name in site_files(path)[1:]:
        path.with_name(name).write_text(style, encoding="utf-8")


def draw_design(design: Design, model: FittedModel, path: Path, *, weighted: bool) -> None:
    """Draw the standard error before and after on one scale, over the curve of the error against the sites."""
    grid, steps, data = design.gridded.grid, design.steps, design.data
    west, south, east, north = grid.bounds
    height = float(np.clip(4.6 * (north - south) / (east - west), 2, 7)) + 0.8
    figure = new_figure(11, height + 3)
    axes = figure.subplot_mosaic([["before", "after"], ["curve", "curve"]], height_ratios=[height, 2.6])

    pictures = np.sqrt([design.gridded.picture(variance) for variance in (steps.before, steps.after)])
    # The few cells whose centre is a site have no error at all, and must not use up the colours.
    scale = ColorScale.of("error", float(np.nanquantile(pictures, 0.02)), float(np.nanmax(pictures)))
    adding, name = design.action == "add", model.transform.name
    unit = f" ({name} scale)" if name != "none" else f" ({model.units})" if model.units else ""
    left = data.xy if adding else np.delete(data.xy, steps.sites, axis=0)
    titles = (f"Standard error of {data.name}{unit} now", f"With {len(design.xy):,} {'added' if adding else 'dropped'}")
    for ax, picture, title, xy in zip((axes["before"], axes["after"]), pictures, titles, (data.xy, left), strict=True):
        plot_map(ax, picture, grid, scale, title, np.empty(0), on_grid(xy, data.crs, grid))
    x, y = on_grid(design.xy, data.crs, grid).T
    size, color = np.clip(3000 / len(x), 8, 45), _COLORS[design.action]
    axes["after"].scatter(
        x, y, size, color, marker="D" if adding else "X", edgecolors="white", linewidths=0.5, zorder=4
    )
    for rank in range(len(x) if len(x) <= _MOST_NUMBERED else 0):
        box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        place = (x[rank], y[rank])
        axes["after"].annotate(str(rank + 1), place, (5, 4), textcoords="offset points", fontsize=8, bbox=box, zorder=5)

    curve = axes["curve"]
    curve.plot(design.counts, design.errors, color=INK, marker="o" if len(x) <= 100 else "", markersize=3.5)
    curve.plot(design.counts[:1], design.errors[:1], "o", color=ACCENT, label="now")
    # A change of a millionth must not fill the axis and look like a cost.
    low, high = curve.get_ylim()
    curve.set_ylim(min(low, 0.99 * design.errors[0]), max(high, 1.01 * design.errors[0]))
    curve.locator_params(axis="x", integer=True)
    curve.ticklabel_format(axis="y", useOffset=False)
    curve.legend(frameon=False)
    label(curve, "sites in the network", f"{'weighted ' * weighted}RMS standard error{unit}")
    figure.savefig(path, dpi=150, bbox_inches="tight")
