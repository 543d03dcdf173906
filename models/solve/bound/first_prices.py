"""The guesses from which the first ascent starts."""

from __future__ import annotations

import numpy as np

import gbd

from ...base.arrays import Floats, Indices
from ...case.flows import Flows
from ...formulation.formulation import Formulation
from ..site.model import UNLIMITED
from ..site.sizer import MeterSizer
from . import tuning
from .items import Rows
from .metered import Meters, Use, cheapest_use


def first_meters(model: Formulation, sizer: MeterSizer, node: gbd.Node, share: Floats) -> Meters:
    """Cells near a guess at each site's load, from cuts swept at loads of all sizes."""
    stations, loads, sites = model.stations, model.loads, np.flatnonzero(model.stations.may_open)
    busy = loads.by_pool(share * loads.work(loads.passing))
    fitting = np.minimum(busy, stations.capacity(stations.most)) / np.where(busy > 0, busy, 1)
    most, random = loads.passing * fitting[:, loads.column_pool], np.random.default_rng(0)
    for _ in range(tuning.FIRST_SWEEPS):
        load = most * (random.random(busy.shape) ** 2)[:, loads.column_pool]
        if sizer.learn(model, node, sites, load) <= tuning.FIRST_ERROR:
            break
    cells = sizer.cells(model, node, share, most / 4)
    return Meters(cells, cheapest_use(model, cells, most))


def splits_at(model: Formulation, spots: Floats) -> Floats:
    """[sites, pools]: where the options of sites that want these spots divide."""
    divides = model.case.sites.metered[:, None] & (np.arange(spots.shape[1]) < tuning.SPLIT_POOLS)
    return np.where(divides, np.ceil(spots), UNLIMITED)


def first_path(
    model: Formulation, rows: Rows, share: Floats, slope: Floats, mix: Floats, use: Floats
) -> Floats:
    """Prices at which each stop that a flow cannot avoid pays for its spots and energy."""
    flows, legs, path = model.case.flows, model.case.flows.legs, np.zeros(len(rows.way))
    subpath, choice = fewest_stops(flows)
    size = _usual_rate(model, share, slope, mix, use) * model.loads.flow_sizes()[flows.way_flow]
    way, own = flows.way[choice], rows.way[: rows.start[-1]]
    is_plain = np.ones(len(way), bool) if legs is None else legs.turns[way] == 0
    path[(subpath + (rows.start - flows.subpath_start)[way])[is_plain]] = size[way[is_plain]]
    if legs is not None:
        by_km, range_km = legs.turns[flows.way] > 0, [v.range_km for v in model.case.vehicles]
        given = np.zeros(len(own))
        given[(rows.start[flows.way] + legs.segments_before - 1)[by_km]] = legs.given_km[by_km]
        km = np.maximum(np.diff(given, prepend=0), 0)
        km[rows.start[:-1]] = np.maximum(given[rows.start[:-1]], 0)
        needed_km = np.maximum(np.bincount(own, km), 1e-9)
        batteries = needed_km / np.array(range_km)[flows.vehicle[flows.way_flow]]
        stops = tuning.SHARE_BY_KM * batteries + (1 - tuning.SHARE_BY_KM) * np.bincount(way)
        path[: len(own)] += km * (size * stops / needed_km)[own]
    paid = np.bincount(own, path[: len(own)], len(flows.way_flow))
    path[: len(own)] *= np.minimum(flows.lost_cost[flows.way_flow] / (paid + 1e-300), 1)[own]
    return path


def _usual_rate(
    model: Formulation, share: Floats, slope: Floats, mix: Floats, use: Floats
) -> float:
    """All that a unit of draw costs, at a typical feed or meter."""
    loads, stations, (spots, load) = model.loads, model.stations, Use.of(model, use)
    on_spots = share.max() * model.spot_cost
    on_feeds = loads.mwh_per_draw * np.maximum(slope[model.link.load], 0) + on_spots
    cost = (mix * use).sum(axis=1) + stations.opening + (stations.spot_prices * spots).sum(axis=1)
    draw = loads.draw(load).sum(axis=1)
    is_used = model.case.sites.metered & stations.may_open & (draw > 0)
    rates = np.append(on_feeds, cost[is_used] / draw[is_used])
    return float(max(np.median(rates) if len(rates) else 0.0, 0.0) or on_spots)


def fewest_stops(flows: Flows) -> tuple[Indices, Indices]:
    """Sub-paths that share no choice, so that each needs a stop of its own; and their first."""
    first, last = flows.subpath_first, flows.subpath_last
    following, ends = np.searchsorted(first, last, side="right"), flows.subpath_start[1:]
    found, at = [], flows.subpath_start[:-1]
    while len(at):
        found.append(at)
        goes_on = following[at] < ends
        at, ends = following[at][goes_on], ends[goes_on]
    apart = np.sort(np.concatenate([np.zeros(0, np.int64), *found]))
    return apart, first[apart]
