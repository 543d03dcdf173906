"""The Lagrangian of the road.

Each row of `items` gets a price in its place, and pays it to whichever stations serve the flow
there. The stations then decide one by one, so the bound holds the convex hull of each station's
whole cost: opening, the margin for service, whole spots, the substation's kink and a meter's
limits. For any such prices and any energy prices π, every plan satisfies

    road's costs + πᵀ energy ≥ Σ over flows of its cheapest choice + Σ value_i · open_i

where value_i is the least that station i, open, can lose. A flow with one way pays just its prices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Flags, Floats, Indices
from ..site.knapsack import best_in_parts, last_price, new_points, serve
from ..site.model import UNLIMITED, Pool, SiteModel, capacity, service_of
from ..site.whole import Queue, best_whole, line_up, new_queue
from .customers import (
    Customers,
    Served,
    add_up,
    brought,
    cover,
    cover_segments,
    hear_offers,
    keep_served,
    list_customers,
    new_customers,
    none_served,
    sum_load,
)
from .items import Items
from .metered import OPEN, SPOTS
from .tuning import IF_OPEN_MEMORY, NEARLY_OPEN, THOROUGH
from .ways import Ways, beyond_the_prices


class Rationing(NamedTuple):
    """A change in the budget's price, from `least` to `most`, and the investments that pay it."""

    opening: Floats
    per_spot: Floats
    budget: float
    least: float
    most: float
    # How far it moves in one unit of step, for each $ overspent.
    scale: float


class SharedNeed(NamedTuple):
    """[sites]. Several pools part once their need beyond `threshold` has a price in this range."""

    threshold: Floats
    least: Floats
    most: Floats


class Rules(NamedTuple):
    """A node's bounds on the road."""

    sites: SiteModel
    need: SharedNeed
    may_open: Flags
    must_open: Flags
    # So many sites may open beside those that must.
    most_added: int
    ways: Ways
    rationing: Rationing
    # Site i has the ruled items from ruled_start[i]. A barred one has a bonus of BARRED. A forced
    # one has a reward that the station pays back in any case, which changes the cost of no plan.
    ruled_start: Indices
    ruled: Indices
    bonus: Floats
    # The tails at which no stop may be made.
    dead: Indices


class Multipliers(NamedTuple):
    # Of the rows.
    path: Floats
    # [sites, streams]: the mix of hours in which each pool's load is measured.
    share: Floats
    # [sites, options, columns]: the mixes of each metered site's cuts, and 0 on the feeder. In an
    # option, pool p has more than split[site, p] spots if bit p is set, and else no more.
    mix: Floats
    split: Floats
    # [sites]: of the need beyond its threshold.
    need: Floats
    # [1]: the change in the budget's price.
    change: Floats
    # On the grid's cuts; and the slope that they add up to, in the energy and then the sizes.
    weight: Floats
    slope: Floats


class Answer(NamedTuple):
    """What the stations do at some prices, or a running mean of that."""

    shortfall: Floats
    energy: Floats
    open: Floats
    # [sites, options, columns]: what each mix multiplies. And [sites, pools].
    use: Floats
    spots_squared: Floats
    # Of the branchable choices.
    stop: Floats


class Workspace(NamedTuple):
    """Each station's last answer, and room to find the next."""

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
    # Of one site and option. `points`, `stretch` and `least` are by pool.
    paid: Floats
    offer: Floats
    customers: Customers
    trial: Floats
    points: Floats
    stretch: Indices
    least: Floats
    queue: Queue


