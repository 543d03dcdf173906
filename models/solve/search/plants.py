"""The feeder's side of a plan: from a node's fractional plants and upgrades to whole ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import gbd

from ...base.arrays import Flags, Floats
from ...formulation.formulation import Formulation
from ..bound.guide import RoadGuide
from ..bound.state import energy_prices
from ..grid.nearby_cuts import believed_cost, cuts_of
from ..grid.plants import PlantSearch
from ..grid.sizing import Sizer, Sizing
from ..grid.upgrades import upgrades_for_base_load, upgrades_that_pay
from ..limits import limits_of, with_grid_assets

_ROUNDS = 12
"""Of sweeping and sizing anew: by then the cuts know a set of plants, or never will."""
_SMALL_ERROR = 1e-3
"""Of the bound: a sweep that finds the cuts this near to right ends a round of mending."""
_NO_SHARE = 1e-4
"""Of an upgrade: what the proximal steps leave of none."""
_WORTH_A_SWEEP = 0.1
"""Of what the gap has yet to close by: other plants that promise less are not priced."""
_WEAK_PULL, _PULL, _FIRM_PULL = 0.3, 1.0, 10.0
"""Times the lines' losses, towards the known ratings: to explore, to choose plants, to size."""
_FIRMER, _PULL_CHANGE = 3.0, 4
"""The pull grows so with each repair; and changes so, as other plants prove better or worse."""
_OTHER_PLANTS = 3
"""Sets tried with one road."""
_CONGESTED = 1.5
"""Times the usual price of energy: more than losses would explain."""


