"""One station's answer to the prices: the best of its options, each the sum of its pools."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Flags, Floats, Indices
from ..site.knapsack import best_in_parts, last_price, new_points, serve
from ..site.model import UNLIMITED, Pool, capacity, service_of
from ..site.whole import Queue, best_whole, line_up, new_queue
from .customers import (
    Customers,
    Served,
    brought,
    goes_on,
    hear_offers,
    keep_served,
    list_customers,
    new_customers,
    none_served,
    sum_load,
)
from .items import Items
from .metered import OPEN, SPOTS
from .prices import Multipliers, Rules
from .tuning import IF_OPEN_MEMORY, NEARLY_OPEN, THOROUGH


class Workspace(NamedTuple):
    """The prices as `paid`, and each station's last answer to them."""

    paid: Floats
    value: Floats
    # False where the station was left once its value was known to be too high.
    is_heard: Flags
    # The option that it took, what that option's mix multiplies, and whom it served.
    took: Indices
    use: Floats
    served: Served
    # [sites, options, pools]: what the last customer paid for a busy spot.
    price: Floats
    # [1]: the value of the last site that a limit on their count let open, or 0.
    margin: Floats
    # The meters' own.
    if_open: Floats


class Desk(NamedTuple):
    """Room for one thread to work out one site's option. The last three are by pool."""

    offer: Floats
    customers: Customers
    trial: Floats
    queue: Queue
    points: Floats
    stretch: Indices
    least: Floats


def new_workspace(items: Items, rows: int, options: int, width: int) -> Workspace:
    sites, pools = len(items.start), len(items.stream_start) - 1
    return Workspace(
        paid=np.zeros(rows + 1),
        value=np.zeros(sites),
        is_heard=np.zeros(sites, bool),
        took=np.zeros(sites, np.int64),
        use=np.zeros((sites, SPOTS + pools + width)),
        served=none_served(items),
        price=np.zeros((sites, options, pools)),
        margin=np.zeros(1),
        if_open=np.zeros((sites, options, SPOTS + pools + width)),
    )


def new_desk(items: Items, width: int) -> Desk:
    pools, customers = len(items.stream_start) - 1, new_customers(items)
    return Desk(
        offer=np.zeros(len(customers.part)),
        customers=customers,
        trial=np.ones(SPOTS + pools + width),
        queue=new_queue(len(customers.part) * items.serves_whole, len(items.peaks)),
        points=new_points(pools),
        stretch=np.zeros(pools, np.int64),
        least=np.zeros(pools),
    )


@kernel(_nrt=False)
def ask(
    items: Items,
    rules: Rules,
    prices: Multipliers,
    site: int,
    cutoff: float,
    work: Workspace,
    desk: Desk,
) -> None:
    """Set a station's value; and if that is below the cutoff, its spots and whom it serves."""
    opening, first, end = (
        rules.sites.opening[site],
        rules.ruled_start[site],
        rules.ruled_start[site + 1],
    )
    fixed = opening + prices.change[0] * rules.rationing.opening[site]
    fixed -= _need_price(rules, prices, site) * rules.need.threshold[site]
    ruled, bonus = rules.ruled[first:end], rules.bonus[first:end]
    fixed += hear_offers(items, site, work.paid, ruled, bonus, desk.offer)
    tolerance = items.tolerance * (1 if cutoff < np.inf else THOROUGH)
    work.value[site], work.is_heard[site] = np.inf, False
    for option in range(prices.mix.shape[1] if items.metered[site] else 1):
        owed = fixed + prices.mix[site, option, OPEN]
        enough = min(cutoff, work.value[site]) - owed
        # A metered site that nearly opens is heard out, since its mixes follow what it would do.
        near = NEARLY_OPEN * abs(prices.mix[site, option, OPEN] - opening) * items.metered[site]
        least = _bound_pools(
            items, rules, prices, site, option, enough + near, tolerance, work, desk
        )
        if least < enough + near:
            least = _serve_pools(items, rules, prices, site, option, least < enough, desk)
            _note_use(items, site, option, least < enough, work, desk)
        work.value[site] = min(work.value[site], least + owed)


@kernel(inline="always")
def _need_price(rules: Rules, prices: Multipliers, site: int) -> float:
    return min(max(prices.need[site], rules.need.least[site]), rules.need.most[site])


