"""The first stage's rows for the road: each flow's stops, and the load that they bring."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from ..assets.station import Stations
from ..base.arrays import Flags, Floats, Indices, spread
from ..base.builder import Builder, Variables
from ..case.legs import Legs
from ..case.service import ServiceLevel
from .loads import Loads
from .service import Visits, add_service

_BRANCHABLE_FLOWS = 2000
"""Choices, and flows to leave out, that the tree may branch on: only the largest are worth it."""


class Summary:
    """What the rest of the problem sees of the stops: the load that they bring, and what is lost.

    With this alone the first stage is a relaxation, and only the search knows a plan's stops. A
    large road needs no more, since the Lagrangian bounds it and the LP could never hold it.
    """

    def __init__(self, first: Builder, stations: Stations, loads: Loads) -> None:
        self._stations, self._loads, self._flows = stations, loads, stations.case.flows
        flows = self._flows
        self.branchable = _largest(flows.draw)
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
        loads, streams = self._loads, self._loads.streams
        passing = loads.passing[loads.site, loads.column]
        self.load = first.variables(len(passing), lower=0, upper=passing)
        # [sites, width]: where each entry of a load lies in X, or −1.
        self.load_index = np.full(loads.passing.shape, -1)
        self.load_index[loads.site, loads.column] = self.load.index
        most = loads.energy(loads.passing)
        self.energy = first.variables(len(most), lower=0, upper=most)
        # Parked vehicles take no more than their spots can give. Else a meter's day has no answer.
        site, stream = np.nonzero((loads.draw(self.load_index) >= 0) & (streams.stay_hours > 0))
        draw, work = (
            Variables.numbered(part(self.load_index)[site, stream])
            for part in (loads.draw, loads.work)
        )
        first.at_most(draw, loads.power[stream] * work)

    def place(self, stop: np.ndarray, x: Floats) -> None:
        """Set the road's variables, once X has its spots."""
        loads, load = self._loads, self._loads.of(stop)
        x[self.load.index], x[self.energy.index] = (
            load[loads.site, loads.column],
            loads.energy(load),
        )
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
        flows, loads, hashed = self._flows, self._loads, hashlib.sha256()
        whole = [flows.way_start, flows.start, flows.site, flows.lag]
        whole += [flows.subpath_first, flows.subpath_last]
        amounts = [flows.work, flows.lost_cost, flows.detour_cost, loads.peaks]
        for charger, most in zip(self._stations.case.classes, self._stations.most.T, strict=True):
            rule = charger.service
            amounts.append(
                np.array([rule.z]) if isinstance(rule, ServiceLevel) else rule.capacity(most)
            )
        # Only where they say more than the above, so that older checkpoints keep their digest.
        if (
            loads.streams.width > len(loads.streams)
            or len({s.profile for s in loads.streams.each}) > 1
        ):
            whole.append(loads.choice_stream)
            amounts += [flows.draw, flows.per_day, *flows.rates]
            amounts += [flows.legs.given_km] if flows.legs else []
        for part in whole:
            hashed.update(part.astype("<i4").tobytes())
        # Single precision: the last bits may differ between machines that built the case alike.
        for amount in amounts:
            hashed.update(amount.astype("<f4").tobytes())
        return hashed.digest()


class Stops(Summary):
    """Every stop, with its rows. All are lazy: while the Lagrangian leads, the LP does without."""

    def _add(self, first: Builder) -> None:
        flows, loads = self._flows, self._loads
        self.stop = first.variables(len(flows.site), lower=0, upper=1, integer=True)
        self.branchable_stop = self.stop[self.branchable]
        self._add_ways(first)
        visits = Visits(self.stop, flows.site, loads.choice_stream, flows.work, flows.draw)
        if flows.legs is not None:
            visits = self._add_legs(first, flows.legs)
        self._add_loads(first)
        self._tie_loads(first, visits)
        work = loads.work(self.load_index)
        self._pools = add_service(first, self._stations, loads, work, visits)

    def _tie_loads(self, first: Builder, visits: Visits) -> None:
        loads, size = self._loads, self.load.size
        entry = self.load_index - self.load.index[:1].sum()
        column = loads.streams.work_column[visits.stream]
        apart = column != visits.stream
        drawn = (visits.draw * visits.made).sum_into(entry[visits.site, visits.stream], size)
        worked = visits.work[apart] * visits.made[apart]
        first.equal(
            self.load, drawn + worked.sum_into(entry[visits.site, column][apart], size), lazy=True
        )
        fed = loads.feed >= 0
        energy = loads.mwh_per_draw * Variables.numbered(loads.draw(self.load_index)[fed])
        first.equal(self.energy, energy.sum_into(loads.feed[fed], self.energy.size), lazy=True)

    def _add_legs(self, first: Builder, legs: Legs) -> Visits:
        """A flow by the km is a path: one leg ends at each stop, and one leaves each but the last.

        The legs are whole wherever the stops are.
        """
        flows, (tail, head) = self._flows, legs.every()
        self._leg = leg = first.variables(len(tail), lower=0, upper=1)
        by_km = legs.turns[flows.way] > 0
        arriving = leg.sum_into((np.cumsum(by_km) - 1)[head], int(by_km.sum()))
        first.equal(arriving, self.stop[by_km], lazy=True)
        tails, is_start = len(legs.tail_way), legs.tail_choice < 0
        leaving = leg.sum_into(tail, tails)
        leaving -= self.stop[legs.tail_choice[~is_start]].sum_into(np.flatnonzero(~is_start), tails)
        if self._taken.size:
            starting = self._taken[legs.tail_way[is_start]]
            first.equal(leaving, starting.sum_into(np.flatnonzero(is_start), tails), lazy=True)
        else:
            first.equal(leaving, is_start.astype(float), lazy=True)
        choice = np.append(np.flatnonzero(~by_km), head)
        km = np.append(np.zeros(np.count_nonzero(~by_km)), legs.given_km[head] - legs.tail_km[tail])
        made = Variables.numbered(np.append(self.stop.index[~by_km], leg.index))
        stream = self._loads.choice_stream[choice]
        return Visits(made, flows.site[choice], stream, *flows.bringing(choice, km))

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
        x[self.stop.index] = stop
        if (legs := self._flows.legs) is not None:
            x[self._leg.index] = legs.driven(stop, self._flows.way)
        for pool in self._pools:
            pool.place(x)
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


def _largest(size: Floats) -> Indices:
    """The places of the few largest, the very largest first."""
    some = np.arange(len(size))
    if len(size) > _BRANCHABLE_FLOWS:
        some = some[size >= np.partition(size, -_BRANCHABLE_FLOWS)[-_BRANCHABLE_FLOWS]]
    return some[np.argsort(-size[some], kind="stable")[:_BRANCHABLE_FLOWS]]
