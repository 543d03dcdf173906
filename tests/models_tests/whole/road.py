"""Sites, routes and flows from a case's settings, by brute force."""

import csv
import itertools
import math
import tomllib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

SAME_KM = 1e-7
GRID_NUMBERS = ("r_ohm", "x_ohm", "max_mva", "upgrade_mva", "upgrade_cost", "p_mw", "q_mvar")


def read_settings(path):
    """A case's TOML file, with each table read into columns."""
    path = Path(path, "case.toml") if Path(path).is_dir() else Path(path)
    settings = tomllib.loads(path.read_text())
    for section in (value for value in settings.values() if isinstance(value, dict)):
        for key, value in section.items():
            if str(value).endswith(".csv"):
                with open(path.parent / value, newline="") as file:
                    header, *lines = csv.reader(file)
                section[key] = {
                    name: [_cell(name, line[k]) for line in lines] for k, name in enumerate(header)
                }
    if "existing" in settings:
        settings["existing"] = str(path.parent / settings["existing"])
    return settings


def _cell(column, text):
    return float(text) if text and column in GRID_NUMBERS else text


def rows(table):
    """A dict for each row, without its empty cells."""
    lines = zip(*table.values(), strict=True)
    return [{k: v for k, v in zip(table, line, strict=True) if v != ""} for line in lines]


def is_true(cell):
    return str(cell).lower() == "true"


class Route(NamedTuple):
    nodes: tuple
    sites: list
    km: list


class Flow(NamedTuple):
    origin: str
    destination: str
    vehicle: dict
    group: int
    per_day: float
    routes: list

    @property
    def key(self):
        return self.origin, self.destination, self.vehicle["name"], self.group


class Road:
    """`sites` has each site's cells, `trips` each trip's vehicles a day and its routes.

    Vehicles a day are listed by the type that owns them, and under None if all types share them.
    """

    def __init__(self, settings):
        self._road, self._traffic = settings["road"], settings["traffic"]
        self.sites = {str(row["node"]): row for row in rows(self._road["nodes"])}
        self._order = {node: k for k, node in enumerate(self.sites)}
        self._links = {node: {} for node in self.sites}
        for link in rows(self._road["links"]):
            self._add_link(str(link["from"]), str(link["to"]), float(link["km"]), link)
        direct = [[self._links[a].get(b, [0])[0] for b in self._order] for a in self._order]
        self._km = csgraph.shortest_path(np.array(direct, float))
        self.trips = {pair: (n, self._routes(*pair)) for pair, n in self._per_day().items()}
        self.flows = list(self._flows(settings["vehicles"]))

    def km(self, a, b):
        return self._km[self._order[a], self._order[b]]

    def margins(self, vehicle):
        keys = self._traffic | vehicle
        return keys["entry_used_km"], keys["exit_reserve_km"]

    def subpaths(self, route, vehicle):
        """Lists of places on the route, at one of which the vehicle must stop."""
        used, reserve = self.margins(vehicle)
        reach, end = vehicle["range_km"] + 1e-9, route.km[-1] + reserve
        return [
            [k for k in range(here + 1, len(route.km)) if route.km[k] - km <= reach]
            for here, km in enumerate([-used, *route.km], -1)
            if end - km > reach
        ]

    def _add_link(self, a, b, km, link):
        parts = math.ceil(km / self._road["max_spacing_km"])
        between = [f"{a}-{b}.{k}" for k in range(1, parts)]
        self.sites |= {name: {} for name in between}
        self._links[a][b] = km, between
        if not is_true(link.get("one_way")):
            self._links[b][a] = km, between[::-1]

    def _per_day(self):
        listed = rows(self._traffic["trips"]) if "trips" in self._traffic else self._gravity()
        total = sum(float(row["per_day"]) for row in listed)
        wanted = self._traffic.get("daily_trips", total)
        trips = defaultdict(lambda: defaultdict(float))
        for row in listed:
            if float(row["per_day"]) * wanted > 0:
                pair = str(row["origin"]), str(row["destination"])
                trips[pair][row.get("vehicle")] += float(row["per_day"]) * wanted / total
        return trips

    def _gravity(self):
        weight = {node: float(self.sites[node].get("weight", 0)) for node in self._order}
        exponent = self._traffic["gravity_exponent"]
        return [
            {
                "origin": a,
                "destination": b,
                "per_day": weight[a] * weight[b] / self.km(a, b) ** exponent,
            }
            for a, b in itertools.permutations(self._order, 2)
        ]

    def _routes(self, origin, destination):
        longest = self.km(origin, destination) * (1 + self._road.get("max_detour", 0)) + SAME_KM
        found, partial = [], [Route((origin,), [origin], [0.0])]
        while partial:
            nodes, sites, km = route = partial.pop()
            if nodes[-1] == destination:
                found.append(route)
                continue
            for node, (length, between) in self._links[nodes[-1]].items():
                if node not in nodes and km[-1] + length + self.km(node, destination) <= longest:
                    marks = np.linspace(km[-1], km[-1] + length, len(between) + 2)[1:].tolist()
                    partial.append(Route((*nodes, node), [*sites, *between, node], km + marks))
        found.sort(key=lambda route: (round(route.km[-1], 6), [*map(self._order.get, route.nodes)]))
        return found[: self._road.get("max_routes", 1)]

    def _flows(self, vehicles):
        for (pair, (per_day, routes)), vehicle in itertools.product(self.trips.items(), vehicles):
            count = per_day[None] * vehicle["share"] + per_day[vehicle["name"]]
            if count > 0 and self.subpaths(routes[0], vehicle):
                limit = self._traffic.get("max_group_per_day", count)
                groups = math.ceil(count / limit - 1e-9)
                for group in range(1, groups + 1):
                    yield Flow(*pair, vehicle, group, count / groups, routes)
