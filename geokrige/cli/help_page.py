"""The order of a command's help: what most people need comes first, and what few do comes last."""

from collections.abc import Mapping, Sequence

import click

# Groups of options that a reader looks for under one title.
_SHARED_TITLES = {
    "Protection": "Model",
    "Uncertainty": "Model",
    "Times and depths": "Results",
    "Change": "Results",
    "Thickness and depth": "Results",
    "Areas": "Results",
    "Totals": "Results",
    "Intervals": "Results",
    "Contours and colours": "Output",
    "Cluster": "Running",
    "Servers": "Running",
}
# The defaults of these serve nearly everyone, or a message names them where they are needed.
_RARE = (
    "work_crs encoding decimal date_format qualifier_column centroids duplicates secondary_crs mean method weighting "
    "filter_nugget cutoff lag_width estimator search neighbors radius min_neighbors sectors local_trend uncertainty "
    "discretization creation_options scheduler"
)


def arranged(
    own: Sequence[click.Parameter], sections: Mapping[str, Sequence[click.Parameter]], most_used: Sequence[str]
) -> dict[str, list[click.Parameter]]:
    """Return the options under their titles: a command's own and its most used, each group's, and the rare ones.

    ``own`` are those of no group, and end with --quiet and --help.
    """
    titled: dict[str, list[click.Parameter]] = {}
    for heading, section in sections.items():
        for option in section:
            title = "Rarely needed" if option.name in _RARE.split() else _SHARED_TITLES.get(heading, heading)
            titled.setdefault("first" if option.name in most_used else title, []).append(option)
    *particular, quiet, asking = own
    first, rare = [*particular, *titled.pop("first", []), quiet, asking], titled.pop("Rarely needed", [])
    return {"Most used" if most_used else "Options": first, **titled, "Rarely needed": rare}
