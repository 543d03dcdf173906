"""A metered site's cost against its load, as a table of cuts.

The range of a pool's load is cut into *cells*: one for each number of spots, split further where
the cost bends. In each, the site's best sizes are found, for a typical mix of the pool's streams
and with the other pools at their typical loads. That gives a cut, α + β · need + price · load,
which holds for any load and is tight in that cell.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Floats, Indices
from .model import Service, SiteModel, capacity, service_of, spots_for
from .simplex import Basis, Pieces, SharedCuts, new_basis, optimise, restart, set_levels, site_cut

LANES = 16
"""The search compares a site's cells so many at a time, and all of them in each move."""
_MOST_CELLS = 64
"""At one site, unless that leaves a pool fewer than `LANES`."""
_WINDOW, _COARSE = 1 / 4, 3 / 16
"""Of a pool's cells: the fine ones on each side of its typical load; those for all the rest."""
_WORTH_A_SPLIT = 0.004
"""Of a typical spot's cost: an error that would stay under 0.01% of a station's."""
_FAR = 0.3
"""Of the typical load: so far away, a cell's error counts half."""
_LOW, _HIGH, _FIRST_SPOTS, _LAST_SPOTS, _SLOPE = range(5)
"""A cell's columns while it is made: its busy spots, its spots, and its cut's slope."""


class Cells(NamedTuple):
    """[sites, cells]. Those beyond `used` lie far below every other."""

    used: Indices
    alpha: Floats
    beta: Floats
    # [sites, columns of the load that a meter sees, cells]
    price: Floats


class Typical(NamedTuple):
    """The loads near which the cells should be tight."""

    # [sites, pools]: the mean number of busy spots.
    busy: Floats
    # [sites, pools, columns]: the load that one of them brings.
    load: Floats


