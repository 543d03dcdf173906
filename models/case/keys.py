"""The sections of a case's TOML file that `Case` names. Other assets bring their own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import inf

import numpy as np

from ..base.arrays import Floats
from ..base.fields import optional, rule
from .tables import HOURS_A_DAY, Buses, Lines, Links, Loads, Nodes, Trips

KM_PER_UNIT = {"km": 1.0, "m": 0.001, "mi": 1.609344, "ft": 0.0003048}


@dataclass(frozen=True, eq=False)
class Road:
    nodes: Nodes = rule("file", "table or GeoJSON points of the road's nodes", default=None)
    links: Links = rule("file", "table of links; or GeoJSON lines, GraphML or a TNTP network")
    # Once read, the labels of all nodes that may hold a station.
    sites: tuple[str, ...] | None = rule(
        "file", "table or GeoJSON points of the only places for a station", default=None
    )
    length_unit: str | None = rule(
        "text", "unit of the links' lengths", default=None, choices=tuple(KM_PER_UNIT)
    )
    max_spacing_km: float = rule(
        "number", "longer links are cut to make more sites", default=inf, above=0, unlimited=True
    )
    snap_m: float = rule("number", "ends of lines this near are one node", default=10.0, least=0)
    max_snap_km: float = rule(
        "number", "a site farther from the road is left out", default=2.0, least=0, unlimited=True
    )
    speed_kmh: float = rule("number", "sets the hour in which a trip reaches a site", above=0)
    max_station_gap_km: float | None = rule(
        "number", "each run of sites this long holds a station", default=None, above=0
    )
    max_routes: int = rule("whole", "that a trip chooses from", default=1, least=1, most=100)
    max_detour: float = rule(
        "number", "by which a route may exceed the shortest: 0.1 is 10%", default=0.0, least=0
    )

    def labels_along(self, nodes: Sequence[int]) -> tuple[str, ...]:
        """A route as a plan lists it: these nodes, and the bends between them."""
        labels = [self.nodes.node[nodes[0]]]
        for a, b in pairwise(nodes):
            labels += [*self._bends_between.get((a, b), ()), self.nodes.node[b]]
        return tuple(labels)

    def without_bends(self, labels: Sequence[str]) -> tuple[str, ...]:
        """A plan's route without those bends that lie where it lists them."""
        kept = [label for label in labels if label not in self._bends]
        nodes = [self._index.get(label, -1) for label in kept]
        whole = bool(nodes) and -1 not in nodes and self.labels_along(nodes) == tuple(labels)
        return tuple(kept if whole else labels)

    @cached_property
    def _bends_between(self) -> dict[tuple[int, int], tuple[str, ...]]:
        links, between = self.links, {}
        for k, via in enumerate(links.via):
            a, b = int(links.from_[k]), int(links.to[k])
            between[a, b] = via
            if not links.one_way[k]:
                between[b, a] = via[::-1]
        return between

    @cached_property
    def _bends(self) -> set[str]:
        return {label for via in self.links.via for label in via}

    @cached_property
    def _index(self) -> dict[str, int]:
        return {label: node for node, label in enumerate(self.nodes.node)}


@dataclass(frozen=True, eq=False)
class Traffic:
    trips: Trips | None = rule(
        "file", "table or TNTP file of trips; without it, a gravity model", default=None
    )
    daily_trips: float | None = rule(
        "number", "trips are scaled to this many a day", default=None, least=0
    )
    gravity_exponent: float | None = rule(
        "number", "trips = weight * weight / km ^ this", default=None, least=0, most=20
    )
    entry_used_km: float = rule("number", "driven on a full battery before the origin", least=0)
    exit_reserve_km: float = rule("number", "range left at the destination", least=0)
    max_group_per_day: float | None = rule(
        "number", "larger flows are cut into groups, which may stop apart", default=None, above=0
    )
    lost_per_trip: float | None = rule(
        "number", "$ for each trip that is left out; without a price none is", default=None, least=0
    )
    lost_per_km: float | None = rule(
        "number", "$ for each km of a trip that is left out", default=None, least=0
    )
    detour_per_km: float = rule(
        "number", "$ for each km beyond the shortest route", default=0.0, least=0
    )

    @property
    def may_lose(self) -> bool:
        """Whether a flow may be left out."""
        return self.lost_per_trip is not None or self.lost_per_km is not None


