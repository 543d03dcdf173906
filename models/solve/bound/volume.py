"""Raising the Lagrangian bound by the volume algorithm (Barahona and Anbil, 2000).

Prices move from the best so far along a running mean of the stations' answers. That mean tends to
the solution of the relaxation, which is what the tree branches on and the search rounds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic import kernel

from ...base.arrays import Flags, Floats, Indices
from ..grid.prices import GridCuts, plant_term, reweigh
from .customers import add_up
from .items import Items
from .lagrangian import ask_all, collect
from .metered import OPEN, SPOTS, Meters, step_meters
from .prices import Answer, Multipliers, Rationing, Rules
from .station import Desk, Workspace
from .tuning import FASTER, GRID_PASSES, METER_STEP, MOST_HOUR_STEP, SLOWER
from .ways import share_out


class StepRule(NamedTuple):
    """How one ascent proceeds."""

    steps: int
    # The failures after which steps shorten.
    patience: int
    # The largest weight of one answer in the mean.
    memory: float
    # The steps between two moves of the centre that the grid's sizes are pulled to.
    recentre: int
    # How far each price, and each mix of hours, moves in one unit of step.
    path_scale: Floats
    feed_scale: Floats
    need_scale: Floats
    share_scale: float
    # [rows]: whether its price may be below 0.
    is_free: Flags
    # The most ways that a flow has.
    most_ways: int


class Iterate(NamedTuple):
    """What an ascent improves in place. `answer` is the stations' to the `trial` prices."""

    best: Multipliers
    trial: Multipliers
    mean: Answer
    answer: Answer
    # For each row: the share of its flow that takes another way, or is left out.
    idle: Floats
    # Of the assets on the grid, and what they are pulled to.
    sizes: Floats
    centre: Floats
    # One record of `PROGRESS`.
    progress: np.ndarray


PROGRESS = np.dtype(
    [
        ("steps", np.int64),
        ("failures", np.int64),
        # Whether the trial prices are a step from the best, and not the best themselves.
        ("is_step", bool),
        # What a step should gain, in $; and the squared length of the last, but for the rows.
        ("target_gain", float),
        ("imbalance", float),
        # At the best prices: the road's part of the bound, and roughly all of it.
        ("on_road", float),
        ("level", float),
    ],
    align=True,
)


@kernel
def ascend(
    items: Items,
    rules: Rules,
    meters: Meters,
    grid: GridCuts,
    rule: StepRule,
    at: Iterate,
    work: Workspace,
    desk: Desk,
    sites: Indices,
) -> bool:
    """Go on from the stations' answers to the trial prices. Returns whether steps are left.

    It asks `sites` itself. If those are not all, it returns whenever they are to be asked.
    """
    now = at.progress[0]
    while True:
        flows, stations = collect(items, rules, at.trial, at.answer, work, desk)
        now["is_step"] = _judge(grid, rule, at, flows + stations)
        if now["is_step"] and now["steps"] == rule.steps:
            now["level"] = now["on_road"] + _on_grid(grid, at.best, at.centre, at.sizes)
            return False
        if now["is_step"]:
            _step(items, rules, meters, grid, rule, at)
        else:
            _copy_road(at.best, at.trial)
        add_up(items.legs, at.trial.path, rules.dead, work.paid)
        if len(sites) < len(work.value):
            return True
        # Not a literal, for which the kernel would be compiled once more.
        ask_all(items, rules, at.trial, sites, rule.steps < 0, work, desk)


@kernel(inline="always")
def _step(
    items: Items, rules: Rules, meters: Meters, grid: GridCuts, rule: StepRule, at: Iterate
) -> None:
    """Set the trial prices: from the best, along the mean answer."""
    best, trial, mean, now = at.best, at.trial, at.mean, at.progress[0]
    now["steps"] += 1
    if now["steps"] % rule.recentre == 0:
        plant_term(grid, best.slope, at.centre, at.centre)
    step = now["target_gain"] / (
        now["imbalance"] + _length(rule, mean.shortfall, at.idle, best.path)
    )
    line = np.empty((2, rule.most_ways))
    share_out(rules.ways, best.path, rule.path_scale, mean.shortfall, step, at.idle, line)
    _step_paths(rule, mean.shortfall, at.idle, best.path, trial.path, step)
    _mix_hours(
        items, mean.use, best.share, trial.share, min(rule.share_scale * step, MOST_HOUR_STEP)
    )
    length = _step_grid(grid, rule.feed_scale, mean.energy, at.centre, best, trial, step)
    need, pace = rules.sites.need, step * METER_STEP
    length += (
        step_meters(items, need, meters, best.share, mean.use, best.mix, trial.mix, pace) / step
    )
    length += _step_need(rules, rule.need_scale, mean.use, best.need, trial.need, step)
    length += _step_budget(rules.rationing, mean.use, best.change, trial.change, step)
    now["imbalance"] = length


