"""``geokrige map``."""

from pathlib import Path

import click

from geokrige.cli.framework import SOURCE, declare, helped, loading
from geokrige.cli.terminal import show
from geokrige.options import FIT_GROUPS, MAP_GROUPS
from geokrige.options.parsed import Options


@declare(
    "map",
    [SOURCE, click.Option(["--out"], type=click.Path(), metavar="DIR", required=True, help="The folder to write to.")],
    [*FIT_GROUPS, *MAP_GROUPS],
    [
        "wells.shp --value head --out maps/head",
        "stations.shp --value tmax --covariate elev=dem.tif --mask state.shp --cell-size 1km --out maps/tmax",
        "soil.csv --value zinc --crs EPSG:28992 --transform log --exceed 500 --out maps/zinc",
        "heads.csv --value head --crs EPSG:4326 --time date --times 2000-04-01..2020-04-01/5y --out maps/heads",
    ],
    most_used=["value", "crs", "where", "covariates", "transform", "time", "cell_size", "mask", "outputs", "overwrite"],
)
def command(source: str, out: str, options: Options) -> None:
    """Fit a model and write its map: rasters, contours and a report.

    SOURCE is a layer or table of points, or a saved model.json.
    """
    with helped(options, pictures="report" in options.output.outputs):
        with loading():
            from geokrige.mapping.maps import map_source

        show(map_source(source, Path(out), options).summary())
