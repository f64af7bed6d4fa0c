"""A map on a sheet of A4, with all that a reader needs around it. Lengths are in points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from geokrige.gis.crs.longitudes import full_turn
from geokrige.gis.grid.cells import Grid
from geokrige.plots import bearings, maps
from geokrige.plots.graticule import draw_graticule, spans_the_world
from geokrige.plots.inset import OUTLINE, Inset
from geokrige.plots.lettering import BLACK, LEADING, Room, as_text, number, shortened, wrapped
from geokrige.plots.palettes import ColorScale, index_levels
from geokrige.plots.posting import CROWD, Posts, draw_arrows, draw_dots, notes_on, post
from geokrige.runtime.arrays import Booleans, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from geokrige.gis.vector.overlays import Overlay

_LONG, _SHORT = 841.89, 595.28
_MARGIN, _TICKS, _COLUMN, _GUTTER = 32.0, 14.0, 162.0, 20.0
_GREY = "#555b61"
_KEY, _NOTE = 7.5, 6.8

#: A symbol, and what it means.
_Key = tuple[Any, str]


@dataclass(frozen=True, eq=False)
class Page:
    """What a page shows, in the grid's CRS.

    Attributes
    ----------
    area : sequence of arrays (n, 2)
        The rings of what is mapped; holes run against their shells.
    legend, units : str
        What the colours show, and in which units, if they are known.
    arrows : array (n, 3) or None
        x, y, and degrees clockwise from the top. ``unsure`` marks those that could point anywhere.
    """

    title: str
    subtitle: str
    values: Floats
    grid: Grid
    area: Sequence[Floats]
    scale: ColorScale
    levels: Floats
    legend: str
    units: str
    posts: Posts
    overlays: Sequence[Overlay]
    notes: Sequence[str]
    footer: str
    arrows: Floats | None = None
    unsure: Any = None


def draw_page(page: Page) -> Figure:
    """Lay out the page upright or on its side, whichever shows the map clearly larger."""
    shape = np.ptp(page.grid.corners, axis=0) * (maps.squeeze(page.grid), 1)
    layouts = [(_LONG, _SHORT, True), (_LONG, _SHORT, False), (_SHORT, _LONG, False)]
    width, height, beside = max(
        layouts, key=lambda each: (_frame(page, *each)[2:] / shape).min() * (1.15 if each[2] else 1)
    )
    figure = Figure(figsize=(width / 72, height / 72))
    sheet = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height), autoscale_on=False)
    sheet.set_axis_off()
    titles, subtitles, footer = _margins(page, width)
    below = _print(sheet, _MARGIN, height - _MARGIN, titles, 16)
    _print(sheet, _MARGIN, below - 3, subtitles, 10, color=_GREY)
    _print(sheet, _MARGIN, _MARGIN - 8 + LEADING * _NOTE * len(footer), footer, _NOTE, color=_GREY)

    frame = _frame(page, width, height, beside)
    ax = figure.add_axes(tuple(frame / (width, height, width, height)))
    keys, notes = _draw_map(ax, page, frame[2:], shape)
    left, bottom, wide, high = frame.tolist()
    step = _third(width) + _GUTTER
    x, y = (left + wide + _GUTTER, bottom + high) if beside else (_MARGIN, bottom - _TICKS - 12)
    column = _COLUMN if beside else step - _GUTTER
    end = _colors(sheet, x, y, column, page)
    end = _bearings(sheet, x, end - 8, column, ax, page.grid)
    x, y = (x, end - 10) if beside else (x + step, y)
    end = _keys(sheet, x, y, column, keys)
    x, y = (x, end - 10) if beside else (x + step, y)
    for note in notes:
        y = _print(sheet, x, y, wrapped(note, _NOTE, column), _NOTE, color=_GREY) - 4
    return figure


def _margins(page: Page, width: float) -> tuple[list[str], ...]:
    texts = ((page.title, 16), (page.subtitle, 10), (page.footer, _NOTE))
    return tuple(wrapped(text, size, width - 2 * _MARGIN, 3) for text, size in texts)


def _frame(page: Page, width: float, height: float, beside: bool) -> Floats:
    """Return the left, bottom, width and height that the map may fill."""
    titles, subtitles, footer = map(len, _margins(page, width))
    top = height - _MARGIN - LEADING * (16 * titles + 10 * subtitles) - 12
    left, bottom = (
        _MARGIN + _TICKS,
        _MARGIN + LEADING * _NOTE * footer + _TICKS + (0 if beside else _panel(page, width)),
    )
    return np.array([left, bottom, width - _MARGIN - left - beside * (_COLUMN + _GUTTER), top - bottom])


def _third(width: float) -> float:
    return (width - 2 * _MARGIN - 2 * _GUTTER) / 3


def _panel(page: Page, width: float) -> float:
    """Return the height that the longest of the three columns under a map may need."""
    posts, third = page.posts, _third(width)
    own = [posts.why] * bool(posts.at_odds.any()) + posts.notes
    # The pages of several levels differ in what they say of their values, but must have one scale.
    fixed, notes = (120, page.notes) if page.subtitle else (22, [*own, *page.notes])
    shapes = sum(len(xy) > 0 for each in page.overlays for xy in (each.points, each.lines, each.outlines))
    return 12 + max(
        82 + LEADING * 9 * len(_legend(page, third)),
        (LEADING * _KEY + 4) * (6 + shapes + 2 * (page.arrows is not None)),
        fixed + sum(LEADING * _NOTE * len(wrapped(note, _NOTE, third)) + 4 for note in notes),
    )


def _print(sheet: Axes, x: float, top: float, lines: Sequence[str], size: float, color: str = BLACK) -> float:
    """Print lines downward, and return where they end."""
    for row, line in enumerate(lines):
        sheet.text(x, top - size * (0.85 + LEADING * row), line, size=size, color=color, **as_text(line))
    return top - LEADING * size * len(lines)


def _draw_map(ax: Axes, page: Page, frame: Floats, shape: Floats) -> tuple[list[_Key], list[str]]:
    """Fill the frame, and return the legend's keys and the notes."""
    grid = page.grid
    contours = maps.draw_cells(ax, page.values, grid, page.scale, page.levels, page.area)
    if spans_the_world(grid):
        draw_graticule(ax, grid)
        if not full_turn(grid.crs):
            ax.set(xticks=[], yticks=[])
    else:
        half = frame / ((frame - 44) / shape).min() / (maps.squeeze(grid), 1) / 2  # with room for the outer labels
        x, y = grid.corners.mean(axis=0)
        ax.set(xlim=(x - half[0], x + half[0]), ylim=(y - half[1], y + half[1]))
        _coordinates(ax, grid)
    ax.spines[:].set(linewidth=0.6, color=BLACK)
    overlaid, room = maps.draw_overlays(ax, page.overlays), Room(ax)
    room.mark_mapped(lambda xy: _is_mapped(page, xy))
    posts = page.posts
    marks = np.vstack([np.empty((0, 2)), *(each.points for each in page.overlays if len(each.points) < 400)])
    marks = marks[np.isfinite(marks).all(axis=1)]
    inset = None if len(posts.xy) > CROWD or room.ribbon else Inset.of(room, posts.xy, marks)
    enlarged, posted = inset.holds(posts.xy) if inset else np.zeros(len(posts.xy), bool), []
    if inset:
        near = inset.new_axes()
        maps.draw_cells(near, page.values, grid, page.scale, page.levels, page.area)
        maps.draw_overlays(near, page.overlays)
        posted = _letter(inset.focus(near), page, contours, marks, enlarged)[1]
    keys, rest = _letter(room, page, contours, marks, ~enlarged)
    keys += [(Line2D([], [], **OUTLINE), "what is enlarged")] * bool(inset)
    if any(contours.values()):
        steps = np.diff(page.levels)
        even = len(steps) and np.allclose(steps, steps[0], atol=0)
        every = f", every {number(float(f'{steps[0]:.6g}'))} {page.units}" if even else ""
        keys.append((Line2D([], [], color=BLACK, linewidth=0.7), f"contour{every}"))
    if page.arrows is not None:
        keys += draw_arrows(room, page.arrows, page.unsure)
    return [*keys, *((line, str(line.get_label())) for line in overlaid)], [
        *notes_on(posts, posted + rest),
        *page.notes,
    ]


