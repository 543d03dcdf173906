"""Rules on sites that contradict each other, and stretches on which no site can serve a flow."""

from __future__ import annotations

from typing import cast

import numpy as np

from ...assets.catalogue import assets_of
from ...assets.connection import Connection
from ...assets.station import Stations, key_of, spots_noun
from ...assets.supply import power_text
from ...base.arrays import Flags, Floats, Indices
from ...base.errors import listed
from ...case.case import Case
from ...case.streams import streams_of

TOLERANCE = 1e-6


class Room:
    """How many spots each pool has room for, by its own limit and by what its meter can feed."""

    def __init__(self, case: Case) -> None:
        flows, classes = case.flows, len(case.classes)
        assets = assets_of(case)
        self.case, self.stations = case, cast(Stations, assets[0])
        self.fed_kw = self.stations.most_need * case.stations.at_once_kw
        # [sites]: not where min_grid_share asks for all of the connection already.
        self._battery_helps = np.full(len(case.sites), case.battery is not None)
        if case.has_meters and (share := case.stations.min_grid_share):
            offered_kw = next(a.most["connection_kw"] for a in assets if isinstance(a, Connection))
            self._battery_helps &= share * self.fed_kw < offered_kw * (1 - TOLERANCE)
        # [sites, pools]; the capacity is the most spots that may be busy on average.
        self.lacks_power = self.stations.most < case.sites.allowed_spots
        self.capacity = self.stations.capacity(self.stations.most)
        vehicle, charger = np.divmod(np.arange(len(case.vehicles) * classes), classes)
        streams, stream = streams_of(case, vehicle, charger, 0 * charger)
        peak = streams.shares().max(axis=0)[stream].reshape(-1, classes)
        work = flows.work
        if flows.legs is not None:
            work = flows.bringing(np.arange(len(work)), flows.legs.shortest_km)[0]
        # [choices]: the spots that this flow alone keeps busy, at least, in its busiest hour.
        self.alone = work * (
            peak[flows.vehicle[flows.flow], flows.charger] if np.ptp(peak) else peak[0, 0]
        )
        has_room = self.alone <= self.capacity[flows.site, flows.charger] * (1 + TOLERANCE)
        has_room &= self.stations.may_open[flows.site]
        self.reached: Flags = np.ones(len(work), bool)
        if flows.legs is not None and not has_room.all():
            self.reached = flows.legs.reached(has_room, flows.way)
        self.usable: Flags = has_room & self.reached

    def spots_for(self, busy: Floats, pools: Indices) -> Floats:
        needed = self.stations.spots_needed(np.outer(busy, np.ones(len(self.case.classes))))
        return np.ceil(needed[np.arange(len(pools)), pools] - TOLERANCE)

    def limit_name(self, pool: int) -> str:
        return f"max_{self.case.classes[pool].size}"

    def power_limits(self, sites: Indices) -> str:
        return "max_kw or max_battery_kwh" if self._battery_helps[sites].any() else "max_kw"

    def spots_text(self, spots: float, pool: int) -> str:
        noun = spots_noun(self.case, self.case.classes[pool])
        return f"{round(spots, 2):,g} {noun.removesuffix('s') if spots == 1 else noun}"

    def beyond_supply(self, site: int, spots: Floats) -> str:
        """Of more spots, in all its pools, than a site can feed."""
        pools = " and ".join(self.spots_text(n, pool) for pool, n in enumerate(spots) if n)
        kw = float(spots @ [charger.at_once_kw for charger in self.case.classes])
        fed = kw_text(self.fed_kw[site])
        return f"{pools} or more. That takes {kw_text(kw)}, but it can have only {fed}."

    def remedy(self, sites: Indices, pools: Indices | None = None) -> str:
        """What to raise at these sites: for one pool of each, or else for all their pools."""
        stations, count = self.stations, len(self.case.classes)
        is_short = np.zeros(0, bool)
        if pools is None:
            wanted = self.case.sites.allowed_spots[sites] @ stations.need_per_spot
            is_short = (wanted > stations.most_need[sites]) & (count > 1)
            sites, pools = np.repeat(sites, count), np.tile(np.arange(count), len(sites))
        lacks = self.lacks_power[sites, pools]
        limits = [self.power_limits(sites)] * bool(lacks.any() or is_short.any())
        return f"Raise {' or '.join([*limits, *map(self.limit_name, np.unique(pools[~lacks]))])}"

    def why_closed(self, sites: Indices, pools: Indices | None = None) -> str:
        """Why each of some sites cannot serve, such as 'forbidden: 3, 4; max_spots is 2: 5'."""
        groups = dict[str, dict[str, None]]()
        for site, pool in zip(sites, 0 * sites if pools is None else pools, strict=True):
            groups.setdefault(self._reason(site, pool), {})[self.case.sites.label[site]] = None
        return "; ".join(f"{reason}: {listed(names)}" for reason, names in groups.items())

    def _reason(self, site: int, pool: int) -> str:
        case, most = self.case, self.stations.most[site]
        if case.sites.forbidden[site]:
            return "forbidden"
        least = np.array([charger.min_spots for charger in case.classes])
        pool = int(np.argmax(most < least)) if np.any(most < least) else pool
        charger, allowed = case.classes[pool], case.sites.allowed_spots[site, pool]
        if self.lacks_power[site, pool]:
            fed = f"{kw_text(self.fed_kw[site])} feeds {self.spots_text(most[pool], pool)}"
            if self.fed_kw[site] and np.delete(self.stations.least[site], pool).any():
                fed += " beside those that other classes must have"
            is_few = 0 < most[pool] < least[pool]
            return fed + f", fewer than {key_of(charger, 'min_spots')}" * bool(is_few)
        if allowed < least[pool]:
            return f"{self.limit_name(pool)} is below {key_of(charger, 'min_spots')}"
        return f"{self.limit_name(pool)} is {allowed:g}"


