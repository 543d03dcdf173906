"""The cheapest sizes of one metered site, by the dual simplex method over the shared cuts.

    minimise   cost · x + θ
    such that  low ≤ x ≤ high,   rows · sizes ≥ share · need,   θ ≥ level_k + slope_k · sizes

Each x is a piece of one size, within which its price is constant. There are some seven variables
and a thousand cuts, and the load changes only the right sides, so a basis carries over.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Flags, Floats, Indices

_MOST_PIVOTS = 300
"""A cold start takes about 20. The cut is valid wherever the method stops."""
_TOLERANCE = 1e-9
_NOISE = 1e-6
"""Of a spot's cost, for a spot's power: the cuts give a size that is of no use such a slope."""


class Pieces(NamedTuple):
    """[sites, pieces], in units that make all numbers near 1."""

    cost: Floats
    low: Floats
    high: Floats
    # Whether `high` only stands in for a limit that the case does not set.
    is_endless: Flags
    # [pieces]: the size that each belongs to.
    size: Indices
    # [rows, sizes], and [rows]
    rows: Floats
    share: Floats


class Basis(NamedTuple):
    """The constraints that are held, numbered: lower limits, upper limits, rows, cuts."""

    held: Indices
    inverse: Floats
    x: Floats
    dual: Floats
    normal: Floats
    sizes: Floats
    height: Floats


@kernel
def new_basis(pieces: Pieces, cuts: int) -> Basis:
    n, sizes = len(pieces.size) + 1, pieces.rows.shape[1]
    vectors = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(sizes), np.zeros(cuts)
    return Basis(np.zeros(n, np.int64), np.zeros((n, n)), *vectors)


@kernel(_nrt=False)
def restart(pieces: Pieces, site: int, slope: Floats, basis: Basis) -> None:
    """Hold the newest cut, and each piece at the limit that this cut favours."""
    n, cut = len(pieces.size), slope.shape[1] - 1
    for i in range(n + 1):
        for j in range(n + 1):
            basis.inverse[i, j] = 0.0
    for j in range(n):
        rate = slope[pieces.size[j], cut]
        sign = 1.0 if pieces.cost[site, j] + rate >= 0 else -1.0
        basis.held[j] = j if sign > 0 else n + j
        basis.inverse[j, j], basis.inverse[n, j] = sign, sign * rate
    basis.held[n], basis.inverse[n, n] = 2 * n + len(pieces.rows) + cut, 1.0


@kernel(_nrt=False, fastmath=True)
def optimise(
    pieces: Pieces, site: int, level: Floats, slope: Floats, need: float, basis: Basis
) -> None:
    """Pivot until no constraint is broken. `slope` is [sizes, cuts]."""
    n, inverse = len(pieces.size), basis.inverse
    for _ in range(_MOST_PIVOTS):
        _locate(pieces, site, level, need, basis)
        entering = _most_broken(pieces, site, level, slope, need, basis)
        if entering < 0:
            return
        _set_normal(pieces, slope, entering, basis.normal)
        leaving, least = -1, 1e300
        for i in range(n + 1):
            along = 0.0
            for j in range(n + 1):
                along += inverse[j, i] * basis.normal[j]
            # The slack prefers a large pivot among near ties.
            ratio = (max(basis.dual[i], 0.0) + 1e-11) / max(along, _TOLERANCE)
            if along > _TOLERANCE and ratio < least:
                leaving, least = i, ratio
            basis.x[i] = along
        if leaving < 0:
            break
        for j in range(n + 1):
            scaled = inverse[j, leaving] / basis.x[leaving]
            for i in range(n + 1):
                inverse[j, i] -= basis.x[i] * scaled
            inverse[j, leaving] = scaled
        basis.held[leaving] = entering
    _locate(pieces, site, level, need, basis)


@kernel(_nrt=False)
def _locate(pieces: Pieces, site: int, level: Floats, need: float, basis: Basis) -> None:
    """Set the point, its sizes and the duals from the basis."""
    n, first_cut = len(pieces.size), 2 * len(pieces.size) + len(pieces.rows)
    for j in range(n + 1):
        basis.x[j] = 0.0
    for i in range(n + 1):
        held, side = basis.held[i], 0.0
        if held < 2 * n:
            side = pieces.low[site, held] if held < n else -pieces.high[site, held - n]
        elif held < first_cut:
            side = need * pieces.share[held - 2 * n]
        else:
            side = level[held - first_cut]
        basis.dual[i] = basis.inverse[n, i]
        for j in range(n + 1):
            basis.x[j] += basis.inverse[j, i] * side
        for j in range(n):
            basis.dual[i] += basis.inverse[j, i] * pieces.cost[site, j]
    for size in range(len(basis.sizes)):
        basis.sizes[size] = 0.0
    for j in range(n):
        basis.sizes[pieces.size[j]] += basis.x[j]


@kernel(_nrt=False, fastmath=True)
def _most_broken(
    pieces: Pieces, site: int, level: Floats, slope: Floats, need: float, basis: Basis
) -> int:
    n, sizes, height = len(pieces.size), basis.sizes, basis.height
    found, worst = -1, _TOLERANCE * (1 + need)
    for j in range(n):
        if pieces.low[site, j] - basis.x[j] > worst:
            found, worst = j, pieces.low[site, j] - basis.x[j]
        if basis.x[j] - pieces.high[site, j] > worst:
            found, worst = n + j, basis.x[j] - pieces.high[site, j]
    for row in range(len(pieces.rows)):
        short = need * pieces.share[row]
        for size in range(len(sizes)):
            short -= pieces.rows[row, size] * sizes[size]
        if short > worst:
            found, worst = 2 * n + row, short
    if found >= 0:
        return found
    for k in range(len(level)):
        height[k] = level[k]
    for size in range(len(sizes)):
        amount = sizes[size]
        for k in range(len(level)):
            height[k] += slope[size, k] * amount
    top = basis.x[n] + 100 * _TOLERANCE * (1 + abs(basis.x[n]))
    for k in range(len(level)):
        if height[k] > top:
            found, top = 2 * n + len(pieces.rows) + k, height[k]
    return found


@kernel(_nrt=False)
def _set_normal(pieces: Pieces, slope: Floats, constraint: int, normal: Floats) -> None:
    n = len(pieces.size)
    cut = constraint - 2 * n - len(pieces.rows)
    for j in range(n):
        if constraint < 2 * n:
            normal[j] = 1.0 * (constraint == j) - 1.0 * (constraint == n + j)
        elif cut < 0:
            normal[j] = pieces.rows[constraint - 2 * n, pieces.size[j]]
        else:
            normal[j] = -slope[pieces.size[j], cut]
    normal[n] = 1.0 * (cut >= 0)


class SharedCuts(NamedTuple):
    """constant + on_load · load + on_sizes · sizes, with a column for each cut."""

    constant: Floats
    on_load: Floats
    on_sizes: Floats


@kernel(_nrt=False)
def site_cut(
    pieces: Pieces, site: int, cuts: SharedCuts, basis: Basis, price: Floats
) -> tuple[float, float, bool]:
    """α, β and `price`, such that the site costs at least α + β · need + price · load.

    This is weak duality with the basis's duals, so it holds however well the method has done,
    unless it rests on a stand-in for a missing limit. The third result says whether it does.
    """
    n, first_cut = len(pieces.size), 2 * len(pieces.size) + len(pieces.rows)
    weight, reduced = 0.0, basis.normal
    for i in range(n + 1):
        weight += max(basis.dual[i], 0.0) * (basis.held[i] >= first_cut)
    for column in range(len(price)):
        price[column] = 0.0
    for j in range(n):
        reduced[j] = pieces.cost[site, j]
    alpha = beta = 0.0
    for i in range(n + 1):
        held, dual = basis.held[i], max(basis.dual[i], 0.0) / weight
        if held >= first_cut:
            alpha += dual * cuts.constant[held - first_cut]
            for column in range(len(price)):
                price[column] += dual * cuts.on_load[column, held - first_cut]
            for j in range(n):
                reduced[j] += dual * cuts.on_sizes[pieces.size[j], held - first_cut]
        elif held >= 2 * n:
            beta += dual * pieces.share[held - 2 * n]
            for j in range(n):
                reduced[j] -= dual * pieces.rows[held - 2 * n, pieces.size[j]]
    is_capped = False
    for j in range(n):
        alpha += min(reduced[j] * pieces.low[site, j], reduced[j] * pieces.high[site, j])
        is_capped |= pieces.is_endless[site, j] and reduced[j] < -_NOISE
    return alpha, beta, is_capped


@kernel(_nrt=False, fastmath=True)
def set_levels(cuts: SharedCuts, load: Floats, level: Floats) -> None:
    """Each cut's height at this load, before the sizes."""
    for k in range(len(level)):
        level[k] = cuts.constant[k]
    for column in range(len(load)):
        amount = load[column]
        for k in range(len(level)):
            level[k] += cuts.on_load[column, k] * amount


@kernel
def size_sites(
    pieces: Pieces, cuts: SharedCuts, sites: Indices, load: Floats, need: Floats, sizes: Floats
) -> Floats:
    """Set the best `sizes` of these sites. Returns their costs, and their days' part of that."""
    basis, level = new_basis(pieces, len(cuts.constant)), np.empty(len(cuts.constant))
    costs = np.zeros((2, len(sites)))
    for k, site in enumerate(sites):
        set_levels(cuts, load[k], level)
        restart(pieces, site, cuts.on_sizes, basis)
        optimise(pieces, site, level, cuts.on_sizes, need[k], basis)
        costs[0, k] = costs[1, k] = basis.x[-1]
        for j in range(len(pieces.size)):
            amount = min(max(basis.x[j], pieces.low[site, j]), pieces.high[site, j])
            sizes[k, pieces.size[j]] += amount
            costs[0, k] += pieces.cost[site, j] * amount
    return costs
