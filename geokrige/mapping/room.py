"""Refusing, before the work, rasters that the disk cannot hold.

How well a map will pack is not known beforehand, so only what cannot fit at best is refused.
"""

from pathlib import Path

from geokrige.errors import InputError, counted
from geokrige.gis.grid.cells import Grid
from geokrige.gis.grid.mask import Mask
from geokrige.gis.raster.geotiff import CELL_BYTES, MOST_UNPACKED, check_creation_options
from geokrige.mapping.outputs import MapFiles
from geokrige.options.parsed import Options
from geokrige.runtime.machine import check_disk, free_disk, in_bytes
from geokrige.runtime.notes import Notes

#: Of a grid at all its levels: a terabyte a raster, unpacked.
MOST_CELLS_IN_ALL = 250_000_000_000
#: The most by which compression shrinks a smooth map, and a realisation, whose last digits are noise.
_MAP_PACKING, _FIELD_PACKING = 16, 2


def least_bytes(files: MapFiles, grid: Grid, mask: Mask | None, levels: int, options: Options) -> float:
    """Return the least that a finished map takes. NetCDF is not packed, and also holds the cells outside a mask."""
    rasters = len(files.rasters) * _unpacked(grid, mask, levels) / _packing(options, _MAP_PACKING)
    return rasters + ("netcdf" in files.outputs) * 2 * _unpacked(grid, None, levels)


def check_map_room(
    folder: Path, files: MapFiles, grid: Grid, mask: Mask | None, levels: int, options: Options, notes: Notes
) -> None:
    """Refuse a map that cannot fit, and warn of one that fits only if it packs well."""
    what = f"{grid.width:,} x {grid.height:,} cells" + (f" at {levels:,} levels" if levels > 1 else "")
    fix = "Give a larger `cell_size`" + (
        f", or fewer `{'depths' if options.levels.depths else 'times'}`" * (levels > 1)
    )
    each, count = _unpacked(grid, mask, levels), max(len(files.rasters), 2 * files.illustrated)
    if each > CELL_BYTES * MOST_CELLS_IN_ALL:
        raise InputError(
            f"{what} are {in_bytes(count * each)} of rasters; the limit is {MOST_CELLS_IN_ALL:,} cells in all. {fix}."
        )
    needed = max(least_bytes(files, grid, mask, levels, options), count * _draft(each, _MAP_PACKING))
    check_disk(needed, folder, what, f"{fix}, or another `out`.")
    if count * each > (free := free_disk(folder)):
        notes.warn(
            f"{what} are {in_bytes(count * each)} of rasters before compression, and {folder} has {in_bytes(free)} "
            f"free. The disk may fill. {fix}, to be safe."
        )


def check_realizations_room(folder: Path, grid: Grid, mask: Mask | None, levels: int, options: Options) -> None:
    """Refuse realisations that cannot fit. Each level has its own file."""
    each = _unpacked(grid, mask, count := options.simulation.realizations)
    what = f"{counted(count, 'realisation')} of {grid.width:,} x {grid.height:,} cells"
    check_disk(
        levels * _draft(each, _packing(options, _FIELD_PACKING)),
        folder,
        what + (f" at {levels:,} levels" if levels > 1 else ""),
        "Give fewer `realizations`, a larger `cell_size`, or another `out`.",
    )


def _unpacked(grid: Grid, mask: Mask | None, bands: int) -> int:
    return CELL_BYTES * bands * (grid.width * grid.height if mask is None else mask.count)


def _draft(unpacked: int, packing: int) -> float:
    """Return the least that a raster takes while it is being written."""
    return unpacked if unpacked <= MOST_UNPACKED else unpacked / packing


def _packing(options: Options, usual: int) -> int:
    return 1 if check_creation_options(options.output.creation_options)["COMPRESS"] == "NONE" else usual
