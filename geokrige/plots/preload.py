"""What the process that draws a report's pictures does while it waits for the first."""

from geokrige.plots import figures, maps, statistics  # noqa: F401


def warm_up() -> None:
    """Load what the pictures need, down to the fonts."""
    figures.embedded(lambda ax: ax.contour([[0, 1], [1, 2]]).axes.set(xticks=[0], yticks=[]), 2, 2)
