"""Plans on feeders with roots, shunts, taps and upgrades, against the model written once more."""

import itertools
import json
import math
from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import gbd
import models
from models import cli
from models.case.plans import Upgrade
from models.cli import plan as cli_plan
from models.review.wording import bottleneck_line
from models.solve import planner
from tests.models_tests.helpers import line_case, lines, one_day
from tests.models_tests.oracles import annuity, cheapest_by_enumeration
from tests.models_tests.solve.test_optimum import assert_is_optimal
from tests.models_tests.tiny import changed, tiny_settings


@pytest.mark.parametrize(
    ("name", "optimum", "upgrades"), [("1", 2480798.8, 1), ("2", 1823457.4, 1), ("4", 1100780.2, 2)]
)
def test_the_known_optima(small_cases, name, optimum, upgrades):
    case = models.load_case(small_cases / f"feeders-{name}")
    plan = models.plan(case, gap=1e-5)
    assert_is_optimal(case, plan, optimum, 1e-5)
    assert len(plan.upgrades) == upgrades
    assert not models.check(case, plan).ac.not_tight.any()


def real_settings(seed):
    """The tiny case with every column of a real feeder. For odd seeds, east is a second root."""
    rng, is_split = np.random.default_rng(seed), seed % 2
    changes = {
        "grid__buses__root_voltage": [None, None, 1.0 if is_split else None],
        "grid__buses__g_mw": rng.uniform(0, 0.05, 3),
        "grid__buses__b_mvar": rng.uniform(-0.1, 0.2, 3),
        "grid__lines__closed": [True, not is_split],
        "grid__lines__ratio": rng.choice([0.99, 1.01], 2),
        "grid__lines__g_mw": rng.uniform(0, 0.02, 2),
        "grid__lines__b_mvar": rng.uniform(0, 0.2, 2),
        "grid__lines__max_mva": rng.uniform([1.8 - is_split, 0.6], [2.4 - is_split, 1.1]),
        "grid__lines__upgrade_mva": [5, 2],
        "grid__lines__upgrade_cost": 10 ** rng.uniform(4, 6, 2),
        "grid__upgrade_life_years": 30,
        "pv__reactive_control": seed % 4 < 2,
        "pv__cost_per_kva": 900,
        "prices__unserved_per_kwh": 2,
    }
    return changed(tiny_settings(seed), changes)


class TableOracle:
    """Buses root, west and east, straight from the tables; each line's far end is its row + 1."""

    def __init__(self, settings):
        self.settings, grid, prices = settings, settings["grid"], settings["prices"]
        buses, table, day = grid["buses"], grid["lines"], settings["scenarios"]["profiles"]
        self.demand, self.limit, self.most = cp.Parameter((24, 3)), cp.Parameter(2), cp.Parameter(3)
        v, q, rating = cp.Variable((24, 3)), cp.Variable((24, 3)), cp.Variable(3, nonneg=True)
        p, shed = cp.Variable((24, 3), nonneg=True), cp.Variable((24, 3), nonneg=True)
        rules, p_in, q_in = [shed <= self.demand, rating <= self.most], [], []
        for k in range(3):
            mw, mvar = (day["homes"] * [0, *grid["loads"][name]][k] for name in ("p_mw", "q_mvar"))
            p_in.append(p[:, k] - mw - self.demand[:, k] + shed[:, k] - buses["g_mw"][k] * v[:, k])
            q_in.append(settings["pv"]["reactive_control"] * q[:, k] - mvar)
            q_in[k] += buses["b_mvar"][k] * v[:, k]
            rules += [p[:, k] <= day["pv"] * rating[k]]
            rules += [cp.SOC(rating[k] * np.ones(24), cp.vstack([p[:, k], q[:, k]]))]
        for k in (k for k in (1, 0) if table["closed"][k]):
            ends = [buses["bus"].index(table[end][k]) for end in ("from", "to")]
            seen = {ends[0]: v[:, ends[0]] / table["ratio"][k] ** 2, ends[1]: v[:, ends[1]]}
            for end, voltage in seen.items():
                p_in[end] -= table["g_mw"][k] / 2 * voltage
                q_in[end] += table["b_mvar"][k] / 2 * voltage
            r, x, current = table["r_ohm"][k] / 400, table["x_ohm"][k] / 400, cp.Variable(24)
            P, Q, far = p_in[k + 1], q_in[k + 1], seen[k + 1]
            rules += [
                far - seen[k] == 2 * (r * P + x * Q) - (r * r + x * x) * current,
                cp.SOC(current + far, cp.vstack([current - far, 2 * P, 2 * Q])),
                current <= self.limit[k],
                v[:, k + 1] >= 0.95**2,
                v[:, k + 1] <= 1.05**2,
            ]
            p_in[k], q_in[k] = p_in[k] + P - r * current, q_in[k] + Q - x * current
        held = np.array([1.02, 1.02, buses["root_voltage"][2] or 1.02]) ** 2
        hourly = 1000 * prices["unserved_per_kwh"] * cp.sum(shed) + cp.sum(cp.abs(v - held[None]))
        self.roots = [0] if table["closed"][1] else [0, 2]
        for root in self.roots:
            rules += [v[:, root] == held[root]]
            hourly += cp.sum(cp.maximum(-100 * p_in[root], -40 * p_in[root]))
        pv = annuity(0.07, 20) * settings["pv"]["cost_per_kva"] * 1000 * cp.sum(rating)
        self.problem = cp.Problem(cp.Minimize((365 * hourly + pv) / 1e3), rules)

    def __call__(self, demand):
        table, best = self.settings["grid"]["lines"], math.inf
        self.demand.value = demand
        plants = [None, *(bus for bus in (1, 2) if bus not in self.roots)]
        for plant, *upgraded in itertools.product(plants, (0, 1), range(1 + table["closed"][1])):
            self.limit.value = np.where(upgraded, table["upgrade_mva"], table["max_mva"]) ** 2
            self.most.value = 3.0 * (np.arange(3) == plant)
            fixed = annuity(0.07, 30) * (table["upgrade_cost"] @ upgraded)
            fixed += annuity(0.07, 20) * 40_000 * (plant is not None)
            best = min(best, fixed + 1e3 * self.problem.solve(solver=cp.CLARABEL))
        return best


