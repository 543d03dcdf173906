"""Moving one flow at a time to the stops where it adds the least cost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Flags, Floats, Indices
from .costs import Heat, Paths, Routing, Setting, add_stop, brought, grid_cost, grid_with, site_cost

_STUCK = 1e200
"""The cost of a flow that cannot get through. The kernels' arithmetic takes no infinity."""


class Scratch(NamedTuple):
    """A flow's *points* are the start of each of its ways, and then the choices that it may use."""

    choice: Indices
    # Of the cheapest stops after a point, and the first of them.
    rest: Floats
    following: Indices
    random: np.ndarray
    # Draws from the Gumbel distribution. A flow of a size below 1 / `lightness` feels less.
    noise: Floats
    lightness: float
    # Set from another thread, to end the search.
    cancelled: Flags


@kernel(inline="always")
def uniform(state: np.ndarray) -> float:
    """A number in (0, 1), from a linear congruential generator that each search has to itself."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return ((state[0] >> np.uint64(11)) + 0.5) / 9007199254740992.0


@kernel(fastmath=True, _nrt=False)
def reroute(
    setting: Setting, heat: Heat, routing: Routing, scratch: Scratch, usable: Flags, flow: int
) -> bool:
    """Give a flow its cheapest way and stops among the usable sites, opening any that are closed.

    Returns False, and leaves the flow without stops, if it can neither get through nor be lost.
    """
    paths = setting.paths
    _count_stops(setting, routing, flow, -1.0)
    before, end = grid_cost(setting.grid, routing), 0
    best = owed = min(paths.lost_cost[flow], _STUCK)
    point = -1
    for way in range(paths.way_start[flow], paths.way_start[flow + 1]):
        start, end = end, _list_points(paths, way, usable, scratch, end)
        _cheapest_path(setting, heat, routing, scratch, flow, way, start, end, before)
        if scratch.rest[start] + paths.detour_cost[way] < best:
            owed, point = paths.detour_cost[way], scratch.following[start]
            best = scratch.rest[start] + owed
    routing.owed[flow] = owed
    while point >= 0:
        j, point = scratch.choice[point], scratch.following[point]
        routing.stop[j] = routing.is_open[paths.site[j]] = True
    _count_stops(setting, routing, flow, 1.0)
    return best < _STUCK


@kernel(inline="always")
def _count_stops(setting: Setting, routing: Routing, flow: int, sign: float) -> None:
    """Add a flow's stops to the sums; or with a sign of −1, take them back."""
    paths, given = setting.paths, 0.0
    for j in range(paths.start[paths.way_start[flow]], paths.start[paths.way_start[flow + 1]]):
        if routing.stop[j]:
            km = paths.given_km[j] - given if paths.by_km[flow] else 0.0
            work, draw = brought(paths, flow, paths.stream[j], km)
            add_stop(setting, routing, j, sign * work, sign * draw)
            routing.stop[j], given = sign > 0, given + km


@kernel(inline="always")
def _list_points(paths: Paths, way: int, usable: Flags, scratch: Scratch, start: int) -> int:
    """List a way's points from this place on, and return where they end."""
    end = start + 1
    for j in range(paths.start[way], paths.start[way + 1]):
        scratch.choice[end] = j
        end += usable[paths.site[j]]
    scratch.rest[start], scratch.following[start] = 2 * _STUCK, -1
    for k in range(start + 1, end):
        scratch.rest[k] = 0.0 if paths.limit[scratch.choice[k]] < 0 else 2 * _STUCK
        scratch.following[k] = -1
    return end


@kernel(inline="always")
def _cheapest_path(
    setting: Setting,
    heat: Heat,
    routing: Routing,
    scratch: Scratch,
    flow: int,
    way: int,
    start: int,
    end: int,
    grid_before: float,
) -> None:
    """Backwards: each point offers itself, with all that follows it, to the points before it."""
    paths, by_km = setting.paths, setting.paths.by_km[flow]
    for k in range(end - 1, start, -1):
        j, rest = scratch.choice[k], scratch.rest[k]
        if rest >= _STUCK:
            continue
        site, stream = paths.site[j], paths.stream[j]
        if heat.temperature > 0:
            # Gumbel noise makes the cheapest path a draw from the Boltzmann distribution.
            noise = scratch.noise[np.int64(uniform(scratch.random) * (len(scratch.noise) - 1))]
            rest += heat.temperature * min(paths.size[flow] * scratch.lightness, 1.0) * noise
        now = site_cost(setting, heat, routing, site, stream, 0.0, 0.0) * routing.is_open[site]
        cost, is_priced = 0.0, False
        for before in range(k - 1, start - 1, -1):
            i, km = scratch.choice[before], 0.0
            limit = paths.limit[i] if before > start else paths.first_limit[way]
            if 0 <= limit < j:
                break
            if by_km:
                tail = paths.own_tail[i] if before > start else paths.start_tail[way]
                if not paths.first_tail[j] <= tail < paths.end_tail[j]:
                    continue
                km = paths.given_km[j] - (paths.given_km[i] if before > start else 0.0)
            elif limit < 0 and not paths.stops_may_pay:
                # With no stop left to make, only one that earns at a negative price still may be.
                continue
            if by_km or not is_priced:
                work, draw = brought(paths, flow, stream, km)
                cost = site_cost(setting, heat, routing, site, stream, work, draw) - now
                cost = _with_prices(setting, heat, routing, j, work, draw, cost, grid_before)
                cost, is_priced = cost + rest, True
            if cost < scratch.rest[before]:
                scratch.rest[before], scratch.following[before] = cost, k


@kernel(inline="always")
def _with_prices(
    setting: Setting,
    heat: Heat,
    routing: Routing,
    choice: int,
    work: float,
    draw: float,
    at_site: float,
    grid_before: float,
) -> float:
    """A stop's cost with the grid's, and with flat prices standing in as far as the heat says."""
    paths, grid, cost = setting.paths, setting.grid, at_site
    site, stream = paths.site[choice], paths.stream[choice]
    if len(setting.tolls):
        column = paths.work_column[stream]
        toll = setting.tolls[site, stream] * draw
        toll += setting.tolls[site, column] * work * (column != stream)
        cost += (1 - heat.congestion) * (toll - cost)
    feed = paths.feed[site, stream]
    if feed >= 0:
        steep = grid_with(grid.slope, routing.height, grid.top, feed, draw) - grid_before
        cost += heat.congestion * steep + (1 - heat.congestion) * grid.flat[feed] * draw
    return cost


@kernel(_nrt=False)
def anneal(
    setting: Setting,
    schedule: Floats,
    routing: Routing,
    scratch: Scratch,
    flows: Indices,
    major: int,
) -> None:
    """Reroute the flows among the open stations, once for each heat in `schedule`.

    Those after the first `major` move only in the passes that the last column marks.
    """
    for k in range(len(schedule)):
        if scratch.cancelled[0]:
            break
        heat = Heat(schedule[k, 0], schedule[k, 1], schedule[k, 2], schedule[k, 3])
        for flow in flows[: len(flows) if schedule[k, 4] else major]:
            reroute(setting, heat, routing, scratch, routing.is_open, flow)
