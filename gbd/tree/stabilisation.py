"""Where and how often to sweep."""

from __future__ import annotations

import numpy as np

from gbd.state.run import Run

_COARSE_GAP = 1e-4  # cluster means are seldom nearer than this to the real ones
_SNAP = 1e-7  # the LP's tolerance
# The step from the centre grows while it finds better points; at 0 or 1 in-out would do nothing.
_FIRST_STEP, _LEAST_STEP, _MOST_STEP, _STEP_UP, _STEP_DOWN = 0.5, 0.15, 0.9, 1.3, 0.8
_LONGEST_PAUSE = 64  # deeper in the tree, what was of no use may be again


class InOut:
    """Sweeps between the master's point and the best one so far (Ben-Ameur and Neto, 2007).

    The master's point jumps to wherever the cuts are poorest. Cuts made nearer to the best point
    describe the region that matters, and mostly cut the master's point off as well.

    Many scenarios are first stood in for by their means, in ever smaller clusters.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._centre: np.ndarray | None = None
        self._centre_value = np.inf
        self._step = _FIRST_STEP
        self._level = 0
        self._target = np.zeros(0)

    def sweep(self, x: np.ndarray) -> float:
        """Sweep on the way to the master's point until a cut removes it.

        Returns the least cost met so far at a point of the relaxation.
        """
        run, levels = self._run, len(self._run.recourse.coarse)
        believed, self._target = run.model_value(x), x
        while self._level < levels:
            is_settled = self._centre_value - believed < _COARSE_GAP * abs(believed)
            if not is_settled and self._approach(x):
                return np.inf
            self._level += 1
            if self._centre is not None:
                self._centre_value = self._cost(self._centre)
                if run.master.is_cut_off(x):
                    return self._centre_value if self._level == levels else np.inf
        self._approach(x)
        return self._centre_value

    def _approach(self, x: np.ndarray) -> bool:
        run, target = self._run, x[: self._run.stage.size]
        for step in (self._step, 1.0):
            centre = target if self._centre is None else self._centre
            point = target if step == 1 else centre + step * (target - centre)
            point = _snapped(point, run.stage.lower, run.stage.upper)
            value = self._cost(point)
            if value < self._centre_value:
                self._step = min(_STEP_UP * self._step, _MOST_STEP)
                self._centre, self._centre_value = point, value
            else:
                self._step = max(_STEP_DOWN * self._step, _LEAST_STEP)
            if run.master.is_cut_off(x):
                return True
            run.check()
        return False

    def _cost(self, point: np.ndarray) -> float:
        run = self._run
        if self._level < len(run.recourse.coarse):
            return run.sweep(point, level=self._level)
        if run.recourse.coarse and point is not self._centre:
            # Where even the cluster means cost more than the centre, their cuts will do.
            value = run.sweep(point, level=self._level - 1)
            if np.inf > value > self._centre_value and run.master.is_cut_off(self._target):
                return value
        value = run.sweep(point)
        run.offer(point)
        return value


def _snapped(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A capacity of nearly 0 is far harder on an interior-point method than one of 0."""
    return np.where(x - lower < _SNAP, lower, np.where(upper - x < _SNAP, upper, x))


class Backoff:
    """Does something ever more rarely for as long as it is of no use."""

    def __init__(self) -> None:
        self._interval, self._wait = 1, 0

    def is_due(self) -> bool:
        self._wait -= 1
        return self._wait <= 0

    def note(self, yielded: int) -> int:
        self._wait = self._interval = 1 if yielded else min(2 * self._interval, _LONGEST_PAUSE)
        return yielded


class SweepSchedule:
    """Sweeps ever more rarely for as long as the cuts prove right."""

    def __init__(self, run: Run, shared: bool) -> None:
        self._run, self._shared, self._backoff = run, shared, Backoff()

    def sweep(self, x: np.ndarray, allowed_error: float, now: bool = False) -> bool:
        """Sweep at X if it is time to. Returns whether the cuts were wrong there."""
        run = self._run
        has_work = run.recourse.exists if self._shared else run.recourse.group_count
        if not has_work or not (self._backoff.is_due() or now):
            return False
        point = np.maximum(x[: run.stage.size], run.problem.floor)
        model = (
            run.recourse.model_value if self._shared else lambda x: run.recourse.cuts.model.value(x)
        )
        believed = model(point)
        run.sweep(x, shared=self._shared)
        was_wrong = model(point) > believed + allowed_error
        self._backoff.note(was_wrong)
        return was_wrong
