"""Where a sample's name and value are printed: beside its dot, or at the end of a leader. Lengths are in points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from geokrige.plots.lettering import BLACK, LEADING, Room, box, haloed, width_of
from geokrige.runtime.arrays import Floats

_NAMES = "#123f6d"
_BESIDE, _ROUNDS = 4.2, 6
_GAPS = (_BESIDE, 10.0, 16.0, 24.0, 32.0, 42.0, 54.0, 68.0, 84.0, 102.0)
# Degrees from the text's direction, in the order that cartographers prefer.
_CORNERS = (45, 0, 135, 180, -45, -135, 90, -90)
_LEADERS = tuple(side + turn for turn in (0, 12, -12, 25, -25, 40, -40, 55, -55, 72, -72, 90) for side in (0, 180))

#: A name and a value. Either may be empty.
Words = tuple[str, str]


@dataclass(frozen=True)
class _Way:
    """One way to try. ``turn`` is the text's direction, and ``past_dots`` lets a leader pass over other samples."""

    reach: float
    one_line: bool = False
    off_the_map: bool = False
    past_dots: bool = False
    turn: complex = 1


@dataclass(frozen=True, eq=False)
class _Label:
    """The points that a label covers, the ends of any leader, and each text with its colour and its start."""

    covered: Floats
    leader: Floats | None
    texts: list[tuple[str, str, Floats]]
    degrees: float
    one_line: bool

    def draw(self, room: Room, size: float) -> None:
        room.take(self.covered)
        if self.leader is not None:
            ends = room.on_map(self.leader).T
            room.ax.plot(*ends, color="white", linewidth=1.2, zorder=3.5)  # unlike a contour
            room.ax.plot(*ends, color=_NAMES, linewidth=0.5, zorder=3.6)
        if self.one_line:  # a line that showed between the name and the value would read as a minus
            starts = room.on_map(np.array([start for *_, start in self.texts])).T
            room.ax.plot(*starts, color="white", linewidth=size, solid_capstyle="butt", zorder=6)
        for text, color, start in self.texts:
            haloed(room.ax, room.on_map(start), text, size, ha="left", color=color, rotation=self.degrees)


def label_points(room: Room, at: Floats, words: Mapping[int, Words], size: float, reach: float = np.inf) -> list[int]:
    """Label the rows of ``words``, with leaders of at most some length, and return those that had room.

    Those that were shut out go ahead of all but the first two in another round, and the best round is drawn.
    """
    order, best = [row for row, each in words.items() if any(each)], dict[int, _Label]()
    for _ in range(_ROUNDS if reach == np.inf else 1):
        found = _arrange(room.draft(), at, {row: words[row] for row in order}, size, reach)
        if len(best := max(best, found, key=len)) == len(order):
            break
        order[2:] = sorted(order[2:], key=found.__contains__)
    for label in best.values():
        label.draw(room, size)
    return list(best)


def _arrange(room: Room, at: Floats, words: Mapping[int, Words], size: float, reach: float) -> dict[int, _Label]:
    ways = [_Way(reach), _Way(reach, one_line=True), _Way(reach, one_line=True, past_dots=True)]
    if turn := room.ribbon:  # labels would hide it
        off = _Way(reach, one_line=True, off_the_map=True, turn=turn)
        ways = [replace(off, reach=min(reach, 32)), _Way(0), off, replace(off, past_dots=True), *ways]
    found: dict[int, _Label] = {}
    for way, row in product(ways, words):
        if row not in found and (label := _first_free(room, at[row], words[row], size, way)):
            room.take(label.covered)
            found[row] = label
    return found


def _first_free(room: Room, at: Floats, words: Words, size: float, way: _Way) -> _Label | None:
    """Set the name over the value, or before it, at the first place that is free."""
    name, value = words
    texts = [(name + ":" * (way.one_line and bool(value)), _NAMES)] * bool(name) + [(value, BLACK)] * bool(value)
    widths, space = np.array([width_of(text, size) for text, _ in texts]), size / 3
    wide, rows = (widths.sum() + space * (len(texts) - 1), 1) if way.one_line else (widths.max(), len(texts))
    half, degrees = np.array([wide + 3, LEADING * size * rows + 1]) / 2, float(np.angle(way.turn, deg=True))
    area, surroundings = (box(2 * half[0] + more, 2 * half[1] + more, degrees) for more in (0, 8))

    def placed(offsets: Any) -> Floats:
        turned = np.atleast_1d(offsets) * way.turn
        return np.asarray(at + np.column_stack([turned.real, turned.imag]))

    gaps, towards = _around(way.reach)
    across, up = np.clip([3 * towards.real, 3 * towards.imag], -1, 1)
    centres = gaps * towards + half[0] * across + 1j * half[1] * up * ((np.abs(across) < 1) | (gaps == _BESIDE))
    probes = placed((centres[:, None] + np.linspace(-wide, wide, 7) / 2).ravel())
    for i in np.flatnonzero(room.blank(probes, off_the_map=way.off_the_map).reshape(-1, 7).all(axis=1)):
        leader, covered = placed(np.arange(3.5, gaps[i] - 0.5, 0.5) * towards[i]), placed(centres[i]) + area
        if (
            room.is_free(leader[:2], past_dots=True)
            and room.is_free(leader[2:], past_dots=way.past_dots)
            and room.is_free(covered, off_the_map=way.off_the_map)
            # With no leader, a label must be plainly nearest to its own dot.
            and (gaps[i] > _BESIDE or not room.has_other_dots(placed(centres[i]) + surroundings, at))
        ):
            lines = np.arange(len(texts))
            starts = lines * (widths[0] + space) if way.one_line else (wide - widths) * (1 - across[i]) / 2
            rises = ((rows - 1) / 2 - lines) * LEADING * size * (not way.one_line)
            spots = placed(centres[i] + starts - wide / 2 + 1j * rises)
            ends = placed([0, gaps[i] * towards[i]]) if gaps[i] > _BESIDE else None
            printed = [(text, color, spot) for (text, color), spot in zip(texts, spots, strict=True)]
            return _Label(np.vstack([covered, leader]), ends, printed, degrees, way.one_line)
    return None


@cache
def _around(reach: float) -> tuple[Floats, Any]:
    """Return the distances and the directions, as complex numbers, to try. The nearest come first."""
    near = [gap for gap in _GAPS if gap <= max(reach, _BESIDE)]
    gaps, turns = np.transpose([(gap, turn) for gap in near for turn in (_CORNERS if gap == _BESIDE else _LEADERS)])
    return gaps, np.exp(1j * np.radians(turns))
