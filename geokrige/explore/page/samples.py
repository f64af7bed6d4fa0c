"""The map, the histogram and validation's scatter. They draw one table, so a pick in one shows in all."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh import models
from bokeh.models.text import PlainText

from geokrige.explore.page.parts import BLUE, INK, ORANGE, QUIET, beside, chart, number, stack, styled, text
from geokrige.explore.preview import Preview, south_first
from geokrige.model.predict.surface import Surface
from geokrige.plots.palettes import ColorScale, layer_kind

_LAYERS = {"prediction": "Prediction", "std_error": "Standard error"}
_COLUMNS = ("x", "y", "name", "value", "prediction", "shade", "color", "zero")
_MOST_NAMED = 6
_DIGITS = "return isNaN(value) ? 'none' : String(Number(value.toPrecision(Math.abs(value) < 1000 ? 4 : 6)))"


class SampleCharts:
    """The three charts. ``picked`` is told the positions of the samples that are picked."""

    def __init__(self, picked: Callable[[list[int]], None]) -> None:
        self._table: Any = models.ColumnDataSource({name: [] for name in _COLUMNS}, name="samples")
        self._marks: Any = models.ColumnDataSource({name: [] for name in _COLUMNS}, name="marks")
        self._gone: Any = models.ColumnDataSource({"x": [], "y": [], "name": []})
        self._bars: Any = models.ColumnDataSource({"left": [], "right": [], "count": []})
        self._cells: Any = models.ColumnDataSource(
            {name: [] for name in (*_LAYERS, "x", "y", "dw", "dh")}, name="cells"
        )
        self._colors: Any = models.LinearColorMapper(palette=[BLUE], nan_color="#00000000")
        self._picked, self._preview, self._extent = picked, None, ()
        self._scales: dict[str, ColorScale] = {}
        self._layer = styled(models.RadioButtonGroup, labels=list(_LAYERS.values()), active=0, sizing_mode=None)
        self._layer.on_change("active", lambda attr, old, new: self._paint())
        self._map, self._histogram, self._scatter = self._new_map(), self._new_histogram(), self._new_scatter()
        hint = text(html='<p class="quiet" style="text-align: right">Drag to pan, scroll to zoom, click a sample.</p>')
        self.map = stack(beside(self._layer, hint), self._map, spacing=4)
        self.statistics = beside(self._histogram, self._scatter)
        self._table.selected.on_change("indices", lambda attr, old, new: self._mark())
        self._bars.selected.on_change("indices", lambda attr, old, new: self._pick_bars(new))

    def show(self, preview: Preview) -> None:
        """Draw a model's samples. Those that were picked stay so."""
        samples, before = preview.samples, self._preview
        self._preview = preview
        if before is not None and before.samples.equals(samples):
            return
        rows = before.samples.index[self.picked] if before and before.choices.source == preview.choices.source else []
        self._table.selected.indices = self._bars.selected.indices = []
        names = samples["name"].astype(str)
        if preview.axis:
            names += ", " + samples["level"].map(
                lambda at: number(at) if isinstance(at, float) else str(at).removesuffix(" 00:00:00")
            )
        values, blank = samples["value"].to_numpy(), np.full(len(samples), np.nan)
        columns = {"x": samples["x"].to_numpy(), "y": samples["y"].to_numpy(), "name": names.tolist(), "value": values}
        self._table.data = columns | {
            "prediction": blank,
            "shade": values,
            "color": [BLUE] * len(values),
            "zero": np.zeros(len(values)),
        }
        counts, edges = np.histogram(values, min(max(int(len(values) ** 0.5), 8), 30))
        self._bars.data = {"left": edges[:-1], "right": edges[1:], "count": counts}
        name = preview.model.value + (f" ({units})" if (units := preview.choices.options.uncertainty.units) else "")
        self._histogram.xaxis.axis_label = PlainText(text=name)
        self._scatter.xaxis.axis_label = PlainText(text=f"measured {name}")
        self.pick(np.flatnonzero(samples.index.isin(rows)).tolist())

    def show_left_out(self, places: list[tuple[float, float, str]]) -> None:
        """Cross out the samples that the model no longer has."""
        self._gone.data = {name: [each[i] for each in places] for i, name in enumerate(("x", "y", "name"))}

    def show_map(self, preview: Preview, surface: Surface, level: int) -> None:
        """Draw the cells. All levels have the same colours."""
        west, south, east, north = surface.grid.bounds
        layers = {name: south_first(surface, name) for name in _LAYERS}
        box = {"x": [west], "y": [south], "dw": [east - west], "dh": [north - south]}
        self._cells.data = box | {name: [cells] for name, cells in layers.items()}
        options, values = preview.choices.options, preview.samples["value"].to_numpy()
        as_sampled = options.model.indicator is None and not options.datum.changed()
        for name, cells in layers.items():
            ends = np.nanmin(cells), np.nanmax(cells)
            if name == "prediction":
                ends = options.contours.color_range or (
                    tuple(np.quantile(values, [0.01, 0.99])) if preview.axis and as_sampled else ends
                )
            self._scales[name] = ColorScale.of(layer_kind(name, options.model.indicator is not None), *map(float, ends))
        shades = values if as_sampled else values * np.nan
        if preview.axis:  # only the readings that are nearer to this level than to any other
            nearest = np.abs(preview.samples["level"].to_numpy()[:, None] - preview.levels).argmin(axis=1)
            shades = np.where(nearest == level, shades, np.nan)
        self._shades = shades
        self._paint()
        if (extent := (preview.choices.source, options.grid, preview.grid.crs)) != self._extent:
            self._extent, self._map.tags = extent, [len(self._map.tags) and self._map.tags[0] + 1]

    def show_validation(self, preview: Preview) -> None:
        """Draw each sample against what the others predict for it."""
        found = preview.validation.residuals
        colors = np.where(found["suspect"], ORANGE, BLUE).tolist()
        self._table.data.update(prediction=found["prediction"].to_numpy(), color=colors)
        self._mark()

    @property
    def picked(self) -> list[int]:
        """The positions of the picked samples."""
        return [i for i in self._table.selected.indices if 0 <= i < len(self._table.data["x"])]

    def name_of(self, position: int) -> str:
        """Return what the charts call a sample."""
        return str(self._table.data["name"][position])

    def pick(self, positions: list[int]) -> None:
        """Pick samples, as a click does."""
        self._table.selected.indices = positions

    def _mark(self) -> None:
        rows, table = self.picked, self._table.data
        marks = {name: [table[name][i] for i in rows] for name in _COLUMNS}
        self._marks.data = marks | ({"name": [""] * len(rows)} if len(rows) > _MOST_NAMED else {})
        self._picked(rows)

    def _pick_bars(self, bars: list[int]) -> None:
        if bars:
            in_bar = np.digitize(self._table.data["value"], self._bars.data["left"]) - 1
            self.pick(np.flatnonzero(np.isin(in_bar, bars)).tolist())
            self._bars.selected.indices = []

    def _paint(self) -> None:
        name = list(_LAYERS)[self._layer.active]
        if scale := self._scales.get(name):
            palette = scale.colors(np.linspace(scale.low, scale.high, 128))
            self._colors.update(low=scale.low, high=scale.high, palette=palette)
            self._image.glyph.image = name
            self._table.data.update(shade=self._shades if name == "prediction" else self._shades * np.nan)

    def _new_map(self) -> Any:
        pan, zoom = models.PanTool(), models.WheelZoomTool(zoom_on_axis=False)
        tools = [pan, zoom, models.ResetTool(description="Show the whole map")]
        made = chart("map", 430, tools=tools, toolbar_location="left", match_aspect=True, active_scroll=zoom)
        pan.visible = zoom.visible = False
        made.x_range.range_padding = made.y_range.range_padding = 0.04
        made.grid.visible = False
        self._image = made.image("prediction", "x", "y", "dw", "dh", source=self._cells, color_mapper=self._colors)
        made.add_layout(
            models.ColorBar(
                color_mapper=self._colors,
                width=10,
                major_label_text_color=QUIET,
                major_tick_line_color=None,
                formatter=models.BasicTickFormatter(use_scientific=False),
            ),
            "right",
        )
        fill = {"field": "shade", "transform": self._colors}
        dots = self._dots(made, "x", "y", fill_color=fill, line_color=INK, line_alpha=0.7, line_width=0.6, size=6)
        made.scatter("x", "y", source=self._gone, marker="x", size=11, line_width=2, color=ORANGE)
        digits = {f"@{name}": models.CustomJSHover(code=_DIGITS) for name in _LAYERS}
        under = [(label, f"@{name}{{digits}}") for name, label in _LAYERS.items()]
        mapped = {"@prediction": models.CustomJS(code="export default (_, tool, {value}) => !isNaN(value)")}
        made.add_tools(
            models.HoverTool(
                renderers=[self._image],
                tooltips=under,
                formatters=digits,
                filters=mapped,
                attachment="below",
                visible=False,
            )
        )
        self._name(made, dots, "x", "y")
        made.js_on_change("tags", models.CustomJS(code="cb_obj.reset.emit()"))
        return made

    def _new_histogram(self) -> Any:
        made = chart("histogram", 250, y_axis_label="samples")
        fill = {"color": "#b9cfe0", "line_color": "white"}
        bars = made.quad("left", "right", "count", 0, source=self._bars, **fill)
        bars.nonselection_glyph = None
        made.add_tools(models.TapTool(renderers=[bars], mode="replace"))
        self._name(
            made, self._dots(made, "value", "zero", marker="dash", angle=np.pi / 2, size=9, color=BLUE), "value", "zero"
        )
        return made

    def _new_scatter(self) -> Any:
        made = chart("validation", 250, y_axis_label="predicted from the others")
        made.add_layout(models.Slope(gradient=1, y_intercept=0, line_color=QUIET, line_dash="dashed"))
        dots = self._dots(made, "value", "prediction", size=6, fill_color="color", fill_alpha=0.6, line_color=None)
        self._name(made, dots, "value", "prediction")
        return made

    def _dots(self, made: Any, x: str, y: str, **look: Any) -> Any:
        dots = made.scatter(x, y, source=self._table, **look)
        dots.nonselection_glyph = dots.selection_glyph = None
        return dots

    def _name(self, made: Any, dots: Any, x: str, y: str) -> None:
        """Let a chart's samples be picked, and ring and name those that are."""
        digits = {"@value": models.CustomJSHover(code=_DIGITS)}
        tips = [("Sample", "@name"), ("Measured", "@value{digits}")]
        made.add_tools(
            models.HoverTool(
                renderers=[dots], tooltips=tips, formatters=digits, limit=3, attachment="above", visible=False
            )
        )
        made.add_tools(models.TapTool(renderers=[dots], mode="replace", visible=False))
        made.scatter(x, y, source=self._marks, size=13, fill_color=None, line_color="white", line_width=4.5)
        made.scatter(x, y, source=self._marks, size=13, fill_color=None, line_color=ORANGE, line_width=2)
        look = {
            "text_font_size": "12px",
            "text_color": INK,
            "background_fill_color": "white",
            "background_fill_alpha": 0.85,
        }
        made.add_layout(
            models.LabelSet(
                x=x, y=y, text="name", source=self._marks, y_offset=9, text_align="center", level="overlay", **look
            )
        )
