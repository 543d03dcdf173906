"""One pool on its own: given what each flow would pay, whom to serve and with how many spots.

The result is a lower bound on cost − payments over all the pool's feasible choices, since two
things are relaxed. Flows may be served in part. And the load is measured in one weighted mix of
hours: spots that suffice in every hour suffice in any such mix.

The profit is then a concave function of the load. Serving all who pay more than a price τ for their
load gives a point on it, and a tangent. So it lies between chords and tangents, and these are
refined only where the best number of spots could be. That takes a dozen passes over the customers,
which vectorise, and no sorting.
"""

from __future__ import annotations

import numpy as np

from conic import kernel

from ...base.arrays import Floats
from .model import Pool, capacity, pool_cost, spots_for

POINTS = 64
"""The most on one pool's profit. The bound holds wherever the refining stops."""
_PRICE, _LOAD, _PROFIT, _BOUND, _SPOTS = range(5)
"""A point's columns. The last two are of the stretch from it to the next point."""
_ENDLESS = 1e100


def new_points(pools: int) -> Floats:
    return np.zeros((pools, POINTS, 5))


@kernel(_nrt=False)
def best_in_parts(
    pool: Pool,
    profit: Floats,
    size: Floats,
    guess: float,
    cutoff: float,
    tolerance: float,
    points: Floats,
) -> tuple[float, float, int]:
    """The least cost − profit of the pool, its spots, and the stretch where that is.

    `guess` is a price to try first. Once the bound reaches `cutoff`, it is refined no further.
    """
    _set_point(points, 0, profit, size, _ENDLESS)
    _set_point(points, 1, profit, size, 0.0)
    # Beyond the load of all customers, only the fewest spots that serve them are worth having.
    spots = _fewest(pool, points[1, _LOAD])
    is_allowed = spots <= pool.most
    points[1, _BOUND] = pool_cost(pool, spots) - points[1, _PROFIT] if is_allowed else np.inf
    points[1, _SPOTS] = spots
    _bound_stretch(pool, points, 0)
    count = 2
    while True:
        best = 0
        for k in range(count):
            best = k if points[k, _BOUND] < points[best, _BOUND] else best
        bound, spots = points[best, _BOUND], points[best, _SPOTS]
        if best == count - 1 or bound >= cutoff or count == POINTS:
            return bound, spots, best
        width = points[best + 1, _LOAD] - points[best, _LOAD]
        chord = (points[best + 1, _PROFIT] - points[best, _PROFIT]) / max(width, 1e-300)
        room = min(max(capacity(pool.service, spots) - points[best, _LOAD], 0.0), width)
        if pool_cost(pool, spots) - points[best, _PROFIT] - chord * room <= bound + tolerance:
            return bound, spots, best
        for k in range(count, best + 1, -1):
            for column in range(5):
                points[k, column] = points[k - 1, column]
        price = guess if count == 2 and guess > 0 else chord
        price = min(max(price, points[best + 2, _PRICE]), points[best, _PRICE])
        _set_point(points, best + 1, profit, size, price)
        _bound_stretch(pool, points, best)
        _bound_stretch(pool, points, best + 1)
        count += 1


@kernel(_nrt=False, fastmath=True)
def serve(
    profit: Floats, size: Floats, room: float, points: Floats, stretch: int, part: Floats
) -> None:
    """Set the part of each customer with which `best_in_parts` has filled this room."""
    dear = cheap = points[stretch, _PRICE]
    weight = 0.0
    if dear > 0:
        cheap, width = (
            points[stretch + 1, _PRICE],
            points[stretch + 1, _LOAD] - points[stretch, _LOAD],
        )
        weight = min(max(room - points[stretch, _LOAD], 0.0) / max(width, 1e-300), 1.0)
    for k in range(len(profit)):
        part[k] = 1.0 if profit[k] > dear * size[k] else weight * (profit[k] > cheap * size[k])


@kernel(inline="always")
def last_price(points: Floats, stretch: int) -> float:
    """A price near the best, to guess the next time."""
    price = points[stretch, _PRICE]
    return price if price < _ENDLESS else points[stretch + 1, _PRICE]


@kernel(_nrt=False, fastmath=True)
def _set_point(points: Floats, at: int, profit: Floats, size: Floats, price: float) -> None:
    load = earned = 0.0
    for k in range(len(profit)):
        is_served = profit[k] > price * size[k]
        load += size[k] if is_served else 0.0
        earned += profit[k] if is_served else 0.0
    points[at, _PRICE], points[at, _LOAD], points[at, _PROFIT] = price, load, earned


@kernel(inline="always")
def _fewest(pool: Pool, load: float) -> float:
    spots = max(spots_for(pool.service, load) - 2e-9, pool.least)
    return np.ceil(spots) if pool.whole else spots


@kernel(_nrt=False)
def _bound_stretch(pool: Pool, points: Floats, at: int) -> None:
    """The least of cost − tangents, over the spots whose capacity lies between two points.

    With m + z √m, that is concave in the spots under one tangent, but for the kink at the free
    spots. So the least lies at an end, or next to that kink or to where the tangents cross. Nothing
    is assumed of a table: there every number of spots is tried.
    """
    steep, left, below = points[at, _PRICE], points[at, _LOAD], points[at, _PROFIT]
    flat, right, above = points[at + 1, _PRICE], points[at + 1, _LOAD], points[at + 1, _PROFIT]
    first, last = _fewest(pool, left), spots_for(pool.service, right)
    last = min(np.floor(last) if pool.whole else last, pool.most)
    points[at, _BOUND] = np.inf
    if first > last:
        return
    rise = (above - below - flat * (right - left)) / max(steep - flat, 1e-300)
    cross = spots_for(pool.service, left + min(max(rise, 0.0), right - left))
    is_table = len(pool.service.table) > 0
    for k in range(int(last - first) + 1 if is_table else 6):
        spots = first if k == 0 else last if k == 1 else cross if k < 4 else pool.free
        if pool.whole:
            spots = np.floor(spots) if k % 2 else np.ceil(spots)
        spots = first + k if is_table else min(max(spots, first), last)
        room = capacity(pool.service, spots)
        most = min(below + steep * max(room - left, 0.0), above + flat * (room - right))
        value = pool_cost(pool, spots) - most
        if value < points[at, _BOUND]:
            points[at, _BOUND], points[at, _SPOTS] = value, spots
