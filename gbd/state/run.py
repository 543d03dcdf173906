"""The state that every method shares: the master, the cuts, the best point and the bound."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from gbd.master.first_stage import FirstStage
from gbd.master.relaxation import Master
from gbd.problem.presolve import presolve, unreduced
from gbd.problem.rows import TOLERANCE
from gbd.problem.standard_form import TwoStageProblem, minimising
from gbd.state.checkpoint import Checkpoint, Snapshot
from gbd.state.clock import Clock
from gbd.state.incumbent import Incumbent
from gbd.state.nodes import OpenNodes
from gbd.state.options import Options
from gbd.state.plugins import Proposal
from gbd.state.result import Progress, Result, Status, Stop
from gbd.subproblems.recourse import Recourse, total
from gbd.subproblems.workers import Workers

_BOUND_MARGIN = 1e-6  # a later point may undercut the bound by this, and the bound must not fall
_SWEEP_GRACE = 1.0  # seconds: a sweep that is cut short is lost, so it may run a little over
_FIRST_LP_SECONDS = 60.0  # the heuristic's first turn needs one LP, however short the limit
_LONGEST_HISTORY = 1000  # enough for a plot
_PRICE_ERROR = 0.25  # of the gap: a sweep that may be further off is repeated with more care
# The LP resolves 1e-9 of its unit at best, and fails on numbers of 1e9 units.
_GAP_IN_UNITS, _LEAST_GAP_IN_UNITS, _MOST_UNITS = 1e-6, 1e-8, 1e7


class Run:
    """Its `problem` is the user's, minimised and reduced."""

    def __init__(self, problem: TwoStageProblem, options: Options, clock: Clock) -> None:
        self.clock, self.plugins = clock, options.plugins
        self._maximises, self._callback = problem.first.maximize, options.progress
        problem = minimising(problem, -1.0) if self._maximises else problem
        # Plug-ins rely on the first stage as it was given.
        plugins = self.plugins
        as_given = plugins.separator or plugins.heuristic or plugins.guide or plugins.shortcut
        self.reduction = unreduced(problem) if as_given else presolve(problem)
        self.problem = self.reduction.problem
        self.recourse = Recourse(
            self.problem,
            options.cut_groups,
            options.threads,
            None if options.client is None else Workers(options.client, options.time_limit),
            self._sweep_seconds,
            problem,
        )
        self.stage = FirstStage(self.problem, options.gap)
        self.master = Master(self.stage, self.recourse.group_count, self.recourse.shared)
        self.best = Incumbent(options.gap, options.absolute_gap, self.stage)
        self.bound, self.nodes, self.open_nodes = -np.inf, 0, OpenNodes()
        self.awaits_heuristic = plugins.heuristic is not None
        """Whether the heuristic has yet to have its turn; until then the time limit waits."""
        self._history: list[Progress] = []
        self._reported = -np.inf
        self._checkpoint = None
        if options.checkpoint is not None:
            path = Path(options.checkpoint)
            self._checkpoint = Checkpoint(
                path, problem, self.reduction, self.recourse, plugins.hidden
            )
        if plugins.shortcut is not None and self.recourse.group_count:
            self.recourse.take_shortcut(plugins.shortcut, self.stage.size)
            # It makes its own cuts, and needs no floor for them.
            floor = self.problem.floor.copy()
            floor[self.recourse.linked] = -np.inf
            self.problem = replace(self.problem, floor=floor)

    def result(self, status: Status) -> Result:
        return Result(
            **vars(self._record()),
            status=status,
            x=None if self.best.x is None else self.reduction.expand(self.best.x),
            history=tuple(self._history),
            failed_scenarios=tuple(sorted(self.recourse.failed)),
            details=self.best.details,
        )

    def _record(self) -> Progress:
        """The state now. It joins the history if the objective or the bound has moved."""
        objective, history = self.best.objective, self._history
        bound = min(self.bound, objective)
        if -np.inf < bound < np.inf and not self.best.is_proven_by(bound):
            bound -= _BOUND_MARGIN * (abs(bound) + self.stage.cheapest)
        bound = self._reported = float(min(max(bound, self._reported), objective))
        now = Progress(self.clock.seconds(), objective, bound, self.nodes, self.recourse.sweeps)
        if self._maximises:
            now = replace(now, objective=-objective, bound=-bound)
        if not history or (history[-1].objective, history[-1].bound) != (now.objective, now.bound):
            if len(history) >= _LONGEST_HISTORY:
                del history[_LONGEST_HISTORY // 4 :: 2]
            history.append(now)
        return now

    def save(self) -> None:
        if self._checkpoint is not None:
            best = None if self.best.x is None else Proposal(self.best.x, self.best.details)
            self._checkpoint.save(Snapshot(self.bound, best, self.open_nodes.frontier()))

    def restore(self, keep_tree: bool) -> None:
        """Take up the saved cuts and point, priced anew, and if asked the bound and open nodes."""
        assert self._checkpoint is not None
        saved = self._checkpoint.load()
        self.master.store_recourse(self.recourse.cuts.model)
        if saved.best is not None:
            if not np.allclose(self.stage.rounded(saved.best.x), saved.best.x, atol=TOLERANCE):
                raise self._checkpoint.damaged("x is not feasible")
            if self.admitted(saved.best) is None:
                # An earlier release let it pass, so its search went astray. Its cuts still hold.
                return
            # However short the time limit, the saved point must not be lost.
            self.awaits_heuristic = True
            self.offer(saved.best)
            self.awaits_heuristic = self.plugins.heuristic is not None and self.best.x is None
            size = max(abs(self.best.objective), self.stage.unit)
            if keep_tree and saved.bound > self.best.objective + 100 * _BOUND_MARGIN * size:
                raise self._checkpoint.damaged("its bound is past the cost of its own x")
        if keep_tree:
            self.bound, self.open_nodes.saved = saved.bound, saved.frontier

    def seconds_for_lp(self) -> float:
        return max(self.clock.left(), _FIRST_LP_SECONDS if self.awaits_heuristic else 0.01)

    def _sweep_seconds(self) -> float:
        return np.inf if self.awaits_heuristic else self.clock.left(grace=_SWEEP_GRACE)

    def check(self) -> None:
        """Where the state is consistent: save and report it, and stop if the run is over."""
        if self._checkpoint is not None and self._checkpoint.is_due(self.best.x is not None):
            self.save()
        progress = self._record()
        if self._callback is not None and self._callback(progress):
            raise Stop(Status.INTERRUPTED)
        if self.bound >= self.best.cutoff:
            raise Stop(Status.INFEASIBLE if self.best.x is None else Status.GAP_REACHED)
        if not self.awaits_heuristic and not self.clock.left():
            raise Stop(Status.TIME_LIMIT)

    def model_value(self, x: np.ndarray) -> float:
        """The objective at X as the cuts have it: never above the true one."""
        return self.stage.value(x[: self.stage.size]) + self.recourse.model_value(x)

    def sweep(
        self, x: np.ndarray, exact: bool = False, level: int | None = None, shared: bool = True
    ) -> float:
        """Add the cuts at X, or unless `exact` at X raised to the floor. Returns the cost there.

        That is +inf where a scenario is infeasible or failed. A `level` of cluster means is far
        cheaper, and its cost is too low. Without `shared`, the shared costs are left out.
        """
        point, floor = x[: self.stage.size], None if exact else self.problem.floor
        raised = point if floor is None or not self.recourse.exists else np.maximum(point, floor)
        costs = [self.stage.value(raised)]
        if self.recourse.group_count:
            sweep = self.recourse.sweep(raised, level=level)
            self.master.store_recourse(self.recourse.learn(sweep, raised))
            costs.append(total(sweep.value))
        for cost in self.recourse.shared if shared else ():
            costs.append(total(cost.sweep(cost.points(point, floor))))
        if -np.inf in costs and level is None:
            raise Stop(Status.UNBOUNDED)
        return total(costs) if np.isfinite(costs).all() else np.inf

    def admitted(
        self, candidate: np.ndarray | Proposal, with_cones: bool = True
    ) -> Proposal | None:
        """The candidate, verified. Where a part of the problem is hidden, only proposals count."""
        is_proposal = isinstance(candidate, Proposal)
        if not is_proposal and self.plugins.hidden is not None:
            return None
        found = candidate if isinstance(candidate, Proposal) else Proposal(candidate)
        point = self.stage.verified(found.x, with_cones, is_proposal)
        return None if point is None else Proposal(point, found.details)

    def offer(self, candidate: np.ndarray | Proposal) -> None:
        """Make it the best point, if it is feasible and a sweep shows it cheaper."""
        found = self.admitted(candidate)
        if found is None or not self.model_value(point := found.x) < self.best.objective:
            return
        self.sweep(point)
        if not self.model_value(point) < self.best.objective:
            return
        # Below the floor only the value is wanted: the cuts at this very point are the wild ones.
        if not np.isfinite(objective := self._price(point)):
            self.sweep(point, exact=True)
        elif objective < self.best.objective:
            self.best.improve(point, objective, found.details)

    def _price(self, point: np.ndarray) -> float:
        """The objective at a point, accurately enough for the gap, or else on the safe side."""
        while True:
            cost, error = self.recourse.value(point)
            objective = self.stage.value(point) + cost
            if not np.isfinite(cost):
                return objective
            # What counts as 0 depends on this point's own terms, not on the last best point's.
            trial = self.best.fresh(_PRICE_ERROR)
            trial.improve(point, objective, None)
            if error <= (allowed := trial.tolerance(objective)):
                return objective
            if not self.recourse.demand(allowed):
                return objective + error

    def suit_unit(self) -> bool:
        """Rebuild the master if its unit of money does not suit the objective. True if it did."""
        best, unit = self.best, self.master.unit
        size = max(self.bound, -best.objective, 0.0)
        wanted = max(best.tolerance(best.objective), best.zero)
        if _MOST_UNITS * unit < size < np.inf:
            better = size / _MOST_UNITS**0.5
        elif best.x is not None and wanted < _LEAST_GAP_IN_UNITS * unit:
            better = max(wanted / _GAP_IN_UNITS, size / _MOST_UNITS**0.5)
        else:
            return False
        if better > unit / 4 and size <= _MOST_UNITS * unit:
            return False
        self.master.rebuild(2.0 ** np.ceil(np.log2(better)))
        self.master.store_recourse(self.recourse.cuts.model)
        return True
