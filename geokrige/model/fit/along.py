"""From ``along`` to samples that are measured along and across a channel, with what was decided."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy
import shapely
from scipy.spatial import cKDTree

from geokrige.errors import InputError, counted, rows_named
from geokrige.gis.crs.sphere import names_sphere, on_sphere
from geokrige.gis.crs.systems import transform_xy
from geokrige.gis.grid.cells import Grid
from geokrige.gis.sources import source_files
from geokrige.gis.vector.centre_line import read_centre_line
from geokrige.model.data.channel import Channel
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.space import spec_in
from geokrige.options import ModelOptions
from geokrige.options.parsed import Options
from geokrige.options.units import format_distance
from geokrige.regression.observations import Observations
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes
from geokrige.validation.sections import reaches_of, sections_of
from geokrige.validation.stretch import STRETCHES, USUAL_STRETCH, best_stretch
from geokrige.variogram.network import distinct
from geokrige.variogram.notation import parse_spec

#: A sample is far from the line beyond so many half widths.
_FAR = 3.0
#: Neighbours are torn apart if the line between them is so many half widths long. This share of the places may be.
_TORN, _MOST_TORN = 10.0, 0.05
#: The line is displaced if it runs outside the mask beside this share of the samples.
_MOST_OUTSIDE = 0.25
#: A mask is long and thin if it is so many times as long as it is wide.
_THIN = 8.0


def check_along(options: Options, data: ModelData | None = None) -> None:
    """Refuse what is not built for a model along a line."""
    if options.model.along is None and not (data and data.channel):
        return
    if names_sphere(options.reading.work_crs):
        raise InputError("`along` needs a flat map, not the sphere. Give a projected `work_crs`.")
    if options.block.block:
        raise InputError(
            "`block` does not work with `along`, under which no two cells have the same shape. Drop it; for means "
            "over areas, predict at polygons."
        )
    if options.design.add or options.design.drop:
        raise InputError("A network cannot be designed with `along`. Fit the model without it.")


def in_channel(data: ModelData, options: ModelOptions) -> ModelData:
    """Return the data with their channel, whose stretch is yet to be chosen."""
    notes = data.notes + Notes()
    channel = Channel.through(read_centre_line(options.along, data.crs, data.source_crs, notes), data.xy)
    along, across = channel.measure(data.xy)
    beyond = np.zeros(data.n) if channel.closed else np.maximum(-along, along - channel.length).clip(0)
    away = np.hypot(beyond, across)
    # The distance to the line itself, since the blend of two limbs' sides may be small far from both.
    some = data.xy[:: data.n // 500 + 1]
    typical = float(np.median(shapely.distance(shapely.LineString(channel.vertices), shapely.points(some))))
    if typical > min(channel.length, np.hypot(*np.ptp(data.xy, axis=0)) or np.inf):
        raise InputError(
            f"`along`: the samples are typically {_distance(typical, data)} from the line, so it is not their "
            "channel's. Check that it is the right layer, and its CRS and the samples'."
        )
    if (far := away > _FAR * channel.half_width).any():
        notes.warn(
            f"Found {counted(int(far.sum()), 'sample')} far from the centre line or beyond its ends, by up to "
            f"{_distance(away.max(), data)} ({rows_named(data.labels[far])}). They are used, but distance along the "
            "line means little there. Extend the line, or leave them out with `where`."
        )
    _warn_if_torn(channel, data.xy[~far], notes)
    files = (*data.files, *source_files(options.along))
    return replace(data, channel=replace(channel, stretch=USUAL_STRETCH), notes=notes, files=files)


def _warn_if_torn(channel: Channel, xy: Floats, notes: Notes) -> None:
    """Warn of a line that passes the samples twice, as their banks do."""
    width = channel.half_width
    xy = xy[distinct(np.floor(xy / (width / 8)))[0]]
    pairs = cKDTree(xy).query_pairs(width / 2, output_type="ndarray")
    way = np.abs(np.subtract(*channel.measure(xy)[0][pairs.T]))
    way = np.minimum(way, channel.length - way) if channel.closed else way
    if len(np.unique(pairs[way > _TORN * width])) > _MOST_TORN * len(xy):
        notes.warn(
            "The line of `along` passes the samples twice, so neighbours on the ground are far apart along it, and the "
            "map has a seam between them. If it is the banks, give the centre line, and the banks as `mask`."
        )


def stretched(data: ModelData, samples: Observations, options: ModelOptions) -> ModelData:
    """Return the data with the stretch that best predicts these, their values on the kriged scale."""
    assert data.channel is not None
    channel, residuals, notes = data.channel, samples.ols_residuals, data.notes + Notes()
    if data.axis is not None:  # what a whole survey or layer shares says nothing of the channel's shape
        level = distinct(data.axis.levels)[1]
        counts = np.bincount(level)
        residuals = residuals - np.where(counts >= 10, np.bincount(level, residuals) / counts, 0)[level]
    first, place = distinct(data.xy)
    values = np.bincount(place, residuals) / np.bincount(place)
    along, across = channel.measure(data.xy[first])
    groups, kind = sections_of(along, across), "sections"
    if groups.max() < 0:
        groups, kind = reaches_of(along, across), "reaches, since the samples lie in no sections"
    spec = spec_in(data.crs, options, data.along)
    if spec.is_auto or data.axis or options.secondary or any(piece.of for piece in spec.pieces):
        spec = parse_spec("nugget + exponential", ("", ""))
    best = best_stretch(lambda each: replace(channel, stretch=each).placed(along, across), values, along, groups, spec)
    how = f"the best from {STRETCHES[0]:g} to {STRETCHES[-1]:g} when leaving out each of {groups.max() + 1:,} {kind}"
    stretch = best or USUAL_STRETCH
    notes.say(
        f"Along: distance is measured along and across a {'ring' if channel.closed else 'centre line'} of "
        f"{_distance(channel.length, data)}, with a stretch of {stretch:g}, "
        f"{how if best else 'a usual one, since these samples cannot tell'}. Ranges and radii are those across the "
        f"line, and reach {stretch:g} times as far along it.",
        "along",
    )
    return replace(data, channel=replace(channel, stretch=stretch), notes=notes)


def compare_with_mask(data: ModelData, outline: Any, grid: Grid, notes: Notes) -> None:
    """Warn if a mask, whose outline is in the grid's CRS, calls for a centre line or does not hold the one given."""
    if on_sphere(data.crs):
        return
    outline = shapely.transform(outline, lambda xy: transform_xy(xy, grid.crs, data.crs))
    if not np.isfinite(outline.length) or not outline.area:
        return
    if data.channel:
        _warn_if_displaced(data.channel, data.xy, outline, notes)
    else:
        _suggest_along(data.xy, outline, notes)


