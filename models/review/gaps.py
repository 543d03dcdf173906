"""The stretches without a station: those that `max_station_gap_km` allows, and a plan's."""

from __future__ import annotations

import numpy as np

from ..base.arrays import spread
from ..case.case import Case
from ..case.routes import TIE_KM
from .layout import LaidPlan


def gap_rule(case: Case) -> str:
    """The rule counts from the first site without a station to the last, not between stations."""
    routes, gap_km = case.routes, case.road.max_station_gap_km
    assert gap_km is not None
    trip, place = spread(np.diff(routes.start))
    first = np.flatnonzero(place > 0)
    last = np.maximum(routes.last_within(trip[first], routes.km[first] + gap_km - TIE_KM), first)
    beyond = np.minimum(last + 1, routes.start[trip[first] + 1] - 1)
    widest = (routes.km[beyond] - routes.km[first - 1]).max(initial=0)
    rule = (
        f"On each trip's shortest route, every run of sites that is {gap_km:g} km or longer holds "
        "a station."
    )
    allowed = f" That alone lets stations lie up to {_km(widest)} apart."
    return rule + allowed * bool(widest > gap_km)


def longest_gap(layout: LaidPlan) -> list[str]:
    """A sentence, if the case limits gaps and has a trip."""
    case, routes = layout.case, layout.case.routes
    if case.road.max_station_gap_km is None or not len(routes):
        return []
    is_end = layout.is_open[routes.site]
    is_end[routes.start[:-1]] = is_end[routes.start[1:] - 1] = True
    ends = np.flatnonzero(is_end)
    # From one route's destination to the next one's origin, the km fall to 0.
    k = np.diff(routes.km[ends]).argmax()
    km = routes.km[ends[k + 1]] - routes.km[ends[k]]
    start, end = (case.sites.label[site] for site in routes.site[ends[k : k + 2]])
    found = f"The longest gap without a station on a trip's shortest route is {_km(km)}"
    why = (
        f" max_station_gap_km, {case.road.max_station_gap_km:g}, limits the run of sites within a "
        "gap, and not the gap itself."
    )
    return [f"{found}, from {start} to {end}." + why * bool(km > case.road.max_station_gap_km)]


def _km(length: float) -> str:
    return f"{length:,.1f}".removesuffix(".0") + " km"
