"""A case small enough to work out by hand: the paper's example of six sites 25 km apart."""

from dataclasses import replace

import numpy as np

import models
from models.case.plans import Charging, Cost, Plan, Plant, Station

NODES = ["1", "2", "3", "4", "5", "6"]
HOURS = np.arange(24)
# Half of the day's trips set out at 08:00, and the rest at 23:00.
TRAFFIC = 0.5 * np.isin(HOURS, (8, 23))
SUN = 0.8 * ((HOURS >= 9) & (HOURS < 15))
ROAD = {"node": NODES, "x": [0, 25, 50, 75, 100, 125], "y": [0] * 6}
BUSES = {"bus": ["root", "west", "east"], "road_node": ["", "1", "6"]}
LINES = {"from": ["root", "east"], "to": ["west", "west"], "r_ohm": [1, 2], "x_ohm": [2, 3]}
SITE_PV = {"site_pv.cost_per_kw": 400, "site_pv.max_kw": 500, "site_pv.life_years": 20}
BATTERY = {
    "battery.cost_per_kw": 10,
    "battery.cost_per_kwh": 30,
    "battery.round_trip": 0.81,
    "battery.max_kwh": 900,
    "battery.life_years": 10,
}
# A second way from 2 to 5, which is 10 km longer.
BYPASS = {
    "road.links": {"from": [*NODES[:-1], "2"], "to": [*NODES[1:], "5"], "km": [25] * 5 + [85]},
    "road.max_spacing_km": 100,
    "road.max_routes": 2,
    "road.max_detour": 0.1,
    "traffic.detour_per_km": 0.5,
}
NIGHT = {
    "name": "night",
    "spot_kw": 20,
    "spot_cost": 10,
    "service_level": 0.5,
    "stay_hours": 8,
    "arrival_profile": "evening",
}


def profiles(traffic=TRAFFIC, load=1.0):
    day = {"scenario": ["day"] * 24, "probability": [1] * 24, "hour": HOURS}
    return day | {"traffic": traffic, "pv": SUN, "flat": load * np.ones(24)}


def corridor(overrides=None, *, nodes=None, buses=None, lines=None):
    """`nodes`, `buses` and `lines` are columns to add to those tables."""
    return models.make_case(_settings(nodes, buses, lines)).vary(overrides or {})


def metered(overrides=None, *, nodes=None):
    """The corridor without its grid."""
    settings = _settings(nodes, None, None)
    del settings["grid"], settings["pv"], settings["stations"]["line_share"]
    del settings["prices"]["voltage_deviation"]
    return models.make_case(settings).vary(overrides or {})


def with_nights(case, overrides=None):
    """Its short vehicle takes 1 kWh a km, and its second stop is a rest from 20:00 to 04:00."""
    days = profiles() | {"evening": 1.0 * (HOURS == 20), "buy": np.where(HOURS == 2, 0.06, 0.1)}
    keys = {"kwh_per_km": 1, "charge_minutes": 30, "plug_minutes": 6, "chargers": ["fast", "night"]}
    changes = {f"vehicles.short.{key}": value for key, value in keys.items()}
    return case.vary(changes | {"chargers": [NIGHT], "scenarios.profiles": days}).vary(
        overrides or {}
    )


def day_and_night(fast=11, night=18, **sizes):
    """The stations that those need: 8.15 spots are busy at 2, and 18 vehicles rest at 6."""
    return {
        "2": {"spots": fast, "connection_kw": 100 * fast} | sizes,
        "6": {"spots": 2, "chargers": {"night": night}, "connection_kw": 200 + 20 * night} | sizes,
    }


def supplied(**sizes):
    """The usual two stations, each with a connection for all its spots or else these sizes."""
    spots = {"2": 13, "6": 12}
    return {at: {"spots": n, "connection_kw": 100 * n} | sizes for at, n in spots.items()}


def _settings(nodes, buses, lines):
    return {
        "name": "corridor",
        "road": {
            "nodes": ROAD | (nodes or {}),
            "links": {"from": NODES[:-1], "to": NODES[1:], "km": [25] * 5},
            "max_spacing_km": 25,
            "speed_kmh": 100,
        },
        "traffic": {
            "trips": {"origin": ["1", "1"], "destination": ["6", "2"], "per_day": [36, 4]},
            "entry_used_km": 50,
            "exit_reserve_km": 50,
        },
        "vehicles": [
            {"name": "short", "range_km": 100, "charge_minutes": 60, "share": 0.5},
            {"name": "long", "range_km": 400, "charge_minutes": 90, "share": 0.5},
        ],
        "stations": {
            "spot_kw": 100,
            "service_level": 0.8,
            "min_spots": 2,
            "max_spots": 40,
            "fixed_cost": 1000,
            "spot_cost": 100,
            "line_cost_per_kva_km": 2,
            "line_share": 0.1,
            "substation_cost_per_kva": 3,
            "life_years": 10,
        },
        "pv": {
            "max_plants": 1,
            "max_total_mva": 6,
            "reactive_control": False,
            "fixed_cost": 500,
            "cost_per_kva": 700,
            "life_years": 20,
        },
        "grid": {
            "buses": BUSES | (buses or {}),
            "lines": LINES | {"max_mva": [9, 9]} | (lines or {}),
            "loads": {"bus": ["east"], "profile": ["flat"], "p_mw": [1], "q_mvar": [0.3]},
            "kv": 20,
            "root": "root",
            "root_voltage": 1.0,
            "min_voltage": 0.9,
            "max_voltage": 1.1,
        },
        "prices": {
            "buy_per_kwh": 0.1,
            "sell_per_kwh": 0.05,
            "unserved_per_kwh": 10,
            "voltage_deviation": 1,
            "discount_rate": 0,
        },
        "scenarios": {"profiles": profiles()},
    }


def priced(case, stations=None, pv=None, stops=("2", "6"), charging=None, **keys):
    """A plan with these choices and the cost that goes with them. By default it keeps the rules."""
    stations = {"2": 13, "6": 12} if stations is None else stations
    flows = (Charging("1", "6", "short", tuple(stops)), Charging("1", "2", "short", ("2",)))
    sizes = {at: own if isinstance(own, dict) else {"spots": own} for at, own in stations.items()}
    pv = ({"east": 2.0} if case.has_grid else {}) if pv is None else pv
    plan = Plan.of(
        case=case.name,
        status="time_limit",
        lower_bound=None,
        gap=None,
        cost=Cost(*[0.0] * 7),
        stations=tuple(Station.of(node=at, **own) for at, own in sizes.items()),
        pv=tuple(Plant(*item) for item in pv.items()),
        charging=flows if charging is None else tuple(charging),
        **keys,
    )
    cost = vars(models.check(case, plan).cost) | {"total": 0}
    parts = {name: float(np.nan_to_num(amount)) for name, amount in cost.items()}
    return replace(plan, cost=Cost.of(**parts | {"total": sum(parts.values())}))


def reviewed(case, **choices):
    return models.check(case, priced(case, **choices))
