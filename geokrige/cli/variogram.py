"""``geokrige variogram``."""

from contextlib import nullcontext

import click

from geokrige.cli.framework import JSON, SOURCE, declare
from geokrige.cli.terminal import show, show_json
from geokrige.options import BinOptions, ModelOptions, PairOptions, ReadOptions, RunOptions
from geokrige.options.parsed import Options
from geokrige.runtime.notes import Notes, silenced


@declare(
    "variogram",
    [
        SOURCE,
        click.Option(["--plot"], type=click.Path(), metavar="FILE", help="Draw it to a .png, .svg or .pdf."),
        click.Option(["--cloud"], is_flag=True, help="Add every pair: its rows, distance and semivariance."),
        JSON,
    ],
    [BinOptions, PairOptions, ReadOptions, ModelOptions, RunOptions],
    ["wells.shp --value head --trend linear --plot variogram.png", "soil.shp --value zinc --directions 0,45,90,135"],
    without=["filter_nugget"],
)
def command(source: str, plot: str | None, cloud: bool, as_json: bool, options: Options) -> None:
    """Show the empirical variogram of the trend's residuals.

    With a saved model, --variogram or --method, the fitted variogram is shown too. With --time or --depth the pairs
    are binned by their lag along that too, for dates in days, and those within a station or profile have distance 0.
    """
    import pandas as pd

    from geokrige.model.describe.exploration import axis_plots, residual_cloud, residual_variogram
    from geokrige.model.describe.summary import subject
    from geokrige.model.fitting import fit_model, read_source, transformed
    from geokrige.runtime.staging import staged_file

    if plot:
        from geokrige.plots.figures import check_figure_path, new_figure
        from geokrige.plots.statistics import variogram_drawing

        check_figure_path(plot)
    data, saved = read_source(source, options)
    with staged_file(plot, overwrite=options.run.overwrite, inputs=data.inputs) if plot else nullcontext() as path:
        if options.model.screen:  # the pairs are of the samples that pass
            data = (saved := fit_model(data, saved, options)).data
        transform, samples = (saved.transform, saved.regression.samples) if saved else transformed(data, options.model)
        bins = residual_variogram(samples, options.bins, options.pairs, data.local, Notes())
        pairs = pd.DataFrame(residual_cloud(samples, data.labels, options.bins, data.local)) if cloud else None
        fits = saved or options.given & {"variogram", "method"}
        regression = fit_model(data, saved, options).regression if fits else None
        fitted, name = regression.variogram if regression else None, subject(data, transform)
        if regression and data.axis:
            with silenced():
                kernel, at = regression.kernel, regression.samples
                bins = residual_variogram(at, options.bins, options.pairs, data.local, Notes(), kernel=kernel)
        if path:
            figure = new_figure(11 if data.axis else 7, 4.5)
            if data.axis:
                for draw, ax in zip(axis_plots(data, bins, name).values(), figure.subplots(1, 2), strict=True):
                    draw(ax)
            else:
                variogram_drawing(bins, fitted, name, local=data.local, cloud=pairs)(figure.subplots())
            figure.savefig(path, dpi=150)
    if as_json:
        extras = {
            "cloud": None if pairs is None else pairs.to_dict("records"),
            "variogram": fitted and fitted.to_dict(),
        }
        show_json({"bins": bins.to_records(), **{key: value for key, value in extras.items() if value is not None}})
    else:
        table = pd.DataFrame(bins.to_records()) if pairs is None else pairs
        show(table.to_string(index=False, float_format="{:.6g}".format) + (f"\n\n{fitted:.4g}" if fitted else ""))
