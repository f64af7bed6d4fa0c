"""``map.pdf`` and ``map.png``: the page that a client sees."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import chain
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import shapely
from matplotlib.backends.backend_pdf import PdfPages
from rasterio.features import shapes
from shapely.geometry import shape
from shapely.geometry.polygon import orient

from geokrige.errors import listed
from geokrige.gis.crs.systems import crs_label
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.round_numbers import round_levels, round_steps
from geokrige.gis.tables.ids import ids_of
from geokrige.gis.vector.overlays import Overlay
from geokrige.mapping.outputs import Written
from geokrige.mapping.posts import Poster
from geokrige.model.predict.flow import UNSURE, Arrows
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.tiles import Cells
from geokrige.model.validate.baseline import WORSE
from geokrige.options import ContourOptions
from geokrige.options.units import format_distance
from geokrige.plots.lettering import font_with, is_truetype, printable
from geokrige.plots.page import Page, draw_page
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, ignoring
from geokrige.runtime.progress import tracked
from geokrige.runtime.second_process import own_turn
from geokrige.version import __version__

_MOST_CELLS_A_SIDE = 1200
_DPI = 200
# In points: about the long side of a map on its page, and the usual space between contours that can be told apart.
_MAP_SIDE, _LEAST_SPACING = 500, 4.0
# Hinting would move text off its halo.
_SETTINGS: Any = {"text.hinting": "no_hinting", "text.usetex": False, "savefig.bbox": "standard"}


def pages(
    cells: Cells,
    levels: Levels | None,
    raster: Written,
    title: str,
    overlays: Sequence[Overlay],
    arrows: Arrows | None,
    *,
    worse: bool,
) -> Iterator[Page]:
    """Yield each level's page. ``worse`` says that the map lost to the samples' average."""
    model, grid = cells.model, cells.grid
    poster = Poster(model, grid, levels)
    legend = model.title.removeprefix("the ") + ", median" * (raster.path.stem == "median")
    source = f" in {model.data.source}" if model.data.source else ""
    place = f"CRS: {crs_label(grid.crs)}" if grid.crs else "Local grid, whose north is not known"
    footer = (
        f"{place}. Kriged from {model.data.n:,} samples{source}. Drawn on {date.today()} with geokrige {__version__}."
    )
    remarks = [WORSE] * worse
    if (rule := model.data.reading.censored) in ("half", "limit"):
        remarks.append(f"Any non-detect is mapped and posted at {'half ' * (rule == 'half')}its limit.")
    if model.screened and model.screened.caveat:
        remarks.append(model.screened.caveat[0])
    if known := model.data.known:
        remarks.append(f"The map is held to known lines: {listed(known.names)}.")
    for band in tracked(range(len(levels or [0])), "Drawing pages", len(levels or [0])):
        values, flow, unsure = raster.preview(_MOST_CELLS_A_SIDE, band), None, None
        notes = [*remarks]
        if arrows:
            xy, fields = arrows.on_level(levels.values[band] if levels else None)
            flow, unsure = np.column_stack([xy, fields["rotation"]]), ~(fields["azimuth_std_error"] <= UNSURE)
            over = format_distance(arrows.distance, local=model.data.local)
            notes += [f"Arrows follow the slope over {over}. {arrows.caveat}".rstrip()] * bool(len(xy))
        yield Page(
            title=title,
            subtitle=levels.at(band) if levels else "",
            values=values,
            grid=grid,
            area=_mapped_area(values, cells),
            scale=raster.scale,
            levels=raster.levels,
            legend=legend,
            units=model.units or "",
            posts=poster.posts(band, values, raster.levels),
            overlays=overlays,
            notes=notes,
            footer=footer,
            arrows=flow,
            unsure=unsure,
        )


def legible(raster: Written, grid: Grid, options: ContourOptions, notes: Notes) -> Written:
    """Widen the default step where contours would run together on a page, as they do along a river's banks."""
    values, steps = raster.preview(_MOST_CELLS_A_SIDE), np.diff(raster.levels)
    if options.contour_levels or options.contour_interval or raster.scale.log or len(steps) < 3 or 1 in values.shape:
        return raster
    slopes = np.hypot(*np.gradient(values)) * max(values.shape) / _MAP_SIDE
    least = _LEAST_SPACING * float(np.median(slopes[known])) if (known := np.isfinite(slopes)).any() else 0.0
    if least <= steps[0]:
        return raster
    least = min(least, 1.99 * steps[0])  # so that a few are left
    step = min(each for each in round_steps(least) if each >= least)
    notes.say(
        f"Figure: a contour every {step:g}, since those every {steps[0]:g} would run together on a page "
        "(`contour_interval` sets the step)."
    )
    return replace(raster, levels=round_levels(raster.low, raster.high, replace(options, contour_interval=step)))


def _mapped_area(values: Floats, cells: Cells) -> list[Floats]:
    """Return the rings around the cells that have a value. A mask's own edge is smoother than theirs."""
    known, grid = np.isfinite(values), cells.grid
    parts = np.array([shape(each) for each, _ in shapes(known.astype(np.uint8), known)], object)
    parts = shapely.transform(parts, lambda at: grid.to_map(at * np.divide(grid.shape, known.shape)[::-1]))
    if cells.mask is not None:
        parts = shapely.get_parts(shapely.intersection(shapely.make_valid(parts), cells.mask.geometry))
    polygons = [orient(part) for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]
    return [shapely.get_coordinates(ring) for polygon in polygons for ring in shapely.get_rings(polygon)]


def write_figure(folder: Path, sheets: Iterator[Page], cells: Cells, notes: Notes) -> None:
    """Write every page to the PDF, and the first as a picture too."""
    first, at_odds = next(sheets), ""
    texts = [first.title, first.subtitle, first.legend, first.units, first.footer, *first.notes, *first.posts.notes]
    texts += [*(each.name for each in first.overlays), *ids_of(cells.model.data.labels)]
    with own_turn(), ignoring("Glyph .* missing"):
        fonts = {letter: font_with(letter) for letter in sorted(set(printable("".join(texts))))}
        # Type 42 embeds the fonts themselves, so the text can be edited. It cannot hold PostScript outlines.
        kind: Any = {"pdf.fonttype": 42 if all(map(is_truetype, filter(None, set(fonts.values())))) else 3}
        stated = {"Title": printable(first.title), "Creator": f"geokrige {__version__}"}
        with matplotlib.rc_context(_SETTINGS | kind), PdfPages(folder / "map.pdf", metadata=stated) as document:
            for page in chain([first], sheets):
                document.savefig(figure := draw_page(page), dpi=_DPI)
                if page is first:
                    figure.savefig(folder / "map.png", dpi=_DPI)
                figure.clear()
                at_odds = at_odds or page.posts.why * bool(page.posts.at_odds.any())
    if at_odds:
        notes.say(f"Figure: some values are starred, if there is room to post them. {at_odds.removeprefix('* ')}")
    if missing := [letter for letter, font in fonts.items() if not font]:
        notes.warn(f"No installed font has {listed(missing)}, so the figure shows boxes. Install one, such as Noto.")
