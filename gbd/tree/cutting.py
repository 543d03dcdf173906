"""The work in one node: solve the LP, cut its point off, and again while that pays."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from gbd.cuts.pool import Kind
from gbd.lp.solvers import Outcome
from gbd.master.relaxation import Point
from gbd.problem import arrays
from gbd.problem.rows import TOLERANCE, Rows, rows_of, with_column
from gbd.state.incumbent import Incumbent
from gbd.state.nodes import OpenNodes, Subtree
from gbd.state.plugins import Cuts, Node, Proposal
from gbd.state.result import Status, Stop
from gbd.state.run import Run
from gbd.tree.completion import Completion
from gbd.tree.rays import Rays
from gbd.tree.stabilisation import Backoff, InOut, SweepSchedule

# With more for each integer. Past these the fault is everywhere.
_BLIND_SPLITS, _BLIND_SPLITS_EACH = 100, 4
_IDLE_ROUNDS = 300  # at whole points without a gain; feasibility cuts can take a hundred
_DIVE_ROUNDS = 20  # at whole points in a dive, whose bound is thrown away
_MOST_ROUNDS = 1000  # for a bound that stays at −∞
# Cutting ends when the last rounds together gain less than a share of the rise that matters.
_ROOT_TAIL, _NODE_TAIL = 0.02, 0.2  # the root's cuts serve the whole tree
_SWEEP_WINDOW, _TANGENT_WINDOW, _ROW_WINDOW = 10, 2, 4  # root rounds: Benders cuts gain in fits
_LEAST_RISE, _MOST_RISE = 0.002, 0.02  # shares of the bound, while the gap is unknown or wide
_CUT_ERROR = 0.1  # of the rise that matters: cuts that err by less need no sweep


class Scope(Enum):
    """The problem that a tree solves."""

    WHOLE = auto()
    MASTER = auto()  # the first stage, with the cuts as they stand in place of the second
    LINEAR_MASTER = auto()  # and with the tangents as they stand in place of the cones


@dataclass(eq=False)
class Visit:
    """A node while it is worked on: its bounds, the LP's last point, and the point to split."""

    node: Subtree
    lower: np.ndarray
    upper: np.ndarray
    point: Point = field(default_factory=lambda: Point(Outcome.FAILED, -np.inf))
    x: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def between_bounds(self, variables: np.ndarray) -> np.ndarray:
        x = self.x[variables]
        return variables[(self.lower[variables] < x) & (x < self.upper[variables])]


class _Verdict(Enum):
    """How a round of cutting leaves its node."""

    SOLVE_AGAIN = auto()
    OPEN = auto()
    CLOSED = auto()


@dataclass(eq=False)
class _Tally:
    """The rounds so far in one node. A gain is a change in its bound or in the best objective."""

    rounds: int | None
    last_state: tuple[float, float]
    bounds: list[float] = field(default_factory=list)  # at each fractional point
    last_x: np.ndarray = field(default_factory=lambda: np.zeros(0))
    whole_rounds: int = 0
    idle_rounds: int = 0

    @property
    def is_dive(self) -> bool:
        return self.rounds is not None

    def note_whole(self, x: np.ndarray, state: tuple[float, float]) -> bool:
        """Count a whole point. True if it has not moved, or there has long been no gain."""
        self.whole_rounds += 1
        self.idle_rounds = self.idle_rounds + 1 if state == self.last_state else 0
        is_stuck = self.idle_rounds > _IDLE_ROUNDS or np.array_equal(x, self.last_x)
        self.last_x, self.last_state = x, state
        return is_stuck


