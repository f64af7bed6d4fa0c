"""The page's sentences: its heading, the scores, and the library's notes."""

from html import escape

from geokrige.errors import counted
from geokrige.explore.page.parts import folded, paragraph, stack, text
from geokrige.explore.preview import Preview
from geokrige.explore.previewer import SHUFFLED
from geokrige.explore.wording import as_problem, in_page_words, number
from geokrige.gis.sources import source_name
from geokrige.model.validate.validation import cautions_of


class Findings:
    """The heading, the lines below it, and the notes."""

    def __init__(self) -> None:
        self.heading, self.notes = text("heading"), text("notes")
        self._message, self._scores, self._verdict = text("message"), text("verdict-line"), ""
        self._warnings = text("warnings")
        self.layout = stack(self._message, self._scores, self._warnings, name="messages", spacing=0)

    def head(self, title: str, rest: str) -> None:
        """Set the heading."""
        self.heading.text = f'<b class="title">{escape(title)}</b> <span class="quiet">{escape(rest)}</span>'

    def say(self, line: str, kind: str = "") -> None:
        """Show one line in place of all others."""
        self._message.text, self._warnings.text, self._verdict = "", "", escape(line)
        self._scores.text = paragraph(line, f"verdict {kind}") if line else ""

    def fade(self) -> None:
        """Show that the scores are out of date."""
        self._scores.text = f'<p class="verdict stale">{self._verdict or "Working…"}</p>'

    def fail(self, message: str, *, pictured: bool) -> None:
        """Show an error."""
        self._message.text, self._verdict = paragraph(as_problem(message), "worry"), ""
        self._scores.text = paragraph("The pictures are still those of the last model that worked.", "quiet") * pictured

    def show_model(self, preview: Preview) -> None:
        """Say what the model is of, and what its fit decided."""
        model = preview.model
        counts = counted(model.n, "sample") if preview.rows is None else counted(preview.rows, "row")
        self.head(model.value, f"{counts} in {source_name(preview.choices.source)}")
        thinned = (
            f"This preview is thinned: its {model.n:,} samples come from a random part of the {counts}. "
            "The full map uses them all, and so has finer detail and smaller errors."
        )
        self._message.text = paragraph(thinned, "worry") if preview.rows else ""
        self._warnings.text = folded(counted(len(model.warnings), "warning"), model.warnings, "worry")
        self.notes.text = folded("What was decided for you", [line for line in model.decisions if SHUFFLED not in line])

    def show_scores(self, preview: Preview) -> None:
        """Say how well the model predicts."""
        scores, units = preview.validation, escape(f" {preview.choices.options.uncertainty.units or ''}".rstrip())
        said = [
            f"Predicted from the others, a sample is typically off by <b>{number(scores.rmse, 3)}{units}</b> (RMSE), "
            f"and <b>{scores.coverage:.0%}</b> fall inside their {100 * scores.level:g}% interval."
        ]
        if scores.map:
            said.append(f"Across the map, expect <b>{number(scores.map['rmse'], 3)}{units}</b>.")
        if suspects := len(scores.suspects):
            said.append(f"{counted(suspects, 'sample')} {'is' if suspects == 1 else 'are'} suspect, in orange below.")
        self._verdict = " ".join([*said, *(escape(in_page_words(line)) for line in cautions_of(scores))])
        self._scores.text = f'<p class="verdict">{self._verdict}</p>'
