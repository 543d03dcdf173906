"""A flow's own choice in the Lagrangian: the way whose rows cost least, or to be left out.

That term has a kink wherever two of them tie, which is where the best prices lie. So the prices
take a proximal step in it: the flow is shared among its ways so that all that it uses cost alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Flags, Floats, Indices
from .tuning import WAY_ROUNDS


class Ways(NamedTuple):
    """Of the flows that have a choice. Costs are infinite where a node rules the choice out."""

    flow: Indices
    way_start: Indices
    row_start: Indices
    # [rows]: whether its price may be below 0.
    is_free: Flags
    detour_cost: Floats
    lost_cost: Floats


@kernel(_nrt=False)
def beyond_the_prices(ways: Ways, paid: Floats) -> float:
    """What these flows' cheapest choices cost, less all their prices. `paid` is a running sum."""
    total = 0.0
    for flow in ways.flow:
        least = ways.lost_cost[flow]
        for way in range(ways.way_start[flow], ways.way_start[flow + 1]):
            prices = paid[ways.row_start[way + 1]] - paid[ways.row_start[way]]
            least, total = min(least, ways.detour_cost[way] + prices), total - prices
        total += least
    return total


@kernel(_nrt=False)
def share_out(
    ways: Ways,
    path: Floats,
    scale: Floats,
    shortfall: Floats,
    step: float,
    idle: Floats,
    line: Floats,
) -> None:
    """Set `idle`, the share of each row's flow that is not on its way, for a step this long.

    `line` is work space [2, ways of one flow].
    """
    for flow in ways.flow:
        first, count = ways.way_start[flow], ways.way_start[flow + 1] - ways.way_start[flow]
        for _ in range(WAY_ROUNDS):
            for k in range(count):
                line[0, k], line[1, k] = _tangent(
                    ways, first + k, path, scale, shortfall, step, idle
                )
            cost, moved = _common_cost(ways, flow, line), 0.0
            for k in range(count):
                share = min(max(line[0, k] + line[1, k] * cost, 0.0), 1.0) if line[1, k] else 0.0
                for row in range(ways.row_start[first + k], ways.row_start[first + k + 1]):
                    moved, idle[row] = max(moved, abs(1 - share - idle[row])), 1 - share
            if moved < 1e-9:
                break


@kernel(_nrt=False, inline="always")
def _tangent(
    ways: Ways, way: int, path: Floats, scale: Floats, shortfall: Floats, step: float, idle: Floats
) -> tuple[float, float]:
    """The way's share as a line in its cost after the step: where that is 0, and its slope."""
    if ways.detour_cost[way] == np.inf:
        return 0.0, 0.0
    first = ways.row_start[way]
    cost, rate, highest, pace = ways.detour_cost[way], 0.0, -np.inf, step * scale[first]
    for k in range(first, ways.row_start[way + 1]):
        moved = path[k] + pace * (shortfall[k] - idle[k])
        highest = max(highest, moved)
        if moved > 0 or ways.is_free[k]:
            cost, rate = cost + moved, rate + pace
    if rate == 0:
        cost, rate = cost + highest, pace
    return 1 - idle[first] - cost / rate, 1 / rate


@kernel(_nrt=False, inline="always")
def _common_cost(ways: Ways, flow: int, line: Floats) -> float:
    """The cost at which the shares sum to 1, or that of leaving the flow out if it is lower."""
    first, most = ways.way_start[flow], ways.lost_cost[flow]
    count = ways.way_start[flow + 1] - first
    while True:
        level = slope = 0.0
        for k in range(count):
            level, slope = level + line[0, k], slope + line[1, k]
        cost, is_settled = min((1 - level) / slope, most) if slope > 0 else 0.0, True
        for k in range(count):
            detour = ways.detour_cost[first + k]
            is_spare = cost < detour and not ways.is_free[ways.row_start[first + k]]
            if line[1, k] > 0 and (line[0, k] + line[1, k] * cost < 0 or is_spare):
                # A way with stops to spare costs just its detour, and the flow will pay no more.
                most = min(most, detour) if line[0, k] + line[1, k] * cost >= 0 else most
                line[0, k], line[1, k], is_settled = 0.0, 0.0, False
        if is_settled:
            return cost
