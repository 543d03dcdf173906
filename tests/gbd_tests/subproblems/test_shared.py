"""Scenarios that share a cost function."""

import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gbd
from gbd.subproblems.sweep import Batch

from ..problems import Recipe, check, optimum, random_problem, shops


def written_out(problem):
    """The same problem with dense copies, made without the code under test."""
    size, families = len(problem.first.c), list(problem.scenarios)
    for cost in problem.shared:
        family = cost.scenarios
        for row in cost.arguments:
            pick = np.eye(size + 1)[row, :size]
            for k in range(len(family)):
                A, B, e = family.blocks(k)
                parts = family.cost[k], A @ pick, B, e, family.cones, family.weight[k]
                families.append(gbd.Scenarios(*parts))
    return dataclasses.replace(problem, scenarios=families, shared=())


@pytest.mark.parametrize("method", gbd.METHODS)
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.lists(st.booleans(), min_size=6, max_size=6))
def test_copies_agree_with_enumeration(method, seed, flags):
    names = ("complete", "second_cones", "varying", "maximize", "free")
    recipe = Recipe(seed, patterns=2, scenarios=2, **dict(zip(names, flags, strict=False)))
    problem, rng = random_problem(recipe), np.random.default_rng(seed)
    arguments = np.where(rng.random((3, 4)) < 0.7, np.arange(4), rng.integers(-1, 4, (3, 4)))
    shared = [gbd.SharedCost(family, arguments) for family in problem.scenarios[flags[5] :]]
    problem = dataclasses.replace(problem, scenarios=problem.scenarios[: flags[5]], shared=shared)
    truth = optimum(plain := written_out(problem))
    assume(not np.isnan(truth))
    check(plain, gbd.solve(problem, method=method, gap=2e-6, cut_groups=2), truth)


def test_each_distinct_point_is_solved_once_and_zeros_are_not_raised(monkeypatch):
    solved, sweep = [], Batch.sweep
    monkeypatch.setattr(Batch, "sweep", lambda b, r: solved.extend(map(tuple, r.x)) or sweep(b, r))
    problem = dataclasses.replace(shops(40), floor=np.repeat([0, 0.01], 40))
    result = gbd.solve(problem, cut_groups=1)
    assert solved[0] == (0, 0) and (0, 0.01) not in solved and (1, 0.01) in solved
    assert len(set(solved)) == len(solved)
    assert result.objective == pytest.approx(gbd.solve(written_out(shops(40))).objective, rel=3e-6)


@pytest.mark.parametrize("method", gbd.METHODS[:3])
def test_a_guide_bounds_the_shared_costs_from_their_cuts(method):
    problem, seen = shops(4), []

    def guide(node):
        seen.append(node.sweep_shared(0, [[1, 0], [1, 3], [0, 0]]))
        constant, slope = node.shared_cuts(0)
        cuts = gbd.Cuts(-np.repeat(slope, 4, axis=1), 4 * constant, shared=1)
        return gbd.Guidance(cuts, (node.lower + node.upper) / 2)

    result = gbd.solve(problem, method=method, plugins=gbd.Plugins(guide=guide))
    check(written_out(problem), result, optimum(written_out(problem)))
    assert method == "plain" or seen[0] == pytest.approx([9, 1.5, 0], abs=1e-6)


def test_a_checkpoint_keeps_the_shared_cuts(tmp_path):
    problem, path, counts = shops(6), tmp_path / "run", []
    plugins = gbd.Plugins(heuristic=lambda node: counts.append(len(node.shared_cuts(0)[0])) or [])
    gbd.solve(problem, checkpoint=path, plugins=plugins, progress=lambda _: bool(counts))
    with np.load(path) as saved:
        assert saved["shared_counts"].tolist() == [[counts[0], 0]]
    assert gbd.checkpoint_version(path) == 3
    gbd.solve(problem, checkpoint=path, resume=True, time_limit=0)
    with np.load(path) as saved:
        assert saved["shared_counts"][0, 0] >= counts[0] > 1
    result = gbd.solve(problem, checkpoint=path, resume=True)
    assert result.objective == pytest.approx(gbd.solve(problem).objective, rel=2e-6)
    other = gbd.SharedCost(problem.shared[0].scenarios, problem.shared[0].arguments[1:])
    with pytest.raises(gbd.CheckpointError, match="another problem"):
        gbd.solve(dataclasses.replace(problem, shared=other), checkpoint=path, resume=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([[0]], r"\(copies, 2\)"), ([[0, -2]], "or -1"), ([[0, 0.5]], "or -1"), ([[0, 9]], "able 9")],
)
def test_bad_arguments_are_named(arguments, message):
    problem = shops(2)
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(problem, shared=gbd.SharedCost(problem.shared[0].scenarios, arguments))