@kernel(inline="always")
def _judge(grid: GridCuts, rule: StepRule, at: Iterate, on_road: float) -> bool:
    """Keep what the trial gained. False if the road's part at the best prices is then unknown."""
    best, trial, mean, now = at.best, at.trial, at.mean, at.progress[0]
    if not now["is_step"]:
        now["on_road"] = on_road
        return True
    rise, is_known = on_road - now["on_road"], True
    gain = (
        rise
        + _on_grid(grid, trial, at.centre, at.sizes)
        - _on_grid(grid, best, at.centre, at.sizes)
    )
    # A gain on the grid's side must not hide a step that was too long for the road.
    road_gain = rise - _dot(mean.energy, trial.slope) + _dot(mean.energy, best.slope)
    agrees = _blend(rule, best.path, at.idle, mean, at.answer)
    if gain > 0:
        _towards(best.weight, trial.weight, 1.0)
        _towards(best.slope, trial.slope, 1.0)
        is_known = road_gain > -now["target_gain"]
        if is_known:
            _copy_road(trial, best)
            now["on_road"] = on_road
    now["failures"] += 1
    if gain > 0 and road_gain > 0:
        now["target_gain"], now["failures"] = now["target_gain"] * (FASTER if agrees else 1.0), 0
    elif now["failures"] >= rule.patience:
        now["target_gain"], now["failures"] = now["target_gain"] * SLOWER, 0
    return is_known


@kernel
def _copy_road(source: Multipliers, target: Multipliers) -> None:
    """All prices but the grid's."""
    _towards(target.path, source.path, 1.0)
    _towards(target.need, source.need, 1.0)
    _towards(target.change, source.change, 1.0)
    _towards(target.mix.reshape(-1), source.mix.reshape(-1), 1.0)
    _towards(target.share.reshape(-1), source.share.reshape(-1), 1.0)


@kernel
def _on_grid(grid: GridCuts, prices: Multipliers, centre: Floats, rating: Floats) -> float:
    return _dot(prices.weight, grid.constant) + plant_term(grid, prices.slope, centre, rating)


@kernel(fastmath=True, _nrt=False)
def _length(rule: StepRule, shortfall: Floats, idle: Floats, path: Floats) -> float:
    """The squared length of the direction in which the rows' prices can move."""
    length, scale = 1e-30, rule.path_scale
    for k in range(len(path)):
        lack = shortfall[k] - idle[k]
        length += scale[k] * (((path[k] > 0) | (lack > 0) | rule.is_free[k]) * lack**2 + 1e-7)
    return length


@kernel(fastmath=True, _nrt=False)
def _step_paths(
    rule: StepRule, shortfall: Floats, idle: Floats, path: Floats, moved: Floats, step: float
) -> None:
    """Raise the prices of rows that lack stops, and lower the others."""
    for k in range(len(path)):
        price = path[k] + step * rule.path_scale[k] * (shortfall[k] - idle[k])
        moved[k] = price if (price > 0) | rule.is_free[k] else 0.0


@kernel(_nrt=False)
def _step_need(
    rules: Rules, scale: Floats, use: Floats, price: Floats, moved: Floats, step: float
) -> float:
    """Move the prices of the sites' need. Returns the squared length of that direction."""
    need, length = rules.need, 0.0
    for site in range(len(price)):
        over, before = 0.0, min(max(price[site], need.least[site]), need.most[site])
        for option in range(use.shape[1] if need.least[site] < need.most[site] else 0):
            over -= need.threshold[site] * use[site, option, OPEN]
            for pool in range(len(rules.sites.need)):
                over += rules.sites.need[pool] * use[site, option, SPOTS + pool]
        moved[site] = min(
            max(before + step * scale[site] * over, need.least[site]), need.most[site]
        )
        length += (moved[site] - before) * over / step
    return length


