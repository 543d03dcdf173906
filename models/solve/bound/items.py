"""The road as the Lagrangian sees it: the rows that get a price, and each site's offers.

The rows are, way by way, its sub-paths, or its segments if its stops follow the km; then the
stretches that must hold a station; and then one for each tail, which as many legs leave as reach.

The kernels keep the prices as `paid`: their running sum over all rows but the tails', and then each
tail's *potential*, which is that sum where the tail lies plus its own price. A stop is offered the
difference of two entries, so the offers along any path add up to the prices of its way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, Indices, order_of, spread, starts
from ...formulation.formulation import Formulation
from ..site.stop import stop_table
from .tuning import KNAPSACK_TOLERANCE, MOST_CHOICES_SERVED_WHOLE


class Rows(NamedTuple):
    """Way w has the rows from start[w], and the tails have those from `first_tail`."""

    start: Indices
    first_tail: int
    # [rows]: −1 for a stretch. And whether it is an equation, whose price may be below 0.
    way: Indices
    is_free: Flags


class ItemLegs(NamedTuple):
    """What stops by the km need besides. Empty in a case without any."""

    # [items]: it may follow the tails from `first_tail` and before `end_tail`.
    first_tail: np.ndarray
    end_tail: np.ndarray
    given_km: Floats
    vehicle: np.ndarray
    # [tails]: the row is the first that lies after it.
    tail_km: Floats
    tail_row: np.ndarray
    # [rows]: whether it is a segment that follows another.
    follows: Flags
    # For `stop_at`.
    rates: Floats


class Items(NamedTuple):
    """An item is a choice, or a site's place in a stretch.

    Those of site i and stream s begin at start[i, s], and its stretches come after its streams.
    """

    start: Indices
    # Its work; by the km, its vehicles a day.
    amount: Floats
    # It is offered paid[end] − paid[first]; by the km, less the potential of the tail.
    first: np.ndarray
    end: np.ndarray
    # Its place among the choices that the tree may branch on, or −1.
    branch: np.ndarray
    # Site i has the twins from twin_start[i]: items of the flow before them, on another way.
    twin_start: Indices
    twin: Indices
    legs: ItemLegs
    # [streams]; and where each pool's streams and peak hours begin.
    by_km: Flags
    work_column: Indices
    power: Floats
    stream_start: Indices
    peak_start: Indices
    peaks: Floats
    # [sites, streams]
    feed: Indices
    mwh_per_draw: float
    metered: Flags
    # Whether pools serve flows whole, by `best_whole`.
    serves_whole: bool
    # In $: by how much a pool's value may fall short.
    tolerance: float


def rows_of(model: Formulation) -> Rows:
    flows, legs = model.case.flows, model.case.flows.legs
    count = np.diff(flows.subpath_start)
    if legs is not None:
        count = np.where(legs.turns > 0, legs.segments, count)
    way = np.append(spread(count)[0], np.full(len(model.case.station_windows), -1))
    if legs is None:
        return Rows(starts(count), len(way), way, np.zeros(len(way), bool))
    every = np.append(way, legs.tail_way)
    return Rows(starts(count), len(way), every, np.append(legs.turns, 0)[every] > 0)


def items_of(model: Formulation, rows: Rows) -> tuple[Items, Indices]:
    """The items, and which are the choices that the tree may branch on."""
    case, loads, flows = model.case, model.loads, model.case.flows
    streams, windows, sites = loads.streams, case.station_windows, len(case.sites)
    window = rows.start[-1] + spread(np.array([*map(len, windows)], np.int64))[0]
    kinds = len(streams) + 1
    place = np.concatenate(
        [flows.site * kinds + loads.choice_stream, *(w * kinds + kinds - 1 for w in windows)]
    )
    order, edge = order_of(place), starts(np.bincount(place, minlength=sites * kinds))
    start = edge[kinds * np.arange(sites)[:, None] + np.arange(kinds + 1)]

    def by_item(values: np.ndarray, of_windows: np.ndarray | int, kind: type) -> np.ndarray:
        parts = [values, np.broadcast_to(of_windows, len(window))]
        return np.concatenate(parts, dtype=kind, casting="unsafe")[order]

    by_km, (first, end) = streams.by_km[loads.choice_stream], _entries(model, rows)
    flow = by_item(np.where(by_km, -1, flows.flow), -1, np.int32)
    is_twin = (np.diff(flow) == 0) & (np.diff(place[order]) == 0) & (flow[1:] >= 0)
    twin = 1 + np.flatnonzero(is_twin)
    branch = np.full(len(flows.site), -1, np.int16)
    branch[model.stops.branchable] = np.arange(len(model.stops.branchable))
    branch = by_item(branch, -1, np.int16)
    branchable = np.flatnonzero(branch >= 0)
    is_small = np.max(start[:, -1] - start[:, 0]) <= MOST_CHOICES_SERVED_WHOLE
    legs = _no_legs()
    if flows.legs is not None:
        own = flows.legs
        has_row = own.tail_choice >= 0
        segment_way = rows.way[: rows.start[-1]]
        legs = ItemLegs(
            first_tail=by_item(own.tail_first, 0, np.uint32),
            end_tail=by_item(own.tail_end, 0, np.uint32),
            given_km=by_item(own.given_km, 0, float),
            vehicle=by_item(flows.vehicle[flows.flow], 0, np.uint16),
            tail_km=own.tail_km,
            tail_row=(
                rows.start[own.tail_way] + own.segments_before[own.tail_choice] * has_row
            ).astype(np.uint32),
            follows=(np.diff(segment_way, prepend=-1) == 0) & (own.turns[segment_way] > 0),
            rates=stop_table(flows),
        )
    items = Items(
        start=start,
        amount=by_item(np.where(by_km, flows.per_day[flows.flow], flows.work), 0, float),
        first=by_item(first, window, np.uint32),
        end=by_item(end, window + 1, np.uint32),
        branch=branch,
        twin_start=np.searchsorted(twin, np.append(start[:, 0], len(order))),
        twin=twin,
        legs=legs,
        by_km=streams.by_km,
        work_column=streams.work_column,
        power=loads.power,
        stream_start=streams.class_start,
        peak_start=loads.peak_start,
        peaks=np.ascontiguousarray(loads.peaks),
        feed=loads.feed,
        mwh_per_draw=loads.mwh_per_draw,
        metered=case.sites.metered,
        serves_whole=case.stations.whole_spots and bool(is_small),
        tolerance=KNAPSACK_TOLERANCE * model.spot_cost,
    )
    return items, branchable[np.argsort(branch[branchable])]


def _entries(model: Formulation, rows: Rows) -> tuple[Indices, Indices]:
    """[choices]: `first` and `end`."""
    flows, count = model.case.flows, len(model.case.flows.site)
    first, end = (
        np.cumsum(np.bincount(choice, minlength=count + 1)[:count])
        for choice in (flows.subpath_last + 1, flows.subpath_first)
    )
    if (legs := flows.legs) is None:
        return first, end
    shift, by_km = (rows.start - flows.subpath_start)[flows.way], legs.turns[flows.way] > 0
    own = np.where(
        legs.own_tail < 0, rows.start[flows.way + 1], rows.first_tail + 1 + legs.own_tail
    )
    return np.where(by_km, 0, first + shift), np.where(by_km, own, end + shift)


def _no_legs() -> ItemLegs:
    none, nothing = np.zeros(0, np.uint32), np.zeros(0)
    vehicle, follows = np.zeros(0, np.uint16), np.zeros(0, bool)
    return ItemLegs(none, none, nothing, vehicle, nothing, none, follows, np.zeros((0, 0, 0)))