def new_workspace(items: Items, signed_rows: int, options: int, width: int) -> Workspace:
    sites, pools, customers = len(items.start), len(items.serves_whole), new_customers(items)
    columns, most = SPOTS + pools + width, len(customers.part)
    return Workspace(
        value=np.zeros(sites),
        is_heard=np.zeros(sites, bool),
        took=np.zeros(sites, np.int64),
        use=np.zeros((sites, columns)),
        served=none_served(items),
        price=np.zeros((sites, options, pools)),
        margin=np.zeros(1),
        if_open=np.zeros((sites, options, columns)),
        paid=np.zeros(signed_rows + 1 + len(items.legs.tail_km)),
        offer=np.zeros(most),
        customers=customers,
        trial=np.ones(columns),
        points=new_points(pools),
        stretch=np.zeros(pools, np.int64),
        least=np.zeros(pools),
        queue=new_queue(most if items.serves_whole.any() else 0, len(items.peaks)),
    )


@kernel
def respond(
    items: Items,
    rules: Rules,
    prices: Multipliers,
    answer: Answer,
    work: Workspace,
    thorough: bool,
) -> tuple[float, float]:
    """Fill in the stations' best `answer`. Returns the flows' part of the bound, and theirs.

    Unless `thorough`, a station is left as soon as it is clear that it will stay closed.
    """
    sites, signed = len(work.value), len(prices.path) - len(items.legs.tail_km)
    add_up(items.legs, prices.path, rules.dead, work.paid)
    for site in range(sites):
        # Half the last margin, since it moves.
        cutoff = np.inf if thorough or rules.must_open[site] else work.margin[0] / 2
        if rules.may_open[site]:
            _ask(items, rules, prices, site, cutoff, work)
    _choose(rules, work, answer.open)

    total = -prices.change[0] * rules.rationing.budget
    answer.shortfall[:signed], answer.shortfall[signed:] = 1.0, 0.0
    answer.energy[:], answer.stop[:], answer.use[:], answer.spots_squared[:] = 0.0, 0.0, 0.0, 0.0
    for site in range(sites):
        if answer.open[site]:
            if not work.is_heard[site]:
                _ask(items, rules, prices, site, np.inf, work)
            total += work.value[site]
            _record(items, site, work, answer)
    cover_segments(items.legs, answer.shortfall)
    return work.paid[signed] + beyond_the_prices(rules.ways, work.paid), total


@kernel(_nrt=False)
def _choose(rules: Rules, work: Workspace, is_open: Floats) -> None:
    """Open the stations that must, and of those that gain the most as many as may."""
    value, added = work.value, 0
    for site in range(len(value)):
        gains = rules.may_open[site] and value[site] < 0 and not rules.must_open[site]
        is_open[site] = 1.0 * (gains or rules.must_open[site])
        added += gains
    work.margin[0] = 0.0
    for _ in range(added - max(rules.most_added, 0)):
        worst, highest = 0, -np.inf
        for site in range(len(value)):
            if is_open[site] and not rules.must_open[site] and value[site] > highest:
                worst, highest = site, value[site]
        is_open[worst], work.margin[0] = 0.0, highest


@kernel(_nrt=False)
def _record(items: Items, site: int, work: Workspace, answer: Answer) -> None:
    use, pools = work.use[site], len(work.least)
    for column in range(len(use)):
        answer.use[site, work.took[site], column] = use[column]
    for pool in range(pools):
        answer.spots_squared[site, pool] = use[SPOTS + pool] ** 2
    for stream in range(len(items.by_km)):
        if items.feed[site, stream] >= 0:
            answer.energy[items.feed[site, stream]] += (
                use[SPOTS + pools + stream] * items.mwh_per_draw
            )
    cover(items, site, work.served, answer.shortfall, answer.stop)


