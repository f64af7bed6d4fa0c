"""Where a sample's name and value are printed: beside its dot, or at the end of a leader. Lengths are in points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geokrige.plots.lettering import BLACK, LEADING, Room, box, haloed, width_of
from geokrige.runtime.arrays import Floats

_NAMES = "#123f6d"
_BESIDE = 4.2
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


def label_points(room: Room, at: Floats, words: Mapping[int, Words], size: float, reach: float = np.inf) -> list[int]:
    """Label the rows of ``words`` in their order, with leaders of at most some length. Return those that had room."""
    ways = [_Way(reach), _Way(reach, one_line=True), _Way(reach, one_line=True, past_dots=True)]
    if room.ribbon:  # labels would hide it
        off = _Way(reach, one_line=True, off_the_map=True, turn=room.ribbon)
        ways = [replace(off, reach=min(reach, 32)), _Way(0), off, replace(off, past_dots=True), *ways]
    waiting, done = {row: each for row, each in words.items() if any(each)}, []
    for way in ways:
        for row in list(waiting):
            if _label(room, at[row], waiting[row], size, way):
                done.append(row)
                del waiting[row]
    return done


def _label(room: Room, at: Floats, words: Words, size: float, way: _Way) -> bool:
    """Print the name over the value, or before it, at the first place that is free. Return whether one was."""
    name, value = words
    texts = [(name + ":" * (way.one_line and bool(value)), _NAMES)] * bool(name) + [(value, BLACK)] * bool(value)
    widths, space = np.array([width_of(text, size) for text, _ in texts]), size / 3
    wide, rows = (widths.sum() + space * (len(texts) - 1), 1) if way.one_line else (widths.max(), len(texts))
    half, degrees = np.array([wide + 3, LEADING * size * rows + 1]) / 2, float(np.angle(way.turn, deg=True))
    area = box(2 * half[0], 2 * half[1], degrees)

    def placed(offsets: Any) -> Floats:
        turned = np.atleast_1d(offsets) * way.turn
        return np.asarray(at + np.column_stack([turned.real, turned.imag]))

    for gap, toward in _around(way.reach):
        across, up = np.clip([3 * toward.real, 3 * toward.imag], -1, 1)
        centre = gap * toward + complex(half[0] * across, half[1] * up * (abs(across) < 1 or gap == _BESIDE))
        if not room.is_free(placed(centre), off_the_map=way.off_the_map):
            continue
        leader = placed(np.arange(3.5, gap - 0.5, 0.5) * toward)
        if not (
            room.is_free(leader[:2], past_dots=True)
            and room.is_free(leader[2:], past_dots=way.past_dots)
            and room.is_free(placed(centre) + area, off_the_map=way.off_the_map)
        ):
            continue
        room.take(np.vstack([placed(centre) + area, leader]))
        if gap > _BESIDE:
            ends = room.on_map(placed([0, gap * toward])).T
            room.ax.plot(*ends, color="white", linewidth=1.2, zorder=3.5)  # unlike a contour
            room.ax.plot(*ends, color=_NAMES, linewidth=0.5, zorder=3.6)
        for count, (text, color) in enumerate(texts):
            start = count * (widths[0] + space) if way.one_line else (wide - widths[count]) * (1 - across) / 2
            rise = 0 if way.one_line else ((rows - 1) / 2 - count) * LEADING * size
            xy = room.on_map(placed(centre + complex(start - wide / 2, rise)))[0]
            haloed(room.ax, xy, text, size, ha="left", color=color, rotation=degrees)
        return True
    return False


def _around(reach: float) -> list[tuple[float, complex]]:
    """Return the distances and directions to try, the nearest first."""
    return [
        (gap, complex(np.exp(1j * np.radians(turn))))
        for gap in _GAPS
        if gap <= max(reach, _BESIDE)
        for turn in (_CORNERS if gap == _BESIDE else _LEADERS)
    ]
