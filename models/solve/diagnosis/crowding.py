"""Sites that are too small for the traffic that must charge there, however it is routed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...assets.station import spots_noun
from ...base.arrays import Flags, Floats, Indices, spread
from ...base.errors import listed
from ...case.streams import streams_of
from .stations import TOLERANCE, Room, kw_text

_LP_SECONDS = 20.0
_LP_ROUNDS = 4
"""Each adds every pool's busiest hour under the last round's routing."""
_BLOCK_CELLS = 4_000_000
"""Of pools × hours at once, to bound the memory."""


class Visits(NamedTuple):
    """Stops that may be made in part, each of a fixed work, such that rows · parts ≥ sides."""

    choice: Indices
    work: Floats
    rows: sparse.csr_array
    sides: Floats
    # Parts that spread each flow in proportion to the room.
    guess: Floats


def crowding(room: Room, above: float, most_entries: int, within: Indices | None = None) -> str:
    """An account of the pools that any routing fills above this share of their capacity, or ''.

    Flows may split between stations here, and only some hours and sub-paths are held: those of
    flows with no other way, and `within` these sites. So a plan is no emptier.
    """
    flows = room.case.flows
    is_held = flows.is_tied[flows.flow[flows.subpath_first]]
    if within is not None:
        outside = np.concatenate([[0], np.cumsum(room.usable & ~np.isin(flows.site, within))])
        is_held &= outside[flows.subpath_last + 1] == outside[flows.subpath_first]
    visits = _visits(room, is_held, most_entries)
    if visits is None or not room.alone[visits.choice].any():
        return ""
    loads, parts = PoolLoads(room, visits), visits.guess
    held, passed = np.zeros((0, 2), dtype=np.int64), np.unique(loads.pool)
    for _ in range(_LP_ROUNDS):
        busy, hour = loads.busiest(parts)
        # The guess mostly fits, and then no LP is called for.
        if (busy <= above * room.capacity.ravel()).all():
            return ""
        held = np.unique(np.vstack([held, np.column_stack([passed, hour[passed]])]), axis=0)
        if (routing := _emptiest_routing(visits, loads.fullness(held))) is None:
            return ""
        parts, fullness, weight = routing
        if fullness > above:
            if fullness <= 1 + TOLERANCE and (shared := _shared_supply(room, loads, parts)):
                return shared
            binding = np.argsort(-weight)[: np.count_nonzero(weight > TOLERANCE * weight.max())]
            return _account(room, held[binding], fullness)
    return ""


def _visits(room: Room, is_held: Flags, most_entries: int) -> Visits | None:
    """Of these sub-paths; and by the km, the legs of every way that has one of them."""
    flows, legs = room.case.flows, room.case.flows.legs
    first, last = flows.subpath_first[is_held], flows.subpath_last[is_held]
    if not len(first) or (last - first + 1).sum() > most_entries:
        return None
    subpath, place = spread(last - first + 1)
    is_usable = room.usable[first[subpath] + place]
    subpath, member = subpath[is_usable], (first[subpath] + place)[is_usable]
    capacity, share = room.capacity[flows.site[member], flows.charger[member]], 0 * flows.work
    np.maximum.at(share, member, capacity / np.bincount(subpath, capacity)[subpath])
    by_km = legs.turns[flows.way[member]] > 0 if legs else np.zeros(len(member), bool)
    choice, column = np.unique(member[~by_km], return_inverse=True)
    kept, row = np.unique(subpath[~by_km], return_inverse=True)
    rows = sparse.csr_array((np.ones(len(row)), (row, column)), (len(kept), len(choice)))
    plain = Visits(choice, flows.work[choice], rows, np.ones(len(kept)), share[choice])
    if legs is None or not by_km.any():
        return plain

    is_way = np.bincount(flows.way[member[by_km]], minlength=len(flows.way_flow)) > 0
    count = (legs.tail_end - legs.tail_first).astype(np.int64) * (room.usable & is_way[flows.way])
    if count.sum() > most_entries:
        return None
    head, place = spread(count)
    tail, leg, goes_on = (
        legs.tail_first[head] + place,
        np.arange(len(head)),
        legs.own_tail[head] >= 0,
    )
    # As many legs leave a tail as reach it, or more, and one leaves the start.
    is_start = (legs.tail_choice < 0) & is_way[legs.tail_way]
    signs = np.append(np.ones(len(leg)), -np.ones(goes_on.sum()))
    places = np.append(tail, legs.own_tail[head][goes_on]), np.append(leg, leg[goes_on])
    rows = sparse.csr_array((signs, places), (len(is_start), len(leg)))
    used = np.unique(places[0])
    return Visits(
        np.append(choice, head),
        np.append(plain.work, flows.bringing(head, legs.given_km[head] - legs.tail_km[tail])[0]),
        sparse.csr_array(sparse.block_diag([plain.rows, rows[used]])),
        np.append(plain.sides, is_start[used]),
        np.append(plain.guess, share[head] / count[head]),
    )


class PoolLoads:
    """What the visits bring to each pool, numbered site by site, in each hour."""

    def __init__(self, room: Room, visits: Visits) -> None:
        case, flows, choice = room.case, room.case.flows, visits.choice
        self._capacity, self._work = room.capacity.ravel(), visits.work
        self.pool = flows.site[choice] * len(case.classes) + flows.charger[choice]
        stops = flows.vehicle[flows.flow[choice]], flows.charger[choice], flows.lag[choice]
        streams, self._stream = streams_of(case, *stops)
        self._shares = streams.shares()

    def busiest(self, parts: Floats) -> tuple[Floats, Indices]:
        """[pools]: the mean number of busy spots in the busiest hour, and that hour."""
        work = np.zeros((len(self._capacity), self._shares.shape[1]))
        np.add.at(work, (self.pool, self._stream), parts * self._work)
        at_once = max(1, _BLOCK_CELLS // len(self._shares))
        peak, hour = np.zeros(len(work)), np.zeros(len(work), dtype=np.int64)
        for first in range(0, len(work), at_once):
            block = slice(first, first + at_once)
            busy = work[block] @ self._shares.T
            peak[block], hour[block] = busy.max(axis=1), busy.argmax(axis=1)
        return peak, hour

    def fullness(self, held: Indices) -> sparse.coo_array:
        """[(pool, hour) pairs, visits]: the share of the pool's capacity that each visit takes."""
        entries = self._work, (self.pool, np.arange(len(self.pool)))
        load = sparse.csr_array(entries, (len(self._capacity), len(self.pool)))[held[:, 0]].tocoo()
        load.data *= self._shares[held[load.row, 1], self._stream[load.col]]
        load.data /= self._capacity[held[load.row, 0]]
        return load


