"""A raster's values at any points, read by window."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from geokrige.errors import InputError, choices_hint
from geokrige.gis.addresses import Address
from geokrige.gis.crs.longitudes import full_turn, wrap
from geokrige.gis.crs.systems import crs_name, transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.arrays import NO_CRS, ArrayBands, is_array
from geokrige.gis.raster.files import grid_of, is_present, open_raster, path_or_address, reading, small_cache
from geokrige.gis.raster.steps import Steps, date_label, named_steps, steps_in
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

    def steps(self) -> Steps | None:
        """Only one band was copied."""
        return None

    def read(self, _band: int, ranges: tuple[tuple[int, int], tuple[int, int]]) -> Floats:
        """Return some rows and columns."""
        return self.values[slice(*ranges[0]), slice(*ranges[1])]


class Raster:
    """One band of a raster. It opens its file when first used, and threads may share it.

    Parameters
    ----------
    source : Path, open rasterio dataset or DataArray
    band : int or str
        Counted from 1, or its name or date. It is read wherever no other is asked for.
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
        band: int | str = 1,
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
        self._number = 1  # of the band, once the file has been asked
        self.is_array = is_array(source)
        is_named = isinstance(source, str | Path | Address)
        self.path = path_or_address(source) if is_named else None if self.is_array else file_behind(source)
        self.name = str(self.path or ("The DataArray" if self.is_array else "The raster in memory"))
        self._copy = None if self.path else ArrayBands(source) if self.is_array else self._copied(source)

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

    @cached_property
    def steps(self) -> Steps | None:
        """The dates of its bands; None if they have none, or are several variables of one date."""
        with self._lock:
            count = len(self.bands)
            try:
                with reading(self.path or self.name):
                    steps = self._copy.steps() if self._copy else steps_in(self._opened())
            except InputError:
                if count > 1:
                    raise
                return None  # an only band is taken whatever its date
        distinct = len(np.unique(steps.dates)) if steps else 0
        if steps and 1 < distinct < len(steps):
            raise InputError(
                f"{self.name} has several bands for one date, among its {steps}. "
                "Keep one variable and level with one band a date, or fix a band with band=."
            )
        return steps if distinct > 1 or (distinct and count == 1) else None

    def from_file(self, path: Path | Address) -> Raster:
        """Return another file, read in the same way."""
        keywords: dict[str, Any] = {"band": self.band, "resampling": self.resampling, "layer": self.layer}
        return Raster(path, crs=self._crs, nodata=self.nodata, **keywords)

    def in_passing(self, many: bool) -> AbstractContextManager[None]:
        """Keep GDAL from caching each of ``many`` bands, unless they share their blocks and would be unpacked anew."""
        with self._lock:
            shared = self._copy or getattr(self._opened().interleaving, "name", "") == "pixel"
        return small_cache() if many and not shared else nullcontext()

    def contents(self, xy: Floats, crs: CRS | None, band: int | None = None) -> Iterator[bytes]:
        """Yield all that decides the values in the box around some places, or with no place anywhere."""
        grid, band = self.grid, self._band(band)
        cells, size = self._cells(xy, crs), np.array([grid.width, grid.height])
        (left, top), (right, bottom) = (0, 0), size
        if len(cells) and np.isfinite(cells).all():
            # For the bilinear weights, and for edges that bend.
            margin = 2 + 0.02 * np.ptp(cells, axis=0) + self._margin(cells)
            ends = np.array([cells.min(axis=0) - margin, cells.max(axis=0) + margin + 1])
            (left, top), (right, bottom) = ends.clip(0, size).astype(int).tolist()
        yield repr((tuple(grid.transform), grid.shape, crs_name(grid.crs), self._scaling(band))).encode()
        for row in range(top, bottom if left < right else top, _BLOCK):
            yield self._stored(band, ((row, min(row + _BLOCK, bottom)), (left, right))).tobytes()

    def close(self) -> None:
        """Let go of the file until it is next needed."""
        with self._lock:
            if self._dataset is not None:
                self._dataset.close()
            self._dataset = self._grid = None

    def sample(self, xy: Floats, crs: CRS | None, band: int | None = None) -> Floats:
        """Return the values at points of shape (n, 2) in a CRS; NaN in a nodata cell and outside.

        Beside nodata and at the edge, the bilinear weights are shared among the cells with a value.
        On a local grid (``crs`` is None) the raster's coordinates are taken as they stand.
        """
        grid, band = self.grid, self._band(band)
        columns, rows = self._cells(xy, crs).T
        across = (columns >= -_EDGE) & (columns <= grid.width + _EDGE)
        inside = np.flatnonzero(across & (rows >= -_EDGE) & (rows <= grid.height + _EDGE))
        values = np.full(len(xy), np.nan)
        for group in _by_block(columns[inside], rows[inside]):
            chosen = inside[group]
            values[chosen] = self._interpolate(columns[chosen], rows[chosen], grid, band)
        return values

    def around(self, xy: Floats, crs: CRS | None, count: int, reach: int) -> Iterator[Floats]:
        """Yield the values within ``reach`` cells of each of at most ``count`` of the places that lie on the raster."""
        grid, band = self.grid, self._band(None)
        cells = np.floor(self._cells(xy, crs))
        cells = np.unique(cells[((cells >= 0) & (cells < (grid.width, grid.height))).all(axis=1)], axis=0)
        scale, offset = self._scaling(band)
        for column, row in cells[:: 1 + len(cells) // count].astype(int).tolist():
            yield self._padded(row - reach, row + reach, column - reach, column + reach, grid, band) * scale + offset

    def _cells(self, xy: Floats, crs: CRS | None) -> Floats:
        grid = self.grid
        if crs is not None:
            if grid.crs is None:
                raise InputError(
                    NO_CRS
                    if self.is_array
                    else f"{self.name} has no CRS. State it, as in raster('FILE', crs='EPSG:4326'), "
                    "or store it in the file with gdal_edit -a_srs."
                )
            xy = wrap(transform_xy(xy, crs, grid.crs), grid.corners[:, 0].mean(), full_turn(grid.crs))
        return grid.to_cells(xy)

    def _margin(self, cells: Floats) -> Floats:
        """Return how many more columns and rows around some cells decide their values."""
        return np.zeros(2)

    def _band(self, asked: int | None) -> int:
        """Return the number of the band to read, once the file has been opened."""
        return asked or self._number

    def _scaling(self, band: int) -> tuple[float, float]:
        with self._lock:
            stored = self._copy or self._opened()
            return float(stored.scales[band - 1]), float(stored.offsets[band - 1])

    def _interpolate(self, columns: Floats, rows: Floats, grid: Grid, band: int) -> Floats:
        left, top = int(columns.min()) - 1, int(rows.min()) - 1
        window = self._padded(top, int(rows.max()) + 2, left, int(columns.max()) + 2, grid, band)
        scale, offset = self._scaling(band)
        return self._between(window, top, left, columns, rows, grid) * scale + offset

    def _between(self, window: Floats, top: int, left: int, columns: Floats, rows: Floats, grid: Grid) -> Floats:
        """Return the values at fractional columns and rows, from a window that holds the cells around them."""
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
        return values

    def _checked(self, stored: Floats) -> Floats:
        """Refuse a value that is surely a code for missing: a map made with it would have a crater."""
        if self.nodata is None and (code := sure_code_among(stored)):
            fix = f"Write raster('FILE', nodata={code}), or nodata='none' if the value is real."
            raise InputError(
                f"{self.name} holds {code}, a usual code for missing, but not as its nodata value. "
                + (f"Give array.where(array != {code})." if self.is_array else fix)
            )
        return stored

    def _padded(self, top: int, bottom: int, left: int, right: int, grid: Grid, band: int) -> Floats:
        """Read a window that may reach over the edge, beyond which lies NaN or the globe's other side."""
        window = np.full((bottom - top, right - left), np.nan)
        top_in, bottom_in = max(top, 0), min(bottom, grid.height)
        for shift in (-grid.width, 0, grid.width) if self._is_closed(grid) else (0,):
            start, stop = max(left, shift), min(right, shift + grid.width)
            if start < stop:
                part = self._stored(band, ((top_in, bottom_in), (start - shift, stop - shift)))
                window[top_in - top : bottom_in - top, start - left : stop - left] = part
        return window

    @staticmethod
    def _is_closed(grid: Grid) -> bool:
        """Say whether the rows go all round the globe."""
        turn = full_turn(grid.crs)
        return turn is not None and bool(abs(abs(grid.transform.a) * grid.width - turn) < 0.01 * grid.cell_size)

    def _stored(self, band: int, ranges: tuple[tuple[int, int], tuple[int, int]]) -> Floats:
        if self._copy is not None:
            return self._copy.read(band, ranges)
        with self._lock:
            return self._read(self._opened(), band, ranges)

    def _read(self, dataset: Any, band: int, ranges: Any) -> Floats:
        with reading(self.path or self.name):
            stored = dataset.read(band, window=ranges)
            missing = dataset.read_masks(band, window=ranges) == 0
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
        self._number = self.band if isinstance(self.band, int) else self._band_named(dataset, self.band)
        if not 1 <= self._number <= dataset.count:
            raise InputError(f"{self.name} has no band {self.band}. Give band= from 1 to {dataset.count}.")
        if dataset.dtypes[self._number - 1].startswith("complex"):
            raise InputError(f"{self.name} holds complex numbers. Give a raster of real ones.")
        return dataset

    def _band_named(self, dataset: Any, wanted: str) -> int:
        """Find a band by its name, or else by its date, its name in another case, or a number in quotes."""
        names = {number: name for number, name in _bands_of(dataset).items() if name}
        found = [number for number, name in names.items() if name == wanted]
        found = found or [number for number, name in names.items() if name.casefold() == wanted.casefold()]
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= dataset.count:
            return int(wanted)
        if not found and (steps := steps_in(dataset)):
            names = {int(band): date_label(date) for band, date in zip(steps.bands, steps.dates, strict=True)} | names
            if asked := named_steps([wanted]):
                found = steps.bands[steps.dates == asked.dates[0]].tolist()
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{self.name} has {len(found)} bands called {wanted!r}. Give band= one of {found[:12]}.")
        hint = choices_hint(wanted, list(names.values()), "Its bands") if names else "Its bands have only numbers."
        raise InputError(f"{self.name} has no band {wanted!r}. {hint}")

    def _copied(self, dataset: Any) -> _Copy:
        if dataset.closed:
            raise InputError(f"The dataset {dataset.name} is closed. Give it while it is open, or give a path.")
        if dataset.width * dataset.height > _MOST_COPIED_CELLS:
            raise InputError(f"{dataset.name} is too large to hold in memory. Save it, and give the path.")
        values = self._read(self._with_band(dataset), self._number, None)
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
