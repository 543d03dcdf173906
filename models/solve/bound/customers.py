"""From the rows' prices to the customers of a site's pools, and from those served back to the rows.

A stop of a fixed size is one customer. A stop by the km can follow any of several tails, each with
its own profit and size. Its customers are the steps along the upper hull of those points: a pool
that takes the most profitable first then takes them in their order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Floats, Indices, starts
from ..site.stop import rates_of, stop_at
from .items import ItemLegs, Items

BARRED = -1e100
"""The offer of a stop that may not be made."""
_DEAD = 1e50
"""The potential of a tail at which no stop may be made."""


class Customers(NamedTuple):
    """Those of one site. Stream s has them from start[s]."""

    start: Indices
    profit: Floats
    # The spots that it keeps busy, in the site's mix of hours.
    size: Floats
    part: Floats
    # Set only by the km.
    item: np.ndarray
    tail: np.ndarray


class Served(NamedTuple):
    """The items that each site serves: `length` of them, from the place of its first item."""

    length: Indices
    item: np.ndarray
    part: np.ndarray
    # Set only by the km; else −1.
    tail: np.ndarray


def most_customers(items: Items) -> Indices:
    """[sites]"""
    each = np.ones(len(items.amount), np.int64)
    if len(items.legs.tail_km):
        each = np.maximum(each, items.legs.end_tail - items.legs.first_tail)
    return np.diff(starts(each)[items.start[:, [0, -1]]]).ravel()


def new_customers(items: Items) -> Customers:
    most = int(most_customers(items).max()) + 1
    profit, size, part = np.zeros((3, most))
    item, tail = np.zeros((2, most), np.uint32)
    return Customers(np.zeros(len(items.by_km) + 1, np.int64), profit, size, part, item, tail)


def none_served(items: Items) -> Served:
    count, sites = len(items.amount) + 1, np.zeros(len(items.start), np.int64)
    return Served(sites, np.zeros(count, np.uint32), np.zeros(count), np.zeros(count, np.int32))


@kernel(_nrt=False)
def add_up(legs: ItemLegs, prices: Floats, dead: Indices, paid: Floats) -> None:
    """Set `paid` from the rows' prices."""
    first_tail, total = len(prices) - len(legs.tail_row), 0.0
    for row in range(first_tail):
        paid[row + 1] = total = total + prices[row]
    potential, own = paid[first_tail + 1 :], prices[first_tail:]
    for tail in range(len(own)):
        potential[tail] = paid[legs.tail_row[tail]] + own[tail]
    for tail in dead:
        potential[tail] = _DEAD


@kernel(_nrt=False)
def hear_offers(
    items: Items, site: int, paid: Floats, ruled: Indices, bonus: Floats, offer: Floats
) -> float:
    """Set what each of a site's items pays. Returns what the open site owes, whomever it serves."""
    first, count, owed = items.start[site, 0], items.start[site, -1] - items.start[site, 0], 0.0
    begins, ends = items.first[first:], items.end[first:]
    for k in range(count):
        offer[k] = paid[ends[k]] - paid[begins[k]]
    for k in range(items.start[site, -2] - first, count):
        owed -= offer[k]
    for k in range(len(ruled)):
        offer[ruled[k] - first] += bonus[k]
        owed += max(bonus[k], 0.0)
    # A flow takes one way, so of its twins at a site only the best is heard.
    best = last = -1
    for twin in items.twin[items.twin_start[site] : items.twin_start[site + 1]]:
        k = twin - first
        best, last = best if last == k - 1 and best >= 0 else k - 1, k
        best, worse = (k, best) if offer[k] > offer[best] else (best, k)
        offer[worse] = BARRED
    return owed


@kernel(_nrt=False, fastmath=True)
def list_customers(
    items: Items,
    site: int,
    offer: Floats,
    paid: Floats,
    load_price: Floats,
    feed_price: Floats,
    share: Floats,
    customers: Customers,
) -> None:
    """Each with its profit beyond what the load that it brings costs, and its size."""
    count, potential = 0, paid[len(paid) - len(items.legs.tail_km) :]
    for pool in range(len(items.stream_start) - 1):
        for stream in range(items.stream_start[pool], items.stream_start[pool + 1]):
            first, end = items.start[site, stream], items.start[site, stream + 1]
            feed, column = items.feed[site, stream], items.work_column[stream]
            on_draw = load_price[stream] + (
                feed_price[feed] * items.mwh_per_draw if feed >= 0 else 0
            )
            on_work = load_price[column] if column != stream else 0.0
            offers = offer[first - items.start[site, 0] : end - items.start[site, 0]]
            if items.by_km[stream]:
                terms = on_work, on_draw, share[stream]
                count = _list_hulls(items, pool, first, offers, potential, terms, customers, count)
            else:
                price, work = on_work + on_draw * items.power[stream], items.amount[first:end]
                profit, size, busy = customers.profit[count:], customers.size[count:], share[stream]
                for k in range(len(work)):
                    profit[k], size[k] = offers[k] - price * work[k], busy * work[k]
                count += len(work)
            customers.start[stream + 1] = count


