"""Right answers in any units: prices far apart, big Ms, tiny entries and unbounded masters."""

import numpy as np
import pytest

import gbd
from gbd import Cone, Equal, Scenario, from_cones

from .hard_problems import FAMILIES, WAYS, big_m, verdict

SOLVES_WHOLE = True
INF = np.inf


def capacities(costs, M, running, demands, weights):
    """Open plants under an M and size them; then make y ≤ size, or fall short by s."""
    count = len(costs) // 2
    opened, size = np.split(np.eye(2 * count), 2)
    y = np.eye(count + 1)
    rows = [Cone(d=row) for row in y] + [Cone(c=size[k], d=-y[k]) for k in range(count)]
    scenarios = [
        Scenario(running, [*rows, Equal(B=[y.sum(axis=0)], e=[-demand])], weight)
        for demand, weight in zip(demands, weights, strict=True)
    ]
    switches = [Cone(c=M * opened[k] - size[k]) for k in range(count)]
    upper = np.repeat([1, INF], count)
    return from_cones(costs, switches, scenarios, integer=range(count), lower=0, upper=upper)


def sales(*cap):
    later = Scenario([-2], [Cone(c=[0, 0, 1], d=[-1]), *cap])
    rows = [Cone(c=[1, 1, 0], f=-1)]
    return from_cones([2e7, 2e7, 1], rows, [later], integer=[0, 1], lower=0, upper=[1, 1, INF])


def tiny_entry(size):
    return from_cones([size, 0], [Cone(c=[size, 1], f=-1)], upper=[INF, 0.5])


WEIGHTS = [0.0417808153229136, 0.2569857968258474, 0.3, 0.0713988707133881, 0.3344619965665645]
CASES = {
    "dear options move no tolerance": (
        from_cones(
            [2e7, 2e7, 2e7, 1, 2],
            [Cone(c=[1, 1, 1, 2, 3], f=-4.5)],
            integer=range(5),
            lower=0,
            upper=3,
        ),
        3,
    ),
    "a penalty of 1e10": (from_cones([1e10, 2, 1], [Cone(c=[1, 1, 1], f=-3)], lower=0, upper=9), 3),
    "a cheap slope beside dear ones": (sales(Cone(d=[-1], f=1e6)), 19e6),
    "the same without end": (sales(), -INF),
    "a binary of 1e-7": (capacities([1, 1, 0.2, 0.2], 1e6, [-5, 1, 100], [4000], [1]), -19199),
    "an M of 1e11 and a penalty of 1e8": (
        capacities([8000, 0.2], 1e11, [-2, 1e8], [2e7, 9e4, 5e4, 1.2e8, 7e4], WEIGHTS),
        5077956.29,
    ),
    "a ray inside a cone": (
        from_cones(
            [-1, 0, 0],
            [Cone(A=[[0, 0, -1], [4, 0, 0]], c=[0, -1, 0])],
            [Scenario([1], [Cone(d=[1])])],
        ),
        -INF,
    ),
    "150 in 2e9": (
        from_cones([-5, -4], [Cone(c=[-1e9, -1e9], f=2e9 - 150)], integer=[0, 1], lower=0, upper=1),
        -5,
    ),
    "150 in 2e9, with a slack": (
        from_cones(
            [-5, -4, 0],
            [Equal([[1e9, 1e9, 1]], e=[150 - 2e9])],
            integer=[0, 1],
            lower=0,
            upper=[1, 1, INF],
        ),
        -5,
    ),
    "an entry of 1e-9": (tiny_entry(1e-9), 0.5),
    "an entry of 1e-12": (tiny_entry(1e-12), 0.5),
    "an M of 1e16": (
        from_cones([3, -1], [Cone(c=[1e16, -1])], integer=[0], lower=0, upper=[1, 10]),
        -7,
    ),
    "an M of 1e16 that is all used": (
        from_cones([3, -1], [Cone(c=[1e16, -1])], integer=[0], lower=0, upper=[1, INF]),
        3 - 1e16,
    ),
    "tenths that add up": (
        from_cones([-1, -1], [Cone(c=[-0.1, -0.2], f=0.3)], integer=[0, 1], lower=0, upper=1),
        -2,
    ),
}
AS_GIVEN = {"plugins": gbd.Plugins(separator=lambda node: None)}


