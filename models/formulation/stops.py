"""The first stage's rows for the road: each flow's stops, and the spots that they need."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from ..assets.station import Stations
from ..base.arrays import Flags, Floats, Indices, spread
from ..base.builder import Builder
from ..case.streams import undominated
from .streams import Streams

_BRANCHABLE_FLOWS = 2000
"""Choices, and flows to leave out, that the tree may branch on: only the largest are worth it."""


class Summary:
    """What the rest of the problem sees of the stops: the load that they bring, and what is lost.

    With this alone the first stage is a relaxation, and only the search knows a plan's stops. A
    large road needs no more, since the Lagrangian bounds it and the LP could never hold it.
    """

    def __init__(self, first: Builder, stations: Stations, streams: Streams) -> None:
        self._stations, self._streams, self._flows = stations, streams, stations.case.flows
        flows = self._flows
        self._passing = streams.work_of(np.ones(len(flows.site)))
        self.branchable = _largest(flows.work)
        self.losable = _largest(flows.per_day)[
            : _BRANCHABLE_FLOWS * np.isfinite(flows.lost_cost).any()
        ]
        self._add(first)

    def _add(self, first: Builder) -> None:
        flows = self._flows
        self.branchable_stop = first.variables(len(self.branchable), lower=0, upper=1, integer=True)
        self.branchable_lost = first.variables(len(self.losable), lower=0, upper=1, integer=True)
        self._add_loads(first)
        worst = flows.lost_cost[np.isfinite(flows.lost_cost)].sum() + flows.detour_cost.sum()
        # In units of a mean flow's worst, so that its cost is like the others'.
        self._unit = worst / max(len(flows), 1) or 1.0
        self._coverage = first.variables(
            int(worst > 0), cost=self._unit, lower=0, upper=worst / self._unit
        )

    def _add_loads(self, first: Builder) -> None:
        streams, fed = self._streams, self._streams.is_fed
        self.work = first.variables(len(streams.site), lower=0, upper=self._passing)
        passing = np.bincount(streams.feed[fed], self._passing[fed], len(streams.feed_bus))
        self.energy = first.variables(len(passing), lower=0, upper=streams.mwh_per_work * passing)

    def place(self, stop: np.ndarray, x: Floats) -> None:
        x[self.work.index] = self._streams.work_of(stop)
        x[self.energy.index] = self._streams.energy_of(stop)
        self._place_choices(stop, x)

    def _place_choices(self, stop: np.ndarray, x: Floats) -> None:
        x[self.branchable_stop.index] = stop[self.branchable]
        x[self.branchable_lost.index] = self._flows.taken(stop)[1][self.losable]
        x[self._coverage.index] = sum(self._flows.coverage_costs(stop)) / self._unit

    def details(self, stop: np.ndarray) -> np.ndarray | None:
        """What X leaves out of these stops, as `gbd` keeps it with a point."""
        return np.packbits(stop)

    def stops_in(self, x: Floats, details: np.ndarray | None) -> Flags:
        assert details is not None
        return np.unpackbits(details, count=len(self._flows.site)).astype(bool)

    def parts_in(self, x: Floats) -> Floats | None:
        """Every stop in a relaxed X, if X holds them all."""
        return None

    def digest(self) -> bytes | None:
        """Of all that X leaves out."""
        flows, hashed = self._flows, hashlib.sha256()
        whole = (flows.way_start, flows.start, flows.site, flows.lag)
        for part in (*whole, flows.subpath_first, flows.subpath_last):
            hashed.update(part.astype("<i4").tobytes())
        # Single precision: the last bits may differ between machines that built the case alike.
        amounts = (flows.work, flows.lost_cost, flows.detour_cost, self._streams.peaks)
        for amount in (*amounts, np.array([self._stations.z])):
            hashed.update(amount.astype("<f4").tobytes())
        return hashed.digest()


class Stops(Summary):
    """Every stop, with its rows. All are lazy: while the Lagrangian leads, the LP does without."""

    def _add(self, first: Builder) -> None:
        flows, streams, fed = self._flows, self._streams, self._streams.is_fed
        self.stop = first.variables(len(flows.site), lower=0, upper=1, integer=True)
        self.branchable_stop = self.stop[self.branchable]
        self._add_ways(first)
        self._add_loads(first)
        chosen = (flows.work * self.stop).sum_into(streams.choice_stream, self.work.size)
        first.equal(self.work, chosen, lazy=True)
        drawn = (streams.mwh_per_work * self.work[fed]).sum_into(
            streams.feed[fed], self.energy.size
        )
        first.equal(self.energy, drawn, lazy=True)
        self._add_service(first, self._passing)

    def _add_ways(self, first: Builder) -> None:
        """Each flow takes one way or is left out, and stops in each sub-path of that way."""
        flows, is_open = self._flows, self._stations.open
        subpath, place = spread(flows.subpath_last - flows.subpath_first + 1)
        members = self.stop[flows.subpath_first[subpath] + place]
        made = members.sum_into(subpath, len(flows.subpath_first))
        self._may_lose = np.flatnonzero(np.isfinite(flows.lost_cost))
        ways = 0 if flows.is_tied.all() else len(flows.way_flow)
        whole: dict[str, Any] = {"lower": 0, "upper": 1, "integer": True}
        self._taken = first.variables(ways, cost=flows.detour_cost[:ways], **whole)
        self._lost = first.variables(
            len(self._may_lose), cost=flows.lost_cost[self._may_lose], **whole
        )
        self.branchable_lost = self._lost[self.losable]
        if flows.is_tied.all():
            first.at_least(made, 1.0, lazy=True)
            first.at_most(self.stop, is_open[flows.site], lazy=True)
            return
        going = self._taken.sum_into(flows.way_flow, len(flows))
        first.equal(going + self._lost.sum_into(self._may_lose, len(flows)), 1.0, lazy=True)
        first.at_least(made, self._taken[flows.way[flows.subpath_first]], lazy=True)
        first.at_most(self.stop, self._taken[flows.way], lazy=True)
        # Summed over a flow's ways, or half a station could serve half of each of two ways.
        pairs, pair = np.unique(flows.flow * is_open.size + flows.site, return_inverse=True)
        first.at_most(
            self.stop.sum_into(pair, len(pairs)), is_open[pairs % is_open.size], lazy=True
        )

    def _place_choices(self, stop: np.ndarray, x: Floats) -> None:
        is_taken, is_lost = self._flows.taken(stop)
        x[self.stop.index], x[self.root_work.index] = stop, np.sqrt(x[self.work.index])
        x[self._taken.index] = is_taken[: self._taken.size]
        x[self._lost.index] = is_lost[self._may_lose]

    def details(self, stop: np.ndarray) -> None:
        return None

    def stops_in(self, x: Floats, details: np.ndarray | None) -> Flags:
        return x[self.stop.index] > 0.5

    def parts_in(self, x: Floats) -> Floats:
        return x[self.stop.index]

    def digest(self) -> None:
        return None

    def _add_service(self, first: Builder, passing: Floats) -> None:
        """spots ≥ m + z √m in each hour that can be a site's busiest.

        As γ² = γ, √m is the norm of √(work · share) γ. One norm for each stream, `root_work`,
        serves all hours.
        """
        stations, flows = self._stations, self._stations.case.flows
        self.root_work = first.variables(len(passing), lower=0, upper=np.sqrt(passing))
        first.ragged_cones(
            self.root_work, np.sqrt(flows.work) * self.stop, self._streams.choice_stream, lazy=True
        )
        site, cone, stream, share = self._busy_hours()
        busy = (share * self.work[stream]).sum_into(cone, len(site))
        margin = stations.z * np.sqrt(share) * self.root_work[stream]
        first.ragged_cones(stations.spots[site] - busy, margin, cone, lazy=True)

    def _busy_hours(self) -> tuple[Indices, Indices, Indices, Floats]:
        """Each service cone's site; and for each of their terms its cone, stream and share."""
        known: dict[bytes, Floats] = {}
        sites, streams, shares = [], [np.zeros(0, np.int64)], [np.zeros(0)]
        widths = []
        for site in np.unique(self._streams.site):
            own = np.flatnonzero(self._streams.site == site)
            key = self._streams.lag[own].tobytes()
            if key not in known:
                known[key] = undominated(self._streams.peaks[:, self._streams.lag[own]])
            hours = known[key]
            sites += [site] * len(hours)
            widths += [len(own)] * len(hours)
            streams.append(np.tile(own, len(hours)))
            shares.append(hours.ravel())
        cone, _ = spread(np.array(widths, np.int64))
        return np.array(sites, np.int64), cone, np.concatenate(streams), np.concatenate(shares)


def _largest(size: Floats) -> Indices:
    """The places of the few largest, the very largest first."""
    some = np.arange(len(size))
    if len(size) > _BRANCHABLE_FLOWS:
        some = some[size >= np.partition(size, -_BRANCHABLE_FLOWS)[-_BRANCHABLE_FLOWS]]
    return some[np.argsort(-size[some], kind="stable")[:_BRANCHABLE_FLOWS]]
