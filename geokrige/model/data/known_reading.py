"""Reading ``known``: how closely the lines are followed, and what is refused before the fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import cKDTree

from geokrige.errors import InputError, listed
from geokrige.gis.sources import source_name
from geokrige.gis.traces import Traces, files_of, read_traces
from geokrige.model.data.known_lines import KnownLines
from geokrige.model.data.model_data import ModelData
from geokrige.options.parsed import Options
from geokrige.options.units import format_distance
from geokrige.runtime import sizes
from geokrige.runtime.arrays import Floats, Integers, bounding_box
from geokrige.runtime.notes import Notes
from geokrige.validation.map_distances import strays

# Points are at most this share of the samples' diagonal apart, and this share of the spacing of as many on a grid.
_OF_DIAGONAL, _OF_SPACING = 1 / 300, 0.5
# Outside the samples' box the step grows by itself with each such share of the diagonal. Past so many, lines are lost.
_WIDENING, _FARTHEST = 0.05, 10
# Crossing lines disagree if their values differ by this share of the samples' standard deviation.
_DISAGREEING = 0.05


def check_known(options: Options) -> None:
    """Refuse what is not built with known lines."""
    others = {"time": options.model.time, "depth": options.model.depth, "local_trend": options.search.local_trend}
    if options.model.known and (given := [name for name, each in others.items() if each]):
        fix = "Drop one of them" + ("" if given[0] == "local_trend" else f", or map one {given[0]} with `where`")
        raise InputError(f"`known` is not built for a model with `{given[0]}`. {fix}.")


def read_known(data: ModelData, options: Options) -> ModelData:
    """Return the data with the known lines that the options name."""
    if not (named := options.model.known):
        return data
    check_known(options)
    try:
        data.covariates.check(on_grid=True)
        layers = [read_traces(layer, value, data.crs, data.source_crs, data.notes) for layer, value in named]
        names = tuple(f"{each.name}={_written(value)}" for each, (_, value) in zip(layers, named, strict=True))
        lines = _followed(data, layers, names, data.notes)
    except InputError as error:
        raise InputError(f"`known`: {error}") from None
    _warn_of_crossings(data, lines, data.notes)
    return replace(data, known=lines, files=(*data.files, *(file for each in named for file in files_of(*each))))


def _written(value: object) -> str:
    if isinstance(value, str):
        return source_name(value) or value
    return f"{value:g}" if isinstance(value, float) else "a raster"


def _followed(data: ModelData, layers: list[Traces], names: tuple[str, ...], notes: Notes) -> KnownLines:
    """Lay points along the lines, as close as the samples call for and as few as a solver can afford."""
    samples = data.coordinates(data.xy)
    low, high = bounding_box(samples[~strays(samples)])
    if not (diagonal := float(np.linalg.norm(high - low))):
        raise InputError("The samples are all at one place, so there is no variogram to carry the lines' values.")

    def widening(at: Floats) -> Floats:
        outside = np.linalg.norm(np.maximum(low - at, at - high).clip(0), axis=1) / diagonal
        return np.where(outside <= _FARTHEST, 1 + outside / _WIDENING, np.inf)

    def cut(step: float) -> Callable[[Floats], Floats]:
        def pieces(xy: Floats) -> Floats:
            at = data.coordinates(np.where(np.isfinite(xy), xy, np.nan))
            lengths = np.linalg.norm(np.diff(at, axis=0), axis=1)
            # A long segment may pass the samples although both its ends are far from them.
            apart = np.maximum(low - np.maximum(at[1:], at[:-1]), np.minimum(at[1:], at[:-1]) - high).clip(0)
            return np.asarray(np.nan_to_num(lengths / step / widening(high + apart)).clip(1, 1e5))

        return pieces

    def points(step: float) -> tuple[Floats, Integers, Integers]:
        each = [layer.along(cut(step), data.crs) for layer in layers]
        paths, owners = [path for own in each for path in own], np.repeat(np.arange(len(each)), list(map(len, each)))
        path = np.repeat(np.arange(len(paths)), list(map(len, paths)))
        return np.vstack(paths), path, owners[path]

    # First a rough pass, for the length that the points must cover.
    step = diagonal * min(_OF_DIAGONAL, _OF_SPACING / np.sqrt(2 * data.n))
    rough, path, _ = points(10 * step)
    at = data.coordinates(np.where(np.isfinite(rough[:, :2]), rough[:, :2], np.nan))
    length = np.nansum((np.linalg.norm(np.diff(at, axis=0), axis=1) / widening(at)[1:])[np.diff(path) == 0])
    step = max(step, length / max(sizes.MOST_KNOWN, data.n // 4))

    table, path, owner = points(step / 4)
    at = data.coordinates(np.where(np.isfinite(table[:, :2]), table[:, :2], np.nan))
    is_point, near = (np.bincount(path) == 1)[path], np.isfinite(steps := step * widening(at))
    kept = near & np.isfinite(table[:, 2])
    for number, name in enumerate(names):
        if not near[own := owner == number].any():
            raise InputError(f"All of {name} lies far from the samples. Check its CRS, and theirs.")
        if not kept[own].any():
            raise InputError(f"{name} has no value anywhere along it. Give a raster that covers the layer.")
        if (share := 1 - kept[own].sum() / near[own].sum()) > 0:
            notes.warn(f"Known: about {max(share, 0.01):.0%} of {name} has no value, and is left out.")
    # Each point that was given is a datum of its own, unless they are so many as to be lines themselves.
    steps[is_point] *= 1e-3 if is_point.sum() <= max(sizes.MOST_KNOWN, data.n // 4) else 1
    path = np.cumsum((np.diff(path, prepend=0) != 0) | ~kept)[kept]
    rows = _thinned(at[kept], 0.9 * steps[kept], np.argsort(~is_point[kept], kind="stable"))
    apart = "" if is_point.all() else f", about {format_distance(float(f'{step:.2g}'), local=data.local)} apart"
    notes.say(f"Known: {listed(names)}, kriged as {len(rows):,} exact points{apart}.")
    return KnownLines(names, table[kept, :2], table[kept, 2], path, rows)


def _thinned(at: Floats, radii: Floats, order: Integers) -> Integers:
    """Take each point in turn unless an earlier one's radius covers it, as at junctions and on shared borders."""
    tree, covered, rows = cKDTree(at), np.zeros(len(at), bool), []
    for row in order.tolist():
        if not covered[row]:
            rows.append(row)
            covered[tree.query_ball_point(at[row], radii[row])] = True
    return np.sort(rows)


def _warn_of_crossings(data: ModelData, lines: KnownLines, notes: Notes) -> None:
    """Warn of the worst place at which two paths meet with different values."""
    ends = np.column_stack([np.arange(len(lines.xy)), lines.following])
    shapes = np.where(ends[:, 0] == ends[:, 1], shapely.points(lines.xy), shapely.linestrings(lines.xy[ends]))
    first, second = shapely.STRtree(shapes).query(shapes, "intersects")
    lowest, highest = np.sort(lines.values[ends], axis=1).T
    gaps = lowest[second] - highest[first]
    if gaps.max(initial=0) > _DISAGREEING * data.values.std():
        a, b = first[gaps.argmax()], second[gaps.argmax()]
        x, y = data.as_in_source(lines.xy[[a]])[0]
        notes.warn(
            f"Known lines meet with different values, at worst {highest[a]:g} and {lowest[b]:g} near {x:.8g}, {y:.8g}. "
            "Beside such a place the map cannot follow both. Correct them, or end one line short of the other."
        )
