"""The steps from a node's relaxation to a plan."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import gbd

from ...assets.catalogue import yearly_costs
from ...base.arrays import Flags, Floats
from ...formulation.formulation import Formulation
from ..bound.guide import RoadGuide
from ..bound.state import DualState, energy_prices, state_in
from ..grid.nearby_cuts import believed_cost, cuts_of
from ..grid.view import GridView
from ..site.cells import Cells, no_cells
from . import tuning
from .budget import PriceSearch, within_budget
from .diving import dived
from .network import Network
from .plants import PlantRounding
from .road import RoadSearch, SearchCosts


class Candidate(NamedTuple):
    x: Floats
    stop: Flags


class Rounding:
    def __init__(self, model: Formulation, guide: RoadGuide, seed: int) -> None:
        self._model, self._guide, self._seed = model, guide, seed
        self.network, self._sizer = Network(model), guide.ascent.sizer
        self.searches = 0

    def plants(self, node: gbd.Node) -> PlantRounding:
        return PlantRounding(self._priced(node), self._guide)

    def start(self, node: gbd.Node, built: Flags | None = None) -> gbd.Node:
        """The relaxation to round: with whole plants; and where room is scarce, after a dive.

        There a station is worth so much that moving one at a time finds no good set.
        """
        model, state = self._model, state_in(node)
        # At first the tolls are enough where stations are merely full, or meters are very many.
        is_small = len(model.case.flows.site) <= tuning.MANY_CHOICES
        may_dive = self.searches or self._is_rationed(node) or (model.case.has_meters and is_small)
        if (
            state
            and may_dive
            and self._is_scarce(node, state)
            and not self._guide.leads_only_the_root
        ):
            random = np.random.default_rng((self._seed, self.searches))
            noise = random.uniform(-0.5, 0.5, len(model.case.sites)) * tuning.NOISE / 2
            node = dived(model, self._guide, node, noise * (self.searches > 0))
        return self.plants(node).with_whole_plants(node, built)

    def _is_rationed(self, node: gbd.Node) -> bool:
        return self._model.case.stations.max_stations is not None or self._price(node) > 0

    def _is_scarce(self, node: gbd.Node, state: DualState) -> bool:
        """With flows served whole, a rent comes from their lumps and not from scarce room."""
        is_lumpy = self._guide.ascent.relaxation.items.serves_whole
        is_full = state.rent > tuning.SCARCE * self._model.spot_cost and not is_lumpy
        return is_full or self._is_rationed(node) or state.meters is not None

    def believed_cost(self, node: gbd.Node, x: Floats) -> float:
        """The cost of X as the cuts have it now."""
        return believed_cost(self._model, node, x) + self._sizer.days_cost(self._model, node, x)

    def fresh_search(self, node: gbd.Node, passes: int) -> Callable[[], RoadSearch | None]:
        """A search, ready to run on any thread, that rounds the node's relaxation.

        With no time left it makes the plainest plan that keeps the rules.
        """
        model, number = self._model, self.searches
        search = self._new_search(node, self._costs(node, node.x, energy_prices(model, node)))
        relaxed = self._relaxed(node)
        is_hurried, doubtful = not node.seconds_left(), self._doubtful(node)

        is_rationed = self._price(node) > 0
        settling = tuning.SETTLING_BY_TOLLS if len(search.costs.tolls) else tuning.SETTLING_PASSES

        rounds, worth = min(number + 1, tuning.MOST_RESITING), 0.0
        if self.network.is_large:
            # There will hardly be time for another search.
            settling = tuning.SETTLING_PASSES
            rounds, worth = (
                tuning.MOST_RESITING,
                tuning.WORTH_A_ROUND * self._sizer.gap * abs(node.bound),
            )
        if model.case.flows.count_visits() > tuning.MOST_VISITS_RESITED:
            rounds = 1

        def run() -> RoadSearch | None:
            if not search.start(*relaxed, noise=tuning.NOISE if number else 0.0):
                return None
            if not is_hurried:
                search.settle(settling + passes // 20)
                search.resite(rounds, doubtful=doubtful, swaps_only=is_rationed, worth=worth)
            self._trim(search, tuning.SETTLING_PASSES if is_hurried else passes, 0.0, False)
            search.make_room(passes)
            return search

        return run

    def _relaxed(self, node: gbd.Node) -> tuple[Floats, Floats, Floats]:
        """How open each station is, what it would lose in fixed costs, and its busy spots."""
        stations, state = self._model.stations, state_in(node)
        busy, openness = stations.capacity(node.x[stations.spot_index]), node.x[stations.open.index]
        if state is None or state.value is None:
            return openness, 0 * openness, busy
        return (
            state.mean.open,
            state.value / (np.median(stations.opening) + self._model.spot_cost),
            busy,
        )

    def plain_plan(self, node: gbd.Node) -> Iterator[Candidate]:
        """The relaxation rounded and hardly improved, if that keeps the rules."""
        model, state = self._model, state_in(node)
        node = self.plants(node).with_whole_plants(node)
        search = RoadSearch(
            self.network, self._costs(node, node.x, energy_prices(model, node)), (self._seed,)
        )
        if state and search.start(*self._relaxed(node), noise=0.0):
            search.trim(tuning.PLAIN_PASSES, tuning.WARMER, by_cuts=True)
            search.close_unused()
            if search.fits():
                yield self.plan(
                    node, search.is_open, search.stop, node.x[model.grid_size], proven=False
                )

    def _trim(self, search: RoadSearch, passes: int, start: float, by_cuts: bool = True) -> None:
        """Many flows fill spots exactly with little heat, and more would only stir them."""
        if self.network.is_large:
            passes = max(int(passes * (1 - tuning.COOL)), min(passes, tuning.REPAIR_PASSES))
            start, by_cuts = tuning.COOL, True
        search.trim(passes, start, by_cuts)

    def _doubtful(self, node: gbd.Node) -> Flags | None:
        """Where moves are dear: the sites that the relaxation neither opens nor closes for sure."""
        state = state_in(node)
        if state is None or len(self._model.case.flows.site) <= tuning.MANY_CHOICES:
            return None
        return np.abs(state.mean.open - 0.5) < 0.5 - tuning.SURE

    def further_search(
        self, node: gbd.Node, plan: Candidate, passes: int, shakes: bool
    ) -> Callable[[], RoadSearch]:
        """A search that goes on from a plan: it shakes the stations, or only trims."""
        is_rationed = self._price(node) > 0
        search = self._new_search(node, self._costs(node, plan.x, None, plan.stop))
        search.is_open, search.stop = plan.x[self._model.stations.open.index] > 0.5, plan.stop

        def run() -> RoadSearch:
            if shakes:
                search.resite(1, temperature=tuning.SHAKE, swaps_only=is_rationed)
                search.resite(2, swaps_only=is_rationed)
            self._trim(search, passes, 0.0 if shakes else tuning.WARMER)
            search.make_room(passes)
            return search

        return run

    def plan(
        self, node: gbd.Node, is_open: Flags, stop: Flags, sizes: Floats, proven: bool = True
    ) -> Candidate:
        """These stations, stops and sizes on the grid, with the meters' best sizes."""
        model = self._model
        built = model.stations_for(is_open, stop)
        if model.case.has_meters:
            load, fits = (
                model.loads.of(stop),
                model.stations.fits(model.stations.spots_in(built)).all(),
            )
            sized = self._sizer.proven_sizes if fits and proven else self._sizer.sizes
            built = sized(model, node, load, built)
        x = model.point(is_open, stop, sizes, built)
        if model.invested(x) > model.case.budget.max_investment:
            x = within_budget(model, self._sizer, node, x, stop)
        return Candidate(x, stop)

    def mended(self, node: gbd.Node, search: RoadSearch, sizes: Floats) -> Iterator[Candidate]:
        """The search's plan; and for as long as its sweep proves the cuts wrong, a mended one."""
        for repair in range(tuning.REPAIRS):
            search.close_unused()
            foreseen = search.meters_cost()
            for plan in self._kept_to_budget(node, search, sizes):
                believed = self.believed_cost(node, plan.x)
                yield plan
            error = self.believed_cost(node, plan.x) - believed
            if self._model.case.has_meters and not self._price(node):
                error += self._meters_cost(node, plan.x) - foreseen
            # The first cells are made for the relaxation's loads, which are not the plan's.
            share = (
                tuning.WORTH_A_REPAIR
                if repair or not self._model.case.has_meters
                else tuning.WORTH_NEW_CELLS
            )
            is_mendable = error > share * (believed - node.bound) or error == np.inf
            if not is_mendable or not (node.seconds_left() or error == np.inf):
                return
            sizes = self.plants(node).resized(node, plan.x, repair)
            x = self._model.with_grid_sizes(plan.x, sizes)
            search.costs = self._costs(node, x, None, search.stop)
            self._trim(search, tuning.REPAIR_PASSES, tuning.WARM)

    def _kept_to_budget(
        self, node: gbd.Node, search: RoadSearch, sizes: Floats
    ) -> Iterator[Candidate]:
        """The search's plan; and if it misses the budget, those at other prices of the budget."""
        model, budget = self._model, self._model.case.budget.max_investment
        yield (plan := self.plan(node, search.is_open, search.stop, sizes))
        if budget == np.inf:
            return
        step = max(tuning.SURCHARGE_STEP * self._price(node), tuning.LEAST_SURCHARGE_STEP)
        price, has_plan = PriceSearch(self._price(node), step, growth=2), False
        for done in range(tuning.BUDGET_TRIES_WITHOUT_PLAN):
            has_plan |= model.invested(plan.x) <= budget
            is_late = not node.seconds_left() and (has_plan or node.best_x is not None)
            if is_late or (has_plan and done >= tuning.BUDGET_TRIES):
                return
            if not price.move(up=self._wanted(node, search, sizes) > budget):
                return
            search.costs = self._costs(node, plan.x, None, search.stop, price.now)
            if done >= tuning.BUDGET_TRIES or not model.case.traffic.may_lose:
                search.resite(1, doubtful=self._doubtful(node) if has_plan else None)
            self._trim(search, tuning.REPAIR_PASSES, tuning.WARMEST)
            search.make_room(tuning.REPAIR_PASSES)
            search.close_unused()
            yield (plan := self.plan(node, search.is_open, search.stop, sizes))

    def _wanted(self, node: gbd.Node, search: RoadSearch, sizes: Floats) -> float:
        """What the search's plan would invest, with the meters sized at the budget's price."""
        model, is_open, stop = search.costs.model, search.is_open, search.stop
        built = model.stations_for(is_open, stop)
        if model.case.has_meters:
            built = self._sizer.sizes(model, node, model.loads.of(stop), built)
        return model.invested(model.point(is_open, stop, sizes, built))

    def _meters_cost(self, node: gbd.Node, x: Floats) -> float:
        model = self._model
        built = {name: size for asset in model.at_sites for name, size in asset.built_in(x).items()}
        paid = sum(yearly_costs(model.at_sites, built).values())
        return paid + self._sizer.days_cost(model, node, x)

    def _price(self, node: gbd.Node) -> float:
        state = state_in(node)
        return state.budget.price if state else 0.0

    def _priced(self, node: gbd.Node) -> Formulation:
        return self._model.with_surcharge(price) if (price := self._price(node)) else self._model

    def _costs(
        self,
        node: gbd.Node,
        x: Floats,
        flat: Floats | None,
        stop: Flags | None = None,
        price: float | None = None,
    ) -> SearchCosts:
        """The costs around X. With `stop`, the meters' cells are made for those very loads."""
        model = self._priced(node) if price is None else self._model.with_surcharge(price)
        view = None
        if model.case.has_grid:
            view = GridView(
                model, cuts_of(node), x[model.stops.energy.index], x[model.grid_size], flat
            )
        state = state_in(node)
        rent, tolls = state.rent if state else 0.0, np.zeros((0, 0))
        if state and state.tolls is not None and stop is None and self._is_scarce(node, state):
            tolls = state.tolls
        return SearchCosts(model, view, self._cells(model, node, stop), rent, tolls)

    def _cells(self, model: Formulation, node: gbd.Node, stop: Flags | None) -> Cells:
        loads, state = model.loads, state_in(node)
        if not model.case.has_meters:
            return no_cells(len(model.case.sites), 1, 0)
        if state is None or state.meters is None:
            load = loads.passing / 4
        elif stop is None:
            return state.meters.cells
        else:
            load = state.meters.expected(model, state.mean.use).load
        if stop is not None:
            own = loads.of(stop)
            load = np.where(own.any(axis=1, keepdims=True), own, load)
        return self._sizer.cells(model, node, loads.busiest_shares(load), load)

    def _new_search(self, node: gbd.Node, costs: SearchCosts) -> RoadSearch:
        self.searches += 1
        return RoadSearch(
            self.network, costs, (self._seed, self.searches), lambda: not node.seconds_left()
        )
