"""A case with no plan is told why; a case with a plan is never refused."""

from itertools import product
from statistics import NormalDist

import numpy as np
import pytest

from models import NoPlan, load_case, plan
from models.solve.diagnosis import check_plannable, explain_no_plan
from tests.models_tests.helpers import line_case, lines, nodes, one_day, random_grid

NOON = np.arange(24) == 12
# Line a - b carries 5 MVA, and base load passes that at noon alone.
HEAVY_NOON = {"scenarios.profiles": one_day(load=1 + 2 * NOON, pv=0.8 * NOON)}
HEAVY_NIGHT = {"scenarios.profiles": one_day(load=1 + 2 * np.roll(NOON, 12), pv=0.8 * NOON)}
CLOSED = "forbidden"


def refused(case):
    try:
        check_plannable(case)
    except NoPlan as error:
        return str(error)
    return ""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"road.links": {"from": range(1, 6), "to": range(2, 7), "km": [25, 130, 25, 25, 25]}},
            "on the trip 1 -> 6 the car vehicle cannot drive 2 -> 3, with no site between: "
            "130 km is 30 km beyond its range",
        ),
        ({"traffic.entry_used_km": 101}, "cannot reach its origin"),
        ({"traffic.exit_reserve_km": 101}, "Lower traffic.exit_reserve_km to 100"),
        (
            nodes(status={1: CLOSED, 2: CLOSED}, max_spots={3: 0}),
            "must charge at a site from 1 to 3 to stay in range, and no site there can serve it "
            "(forbidden: 1, 2; max_spots is 0: 3)",
        ),
        ({"stations.max_spots": 6}, "This flow alone needs 7 spots"),
        (nodes(status={2: CLOSED}, existing_spots={2: 4}), "site 2 is forbidden, but has 4"),
        (nodes(existing_spots={2: 60}), "site 2 has 60 existing_spots, but max_spots is 50"),
        (
            nodes(status={2: "required"}, max_spots={2: 3}) | {"stations.min_spots": 4},
            "site 2 must be open, but its max_spots, 3, is below stations.min_spots, 4",
        ),
        (
            nodes(status={3: CLOSED, 4: CLOSED}) | {"road.max_station_gap_km": 25},
            "road.max_station_gap_km = 25 needs a station at a site from 3 to 4",
        ),
        (HEAVY_NOON, "on line a - b, whose max_mva is 5 (in day, 12:00, the worst of 1 hour)"),
        (HEAVY_NIGHT | {"pv.max_plants": 2}, "even with all the PV allowed (in day, 00:00"),
        (HEAVY_NOON | {"pv.max_plants": 2, "pv.max_plant_mva": 1}, "even with all the PV"),
        ({"grid.min_voltage": 0.99}, "takes bus b down to 0.98"),
        ({"grid.kv": 0.4}, "more than the grid can carry at any voltage"),
    ],
)
def test_the_cause_is_named(changes, message):
    case = line_case(changes)
    assert message in refused(case)
    assert explain_no_plan(case) == refused(case)


def many_flows(count, max_spots):
    """Equal flows that each keep one spot busy, and must stop at 1, 2 or 3 and at 4, 5 or 6."""
    car = {"range_km": 100, "charge_minutes": 30, "share": 1 / count}
    return {
        "vehicles": [car | {"name": f"car{k}"} for k in range(count)],
        "traffic.daily_trips": 48 * count,
        "stations.service_level": 0.5,
        **nodes(max_spots=dict.fromkeys((1, 2, 3), max_spots)),
    }


def test_sites_too_small_together_are_named():
    message = refused(line_case(many_flows(10, max_spots=3)))
    assert "sites 1, 2, 3 cannot carry the traffic" in message
    assert "1.11 times" in message
    assert not refused(line_case(many_flows(9, max_spots=3)))


def test_flows_that_fit_only_if_split_are_explained_after_the_solver():
    case = line_case(many_flows(4, max_spots=3) | {"traffic.daily_trips": 4 * 96})
    assert not refused(case)
    assert "The fullest are sites 1, 2, 3: at best 89% full" in explain_no_plan(case)


