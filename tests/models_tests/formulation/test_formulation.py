"""The standard form says what the paper says."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import conic
import models
from models.assets.plant import Plants
from models.case.streams import undominated
from models.formulation.formulation import Formulation
from models.review.operation import operate
from tests.models_tests.oracles import GridOracle
from tests.models_tests.tiny import tiny_case, tiny_settings


def test_the_papers_pv_costs_what_its_table_says():
    per_mva = Plants(models.load_case("paper-3")).mva_cost
    assert round(71.52 * per_mva / 1e6, 2) == 14.79


def test_a_cone_of_any_hour_reads_as_in_the_paper():
    model = Formulation(models.load_case("paper-3"))
    problem, lines = model.problem, len(model.case.feeder.far_end)
    assert problem.scenario_count == 1728
    line, inverter = problem.cone(1000, 0), problem.cone(1000, lines)
    assert line.B.shape[0] == 3
    assert line.A.nnz == line.c.nnz == inverter.A.nnz == inverter.d.nnz == 0
    assert list(inverter.c.indices) == [model.plants.size.index[0]]
    assert inverter.B.shape[0] == inverter.B.nnz == 2


def test_the_hours_see_only_energy_and_ratings():
    model = Formulation(models.load_case("paper-3"))
    linked = np.flatnonzero(np.diff(model.problem.scenarios[0].A.indptr))
    assert list(linked) == [*model.stops.energy.index, *model.plants.size.index]


@given(st.integers(0, 10**6))
def test_undominated_hours_hold_every_peak(seed):
    random = np.random.default_rng(seed)
    hours, work = random.integers(0, 5, (30, 3)) / 4, random.random((3, 10))
    assert (undominated(hours) @ work).max(axis=0) == pytest.approx((hours @ work).max(axis=0))


def random_grid(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 9))
    grid = tiny_settings(seed)["grid"] | {
        "root": "0",
        "buses": {"bus": list(range(count)), "road_node": ["A"] + [""] * (count - 1)},
        "lines": {
            "from": [int(random.integers(bus)) for bus in range(1, count)],
            "to": list(range(1, count)),
            "r_ohm": random.uniform(0.1, 1.5, count - 1),
            "x_ohm": random.uniform(0.1, 1.5, count - 1),
            "max_mva": random.uniform(1.8, 3, count - 1),
        },
        "loads": {
            "bus": list(range(count)),
            "profile": ["homes"] * count,
            "p_mw": random.uniform(0, 0.2, count),
            "q_mvar": random.uniform(0, 0.05, count),
        },
    }
    rating = random.uniform(0, 0.4, count) * (random.random(count) < 0.5) * (np.arange(count) > 0)
    demand = random.uniform(0, 1.5, (24, count)) * (random.random((24, count)) < 0.5)
    return tiny_case(seed, grid=grid), demand, rating


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_clarabel_agrees_on_the_hours_of_random_grids(seed):
    case, demand, rating = random_grid(seed)
    hours = operate(case, demand, {"mva": rating, "plant": rating > 0})
    ours = 365 * (hours.energy_cost + hours.unserved_cost + hours.voltage_cost).sum()
    theirs = GridOracle(case, np.arange(1, len(rating))).operation(demand, rating[1:])
    assert ours == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("rating", [0, 1e-7, 1.5])
def test_hours_have_no_duality_gap_even_without_an_interior(rating):
    model = Formulation(tiny_case(1))
    x = model.point(np.ones(6), np.arange(model.stops.stop.size) % 3 == 0, np.array([rating, 0]))
    hours = model.problem.scenarios[0]
    for A, B, e in map(hours.blocks, (3, 12, 19)):
        solution = conic.solve(conic.Problem(hours.cost[0], -B, A @ x + e, hours.cones))
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(-solution.z @ (A @ x + e), rel=1e-6, abs=1e-7)
