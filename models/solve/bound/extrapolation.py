"""Extrapolating the prices' drift, where plain steps creep along a ridge.

Where the flows cannot avoid a congested line, the bound rises only if its energy price and all its
flows' prices rise together, perhaps tenfold.
"""

from __future__ import annotations

import numpy as np

import gbd

from ..grid.prices import reweigh
from . import tuning
from .ascent import Ascent
from .prices import Multipliers
from .state import DualState

_PASSES = 300
"""Over the groups of cuts: their weights have far to go."""


def is_creeping(before: DualState, after: DualState) -> bool:
    slow = max(
        tuning.CREEP_SLACK * abs(after.level), tuning.CREEP_RATIO * (after.level - before.level)
    )
    return after.slack > slow and after.ascents > (1 if after.depth else 4)


def follow_ridge(ascent: Ascent, node: gbd.Node, cuts: gbd.CutModel, start: DualState) -> DualState:
    """Extrapolate for as long as an ascent from there gains."""
    best = ascent.ascend(node, cuts, ascent.ascend(node, cuts, start))
    for _ in range(tuning.EXTRAPOLATIONS):
        if not node.seconds_left() or best.slack < tuning.SLACK_MENDED * start.slack:
            break
        trial = _extrapolated(ascent, node, cuts, start.prices, best)
        for _ in range(tuning.ASCENTS_TO_RECOVER):
            trial = ascent.ascend(node, cuts, trial)
            if trial.level > best.level:
                break
        if trial.level <= best.level:
            break
        best = trial
    return best


def _extrapolated(
    ascent: Ascent, node: gbd.Node, cuts: gbd.CutModel, origin: Multipliers, at: DualState
) -> DualState:
    """The prices further from `origin`, as nearly as weights on the cuts allow."""
    model, prices = ascent.priced(at), at.prices
    grid, support = ascent.grid(model, node, cuts, at.mean.energy, at.rating, at.support)
    link, slope = model.link, support.weight @ grid.slope
    drift = (prices.slope - origin.slope)[link.load]
    prox_step = link.vector(
        3 * model.base_mva / (np.abs(drift).max(initial=0) + 1e-9), grid.prox_step
    )
    wanted = link.vector(slope[link.load] + tuning.REACH * drift, -grid.mva_cost)
    free = link.vector(at.mean.energy, at.rating) + prox_step * wanted
    reweigh(grid, support.weight, slope, free, prox_step, _PASSES)
    reach = (slope - prices.slope)[link.load] @ drift / (drift @ drift + 1e-30)
    reach = np.clip(reach, 0, tuning.REACH)
    moved = float(reach * np.abs(drift) @ at.mean.energy)
    path = prices.path + reach * (prices.path - origin.path)
    path = np.where(ascent.relaxation.rows.is_free, path, np.maximum(path, 0))
    return at._replace(
        prices=prices._replace(path=path),
        support=support.pruned(),
        target_gain=max(at.target_gain, tuning.GAIN_AFTER_EXTRAPOLATION * moved),
        ascents=tuning.ASCENTS_TO_RECOVER,
    )
