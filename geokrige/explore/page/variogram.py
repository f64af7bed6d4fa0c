"""The variogram's chart, with the sliders that move its curve."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import numpy as np
from bokeh import models
from bokeh.models.text import PlainText

from geokrige.explore.dials import Dials, with_a_structure
from geokrige.explore.page.parts import BLUE, INK, ORANGE, button, chart, stack, styled, text
from geokrige.explore.page.sliders import Sliders
from geokrige.explore.preview import DIRECTIONS, Evidence, Preview
from geokrige.variogram import Variogram

_VIEWS = ["All directions", "By direction", "Pairs"]
_COMPASS = dict(zip(DIRECTIONS, ("N–S", "NE–SW", "E–W", "NW–SE"), strict=True))
_COLORS = dict(zip(DIRECTIONS, (BLUE, "#3d9970", "#8e5ea2", "#b58900"), strict=True))
_GREY = "#8a949c"
_PAIR = ("x", "y", "name", "first", "second")
_MOST_PAIRS, _HIGHEST_PAIRS = 1500, 10


class VariogramPanel:
    """``moved`` is told the fitted variogram and the sliders, and ``pick`` the samples of a pair that is clicked."""

    def __init__(
        self,
        moved: Callable[[Variogram, Dials], None],
        automatic: Callable[[], None],
        pick: Callable[[list[int]], None],
    ) -> None:
        self._moved, self._pick = moved, pick
        self._state: tuple[Variogram, Dials] | None = None
        self._evidence: Evidence | None = None
        self._pairs: Any = None
        self._names, self._picked = list[str](), list[int]()
        self._view = styled(models.RadioButtonGroup, labels=_VIEWS, active=0, sizing_mode=None)
        self._view.on_change("active", lambda attr, old, new: self._draw())
        self._chart, self._sliders = self._new_chart(), Sliders(self._slid)
        self._automatic = button("Back to the automatic fit", automatic)
        self._key, self._curve_keys, self._pair_keys = text("keys"), dict[str, str](), dict[str, str]()
        self.layout = stack(self._view, self._chart, self._key, self._sliders.layout, self._automatic, spacing=6)

    def show(self, preview: Preview, evidence: Evidence, pairs: Any) -> None:
        """Draw a model's variogram and its samples' pairs, and set the sliders to it."""
        choices, model = preview.choices, preview.model
        self._automatic.disabled = choices.moved is None and choices.options.model.variogram == "auto"
        if self._state and evidence is self._evidence and pairs is self._pairs:
            return
        self._evidence, self._pairs, self._names = evidence, pairs, preview.samples.table["name"].tolist()
        if self._state is None:
            base = with_a_structure(model.variogram, evidence.reach / 2)
            self._state = choices.moved or (base, Dials.of(base))
            top = 1.5 * float(evidence.bins.semivariance.max(initial=0)) or 1.0
            on_the_globe = model.crs is not None and model.crs.is_geographic  # where a direction is not one angle
            self._sliders.show(self._state[1], top, evidence.reach, turning=not on_the_globe)
        at_one = f", at one {preview.levels.name}" if preview.levels else ""
        self._chart.xaxis.axis_label = "distance" + " (m)" * (model.crs is not None) + at_one
        transform = choices.options.model.transform
        name = model.value if transform == "none" else f"{transform}({model.value})"
        self._chart.yaxis.axis_label = PlainText(text=f"semivariance of {name}")
        self._draw()

    def lock(self) -> None:
        """Hold the sliders and drop the pairs, while they are those of another model."""
        self._sliders.lock()
        self._state, self._pairs, self._automatic.disabled = None, None, False
        self._cloud.data, self._own.data = ({name: [] for name in _PAIR} for _ in range(2))

    def mark(self, positions: list[int]) -> None:
        """Show the pairs that some samples are in."""
        self._picked = positions
        if (pairs := self._pairs) is not None:
            self._own.data = self._as_columns(pairs[pairs["first"].isin(positions) | pairs["second"].isin(positions)])
            named = " and ".join(self._names[i] for i in positions) if len(positions) <= 2 else "the picked samples"
            self._pair_keys = {f"● pairs with {named}": ORANGE} if positions else {}
            self._show_key()
            highest = max(np.max(each.data["y"], initial=0) for each in (self._bins, self._cloud))
            # A suspect's pairs lie far above the bins. Half of them are enough to show that.
            typical = np.median(self._own.data["y"]) if len(self._own.data["y"]) else 0
            self._chart.y_range.end = 1.3 * float(max(highest, typical)) or 1.0

    def _slid(self, dials: Dials) -> None:
        if self._state is not None:
            self._state, self._automatic.disabled = (self._state[0], dials), False
            self._draw_curves()
            self._moved(*self._state)

    def _draw(self) -> None:
        if (evidence := self._evidence) is None or self._pairs is None:
            return
        view = _VIEWS[self._view.active]
        bins = evidence.turned if view == "By direction" else evidence.bins
        colors = [BLUE] * len(bins.pairs) if bins.azimuth is None else [_COLORS[round(a)] for a in bins.azimuth]
        sizes = 4 + 6 * np.sqrt(bins.pairs / bins.pairs.max(initial=1))
        self._bins.data = {"x": bins.distance, "y": bins.semivariance, "color": colors, "size": sizes}
        self._cloud.data = self._as_columns(self._pairs[: None if view == "Pairs" else 0])
        self._chart.x_range.end = evidence.reach
        self._draw_curves()
        self.mark(self._picked)

    def _draw_curves(self) -> None:
        if self._state is None or self._evidence is None or self._pairs is None:
            return
        base, dials = self._state
        variogram, h = dials.applied(base), self._evidence.reach * np.linspace(1e-6, 1, 150)
        curves: dict[str, tuple[float | None, str]] = {"model": (None, INK)}
        if _VIEWS[self._view.active] == "By direction":
            curves = {name: (azimuth, _COLORS[azimuth]) for azimuth, name in _COMPASS.items()}
        elif dials.ratio != 1:
            curves = {"along the direction": (None, INK), "across it": (dials.azimuth + 90, _GREY)}
        lines, colors = zip(*((variogram(h, azimuth), color) for azimuth, color in curves.values()), strict=True)
        self._curves.data = {"xs": [h] * len(lines), "ys": list(lines), "color": list(colors)}
        self._curve_keys = {f"━ {name}": color for name, (_, color) in curves.items()}
        if drawn := len(self._cloud.data["x"]):
            self._curve_keys[f"● {drawn:,} of {len(self._pairs):,} pairs"] = _GREY
        self._show_key()

    def _show_key(self) -> None:
        keys = (self._curve_keys | self._pair_keys).items()
        self._key.text = " ".join(
            f'<span class="key" style="color: {color}">{escape(key)}</span>' for key, color in keys
        )

    def _as_columns(self, pairs: Any) -> dict[str, Any]:
        """Return the few most unlike pairs, and an even share of the others."""
        highest, step = min(_HIGHEST_PAIRS, len(pairs)), 1 + len(pairs) // _MOST_PAIRS
        pairs = pairs.iloc[np.r_[:highest, highest : len(pairs) : step]]
        first, second = pairs["first"].tolist(), pairs["second"].tolist()
        names = [f"{self._names[a]} and {self._names[b]}" for a, b in zip(first, second, strict=True)]
        columns = pairs["distance"].to_numpy(), pairs["semivariance"].to_numpy(), names, first, second
        return dict(zip(_PAIR, columns, strict=True))

    def _picked_pair(self, source: Any, _attribute: str, _old: Any, new: list[int]) -> None:
        if new and new[0] < len(source.data["first"]):
            pair = [source.data[side][new[0]] for side in ("first", "second")]
            source.selected.indices = []
            self._pick(pair)

    def _new_chart(self) -> Any:
        made = chart("variogram-chart", 250, x_range=(0, 1), y_range=(0, 1))
        self._cloud: Any = models.ColumnDataSource({name: [] for name in _PAIR}, name="cloud")
        self._own: Any = models.ColumnDataSource({name: [] for name in _PAIR}, name="pairs")
        self._bins: Any = models.ColumnDataSource({"x": [], "y": [], "color": [], "size": []}, name="bins")
        self._curves: Any = models.ColumnDataSource({"xs": [], "ys": [], "color": []}, name="curves")
        dots = []
        for source, color in ((self._cloud, _GREY), (self._own, ORANGE)):
            dots.append(made.scatter("x", "y", source=source, size=5, fill_color=color, alpha=0.6, line_color=None))
            source.selected.on_change("indices", partial(self._picked_pair, source))
        made.add_tools(models.TapTool(renderers=dots, mode="replace"))
        made.add_tools(models.HoverTool(renderers=dots, tooltips="@name", limit=3))
        made.scatter("x", "y", source=self._bins, size="size", fill_color="color", line_color="white")
        made.multi_line("xs", "ys", source=self._curves, line_color="color", line_width=1.8)
        return made
