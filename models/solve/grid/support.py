"""The second stage's cuts, and a node's limits on the sizes, as arrays that price the energy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import gbd

from ...base.arrays import Floats, Indices, starts
from ...formulation.formulation import Formulation
from ..limits import limits_of
from .nearby_cuts import nearby_cuts
from .prices import GridCuts
from .sizes import Sizes

_CUTS_IN_VIEW = 320
"""In all groups together: each step of the ascent compares them all."""
_SIZE_REACH = 0.2
"""A large move of one plant's rating, beside one of a feed's energy."""
_UPGRADE_STEP = 0.1
"""Beside a plant: a line is seldom short by more than a tenth of the load."""
_FEASIBILITY_MARGIN = 1e-4
"""Per unit. Ratings on a feasibility cut are just outside the curved set that it touches."""


class Support(NamedTuple):
    """Cuts by their numbers, and their weights; then those of the total MVA and of the count."""

    cuts: Indices
    weight: Floats

    def pruned(self) -> Support:
        is_used = self.weight[:-2] > 0
        return Support(self.cuts[is_used], self.weight[np.append(is_used, [True, True])])


def newest_cuts(cuts: gbd.CutModel) -> Support:
    newest = [np.flatnonzero(cuts.group == group)[-1] for group in range(cuts.group_count)]
    return Support(np.array(newest), np.append(np.ones(len(newest)), [0, 0]))


def grid_near(
    model: Formulation, node: gbd.Node, cuts: gbd.CutModel, point: Floats, support: Support
) -> tuple[GridCuts, Support]:
    """The supporting cuts with those near a point; and the same weights, on all of these."""
    pv, groups, link = model.case.pv, cuts.group_count, model.link
    sizes = Sizes(model)
    reach = model.base_mva * link.vector(1.0, _SIZE_REACH / sizes.unit_mva)
    near = nearby_cuts(cuts, point, reach, max(_CUTS_IN_VIEW // groups, 2))
    chosen = np.union1d(near, support.cuts)
    weight = np.zeros(len(chosen))
    weight[np.searchsorted(chosen, support.cuts)] = support.weight[:-2]
    group = cuts.group[chosen] % (groups + 1)
    order = np.argsort(group, kind="stable")
    chosen, weight = chosen[order], weight[order]

    forced, allowed = np.array(limits_of(model, node).build, float)
    undecided = (allowed - forced) / sizes.largest
    limits = np.zeros((2, len(point)))
    limits[:, link.sizes] = sizes.is_plant, sizes.is_plant * undecided
    constant = (
        cuts.constant[chosen] + (cuts.group[chosen] < 0) * _FEASIBILITY_MARGIN * model.base_mva
    )
    worth = np.abs(weight @ cuts.slope[chosen, link.sizes]) / sizes.unit_mva
    dearest = max(model.plants.mva_cost, worth[sizes.is_plant].max(initial=0), model.spot_cost)
    unit_cost = sizes.unit_cost + sizes.fixed_cost * undecided
    # An upgrade is far cheaper for each MVA than a plant, and moves by its own cost.
    own = np.maximum(np.maximum(worth, unit_cost / sizes.unit_mva), model.spot_cost)
    step_mva = model.base_mva / np.where(sizes.is_plant, dearest, own / _UPGRADE_STEP)
    grid = GridCuts(
        constant=np.append(constant, [-pv.max_total_mva, forced @ sizes.is_plant - pv.max_plants]),
        slope=np.vstack([cuts.slope[chosen], limits]),
        start=starts(np.bincount(np.append(group, [groups, groups]))),
        mva_cost=unit_cost,
        least_mva=np.maximum(sizes.least * forced, sizes.standing),
        most_mva=sizes.largest * allowed,
        prox_step=allowed * step_mva / sizes.unit_mva**2,
    )
    return grid, Support(chosen, np.append(weight, support.weight[-2:]))


def shortfall(grid: GridCuts, weight: Floats, point: Floats) -> float:
    """How far the weighted cuts lie below the highest ones at a point."""
    costs = slice(grid.start[-2])
    height = grid.constant[costs] + grid.slope[costs] @ point
    return float(np.maximum.reduceat(height, grid.start[:-2]).sum() - weight[costs] @ height)
