"""Sites that are too small for the traffic that must charge there, however it is routed."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...base.arrays import Floats, Indices, spread
from ...base.errors import listed
from ...case.streams import arrival_shares
from ...case.tables import HOURS_A_DAY
from .stations import TOLERANCE, Room, kw_text

_LP_SECONDS = 20.0
_LP_ROUNDS = 4
"""Each adds every site's busiest hour under the last round's routing."""
_BLOCK_CELLS = 4_000_000
"""Of sites × hours at once, to bound the memory."""


def crowding(room: Room, above: float, most_entries: int, within: Indices | None = None) -> str:
    """An account of the sites that any routing fills above this share of their capacity, or ''.

    Flows may split between stations here, and only some hours and sub-paths are held: those of
    flows with no other way, and `within` these sites. So a plan is no emptier.
    """
    case, flows = room.case, room.case.flows
    is_held = flows.is_tied[flows.flow[flows.subpath_first]]
    if within is not None:
        outside = np.concatenate([[0], np.cumsum(room.usable & ~np.isin(flows.site, within))])
        is_held &= outside[flows.subpath_last + 1] == outside[flows.subpath_first]
    first, last = flows.subpath_first[is_held], flows.subpath_last[is_held]
    if (
        not len(first)
        or not case.scenarios.traffic.any()
        or (last - first + 1).sum() > most_entries
    ):
        return ""
    subpath, place = spread(last - first + 1)
    is_usable = room.usable[first[subpath] + place]
    choices, column = np.unique((first[subpath] + place)[is_usable], return_inverse=True)
    subpaths = sparse.csr_array((np.ones(len(column)), (subpath[is_usable], column)))
    # Each flow spread in proportion to the room. If that fits, as mostly, no LP is called for.
    capacity = room.capacity[flows.site[choices]]
    stops = np.zeros(len(choices))
    np.maximum.at(stops, column, capacity[column] / (subpaths @ capacity)[subpath[is_usable]])
    held, passed = np.zeros((0, 2), dtype=np.int64), np.unique(flows.site[choices])
    for _ in range(_LP_ROUNDS):
        busy, hour = _busiest(room, choices, stops)
        if (busy <= above * room.capacity).all():
            return ""
        held = np.unique(np.vstack([held, np.column_stack([passed, hour[passed]])]), axis=0)
        if (routing := _emptiest_routing(room, choices, subpaths, held)) is None:
            return ""
        stops, fullness, weight = routing
        if fullness > above:
            binding = np.argsort(-weight)[: np.count_nonzero(weight > TOLERANCE * weight.max())]
            return _account(room, held[binding], fullness)
    return ""


def _busiest(room: Room, choices: Indices, stops: Floats) -> tuple[Floats, Indices]:
    """[sites]: the mean number of busy spots in the busiest hour, and that hour."""
    case, flows = room.case, room.case.flows
    work = np.zeros((len(case.sites), HOURS_A_DAY))
    np.add.at(work, (flows.site[choices], flows.lag[choices]), stops * flows.work[choices])
    arriving = arrival_shares(case, np.arange(HOURS_A_DAY)).T
    at_once = max(1, _BLOCK_CELLS // arriving.shape[1])
    peak, hour = np.zeros(len(work)), np.zeros(len(work), dtype=np.int64)
    for first in range(0, len(work), at_once):
        block = slice(first, first + at_once)
        busy = work[block] @ arriving
        peak[block], hour[block] = busy.max(axis=1), busy.argmax(axis=1)
    return peak, hour


def _emptiest_routing(
    room: Room, choices: Indices, subpaths: sparse.csr_array, held: Indices
) -> tuple[Floats, float, Floats] | None:
    """Minimise the fullest of the (site, hour) pairs: the stops, that fullness, and the duals."""
    from scipy.optimize import linprog

    case, flows, count = room.case, room.case.flows, len(choices)
    entries = flows.work[choices], (flows.site[choices], np.arange(count))
    load = sparse.csr_array(entries, shape=(len(case.sites), count))[held[:, 0]].tocoo()
    shares = arrival_shares(case, np.arange(HOURS_A_DAY))
    load.data *= shares[held[load.row, 1], flows.lag[choices[load.col]]]
    load.data /= room.capacity[held[load.row, 0]]
    rows = sparse.bmat([[load, -np.ones((len(held), 1))], [-subpaths, None]])
    sides = np.concatenate([np.zeros(len(held)), -np.ones(subpaths.shape[0])])
    cost = np.append(np.zeros(count), 1.0)
    result = linprog(cost, rows, sides, options={"time_limit": _LP_SECONDS})
    if result.status != 0:
        return None
    return result.x[:-1], result.fun, -result.ineqlin.marginals[: len(held)]


def _account(room: Room, binding: Indices, fullness: float) -> str:
    case, sites = room.case, np.array(list(dict.fromkeys(binding[:, 0].tolist())))
    names = listed((case.sites.label[site] for site in sites), 12)
    where = f"site {names}" if len(sites) == 1 else f"sites {names}"
    when, remedy = case.scenarios.hour_name(binding[0, 1]), room.remedy(sites)
    limit = remedy.removeprefix("Raise ")
    if fullness <= 1 + TOLERANCE:
        return (
            f"{limit} is too tight. The fullest are {where}: at best {fullness:.0%} full in "
            f"{when}, and a flow cannot be split between stations. {remedy} there, or cut the "
            "flows into smaller groups with traffic.max_group_per_day."
        )
    needed = room.spots_for(fullness * room.capacity[sites])
    allowed, weak = room.stations.most_spots[sites].sum(), room.lacks_power[sites]
    lacking_kw = np.maximum(needed * case.stations.at_once_kw - room.fed_kw[sites], 0)[weak].sum()
    power = f": they lack about {kw_text(lacking_kw)}" if weak.any() else ""
    return (
        f"{where} cannot carry the traffic that must charge there: in {when} it is "
        f"{fullness:.3g} times what {limit} can serve. That takes {needed.sum():,.0f} spots or "
        f"more, and {allowed:,.0f} are allowed{power}. {remedy}, or add sites nearby "
        "(road.max_spacing_km)."
    )
