"""Rules on sites that contradict each other, and stretches on which no site can serve a flow."""

from __future__ import annotations

from typing import cast

import numpy as np

from ...assets.catalogue import assets_of
from ...assets.station import Stations
from ...assets.supply import most_need_fed, power_text
from ...base.arrays import Flags, Floats, Indices
from ...base.errors import listed
from ...case.case import Case
from ...case.service import busy_allowed, spots_needed

TOLERANCE = 1e-6


class Room:
    """How many spots each site has room for, by `max_spots` and by what its meter can feed."""

    def __init__(self, case: Case) -> None:
        assets, flows = assets_of(case), case.flows
        self.case, self.stations = case, cast(Stations, assets[0])
        self.fed_kw = most_need_fed(case, assets) * case.stations.at_once_kw
        self.lacks_power = self.stations.most_spots < case.sites.max_spots
        # The most spots that may be busy on average.
        self.capacity = busy_allowed(self.stations.most_spots, self.stations.z)
        # [choices]: the site can open, and has room for this flow if for no other.
        alone = flows.work * case.scenarios.traffic.max()
        self.usable: Flags = self.stations.may_open[flows.site]
        self.usable &= alone <= self.capacity[flows.site] * (1 + TOLERANCE)

    def spots_for(self, busy: Floats) -> Floats:
        return np.ceil(spots_needed(busy, self.stations.z) - TOLERANCE)

    def remedy(self, sites: Indices) -> str:
        """What to raise at these sites."""
        power = "max_kw" if self.case.battery is None else "max_kw or max_battery_kwh"
        lacks = self.lacks_power[sites]
        return (
            f"Raise {' or '.join([power] * bool(lacks.any()) + ['max_spots'] * (not lacks.all()))}"
        )

    def why_closed(self, sites: Indices) -> str:
        """Why each of some sites cannot serve, such as 'forbidden: 3, 4; max_spots is 2: 5'."""
        case, groups = self.case, dict[str, list[str]]()
        for site in sites:
            reason = f"max_spots is {case.sites.max_spots[site]:g}"
            if case.sites.forbidden[site]:
                reason = "forbidden"
            elif self.lacks_power[site]:
                spots = self.stations.most_spots[site]
                reason = f"{kw_text(self.fed_kw[site])} feeds {spots:.3g} spots"
                reason += ", fewer than stations.min_spots" * bool(
                    0 < spots < case.stations.min_spots
                )
            elif case.sites.max_spots[site] < case.stations.min_spots:
                reason = "max_spots is below stations.min_spots"
            groups.setdefault(reason, []).append(case.sites.label[site])
        return "; ".join(f"{reason}: {listed(names)}" for reason, names in groups.items())


def kw_text(kw: float) -> str:
    return power_text(kw).replace("\u00a0", " ")


def broken_rules(room: Room) -> list[str]:
    """Contradictions at one site, then stretches and gaps on which no station can serve."""
    return [*_site_contradictions(room), *_unserved_stretches(room), *_unfilled_gaps(room)]


def _site_contradictions(room: Room) -> list[str]:
    sites, least = room.case.sites, room.case.stations.min_spots
    causes = []
    for site in np.flatnonzero(sites.required & ~room.stations.may_open):
        name, built, most = sites.label[site], sites.existing_spots[site], sites.max_spots[site]
        if sites.forbidden[site]:
            causes.append(f"site {name} is forbidden, but has {built:g} existing_spots.")
        elif built > most:
            causes.append(f"site {name} has {built:g} existing_spots, but max_spots is {most:g}.")
        elif least > most:
            causes.append(
                f"site {name} must be open, but its max_spots, {most:g}, is below "
                f"stations.min_spots, {least}."
            )
        else:
            spots = max(least, built)
            causes.append(
                f"site {name} must be open with {spots:g} spots or more, which need "
                f"{kw_text(spots * room.case.stations.at_once_kw)}, but it can have only "
                f"{kw_text(room.fed_kw[site])}. {room.remedy(np.array([site]))} there."
            )
    return causes


def _unserved_stretches(room: Room) -> list[str]:
    case, flows, label = room.case, room.case.flows, room.case.sites.label
    usable_before = np.concatenate([[0], np.cumsum(room.usable)])
    empty = usable_before[flows.subpath_last + 1] == usable_before[flows.subpath_first]
    way = flows.way[flows.subpath_first]
    is_clear = np.bincount(way[empty], minlength=len(flows.way_flow)) == 0
    is_stuck = np.isinf(flows.lost_cost) & (np.bincount(flows.way_flow, is_clear, len(flows)) == 0)
    empty &= is_stuck[flows.way_flow[way]]
    causes = dict[frozenset[int], str]()
    for first, last in zip(flows.subpath_first[empty], flows.subpath_last[empty], strict=True):
        flow, sites = flows.flow[first], flows.site[first : last + 1]
        if (stretch := frozenset(sites.tolist())) in causes:
            continue
        vehicle = case.vehicles[flows.vehicle[flow]]
        need, remedy = "", "Allow a station at one of them."
        if len(small := sites[~case.sites.forbidden[sites]]):
            remedy = f"{room.remedy(small)} at one of them."
        if len(some := sites[room.stations.may_open[sites]]):
            spots = room.spots_for(flows.work[first] * case.scenarios.traffic.max())
            need = f" This flow alone needs {spots:,.0f} spots in its busiest hour."
            fits = room.capacity[some].max() / (flows.work[first] * case.scenarios.traffic.max())
            remedy = (
                f"{room.remedy(some)}, or let it spread over several stations: set "
                f"traffic.max_group_per_day well below {fits * flows.per_day[flow]:.3g}."
            )
        causes[stretch] = (
            f"on the trip {label[flows.origin[flow]]} -> {label[flows.destination[flow]]} the "
            f"{vehicle.name} vehicle must charge {_span(case, sites)} to stay in range, and no "
            f"site there can serve it ({room.why_closed(sites)}).{need} {remedy}"
        )
    return [causes[stretch] for stretch in sorted(causes, key=len)]


def _span(case: Case, sites: Indices) -> str:
    first, last = case.sites.label[sites[0]], case.sites.label[sites[-1]]
    return f"at {first}" if len(sites) == 1 else f"at a site from {first} to {last}"


def _unfilled_gaps(room: Room) -> list[str]:
    case = room.case
    return [
        f"road.max_station_gap_km = {case.road.max_station_gap_km:g} needs a station "
        f"{_span(case, window)}, and none may open there ({room.why_closed(window)})."
        for window in case.station_windows
        if not room.stations.may_open[window].any()
    ]
