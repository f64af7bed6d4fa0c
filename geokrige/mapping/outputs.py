"""The files of a map: their names, and what was written to them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from geokrige.errors import rounded
from geokrige.gis.grid.cells import Grid
from geokrige.gis.raster.files import open_raster
from geokrige.model.fit.fitted import FittedModel, exceed_name
from geokrige.model.predict.changes import CHANGES
from geokrige.model.predict.levels import Levels
from geokrige.model.validate.baseline import WORSE
from geokrige.model.validate.validation import Validation
from geokrige.options import EXTRA_OUTPUTS
from geokrige.plots.palettes import ColorScale
from geokrige.runtime.arrays import Floats

RASTERS = ("prediction", "std_error", *EXTRA_OUTPUTS, "applicability")
VECTOR_LAYERS = ("contours", "std_error_contours", "bands", "samples")
_SINGLE_FILES = {"netcdf": "surface.nc", "model": "model.json", "report": "report.html"}


@dataclass(frozen=True)
class MapFiles:
    """The files that the output options ask for."""

    outputs: tuple[str, ...]
    exceed: tuple[float, ...]
    contour_format: str
    change: bool = False
    thumbnail: str | None = None
    shown: str = "prediction"
    screened: bool = False

    @property
    def illustrated(self) -> bool:
        """Whether some output shows the two main rasters and the validation."""
        return bool(self.thumbnail or {"contours", "report", "figure"} & set(self.outputs))

    @property
    def rasters(self) -> list[str]:
        """The names of the rasters."""
        named = (name for name in (*RASTERS, "gradient") if name in self.outputs)
        return [*named, *map(exceed_name, self.exceed), *(CHANGES if self.change else ())]

    @property
    def layers(self) -> list[str]:
        """The names of the vector layers."""
        of_contours = [*VECTOR_LAYERS, *["change_contours"] * self.change, *["screened"] * self.screened]
        return of_contours * ("contours" in self.outputs) + ["flow"] * ("gradient" in self.outputs)

    def paths(self, folder: Path) -> dict[str, Path]:
        """Return the path of each output by its name."""
        names = {name: f"{name}.tif" for name in self.rasters}
        layers = self.layers if self.contour_format != "gpkg" else ["contours"] * bool(self.layers)
        names |= {layer: f"{layer}.{self.contour_format}" for layer in layers}
        names |= {k: name for k, name in _SINGLE_FILES.items() if k in self.outputs}
        names |= {"figure": "map.pdf", "figure_png": "map.png"} if "figure" in self.outputs else {}
        return {key: folder / name for key, name in names.items()}

    @property
    def names(self) -> list[str]:
        """The name of every file."""
        paths = self.paths(Path()).values()
        styles = [f"{path.stem}.qml" for path in paths if path.suffix in (".tif", ".shp", ".geojson")]
        return [*(path.name for path in paths), *styles, *filter(None, [self.thumbnail])]

    def keeping_model(self, sources: Iterable[Path], folder: Path) -> Self:
        """Leave ``model.json`` out if it is the map's own source, which no output may replace."""
        own = folder / "model.json"
        if own.exists() and any(path.exists() and own.samefile(path) for path in sources):
            return replace(self, outputs=tuple(name for name in self.outputs if name != "model"))
        return self

    def left_over(self, folder: Path) -> list[str]:
        """Return the rasters and contours in a folder that another map wrote."""
        patterns = [f"{name}.tif" for name in (*RASTERS, *CHANGES, "gradient", "exceed_*")]
        patterns += ["contours.gpkg", "contours.shp", "contours.geojson", "surface.nc", "report.html", "map.pdf"]
        return [path.name for pattern in patterns for path in folder.glob(pattern) if path.name not in self.names]


def read_band(raster: Any, band: int, window: Any) -> Any:
    """Return a window of an open raster's band, counted from 0."""
    return raster.read(band + 1, window=window)


@dataclass(frozen=True, eq=False)
class Written:
    """A raster on disk, with the extremes, colours and contour levels that all its bands share."""

    path: Path
    title: str
    low: float
    high: float
    scale: ColorScale
    levels: Floats

    def preview(self, size: int, band: int = 0) -> Floats:
        """Return a band's values at no more than ``size`` cells a side."""
        with open_raster(self.path) as raster:
            step = -(-max(raster.shape) // size)
            shape = tuple(-(-side // step) for side in raster.shape)
            return np.asarray(raster.read(band + 1, out_shape=shape), dtype=float)

    def blocks(self, band: int = 0) -> Iterator[Floats]:
        """Yield all of a band's values, a block at a time."""
        with open_raster(self.path) as raster:
            for _, window in raster.block_windows(1):
                yield np.asarray(read_band(raster, band, window), dtype=float)

    def write_thumbnail(self, path: Path) -> None:
        """Write a small picture."""
        from matplotlib.image import imsave

        values = self.preview(320)
        imsave(path, self.scale.shares(values.ravel()).reshape(values.shape), 0, 1, self.scale.colormap)


@dataclass(frozen=True, eq=False)
class MapResult:
    """What a map came to. ``loss`` is the warning that it is worse than the samples' average, or empty."""

    model: FittedModel
    grid: Grid
    validation: Validation | None
    paths: dict[str, Path]
    prediction: Written | None
    levels: Levels | None
    cautions: list[str]
    loss: str = ""
    shown: Written | None = None

    def summary(self) -> str:
        """Return a few lines for the terminal."""
        size = f"{self.grid.width:,} x {self.grid.height:,}"
        lines = [f"Mapped {self.model.title} from {self.model.data.n:,} samples on {size} cells"]
        if self.levels:
            lines[0] += f" at {self.levels}"
        if self.prediction:
            lines[0] += f": {rounded(self.prediction.low)} to {rounded(self.prediction.high)}"
        units = f" {self.model.units}" if self.model.units else ""
        if v := self.validation:
            schemes = {"Leave-one-out": v.to_dict()}
            if self.levels:
                schemes = {f"By {self.levels.axis.place}": v.by_place or {}, "By reading": v.to_dict()}
            lines += [
                f"{name}: RMSE {rounded(each['rmse'], 3)}{units}; "
                f"the {100 * v.level:g}% intervals hold {each['coverage']:.0%}"
                for name, each in ({"The map's typical error": v.map} | schemes).items()
                if each
            ]
            others = {
                "secondaries": self.model.regression.alone and v.without_secondary,
                "known lines": v.without_known,
                "learned trend": v.without_learned,
            }
            for name, other in others.items():
                if other:
                    on_map = f"{rounded(other['map']['rmse'], 3)} on the map, " if other["map"] else ""
                    lines.append(f"Without the {name}: RMSE {on_map}{rounded(other['rmse'], 3)} by leave-one-out")
        lines = [WORSE, *lines] if self.loss else lines
        return "\n".join([*lines, *self.cautions, *(f"  {path}" for path in self.paths.values())])