@dataclass(frozen=True)
class Vehicle:
    name: str = rule("text", "names the type in the plan")
    range_km: float = rule("number", "on a full battery", above=0)
    charge_minutes: float = rule(
        "number", "how long one stop holds a spot; with kwh_per_km, at least", default=0.0, least=0
    )
    share: float = rule("number", "of all trips, from 0 to 1", least=0, most=1)
    kwh_per_km: float | None = rule(
        "number", "at the meter; with it a stop takes what was driven", default=None, above=0
    )
    plug_minutes: float = rule("number", "to connect and leave", default=0.0, least=0)
    max_kw: float = rule(
        "number", "mean power that the vehicle can take", default=inf, above=0, unlimited=True
    )
    chargers: tuple[str, ...] = rule("texts", "the classes of its stops, in turn", default=())
    traffic_profile: str = rule("text", "its own column of profiles", default="traffic")
    entry_used_km: float | None = optional(Traffic, "entry_used_km")
    exit_reserve_km: float | None = optional(Traffic, "exit_reserve_km")

    def margins_km(self, traffic: Traffic) -> tuple[float, float]:
        """What it has driven before its origin, and what it keeps past its destination."""
        entry, reserve = self.entry_used_km, self.exit_reserve_km
        return (
            traffic.entry_used_km if entry is None else entry,
            traffic.exit_reserve_km if reserve is None else reserve,
        )

    def needed_km(self, traffic: Traffic, length_km: Floats) -> Floats:
        """The charge that routes so long take beyond its first battery, if that is above 0."""
        entry, reserve = self.margins_km(traffic)
        return entry + length_km + reserve - self.range_km


@dataclass(frozen=True)
class StationKeys:
    name: str = rule("text", "of this class of charger", default="fast")
    spot_kw: float = rule("number", "power of one charging spot", above=0)
    service_level: float = rule(
        "number", "chance that no vehicle waits, in every hour", default=None, least=0.5, below=1
    )
    max_wait_minutes: float | None = rule(
        "number", "mean wait in every hour, in place of service_level", default=None, above=0
    )
    session_minutes: float = rule(
        "number", "mean length of a stop, for that wait", default=None, above=0
    )
    session_cv: float | None = rule(
        "number", "its standard deviation / its mean; 1 if left out", default=None, least=0, most=10
    )
    stay_hours: int | None = rule(
        "whole",
        "vehicles park, and hold a spot this long",
        default=None,
        least=1,
        most=7 * HOURS_A_DAY,
    )
    arrival_profile: str | None = rule(
        "text", "column of profiles by which they arrive", default=None
    )
    min_spots: int = rule("whole", "at an open station", least=0)
    max_spots: int = rule("whole", "at any station", least=0)
    whole_spots: bool = rule("flag", "false allows fractions of a spot", default=True)
    fixed_cost: float = rule("number", "$ for each station", least=0)
    spot_cost: float = rule("number", "$ for each spot", least=0)
    line_cost_per_kva_km: float = rule("number", "$ for the line to the grid", least=0)
    line_share: float = rule(
        "number", "that line's length / the road distance to its bus", default=0.0, least=0
    )
    substation_cost_per_kva: float = rule("number", "$ for power beyond spare_kva", least=0)
    life_years: float = rule("number", "of a station and its connection", above=0)
    simultaneity: float = rule(
        "number",
        "share of the spots that can draw full power at once",
        default=1.0,
        above=0,
        most=1,
    )
    max_stations: int | None = rule("whole", "that may be added", default=None, least=0)
    max_kw: float = rule(
        "number", "that the utility offers a metered site", default=inf, least=0, unlimited=True
    )
    line_km: float = rule("number", "from a metered site to the grid", default=0.0, least=0)
    min_grid_share: float = rule(
        "number",
        "of the spots' power that the connection alone can feed",
        default=0.0,
        least=0,
        most=1,
    )

    @property
    def at_once_kw(self) -> float:
        """The power that a station must be able to feed, for each spot."""
        return self.simultaneity * self.spot_kw


