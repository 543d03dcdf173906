"""The Lagrangian of the road, climbed by the volume algorithm (Barahona and Anbil, 2000).

Each sub-path gets a price y ≥ 0 in place of its row, and pays it to whichever stations on it serve
the flow. The stations then decide one by one, so the bound holds the convex hull of each station's
whole cost: opening, the √m margin, whole spots and the substation's kink. For any y and any
energy prices π, every plan satisfies

    Σ station costs + πᵀ energy ≥ Σ y + Σ value_i · open_i

where value_i is the least that station i, open, can lose. A stretch that must hold a station
counts as a sub-path of a flow that brings no work.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic.kernels.jit import kernel

from ..arrays import Floats, Indices
from .grid_prices import Grid, plant_term, reweigh
from .knapsack import Tariff, best_size, capacity, sort_by_ratio


class Road(NamedTuple):
    """Site i has the items from start[i]; an item is a choice, in the order of the sites."""

    start: Indices
    choice: Indices
    work: Floats
    lag: Indices
    feed: Indices
    mwh_per_work: float
    peaks: Floats
    first: Indices
    last: Indices
    # How far a sub-path's price, and an energy price, move in one unit of step.
    path_scale: Floats
    feed_scale: Floats


class Prices(NamedTuple):
    path: Floats
    # [sites, lags]: the mix of hours in which each station's load is measured.
    share: Floats
    # On the grid's cuts; and the slope that they add up to, in the energy and then the ratings.
    weight: Floats
    slope: Floats


class Answer(NamedTuple):
    """What the stations do at some prices, or a running mean of that."""

    shortfall: Floats
    energy: Floats
    work: Floats
    open: Floats
    spots: Floats
    spots_squared: Floats


@kernel
def respond(
    road: Road,
    tariff: Tariff,
    may: Floats,
    must: Floats,
    prices: Prices,
    answer: Answer,
    value: Floats,
) -> float:
    """Fill in the stations' best `answer` and each one's `value`. Returns the road's bound."""
    pay, served = np.zeros(len(road.choice) + 1), np.zeros(len(road.choice) + 1)
    for k in range(len(road.first)):
        pay[road.first[k]] += prices.path[k]
        pay[road.last[k] + 1] -= prices.path[k]
    for j in range(1, len(pay)):
        pay[j] += pay[j - 1]
    ratio, size, order = np.empty(len(pay)), np.empty(len(pay)), np.empty(len(pay), np.int64)
    answer.energy[:], answer.work[:] = 0.0, 0.0
    total = prices.path.sum()
    for site in range(len(may)):
        value[site] = answer.open[site] = answer.spots[site] = answer.spots_squared[site] = 0.0
        if not may[site]:
            continue
        count = 0
        for item in range(road.start[site], road.start[site + 1]):
            work = road.work[item]
            profit = (
                pay[road.choice[item]] - prices.slope[road.feed[item]] * road.mwh_per_work * work
            )
            ratio[count], order[count] = profit, item
            count += profit > 0
        gift = 0.0
        for k in range(count):
            load = road.work[order[k]] * prices.share[site, road.lag[order[k]]]
            gift += ratio[k] if load <= 0 else 0.0
            ratio[k] = ratio[k] / load if load > 0 else 1e300
        sort_by_ratio(ratio, order, count)
        for k in range(count):
            size[k] = road.work[order[k]] * prices.share[site, road.lag[order[k]]]
        value[site], spots = best_size(tariff, site, ratio, size, count)
        value[site] -= gift
        if value[site] < 0 or must[site]:
            total += value[site]
            answer.open[site], answer.spots[site], answer.spots_squared[site] = 1, spots, spots**2
            room = capacity(spots, tariff.z)
            for k in range(count):
                item, part = order[k], 1.0 if size[k] <= room else room / size[k]
                served[road.choice[item] + 1] = part
                answer.work[site, road.lag[item]] += part * road.work[item]
                answer.energy[road.feed[item]] += part * road.work[item] * road.mwh_per_work
                room -= size[k]
                if room < 0:
                    break
    for j in range(1, len(served)):
        served[j] += served[j - 1]
    for k in range(len(road.first)):
        answer.shortfall[k] = 1 - (served[road.last[k] + 1] - served[road.first[k]])
    return total


