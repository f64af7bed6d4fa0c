"""Samples with their names and values, and arrows of flow, wherever a map has room for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy.spatial import KDTree

from geokrige.plots.lettering import BLACK, Room, box
from geokrige.plots.point_labels import Words, label_points
from geokrige.runtime.arrays import Booleans, Floats, Integers

# Beyond so many samples their labels would hide the map, and only a few are posted.
CROWD, _FEW = 150, 60
_MOST_DOTS = 20_000
_READ: dict[str, Any] = {"marker": "o", "ms": 3.8, "mfc": BLACK, "mec": "white", "mew": 0.6, "ls": "None"}
_UNREAD: dict[str, Any] = {"marker": "o", "ms": 3.0, "mfc": "white", "mec": BLACK, "mew": 0.5, "ls": "None"}
_SMALL: dict[str, Any] = {"marker": "o", "ms": 1.3, "mfc": BLACK, "mew": 0, "ls": "None"}


@dataclass(frozen=True, eq=False)
class Posts:
    """The places that have samples.

    Attributes
    ----------
    values : array (n,)
        NaN where there is none for this page.
    label : function
        The name and the value to print at a place, by its number. Either may be empty.
    at_odds : array (n,)
        Where a contour runs between the value and the map's.
    meaning, unread, why : str
        What the legend says of places with a value and without, and the note on those at odds.
    notes : list of str
        What else a reader must know of the values.
    """

    xy: Floats
    values: Floats
    label: Callable[[int], Words]
    at_odds: Booleans
    meaning: str
    unread: str
    why: str
    notes: list[str]


def draw_dots(room: Room, posts: Posts) -> tuple[Integers, list[tuple[Any, str]]]:
    """Draw the samples. Return those whose values are to be posted, and the legend's keys."""
    at, read = room.points(posts.xy), np.isfinite(posts.values)
    chosen, keys, many = np.flatnonzero(read), [], len(at) > CROWD
    chosen = _spread(at, posts.values, chosen) if len(chosen) > CROWD else chosen
    small = np.setdiff1d(np.flatnonzero(read), chosen)
    for rows, look, meaning in (
        (chosen, _READ, posts.meaning),
        (small, _SMALL | ({"ms": 0.9, "alpha": 0.55} if len(small) > 1500 else {}), "other sample"),
        (np.flatnonzero(~read), _UNREAD | ({"ms": 1.8, "mew": 0.3} if many else {}), posts.unread),
    ):
        if 0 < len(rows) <= _MOST_DOTS:
            keys.append((room.ax.plot(*posts.xy[rows].T, zorder=5 if rows is chosen else 4, **look)[0], meaning))
    room.take_around(at[chosen] if many else at, 3.6)
    return chosen, keys


def post(room: Room, posts: Posts, chosen: Integers, within: Booleans) -> list[int]:
    """Label what fits of the ``chosen``, and name the places without a value, if ``within``. Return the former."""
    at, read = room.points(posts.xy), np.isfinite(posts.values)
    size = 7.0 if (len(chosen) if len(at) > CROWD else len(at)) <= _FEW else 5.8
    posted = _post(room, at, chosen[within[chosen]], posts, size, 24 if read.sum() > CROWD else np.inf)
    if len(at) <= CROWD:
        _post(room, at, np.flatnonzero(~read & within), posts, size - 0.6, 0)
    return posted


def notes_on(posts: Posts, posted: list[int]) -> list[str]:
    """Return what a reader must know of the posted values, and of the rest."""
    notes, count = [posts.why] * bool(posts.at_odds[posted].any()) + posts.notes, np.isfinite(posts.values).sum()
    if len(posted) < count:
        drawn = "" if count - _FEW <= _MOST_DOTS else " The others are too many to draw."
        notes.append(f"For lack of room, {len(posted):,} of the {count:,} values are posted.{drawn}")
    return notes


def _post(room: Room, at: Floats, rows: Any, posts: Posts, size: float, reach: float) -> list[int]:
    """Label the most hemmed in first, as they have the fewest choices; but the extremes before all."""
    if not len(rows):
        return []
    neighbors = KDTree(at[rows]).query_ball_point(at[rows], 25, return_length=True).astype(float)
    neighbors[[posts.values[rows].argmin(), posts.values[rows].argmax()]] = np.inf
    order = rows[np.argsort(-neighbors, kind="stable")].tolist()
    return label_points(room, at, {row: posts.label(row) for row in order}, size, reach)


def _spread(at: Floats, values: Floats, rows: Any) -> Any:
    """Return the highest and the lowest, and then always the farthest from those chosen."""
    chosen: list[int] = []
    apart = np.full(len(rows), np.inf)
    extremes = [values[rows].argmax(), values[rows].argmin()]
    while len(chosen) < _FEW and (extremes or apart.max() > 24):
        chosen.append(extremes.pop() if extremes else int(apart.argmax()))
        apart = np.minimum(apart, np.hypot(*(at[rows] - at[rows[chosen[-1]]]).T))
    return np.unique(rows[chosen])


def draw_arrows(room: Room, arrows: Floats, unsure: Booleans) -> list[tuple[Any, str]]:
    """Draw the arrows (x, y, degrees from the top) that are clear of labels and dots. Return the legend's keys."""
    shape, keys = np.array([-5j, 5j, np.nan, 2j - 1.8, 5j, 2j + 1.8, np.nan]), []
    at, casing = room.points(arrows[:, :2]), [withStroke(linewidth=1.7, foreground="white", alpha=0.8)]
    free = np.array([room.is_free(p + box(2, 10, -turn)) for p, turn in zip(at, arrows[:, 2], strict=True)], bool)
    kinds: tuple[tuple[Booleans, dict[str, Any], str], ...] = (
        (free & ~unsure, {"color": "#0b2f6b", "lw": 0.8, "path_effects": casing}, "downhill"),
        (free & unsure, {"color": "#0b2f6b", "alpha": 0.5, "lw": 0.5}, "downhill, direction unsure"),
    )
    for rows, look, meaning in kinds:
        if rows.any():
            lines = (at[rows] @ [1, 1j])[:, None] + np.exp(-1j * np.radians(arrows[rows, 2:])) * shape
            room.ax.plot(*room.on_map(np.column_stack([lines.real.ravel(), lines.imag.ravel()])).T, zorder=3.2, **look)
            key = Line2D(
                [], [], marker=r"$\rightarrow$", ms=11, mew=0, ls="None", c=look["color"], alpha=look.get("alpha")
            )
            keys.append((key, meaning))
    return keys
