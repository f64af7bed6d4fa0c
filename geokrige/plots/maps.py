"""A raster as a finished map: colours, contours, samples, legend and scale bar."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.round_numbers import log_levels
from geokrige.plots.bearings import plain_scale_bar
from geokrige.plots.graticule import draw_graticule, spans_the_world
from geokrige.plots.lettering import BLACK, Room, as_text, label_line, number, printable, shortened, width_of
from geokrige.plots.palettes import ColorScale, index_levels
from geokrige.plots.point_labels import label_points
from geokrige.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from geokrige.gis.vector.overlays import Overlay

_MOST_SAMPLES, _MOST_NAMES = 3000, 25
# Shapes with more vertices would make a PDF slow to open, and go into it as a picture.
_MOST_VECTOR_VERTICES = 600_000
_SHADES = 80
# No ramp of values has these.
_OVERLAY_COLORS = ("#005ce6", "#d7191c", "#c51bce", "#ff8c00", "#7a4a12", "#555555")

#: The pieces (n, 2) of the contour at each level.
Contours = dict[float, list[Floats]]


def plot_map(
    ax: Axes,
    values: Floats,
    grid: Grid,
    scale: ColorScale,
    title: str,
    levels: Floats,
    samples: Floats | None,
    overlays: Sequence[Overlay] = (),
) -> Axes:
    """Draw values that span the grid, perhaps at a lower resolution. ``samples`` are in the grid's CRS."""
    worldwide = spans_the_world(grid)
    if keys := draw_map(ax, values, grid, scale, levels, samples, overlays):
        tight: dict[str, Any] = {"frameon": False, "fontsize": 9, "handletextpad": 0.3, "borderpad": 0}
        legend = ax.legend(keys, ["."] * len(keys), loc="upper right", bbox_to_anchor=(1, -0.08 * worldwide), **tight)
        for text, key in zip(legend.get_texts(), keys, strict=True):
            name = printable(str(key.get_label()))
            text.set(text=name, **as_text(name))
    color_bar(ax.inset_axes((1.03, 0.05, 0.035, 0.9)), scale, values, 9)
    ax.set_title(printable(title), loc="left", fontsize=11, **as_text(title))
    ax.set(xticks=[], yticks=[], frame_on=False)
    if worldwide:  # no one scale holds across a third of the Earth
        draw_graticule(ax, grid)
    else:
        plain_scale_bar(ax, grid)
    return ax


def draw_map(
    ax: Axes,
    values: Floats,
    grid: Grid,
    scale: ColorScale,
    levels: Floats,
    samples: Floats | None,
    overlays: Sequence[Overlay],
    *,
    small: bool = False,
    names: Sequence[str] = (),
) -> list[Any]:
    """Draw all that lies on the map itself, with any samples' ``names``, and return what a legend should explain."""
    contours, (west, south, east, north) = draw_cells(ax, values, grid, scale, levels), grid.bounds
    keys: list[Any] = [*draw_overlays(ax, overlays)]
    room = Room(ax)
    if samples is not None and len(samples) <= _MOST_SAMPLES:  # more would hide the map
        xy = wrap(samples, (west + east) / 2, full_turn(grid.crs))
        shown = xy[inside := ((xy >= (west, south)) & (xy <= (east, north))).all(axis=1)]
        area = np.clip((1000 if spans_the_world(grid) else 3000) / len(xy), 2, 14) / (1 + 1.5 * small)
        dots: dict[str, Any] = {"edgecolors": BLACK, "linewidths": 0.5 - 0.2 * small, "zorder": 4, "clip_on": False}
        keys.insert(0, ax.scatter(shown[:, 0], shown[:, 1], area, "white", label="samples", **dots))
        room.take_around(room.points(shown if len(shown) <= 300 else shown[:0]), 2)
        if 0 < len(names) <= _MOST_NAMES:
            words = {row: (shortened(names[row]), "") for row in np.flatnonzero(inside).tolist()}
            label_points(room, room.points(xy), words, 6, 10)
    label_contours(room, contours, levels[index_levels(levels)].tolist(), 6 if small else 7, 2)
    return keys


def draw_cells(
    ax: Axes, values: Floats, grid: Grid, scale: ColorScale, levels: Floats, area: Sequence[Floats] | None = None
) -> Contours:
    """Draw the colours and the contours. Given the rings of an ``area``, the colours are shapes and not a picture."""
    from matplotlib.collections import LineCollection
    from matplotlib.transforms import Affine2D

    t, (west, south, east, north) = grid.transform, grid.bounds
    margin = 0.01 * max(east - west, north - south)
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin), aspect=1 / squeeze(grid))
    ax.set_autoscale_on(False)
    if area is None:
        to_map = Affine2D.from_values(t.a, t.d, t.b, t.e, t.c, t.f) + ax.transData
        colors: dict[str, Any] = {"cmap": scale.colormap, "norm": scale.norm, "interpolation": "nearest"}
        colors["interpolation_stage"] = "data"  # the same picture as from resampling the colours, in half the time
        ax.imshow(values, extent=(0, grid.width, grid.height, 0), transform=to_map, **colors)
    contours: Contours = {}
    if min(values.shape) > 1 and len(levels):
        tracer = _tracer(values, grid, 0, line_type="Separate")
        contours = {level: tracer.lines(level) for level in levels.tolist()}
    pieces = [piece for each in contours.values() for piece in each]
    widths = np.repeat(np.where(index_levels(levels), 0.8, 0.35)[: len(contours)], list(map(len, contours.values())))
    look: dict[str, Any] = {"colors": BLACK, "alpha": 0.6 if area is None else 0.9, "linewidths": widths, "zorder": 2}
    drawn: list[Any] = [LineCollection(pieces, **look)] if pieces else []
    if area:
        drawn.append(_shades(values, grid, scale))
        ax.add_collection(LineCollection(area, colors="#8a939b", linewidths=0.3, zorder=1.5), autolim=False)
    for each in drawn:
        ax.add_collection(each, autolim=False)
        if area:
            each.set_clip_path(_path(area), ax.transData)
            each.set_rasterized(sum(len(path.vertices) for path in each.get_paths()) > _MOST_VECTOR_VERTICES)
    return contours


