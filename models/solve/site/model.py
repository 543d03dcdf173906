"""A site's cost and capacity, as the kernels of the bound and of the search take them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...assets.station import Stations
from ...base.arrays import Floats, Indices
from ...case.service import SPOT_TOLERANCE, ServiceLevel, busy_allowed, spots_needed

UNLIMITED = 1e100
"""In place of infinity, which the kernels' fast arithmetic does not take."""


class Service(NamedTuple):
    """A pool's rule of service: the capacity of 0, 1, 2, … spots; if empty, m + z √m ≤ spots."""

    table: Floats
    z: float


class SiteModel(NamedTuple):
    """An open site with n spots in its pools has the need `need` · n, and costs

    opening + price · n + beyond · max(0, need · n − free)
    """

    # [sites]. The need is at most `most_need`.
    opening: Floats
    free: Floats
    most_need: Floats
    beyond: float
    whole: bool
    # [sites, pools]
    price: Floats
    least: Floats
    most: Floats
    # [pools]: the need of a spot, and the rule of service.
    need: Floats
    tables: Floats
    table_length: Indices
    z: Floats


class Pool(NamedTuple):
    """One pool on its own. Its n spots cost price · n + beyond · max(0, n − free)."""

    price: float
    free: float
    beyond: float
    least: float
    most: float
    whole: bool
    service: Service


def site_model(stations: Stations) -> SiteModel:
    rules = [charger.service for charger in stations.case.classes]
    largest = stations.most.max(initial=0)
    tables = [np.zeros(0) if isinstance(r, ServiceLevel) else r.table(largest) for r in rules]
    length = np.array([*map(len, tables)])
    # With one pool, `most` says it all.
    most_need = stations.most_need if len(rules) > 1 else np.full(len(stations.most), np.inf)
    return SiteModel(
        opening=stations.opening,
        free=np.minimum(stations.free_need, UNLIMITED),
        most_need=np.minimum(most_need, UNLIMITED),
        beyond=float(stations.substation_price),
        whole=stations.case.stations.whole_spots,
        price=stations.spot_prices,
        least=np.ascontiguousarray(stations.least, float),
        most=np.ascontiguousarray(stations.most, float),
        need=stations.need_per_spot,
        tables=np.array([np.pad(table, (0, length.max() - len(table))) for table in tables]),
        table_length=length,
        z=np.array([rule.z if isinstance(rule, ServiceLevel) else 0.0 for rule in rules]),
    )


_spots_needed = kernel(inline="always")(spots_needed)
_busy_allowed = kernel(inline="always")(busy_allowed)


@kernel(inline="always")
def service_of(model: SiteModel, pool: int) -> Service:
    return Service(model.tables[pool, : model.table_length[pool]], model.z[pool])


@kernel(_nrt=False, fastmath=True)
def spots_for(service: Service, busy: float) -> float:
    """The spots, not rounded, that so many busy ones call for."""
    table = service.table
    if not len(table):
        return _spots_needed(busy, service.z)
    # No capacity exceeds its spots.
    n = int(min(busy, len(table) - 2))
    while n < len(table) - 2 and table[n + 1] < busy:
        n += 1
    return n + (busy - table[n]) / (table[n + 1] - table[n])


@kernel(_nrt=False)
def capacity(service: Service, spots: float) -> float:
    """The most busy spots, on average, that this many spots can serve."""
    table, spots = service.table, spots + SPOT_TOLERANCE
    if not len(table):
        return _busy_allowed(spots, service.z)
    n = int(min(spots, len(table) - 2))
    return table[n] + (spots - n) * (table[n + 1] - table[n])


@kernel(inline="always")
def pool_cost(pool: Pool, spots: float) -> float:
    return pool.price * spots + pool.beyond * max(spots - pool.free, 0.0)
