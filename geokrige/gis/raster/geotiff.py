"""Writing Cloud Optimized GeoTIFFs window by window.

GDAL's COG driver can only copy a finished raster, so the windows go to a plain tiled file first. Before GDAL 3.11 it
also mixes all bands in each block, so that reading one means unpacking all. A deep stack is therefore copied by the
GTiff driver, in the same layout but band after band.
"""

import math
import re
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import rasterio
import rasterio.shutil
from pyproj import CRS
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from geokrige.errors import InputError, OutputError, choices_hint
from geokrige.gis.crs.systems import check_stored
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.files import cap_cache
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, ignoring
from geokrige.runtime.parallel import batches, in_parallel, worker_count

_BLOCK = 256
CELL_BYTES = 4
#: The most bytes of a raster whose windows wait unpacked, which is quicker. A larger one might fill the disk so.
MOST_UNPACKED = 4_000_000_000

_DEFAULT_OPTIONS = {
    "COMPRESS": "DEFLATE",
    "LEVEL": "1",
    "PREDICTOR": "YES",
    "BLOCKSIZE": str(_BLOCK),
    "OVERVIEW_RESAMPLING": "AVERAGE",
    "BIGTIFF": "IF_SAFER",
}

# The driver's other options resample the map or round its values, and it only logs a wrong value.
_ALLOWED_OPTIONS = {
    "BIGTIFF": "YES|NO|IF_NEEDED|IF_SAFER",
    "BLOCKSIZE": "64|128|256|512|1024|2048",
    "COMPRESS": "NONE|LZW|DEFLATE|ZSTD|LZMA|LERC|LERC_DEFLATE|LERC_ZSTD",
    "GEOTIFF_VERSION": "AUTO|1.0|1.1",
    "LEVEL": "1|2|3|4|5|6|7|8|9",
    "OVERVIEWS": "AUTO|NONE",
    "OVERVIEW_RESAMPLING": "NEAREST|AVERAGE|BILINEAR|CUBIC|CUBICSPLINE|LANCZOS|MODE|RMS",
    "PREDICTOR": "YES|NO|STANDARD|FLOATING_POINT",
    "SPARSE_OK": "YES|NO|TRUE|FALSE",
}
_PREDICTOR_NUMBERS = {"1": "NO", "2": "STANDARD", "3": "FLOATING_POINT"}
_MOST_MIXED = 16  # bands in a block
_LARGEST_VIEW = 512  # cells along a side, up to which GDAL's check of a COG asks for no overview
_LEVEL_NAMES = {"DEFLATE": "ZLEVEL", "ZSTD": "ZSTD_LEVEL", "LZMA": "LZMA_PRESET"}


def check_creation_options(options: Mapping[str, Any] | None) -> dict[str, str]:
    """Return the COG driver's options with the user's laid over the defaults, or refuse them."""
    chosen = {}
    for given, value in (options or {}).items():
        name = given.strip().upper()
        if name not in _ALLOWED_OPTIONS:
            hint = choices_hint(given, _ALLOWED_OPTIONS, "Those that keep the grid and the values")
            raise InputError(f"`creation_options`: {given!r} cannot be set. {hint}")
        word = ("YES" if value else "NO") if isinstance(value, bool) else str(value).strip().upper()
        chosen[name] = _PREDICTOR_NUMBERS.get(word, word) if name == "PREDICTOR" else word
        if chosen[name] not in (allowed := _ALLOWED_OPTIONS[name].split("|")):
            raise InputError(f"`creation_options`: {name} cannot be {value!r}. {choices_hint(word, allowed)}")
    defaults = dict(_DEFAULT_OPTIONS)
    if not re.fullmatch("DEFLATE|ZSTD", chosen.get("COMPRESS", "DEFLATE")):
        del defaults["LEVEL"], defaults["PREDICTOR"]
    return defaults | chosen


def _for_stack(options: Mapping[str, str]) -> dict[str, str]:
    """Return the COG driver's options in the GTiff driver's words."""
    found = {name: options[name] for name in ("COMPRESS", "BIGTIFF", "GEOTIFF_VERSION", "SPARSE_OK") if name in options}
    found |= dict.fromkeys(("BLOCKXSIZE", "BLOCKYSIZE"), options["BLOCKSIZE"])
    if re.fullmatch("LZW|DEFLATE|ZSTD", method := options["COMPRESS"]):
        found["PREDICTOR"] = {"NO": "1", "STANDARD": "2"}.get(options.get("PREDICTOR", "NO"), "3")
    if "LEVEL" in options and (level := _LEVEL_NAMES.get(method.removeprefix("LERC_"))):
        found[level] = options["LEVEL"]
    return found | {"TILED": "YES", "INTERLEAVE": "BAND", "COPY_SRC_OVERVIEWS": "YES"}


