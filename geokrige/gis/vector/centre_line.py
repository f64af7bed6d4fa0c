"""One path from a layer of lines, whose pieces may come in any order and direction, with small gaps between them."""

from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from scipy.spatial import cKDTree

from geokrige.errors import InputError, counted
from geokrige.gis.ragged import single_parts
from geokrige.gis.vector.polygons import layer_name, moved, read_geometries
from geokrige.options.units import format_distance
from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.notes import Notes

#: As shares of the whole length: the longest gap that is bridged, that which closes a ring, and a slip of the hand.
_MOST_GAP, _MOST_RING_GAP, _SLIP = 0.05, 0.01, 0.002
#: Ends that are closer than this share of the length differ by rounding only.
_TOUCHING = 1e-6
#: An end that is this much nearer to the side of a piece than to any other end makes a fork.
_FORK = 0.5


def read_centre_line(source: Any, crs: CRS | None, source_crs: CRS | None, notes: Notes) -> Floats:
    """Return the vertices (k, 2) in the working CRS. A ring ends with its first."""
    frame, name = read_geometries(source, crs, "`along`"), f"`along`: {layer_name(source)}"
    stated = source_crs if frame.crs is None and _fits(frame, source_crs) else frame.crs
    parts = single_parts(moved(frame.geometry.to_numpy(), stated, crs, name))[0]
    lines = parts[(shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)]
    if not len(lines):
        raise InputError(f"{name} holds no lines. Give the channel's centre line; its banks go in `mask`.")
    if stated is not frame.crs:
        notes.warn(f"{name} states no CRS, so it was taken to be in the samples'.")
    path, gaps = _chained(_drawn_once(lines), name, local=crs is None)
    if gaps:
        longest = format_distance(float(f"{max(gaps):.2g}"), local=crs is None)
        notes.say(f"Bridged {counted(len(gaps), 'gap')} in the centre line, of up to {longest}.")
    path = path[np.append(True, np.diff(path, axis=0).any(axis=1))]
    _check_simple(path, name)
    return np.array(path if tuple(path[0]) <= tuple(path[-1]) else path[::-1])


def _fits(frame: Any, crs: CRS | None) -> bool:
    """Say whether a layer's numbers could be coordinates of a CRS."""
    return crs is not None and crs.is_geographic == bool(np.abs(frame.total_bounds).max() <= 360)


def _drawn_once(lines: Any) -> Any:
    """Drop each piece that repeats another, either way, or a part of a longer one."""
    lines = shapely.from_wkb(np.unique(shapely.to_wkb(shapely.normalize(lines))))
    lengths = shapely.length(lines)
    margin = _TOUCHING * lengths.sum()
    middles = shapely.line_interpolate_point(lines, 0.5, normalized=True)
    part, whole = shapely.STRtree(lines).query(middles, "dwithin", margin)
    longer = lengths[whole] > lengths[part]
    part, whole = part[longer], whole[longer]
    return np.delete(lines, part[shapely.covers(shapely.buffer(lines[whole], margin), lines[part])])