def no_cells(sites: int, pools: int, columns: int) -> Cells:
    count = -(-_cells_a_pool(pools) * pools // LANES) * LANES
    alpha, price = np.full((sites, count), -1e300), np.zeros((sites, columns, count))
    return Cells(np.zeros(sites, np.int64), alpha, np.zeros((sites, count)), price)


def _cells_a_pool(pools: int) -> int:
    return max(_MOST_CELLS // pools, LANES)


@kernel
def tabulate(
    pieces: Pieces,
    cuts: SharedCuts,
    model: SiteModel,
    sites: Indices,
    typical: Typical,
    power: float,
    cells: Cells,
    capped: Floats,
) -> None:
    """Fill in these sites' cells, with money in typical spots. A unit of need takes `power`.

    If a cut rests on a stand-in for a missing limit, that site's row of `capped` gets 1, and the
    load and the sizes at which it does.
    """
    pools, columns, count = len(model.need), cells.price.shape[1], len(cuts.constant)
    basis, level = new_basis(pieces, count), np.empty(count)
    base, rate = np.empty(count), np.empty(count)
    ray = np.zeros((cells.alpha.shape[1] // pools, 5))
    others, price = np.empty(columns), np.empty(columns)
    for site in sites:
        restart(pieces, site, cuts.on_sizes, basis)
        for pool in range(pools):
            own, start = typical.load[site, pool], cells.used[site]
            others_need = _beside(model, typical, site, pool, others)
            set_levels(cuts, others, base)
            set_levels(cuts, own, rate)
            used = _divide(model, site, pool, typical.busy[site, pool], ray)
            first, last = 0, used
            while True:
                for cell in range(first, last):
                    busy = (ray[cell, _LOW] + ray[cell, _HIGH]) / 2
                    spots = (ray[cell, _FIRST_SPOTS] + ray[cell, _LAST_SPOTS]) / 2
                    for k in range(count):
                        level[k] = base[k] + busy * (rate[k] - cuts.constant[k])
                    need = others_need + model.need[pool] * max(spots, model.least[site, pool])
                    need = power * min(need, model.most_need[site])
                    alpha, beta, is_capped = _cut(pieces, site, cuts, level, need, basis, price)
                    cells.alpha[site, start + cell] = alpha
                    cells.beta[site, start + cell], ray[cell, _SLOPE] = beta * power, 0.0
                    for j in range(columns):
                        cells.price[site, j, start + cell] = price[j]
                        ray[cell, _SLOPE] += price[j] * own[j]
                    if is_capped:
                        _note_point(others, busy, own, basis.sizes, capped[site])
                first = _most_bent(ray, used, typical.busy[site, pool])
                if first < 0:
                    break
                _split(service_of(model, pool), ray, first, used)
                _shift(cells, site, start + first, start + used)
                last, used = first + 2, used + 1
            cells.used[site] += used


@kernel(_nrt=False)
def _beside(model: SiteModel, typical: Typical, site: int, pool: int, load: Floats) -> float:
    """Set the load of a site's other pools, and return their need."""
    need = 0.0
    for j in range(len(load)):
        load[j] = 0.0
    for other in range(len(model.need)):
        if other != pool:
            busy = typical.busy[site, other]
            spots = max(spots_for(service_of(model, other), busy), model.least[site, other])
            need += model.need[other] * min(spots, model.most[site, other])
            for j in range(len(load)):
                load[j] += busy * typical.load[site, other, j]
    return need


@kernel(_nrt=False)
def _note_point(others: Floats, busy: float, own: Floats, sizes: Floats, row: Floats) -> None:
    row[0] = 1.0
    for j in range(len(own)):
        row[1 + j] = others[j] + busy * own[j]
    for j in range(len(sizes)):
        row[1 + len(own) + j] = sizes[j]


@kernel(_nrt=False)
def _cut(
    pieces: Pieces,
    site: int,
    cuts: SharedCuts,
    level: Floats,
    need: float,
    basis: Basis,
    price: Floats,
) -> tuple[float, float, bool]:
    optimise(pieces, site, level, cuts.on_sizes, need, basis)
    alpha, beta, is_capped = site_cut(pieces, site, cuts, basis, price)
    if not abs(alpha) + beta < 1e200:
        # Rounding has spoilt the basis. A fresh one is poor but sound.
        restart(pieces, site, cuts.on_sizes, basis)
        optimise(pieces, site, level, cuts.on_sizes, need, basis)
        return site_cut(pieces, site, cuts, basis, price)
    return alpha, beta, is_capped


@kernel(_nrt=False)
def _divide(model: SiteModel, site: int, pool: int, busy: float, ray: Floats) -> int:
    """Fine cells near the typical load, and a few for the rest. Returns how many there are."""
    service, most = service_of(model, pool), model.most[site, pool]
    centre, window = np.floor(spots_for(service, busy)), np.floor(_WINDOW * len(ray))
    # Many small spots share a cell.
    stride = max(min(np.rint(centre / (2 * window)), np.rint(1 / model.need[pool])), 1.0)
    spots, count = 0.0, 0
    while spots < most or count == 0:
        following = spots + stride
        if abs(spots - centre) > window * stride:
            following = spots + np.ceil(most / np.floor(_COARSE * len(ray)))
            if spots < centre:
                following = min(following, centre - window * stride)
        following = min(following, most)
        is_one_spot = model.whole and following <= spots + 1
        ray[count, _LOW] = ray[count - 1, _HIGH] if count else 0.0
        ray[count, _HIGH] = capacity(service, following)
        ray[count, _FIRST_SPOTS] = following if is_one_spot else spots
        ray[count, _LAST_SPOTS] = spots = following
        count += 1
    return count


@kernel(_nrt=False)
def _most_bent(ray: Floats, used: int, busy: float) -> int:
    """The cell whose cut errs most, as its neighbours' slopes tell. −1 if none is worth a split."""
    found, worst = -1, _WORTH_A_SPLIT
    for cell in range(used if used < len(ray) else 0):
        low, high, slope = ray[cell, _LOW], ray[cell, _HIGH], ray[cell, _SLOPE]
        before, after = ray[max(cell - 1, 0), _SLOPE], ray[min(cell + 1, used - 1), _SLOPE]
        bend = max(abs(slope - before), abs(after - slope))
        away = max(low - busy, busy - high, 0.0) / (_FAR * busy + 0.5)
        error = bend * (high - low) / 8 / (1 + away**4)
        if error > worst:
            found, worst = cell, error
    return found


@kernel(_nrt=False)
def _split(service: Service, ray: Floats, cell: int, used: int) -> None:
    for k in range(used, cell, -1):
        for column in range(ray.shape[1]):
            ray[k, column] = ray[k - 1, column]
    ray[cell, _HIGH] = ray[cell + 1, _LOW] = middle = (ray[cell, _LOW] + ray[cell, _HIGH]) / 2
    if ray[cell, _FIRST_SPOTS] < ray[cell, _LAST_SPOTS]:
        spots = max(spots_for(service, middle) - 1e-8, 0.0)
        ray[cell, _LAST_SPOTS] = ray[cell + 1, _FIRST_SPOTS] = spots


@kernel(_nrt=False)
def _shift(cells: Cells, site: int, first: int, end: int) -> None:
    """Move these cells up by one."""
    for k in range(end, first, -1):
        cells.alpha[site, k], cells.beta[site, k] = (
            cells.alpha[site, k - 1],
            cells.beta[site, k - 1],
        )
        for column in range(cells.price.shape[1]):
            cells.price[site, column, k] = cells.price[site, column, k - 1]
