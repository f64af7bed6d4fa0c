"""The one table that the map, the histogram and validation's scatter draw, so that a pick in one shows in all."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh import models

from geokrige.explore.page.parts import BLUE, INK, ORANGE

_COLUMNS = ("x", "y", "name", "value", "prediction", "shade", "color", "rug")
_MOST_NAMED = 4
_DIGITS = "return isNaN(value) ? 'none' : String(Number(value.toPrecision(Math.abs(value) < 100 ? 4 : 6)))"


class Linked:
    """``picked`` is told the positions of the samples that a person picks."""

    def __init__(self, picked: Callable[[list[int]], None]) -> None:
        self.table: Any = models.ColumnDataSource({name: [] for name in _COLUMNS}, name="samples")
        self._marks: Any = models.ColumnDataSource({name: [] for name in (*_COLUMNS, "align")}, name="marks")
        self.table.selected.on_change("indices", lambda attr, old, new: picked(self.mark()))

    @property
    def picked(self) -> list[int]:
        """The positions of the picked samples."""
        return [i for i in self.table.selected.indices if 0 <= i < len(self.table.data["x"])]

    def pick(self, positions: list[int]) -> None:
        """Pick samples, as a click does."""
        self.table.selected.indices = positions

    def show(self, samples: Any) -> None:
        """Take other samples, of which none is picked."""
        self.pick([])
        blank, names = np.full(len(samples), np.nan), samples["name"].tolist()
        unscored = {"prediction": blank, "shade": blank, "color": [BLUE] * len(names), "rug": blank}
        self.table.data = {name: samples[name].to_numpy() for name in ("x", "y", "value")} | {"name": names} | unscored

    def show_scores(self, residuals: Any) -> None:
        """Add what the other samples predict for each."""
        colors = np.where(residuals["suspect"], ORANGE, BLUE).tolist()
        self.table.data.update(prediction=residuals["prediction"].to_numpy(), color=colors)
        self.mark()

    def mark(self) -> list[int]:
        """Ring the picked samples, and name them if they are few. Return their positions."""
        rows = self.picked
        marks = {name: [self.table.data[name][i] for i in rows] for name in _COLUMNS}
        values = self.table.data["value"]
        # A name runs toward the middle of the values' axis, so that the chart's edge does not cut it.
        middle = (np.min(values) + np.max(values)) / 2 if rows else 0
        marks["align"] = ["left" if value < middle else "right" for value in marks["value"]]
        self._marks.data = marks | ({"name": [""] * len(rows)} if len(rows) > _MOST_NAMED else {})
        return rows

    def draw(self, chart: Any, x: str, y: str, **look: Any) -> Any:
        """Add the samples to a chart, to be read under the pointer and picked. Return their renderer."""
        dots = chart.scatter(x, y, source=self.table, **look)
        dots.nonselection_glyph = dots.selection_glyph = None
        reading: Any = models.HoverTool(renderers=[dots], limit=3, attachment="above", visible=False)
        reading.update(tooltips="@name: <b>@value{digits}</b>", formatters={"@value": digits()})
        chart.add_tools(reading, models.TapTool(renderers=[dots], mode="replace", visible=False))
        for color, width in (("white", 4.5), (ORANGE, 2)):
            chart.scatter(x, y, source=self._marks, size=13, fill_color=None, line_color=color, line_width=width)
        names: Any = models.LabelSet(x=x, y=y, text="name", source=self._marks, y_offset=9, level="overlay")
        names.update(text_font_size="12px", text_color=INK, background_fill_color="#ffffffd8")
        names.text_align = {"field": "align"} if x == "value" else "center"
        chart.add_layout(names)
        return dots


def digits() -> Any:
    """Return what writes a number under the pointer."""
    return models.CustomJSHover(code=_DIGITS)
