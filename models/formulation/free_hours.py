"""The hours in which no limit of the grid binds, solved without a cone program.

Such an hour is a power flow in which only the inverters have a choice. Passes up and down the tree
find the flow, the prices λ and μ of active and reactive power at each bus, and a Newton step for
the inverters. With a = P / v and b = Q / v, the tangent l ≥ 2aP + 2bQ − (a² + b²) v holds on the
whole of a line's cone. Let ν be the multiplier of the line's voltage drop, and w that of its
tangent. The Lagrangian is free of l, P and Q if, on the line from m to n,

    w = r λ(n) + x μ(n) + (r² + x²) ν
    λ(m) = λ(n) + 2 r ν − 2 a w            μ(m) = μ(n) + 2 x ν − 2 b w

What remains is least for voltages that are known in closed form. So wherever all w ≥ 0 the prices
bound the hour's cost from below, for any loads and plants, and however far the passes converged.
An hour is solved if its flow keeps every limit and costs no more than that bound.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from conic import kernel, usable_cores

from ..base.arrays import Floats, Indices
from ..case.case import Case
from .hour import MARGIN_ON_Y, root_prices

_MOST_PASSES, _MOST_ACTIVE_SETS = 30, 12
"""An hour that takes more is left to the cone program."""
_SETTLED = 1e-9
"""Per unit of squared voltage, and of the power that the roots buy."""
_PASSES_TO_FIX_SIGNS = 6
"""After these, a voltage that wavers about the root's keeps the sign of its deviation."""
_RESIDUAL = 1e-7
"""Of λ, for each MVA that a line burns. A w less far below 0 counts as a solver's residual."""
_COLLAPSED = 0.05
_PINNED = 1e7
"""An inverter with room to spare gives way to its price so readily that the price stays 0."""
_LEAST_WORK_TO_SHARE = 50_000
"""Buses times hours: less is done before a thread has started."""


class Tree(NamedTuple):
    """Per unit on 1 MVA. Lines are in outward order; `lit` are those with an inverter beyond."""

    far: Indices
    near: Indices
    r: Floats
    x: Floats
    far_scale: Floats
    near_scale: Floats
    most_current: Floats
    lit: Indices
    roots: Indices
    source: Floats
    low: Floats
    high: Floats
    shunt_mw: Floats
    shunt_mvar: Floats
    plants: Indices
    rating: Floats
    deviation_price: float


class Hours(NamedTuple):
    """[hours, buses], [hours, plants], and $ per MWh [hours]."""

    load_mw: Floats
    load_mvar: Floats
    sun: Floats
    buy: Floats
    sell: Floats


class FreeHours(NamedTuple):
    """$ in each hour. Where there is no bound, `constant` is NaN."""

    energy_cost: Floats
    voltage_cost: Floats
    # The most by which a limit is passed, as a share. Infinite if the flow did not settle.
    excess: Floats
    # The hour costs at least constant + Σ (price_mw · net MW + price_mvar · net Mvar drawn).
    constant: Floats
    price_mw: Floats
    price_mvar: Floats


