"""A plan for each limit, and the flow-refuelling problem's known table."""

import dataclasses
import importlib

import pytest

import models
from tests.models_tests.tiny import changed, tiny_settings
from tests.models_tests.whole.model import optimum
from tests.models_tests.whole.road import read_settings

GAP = 1e-4
LIMITS = {"stations": [0, 1, 2], "investment": [0, 900_000, 1_500_000]}
# Percent of the trips that 1 to 5, 10, 15, 20 and 25 stations serve, by range.
STATIONS = [1, 2, 3, 4, 5, 10, 15, 20, 25]
SERVED = {
    40: [4.92, 6.31, 12.49, 20.38, 27.54, 55.96, 67.89, 73.98, 74.54],
    80: [17.13, 32.58, 44.41, 55.96, 63.52, 87.58, 98.48, 99.39, 99.39],
}


@pytest.fixture(scope="module")
def settings():
    settings = tiny_settings(2)
    del settings["grid"], settings["pv"]
    return changed(settings, {"traffic__lost_per_trip": 40, "stations__service_level": 0.8})


@pytest.fixture(scope="module")
def optima(settings):
    def limited(by, limit):
        if by == "investment":
            return settings | {"budget": {"max_investment": limit}}
        return settings | {"stations": settings["stations"] | {"max_stations": limit}}

    return {by: [optimum(limited(by, limit)) for limit in LIMITS[by]] for by in LIMITS}


@pytest.fixture
def planned(monkeypatch):
    """The cases that `curve` has had planned."""
    module, cases = importlib.import_module("models.solve.curve"), []
    plan_from = module.plan_from

    def counting(experience, case, *others, **options):
        cases.append(case)
        return plan_from(experience, case, *others, **options)

    monkeypatch.setattr(module, "plan_from", counting)
    return cases


def assert_is_optimal(curve, optima):
    assert [point.limit for point in curve.points] == LIMITS[curve.by]
    assert len(set(optima[curve.by])) > 1
    for point, least in zip(curve.points, optima[curve.by], strict=True):
        assert point.plan.lower_bound <= least * (1 + 1e-6)
        assert point.plan.cost.total == pytest.approx(least, rel=GAP)
        assert not models.check(point.case, point.plan).broken


@pytest.mark.parametrize("by", LIMITS)
def test_a_curve_is_optimal_and_resumes(by, settings, optima, planned, tmp_path):
    options = {"gap": GAP, "folder": tmp_path}
    models.curve(models.make_case(settings), by, LIMITS[by][:2], **options)
    curve = models.curve(models.make_case(settings), by, LIMITS[by][::-1], resume=True, **options)
    assert_is_optimal(curve, optima)
    assert len(planned) == 3
    assert [models.load_plan(point.folder) for point in curve.points] == [
        point.plan for point in curve.points
    ]


def test_plans_of_another_case_are_not_resumed(settings, tmp_path):
    case, options = models.make_case(settings), {"at": [1], "folder": tmp_path}
    models.curve(case, **options)
    with pytest.raises(models.BadInput, match="checkpoint"):
        models.curve(case.vary({"traffic.lost_per_trip": 31}), resume=True, **options)


@pytest.mark.parametrize("by", LIMITS)
def test_a_curve_on_a_cluster(by, settings, optima, client, tmp_path):
    case = models.make_case(settings)
    curve = models.curve(case, by, LIMITS[by], gap=GAP, client=client, folder=tmp_path)
    assert_is_optimal(curve, optima)
    assert all((point.folder / "plan.json").is_file() for point in curve.points)


def close_a_worker(cluster):
    cluster.sync(next(iter(cluster.workers.values())).close)


@pytest.mark.parametrize(
    ("workers", "mishap", "is_finished_here"),
    [
        (2, close_a_worker, False),
        (1, close_a_worker, True),
        (1, lambda cluster: cluster.sync(cluster.scheduler.close), True),
        (0, lambda cluster: None, False),
    ],
    ids=["a worker dies", "the last worker dies", "the scheduler dies", "it adapts from none"],
)
def test_a_curve_outlives_its_cluster(settings, optima, workers, mishap, is_finished_here, recwarn):
    distributed, mishaps = pytest.importorskip("distributed"), [mishap]
    options = {"threads_per_worker": 1, "processes": False, "dashboard_address": "127.0.0.1:0"}
    options |= {"host": "127.0.0.1", "protocol": "tcp"}
    with (
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"}),
        distributed.LocalCluster(n_workers=workers, **options) as cluster,
        distributed.Client(cluster.scheduler_address, timeout=1, set_as_default=False) as client,
    ):
        if not workers:
            cluster.adapt(minimum=0, maximum=1, interval="50ms")
        curve = models.curve(
            models.make_case(settings),
            at=LIMITS["stations"],
            gap=GAP,
            client=client,
            on_point=lambda _: mishaps and mishaps.pop()(cluster),
        )
    assert_is_optimal(curve, optima)
    assert any("in this process" in str(each.message) for each in recwarn) == is_finished_here


