"""The line under the map that names the picked samples, leaves them out and takes them back."""

from collections.abc import Callable
from functools import partial
from typing import Any

from geokrige.errors import counted, listed
from geokrige.explore.page.parts import beside, button, number, paragraph, stack, text
from geokrige.explore.preview import Preview

_MOST_BUTTONS = 12


class Picking:
    """``leave_out`` is told all the rows that are to be left out, with their names."""

    def __init__(self, leave_out: Callable[[dict[Any, str]], None]) -> None:
        self._leave_out = leave_out
        self._picked: dict[Any, str] = {}
        self._left_out: dict[Any, str] = {}
        self._line = text("picked")
        self._leave = button("Leave out", lambda: leave_out(self._left_out | self._picked), visible=False)
        self._back = beside(styles={"flex-wrap": "wrap"})
        self.layout = stack(beside(self._line, self._leave), self._back, spacing=4)

    def show_picked(self, preview: Preview, positions: list[int], names: list[str], *, scored: bool) -> None:
        """Say what is known of the picked samples."""
        samples = preview.samples.iloc[positions]
        self._picked = dict(zip(samples.index.tolist(), names, strict=True))
        line = ""
        if len(positions) == 1:
            line = f"{names[0]}: measured {number(samples['value'].iloc[0])}"
            if scored:
                held = preview.validation.residuals.iloc[positions[0]]
                line += f", and the others predict {number(held['prediction'])} ± {number(held['std_error'])}"
                line += ". That is suspect" * bool(held["suspect"])
            line += "."
        elif positions:
            line = f"{counted(len(positions), 'sample')}: {listed(samples['name'].unique())}."
        if (more := int(preview.samples.index.isin(samples.index).sum()) - len(positions)) > 0:
            line += f" Leaving out takes whole rows of the file, and so {counted(more, 'other sample')} too."
        self._line.text, self._leave.visible = paragraph(line) if line else "", bool(positions)

    def show_left_out(self, left_out: dict[Any, str]) -> None:
        """Offer to take samples back."""
        if left_out == self._left_out:
            return
        self._left_out = left_out
        last = list(left_out.items())[-_MOST_BUTTONS:]
        buttons = [button(f"Take back {name}", partial(self._take_back, row)) for row, name in last]
        everything = button(f"Take back all {len(left_out):,}", lambda: self._leave_out({}))
        self._back.children = [*buttons, *[everything] * (len(left_out) > 1)]

    def _take_back(self, row: Any) -> None:
        self._leave_out({each: name for each, name in self._left_out.items() if each != row})
