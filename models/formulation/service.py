"""The first stage's rows for the spots that the stops need, in the hours that can be busiest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..assets.station import Stations
from ..base.arrays import Floats, Indices, spread
from ..base.builder import Affine, Builder, Variables
from ..case.service import ServiceLevel, WaitLimit
from ..case.streams import undominated
from .loads import Loads


class Visits(NamedTuple):
    """Variables that are 1 where a stop is made, each with the fixed amounts that it brings."""

    made: Variables
    site: Indices
    stream: Indices
    work: Floats
    draw: Floats


class PoolRows:
    """One class's spots at every site. `work` is [sites, streams]: where each lies in X, or −1."""

    def __init__(self, stations: Stations, loads: Loads, pool: int, work: Indices) -> None:
        self._spots, self._most = stations.spot_index[:, pool], stations.most[:, pool]
        # The streams of this pool that reach each site.
        self._site, self._stream = np.nonzero((work >= 0) & (loads.streams.charger == pool))
        self._work = Variables.numbered(work[self._site, self._stream])
        self._loads = loads

    def place(self, x: Floats) -> None:
        """Set its own variables from the work and the spots in X."""
        raise NotImplementedError

    def _busy_hours(self) -> tuple[Indices, Indices, Indices, Floats]:
        """Each row's site; and for each of their terms its row, its place in `_work`, its share."""
        known: dict[bytes, Floats] = {}
        sites, places, shares = [], [np.zeros(0, np.int64)], [np.zeros(0)]
        widths = []
        for site in np.unique(self._site):
            own = np.flatnonzero(self._site == site)
            key = self._stream[own].tobytes()
            if key not in known:
                known[key] = undominated(self._loads.peaks[:, self._stream[own]])
            hours = known[key]
            sites += [site] * len(hours)
            widths += [len(own)] * len(hours)
            places.append(np.tile(own, len(hours)))
            shares.append(hours.ravel())
        row, _ = spread(np.array(widths, np.int64))
        return np.array(sites, np.int64), row, np.concatenate(places), np.concatenate(shares)


class LevelRows(PoolRows):
    def add(self, first: Builder, rule: ServiceLevel, visits: Visits) -> None:
        """spots ≥ m + z √m.

        As γ² = γ, √m is the norm of √(work · share) γ. One norm for each stream serves all hours.
        """
        passing = self._loads.work(self._loads.passing)[self._site, self._stream]
        self._root = first.variables(len(passing), lower=0, upper=np.sqrt(passing))
        own = np.isin(visits.stream, self._stream)
        # A choice that no leg reaches has no visit, so some norms may be empty.
        streams = len(self._loads.streams)
        owner = np.searchsorted(
            self._site * streams + self._stream, (visits.site * streams + visits.stream)[own]
        )
        body = np.sqrt(visits.work[own]) * visits.made[own]
        first.ragged_cones(self._root, body, owner, lazy=True)
        site, cone, place, share = self._busy_hours()
        busy = (share * self._work[place]).sum_into(cone, len(site))
        margin = rule.z * np.sqrt(share) * self._root[place]
        first.ragged_cones(Variables.numbered(self._spots[site]) - busy, margin, cone, lazy=True)

    def place(self, x: Floats) -> None:
        x[self._root.index] = np.sqrt(x[self._work.index])


class WaitRows(PoolRows):
    def add(self, first: Builder, rule: WaitLimit) -> None:
        """A variable says whether a site has an n-th spot, and each adds to the capacity."""
        self._owner, self._number = spread(self._most.astype(np.int64))
        self._has = has = first.variables(len(self._owner), lower=0, upper=1, integer=True)
        sites, later = len(self._most), np.flatnonzero(self._number)
        first.equal(Variables.numbered(self._spots), has.sum_into(self._owner, sites), lazy=True)
        first.at_most(has[later], has[later - 1], lazy=True)
        added = np.diff(rule.table(self._most.max()))[self._number]
        self._capacity = first.variables(sites, lower=0, upper=self._most)
        self._sum: Affine = (added * has).sum_into(self._owner, sites)
        first.equal(self._capacity, self._sum, lazy=True)
        site, row, place, share = self._busy_hours()
        busy = (share * self._work[place]).sum_into(row, len(site))
        first.at_most(busy, self._capacity[site], lazy=True)

    def place(self, x: Floats) -> None:
        x[self._has.index] = self._number < x[self._spots][self._owner]
        x[self._capacity.index] = self._sum.at(x[None])[0]


def add_service(
    first: Builder, stations: Stations, loads: Loads, work: Indices, visits: Visits
) -> list[PoolRows]:
    pools: list[PoolRows] = []
    for pool, charger in enumerate(stations.case.classes):
        if isinstance(charger.service, ServiceLevel):
            pools.append(level := LevelRows(stations, loads, pool, work))
            level.add(first, charger.service, visits)
        else:
            pools.append(wait := WaitRows(stations, loads, pool, work))
            wait.add(first, charger.service)
    return pools
