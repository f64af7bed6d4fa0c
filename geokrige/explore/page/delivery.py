"""Writing the full map: its folder, the question before replacing, the progress, and the command."""

import re
import threading
import webbrowser
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path

from bokeh import models

from geokrige.errors import InputError, counted
from geokrige.explore.choices import Choices
from geokrige.explore.desk import Desk
from geokrige.explore.page.parts import beside, button, folded, paragraph, stack, styled, text
from geokrige.explore.preview import Preview
from geokrige.explore.wording import LABELS, as_problem
from geokrige.explore.writing import Outcome, Writing
from geokrige.model.predict.levels import MOST_LEVELS

_FEW = 24
_COPY = "navigator.clipboard.writeText(command.tags[0]).then(() => cb_obj.origin.label = 'Copied')"


class Delivery:
    """``later`` runs a function in the page's own thread."""

    def __init__(self, desk: Desk, later: Callable[[Callable[[], None]], None]) -> None:
        self._desk, self._later = desk, later
        self._preview: Preview | None = None
        self._step = 0
        self._writing: Writing | None = None
        self._suggested, self._report = desk.folder.out or "", Path()
        self._out = styled(models.TextInput, "out", title=LABELS["out"], value=self._suggested)
        self._out.on_change("value", lambda attr, old, new: self._show_command())
        self._which = styled(models.RadioGroup, "which", labels=["", ""], active=0, inline=True, visible=False)
        self._which.on_change("active", lambda attr, old, new: self._show_command())
        self._write = button("Write the map", partial(self._start, replace=False), button_type="primary", disabled=True)
        self._replace = button(LABELS["overwrite"], partial(self._start, replace=True), visible=False)
        self._cancel = button("Cancel", self._stop, visible=False)
        self._open = button("Open the report", self._open_report, visible=False)
        self._only, self._status, self._command = text("only"), text("written"), text("command")
        self._copy = button("Copy the command", lambda: None)
        self._copy.js_on_click(models.CustomJS(args={"command": self._command}, code=_COPY))
        buttons = beside(self._write, self._replace, self._cancel, self._open)
        where = self._out, self._which, self._only
        self.layout = stack(*where, buttons, self._status, self._command, self._copy, name="delivery")

    def offer(self, preview: Preview, step: int) -> None:
        """Offer to write a preview's map, of whose levels one is shown."""
        self._preview, self._step, options = preview, step, preview.choices.options
        if not self._desk.folder.out and self._out.value == self._suggested:
            self._suggested = "maps/" + (re.sub(r"\W+", "-", preview.model.value).strip("-") or "map")
            self._out.value = self._suggested
        levels = preview.levels
        # Hundreds of dates are seldom wanted, and would fill the command. `times` can name them as a range.
        self._which.visible = bool(levels and 1 < len(levels) <= (MOST_LEVELS if options.levels.changed() else _FEW))
        self._only.visible = bool(levels and len(levels) > 1 and not self._which.visible)
        if levels:
            more = LABELS[f"{levels.name}s"]
            self._only.text = paragraph(f"Only {levels.labels[step]} is written. “{more}” names others.", "quiet")
            self._which.labels = [f"All {counted(len(levels), levels.name)}", f"Only {levels.labels[step]}"]
        self._show_command()

    def withhold(self) -> None:
        """Offer nothing, while the choices have no preview."""
        self._preview, self._write.disabled, self._copy.disabled = None, True, True

    def _asked(self) -> Choices:
        """Return the preview's choices, with the levels to write."""
        assert self._preview is not None
        choices, levels = self._preview.choices, self._preview.levels
        if levels is None:
            return choices
        if not self._which.visible or self._which.active == 1:
            return choices.setting(**{f"{levels.name}s": levels.labels[self._step]})
        return choices if choices.options.levels.changed() else choices.setting(**{f"{levels.name}s": levels.labels})

    def _show_command(self) -> None:
        command = self._asked().command(self._out.value.strip()) if self._preview else ""
        if [command] != self._command.tags and self._replace.visible:  # the question was about another map
            self._stop()
        lead = paragraph(f"Run in {self._desk.folder.root}, this command gives the same map:", "quiet")
        words = " ".join(f"<span>{escape(word)}</span>" for word in command.split(" "))  # so that no flag is broken
        self._command.update(text=f"{lead}<pre>{words}</pre>" if command else "", tags=[command])
        self._copy.update(label="Copy the command", disabled=not command)
        self._write.disabled = not command or self._writing is not None

    def _start(self, *, replace: bool) -> None:
        if self._preview is None or self._writing is not None or (replace and not self._replace.visible):
            return
        choices, out = self._asked(), self._out.value.strip()
        self._replace.visible = self._cancel.visible = self._open.visible = False
        try:
            choices.check(self._desk.folder)
            if choices.stamp() != self._preview.stamp:
                raise InputError("The samples' file has changed since this preview. Reload the page to see it first.")
            real = self._desk.folder.checked_out(out)
            if real.is_dir() and any(real.iterdir()) and not (replace or choices.options.run.overwrite):
                question = f"{out} already holds files. Replace any map that is there, or give another folder?"
                self._status.text = paragraph(question, "worry")
                self._replace.visible = self._cancel.visible = True
                return
            words = (choices.setting(overwrite=True) if replace else choices).words(out)
            self._writing = Writing(words, self._desk.folder.root, self._heard, partial(self._ended, real))
        except (InputError, OSError) as error:
            self._status.text = paragraph(as_problem(str(error)), "worry")
            return
        self._desk.writings.append(self._writing)
        self._status.text, self._write.disabled, self._cancel.visible = "<progress></progress> Starting", True, True

    def _stop(self) -> None:
        self._replace.visible = self._cancel.visible = False
        self._status.text = paragraph("Stopping…") if self._writing else ""
        if self._writing:
            self._writing.cancel()

    def _heard(self, step: str, share: float) -> None:
        def show() -> None:
            if self._writing and self._cancel.visible:
                self._status.text = f'<progress value="{share:.2f}"></progress> {escape(step.capitalize())}'

        self._later(show)

    def _ended(self, folder: Path, outcome: Outcome) -> None:
        if outcome.written:  # also if the tab has been closed
            self._desk.wrote(folder)
        self._later(partial(self._show_outcome, folder, outcome))

    def _show_outcome(self, folder: Path, outcome: Outcome) -> None:
        self._writing, self._cancel.visible, self._report = None, False, folder / "report.html"
        if outcome.written:
            warnings = folded(counted(len(outcome.warnings), "warning"), outcome.warnings, "worry")
            self._status.text = paragraph(f"The map is in {folder}.", "verdict") + warnings
            self._open.visible = self._report.is_file()
        elif outcome.problem:
            self._status.text = paragraph(as_problem(outcome.problem), "worry")
        else:
            self._status.text = paragraph("Cancelled. No map was written.")
        self._show_command()

    def _open_report(self) -> None:
        # The page serves no files. Some browsers do not return until they are closed.
        threading.Thread(target=webbrowser.open, args=(self._report.as_uri(),), daemon=True).start()