@kernel(_nrt=False)
def _ask(
    items: Items, rules: Rules, prices: Multipliers, site: int, cutoff: float, work: Workspace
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
    fixed += hear_offers(items, site, work.paid, ruled, bonus, work.offer)
    tolerance = items.tolerance * (1 if cutoff < np.inf else THOROUGH)
    work.value[site], work.is_heard[site] = np.inf, False
    for option in range(prices.mix.shape[1] if items.metered[site] else 1):
        owed = fixed + prices.mix[site, option, OPEN]
        enough = min(cutoff, work.value[site]) - owed
        # A metered site that nearly opens is heard out, since its mixes follow what it would do.
        near = NEARLY_OPEN * abs(prices.mix[site, option, OPEN] - opening) * items.metered[site]
        least = _bound_pools(items, rules, prices, site, option, enough + near, tolerance, work)
        if least < enough + near:
            least = _serve_pools(items, rules, prices, site, option, least < enough, work)
            _note_use(items, site, option, least < enough, work)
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
) -> float:
    """The least that a site's pools can lose in one option, as exactly as the cutoff calls for."""
    pools, customers, total = len(work.least), work.customers, 0.0
    for pool in range(pools):
        if _pool_at(rules, prices, site, option, pool).least == UNLIMITED:
            return np.inf
    on_load, share = prices.mix[site, option, SPOTS + pools :], prices.share[site]
    list_customers(items, site, work.offer, work.paid, on_load, prices.slope, share, customers)
    for pool in range(pools - 1, -1, -1):
        first = customers.start[items.stream_start[pool]]
        end = customers.start[items.stream_start[pool + 1]]
        work.least[pool], work.trial[SPOTS + pool], work.stretch[pool] = best_in_parts(
            _pool_at(rules, prices, site, option, pool),
            customers.profit[first:end],
            customers.size[first:end],
            work.price[site, option, pool],
            np.inf if pool else cutoff - total,
            tolerance,
            work.points[pool],
        )
        work.price[site, option, pool] = last_price(work.points[pool], work.stretch[pool])
        total += work.least[pool]
    return total


@kernel(_nrt=False)
def _serve_pools(
    items: Items,
    rules: Rules,
    prices: Multipliers,
    site: int,
    option: int,
    may_win: bool,
    work: Workspace,
) -> float:
    """Set the customers' parts. Returns what the pools lose, which whole flows may raise."""
    customers, queue, total = work.customers, work.queue, 0.0
    for pool in range(len(work.least)):
        own, spots = _pool_at(rules, prices, site, option, pool), work.trial[SPOTS + pool]
        first = customers.start[items.stream_start[pool]]
        end = customers.start[items.stream_start[pool + 1]]
        profit, size = customers.profit[first:end], customers.size[first:end]
        part, room = customers.part[first:end], capacity(own.service, spots)
        serve(profit, size, room, work.points[pool], work.stretch[pool], part)
        if items.serves_whole[pool] and may_win:
            count = line_up(profit, size, queue)
            hours = _hourly_loads(items, site, pool, customers, queue, count)
            work.least[pool], work.trial[SPOTS + pool] = best_whole(own, queue, count, hours, spots)
            for k in range(count):
                part[queue.customer[k]] = queue.part[k]
        total += work.least[pool]
    return total


@kernel(_nrt=False)
def _hourly_loads(
    items: Items, site: int, pool: int, customers: Customers, queue: Queue, count: int
) -> int:
    """Set the queue's loads in the pool's peak hours, and return how many those are."""
    peaks = items.peaks[items.peak_start[pool] : items.peak_start[pool + 1]]
    for k in range(count):
        stream = items.stream_start[pool]
        customer = customers.start[stream] + queue.customer[k]
        while customers.start[stream + 1] <= customer:
            stream += 1
        work = brought(items, site, pool, stream, customers, customer)[0]
        for hour in range(len(peaks)):
            queue.load[k, hour] = work * peaks[hour, stream]
    return len(peaks)


@kernel(_nrt=False)
def _note_use(items: Items, site: int, option: int, wins: bool, work: Workspace) -> None:
    trial, if_open = work.trial, work.if_open[site, option]
    sum_load(items, site, work.customers, trial[SPOTS + len(work.least) :])
    for column in range(SPOTS, len(trial)):
        if_open[column] += IF_OPEN_MEMORY * (trial[column] - if_open[column])
    if wins:
        work.is_heard[site], work.took[site] = True, option
        for column in range(len(trial)):
            work.use[site, column] = trial[column]
        keep_served(items, site, work.customers, work.served)