@kernel(_nrt=False)
def _pool_at(rules: Rules, prices: Multipliers, site: int, option: int, pool: int) -> Pool:
    """One pool of a site in one of its options, at these prices."""
    model, mix, split = rules.sites, prices.mix[site], prices.split[site, pool]
    price = model.price[site, pool] + prices.change[0] * rules.rationing.per_spot[site, pool]
    price = max(price, -mix[0, SPOTS + pool]) + mix[option, SPOTS + pool]
    price += _need_price(rules, prices, site) * model.need[pool]
    least, most = model.least[site, pool], model.most[site, pool]
    split = max(split, least)
    if option >> pool & 1:
        least = split + model.whole if split < most else UNLIMITED
    else:
        most = min(split, most)
    beyond = model.beyond if len(model.need) == 1 else 0.0
    return Pool(price, model.free[site], beyond, least, most, model.whole, service_of(model, pool))


@kernel(_nrt=False)
def _bound_pools(
    items: Items,
    rules: Rules,
    prices: Multipliers,
    site: int,
    option: int,
    cutoff: float,
    tolerance: float,
    work: Workspace,
    desk: Desk,
) -> float:
    """The least that a site's pools can lose in one option, as exactly as the cutoff calls for."""
    pools, customers, total = len(desk.least), desk.customers, 0.0
    for pool in range(pools):
        if _pool_at(rules, prices, site, option, pool).least == UNLIMITED:
            return np.inf
    on_load, share = prices.mix[site, option, SPOTS + pools :], prices.share[site]
    list_customers(items, site, desk.offer, work.paid, on_load, prices.slope, share, customers)
    for pool in range(pools - 1, -1, -1):
        first = customers.start[items.stream_start[pool]]
        end = customers.start[items.stream_start[pool + 1]]
        desk.least[pool], desk.trial[SPOTS + pool], desk.stretch[pool] = best_in_parts(
            _pool_at(rules, prices, site, option, pool),
            customers.profit[first:end],
            customers.size[first:end],
            work.price[site, option, pool],
            np.inf if pool else cutoff - total,
            tolerance,
            desk.points[pool],
        )
        work.price[site, option, pool] = last_price(desk.points[pool], desk.stretch[pool])
        total += desk.least[pool]
    return total


@kernel(_nrt=False)
def _serve_pools(
    items: Items,
    rules: Rules,
    prices: Multipliers,
    site: int,
    option: int,
    may_win: bool,
    desk: Desk,
) -> float:
    """Set the customers' parts. Returns what the pools lose, which whole flows may raise."""
    customers, queue, total = desk.customers, desk.queue, 0.0
    for pool in range(len(desk.least)):
        own, spots = _pool_at(rules, prices, site, option, pool), desk.trial[SPOTS + pool]
        first = customers.start[items.stream_start[pool]]
        end = customers.start[items.stream_start[pool + 1]]
        profit, size = customers.profit[first:end], customers.size[first:end]
        part, room = customers.part[first:end], capacity(own.service, spots)
        serve(profit, size, room, desk.points[pool], desk.stretch[pool], part)
        if items.serves_whole and may_win:
            count = line_up(profit, size, queue)
            hours = _hourly_loads(items, site, pool, customers, queue, count)
            desk.least[pool], desk.trial[SPOTS + pool] = best_whole(own, queue, count, hours, spots)
            for k in range(count):
                part[queue.customer[k]] = queue.part[k]
        total += desk.least[pool]
    return total


@kernel(_nrt=False)
def _hourly_loads(
    items: Items, site: int, pool: int, customers: Customers, queue: Queue, count: int
) -> int:
    """Set the queue's needs, and its loads in the pool's peak hours. Returns how many those are."""
    peaks = items.peaks[items.peak_start[pool] : items.peak_start[pool + 1]]
    for k in range(count):
        stream = items.stream_start[pool]
        customer = customers.start[stream] + queue.customer[k]
        while customers.start[stream + 1] <= customer:
            stream += 1
        work, queue.needs[k] = brought(items, site, pool, stream, customers, customer)[0], -1
        if goes_on(items, stream, customers, customer):
            work -= brought(items, site, pool, stream, customers, customer - 1)[0]
            for other in range(count):
                queue.needs[k] = (
                    other if queue.customer[other] == queue.customer[k] - 1 else queue.needs[k]
                )
        for hour in range(len(peaks)):
            queue.load[k, hour] = work * peaks[hour, stream]
    return len(peaks)


@kernel(_nrt=False)
def _note_use(
    items: Items, site: int, option: int, wins: bool, work: Workspace, desk: Desk
) -> None:
    trial, if_open = desk.trial, work.if_open[site, option]
    sum_load(items, site, desk.customers, trial[SPOTS + len(desk.least) :])
    for column in range(SPOTS, len(trial)):
        if_open[column] += IF_OPEN_MEMORY * (trial[column] - if_open[column])
    if wins:
        work.is_heard[site], work.took[site] = True, option
        for column in range(len(trial)):
            work.use[site, column] = trial[column]
        keep_served(items, site, desk.customers, work.served)
