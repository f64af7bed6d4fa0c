"""``geokrige simulate``."""

from pathlib import Path

import click

from geokrige.cli.framework import declare, helped, loading
from geokrige.cli.terminal import show
from geokrige.options import (
    FIT_GROUPS,
    DatumOptions,
    GridOptions,
    IntervalOptions,
    LevelOptions,
    OutputOptions,
    RunOptions,
    SimulationOptions,
    TargetOptions,
    ZoneOptions,
)
from geokrige.options.parsed import Options


@declare(
    "simulate",
    [
        click.Argument(["source"], type=click.Path(), required=False),
        click.Option(["--out"], type=click.Path(), metavar="DIR", required=True, help="The folder to write to."),
        click.Option(["--at"], type=click.Path(), metavar="LAYER", help="Simulate at these points, not on a grid."),
        click.Option(
            ["--zones"],
            type=click.Path(),
            metavar="POLYGONS",
            help="Also write the distribution of each polygon's mean, and of its area above each --exceed.",
        ),
    ],
    [
        SimulationOptions,
        *FIT_GROUPS,
        GridOptions,
        LevelOptions,
        DatumOptions,
        ZoneOptions,
        IntervalOptions,
        TargetOptions,
        OutputOptions,
        RunOptions,
    ],
    [
        "soil.shp --value zinc --transform log --zones fields.shp --exceed 500 --out risk",
        '--variogram "spherical(psill=1, range=300)" --crs local --bounds 0 0 1000 1000 --out fields',
    ],
    without=["outputs", "contour_format", "show", "title", "overlay"],
)
def command(source: str | None, out: str, at: str | None, zones: str | None, options: Options) -> None:
    """Draw realisations that honour the samples.

    Writes realizations.tif, with a band each; or one such file for each time or depth, drawn jointly. With no
    SOURCE they are unconditional.
    """
    with helped(options, pictures=False):
        with loading():
            from geokrige.mapping.realizations import simulate_source

        show(simulate_source(source, Path(out), at, zones, options).summary())
