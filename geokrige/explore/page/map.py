"""The map: the cells of a preview under the samples."""

from typing import Any

import numpy as np
from bokeh import models

from geokrige.explore.choices import LeftOut
from geokrige.explore.page.linking import Linked, digits
from geokrige.explore.page.parts import BLUE, INK, ORANGE, QUIET, beside, chart, stack, styled, text, ticks
from geokrige.explore.preview import Preview
from geokrige.model.predict.surface import Surface
from geokrige.plots.palettes import ColorScale, layer_kind
from geokrige.runtime.arrays import Integers
from geokrige.runtime.notes import Notes

_LAYERS = {"prediction": "Prediction", "std_error": "Standard error"}
_HINT = '<p class="quiet hint">Drag to pan, scroll to zoom, click a sample.</p>'
_MAPPED = "export default (_, tool, {value}) => !isNaN(value)"


class MapChart:
    """Draws the prediction or its standard error, and reads both under the pointer."""

    def __init__(self, linked: Linked) -> None:
        self._linked, self._extent, self._shades = linked, tuple[Any, ...](), np.zeros(0)
        self._scales: dict[str, ColorScale] = {}
        columns = (*_LAYERS, "painted", "x", "y", "dw", "dh")
        self._cells: Any = models.ColumnDataSource({name: [] for name in columns}, name="cells")
        self._gone: Any = models.ColumnDataSource({"x": [], "y": []}, name="gone")
        self._layer = styled(models.RadioButtonGroup, labels=list(_LAYERS.values()), active=0, sizing_mode=None)
        self._layer.on_change("active", lambda attr, old, new: self._paint())
        self._chart = self._new_chart()
        self.layout = stack(beside(self._layer, text(html=_HINT)), self._chart, spacing=4)

    def show(self, preview: Preview, surface: Surface, dots: Integers, filled: Integers) -> None:
        """Draw the cells, and some samples as ``dots``, of which some are ``filled`` with the colour of their value."""
        west, south, east, north = surface.grid.bounds
        self._box = {"x": [west], "y": [south], "dw": [east - west], "dh": [north - south]}
        self._layers = {name: surface[name].reshape(surface.grid.shape)[::-1].astype(np.float32) for name in _LAYERS}
        options, values = preview.choices.options, preview.samples.table["value"].to_numpy()
        as_sampled = options.model.indicator is None and not options.datum.changed()
        low, high = _ends(self._layers["prediction"])
        if preview.levels and as_sampled:  # so that all levels have the same colours
            low, high = np.quantile(values, [0.01, 0.99]).tolist()
        kind = layer_kind("prediction", options.model.indicator is not None)
        self._scales = {
            "prediction": ColorScale.chosen(kind, low, high, options.contours, values, Notes()),
            "std_error": ColorScale.of("error", *_ends(self._layers["std_error"])),
        }
        self._shades = np.full(len(values), np.nan)
        self._shades[filled] = values[filled] if as_sampled else np.nan
        self._dots.glyph.size = self._halos.glyph.size = float(np.clip(130 / len(dots) ** 0.5, 3.5, 7))
        self._dots.view.filter.indices = dots.tolist() if preview.levels else None
        self._paint()
        if (extent := (preview.choices.source, options.reading.crs, options.grid, surface.grid.crs)) != self._extent:
            self._extent, self._chart.tags = extent, [sum(self._chart.tags) + 1]

    def clear(self) -> None:
        """Show all the dots and no cells, while the samples are other ones."""
        self._scales, self._dots.view.filter.indices = {}, None
        self._cells.data = {name: [] for name in self._cells.data}

    def cross_out(self, left_out: tuple[LeftOut, ...]) -> None:
        """Mark the places of the samples that the model no longer has."""
        self._gone.data = {"x": [each.xy[0] for each in left_out], "y": [each.xy[1] for each in left_out]}

    def _paint(self) -> None:
        name = list(_LAYERS)[self._layer.active]
        if (scale := self._scales.get(name)) is None:
            return
        for log, bar in enumerate(self._bars):
            bar.visible = log == scale.log
        colors = self._bars[scale.log].color_mapper
        colors.update(low=scale.low, high=scale.high, palette=scale.colors(scale.steps(128)))
        if self._image.glyph.color_mapper is not colors:
            self._image.glyph.color_mapper = colors
            self._dots.glyph.fill_color = {"field": "shade", "transform": colors}
        layers = self._layers | {"painted": np.clip(self._layers[name], scale.low, scale.high)}
        self._cells.data = self._box | {key: [cells] for key, cells in layers.items()}
        shades = np.clip(self._shades, scale.low, scale.high) * (1 if name == "prediction" else np.nan)
        self._linked.table.data.update(shade=shades)

    def _new_chart(self) -> Any:
        pan, zoom = models.PanTool(visible=False), models.WheelZoomTool(zoom_on_axis=False, visible=False)
        tools = [pan, zoom, models.ResetTool(description="Show the whole map")]
        made = chart("map", 430, tools=tools, toolbar_location="left", match_aspect=True, active_scroll=zoom)
        made.x_range.range_padding = made.y_range.range_padding = 0.04
        made.grid.visible, made.min_border_left, made.min_border_right = False, 105, 75
        made.js_on_change("tags", models.CustomJS(code="cb_obj.reset.emit()"))
        self._bars = [_legend(models.LinearColorMapper), _legend(models.LogColorMapper)]
        for bar in self._bars:
            made.add_layout(bar, "right")
        colors = self._bars[0].color_mapper
        self._image = made.image("painted", "x", "y", "dw", "dh", source=self._cells, color_mapper=colors)
        reading: Any = models.HoverTool(renderers=[self._image], attachment="below", visible=False)
        reading.tooltips = "<br>".join(f"{label}: <b>@{name}{{digits}}</b>" for name, label in _LAYERS.items())
        reading.formatters = {f"@{name}": digits() for name in _LAYERS}
        reading.filters = {"@prediction": models.CustomJS(code=_MAPPED)}
        made.add_tools(reading)
        made.scatter("x", "y", source=self._gone, marker="x", size=11, line_width=2, color=ORANGE)
        look = {"fill_color": {"field": "shade", "transform": colors}, "line_color": INK, "line_width": 0.6, "size": 7}
        view = models.CDSView(filter=models.IndexFilter())
        # A dark ring alone is lost on the dark end of the colours.
        halo = {"fill_color": None, "line_color": "white", "line_alpha": 0.7, "line_width": 2.2}
        self._halos = made.scatter("x", "y", source=self._linked.table, view=view, **halo)
        self._halos.nonselection_glyph = None
        self._dots = self._linked.draw(made, "x", "y", view=view, **look)
        return made


def _legend(mapper: Any) -> Any:
    colors = mapper(palette=[BLUE], low=1, high=2, nan_color="#00000000")
    look: dict[str, Any] = {"width": 10, "major_label_text_color": QUIET, "major_tick_line_color": None}
    return models.ColorBar(color_mapper=colors, formatter=ticks(), visible=False, **look)


def _ends(cells: Any) -> tuple[float, float]:
    known = cells[np.isfinite(cells)]
    return (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