@pytest.mark.parametrize("seed", range(3))
def test_random_real_feeders_against_enumeration(seed):
    settings = real_settings(seed)
    case, optimum = (
        models.make_case(settings),
        cheapest_by_enumeration(settings, TableOracle(settings)),
    )
    assert_is_optimal(case, models.plan(case, gap=1e-5), optimum, 1e-5)


def overloaded(**changes):
    """Base load alone needs 2.1 MVA on the second line."""
    table = lines(max_mva=[10, 1], upgrade_mva=[20, 4], upgrade_cost=[1e5, 1e6])
    return line_case({"grid.lines": table | changes})


@pytest.mark.parametrize("method", ["branch-and-cut", "paper", "extensive"])
def test_base_load_that_needs_an_upgrade_is_planned(method):
    case, free = overloaded(), models.plan(line_case(), gap=1e-6)
    plan = models.plan(case, gap=1e-6, method=method)
    assert plan.upgrades == (Upgrade("b", "a"),)
    assert plan.cost.grid_upgrade - free.cost.grid_upgrade == pytest.approx(annuity(0.08, 40) * 1e6)
    assert plan.baseline is None
    assert models.check(case, plan).ok


def test_an_upgrade_that_is_too_small_is_named():
    with pytest.raises(models.NoPlan, match="line a - b, whose upgrade_mva is 2 "):
        models.plan(overloaded(upgrade_mva=[20, 2]))


def test_check_judges_the_list_of_upgrades(tmp_path):
    case = overloaded()
    plan = models.plan(case)
    plan.save(tmp_path / "plan.json")
    assert json.loads(plan.to_json())["upgrades"] == [{"from": "b", "to": "a"}]
    assert models.load_plan(tmp_path).upgrades == plan.upgrades

    def faults(*pairs, case=case):
        listing = replace(plan, upgrades=tuple(Upgrade(*pair) for pair in pairs))
        return " ".join(map(str, models.check(case, listing).broken))

    assert not faults("ab")
    assert "base load cannot be met" in faults()
    assert "a - b is listed twice" in faults("ba", "ab")
    assert "cost.grid_upgrade" in faults("ab", ("sub", "a"))
    assert "no upgradable line 'sub - b'" in faults("ab", ("sub", "b"))
    assert "no upgradable line 'a - b'" in faults("ab", case=line_case())

    later = case.vary({"existing": tmp_path / "plan.json"})
    again = models.plan(later)
    assert (again.upgrades, again.cost.grid_upgrade) == (plan.upgrades, 0)
    assert "upgraded already" in faults(case=later)


