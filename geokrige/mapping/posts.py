"""What a figure prints beside each sample, and whether that agrees with the contours."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.tables.ids import ids_of
from geokrige.model.data.surfaces import LIMITS, called, datum_of
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.levels import Levels
from geokrige.plots.lettering import number, shortened
from geokrige.plots.posting import Posts
from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.variogram.network import distinct


@dataclass(frozen=True, eq=False)
class Poster:
    """Chooses and words the samples of each page."""

    model: FittedModel
    grid: Grid
    levels: Levels | None

    @cached_property
    def _places(self) -> Integers:
        return np.asarray(distinct(self.model.data.xy)[1])

    @property
    def _own_levels(self) -> Floats:
        assert self.model.data.axis
        return self.model.data.axis.levels

    @cached_property
    def _is_indicator(self) -> bool:
        return self.model.transform.name == "indicator"

    @cached_property
    def _values(self) -> Floats:
        """Beside a map of probabilities, a reader wants what was measured, and not 0 or 1."""
        return self.model.data.values if self._is_indicator else self.model.at_samples()["value"]

    @cached_property
    def _sides(self) -> Integers:
        """-1 where the truth is below the value, and 1 where it is above."""
        unbounded = np.isinf(self.model.data.readings.bounds).astype(int)
        return np.asarray((unbounded[:, 1] - unbounded[:, 0]) * datum_of(self.model.data)[1])

    @cached_property
    def _reach(self) -> float:
        """How far from a page's level a reading may be: a round of sampling takes a while, but is not the next."""
        assert self.levels
        along = self._own_levels[:, 0]
        order = np.lexsort((along, self._places))
        gaps = np.diff(along[order])[np.diff(self._places[order]) == 0]
        revisit = float(np.median(gaps)) if len(gaps) else float(np.ptp(along)) / 4
        return min(revisit / 4, float(np.diff(self.levels.values).min(initial=np.inf)) / 2)

    def _nearest(self, band: int) -> tuple[Integers, Floats]:
        """Return each place's sample that is nearest to a level, and how far from it that is."""
        off = np.zeros(self.model.data.n)
        if self.levels:
            own = self._own_levels
            off = (np.abs(own[:, 0] - self.levels.values[band]) - own[:, 1:].sum(axis=1) / 2).clip(0).round(9)
        order = np.lexsort((off, self._places))
        rows = order[np.diff(self._places[order], prepend=-1) > 0]
        return rows, off[rows]

    def posts(self, band: int, surface: Floats, contours: Floats) -> Posts:
        """Return the samples on a page that shows this surface, perhaps at a lower resolution, and these contours."""
        data, grid, levels = self.model.data, self.grid, self.levels
        rows, off = self._nearest(band)
        xy = wrap(transform_xy(data.xy[rows], data.crs, grid.crs), grid.corners[:, 0].mean(), full_turn(grid.crs))
        shares = grid.to_cells(xy) / (grid.width, grid.height)
        inside = (np.abs(shares - 0.5) <= 0.5 + 1e-9).all(axis=1)
        rows, off, xy, ids = rows[inside], off[inside], xy[inside], ids_of(data.labels)
        values = np.where(off <= (self._reach if levels else 0), self._values[rows], np.nan)
        cells = (shares[inside, ::-1] * surface.shape - 0.5).T
        mapped = scipy.ndimage.map_coordinates(surface, cells, order=1, mode="nearest")
        at_odds = across_a_contour(values, self._sides[rows], mapped, contours) & (not self._is_indicator)
        spread = float(np.ptp(np.quantile(known, [0.1, 0.9]))) if len(known := values[np.isfinite(values)]) else 0.0

        def label(place: int) -> tuple[str, str]:
            row, value = rows[place], values[place]
            sign, star = ("<", "", ">")[self._sides[row] + 1], "*" if at_odds[place] else ""
            return shortened(ids[row]), "" if np.isnan(value) else sign + posted(value, spread) + star

        read = np.isfinite(values)
        meaning = f"sample, with its {'name and ' * any(ids[rows])}{data.name if self._is_indicator else 'value'}"
        if data.category is not None:
            meaning = f"sample: 1 if {shortened(data.category)}, else 0"
        unread = f"not sampled at this {self._axis_name}" if levels else "no value"
        why = self._why(rows[at_odds], bool(off[at_odds].any()))
        return Posts(xy, values, label, at_odds, meaning, unread, why, self._notes(rows[read], bool(off[read].any())))

    @property
    def _axis_name(self) -> str:
        assert self.levels
        return "date" if self.levels.axis.dated else self.levels.name

    @cached_property
    def _beyond(self) -> dict[str, Booleans]:
        """The samples that lie beyond each limit, by its description."""
        data, found = self.model.data, {}
        limits, rasters = self.model.limits_at(data.xy), {each.name: each for each in data.covariates.surfaces}
        for name, side, nearest in zip(LIMITS, (-1, 1), data.readings.bounds.T[::-1], strict=True):
            limit = getattr(limits, name)
            shown = called(rasters[name]) if name in rasters else number(float(np.ravel(limit)[0]))
            found[f"the {name} ({shown})"] = side * nearest > side * limit
        return found

    def _notes(self, rows: Integers, shifted: bool) -> list[str]:
        """Say what the values of some samples mean, where that is not plain."""
        notes = [
            f"{sign} marks a limit: the true value is {word}."
            for side, sign, word in ((-1, "<", "lower"), (1, ">", "higher"))
            if (self._sides[rows] == side).any()
        ]
        if self.levels and shifted:
            own = self._own_levels[rows, 0]
            span = " to ".join(dict.fromkeys(map(self.levels.axis.label, (own.min(), own.max()))))
            notes.append(f"Each value is its place's nearest in {self._axis_name}: {span}.")
        for limit, beyond in self._beyond.items():
            if count := int(beyond[rows].sum()):
                notes.append(f"The map stops at {limit}; the samples pass it at {count:,} of the places.")
        return notes

    def _why(self, rows: Integers, shifted: bool) -> str:
        """Say why some samples are at odds with the contours. A limit explains those beyond it."""
        model, beyond = self.model, np.any([each[rows] for each in self._beyond.values()], axis=0)
        causes = {
            "the map smooths out the scatter between close samples (the nugget)": self._has_nugget,
            "the map allows for errors of measurement": model.data.readings.errors.any(),
            "the map is held to the known lines": model.data.known is not None,
        } | ({f"the reading is not of the map's {self._axis_name}": True} if shifted else {})
        found = [cause for cause, holds in causes.items() if holds] or ["the surface changes within a cell of the map"]
        found = found * (not beyond.all()) + ["the map stops at its limit"] * bool(beyond.any())
        return f"* The value lies on the other side of a contour, because {', or '.join(found)}."

    @cached_property
    def _has_nugget(self) -> bool:
        """Whether it is enough to be seen. A fit that needs none leaves a trace of one."""
        nugget = self.model.regression.kernel.nugget(self.model.kriging.system.locations)
        return bool(nugget.max() > 1e-6 * self.model.kriging.samples.values.var())


def across_a_contour(values: Floats, sides: Integers, mapped: Floats, contours: Floats) -> Booleans:
    """Mark where a contour lies strictly between the map's value and all that a sample may be."""
    nearest = np.clip(mapped, np.where(sides < 0, -np.inf, values), np.where(sides > 0, np.inf, values))
    low, high = np.minimum(nearest, mapped), np.maximum(nearest, mapped)
    return np.asarray(np.searchsorted(contours, high, "left") > np.searchsorted(contours, low, "right"))  # NaN is last


def posted(value: float, spread: float) -> str:
    """Write a value as it was measured; or one that was computed, to a thousandth of the samples' spread."""
    if math.isclose(short := float(f"{value:.6g}"), value, rel_tol=1e-11):
        return number(short)
    step = min(spread / 1000 or math.inf, abs(value) / 100)
    return number(round(value, -math.floor(math.log10(step))))
