"""Where each flow may charge and where it must: charge choices and sub-paths."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base import limits
from ..base.arrays import Flags, Floats, Indices, spread, starts
from ..base.errors import NoPlan, no_plan_message
from .chargers import Charger, StopRates, cycle_of
from .detours import with_detours
from .keys import Road, Traffic, Vehicle
from .legs import Legs, Places, build_legs
from .routes import TIE_KM, Routes
from .sites import Sites
from .tables import DAYS_A_YEAR, HOURS_A_DAY

_FEWER_SITES = "Raise road.max_spacing_km. Use fewer vehicle types, or leave out the rarest trips."


@dataclass(frozen=True, eq=False)
class Flows:
    """The flows that must charge, by trip, then vehicle, then group.

    Flow f has the *ways* way_start[f]:way_start[f + 1], one for each of its routes that it can
    drive. With one route and no trip left out, way f is that of flow f.

    Way w has the choices start[w]:start[w + 1], in route order, and the sub-paths
    subpath_start[w]:subpath_start[w + 1]. A flow that takes it stops at one choice or more of each
    sub-path. Implied sub-paths are dropped, and so are the sites at which no stop can pay. A flow
    whose stops follow the km must also keep to its `legs`.
    """

    trip: Indices
    origin: Indices
    destination: Indices
    vehicle: Indices
    # From 1.
    group: Indices
    per_day: Floats
    # $ a year for leaving it out; infinite where that is not allowed.
    lost_cost: Floats
    way_start: Indices

    # The trips' shortest routes, and then the others.
    routes: Routes
    way_flow: Indices
    way_route: Indices
    # $ a year.
    detour_cost: Floats
    start: Indices

    site: Indices
    km: Floats
    lag: Indices
    way: Indices
    flow: Indices
    charger: np.ndarray
    # The most that the flow brings if it stops here: spot-hours a day, and kWh a day over the first
    # class's spot_kw. With `legs`, `brought` has the true amounts.
    work: Floats
    draw: Floats

    # Choice indices, inclusive; both increase within a way.
    subpath_first: Indices
    subpath_last: Indices
    subpath_start: Indices

    # None if no flow's stops follow the km.
    legs: Legs | None
    rates: StopRates
    spot_kw: float

    def __len__(self) -> int:
        return len(self.trip)

    @cached_property
    def is_tied(self) -> Flags:
        """[flows]: whether it has to take its one way."""
        return (np.diff(self.way_start) == 1) & np.isinf(self.lost_cost)

    @property
    def limit(self) -> Indices:
        """[choices]: after a stop here, the next is at this choice or before. −1: none is due."""
        return _limits(self.way, self.subpath_first, self.subpath_last, self.subpath_start)

    def count_visits(self) -> int:
        """Of the stops that could be made: by the km, one for each leg."""
        legs = self.legs
        return int(np.maximum(legs.tail_end - legs.tail_first, 1).sum()) if legs else len(self.site)

    def bringing(self, choice: Indices, km: Floats) -> tuple[Floats, Floats]:
        """The work and the draw of stops at these choices that give so many km of range."""
        flow = self.flow[choice]
        stops, per_day = (self.vehicle[flow], self.charger[choice], km), self.per_day[flow]
        work = per_day * self.rates.minutes(*stops) / 60
        return work, per_day * self.rates.kwh(*stops) / self.spot_kw

    def brought(self, made: Indices) -> tuple[Floats, Floats]:
        """The work and the draw of each of a plan's stops, given as choices in their order."""
        if self.legs is None:
            return self.work[made], self.draw[made]
        given = self.legs.given_km[made]
        follows = np.diff(self.way[made], prepend=-1) == 0
        return self.bringing(made, given - np.roll(given, 1) * follows)

    def taken(self, stop: np.ndarray) -> tuple[Flags, Flags]:
        """Which ways these stops lie on, and which flows make none: those are left out."""
        is_taken, is_lost = np.zeros(len(self.way_flow), bool), np.ones(len(self), bool)
        is_taken[self.way[np.flatnonzero(stop)]] = True
        is_lost[self.way_flow[is_taken]] = False
        return is_taken, is_lost

    def coverage_costs(self, stop: np.ndarray) -> tuple[float, float]:
        """$ a year for the flows that these stops leave out, and for the others' detours."""
        is_taken, is_lost = self.taken(stop)
        return float(self.lost_cost[is_lost].sum()), float(self.detour_cost[is_taken].sum())


def lag_hours(km: Floats, speed_kmh: float) -> Indices:
    """How many hours after setting out a flow is `km` along, wrapped round within the day."""
    return (np.floor(np.minimum(km / speed_kmh, 1e18) + 1e-9) % HOURS_A_DAY).astype(np.int64)


