"""Places to predict at, each with its own time or depth and attributes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from geokrige.runtime.arrays import Booleans, Floats


@dataclass(frozen=True, eq=False)
class Targets:
    """Cells, points, the points of a polygon, or the samples themselves.

    Attributes
    ----------
    xy : array (m, 2)
        In the working CRS.
    levels : array (m, 1 or 2) or None
        Under a model with a time or a depth: the place on that axis, and for intervals their length.
    table : DataFrame or None
        The attributes of a user's layer.
    columns : array (m, q)
        The trend's columns; none at all until they are evaluated.
    """

    xy: Floats
    levels: Floats | None = None
    table: pd.DataFrame | None = None
    columns: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Any) -> Self:
        levels = None if self.levels is None else self.levels[rows]
        table = None if self.table is None else self.table.iloc[rows]
        return type(self)(self.xy[rows], levels, table, self.columns[rows] if len(self.columns) else self.columns)

    @classmethod
    def on_level(cls, xy: Floats, level: float | None) -> Self:
        """Return places that share one time or depth, or have none."""
        return cls(xy, None if level is None else np.full((len(xy), 1), level))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the targets of one level after those of another. They have no table."""
        if len(parts) == 1:
            return parts[0]
        xy, levels, columns = (np.vstack([getattr(p, name) for p in parts]) for name in ("xy", "levels", "columns"))
        return cls(xy, levels, None, columns)

    @property
    def has_trend(self) -> Booleans:
        """Which have a value of every covariate."""
        return np.asarray(~np.isnan(self.columns).any(axis=1))

    def attributes(self, more: Mapping[str, Floats]) -> Any:
        """Return the table with more columns, as covariates read it."""
        return dict(more) if self.table is None else self.table.assign(**more)

    def carrying(self, columns: Floats) -> Self:
        """Return the targets with the trend's columns there."""
        return replace(self, columns=columns)