def solve_free_hours(
    case: Case, charging_mw: Floats, plant_mva: Floats, limit_mva: Floats, threads: int | None
) -> FreeHours:
    """Every hour as if no limit held, for charging [hours, buses], ratings and lines' limits."""
    feeder, (count, buses) = case.feeder, charging_mw.shape
    order, plants = feeder.outward, np.flatnonzero(plant_mva)
    far = feeder.far_end[order]
    tree = Tree(
        far=far,
        near=feeder.near_end[order],
        r=feeder.r_ohm[order] / feeder.kv**2,
        x=feeder.x_ohm[order] / feeder.kv**2,
        far_scale=feeder.far_ratio[order] ** -2,
        near_scale=feeder.near_ratio[order] ** -2,
        most_current=limit_mva[order] ** 2,
        lit=np.flatnonzero(feeder.beyond(plant_mva * case.pv.reactive_control)[far]),
        roots=feeder.roots,
        source=feeder.source_voltage**2,
        low=feeder.min_voltage**2,
        high=feeder.max_voltage**2,
        shunt_mw=feeder.shunt_mw,
        shunt_mvar=feeder.shunt_mvar,
        plants=plants,
        rating=plant_mva[plants].astype(float),
        deviation_price=float(case.prices.voltage_deviation),
    )
    sun = np.minimum(feeder.pv_output.take(plants, axis=1), 1)
    buy, sell = root_prices(case)
    hours = Hours(feeder.load_mw + charging_mw, feeder.load_mvar, sun, 1000 * buy, 1000 * sell)
    found = FreeHours(*np.zeros((4, count)), *np.zeros((2, count, buses)))
    parts = min(threads or usable_cores(), 1 + charging_mw.size // _LEAST_WORK_TO_SHARE)
    if parts == 1:
        _solve_hours(tree, hours, found, 0, 1)
    else:
        with ThreadPoolExecutor(parts) as pool:
            list(pool.map(lambda part: _solve_hours(tree, hours, found, part, parts), range(parts)))
    return found


class State(NamedTuple):
    """One hour. A line's values are held at its far bus."""

    p: Floats
    q: Floats
    v: Floats
    # P / v and Q / v, and the multipliers of the line's tangent and of its voltage drop.
    a: Floats
    b: Floats
    w: Floats
    nu: Floats
    sign: Floats
    # A change in the reactive power sent is `offset` + `give` times that in its price.
    offset: Floats
    give: Floats
    shift: Floats
    # [plants]. `side` is ±1 where the reactive power takes all the room that the sun leaves.
    made_q: Floats
    side: Floats
    plant_offset: Floats
    plant_give: Floats


# Only other kernels call these, and a wrapper for Python takes long to compile.
_inner = kernel(no_cpython_wrapper=True)


@kernel
def _solve_hours(tree: Tree, hours: Hours, found: FreeHours, first: int, step: int) -> None:
    n, m = np.zeros((11, len(tree.source))), np.zeros((4, len(tree.plants)))
    state = State(
        n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], m[0], m[1], m[2], m[3]
    )
    for hour in range(first, len(hours.buy), step):
        lam, mu = found.price_mw[hour], found.price_mvar[hour]
        for bus in range(len(lam)):
            state.v[bus], state.w[bus], state.sign[bus] = tree.source[bus], 0.0, 0.0
        for k in range(len(tree.plants)):
            state.made_q[k] = state.side[k] = 0.0
        found.excess[hour], found.constant[hour], bought = np.inf, np.nan, np.inf
        for done in range(_MOST_PASSES):
            _gather(tree, hours, hour, state, lam, mu)
            before, bought, turnover, cost = bought, 0.0, 0.0, 0.0
            for root in tree.roots:
                lam[root] = hours.buy[hour] if state.p[root] < 0 else hours.sell[hour]
                bought, cost = bought - state.p[root], cost - lam[root] * state.p[root]
                turnover += abs(state.p[root]) + abs(state.q[root])
            moved = _spread(tree, state, lam, mu, done < _PASSES_TO_FIX_SIGNS)
            if not moved < np.inf:
                break
            if moved <= _SETTLED and abs(bought - before) <= _SETTLED * turnover:
                found.energy_cost[hour] = cost
                found.voltage_cost[hour], found.excess[hour] = _judge(tree, state)
                break
            _steer(tree, hours.sun[hour], state, lam, mu)
        found.constant[hour] = _bound(tree, state, lam, mu) if moved < np.inf else np.nan


@_inner
def _gather(tree: Tree, hours: Hours, hour: int, state: State, lam: Floats, mu: Floats) -> None:
    """Towards the roots: the power that each line sends, and ν at the last prices."""
    p, q, v, nu = state.p, state.q, state.v, state.nu
    for bus in range(len(v)):
        p[bus] = -hours.load_mw[hour, bus] - tree.shunt_mw[bus] * v[bus]
        q[bus] = -hours.load_mvar[hour, bus] - tree.shunt_mvar[bus] * v[bus]
        nu[bus] = -tree.deviation_price * state.sign[bus]
        nu[bus] -= lam[bus] * tree.shunt_mw[bus] + mu[bus] * tree.shunt_mvar[bus]
    for k, bus in enumerate(tree.plants):
        rating, made_q = tree.rating[k], state.made_q[k]
        p[bus] += min(hours.sun[hour, k] * rating, np.sqrt(max(rating**2 - made_q**2, 0.0)))
        q[bus] += made_q
    for line in range(len(tree.far) - 1, -1, -1):
        m, n, scale = tree.far[line], tree.near[line], tree.far_scale[line]
        inverse = 1 / (v[m] * scale)
        a, b = p[m] * inverse, q[m] * inverse
        state.a[m], state.b[m], current = a, b, a * p[m] + b * q[m]
        p[n] += p[m] - tree.r[line] * current
        q[n] += q[m] - tree.x[line] * current
        nu[m] = nu[m] / scale + state.w[m] * (a * a + b * b)
        nu[n] += nu[m] * tree.near_scale[line]


@_inner
def _spread(tree: Tree, state: State, lam: Floats, mu: Floats, resigns: bool) -> float:
    """Outwards: voltages and prices. Returns how far a voltage moved: infinity at collapse."""
    v, moved = state.v, 0.0
    for line in range(len(tree.far)):
        m, n, r, x = tree.far[line], tree.near[line], tree.r[line], tree.x[line]
        a, b, nu, p, q = state.a[m], state.b[m], state.nu[m], state.p[m], state.q[m]
        rise = 2 * (r * p + x * q) - (r * r + x * x) * (a * p + b * q)
        voltage = (v[n] * tree.near_scale[line] + rise) / tree.far_scale[line]
        if not _COLLAPSED < voltage < 1 / _COLLAPSED:
            return np.inf
        moved, v[m] = max(moved, abs(voltage - v[m])), voltage
        if resigns:
            state.sign[m] = 1.0 if voltage > tree.source[m] else -1.0
        state.w[m] = r * lam[n] + x * mu[n] + (r * r + x * x) * nu
        w = max(state.w[m], 0.0)
        lam[m], mu[m] = lam[n] + 2 * (r * nu - a * w), mu[n] + 2 * (x * nu - b * w)
    return moved


