"""Text on a map: in fonts that have its letters, and where nothing else is printed. Lengths are in points."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLACK = "#1a1a1a"
LEADING = 1.2
_FONT = "DejaVu Sans"  # comes with matplotlib


def printable(text: str) -> str:
    """Return text on one line, without what has no letter."""
    return "".join(filter(str.isprintable, " ".join(text.split())))


@cache
def font_with(letter: str) -> str | None:
    """Return an installed family that has a letter."""
    from matplotlib.font_manager import findfont, fontManager, get_font

    if get_font(findfont(_FONT)).get_char_index(ord(letter)):
        return _FONT
    for path, family in _installed():
        if get_font(path).get_char_index(ord(letter)):
            if family not in fontManager.get_font_names():
                fontManager.addfont(path)
            return family
    return None


def is_truetype(family: str) -> bool:
    """Say whether a family's outlines are TrueType, and not PostScript, as those of Noto's Chinese fonts are."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    table = get_font(findfont(FontProperties(family=[family]))).get_sfnt_table("maxp")
    return bool(table and table["version"][0])


@cache
def _installed() -> list[tuple[str, str]]:
    """Return the plain fonts' files and families. Matplotlib's own list lacks any installed since its first run."""
    from matplotlib.font_manager import findSystemFonts, get_font, ttfFontProperty

    found = []
    for path in findSystemFonts():
        with suppress(OSError, RuntimeError, ValueError):  # damaged, or made of pictures
            font = ttfFontProperty(get_font(path))
            found += [(path, font.name)] if font.style == "normal" and font.weight == 400 else []
    return sorted(found, key=lambda each: ("Sans" not in each[1], each[1], each[0]))


def as_text(text: str) -> dict[str, Any]:
    """Return the properties under which matplotlib prints users' text as it is."""
    others = (font_with(letter) for letter in text if not letter.isascii())
    return {"family": list(dict.fromkeys([_FONT, *filter(None, others)])), "parse_math": False}


def width_of(text: str, size: float) -> float:
    """Return the length of a line."""
    return size * sum(map(_advance, text))


@cache
def _advance(letter: str) -> float:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    if (family := font_with(letter)) is None:
        return 1.2
    font = get_font(findfont(FontProperties(family=[family])))
    font.set_size(100, 72)
    return float(font.load_char(ord(letter)).linearHoriAdvance) / 65536 / 100


def wrapped(text: str, size: float, width: float, most: int = 99) -> list[str]:
    """Break text into at most so many lines, at its spaces if it has any."""
    lines: list[str] = []
    rest = printable(text)
    while rest and len(lines) < most:
        fits = max(int(np.searchsorted(np.cumsum([size * _advance(letter) for letter in rest]), width)), 1)
        end = space if fits < len(rest) and (space := rest.rfind(" ", 0, fits + 1)) > 0 else fits
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return [*lines[:-1], lines[-1][:-1] + "…"] if rest else lines


