"""A raster's values at any points, read by window."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from geokrige.errors import InputError, choices_hint
from geokrige.gis.addresses import Address
from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.files import grid_of, is_present, open_raster, path_or_address, reading
from geokrige.gis.tables.codes import equal_to_code, sure_code_among
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.parallel import batches

RESAMPLINGS = ("bilinear", "nearest")

_BLOCK = 1024  # cells on a side of the largest window read at once
_BATCH = 2**14  # points whose intermediate arrays fit the processor's cache
_EDGE = 1e-7  # of a cell: a point this near an edge is on it, whatever the rounding
_MOST_COPIED_CELLS = 2**28


@dataclass(frozen=True, eq=False)
class _Copy:
    """The values of a dataset that no file holds, so that they outlive it."""

    grid: Grid
    values: Floats
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    bands: dict[int, str | None]


class Raster:
    """One band of a raster. It opens its file when first used, and threads may share it.

    Parameters
    ----------
    source : Path or open rasterio dataset
    band : int
        Counted from 1.
    resampling : {"bilinear", "nearest"}
    layer : str, optional
        The variable, in a file such as netCDF that has several.
    crs : pyproj.CRS, optional
        For a file that has none or a wrong one.
    nodata : float or "none", optional
        A stored value that means missing though the file does not say so, or "none" if all are real.
    """

    def __init__(
        self,
        source: Any,
        *,
        band: int = 1,
        resampling: str = "bilinear",
        layer: str | None = None,
        crs: CRS | None = None,
        nodata: float | str | None = None,
    ) -> None:
        if resampling not in RESAMPLINGS:
            raise InputError(f"resampling={resampling!r} is not known. {choices_hint(resampling, RESAMPLINGS)}")
        self.band, self.resampling, self.layer, self.nodata = band, resampling, layer, nodata
        self._crs = crs
        self._lock = threading.RLock()
        self._dataset: Any = None
        self._grid: Grid | None = None
        self.path = path_or_address(source) if isinstance(source, str | Path | Address) else file_behind(source)
        self.name = str(self.path or "The raster in memory")
        self._copy = None if self.path else self._copied(source)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lock": None, "_dataset": None, "_grid": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())

    @property
    def grid(self) -> Grid:
        """The raster's cells. Asking for them opens the file."""
        with self._lock:
            if self._grid is None:
                found = self._copy.grid if self._copy else grid_of(self._opened())
                self._grid = found if self._crs is None else replace(found, crs=self._crs)
            return self._grid

    @property
    def bands(self) -> dict[int, str | None]:
        """The number of each band of values in the file, with any name that it has."""
        with self._lock:
            return self._copy.bands if self._copy else _bands_of(self._opened())

    def close(self) -> None:
        """Let go of the file until it is next needed."""
        with self._lock:
            if self._dataset is not None:
                self._dataset.close()
            self._dataset = self._grid = None

    def sample(self, xy: Floats, crs: CRS | None) -> Floats:
        """Return the values at points of shape (n, 2) in a CRS; NaN in a nodata cell and outside.

        Beside nodata and at the edge, the bilinear weights are shared among the cells with a value.
        On a local grid (``crs`` is None) the raster's coordinates are taken as they stand.
        """
        grid = self.grid
        if crs is not None:
            if grid.crs is None:
                raise InputError(
                    f"{self.name} has no CRS. State it, as in raster('FILE', crs='EPSG:4326'), "
                    "or store it in the file with gdal_edit -a_srs."
                )
            xy = wrap(transform_xy(xy, crs, grid.crs), grid.corners[:, 0].mean(), full_turn(grid.crs))
        columns, rows = grid.to_cells(xy).T
        across = (columns >= -_EDGE) & (columns <= grid.width + _EDGE)
        inside = np.flatnonzero(across & (rows >= -_EDGE) & (rows <= grid.height + _EDGE))
        values = np.full(len(xy), np.nan)
        for group in _by_block(columns[inside], rows[inside]):
            chosen = inside[group]
            values[chosen] = self._interpolate(columns[chosen], rows[chosen], grid)
        return values

    def _interpolate(self, columns: Floats, rows: Floats, grid: Grid) -> Floats:
        left, top = int(columns.min()) - 1, int(rows.min()) - 1
        window = self._padded(top, int(rows.max()) + 2, left, int(columns.max()) + 2, grid)
        cells, stride = window.ravel(), window.shape[1]
        values = np.empty(len(rows))
        for batch in batches(len(rows), _BATCH):
            x, y = columns[batch], rows[batch]
            column = np.minimum((x + _EDGE).astype(np.intp), grid.width - 1)
            row = np.minimum((y + _EDGE).astype(np.intp), grid.height - 1)
            own = (row - top) * stride + (column - left)
            if self.resampling == "nearest":
                values[batch] = self._checked(cells[own])
                continue
            dx, dy = x - (column + 0.5), y - (row + 0.5)
            beside, below = np.sign(dx).astype(np.intp), np.sign(dy).astype(np.intp) * stride
            corners = self._checked(cells[np.stack([own, own + beside, own + below, own + beside + below])])
            values[batch] = _bilinear(corners, np.abs(dx), np.abs(dy))
        with self._lock:
            stored = self._copy or self._opened()
            scale, offset = float(stored.scales[self.band - 1]), float(stored.offsets[self.band - 1])
        return values * scale + offset

    def _checked(self, stored: Floats) -> Floats:
        """Refuse a value that is surely a code for missing: a map made with it would have a crater."""
        if self.nodata is None and (code := sure_code_among(stored)):
            raise InputError(
                f"{self.name} holds {code}, a usual code for missing, but not as its nodata value. "
                f"Write raster('FILE', nodata={code}), or nodata='none' if the value is real."
            )
        return stored

    def _padded(self, top: int, bottom: int, left: int, right: int, grid: Grid) -> Floats:
        """Read a window that may reach over the edge, beyond which lies NaN or the globe's other side."""
        window = np.full((bottom - top, right - left), np.nan)
        top_in, bottom_in = max(top, 0), min(bottom, grid.height)
        turn = full_turn(grid.crs)
        closed = turn is not None and abs(abs(grid.transform.a) * grid.width - turn) < 0.01 * grid.cell_size
        for shift in (-grid.width, 0, grid.width) if closed else (0,):
            start, stop = max(left, shift), min(right, shift + grid.width)
            if start < stop:
                part = self._stored(((top_in, bottom_in), (start - shift, stop - shift)))
                window[top_in - top : bottom_in - top, start - left : stop - left] = part
        return window

    def _stored(self, ranges: tuple[tuple[int, int], tuple[int, int]]) -> Floats:
        if self._copy is not None:
            return self._copy.values[slice(*ranges[0]), slice(*ranges[1])]
        with self._lock:
            return self._read(self._opened(), ranges)

    def _read(self, dataset: Any, ranges: Any) -> Floats:
        with reading(self.path or self.name):
            stored = dataset.read(self.band, window=ranges)
            missing = dataset.read_masks(self.band, window=ranges) == 0
        values: Floats = stored.astype(float)
        if isinstance(self.nodata, int | float):
            missing |= equal_to_code(values, self.nodata)
        # Esri's code for missing is the lowest float32, and files often lose the tag or its last digits.
        values[missing | (np.abs(values) > 1e38)] = np.nan
        return values

    def _opened(self) -> Any:
        if self._dataset is None:
            assert self.path is not None
            dataset = open_raster(self.path, self.layer)
            try:
                self._dataset = self._with_band(dataset)
            except InputError:
                dataset.close()
                raise
        return self._dataset

    def _with_band(self, dataset: Any) -> Any:
        if not 1 <= self.band <= dataset.count:
            raise InputError(f"{self.name} has no band {self.band}. Give band= from 1 to {dataset.count}.")
        if dataset.dtypes[self.band - 1].startswith("complex"):
            raise InputError(f"{self.name} holds complex numbers. Give a raster of real ones.")
        return dataset

    def _copied(self, dataset: Any) -> _Copy:
        if dataset.closed:
            raise InputError(f"The dataset {dataset.name} is closed. Give it while it is open, or give a path.")
        if dataset.width * dataset.height > _MOST_COPIED_CELLS:
            raise InputError(f"{dataset.name} is too large to hold in memory. Save it, and give the path.")
        values = self._read(self._with_band(dataset), None)
        return _Copy(grid_of(dataset), values, dataset.scales, dataset.offsets, _bands_of(dataset))


