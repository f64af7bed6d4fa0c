"""The effects of a learned trend, a panel for each covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from geokrige.plots.figures import INK, MUTED, label, plain
from geokrige.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ACROSS, _MOST_LETTERS = 3, 14


class Effect(NamedTuple):
    """The trend ``at`` values of a covariate, or in its ``classes``.

    ``curves`` are the effect and its lower and upper bounds, and ``deciles`` those of the samples' numbers.
    """

    name: str
    at: Floats
    curves: Floats
    classes: tuple[str, ...]
    deciles: Floats


def size_for(count: int) -> tuple[float, float]:
    """Return the inches that so many effects need."""
    rows, columns = _layout(count)
    return 0.7 + 3.1 * columns, 2.7 * rows


def _layout(count: int) -> tuple[int, int]:
    rows = -(-count // _MOST_ACROSS)
    return rows, -(-count // rows)


def plot_effects(ax: Axes, effects: Sequence[Effect], name: str) -> Axes:
    """Divide an Axes' room among the effects, on one vertical scale. The Axes itself takes the first."""
    figure, (rows, columns) = ax.figure, _layout(len(effects))
    assert figure is not None
    cells: Any
    if room := ax.get_subplotspec():
        cells = room.subgridspec(rows, columns)
    else:
        left, bottom, right, top = ax.get_position().extents
        cells = figure.add_gridspec(rows, columns, left=left, bottom=bottom, right=right, top=top, hspace=0.4)
    ax.set_subplotspec(cells[0])
    for i, one in enumerate(effects):
        panel = figure.add_subplot(cells[i], sharey=ax) if i else ax
        _plot_effect(panel, one)
        label(panel, one.name, "" if i % columns else f"effect on {name}")
        panel.tick_params(labelleft=not i % columns, labelsize=8)
    return ax


def fill_with_effects(figure: Figure, effects: Sequence[Effect], name: str) -> None:
    """Draw them on a whole figure."""
    plot_effects(figure.add_subplot(), effects, name)


def _plot_effect(ax: Axes, one: Effect) -> None:
    effect, lower, upper = one.curves
    ax.axhline(0, color=MUTED, linewidth=0.8)
    if one.classes:
        names = [plain(text if len(text) <= _MOST_LETTERS else f"{text[: _MOST_LETTERS - 1]}…") for text in one.classes]
        ax.vlines(one.at, lower, upper, color=INK, alpha=0.3, linewidth=5)
        ax.plot(one.at, effect, "o", color=INK, markersize=4)
        ax.set_xticks(one.at, names, rotation=90 * (len(names) * (1 + max(map(len, names))) > 36))
        ax.set_xlim(-0.6, len(names) - 0.4)
        return
    ax.fill_between(one.at, lower, upper, color=INK, alpha=0.2, linewidth=0)
    ax.plot(one.at, effect, color=INK)
    ax.plot(one.deciles, np.full(len(one.deciles), 0.02), "|", color=MUTED, transform=ax.get_xaxis_transform())
    ax.locator_params(axis="x", nbins=5)
