"""Shrinking a plan's sizes until it keeps to the budget. Its stations and stops stay."""

from __future__ import annotations

import numpy as np

import gbd

from ...base.arrays import Flags, Floats
from ...formulation.formulation import Formulation
from ..site.sizer import MeterSizer
from .tuning import FRUGAL, SIZING_HALVINGS, SURCHARGE_STEP

_MARGIN = 1e-9
"""Of the budget, left for rounding."""
_SLIVER = 1e-3


class PriceSearch:
    """For the surcharge that just keeps the budget: steps grow until they overshoot, then halve."""

    def __init__(self, first: float, step: float, growth: float) -> None:
        self.now, self.low, self.high, self._growth = first, 0.0, np.inf, growth
        self._step = step

    def move(self, up: bool) -> bool:
        """False if the price should fall, but is 0."""
        price, step, self._step = self.now, self._step, self._growth * self._step
        if up:
            self.low, self.now = price, min(price + step, (price + self.high) / 2)
        else:
            self.high, self.now = price, max(price - step, (price + self.low) / 2)
        return up or price > 0


def within_budget(
    model: Formulation, sizer: MeterSizer, node: gbd.Node, x: Floats, stop: Flags
) -> Floats:
    """X with smaller sizes, first at the meters and then on the grid; or the nearest there is."""
    if model.case.has_meters:
        x = _with_smaller_meters(model, sizer, node, x, stop)
    least = x.copy()
    least[model.grid_size] = model.problem.lower[model.grid_size]
    # A plant of no size would count as not built, and so could only be dropped.
    smallest = model.with_grid_sizes(x, model.grid_sizes_in(least + _SLIVER * (x - least)))
    for frugal in (smallest, model.with_grid_sizes(x, least[model.grid_size])):
        if model.invested(x) <= _budget(model):
            break
        sizes = _between(model, x, frugal)[model.grid_size]
        is_alike = np.array_equal(frugal[model.grid_built], x[model.grid_built])
        x = model.with_grid_sizes(x, sizes) if is_alike else frugal
    return x


def _with_smaller_meters(
    model: Formulation, sizer: MeterSizer, node: gbd.Node, x: Floats, stop: Flags
) -> Floats:
    """At the price of the budget at which the sizes just fit it, found by halving."""
    built, load = model.built_in(x, stop), model.loads.of(stop)

    def at(price: float, proven: bool = False) -> Floats:
        sized = sizer.proven_sizes if proven else sizer.sizes
        sizes = sized(model.with_surcharge(price), node, load, built)
        return model.point(built["open"], stop, x[model.grid_size], sizes)

    frugal = at(FRUGAL)
    if model.invested(frugal) > _budget(model):
        return frugal
    over, under, price = x, frugal, PriceSearch(SURCHARGE_STEP, 3 * SURCHARGE_STEP, growth=4)
    for done in range(3 * SIZING_HALVINGS):
        trial = at(price.now, proven=done % 4 == 3)
        is_over = model.invested(trial) > _budget(model)
        over, under = (trial, under) if is_over else (over, trial)
        price.move(up=is_over)
        if price.high - price.low <= price.high / 2**SIZING_HALVINGS < np.inf:
            break
    # What is invested is convex in the sizes, so a point between two keeps to the line.
    mixed = model.built_in(_between(model, over, under), stop)
    return model.point(built["open"], stop, x[model.grid_size], mixed)


def _between(model: Formulation, over: Floats, under: Floats) -> Floats:
    excess, saved = (
        model.invested(over) - _budget(model),
        model.invested(over) - model.invested(under),
    )
    return under if excess >= saved else over + excess / saved * (under - over)


def _budget(model: Formulation) -> float:
    return model.case.budget.max_investment * (1 - _MARGIN)
