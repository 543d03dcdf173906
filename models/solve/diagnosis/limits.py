"""Limits that leave no plan, and missing ones that leave no cheapest."""

from __future__ import annotations

import numpy as np

import conic
import gbd

from ...assets.catalogue import assets_of
from ...assets.supply import SiteAsset, weighted
from ...base.builder import Builder, Variables, matrix_of
from ...base.errors import BadInput, counted, listed
from ...case.case import Case
from ...case.streams import Streams
from ...formulation.day import DayModel, by_profiles

_WORTH_NAMING = 1e-6
"""Of a spot's energy bill for a year: a smaller gain is the solver's noise."""


def tight_limits(case: Case) -> list[str]:
    """The case's limits on stations and money, as causes, once no site is to blame."""
    most, budget = case.stations.max_stations, case.budget.max_investment
    sites, has_budget = case.sites, budget < np.inf
    required = np.count_nonzero(sites.required & ~sites.stands)
    if most is not None and required > most:
        return [
            f"stations.max_stations = {most} is too little for {counted(required, 'required site')}"
            ", whatever lost_per_trip is. Raise it."
        ]
    limits = [f"stations.max_stations = {most}"] * (most is not None)
    limits += [f"budget.max_investment = {budget:,.0f}"] * has_budget
    least = [charger.min_spots for charger in case.classes]
    must_grow = sites.stands & (sites.standing_spots < least).any(axis=1)
    needs = {
        counted(required, "required site"): required,
        "road.max_station_gap_km": case.station_windows,
        "stations.min_spots at the stations that stand": has_budget and must_grow.any(),
        "what the base load needs of the grid": has_budget and case.has_grid,
    }
    named, needed = " with ".join(limits), " and ".join(name for name in needs if needs[name])
    if limits and not case.traffic.may_lose:
        return [
            f"{named} is too little to get every trip through. Raise it; or give "
            "traffic.lost_per_trip or traffic.lost_per_km, the price of leaving a trip out, and "
            "the plan will serve those that are worth the most."
        ]
    even = "even with every trip left out at its lost_per_trip"
    return [f"{named} is too little for {needed}, {even}. Raise it."] if limits and needed else []


def refuse_endless_earnings(case: Case) -> None:
    """Raise `BadInput` if a metered site could earn the more, the larger it were built."""
    assets = assets_of(case)
    supply = [asset for asset in assets if isinstance(asset, SiteAsset)]
    sizes = [(asset, name) for asset in supply for name in asset.sizes]
    free = np.array([np.isinf(asset.affordable(name)) for asset, name in sizes], bool)
    # A connection alone has nothing to sell, and nothing else can sell without one.
    sites = np.flatnonzero(free.sum(axis=0) > 1) if sizes else np.zeros(0, np.int64)
    zero = np.zeros(len(case.sites))
    price = np.array([sum((c.price for c in a.charges if c.size == n), zero) for a, n in sizes])
    sites = sites[~case.sites.forbidden[sites]]
    for profiles, alike in by_profiles(case, sites).items():
        day = DayModel(case, assets, Streams(case, []), profiles)
        for pattern in np.unique(free[:, alike], axis=1).T:
            some = alike[(pattern == free[:, alike].T).all(axis=1)]
            site = some[price[:, some].sum(axis=0).argmin()]
            if len(grown := _earning_sizes(day, supply, price[:, site], pattern, case)):
                names = listed(asset.limit_names[name] for asset, name in (sizes[k] for k in grown))
                raise BadInput(
                    f"At these prices, site {case.sites.label[site]} could earn without limit, so "
                    f"no plan is cheapest. Set a limit on one of: {names}."
                )


def _earning_sizes(
    day: DayModel, supply: list[SiteAsset], price: np.ndarray, free: np.ndarray, case: Case
) -> np.ndarray:
    """Which sizes the best site without load has, if it earns. They sum to a spot's power."""
    first, kw = Builder(), case.stations.spot_kw
    size = first.variables(len(price), cost=price)
    first.at_least(size, 0.0)
    first.equal(size[~free], 0.0)
    first.equal(size.total(), kw)
    names = [name for asset in supply for name in asset.sizes]
    by_name: dict[str, Variables] = {name: size[np.array([k])] for k, name in enumerate(names)}
    for weights, _ in (coupling for asset in supply for coupling in asset.couplings):
        first.at_least(weighted(weights, by_name), 0.0)
    rows, cones, _ = first.stack()
    matrix = -matrix_of(rows.terms, rows.size, range(first.width))
    stage = conic.Problem(price, matrix, rows.constant, conic.Cones(**cones))
    found = conic.solve(gbd.extensive_form(gbd.TwoStageProblem(stage, day.scenarios())))
    earns = found.objective < -_WORTH_NAMING * day.money * case.scenarios.hours_a_year.sum()
    return np.flatnonzero(earns & (found.x[: len(price)] > 1e-3 * kw))
