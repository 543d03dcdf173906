"""One ascent of the Lagrangian in one node: its prices going in, and its cut coming out."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

import gbd

from ...assets.supply import sizing_rules
from ...base.arrays import Floats, Indices
from ...formulation.formulation import Formulation
from ..grid.prices import GridCuts
from ..grid.support import Support, grid_near, newest_cuts, shortfall
from ..limits import limits_of
from ..site.sizer import MeterSizer
from . import tuning
from .budget import floating
from .first_prices import first_meters, first_path, splits_at, usual_prices
from .metered import SPOTS, Use, count_options, nearest_cuts
from .prices import Answer, Multipliers, Rules
from .relaxation import RoadRelaxation
from .scales import Scales
from .state import BudgetPrice, DualState
from .volume import PROGRESS, Iterate

Arrays = TypeVar("Arrays", Multipliers, Answer)

_ROUNDING = 1e-10
"""Of the sum of the prices: a margin for the rounding in their running sums."""
_CROWDED = 0.01
"""Of the worth of the most wanted site, once that is beyond any cost."""


class NoChoice(Exception):
    """The node holds no plan."""


class Ascent:
    def __init__(self, model: Formulation, sizer: MeterSizer, threads: int = 1) -> None:
        self._model, self.sizer, self.relaxation = model, sizer, RoadRelaxation(model, threads)
        self._scales = Scales(model, self.relaxation.rows)
        # The road's variables that cost anything, and those that the prices bear on.
        is_in_cut = (model.problem.first.c != 0) | (model.investment != 0)
        is_in_cut[model.grid_size] = is_in_cut[model.grid_built] = False
        is_in_cut[model.stations.open.index] = is_in_cut[model.stops.energy.index] = True
        self.columns = np.flatnonzero(is_in_cut)
        self.steps = self._steps_at_cells = 0
        # The sites whose room the prices have driven beyond any plan's cost.
        self.crowded: Indices | None = None

    def priced(self, state: DualState) -> Formulation:
        price = state.budget.price
        return self._model.with_surcharge(price) if price else self._model

    def start(self, node: gbd.Node, cuts: gbd.CutModel, earlier: DualState | None) -> DualState:
        """From the prices of an earlier run, or else from a guess."""
        model = self._model
        support = newest_cuts(cuts) if model.case.has_grid else _NO_SUPPORT
        slope, sizes = cuts.slope[support.cuts].sum(axis=0), np.zeros(len(model.grid_size))
        if earlier is not None:
            prices = earlier.prices._replace(weight=support.weight, slope=slope)
            gain = tuning.GAIN_AFTER_NEWS * tuning.FIRST_GAIN * np.abs(prices.path).sum()
            first = DualState(
                prices, support, earlier.mean, earlier.idle, sizes, gain + earlier.target_gain
            )
            budget = BudgetPrice(earlier.budget.price)
            return first._replace(meters=earlier.meters, budget=budget, has_stale_cells=True)
        loads, sites = model.loads, len(model.case.sites)
        share = loads.busiest_shares(np.ones(loads.passing.shape))
        use = np.zeros((sites, count_options(model), self.relaxation.workspace.use.shape[1]))
        meters, mix = None, use
        if model.case.has_meters:
            meters = first_meters(model, self.sizer, node, share)
            use, mix = meters.if_open, nearest_cuts(model, meters)
        usual = usual_prices(model, share, slope, mix[:, 0], use[:, 0])
        prices = Multipliers(
            path=first_path(model, self.relaxation.rows, usual),
            share=share,
            mix=mix,
            split=splits_at(model, Use.of(model, use[:, 0]).spots),
            need=np.zeros(sites),
            change=np.zeros(1),
            weight=support.weight,
            slope=slope,
        )
        rules = self._rules(model, node, prices)
        prices = self._best_multiple(rules, prices)
        worth = (
            prices.path[: self.relaxation.rows.first_tail].sum()
            + model.stations.opening.max()
            + model.spot_cost
        )
        mean, gain = self.relaxation.answer(rules, prices)[0], float(tuning.FIRST_GAIN * worth)
        return DualState(prices, support, mean, 0 * prices.path, sizes, gain, meters)

    def _best_multiple(self, rules: Rules, prices: Multipliers) -> Multipliers:
        """Of the rows' prices: about the one at which the flows begin to be served."""
        low, high = 0.0, 2.0
        for _ in range(tuning.SCALINGS):
            trial = prices._replace(path=prices.path * (low + high) / 2)
            answer = self.relaxation.answer(rules, trial, thorough=False)[0]
            lacks = answer.shortfall @ prices.path > 0
            low, high = ((low + high) / 2, high) if lacks else (low, (low + high) / 2)
        return prices._replace(path=prices.path * (low if high < 2 else 1.0))

    def renew_cells(self) -> None:
        """Have the next ascent start with new cells, however recent the last are."""
        self._steps_at_cells = -tuning.ASCENTS_A_TABLE * tuning.STEPS

    def with_new_cells(self, node: gbd.Node, state: DualState) -> DualState:
        """With the shared cuts swept at the mean answer, and the meters' cells made from them."""
        model, meters, mean = self.priced(state), state.meters, state.mean
        waited = (self.steps - self._steps_at_cells) // tuning.STEPS
        is_dear = node.depth and len(model.metered) > tuning.FEW_METERS
        is_due = state.has_stale_cells or waited >= (tuning.ASCENTS_A_TABLE if is_dear else 1)
        if meters is None or not is_due:
            return state
        self._steps_at_cells = self.steps
        spots, load = meters.expected(model, mean.use)
        sites = np.flatnonzero(mean.open > tuning.SETTLED_SHARE)
        for _ in range(tuning.SWEEPS_AN_ASCENT):
            error = self.sizer.learn(model, node, sites, load)
            if error <= tuning.ERROR_OF_GAP * self.sizer.gap or not node.seconds_left():
                break
        meters = meters._replace(cells=self.sizer.cells(model, node, state.prices.share, load))
        prices = state.prices._replace(split=splits_at(model, spots - tuning.SPLIT_BELOW))
        if state.has_stale_cells:
            prices = prices._replace(mix=nearest_cuts(model, meters, prices.mix))
        return state._replace(prices=prices, meters=meters, has_stale_cells=False)

    def ascend(
        self, node: gbd.Node, cuts: gbd.CutModel, last: DualState, floats: bool = False
    ) -> DualState:
        """If the budget's price `floats`, the result has it moved, and no new cut."""
        model = self.priced(last)
        rules = self._rules(model, node, last.prices)
        if floats:
            rules = rules._replace(rationing=floating(model, self.sizer, node, last))
        sizes = last.rating * node.upper[model.grid_built]
        grid, support = self.grid(model, node, cuts, last.mean.energy, sizes, last.support)
        best = _copied(last.prices)._replace(
            weight=support.weight, slope=support.weight @ grid.slope
        )
        mean, idle, meters = _copied(last.mean), last.idle.copy(), last.meters
        at = Iterate(
            best,
            _copied(best),
            mean,
            _copied(mean),
            idle,
            sizes,
            sizes.copy(),
            np.zeros(1, PROGRESS),
        )
        if meters is not None:
            meters = meters._replace(if_open=meters.if_open.copy())

        ascents = last.ascents if node.depth == last.depth else 0
        now, above = at.progress[0], self._cuts_above(grid, at)
        now["target_gain"] = self._target_gain(node, last.target_gain, ascents, above)
        rule = self._scales.step_rule(best, rules, node.depth, ascents)
        self.relaxation.ascend(rules, meters, grid, rule, at)
        self.steps += rule.steps

        rows, budget, move = last.rows, last.budget, float(best.change[0])
        if floats:
            budget, best.change[0] = budget.after(move), 0.0
        else:
            rows = (self._row(model, budget.price, rules, best), *rows)[: tuning.ROWS_KEPT]
        return DualState(
            prices=best,
            support=support.pruned() if model.case.has_grid else support,
            mean=mean,
            idle=idle,
            rating=sizes,
            target_gain=float(now["target_gain"]),
            meters=meters,
            budget=budget,
            has_stale_cells=move != 0,
            level=float(now["level"]),
            slack=self._cuts_above(grid, at) + abs(float(best.path @ (mean.shortfall - idle))),
            rent=self._rent(rules, mean),
            tolls=self._tolls(best),
            value=np.where(rules.may_open, self.relaxation.workspace.value, 0.0),
            depth=node.depth,
            ascents=ascents + (not floats),
            rows=rows,
        )

    def _cuts_above(self, grid: GridCuts, at: Iterate) -> float:
        """How far the grid's highest cuts lie above the weighted ones."""
        if not self._model.case.has_grid:
            return 0.0
        return shortfall(grid, at.best.weight, self._model.link.vector(at.mean.energy, at.sizes))

    def _target_gain(self, node: gbd.Node, last: float, ascents: int, cuts_above: float) -> float:
        """A branch, or new cuts far above the weighted ones, call for long steps again."""
        bound = node.bound if node.bound > -np.inf else 0.0
        room = min(abs(node.best_objective - bound), tuning.ROOM * abs(bound))
        return max(
            last,
            tuning.GAIN_AFTER_NEWS * min(cuts_above, 10 * room),
            room * (tuning.GAIN_AT_REST if ascents else tuning.GAIN_AFTER_NEWS),
            1e-9 * self._model.spot_cost,
        )

    def _rent(self, rules: Rules, mean: Answer) -> float:
        gains = np.maximum(-self.relaxation.workspace.value, 0) * rules.may_open
        need = Use.of(self._model, mean.use.sum(axis=1)).spots @ rules.sites.need
        return float(gains @ mean.open / max((gains > 0) @ need, 1))

    def _tolls(self, prices: Multipliers) -> Floats:
        work, streams = self.relaxation.workspace, self._model.loads.streams
        took = np.arange(len(work.took)), work.took
        tolls = Use.of(self._model, prices.mix[took]).load.copy()
        tolls[:, streams.work_column] += work.price[took][:, streams.charger] * prices.share
        return tolls

    def grid(
        self,
        model: Formulation,
        node: gbd.Node,
        cuts: gbd.CutModel,
        energy: Floats,
        sizes: Floats,
        support: Support,
    ) -> tuple[GridCuts, Support]:
        if not model.case.has_grid:
            return _NO_GRID, support
        return grid_near(model, node, cuts, model.link.vector(energy, sizes), support)

    def _rules(self, model: Formulation, node: gbd.Node, prices: Multipliers) -> Rules:
        dearest = np.abs(prices.slope[model.link.load]).max(initial=0) * model.loads.mwh_per_draw
        on_spots, on_load = np.split(prices.mix[..., SPOTS:], [len(model.case.classes)], axis=2)
        dearest += on_load.max() + (on_spots.max() + prices.need.max()) * prices.share.max()
        if (rules := self.relaxation.rules(model, limits_of(model, node), dearest)) is None:
            raise NoChoice
        return rules

    def _row(
        self,
        model: Formulation,
        surcharge: float,
        rules: Rules,
        prices: Multipliers,
    ) -> Floats:
        """The road's cut: its entries in `columns`, that of the meters' days, its right side."""
        answer, level, value = self.relaxation.answer(rules, prices)
        level -= _ROUNDING * np.abs(prices.path).sum() + sum(
            asset.offset for asset in model.at_sites
        )
        entries = model.problem.first.c + surcharge * model.investment
        entries[model.stops.energy.index] = prices.slope[model.link.load]
        if level + value @ answer.open > self._ceiling(surcharge, prices.slope[model.link.load]):
            if self.crowded is None:
                self.crowded = np.flatnonzero(value < _CROWDED * value.min())
            raise NoChoice
        entries[model.stations.open.index] -= value
        entries = entries[self.columns]
        scale = max(model.spot_cost, 1e-4 * np.abs(entries).max())
        return np.append(entries, [1.0 * model.case.has_meters, level]) / scale

    def _ceiling(self, surcharge: float, energy_prices: Floats) -> float:
        """If the case has a plan, it has one that costs less at these prices.

        That plan sizes nothing without a limit beyond what feeds its spots, and its meters may
        leave all charging unserved. Prices that prove a higher cost show that there is none.
        """
        model, case, problem = self._model, self._model.case, self._model.problem
        weights = [w for rule in sizing_rules(model.at_sites) for w in rule.weights.values()]
        need = (model.stations.most @ model.stations.need_per_spot).max()
        fed = case.stations.at_once_kw * need * max(map(abs, [1, *weights]))
        upper = np.where(problem.upper < np.inf, problem.upper, np.maximum(problem.lower, 0) + fed)
        kwh = case.stations.spot_kw * case.scenarios.hours_a_year @ model.loads.streams.shares()
        most = problem.first.c[self.columns] @ upper[self.columns]
        most += np.maximum(energy_prices, 0) @ upper[model.stops.energy.index]
        drawn = model.loads.draw(model.loads.passing)[model.metered].sum(axis=0)
        most += case.prices.unserved_per_kwh * kwh @ drawn
        if surcharge:
            most += surcharge * (case.budget.max_investment - model.invested(np.zeros(model.size)))
        return float(most * (1 + 1e-6) + model.spot_cost)


def _copied(arrays: Arrays) -> Arrays:
    return type(arrays)(*(array.copy() for array in arrays))


_NO_SUPPORT = Support(np.zeros(0, np.int64), np.zeros(0))
_NO_GRID = GridCuts(np.zeros(0), np.zeros((0, 0)), np.zeros(2, np.int64), *np.zeros((4, 0)))