class PlantRounding:
    def __init__(self, model: Formulation, guide: RoadGuide) -> None:
        self._model, self._guide = model, guide

    def with_whole_plants(self, node: gbd.Node, built: Flags | None = None) -> gbd.Node:
        """The node's relaxation with plants that keep the rules: these, or ones near its own."""
        model = self._model
        if not model.grid_size.size:
            return node
        node = replace(node, x=self._with_whole_upgrades(node.x))
        if not model.plants.size.size:
            return node
        prices, is_congested = energy_prices(model, node), self._is_congested(node)
        if built is None:
            sizer = Sizer(model, cuts_of(node), node.x, _PULL, prices if is_congested else None)
            allowed = limits_of(model, node).build.may[: model.plants.size.size]
            sizing = PlantSearch(sizer, node.seconds_left).choose(allowed)
            if not is_congested:
                return replace(node, x=self._placed(node.x, sizing))
            built = self._tried_by_sweeps(node, sizing).rating > 0
        built = built[: model.plants.size.size]
        if is_congested:
            node = self._guided_to(node, built)
        sizing = Sizer(model, cuts_of(node), node.x, _FIRM_PULL).size(built)
        return replace(node, x=self._placed(node.x, sizing))

    def resized(self, node: gbd.Node, x: Floats, repair: int) -> Floats:
        """The sizes of X, after a sweep has shown the cuts wrong there for this many times."""
        model = self._model
        if not model.grid_size.size:
            return x[model.grid_size]
        rating, upgraded = np.split(x[model.grid_size], [model.plants.size.size])
        if len(upgraded):
            if cuts_of(node).value(x) < np.inf:
                upgraded = upgrades_that_pay(model, x)
            else:
                upgraded = np.maximum(upgraded, upgrades_for_base_load(model, x))
            upgraded = upgraded * limits_of(model, node).build.may[len(rating) :]
            x = model.with_grid_sizes(x, np.append(rating, upgraded))
        if len(rating):
            # A limit on current is a circle, so every move of the plants overshoots it anew.
            rating = (
                Sizer(model, cuts_of(node), x, _FIRM_PULL * _FIRMER**repair).size(rating > 0).rating
            )
        return np.append(rating, x[model.grid_size][len(rating) :])

    def other_plants(self, node: gbd.Node, x: Floats) -> Iterator[Floats]:
        """Plans with the road of X: the upgrades that pay, then plants ever further off."""
        model, pull, plants = self._model, _WEAK_PULL, self._model.plants.size.index
        if len(plants) < len(model.grid_size) and node.seconds_left():
            trial = model.with_grid_sizes(x, np.append(x[plants], upgrades_that_pay(model, x)))
            if not np.array_equal(trial, x):
                yield trial
                x = min(x, trial, key=lambda each: believed_cost(model, node, each))
        for _ in range(_OTHER_PLANTS if len(plants) else 0):
            if not node.seconds_left():
                return
            search = PlantSearch(Sizer(model, cuts_of(node), x, pull), node.seconds_left)
            rating = search.improve(x[plants] > 0).rating
            trial = model.with_grid_sizes(x, np.append(rating, x[model.grid_size][len(plants) :]))
            cost = believed_cost(model, node, x)
            needed = node.cutoff - node.bound if node.best_x is not None else 0.0
            if cost - believed_cost(model, node, trial) < _WORTH_A_SWEEP * needed < np.inf:
                return
            yield trial
            is_better = believed_cost(model, node, trial) < believed_cost(model, node, x)
            x, pull = (trial, pull / _PULL_CHANGE) if is_better else (x, pull * _PULL_CHANGE)

    def _with_whole_upgrades(self, x: Floats) -> Floats:
        """Each line that has a share of its upgrade gets it all."""
        model, x, first = self._model, x.copy(), self._model.plants.size.size
        size, built = model.grid_size[first:], model.grid_built[first:]
        x[size] = x[built] = x[size] > _NO_SHARE
        return x

    def _tried_by_sweeps(self, node: gbd.Node, sizing: Sizing) -> Sizing:
        """Under congestion the cuts know little of any one set of plants until it is swept."""
        best, least = sizing, np.inf
        for _ in range(_ROUNDS):
            error = self._sweep(node, self._placed(node.x, sizing))
            sizer = Sizer(
                self._model, cuts_of(node), node.x, _PULL, energy_prices(self._model, node)
            )
            cost = sizer.size(sizing.rating > 0).cost
            best, least = (sizing, cost) if cost < least or error <= _SMALL_ERROR else (best, least)
            if error <= _SMALL_ERROR or not node.seconds_left():
                break
            sizing = PlantSearch(sizer, node.seconds_left).improve(sizing.rating > 0)
        return best

    def _guided_to(self, node: gbd.Node, built: Flags) -> gbd.Node:
        """The relaxation with these plants and no others, and with its own upgrades."""
        upgraded = node.x[self._model.grid_built][len(built) :] > 0
        node = with_grid_assets(self._model, node, np.append(built, upgraded))
        for done in range(_ROUNDS):
            guidance = self._guide(node) if node.seconds_left() else None
            if guidance is None:
                break
            node = replace(node, x=self._with_whole_upgrades(guidance.estimate), memo=guidance.memo)
            if self._sweep(node, node.x) <= _SMALL_ERROR and done > 1:
                break
        return node

    def _sweep(self, node: gbd.Node, x: Floats) -> float:
        """Sweep at X, and return how far the cuts were off there, as a share of the cost."""
        believed = believed_cost(self._model, node, x)
        node.sweep(x)
        return (
            (believed_cost(self._model, node, x) - believed) / (abs(believed) or 1)
            if believed < np.inf
            else 0.0
        )

    def _placed(self, x: Floats, sizing: Sizing) -> Floats:
        model, x = self._model, x.copy()
        x[model.plants.size.index], x[model.plants.built.index] = sizing.rating, sizing.rating > 0
        x[model.stops.energy.index] = sizing.energy
        return x

    def _is_congested(self, node: gbd.Node) -> bool:
        """Whether some bus pays much more for energy than losses would explain."""
        prices = energy_prices(self._model, node)
        return prices is not None and bool(np.any(prices > _CONGESTED * self._model.daily_mwh_cost))