def _warn_if_displaced(channel: Channel, xy: Floats, outline: Any, notes: Notes) -> None:
    some = xy[:: len(xy) // 500 + 1]
    inside = shapely.points(some[shapely.contains_xy(outline, *some.T)])
    if len(inside) < len(some) / 2:  # a mask of some part need not hold the line
        return
    nearest = shapely.get_point(shapely.shortest_line(shapely.LineString(channel.vertices), inside), 0)
    if (share := np.mean(~shapely.dwithin(outline, nearest, channel.half_width / 10))) > _MOST_OUTSIDE:
        notes.warn(
            f"The line of `along` runs outside the mask beside {share:.0%} of the samples. If it is displaced, so is "
            "the map: check its CRS and datum, or draw it down the middle of this channel."
        )


def _suggest_along(xy: Floats, outline: Any, notes: Notes) -> None:
    """Name ``along`` where an outline is long and thin, and is crossed by sections."""
    width = 2 * outline.area / outline.length
    if outline.length / 2 > _THIN * width and _lie_in_sections(xy, outline, width):
        notes.warn(
            "The mask is long and thin, and the samples lie in sections across it, so the map may be a pit or a mound "
            "at each section. If this is a channel, give its centre line with `along`."
        )


def _lie_in_sections(xy: Floats, outline: Any, width: float) -> bool:
    """Say whether most places are in short, straight rows that run from the middle of an outline toward its edge."""
    places = xy[distinct(np.floor(xy / (width / 20)))[0]]
    if len(places) < 9:
        return False
    distances, near = cKDTree(places).query(places, [2, 3])
    own, rank = np.nonzero(distances < 0.6 * width)
    links = scipy.sparse.coo_array((np.ones(len(own)), (own, near[own, rank])), shape=(len(places), len(places)))
    row = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    rows = np.split(places[np.argsort(row, kind="stable")], np.cumsum(np.bincount(row))[:-1])
    sizes, edge = [], outline.boundary
    for each in (each for each in rows if len(each) >= 3):
        lags = each - each.mean(axis=0)
        long, short = np.ptp(lags @ np.linalg.svd(lags, full_matrices=False)[2].T, axis=0)
        if short < long / 4 and long < 4 * width and np.ptp(shapely.distance(edge, shapely.points(each))) > long / 5:
            sizes.append(len(each))
    return len(sizes) >= 3 and sum(sizes) > len(places) / 2


def _distance(metres: float, data: ModelData) -> str:
    return format_distance(float(f"{metres:.3g}"), local=data.local)
