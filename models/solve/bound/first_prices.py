"""The guesses from which the first ascent starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import gbd
from conic import kernel

from ...base.arrays import Floats, Indices
from ...case.flows import Flows
from ...case.legs import Legs
from ...formulation.formulation import Formulation
from ..site.model import UNLIMITED
from ..site.sizer import MeterSizer
from ..site.stop import rates_of, stop_at, stop_table
from . import tuning
from .items import Rows
from .metered import OPEN, Meters, Use, cheapest_use, count_options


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
    divides = model.case.sites.metered[:, None] & (
        2 ** np.arange(spots.shape[1]) < count_options(model)
    )
    return np.where(divides, np.ceil(spots), UNLIMITED)


class UsualPrices(NamedTuple):
    """[pools]: all that a unit of each costs at a typical site, its fixed costs included."""

    work: Floats
    draw: Floats


def usual_prices(
    model: Formulation, share: Floats, slope: Floats, mix: Floats, use: Floats
) -> UsualPrices:
    """The median over the feeds and the meters. `mix` and `use` are [sites, columns]."""
    loads, stations, need = model.loads, model.stations, model.stations.need_per_spot
    (spots, load), (on_spots, on_load) = Use.of(model, use), Use.of(model, mix)
    is_used = model.case.sites.metered & stations.may_open & load.any(axis=1)
    draw, work = loads.by_pool(loads.draw(load)), loads.by_pool(loads.work(load))
    for_draw = loads.by_pool(loads.draw(on_load * load))
    for_work = (on_load * load) @ np.eye(len(need))[loads.column_pool] - for_draw
    for_work += (stations.spot_prices + on_spots) * spots
    fixed = (mix[:, OPEN] + stations.opening) / np.maximum(draw.sum(axis=1), 1e-300)
    energy = loads.mwh_per_draw * np.maximum(slope[model.link.load], 0)
    spot_costs = np.median(stations.spot_prices, axis=0) + stations.substation_price * need
    prices = np.zeros((2, len(need)))
    for pool in range(len(need)):
        at, peak = (
            is_used & (draw[:, pool] > 0),
            share[0, loads.streams.of_class(pool)].max(initial=0),
        )
        on_feeds = np.full(len(energy), peak * (spot_costs[pool] or model.spot_cost))
        on_work = np.append(on_feeds, for_work[at, pool] / work[at, pool])
        on_draw = np.append(energy, for_draw[at, pool] / draw[at, pool] + fixed[at])
        # Of one site, since a meter's cuts can shift cost between the two.
        middle = np.argsort(on_work + on_draw)[len(on_work) // 2 :][:1]
        prices[:, pool] = on_work[middle].sum(), on_draw[middle].sum()
        if prices[:, pool].sum() <= 0:
            prices[:, pool] = peak * model.spot_cost, 0.0
    return UsualPrices(*np.maximum(prices, 0))


def first_path(model: Formulation, rows: Rows, usual: UsualPrices) -> Floats:
    """Prices at which each flow's cheapest stops just pay for their spots and energy."""
    flows, legs, path = model.case.flows, model.case.flows.legs, np.zeros(len(rows.way))
    subpath, choice = fewest_stops(flows)
    if legs is not None:
        _price_legs(flows, legs, rows, usual, path)
        is_plain = legs.turns[flows.way[choice]] == 0
        subpath, choice = subpath[is_plain], choice[is_plain]
    pool, row = (
        flows.charger[choice],
        subpath + (rows.start - flows.subpath_start)[flows.way[choice]],
    )
    path[row] = usual.work[pool] * flows.work[choice] + usual.draw[pool] * flows.draw[choice]
    paid = np.add.reduceat(path[: rows.start[-1]], rows.start[:-1])
    worth = np.minimum(flows.lost_cost[flows.way_flow] / (paid + 1e-300), 1)
    return path * np.append(worth, 0)[rows.way]


def _price_legs(flows: Flows, legs: Legs, rows: Rows, usual: UsualPrices, path: Floats) -> None:
    """Only the legs of a way's cheapest paths break even, and all others lose.

    That holds if a tail's potential lies midway between the least cost of getting there, and the
    cheapest path's cost less the least cost of going on.
    """
    is_start, way = legs.tail_choice < 0, rows.way[: rows.start[-1]]
    before, after = np.where(is_start, 0.0, UNLIMITED), np.full(len(is_start), UNLIMITED)
    choices = flows.charger, flows.vehicle[flows.flow], legs.given_km, legs.own_tail
    tails = legs.tail_first, legs.tail_end, legs.tail_km
    _cheapest_legs(stop_table(flows), usual, *choices, *tails, before, after)
    total, per_day = np.zeros(len(legs.turns)), flows.per_day[flows.way_flow]
    total[legs.tail_way[is_start]] = after[is_start]
    each = np.where(legs.turns > 0, per_day * total / np.diff(rows.start), 0.0)
    path[: len(way)] = each[way]
    potential = np.where(after < UNLIMITED, (before + total[legs.tail_way] - after) / 2, 0.0)
    potential = np.where(before < UNLIMITED, potential, total[legs.tail_way])
    segments = legs.segments_before[legs.tail_choice] * ~is_start
    path[rows.first_tail :] = per_day[legs.tail_way] * potential - each[legs.tail_way] * segments


@kernel(_nrt=False)
def _cheapest_legs(
    rates: Floats,
    usual: UsualPrices,
    pool: np.ndarray,
    vehicle: Indices,
    given_km: Floats,
    own_tail: np.ndarray,
    first_tail: np.ndarray,
    end_tail: np.ndarray,
    tail_km: Floats,
    before: Floats,
    after: Floats,
) -> None:
    """[tails]: lower `before` and `after` to a vehicle's least cost up to there, and onwards."""
    count = len(pool)
    for step in range(2 * count):
        j = step if step < count else 2 * count - 1 - step
        own = own_tail[j]
        for tail in range(first_tail[j], end_tail[j]):
            hours, draw = stop_at(rates_of(rates, pool[j], vehicle[j]), given_km[j] - tail_km[tail])
            cost = usual.work[pool[j]] * hours + usual.draw[pool[j]] * draw
            if step >= count:
                after[tail] = min(after[tail], cost + (after[own] if own >= 0 else 0.0))
            elif own >= 0:
                before[own] = min(before[own], before[tail] + cost)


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
