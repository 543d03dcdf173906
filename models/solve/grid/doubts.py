"""What a relaxation leaves in doubt, and how much of that lies with the assets on the grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import gbd

from ...base.arrays import Floats, Indices
from ...formulation.formulation import Formulation
from ..limits import limits_of
from .sizes import Sizes
from .spread import spread_plants

_CANDIDATES = 3
"""Of each kind, offered to the tree: it tries each with an ascent on either side."""
_NOISE_PER_UNIT = 1e-3
"""A rating below this is what the proximal steps leave of no plant."""
_TELLING_SHARE = 0.2
"""Of the gap: an upgrade that hides so much is settled before any plant."""


class Doubts(NamedTuple):
    """Variables to branch on, their values, and roughly the cost that the mean hides in each."""

    variable: Indices
    value: Floats
    hidden: Floats

    def mark_worst(self, x: Floats, count: int = _CANDIDATES) -> None:
        worst = np.argsort(-self.hidden, kind="stable")[:count]
        worst = worst[self.hidden[worst] > 0]
        x[self.variable[worst]] = self.value[worst]


def grid_doubts(model: Formulation, node: gbd.Node, x: Floats) -> Doubts:
    """Plants that are too many or too small, and what has paid only a part of its fixed cost.

    Sets in X how the plants are spread, and which are built.
    """
    spread_plants(model, node, x)
    sizes, size = Sizes(model), x[model.grid_size]
    mva, choice = size * sizes.unit_mva, limits_of(model, node).build
    built = (mva > _NOISE_PER_UNIT * model.base_mva) | choice.must
    x[model.grid_built] = built
    is_whole = (size >= sizes.least) & (np.sum(built & sizes.is_plant) <= model.case.pv.max_plants)
    is_whole &= (sizes.fixed_cost == 0) | (size > 0.99 * sizes.largest)
    is_unsure = built & ~np.where(sizes.is_plant, is_whole, size > 0.99)
    share = np.clip(size / sizes.largest, 0.05, 0.95)
    is_unsure &= choice.is_free
    # A share of an upgrade hides the rest of its cost, which counts as the PV that it would buy.
    unpaid = (1 - size) * sizes.fixed_cost * is_unsure * ~sizes.is_plant
    if unpaid.max(initial=0) > _TELLING_SHARE * (node.best_objective - node.bound):
        is_unsure &= ~sizes.is_plant
    as_mva = (unpaid + 1) / max(model.plants.mva_cost, model.spot_cost)
    return Doubts(model.grid_built, share, np.where(sizes.is_plant, size, as_mva) * is_unsure)
