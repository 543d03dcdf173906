"""The Lagrangian of the road.

Each row of `items` gets a price in its place, and pays it to whichever stations serve the flow
there. The stations then decide one by one, so the bound holds the convex hull of each station's
whole cost: opening, the margin for service, whole spots, the substation's kink and a meter's
limits. For any such prices and any energy prices π, every plan satisfies

    road's costs + πᵀ energy ≥ Σ over flows of its cheapest choice + Σ value_i · open_i

where value_i is the least that station i, open, can lose. A flow with one way pays just its prices.
"""

from __future__ import annotations

import numpy as np

from conic import kernel

from ...base.arrays import Floats, Indices
from .customers import cover, cover_segments
from .items import Items
from .metered import SPOTS
from .prices import Answer, Multipliers, Rules
from .station import Desk, Workspace, ask
from .ways import beyond_the_prices


@kernel(_nrt=False)
def ask_all(
    items: Items,
    rules: Rules,
    prices: Multipliers,
    sites: Indices,
    thorough: bool,
    work: Workspace,
    desk: Desk,
) -> None:
    """Unless `thorough`, a station is left as soon as it is clear that it will stay closed."""
    for site in sites:
        # Half the last margin, since it moves.
        cutoff = np.inf if thorough or rules.must_open[site] else work.margin[0] / 2
        if rules.may_open[site]:
            ask(items, rules, prices, site, cutoff, work, desk)


@kernel
def collect(
    items: Items, rules: Rules, prices: Multipliers, answer: Answer, work: Workspace, desk: Desk
) -> tuple[float, float]:
    """Fill in `answer`, once all are asked. Returns the flows' part of the bound, and theirs."""
    first_tail = len(prices.path) - len(items.legs.tail_km)
    _choose(rules, work, answer.open)
    total = -prices.change[0] * rules.rationing.budget
    answer.shortfall[:first_tail], answer.shortfall[first_tail:] = 1.0, 0.0
    answer.energy[:], answer.stop[:], answer.use[:], answer.spots_squared[:] = 0.0, 0.0, 0.0, 0.0
    for site in range(len(work.value)):
        if answer.open[site]:
            if not work.is_heard[site]:
                ask(items, rules, prices, site, np.inf, work, desk)
            total += work.value[site]
            _record(items, site, work, answer)
    cover_segments(items.legs, answer.shortfall)
    return work.paid[first_tail] + beyond_the_prices(rules.ways, work.paid), total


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
    use, pools = work.use[site], work.price.shape[2]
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
