"""The parts of the Lagrangian, against enumeration on the paper's line of six sites."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import models
from models.formulation.formulation import Formulation
from models.solve.bound.budget import floating
from models.solve.bound.customers import add_up, hear_offers, list_customers, new_customers
from models.solve.bound.guide import RoadGuide
from models.solve.bound.metered import Use
from models.solve.bound.state import state_in
from models.solve.bound.ways import Ways, beyond_the_prices, share_out
from models.solve.limits import limits_of
from models.solve.site.sizer import MeterSizer
from tests.models_tests.helpers import line_case, nodes, one_day
from tests.models_tests.solve.nodes import at_root, guided
from tests.models_tests.solve.stops import paths_on
from tests.models_tests.whole.chargers import read_chargers
from tests.models_tests.whole.stops_cases import random_stops_settings

RUSH = np.random.default_rng(0).dirichlet([2] * 24)
CAR = {"name": "car", "range_km": 100, "charge_minutes": 30, "share": 1}
VAN = CAR | {"name": "van", "chargers": ["slow"], "share": 0.5}
TRUCK = {"name": "truck", "range_km": 100, "kwh_per_km": 0.4, "plug_minutes": 5, "share": 1}
WAITS = {"max_wait_minutes": 5, "session_minutes": 30}
SLOW = {"name": "slow", "spot_kw": 22, "spot_cost": 9000, **WAITS}
NIGHT = {"name": "night", "spot_kw": 22, "stay_hours": 3, "arrival_profile": "traffic"}
ROAD = {
    "traffic.trips": {"origin": [1, 6, 2], "destination": [6, 1, 5], "per_day": [40, 25, 12]},
    "road.speed_kmh": 40,
    "scenarios.profiles": one_day(traffic=RUSH),
    **nodes(spare_kva={2: 100, 3: 160, 5: 400}, cost_factor={3: 1.2, 4: 0.9}),
}
KINDS = {
    "fixed stops": {"vehicles": [CAR]},
    "waits": {"vehicles": [CAR], "stations.service_level": None}
    | {f"stations.{key}": value for key, value in WAITS.items()},
    "one length by the km": {"vehicles": [TRUCK | {"charge_minutes": 60}]},
    "by the km": {"vehicles": [TRUCK]},
    "two pools": {"vehicles": [CAR | {"share": 0.5}, VAN], "chargers": [SLOW]},
    "nights": {"vehicles": [TRUCK | {"chargers": ["fast", "night"]}], "chargers": [NIGHT]},
}
# Where a site serves whole flows and has one pool, nothing is relaxed.
EXACT = ["fixed stops", "waits", "one length by the km"]


def first_state(model):
    """The relaxation, the rules of the root, and where its first ascent has ended."""
    guide = RoadGuide(model, MeterSizer(model, 0.01))
    node, road = at_root(model, lambda node: guided(guide, node)), guide.ascent.relaxation
    return road, road.rules(model, limits_of(model, node), 0.0), state_in(node)


def shaken(road, prices, random):
    path, signed = prices.path * random.uniform(0, 2.5, len(prices.path)), road.rows.first_tail
    path[signed:] = random.normal(0, prices.path[:signed].mean(), len(path) - signed)
    # The start of a way, which nothing reaches, has no price.
    path[signed:] *= np.isin(signed + 1 + np.arange(len(path) - signed), road.items.end)
    return prices._replace(path=path)


class Offers:
    """What each stop is offered at these prices, by its choice and the tail that it follows."""

    def __init__(self, model, road, rules, prices):
        items, work = road.items, road.workspace
        add_up(items.legs, prices.path, rules.dead, work.paid)
        self.paid, is_choice = work.paid.copy(), items.branch >= 0
        self.item = np.zeros(len(model.case.flows.site), int)
        self.item[model.stops.branchable[items.branch[is_choice]]] = np.flatnonzero(is_choice)
        self._offer = (self.paid[items.end] - self.paid[items.first])[self.item]
        self._potential = self.paid[road.rows.first_tail + 1 :]

    def __call__(self, choice, tail):
        return self._offer[choice] - (0 if tail is None else self._potential[tail])


def visits_of(flows, choice):
    """Each tail that a choice may follow, with the work and the draw of that stop."""
    legs = flows.legs
    if legs is None or not legs.turns[flows.way[choice]]:
        return [(None, flows.work[choice], flows.draw[choice])]
    return [
        (tail, *flows.bringing(choice, legs.given_km[choice] - legs.tail_km[tail]))
        for tail in range(legs.tail_first[choice], legs.tail_end[choice])
    ]


def tails_of(flows, way, stops):
    legs = flows.legs
    if legs is None or not legs.turns[way]:
        return [None] * len(stops)
    return [np.searchsorted(legs.tail_way, way), *legs.own_tail[stops[:-1]]]


@pytest.mark.parametrize("seed", [2, 23, 52, 68, 91])
def test_the_offers_along_any_path_pay_the_prices_of_its_way(seed):
    model = Formulation(models.make_case(random_stops_settings(seed)))
    flows, (road, rules, state), longest = model.case.flows, first_state(model), 0
    prices = shaken(road, state.prices, np.random.default_rng(seed))
    offers = Offers(model, road, rules._replace(dead=rules.dead[:0]), prices)
    noise = 1e-9 * np.abs(prices.path).sum()
    for way in range(len(flows.way_flow)):
        owed = prices.path[slice(*road.rows.start[way : way + 2])].sum()
        for stops in paths_on(flows, way):
            offered = sum(map(offers, stops, tails_of(flows, way, stops)))
            assert offered >= owed - noise
            if flows.legs.turns[way]:
                assert offered == pytest.approx(owed, abs=noise)
                longest = max(longest, len(stops))
    assert longest >= 2


@pytest.mark.parametrize("kind", ["by the km", "nights"])
def test_a_stops_customers_are_the_hull_of_its_legs(kind):
    """At any price of a busy spot, they gain together what its best leg gains."""
    model, random = Formulation(line_case(ROAD | KINDS[kind])), np.random.default_rng(1)
    flows, loads, (road, rules, state) = model.case.flows, model.loads, first_state(model)
    items, customers = road.items._replace(serves_whole=False), new_customers(road.items)
    offer, most_steps = np.zeros(len(customers.part)), 0
    for site in [*range(6)] * 8:
        prices = shaken(road, state.prices, random)
        offers, share = Offers(model, road, rules, prices), prices.share[site]
        on_load = random.uniform(-1500, 500, loads.streams.width)
        hear_offers(items, site, offers.paid, rules.ruled[:0], rules.bonus[:0], offer)
        list_customers(items, site, offer, offers.paid, on_load, 0 * prices.slope, share, customers)
        for choice in np.flatnonzero(flows.site == site):
            stream = loads.choice_stream[choice]
            price = on_load[loads.streams.work_column[stream]], on_load[stream]
            points = [
                (offers(choice, tail) - np.dot(price, brought), brought[0] * share[stream])
                for tail, *brought in visits_of(flows, choice)
            ]
            gain, busy = np.transpose([(0, 0), *points])
            own = np.flatnonzero(customers.item[: customers.start[-1]] == offers.item[choice])
            for toll in np.append(0, np.geomspace(1e2, 1e6, 20)):
                steps = np.maximum(customers.profit[own] - toll * customers.size[own], 0)
                assert steps.sum() == pytest.approx((gain - toll * busy).max(), abs=1e-5)
            most_steps = max(most_steps, len(own))
    assert most_steps >= 2


def uses_of(model, site):
    """Each set of visits that a site can serve whole: the visits, and the station's cost."""
    case, stations, loads = model.case, model.stations, model.loads
    chargers, shares = read_chargers(case._settings).values(), loads.streams.shares()
    choices = np.flatnonzero(case.flows.site == site)
    options = [[None, *((j, *visit) for visit in visits_of(case.flows, j))] for j in choices]
    for chosen in itertools.product(*options):
        visits, busy = [visit for visit in chosen if visit], np.zeros((len(chargers), 24))
        for choice, _, work, _ in visits:
            busy[case.flows.charger[choice]] += work * shares[:, loads.choice_stream[choice]]
        spots = np.array(
            [
                next(n for n in itertools.count() if charger.most_busy(n) >= peak - 1e-9)
                for charger, peak in zip(chargers, busy.max(axis=1), strict=True)
            ]
        )
        beyond = max(spots @ stations.need_per_spot - stations.free_need[site], 0)
        cost = stations.spot_prices[site] @ spots + stations.substation_price * beyond
        yield visits, stations.opening[site] + cost