class Travel(NamedTuple):
    road: Road
    traffic: Traffic
    vehicles: tuple[Vehicle, ...]
    sites: Sites
    routes: Routes
    classes: tuple[Charger, ...]
    rates: StopRates

    @property
    def margins_km(self) -> Floats:
        """[2, vehicles]: driven before the origin, and kept past the destination."""
        return np.transpose([vehicle.margins_km(self.traffic) for vehicle in self.vehicles])


def vehicles_a_day(routes: Routes, traffic: Traffic, vehicles: tuple[Vehicle, ...]) -> Floats:
    """[trips, vehicles]"""
    if traffic.trips is None or traffic.trips.shares is None or not len(routes):
        return routes.per_day[:, None] * np.array([vehicle.share for vehicle in vehicles])
    return routes.per_day[:, None] * traffic.trips.shares


def groups_of(per_day: Floats, most: float | None) -> Indices:
    """Into how many equal groups flows of so many vehicles a day are cut."""
    count = np.maximum(np.ceil(per_day / (most or np.inf) - 1e-9), 1)
    what = "traffic.max_group_per_day cuts the flows into {} groups"
    limits.enforce(count.sum(), limits.FLOWS, what, "Raise it.")
    return count.astype(np.int64)


def lost_cost(traffic: Traffic, per_day: Floats, shortest_km: Floats) -> Floats:
    """$ a year for leaving out flows of so many vehicles a day."""
    if not traffic.may_lose:
        return np.full(len(per_day), np.inf)
    each = (traffic.lost_per_trip or 0) + (traffic.lost_per_km or 0) * shortest_km
    return DAYS_A_YEAR * per_day * each


def detour_cost(traffic: Traffic, per_day: Floats, beyond_km: Floats) -> Floats:
    return DAYS_A_YEAR * per_day * traffic.detour_per_km * np.maximum(beyond_km, 0)


def build_flows(case: Travel, stops_may_pay: bool) -> Flows:
    """With `stops_may_pay`, every site of a route is a choice."""
    shortest, traffic = case.routes, case.traffic
    trip, vehicle, per_day = _charging_flows(case)
    groups = groups_of(per_day, traffic.max_group_per_day)
    whole, group = spread(groups)
    trip, vehicle, per_day = trip[whole], vehicle[whole], (per_day / groups)[whole]

    routes, route_trip = with_detours(case.road, case.sites, shortest, np.unique(trip))
    count = np.bincount(route_trip, minlength=len(shortest))
    way_flow, place = spread(count[trip])
    route = np.argsort(route_trip, kind="stable")[starts(count)[trip[way_flow]] + place]
    kept, way, first, last = _drivable(case._replace(routes=routes), way_flow, route, vehicle)
    way_flow, route = way_flow[kept], route[kept]

    cycles = [cycle_of(each, case.classes) for each in case.vehicles]
    turns = [
        len(c) * (v.kwh_per_km is not None) for c, v in zip(cycles, case.vehicles, strict=True)
    ]
    way_turns = np.array(turns)[vehicle[way_flow]]
    ends = routes.start[route], routes.start[route + 1] - 1
    choice_way, passing, subpath_last = _places(
        way, first, last, ends, way_turns > 0, stops_may_pay
    )
    subpath_first = subpath_last - (last - first)
    subpath_start, legs = starts(np.bincount(way, minlength=len(route))), None
    if way_turns.any():
        own, limit = (
            vehicle[way_flow],
            _limits(choice_way, subpath_first, subpath_last, subpath_start),
        )
        entry_km, reserve_km = case.margins_km[:, own]
        range_km = np.array([v.range_km for v in case.vehicles])[own]
        needed_km = (entry_km + routes.length_km[route] + reserve_km - range_km)[choice_way]
        given_km = np.where(limit < 0, needed_km, entry_km[choice_way] + routes.km[passing])
        first_limit = subpath_last[subpath_start[:-1]]
        legs, place = build_legs(Places(choice_way, given_km, limit, first_limit, way_turns))
        choice_way, passing, edge = choice_way[place], passing[place], starts(np.bincount(place))
        subpath_first, subpath_last = edge[subpath_first], edge[subpath_last + 1] - 1

    is_one_each = np.array_equal(way_flow, np.arange(len(trip)))
    choice_flow = choice_way if is_one_each else way_flow[choice_way]
    charger = np.zeros(len(choice_flow), np.int16)
    if any(map(any, cycles)):
        in_turn = np.array([np.resize(cycle, max(map(len, cycles))) for cycle in cycles], np.int16)
        charger = in_turn[vehicle[choice_flow], legs.turn if legs else 0]
    work = (per_day * np.array([v.charge_minutes for v in case.vehicles])[vehicle] / 60)[
        choice_flow
    ]
    beyond_km = routes.length_km[route] - shortest.length_km[trip[way_flow]]
    flows = Flows(
        trip=trip,
        origin=shortest.origin[trip],
        destination=shortest.destination[trip],
        vehicle=vehicle,
        group=group + 1,
        per_day=per_day,
        lost_cost=lost_cost(traffic, per_day, shortest.length_km[trip]),
        way_start=starts(np.bincount(way_flow, minlength=len(trip))),
        routes=routes,
        way_flow=way_flow,
        way_route=route,
        detour_cost=detour_cost(traffic, per_day[way_flow], beyond_km),
        start=starts(np.bincount(choice_way, minlength=len(route))),
        site=routes.site[passing],
        km=routes.km[passing],
        lag=lag_hours(routes.km[passing], case.road.speed_kmh),
        way=choice_way,
        flow=choice_flow,
        charger=charger,
        work=work,
        draw=work,
        subpath_first=subpath_first,
        subpath_last=subpath_last,
        subpath_start=subpath_start,
        legs=legs,
        rates=case.rates,
        spot_kw=case.classes[0].spot_kw,
    )
    if legs is None and not charger.any():
        return flows
    work, draw = flows.bringing(np.arange(len(work)), legs.longest_km if legs else 0 * work)
    return replace(flows, work=work, draw=draw)