@kernel
def climb(
    road: Road,
    tariff: Tariff,
    may: Floats,
    must: Floats,
    grid: Grid,
    best: Prices,
    trial: Prices,
    mean: Answer,
    answer: Answer,
    rating: Floats,
    pace: Floats,
    steps: int,
    enough: float,
    tune: Floats,
) -> float:
    """Improve `best` and `mean` in place, and return the bound at `best`, pull on ratings included.

    `pace` holds the gain expected of a step, and the largest weight of one answer in the mean.
    """
    value, centre = np.empty(len(may)), rating.copy()
    feeds = len(mean.energy)
    free, give = np.empty(len(best.slope)), np.empty(len(best.slope))
    fixed_part = respond(road, tariff, may, must, best, answer, value)
    fixed_part += (best.weight * grid.constant).sum()
    failures, excess = 0, 0.0
    for done in range(steps):
        if done % int(tune[0]) == tune[0] - 1:
            plant_term(grid, best.slope, centre, centre)
        level = fixed_part + plant_term(grid, best.slope, centre, rating)
        if level >= enough:
            break
        length = excess + 1e-9 * road.path_scale.sum() + 1e-300
        for k in range(len(best.path)):
            if best.path[k] > 0 or mean.shortfall[k] > 0:
                length += road.path_scale[k] * mean.shortfall[k] ** 2
        step = pace[0] / length
        for k in range(len(best.path)):
            trial.path[k] = max(best.path[k] + step * road.path_scale[k] * mean.shortfall[k], 0.0)
        _mix_hours(road.peaks, mean.work, best.share, trial.share, min(tune[1] * step, 0.1))

        for j in range(feeds):
            give[j] = 1 / (step * road.feed_scale[j])
            free[j] = mean.energy[j] + give[j] * best.slope[j]
        for b in range(len(centre)):
            give[feeds + b] = grid.give[b]
            free[feeds + b] = centre[b] - grid.give[b] * grid.mva_cost[b]
        _copy(best.weight, trial.weight)
        _copy(best.slope, trial.slope)
        reweigh(grid, trial.weight, trial.slope, free, give, int(tune[2]))
        excess = 0.0
        for j in range(feeds):
            excess += give[j] * (trial.slope[j] - best.slope[j]) ** 2 / step

        reached = respond(road, tariff, may, must, trial, answer, value)
        reached += (trial.weight * grid.constant).sum()
        agreement, share = _blend(road, best.path, mean, answer, pace[1], tune[3])
        if reached + plant_term(grid, trial.slope, centre, rating) > level:
            fixed_part, failures = reached, 0
            pace[0] *= tune[4] if agreement > 0 else tune[5]
            _copy(trial.path, best.path)
            _copy(trial.share.ravel(), best.share.ravel())
            _copy(trial.weight, best.weight)
            _copy(trial.slope, best.slope)
        else:
            failures += 1
            if failures >= tune[6]:
                pace[0], failures = pace[0] * tune[7], 0
    return fixed_part + plant_term(grid, best.slope, centre, rating)


@kernel
def _mix_hours(peaks: Floats, work: Floats, share: Floats, mixed: Floats, step: float) -> None:
    """Move each station's mix of hours towards the hour in which its mean load is highest."""
    for site in range(len(work)):
        busiest, most = -1, 0.0
        for hour in range(len(peaks)):
            load = 0.0
            for lag in range(work.shape[1]):
                load += peaks[hour, lag] * work[site, lag]
            if load > most:
                busiest, most = hour, load
        for lag in range(work.shape[1]):
            towards = peaks[busiest, lag] if busiest >= 0 else share[site, lag]
            mixed[site, lag] = share[site, lag] + step * (towards - share[site, lag])


@kernel
def _blend(
    road: Road, path: Floats, mean: Answer, answer: Answer, most: float, least: float
) -> tuple[float, float]:
    """Take the answer into the mean, with the weight that leaves the least shortfall."""
    old = new = cross = 0.0
    for k in range(len(path)):
        before, now = mean.shortfall[k], answer.shortfall[k]
        if path[k] > 0 or before > 0:
            old += road.path_scale[k] * before * before
            new += road.path_scale[k] * now * now
            cross += road.path_scale[k] * before * now
    share = min(max((old - cross) / (old - 2 * cross + new + 1e-300), least * most), most)
    _towards(mean.shortfall, answer.shortfall, share)
    _towards(mean.energy, answer.energy, share)
    _towards(mean.work.ravel(), answer.work.ravel(), share)
    _towards(mean.open, answer.open, share)
    _towards(mean.spots, answer.spots, share)
    _towards(mean.spots_squared, answer.spots_squared, share)
    return cross, share


@kernel
def _towards(mean: Floats, latest: Floats, share: float) -> None:
    for k in range(len(mean)):
        mean[k] += share * (latest[k] - mean[k])


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):
        target[k] = source[k]
