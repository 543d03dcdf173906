import dataclasses
from datetime import datetime, timedelta

import numpy as np

from models import make_case
from models.readers.tables.settings import overridden

GRID_KEYS = ("buses", "lines", "loads", "kv", "root", "root_voltage", "min_voltage", "max_voltage")


def one_day(traffic=1 / 24, pv=0.0, load=1.0, **others):
    columns = {"traffic": traffic, "pv": pv, "load": load, **others}
    return {
        "scenario": ["day"] * 24,
        "probability": [1] * 24,
        "hour": range(24),
        **{name: np.broadcast_to(values, 24) for name, values in columns.items()},
    }


def line_settings():
    """The paper's example: six sites 25 km apart, range 100, both margins 50."""
    return {
        "road": {
            "nodes": {"node": [1, 2, 3, 4, 5, 6]},
            "links": {"from": [1, 2, 3, 4, 5], "to": [2, 3, 4, 5, 6], "km": [25] * 5},
            "max_spacing_km": 1000,
            "speed_kmh": 100,
        },
        "traffic": {
            "trips": {"origin": [1], "destination": [6], "per_day": [240]},
            "entry_used_km": 50,
            "exit_reserve_km": 50,
        },
        "vehicles": [{"name": "car", "range_km": 100, "charge_minutes": 30, "share": 1}],
        "stations": {
            "spot_kw": 50,
            "service_level": 0.8,
            "min_spots": 0,
            "max_spots": 50,
            "fixed_cost": 100_000,
            "spot_cost": 30_000,
            "line_cost_per_kva_km": 120,
            "line_share": 0.1,
            "substation_cost_per_kva": 800,
            "life_years": 15,
        },
        "pv": {
            "max_plants": 0,
            "max_total_mva": 10,
            "reactive_control": False,
            "fixed_cost": 0,
            "cost_per_kva": 1700,
            "life_years": 15,
        },
        "grid": {
            "buses": {"bus": ["sub", "a", "b"], "road_node": [None, 1, 6]},
            "lines": lines(),
            "loads": {"bus": ["b"], "profile": ["load"], "p_mw": [2], "q_mvar": [0.5]},
            "kv": 20,
            "root": "sub",
            "root_voltage": 1.0,
            "min_voltage": 0.95,
            "max_voltage": 1.05,
        },
        "prices": {
            "buy_per_kwh": 0.1,
            "sell_per_kwh": 0.05,
            "unserved_per_kwh": 10,
            "voltage_deviation": 1,
            "discount_rate": 0.08,
        },
        "scenarios": {"profiles": one_day()},
    }


def lines(**changed):
    ends = {"from": ["sub", "b"], "to": ["a", "a"]}
    return ends | {"r_ohm": [1, 1], "x_ohm": [2, 2], "max_mva": [10, 5]} | changed


def line_case(changes=None):
    return make_case(overridden(line_settings(), changes or {}))


def nodes(**columns):
    """The line case's nodes, with some columns given as {node: value}."""
    labels = range(1, 7)
    cells = {name: [given.get(node) for node in labels] for name, given in columns.items()}
    return {"road.nodes": {"node": list(labels), **cells}}


def random_grid(rng):
    """Changes that give the line case a random tree, its rows and line ends in any order."""
    count = int(rng.integers(2, 7))
    ends = [rng.permutation([bus, rng.integers(bus)]) for bus in rng.permutation(range(1, count))]
    from_, to = np.transpose(ends)
    r, x, limit = rng.uniform([0.2, 0.2, 1], [3, 4, 8], (count - 1, 3)).T
    p, q = rng.uniform([-0.3, -0.2], [2, 1], (count, 2)).T
    return {
        "grid.root": "0",
        "grid.buses": {"bus": rng.permutation(count), "road_node": [1] * count},
        "grid.lines": {"from": from_, "to": to, "r_ohm": r, "x_ohm": x, "max_mva": limit},
        "grid.loads": {"bus": range(count), "profile": ["load"] * count, "p_mw": p, "q_mvar": q},
    }


