"""Arrows that point downhill, each with the standard error of its direction.

A rough field has no slope at a point. So a slope is the difference between two places a stated distance apart, which
is a linear combination of targets like any other.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from scipy.special import ndtri

from geokrige.gis.crs.north import stepped
from geokrige.gis.crs.sphere import working_places
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.round_numbers import round_steps
from geokrige.kriging.blocks import Block, predict_blocks
from geokrige.model.data.places import Targets
from geokrige.model.data.surfaces import datum_of
from geokrige.model.fit.fitted import FittedModel
from geokrige.model.predict.tally import Tally
from geokrige.model.predict.tiles import Cells
from geokrige.runtime.arrays import Floats, evenly_spread

#: Beyond this standard error, in degrees, the 95% interval spans a half circle.
UNSURE = 45.0
_ARROWS = 300
_DRAWS = 1024
_COMPASS = np.array([90.0, 270.0, 0.0, 180.0])
# On those four places: the rise to the east, that to the north, and their sum, which gives their covariance.
_RISES = np.array([[1.0, -1, 0, 0], [0, 0, 1, -1], [1, -1, 1, -1]])


@dataclass(frozen=True, eq=False)
class Arrows:
    """A lattice over a map, in its CRS and in the working one, with about that ``distance`` between its places."""

    cells: Cells
    on_map: Floats
    xy: Floats
    distance: float

    @classmethod
    def over(cls, cells: Cells) -> Self:
        """Spread a few hundred over the cells that are mapped."""
        grid, mask, data = cells.grid, cells.mask, cells.model.data
        step = max(round(math.sqrt((grid.width * grid.height if mask is None else mask.count) / _ARROWS)), 1)
        across, down = (np.arange((size - 1) % step // 2, size, step) + 0.5 for size in (grid.width, grid.height))
        lattice = np.stack(np.meshgrid(across, down), axis=-1).reshape(-1, 2)
        if mask is not None:
            lattice = lattice[shapely.contains_xy(mask.geometry, *grid.to_map(lattice).T)]
        xy, beside, below = (
            working_places(grid.to_map(lattice + side), grid.crs, data.crs) for side in ((0, 0), (0.5, 0), (0, 0.5))
        )
        kept = np.isfinite(xy + beside + below).all(axis=1)
        at = data.coordinates(xy[kept])
        sides = [np.linalg.norm(data.coordinates(each[kept]) - at, axis=1) for each in (beside, below)]
        apart = 2 * step * np.median(np.sqrt(sides[0] * sides[1])) if kept.any() else 1.0
        return cls(cells, grid.to_map(lattice[kept]), xy[kept], round_steps(apart)[0])

    @property
    def caveat(self) -> str:
        """What to say where the mapped difference falls in another direction than the value, as a depth does."""
        model = self.cells.model
        datum, sign = datum_of(model.data)
        if datum is None or (sign > 0 and not datum.fields):
            return ""
        return f"The arrows point to where {model.title} is less, not to where {model.data.name} is lower."

    def on_level(self, level: float | None) -> tuple[Floats, dict[str, Floats]]:
        """Return the places in the map's CRS that have a slope, and their fields."""
        model, grid, data = self.cells.model, self.cells.grid, self.cells.model.data
        slope, covariance = slopes(model, self.xy, level, self.distance)
        kept = np.hypot(*slope.T) > 0
        slope, start = slope[kept], self.on_map[kept]
        azimuth = np.degrees(np.arctan2(*-slope.T)) % 360
        ahead = stepped(self.xy[kept], azimuth, self.distance / 1000, data.crs, data.north)
        turn = transform_xy(ahead, data.crs, grid.crs) - transform_xy(self.xy[kept], data.crs, grid.crs)
        return start, {
            "azimuth": azimuth,
            "azimuth_std_error": direction_error(slope, covariance[kept]),
            "gradient": np.hypot(*slope.T),
            "distance": np.full(len(start), self.distance),
            "rotation": np.degrees(np.arctan2(*turn.T)) % 360,
        }


def slopes(model: FittedModel, xy: Floats, level: float | None, distance: float) -> tuple[Floats, Floats]:
    """Return the slopes (m, 2) to the east and north, over a distance about some places, and their covariances."""
    data, m = model.data, len(xy)
    slope, covariance = np.full((m, 2), np.nan), np.full((m, 2, 2), np.nan)
    ends = stepped(xy.repeat(4, axis=0), np.tile(_COMPASS, m), distance / 2, data.crs, data.north)
    targets = Targets.on_level(ends, level)
    targets = model.with_trend(targets, model.terms_at(targets), Tally())
    if not (known := targets.has_trend.reshape(m, 4).all(axis=1)).any():
        return slope, covariance
    targets = targets[known.repeat(4)]
    at, kriged = model.locate(targets), model.kriged(targets, None)
    mean, deviation = model.relative(model.predict(targets), model.datum_at(targets.xy)).moments()
    fours = (slice(start, start + 4) for start in range(0, len(at), 4))
    blocks = [Block(at[rows], weights, targets.columns[rows]) for rows in fours for weights in _RISES]
    direct, variance = (each.reshape(-1, 3) for each in predict_blocks(model.kriging, blocks))
    # A local search's map departs a little from the rise that is kriged directly.
    east, north, both = (variance + (kriged[0].reshape(-1, 4) @ _RISES.T - direct) ** 2).T
    # Calibration, a transform and limits stretch these errors as they do those of the four places.
    stretch = np.sum(deviation.reshape(-1, 4) ** 2, axis=1) / (kriged[1].reshape(-1, 4).sum(axis=1) + 1e-300)
    shared = (both - east - north) / 2
    slope[known] = mean.reshape(-1, 4) @ _RISES[:2].T / distance
    covariance[known] = (np.array([[east, shared], [shared, north]]) * stretch / distance**2).transpose(2, 0, 1)
    return slope, covariance


def direction_error(slope: Floats, covariance: Floats) -> Floats:
    """Return the standard error of each slope's direction, in degrees: half its 95% interval over 1.96.

    Angles have longer tails than a normal error, so their own standard deviation would hold it less often.
    """
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance))
    errors = (axes * np.sqrt(variances.clip(0))[:, None]) @ ndtri(evenly_spread(_DRAWS, 2)).T
    turns = 1 + (errors[:, 0] + 1j * errors[:, 1]) / (slope @ [1, 1j])[:, None]
    half = np.quantile(np.abs(np.angle(turns, deg=True)), 0.95, axis=1)
    return np.where(np.isnan(covariance[:, 0, 0]), np.nan, half / ndtri(0.975))
