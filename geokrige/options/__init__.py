"""Every option, declared once. One that QGIS offers needs a ``label``.

After a change here, run ``python docs/make_reference.py``.

This package imports nothing heavy, so that ``--help`` is quick.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geokrige.options import kinds
from geokrige.options.declaration import OptionGroup, option

DEFAULT_OUTPUTS = ("prediction", "std_error", "contours", "model", "report")
EXTRA_OUTPUTS = ("trend", "median", "lower", "upper")
MOST_CONTOUR_LEVELS = 1000
MOST_NEIGHBORS = 2000


@dataclass(frozen=True, kw_only=True)
class ReadOptions(OptionGroup):
    """How the samples are read."""

    heading = "Reading"
    value: str | None = option(
        None, kinds.text("COLUMN"), "The column to map, or z for the points' height.", label="Value"
    )
    id: str | None = option(
        None,
        kinds.text("COLUMN"),
        "The name of each sample or station, for messages, layers and pictures. Default: a column that plainly is one.",
        label="Field that names the samples",
        basic=True,
    )
    sites: Any = option(
        None,
        kinds.layer("LAYER"),
        "The places, and other columns, of readings that have none. They are joined on --id, which is written "
        "READINGS=SITES where the two columns' names differ.",
        label="Sites, for readings without places",
    )
    wide: str | None = option(
        None,
        kinds.choice("times", "sites"),
        "The table has a column for each date, or for each site of --sites. --value and, under times, --time are "
        "then the names to give.",
        label="Wide table",
        glosses={"times": "a column for each date", "sites": "a column for each site"},
    )
    layer: str | None = option(None, kinds.text("NAME"), "The layer or sheet, in a file that has several.")
    where: str | None = option(
        None,
        kinds.text("SQL"),
        'Use only the rows that match, as in "depth < 50".',
        label="Use only the rows that match",
    )
    x: str | None = option(
        None,
        kinds.text("COLUMN"),
        "A table's column of eastings or longitudes.",
        label="A table's field with x or longitude",
    )
    y: str | None = option(
        None,
        kinds.text("COLUMN"),
        "A table's column of northings or latitudes.",
        label="A table's field with y or latitude",
    )
    crs: Any = option(
        None,
        kinds.CRS,
        "The input's CRS, if it has none or a wrong one; local for a site grid.",
        label="CRS of the samples, if the layer's is wrong",
        glosses={"local": "The samples are on a site grid, with no CRS"},
    )
    work_crs: Any = option(
        None,
        kinds.CRS,
        "The projected CRS in which distances are measured, or sphere for the whole globe. Default: chosen.",
        label="CRS in which distances are measured",
        glosses={"sphere": "Measure distances on the globe"},
    )
    encoding: str | None = option(None, kinds.text("NAME"), "The text encoding, as in cp1252.")
    decimal: str | None = option(
        None,
        kinds.choice("point", "comma"),
        "The decimal mark of numbers stored as text, if it is in doubt.",
        label="Decimal mark in text",
    )
    date_format: str | None = option(
        None,
        kinds.text("FORMAT"),
        "day-first, month-first, excel or a strftime pattern, for dates that do not show their own order.",
        label="Order of dates in text",
    )
    nodata: tuple[float | str, ...] = option(
        (),
        kinds.repeated(kinds.anything("VALUE", "float | str")),
        "A code that means missing, as in -9999; none says that every number is real. Repeats.",
        label="Codes for a missing value",
    )
    censored: str = option(
        "error",
        kinds.choice("error", "half", "limit", "drop", "model"),
        "What to do with values such as <0.5: stop, take half the limit, take the limit, drop them, or model them as "
        "lying somewhere below it.",
        label="Values below a detection limit",
        glosses={
            "error": "stop",
            "half": "take half the limit",
            "limit": "take the limit",
            "drop": "leave them out",
            "model": "somewhere below the limit",
        },
    )
    qualifier_column: str | None = option(
        None,
        kinds.text("COLUMN"),
        "The column that marks non-detects (<, U, ND, >), whose value is then their limit; none if no column does.",
        label="Field that marks non-detects",
    )
    centroids: bool = option(
        False,
        kinds.SWITCH,
        "Take polygons and lines as samples at their centres.",
        label="Take polygons and lines at their centres",
    )
    vertices: bool = option(
        False,
        kinds.SWITCH,
        "Take lines and outlines as samples along them, with their row's value or their heights.",
        label="Take samples along lines and outlines",
    )
    duplicates: str = option(
        "mean",
        kinds.choice("mean", "first", "error"),
        "What to do with samples at the same place.",
        label="Samples at the same place",
        glosses={"mean": "average them", "first": "take the first", "error": "stop"},
    )


@dataclass(frozen=True, kw_only=True)
class ModelOptions(OptionGroup):
    """The trend, the variogram and how they are fitted."""

    heading = "Model"
    trend: str = option(
        "constant",
        kinds.choice("constant", "linear", "quadratic", "cubic"),
        "A polynomial in x and y.",
        label="Trend across the area",
        basic=True,
        glosses={"constant": "no trend"},
    )
    covariates: Mapping[str, Any] | None = option(
        None,
        kinds.definitions("NAME[=EXPRESSION]"),
        "A covariate, as in elev=dem.tif or \"river=sqrt(distance('river.shp'))\". Repeats.",
        flag="--covariate",
        label="Covariates as expressions",
    )
    learn_from: tuple[Any, ...] | Mapping[str, Any] | None = option(
        None,
        kinds.sources("SOURCE"),
        "Covariates whose use is to be learnt: a folder or a pattern of rasters, every band of a stack, a column, or "
        "any covariate's definition. Repeats.",
        label="Covariates to learn a trend from",
    )
    secondary: Mapping[str, Any] | None = option(
        None,
        kinds.definitions("COLUMN[=LAYER]"),
        'Cokrige with this column, of the source or of another layer, as in Ni or "log(eca)=survey.csv". It takes '
        'the covariates named after a ~, as in "eca ~ elev + dist". Repeats.',
        label="Second variables to cokrige with",
    )
    secondary_crs: Any = option(
        None, kinds.CRS, "The CRS of a secondary's layer that states none.", label="CRS of a second variable's layer"
    )
    known: tuple[tuple[Any, Any], ...] = option(
        (),
        kinds.VALUED_LAYERS,
        "Lines, outlines or points where the value is known, as in shore.shp=0: a number, a column, z or a raster. "
        "The map honours them, and the fit and the scores leave them out. Repeats.",
        label="Lines where the value is known",
    )
    time: str | None = option(
        None,
        kinds.text("COLUMN"),
        "Model space and time, with each reading's date, date-time or plain number; or with a date's parts, as in "
        "date,time or year,month,day.",
        label="Field with the date or time",
    )
    depth: str | None = option(
        None,
        kinds.text("COLUMN|TOP,BOTTOM"),
        "Model space and depth, with each reading's depth or the ends of its interval; z for the points' height.",
        label="Field with the depth, or two as top,bottom",
    )
    along: Any = option(
        None,
        kinds.layer("LINE"),
        "Measure distance along and across this centre line, as for a river bed. The stretch is chosen by leaving out "
        "whole sections.",
        label="Centre line to measure along",
    )
    mean: float | str | None = option(
        None,
        kinds.or_word(kinds.number(), "sample"),
        "A known mean, for simple kriging. Under a transform it is that of the transformed values.",
        label="Known mean, for simple kriging",
    )
    variogram: Any = option(
        "auto",
        kinds.anything("SPEC", "str | Variogram"),
        'auto, a family, or a sum such as "nugget + spherical(range=900)". What is left out is fitted.',
        label="Variogram family or formula",
    )
    method: str = option(
        "reml",
        kinds.choice("reml", "ml", "irwgls", "wls", "ols"),
        "How the variogram is fitted.",
        label="How the variogram is fitted",
        glosses={
            "reml": "restricted maximum likelihood",
            "ml": "maximum likelihood",
            "irwgls": "generalised least squares",
            "wls": "weighted least squares",
            "ols": "ordinary least squares",
        },
    )
    weighting: str = option(
        "pairs-distance",
        kinds.choice("pairs-distance", "pairs", "cressie", "equal"),
        "The weights of the bins under wls and irwgls; pairs-distance is pairs / distance^2.",
        label="Weights of the variogram's bins",
    )
    transform: str = option(
        "none",
        kinds.choice("none", "log", "sqrt", "boxcox", "logit", "normal-score"),
        "Krige transformed values. Results are in the value's own units.",
        label="Transform of the values",
        basic=True,
    )
    indicator: float | str | None = option(
        None,
        kinds.number_or_text("VALUE|CLASS"),
        "Indicator kriging: map the probability of being above this value, or for a column of text of this class.",
        label="Threshold or class for indicator kriging",
    )
    error_column: str | None = option(
        None,
        kinds.text("COLUMN"),
        "Each sample's measurement error, as a standard deviation. With {value}_sd, each variable has its own column.",
        label="Field with the measurement error",
    )
    screen: bool = option(
        False,
        kinds.SWITCH,
        "Drop the readings, and with a time the stations, that their neighbours contradict grossly.",
        label="Drop grossly wrong readings",
    )
    filter_nugget: bool = option(
        False,
        kinds.SWITCH,
        "Treat the nugget as noise, and predict the smooth signal under it.",
        label="Smooth out the noise (nugget)",
    )


@dataclass(frozen=True, kw_only=True)
class BinOptions(OptionGroup):
    """The bins of the empirical variogram."""

    heading = "Empirical variogram"
    cutoff: float | str | None = option(
        None,
        kinds.distance(),
        "The longest pair. Default: a third of the samples' diagonal.",
        label="Longest distance between pairs",
    )
    lag_width: float | str | None = option(
        None, kinds.distance(), "The width of a bin. Default: a fifteenth of the cutoff.", label="Width of a bin"
    )
    estimator: str = option(
        "matheron",
        kinds.choice("matheron", "cressie"),
        "The plain mean, or Cressie and Hawkins' robust one.",
        label="Average within a bin",
        glosses={"matheron": "the plain mean", "cressie": "robust to outliers"},
    )


@dataclass(frozen=True, kw_only=True)
class SearchOptions(OptionGroup):
    """Which samples a prediction uses."""

    heading = "Search"
    search: str = option(
        "auto",
        kinds.choice("auto", "global", "smooth", "nearest"),
        "All samples, blended local solutions, or a moving window. auto is global, or smooth for many samples.",
        label="Samples used for each place",
        glosses={"global": "all samples", "smooth": "blended local solutions", "nearest": "a moving window"},
    )
    neighbors: int | str | None = option(
        None,
        kinds.or_word(kinds.count("K", most=MOST_NEIGHBORS), "cv"),
        "A window of the K nearest samples; cv picks K by leave-one-out.",
        label="Number of nearest samples",
    )
    radius: float | str | None = option(
        None,
        kinds.or_word(kinds.distance(), "cv"),
        "A window of the samples within this distance; cv picks it by leave-one-out.",
        label="Radius of the window",
    )
    min_neighbors: int = option(
        1, kinds.count(), "A place with fewer samples in its window is nodata.", label="Fewest samples in a window"
    )
    sectors: int = option(
        1,
        kinds.count(most=16),
        "Share the window's K samples evenly among this many compass sectors.",
        label="Number of compass sectors",
    )
    local_trend: bool = option(
        False,
        kinds.SWITCH,
        "Estimate the trend again in each window, as gstat does.",
        label="Fit the trend again in each window",
    )


@dataclass(frozen=True, kw_only=True)
class UncertaintyOptions(OptionGroup):
    """What the errors are taken to be like. These are saved with a model, and may be changed on a saved one."""

    heading = "Uncertainty"
    uncertainty: str | None = option(
        None,
        kinds.choice("calibrated", "model"),
        "Errors learnt from validation, or the textbook ones. Default: calibrated under an auto variogram.",
        label="Source of the standard errors",
        glosses={"calibrated": "learnt from validation", "model": "the textbook ones"},
    )
    floor: Any = option(
        None,
        kinds.or_word(kinds.number_or_raster("VALUE|RASTER"), "none"),
        "What the value cannot go below. Default: under calibrated, 0 if the samples crowd toward it.",
        label="Lowest possible value",
    )
    ceiling: Any = option(
        None,
        kinds.or_word(kinds.number_or_raster("VALUE|RASTER"), "none"),
        "What the value cannot go above.",
        label="Highest possible value",
    )
    units: str | None = option(
        None,
        kinds.text("TEXT"),
        "The value's unit, for legends, the report and the rasters.",
        label="Unit of the value",
    )


@dataclass(frozen=True, kw_only=True)
class GridOptions(OptionGroup):
    """The cells of a map."""

    heading = "Grid"
    cell_size: float | str | None = option(
        None,
        kinds.distance("deg"),
        "As in 250, 1km, or 0.01deg for a grid in degrees. Default: about 500 cells on the long side.",
        label="Cell size",
        basic=True,
    )
    bounds: tuple[float, float, float, float] | None = option(
        None,
        kinds.extremes("XMIN YMIN XMAX YMAX"),
        "The outer cell edges, in the output CRS.",
        label="Extent of the map",
    )
    like: Any = option(
        None, kinds.layer("RASTER"), "Use exactly this raster's grid.", label="Raster whose grid to copy"
    )
    out_crs: Any = option(None, kinds.CRS, "The grid's CRS. Default: the working CRS.", label="CRS of the map")
    mask: Any = option(
        "none",
        kinds.layer("LAYER|hull|none"),
        "Map only inside these polygons, or inside the samples' convex hull. A layer sets the extent too.",
        label="Only inside these polygons",
        basic=True,
    )


@dataclass(frozen=True, kw_only=True)
class LevelOptions(OptionGroup):
    """The times or depths to predict, for a model that has such an axis."""

    heading = "Times and depths"
    times: tuple[str, ...] = option(
        (),
        kinds.several(kinds.level("str | float | date"), "WHEN"),
        "The times to predict, as in 2020-03-01,2021-03-01 or 2020-01-01..2020-12-01/1mo. Default for a map: "
        "those of a change, else the samples' own if they are few, else the last.",
        label="Times to predict",
    )
    depths: tuple[str, ...] = option(
        (),
        kinds.several(kinds.level("str | float"), "LIST"),
        "The depths to predict, as in 0.1,0.3,0.6 or 0..2/0.5. Default for a map: those of a change, else the "
        "samples' own if they are few, else round ones.",
        label="Depths to predict",
    )


@dataclass(frozen=True, kw_only=True)
class ChangeOptions(OptionGroup):
    """The two times or depths whose difference is mapped."""

    heading = "Change"
    change: tuple[str, str] | None = option(
        None,
        kinds.pair(kinds.level("str | float | date"), "FROM TO"),
        "The value at TO less that at FROM, with the error of that difference. A map adds it; predict gives it alone.",
        label="Between two times or depths",
    )


@dataclass(frozen=True, kw_only=True)
class DatumOptions(OptionGroup):
    """A surface from which all results are measured. It is not saved with a model."""

    heading = "Thickness and depth"
    above: Any = option(
        None,
        kinds.number_or_raster("SURFACE"),
        "Give the value less this raster or number, as for a thickness.",
        label="Give the height above this level",
    )
    below: Any = option(
        None,
        kinds.number_or_raster("SURFACE"),
        "Give this raster or number less the value, as for the depth to water.",
        label="Give the depth below this level",
    )


@dataclass(frozen=True, kw_only=True)
class IntervalOptions(OptionGroup):
    """How uncertainty is stated."""

    heading = "Intervals"
    level: float = option(
        0.95,
        kinds.number("SHARE", above=0, below=1),
        "The probability inside an interval.",
        label="Confidence level of the intervals",
    )
    exceed: tuple[float, ...] = option(
        (),
        kinds.repeated(kinds.number("VALUE")),
        "Also give the probability of being above this. Repeats.",
        label="Thresholds for the chance of exceeding",
    )


@dataclass(frozen=True, kw_only=True)
class TargetOptions(OptionGroup):
    """How the places to predict at are read."""

    heading = "Targets"
    at_crs: Any = option(None, kinds.CRS, "The targets' CRS, if it is neither stated nor the source's.")


@dataclass(frozen=True, kw_only=True)
class ValidationOptions(OptionGroup):
    """Which samples are held out. The default is one at a time."""

    heading = "Validation"
    folds: int | None = option(
        None,
        kinds.count("K", least=2),
        "Hold out each of K random folds in turn.",
        label="Number of random folds",
        basic=True,
    )
    spatial_blocks: float | str | None = option(
        None,
        kinds.distance(),
        "Hold out square blocks of this size, dealt into at most 10 folds or --folds.",
        label="Size of held-out blocks",
        basic=True,
    )
    groups: str | None = option(
        None,
        kinds.text("COLUMN"),
        "Hold out together the rows that share a value here, as of a station or a line.",
        label="Field whose groups are held out together",
    )
    holdout: Any = option(
        None,
        kinds.layer("LAYER"),
        "Predict these other samples, which have the same columns.",
        label="Separate samples to test on",
    )
    seed: int = option(0, kinds.count(least=0), "The seed of the random folds.", label="Seed of the random folds")


@dataclass(frozen=True, kw_only=True)
class PairOptions(OptionGroup):
    """Which pairs the empirical variogram shows."""

    heading = "Pairs"
    directions: tuple[float, ...] = option(
        (),
        kinds.several(kinds.number(), "AZIMUTH,..."),
        "Bins for each of these degrees from north, as in 0,45,90,135.",
    )
    tolerance: float | None = option(
        None, kinds.number("DEGREES", above=0, below=90.001), "The angle to either side of a direction."
    )
    covariogram: bool = option(False, kinds.SWITCH, "Add each bin's covariance and correlation.")


@dataclass(frozen=True, kw_only=True)
class ContourOptions(OptionGroup):
    """The levels of contours, and the colours."""

    heading = "Contours and colours"
    contour_interval: float | None = option(
        None,
        kinds.number("STEP", above=0),
        "The step between contours. Default: a round number.",
        label="Step between contours",
    )
    contour_levels: tuple[float, ...] = option(
        (),
        kinds.several(kinds.number(), "LEVEL,..."),
        "The contours' levels, instead of a step.",
        label="Contours at these values",
    )
    color_range: tuple[float, float] | None = option(
        None,
        kinds.extremes("MIN MAX"),
        "The values at the ends of the colour ramp. Default: the map's own.",
        label="Ends of the colour ramp",
    )
    color_scale: str = option(
        "linear",
        kinds.choice("linear", "log"),
        "How the colours and the default contour levels are spaced.",
        label="Spacing of the colours",
    )


@dataclass(frozen=True, kw_only=True)
class OutputOptions(OptionGroup):
    """What a map's folder holds."""

    heading = "Output"
    outputs: tuple[str, ...] = option(
        DEFAULT_OUTPUTS,
        kinds.several(
            kinds.choice(*DEFAULT_OUTPUTS, *EXTRA_OUTPUTS, "gradient", "applicability", "netcdf", "figure"), "NAME,..."
        ),
        f"What to write, of {', '.join(DEFAULT_OUTPUTS)} (the default) and {', '.join(EXTRA_OUTPUTS)}. "
        "gradient adds the slope and arrows that point downhill. applicability says how unlike the samples' each "
        "cell's learned covariates are. netcdf adds surface.nc, with all the rasters. "
        "figure adds map.pdf and map.png, to hand in.",
        label="Files to write",
    )
    show: str = option(
        "mean",
        kinds.choice("mean", "median"),
        "What the contours, bands, figure and report draw. median adds median.tif; prediction.tif is always the mean.",
        label="Estimate to draw",
    )
    title: str | None = option(
        None, kinds.text("TEXT"), "The title of the figure and the report.", label="Title of the figure and report"
    )
    overlay: tuple[Any, ...] = option(
        (),
        kinds.layers("LAYER"),
        "Points, lines or polygons to draw on the figure and the report's map. Repeats.",
        label="Layers to draw on the figure",
    )
    contour_format: str = option("gpkg", kinds.choice("gpkg", "shp", "geojson"), "The contours' file format.")
    creation_options: Mapping[str, Any] | None = option(
        None,
        kinds.definitions("NAME=VALUE"),
        "An option of GDAL's COG driver, as in PREDICTOR=NO. Repeats.",
        flag="--creation-option",
        label="GeoTIFF creation options",
    )