def _places(
    way: Indices,
    first: Indices,
    last: Indices,
    ends: tuple[Indices, Indices],
    by_km: Flags,
    stops_may_pay: bool,
) -> tuple[Indices, Indices, Indices]:
    """Where each way may stop, as its way and its place in the routes; and each sub-path's last.

    Each sub-path adds the sites that the one before it did not reach. A stop that none asks for can
    pay at a negative price, and by the km wherever the vehicle still needs charge.
    """
    follows, is_final = np.diff(way, prepend=-1) == 0, np.diff(way, append=-1) != 0
    unreached = np.where(follows, np.roll(last, 1) + 1, ends[0][way])
    begin = np.where(by_km[way] | stops_may_pay, unreached, np.maximum(first, unreached))
    end = np.where(is_final & stops_may_pay & ~by_km[way], ends[1][way], last)
    subpath, place = spread(end - begin + 1)
    return way[subpath], begin[subpath] + place, np.cumsum(end - begin + 1) - 1 - (end - last)


def _limits(way: Indices, first: Indices, last: Indices, subpath_start: Indices) -> Indices:
    """For each choice, the end of the first sub-path after it on its way; or −1."""
    following = np.cumsum(np.bincount(first, minlength=len(way)))
    return np.where(following < subpath_start[way + 1], np.append(last, 0)[following], -1)


def _drivable(
    case: Travel, way_flow: Indices, route: Indices, vehicle: Indices
) -> tuple[Flags, Indices, Indices, Indices]:
    """Which ways can be driven; and their sub-paths that none implies, with the ways renumbered."""
    what, remedy = "The flows that must charge pass {} sites in all", _FEWER_SITES
    limits.enforce(np.diff(case.routes.start)[route].sum(), limits.ROUTE_SITES, what, remedy)
    way, first, last = _subpaths(case, route, vehicle[way_flow])
    can_drive = np.bincount(way[last < first], minlength=len(route)) == 0
    if not case.traffic.may_lose and not can_drive.all():
        stuck = (np.bincount(way_flow, can_drive) == 0)[way_flow[way]]
        on = way[stuck]
        _refuse_stretches_out_of_range(
            case, route[on], vehicle[way_flow[on]], first[stuck], last[stuck]
        )
    kept = _holds_no_other(way, last) & can_drive[way]
    way, first, last = way[kept], first[kept], last[kept]
    what = "The flows' sub-paths hold {} sites in all"
    limits.enforce((last - first + 1).sum(), limits.ROUTE_SITES, what, "Raise road.max_spacing_km.")
    return can_drive, (np.cumsum(can_drive) - 1)[way], first, last


