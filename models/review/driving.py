"""Every flow of a plan, driven from stop to stop. Nothing here knows of sub-paths."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, compress, repeat
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from ..base.arrays import Flags, Floats, Indices, spread, starts
from ..base.errors import listed, quoted
from ..case.case import Case
from ..case.chargers import cycle_of
from ..case.detours import RouteFinder
from ..case.flows import groups_of, vehicles_a_day
from ..case.plans import Charging, Lost, Plan
from ..case.routes import TIE_KM, Routes
from ..case.tables import DAYS_A_YEAR
from .findings import Finding

Route = tuple[str, ...]
Flow = Charging | Lost


@dataclass(frozen=True, eq=False)
class Journeys:
    """The flows of one list of a plan, in its order, less those that the case does not have."""

    trip: Indices
    vehicle: Indices
    group: Indices
    per_day: Floats
    shortest_km: Floats
    detour_km: Floats
    # The km of charge that the trip needs beyond its first battery.
    needed_km: Floats
    # The road's nodes, where the plan names them.
    route: tuple[Route | None, ...]

    def __len__(self) -> int:
        return len(self.trip)


@dataclass(frozen=True, eq=False)
class Driving:
    served: Journeys
    lost: Journeys
    # Vehicles a day that must charge, whether the plan lists them or not.
    needed_per_day: float
    # [stops], by journey and then along its route.
    journey: Indices
    site: Indices
    km: Floats
    charger: Indices
    # The km of range that the stop gives, if it takes what was driven.
    given_km: Floats
    broken: tuple[Finding, ...]
    ignored: tuple[Finding, ...]

    @property
    def served_share(self) -> float:
        """Of the vehicles that must charge: those that are not left out."""
        return max(1 - float(self.lost.per_day.sum()) / (self.needed_per_day or 1.0), 0.0)

    def lost_costs(self, case: Case) -> Floats:
        """[lost]: $ a year."""
        each, per_km = case.traffic.lost_per_trip or 0.0, case.traffic.lost_per_km or 0.0
        return DAYS_A_YEAR * self.lost.per_day * (each + per_km * self.lost.shortest_km)

    def detour_costs(self, case: Case) -> Floats:
        """[served]: $ a year."""
        daily_km = self.served.per_day * self.served.detour_km
        return DAYS_A_YEAR * case.traffic.detour_per_km * daily_km


class _Stops(NamedTuple):
    """[stops], by the row of their flow in the plan and then along its route."""

    row: Indices
    site: Indices
    km: Floats


class _Listed:
    """One list of a plan, and what is wrong with its rows."""

    def __init__(self, flows: Sequence[Flow]) -> None:
        self.flows = flows
        self.group = np.fromiter(map(attrgetter("group"), flows), np.int64, len(flows))
        self.is_sound = np.ones(len(flows), bool)
        self._faults: list[tuple[int, Finding]] = []

    def pick(self, values: np.ndarray, index: Indices) -> np.ndarray:
        """`values[index]`, and 0 in the rows that are dropped, whose index means nothing."""
        found = np.zeros(len(index), values.dtype)
        found[self.is_sound] = values[index[self.is_sound]]
        return found

    def indices(self, field: str, index: Mapping[str, int]) -> Indices:
        return _indices(map(attrgetter(field), self.flows), index)

    def blame(self, row: int, rule: str, words: str, before: str = "") -> None:
        """`words` follow the name of the flow."""
        self._faults.append((row, Finding(rule, before + _name(self.flows[row]) + words)))

    def drop(self, is_faulty: Flags) -> list[int]:
        """Go on without these rows. Returns those that no earlier fault has dropped."""
        rows = np.flatnonzero(is_faulty & self.is_sound)
        self.is_sound[rows] = False
        return rows.tolist()

    def findings(self) -> list[Finding]:
        return [finding for _, finding in sorted(self._faults, key=itemgetter(0))]


def drive(case: Case, plan: Plan, is_open: Flags) -> Driving:
    return _Driver(case, is_open).drive(plan)


class _Driver:
    """A flow's *kind* is its trip and vehicle: trip * vehicles + vehicle."""

    def __init__(self, case: Case, is_open: Flags) -> None:
        self._case, self._is_open = case, is_open
        routes, traffic, cars = case.routes, case.traffic, case.vehicles
        self._nodes = {label: k for k, label in enumerate(case.road.nodes.node)}
        self._shortest_km, self._range_km = routes.length_km, np.array([c.range_km for c in cars])
        self._entry_km, self._reserve_km = np.transpose([car.margins_km(traffic) for car in cars])
        needed_km = self._entry_km + self._shortest_km[:, None] + self._reserve_km
        self._must_charge = must_charge = (needed_km > self._range_km + TIE_KM).ravel()
        per_day = vehicles_a_day(routes, traffic, cars).ravel()
        self._groups = groups = np.ones(len(per_day), np.int64)
        groups[must_charge] = groups_of(per_day[must_charge], traffic.max_group_per_day)
        self._per_day, self._first = must_charge * per_day / groups, starts(groups)
        self._is_listed = np.zeros(self._first[-1], bool)
        self._ignored: list[Finding] = []

    def drive(self, plan: Plan) -> Driving:
        served, lost = _Listed(plan.charging), _Listed(plan.lost)
        kind = self._identify(served, "stops")
        routes = [flow.route for flow in plan.charging]
        length_km, stops = self._follow(served, kind, routes, [f.stops for f in plan.charging])
        for row in np.intersect1d(self._idle(served, kind), stops.row).astype(int).tolist():
            served.blame(row, "stops", " needs no charge, so it never stops.")
        kept = served.is_sound[stops.row]
        stops = _Stops(stops.row[kept], stops.site[kept], stops.km[kept])
        self._keep_in_range(served, kind, length_km, stops)
        given_km = self._fill_up(served, kind, length_km, stops)
        lost_kind = self._leave_out(lost)
        lost_km = lost.pick(self._shortest_km, lost_kind // len(self._range_km))
        return Driving(
            served=self._journeys(served, kind, length_km, routes),
            lost=self._journeys(lost, lost_kind, lost_km, [None] * len(plan.lost)),
            needed_per_day=float(self._per_day @ self._groups),
            journey=(np.cumsum(served.is_sound) - 1)[stops.row],
            site=stops.site,
            km=stops.km,
            charger=self._chargers(kind, stops),
            given_km=given_km,
            broken=(*served.findings(), *lost.findings(), *self._unlisted()),
            ignored=tuple(self._ignored),
        )

    def _journeys(
        self, own: _Listed, kind: Indices, length_km: Floats, routes: Sequence[Route | None]
    ) -> Journeys:
        kept = own.is_sound
        trip, vehicle = np.divmod(kind[kept], len(self._range_km))
        beyond = length_km[kept] - self._shortest_km[trip]
        needed_km = self._needed_km(vehicle, length_km[kept])
        km = self._shortest_km[trip], np.where(beyond > TIE_KM, beyond, 0), needed_km
        named = tuple(compress(routes, kept.tolist()))
        return Journeys(trip, vehicle, own.group[kept], self._per_day[kind[kept]], *km, named)

    def _needed_km(self, vehicle: Indices, length_km: Floats) -> Floats:
        whole_km = self._entry_km[vehicle] + length_km + self._reserve_km[vehicle]
        return whole_km - self._range_km[vehicle]

    def _identify(self, own: _Listed, rule: str) -> Indices:
        """Each flow's kind. Drops those that the case lacks, or that the plan listed before."""
        routes, cars, nodes = self._case.routes, self._case.vehicles, len(self._nodes)
        origin, destination = (own.indices(end, self._nodes) for end in ("origin", "destination"))
        vehicle = own.indices("vehicle", {car.name: k for k, car in enumerate(cars)})
        for field, noun, found in (
            ("origin", "node", origin),
            ("destination", "node", destination),
            ("vehicle", "vehicle", vehicle),
        ):
            for row in own.drop(found < 0):
                stranger = quoted(getattr(own.flows[row], field))
                own.blame(row, rule, f": the case has no {noun} {stranger}.")
        trip = _find(routes.origin * nodes + routes.destination, origin * nodes + destination)
        for row in own.drop(trip < 0):
            message = f"{_name(own.flows[row])} is listed, but nobody makes that trip."
            self._ignored.append(Finding(rule, message))
        kind = trip * len(cars) + vehicle
        last = own.pick(self._groups, kind)
        for row in own.drop((own.group < 1) | (own.group > last)):
            own.blame(row, rule, f": that flow's last group is {last[row]}.")
        rows = np.flatnonzero(own.is_sound)
        flow, first = np.unique(self._first[kind[rows]] + own.group[rows] - 1, return_index=True)
        is_repeat = own.is_sound.copy()
        is_repeat[rows[first]] = self._is_listed[flow]
        self._is_listed[flow] = True
        for row in own.drop(is_repeat):
            own.blame(row, rule, " is listed twice.")
        return kind

    def _idle(self, own: _Listed, kind: Indices) -> list[int]:
        """Drops the flows that need no charge."""
        return own.drop(~own.pick(self._must_charge, kind))

    def _leave_out(self, lost: _Listed) -> Indices:
        kind = self._identify(lost, "lost")
        for row in self._idle(lost, kind):
            lost.blame(row, "lost", " needs no charge, so it is never left out.")
        if not self._case.traffic.may_lose:
            keys = "neither traffic.lost_per_trip nor traffic.lost_per_km"
            for row in np.flatnonzero(lost.is_sound).tolist():
                lost.blame(row, "lost", f" is left out, but the case has {keys}.")
        return kind

    def _unlisted(self) -> Iterator[Finding]:
        routes, label, cars = self._case.routes, self._case.sites.label, self._case.vehicles
        kind, place = spread(self._groups)
        missing = (self._per_day[kind] > 0) & ~self._is_listed
        for own, group in zip(kind[missing].tolist(), place[missing].tolist(), strict=True):
            trip, vehicle = divmod(own, len(cars))
            ends = label[routes.origin[trip]], label[routes.destination[trip]]
            name = _name(Lost(*ends, cars[vehicle].name, group + 1))
            yield Finding("range", f"{name} must charge, but the plan does not list it.")

    def _follow(
        self,
        own: _Listed,
        kind: Indices,
        routes: Sequence[Route | None],
        stops: Sequence[Sequence[str]],
    ) -> tuple[Floats, _Stops]:
        """The length of each flow's route, and those of its stops that lie on it."""
        case, trip = self._case, kind // len(self._range_km)
        length_km = own.pick(self._shortest_km, trip)
        labels = list(chain.from_iterable(stops))
        row, _ = spread(np.fromiter(map(len, stops), np.int64, len(stops)))
        site = _indices(labels, case.sites.index)
        place, km = np.full(len(row), -1), np.zeros(len(row))
        is_named = np.array([route is not None for route in routes], bool)
        taken = [(case.routes, trip, ~is_named)]
        if named := {k: route for k, route in enumerate(routes) if route is not None}:
            laid, which = self._named_routes(own, named, length_km)
            length_km[which >= 0] = laid.length_km[which[which >= 0]]
            taken.append((laid, which, is_named))
        for laid, which, takes in taken:
            some = np.flatnonzero((takes & own.is_sound)[row] & (site >= 0))
            place[some] = _places_on(laid, which[row[some]], site[some], len(case.sites))
            km[some] = laid.km[place[some]]
        on_route = np.flatnonzero(place >= 0)
        order = row[on_route] * (place.max(initial=0) + 1) + place[on_route]
        made = on_route[np.unique(order, return_index=True)[1]]
        is_made, is_fine = np.zeros((2, len(row)), bool)
        is_made[made], is_fine[made] = True, self._is_open[site[made]]
        for k in np.flatnonzero(own.is_sound[row] & ~is_fine).tolist():
            if place[k] < 0:
                fault = f" stops at {quoted(labels[k])}, which is not on its route."
            elif is_made[k]:
                fault = f" stops at {labels[k]}, which has no station."
            else:
                fault = f" stops twice at {labels[k]}."
            own.blame(int(row[k]), "stops", fault)
        return length_km, _Stops(row[made], site[made], km[made])

    def _named_routes(
        self, own: _Listed, named: dict[int, Route], shortest_km: Floats
    ) -> tuple[Routes, Indices]:
        """The routes named that can be driven, and which of them each flow takes, or −1."""
        road, finder = self._case.road, RouteFinder(self._case.road, self._case.sites)
        paths = {
            route: [self._nodes.get(node, -1) for node in road.without_bends(route)]
            for route in dict.fromkeys(named.values())
        }
        paths = {route: path for route, path in paths.items() if finder.can_drive(path)}
        laid = finder.along(list(paths.values()), np.zeros(len(paths)))
        index, km = {route: k for k, route in enumerate(paths)}, laid.length_km
        which, most_km = np.full(len(own.flows), -1), (1 + road.max_detour) * shortest_km
        for row, route in (each for each in named.items() if own.is_sound[each[0]]):
            if route[:1] + route[-1:] != (own.flows[row].origin, own.flows[row].destination):
                fault = "does not lead from its origin to its destination"
            elif route not in index:
                fault = "is no way along the road's links that passes each node once"
            else:
                which[row] = k = index[route]
                if km[k] > most_km[row] + TIE_KM * (1 + 1e-3):
                    allowed = f"max_detour allows {most_km[row]:.8g}"
                    own.blame(row, "route", f" drives {km[k]:.8g} km, but {allowed}.")
                continue
            own.is_sound[row] = False
            own.blame(row, "route", f" ({listed(route)}) {fault}.", before="the route of ")
        return laid, which

    def _keep_in_range(self, own: _Listed, kind: Indices, length_km: Floats, stops: _Stops) -> None:
        """A flow has a leg up to each of its stops, and one more to the end of its reserve."""
        label, rows = self._case.sites.label, np.arange(len(kind))
        vehicle = kind % len(self._range_km)
        edges = starts(np.bincount(stops.row, minlength=len(kind)))
        first, end = edges[:-1], edges[1:]
        row = np.insert(stops.row, end, rows)
        here, there = np.insert(stops.site, first, -1), np.insert(stops.site, end, -1)
        here_km = np.insert(stops.km, first, -self._entry_km[vehicle])
        there_km = np.insert(stops.km, end, length_km + self._reserve_km[vehicle])
        range_km = self._range_km[vehicle[row]]
        is_driven = own.pick(self._per_day, kind)[row] > 0
        for k in np.flatnonzero(is_driven & (there_km > here_km + (range_km + TIE_KM))).tolist():
            start = "its last charge before the origin" if here[k] < 0 else label[here[k]]
            goal = (
                "the end of its reserve past the destination" if there[k] < 0 else label[there[k]]
            )
            km = there_km[k] - here_km[k]
            beyond = f"{km - range_km[k]:.6g} km beyond its range"
            own.blame(
                int(row[k]), "range", f" drives {km:.6g} km from {start} to {goal}, {beyond}."
            )

    def _fill_up(self, own: _Listed, kind: Indices, length_km: Floats, stops: _Stops) -> Floats:
        """[stops]: the km of range that fill the battery, or else just finish the trip."""
        vehicle = kind[stops.row] % len(self._range_km)
        needed_km = self._needed_km(vehicle, length_km[stops.row])
        in_all = np.minimum(self._entry_km[vehicle] + stops.km, needed_km)
        before = np.roll(in_all, 1) * (np.diff(stops.row, prepend=-1) == 0)
        by_km = np.array([car.kwh_per_km is not None for car in self._case.vehicles])
        is_driven = self._per_day[kind[stops.row]] > 0
        for k in np.flatnonzero(by_km[vehicle] & is_driven & (in_all <= before + TIE_KM)).tolist():
            has_enough = before[k] + TIE_KM >= needed_km[k]
            why = "it has enough to finish its trip" if has_enough else "its battery is full"
            where = self._case.sites.label[stops.site[k]]
            own.blame(int(stops.row[k]), "stops", f" would take nothing at {where}: {why}.")
        return in_all - before

    def _chargers(self, kind: Indices, stops: _Stops) -> Indices:
        """[stops]: each vehicle takes its classes in turn."""
        cycles = [cycle_of(car, self._case.classes) for car in self._case.vehicles]
        lengths, vehicle = np.array([*map(len, cycles)]), kind[stops.row] % len(cycles)
        _, turn = spread(np.bincount(stops.row))
        return np.concatenate(cycles)[starts(lengths)[vehicle] + turn % lengths[vehicle]]


def _indices(labels: Iterable[str], index: Mapping[str, int]) -> Indices:
    """−1 for a label that is not known."""
    return np.fromiter(map(index.get, labels, repeat(-1)), np.int64)


def _find(keys: Indices, wanted: Indices) -> Indices:
    """Where each number first stands among the keys, or −1."""
    order = np.append(np.argsort(keys, kind="stable"), -1)
    ranked = np.append(keys[order[:-1]], np.iinfo(np.int64).max)
    at = np.searchsorted(ranked, wanted)
    return np.where(ranked[at] == wanted, order[at], -1)


def _places_on(routes: Routes, route: Indices, site: Indices, sites: int) -> Indices:
    """Where in `routes.site` each route passes its site, or −1."""
    # Most of the sites that are passed have no station, and need not be sorted.
    at = np.flatnonzero((np.bincount(site, minlength=sites) > 0)[routes.site])
    owner, _ = spread(np.diff(np.searchsorted(at, routes.start)))
    return np.append(at, -1)[_find(owner * sites + routes.site[at], route * sites + site)]


def _name(flow: Flow) -> str:
    group = f" (group {flow.group})" if flow.group != 1 else ""
    return f"the {flow.vehicle} vehicle on {flow.origin} -> {flow.destination}{group}"
