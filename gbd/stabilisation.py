"""Where and how often to sweep."""

from __future__ import annotations

import numpy as np

from gbd.run import Run


class InOut:
    """Sweeps between the master's point and the best one so far (Ben-Ameur and Neto, 2007).

    The master's point jumps to wherever the cuts are poorest. Cuts made nearer to the best point
    describe the region that matters, and mostly cut the master's point off as well.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._centre: np.ndarray | None = None
        self._centre_value = np.inf
        self._step = 0.5

    def sweep(self, x: np.ndarray) -> float:
        """Sweep on the way to the master's point until a cut removes it.

        Returns the least cost met so far at a point of the relaxation.
        """
        run = self._run
        target = x[: run.stage.size]
        for step in (self._step, 1.0):
            point = (
                target if self._centre is None else self._centre + step * (target - self._centre)
            )
            value = run.sweep(point)
            run.offer(point)
            is_better = value < self._centre_value
            if is_better:
                self._centre, self._centre_value = point, value
            self._step = min(1.3 * self._step, 0.9) if is_better else max(0.8 * self._step, 0.15)
            if len(run.master.pool.violated(x, lazy=False)):
                break
        return self._centre_value


class Doubt:
    """Sweeps ever more rarely for as long as the cuts prove right."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._interval, self._wait = 1, 0

    def sweep(self, x: np.ndarray, allowed_error: float, now: bool = False) -> bool:
        """Sweep at X if it is time to. Returns whether the cuts were wrong there."""
        run = self._run
        self._wait -= 1
        if not run.recourse.group_count or (self._wait > 0 and not now):
            return False
        point = np.maximum(x[: run.stage.size], run.problem.floor)
        believed = run.model_value(point)
        run.sweep(point)
        was_wrong = run.model_value(point) > believed + allowed_error
        self._wait = self._interval = 1 if was_wrong else min(2 * self._interval, 64)
        return was_wrong
