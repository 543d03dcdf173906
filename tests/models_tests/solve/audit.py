"""A switch that records every cut and bound of a run, to hold them against a plan afterwards.

    with audited() as audit:
        plan = models.plan(case)
    audit.hold_against(best_known_plan)

A final bound below the optimum says little: a cut can be false and do no harm in one run.
"""

from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pytest

from gbd.tree.cutting import Cutter
from gbd.tree.search import Tree
from models.review.layout import lay_out
from models.solve.bound.guide import RoadGuide

from .nodes import at_root

TOLERANCE = 3e-6
"""Of the size of an inequality's terms: a plan is priced no more exactly."""


class FalseClaimError(AssertionError):
    """The run has claimed something of every plan that is not true of this one."""


class Priced(NamedTuple):
    x: np.ndarray
    total: float
    hours: float
    # For each shared cost: the arguments and the true cost of each site.
    days: list[tuple[np.ndarray, np.ndarray]]


class Audit:
    def __init__(self):
        self.model = self.last_node = None
        # Each with the lower and upper limits on X within which it is claimed.
        self.guides_cuts, self.bounds = [], []

    def hold_against(self, plan):
        """Returns how many claims of each kind applied to the plan, or raises `FalseClaimError`."""
        at, held = priced(self.model, plan), Counter()
        scale = self.model.spot_cost + abs(at.total) + abs(at.hours)

        def hold(kind, claimed, true, size):
            held[kind] += np.size(claimed)
            excess = np.max((claimed - true) / size, initial=0)
            if not excess <= TOLERANCE:
                raise FalseClaimError(f"{kind}: too high by {excess:.3g} of its size")

        days = sum(cost.sum() for _, cost in at.days)
        for cuts in _applying(self.guides_cuts, at.x):
            size = 1 + abs(cuts.matrix) @ np.abs(at.x) + np.abs(cuts.shared * days)
            hold("guide's cut", cuts.lower, cuts.matrix @ at.x + cuts.shared * days, size)
        if self.model.case.has_grid:
            hold("feeder's cuts", self.last_node.cut_model().value(at.x), at.hours, scale)
        for which, (points, cost) in enumerate(at.days):
            constant, slope = self.last_node.shared_cuts(which)
            size = scale + np.abs(points) @ np.abs(slope.T)
            hold("meter's cut", constant + points @ slope.T, cost[:, None], size)
        for bound in _applying(self.bounds, at.x):
            hold("node's bound", bound, at.total, scale)
        return held


def _applying(claims, x):
    slack = 1e-6 * (1 + np.abs(x))
    return [
        claim
        for lower, upper, claim in claims
        if np.all((lower <= x + slack) & (x - slack <= upper))
    ]


@contextmanager
def audited():
    """Record the one run within the block, with the nodes of its probes and dives."""
    audit, guide, solve_lp, visit_node = Audit(), RoadGuide.__call__, Cutter.solve_lp, Tree._visit

    def guided(self, node):
        audit.model, audit.last_node = self._model, node
        if (guidance := guide(self, node)) is not None:
            audit.guides_cuts.append((node.lower.copy(), node.upper.copy(), guidance.cuts))
        return guidance

    def solved(self, visit, lazy):
        try:
            return solve_lp(self, visit, lazy)
        finally:
            audit.bounds.append((visit.lower.copy(), visit.upper.copy(), visit.node.bound))

    def visited(self, node, has_jumped):
        limits = node.bounds(self._run.stage.lower, self._run.stage.upper)
        children = visit_node(self, node, has_jumped)
        audit.bounds.append((*limits, node.bound))
        return children

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RoadGuide, "__call__", guided)
        patch.setattr(Cutter, "solve_lp", solved)
        patch.setattr(Tree, "_visit", visited)
        yield audit


def priced(model, plan):
    """The plan as X, without idle spots, and its costs. Its days are solved in another run."""
    built, first = lay_out(model.case, plan).built, model.problem.first
    on_grid = [built[asset.sizes[0]][asset.candidates] for asset in model.on_grid]
    is_open, stop = built["open"] > 0, stops_of(model.case, plan)
    sizes = {name: built[name] for asset in model.at_sites for name in asset.sizes}
    x = model.point(is_open, stop, np.concatenate([[], *on_grid]), sizes)
    as_listed = x.copy()
    model.stations.place(built, as_listed)

    def days_at(node):
        points = [np.where(s.arguments < 0, 0.0, x[s.arguments]) for s in model.problem.shared]
        return [(own, node.sweep_shared(which, own)) for which, own in enumerate(points)]

    days = at_root(model, days_at) if model.case.has_meters else []
    hours = plan.cost.total - first.c @ as_listed - first.offset - sum(c.sum() for _, c in days)
    return Priced(x, plan.cost.total - first.c @ (as_listed - x), hours, days)


def stops_of(case, plan):
    """[choices]. A needless stop at a site that is no choice is left out."""
    flows, label = case.flows, case.sites.label
    stop, nodes = np.zeros(len(flows.site), bool), len(case.road.nodes.node)
    names = zip(flows.origin, flows.destination, flows.vehicle, flows.group, strict=True)
    number = {
        (label[a], label[b], case.vehicles[car].name, group): flow
        for flow, (a, b, car, group) in enumerate(names)
    }

    def route_of(way):
        sites = flows.routes.route(flows.way_route[way])[0]
        is_shortest = flows.way_route[way] < len(case.routes)
        return None if is_shortest else case.road.labels_along(sites[sites < nodes].tolist())

    for row in plan.charging:
        flow = number[row.origin, row.destination, row.vehicle, row.group]
        (way,) = (w for w in range(*flows.way_start[flow : flow + 2]) if route_of(w) == row.route)
        turns = flows.legs.turns[way] if flows.legs else 0
        for j in range(*flows.start[way : way + 2]):
            if (site := label[flows.site[j]]) in row.stops:
                stop[j] = not turns or flows.legs.turn[j] == row.stops.index(site) % turns
    return stop
