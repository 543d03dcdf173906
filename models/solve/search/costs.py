"""What a plan for the road costs as the search sees it, and the sums that a move changes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Flags, Floats, Indices
from ...case.service import SPOT_TOLERANCE
from ..grid.view import GridSlopes
from ..site.cells import LANES, Cells
from ..site.model import SiteModel, service_of, spots_for
from ..site.stop import rates_of, stop_at
from .tuning import LINEAR_OVERFLOW


class Paths(NamedTuple):
    """Way w has the choices from start[w], and stops first at `first_limit[w]` or before.

    After a stop at choice j the next is at `limit[j]` or before; −1 means that none is needed. By
    the km, a stop must also follow one of its tails, as `Legs` has them.
    """

    # [flows]
    way_start: Indices
    per_day: Floats
    size: Floats
    vehicle: Indices
    by_km: Flags
    lost_cost: Floats
    # [ways]
    start: Indices
    first_limit: Indices
    start_tail: Indices
    detour_cost: Floats
    # [choices]. The last four are empty if no stop follows the km.
    site: np.ndarray
    stream: np.ndarray
    limit: np.ndarray
    given_km: Floats
    own_tail: np.ndarray
    first_tail: np.ndarray
    end_tail: np.ndarray
    # [streams]; [streams, vehicles, rates]; and [streams, peak hours], those of each pool in turn.
    work_column: Indices
    rates: Floats
    shares: Floats
    peak_start: np.ndarray
    # [sites, streams]
    feed: Indices
    stops_may_pay: bool


class Setting(NamedTuple):
    """What a search takes as given. A site is metered if it has cells."""

    paths: Paths
    sites: SiteModel
    grid: GridSlopes
    cells: Cells
    # [sites, width]: flat prices of load that stand in for the stations' costs while a search is
    # hot; or no rows.
    tolls: Floats


class Routing(NamedTuple):
    """A plan for the road, with the sums that a move changes."""

    is_open: Flags
    stop: Flags
    # [sites, peak hours]: the mean number of busy spots.
    busy: Floats
    # Of each cut of the grid; and [sites, cells], before the spots, of each cut of a meter.
    height: Floats
    level: Floats
    # [flows]: the cost of its detour, or of leaving it out.
    owed: Floats


class Heat(NamedTuple):
    """How the cost is softened, so that single moves can find their way across it."""

    # In $: a move that costs this much more is taken about one time in three.
    temperature: float
    # From 0, where spots cost in proportion, to infinity, where a part of one costs as a whole.
    sharpness: float
    # The weight of the cuts, against flat prices.
    congestion: float
    # About the $ for one spot beyond a site's limit.
    overflow: float


@kernel(inline="always")
def brought(paths: Paths, flow: int, stream: int, km: float) -> tuple[float, float]:
    """The work and the draw of a flow's stop."""
    hours, draw = stop_at(rates_of(paths.rates, stream, paths.vehicle[flow]), km)
    return paths.per_day[flow] * hours, paths.per_day[flow] * draw


@kernel(inline="always")
def site_cost(
    setting: Setting, heat: Heat, routing: Routing, site: int, stream: int, work: float, draw: float
) -> float:
    """The softened cost of an open station, with this much more in one stream."""
    model, paths = setting.sites, setting.paths
    cost, need, overflow = model.opening[site], 0.0, 0.0
    for pool in range(len(model.need)):
        busy = 0.0
        for hour in range(paths.peak_start[pool], paths.peak_start[pool + 1]):
            load = routing.busy[site, hour] + work * paths.shares[stream, hour]
            busy = load if load > busy else busy
        spots = spots_for(service_of(model, pool), busy) - SPOT_TOLERANCE / 2
        overflow += _overflow(spots - model.most[site, pool])
        if model.whole:
            part = spots - np.floor(spots)
            spots += part * (1 + heat.sharpness) / (1 + part * heat.sharpness) - part
        spots = max(spots, model.least[site, pool])
        cost, need = cost + model.price[site, pool] * spots, need + model.need[pool] * spots
    overflow += _overflow(need - model.most_need[site] - SPOT_TOLERANCE)
    cost += model.beyond * max(need - model.free[site], 0.0) + heat.overflow * overflow
    if setting.cells.used[site]:
        cost += _supply_cost(setting, routing, site, stream, need, work, draw)
    return cost


