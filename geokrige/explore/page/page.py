"""One tab's page. A change makes new choices; a worker previews them in steps; and each step is shown as it comes."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from bokeh import models
from bokeh.document import Document

from geokrige.errors import GeokrigeError, InputError
from geokrige.explore.choices import Choices, LeftOut
from geokrige.explore.desk import Desk
from geokrige.explore.page.delivery import Delivery
from geokrige.explore.page.fields import Fields
from geokrige.explore.page.findings import Findings
from geokrige.explore.page.linking import Linked
from geokrige.explore.page.map import MapChart
from geokrige.explore.page.parts import button, stack, styled, text
from geokrige.explore.page.picking import Picking
from geokrige.explore.page.shelf import Shelf
from geokrige.explore.page.statistics import Statistics
from geokrige.explore.page.variogram import VariogramPanel
from geokrige.explore.preview import FINE, QUICK, Preview
from geokrige.explore.previewer import Previewer
from geokrige.explore.worker import Worker
from geokrige.gis.sources import source_name

_SECONDS_BEFORE_FINE = 0.7
_HIDE_IF_EMPTY = "document.body.classList.toggle('empty', !heading.tags.length)"


class Page:
    """Builds the page in a document, and keeps it in step with the choices. ``end`` stops the server."""

    def __init__(self, document: Document, desk: Desk, end: Callable[[], None]) -> None:
        self._document, self._desk, self._end = document, desk, end
        self._worker, self._previewer = Worker(desk.context), Previewer()
        self._choices, self._contents, self._turn = desk.choices, dict[str, Any](), 0
        self._preview: Preview | None = None
        self._scored: Preview | None = None
        self._level: float | None = None

        self._findings, self._linked = Findings(), Linked(self._picked)
        self._fields = Fields(desk.folder, desk.start, self._open, self._set, self._refuse)
        self._map, self._statistics = MapChart(self._linked), Statistics(self._linked)
        self._steps = styled(
            models.Slider, "level", start=0, end=1, value=0, show_value=False, tooltips=False, margin=(0, 8)
        )
        self._step_name = text("step")
        self._steps.on_change("value", lambda attr, old, new: self._step(int(new)))
        self._picking = Picking(self._linked.pick, self._leave_out)
        self._variogram = VariogramPanel(self._move, partial(self._set, variogram=None), self._linked.pick)
        self._shelf, self._delivery = Shelf(desk.kept, self._choose), Delivery(desk, self._later)
        self._lay_out()
        self._choose(desk.choices)

    def _lay_out(self) -> None:
        """Give each part the name of its place in page.html."""
        document, heading, worker = self._document, self._findings.heading, self._worker
        for root in (
            heading,
            stack(button("Quit", self._quit), name="quit", sizing_mode=None),
            self._fields.data,
            self._fields.more,
            self._findings.layout,
            stack(self._map.layout, self._step_name, self._steps, self._picking.layout, name="mapped", spacing=4),
            stack(self._fields.model, self._variogram.layout, name="modelled"),
            stack(self._statistics.layout, self._findings.notes, name="sampled"),
            self._picking.back,
            self._delivery.layout,
            self._shelf.layout,
        ):
            document.add_root(root)
        hide = models.CustomJS(args={"heading": heading}, code=_HIDE_IF_EMPTY)
        heading.js_on_change("tags", hide)
        document.js_on_event("document_ready", hide)
        document.title, document.template = "geokrige", (Path(__file__).parent / "page.html").read_text("utf-8")
        document.on_session_destroyed(lambda _: worker.close())

    # What the person does.

    def _open(self, source: str) -> None:
        self._choose(self._desk.start.opening(source) if source else self._choices)

    def _set(self, **keywords: Any) -> None:
        try:
            self._choose(self._choices.setting(**keywords))
        except InputError as error:
            self._refuse(error)

    def _refuse(self, error: InputError) -> None:
        self._turn += 1  # so that no result that is on its way hides the message
        self._fail(str(error))

    def _leave_out(self, left_out: tuple[LeftOut, ...]) -> None:
        self._choose(replace(self._choices, left_out=left_out))

    def _move(self, *moved: Any) -> None:
        self._findings.fade()
        self._request(replace(self._choices, moved=moved))

    def _step(self, step: int) -> None:
        levels = self._preview and self._preview.levels
        if levels and 0 <= step < len(levels) and levels.values[step] != self._level:
            self._level = levels.values[step]
            self._request(self._choices)

    def _picked(self, positions: list[int]) -> None:
        if (preview := self._preview) is None:
            return
        self._picking.show_picked(preview, positions, scored=preview is self._scored)
        self._variogram.mark(positions)
        if preview.levels and len(positions) == 1 and positions[0] not in preview.samples.at(self._level)[1]:
            self._steps.value = preview.step_near(preview.levels.axis.levels[positions[0], 0])

    def _quit(self) -> None:
        self._turn += 1
        self._findings.head("geokrige has ended", "You can close this tab.")
        self._findings.say("")
        self._findings.heading.tags = []
        self._fields.data.visible = self._fields.more.visible = self._picking.back.visible = False
        self._document.add_timeout_callback(self._end, 300)

    def _choose(self, choices: Choices) -> None:
        """Take up choices that need another fit."""
        before, value = self._choices, choices.options.reading.value
        if choices.measured != before.measured:  # the old pictures go, so that no row of theirs can be left out
            self._findings.heading.tags, self._level = [], None
        if choices.source != before.source:
            self._contents = {}
        self._fields.show(choices, self._contents)
        self._picking.show_left_out(choices.left_out)
        self._variogram.lock()
        self._findings.head(value or "geokrige", source_name(choices.source) or "")
        self._findings.say("Working…", "stale")
        self._request(choices)

    def _request(self, choices: Choices) -> None:
        """Have some choices previewed. Until then, there is nothing to keep or to write."""
        self._choices = self._desk.choices = choices
        self._turn += 1
        self._shelf.show(None)
        self._delivery.withhold()
        if choices.source is None:
            self._findings.say(f"Choose a file of samples. Those listed are in {self._desk.folder.root}.")
        else:
            self._worker.submit(partial(self._work, choices, self._level, self._turn))

    # In the worker's thread.

    def _work(self, choices: Choices, level: float | None, turn: int) -> None:
        def then(show: Callable[..., None], *arguments: Any) -> None:
            self._later(lambda: show(*arguments) if turn == self._turn else None)
            self._worker.pause()

        try:
            choices.check(self._desk.folder)
            then(self._show_contents, self._previewer.contents(choices))
            if choices.options.reading.value is None:
                then(self._findings.say, "Choose the value to map.")
            else:
                self._work_on(self._previewer.preview(choices), level, then)
        except GeokrigeError as error:
            then(self._fail, str(error))
        except Exception as error:  # the page would otherwise say "Working" for ever
            logging.getLogger(__name__).exception("The preview failed")
            then(self._fail, f"geokrige itself failed here, with {error!r}. Undo the last change to go on.")

    def _work_on(self, preview: Preview, level: float | None, then: Callable[..., None]) -> None:
        step = preview.step_near(level)
        dots, filled = preview.samples.at(preview.levels.values[step] if preview.levels else None)
        surface = preview.surface(QUICK, step)
        then(self._show_model, preview, step)
        then(self._map.show, preview, surface, dots, filled)
        unmoved = preview.stamp, *replace(preview.choices, moved=None).words("")
        evidence = self._previewer.remembered(unmoved, preview.evidence)
        pairs = self._previewer.remembered((unmoved, step), partial(preview.samples.pairs, filled, evidence.reach))
        then(self._variogram.show, preview, evidence, pairs)
        then(self._show_scores, preview, preview.validation.residuals)
        self._worker.pause(_SECONDS_BEFORE_FINE)
        then(self._map.show, preview, preview.surface(FINE, step), dots, filled)

    def _later(self, show: Callable[[], None]) -> None:
        if self._document.session_context is not None:  # or else the tab has been closed
            self._document.add_next_tick_callback(show)

    # What comes back.

    def _fail(self, message: str) -> None:
        self._findings.fail(message, pictured=bool(self._findings.heading.tags))
        self._delivery.withhold()

    def _show_contents(self, contents: dict[str, Any]) -> None:
        if contents != self._contents:
            self._contents = contents
            self._fields.show(self._choices, contents)

    def _show_model(self, preview: Preview, step: int) -> None:
        before, self._preview, levels = self._preview, preview, preview.levels
        self._level = levels.values[step] if levels else None
        if others := before is None or not before.samples.table.equals(preview.samples.table):
            names = before.samples.table["name"].iloc[self._linked.picked] if before else []
            self._map.clear()
            self._linked.show(preview.samples.table)
        if before is None or others or before.choices.options != preview.choices.options:
            self._statistics.show(preview)
        if others and before and before.choices.source == preview.choices.source:
            self._linked.pick(np.flatnonzero(preview.samples.table["name"].isin(names)).tolist())
        self._map.cross_out(preview.choices.left_out)
        self._steps.visible = self._step_name.visible = bool(levels)
        if levels:
            self._step_name.text = (
                f"{levels.name.capitalize()} {step + 1} of {len(levels)}: <b>{levels.labels[step]}</b>"
            )
            self._steps.update(end=max(len(levels) - 1, 1), value=step, disabled=len(levels) == 1)
        self._findings.show_model(preview)
        self._findings.heading.tags = ["mapped"]
        self._delivery.offer(preview, step)

    def _show_scores(self, preview: Preview, residuals: Any) -> None:
        if preview is not self._scored:
            self._scored = preview
            self._linked.show_scores(residuals)
            self._picking.show_picked(preview, self._linked.picked, scored=True)
        self._shelf.show(preview)
        self._findings.show_scores(preview)
