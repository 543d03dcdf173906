"""Prices at the metered sites, taken from their cuts.

A mix of a site's cuts is one affine function below its cost: so much for being open, for each spot
and for each column of the load. With it each of the site's pools is a knapsack like any other. The
mix takes proximal steps: towards the cut that is highest at the site's mean load, with prices near
the last.

One mix is right only near one size, and a site would exploit that: now small, now far beyond what
its meter can feed. So it has *options*, each with a mix of its own: up to the number of spots that
it now wants, or more. A fixed cut for each number of spots does worse, since a steep cut falls far
below the cost at any other mix of streams.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Floats
from ...formulation.formulation import Formulation
from ..site.cells import Cells
from . import tuning
from .items import Items
from .tuning import FIRST_LOADS, IF_OPEN_WEIGHT

OPEN, SPOTS = 0, 1
"""A mix multiplies a site's *use*: 1 for being open, then each pool's spots, and then its load."""


class Use(NamedTuple):
    """The parts of [sites, columns]."""

    spots: Floats
    load: Floats

    @classmethod
    def of(cls, model: Formulation, columns: Floats) -> Use:
        return cls(*np.split(columns[:, SPOTS:], [len(model.case.classes)], axis=1))


class Meters(NamedTuple):
    cells: Cells
    # [sites, options, columns]: a running mean of each site's use if it were open.
    if_open: Floats

    def expected(self, model: Formulation, use: Floats) -> Use:
        """What each site does when it is open, given its mean `use`."""
        both = use.sum(axis=1) + IF_OPEN_WEIGHT * self.if_open[:, 0]
        return Use.of(model, both / both[:, OPEN, None])


def count_options(model: Formulation) -> int:
    flows = model.case.flows
    has_many_legs = flows.legs is not None and flows.count_visits() > tuning.MOST_LEGS_SPLIT
    is_split = model.case.has_meters and not has_many_legs
    return 2 ** min(len(model.case.classes), tuning.SPLIT_POOLS * is_split)


def cheapest_use(model: Formulation, cells: Cells, most: Floats) -> Floats:
    """[sites, options, columns]: at the part of the `most` load at which the mean cost is least.

    No site gets much more than half of all that passes it, unless that takes no further spot.
    """
    stations, parts = model.stations, np.geomspace(*FIRST_LOADS)
    busy, on_load = model.loads.busy(most), most[:, None, : cells.price.shape[1]] @ cells.price
    spots = np.array([stations.fewest_spots(part * busy) for part in parts])
    need = spots @ stations.need_per_spot
    supply = (
        cells.alpha + need[..., None] * cells.beta + parts[:, None, None] * on_load[:, 0]
    ).max(2)
    cost = stations.opening + (spots * stations.spot_prices).sum(axis=2) + supply
    is_likely = need <= stations.fewest_spots(busy / 2) @ stations.need_per_spot
    is_likely &= need <= stations.most_need
    best = np.where(is_likely, cost / parts[:, None], np.inf).argmin(axis=0)
    own = np.ones(len(most)), spots[best, np.arange(len(most))], most * parts[best, None]
    return np.stack([np.column_stack(own)] * count_options(model), axis=1)


def nearest_cuts(model: Formulation, meters: Meters, mix: Floats | None = None) -> Floats:
    """The cuts that are highest at each site's use if it were open; 0 at a site on the feeder.

    Given a `mix` of older cuts, they also charge that use nearly as the mix did.
    """
    cells, use = meters.cells, meters.if_open
    on_spots = model.stations.need_per_spot[:, None] * cells.beta[:, None]
    table = np.concatenate([cells.alpha[:, None], on_spots, cells.price], axis=1)
    table = np.pad(table, ((0, 0), (0, use.shape[2] - table.shape[1]), (0, 0)))
    score = use @ table
    if mix is not None:
        charged = np.einsum("isj,isj->is", use[..., SPOTS:], mix[..., SPOTS:])
        score -= np.abs(use[..., SPOTS:] @ table[:, SPOTS:] - charged[..., None])
    chosen = table[np.arange(len(table))[:, None], :, score.argmax(axis=2)]
    return chosen * (cells.used > 0)[:, None, None]


@kernel(fastmath=True)
def step_meters(
    items: Items,
    need: Floats,
    meters: Meters,
    share: Floats,
    use: Floats,
    mixes: Floats,
    moved: Floats,
    step: float,
) -> float:
    """Move every mix. Returns the squared length of the direction that the prices took."""
    cells, columns, length = meters.cells, mixes.shape[2], 0.0
    height, at, change = np.empty(cells.alpha.shape[1]), np.empty(columns), np.empty(columns)
    for site in range(len(mixes)):
        for option in range(mixes.shape[1] if cells.used[site] else 0):
            # What the site does when it is open; or would do, if it hardly ever is.
            mix, often = mixes[site, option], use[site, option, OPEN]
            for j in range(columns):
                at[j] = use[site, option, j] + IF_OPEN_WEIGHT * meters.if_open[site, option, j]
                at[j] /= often + IF_OPEN_WEIGHT
            _highest_cut(cells, site, need, at, height, change)
            rise = 0.0
            for j in range(columns):
                change[j] -= mix[j]
                rise += change[j] * at[j]
            curvature = _curvature(items, share[site], at, change)
            part = min(max(step * rise / curvature, 0.0), 1.0)
            length += often * part**2 * curvature / step
            for j in range(columns):
                moved[site, option, j] = mix[j] + part * change[j]
    return length


@kernel(_nrt=False, fastmath=True)
def _highest_cut(
    cells: Cells, site: int, need: Floats, use: Floats, height: Floats, cut: Floats
) -> None:
    total, first_load = 0.0, SPOTS + len(need)
    for pool in range(len(need)):
        total += need[pool] * use[SPOTS + pool]
    for k in range(len(height)):
        height[k] = cells.alpha[site, k] + total * cells.beta[site, k]
    for j in range(cells.price.shape[1]):
        amount = use[first_load + j]
        for k in range(len(height)):
            height[k] += amount * cells.price[site, j, k]
    best = 0
    for k in range(cells.used[site]):
        best = k if height[k] > height[best] else best
    cut[OPEN] = cells.alpha[site, best]
    for pool in range(len(need)):
        cut[SPOTS + pool] = need[pool] * cells.beta[site, best]
    for j in range(len(cut) - first_load):
        cut[first_load + j] = cells.price[site, j, best] if j < cells.price.shape[1] else 0.0


@kernel(_nrt=False, fastmath=True)
def _curvature(items: Items, share: Floats, use: Floats, change: Floats) -> float:
    """The draw of each stream, times the square of the change in all that a unit of it pays."""
    pools, total = len(items.stream_start) - 1, 1e-30
    load, price = use[SPOTS + pools :], change[SPOTS + pools :]
    for pool in range(pools):
        for stream in range(items.stream_start[pool], items.stream_start[pool + 1]):
            column = items.work_column[stream]
            on_work = change[SPOTS + pool] * share[stream] + (column != stream) * price[column]
            paid = price[stream] * load[stream] + on_work * load[column]
            total += paid**2 / (load[stream] + 1e-30)
    return total
