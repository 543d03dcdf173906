"""Seeded random cases of the paper's size, so that no constant is fitted to its six."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, distance_matrix

import models


def random_case(seed: int, *, days: int = 72, trips: int | None = None) -> models.Case:
    """A road, a grid, profiles and rules. Every third seed has a grid too weak for its traffic.

    `days` is the number of scenarios. With `trips`, that many pairs of nodes have traffic.
    """
    random = np.random.default_rng(seed)
    count = int(random.integers(20, 31)) if trips is None else 70
    place = random.uniform(0, random.uniform(300, 420), (count, 2))
    weight = np.round(random.lognormal(3, 1, count)) + 1
    daily_trips = float(random.choice([10_000, 20_000, 30_000, 40_000]))
    spot_kw = float(random.choice([44, 44, 100]))
    ranges = np.sort(random.choice([200, 250, 300, 400, 500], random.integers(2, 5), replace=False))
    settings = {
        "name": f"random-{seed}",
        "road": {
            "nodes": {
                "node": list(range(count)),
                "weight": weight,
                "x": place[:, 0],
                "y": place[:, 1],
                "spare_kva": random.choice([0, 500, 1000], count),
                "cost_factor": np.round(random.uniform(0.9, 1.4, count), 2),
            },
            "links": _links(random, place),
            "max_spacing_km": float(random.choice([25, 30, 40])),
            "speed_kmh": float(random.choice([80, 100, 120])),
        },
        "traffic": {
            "daily_trips": daily_trips,
            "gravity_exponent": float(random.choice([1.0, 1.5, 2.0])),
            "entry_used_km": float(random.choice([60, 100])),
            "exit_reserve_km": float(random.choice([50, 100])),
        },
        "vehicles": [
            {
                "name": f"{km}km",
                "range_km": float(km),
                "charge_minutes": km * 0.21 * 44 / spot_kw,
                "share": 1 / len(ranges),
            }
            for km in ranges
        ],
        "stations": {
            "spot_kw": spot_kw,
            "service_level": float(random.choice([0.7, 0.8, 0.9, 0.95])),
            "min_spots": int(random.choice([0, 0, 4])),
            "max_spots": int(random.choice([150, 200, 300])),
            "whole_spots": bool(random.random() < 0.85),
            "fixed_cost": float(random.choice([163_000, 163_000, 500_000])),
            "spot_cost": 720 * spot_kw,
            "line_cost_per_kva_km": 120,
            "line_share": 0.1,
            "substation_cost_per_kva": 788,
            "life_years": 15,
        },
        "pv": {
            "max_plants": int(random.choice([0, 1, 2, 3, 5, 8])),
            "max_total_mva": float(random.choice([40, 90, 150])),
            "min_plant_mva": float(random.choice([0, 0, 5])),
            "max_plant_mva": float(random.choice([np.inf, np.inf, 25])),
            "reactive_control": bool(random.random() < 0.6),
            "fixed_cost": float(random.choice([0, 0, 500_000])),
            "cost_per_kva": float(random.choice([1400, 1770])),
            "life_years": 15,
        },
        "grid": _grid(
            random, place, spare_mva=(0.00002 if seed % 3 == 2 else 0.0003) * daily_trips
        ),
        "prices": {
            "buy_per_kwh": 0.094,
            "sell_per_kwh": float(random.choice([0.04, 0.0658])),
            "unserved_per_kwh": float(random.choice([2, 1000, 1000])),
            "voltage_deviation": 1.21,
            "discount_rate": 0.08,
        },
        "scenarios": {"profiles": _profiles(random, days)},
    }
    if trips is not None:
        pairs = random.permutation(np.argwhere(~np.eye(count, dtype=bool)))[:trips]
        per_day = weight[pairs].prod(axis=1)
        table = {"origin": pairs[:, 0], "destination": pairs[:, 1], "per_day": per_day}
        settings["traffic"] |= {"trips": table, "gravity_exponent": None}
    return models.make_case(settings)


def _links(random: np.random.Generator, place: np.ndarray) -> dict:
    """A spanning tree, and some of the other short links between neighbours."""
    km = distance_matrix(place, place)
    corners = np.sort(Delaunay(place).simplices, axis=1)
    near = np.unique(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]]), axis=0)
    extra = near[(km[tuple(near.T)] < 130) & (random.random(len(near)) < 0.55)]
    tree = np.sort(np.argwhere(minimum_spanning_tree(km).toarray()), axis=1)
    ends = np.unique(np.vstack([tree, extra]), axis=0)
    return {"from": ends[:, 0], "to": ends[:, 1], "km": np.ceil(1.15 * km[tuple(ends.T)])}


def _grid(random: np.random.Generator, place: np.ndarray, spare_mva: float) -> dict:
    """Each bus hangs on the nearest one that is closer to the middle of the map."""
    count = int(random.integers(10, 17))
    node = random.choice(len(place), count, replace=False)
    node = node[np.argsort(np.linalg.norm(place[node] - place.mean(axis=0), axis=1))]
    km = distance_matrix(place[node], place[node])
    parent = [-1] + [int(np.argmin(km[bus, :bus])) for bus in range(1, count)]
    load = random.uniform(1, 3, (count, 2))
    beyond = np.column_stack([1.1 * load.sum(axis=1), np.ones(count)])
    for bus in range(count - 1, 0, -1):
        beyond[parent[bus]] += beyond[bus]
    max_mva = beyond[:, 0] + spare_mva * beyond[:, 1] ** 0.8 * random.uniform(0.4, 1.6, count)
    r_ohm = np.minimum(random.uniform(25, 50, count) / max_mva, 6)
    return {
        "buses": {"bus": list(range(count + 1)), "road_node": ["", *node]},
        "lines": {
            "from": np.add(parent, 1),
            "to": np.arange(1, count + 1),
            "r_ohm": r_ohm,
            "x_ohm": 3 * r_ohm,
            "max_mva": max_mva,
        },
        "loads": {
            "bus": np.repeat(np.arange(1, count + 1), 2),
            "profile": ["homes", "shops"] * count,
            "p_mw": load.ravel(),
            "q_mvar": 0.35 * load.ravel(),
        },
        "kv": 110,
        "root": "0",
        "root_voltage": 1.04,
        "min_voltage": 0.94,
        "max_voltage": 1.06,
    }


def _profiles(random: np.random.Generator, days: int) -> dict:
    hour = np.arange(24)

    def daily(least: float, most: float) -> np.ndarray:
        return random.uniform(least, most, (days, 1))

    def bump(at: np.ndarray | float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - at) / width) ** 2)

    traffic = 0.08 + daily(0.2, 1) * bump(daily(7, 9), 2) + bump(daily(15, 18), 3)
    columns = {
        "traffic": daily(0.8, 1.1) * traffic / traffic.sum(axis=1, keepdims=True),
        "pv": daily(0.45, 1) * np.clip(1.3 * np.cos((hour - 12) / daily(3.4, 4.6)), 0, 1),
        "homes": daily(0.75, 1) * (0.45 + 0.55 * bump(daily(18, 20), 2.5)),
        "shops": daily(0.6, 1) * (0.25 + 0.75 * bump(daily(12, 14), 4)),
    }
    return {
        "scenario": np.repeat(np.arange(days), 24),
        "probability": np.repeat(random.dirichlet(np.full(days, 4.0)), 24),
        "hour": np.tile(hour, days),
    } | {name: values.ravel() for name, values in columns.items()}
