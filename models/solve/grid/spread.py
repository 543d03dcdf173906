"""How a relaxation spreads its PV over a large feeder.

A cut is straight, so it has all the PV move to whichever bus it prices best, and hundreds of buses
would take hundreds of sweeps to learn otherwise. At the best spread, though, no bus is better than
another, and one sweep there says so. Newton steps find it, on the curvature of the lines' losses.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

import conic
import gbd

from ...base.arrays import Floats
from ...base.builder import Builder, matrix_of
from ...formulation.formulation import Formulation
from ...formulation.hour import typical_price
from .nearby_cuts import cuts_of, nearby_cuts

_FEW_BUSES = 20
"""With no more places for plants than this, the cuts learn them all in a few sweeps."""
_MOST_SWEEPS = 14
"""Newton's steps have converged by then, or met kinks that only the cuts can learn."""
_EXPORT_CURVATURE = 0.1
"""Per unit: the more PV there is, the more of it is sold cheaply."""
_REACTIVE_SHARE = 0.5
"""Of the year: how often inverters run out of reactive power, where the load could use it all."""
_CROWDING = 0.003
"""Of a plant's price: what it loses for each time that it fills a line."""
_STEP_LENGTHS = np.array([1, 0.5, 0.25, 0.1])
_NO_PLANT = 1e-6


def loss_curvature(model: Formulation, reactive_share: float = 0.0) -> Floats:
    """[lines]: $ a year for the square of the MVA that are moved to beyond each line."""
    case, feeder = model.case, model.case.feeder
    sun = np.minimum(feeder.pv_output.mean(axis=1), 1) ** 2
    hours = case.scenarios.hours_a_year @ (sun + reactive_share * (1 - sun))
    losses = 1000 * typical_price(case) * hours * feeder.r_ohm / feeder.kv**2
    limit = np.maximum(feeder.max_mva, 0.01 * model.base_mva)
    return losses + _CROWDING * model.plants.mva_cost / limit


def spread_plants(model: Formulation, node: gbd.Node, x: Floats) -> None:
    """Early at the root, set the ratings in X to one Newton step on from the node's last."""
    plants, cuts = model.plants, node.cut_model()
    is_early = not node.depth and len(cuts.group) < _MOST_SWEEPS * cuts.group_count
    if not is_early or plants.size.size <= _FEW_BUSES:
        return
    cuts, last = cuts_of(node), node.x[plants.size.index]
    near = nearby_cuts(cuts, node.x[model.link.index], np.ones(len(model.link.index)), 1)
    highest = cuts.take(near[cuts.group[near] >= 0])
    price = plants.mva_cost + plants.plant_cost / plants.largest_mva
    found = _newton_step(
        model, last, highest.slope[:, model.link.blocks["mva"]].sum(axis=0) + price
    )
    if found is None:
        return
    # Older cuts may know of a kink on the way.
    step, bend = found
    trial, costs = x.copy(), []
    for length in _STEP_LENGTHS:
        trial[plants.size.index] = last + length * step
        costs.append(cuts.value(trial) + length * (price @ step) + length**2 * bend)
    if np.isfinite(costs).any():
        rating = last + _STEP_LENGTHS[np.argmin(costs)] * step
        x[plants.size.index] = np.where(rating > _NO_PLANT * model.base_mva, rating, 0.0)


def _newton_step(model: Formulation, last: Floats, slope: Floats) -> tuple[Floats, float] | None:
    """The change of the ratings, and what its curvature costs."""
    plants, feeder, pv, base = model.plants, model.case.feeder, model.case.pv, model.base_mva
    money = base * max(plants.mva_cost, model.spot_cost)
    qp, buses = Builder(), len(feeder.labels)
    step = qp.variables(len(last), cost=slope * base / money)
    carried, exported = qp.variables(len(feeder.far_end)), qp.variables(len(feeder.roots))
    qp.equal(
        step.sum_into(plants.candidates, buses) + carried.sum_into(feeder.near_end, buses),
        carried.sum_into(feeder.far_end, buses) + exported.sum_into(feeder.roots, buses),
    )
    rating = base * step + last
    qp.at_least(rating, plants.standing_mva)
    qp.at_most(rating, plants.largest_mva)
    qp.at_most(rating.total(), pv.max_total_mva)
    wanted = pv.reactive_control * np.abs(feeder.load_mvar.sum(axis=1)).mean() / pv.max_total_mva
    curvature = np.full(qp.width, _EXPORT_CURVATURE)
    curvature[step.index] = 0
    on_lines = loss_curvature(model, _REACTIVE_SHARE * min(wanted, 1))
    curvature[carried.index] = 2 * on_lines * base**2 / money
    rows, cones, _ = qp.stack()
    matrix, P = -matrix_of(rows.terms, rows.size, range(qp.width)), sparse.diags_array(curvature)
    found = conic.solve(conic.Problem(qp.costs(), matrix, rows.constant, conic.Cones(**cones), P=P))
    if found.status is not conic.Status.OPTIMAL:
        return None
    return base * found.x[step.index], float(money * curvature @ found.x**2 / 2)
