"""A step across lines: the angle that they fill as seen from a place, weighted toward their near parts.

That is a double-layer potential. It leaps by 1 across a line and is smooth everywhere else, also at bends and beyond
the ends, where the sign of the nearest segment would leave seams.
"""

from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from geokrige.gis.covariates.search import SortedPoints
from geokrige.runtime.arrays import Floats

# Two pieces are one fault if their ends are closer than this share of the shorter one's length.
_GAP = 0.1


def side(xy: Floats, segments: Floats, radius: float) -> Floats:
    """Return the integral of (1 - (r / radius)^2)^2 d(angle) / 2 pi over segments (k, 2, 2), at points (n, 2).

    It is 1/2 just left of a long line, -1/2 just right of it, and 0 farther than the radius from it.
    """
    total = np.where(np.isfinite(xy).all(axis=1), 0.0, np.nan)
    points, boxes = SortedPoints(xy), np.hstack([segments.min(axis=1) - radius, segments.max(axis=1) + radius])
    for row in points.overlapping(boxes):
        near, (start, end) = points.within(boxes[row]), segments[row]
        (x, y), length = (xy[near] - start).T / radius, np.hypot(*(end - start))
        east, north = (end - start) / length
        along, left = x * east + y * north, y * east - x * north
        reach = np.sqrt(np.maximum(1 - left**2, 0))
        t = np.clip([-along, length / radius - along], -reach, reach)
        angles = np.sign(left) * np.arctan2(t, np.abs(left)) + left * t * (left**2 + t**2 / 3 - 2)
        total[near] += (angles[1] - angles[0]) / (2 * np.pi)
    return total


def directed_segments(lines: Any) -> Floats:
    """Return the segments (k, 2, 2) of single lines, in directions that do not depend on how they were drawn.

    The inside of a ring is on the left. So, of an open line, is the north side; or the east, if the lines run
    more north than east.
    """
    distinct = shapely.from_wkb(sorted(set(shapely.to_wkb(shapely.normalize(lines)))))
    pieces = [shapely.get_coordinates(line) for line in shapely.remove_repeated_points(distinct)]
    chains = _chains(pieces, shapely.length(distinct))
    chords = np.array([chain[-1][-1] - chain[0][0] for chain in chains])
    strike = np.linalg.eigh(chords.T @ chords)[1][:, -1]
    strike *= np.sign(strike[0] if abs(strike[0]) >= abs(strike[1]) else -strike[1])
    found = []
    for chain, chord in zip(chains, chords, strict=True):
        segments = np.vstack([np.stack([piece[:-1], piece[1:]], axis=1) for piece in chain])
        (x0, y0), (x1, y1) = (segments - segments[0, 0]).transpose(1, 2, 0)
        is_ring = np.hypot(*chord) < _GAP**2 * np.hypot(x1 - x0, y1 - y0).sum()
        forward = np.sum(x0 * y1 - x1 * y0) if is_ring else chord @ strike
        found.append(segments if forward >= 0 else segments[:, ::-1])
    return np.vstack(found)


def _chains(pieces: list[Floats], lengths: Floats) -> list[list[Floats]]:
    """Put pieces end to end, the nearest ends first. At a fork, the two that run straightest continue each other."""
    ends = np.array([piece[end] for piece in pieces for end in (0, -1)])
    outward = ends - np.array([piece[inner] for piece in pieces for inner in (1, -2)])
    outward /= np.hypot(*outward.T)[:, None]
    pairs = [
        (gap, outward[a] @ outward[b], a, b)
        for a, near in enumerate(KDTree(ends).query_ball_point(ends, _GAP * np.repeat(lengths, 2)))
        for b in near
        if a < b and (gap := np.hypot(*(ends[a] - ends[b]))) <= _GAP * lengths[b // 2]
        # Ends that face the same way across a gap belong to faults side by side.
        if gap == 0 or outward[a] @ outward[b] < 0.5
    ]
    joined: dict[int, int] = {}
    for *_, a, b in sorted(pairs):
        if a not in joined and b not in joined:
            joined[a], joined[b] = b, a
    chains, left = [], set(range(len(pieces)))
    for first in sorted(range(len(ends)), key=joined.__contains__):  # free ends first; what then remains is rings
        chain, end = [], first
        while end // 2 in left:
            left.remove(end // 2)
            chain.append(pieces[end // 2][:: -1 if end % 2 else 1])
            end = joined.get(end ^ 1, first)
        chains += [chain] if chain else []
    return chains