@kernel(_nrt=False)
def _step_budget(
    rationing: Rationing, use: Floats, change: Floats, moved: Floats, step: float
) -> float:
    """Move the budget's price. Returns the squared length of that direction."""
    over = -rationing.budget
    for site in range(len(use) if rationing.scale else 0):
        for option in range(use.shape[1]):
            over += rationing.opening[site] * use[site, option, OPEN]
            for pool in range(rationing.per_spot.shape[1]):
                over += rationing.per_spot[site, pool] * use[site, option, SPOTS + pool]
    moved[0] = min(max(change[0] + step * rationing.scale * over, rationing.least), rationing.most)
    return (moved[0] - change[0]) * over / step


@kernel
def _step_grid(
    grid: GridCuts,
    scale: Floats,
    energy: Floats,
    centre: Floats,
    best: Multipliers,
    trial: Multipliers,
    step: float,
) -> float:
    """Move the energy prices. Returns the squared length of the direction that they took."""
    free, prox_step, feeds = np.empty(len(best.slope)), np.empty(len(best.slope)), len(energy)
    for j in range(feeds):
        prox_step[j] = 1 / (step * scale[j])
        free[j] = energy[j] + prox_step[j] * best.slope[j]
    for b in range(len(centre)):
        prox_step[feeds + b] = grid.prox_step[b]
        free[feeds + b] = centre[b] - grid.prox_step[b] * grid.mva_cost[b]
    _towards(trial.weight, best.weight, 1.0)
    _towards(trial.slope, best.slope, 1.0)
    reweigh(grid, trial.weight, trial.slope, free, prox_step, GRID_PASSES)
    length = 0.0
    for j in range(feeds):
        length += prox_step[j] * (trial.slope[j] - best.slope[j]) ** 2 / step
    return length


@kernel(fastmath=True)
def _mix_hours(items: Items, use: Floats, share: Floats, mixed: Floats, step: float) -> None:
    """Move each pool's mix of hours towards the hour in which its mean load is highest."""
    peaks, pools, work = items.peaks, len(items.stream_start) - 1, np.empty(share.shape[1])
    for site in range(len(use)):
        for stream in range(len(work)):
            work[stream] = 0.0
            for option in range(use.shape[1]):
                work[stream] += use[site, option, SPOTS + pools + items.work_column[stream]]
        for pool in range(pools):
            busiest, most = -1, 0.0
            for hour in range(items.peak_start[pool], items.peak_start[pool + 1]):
                load = 0.0
                for stream in range(len(work)):
                    load += peaks[hour, stream] * work[stream]
                if load > most:
                    busiest, most = hour, load
            for stream in range(items.stream_start[pool], items.stream_start[pool + 1]):
                towards = peaks[busiest, stream] if busiest >= 0 else share[site, stream]
                mixed[site, stream] = share[site, stream] + step * (towards - share[site, stream])


@kernel(fastmath=True)
def _blend(rule: StepRule, path: Floats, idle: Floats, mean: Answer, answer: Answer) -> bool:
    """Take the answer into the mean, with the weight that leaves the least shortfall.

    Returns whether it points the same way as the mean did.
    """
    old = new = cross = 0.0
    for k in range(len(path)):
        before, now = mean.shortfall[k] - idle[k], answer.shortfall[k] - idle[k]
        scale = rule.path_scale[k] * ((path[k] > 0) | (before > 0) | rule.is_free[k])
        old += scale * before * before
        new += scale * now * now
        cross += scale * before * now
    share = (old - cross) / max(old - 2 * cross + new, 1e-30)
    share = min(max(share, rule.memory / 10), rule.memory)
    _towards(mean.shortfall, answer.shortfall, share)
    _towards(mean.energy, answer.energy, share)
    _towards(mean.open, answer.open, share)
    _towards(mean.spots_squared.reshape(-1), answer.spots_squared.reshape(-1), share)
    _towards(mean.use.reshape(-1), answer.use.reshape(-1), share)
    _towards(mean.stop, answer.stop, share)
    return cross > 0


@kernel(_nrt=False)
def _towards(mean: Floats, latest: Floats, share: float) -> None:
    for k in range(len(mean)):
        mean[k] = (1 - share) * mean[k] + share * latest[k]


@kernel(_nrt=False)
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total
