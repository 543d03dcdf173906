"""One pool with few and large customers: whom to serve whole, by a depth-first search.

Serving flows in part, and measuring the load in one mix of hours, would cost such a bound much.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Flags, Floats, Indices
from .model import Pool, capacity, pool_cost

_MOST_STEPS = 4000
"""For one number of spots. Beyond it the customers are too alike to tell apart."""


class Queue(NamedTuple):
    """A pool's customers, by falling profit for their size, and the part of each served."""

    customer: Indices
    profit: Floats
    size: Floats
    part: Floats
    # [customers, hours]: the spots that each keeps busy.
    load: Floats
    # The place of the customer without whom each may not be served, or −1.
    needs: Indices
    # Work space.
    busy: Floats
    taken: Flags


def new_queue(customers: int, hours: int) -> Queue:
    profit, size, part = np.zeros((3, customers))
    rest = (
        np.zeros((customers, hours)),
        np.full(customers, -1),
        np.zeros(hours),
        np.zeros(customers + 1, bool),
    )
    return Queue(np.zeros(customers, np.int64), profit, size, part, *rest)


@kernel(_nrt=False)
def line_up(profit: Floats, size: Floats, queue: Queue) -> int:
    """Queue the customers that bring a profit, and return how many do."""
    count = 0
    for new in range(len(profit)):
        if profit[new] > 0:
            k = count
            while k and queue.profit[k - 1] * size[new] < profit[new] * queue.size[k - 1]:
                queue.customer[k], queue.profit[k] = queue.customer[k - 1], queue.profit[k - 1]
                queue.size[k], k = queue.size[k - 1], k - 1
            queue.customer[k], queue.profit[k], queue.size[k] = new, profit[new], size[new]
            count += 1
    return count


@kernel(_nrt=False)
def fill(queue: Queue, first: int, count: int, room: float, record: bool) -> float:
    """The profit from filling `room` with the customers from `first` on, the last one in part."""
    profit = 0.0
    for k in range(first, count):
        part = 1.0 if queue.size[k] <= room else room / queue.size[k]
        profit, room = profit + part * queue.profit[k], max(room - queue.size[k], 0.0)
        if record:
            queue.part[k] = part
        elif part < 1:
            break
    return profit


@kernel(_nrt=False)
def best_whole(
    pool: Pool, queue: Queue, count: int, hours: int, guess: float
) -> tuple[float, float]:
    """The least cost − profit and its spots, for so many customers with loads in so many hours.

    Sets `queue.part`. Each number of spots is a knapsack, searched depth first, from `guess` on.
    """
    best, best_spots = np.inf, guess
    load, busy, taken = queue.load, queue.busy, queue.taken
    for turn in range(-1, int(pool.most - pool.least) + 1):
        spots = guess if turn < 0 else pool.least + turn
        if turn >= 0 and spots == guess:
            continue
        cost, room = pool_cost(pool, spots), capacity(pool.service, spots)
        for hour in range(hours):
            busy[hour] = 0.0
        depth, used, profit, steps = 0, 0.0, 0.0, 0
        while depth >= 0:
            steps += 1
            if steps > _MOST_STEPS:
                # Too many alike to tell apart: the relaxation stands for this number of spots.
                best, best_spots = cost - fill(queue, 0, count, room, True), spots
                break
            if cost - profit - fill(queue, depth, count, room - used, False) < best - 1e-9:
                if depth < count:
                    fits = not 0 <= queue.needs[depth] < depth or taken[queue.needs[depth]]
                    for hour in range(hours):
                        fits &= busy[hour] + load[depth, hour] <= room
                    taken[depth] = fits
                    if fits:
                        used, profit = used + queue.size[depth], profit + queue.profit[depth]
                        for hour in range(hours):
                            busy[hour] += load[depth, hour]
                    depth += 1
                    continue
                if _has_all_it_needs(queue, count):
                    best, best_spots = cost - profit, spots
                    for k in range(count):
                        queue.part[k] = taken[k]
            depth -= 1
            while depth >= 0 and not taken[depth]:
                depth -= 1
            if depth >= 0:
                taken[depth] = False
                used, profit = used - queue.size[depth], profit - queue.profit[depth]
                for hour in range(hours):
                    busy[hour] -= load[depth, hour]
                depth += 1
    return best - 1e-9, best_spots


@kernel(_nrt=False)
def _has_all_it_needs(queue: Queue, count: int) -> bool:
    is_whole = True
    for k in range(count):
        is_whole &= not queue.taken[k] or queue.needs[k] < 0 or queue.taken[queue.needs[k]]
    return is_whole