@dataclass(frozen=True, kw_only=True)
class RunOptions(OptionGroup):
    """How the work is run. These never change a result."""

    heading = "Running"
    overwrite: bool = option(
        False, kinds.SWITCH, "Replace existing outputs.", label="Replace existing files", basic=True
    )
    workers: int | None = option(
        None,
        kinds.count(most=1024),
        "The cores to use. Default: all that are allowed.",
        label="Number of processor cores",
    )


@dataclass(frozen=True, kw_only=True)
class ClusterOptions(OptionGroup):
    """Where the work is run."""

    heading = "Cluster"
    scheduler: Any = option(
        None, kinds.anything("ADDRESS", "str | Any"), "Run on this Dask cluster; in Python, also a Client."
    )


@dataclass(frozen=True, kw_only=True)
class RemoteOptions(OptionGroup):
    """What may be opened. It is in neither of the lists of groups below, so no job file or model can hold it."""

    heading = "Servers"
    allow_remote: bool = option(
        False,
        kinds.SWITCH,
        "Let layers and rasters be at postgresql://, https://, http:// or s3:// addresses.",
        label="Allow layers on servers",
    )


@dataclass(frozen=True, kw_only=True)
class JobOptions(OptionGroup):
    """The keys that only a job file has, besides ``source`` and ``out``."""

    heading = "Job"
    by: str | None = option(None, kinds.text("COLUMN"), "A map for each value of this column.")
    regions: str | None = option(None, kinds.text("LAYER"), "A map for each of these polygons, masked to it.")
    region_field: str | None = option(None, kinds.text("COLUMN"), "The regions' names.")
    region_buffer: float | str | None = option(
        None, kinds.distance(zero=True), "Fit each region by itself, from the samples within this distance of it."
    )
    shared_scale: bool = option(False, kinds.SWITCH, "Give all maps of a value the same colours and contour step.")
    append: bool = option(
        False,
        kinds.SWITCH,
        "Keep the first run's grid and shared colour scale, and the maps whose rows have left the source.",
    )
    zones: str | None = option(
        None, kinds.text("LAYER"), "Write each map's mean over each of these polygons to zones.csv."
    )
    quiet: bool = option(False, kinds.SWITCH, "Log only failures and warnings.")


