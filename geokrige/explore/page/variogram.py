"""The variogram's chart, and the sliders that move its curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
from bokeh import models
from bokeh.models.text import PlainText

from geokrige.explore.dials import Dials, with_a_structure
from geokrige.explore.page.parts import BLUE, INK, ORANGE, QUIET, beside, button, chart, stack, styled
from geokrige.explore.preview import Preview
from geokrige.variogram import EmpiricalVariogram, Variogram

_VIEWS = ["All directions", "By direction", "Pairs"]
_COMPASS = {0: ("N–S", BLUE), 45: ("NE–SW", "#3d9970"), 90: ("E–W", "#8e5ea2"), 135: ("NW–SE", "#b58900")}
_TITLES = {"nugget": "Nugget", "sill": "Sill above it", "range": "Range", "azimuth": "Direction, ° from north"}
_TITLES["ratio"] = "Range across ÷ along"
_MOST_PAIRS = 1500
_FIRST_RATIO = 0.6


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the samples say, whatever the curve: bins of all pairs and by direction, and the pairs themselves."""

    bins: EmpiricalVariogram
    turned: EmpiricalVariogram
    pairs: Any

    @classmethod
    def of(cls, preview: Preview) -> Self:
        """Ask the model for them. The pairs come most unlike first."""
        bins = preview.bins()
        pairs = preview.cloud()
        if bins.lag is not None:
            pairs = pairs[pairs["lag"] <= 2 * bins.lag.max(initial=0)]
        pairs = pairs[["first", "second", "distance", "semivariance"]].sort_values("semivariance", ascending=False)
        return cls(bins, preview.bins(tuple(_COMPASS)), pairs)


