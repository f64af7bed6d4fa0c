"""Plots for samples with a time or a depth: variograms, series, maps side by side, and a cross-section."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colorbar import make_axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from geokrige.gis.grid.cells import Grid
from geokrige.plots.bearings import plain_scale_bar
from geokrige.plots.figures import ACCENT, INK, distance_unit, label, plain
from geokrige.plots.graticule import spans_the_world
from geokrige.plots.lettering import as_text, printable
from geokrige.plots.maps import color_bar, draw_map
from geokrige.plots.palettes import ColorScale
from geokrige.runtime.arrays import Floats, Integers
from geokrige.variogram import EmpiricalVariogram

if TYPE_CHECKING:
    from geokrige.gis.vector.overlays import Overlay

_MOST_LAGS = 5


@dataclass(frozen=True)
class LagUnit:
    """How lags along the axis are written."""

    axis: str
    size: float = 1.0
    name: str = ""

    @classmethod
    def suiting(cls, axis: str, dated: bool, longest: float) -> "LagUnit":
        """Return the unit for lags up to some length, which with dates is in days."""
        if not dated:
            return cls(axis)
        units = ((365.25, "years"), (1.0, "days"), (1 / 24, "hours"))
        return cls(axis, *next((unit for unit in units if longest >= 3 * unit[0]), (1 / 1440, "minutes")))


def _lag_classes(bins: EmpiricalVariogram, edges: Floats) -> Any:
    assert bins.lag is not None
    return np.searchsorted(edges, bins.lag)


def plot_by_distance(ax: Axes, bins: EmpiricalVariogram, edges: Floats, lags: LagUnit, name: str, local: bool) -> Axes:
    """Draw the variogram among different places, for some of the classes of lags that have these upper ends."""
    assert bins.lag is not None
    classes, apart = _lag_classes(bins, edges), bins.distance > 0
    present, (size, unit) = np.unique(classes[apart]), distance_unit(float(bins.distance.max(initial=0)), local)
    shown = present[np.unique(np.linspace(0, len(present) - 1, min(_MOST_LAGS, len(present))).round().astype(int))]
    for number, colour in zip(shown, colormaps["plasma"](np.linspace(0, 0.8, len(shown))), strict=True):
        own = apart & (classes == number)
        lag = np.average(bins.lag[own], weights=bins.pairs[own]) / lags.size
        for i, azimuth in enumerate([None] if bins.azimuth is None else np.unique(bins.azimuth[own])):
            rows = own if azimuth is None else own & (bins.azimuth == azimuth)
            title = f"{float(f'{lag:.2g}'):g} {lags.name}" + ("" if azimuth is None else f", {azimuth:.0f}°")
            _dots_and_line(ax, bins, rows, bins.distance / size, colour, title, "os^D"[i % 4])
    label(ax, f"distance ({unit})", f"semivariance of {name}")
    ax.set(xlim=(0, None), ylim=(0, 1.3 * ax.get_ylim()[1]))  # with room for the legend
    if len(shown):
        small: dict[str, Any] = {"fontsize": 8, "title_fontsize": 8, "handletextpad": 0, "columnspacing": 0.8}
        ax.legend(frameon=False, title=f"apart in {lags.axis}", loc="upper left", ncols=3, alignment="left", **small)
    return ax


def plot_by_lag(ax: Axes, bins: EmpiricalVariogram, lags: LagUnit, name: str) -> Axes:
    """Draw the variogram along the axis: within a place, or where none has two samples, between the nearest."""
    assert bins.lag is not None
    place, rows = "station" if lags.axis == "time" else "profile", bins.distance == 0
    title = f"within a {place}" if rows.any() else "between near places"
    if not rows.any() and len(rows):
        rows = bins.distance <= bins.distance.min() + np.ptp(bins.distance) / 20
    _dots_and_line(ax, bins, rows, bins.lag / lags.size, INK, title, "o", ACCENT)
    label(ax, f"apart in {lags.axis}" + (f" ({lags.name})" if lags.name else ""), f"semivariance of {name}")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend(frameon=False, fontsize=8, loc="lower right")
    return ax


def _dots_and_line(
    ax: Axes, bins: EmpiricalVariogram, rows: Any, x: Floats, colour: Any, title: str, marker: str, line: Any = None
) -> None:
    rows = np.flatnonzero(rows)[np.argsort(x[rows])]
    areas = 6 + 26 * bins.pairs[rows] / bins.pairs[rows].max(initial=1)
    ax.scatter(x[rows], bins.semivariance[rows], areas, color=colour, marker=marker, zorder=3, label=title)
    if bins.model is not None:
        ax.plot(x[rows], bins.model[rows], color=line or colour, linewidth=1.2, label=line and "model")


@dataclass(frozen=True, eq=False)
class Series:
    """A place's readings, and what is predicted there along the axis.

    Attributes
    ----------
    levels, measured_at : arrays
        Dates or numbers.
    band : array (3, m)
        The lower bound, the prediction and the upper bound at the ``levels``.
    lengths : array or None
        Of the readings' intervals.
    sides : array
        -1 where a value is the limit of a non-detect, +1 where the truth is above it, and else 0.
    """

    title: str
    levels: Any
    band: Floats
    measured_at: Any
    values: Floats
    lengths: Floats | None
    sides: Integers


def plot_series(figure: Figure, series: Sequence[Series], axis: str, name: str, *, downward: bool) -> None:
    """Draw each place in a panel: time runs across, and depth up or down."""
    across = min(len(series), 2 if axis == "time" else 6)
    panels = figure.subplots(-(-len(series) // across), across, squeeze=False, sharey=axis == "depth").ravel()
    band: dict[str, Any] = {"color": INK, "alpha": 0.18, "linewidth": 0}
    for ax, one in zip(panels, series, strict=False):
        lower, middle, upper = one.band
        if axis == "time":
            ax.fill_between(one.levels, lower, upper, **band)
            ax.plot(one.levels, middle, color=INK, linewidth=1)
        else:
            ax.fill_betweenx(one.levels, lower, upper, **band)
            ax.plot(middle, one.levels, color=INK, linewidth=1)
        _draw_readings(ax, one, upright=axis == "time")
        if one.levels.dtype.kind == "M":
            ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
            ax.xaxis.get_offset_text().set_fontsize(8)
        label(ax, "", "")
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.tick_params(labelsize=8)
        ax.set_title(plain(one.title), loc="left", fontsize=9)
    for ax in panels[len(series) :]:
        ax.set_axis_off()
    if axis == "depth":
        panels[0].yaxis.set_inverted(downward)
        figure.supxlabel(plain(name), fontsize=10)
    figure.supylabel(plain(name) if axis == "time" else "depth" if downward else "z", fontsize=10)


def _draw_readings(ax: Axes, one: Series, *, upright: bool) -> None:
    """Draw measured values as dots, and limits as open triangles that point to where the truth is."""
    for side in np.unique(one.sides):
        rows, marker = one.sides == side, ("vo^" if upright else "<o>")[side + 1]
        look: dict[str, Any] = {"markersize": 4.5, "markerfacecolor": "white"} if side else {"markersize": 2.5}
        x, y = (one.measured_at, one.values) if upright else (one.values, one.measured_at)
        reach = None if one.lengths is None else one.lengths[rows] / 2
        ax.errorbar(x[rows], y[rows], reach, fmt=marker, color=ACCENT, elinewidth=0.9, **look)


def panels_for(count: int, grid: Grid, width: float) -> tuple[int, int, float]:
    """Return the rows and columns for some maps side by side, and the height of a figure of some width."""
    west, south, east, north = grid.bounds
    tall = float(np.clip((north - south) / (east - west), 0.25, 2))
    rows = -(-count // (3 if tall < 0.7 else 4 if tall < 1.3 else 6))
    across = -(-count // rows)
    return rows, across, rows * (min((width - 1) / across * tall, 4) + 0.3) + 0.4


def plot_maps(
    figure: Figure,
    maps: dict[str, Floats],
    grid: Grid,
    scale: ColorScale,
    title: str,
    levels: Floats,
    samples: Floats,
    overlays: Sequence["Overlay"] = (),
    names: Sequence[str] = (),
) -> None:
    """Draw small maps under their titles, with one legend and one scale bar. The first names the samples."""
    panels = figure.subplots(*panels_for(len(maps), grid, figure.get_figwidth())[:2], squeeze=False)
    for ax, name in zip(panels.ravel(), maps, strict=False):
        ax.set_title(plain(name), fontsize=9, pad=2)
    for ax in panels.ravel():
        ax.set_axis_off()
    _legend(panels, scale, np.array(list(maps.values())))
    figure.suptitle(printable(title), x=0.01, ha="left", fontsize=11, **as_text(title))
    if layout := figure.get_layout_engine():  # labels are placed by the panels' size
        layout.execute(figure)
    for count, (ax, values) in enumerate(zip(panels.ravel(), maps.values(), strict=False)):
        keys = draw_map(ax, values, grid, scale, levels, samples, overlays, small=True, names=() if count else names)
    if not spans_the_world(grid):
        plain_scale_bar(panels[-1, 0], grid, 8)
    if keys:
        meanings = [plain(key.get_label()) for key in keys]
        figure.legend(keys, meanings, loc="outside lower right", ncols=4, frameon=False, fontsize=8)


def _legend(panels: Any, scale: ColorScale, values: Floats) -> None:
    color_bar(make_axes(panels, fraction=0.025, pad=0.015, shrink=0.85)[0], scale, values, 8)


@dataclass(frozen=True, eq=False)
class Section:
    """Results (depths, places) along a straight line, and the samples near it.

    Attributes
    ----------
    ends : array (2, 2)
        In the working CRS.
    samples : array (3, k)
        How far along the line each lies, its depth and its value.
    """

    ends: Floats
    along: Floats
    depths: Floats
    layers: dict[str, Floats]
    samples: Floats


def plot_section(
    figure: Figure, section: Section, looks: dict[str, tuple[str, ColorScale]], *, local: bool, downward: bool
) -> None:
    """Draw each layer under its title and in its colours. On the first, the samples have their values' colours."""
    size, unit = distance_unit(float(section.along[-1]), local)
    panels = figure.subplots(len(looks), 1, sharex=True)
    for ax, (name, (title, scale)) in zip(panels, looks.items(), strict=True):
        colours: dict[str, Any] = {"cmap": scale.colormap, "norm": scale.norm}
        ax.pcolormesh(section.along / size, section.depths, section.layers[name], rasterized=True, **colours)
        along, depths, values = section.samples
        if ax is panels[0]:
            ax.scatter(along / size, depths, 16, values, edgecolors="#222222", linewidths=0.4, **colours)
        ax.set_ylabel("depth" if downward else "z")
        ax.yaxis.set_inverted(downward)
        ax.set_title(plain(title), loc="left", fontsize=10)
        _legend(ax, scale, section.layers[name])
    panels[-1].set_xlabel(f"along the line from A to B ({unit})")


def draw_line(ax: Axes, ends: Floats) -> None:
    """Mark a section's line on a map."""
    ax.plot(*ends.T, color=ACCENT, linewidth=2, zorder=4, clip_on=False)
    for letter, end in zip("AB", ends, strict=True):
        box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": ACCENT}
        ax.text(end[0], end[1], letter, ha="center", va="center", fontsize=9, bbox=box, zorder=5)