@pytest.mark.parametrize("way", [*WAYS, AS_GIVEN], ids=range(len(WAYS) + 1))
@pytest.mark.parametrize("name", CASES)
def test_known_traps(name, way):
    problem, truth = CASES[name]
    result = gbd.solve(problem, time_limit=60, **way)
    assert verdict(problem, result, truth) == "solved"
    assert result.gap <= 1e-6 or np.isinf(truth)


@pytest.mark.parametrize("family", FAMILIES)
def test_families_agree_with_enumeration(family):
    for seed in range(10):
        problem, truth = family(np.random.default_rng(seed))
        if not np.isnan(truth):
            result = gbd.solve(problem, time_limit=60, **WAYS[seed % len(WAYS)])
            assert (seed, verdict(problem, result, truth)) == (seed, "solved")


def test_a_small_gap_is_met_as_asked():
    values, weights = 1e9 + np.array([7, 3, 9, 4, 8, 1]), [5, 5, 6, 5, 6, 5]
    rows = [Cone(c=np.negative(weights), f=16.5)]
    problem = from_cones(-values, rows, integer=range(6), lower=0, upper=1)
    for gap in (0, 1e-10):
        assert gbd.solve(problem, gap=gap).objective == -3e9 - 20


def test_an_optimum_of_0_needs_an_absolute_gap_unless_it_is_rounding():
    disc = [Cone(A=np.eye(2), f=2**0.5)]
    problem = from_cones([1, 1], [], [Scenario([1], [*disc, Cone(d=[1], f=-2)])], lower=-9, upper=9)
    result = gbd.solve(problem, absolute_gap=1e-4)
    assert result.status == "gap_reached" and result.objective - result.bound <= 1e-4
    assert result.bound <= 0
    strict = gbd.solve(problem, absolute_gap=0, time_limit=60)
    assert strict.status == "stalled" or (strict.status == "gap_reached" and strict.gap <= 1e-6)


def test_a_checkpoint_is_in_the_users_units(tmp_path):
    problem, truth = CASES["an M of 1e11 and a penalty of 1e8"]
    first = gbd.solve(problem, checkpoint=tmp_path / "run", gap=1e-3)
    with np.load(tmp_path / "run") as saved:
        assert np.array_equal(saved["x"], first.x)
        heights = saved["cut_constant"] + saved["cut_slope"] @ first.x[1:]
        later = sum(heights[saved["cut_group"] == group].max() for group in range(5))
    assert later == pytest.approx(first.objective - problem.first.c @ first.x, rel=1e-3)
    resumed = gbd.solve(problem, checkpoint=tmp_path / "run", resume=True)
    assert verdict(problem, resumed, truth) == "solved"


def test_a_proposal_cannot_hide_behind_a_big_m():
    problem = from_cones([-9, -1], [Cone(c=[-1e9, -1], f=1e9)], integer=[0], lower=0, upper=[1, 5])
    result = gbd.solve(problem, plugins=gbd.Plugins(heuristic=lambda node: [np.array([1, 5])]))
    assert result.x.tolist() == [1, 0]


def test_a_huge_first_point_loosens_no_later_price():
    problem, truth = big_m(np.random.default_rng(7077))
    assert verdict(problem, gbd.solve(problem, method="paper"), truth) == "solved"


@pytest.mark.parametrize("is_scaled", [True, False])
@pytest.mark.parametrize("has_cone", [False, True])
@pytest.mark.parametrize("dear", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("reach", [10, 1e7])
def test_a_cut_made_where_y_is_0_holds_where_y_is_large(reach, dear, has_cone, is_scaled):
    """Y₁ earns 1 a unit, up to a capacity that costs half of that. Y₀ is dear, and never used."""
    rows = [gbd.Cone(d=row) for row in ([1, 0, 0], [0, 1, 0], [0, -1, 1])]
    rows += [gbd.Cone(c=[1], d=[0, 0, -1]), gbd.Cone(d=[0, -1, 0], f=reach)]
    rows += [gbd.Cone(B=[[1, 0, 0]], f=5)] * has_cone
    problem = gbd.from_cones([0.5], [], [gbd.Scenario([dear, -1, 0], rows)], lower=0)
    plugins = None if is_scaled else gbd.Plugins(separator=lambda node: None)
    result = gbd.solve(problem, plugins=plugins)
    assert result.bound <= -reach / 2 * (1 - 1e-6)
    assert result.status == "stalled" or result.objective == pytest.approx(-reach / 2, rel=2e-6)