def real_grid(rng):
    """As `random_grid`, with shunts, taps, upgrades, and a second root behind an open switch."""
    grid = random_grid(rng)
    buses, lines = grid["grid.buses"], grid["grid.lines"]
    count = len(buses["bus"])
    more = {"from": ["r", 0], "to": ["s", "s"], "r_ohm": [1, 1], "x_ohm": [2, 2], "max_mva": [2, 2]}
    lines = {name: np.array([*lines[name], *more[name]], dtype=object) for name in lines}
    lines |= {
        "closed": [True] * count + [False],
        "ratio": rng.choice([1, 0.97, 1.02], count + 1),
        "g_mw": rng.uniform(0, 0.05, count + 1),
        "b_mvar": rng.uniform(0, 0.3, count + 1),
        "upgrade_mva": 2 * lines["max_mva"],
        "upgrade_cost": rng.uniform(1e4, 1e6, count + 1),
    }
    buses = {
        "bus": [*buses["bus"], "r", "s"],
        "road_node": [1] * count + [None, 6],
        "root_voltage": [None] * count + [1.03, None],
        "g_mw": rng.uniform(0, 0.1, count + 2),
        "b_mvar": rng.uniform(-0.3, 0.3, count + 2),
    }
    return grid | {"grid.buses": buses, "grid.lines": lines}


def matpower_case(path, changes=None):
    own = {f"grid.{key}": None for key in GRID_KEYS}
    return line_case(own | {"grid.matpower": path, "traffic.daily_trips": 0} | (changes or {}))


def fingerprint(value):
    """Everything that a plan depends on, in a form that == compares."""
    if hasattr(value, "vary"):
        parts = ("sites", "routes", "feeder", "vehicles", "stations", "classes", "pv", "prices")
        parts = [part for part in parts if part != "feeder" or value.has_grid]
        scalars = [value.road.speed_kmh, value.traffic.entry_used_km, value.traffic.exit_reserve_km]
        days = [value.scenarios.names, value.scenarios.probability, value.scenarios.traffic]
        days += [value.scenarios.profiles[name] for name in value.timing_profiles]
        return fingerprint([*(getattr(value, part) for part in parts), *scalars, *days])
    if dataclasses.is_dataclass(value):
        return [fingerprint(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, list | tuple):
        return [fingerprint(item) for item in value]
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)


def moments(year, minutes=60):
    start = datetime(year, 1, 1)
    count = (datetime(year + 1, 1, 1) - start) // timedelta(minutes=minutes)
    return [start + timedelta(minutes=minutes * k) for k in range(count)]


def traffic_at(moment):
    rush = 900 * (moment.weekday() < 5 and moment.hour in (7, 17))
    return 200 + 40 * min(moment.hour, 24 - moment.hour) + rush + 5 * moment.month


def sunshine_at(moment):
    clearness = (0.2, 0.55, 0.9, 0.95, 1.0)[moment.day * 7 % 5]
    return round(clearness * max(0.0, 1 - ((moment.hour - 12) / 6) ** 2), 4)


def load_at(moment):
    return 50 + moment.hour + 20 * (moment.weekday() < 5) + moment.day % 3


FEEDER = """\
function mpc = feeder
%% A feeder of four buses, whose slack bus isn't the first.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    2   1   1.0  0.3  0  0  1  1  0  20  1  1.1  0.9;
    1   3   0    0    0  0  1  1  0  20  1  1    1;
    3   1   0.5  0.1  0  0  1  1  0  20  1  1.1  0.9;
    400 1   0.25 0.1  0  0  1  1  0  20  1  1.06 0.94;
];
mpc.gen = [
    1  0  0  10  -10  1.02  100  1  10  0;
];
mpc.branch = [
    1    2  0.01  0.02  0  12  0  0  0  0  1  -360  360;
    3    2  0.02  0.03  0  0   0  0  0  0  1  -360  360;
    400  2  0.03  0.04  0  6   0  0  1  0  1  -360  360;
    400  3  0.03  0.04  0  6   0  0  0  0  0  -360  360;
];
mpc.bus_name = { 'it''s 50% [east'; 'b'; 'c'; 'd' };
"""

NETWORK = """\
<NUMBER OF ZONES> 4
<NUMBER OF NODES> 4
<FIRST THRU NODE> 1
<NUMBER OF LINKS> 8
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\t;
\t1\t2\t900\t40\t1\t;
\t2\t1\t900\t42\t1\t;
\t2\t3\t900\t50\t1\t;
\t3\t2\t900\t50\t1\t;
\t3\t4\t900\t30\t1\t;
\t4\t3\t900\t30\t1\t;
\t1\t4\t900\t130\t1\t;
\t4\t1\t900\t110\t1\t;
"""

TRIPS = """\
<NUMBER OF ZONES> 4
<TOTAL OD FLOW> 460.5
<END OF METADATA>

Origin 1
  1 : 10.0;  2 : 0.0;  3 : 100.5;
  4 : 200.0;
Origin 4
  1 : 150.0;
"""