@dataclass(frozen=True, kw_only=True)
class BlockOptions(OptionGroup):
    """Means over areas."""

    heading = "Areas"
    block: bool = option(
        False,
        kinds.SWITCH,
        "Predict each cell's mean instead of the value at its centre.",
        label="Predict each cell's mean",
    )
    discretization: int | None = option(
        None,
        kinds.count(most=200),
        "Average over about N x N points in each area. Default: until the result settles.",
        label="Points along each side of an area",
    )


@dataclass(frozen=True, kw_only=True)
class TotalOptions(OptionGroup):
    """Sums over polygons."""

    heading = "Totals"
    total: bool = option(
        False,
        kinds.SWITCH,
        "Also give each polygon's total: its mean times its true area in square metres.",
        label="Also give each polygon's total",
    )


@dataclass(frozen=True, kw_only=True)
class SimulationOptions(OptionGroup):
    """How many realisations, and which."""

    heading = "Simulation"
    realizations: int = option(100, kinds.count(most=10_000), "The number of realisations.")
    seed: int = option(0, kinds.count("S", least=0), "The same seed gives the same realisations.")


@dataclass(frozen=True, kw_only=True)
class ZoneOptions(OptionGroup):
    """The polygons that a simulation, or a job's maps, are summed up in."""

    heading = "Zones"
    zone_field: str | None = option(
        None, kinds.text("COLUMN"), "The zones' names. Polygons with the same name are one zone. Default: row numbers."
    )


