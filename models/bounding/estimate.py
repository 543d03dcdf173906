"""From the stations' mean answer to a point of the first stage, fractional where a branch pays."""

from __future__ import annotations

import numpy as np

import gbd

from ..arrays import Floats, Indices
from ..formulation import Formulation
from ..stations import spots_needed
from .knapsack import Tariff
from .lagrangian import Answer

_CANDIDATES = 3


def estimate(
    model: Formulation, tariff: Tariff, node: gbd.Node, mean: Answer, rating: Floats
) -> Floats:
    x = np.zeros(model.size)
    x[model.energy.index], x[model.rating.index] = mean.energy, rating
    x[model.open.index], x[model.spots.index] = np.rint(mean.open), mean.spots
    if tariff.whole:
        x[model.spots.index] = np.rint(mean.spots)
    x[model.built.index] = (rating > 1e-3 * model.base_mva) | (node.lower[model.built.index] > 0)
    x[model.beyond_spare.index] = np.maximum(mean.spots - tariff.free, 0)
    plants = _unsure_plants(model, node, x)
    variables, values, hidden = _unsure_stations(model, tariff, node, mean)
    rounding = tariff.whole * mean.open.sum() * model.spot_cost / 2
    if len(plants) and node.best_objective - node.bound > 2 * (hidden.sum() + rounding):
        # The road cannot explain so wide a gap.
        plants = plants[:1]
    else:
        worst = np.argsort(-hidden, kind="stable")[:_CANDIDATES]
        worst = worst[hidden[worst] > 0]
        x[variables[worst]] = values[worst]
        if len(mean.stop):
            _mark_stops(model, node, mean.stop, x)
    x[model.built.index[plants]] = np.clip(rating / model.largest_mva, 0.05, 0.95)[plants]
    return np.clip(x, node.lower, node.upper)


def _unsure_stations(
    model: Formulation, tariff: Tariff, node: gbd.Node, mean: Answer
) -> tuple[Indices, Floats, Floats]:
    """Variables to branch on, their values, and roughly the cost that the mean hides in each.

    It hides a cost where it mixes closed with open, or a small station with a large one.
    """
    openness = np.maximum(mean.open, 1e-9)
    spots = mean.spots / openness
    variance = np.maximum(mean.spots_squared / openness - spots**2, 0)
    spot_cost = tariff.per_spot + tariff.beyond * (spots > tariff.free)
    margin = spots_needed(spots, tariff.z) - spots
    by_opening = mean.open * (1 - mean.open) * (tariff.opening + spot_cost * margin / 2)
    by_opening *= node.lower[model.open.index] < node.upper[model.open.index]
    # Half the variance times the curvature of z √m.
    by_size = mean.open * spot_cost * margin * variance / (8 * (spots**2 + 1))
    by_size *= tariff.whole & (variance > 0.02) & (mean.open > 0.5) & (tariff.least < tariff.most)
    hidden = np.concatenate([by_opening * (np.abs(mean.open - 0.5) < 0.495), by_size])
    variables = np.concatenate([model.open.index, model.spots.index])
    middle = np.clip(np.floor(spots), tariff.least, tariff.most - 1) + 0.5
    return variables, np.concatenate([mean.open, middle]), hidden


def _mark_stops(model: Formulation, node: gbd.Node, stop: Floats, x: Floats) -> None:
    """The largest flows that are split between stations."""
    is_free = node.lower[model.stop.index] < node.upper[model.stop.index]
    split = (stop * (1 - stop) + 1e-6) * np.sqrt(model.case.flows.work) * is_free
    worst = np.argsort(-split, kind="stable")[:_CANDIDATES]
    x[model.stop.index] = np.rint(stop)
    x[model.stop.index[worst]] = np.clip(stop[worst], 0.01, 0.99)


def _unsure_plants(model: Formulation, node: gbd.Node, x: Floats) -> Indices:
    """Plants that are too many, too small, or have paid only a part of their fixed cost."""
    pv, rating, built = model.case.pv, x[model.rating.index], x[model.built.index] > 0
    is_whole = (rating >= pv.min_plant_mva) & (built.sum() <= pv.max_plants)
    is_whole &= (model.plant_cost == 0) | (rating > 0.99 * model.largest_mva)
    unsure = np.flatnonzero(built & ~is_whole & (node.lower[model.built.index] == 0))
    return unsure[np.argsort(-rating[unsure], kind="stable")[:_CANDIDATES]]