def _letter(
    room: Room, page: Page, contours: maps.Contours, marks: Floats, within: Booleans
) -> tuple[list[_Key], list[int]]:
    """Draw the samples, and label contours and those ``within``. Return the legend's keys, and the posted rows."""
    room.take_around(room.points(marks), 4)
    chosen, keys = draw_dots(room, page.posts)
    # Contours are named first, since without that the map cannot be read; of many, only the heavy ones.
    heavy = index_levels(page.levels) | (len(page.levels) <= 12)
    maps.label_contours(room, contours, page.levels[heavy].tolist(), 7, 2)
    posted = post(room, page.posts, chosen, within)
    maps.label_contours(room, contours, page.levels[~heavy].tolist() if len(heavy) <= 30 else [], 6, 2)
    return keys, posted


def _is_mapped(page: Page, xy: Floats) -> Booleans:
    rows, columns = page.values.shape
    cells = np.floor(page.grid.to_cells(xy) / (page.grid.width, page.grid.height) * (columns, rows))
    column, row = (cells.clip(-1, (columns, rows)) + 1).astype(int).T
    return np.asarray(np.pad(np.isfinite(page.values), 1)[row, column])


def _coordinates(ax: Axes, grid: Grid) -> None:
    def written(value: float, sides: str) -> str:
        value = round(value, 9)
        if full_turn(grid.crs) != 360:
            return number(value)
        value = round((value + 180) % 360 - 180, 9)
        return (
            ""
            if sides == "SN" and abs(value) > 90
            else f"{number(abs(value))}°{sides[int(value > 0)] * bool(value % 180)}"
        )

    for axis, sides in ((ax.xaxis, "WE"), (ax.yaxis, "SN")):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _, sides=sides: written(value, sides)))
    ax.tick_params(labelsize=6.5, length=3, width=0.5, pad=2, labelcolor=_GREY, top=True, right=True)
    for text in ax.get_yticklabels():
        text.set(rotation=90, va="center")