class Cutter:
    """Raises nodes' bounds. Each method that returns a truth value says: the node is still open."""

    def __init__(self, run: Run, scope: Scope, incumbent: Incumbent, nodes: OpenNodes) -> None:
        self.run, self.scope, self.incumbent, self.nodes = run, scope, incumbent, nodes
        self._master, self._stage = run.master, run.stage
        self.sweeps = scope is Scope.WHOLE and run.recourse.exists
        uses_cones = scope is not Scope.LINEAR_MASTER and run.stage.cone_count > 0
        self._separator = None if scope is Scope.LINEAR_MASTER else run.plugins.separator
        self._cones_last = uses_cones and run.stage.has_lazy_cones and self._separator is not None
        self._cones_first = uses_cones and not self._cones_last
        completes = self._cones_first and scope is Scope.WHOLE and not self.sweeps
        self.completion = Completion(run) if completes else None
        self._in_out, self._rays = InOut(run), Rays(run)
        self._schedule = SweepSchedule(run, shared=True)
        self._blind_splits = _BLIND_SPLITS + _BLIND_SPLITS_EACH * len(run.stage.integer)
        self._window = (
            _SWEEP_WINDOW if self.sweeps else _TANGENT_WINDOW if completes else _ROW_WINDOW
        )
        self._rounds_rows = not (run.plugins.separator or run.plugins.guide)
        self._rounding = Backoff()

    def report(self) -> None:
        self.run.bound = max(self.run.bound, self.nodes.bound)
        self.run.check()

    def cut(self, visit: Visit, rounds: int | None = None) -> bool:
        """Cut until the point is fractional and the bound has slowed; in a dive, for `rounds`."""
        node = visit.node
        tally = _Tally(rounds, (node.bound, self.incumbent.objective))
        while self.solve_lp(visit, lazy=True):
            visit.x = visit.point.x[: self._stage.size]
            is_whole = not len(self._stage.fractional(visit.x))
            verdict = (self._whole_round if is_whole else self._fractional_round)(visit, tally)
            if verdict is not _Verdict.SOLVE_AGAIN:
                return verdict is _Verdict.OPEN
        if node.bound >= self.incumbent.cutoff or tally.is_dive:
            return False
        # The LP has failed, and may not once the node is smaller.
        visit.x = self._stage.rounded(np.clip(0, visit.lower, visit.upper))
        return self._split_blindly(visit)

    def _fractional_round(self, visit: Visit, tally: _Tally) -> _Verdict:
        """Cut the point off, unless branching would now gain more."""
        node = visit.node
        tally.bounds.append(node.bound)
        if tally.rounds is not None and len(tally.bounds) > tally.rounds:
            return _Verdict.OPEN
        if self.tails_off(node, tally.bounds, 1 if node.depth else self._window):
            return _Verdict.OPEN
        if not self._cut_fractional_point(visit, sweeps=self.sweeps and not tally.is_dive):
            return _Verdict.OPEN
        if node.depth == 0:
            self._master.retire_idle()
        return _Verdict.SOLVE_AGAIN

    def _whole_round(self, visit: Visit, tally: _Tally) -> _Verdict:
        """There is nothing to branch on: cut the point off, or take it and close the node."""
        node = visit.node
        is_stuck = tally.note_whole(visit.point.x, (node.bound, self.incumbent.objective))
        if tally.is_dive and tally.whole_rounds > _DIVE_ROUNDS:
            return _Verdict.OPEN
        if self._cut_whole_point(visit) and not is_stuck:
            self._master.retire_idle()
            return _Verdict.SOLVE_AGAIN
        if node.bound >= self.incumbent.cutoff:
            return _Verdict.CLOSED
        # Nothing cuts the point off, so only rounding errors or hidden rows keep the node open.
        if tally.is_dive or self.run.plugins.hidden is not None or not self._mend(visit):
            return _Verdict.OPEN
        tally.last_x, tally.idle_rounds = np.zeros(0), 0
        return _Verdict.SOLVE_AGAIN

    def _mend(self, visit: Visit) -> bool:
        """Try the next remedy for a whole point that leaves its node open. True: solve again."""
        run, master = self.run, self._master
        if master.sharpen():
            return True
        if np.any(visit.x != self._stage.rounded(visit.x)) and self._split_blindly(visit):
            return False
        if master.take_care():
            return True
        size = abs(visit.node.bound) if np.isfinite(visit.node.bound) else 0.0
        if self.sweeps and run.recourse.demand(_CUT_ERROR * self.incumbent.tolerance(size)):
            return True
        self._split_blindly(visit)
        return False

    def solve_lp(self, visit: Visit, lazy: bool) -> bool:
        """Solve the LP, with every row of the pool that it would otherwise break."""
        master, node, has_failed = self._master, visit.node, False
        last_x = np.zeros(0)
        while True:
            if lazy and self.run.suit_unit():
                master.set_bounds(visit.lower, visit.upper)
            point = master.solve(self.run.seconds_for_lp(), cutoff=self.incumbent.cutoff)
            node.bound = max(node.bound, point.bound)
            self.report()
            if node.bound >= self.incumbent.cutoff:
                return False
            if point.outcome is Outcome.LIMIT:
                raise Stop(Status.TIME_LIMIT)
            if point.outcome is Outcome.OPTIMAL:
                visit.point = point
                if lazy and self.run.awaits_heuristic and not self.run.clock.left():
                    visit.x = point.x[: self._stage.size]
                    self.propose(visit, settled=False)
                # A point that has not moved needs only rows that the LP has not been given yet.
                is_stuck, last_x = np.array_equal(point.x, last_x), point.x
                if not master.bring_back(point.x, lazy, copies=lazy and not is_stuck):
                    return True
            elif not self._rays.block():
                if has_failed:
                    return False
                has_failed = True
                master.drop_cuts()

    def propose(self, visit: Visit, settled: bool) -> bool:
        """Give the heuristic its turn."""
        if self.run.plugins.heuristic is not None:
            for proposal in self.run.plugins.heuristic(self.view(visit, settled)):
                self.offer(self._checked(proposal))
                self.run.awaits_heuristic &= self.incumbent.x is None
                self.report()
            self.run.awaits_heuristic &= not settled and self.run.clock.left() > 0
        return visit.node.bound < self.incumbent.cutoff

    def _checked(self, given: np.ndarray | Proposal) -> Proposal:
        x, details = (given.x, given.details) if isinstance(given, Proposal) else (given, None)
        if np.shape(x) != (self._stage.size,):
            raise ValueError(
                f"the heuristic proposed an array of shape {np.shape(x)}, "
                f"but X has {self._stage.size} entries"
            )
        if details is not None and (details := np.array(details)).dtype.hasobject:
            raise ValueError(
                "a proposal's details must be an array of plain values, not of objects"
            )
        return Proposal(np.asarray(x, dtype=float), details)

    def offer(self, candidate: np.ndarray | Proposal) -> None:
        if self.scope is Scope.WHOLE:
            self.run.offer(candidate)
        elif found := self.run.admitted(candidate, with_cones=self.scope is Scope.MASTER):
            self.incumbent.improve(found.x, self.run.model_value(found.x), found.details)

    def _cut_fractional_point(self, visit: Visit, sweeps: bool) -> int:
        x, node = visit.point.x, visit.node
        added = self._separate(visit)
        if self._cones_first:
            added += self._master.add(self._stage.cones.separate(x, TOLERANCE / 2), Kind.TANGENT, x)
        if self._rounds_rows and (node.depth or not self.sweeps) and self._rounding.is_due():
            added += self._rounding.note(self._master.round_tight_rows(x))
        if sweeps and (node.depth or added):
            self._schedule.sweep(x, _CUT_ERROR * self.relevant_rise(node), now=node.depth == 0)
        elif sweeps and self._in_out.sweep(x) - node.bound < _ROOT_TAIL * self.relevant_rise(node):
            return 0
        return added + self._master.bring_back(x, lazy=False)

    def _cut_whole_point(self, visit: Visit) -> int:
        run, master, x = self.run, self._master, visit.point.x
        if added := self._separate(visit):
            return added
        if self._cones_first and self._stage.cones.violated(x, master.cone_tolerance).any():
            added = master.add_tangents(x)
            if added := added + (self.completion.complete(x) if self.completion else 0):
                if master.is_careful:
                    self.offer(x)
                return added
        if self.sweeps:
            if len(self._stage.integer):
                run.sweep(self._stage.rounded(x))
            else:
                self._in_out.sweep(x)
            if added := master.bring_back(x, lazy=False):
                # In-out has offered its own points; pricing this one would take another sweep.
                if len(self._stage.integer):
                    self.offer(x)
                return added
        self.offer(x)
        if not self.propose(visit, settled=True):
            return 0
        if self._cones_last and (added := master.add_tangents(x)):
            return added
        if self.sweeps:
            run.sweep(x, exact=True)
        return master.bring_back(x, lazy=False)

    def _split_blindly(self, visit: Visit) -> bool:
        """Make the integer that is furthest from whole fractional, for the tree to split on."""
        integer, x = self._stage.integer, self._stage.rounded(visit.x)
        free = integer[visit.lower[integer] < visit.upper[integer]]
        if not (len(free) and self._blind_splits):
            return False
        error = visit.x - x
        j = free[np.abs(error[free]).argmax()]
        self._blind_splits -= not error[j]
        x[j] += 0.5 if x[j] < visit.upper[j] and (error[j] >= 0 or x[j] == visit.lower[j]) else -0.5
        visit.x = x
        return True

    def _separate(self, visit: Visit) -> int:
        cuts = self._separator(self.view(visit, False)) if self._separator else None
        return 0 if cuts is None else self._master.add(self.rows(cuts), Kind.LAZY, visit.point.x)

    def relevant_rise(self, node: Subtree) -> float:
        """The rise in the node's bound that would matter."""
        size = abs(node.bound) if np.isfinite(node.bound) else 0.0
        if self.incumbent.x is None:
            return max(self.incumbent.tolerance(size), _LEAST_RISE * size)
        return max(
            min(self.incumbent.objective - node.bound, _MOST_RISE * size),
            self.incumbent.tolerance(size),
        )

    def tails_off(self, node: Subtree, history: list[float], window: int) -> bool:
        if len(history) <= window or history[-1 - window] == -np.inf:
            return len(history) > _MOST_ROUNDS
        share = _NODE_TAIL if node.depth else _ROOT_TAIL
        return history[-1] - history[-1 - window] < share * self.relevant_rise(node)

    def rows(self, cuts: Cuts) -> Rows:
        shape = np.shape(cuts.matrix)
        if len(shape) != 2 or shape[1] != self._stage.size:
            raise ValueError(f"cuts have shape {shape}, but X has {self._stage.size} entries")
        lower, share = (
            arrays.vector(f"{name} of a plug-in's cuts", np.squeeze(values), shape[0], finite=True)
            for name, values in (("lower", cuts.lower), ("shared", cuts.shared))
        )
        rows = rows_of(arrays.entries("the matrix of a plug-in's cuts", cuts.matrix), lower)
        if share.any() and self.run.recourse.shared:
            if not np.all(share >= 0):
                raise ValueError("a plug-in's cuts must weigh the shared costs by 0 or more")
            master = self._master
            rows = with_column(rows, master.theta[-1], share * master.theta_unit)
        return rows

    def as_x(self, name: str, values: np.ndarray) -> np.ndarray:
        """A plug-in's point, checked."""
        x = arrays.numbers(name, values, finite=True)
        if x.shape != (self._stage.size,):
            raise ValueError(f"{name} has shape {x.shape}, but X has {self._stage.size} entries")
        return x

    def view(self, visit: Visit, settled: bool) -> Node:
        run, node, incumbent = self.run, visit.node, self.incumbent
        sweep = run.sweep if self.sweeps else run.model_value
        return Node(
            x=visit.x if len(visit.x) else np.clip(0, visit.lower, visit.upper),
            lower=visit.lower,
            upper=visit.upper,
            depth=node.depth,
            bound=node.bound,
            settled=settled,
            best_x=incumbent.x,
            best_objective=incumbent.objective,
            cutoff=incumbent.cutoff,
            memo=node.memo,
            cut_model=lambda: run.recourse.cuts.model,
            sweep=lambda x: sweep(self.as_x("the point to sweep", x)),
            seconds_left=run.clock.left,
            best_details=incumbent.details,
            shared_cuts=run.recourse.shared_cuts,
            sweep_shared=run.recourse.sweep_shared,
        )
