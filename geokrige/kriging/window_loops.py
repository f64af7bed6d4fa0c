"""The compiled steps of `shared_windows`. Group g holds the targets from ``starts[g]`` up to ``starts[g + 1]``.

Inner loops count from zero or have unsigned indices. So numba does not check for negative ones, and they vectorise.
"""

import numpy as np

from geokrige.runtime.arrays import Floats, Integers
from geokrige.runtime.compiled import compiled

# A vectorised loop takes four elements at a time and the rest one by one, so short loops are padded.
_RUN = 4


@compiled
def choose(
    samples: Floats,
    targets: Floats,
    starts: Integers,
    centres: Floats,
    candidates: Integers,
    size: int,
    radius: float,
    tie: float,
) -> tuple[Integers, Integers, Integers, Integers]:
    """Pick each target's window among the candidates of its group, which are sorted by distance from the centre.

    Returns
    -------
    union : (groups, candidates)
        The samples in any of a group's windows, the core first.
    sizes : (groups, 2)
        Of the core and of the union.
    extra : (targets, size + 1)
        The rising places in the union of each window's samples outside the core.
    found : (targets,)
        The size of each window; -1 if the candidates may not hold all of it.
    """
    groups, asked = candidates.shape
    union, sizes = np.empty((groups, asked), np.int64), np.zeros((groups, 2), np.int64)
    extra, found = np.empty((len(targets), size + 1), np.int16), np.empty(len(targets), np.int64)
    room = _padded(asked + 1)
    distances, squares, axes = np.empty(asked), np.empty(room), np.empty((targets.shape[1], room))
    uses, ring = np.empty(room, np.int64), np.empty(room, np.uintp)
    rivals, names = np.empty(room), np.empty(room, np.int64)
    most = np.max(starts[1:] - starts[:-1])
    moves, inside = np.empty(most), np.empty((most, room), np.int64)
    limit = (radius * (1 + tie)) ** 2
    for g in range(groups):
        first, members, reach = starts[g], starts[g + 1] - starts[g], 0.0
        for j in range(asked):
            offset = 0.0
            for k in range(len(axes)):
                offset += (samples[candidates[g, j], k] - centres[g, k]) ** 2
            distances[j] = np.sqrt(offset)
        central, slack = distances[size - 1], 16 * tie * distances[size - 1]
        for t in range(members):
            offset = 0.0
            for k in range(len(axes)):
                offset += (targets[first + t, k] - centres[g, k]) ** 2
            moves[t] = np.sqrt(offset)
            held = asked == len(samples) or distances[asked - 1] > central + 2 * moves[t] + slack
            found[first + t], reach = held - 1, max(reach, moves[t] * held)
        # A window's radius changes no faster than its target moves. So the nearest candidates are in every window,
        # the farthest are in none, and only the ``span`` after the first ``always`` are looked at.
        always = span = solved = 0
        for j in range(asked):
            always += distances[j] + reach + slack < min(central - reach, radius)
            span += distances[j] <= central + 2 * reach + slack
        span -= always
        ids, padded = candidates[g, always:], _padded(span)
        for j in range(padded):
            uses[j] = 0
            for k in range(len(axes)):
                axes[k, j] = samples[ids[j], k] if j < span else np.inf
        last, last_edge = 0, 0.0
        for t in range(members):
            if found[first + t] < 0:
                continue
            step = 0.0
            for k in range(len(axes)):
                here = targets[first + t, k]
                step += (here - targets[first + last, k]) ** 2
                for j in range(padded):
                    squares[j] = (squares[j] if k else 0.0) + (axes[k, j] - here) ** 2
            # For the same reason only a thin ring is in doubt, about the edge of the centre's or the last window.
            edge, move = (last_edge, np.sqrt(step)) if solved and step < moves[t] ** 2 else (central, moves[t])
            inner, outer = max(edge - move - slack, 0.0) ** 2, (edge + move + slack) ** 2
            doubtful, sure, count = 0, always, always
            for j in range(padded):
                inside[t, j] = taken = (squares[j] < inner) & (squares[j] <= limit)
                uses[j] += taken
                sure += squares[j] < inner
                count += taken
            for j in range(span):
                ring[np.uintp(doubtful)] = j
                doubtful += (squares[j] >= inner) & (squares[j] <= outer)
            last, last_edge = t, 0.0
            for n in range(_padded(doubtful)):
                rivals[n], names[n] = (squares[ring[n]], ids[ring[n]]) if n < doubtful else (np.inf, 0)
            for n in range(doubtful):
                own = ring[n]
                rank, below, above = sure, squares[own] * (1 - 2 * tie), squares[own] * (1 + 2 * tie)
                for m in range(_padded(doubtful)):
                    rank += (rivals[m] < below) | ((rivals[m] <= above) & (names[m] < names[n]))
                last_edge = max(last_edge, squares[own] * (rank < size))
                inside[t, own] = taken = (rank < size) & (squares[own] <= limit) & (count < size)
                uses[own] += taken
                count += taken
            last_edge, found[first + t] = np.sqrt(last_edge), count
            solved += 1
        if not solved:
            continue
        core, others = always, 0
        union[g, :always] = candidates[g, :always]
        for j in range(span):
            if uses[j] == solved:
                union[g, core] = ids[j]
                core += 1
            elif uses[j]:
                ring[others] = j
                others += 1
        for n in range(others):
            union[g, core + n] = ids[ring[n]]
        sizes[g, 0], sizes[g, 1] = core, core + others
        for t in range(members):
            count = 0
            for n in range(others if found[first + t] >= 0 else 0):
                extra[first + t, np.uintp(count)] = core + n
                count += inside[t, ring[n]]
    return union, sizes, extra, found


