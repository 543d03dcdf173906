"""Opening, closing and moving stations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Flags, Floats, Indices
from ..site.model import service_of, spots_for
from .costs import Heat, Routing, Setting, grid_cost, road_cost
from .routing import Scratch, reroute
from .tuning import CHAIN, HEAD_START, OVERFULL

_A_STATION_TOO_MANY = 1e4
"""Times the charge for a spot beyond a limit, for each station beyond the limit on their number."""


class SiteIndex(NamedTuple):
    """Site i has the choices from start[i], the largest flows first, the minor from minor[i]."""

    start: Indices
    minor: Indices
    choice: np.ndarray
    flow: np.ndarray
    allowed: Flags
    required: Flags
    # The most stations that may be open, those that stand included.
    most_open: int
    # The stretches that must hold a station.
    window_start: Indices
    window_site: Indices


@kernel(_nrt=False)
def try_moves(
    setting: Setting,
    sites: SiteIndex,
    heat: Heat,
    routing: Routing,
    saved: Routing,
    scratch: Scratch,
    moves: Indices,
    slack: Floats,
) -> int:
    """Try each move (a site to close, a site to open; −1 for none). Returns how many were kept.

    A move is kept if it costs less than its `slack` more.
    """
    kept, cost = (
        0,
        grid_cost(setting.grid, routing) + whole_road_cost(setting, sites, heat, routing),
    )
    for k in range(len(moves)):
        if scratch.cancelled[0]:
            break
        closing, opening = moves[k, 0], moves[k, 1]
        if closing >= 0 and (sites.required[closing] or not routing.is_open[closing]):
            continue
        if opening >= 0 and (routing.is_open[opening] or not sites.allowed[opening]):
            continue
        after = 1e300
        if _move(setting, sites, heat, routing, scratch, closing, opening):
            after = grid_cost(setting.grid, routing) + whole_road_cost(
                setting, sites, heat, routing
            )
        if after < cost + slack[k]:
            kept, cost = kept + 1, after
            _copy(routing, saved)
        else:
            _copy(saved, routing)
    return kept


@kernel(_nrt=False)
def _move(
    setting: Setting,
    sites: SiteIndex,
    heat: Heat,
    routing: Routing,
    scratch: Scratch,
    closing: int,
    opening: int,
) -> bool:
    if opening >= 0:
        routing.is_open[opening] = True
        _lend(setting, routing, opening, 1.0)
    is_through = True
    if closing >= 0:
        routing.is_open[closing] = sites.allowed[closing] = False
        for k in range(sites.start[closing], sites.start[closing + 1]):
            if is_through and routing.stop[sites.choice[k]]:
                is_through = _get_through(setting, sites, heat, routing, scratch, sites.flow[k])
        sites.allowed[closing] = True
    if not is_through or not _covers_windows(sites, routing.is_open):
        return False
    for turn in range(3):
        site = opening if opening >= 0 and (turn < 2 or closing < 0) else closing
        _reroute_past(setting, sites, heat, routing, scratch, site)
        if turn == 0 and opening >= 0:
            _lend(setting, routing, opening, -1.0)
    # Full stations can make room only by passing flows on, in a chain.
    for _ in range(CHAIN):
        for site in range(len(routing.is_open)):
            if routing.is_open[site] and _is_overfull(setting, routing, site):
                _reroute_past(setting, sites, heat, routing, scratch, site)
    return True


@kernel(_nrt=False)
def _lend(setting: Setting, routing: Routing, site: int, sign: float) -> None:
    """Give a new station its head start; or with a sign of −1, take that back."""
    start = setting.paths.peak_start
    for pool in range(len(start) - 1):
        for hour in range(start[pool], start[pool + 1]):
            routing.busy[site, hour] += sign * min(HEAD_START, setting.sites.most[site, pool] / 4)


@kernel(_nrt=False)
def _reroute_past(
    setting: Setting, sites: SiteIndex, heat: Heat, routing: Routing, scratch: Scratch, site: int
) -> None:
    last = -1
    for flow in sites.flow[sites.start[site] : sites.minor[site]]:
        if flow != last:
            last = flow
            reroute(setting, heat, routing, scratch, routing.is_open, last)


@kernel(_nrt=False, inline="always")
def _get_through(
    setting: Setting, sites: SiteIndex, heat: Heat, routing: Routing, scratch: Scratch, flow: int
) -> bool:
    """Among the open stations, or failing that by opening more."""
    return reroute(setting, heat, routing, scratch, routing.is_open, flow) or reroute(
        setting, heat, routing, scratch, sites.allowed, flow
    )


@kernel(_nrt=False)
def _is_overfull(setting: Setting, routing: Routing, site: int) -> bool:
    model, start, need, is_over = setting.sites, setting.paths.peak_start, 0.0, False
    for pool in range(len(model.need)):
        busy = 0.0
        for hour in range(start[pool], start[pool + 1]):
            busy = max(busy, routing.busy[site, hour])
        spots = spots_for(service_of(model, pool), busy)
        is_over |= spots > model.most[site, pool] + OVERFULL
        need += model.need[pool] * spots
    return is_over or need > model.most_need[site] + OVERFULL


@kernel(_nrt=False)
def _covers_windows(sites: SiteIndex, is_open: Flags) -> bool:
    for window in range(len(sites.window_start) - 1):
        is_covered = False
        for k in range(sites.window_start[window], sites.window_start[window + 1]):
            is_covered |= is_open[sites.window_site[k]]
        if not is_covered:
            return False
    return True


@kernel(_nrt=False)
def route_all(
    setting: Setting,
    sites: SiteIndex,
    heat: Heat,
    routing: Routing,
    scratch: Scratch,
    flows: Indices,
) -> bool:
    """Give every flow stops, opening stations for those that need more. False if one cannot."""
    for flow in flows:  # noqa: SIM110
        if not _get_through(setting, sites, heat, routing, scratch, flow):
            return False
    return True


@kernel(_nrt=False)
def whole_road_cost(setting: Setting, sites: SiteIndex, heat: Heat, routing: Routing) -> float:
    """With a charge for each station beyond the limit on their number."""
    excess = -sites.most_open
    for is_open in routing.is_open:
        excess += is_open
    return road_cost(setting, heat, routing) + max(excess, 0) * _A_STATION_TOO_MANY * heat.overflow


@kernel(_nrt=False)
def _copy(source: Routing, target: Routing) -> None:
    for site in range(len(source.is_open)):
        for hour in range(source.busy.shape[1]):
            target.busy[site, hour] = source.busy[site, hour]
        for cell in range(source.level.shape[1]):
            target.level[site, cell] = source.level[site, cell]
        target.is_open[site] = source.is_open[site]
    for j in range(len(source.stop)):
        target.stop[j] = source.stop[j]
    for cut in range(len(source.height)):
        target.height[cut] = source.height[cut]
    for flow in range(len(source.owed)):
        target.owed[flow] = source.owed[flow]
