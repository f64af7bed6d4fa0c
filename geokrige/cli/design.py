"""``geokrige design``."""

from contextlib import nullcontext
from pathlib import Path

import click

from geokrige.cli.framework import SOURCE, declare
from geokrige.cli.terminal import show
from geokrige.options import FIT_GROUPS, DesignOptions, GridOptions, IntervalOptions, RunOptions, TargetOptions
from geokrige.options.parsed import Options
from geokrige.runtime.notes import Notes


@declare(
    "design",
    [
        SOURCE,
        click.Option(
            ["--out"],
            type=click.Path(),
            metavar="FILE",
            required=True,
            help="The sites, as a .gpkg, .shp, .geojson, .fgb, .csv or .parquet.",
        ),
        click.Option(
            ["--plot"],
            type=click.Path(),
            metavar="FILE",
            help="Draw the curve, and the maps before and after, to a .png, .svg or .pdf.",
        ),
    ],
    [DesignOptions, GridOptions, IntervalOptions, TargetOptions, *FIT_GROUPS, RunOptions],
    [
        "wells.csv --value head --mask boundary.geojson --drop 40 --out closing.gpkg",
        "model.json --add 10 --candidates parcels.shp --exceed 50 --out new.gpkg --plot new.png",
    ],
    without=["level"],
    most_used=["add", "drop", "candidates", "keep", "exceed", "at_crs", "value", "crs", "mask", "overwrite"],
    reworded={
        "exceed": "Favour the places where it is in doubt which side of this value they are on. Repeats.",
        "at_crs": "The candidates' CRS, if it is neither stated nor the source's.",
        **dict.fromkeys(["time", "depth", "secondary", "secondary_crs", "known"]),
    },
)
def command(source: str, out: str, plot: str | None, options: Options) -> None:
    """Choose where to add samples, or which to drop.

    The sites make the mean kriging variance over the grid least. With --exceed, each cell counts by the doubt about
    which side of that value it is on. Prints the error against the number of sites.
    """
    from geokrige.gis.map_area import grid_files
    from geokrige.gis.sources import source_files
    from geokrige.gis.vector.writing import check_vector_path
    from geokrige.mapping.design_files import draw_design, site_files, write_sites
    from geokrige.model.design.plan import check_request, design_network, plan_design
    from geokrige.model.fitting import fit_model, read_source
    from geokrige.model.refusals import check_cells, check_map
    from geokrige.plots.figures import check_figure_path
    from geokrige.runtime.staging import staged, staged_file

    check_request(options)
    check_vector_path(out)
    if plot:
        check_figure_path(plot)
    data, saved = read_source(source, options)
    check_map(saved, options)
    plan = plan_design(data, options, notes := Notes())
    check_cells(data, plan.grid, plan.mask)
    inputs = (*data.inputs, *grid_files(options.grid), *source_files(options.design.candidates))
    layer, overwrite = Path(out), options.run.overwrite
    with (
        staged_file(plot, overwrite=overwrite, inputs=inputs) if plot else nullcontext() as picture,
        staged(layer.parent, site_files(layer), overwrite=overwrite, inputs=inputs, claim=layer.name) as folder,
    ):
        model = fit_model(data, saved, options)
        if model.data.n < data.n:  # some were screened out
            plan = plan_design(model.data, options, notes)
        design = design_network(model, plan, options, notes)
        write_sites(design, folder / layer.name)
        if picture:
            draw_design(design, model, picture, weighted=bool(options.intervals.exceed))
    show("\n".join([design.summary(), *(f"  {path}" for path in (out, plot) if path)]))
