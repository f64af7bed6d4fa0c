"""Each group"s keywords with their types, for editors and mypy. None always means the default.

Written by ``python docs/make_reference.py`` from the declarations in ``__init__.py``. Do not edit.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypedDict

if TYPE_CHECKING:
    from pyproj import CRS

    from geokrige.variogram import Variogram


class ReadKeywords(TypedDict, total=False):
    id: str | None
    sites: str | PathLike[str] | Any | None
    wide: Literal["times", "sites"] | None
    layer: str | None
    where: str | None
    x: str | None
    y: str | None
    crs: str | int | CRS | None
    work_crs: str | int | CRS | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    date_format: str | None
    nodata: float | str | Iterable[float | str] | None
    censored: Literal["error", "half", "limit", "drop", "model"] | None
    qualifier_column: str | None
    centroids: bool | None
    vertices: bool | None
    duplicates: Literal["mean", "first", "error"] | None


class ModelKeywords(TypedDict, total=False):
    trend: Literal["constant", "linear", "quadratic", "cubic"] | None
    covariates: Mapping[str, Any] | Iterable[str] | None
    learn_from: str | PathLike[str] | Iterable[Any] | Mapping[str, Any] | None
    secondary: Mapping[str, Any] | Iterable[str] | None
    secondary_crs: str | int | CRS | None
    known: Mapping[Any, Any] | Iterable[str | tuple[Any, Any]] | None
    time: str | None
    depth: str | None
    along: str | PathLike[str] | Any | None
    mean: float | Literal["sample"] | None
    variogram: str | Variogram | None
    method: Literal["reml", "ml", "irwgls", "wls", "ols"] | None
    weighting: Literal["pairs-distance", "pairs", "cressie", "equal"] | None
    transform: Literal["none", "log", "sqrt", "boxcox", "logit", "normal-score"] | None
    indicator: float | str | None
    error_column: str | None
    screen: bool | None
    filter_nugget: bool | None


class BinKeywords(TypedDict, total=False):
    cutoff: float | str | None
    lag_width: float | str | None
    estimator: Literal["matheron", "cressie"] | None


class SearchKeywords(TypedDict, total=False):
    search: Literal["auto", "global", "smooth", "nearest"] | None
    neighbors: int | Literal["cv"] | None
    radius: float | str | Literal["cv"] | None
    min_neighbors: int | None
    sectors: int | None
    local_trend: bool | None


class UncertaintyKeywords(TypedDict, total=False):
    uncertainty: Literal["calibrated", "model"] | None
    floor: float | str | PathLike[str] | Any | Literal["none"] | None
    ceiling: float | str | PathLike[str] | Any | Literal["none"] | None
    units: str | None


class GridKeywords(TypedDict, total=False):
    cell_size: float | str | None
    bounds: Iterable[float] | None
    like: str | PathLike[str] | Any | None
    out_crs: str | int | CRS | None
    mask: str | PathLike[str] | Any | None


class LevelKeywords(TypedDict, total=False):
    times: str | float | date | Iterable[str | float | date] | None
    depths: str | float | Iterable[str | float] | None


class ChangeKeywords(TypedDict, total=False):
    change: Iterable[str | float | date] | None


class DatumKeywords(TypedDict, total=False):
    above: float | str | PathLike[str] | Any | None
    below: float | str | PathLike[str] | Any | None


class IntervalKeywords(TypedDict, total=False):
    level: float | None
    exceed: float | Iterable[float] | None


class TargetKeywords(TypedDict, total=False):
    at_crs: str | int | CRS | None


class ValidationKeywords(TypedDict, total=False):
    folds: int | None
    spatial_blocks: float | str | None
    groups: str | None
    holdout: str | PathLike[str] | Any | None
    seed: int | None


class PairKeywords(TypedDict, total=False):
    directions: float | Iterable[float] | str | None
    tolerance: float | None
    covariogram: bool | None


class ContourKeywords(TypedDict, total=False):
    contour_interval: float | None
    contour_levels: float | Iterable[float] | str | None
    color_range: Iterable[float] | None
    color_scale: Literal["linear", "log"] | None


class OutputKeywords(TypedDict, total=False):
    outputs: Literal["prediction", "std_error", "contours", "model", "report", "trend", "median", "lower", "upper", "gradient", "applicability", "netcdf", "figure"] | Iterable[Literal["prediction", "std_error", "contours", "model", "report", "trend", "median", "lower", "upper", "gradient", "applicability", "netcdf", "figure"]] | str | None
    show: Literal["mean", "median"] | None
    title: str | None
    overlay: str | PathLike[str] | Any | None
    contour_format: Literal["gpkg", "shp", "geojson"] | None
    creation_options: Mapping[str, Any] | Iterable[str] | None


class RunKeywords(TypedDict, total=False):
    overwrite: bool | None
    workers: int | None


class ClusterKeywords(TypedDict, total=False):
    scheduler: str | Any | None


class RemoteKeywords(TypedDict, total=False):
    allow_remote: bool | None


class JobKeywords(TypedDict, total=False):
    by: str | None
    regions: str | None
    region_field: str | None
    region_buffer: float | str | None
    shared_scale: bool | None
    append: bool | None
    zones: str | None
    quiet: bool | None


class BlockKeywords(TypedDict, total=False):
    block: bool | None
    discretization: int | None


class TotalKeywords(TypedDict, total=False):
    total: bool | None


class SimulationKeywords(TypedDict, total=False):
    realizations: int | None
    seed: int | None


class ZoneKeywords(TypedDict, total=False):
    zone_field: str | None


class DesignKeywords(TypedDict, total=False):
    add: int | None
    drop: int | None
    candidates: str | PathLike[str] | Any | None


class ProtectionKeywords(TypedDict, total=False):
    keep: str | None
