"""Classes of charger, and how busy each service rule lets their spots be."""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

from scipy import optimize

INHERITED = ("spot_kw", "spot_cost", "simultaneity", "max_spots")
SERVICE = ("service_level", "max_wait_minutes", "session_minutes", "session_cv")


class Charger(NamedTuple):
    name: str
    keys: dict
    # What the names of its columns in the nodes table end with.
    suffix: str

    @property
    def at_once(self):
        return self.keys.get("simultaneity", 1) * self.keys["spot_kw"]

    @property
    def parks(self):
        return "stay_hours" in self.keys

    def spots_in(self, station):
        """Its spots in a row of a plan's `stations`."""
        if self.suffix:
            return station.get("chargers", {}).get(self.name, 0)
        return station.get("spots", 0)

    def most_busy(self, spots):
        """The mean number of busy spots that its service rule allows."""
        keys = self.keys
        if "max_wait_minutes" in keys:
            session = keys["session_minutes"] * (1 + keys.get("session_cv", 1) ** 2) / 2
            return _most_busy_within(spots, keys["max_wait_minutes"] / session)
        z = NormalDist().inv_cdf(keys["service_level"])
        return (math.sqrt(z * z / 4 + spots) - z / 2) ** 2


def read_chargers(settings):
    """By name, the first class first."""
    stations = settings["stations"]
    chargers = [Charger(stations.get("name", "fast"), stations, "")]
    for given in settings.get("chargers", []):
        taken = INHERITED if set(given) & set(SERVICE) else INHERITED + SERVICE
        keys = {key: stations[key] for key in taken if key in stations} | given
        chargers.append(Charger(given["name"], keys, f"_{given['name']}"))
    return {charger.name: charger for charger in chargers}


def erlang_c(spots, busy):
    """The chance of having to wait, by way of Erlang B's recursion."""
    blocked = 1.0
    for count in range(1, spots + 1):
        blocked = busy * blocked / (count + busy * blocked)
    return spots * blocked / (spots - busy * (1 - blocked))


@functools.cache
def _most_busy_within(spots, sessions_waited):
    def excess(busy):
        return erlang_c(spots, busy) - sessions_waited * (spots - busy)

    return optimize.brentq(excess, 0, spots, xtol=1e-13) if spots else 0.0