@_inner
def _steer(tree: Tree, sun: Floats, state: State, lam: Floats, mu: Floats) -> None:
    """A Newton step for the inverters' reactive power, with a search for those at their limits."""
    if not len(tree.lit):
        return
    made, side = state.made_q, state.side
    for _ in range(_MOST_ACTIVE_SETS):
        for line in tree.lit:
            state.offset[tree.far[line]] = state.give[tree.far[line]] = 0.0
        for k, bus in enumerate(tree.plants):
            spare = tree.rating[k] * np.sqrt(1 - sun[k] ** 2)
            slope = tree.rating[k] / (np.sqrt(lam[bus] ** 2 + mu[bus] ** 2) + 1e-100)
            if spare == 0 or slope * side[k] * mu[bus] > spare:
                # Reactive power is worth some of the sunshine.
                give, offset = slope, slope * mu[bus] - made[k]
            elif side[k] == 0:
                give, offset = _PINNED * slope, _PINNED * slope * mu[bus]
            else:
                give, offset = 0.0, side[k] * spare - made[k]
            state.give[bus] = state.plant_give[k] = give
            state.offset[bus] = state.plant_offset[k] = offset
        _shift_prices(tree, state)
        changes = 0
        for k, bus in enumerate(tree.plants):
            state.plant_offset[k] += state.plant_give[k] * state.shift[bus]
            wanted, spare = (
                made[k] + state.plant_offset[k],
                tree.rating[k] * np.sqrt(1 - sun[k] ** 2),
            )
            if side[k] == 0 and abs(wanted) > spare > 0:
                side[k], changes = np.sign(wanted), changes + 1
            elif side[k] * (mu[bus] + state.shift[bus]) < 0:
                side[k], changes = 0.0, changes + 1
        if not changes:
            break
    for k, rating in enumerate(tree.rating):
        made[k] = min(max(made[k] + state.plant_offset[k], -rating), rating)


@_inner
def _shift_prices(tree: Tree, state: State) -> None:
    """How μ shifts as the inverters respond, on the curvature of the lines' losses."""
    offset, give, shift = state.offset, state.give, state.shift
    for line in tree.lit[::-1]:
        m, n = tree.far[line], tree.near[line]
        shift[m] = 2 * max(state.w[m], 0.0) / (state.v[m] * tree.far_scale[line])
        passed = 1 / (1 + give[m] * shift[m])
        offset[n] += offset[m] * passed
        give[n] += give[m] * passed
    for line in tree.lit:
        m, n = tree.far[line], tree.near[line]
        shift[m] = (shift[n] - shift[m] * offset[m]) / (1 + give[m] * shift[m])


@_inner
def _judge(tree: Tree, state: State) -> tuple[float, float]:
    """The cost of the voltages' deviation, and the most by which a limit is passed."""
    deviation, excess = 0.0, 0.0
    for line, m in enumerate(tree.far):
        v, current = state.v[m], state.a[m] * state.p[m] + state.b[m] * state.q[m]
        deviation += abs(v - tree.source[m])
        excess = max(excess, tree.low[m] - v, v - tree.high[m])
        excess = max(excess, current / tree.most_current[line] - 1)
    return tree.deviation_price * deviation, excess


@_inner
def _bound(tree: Tree, state: State, lam: Floats, mu: Floats) -> float:
    """The least of the Lagrangian's terms in the voltages, each within its limits."""
    slope, total = state.offset, 0.0
    for bus in range(len(slope)):
        slope[bus] = lam[bus] * tree.shunt_mw[bus] + mu[bus] * tree.shunt_mvar[bus]
    for line, m in enumerate(tree.far):
        w, steepness = state.w[m], state.a[m] ** 2 + state.b[m] ** 2
        if not w >= -_RESIDUAL * (tree.r[line] + abs(tree.x[line])) * abs(lam[m]):
            return np.nan
        total += min(w, 0.0) * (MARGIN_ON_Y * steepness * state.v[m] ** 2 + 1)
        tangent = max(w, 0.0) * steepness
        slope[m] += (state.nu[m] - tangent) * tree.far_scale[line]
        slope[tree.near[line]] -= state.nu[m] * tree.near_scale[line]
    for bus, source in enumerate(tree.source):
        low, high, least = tree.low[bus], tree.high[bus], np.inf
        for v in (low, high, min(max(source, low), high)):
            least = min(least, slope[bus] * v + tree.deviation_price * abs(v - source))
        total += least
    return total
