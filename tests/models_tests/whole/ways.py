"""A flow's choice of stops on one route, as binary variables."""

from collections import defaultdict
from typing import NamedTuple

from .chargers import Charger

NO_KM = 1e-9
START = -1


class Stop(NamedTuple):
    place: int
    charger: Charger
    kwh: float
    minutes: float
    made: int


def add_way(program, road, route, vehicle, chargers):
    cycle = [chargers[name] for name in vehicle.get("chargers", list(chargers)[:1])]
    kind = WayByTheKm if "kwh_per_km" in vehicle else WayOfEqualStops
    return kind(program, road, route, vehicle, cycle)


class WayOfEqualStops:
    """A variable for each site, since no stop depends on another."""

    def __init__(self, program, road, route, vehicle, cycle):
        (charger,), minutes = cycle, vehicle["charge_minutes"]
        self.route, self.taken = route, program.new(upper=1, whole=True)
        made = program.new(len(route.sites), upper=1, whole=True)
        kwh = charger.keys["spot_kw"] * minutes / 60
        self.stops = [Stop(place, charger, kwh, minutes, here) for place, here in enumerate(made)]
        program.require([(1, made), (-1, self.taken)], most=0)
        for places in road.subpaths(route, vehicle):
            program.total([(1, made[places]), (-1, self.taken)], least=0)


class WayByTheKm:
    """A variable for each stop, the stop before it, and its turn in the cycle of classes."""

    def __init__(self, program, road, route, vehicle, cycle):
        self.route, self.taken, self.stops = route, program.new(upper=1, whole=True), []
        used, reserve = road.margins(vehicle)
        needed = used + route.km[-1] + reserve - vehicle["range_km"]
        driven = {START: 0.0} | {place: used + km for place, km in enumerate(route.km)}
        arrivals = defaultdict(list, {(START, 0): [self.taken]})
        for before, given in driven.items():
            if given >= needed - NO_KM:
                break
            for turn, charger in enumerate(cycle):
                if not arrivals[before, turn]:
                    continue
                departures = []
                for place in range(before + 1, len(route.km)):
                    if NO_KM < driven[place] - given <= vehicle["range_km"] + NO_KM:
                        kwh = vehicle["kwh_per_km"] * (min(driven[place], needed) - given)
                        minutes = _minutes(vehicle, charger, kwh)
                        made = program.new(upper=1, whole=True)
                        self.stops.append(Stop(place, charger, kwh, minutes, made))
                        arrivals[place, (turn + 1) % len(cycle)].append(made)
                        departures.append(made)
                program.total([(1, arrivals[before, turn]), (-1, departures)], 0, 0)


def _minutes(vehicle, charger, kwh):
    kw = min(charger.keys["spot_kw"], vehicle.get("max_kw", float("inf")))
    return max(vehicle.get("charge_minutes", 0), vehicle.get("plug_minutes", 0) + 60 * kwh / kw)
