"""Prices for the energy that stations draw, taken from the second stage's cuts.

Weights on the cuts, summing to 1 in each group, give one affine function below the grid's cost.
Its slope in the energy is the price. The weights are chosen by a proximal step: towards the cuts
that are highest at the stations' present load, but with prices near the last ones. The PV ratings
follow the weights, likewise held near their last values.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Floats, Indices


class GridCuts(NamedTuple):
    """Cuts in (energy, ratings). Group g has those from start[g]; the last holds constraints."""

    constant: Floats
    slope: Floats
    start: Indices
    mva_cost: Floats
    least_mva: Floats
    most_mva: Floats
    # MVA that a rating moves for each $ per MVA by which it pays.
    prox_step: Floats


@kernel(fastmath=True)
def reweigh(
    grid: GridCuts, weight: Floats, slope: Floats, free: Floats, prox_step: Floats, passes: int
) -> None:
    """Improve `weight`, and `slope` with it, by exact steps between two cuts at a time.

    The cuts are compared at `free` − `prox_step` · `slope`, with the ratings within their limits.
    """
    width, groups = len(slope), len(grid.start) - 1
    feeds = width - len(grid.mva_cost)
    point, height = np.empty(width), np.empty(len(weight))
    for _ in range(passes):
        gained = 0.0
        for group in range(groups):
            for j in range(width):
                point[j] = free[j] - prox_step[j] * slope[j]
            for b in range(width - feeds):
                point[feeds + b] = min(max(point[feeds + b], grid.least_mva[b]), grid.most_mva[b])
            # A constraint trades weight with the function 0, which has as much as it needs.
            is_feasibility = group == groups - 1
            up, down = -1, -1
            top, bottom = (0.0, 0.0) if is_feasibility else (-1e300, 1e300)
            for k in range(grid.start[group], grid.start[group + 1]):
                level = grid.constant[k]
                for j in range(width):
                    level += grid.slope[k, j] * point[j]
                height[k] = level
                if level > top:
                    up, top = k, level
                if level < bottom and weight[k] > 0:
                    down, bottom = k, level
            if is_feasibility:
                gained += _shift(grid, weight, slope, prox_step, up, -1, top)
                if up < 0 or _ % 2:
                    gained += _shift(grid, weight, slope, prox_step, -1, down, -bottom)
            else:
                gained += _shift(grid, weight, slope, prox_step, up, down, top - bottom)
        if gained < 1e-3:
            break


@kernel(fastmath=True)
def _shift(
    grid: GridCuts,
    weight: Floats,
    slope: Floats,
    prox_step: Floats,
    up: int,
    down: int,
    lead: float,
) -> float:
    """Move weight from cut `down` to cut `up`, which is higher by `lead`. −1 is the function 0."""
    if up == down or lead <= 0:
        return 0.0
    rising, falling = grid.slope[max(up, 0)], grid.slope[max(down, 0)]
    plus, minus = 1.0 * (up >= 0), 1.0 * (down >= 0)
    curvature = 1e-30
    for j in range(len(slope)):
        curvature += prox_step[j] * (plus * rising[j] - minus * falling[j]) ** 2
    step = min(lead / curvature, weight[down] if down >= 0 else 1e9)
    for j in range(len(slope)):
        slope[j] += step * (plus * rising[j] - minus * falling[j])
    if up >= 0:
        weight[up] += step
    if down >= 0:
        weight[down] -= step
    return step * lead


@kernel
def plant_term(grid: GridCuts, slope: Floats, centre: Floats, rating: Floats) -> float:
    """The least of slope · rating plus the pull to `centre`. Sets `rating` to where that is."""
    total, feeds = 0.0, len(slope) - len(centre)
    for b in range(len(centre)):
        net = grid.mva_cost[b] + slope[feeds + b]
        rating[b] = min(
            max(centre[b] - grid.prox_step[b] * net, grid.least_mva[b]), grid.most_mva[b]
        )
        total += net * rating[b]
        if grid.prox_step[b] > 0:
            total += (rating[b] - centre[b]) ** 2 / (2 * grid.prox_step[b])
    return total
