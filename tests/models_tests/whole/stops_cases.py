"""Seeded cases with stops by the km, classes of charger, parking and waits in minutes."""

import json
import math

import numpy as np

from .cases import Dice, _without_none, random_settings
from .chargers import read_chargers
from .model import WholeModel


def random_stops_settings(seed, feeder=False):
    """The case of `random_settings`, with other vehicles, trips and chargers."""
    # Dice of their own, which do not repeat the older case's throws.
    settings, dice = random_settings(seed, feeder), Dice([seed, 1])
    _add_profiles(dice, settings["scenarios"]["profiles"])
    classes = _classes(dice, settings["stations"])
    vehicles = _vehicles(dice, classes)
    for keys in classes:
        _lengthen_stay(keys, classes[0], vehicles)
    settings["vehicles"] = vehicles
    settings["chargers"] = classes[1:]
    _change_trips(dice, settings, parking=any("stay_hours" in keys for keys in classes))
    _add_columns(dice, settings["road"]["nodes"], classes)
    _change_supply(dice, settings)
    _loosen_limits(dice, settings)
    return _without_none(settings | {"chargers": classes[1:] or None})


def on_an_earlier_plan(settings, folder):
    """The same case, where the best plan for half of its trips stands. That must have one."""
    traffic, path = settings["traffic"], folder / "earlier.json"
    fewer = traffic.get("daily_trips", sum(traffic["trips"]["per_day"])) / 2
    earlier = WholeModel(settings | {"traffic": traffic | {"daily_trips": fewer}}).best_plan()
    assert earlier is not None
    path.write_text(json.dumps(earlier))
    return settings | {"existing": str(path)}


def _name(keys):
    return keys.get("name", "fast")


def _add_profiles(dice, profiles):
    days = len(profiles["hour"]) // 24
    leisure = dice.random.uniform(0.1, 1, (days, 24)) ** 2
    # Rests begin in a few hours only, and last past midnight.
    evening = dice.random.uniform(0.2, 1, (days, 24)) * (np.arange(24) >= dice.pick(0, 15, 19))
    for name, shape in (("leisure", leisure), ("evening", evening)):
        profiles[name] = (shape / shape.sum(axis=1, keepdims=True)).ravel()


def _service(dice):
    pick = dice.pick
    wait = {
        "max_wait_minutes": pick(2, 5, 20),
        "session_minutes": pick(20, 45),
        "session_cv": pick(None, 0, 0.3),
    }
    return _without_none(pick({"service_level": 0.5}, {"service_level": pick(0.8, 0.95)}, wait))


def _parking(dice):
    return {
        "spot_kw": dice.pick(22, 50, 100),
        "spot_cost": dice.pick(0, 4_000, 15_000),
        "max_spots": dice.pick(14, 24),
        "stay_hours": dice.pick(1, 3, 8, 11),
        "arrival_profile": dice.pick("evening", "evening", "traffic"),
    }


def _classes(dice, stations):
    """The sections of all classes, of which the first is `stations` itself."""
    pick = dice.pick
    del stations["service_level"]
    stations.pop("whole_spots", None)
    stations |= _service(dice) | {"spot_kw": pick(100, 150, 350)}
    if dice.chance(0.15):
        stations |= _parking(dice) | {"name": "depot"}
    classes = [stations]
    for name in pick((), ("night",), ("night",), ("ccs",), ("night", "ccs"), ("ccs", "night")):
        keys = {
            "name": name,
            "spot_kw": pick(None, 50, 150),
            "spot_cost": pick(None, 0, 25_000),
            "simultaneity": pick(None, 1, 0.5),
            "min_spots": pick(None, None, None, 1),
            "max_spots": pick(None, 6),
        }
        if name == "night":
            keys |= _parking(dice) | pick({"service_level": 0.5}, _service(dice), {})
        else:
            keys |= pick(_service(dice), {})
        classes.append(_without_none(keys))
    levels = {keys.get("service_level", 0.5) for keys in classes}
    if levels == {0.5} and not any("max_wait_minutes" in keys for keys in classes):
        stations["whole_spots"] = dice.chance(0.5)
    return classes


def _vehicles(dice, classes):
    pick, names = dice.pick, [*map(_name, classes)]
    passing = [_name(keys) for keys in classes if "stay_hours" not in keys]
    shares, vehicles = pick((1,), (1,), (0.6, 0.4), (1, 0), (0.7, 0.3, 0)), []
    for name, share in zip(("truck", "car", "van"), shares, strict=False):
        vehicle = {
            "name": name,
            "share": share,
            "range_km": pick(110, 130, 160, 200),
            "traffic_profile": pick(None, None, "leisure"),
            "entry_used_km": pick(None, None, None, 0, 90),
            "exit_reserve_km": pick(None, None, None, 0, 70),
        }
        if passing and dice.chance(0.1 if name == "truck" else 0.5):
            cycle = [pick(*passing, passing[-1])]
            vehicle["charge_minutes"] = pick(20, 45)
        else:
            order = [names[k] for k in dice.random.permutation(len(names))]
            cycle = [*order, *dice.column(2, *names)][: pick(1, 2, 2, 3)]
            vehicle |= {
                "kwh_per_km": pick(0.2, 0.6, 1.1),
                "charge_minutes": pick(None, None, 0, 25),
                "plug_minutes": pick(None, 5),
                "max_kw": pick(None, None, 60, 120),
            }
        if set(cycle) != {names[0]} or dice.chance(0.3):
            vehicle["chargers"] = cycle
        vehicles.append(_without_none(vehicle))
    return vehicles