@pytest.mark.parametrize(
    ("upgrade_mva", "cost", "advice"),
    [
        (None, None, "Give it an upgrade_mva"),
        (9, 1e12, "does without its upgrade_mva of 9"),
        (2.3, 1, "try a higher upgrade_mva"),
    ],
)
def test_the_advice_on_a_full_line_points_to_upgrade_mva(upgrade_mva, cost, advice):
    case = overloaded(max_mva=[2.2, 9], upgrade_mva=[upgrade_mva, None], upgrade_cost=[cost, None])
    review = models.check(case, models.plan(case))
    (full,) = review.bottlenecks
    assert advice in bottleneck_line(full)
    assert full.step_saving > 0
    assert review.ac.flow.loading.max() == pytest.approx(1, abs=1e-5)


def long_feeder(**lines):
    """Forty buses in four chains, of which the first must be upgraded for its base load."""
    buses, rng = list(range(41)), np.random.default_rng(0)
    table = {"from": [0 if k % 10 == 1 else k - 1 for k in buses[1:]], "to": buses[1:]}
    table |= {"r_ohm": [0.3] * 40, "x_ohm": [0.2] * 40, "max_mva": [1.2] * 10 + [9] * 30}
    table |= {"upgrade_mva": [20] * 40, "upgrade_cost": [3e4] * 40}
    loads = {"bus": buses, "profile": ["load"] * 41, "p_mw": rng.uniform(0.1, 0.3, 41)}
    sun = np.maximum(np.cos((np.arange(24) - 12) / 4), 0)
    return line_case(
        {
            "grid.root": "0",
            "grid.buses": {"bus": buses, "road_node": [1] + [None] * 39 + [6]},
            "grid.lines": table | lines,
            "grid.loads": loads | {"q_mvar": [0.05] * 41},
            "scenarios.profiles": one_day(pv=sun),
            "pv.max_plants": 3,
            "pv.max_total_mva": 4,
            "pv.reactive_control": True,
        }
    )


def test_newtons_spread_of_the_plants_bounds_a_long_feeder_in_a_few_sweeps():
    case, seen = long_feeder(max_mva=[None] * 40), []
    plan = models.plan(case, gap=0.004, progress=seen.append)
    assert (plan.status, len(plan.pv)) == ("gap_reached", 3)
    assert seen[-1].sweeps <= 12
    assert models.check(case, plan).ok


def test_with_no_time_the_first_plan_still_has_the_upgrades_that_base_load_needs():
    case = long_feeder()
    plan = models.plan(case, time_limit=0)
    assert Upgrade("0", "1") in plan.upgrades
    assert models.check(case, plan).ok


def test_the_time_limit_counts_what_comes_before_the_search(monkeypatch, small_b, tmp_path):
    now, limits, solve = [0.0], [], gbd.solve

    def slowly(function):
        return lambda *arguments: (now.append(now[-1] + 10), function(*arguments))[1]

    def watched(problem, **options):
        limits.append(options["time_limit"])
        return solve(problem, **options)

    clock = SimpleNamespace(monotonic=lambda: now[-1])
    for module in (cli, cli_plan, gbd.state.clock):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(cli_plan, "case_from", slowly(cli_plan.case_from))
    monkeypatch.setattr(planner, "check_plannable", slowly(planner.check_plannable))
    monkeypatch.setattr(gbd, "solve", watched)
    for limit in ("50", "15"):
        options = ["--gap", "0.1", "--time-limit", limit, "--no-report"]
        assert cli.main(["plan", str(small_b), "--out", str(tmp_path), *options]) == 0
    assert [round(limit) for limit in limits] == [30, 0]


def test_a_row_of_lines_that_charging_overloads_is_upgraded_together():
    """Base load fits. Any one upgrade alone is of no use, though the cuts say that it is."""
    limits = [None] * 30 + [2.4 - 0.2 * k for k in range(10)]
    case = long_feeder(max_mva=limits).vary(
        {"traffic.daily_trips": 2000, "stations.max_spots": 200}
    )
    plan = models.plan(case, gap=0.02)
    assert plan.cost.unserved == pytest.approx(0, abs=1)
    assert len(plan.upgrades) == 10
