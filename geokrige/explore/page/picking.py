"""The line under the map that names the picked samples, leaves them out and takes them back."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from geokrige.errors import counted, listed
from geokrige.explore.choices import LeftOut
from geokrige.explore.page.parts import beside, button, paragraph, stack, text
from geokrige.explore.preview import Preview
from geokrige.explore.wording import number

_MOST_BUTTONS = 12
# Each goes into the command, which a shell must still take.
_MOST_AT_ONCE = 200


class Picking:
    """``pick`` is told the one sample that is chosen among several, and ``leave_out`` all that is to be left out."""

    def __init__(self, pick: Callable[[list[int]], None], leave_out: Callable[[tuple[LeftOut, ...]], None]) -> None:
        self._pick, self._leave_out = pick, leave_out
        self._left_out: tuple[LeftOut, ...] = ()
        self._samples, self._stations = list[LeftOut](), list[LeftOut]()
        self._line = text("picked")
        self._leave = button("Leave out", lambda: self._add(self._samples), visible=False)
        self._leave_all = button("", lambda: self._add(self._stations), visible=False)
        self._each, self.back = (beside(name=name, styles={"flex-wrap": "wrap"}) for name in ("each", "left_out"))
        self.layout = stack(beside(self._line, self._leave, self._leave_all), self._each, spacing=4)

    def show_picked(self, preview: Preview, positions: list[int], *, scored: bool) -> None:
        """Say what is known of the picked samples."""
        samples, line = preview.samples, ""
        picked = samples.table.iloc[positions]
        self._samples = list(map(samples.without, positions)) if len(positions) <= _MOST_AT_ONCE else []
        self._stations = []
        if len(positions) == 1:
            line = f"{picked['name'].iloc[0]}: measured {number(picked['value'].iloc[0], 7)}"
            if scored and np.isfinite((held := preview.validation.residuals.iloc[positions[0]])["prediction"]):
                line += f", and the others predict {_with_its_error(held['prediction'], held['std_error'])}"
                line += ". That is suspect" * bool(held["suspect"])
            line += "."
            if preview.levels and picked["id"].iloc[0]:
                self._stations = [samples.without_station(positions[0])]
                self._leave_all.label = f"Leave out the {preview.levels.axis.place}"
        elif positions:
            line = f"{counted(len(positions), 'sample')}: {listed(picked['name'].unique())}."
        if (more := np.any([samples.hit_by(each) for each in self._samples], axis=0).sum() - len(positions)) > 0:
            line += f" Leaving out takes whole rows of the file, and so {counted(int(more), 'other sample')} too."
        if preview.rows and any(len(each.rows) > 1 for each in self._samples):
            line += " Leaving out takes only those repeats at the place that the thinned preview has."
        self._line.text = paragraph(line) if line else ""
        self._leave.label = "Leave out" + f" all {len(positions)}" * (len(positions) > 1)
        self._leave.visible, self._leave_all.visible = bool(self._samples), bool(self._stations)
        # A click takes all the dots that overlap there, and no zoom parts them in the histogram or the scatter.
        few = zip(picked["name"], positions, strict=True) if 1 < len(positions) <= _MOST_BUTTONS else ()
        self._each.children = [button(f"Pick only {name}", partial(self._pick, [i])) for name, i in few]

    def show_left_out(self, left_out: tuple[LeftOut, ...]) -> None:
        """Offer to take samples back."""
        if left_out != self._left_out:
            self._left_out = left_out
            last = [button(f"Take back {one.name}", partial(self._take_back, one)) for one in left_out[-_MOST_BUTTONS:]]
            everything = button(f"Take back all {len(left_out):,}", lambda: self._leave_out(()))
            self.back.children = [*last, *[everything] * (len(left_out) > 1)]

    def _add(self, more: list[LeftOut]) -> None:
        self._leave_out(tuple(dict.fromkeys([*self._left_out, *more])))

    def _take_back(self, one: LeftOut) -> None:
        self._leave_out(tuple(each for each in self._left_out if each != one))


def _with_its_error(value: float, error: float) -> str:
    """Write both down to the error's second digit."""
    rounded = round(value, 1 - math.floor(math.log10(error))) if 0 < error < math.inf else value
    return f"{number(rounded, 7)} ± {number(error, 2)}"
