"""The budget's price: a surcharge on every $ invested.

Stations earn so much alike that a small change in that price opens or closes them all. So it has to
move with the other prices, inside an ascent. The meters' cells and the grid's sizes are made for
one surcharge, and for the change from it each site's investment is taken as linear in its spots.
That is no bound. The cut comes from a second ascent, with the surcharge held where the first ended.
"""

from __future__ import annotations

import numpy as np

import gbd

from ...formulation.formulation import Formulation
from ..site.sizer import MeterSizer
from .metered import Use
from .prices import Rationing
from .state import DualState
from .tuning import BUDGET_STEP, IF_OPEN_WEIGHT


def held(sites: int, pools: int) -> Rationing:
    return Rationing(np.zeros(sites), np.zeros((sites, pools)), 0.0, 0.0, 0.0, 0.0)


def floating(model: Formulation, sizer: MeterSizer, node: gbd.Node, state: DualState) -> Rationing:
    """How the investments change near this state. `model` has the state's surcharge."""
    stations, mean, case = model.stations, state.mean, model.case
    spots, load = Use.of(model, mean.use.sum(axis=1))
    usual = spots.sum(axis=0) / max(mean.open.sum(), 1)
    spots = (spots + IF_OPEN_WEIGHT * usual) / (mean.open[:, None] + IF_OPEN_WEIGHT)
    if state.meters is not None:
        expected = state.meters.expected(model, mean.use)
        spots = np.where(case.sites.metered[:, None], expected.spots, spots)
    built = stations.with_spots(stations.may_open, np.clip(spots, stations.least, stations.most))
    if state.meters is not None:
        built = sizer.sizes(model, node, expected.load, built)
    spots = stations.spots_in(built)
    charges = [charge for asset in (stations, *model.at_sites) for charge in asset.charges]
    invested = np.sum([charge.yearly(built) / charge.recovery for charge in charges], axis=0)
    opening = np.sum([c.yearly(built) / c.recovery for c in charges if c.size == "open"], axis=0)
    own = {c.size: c.price / c.recovery for c in stations.charges if c.part == "stations"}
    per_spot = np.column_stack([own[charger.size] for charger in case.classes])
    # The supply is shared among the spots that are added, by their need.
    added = np.maximum(spots - case.sites.standing_spots, 0)
    need, supply = added @ stations.need_per_spot, invested - opening - (per_spot * added).sum(1)
    per_spot += np.outer(supply * (need > 0.5) / np.maximum(need, 0.5), stations.need_per_spot)

    # Of what is built on the grid, a share of the size pays that share of the fixed cost.
    lower, most = model.problem.lower, model.problem.upper[model.grid_size]
    share = np.maximum(state.rating / most, node.lower[model.grid_built])
    on_grid = model.investment[model.grid_size] @ (
        np.maximum(state.rating, lower[model.grid_size]) - lower[model.grid_size]
    )
    on_grid += model.investment[model.grid_built] @ (share - lower[model.grid_built])
    size = max(case.budget.max_investment, float(np.median(invested[stations.may_open])), 1.0)
    draw = max(model.loads.draw(load).sum(), case.flows.draw.max())
    price, reach, _ = state.budget
    return Rationing(
        opening=invested - (per_spot * spots).sum(axis=1),
        per_spot=per_spot,
        budget=case.budget.max_investment - float(on_grid),
        least=max(-reach, -price),
        most=reach,
        scale=BUDGET_STEP * draw / size**2,
    )