@kernel(_nrt=False, fastmath=True)
def _list_hulls(
    items: Items,
    pool: int,
    first: int,
    offers: Floats,
    potential: Floats,
    terms: tuple[float, float, float],
    customers: Customers,
    count: int,
) -> int:
    """A pool that serves flows whole gets every leg that is better than all shorter ones."""
    legs, profit, size, is_hull = (
        items.legs,
        customers.profit,
        customers.size,
        not items.serves_whole,
    )
    # Unsigned, since each signed index costs a test.
    (on_work, on_draw, share), top, one = terms, np.uint64(count), np.uint64(1)
    for k in range(len(offers)):
        item, base, top_profit, top_size = np.uint64(first + k), top, 0.0, 0.0
        per_day, given_km, offer = items.amount[item], legs.given_km[item], offers[k]
        rates = rates_of(legs.rates, pool, legs.vehicle[item])
        tail, first_tail = np.uint64(legs.end_tail[item]), np.uint64(legs.first_tail[item])
        # From the shortest leg to the longest, so that the sizes rise.
        while tail > first_tail:
            tail -= one
            hours, draw = stop_at(rates, given_km - legs.tail_km[tail])
            gain = offer - potential[tail] - per_day * (on_work * hours + on_draw * draw)
            if gain > top_profit:
                busy = per_day * share * hours
                rise, run = gain - top_profit, max(busy - top_size, 0.0)
                while top > base and (
                    rise * size[top - one] >= profit[top - one] * run if is_hull else run == 0
                ):
                    top -= one
                    rise, run = rise + profit[top], run + size[top]
                profit[top], size[top], top_profit, top_size = rise, run, gain, busy
                customers.item[top], customers.tail[top] = item, tail
                top += one
    return int(np.int64(top))


@kernel(inline="always")
def goes_on(items: Items, stream: int, customers: Customers, k: int) -> bool:
    """Whether a customer is a further step of the one before it."""
    is_step = items.by_km[stream] and k > customers.start[stream]
    return is_step and customers.item[k] == customers.item[k - 1]


@kernel(_nrt=False)
def brought(
    items: Items, site: int, pool: int, stream: int, customers: Customers, k: int
) -> tuple[float, float]:
    """The work and the draw of the whole stop that ends with this customer."""
    if not items.by_km[stream]:
        work = items.amount[items.start[site, stream] + k - customers.start[stream]]
        return work, work * items.power[stream]
    legs, item = items.legs, customers.item[k]
    km = legs.given_km[item] - legs.tail_km[customers.tail[k]]
    hours, draw = stop_at(rates_of(legs.rates, pool, legs.vehicle[item]), km)
    return items.amount[item] * hours, items.amount[item] * draw


@kernel(_nrt=False, fastmath=True)
def sum_load(items: Items, site: int, customers: Customers, load: Floats) -> None:
    """Set the load that the parts served bring."""
    for pool in range(len(items.stream_start) - 1):
        for stream in range(items.stream_start[pool], items.stream_start[pool + 1]):
            first, end, work, draw = customers.start[stream], customers.start[stream + 1], 0.0, 0.0
            part, amount = customers.part[first:end], items.amount[items.start[site, stream] :]
            if items.by_km[stream]:
                for k in range(first, end):
                    weight = customers.part[k]
                    if weight > 0 and k + 1 < end and goes_on(items, stream, customers, k + 1):
                        weight -= customers.part[k + 1]
                    if weight > 0:
                        more_work, more_draw = brought(items, site, pool, stream, customers, k)
                        work, draw = work + weight * more_work, draw + weight * more_draw
            else:
                for k in range(len(part)):
                    work += part[k] * amount[k]
                draw = work * items.power[stream]
            load[items.work_column[stream]] = work
            load[stream] = draw


@kernel(_nrt=False)
def keep_served(items: Items, site: int, customers: Customers, served: Served) -> None:
    """A stop that is shared between two tails is noted with the one that has more of it."""
    count = items.start[site, 0]
    for stream in range(len(items.by_km)):
        first, end = customers.start[stream], customers.start[stream + 1]
        shift, by_km = items.start[site, stream] - first, items.by_km[stream]
        for k in range(first, end):
            part = customers.part[k]
            if not part > 0:
                continue
            if goes_on(items, stream, customers, k) and customers.part[k - 1] > 0:
                if 2 * part >= served.part[count - 1]:
                    served.tail[count - 1] = customers.tail[k]
            else:
                served.item[count] = customers.item[k] if by_km else k + shift
                served.part[count], served.tail[count] = part, customers.tail[k] if by_km else -1
                count += 1
    served.length[site] = count - items.start[site, 0]


@kernel(_nrt=False)
def cover(items: Items, site: int, served: Served, shortfall: Floats, stop: Floats) -> None:
    """Take an open site's stops off the rows' shortfall, and note those that may be branched on."""
    first_tail = len(shortfall) - len(items.legs.tail_km)
    for k in range(items.start[site, 0], items.start[site, 0] + served.length[site]):
        item, part = served.item[k], served.part[k]
        if served.tail[k] < 0:
            for row in range(items.first[item], items.end[item]):
                shortfall[row] -= part
        else:
            shortfall[first_tail + served.tail[k]] += part
            if items.end[item] > first_tail:
                shortfall[items.end[item] - 1] -= part
        if items.branch[item] >= 0:
            stop[items.branch[item]] = part
    for item in range(items.start[site, -2], items.start[site, -1]):
        shortfall[items.first[item]] -= 1.0


@kernel(_nrt=False)
def cover_segments(legs: ItemLegs, shortfall: Floats) -> None:
    """A segment is covered by the legs that have left a tail before it, and reached none yet."""
    leaving = shortfall[len(shortfall) - len(legs.tail_row) :]
    for tail in range(len(leaving)):
        shortfall[legs.tail_row[tail]] -= leaving[tail]
    for row in range(1, len(legs.follows)):
        shortfall[row] += (shortfall[row - 1] - 1.0) * legs.follows[row]
