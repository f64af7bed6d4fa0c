"""The table of kept models."""

from collections.abc import Callable
from functools import partial
from html import escape

from geokrige.errors import counted
from geokrige.explore.choices import Choices
from geokrige.explore.comparison import Kept, on_the_same_samples
from geokrige.explore.page.parts import beside, button, paragraph, stack, text
from geokrige.explore.preview import Preview
from geokrige.explore.wording import number

_SCORES = {"rmse": "RMSE", "mae": "MAE", "bias": "Bias", "msdr": "MSDR"}
_BUTTONS = 170  # pixels


class Shelf:
    """Keeps models in a list, and shows those of the value that is being mapped."""

    def __init__(self, kept: list[Kept], go_back: Callable[[Choices], None]) -> None:
        self._kept, self._go_back = kept, go_back
        self._preview: Preview | None = None
        self._shown: list[Kept] | None = None
        self._keep = button("Keep this model", self._add, disabled=True)
        self._rows, self._note = stack(spacing=2), text("comparison")
        self.layout = stack(self._rows, self._note, self._keep, name="shelf")

    def show(self, preview: Preview | None) -> None:
        """Offer to keep a model whose scores are known; None while there is none."""
        self._preview = preview
        self._keep.disabled = preview is None or any(each.choices == preview.choices for each in self._kept)
        if preview is not None:
            self._list([each for each in self._kept if each.compares_with(preview.choices)])

    def _list(self, models: list[Kept]) -> None:
        if models == self._shown:
            return
        self._shown, scores = models, on_the_same_samples(models)
        heads = "".join(f"<b>{title}</b>" for title in ("Model", *_SCORES.values()))
        rows = [beside(text(html=f'<div class="scores">{heads}</div>'), beside(width=_BUTTONS, sizing_mode="fixed"))]
        for i, model in enumerate(models):
            cells = [number(scores[i][name]) if scores else "" for name in _SCORES]
            if len(scores) > 1 and scores[i]["rmse"] == min(each["rmse"] for each in scores):
                cells[0] = f"<b>{cells[0]}</b>"
            line = "".join(f"<span>{cell}</span>" for cell in (escape(model.words), *cells))
            buttons = (
                button("Go back", partial(self._go_back, model.choices)),
                button("Forget", partial(self._drop, model)),
            )
            rows.append(
                beside(
                    text("kept", f'<div class="scores">{line}</div>'),
                    beside(*buttons, width=_BUTTONS, sizing_mode="fixed"),
                )
            )
        self._rows.children = rows if models else []
        note = (
            "These models have no sample in common."
            if models
            else "Keep this model, change something, and keep that too."
        )
        if scores:
            note = (
                f"All are scored on the same {counted(int(scores[0]['n']), 'sample')}, each predicted from the others. "
                "RMSE and MAE are typical errors, so less is better. MSDR is near 1 if the standard errors are honest."
            )
        self._note.text = paragraph(note, "quiet")

    def _add(self) -> None:
        if self._preview is not None:
            self._kept.append(Kept.of(self._preview))
            self.show(self._preview)

    def _drop(self, model: Kept) -> None:
        self._kept[:] = [each for each in self._kept if each is not model]
        self._list([each for each in self._shown or [] if each is not model])
        self.show(self._preview)
