"""How far each price moves in one unit of step."""

from __future__ import annotations

import numpy as np

from ...formulation.formulation import Formulation
from . import tuning
from .first_prices import fewest_stops
from .items import Rows
from .prices import Multipliers, Rules
from .volume import StepRule


class Scales:
    def __init__(self, model: Formulation, rows: Rows) -> None:
        self._model, self._rows, flows, loads = model, rows, model.case.flows, model.loads
        size = loads.flow_sizes()[flows.way_flow]
        typical = size[rows.way[: rows.start[-1]]].mean() if size.any() else 1.0
        # [ways], and then for a stretch.
        self._size = np.append(np.where(size > 0, size, typical), typical)
        self._row_scale = self._size[rows.way]
        if flows.legs is not None:
            # A start is no stop, so nothing has to reach it.
            self._row_scale[rows.first_tail :] *= tuning.TAIL_STEP * (flows.legs.tail_choice >= 0)
            self._stops = np.bincount(flows.way[fewest_stops(flows)[1]], minlength=len(size))
        draw = loads.energy(loads.passing) / loads.mwh_per_draw
        draw = draw + draw.sum() / max(len(draw), 1)
        self._feed_scale = tuning.ENERGY_STEP / (loads.mwh_per_draw**2 * draw)

    def step_rule(self, prices: Multipliers, rules: Rules, depth: int, ascents: int) -> StepRule:
        """Congestion raises some prices a hundredfold, and those have to move faster."""
        model, rows, flows, loads = (
            self._model,
            self._rows,
            self._model.case.flows,
            self._model.loads,
        )
        peak = loads.peaks.max()
        usual = 2 * (model.daily_mwh_cost * loads.mwh_per_draw + peak * model.spot_cost) or 1.0
        ways = prices.path[: rows.start[-1]], rows.start[:-1]
        per_stop = np.maximum.reduceat(*ways)
        if flows.legs is not None:
            per_stop = np.where(flows.legs.turns, np.add.reduceat(*ways) / self._stops, per_stop)
        by_way = np.append(per_stop, 0) / self._size / usual
        by_feed = prices.slope[model.link.load] * loads.mwh_per_draw / usual
        memory = (tuning.NODE_MEMORY if depth else tuning.ROOT_MEMORY) * tuning.FORGETTING**ascents
        is_large = len(flows.site) > tuning.LARGE_ROAD
        is_early = not depth and ascents < len(tuning.FIRST_PATIENCE)
        is_early &= is_large and not model.case.has_grid
        return StepRule(
            steps=tuning.STEPS // (2 if is_large and depth else 1),
            patience=tuning.FIRST_PATIENCE[ascents] if is_early else tuning.PATIENCE,
            memory=max(memory, tuning.LEAST_MEMORY),
            recentre=tuning.RECENTRE if depth or ascents > 2 else tuning.FIRST_RECENTRE,
            path_scale=self._row_scale * np.sqrt(np.maximum(by_way, 1))[rows.way],
            feed_scale=self._feed_scale * np.sqrt(np.maximum(by_feed, 1)),
            need_scale=tuning.NEED_STEP / ((peak or 1) * np.maximum(rules.need.threshold, 1)),
            share_scale=1 / model.spot_cost,
            is_free=rows.is_free,
            most_ways=int(np.diff(flows.way_start).max()),
        )