@dataclass(frozen=True)
class ChargerKeys:
    """A further class of charger. What it leaves out is None."""

    name: str = rule("text", "of this class of charger")
    spot_kw: float | None = optional(StationKeys, "spot_kw")
    spot_cost: float | None = optional(StationKeys, "spot_cost")
    simultaneity: float | None = optional(StationKeys, "simultaneity")
    min_spots: int = rule("whole", "at an open station", default=0, least=0)
    max_spots: int | None = optional(StationKeys, "max_spots")
    service_level: float = optional(StationKeys, "service_level")
    max_wait_minutes: float | None = optional(StationKeys, "max_wait_minutes")
    session_minutes: float = optional(StationKeys, "session_minutes")
    session_cv: float | None = optional(StationKeys, "session_cv")
    stay_hours: int | None = optional(StationKeys, "stay_hours")
    arrival_profile: str | None = optional(StationKeys, "arrival_profile")


@dataclass(frozen=True)
class PlantKeys:
    max_plants: int = rule("whole", "0 plans without PV", least=0)
    max_total_mva: float = rule("number", "of all plants together", least=0)
    min_plant_mva: float = rule("number", "of each plant that is built", default=0.0, least=0)
    max_plant_mva: float = rule("number", "of each plant", default=inf, least=0, unlimited=True)
    reactive_control: bool = rule("flag", "may inverters supply and absorb reactive power?")
    fixed_cost: float = rule("number", "$ for each plant", least=0)
    cost_per_kva: float = rule("number", "$ for inverter rating, panels included", least=0)
    life_years: float = rule("number", "of a plant", above=0)


@dataclass(frozen=True, eq=False)
class Grid:
    matpower: str | None = rule("file", "a MATPOWER case, in place of the tables", default=None)
    load_profile: str = rule("text", "the profile of that case's loads", default="load")
    per_phase: bool = rule("flag", "that case gives the power of one phase", default=False)
    buses: Buses = rule("file", "table of buses and the road node at each", default=None)
    lines: Lines = rule("file", "table of lines; the grid must be radial", default=None)
    loads: Loads = rule("file", "table of base loads", default=None)
    kv: float = rule("number", "nominal voltage, line to line", default=None, above=0)
    root: str = rule("text", "the bus that buys and sells power", default=None)
    root_voltage: float = rule("number", "per unit", default=None, above=0, most=2)
    min_voltage: float = rule("number", "per unit", default=None, least=0, most=2)
    max_voltage: float = rule("number", "per unit", default=None, above=0, most=2)
    upgrade_life_years: float = rule("number", "of a line's upgrade", default=40.0, above=0)
    # [buses]: MW + j Mvar that a MATPOWER case's generators put in, the same in every hour.
    generation: np.ndarray | None = None


@dataclass(frozen=True)
class Prices:
    buy_per_kwh: float = rule("number", "$ for energy bought", default=None, least=0)
    sell_per_kwh: float = rule(
        "number", "$ for energy sold; at most buy_per_kwh", default=None, least=0
    )
    unserved_per_kwh: float = rule("number", "$ for charging that the grid cannot serve", least=0)
    voltage_deviation: float = rule(
        "number",
        "$ an hour at each bus, per unit of squared voltage off the root's",
        default=0.0,
        least=0,
    )
    discount_rate: float = rule("number", "a year: 0.08 is 8%", least=0, most=1)
    buy_profile: str | None = rule(
        "text", "a column of profiles, in $ per kWh, in place of buy_per_kwh", default=None
    )
    sell_profile: str | None = rule("text", "the same, in place of sell_per_kwh", default=None)
    demand_per_kw: float = rule(
        "number", "$ a year for each kW of a metered site's connection", default=0.0, least=0
    )


@dataclass(frozen=True)
class Budget:
    max_investment: float = rule(
        "number", "$ for all that is built, undiscounted", default=inf, least=0, unlimited=True
    )