def _legend(page: Page, width: float) -> list[str]:
    return wrapped(shortened(page.legend, 80) + f" ({page.units})" * bool(page.units), 9, width, 4)


def _colors(sheet: Axes, x: float, top: float, width: float, page: Page) -> float:
    top = _print(sheet, x, top, _legend(page, width), 9) - 4
    known = page.values[np.isfinite(page.values)]
    if len(known) and not np.ptp(known):
        sheet.bar(x, 10, 22, top - 10, align="edge", color=maps.paled(page.scale)(page.scale.shares(known[:1])))
        return _print(sheet, x + 28, top - 1, [f"{known[0]:.6g} everywhere"], _KEY) - 6
    inset = sheet.inset_axes((x + 6, top - 10, width - 12, 10), transform=sheet.transData)
    maps.color_bar(inset, page.scale, known, _KEY, across=width - 12)
    return top - 26


def _bearings(sheet: Axes, x: float, top: float, width: float, ax: Axes, grid: Grid) -> float:
    if spans_the_world(grid):  # parallels and meridians take their place
        return top
    per_point = bearings.ground_width(ax, grid) / (ax.bbox.width * 72 / ax.figure.dpi)
    local, north = grid.crs is None, bearings.north_on_page(grid)
    bearings.scale_bar(sheet, x + 6, top - 28, min(width - 50, 130), per_point, local=local)
    if local or north is not None:
        bearings.north_arrow(sheet, x + width - 14, top - 24, north or 0.0, "y" if local else "N")
    return top - 44


def _keys(sheet: Axes, x: float, y: float, width: float, keys: list[_Key]) -> float:
    for symbol, meaning in keys:
        ends = [x + 10] if symbol.get_linestyle() == "None" else [x, x + 20]
        (drawn,) = sheet.plot(ends, [y - 4] * len(ends))
        drawn.update_from(symbol)
        drawn.set(transform=sheet.transData, clip_on=False)
        y = _print(sheet, x + 26, y, wrapped(meaning, _KEY, width - 26, 5), _KEY) - 4
    return y