def kw_text(kw: float) -> str:
    return power_text(kw).replace("\u00a0", " ")


def broken_rules(room: Room) -> list[str]:
    """Contradictions at one site, then stretches and gaps on which no station can serve."""
    return [*_site_contradictions(room), *_unserved_stretches(room), *_unfilled_gaps(room)]


def _site_contradictions(room: Room) -> list[str]:
    stuck = np.flatnonzero(room.case.sites.required & ~room.stations.may_open).tolist()
    return [f"site {room.case.sites.label[site]} {_contradiction(room, site)}" for site in stuck]


def _contradiction(room: Room, site: int) -> str:
    case, sites = room.case, room.case.sites
    built, allowed = sites.standing_spots[site], sites.allowed_spots[site]
    if sites.forbidden[site]:
        return (
            f"is forbidden, but has {built.max():g} existing_{case.classes[built.argmax()].size}."
        )
    for charger, stands, most in zip(case.classes, built, allowed, strict=True):
        limit = f"max_{charger.size}"
        if stands > most:
            return f"has {stands:g} existing_{charger.size}, but {limit} is {most:g}."
        if charger.min_spots > most:
            least = f"{key_of(charger, 'min_spots')}, {charger.min_spots}"
            return f"must be open, but its {limit}, {most:g}, is below {least}."
    short = np.flatnonzero(room.stations.least[site] > room.stations.most[site])[:1]
    spots = room.beyond_supply(site, room.stations.least[site])
    return f"must be open with {spots} {room.remedy(0 * short + site, short)} there."


def _unserved_stretches(room: Room) -> list[str]:
    flows = room.case.flows
    usable_before = np.concatenate([[0], np.cumsum(room.usable)])
    empty = usable_before[flows.subpath_last + 1] == usable_before[flows.subpath_first]
    way = flows.way[flows.subpath_first]
    is_clear = np.bincount(way[empty], minlength=len(flows.way_flow)) == 0
    is_stuck = np.isinf(flows.lost_cost) & (np.bincount(flows.way_flow, is_clear, len(flows)) == 0)
    empty &= is_stuck[flows.way_flow[way]]
    if flows.legs is not None:
        # Beyond its first such stretch, a flow by the km gets nowhere.
        stuck = np.flatnonzero(empty)
        empty[stuck] = (np.diff(way[stuck], prepend=-1) > 0) | (flows.legs.turns[way[stuck]] == 0)
    causes = dict[frozenset[tuple[int, int]], str]()
    for first, last in zip(flows.subpath_first[empty], flows.subpath_last[empty], strict=True):
        choices = first + np.flatnonzero(room.reached[first : last + 1])
        choices = choices if len(choices) else np.arange(first, last + 1)
        pools = zip(flows.site[choices].tolist(), flows.charger[choices].tolist(), strict=True)
        if (stretch := frozenset(pools)) not in causes:
            causes[stretch] = _unserved(room, choices)
    return [causes[stretch] for stretch in sorted(causes, key=len)]


def _unserved(room: Room, choices: Indices) -> str:
    case, flows, label = room.case, room.case.flows, room.case.sites.label
    flow, sites, pools = flows.flow[choices[0]], flows.site[choices], flows.charger[choices]
    need, remedy = "", f"Allow a station {_at_one_of(case, sites)}."
    if (small := ~case.sites.forbidden[sites]).any():
        remedy = f"{room.remedy(sites[small], pools[small])} {_at_one_of(case, sites[small])}."
    if (some := room.stations.may_open[sites] & (room.alone[choices] > 0)).any():
        fits = room.capacity[sites, pools][some] / room.alone[choices][some]
        best = choices[some][[fits.argmax()]]
        spots = room.spots_for(room.alone[best], flows.charger[best])[0]
        alone = room.spots_text(spots, flows.charger[best[0]])
        need = f" This flow alone needs {alone} in its busiest hour."
        has_choice = np.count_nonzero(fits > TOLERANCE) > 1 or not flows.is_tied[flow]
        if fits.max() > TOLERANCE and has_choice:
            remedy = (
                f"{room.remedy(sites[some], pools[some])}, or let it spread over several stations: "
                f"set traffic.max_group_per_day well below {fits.max() * flows.per_day[flow]:.3g}."
            )
    names = " or ".join(case.classes[pool].name for pool in np.unique(pools))
    kind = f", at a charger of the class {names}," * bool(case.chargers)
    return (
        f"on the trip {label[flows.origin[flow]]} -> {label[flows.destination[flow]]} the "
        f"{case.vehicles[flows.vehicle[flow]].name} vehicle must charge {_span(case, sites)}{kind} "
        f"to stay in range, and no site there can serve it ({room.why_closed(sites, pools)})."
        f"{need} {remedy}"
    )


def _at_one_of(case: Case, sites: Indices) -> str:
    return "at one of them" if len(set(sites)) > 1 else f"at {case.sites.label[sites[0]]}"


def _span(case: Case, sites: Indices) -> str:
    first, last = case.sites.label[sites[0]], case.sites.label[sites[-1]]
    return f"at {first}" if first == last else f"at a site from {first} to {last}"


def _unfilled_gaps(room: Room) -> list[str]:
    case = room.case
    return [
        f"road.max_station_gap_km = {case.road.max_station_gap_km:g} needs a station "
        f"{_span(case, window)}, and none may open there ({room.why_closed(window)})."
        for window in case.station_windows
        if not room.stations.may_open[window].any()
    ]
