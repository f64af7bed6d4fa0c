"""``geokrige predict``."""

import click

from geokrige.cli.framework import SOURCE, declare, loading
from geokrige.cli.terminal import show
from geokrige.options import (
    FIT_GROUPS,
    BlockOptions,
    ChangeOptions,
    DatumOptions,
    IntervalOptions,
    LevelOptions,
    RunOptions,
    TargetOptions,
    TotalOptions,
)
from geokrige.options.parsed import Options
from geokrige.runtime.notes import Notes


@declare(
    "predict",
    [
        SOURCE,
        click.Option(["--at"], type=click.Path(), metavar="LAYER", required=True, help="The points or polygons."),
        click.Option(
            ["--out"],
            type=click.Path(),
            metavar="FILE",
            required=True,
            help="A .gpkg, .shp, .geojson, .fgb, .csv or .parquet.",
        ),
    ],
    [
        *FIT_GROUPS,
        TargetOptions,
        LevelOptions,
        DatumOptions,
        ChangeOptions,
        IntervalOptions,
        BlockOptions,
        TotalOptions,
        RunOptions,
    ],
    ["wells.shp --value head --at sites.shp --out sites.gpkg", "model.json --at parcels.gpkg --out means.csv"],
    without=["block"],
)
def command(source: str, at: str, out: str, options: Options) -> None:
    """Predict at points, or the mean of each polygon.

    Adds prediction, std_error, lower and upper to the features, in their order and CRS.
    """
    with loading():
        from geokrige.gis.sources import source_files
        from geokrige.gis.vector.writing import check_vector_path, write_layer
        from geokrige.kriging.loading import loading_loops
        from geokrige.model.fitting import fit_model, read_source
        from geokrige.model.predict.features import predict_at
        from geokrige.model.predict.targets import read_targets
        from geokrige.model.refusals import check_prediction
        from geokrige.runtime.staging import staged_file

    check_vector_path(out)
    data, saved = read_source(source, options)
    targets = read_targets(at, data, options, Notes())
    check_prediction(data, saved, targets, options)
    inputs = (*data.inputs, *source_files(at))
    with staged_file(out, overwrite=options.run.overwrite, inputs=inputs) as path, loading_loops(data.n):
        write_layer(predict_at(fit_model(data, saved, options), targets, options, Notes()), path)
    show(out)
