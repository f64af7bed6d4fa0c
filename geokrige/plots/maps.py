"""A raster as a finished map: colours, contours, samples, legend and scale bar."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.grid.cell_size import metres_per_unit
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.round_numbers import round_steps
from geokrige.options.units import format_distance
from geokrige.plots.figures import plain
from geokrige.plots.graticule import draw_graticule, spans_the_world
from geokrige.plots.palettes import ColorScale, index_levels
from geokrige.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_MOST_SAMPLES = 3000
_MOST_LABELLED_VERTICES = 40_000


def plot_map(
    ax: Axes, values: Floats, grid: Grid, scale: ColorScale, title: str, levels: Floats, samples: Floats | None
) -> Axes:
    """Draw values that span the grid, perhaps at a lower resolution. ``samples`` are in the grid's CRS."""
    image, (west, south, east, north) = draw_cells(ax, values, grid, scale, levels), grid.bounds
    # No one scale holds across a third of the Earth, so parallels and meridians take the bar's place.
    turn, worldwide = full_turn(grid.crs), spans_the_world(grid)
    if samples is not None and len(samples) <= _MOST_SAMPLES:  # more would hide the map
        x, y = (wrap(samples, (west + east) / 2, turn) if turn else samples).T
        shown = (x >= west) & (x <= east) & (y >= south) & (y <= north)
        dots: dict[str, Any] = {"edgecolors": "#222222", "linewidths": 0.5, "zorder": 3, "clip_on": False}
        ax.scatter(
            x[shown], y[shown], np.clip((1000 if worldwide else 3000) / len(x), 2, 14), "white", label="samples", **dots
        )
        ax.legend(
            loc="upper right",
            bbox_to_anchor=(1, -0.08 if worldwide else 0),
            frameon=False,
            fontsize=9,
            handletextpad=0,
            borderpad=0,
        )
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0.05, 0.035, 0.9)))
    bar.ax.tick_params(labelsize=9)
    bar.ax.set_frame_on(False)
    ax.set_title(plain(title), loc="left", fontsize=11)
    ax.set(xticks=[], yticks=[], frame_on=False)
    if worldwide:
        draw_graticule(ax, grid)
    else:
        _scale_bar(ax, np.ptp(ax.get_xlim()) * metres_per_unit(grid.crs) * _squeeze(grid), local=grid.crs is None)
    return ax


def draw_cells(
    ax: Axes, values: Floats, grid: Grid, scale: ColorScale, levels: Floats, *, labelled: bool = True
) -> AxesImage:
    """Draw the colours and the contours alone."""
    from matplotlib.transforms import Affine2D

    t, (west, south, east, north) = grid.transform, grid.bounds
    to_map = Affine2D.from_values(t.a, t.d, t.b, t.e, t.c, t.f) + ax.transData
    colors: dict[str, Any] = {"cmap": scale.colormap, "vmin": scale.low, "vmax": scale.high, "interpolation": "nearest"}
    colors["interpolation_stage"] = "data"  # the same picture as from resampling the colours, in half the time
    image = ax.imshow(values, extent=(0, grid.width, grid.height, 0), transform=to_map, **colors)
    margin = 0.01 * max(east - west, north - south)
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin), aspect=1 / _squeeze(grid))
    ax.set_autoscale_on(False)
    if min(values.shape) > 1 and len(levels) and not np.isnan(values).all():
        _contours(ax, values, grid, levels, labelled)
    return image


def _squeeze(grid: Grid) -> float:
    """Return the length of a unit across over that of a unit up, which in degrees depends on the latitude."""
    (_, south, _, north), turn = grid.bounds, full_turn(grid.crs)
    return math.cos(math.pi * (south + north) / turn) if turn and not spans_the_world(grid) else 1.0


def _contours(ax: Axes, values: Floats, grid: Grid, levels: Floats, labelled: bool) -> None:
    from matplotlib.patheffects import withStroke

    rows, columns = (np.indices(values.shape) + 0.5) * np.divide(grid.shape, values.shape)[:, None, None]
    x, y = grid.to_map(np.column_stack([columns.ravel(), rows.ravel()])).T.reshape(2, *values.shape)
    heavy = index_levels(levels)
    style: dict[str, Any] = {"colors": "#1a1a1a", "alpha": 0.55, "linestyles": "solid", "algorithm": "serial"}
    lines = ax.contour(x, y, values, levels=levels, linewidths=np.where(heavy & labelled, 0.8, 0.3), **style)
    heavy &= labelled
    # On intricate contours, labels would crowd out the map.
    if heavy.any() and sum(len(np.asarray(path.vertices)) for path in lines.get_paths()) < _MOST_LABELLED_VERTICES:
        pieces = sum(len(each) for each, named in zip(lines.allsegs, heavy, strict=True) if named)
        for text in ax.clabel(lines, levels[heavy].tolist(), fmt="%g", fontsize=7) if pieces <= 30 else ():
            text.set(alpha=1, path_effects=[withStroke(linewidth=1.6, foreground="white", alpha=0.75)])


def _scale_bar(ax: Axes, width: float, *, local: bool) -> None:
    length = round_steps(width / 5)[0]
    ends = [0.01, 0.01 + length / width]
    ax.plot(
        ends,
        [-0.03, -0.03],
        color="#222222",
        linewidth=2.5,
        solid_capstyle="butt",
        transform=ax.transAxes,
        clip_on=False,
    )
    ax.text(
        ends[1] + 0.015, -0.03, format_distance(length, local=local), transform=ax.transAxes, va="center", fontsize=9
    )
