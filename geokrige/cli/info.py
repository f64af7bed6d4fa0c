"""``geokrige info``."""

import click

from geokrige.cli.framework import JSON, declare
from geokrige.cli.terminal import show, show_json
from geokrige.options import ReadOptions
from geokrige.options.parsed import Options


@declare(
    "info",
    [click.Argument(["file"], type=click.Path()), JSON],
    [ReadOptions],
    ["wells.gpkg", "dem.tif"],
    without=["value", "work_crs", "censored", "qualifier_column", "centroids", "vertices", "duplicates"],
)
def command(file: str, as_json: bool, options: Options) -> None:
    """Show a file's layers, columns, CRS and extent, to find out what to type."""
    from geokrige.gis.describe import describe, describe_text
    from geokrige.model.fitting import load
    from geokrige.model.storage.model_file import is_model_file

    if is_model_file(file):
        model = load(file)
        found, text = model.to_dict(), model.summary()
    else:
        found = describe(file, options.reading)
        text = describe_text(found)
    if as_json:
        show_json(found)
    else:
        show(text)
