"""From the stations' mean answer to a point of the first stage, fractional where a branch pays."""

from __future__ import annotations

import numpy as np

import gbd

from ...base.arrays import Floats
from ...formulation.formulation import Formulation
from ..grid.doubts import Doubts, grid_doubts
from ..limits import Limits, limits_of
from . import tuning
from .metered import Use
from .relaxation import RoadRelaxation
from .state import DualState


def estimate(model: Formulation, road: RoadRelaxation, node: gbd.Node, at: DualState) -> Floats:
    x, mean, whole = np.zeros(model.size), at.mean, model.case.stations.whole_spots
    limits, spots = limits_of(model, node), Use.of(model, mean.use.sum(axis=1)).spots
    x[model.link.index] = model.link.vector(mean.energy, at.rating)
    model.stations.place(model.stations.with_spots(np.ones(len(spots)), spots), x)
    x[model.stations.open.index] = np.rint(mean.open)
    x[model.stations.spot_index] = np.rint(spots) if whole else spots
    x[model.stops.branchable_stop.index] = np.rint(mean.stop)
    stations, stops = _stations(model, limits, at), _stops(model, limits, at)
    lost = _lost(model, limits, at.idle[road.rows.start[:-1]])
    x[lost.variable] = np.rint(lost.value)
    on_road = Doubts._make(map(np.concatenate, zip(stations, stops, lost, strict=True)))
    on_grid = Doubts._make(part[:0] for part in stops)
    if model.case.has_grid:
        on_grid = grid_doubts(model, node, x)
    explained = on_road.hidden.sum() + whole * mean.open.sum() * model.spot_cost / 2
    if on_grid.hidden.any() and node.best_objective - node.bound > 2 * explained:
        # The road cannot explain so wide a gap.
        on_grid.mark_worst(x, 1)
    elif road.items.serves_whole:
        for doubts in (on_grid, stations, stops, lost):
            doubts.mark_worst(x)
    else:
        on_grid.mark_worst(x, 2)
        on_road.mark_worst(x)
    return np.clip(x, node.lower, node.upper)


def _stations(model: Formulation, limits: Limits, at: DualState) -> Doubts:
    """The mean hides a cost where it mixes closed with open, or a small pool with a large."""
    stations, case, share = model.stations, model.case, at.mean.open
    openness = np.maximum(share, 1e-9)[:, None]
    spots = Use.of(model, at.mean.use.sum(axis=1)).spots / openness
    variance = np.maximum(at.mean.spots_squared / openness - spots**2, 0)
    need = spots @ stations.need_per_spot
    substation = stations.substation_price * (need > stations.free_need)
    # Of the spots that the rule of service adds, beyond the busy ones.
    margin = (stations.spot_prices + np.outer(substation, stations.need_per_spot)) * (
        stations.spots_needed(spots) - spots
    )
    # Under a limit, a station is worth something even if it costs nothing.
    worth = (case.stations.max_stations is not None) * model.spot_cost * (1 + need)
    by_opening = share * (1 - share) * (stations.opening + worth + margin.sum(axis=1) / 2)
    by_opening *= limits.open.is_free & (np.abs(share - 0.5) < 0.5 - tuning.SETTLED_SHARE)
    # Half the variance times the curvature of a margin that grows as a square root.
    by_size = openness * margin * variance / (8 * (spots**2 + 1))
    by_size *= (variance > tuning.LEAST_VARIANCE) & (openness > 0.5) & (limits.least < limits.most)
    middle = np.clip(np.floor(spots), limits.least, limits.most - 1) + 0.5
    return Doubts(
        np.append(stations.open.index, stations.spot_index),
        np.append(share, middle),
        np.append(by_opening, by_size * case.stations.whole_spots),
    )


def _stops(model: Formulation, limits: Limits, at: DualState) -> Doubts:
    """A split flow hides a cost where its part just fills a station, or a congested line."""
    stop, choice, loads, flows = at.mean.stop, model.stops.branchable, model.loads, model.case.flows
    feed, draw = loads.feed[flows.site[choice], loads.choice_stream[choice]], flows.draw[choice]
    price = np.append(at.prices.slope[model.link.load], 0)[feed]
    scarcity = np.maximum(price - tuning.LOSSES * model.daily_mwh_cost, 0) * loads.mwh_per_draw
    packing = tuning.PACKING * model.spot_cost * np.sqrt(draw * loads.peaks.max())
    hidden = (stop * (1 - stop) + 1e-6) * (scarcity * draw + packing) * limits.stop.is_free
    return Doubts(model.stops.branchable_stop.index, np.clip(stop, 0.01, 0.99), hidden)


def _lost(model: Formulation, limits: Limits, idle: Floats) -> Doubts:
    """A flow that is left out in part hides as much as a split one. `idle` is by way."""
    flows, losable = model.case.flows, model.stops.losable
    served = np.bincount(flows.way_flow, 1 - idle, len(flows))
    lost = np.clip(1.0 - served.astype(float)[losable], 0, 1)
    hidden = lost * (1 - lost) * tuning.PACKING * flows.lost_cost[losable] * limits.lose.is_free
    hidden *= np.abs(lost - 0.5) < 0.5 - tuning.SETTLED_SHARE
    return Doubts(model.stops.branchable_lost.index, lost, hidden)