def _charging_flows(case: Travel) -> tuple[Indices, Indices, Floats]:
    """The trip, vehicle and size of each flow that cannot get through on its first battery."""
    entry_km, reserve_km = case.margins_km
    per_day = vehicles_a_day(case.routes, case.traffic, case.vehicles)
    range_km = np.array([vehicle.range_km for vehicle in case.vehicles])
    must_charge = entry_km + case.routes.length_km[:, None] + reserve_km > range_km + TIE_KM
    must_charge &= per_day > 0
    remedy = "Use fewer vehicle types, or leave out the rarest trips."
    what = "The case has {} flows that must charge"
    limits.enforce(int(must_charge.sum()), limits.FLOWS, what, remedy)
    trip, vehicle = np.nonzero(must_charge)
    return trip, vehicle, per_day[trip, vehicle]


def _subpaths(case: Travel, trip: Indices, vehicle: Indices) -> tuple[Indices, Indices, Indices]:
    """Every sub-path: its way, and its first and last place in the routes' arrays.

    One follows each point (the start, then every site) from which the end is out of range.
    """
    routes, (entry_km, reserve_km) = case.routes, case.margins_km[:, vehicle]
    range_km = np.array([v.range_km for v in case.vehicles])[vehicle] + TIE_KM
    flow, place = spread(np.diff(routes.start)[trip] + 1)
    first = routes.start[trip][flow] + place
    reach_km = np.where(place == 0, -entry_km[flow], routes.km[first - 1]) + range_km[flow]
    end_km = routes.length_km[trip] + reserve_km
    short = (place == 0) | (reach_km < end_km[flow])
    flow, first = flow[short], first[short]
    return flow, first, routes.last_within(trip[flow], reach_km[short])


def _holds_no_other(group: Indices, last: Indices) -> Flags:
    """Of spans sorted by their first site: one that ends where the next does implies nothing."""
    return (np.diff(group, append=-1) != 0) | (np.diff(last, append=-1) != 0)


def _refuse_stretches_out_of_range(
    case: Travel, trip: Indices, vehicle: Indices, first: Indices, last: Indices
) -> None:
    """An empty sub-path is a stretch that no choice of stations gets the vehicle over."""
    routes, label, traffic = case.routes, case.sites.label, case.traffic
    causes: dict[str, str] = {}
    empty = np.flatnonzero(last < first)
    range_km = np.array([v.range_km for v in case.vehicles])
    # Each stretch is named once, for the vehicle that misses it by most.
    for k in empty[np.argsort(range_km[vehicle[empty]], kind="stable")]:
        car, begin, end = case.vehicles[vehicle[k]], *routes.start[trip[k] : trip[k] + 2]
        if first[k] == begin:
            what, km = "reach its origin", car.margins_km(traffic)[0]
            remedy = f"Lower {'traffic.' if car.entry_used_km is None else 'its '}entry_used_km"
        elif first[k] == end:
            what, km = "keep its reserve past the destination", car.margins_km(traffic)[1]
            remedy = f"Lower {'traffic.' if car.exit_reserve_km is None else 'its '}exit_reserve_km"
        else:
            here, there = routes.site[first[k] - 1], routes.site[first[k]]
            what = f"drive {label[here]} -> {label[there]}, with no site between"
            km = routes.km[first[k]] - routes.km[first[k] - 1]
            remedy = "Set road.max_spacing_km"
        if what not in causes:
            causes[what] = (
                f"on the trip {label[routes.site[begin]]} -> {label[routes.site[end - 1]]} the "
                f"{car.name} vehicle cannot {what}: {km:.6g} km is {km - car.range_km:.6g} km "
                f"beyond its range. {remedy} to {car.range_km:g} or less."
            )
    if causes:
        raise NoPlan(no_plan_message(list(causes.values())))


def build_station_windows(routes: Routes, gap_km: float | None) -> list[Indices]:
    """The shortest runs of a route's sites that are `gap_km` long, each set of sites once."""
    if gap_km is None:
        return []
    trip, _ = spread(np.diff(routes.start))
    first = np.arange(len(trip))
    last = np.maximum(routes.last_within(trip, routes.km + gap_km - TIE_KM), first) + 1
    fits = last < routes.start[trip + 1]
    trip, first, last = trip[fits], first[fits], last[fits]
    kept = _holds_no_other(trip, last)
    spans = zip(first[kept].tolist(), last[kept].tolist(), strict=True)
    runs = dict.fromkeys(routes.site[a : b + 1].tobytes() for a, b in spans)
    windows: list[Indices] = []
    by_least_site: dict[int, list[frozenset[int]]] = defaultdict(list)
    for run in sorted(runs, key=len):
        window = np.frombuffer(run, dtype=np.int64).copy()
        members = frozenset(window.tolist())
        if not any(other <= members for site in members for other in by_least_site[site]):
            by_least_site[min(members)].append(members)
            windows.append(window)
    return windows