def _chained(lines: Any, name: str, *, local: bool) -> tuple[Floats, list[float]]:
    """Join the nearest ends first, until one path is left. Return it, and the gaps that were bridged."""
    pieces, length = [shapely.get_coordinates(line) for line in lines], float(shapely.length(lines).sum())
    ends = np.array([piece[side] for piece in pieces for side in (0, -1)])  # piece i has the ends 2i and 2i + 1
    partner, far_end = np.full(len(ends), -1), np.arange(len(ends)) ^ 1
    distances, near = cKDTree(ends).query(ends, np.arange(1, min(len(ends), 16) + 1))
    gaps = []
    for flat in np.argsort(distances, axis=None, kind="stable"):
        a, b, gap = flat // near.shape[1], near.flat[flat], distances.flat[flat]
        if a != b and partner[a] < 0 and partner[b] < 0 and far_end[a] != b and gap <= _MOST_GAP * length:
            partner[[a, b]] = b, a
            far_end[[far_end[a], far_end[b]]] = far_end[b], far_end[a]
            gaps.append(float(gap))
    _check_unbranched(lines, ends, partner, length, name)
    if len(loose := np.flatnonzero(partner < 0)) > 2:
        if (crossing := shapely.STRtree(lines).query(lines, "crosses")).size:
            raise _branching(name, shapely.get_coordinates(shapely.intersection(*lines[crossing[:, 0]]))[0])
        apart = np.linalg.norm(ends[loose, None] - ends[loose], axis=2)
        apart[(loose[:, None] == loose) | (far_end[loose, None] == loose)] = np.inf
        raise InputError(
            f"{name} is {len(loose) // 2} separate lines, at least "
            f"{format_distance(float(f'{apart.min():.2g}'), local=local)} apart. Join them, or keep one channel's."
        )
    end, ordered = loose[0], []
    while end >= 0:
        ordered.append(pieces[end // 2][:: -1 if end % 2 else 1])
        end = partner[end ^ 1]
    for i, (before, after) in enumerate(pairwise(ordered), 1):
        ordered[i] = _without_overlap(before[-1], after)
    path = np.vstack(ordered)
    if len(path) > 3 and (gap := np.hypot(*(path[-1] - path[0]))) <= _MOST_RING_GAP * length:
        path, gaps = np.vstack([path, path[:1]]), [*gaps, float(gap)]
    return path, [gap for gap in gaps if gap > _TOUCHING * length]


def _without_overlap(last: Floats, piece: Floats) -> Floats:
    """Drop the start of a piece that lies behind where the one before it ended."""
    passed = shapely.line_locate_point(shapely.LineString(piece), shapely.Point(last))
    reached = np.append(0, np.cumsum(np.hypot(*np.diff(piece, axis=0).T)))
    return np.asarray(piece[reached >= min(passed, reached[-1])])


def _check_unbranched(lines: Any, ends: Floats, partner: Integers, length: float, name: str) -> None:
    """Refuse an end that meets another piece, but is not continued by it or by any as near."""
    points, own, loose = shapely.points(ends), np.arange(len(ends)) // 2, partner < 0
    gaps = np.where(loose, 0, np.hypot(*(ends - ends[partner]).T))
    reach = np.where(gaps > _SLIP * length, _FORK * gaps, -1)
    if loose.sum() > 2:
        reach[loose] = _MOST_RING_GAP * length
    elif np.hypot(*np.subtract(*ends[loose])) > _MOST_RING_GAP * length:
        reach[loose] = _TOUCHING * length
    end, line = shapely.STRtree(lines).query(points, "dwithin", reach.clip(0))
    # Where two pieces merely overlap, each one's end lies on the other.
    overlap = (line == partner[end] // 2) & (shapely.distance(points[partner[end]], lines[own[end]]) <= reach[end])
    forks = ends[end[(line != own[end]) & (reach[end] > 0) & ~overlap]]
    # Two that leave the same two places make an island, whose ends all find partners.
    counts = cKDTree(ends).query_ball_point(ends, _TOUCHING * length, return_length=True)
    if len(forks := np.vstack([ends[counts > 2], forks])):
        raise _branching(name, forks[0])


def _check_simple(path: Floats, name: str) -> None:
    """Refuse a path that comes back to where it has been, unless the loop is no more than a slip."""
    segments = shapely.linestrings(np.stack([path[:-1], path[1:]], axis=1))
    reached = np.append(0, np.cumsum(shapely.length(segments)))
    first, second = pairs = shapely.STRtree(segments).query(segments, "intersects")
    loops = reached[second] - reached[first + 1]
    if (path[0] == path[-1]).all():
        loops = np.minimum(loops, reached[-1] - reached[second + 1] + reached[first])
    if loops.max() > _MOST_RING_GAP * reached[-1]:
        x, y = shapely.get_coordinates(shapely.shortest_line(*segments[pairs[:, loops.argmax()]]))[0]
        raise InputError(
            f"{name} crosses or retraces itself near {x:.0f}, {y:.0f} (in the working CRS), so distance along it has "
            "no one meaning. Draw it once from end to end, without its branches."
        )


def _branching(name: str, fork: Floats) -> InputError:
    return InputError(
        f"{name} branches near {fork[0]:.0f}, {fork[1]:.0f} (in the working CRS), so distance along it "
        "has no one meaning. Keep the main channel's line alone, and map each branch by itself."
    )
