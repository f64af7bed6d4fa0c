"""The samples' histogram, and validation's scatter."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.models.text import PlainText

from geokrige.explore.page.linking import Linked
from geokrige.explore.page.parts import BLUE, ORANGE, QUIET, beside, chart
from geokrige.explore.preview import Preview


class Statistics:
    """The two charts. A click on a bar picks all its samples."""

    def __init__(self, linked: Linked) -> None:
        self._linked = linked
        self._bars: Any = models.ColumnDataSource({"left": [], "right": [], "count": []}, name="bars")
        self._bars.selected.on_change("indices", lambda attr, old, new: self._pick_bars(new))

        self._histogram = chart("histogram", 250, y_axis_label="samples")
        bars = self._histogram.quad("left", "right", "count", 0, source=self._bars, color="#b9cfe0", line_color="white")
        bars.nonselection_glyph = None
        linked.draw(self._histogram, "value", "rug", marker="dash", angle=np.pi / 2, size=8, color=BLUE, alpha=0.5)
        self._histogram.select_one(models.TapTool).renderers.append(bars)

        self._scatter = chart("validation", 250, y_axis_label="predicted from the others")
        self._scatter.add_layout(models.Slope(gradient=1, y_intercept=0, line_color=QUIET, line_dash="dashed"))
        linked.draw(self._scatter, "value", "prediction", size=6, fill_color="color", fill_alpha=0.6, line_color=None)
        suspects = models.CDSView(filter=models.GroupFilter(column_name="color", group=ORANGE))  # again, on top
        again = self._scatter.scatter("value", "prediction", source=linked.table, view=suspects, size=6, color=ORANGE)
        again.nonselection_glyph = None
        self.layout = beside(self._histogram, self._scatter)

    def show(self, preview: Preview) -> None:
        """Count the samples, and name the axes."""
        values, units = preview.samples.table["value"].to_numpy(), preview.choices.options.uncertainty.units
        counts, edges = np.histogram(values, min(max(int(len(values) ** 0.5), 8), 30))
        self._bars.data = {"left": edges[:-1], "right": edges[1:], "count": counts}
        self._linked.table.data.update(rug=np.full(len(values), -0.06 * counts.max()))  # below the bars
        name = preview.model.value + f" ({units})" * bool(units)
        self._histogram.xaxis.axis_label = PlainText(text=name)
        self._scatter.xaxis.axis_label = PlainText(text=f"measured {name}")

    def _pick_bars(self, bars: list[int]) -> None:
        if bars:
            in_bar = np.digitize(self._linked.table.data["value"], self._bars.data["left"]) - 1
            self._linked.pick(np.flatnonzero(np.isin(in_bar, bars)).tolist())
            self._bars.selected.indices = []