@dataclass
class _Statistics:
    """A band's running statistics, merged by the pairwise rule of Chan, Golub and LeVeque."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0  # about the mean
    minimum: float = math.nan
    maximum: float = math.nan
    checksum: int = 0

    @classmethod
    def of(cls, band: Floats) -> Self:
        if not (values := _known(band)).size:
            return cls()
        mean = float(values.mean(dtype=float))
        departures = np.subtract(values, mean, dtype=float)
        squares = float(np.einsum("i,i", departures, departures))
        return cls(values.size, mean, squares, float(values.min()), float(values.max()), _checksum(values))

    def add(self, other: Self) -> None:
        share, shift = other.count / (self.count + other.count), other.mean - self.mean
        self.squares += other.squares + shift**2 * self.count * share
        self.mean += shift * share
        self.count += other.count
        self.minimum = float(np.fmin(self.minimum, other.minimum))
        self.maximum = float(np.fmax(self.maximum, other.maximum))
        self.checksum += other.checksum

    def tags(self, cells: int) -> dict[str, str]:
        figures = {"VALID_PERCENT": 100 * self.count / cells}
        if self.count:
            deviation = math.sqrt(self.squares / self.count)
            figures |= {"MINIMUM": self.minimum, "MAXIMUM": self.maximum, "MEAN": self.mean, "STDDEV": deviation}
        return {f"STATISTICS_{name}": repr(figure) for name, figure in figures.items()}


class RasterWriter:
    """Streams windows into a float32 COG whose nodata is NaN.

    Use it in a ``with`` block: `write` each cell at most once, then `finish`. Cells that are never
    written are nodata. Leaving the block without finishing leaves no file.
    """

    def __init__(
        self,
        path: Path | str,
        grid: Grid,
        *,
        descriptions: Sequence[str],
        units: str | None = None,
        creation_options: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        self.path = Path(path).absolute()
        self.grid = grid
        # GDAL drops control characters and outer spaces, which would look like a failed write.
        self._descriptions = tuple(re.sub(r"[\x00-\x1f]", " ", text).strip() for text in descriptions)
        self._options = check_creation_options(creation_options)
        self._units = units
        self._tags = dict(tags or {})
        self._temporary = self.path.with_name(f".{uuid.uuid4().hex[:8]}")
        self._statistics = [_Statistics() for _ in self._descriptions]
        self._lock = threading.Lock()
        self._dataset: Any = None

    @property
    def minimum(self) -> float:
        """The lowest value written to any band, as stored; NaN if there is none."""
        return float(np.fmin.reduce([band.minimum for band in self._statistics]))

    @property
    def maximum(self) -> float:
        """The highest value written to any band, as stored; NaN if there is none."""
        return float(np.fmax.reduce([band.maximum for band in self._statistics]))

    def __enter__(self) -> Self:
        cap_cache()
        size = CELL_BYTES * self.grid.width * self.grid.height * len(self._descriptions)
        packing = {"compress": "DEFLATE", "zlevel": 1, "predictor": 3} if size > MOST_UNPACKED else {}
        # A site grid of unit cells that starts at (0, 0) looks to rasterio like no grid at all.
        with self._gdal(), ignoring(category=NotGeoreferencedWarning):
            self._dataset = rasterio.open(
                self._temporary,
                "w",
                driver="GTiff",
                width=self.grid.width,
                height=self.grid.height,
                count=len(self._descriptions),
                dtype="float32",
                nodata=math.nan,
                transform=self.grid.transform,
                crs=None if self.grid.crs is None else self.grid.crs.to_wkt(),
                tiled=True,
                blockxsize=_BLOCK,
                blockysize=_BLOCK,
                interleave="band",
                sparse_ok=True,
                bigtiff="YES",
                **packing,
            )
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OutputError), self._gdal():  # an unfinished file is dropped, so its faults are moot
            self._dataset.close()
        self._temporary.unlink(missing_ok=True)

    def write(self, window: Window, array: Floats, first_band: int = 1) -> None:
        """Write values of shape (height, width), or (bands, height, width) from ``first_band`` on."""
        if array.shape[-2:] != (window.height, window.width):  # GDAL would resample them to fit
            raise ValueError(f"An array of shape {array.shape} does not fit {window}.")
        stored = [self._as_stored(band) for band in array.reshape(-1, *array.shape[-2:])]
        with self._lock, self._gdal():
            for index, (band, own) in enumerate(stored, start=first_band):
                if own.count:
                    self._dataset.write(band, index, window=window)
                    self._statistics[index - 1].add(own)

    def _as_stored(self, values: Floats) -> tuple[Floats, _Statistics]:
        with np.errstate(over="ignore"):
            band: Floats = values.astype(np.float32)
        if np.isinf(band).any():
            raise InputError(
                f"{self.path.name} would hold a value of size {np.nanmax(np.abs(values)):.3g}, and a float32 "
                "raster ends at 3.4e38. Rescale the values, or look for a trend or transform that runs "
                "away far from the samples and limit the map with `mask`."
            )
        return band, _Statistics.of(band)

    def finish(self) -> None:
        """Make the COG at ``path``, with statistics, band descriptions and overviews."""
        threads = worker_count()
        try:
            with self._gdal():
                self._dataset.descriptions = self._descriptions
                if self._units:
                    self._dataset.units = [self._units] * len(self._descriptions)
                self._dataset.update_tags(**self._tags)
                for index, band in enumerate(self._statistics, start=1):
                    self._dataset.update_tags(index, **band.tags(self.grid.width * self.grid.height))
                driver, options = "COG", self._options
                if len(self._descriptions) > _MOST_MIXED:
                    driver, options = "GTiff", _for_stack(options)
                    self._add_overviews()
                self._dataset.close()
                rasterio.shutil.copy(self._temporary, self.path, driver=driver, NUM_THREADS=threads, **options)
                self._temporary.unlink()
                self._verify()
        except BaseException:
            with suppress(OSError):
                self.path.unlink()
            raise

    def _add_overviews(self) -> None:
        """Halve a stack until it fits a block, as the COG driver does, unless a screen shows it whole as it is."""
        halvings = math.ceil(math.log2(max(self.grid.shape) / int(self._options["BLOCKSIZE"])))
        if halvings > 0 and max(self.grid.shape) > _LARGEST_VIEW and self._options.get("OVERVIEWS") != "NONE":
            method = Resampling[self._options["OVERVIEW_RESAMPLING"].lower().replace("spline", "_spline")]
            self._dataset.build_overviews([2 ** (i + 1) for i in range(halvings)], method)

    def _verify(self) -> None:
        """Read the file back, since a write that fails as GDAL empties its cache raises nothing."""
        windows, threads = self.grid.tiles(4 * int(self._options["BLOCKSIZE"])), worker_count()
        parts = [(few, window) for few in batches(len(self._descriptions), _MOST_MIXED) for window in windows]

        def checksum(own: list[tuple[slice, Window]]) -> int:
            with self._opened() as written:
                tiles = (written.read(written.indexes[few], window=window) for few, window in own)
                return sum(_checksum(_known(tile)) for tile in tiles)

        found = in_parallel(checksum, [parts[i::threads] for i in range(min(threads, len(parts)))])
        if sum(found) != sum(band.checksum for band in self._statistics):
            raise OSError("it does not hold the values that were written")
        with self._opened() as written:
            if written.descriptions != tuple(text or None for text in self._descriptions):
                raise OSError("its metadata were lost")
            if self.grid.crs is not None and not written.crs:
                raise InputError(f"A GeoTIFF cannot hold the CRS {self.grid.crs.name}. Give another `out_crs`.")
            if self.grid.crs is not None:
                stored = CRS(written.crs.to_wkt(version="WKT2_2019"))
                check_stored(self.grid.corners, self.grid.crs, stored, "A GeoTIFF", Notes())

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with self._gdal(), rasterio.open(self.path) as written:
            yield written

    @contextmanager
    def _gdal(self) -> Iterator[None]:
        try:
            with rasterio.Env(GDAL_PAM_ENABLED=False, COG_TMP_COMPRESSION="NONE"):
                yield
        except (OSError, RasterioError, CPLE_BaseError, SystemError) as error:
            raise OutputError(
                f"{self.path} could not be written: {error.__cause__ or error}. "
                "Check that the disk has room and that the folder is writable."
            ) from error


def _known(band: Floats) -> Floats:
    """Return the values that are not NaN."""
    return band[~missing] if (missing := np.isnan(band)).any() else band.ravel()


def _checksum(values: Floats) -> int:
    """Return a sum over float32 values that does not depend on their order."""
    return values.size + int(values.view(np.uint32).sum(dtype=np.uint64))