@pytest.mark.parametrize("by", LIMITS)
def test_its_own_limits_reach_the_plan_without_one(by, settings):
    case = models.make_case(settings)
    free = models.plan(case, time_limit=0)
    built = len(free.stations) if by == "stations" else models.check(case, free).investment
    *_, before, last = models.curve(case, by, time_limit=0).points
    assert 0 < before.limit < built <= last.limit


def test_a_limit_without_a_plan_gives_its_reason_and_the_curve_goes_on(settings):
    case = models.make_case(settings).vary(
        {"traffic.lost_per_trip": None, "traffic.lost_per_km": None}
    )
    none, some = models.curve(case.vary({"traffic.daily_trips": 50}), at=[0, 9]).points
    assert none.plan is None
    assert "lost_per_trip" in none.reason
    assert some.plan.served_share == 1


@pytest.mark.parametrize(("by", "at"), [("stations", 1.5), ("investment", -1), ("spots", 1)])
def test_bad_limits_are_refused(settings, by, at):
    with pytest.raises(models.BadInput, match=r"stations|investment"):
        models.curve(models.make_case(settings), by, [at])


def refuelling(small_cases, range_km, **keys):
    settings = read_settings(small_cases / "refuel-25")
    settings["vehicles"][0]["range_km"] = range_km
    settings["traffic"] |= {"entry_used_km": range_km / 2, "exit_reserve_km": range_km / 2}
    settings["road"] |= keys
    return models.make_case(settings)


def percent_served(case, stations):
    points = models.curve(case, at=stations, gap=2e-5, threads=1).points
    return [round(100 * point.plan.served_share, 2) for point in points]


@pytest.mark.parametrize("range_km", SERVED)
def test_the_flow_refuelling_table(small_cases, range_km):
    assert percent_served(refuelling(small_cases, range_km), STATIONS) == SERVED[range_km]


def test_equally_short_routes_and_detours_serve_more(small_cases):
    assert percent_served(refuelling(small_cases, 80, max_routes=1), [1]) == [13.37]
    assert percent_served(refuelling(small_cases, 80, max_detour=0.1), [10]) == [90.06]


@pytest.mark.parametrize(
    "option",
    [
        {"gap": -1},
        {"gap": "1%"},
        {"gap_money": -5},
        {"time_limit": float("nan")},
        {"method": "fast"},
        {"seed": -1},
        {"threads": 0},
        {"resume": True},
    ],
)
@pytest.mark.parametrize("search", [models.plan, models.curve])
def test_bad_options_are_refused_before_the_case_is_looked_at(search, option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} "):
        search(None, **option)


HARMS = {
    "missing": lambda path: path.unlink(),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:40]),
    "not text": lambda path: path.write_bytes(bytes(range(256))),
}


@pytest.mark.filterwarnings("ignore:.*planned again")
@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("names", ["plan.json", "case.sha256", "plan.json checkpoint.npz"])
def test_a_limit_whose_files_are_harmed_is_planned_again(settings, planned, tmp_path, harm, names):
    case, options = models.make_case(settings), {"at": [0, 1], "folder": tmp_path}
    before = models.curve(case, **options).points[1]
    for name in names.split():
        HARMS[harm](before.folder / name)
    models.curve(case, resume=True, **options)
    assert [each.stations.max_stations for each in planned] == [0, 1, 1]
    total = models.load_plan(before.folder).cost.total
    assert total == pytest.approx(before.plan.cost.total, rel=0.005)


@pytest.mark.parametrize("change", [{"spots": 0}, {"node": "nowhere"}])
def test_a_saved_plan_that_opens_but_fails_its_check_is_planned_again(settings, tmp_path, change):
    case, options = models.make_case(settings), {"at": [1], "folder": tmp_path}
    (point,) = models.curve(case, **options).points
    stations = (dataclasses.replace(point.plan.stations[0], **change),)
    dataclasses.replace(point.plan, stations=stations).save(point.folder / "plan.json")
    with pytest.warns(RuntimeWarning, match=r"stations-1.plan\.json: .* planned again"):
        (again,) = models.curve(case, resume=True, **options).points
    assert models.check(again.case, again.plan).ok
