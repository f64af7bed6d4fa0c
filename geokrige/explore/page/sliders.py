"""The sliders of a variogram's nugget, sill, range and direction."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bokeh import models

from geokrige.explore.dials import Dials
from geokrige.explore.page.parts import beside, stack, styled

_TITLES = {
    "nugget": "Nugget",
    "sill": "Sill above it",
    "range": "Range",
    "azimuth": "Direction, ° from north",
    "ratio": "Range across ÷ along",
}
_FIXED_ENDS = {"azimuth": (0, 180, 1), "ratio": (0.05, 1, 0.01)}
# A fit that is still rising has a sill and a range far beyond the chart, so these two slide by their logarithms.
_LOGARITHMIC = ("sill", "range")
_WRITTEN = "return ({}).toLocaleString('en', {{maximumSignificantDigits: 3}})"
_FIRST_RATIO = 0.6


class Sliders:
    """``moved`` is told where they stand, whenever a person moves one."""

    def __init__(self, moved: Callable[[Dials], None]) -> None:
        self._moved = moved
        self._dials: Dials | None = None
        self._sliders = {name: self._new_slider(name) for name in _TITLES}
        nugget, sill, reach, azimuth, ratio = self._sliders.values()
        rows = ([nugget, sill], [reach], [azimuth, ratio])
        self.layout = stack(*(beside(*row, spacing=22, margin=(0, 8)) for row in rows), spacing=6)

    def show(self, dials: Dials, top: float, reach: float, *, turning: bool) -> None:
        """Set the sliders, with ends that suit a chart of this height and width. ``turning`` offers a direction."""
        self.lock()
        bounded, sliders = math.isfinite(dials.range), self._sliders
        end = max(top, 2 * dials.nugget)
        sliders["nugget"].update(start=0, end=end, step=10.0 ** math.floor(math.log10(end / 200)), value=dials.nugget)
        usual = top if bounded else dials.sill or top / reach
        _span(sliders["sill"], dials.sill, usual / 300, usual * 3)
        _span(sliders["range"], dials.range if bounded else reach, reach / 100, reach * 10)
        sliders["sill"].title = _TITLES["sill"] if bounded else "Slope"
        sliders["range"].visible = bounded
        sliders["azimuth"].value, sliders["ratio"].value = dials.azimuth, min(dials.ratio, 1)
        for name, slider in sliders.items():
            slider.disabled = name in _FIXED_ENDS and not turning
        self._dials = dials

    def lock(self) -> None:
        """Hold the sliders while they are those of another model."""
        self._dials = None
        for slider in self._sliders.values():
            slider.disabled = True

    def _new_slider(self, name: str) -> Any:
        start, end, step = _FIXED_ENDS.get(name, (0, 1, 0.01))
        shown = {"sill": "tick < ends.start + 0.001 ? 0 : 10 ** tick", "range": "10 ** tick"}.get(name, "tick")
        slider = styled(
            models.Slider, name, title=_TITLES[name], start=start, end=end, step=step, value=start, tooltips=False
        )
        slider.format = models.CustomJSTickFormatter(args={"ends": slider}, code=_WRITTEN.format(shown))
        slider.on_change("value", lambda attr, old, new: self._slid(name, new))
        return slider

    def _slid(self, name: str, position: float) -> None:
        if self._dials is None:
            return
        value = 10**position if name in _LOGARITHMIC else position
        if name == "sill" and position < self._sliders[name].start + 0.001:
            value = 0.0
        self._dials = replace(self._dials, **{name: float(f"{value:.3g}")})  # as the slider writes it
        if name == "azimuth" and self._dials.ratio == 1:  # a circle has no direction, and nothing would seem to happen
            self._sliders["ratio"].value = _FIRST_RATIO
        else:
            self._moved(self._dials)


def _span(slider: Any, value: float, low: float, high: float) -> None:
    """Have a logarithmic slider run between two ends, or farther if its value needs it. 0 stands at the start."""
    start, end = (round(math.log10(each), 2) for each in (min(low, value / 2 or low), max(high, 2 * value)))
    slider.update(start=start, end=end, value=math.log10(value) if value else start)
