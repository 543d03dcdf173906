"""The feeder's hours as a shortcut for the sweeps.

The standard form has a cone for each bus that may hold a plant. Here an hour has only what is
built, and the slope for all else follows from its prices. At a size of 0, that is the best slope.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

import gbd

from ...base.arrays import Floats
from ...formulation.formulation import Formulation
from ...review.hour_costs import charging_price, hour_costs

_NOTHING = 1e-9
"""Per unit. Less load or rating than this changes no cost, but leaves an hour no interior."""
_WHOLE = 1e-4
"""Far more than the search forgives in a whole number."""


def charging_of(model: Formulation, energy: Floats) -> Floats:
    """[hours, buses]: the MW that each feed's MWh a day come to."""
    feeds, buses = len(energy), len(model.case.feeder.labels)
    entries = energy, model.loads.feed_bus, np.arange(feeds + 1)
    return np.ascontiguousarray(
        model.loads.feed_shares() @ sparse.csr_array(entries, (feeds, buses))
    )


class FeederHours:
    def __init__(self, model: Formulation, threads: int | None) -> None:
        self._model, self._threads, self._shares = model, threads, model.loads.feed_shares()

    def __call__(self, x: Floats, seconds_left: Callable[[], float]) -> gbd.Solutions:
        model, case, link = self._model, self._model.case, self._model.link
        point = np.where(x[link.index] > _NOTHING * model.base_mva, x[link.index], 0.0)
        built = {}
        for asset in model.on_grid:
            size = np.zeros(len(asset.standing[asset.listing.flag]))
            size[asset.candidates] = point[link.blocks[asset.sizes[0]]]
            built[asset.listing.flag] = built[asset.sizes[0]] = size
        charging_mw = charging_of(model, point[link.load])
        is_relaxed = np.count_nonzero(built["mva"]) > case.pv.max_plants
        is_relaxed |= np.any(np.abs(built.get("upgraded", 0.0) - 0.5) < 0.5 - _WHOLE)
        costs = hour_costs(case, charging_mw, built, self._threads, seconds_left, bool(is_relaxed))
        # No plan is ever priced at a relaxed point, so its bounds may stand in for its costs.
        cost = np.where(costs.solved | ~is_relaxed, costs.cost, costs.bound)
        prices = costs.price_mw, costs.price_mvar, costs.price_limit
        on_load = self._shares * charging_price(case, costs.price_mw[:, model.loads.feed_bus])
        slope = np.hstack([on_load, *(-asset.worth(*prices) for asset in model.on_grid)])
        weight = case.scenarios.hours_a_year
        value = np.where(costs.infeasible, np.inf, weight * cost)
        constant = weight * (costs.bound - slope @ point)
        slope *= weight[:, None]
        return gbd.Solutions(value, constant, slope, link.index)