def two_classes(night, vehicles=1, **columns):
    """Trucks that must stop at 3 and rest at 5; and on their way back, the reverse.

    Each way keeps one fast spot and four night spots busy.
    """
    truck = {"range_km": 100, "kwh_per_km": 0.2, "charge_minutes": 60, "share": 1 / vehicles}
    parking = {"name": "night", "spot_kw": 20, "stay_hours": 4, "arrival_profile": "traffic"}
    status = dict.fromkeys((1, 2, 4, 6), CLOSED)
    return {
        "vehicles": [
            truck | {"name": f"truck{k}", "chargers": ["fast", "night"]} for k in range(vehicles)
        ],
        "chargers": [parking | night],
        "traffic.trips": {"origin": [1, 6], "destination": [6, 1], "per_day": [24, 24]},
        "stations.service_level": 0.5,
        **nodes(**{"status": status, "metered": dict.fromkeys(range(1, 7), True)} | columns),
    }


BATTERY = {f"battery.{key}": 1 for key in ("cost_per_kwh", "cost_per_kw", "life_years", "max_kwh")}
NO_ROOM = {
    "a class that one site lacks": (
        two_classes({}, max_spots_night={5: 0}),
        "must charge at a site from 4 to 6, at a charger of the class night, to stay in range, and "
        "no site there can serve it (forbidden: 4, 6; max_spots_night is 0: 5). This flow alone "
        "needs 4 night spots in its busiest hour. Raise max_spots_night at 5.",
    ),
    "a class too small for one flow": (
        two_classes({"max_spots": 3}),
        "max_spots_night is 3: 5). This flow alone needs 4 night spots in its busiest hour. "
        "Raise max_spots_night at 5.",
    ),
    "the first class": (
        two_classes({}, max_spots={3: 0}),
        "max_spots is 0: 3). This flow alone needs 1 fast spot in its busiest hour.",
    ),
    "flows that crowd a class": (
        two_classes({}, vehicles=4, max_spots_night={5: 2}),
        "the night spots at site 5 cannot carry the traffic that must charge there: in day, 00:00 "
        "it is 2 times what max_spots_night can serve. That takes 4 spots or more, and 2 are",
    ),
    "two classes on one meter": (
        two_classes({}, max_kw={5: 100}),
        "site 5 needs 1 fast spot and 4 night spots or more. That takes 130 kW, but it can have "
        "only 100 kW. Raise max_kw there",
    ),
    "spots that another class must have": (
        two_classes({}, max_kw={5: 100}) | {"stations.min_spots": 1},
        "100 kW feeds 2 night spots beside those that other classes must have: 5)",
    ),
    "a battery that would help": (
        two_classes({}, max_kw={5: 60}) | BATTERY,
        "Raise max_kw or max_battery_kwh at 5.",
    ),
    "a battery that would not": (
        two_classes({}, max_kw={5: 60}) | BATTERY | {"stations.min_grid_share": 1},
        "Raise max_kw at 5.",
    ),
}


@pytest.mark.parametrize("name", NO_ROOM)
def test_the_class_that_lacks_room_is_named_with_its_site(name):
    changes, message = NO_ROOM[name]
    with pytest.raises(NoPlan) as error:
        plan(line_case(changes))
    assert message in str(error.value)


def test_two_classes_just_fit_the_power_that_was_asked_for():
    found = plan(line_case(two_classes({}, max_kw={5: 130})))
    built = {each.node: (each.spots, each.chargers["night"]) for each in found.stations}
    assert built == {"3": (1, 4), "5": (1, 4)}


@pytest.mark.parametrize(
    "changes",
    [
        HEAVY_NOON | {"pv.max_plants": 1},
        {"grid.min_voltage": 0.99, "pv.max_plants": 1, "pv.reactive_control": True},
        # The cone relaxation can burn power to lower a voltage.
        {"grid.root_voltage": 1.06, "grid.lines": lines(max_mva=[None, None])},
    ],
)
def test_base_load_that_something_might_mend_is_left_to_the_solver(changes):
    case = line_case(changes)
    assert not refused(case)
    assert explain_no_plan(case).count("base load alone") >= 1
    assert "max_spots" not in explain_no_plan(case)


@pytest.mark.parametrize("name", ["paper-1", "paper-6", "small-a", "small-b", "small-c"])
def test_cases_with_known_plans_pass(name, small_cases):
    assert not refused(load_case(small_cases / name if name.startswith("small") else name))


