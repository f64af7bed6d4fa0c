"""``geokrige qgis-plugin``."""

import click

from geokrige.cli.framework import declare
from geokrige.cli.terminal import show
from geokrige.options import RunOptions
from geokrige.options.parsed import Options


@declare(
    "qgis-plugin",
    [click.Option(["--out"], type=click.Path(), metavar="FILE", required=True, help="The zip to write.")],
    [RunOptions],
    ["--out geokrige-qgis.zip"],
    without=["workers"],
    reads=False,
)
def command(out: str, options: Options) -> None:
    """Write the plugin for QGIS 3.22 and later.

    In QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP.
    """
    from geokrige.qgis_plugin import write_plugin
    from geokrige.runtime.staging import staged_file

    with staged_file(out, overwrite=options.run.overwrite) as path:
        write_plugin(path)
    show(out)