def energy_cost(model, slope, visits):
    loads, site = model.loads, model.case.flows.site
    return sum(
        slope[loads.feed[site[j], loads.choice_stream[j]]] * draw * loads.mwh_per_draw
        for j, _, _, draw in visits
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_sites_value_is_at_most_the_least_that_it_can_lose(kind):
    model, random = Formulation(line_case(ROAD | KINDS[kind])), np.random.default_rng(2)
    road, rules, state = first_state(model)
    uses, found = [list(uses_of(model, site)) for site in range(6)], []
    for _ in range(3):
        prices = shaken(road, state.prices, random)
        prices = prices._replace(need=random.uniform(0, 1.5 * rules.sites.beyond, 6))
        value, offers = road.answer(rules, prices)[2], Offers(model, road, rules, prices)
        for site in range(6):
            least = min(
                cost
                + energy_cost(model, prices.slope, visits)
                - sum(offers(choice, tail) for choice, tail, *_ in visits)
                for visits, cost in uses[site]
            )
            found.append((value[site], least))
    value, least = np.transpose(found)
    assert np.all(value <= least + 1e-3)
    assert np.count_nonzero(least < 0) >= 3
    if kind in EXACT:
        assert value == pytest.approx(least, abs=0.01)
    else:
        assert np.median(least - value) < model.spot_cost


def best_mixture(model, slope):
    """The least cost when each site may mix its uses: no prices can prove more."""
    flows, columns = model.case.flows, []
    for site in range(6):
        for visits, cost in uses_of(model, site):
            made = {(choice, tail): -1 for choice, tail, *_ in visits}
            columns.append((cost + energy_cost(model, slope, visits), {site: 1} | made))
    for way in range(len(flows.way_flow)):
        for stops in paths_on(flows, way):
            made = dict.fromkeys(zip(stops, tails_of(flows, way, stops), strict=True), 1)
            columns.append((0, {f"flow {way}": -1} | made))
    rows = list({row: None for _, entries in columns for row in entries})
    matrix = [[entries.get(row, 0) for _, entries in columns] for row in rows]
    sides = [{int: 1, str: -1, tuple: 0}[type(row)] for row in rows]
    return linprog([cost for cost, _ in columns], matrix, sides).fun


@pytest.mark.parametrize("kind", EXACT)
def test_the_ascents_reach_the_best_mixture_of_the_sites_uses(kind):
    model = Formulation(line_case(ROAD | KINDS[kind]))
    guide = RoadGuide(model, MeterSizer(model, 0.01))
    node, road = at_root(model, lambda node: guided(guide, node, 12)), guide.ascent.relaxation
    prices = state_in(node).prices
    _, level, value = road.answer(road.rules(model, limits_of(model, node), 0.0), prices)
    most = best_mixture(model, prices.slope)
    assert 0.99 * most <= level + np.minimum(value, 0).sum() <= most + 0.01


def random_ways(random, flows=4):
    way_start = np.cumsum([0, *random.integers(1, 4, flows)])
    row_start = np.cumsum([0, *random.integers(1, 4, way_start[-1])])
    detour = random.choice([0, 3, 8, np.inf], way_start[-1])
    detour[way_start[:-1]] = 0
    ways = Ways(
        np.arange(flows),
        way_start,
        row_start,
        np.zeros(row_start[-1], bool),
        detour,
        random.choice([45, np.inf], flows),
    )
    # Rows priced so high that no step takes them to 0.
    return ways, random.uniform(40, 50, row_start[-1]) / np.repeat(*[np.diff(row_start)] * 2)


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_a_flow_pays_for_its_cheapest_way_or_is_left_out(seed):
    ways, path = random_ways(np.random.default_rng(seed))
    cost = ways.detour_cost + np.add.reduceat(path, ways.row_start[:-1])
    least = np.minimum(np.minimum.reduceat(cost, ways.way_start[:-1]), ways.lost_cost)
    assert path.sum() + beyond_the_prices(ways, np.cumsum([0, *path])) == pytest.approx(least.sum())


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_a_flow_is_shared_among_the_ways_that_cost_least_after_the_step(seed):
    random, step = np.random.default_rng(seed), 5.0
    ways, path = random_ways(random)
    shortfall, idle = random.uniform(0, 1, len(path)), np.zeros(len(path))
    for _ in range(3):
        share_out(ways, path, np.ones(len(path)), shortfall, step, idle, np.zeros((2, 3)))
    first_row = ways.row_start[:-1]
    cost = ways.detour_cost + np.add.reduceat(path + step * (shortfall - idle), first_row)
    for flow in ways.flow:
        own = slice(*ways.way_start[flow : flow + 2])
        shares = np.append(1 - idle[first_row[own]], 1 - (1 - idle[first_row[own]]).sum())
        costs = np.append(cost[own], ways.lost_cost[flow])
        assert shares.min() >= -1e-9
        assert costs[shares > 1e-9] == pytest.approx(costs.min())


LOSING = ROAD | KINDS["nights"] | {"traffic.lost_per_trip": 60}


def state_under(budget):
    model = Formulation(line_case(LOSING | {"budget.max_investment": budget}))
    guide = RoadGuide(model, sizer := MeterSizer(model, 0.01))

    def work(node):
        node = guided(guide, node, 3)
        state = state_in(node)
        return model, state, floating(guide.ascent.priced(state), sizer, node, state)

    return at_root(model, work)


def test_a_budget_has_a_price_only_while_it_binds():
    slack, binding = (state_under(budget)[1] for budget in (1e8, 6e5))
    assert slack.budget.price == 0 < binding.budget.price
    assert binding.mean.open.sum() < slack.mean.open.sum()


def test_the_budgets_price_sees_what_each_site_invests():
    model, state, rationing = state_under(1e8)
    site = state.mean.open.argmax()
    spots = Use.of(model, state.mean.use.sum(axis=1)).spots[site] / state.mean.open[site]
    kw, factor = spots @ [50, 22], model.case.sites.cost_factor[site]
    invested = factor * (100_000 + 30_000 * spots.sum()) + 120 * model.case.sites.line_km[site] * kw
    invested += 800 * max(kw - model.case.sites.spare_kva[site], 0)
    seen = rationing.opening[site] + rationing.per_spot[site] @ spots
    assert seen == pytest.approx(invested, rel=0.01)
    assert rationing.budget == 1e8
