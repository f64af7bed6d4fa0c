"""``geokrige fit``."""

from contextlib import nullcontext
from pathlib import Path

import click

from geokrige.cli.framework import JSON, SOURCE, declare
from geokrige.cli.terminal import show, show_json
from geokrige.options import FIT_GROUPS, RunOptions
from geokrige.options.parsed import Options


@declare(
    "fit",
    [
        SOURCE,
        click.Option(["--out"], type=click.Path(), metavar="FILE", help="Save the model, as in model.json."),
        JSON,
    ],
    [*FIT_GROUPS, RunOptions],
    ["wells.shp --value head --trend linear", "stations.shp --value tmax --covariate elev=dem.tif --out model.json"],
)
def command(source: str, out: str | None, as_json: bool, options: Options) -> None:
    """Fit a model and print its coefficients, variogram and checks."""
    from geokrige.model.describe import summary
    from geokrige.model.fitting import fit_model, read_source
    from geokrige.model.storage import model_file as storage
    from geokrige.runtime.staging import staged_file

    data, saved = read_source(source, options)
    overwrite = options.run.overwrite
    with staged_file(out, overwrite=overwrite, inputs=data.inputs) if out else nullcontext() as path:
        model = fit_model(data, saved, options)
        if out and path:
            storage.write(model, path, Path(out).absolute().parent)
    if as_json:
        show_json(summary.with_checks(model))
    else:
        show(summary.text(model))