def _tracer(values: Floats, grid: Grid, border: int, **kinds: Any) -> Any:
    """Return what traces contours in the map's coordinates, with the edge's values carried on for some cells."""
    from contourpy import contour_generator

    padded = np.pad(values, border, mode="edge")
    rows, columns = (np.indices(padded.shape) + 0.5 - border) * np.divide(grid.shape, values.shape)[:, None, None]
    x, y = grid.to_map(np.column_stack([columns.ravel(), rows.ravel()])).T.reshape(2, *padded.shape)
    return contour_generator(x, y, np.ma.masked_invalid(padded), **kinds)


def _shades(values: Floats, grid: Grid, scale: ColorScale) -> Any:
    """Return the colours as shapes. Each lies on the one before, so no seam shows between them."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    tracer, steps = _tracer(values[*nearest], grid, 1, fill_type="ChunkCombinedCode"), scale.steps(2 * _SHADES + 1)
    paths, colors = [], []
    for level, color in zip([-math.inf, *steps[2:-1:2]], paled(scale)(scale.shares(steps[1::2])), strict=True):
        (points,), (codes,) = tracer.filled(level, math.inf)
        if points is not None:
            paths.append(Path(points, codes))
            colors.append(color)
    return PathCollection(paths, facecolors=colors, linewidths=0, zorder=1)


def paled(scale: ColorScale) -> Any:
    """Return a page's ramp. It is thinned with white, so that fine black lines and text read on all of it."""
    from matplotlib.colors import ListedColormap

    return ListedColormap(0.38 + 0.62 * scale.colormap(np.arange(256)))


def _path(rings: Sequence[Floats]) -> Any:
    from matplotlib.path import Path

    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def squeeze(grid: Grid) -> float:
    """Return the length of a unit across over that of a unit up, which in degrees depends on the latitude."""
    (_, south, _, north), turn = grid.bounds, full_turn(grid.crs)
    return math.cos(math.pi * (south + north) / turn) if turn and not spans_the_world(grid) else 1.0


def label_contours(room: Room, contours: Contours, levels: list[float], size: float, most: int) -> None:
    """Print each of some levels on its contour, at most so many times."""
    for level in levels:
        label_line(room, contours.get(level, []), number(level), size, most)


def draw_overlays(ax: Axes, overlays: Sequence[Overlay]) -> list[Line2D]:
    """Draw each layer in a colour of its own, and return a key for each kind of shape that it has."""
    from matplotlib.patheffects import withStroke

    keys, casing = [], [withStroke(linewidth=1.7, foreground="white", alpha=0.7)]
    for count, overlay in enumerate(overlays):
        color = _OVERLAY_COLORS[count % len(_OVERLAY_COLORS)]
        points = overlay.points[np.isfinite(overlay.points[:, 0])]
        dots = {"ls": "None", "marker": "^sDv"[count % 4], "ms": 5 if len(points) < 100 else 3, "mec": "white"}
        looks: list[tuple[Floats, dict[str, Any]]] = [
            (overlay.outlines, {"lw": 0.8, "ls": (0, (5, 1.5)), "path_effects": casing}),
            (overlay.lines, {"lw": 0.9, "path_effects": casing}),
            (points, dots | {"mew": 0.4}),
        ]
        for xy, look in looks:
            if len(xy):
                keys += ax.plot(*xy.T, color=color, label=overlay.name, zorder=3, **look)
    return keys


def color_bar(ax: Axes, scale: ColorScale, values: Floats, size: float, across: float | None = None) -> None:
    """Fill an Axes with a legend of the colours: upright, or on a page so many points ``across``."""
    from matplotlib.cm import ScalarMappable

    # A pointed end says that the map goes beyond it.
    slack = 1e-6 * np.abs([scale.low, scale.high])
    beyond = bool((values < scale.low - slack[0]).any()) + 2 * bool((values > scale.high + slack[1]).any())
    looks: dict[str, Any] = {"orientation": "horizontal" if across else "vertical"}
    looks["extend"] = ("neither", "min", "max", "both")[beyond]
    bar: Any = ax.figure.colorbar(
        ScalarMappable(scale.norm, paled(scale) if across else scale.colormap), cax=ax, **looks
    )
    for most in range(7, 0, -1):
        ticks = _ticks(scale, most)
        longest = max((width_of(number(tick), size) for tick in ticks), default=0)
        if not across or np.diff(scale.shares(ticks)).min(initial=1) * across * 0.9 > longest + 4:
            break
    bar.set_ticks(ticks, labels=list(map(number, ticks)))
    bar.minorticks_off()
    if across:
        bar.solids.set(rasterized=False, edgecolor="face", linewidth=0.3)
    ax.tick_params(labelsize=size)
    ax.set_frame_on(False)


def _ticks(scale: ColorScale, most: int) -> Floats:
    from matplotlib.ticker import MaxNLocator

    slack = 1e-9 * np.abs([scale.low, scale.high])
    low, high = scale.low - slack[0], scale.high + slack[1]
    if scale.log and len(ticks := log_levels(low, high, high / low, most)) > 1:
        return ticks
    ticks = np.asarray(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    ticks = ticks.round(2 - math.floor(math.log10(ticks[1] - ticks[0])))
    return np.asarray(ticks[(ticks >= low) & (ticks <= high)])