def stations_can_serve(case):
    flows, sites, traffic = case.flows, case.sites, case.scenarios.traffic[0]
    z = NormalDist().inv_cdf(case.stations.service_level)
    stops = np.array(list(product([0, 1], repeat=len(flows.site))))
    fine = ~stops[:, sites.forbidden[flows.site]].any(axis=1)
    for first, last in zip(flows.subpath_first, flows.subpath_last, strict=True):
        fine &= stops[:, first : last + 1].any(axis=1)
    load = flows.work[:, None] * np.array([np.roll(traffic, lag) for lag in flows.lag])
    for site, most in enumerate(sites.max_spots):
        busy = (stops[fine] * (flows.site == site)) @ load
        fine[fine] = (busy + z * np.sqrt(busy) <= most).all(axis=1)
    return fine.any()


def test_no_refusal_of_the_stations_is_wrong():
    rng, outcomes = np.random.default_rng(1), []
    for _ in range(80):
        trips = {"origin": [1, 5, 2], "destination": [4, 2, 5], "per_day": rng.uniform(50, 200, 3)}
        most = dict(enumerate(rng.integers(1, 14, 6), start=1))
        case = line_case(
            nodes(max_spots=most, status={rng.integers(1, 9): CLOSED})
            | {"traffic.trips": trips, "road.speed_kmh": 30}
            | {"scenarios.profiles": one_day(traffic=rng.dirichlet([3] * 24))}
        )
        outcomes.append((refused(case), stations_can_serve(case)))
    assert not any(message and possible for message, possible in outcomes)
    assert sum("cannot carry" in message for message, _ in outcomes) >= 3
    assert sum(possible for _, possible in outcomes) >= 10


def grid_can_serve(case):
    """One hour's cone program, with PV sized freely at every bus within the total."""
    cp = pytest.importorskip("cvxpy")
    feeder, count = case.feeder, len(case.feeder.labels)
    far, near = feeder.far_end, feeder.near_end
    r, x = feeder.r_ohm / feeder.kv**2, feeder.x_ohm / feeder.kv**2
    p, q, current = (cp.Variable(count - 1) for _ in range(3))
    v, rating, pv_p, pv_q = (cp.Variable(count) for _ in range(4))
    feeds = np.eye(count)[near].T
    rules = [
        p == (pv_p - feeder.load_mw[0] + feeds @ (p - cp.multiply(r, current)))[far],
        q == (pv_q - feeder.load_mvar[0] + feeds @ (q - cp.multiply(x, current)))[far],
        v[far] - v[near]
        == 2 * (cp.multiply(r, p) + cp.multiply(x, q)) - cp.multiply(r**2 + x**2, current),
        cp.SOC(current + v[far], cp.vstack([2 * p, 2 * q, current - v[far]])),
        current <= feeder.max_mva**2,
        v >= feeder.min_voltage**2,
        v <= feeder.max_voltage**2,
        pv_p >= 0,
        pv_p <= cp.multiply(feeder.pv_output[0], rating),
        cp.SOC(rating, cp.vstack([pv_p, pv_q])),
        cp.sum(rating) <= case.pv.max_total_mva,
        *([] if case.pv.reactive_control else [pv_q == 0]),
    ]
    problem = cp.Problem(cp.Minimize(0), rules)
    problem.solve(solver="CLARABEL")
    return problem.status == "optimal"


def test_no_refusal_of_the_grid_is_wrong_and_without_pv_none_is_missed():
    rng, outcomes = np.random.default_rng(2), []
    for trial in range(60):
        pv = {
            "pv.max_plants": 9,
            "pv.max_total_mva": trial % 3,
            "pv.reactive_control": trial % 2 == 0,
        }
        profiles = {"scenarios.profiles": one_day(pv=rng.random()), "grid.min_voltage": 0.96}
        case = line_case(random_grid(rng) | pv | profiles)
        outcomes.append((bool(refused(case)), grid_can_serve(case)))
    assert (True, True) not in outcomes
    assert (False, False) not in outcomes[::3]
    assert outcomes.count((True, False)) >= 10
    assert outcomes.count((False, True)) >= 10
