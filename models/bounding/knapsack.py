"""One station on its own: given what each flow would pay, whom to serve and with how many spots.

The result is a lower bound on cost − payments over all the station's feasible choices, since two
things are relaxed. Flows may be served in part. And the load is measured in one weighted mix of
hours: spots that suffice in every hour suffice in any such mix.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic.kernels.jit import kernel

from ..arrays import Floats, Indices


class Tariff(NamedTuple):
    """An open station with n spots costs opening + per_spot · n + beyond · max(0, n − free)."""

    opening: Floats
    per_spot: Floats
    free: Floats
    beyond: float
    z: float
    whole: bool
    least: Floats
    most: Floats


@kernel(inline="always")
def station_cost(tariff: Tariff, site: int, spots: float) -> float:
    over = max(spots - tariff.free[site], 0.0)
    return tariff.opening[site] + tariff.per_spot[site] * spots + tariff.beyond * over


@kernel(inline="always")
def capacity(spots: float, z: float) -> float:
    """The most busy spots, on average, that this many spots can serve."""
    return ((np.sqrt(z * z + 4 * spots) - z) / 2) ** 2


@kernel
def sort_by_ratio(ratio: Floats, order: Indices, count: int) -> None:
    """Sort the first `count` entries of both arrays by falling ratio: Shell's method."""
    for gap in (301, 132, 57, 23, 10, 4, 1):
        for k in range(gap, count):
            key, item, place = ratio[k], order[k], k
            while place >= gap and ratio[place - gap] < key:
                ratio[place], order[place] = ratio[place - gap], order[place - gap]
                place -= gap
            ratio[place], order[place] = key, item


@kernel
def best_size(
    tariff: Tariff, site: int, ratio: Floats, size: Floats, count: int
) -> tuple[float, float]:
    """The least cost − payments of the open station, and its spots.

    The customers come sorted by `ratio`, their payment for each unit of `size`. Within one
    customer the payment is linear in the load and the cost is concave, but for the kink at the
    free spots. So with fractional spots the least lies at that kink, at a limit, or where a
    customer ends; with whole spots, at the whole numbers on either side of such a point.
    """
    least, most, z = tariff.least[site], tariff.most[site], tariff.z
    kink = min(max(tariff.free[site], least), most)
    best, best_spots = np.inf, least
    spots, served, load, paid = least, 0, 0.0, 0.0
    while True:
        room = capacity(spots, z)
        while served < count and load + size[served] <= room * (1 + 1e-13):
            load += size[served]
            paid += ratio[served] * size[served]
            served += 1
        part = ratio[served] * max(room - load, 0.0) if served < count else 0.0
        value = station_cost(tariff, site, spots) - paid - part
        if value < best:
            best, best_spots = value, spots
        if served == count or spots >= most:
            return best, best_spots
        full = load + size[served]
        following = full + z * np.sqrt(full)
        if spots < kink:
            following = min(following, kink)
        if tariff.whole:
            following = max(np.floor(following), spots + 1)
        spots = min(max(following, spots * (1 + 1e-13)), most)
