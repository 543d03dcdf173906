"""The Lagrangian as the tree's guide: one cut for the whole road, and an estimate to branch on."""

from __future__ import annotations

import numpy as np
from scipy import sparse

import gbd

from ...base.arrays import Floats
from ...formulation.formulation import Formulation
from ..grid.nearby_cuts import with_every_group
from ..site.sizer import MeterSizer
from . import tuning
from .ascent import Ascent, NoChoice
from .estimate import estimate
from .extrapolation import follow_ridge, is_creeping
from .state import DualState, WarmStarts, state_in


class RoadGuide:
    def __init__(
        self,
        model: Formulation,
        sizer: MeterSizer,
        start: DualState | None = None,
        threads: int = 1,
    ) -> None:
        """`start` has the prices of the same case under another limit."""
        self._model, self._start = model, start
        self.ascent, self._warm_starts = Ascent(model, sizer, threads), WarmStarts()
        self._next_extrapolation = 0
        case = model.case
        is_awkward = case.budget.max_investment < np.inf or (
            case.has_meters and not case.stations.whole_spots
        )
        is_tiny = len(case.flows.site) <= tuning.TINY_ROAD and model.stops.digest() is None
        self.leads_only_the_root = is_awkward and is_tiny
        self.root: DualState | None = None

    def __call__(self, node: gbd.Node) -> gbd.Guidance | None:
        if not len(self._model.case.flows.site) or (node.depth and self.leads_only_the_root):
            return None
        known = node.cut_model()
        cuts = with_every_group(known)
        try:
            state = self._raised(node, cuts)
        except NoChoice:
            return gbd.Guidance(gbd.Cuts(np.zeros((1, self._model.size)), 1.0), node.x)
        self.root = self.root if node.depth else state
        x = estimate(self._model, self.ascent.relaxation, node, state)
        rows = state.rows if state.ascents == 1 or state.budget.price else state.rows[:1]
        # Weights on a guessed cut would be on another cut the next time.
        memo = self._warm_starts.keep(state) if cuts is known else None
        return gbd.Guidance(self._cuts(rows), x, memo)

    def _raised(self, node: gbd.Node, cuts: gbd.CutModel) -> DualState:
        ascent, before = self.ascent, state_in(node)
        rounds = 1 if before else tuning.BUDGET_ROUNDS
        before = before or ascent.start(node, cuts, self._start)
        after = ascent.with_new_cells(node, before)
        if self._model.case.budget.max_investment < np.inf:
            return self._rationed(node, cuts, after, rounds)
        after = ascent.ascend(node, cuts, after)
        if (
            self._model.case.has_grid
            and is_creeping(before, after)
            and ascent.steps >= self._next_extrapolation
        ):
            after = follow_ridge(ascent, node, cuts, after)
            self._next_extrapolation = ascent.steps + tuning.ASCENTS_TO_RECOVER * tuning.STEPS
        return after

    def _rationed(
        self, node: gbd.Node, cuts: gbd.CutModel, state: DualState, rounds: int
    ) -> DualState:
        """Ascents that find the budget's price, and one at that price for the cut."""
        for _ in range(rounds):
            state = self.ascent.ascend(node, cuts, state, floats=True)
            state = self.ascent.with_new_cells(node, state) if state.has_stale_cells else state
            price, _, move = state.budget
            if abs(move) <= tuning.BUDGET_SETTLED * price or not node.seconds_left():
                break
        proven = self.ascent.ascend(node, cuts, state)
        if not state.budget.price:
            return proven
        # Only the first kept to the budget, so it is the one to round and to go on from.
        return state._replace(rows=proven.rows, ascents=proven.ascents)

    def _cuts(self, rows: tuple[Floats, ...]) -> gbd.Cuts:
        table, columns = np.array(rows), self.ascent.columns
        start = len(columns) * np.arange(len(rows) + 1)
        entries = (table[:, :-2].ravel(), np.tile(columns, len(rows)), start)
        matrix = sparse.csr_array(entries, shape=(len(rows), self._model.size))
        return gbd.Cuts(matrix, table[:, -1], shared=table[:, -2])
