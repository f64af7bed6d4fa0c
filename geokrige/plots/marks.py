"""Samples pointed out on a map, with their names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from geokrige.plots.figures import plain
from geokrige.plots.maps import plot_map
from geokrige.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RED = "#e31a1c"
_LOOKS: dict[str, dict[str, Any]] = {
    "suspect": {"marker": "o", "facecolors": "none", "edgecolors": _RED, "linewidths": 1.6, "s": 80},
    "screened": {"marker": "X", "facecolors": _RED, "edgecolors": "white", "linewidths": 0.6, "s": 60},
}
_LONGEST_NAME = 24
# About how much of a map's longer side a letter takes, across and up.
_LETTER = np.array([0.014, 0.04])


@dataclass(frozen=True, eq=False)
class Marks:
    """Places (n, 2) in a map's CRS that are "suspect" or "screened", and the names of the first few."""

    kind: str
    xy: Floats
    names: Sequence[str]


def plot_marked_map(of_map: tuple[Any, ...], marks: Sequence[Marks], ax: Axes) -> Axes:
    """Draw a map from the arguments of `plot_map`, and the marks on it. A name that would cover another is left out."""
    plot_map(ax, *of_map)
    middle, size = np.mean(ax.get_xlim()), max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()))
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
    written: list[tuple[Floats, Floats]] = []
    for each in marks:
        ax.scatter(*each.xy.T, zorder=4, clip_on=False, **_LOOKS[each.kind])
        for (x, y), whole in zip(each.xy, each.names, strict=False):
            name = whole if len(whole) <= _LONGEST_NAME else whole[: _LONGEST_NAME - 1] + "…"
            half, inward = _LETTER * (len(name) + 1, 1) * size / 2, 1 if x < middle else -1
            for across, up in ((inward, 1), (inward, -1), (-inward, 1), (-inward, -1)):
                centre = (x, y) + (half + 0.012 * size) * (across, up)
                if not any((np.abs(centre - other) < half + extent).all() for other, extent in written):
                    written.append((centre, half))
                    ax.text(centre[0], centre[1], plain(name), fontsize=8, ha="center", va="center", bbox=box, zorder=5)
                    break
    return ax