@dataclass(frozen=True, kw_only=True)
class DesignOptions(OptionGroup):
    """What to change in a monitoring network."""

    heading = "Network"
    add: int | None = option(
        None, kinds.count(most=1000), "Add this many sites.", label="Number of sites to add", basic=True
    )
    drop: int | None = option(
        None, kinds.count(), "Drop this many samples.", label="Number of samples to drop", basic=True
    )
    candidates: Any = option(
        None,
        kinds.layer("LAYER"),
        "Add only at these points, on these lines or in these polygons. Default: anywhere.",
        label="Add only at these features",
        basic=True,
    )


@dataclass(frozen=True, kw_only=True)
class ProtectionOptions(OptionGroup):
    """The samples that must stay."""

    heading = "Protection"
    keep: str | None = option(
        None,
        kinds.text("SQL"),
        "Never drop the samples that match, in screening or in a design, as in \"owner = 'state'\".",
        label="Never drop the samples that match",
    )


#: The groups that make a model, and those that a map adds.
FIT_GROUPS = (ReadOptions, ModelOptions, ProtectionOptions, BinOptions, SearchOptions, UncertaintyOptions)
MAP_GROUPS = (
    GridOptions,
    LevelOptions,
    ChangeOptions,
    DatumOptions,
    BlockOptions,
    IntervalOptions,
    ContourOptions,
    OutputOptions,
    RunOptions,
    ClusterOptions,
)