def shortened(name: str, most: int = 24) -> str:
    """Cut the middle out of a long name, since such names often differ only at their ends."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def haloed(ax: Axes, xy: Any, text: str, size: float, **look: Any) -> None:
    """Print text that reads on any colour. The halo is drawn apart, since a stroked text is no text in a PDF."""
    from matplotlib.patheffects import Stroke

    look = {"ha": "center", "va": "center_baseline", "rotation_mode": "anchor", "color": BLACK, **as_text(text), **look}
    halo = Stroke(linewidth=0.32 * size, foreground="white", joinstyle="round")
    behind: dict[str, Any] = {"color": "white", "path_effects": [halo]}
    ax.text(xy[0], xy[1], text, size=size, zorder=6, in_layout=False, **look | behind)
    ax.text(xy[0], xy[1], text, size=size, zorder=7, in_layout=False, **look)


class Room:
    """Which square points of an Axes are printed on."""

    def __init__(self, ax: Axes) -> None:
        from matplotlib.transforms import Affine2D

        ax.apply_aspect()
        to_points = Affine2D().translate(-ax.bbox.x0, -ax.bbox.y0).scale(72 / ax.figure.dpi)
        self.ax = ax
        self._from_map: Any = (ax.transData + to_points).frozen()
        self.size = to_points.transform(ax.bbox.max)
        self._taken, self._dotted, self._mapped = np.zeros((3, *self.size.astype(int) + 1), bool)

    def draft(self) -> Room:
        """Return a copy in which to try labels out."""
        return deepcopy(self, {id(each): each for each in (self.ax, self._from_map)})

    def points(self, xy: Floats) -> Floats:
        """Turn the map's coordinates into points from the Axes' lower left corner."""
        return np.asarray(self._from_map.transform(xy))

    def on_map(self, points: Floats) -> Floats:
        """Undo `points`."""
        return np.asarray(self._from_map.inverted().transform(points))

    def blank(self, points: Floats, *, past_dots: bool = False, off_the_map: bool = False) -> Booleans:
        """Mark those of some points (n, 2) that are inside the Axes and not printed on."""
        free = np.array(((points >= 0) & (points < self.size)).all(axis=1))
        layers = [self._taken, *[self._dotted] * (not past_dots), *[self._mapped] * off_the_map]
        squares = self._squares(points)
        free[free.copy()] = ~np.any([layer[squares] for layer in layers], axis=0)
        return free

    def is_free(self, points: Floats, **exceptions: bool) -> bool:
        """Say whether they all are `blank`."""
        return bool(self.blank(points, **exceptions).all())

    def has_other_dots(self, points: Floats, own: Floats) -> bool:
        """Say whether a dot lies on any of some points, other than the one at a place."""
        return bool(self._dotted[self._squares(points[np.abs(points - own).max(axis=1) > 3])].any())

    def take(self, points: Floats) -> None:
        """Mark points as printed on."""
        self._taken[self._squares(points)] = True

    def take_around(self, centres: Floats, side: float) -> None:
        """Mark a dot at each of some places."""
        self._dotted[self._squares((centres[:, None] + box(side, side)).reshape(-1, 2))] = True

    def mark_mapped(self, is_mapped: Callable[[Floats], Booleans]) -> None:
        """Mark where the map has colours, by a test of its coordinates."""
        centres = np.indices(self._mapped.shape).reshape(2, -1).T + 0.5
        self._mapped[:] = is_mapped(self.on_map(centres)).reshape(self._mapped.shape)

    def mapped_share(self, low: Floats, high: Floats) -> float:
        """Return how much of the rectangle between two corners has colours."""
        return float(self._mapped[*map(slice, low.astype(int), high.astype(int))].mean())

    @property
    def ribbon(self) -> complex:
        """Where the map is a ribbon on the page, as a valley is, the direction of text beside it; otherwise 0."""
        if not 0 < self._mapped.mean() < 0.25:
            return 0
        return 1j if self._mapped.any(axis=1).sum() > 4 * self._mapped.any(axis=0).sum() else 1

    def _squares(self, points: Floats) -> tuple[Any, ...]:
        return tuple(points[((points >= 0) & (points < self.size)).all(axis=1)].astype(int).T)


def box(width: float, height: float, degrees: float = 0) -> Floats:
    """Return points that fill a turned rectangle about the origin, too densely to miss a square of a `Room`."""
    x, y = (np.linspace(-side / 2, side / 2, math.ceil(side / 0.7) + 1) for side in (width, height))
    turned = (x[:, None] + 1j * y).ravel() * np.exp(1j * math.radians(degrees))
    return np.column_stack([turned.real, turned.imag])


def label_line(room: Room, pieces: list[Floats], text: str, size: float, most: int) -> None:
    """Print a text along the straightest free stretches of a contour, far from one another."""
    length, found = width_of(text, size) + 3, []
    for piece in sorted(pieces, key=len, reverse=True)[:12]:
        line = room.points(piece) @ np.array([1, 1j])
        run = np.r_[0, np.cumsum(np.abs(np.diff(line)))]
        middles = np.arange(length * 0.6, run[-1] - length * 0.6, 4.0) if run[-1] > 1.3 * length else np.empty(0)
        before, centre, after = (np.interp(middles + step, run, line) for step in (-length / 2, 0, length / 2))
        bend = 1 - np.abs(after - before) / length
        cost = 4 * bend + 0.3 * np.abs(middles / max(run[-1], 1) - 0.5) + 10 / max(run[-1], 1)
        found += list(zip(*(each[bend < 0.15] for each in (cost, centre, after - before)), strict=True))
        if not len(middles) and run[-1] > 4 and line[0] != line[-1]:  # across a narrow map, the label sticks out
            beyond = (chord := line[-1] - line[0]) / abs(chord) * (length / 2 + 1)
            spots = (np.interp(run[-1] / 2, run, line), line[0] - beyond, line[-1] + beyond)
            found += [(9 + 1 / run[-1], spot, chord) for spot in spots]
    placed: list[complex] = []
    found = [each for each in found if 0 < each[1].real < room.size[0] and 0 < each[1].imag < room.size[1]]
    for cost, middle, chord in sorted(found, key=lambda each: each[0])[:200]:
        if placed and cost > 9:
            return
        at = np.array([middle.real, middle.imag])
        if any(abs(middle - other) < 170 for other in placed) or not room.is_free(at[None]):
            continue
        angle = (math.degrees(np.angle(chord)) + 90) % 180 - 90
        if room.is_free(area := at + box(length + 2, 1.4 * size, angle)):
            room.take(area)
            haloed(room.ax, room.on_map(at), text, size, rotation=angle, style="italic")
            placed.append(middle)
            if len(placed) == most:
                return


def number(value: float) -> str:
    """Write a round number in full, unless it is very large or small."""
    return (
        np.format_float_positional(value + 0.0, 10, fractional=False, trim="-") if _is_usual(value) else f"{value:.7g}"
    )


def _is_usual(value: float) -> bool:
    return value == 0 or 1e-4 <= abs(value) < 1e9
