"""From a relaxation's shares of stations to the whole ones with which a search begins.

Sites that serve the same flows pool their shares, so that each region keeps its room. Then a few
further sites get every flow through. Left to itself, a flow would open the one that suits it alone.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...base.arrays import Flags, Floats, Indices, spread
from ...case.flows import Flows


def pooled(share: Floats, score: Floats, pairs: Indices) -> Floats:
    """The shares, once the lower scorer of each pair in turn has given the other what it lacks."""
    is_part = (share > 0) & (share < 1)
    held, rank = share.tolist(), score.tolist()
    for a, b in pairs[is_part[pairs].all(axis=1)].tolist():
        if 0 < held[a] < 1 and 0 < held[b] < 1:
            taker, giver = (a, b) if rank[a] + held[a] >= rank[b] + held[b] else (b, a)
            total = held[a] + held[b]
            held[taker], held[giver] = min(total, 1.0), max(total - 1, 0.0)
    return np.array(held)


def implied_windows(flows: Flows, sites: int) -> list[Indices]:
    """Sets of sites of which one must open: the sub-paths that flows cannot avoid."""
    is_new = (np.diff(flows.site, prepend=-1) != 0) | (np.diff(flows.way, prepend=-1) != 0)
    site, place = flows.site[is_new], np.cumsum(is_new) - 1
    is_tied = flows.is_tied[flows.flow[flows.subpath_first]]
    first, end = place[flows.subpath_first[is_tied]], place[flows.subpath_last[is_tied]] + 1
    # Sets are told apart by sums of random keys. Should two agree, a window is lost and no more.
    keys = np.random.default_rng(0).integers(2**64, size=sites, dtype=np.uint64)
    summed = np.append(np.uint64(0), np.cumsum(keys[site]))
    known, some = np.unique(summed[end] - summed[first], return_index=True)
    first, length = first[some], (end - first)[some]
    # A window that begins or ends with another adds nothing.
    window, place = spread(length - 1)
    middle = summed[first[window] + place + 1]
    has_part = np.isin(middle - summed[first[window]], known)
    has_part |= np.isin(summed[(first + length)[window]] - middle, known)
    is_least = np.bincount(window[has_part], minlength=len(first)) == 0
    return [site[a : a + n] for a, n in zip(first[is_least], length[is_least], strict=True)]


def covering(windows: sparse.csr_array, is_open: Flags, cost: Floats) -> Flags:
    """With further sites until each window has one: always the cheapest for the windows it adds."""
    is_open = is_open.copy()
    while (gain := (windows @ is_open == 0) @ windows / cost).any():
        is_open[np.argmax(gain)] = True
    return is_open