@compiled
def lags(samples: Floats, targets: Floats, starts: Integers, union: Integers, sizes: Integers) -> Floats:
    """List the lags (d, pairs) from each sample of a union to its later samples and to the group's targets."""
    total = 0
    for g in range(len(union)):
        total += sizes[g, 1] * (sizes[g, 1] - 1) // 2 + sizes[g, 1] * (starts[g + 1] - starts[g])
    result, line = np.empty((targets.shape[1], total)), np.empty(union.shape[1] + len(targets))
    for k in range(targets.shape[1]):
        done = 0
        for g in range(len(union)):
            members, count = sizes[g, 1], starts[g + 1] - starts[g]
            for j in range(members):
                line[j] = samples[union[g, j], k]
            for t in range(count):
                line[members + t] = targets[starts[g] + t, k]
            for i in range(members):
                here, later = line[i], members + count - i - 1
                for j in range(later):
                    result[k, np.uintp(done + j)] = line[np.uintp(i + 1 + j)] - here
                done += later
    return result


@compiled
def eliminate(
    covariances: Floats,
    variances: Floats,
    columns: Floats,
    starts: Integers,
    union: Integers,
    sizes: Integers,
    extra: Integers,
    found: Integers,
    rows: Integers,
    products: Floats,
) -> None:
    """Put each window's [c, Y]' V^-1 [c, Y] in ``products[..., rows]``, as many rows of it as fit."""
    q, kept, done = columns.shape[1], len(products), 0
    most, longest = _padded(np.max(starts[1:] - starts[:-1])), 0
    for g in range(len(union)):
        for t in range(starts[g], starts[g + 1]):
            longest = max(longest, found[t] - sizes[g, 0])
    # A row for each sample of the union: [V, c of each target, Y]. Only the upper triangle of V is used.
    table = np.zeros((np.max(sizes) + 1, np.max(sizes) + most + q + _RUN))
    # What is left of each window, side by side with the target as the innermost index; then minus its products.
    small, scales = np.zeros((longest + kept + 1, longest + 1 + q, most)), np.empty(most)
    for g in range(len(union)):
        core, members, first, count = sizes[g, 0], sizes[g, 1], starts[g], starts[g + 1] - starts[g]
        data, width = members + count, members + count + q
        for i in range(members):
            for j in range(data - i - 1):
                table[i, np.uintp(i + 1 + j)] = covariances[np.uintp(done + j)]
            done += data - i - 1
            table[i, i] = variances[union[g, i]]
            for j in range(q):
                table[i, data + j] = columns[union[g, i], j]
            for j in range(_RUN):
                table[i, np.uintp(width + j)] = 0.0
            for p in range(0, min(i, core), 4):
                a, b, c, d = _four(p, min(i, core), len(table) - 1)
                wa, wb, wc, wd = table[a, i], table[b, i], table[c, i], table[d, i]
                for j in range(_padded(width - i)):
                    at = np.uintp(i + j)
                    table[i, at] -= wa * table[a, at] + wb * table[b, at] + wc * table[c, at] + wd * table[d, at]
            if i < core:
                scale = 1 / np.sqrt(table[i, i])
                for j in range(_padded(width - i)):
                    table[i, np.uintp(i + j)] *= scale

        rest, lanes = 0, _padded(count)
        for t in range(count):
            rest = max(rest, found[first + t] - core)
        for i in range(rest + kept):
            for j in range(i, rest + 1 + q):
                shared = 1.0 if i == j < rest else 0.0
                for p in range(core if i > rest else 0):
                    shared -= table[p, data + i - rest - 1] * table[p, data + j - rest - 1]
                for t in range(lanes):
                    small[i, j, t] = shared
        for t in range(count):
            own = found[first + t] - core
            for i in range(own):
                row = np.uintp(extra[first + t, i])
                for j in range(i, own):
                    small[i, np.uintp(j), t] = table[row, np.uintp(extra[first + t, np.uintp(j)])]
                small[i, np.uintp(rest), t] = table[row, np.uintp(members + t)]
                for j in range(q):
                    small[i, np.uintp(rest + 1 + j), t] = table[row, np.uintp(data + j)]
        for p in range(core):
            for t in range(lanes):
                small[rest, rest, t] -= table[p, np.uintp(members + t)] ** 2
            for j in range(q):
                share = table[p, data + j]
                for t in range(lanes):
                    small[rest, rest + 1 + j, t] -= share * table[p, np.uintp(members + t)]
        for i in range(rest + kept):
            for p in range(0, min(i, rest), 4):
                a, b, c, d = _four(p, min(i, rest), len(small) - 1)
                for j in range(i, rest + 1 + q):
                    for t in range(lanes):
                        small[i, j, t] -= (
                            small[a, i, t] * small[a, j, t]
                            + small[b, i, t] * small[b, j, t]
                            + small[c, i, t] * small[c, j, t]
                            + small[d, i, t] * small[d, j, t]
                        )
            if i < rest:
                for t in range(lanes):
                    scales[t] = 1 / np.sqrt(small[i, i, t])
                for j in range(i + 1, rest + 1 + q):
                    for t in range(lanes):
                        small[i, j, t] *= scales[t]
        for i in range(kept):
            for j in range(1 + q):
                for t in range(count):
                    products[i, j, np.uintp(rows[first + t])] = -small[rest + min(i, j), rest + max(i, j), t]


@compiled
def _four(first: int, stop: int, empty: int) -> tuple[int, int, int, int]:
    """Return four rows, which at a time spare three loads and stores. A row of zeros stands for any past the stop."""
    second, third, fourth = first + 1, first + 2, first + 3
    return (
        first,
        second if second < stop else empty,
        third if third < stop else empty,
        fourth if fourth < stop else empty,
    )


@compiled
def _padded(count: int) -> int:
    return (count + _RUN - 1) // _RUN * _RUN