def _emptiest_routing(
    visits: Visits, load: sparse.coo_array
) -> tuple[Floats, float, Floats] | None:
    """Minimise the fullest of the (pool, hour) pairs: the parts, that fullness, and the duals."""
    from scipy.optimize import linprog

    pairs, count = load.shape
    rows = sparse.bmat([[load, -np.ones((pairs, 1))], [-visits.rows, None]])
    sides, cost = np.append(np.zeros(pairs), -visits.sides), np.append(np.zeros(count), 1.0)
    result = linprog(cost, rows, sides, options={"time_limit": _LP_SECONDS})
    if result.status != 0:
        return None
    return result.x[:-1], result.fun, -result.ineqlin.marginals[:pairs]


def _shared_supply(room: Room, loads: PoolLoads, parts: Floats) -> str:
    """Of the site that most lacks power for its pools together, if each alone has room; or ''."""
    stations = room.stations
    spots = stations.fewest_spots(loads.busiest(parts)[0].reshape(room.capacity.shape))
    excess = spots @ stations.need_per_spot - stations.most_need
    excess[~stations.may_open | (np.count_nonzero(spots, axis=1) < 2)] = 0
    if excess[site := int(excess.argmax())] <= TOLERANCE:
        return ""
    return (
        "the classes of charger together need more than a site's supply. With the flows spread "
        f"as evenly as they can be, site {room.case.sites.label[site]} needs "
        f"{room.beyond_supply(site, spots[site])} Raise {room.power_limits(np.array([site]))} "
        "there, or add sites nearby (road.max_spacing_km)."
    )


def _account(room: Room, binding: Indices, fullness: float) -> str:
    case, classes = room.case, room.case.classes
    sites, pools = np.divmod(list(dict.fromkeys(binding[:, 0].tolist())), len(classes))
    labels = dict.fromkeys(case.sites.label[site] for site in sites)
    where = f"site{'s' * (len(labels) > 1)} {listed(labels, 12)}"
    noun = " and ".join(spots_noun(case, classes[pool]) for pool in np.unique(pools))
    where = f"the {noun} at {where}" if case.chargers else where
    when, remedy = case.scenarios.hour_name(binding[0, 1]), room.remedy(sites, pools)
    limit = remedy.removeprefix("Raise ")
    if fullness <= 1 + TOLERANCE:
        return (
            f"{limit} is too tight. The fullest are {where}: at best {fullness:.0%} full in "
            f"{when}, and a flow cannot be split between stations. {remedy} there, or cut the "
            "flows into smaller groups with traffic.max_group_per_day."
        )
    needed = room.spots_for(fullness * room.capacity[sites, pools], pools)
    allowed, weak = room.stations.most[sites, pools].sum(), room.lacks_power[sites, pools]
    needed_kw = needed * np.array([charger.at_once_kw for charger in classes])[pools]
    lacking_kw = np.maximum(needed_kw - room.fed_kw[sites], 0)[weak].sum()
    power = f": they lack about {kw_text(lacking_kw)}" if lacking_kw else ""
    return (
        f"{where} cannot carry the traffic that must charge there: in {when} it is "
        f"{fullness:.3g} times what {limit} can serve. That takes {needed.sum():,.0f} spots or "
        f"more, and {allowed:,.0f} are allowed{power}. {remedy}, or add sites nearby "
        "(road.max_spacing_km)."
    )