def _lengthen_stay(keys, first, vehicles):
    """A stay too short to fill a battery is bad input."""
    for vehicle in vehicles:
        if "stay_hours" in keys and _name(keys) in vehicle.get("chargers", [_name(first)]):
            kw = min(keys["spot_kw"], vehicle.get("max_kw", math.inf))
            hours = vehicle["range_km"] * vehicle["kwh_per_km"] / kw
            hours += vehicle.get("plug_minutes", 0) / 60
            keys["stay_hours"] = max(keys["stay_hours"], math.ceil(hours))


def _change_trips(dice, settings, parking):
    traffic, towns = settings["traffic"], settings["road"]["nodes"]["node"]
    # A trip from end to end makes several stops likely.
    longest = dice.pick((towns[0], towns[-1]), (towns[-1], towns[0]))
    older = zip(traffic["trips"]["origin"], traffic["trips"]["destination"], strict=True)
    pairs = list(dict.fromkeys([longest, *older]))[: 7 - len(settings["vehicles"])]
    trips = [(*pair, "") for pair in pairs]
    for vehicle in settings["vehicles"]:
        if vehicle["share"] == 0 or dice.chance(0.15):
            trips.append((*dice.pick(longest[::-1], *pairs), vehicle["name"]))
    columns = ("origin", "destination", "vehicle")
    table = dict(zip(columns, map(list, zip(*trips, strict=True)), strict=True))
    most = 12 if parking else 40
    table["per_day"] = dice.random.uniform(2, most, len(trips)).tolist()
    traffic["trips"] = table | ({} if any(table["vehicle"]) else {"vehicle": None})
    traffic["daily_trips"] = dice.pick(None, None, None, 0.5 * most * len(trips))
    if traffic["entry_used_km"] + traffic["exit_reserve_km"] < 80:
        # The roads are short, so that hardly anyone would charge.
        traffic["exit_reserve_km"] = 80
    if "max_group_per_day" in traffic:
        traffic["max_group_per_day"] = 0.6 * most


def _add_columns(dice, nodes, classes):
    count = len(nodes["node"])
    statuses = nodes.get("status", [""] * count)
    for name in map(_name, classes[1:]):
        existing = [""] * count
        if dice.chance(0.3):
            existing = ["" if status else dice.pick("", "", 1, 3) for status in statuses]
            nodes[f"existing_spots_{name}"] = existing
        if dice.chance(0.3):
            nodes[f"max_spots_{name}"] = [
                dice.pick("", "", 3 if spots else 0, 4, 18) for spots in existing
            ]
    for keys in classes[1:]:
        if 0 in nodes.get(f"max_spots_{keys['name']}", []):
            keys.pop("min_spots", None)


def _change_supply(dice, settings):
    stations, nodes = settings["stations"], settings["road"]["nodes"]
    stations["min_grid_share"] = dice.pick(None, None, 0.4, 0.8, 1)
    short_of_power = dice.chance(0.2)
    if short_of_power:
        # With few spots fed at once and no battery, the busiest hours go partly unserved.
        stations["simultaneity"], settings["battery"] = 0.3, None
    if short_of_power or "max_kw" in stations:
        # Enough for a part of the spots allowed: often too little, but seldom for every plan.
        chargers = read_chargers(settings).values()
        full = sum(charger.at_once * charger.keys["max_spots"] for charger in chargers)
        stations["max_kw"] = full * dice.pick(0.25, 0.4, 0.6)
    if "max_kw" in nodes:
        usual = stations.get("max_kw", 2000)
        nodes["max_kw"] = [
            "" if kw == "" else dice.pick(0, 0.4, 0.6, 3) * usual for kw in nodes["max_kw"]
        ]


def _loosen_limits(dice, settings):
    """Shorter ranges and more classes would leave many older cases with no plan, or no charging."""
    stations, traffic = settings["stations"], settings["traffic"]
    if dice.chance(0.1):
        return
    may_lose = {"lost_per_trip", "lost_per_km"} & set(traffic)
    if may_lose:
        traffic["lost_per_trip"] = traffic.get("lost_per_trip", 0) + dice.pick(15, 40, 100)
    if "max_stations" in stations:
        stations["max_stations"] += 1 if may_lose else 3
    if "budget" in settings:
        settings["budget"]["max_investment"] += 4e5 if may_lose else 1.5e6
