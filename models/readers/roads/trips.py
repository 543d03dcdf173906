"""The table of trips."""

from collections.abc import Mapping

import numpy as np

from ...base import limits
from ...base.arrays import Indices
from ...base.errors import counted, listed, quoted
from ...case.tables import Trips
from ..tables.columns import Columns
from ..tables.settings import Settings

# Shares typed to three decimals may miss 1 by this much.
_SHARE_TOLERANCE = 2e-3


def trips_of(
    trips: Columns, index: Mapping[str, int] | None, home: str, settings: Settings
) -> Trips:
    """Each pair of nodes once, in the order of first mention, without those of no trips."""
    findings = settings.findings
    name, per_day = trips.table.name, trips["per_day"]
    origin, to = (trips.indices(end, index, home) for end in ("origin", "destination"))
    circular = (origin == to) & (per_day > 0)
    if circular.any():
        findings.notes.append(
            f"{name}: skipped {counted(circular.sum(), 'trip')} from a node to itself "
            f"({per_day[circular].sum():,.6g} vehicles a day)."
        )
    rows = np.flatnonzero((origin != to) & (per_day > 0))
    types = settings.repeated["vehicles"]
    names = {vehicle["name"]: k for k, vehicle in enumerate(types) if vehicle["name"]}
    vehicle = trips.indices("vehicle", names or None, f"[[vehicles]] ({listed(names)})")[rows]
    pair = origin[rows] * (len(index or ()) + 1) + to[rows]
    _, first, which = np.unique(pair, return_index=True, return_inverse=True)
    is_typed = (vehicle >= 0).any()
    kinds = len(np.unique(which * (len(types) + 1) + vehicle + 1)) if is_typed else len(first)
    if kinds < len(rows):
        repeats = counted(len(rows) - kinds, "row")
        findings.notes.append(f"{name}: added {repeats} to an earlier row of the same trip.")
    if not len(rows) and not findings.faults:
        scaled = settings["traffic.daily_trips"]
        (findings.faults if scaled else findings.notes).append(f"{name}: there are no trips.")
    with findings.collecting():
        remedy = "Leave out the rarest trips."
        limits.enforce(len(first), limits.TRIPS, f"{name} has {{}} trips", remedy)
    order = np.argsort(first)
    total = np.bincount(which, per_day[rows], minlength=len(first)).astype(np.float64)
    check_shares(settings, vehicle)
    shares = None
    if is_typed and not findings.faults:
        # The last column has the rows that name no type.
        by_type = np.zeros((len(first), len(types) + 1))
        np.add.at(by_type, (which, vehicle), per_day[rows] / total[which])
        shares = (by_type[:, :-1] + by_type[:, -1:] * [own["share"] for own in types])[order]
    return Trips(origin[rows[first[order]]], to[rows[first[order]]], total[order], shares)


def check_shares(settings: Settings, named: Indices) -> None:
    """`named` has the type that each row of trips names, or -1. Shares divide the latter."""
    types, notes = settings.repeated["vehicles"], settings.findings.notes
    shares = [vehicle["share"] for vehicle in types]
    if not shares or None in shares:
        return
    is_typed, total = (named >= 0).any(), sum(shares)
    if is_typed:
        is_shared = (named < 0).any()
        idle = [
            v["name"] for k, v in enumerate(types) if k not in named and not v["share"] * is_shared
        ]
        notes += [f"No trip has the vehicle {quoted(name)}." for name in idle]
        if not is_shared:
            return
    if total > 1 + _SHARE_TOLERANCE or not (total or is_typed):
        settings.fault("vehicles", f"the shares sum to {total:.6g}. They should sum to 1.")
    elif total < 1 - _SHARE_TOLERANCE:
        others = "the other trips" + " in rows that name no vehicle" * bool(is_typed)
        notes.append(f"The vehicles' shares sum to {total:.6g}: {others} never charge.")
