"""Choosing the stations by the Lagrangian itself: fix the surest, price anew, and again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import gbd

from ...base.arrays import Floats
from ...formulation.formulation import Formulation
from ..bound.guide import RoadGuide
from ..bound.state import state_in
from ..limits import Choice, limits_of, with_stations
from .tuning import DECIDED, DIVE_ROUNDS, DIVE_SHARE, FEW_IN_DOUBT, HOPELESS, LAST_ASCENTS, LIKELY


def dived(model: Formulation, guide: RoadGuide, node: gbd.Node, noise: Floats) -> gbd.Node:
    """The relaxation with nearly all stations fixed, and so with the prices that suit them.

    `noise` is added to how open each station is, so that dives differ.
    """
    for _ in range(DIVE_ROUNDS):
        if (state := state_in(node)) is None or not node.seconds_left():
            break
        share, choice = state.mean.open, limits_of(model, node).open
        unsure = np.flatnonzero(choice.is_free & (np.abs(share - 0.5) < 0.5 - DECIDED))
        if not len(unsure):
            break
        must = choice.must | (choice.is_free & (share >= 1 - DECIDED))
        may = choice.may & ~(choice.is_free & (share <= HOPELESS))
        likeliest = unsure[np.argsort(-(share + noise)[unsure], kind="stable")]
        # Opening cannot strand a flow, and drives the station's rivals towards closed.
        is_close = (share + noise)[likeliest[0]] < LIKELY and len(unsure) <= FEW_IN_DOUBT
        count = 1 if is_close else int(np.ceil(DIVE_SHARE * share[unsure].sum()))
        opened, closed = must.copy(), may.copy()
        opened[likeliest[:count]], closed[likeliest[0]] = True, False
        choices = [Choice(opened, may), Choice(must, closed)][: 1 + is_close]
        deeper = [each for own in choices if (each := _guided(model, guide, node, own))]
        if not deeper:
            break
        node = min(deeper, key=lambda each: _level(model, each))
    return _all_fixed(model, guide, node) if model.case.traffic.may_lose else node


def _all_fixed(model: Formulation, guide: RoadGuide, node: gbd.Node) -> gbd.Node:
    """Slivers of many stations can add up to one. Where trips may be lost, any set will do."""
    if (state := state_in(node)) is None:
        return node
    share, must = state.mean.open, limits_of(model, node).open.must
    likeliest = np.argsort(-share - must, kind="stable")
    is_open = np.isin(np.arange(len(share)), likeliest[: max(round(share.sum()), must.sum())])
    for _ in range(LAST_ASCENTS if node.seconds_left() else 0):
        guide.ascent.renew_cells()
        node = _guided(model, guide, node, Choice(is_open, is_open)) or node
    return node


def _guided(
    model: Formulation, guide: RoadGuide, node: gbd.Node, choice: Choice
) -> gbd.Node | None:
    deeper = with_stations(model, node, choice)
    guidance = guide(deeper)
    if guidance is None or guidance.memo is None:
        return None
    return replace(deeper, x=guidance.estimate, memo=guidance.memo)


def _level(model: Formulation, node: gbd.Node) -> float:
    """Roughly the node's bound, but for a constant."""
    state = state_in(node)
    assert state is not None
    price = state.budget.price - state.budget.move
    spare = model.case.budget.max_investment - model.invested(np.zeros(model.size))
    return state.level - (price * spare if spare < np.inf else 0.0)
