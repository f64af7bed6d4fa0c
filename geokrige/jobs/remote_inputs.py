"""What a job's maps read from servers, as digests of the data themselves.

GDAL does not hand on a file's ETag, and a table has none. The source, the mask and the regions need nothing here,
since a map's fingerprint has their rows and outlines.
"""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geokrige.gis.addresses import is_address
from geokrige.gis.covariates.layer_fields import LayerField
from geokrige.gis.covariates.raster_fields import RasterField
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.sampling import Raster
from geokrige.gis.sources import locate
from geokrige.gis.traces import read_traces
from geokrige.gis.vector.catalogue import choose_layer, open_layers
from geokrige.jobs.fingerprints import fingerprint
from geokrige.jobs.group_steps import GroupSteps
from geokrige.options import ReadOptions
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes, silenced


@dataclass(frozen=True, eq=False)
class RemoteInputs:
    """The remote layers and undated rasters of a job's covariates and secondaries. Each part is fetched once."""

    steps: GroupSteps
    options: Options
    _around: dict[str, list[str]] = field(default_factory=dict)

    def digests(self, rows: Integers, grid: Grid, area: str) -> list[Any]:
        """Return what changes when they do, for the map of some rows on an area's grid. Nothing if all is local."""
        if area not in self._around:
            cells = self.steps.places_over(grid)
            places = cells[:0] if self.options.model.secondary else cells  # its samples may lie anywhere
            self._around[area] = [
                fingerprint([hashlib.sha256(part).digest() for part in raster.contents(places, self.steps.crs)])
                for raster in self._rasters
            ]
        # The samples may lie beyond the grid, and a new one must not change the box of every other map.
        at_samples = [values[np.isin(self.steps.rows, rows)].tobytes() for values in self._at_samples]
        return [*self._layers, *self._around[area], *at_samples]

    @cached_property
    def _fields(self) -> list[Any]:
        return [each for covariate in self.steps.covariates.members for each in covariate.fields.values()]

    @cached_property
    def _rasters(self) -> list[Raster]:
        return [
            each.remote for each in self._fields if isinstance(each, RasterField) and each.remote and not each.dated
        ]

    @cached_property
    def _at_samples(self) -> list[Floats]:
        return [raster.sample(self.steps.xy, self.steps.crs) for raster in self._rasters]

    @cached_property
    def _layers(self) -> list[str]:
        with silenced():
            tables = [each.read() for each in self._fields if isinstance(each, LayerField) and each.is_remote]
            named = [*(self.options.model.secondary or {}).values(), self.options.model.along]
            layers = filter(is_address, dict.fromkeys(named))
            tables += [_whole(layer, self.options.reading) for layer in layers]
            for layer, value in self.options.model.known:
                tables += [_whole(layer, ReadOptions())] if is_address(layer) else []
                if is_address(value):
                    tables.append(pd.DataFrame({"value": _along(layer, value, self.steps.crs)}))
        return [_table_digest(table) for table in tables]


def _along(layer: str, raster: str, crs: Any) -> Floats:
    """Return a raster's values at the vertices of a known layer, and at some points between."""
    traces = read_traces(layer, raster, crs, crs, Notes())
    return np.vstack(traces.along(lambda xy: np.full(len(xy) - 1, 8.0), crs))[:, 2]


def _whole(layer: str, reading: ReadOptions) -> pd.DataFrame:
    location = locate(layer)
    options = ReadOptions(layer=location.layer, encoding=reading.encoding, decimal=reading.decimal)
    with open_layers(location.path, options) as layers:
        return choose_layer(layers, location.path, options, Notes()).read(options, Notes())


def _table_digest(table: Any) -> str:
    columns = {
        name: (each.to_wkb() if each.dtype.name == "geometry" else each).tolist() for name, each in table.items()
    }
    return fingerprint(columns, getattr(table, "crs", None) if hasattr(table, "to_wkb") else None)