def file_behind(dataset: Any) -> Path | None:
    """Return the local file that gives just what an open dataset does, if there is one."""
    path = Path(dataset.name).absolute()
    if dataset.mode != "r" or not is_present(path):
        return None
    try:
        with open_raster(path) as again:
            same = (again.shape, again.transform, again.crs) == (dataset.shape, dataset.transform, dataset.crs)
    except InputError:
        return None
    return path if same else None


def _bands_of(dataset: Any) -> dict[int, str | None]:
    bands = zip(dataset.indexes, dataset.descriptions, dataset.colorinterp, strict=True)
    return {number: name for number, name, colour in bands if colour.name != "alpha"}


def _by_block(columns: Floats, rows: Floats) -> list[Integers | slice]:
    """Group points so that each group's window is small, however large the raster."""
    if not len(rows):
        return []
    if (np.ptp(columns) + 1) * (np.ptp(rows) + 1) <= _BLOCK**2:
        return [slice(None)]
    blocks = (rows / _BLOCK).astype(np.int64) * 2**32 + (columns / _BLOCK).astype(np.int64)
    order = np.argsort(blocks, kind="stable")
    return list(np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1))


def _bilinear(corners: Floats, dx: Floats, dy: Floats) -> Floats:
    """Interpolate from a point's own cell and the three beside it, shape (4, n), of which some are NaN."""
    weights = np.stack([(1 - dx) * (1 - dy), dx * (1 - dy), (1 - dx) * dy, dx * dy])
    rises = corners - corners[0]
    missing = np.isnan(rises)
    missing[0] = False  # a point in a nodata cell stays NaN
    rises[missing] = weights[missing] = 0
    values: Floats = corners[0] + (weights * rises).sum(axis=0) / weights.sum(axis=0)
    return values