@kernel(inline="always")
def _overflow(excess: float) -> float:
    """Mostly a square, so that an excess spreads over full stations until it finds room."""
    return excess * (LINEAR_OVERFLOW + excess) if excess > 0 else 0.0


@kernel(inline="always")
def _parked(setting: Setting, stream: int, work: float) -> tuple[np.int64, float]:
    """The column and the amount of a stop's work, as far as a meter sees it beside the draw."""
    column = setting.paths.work_column[stream]
    is_seen = stream < column < setting.cells.price.shape[1]
    return column if is_seen else np.int64(stream), work * is_seen


@kernel(inline="always")
def _supply_cost(
    setting: Setting,
    routing: Routing,
    site: int,
    stream: int,
    need: float,
    work: float,
    draw: float,
) -> float:
    cells, highest = setting.cells, -1e300
    column, parked = _parked(setting, stream, work)
    # In whole vectors: the cells that are not in use lie far below the others.
    for cell in range(np.uint64((cells.used[site] + LANES - 1) // LANES * LANES)):
        cut = routing.level[site, cell] + need * cells.beta[site, cell]
        cut += draw * cells.price[site, stream, cell] + parked * cells.price[site, column, cell]
        highest = cut if cut > highest else highest
    return highest


@kernel(inline="always")
def grid_with(slope: Floats, height: Floats, top: Floats, feed: int, draw: float) -> float:
    """The grid's cost as the cuts have it, with this much more draw at one feed."""
    groups = np.uint64(len(top))
    for group in range(groups):
        top[group] = height[group] + draw * slope[feed, group]
    for first in range(groups, np.uint64(len(height)), groups):
        for group in range(groups):
            cut = np.uint64(first) + group
            level = height[cut] + draw * slope[feed, cut]
            top[group] = level if level > top[group] else top[group]
    total = 0.0
    for group in range(groups):
        total += top[group]
    return total


@kernel(inline="always")
def grid_cost(grid: GridSlopes, routing: Routing) -> float:
    total = 0.0
    for group in range(len(grid.top)):
        top = routing.height[group]
        for cut in range(group, len(routing.height), len(grid.top)):
            top = max(top, routing.height[cut])
        total += top
    return total


@kernel(inline="always")
def add_stop(setting: Setting, routing: Routing, choice: int, work: float, draw: float) -> None:
    """Add a stop to the sums, or with negative amounts take it back."""
    paths, price = setting.paths, setting.cells.price
    site, stream = paths.site[choice], paths.stream[choice]
    for hour in range(routing.busy.shape[1]):
        routing.busy[site, hour] += work * paths.shares[stream, hour]
    column, parked = _parked(setting, stream, work)
    for cell in range(np.uint64(setting.cells.used[site])):
        routing.level[site, cell] += (
            draw * price[site, stream, cell] + parked * price[site, column, cell]
        )
    feed = paths.feed[site, stream]
    if feed >= 0:
        for cut in range(len(routing.height)):
            routing.height[cut] += draw * setting.grid.slope[feed, cut]


@kernel(fastmath=True, _nrt=False)
def road_cost(setting: Setting, heat: Heat, routing: Routing) -> float:
    """Of the stations with their meters, and of the detours and the flows left out."""
    total = 0.0
    for site in range(len(routing.is_open)):
        if routing.is_open[site]:
            total += site_cost(setting, heat, routing, site, 0, 0.0, 0.0)
    for flow in range(len(routing.owed)):
        total += routing.owed[flow]
    return total
