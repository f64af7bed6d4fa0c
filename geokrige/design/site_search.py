"""Choosing a set of sites: one at a time, and then by exchanges (Fedorov 1972).

Adding the sites B lowers the mean error variance by tr(M_BB^-1 H_BB), and dropping them raises it by an expression
of the same form. `geokrige.design.variance` says what M and H = F'F are in each case. Only the columns of the chosen
sites are ever asked for, so neither matrix need fit in memory.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geokrige.runtime.arrays import Booleans, Floats, Integers
from geokrige.runtime.progress import report, tracked

# Exchanges stop after this many multiplications, which only sets of many hundreds of sites reach.
_MOST_WORK = 2e11
_MOST_EXCHANGES_A_SITE = 10
# An exchange that gains less than this share of the whole effect is round-off.
_LEAST_GAIN = 1e-9


@dataclass(frozen=True, eq=False)
class Choices:
    """N sites to choose among.

    Attributes
    ----------
    pivots, effects : arrays (N,)
        The diagonals of M and of H.
    least_pivot : array (N,)
        A site whose pivot falls to this, given those chosen, cannot be chosen. Infinite for a site that never can.
    columns : callable
        Returns a site's column of M and of H.
    sign : int
        1 if a large effect is wanted, as in adding; -1 if a small one is.
    """

    pivots: Floats
    effects: Floats
    least_pivot: Floats
    columns: Callable[[int], tuple[Floats, Floats]]
    sign: int

    def merits(self, pivots: Floats, effects: Floats, free: Booleans) -> Floats:
        """Return how good each site is as the next one, from what is left of the diagonals (..., N)."""
        possible = free & (pivots > self.least_pivot)
        return np.where(possible, self.sign * np.maximum(effects, 0) / np.where(possible, pivots, 1), -np.inf)


def choose(choices: Choices, count: int) -> Integers:
    """Return ``count`` sites, or as many as can be chosen, with the best first. They beat or equal the greedy ones."""
    chosen, m, h = _greedy(choices, count, "Choosing sites")
    if len(chosen) < count:
        return chosen
    _exchange(choices, chosen, m, h)
    m, h = m[:, chosen], h[:, chosen]
    among = Choices(m.diagonal(), h.diagonal(), np.zeros(count), lambda site: (m[site], h[site]), choices.sign)
    order = _greedy(among, count, "Ranking sites")[0]
    return np.asarray(chosen[np.concatenate([order, np.setdiff1d(np.arange(count), order)])])


def _greedy(choices: Choices, count: int, title: str) -> tuple[Integers, Floats, Floats]:
    """Return the sites, and their rows (k, N) of M and H. It is a Cholesky factorisation of M that picks its pivots.

    With M = L'L over the chosen sites, f = F_B L_B^-1 has the effect of each given those before it. ``across`` is
    f'F and ``among`` is f'f.
    """
    pivots, effects = choices.pivots.copy(), choices.effects.copy()
    m, h, factor, across = np.zeros((4, count, len(pivots)))
    among, free, chosen = np.zeros((count, count)), np.ones(len(pivots), bool), list[int]()
    for k in tracked(range(count), title, count):
        merits = choices.merits(pivots, effects, free)
        if merits[site := int(merits.argmax())] == -np.inf:
            break
        m[k], h[k] = choices.columns(site)
        earlier, root = factor[:k, site], np.sqrt(pivots[site])
        factor[k] = (m[k] - earlier @ factor[:k]) / root
        across[k] = (h[k] - earlier @ across[:k]) / root
        among[k, :k] = among[:k, k] = (across[:k, site] - among[:k, :k] @ earlier) / root
        among[k, k] = effects[site] / pivots[site]
        effects -= factor[k] * (2 * (across[k] - among[k, :k] @ factor[:k]) - factor[k] * among[k, k])
        pivots -= factor[k] ** 2
        free[site] = False
        chosen.append(site)
    return np.array(chosen, np.intp), m, h


def _exchange(choices: Choices, chosen: Integers, m: Floats, h: Floats) -> None:
    """Swap a chosen site for another, in place and the best swap first, until none helps."""
    rounds = int(min(_MOST_EXCHANGES_A_SITE * len(chosen), _MOST_WORK / (3 * len(chosen) * m.size)))
    for done in range(rounds):
        report("Exchanging sites", done, rounds)
        before, gains = _merit(choices, m[:, chosen], h[:, chosen]), _gains(choices, chosen, m, h)
        out, site = divmod(int(gains.argmax()), gains.shape[1])
        if not gains[out, site] > _LEAST_GAIN * abs(before):
            break
        old = chosen[out], m[out].copy(), h[out].copy()
        chosen[out], (m[out], h[out]) = site, choices.columns(site)
        # Under a very smooth variogram the promised gain may have been round-off.
        if not _merit(choices, m[:, chosen], h[:, chosen]) > before:
            chosen[out], m[out], h[out] = old
            break
    report("Exchanging sites", rounds, rounds)


def _merit(choices: Choices, m: Floats, h: Floats) -> float:
    return choices.sign * float(np.linalg.solve(m, h).trace())


def _gains(choices: Choices, chosen: Integers, m: Floats, h: Floats) -> Floats:
    """Return what is gained (k, N) by putting each site in the place of each chosen one."""
    inverse, among = np.linalg.inv(m[:, chosen]), h[:, chosen]
    shares = inverse @ m
    unshared = h - among @ shares
    pivots = choices.pivots - np.einsum("ij,ij->j", shares, m)
    effects = choices.effects - np.einsum("ij,ij->j", shares, h + unshared)
    # Taking a chosen site out again gives back to each other site what it had taken from it.
    scale = inverse.diagonal()[:, None]
    own = np.einsum("ij,ji->i", inverse @ among, inverse)[:, None] / scale
    returned = shares**2 / scale
    free = np.ones(len(pivots), bool)
    free[chosen] = False
    merits = choices.merits(
        pivots + returned, effects + 2 * (inverse @ unshared) * shares / scale + returned * own, free
    )
    return np.asarray(merits - choices.sign * own)
