"""The road as the arrays that the search's kernels take: what no search changes."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.arrays import Indices, order_of, spread, starts
from ...formulation.formulation import Formulation
from ..site.stop import stop_table
from .costs import Paths
from .opening import implied_windows
from .siting import SiteIndex
from .tuning import MANY_CHOICES, MANY_FLOWS, MINOR_SHARE, PARTNERS

_NEVER = 1e250
"""In place of the infinite cost of a flow that may not be left out."""


class Network:
    def __init__(self, model: Formulation) -> None:
        case, flows, self.paths = model.case, model.case.flows, _paths(model)
        count, windows, size = len(case.sites), case.station_windows, self.paths.size
        first_choice = flows.start[flows.way_start]
        self.largest_first = np.argsort(-size, kind="stable")
        # So many of those are major flows, which every pass and every move reroutes.
        self.major = len(flows)
        if len(flows) > MANY_FLOWS:
            total = np.cumsum(size[self.largest_first])
            self.major = max(int(np.searchsorted(total, (1 - MINOR_SHARE) * total[-1])), MANY_FLOWS)
        rank, place = spread(np.diff(first_choice)[self.largest_first])
        choice = first_choice[self.largest_first][rank] + place
        site, limit = flows.site[choice], case.stations.max_stations
        start = starts(np.bincount(site, minlength=count))
        choice = choice[order_of(site)]
        self.sites = SiteIndex(
            start=start,
            minor=start[:-1] + np.bincount(site[rank < self.major], minlength=count),
            choice=choice.astype(np.uint32),
            flow=flows.flow[choice],
            allowed=model.stations.may_open,
            required=case.sites.required,
            most_open=count if limit is None else limit + int(case.sites.stands.sum()),
            window_start=starts(np.array([len(window) for window in windows], np.int64)),
            window_site=np.concatenate([np.zeros(0, np.int64), *windows]),
        )
        # The size of a typical flow, and the share of a spot that it takes, up to 1.
        self.typical_size = (
            float(np.median(size[self.largest_first[: self.major]])) if len(flows) else 0.0
        )
        self.lump = min(self.typical_size * model.loads.peaks.max(initial=0), 1)
        # [windows, sites]: those of the case's rule, and those that its flows imply.
        every = [*windows, *implied_windows(flows, count)]
        members = np.concatenate([np.zeros(0, np.int64), *every])
        rows = np.ones(len(members)), members, starts(np.array([*map(len, every)], np.int64))
        self.windows = sparse.csr_array(rows, (len(every), count))
        is_long = flows.legs is not None and len(flows.site) > MANY_CHOICES
        # Whether a search takes so long that it has to be sparing.
        self.is_large = len(flows) > MANY_FLOWS or is_long
        self.cancelled = np.zeros(1, bool)

    @cached_property
    def alike(self) -> Indices:
        """The pairs of sites that share major flows, either way round, the most alike first."""
        sites, count = self.sites, len(self.sites.minor)
        site, place = spread(sites.minor - sites.start[:-1])
        is_allowed = sites.allowed[site]
        site, flow = site[is_allowed], sites.flow[sites.start[site] + place][is_allowed]
        entries = np.sqrt(self.paths.size[flow]) + 1e-30, (site, flow)
        passes = sparse.csr_array(entries, (count, len(self.paths.size)))
        shared = sparse.coo_array(passes @ passes.T)
        own = shared.diagonal()
        likeness = shared.data / (own[shared.row] + own[shared.col] - shared.data)
        pairs = np.column_stack([shared.row, shared.col])[np.argsort(-likeness, kind="stable")]
        return pairs[pairs[:, 0] != pairs[:, 1]].astype(np.int64)

    @cached_property
    def moves(self) -> Indices:
        """Each site's closing, its opening, and its move to the sites that are most like it."""
        pairs, count = (
            self.alike[np.argsort(self.alike[:, 0], kind="stable")],
            len(self.sites.minor),
        )
        swaps = pairs[np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0]) < PARTNERS]
        alone = np.column_stack([np.arange(count), np.full(count, -1)])
        return np.vstack([alone, alone[:, ::-1], swaps])


def _paths(model: Formulation) -> Paths:
    flows, loads, legs = model.case.flows, model.loads, model.case.flows.legs
    ways, none = np.arange(len(flows.way_flow)), np.zeros(0, np.int32)
    by_km = np.array([vehicle.kwh_per_km is not None for vehicle in model.case.vehicles])
    return Paths(
        way_start=flows.way_start,
        per_day=flows.per_day,
        size=loads.flow_sizes() * (np.diff(flows.way_start) > 0),
        vehicle=np.ascontiguousarray(flows.vehicle),
        by_km=by_km[flows.vehicle],
        lost_cost=np.minimum(flows.lost_cost, _NEVER),
        start=flows.start,
        first_limit=flows.subpath_last[flows.subpath_start[:-1]],
        start_tail=np.searchsorted(legs.tail_way, ways) if legs else ways,
        detour_cost=flows.detour_cost,
        site=flows.site.astype(np.uint32),
        stream=loads.choice_stream.astype(np.uint16),
        limit=flows.limit.astype(np.int32),
        given_km=legs.given_km if legs else np.zeros(0),
        own_tail=legs.own_tail if legs else none,
        first_tail=legs.tail_first if legs else none,
        end_tail=legs.tail_end if legs else none,
        work_column=loads.streams.work_column,
        rates=stop_table(flows)[loads.streams.charger],
        shares=np.ascontiguousarray(loads.peaks.T),
        peak_start=loads.peak_start.astype(np.uint64),
        feed=loads.feed,
        stops_may_pay=model.case.stops_may_pay,
    )
