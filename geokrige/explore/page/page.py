"""One tab's page. A change makes new choices; a worker previews them in steps; and each step is shown as it comes."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from bokeh import models
from bokeh.document import Document

from geokrige.errors import GeokrigeError, InputError, counted
from geokrige.explore.choices import Choices
from geokrige.explore.desk import Desk
from geokrige.explore.dials import Dials
from geokrige.explore.page.delivery import Delivery
from geokrige.explore.page.fields import Fields
from geokrige.explore.page.parts import button, folded, number, paragraph, stack, styled, text
from geokrige.explore.page.picking import Picking
from geokrige.explore.page.samples import SampleCharts
from geokrige.explore.page.shelf import Shelf
from geokrige.explore.page.variogram import Evidence, VariogramPanel
from geokrige.explore.preview import FINE, QUICK, Preview, Previews
from geokrige.explore.wording import in_page_words
from geokrige.explore.worker import Worker
from geokrige.gis.sources import source_name
from geokrige.model.predict.surface import Surface
from geokrige.variogram import Variogram

_SECONDS_BEFORE_FINE = 0.7
_EMPTY = "document.body.classList.toggle('empty', !heading.tags.length)"


class Page:
    """Builds the page in a document, and keeps it in step with the choices."""

    def __init__(self, document: Document, desk: Desk, end: Callable[[], None]) -> None:
        self._document, self._desk, self._end = document, desk, end
        self._worker, self._previews = Worker(desk.context), Previews()
        self._choices, self._contents = desk.choices, dict[str, Any]()
        self._preview: Preview | None = None
        self._scored, self._turn, self._verdict = False, 0, ""
        self._level: str | None = None
        self._levels: list[str] = []
        self._places: dict[Any, tuple[float, float]] = {}

        self._heading, self._message, self._scores = text("heading"), text("message"), text("verdict-line")
        self._notes, self._steps = text("notes"), styled(models.Slider, "level", start=0, end=1, value=0, step=1)
        self._steps.update(visible=False, show_value=False, margin=(0, 8))
        self._steps.on_change("value", lambda attr, old, new: self._step(int(new)))
        self._fields = Fields(desk.folder, desk.choices, self._open, self._set)
        self._charts, self._picking = SampleCharts(self._picked), Picking(self._leave_out)
        self._variogram = VariogramPanel(self._move, self._automatic, self._pick_rows)
        self._shelf, self._delivery = Shelf(desk.kept, self._choose), Delivery(desk, self._later)
        self._heading.name = "heading"
        for root in (
            self._heading,
            stack(button("Quit", self._quit), name="quit", sizing_mode=None),
            self._fields.data,
            self._fields.more,
            stack(self._message, self._scores, name="messages", spacing=0),
            stack(self._charts.map, self._steps, self._picking.layout, name="mapped", spacing=4),
            stack(self._fields.model, self._variogram.layout, name="modelled"),
            stack(self._charts.statistics, self._notes, name="sampled"),
            self._delivery.layout,
            self._shelf.layout,
        ):
            document.add_root(root)
        hide = models.CustomJS(args={"heading": self._heading}, code=_EMPTY)
        self._heading.js_on_change("tags", hide)
        document.js_on_event("document_ready", hide)
        document.title, document.template = "geokrige", (Path(__file__).parent / "page.html").read_text("utf-8")
        worker = self._worker
        document.on_session_destroyed(lambda _: worker.close())
        self._choose(desk.choices)

    # What the person does.

    def _open(self, source: str) -> None:
        self._choose(self._choices.opening(source) if source else self._choices)

    def _set(self, **keywords: Any) -> None:
        try:
            self._choose(self._choices.setting(**keywords))
        except InputError as error:
            self._message.text = paragraph(in_page_words(str(error)), "worry")

    def _move(self, base: Variogram, dials: Dials) -> None:
        self._choose(replace(self._choices, moved=(base, dials)), sliding=True)

    def _automatic(self) -> None:
        self._choose(self._choices.setting(variogram=None))

    def _leave_out(self, rows: dict[Any, str]) -> None:
        if self._preview is not None:
            gone = self._preview.samples[self._preview.samples.index.isin(list(rows))]
            self._places |= dict(zip(gone.index.tolist(), zip(gone.x, gone.y, strict=True), strict=True))
        self._choose(replace(self._choices, left_out=rows))

    def _step(self, index: int) -> None:
        if 0 <= index < len(self._levels) and self._levels[index] != self._level:
            self._level = self._levels[index]
            self._choose(self._choices, sliding=True)

    def _pick_rows(self, rows: list[Any]) -> None:
        if self._preview is not None:
            self._charts.pick(np.flatnonzero(self._preview.samples.index.isin(rows)).tolist())

    def _picked(self, positions: list[int]) -> None:
        if (preview := self._preview) is not None:
            names = list(map(self._charts.name_of, positions))
            self._picking.show_picked(preview, positions, names, scored=self._scored)
            self._variogram.mark(preview.samples.index[positions].tolist())

    def _quit(self) -> None:
        self._heading.update(text=_heading("geokrige has ended", "You can close this tab."), tags=[])
        self._message.text = self._scores.text = ""
        self._fields.data.visible = self._fields.more.visible = False
        self._document.add_timeout_callback(self._end, 300)

    def _choose(self, choices: Choices, *, sliding: bool = False) -> None:
        """Take up new choices, and have them previewed."""
        before, self._choices, self._turn = self._choices, choices, self._turn + 1
        self._desk.choices = choices
        self._shelf.show(None)
        if not sliding:
            if (choices.source, choices.options.reading.value) != (before.source, before.options.reading.value):
                self._heading.tags, self._verdict = [], ""
            self._contents = self._contents if choices.source == before.source else {}
            self._fields.show(choices, self._contents)
            self._picking.show_left_out(choices.left_out)
            self._variogram.lock()
            self._delivery.show(None)
            self._message.text = ""
            self._scores.text = paragraph("Working…", "verdict stale")
            self._heading.text = _heading(
                choices.options.reading.value or "geokrige", source_name(choices.source) or ""
            )
        else:
            self._scores.text = f'<p class="verdict stale">{self._verdict}</p>'
            self._offer(self._preview)
        if choices.source is None:
            self._ask(f"Choose a file of samples. Those listed are in {self._desk.folder.root}.")
        else:
            self._worker.submit(partial(self._work, choices, self._level, self._turn))

    # In the worker's thread.

    def _work(self, choices: Choices, level: str | None, turn: int) -> None:
        def then(show: Callable[..., None], *arguments: Any) -> None:
            self._later(lambda: show(*arguments) if turn == self._turn else None)
            self._worker.pause()

        try:
            choices.check(self._desk.folder)
            then(self._show_contents, self._previews.contents(choices))
            if choices.options.reading.value is None:
                return then(self._ask, "Choose the value to map.")
            preview = self._previews.of(choices)
            key = ("evidence", *replace(choices, moved=None).words(""))
            evidence = self._previews.remembered(key, partial(Evidence.of, preview))
            levels = [str(each).removesuffix(".0") for each in preview.levels]
            at = levels.index(level) if level in levels else len(levels) - 1 if preview.axis == "time" else 0
            level = levels[at] if levels else None
            preview.samples  # noqa: B018  (so that the page's thread need not read them)
            then(self._show_model, preview, evidence, levels, at)
            then(self._show_map, preview, preview.surface(QUICK, level), at)
            then(self._show_scores, preview, preview.validation)
            self._worker.pause(_SECONDS_BEFORE_FINE)
            then(self._show_map, preview, preview.surface(FINE, level), at)
        except GeokrigeError as error:
            then(self._fail, in_page_words(str(error)))
        except Exception as error:  # the page would otherwise say "Working" for ever
            logging.getLogger(__name__).exception("The preview failed")
            then(self._fail, f"geokrige itself failed here, with {error!r}. Undo the last change to go on.")
        return None

    def _later(self, show: Callable[[], None]) -> None:
        if self._document.session_context is not None:  # or else the tab has been closed
            self._document.add_next_tick_callback(show)

    # What comes back.

    def _ask(self, question: str) -> None:
        self._scores.text = paragraph(question, "verdict")

    def _fail(self, message: str) -> None:
        self._message.text, self._verdict = paragraph(message, "worry"), ""
        self._scores.text = paragraph("The pictures are still those of the last model that worked.", "quiet") * bool(
            self._heading.tags
        )
        self._delivery.show(None)

    def _show_contents(self, contents: dict[str, Any]) -> None:
        if contents != self._contents:
            self._contents = contents
            self._fields.show(self._choices, contents)

    def _show_model(self, preview: Preview, evidence: Evidence, levels: list[str], at: int) -> None:
        self._preview, self._scored, self._levels = preview, False, levels
        self._level = levels[at] if levels else None
        choices, model = preview.choices, preview.model
        self._charts.show(preview)
        self._charts.show_left_out(
            [(*self._places[r], name) for r, name in choices.left_out.items() if r in self._places]
        )
        self._variogram.show(preview, evidence)
        self._steps.visible = bool(levels)
        if levels:
            title = f"{preview.axis.capitalize()}: {self._level} ({at + 1} of {len(levels)})"
            self._steps.update(end=max(len(levels) - 1, 1), value=at, title=title, disabled=len(levels) == 1)
        counts = counted(model.n, "sample") if preview.rows is None else counted(preview.rows, "row")
        self._heading.update(text=_heading(model.value, f"{counts} in {source_name(choices.source)}"), tags=["mapped"])
        self._message.text = ""
        if preview.rows is not None:
            self._message.text = paragraph(
                f"This preview is thinned: its pictures, fit and scores are of {model.n:,} samples from the "
                f"{preview.rows:,} rows. The full map uses them all, and so has finer detail and smaller errors.",
                "worry",
            )
        decisions = [line for line in model.decisions if preview.rows is None or "rowid %" not in line]
        self._notes.text = folded(counted(len(model.warnings), "warning"), model.warnings, "worry") + folded(
            "What was decided for you", decisions
        )
        self._offer(preview)

    def _offer(self, preview: Preview | None) -> None:
        if preview is not None:
            self._delivery.show(
                self._choices, preview.axis, self._levels, self._levels.index(self._level) if self._level else 0
            )

    def _show_map(self, preview: Preview, surface: Surface, at: int) -> None:
        self._charts.show_map(preview, surface, at)

    def _show_scores(self, preview: Preview, scores: Any) -> None:
        self._scored = True
        self._charts.show_validation(preview)
        self._shelf.show(preview)
        units = escape(f" {preview.choices.options.uncertainty.units or ''}".rstrip())
        self._verdict = (
            f"Predicted from the others, a sample is typically off by <b>{number(scores.rmse)}{units}</b> (RMSE), and "
            f"<b>{scores.coverage:.0%}</b> fall inside their {100 * scores.level:g}% interval."
        )
        if scores.map:
            self._verdict += f" Across the map, expect <b>{number(scores.map['rmse'])}{units}</b>."
        if suspects := len(scores.suspects):
            self._verdict += (
                f" {counted(suspects, 'sample')} {'is' if suspects == 1 else 'are'} suspect, in orange below."
            )
        self._scores.text = f'<p class="verdict">{self._verdict}</p>'


def _heading(title: str, rest: str) -> str:
    return f'<b class="title">{escape(title)}</b> <span class="quiet">{escape(rest)}</span>'
