"""``geokrige validate``."""

from contextlib import nullcontext

import click

from geokrige.cli.framework import JSON, SOURCE, declare
from geokrige.cli.terminal import show, show_json
from geokrige.options import FIT_GROUPS, GridOptions, IntervalOptions, RunOptions, ValidationOptions
from geokrige.options.parsed import Options
from geokrige.runtime.notes import Notes


@declare(
    "validate",
    [
        SOURCE,
        click.Option(["--out"], type=click.Path(), metavar="FILE", help="Write each sample's error as a layer."),
        JSON,
    ],
    [ValidationOptions, GridOptions, IntervalOptions, *FIT_GROUPS, RunOptions],
    ["wells.shp --value head", "model.json --spatial-blocks 20km --out residuals.gpkg"],
    without=["exceed", "cell_size"],
)
def command(source: str, out: str | None, as_json: bool, options: Options) -> None:
    """Score predictions at held-out samples; by default leave-one-out.

    The map's own scores lead: those at the distances that its cells have from the samples. The map is the samples'
    convex hull, unless --mask or --bounds says otherwise.
    """
    from geokrige.gis.sources import source_files
    from geokrige.gis.vector.writing import check_vector_path, write_layer
    from geokrige.model.fitting import fit_model, read_source, transform_name
    from geokrige.model.validate.baseline import loss_to_average
    from geokrige.model.validate.held_out import deal_folds, hold_out
    from geokrige.model.validate.validation import area_probes, read_holdout, validation_of
    from geokrige.regression.transforms.transform import Transform
    from geokrige.runtime.staging import staged_file

    if out:
        check_vector_path(out)
    scheme, level, notes = options.validation, options.intervals.level, Notes()
    data, saved = read_source(source, options)
    others = read_holdout(options, data, transform_name(saved, options.model), notes)
    if scheme.folds or scheme.spatial_blocks or scheme.groups:  # to refuse impossible folds before the fit
        deal_folds(data, data.observations(Transform()), scheme, notes)
    probes, layers = area_probes(data, options.grid), (scheme.holdout, options.grid.mask, options.grid.like)
    inputs = (*data.inputs, *(path for layer in layers for path in source_files(layer)))
    with staged_file(out, overwrite=options.run.overwrite, inputs=inputs) if out else nullcontext() as path:
        held = hold_out(fit_model(data, saved, options), others, scheme, level, probes, notes)
        validation = validation_of(held)
        if path:
            write_layer(validation.residuals.reset_index(), path)
    if as_json:
        if loss := " ".join(loss_to_average(held)):
            notes.warn(loss, "worse_than_average")
        show_json(validation.to_dict())
    else:
        show(validation.summary())