class VariogramPanel:
    """``moved`` is told the fitted variogram and the sliders, and ``pick`` the rows of pairs that are clicked."""

    def __init__(
        self,
        moved: Callable[[Variogram, Dials], None],
        automatic: Callable[[], None],
        pick: Callable[[list[Any]], None],
    ) -> None:
        self._moved, self._pick = moved, pick
        self._state: tuple[Variogram, Dials] | None = None
        self._evidence: Evidence | None = None
        self._names: dict[Any, str] = {}
        self._rows: list[Any] = []
        self._showing = False
        self._view = styled(models.RadioButtonGroup, labels=_VIEWS, active=0, sizing_mode=None)
        self._view.on_change("active", lambda attr, old, new: self._draw())
        self._chart = self._new_chart()
        self._sliders = {each.name: self._slider(each.name) for each in fields(Dials)}
        nugget, sill, reach, azimuth, ratio = self._sliders.values()
        self._automatic = button("Back to the automatic fit", automatic)
        wide = {"spacing": 22, "margin": (0, 8)}
        sliders = beside(nugget, sill, **wide), beside(reach, **wide), beside(azimuth, ratio, **wide)
        self.layout = stack(self._view, self._chart, *sliders, self._automatic, spacing=6)

    def show(self, preview: Preview, evidence: Evidence) -> None:
        """Draw a model's variogram, and set the sliders to it."""
        choices, model, bins = preview.choices, preview.model, evidence.bins
        self._automatic.disabled = choices.moved is None and choices.options.model.variogram == "auto"
        self._names = dict(zip(preview.samples.index, preview.samples["name"], strict=True))
        if evidence is self._evidence and self._state and choices.moved in (None, self._state):
            return
        self._evidence, self._reach = evidence, 1.05 * float(bins.distance.max(initial=0)) or 1.0
        base = with_a_structure(model.variogram, self._reach / 2)
        self._state = base, dials = choices.moved or (base, Dials.of(base))
        top = 1.5 * float(bins.semivariance.max(initial=0)) or 1.0
        ends = {"nugget": top, "sill": top if base.bounded else 0, "range": 2 * self._reach}
        self._showing = True
        for name, slider in self._sliders.items():
            value = getattr(dials, name)
            slider.disabled = not math.isfinite(value)
            if name in ends and not slider.disabled:
                end = max(ends[name], 2 * value) or top
                step = 10.0 ** math.floor(math.log10(end / 200))
                slider.update(start=min(step, value) * (name == "range"), end=step * math.ceil(end / step), step=step)
            elif name not in ends:  # on the globe a direction is not one angle
                slider.disabled = model.crs is not None and model.crs.is_geographic
            if not slider.disabled:
                slider.value = value
        self._showing = False
        self._sliders["sill"].title = _TITLES["sill"] if base.bounded else "Slope"
        self._chart.xaxis.axis_label = (
            "distance" + " (m)" * (model.crs is not None) + f", at one {preview.axis}" * bool(preview.axis)
        )
        transform = choices.options.model.transform
        name = model.value if transform == "none" else f"{transform}({model.value})"
        self._chart.yaxis.axis_label = PlainText(text=f"semivariance of {name}")
        self._draw()

    def lock(self) -> None:
        """Hold the sliders while they are those of another model."""
        for slider in self._sliders.values():
            slider.disabled = True
        self._state, self._automatic.disabled = None, False

    def mark(self, rows: list[Any]) -> None:
        """Show the pairs that some samples are in."""
        self._rows = rows
        if self._evidence is not None:
            pairs = self._evidence.pairs
            self._own.data = self._as_columns(pairs[pairs["first"].isin(rows) | pairs["second"].isin(rows)])
            names = list(dict.fromkeys(str(self._names.get(row, "")) for row in rows))
            named = ", ".join(names) if len(names) <= 3 else "the picked samples"
            self._label.text = PlainText(text=f"● pairs with {named}" if rows else "")

    def _draw(self) -> None:
        if (evidence := self._evidence) is None:
            return
        view = _VIEWS[self._view.active]
        bins = evidence.turned if view == "By direction" else evidence.bins
        colors = [BLUE] * len(bins.pairs) if bins.azimuth is None else [_COMPASS[round(a)][1] for a in bins.azimuth]
        sizes = 4 + 6 * np.sqrt(bins.pairs / bins.pairs.max(initial=1))
        self._bins.data = {"x": bins.distance, "y": bins.semivariance, "color": colors, "size": sizes}
        self._cloud.selected.indices = []
        self._cloud.data = self._as_columns(evidence.pairs[: None if view == "Pairs" else 0])
        self._legend.visible = view == "By direction"
        highest = max(bins.semivariance.max(initial=0), max(self._cloud.data["y"], default=0))
        self._chart.x_range.end, self._chart.y_range.end = self._reach, 1.3 * float(highest) or 1.0
        self._draw_curves()
        self.mark(self._rows)

    def _draw_curves(self) -> None:
        if self._state is None:
            return
        base, dials = self._state
        variogram, h = dials.applied(base), np.linspace(self._reach * 1e-6, self._reach, 150)
        curves = {azimuth: variogram(h, azimuth) for azimuth in _COMPASS}
        if _VIEWS[self._view.active] == "By direction":
            lines, colors = list(curves.values()), [color for _, color in _COMPASS.values()]
        else:  # along the long axis, and across it
            lines = [variogram(h), *[variogram(h, dials.azimuth + 90)] * (dials.ratio != 1)]
            colors = [INK, "#9aa4ac"][: len(lines)]
        self._curves.data = {"xs": [h] * len(lines), "ys": lines, "color": colors}

    def _as_columns(self, pairs: Any) -> dict[str, Any]:
        """Return the most unlike pairs, and an even share of the others."""
        half = _MOST_PAIRS // 2
        pairs = pairs.iloc[np.r_[0 : min(half, len(pairs)), half : len(pairs) : 1 + len(pairs) // _MOST_PAIRS * 2]]
        first, second = pairs["first"].tolist(), pairs["second"].tolist()
        names = [f"{self._names.get(a)} and {self._names.get(b)}" for a, b in zip(first, second, strict=True)]
        return {
            "x": pairs["distance"].to_numpy(),
            "y": pairs["semivariance"].to_numpy(),
            "name": names,
            "first": first,
            "second": second,
        }

    def _slider(self, name: str) -> Any:
        start, end, step = {"azimuth": (0, 180, 1), "ratio": (0.05, 1, 0.01)}.get(name, (0, 1, 0.01))
        digits = models.CustomJSTickFormatter(
            code="return Number(tick.toPrecision(3)).toLocaleString('en', {maximumSignificantDigits: 3})"
        )
        slider = styled(
            models.Slider, name, title=_TITLES[name], start=start, end=end, step=step, value=end, format=digits
        )
        slider.on_change("value", lambda attr, old, new: self._slid(name, new))
        return slider

    def _slid(self, name: str, value: float) -> None:
        if self._showing or self._state is None:
            return
        base, dials = self._state
        dials = replace(dials, **{name: float(f"{value:.6g}")})
        self._state = base, dials
        if name == "azimuth" and dials.ratio == 1:  # a circle has no direction, and nothing would seem to happen
            self._sliders["ratio"].value = _FIRST_RATIO
            return
        self._automatic.disabled = False
        self._draw_curves()
        self._moved(base, dials)

    def _picked_pairs(self, source: Any, _attribute: str, _old: Any, new: list[int]) -> None:
        if new:
            rows = [source.data[side][new[0]] for side in ("first", "second")]
            source.selected.indices = []
            self._pick(rows)

    def _new_chart(self) -> Any:
        made = chart("variogram-chart", 250, x_range=(0, 1), y_range=(0, 1))
        self._cloud, self._own = (
            models.ColumnDataSource({name: [] for name in ("x", "y", "name", "first", "second")}, name=n)
            for n in ("cloud", "pairs")
        )
        self._bins: Any = models.ColumnDataSource({"x": [], "y": [], "color": [], "size": []})
        self._curves: Any = models.ColumnDataSource({"xs": [], "ys": [], "color": []}, name="curves")
        dots = []
        for source, color in ((self._cloud, "#9aa4ac"), (self._own, ORANGE)):
            dots.append(
                made.scatter("x", "y", source=source, size=5, fill_color=color, fill_alpha=0.6, line_color=None)
            )
            source.selected.on_change("indices", partial(self._picked_pairs, source))
        made.add_tools(
            models.TapTool(renderers=dots, mode="replace"),
            models.HoverTool(renderers=dots, tooltips=[("Pair", "@name")], limit=3),
        )
        made.scatter("x", "y", source=self._bins, size="size", fill_color="color", line_color="white")
        made.multi_line("xs", "ys", source=self._curves, line_color="color", line_width=1.8)
        keys = [
            models.LegendItem(label=label, renderers=[made.line([], [], color=color, line_width=3)])
            for label, color in _COMPASS.values()
        ]
        look = {"label_text_font_size": "11px", "label_text_color": QUIET, "border_line_color": None, "glyph_width": 12}
        self._legend = models.Legend(
            items=keys, location="bottom_right", orientation="horizontal", padding=2, margin=2, visible=False, **look
        )
        self._label = models.Label(
            x=8,
            y=188,
            x_units="screen",
            y_units="screen",
            text="",
            text_color=ORANGE,
            text_font_size="12px",
            background_fill_color="white",
        )
        made.add_layout(self._legend)
        made.add_layout(self._label)
        return made
