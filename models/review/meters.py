"""The cheapest operation of each metered station on every day, for its load and its sizes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import conic

from ..assets.supply import at_sites
from ..base.arrays import Flags, Floats, Indices
from ..case.tables import HOURS_A_DAY
from ..formulation.day import DayModel, by_profiles
from .layout import LaidPlan

_DAYS_AT_ONCE = 2048
_NOISE = 1e-7
"""Of a site's connection: ten times the solver's tolerance."""


@dataclass(frozen=True, eq=False)
class SiteOperation:
    """Arrays are [hours, stations], and NaN on a day that was not solved."""

    site: Indices
    solved: Flags
    # The charging asked for, and the part of it that parked vehicles take in these hours.
    charging_kw: Floats
    parked_kw: Floats
    # bought_kw, sold_kw, unserved_kw, and the series of the case's other assets.
    series: dict[str, Floats]
    energy_cost: Floats
    unserved_cost: Floats
    # $ in that hour for one more kW of load.
    price_per_kwh: Floats
    # For each size [stations]: $ a year that one more unit saves, at the margin.
    saving: dict[str, Floats]


def operate_sites(layout: LaidPlan, threads: int | None = None) -> SiteOperation:
    """Solve the days of every metered station."""
    case, assets, built, streams = layout.case, layout.assets, layout.built, layout.streams
    kw, days = case.stations.spot_kw, len(case.scenarios.names)
    site = layout.stations[case.sites.metered[layout.stations]]
    load = layout.load[site, : streams.metered_width]
    # Any metered site shows which series and sizes all have.
    shown = np.append(np.flatnonzero(case.sites.metered)[:1], site)
    models = {p: DayModel(case, assets, streams, p) for p in by_profiles(case, shown)}
    some_model = next(iter(models.values()))
    shape, sizes = (days * HOURS_A_DAY, len(site)), list(some_model.link.blocks)[1:]
    series = {name: np.zeros(shape) for name in some_model.series}
    price, parked = np.zeros((2, *shape))
    saving = {name: np.zeros(len(site)) for name in sizes}
    for profiles, alike in by_profiles(case, site).items():
        model, columns = models[profiles], np.flatnonzero(np.isin(site, alike))
        scenarios = model.scenarios()
        linking = [scenarios.blocks(day)[0] for day in range(days)]
        first = conic.Problem(scenarios.cost[0], -scenarios.B, scenarios.e[0], scenarios.cones)
        solver = conic.Solver(first)
        for some in np.array_split(
            columns, min(1 + len(columns) * days // _DAYS_AT_ONCE, len(columns))
        ):
            given = np.column_stack([load[some], *(built[n][site[some]] for n in sizes)])
            # Each site is solved at the size of one spot, so that the tolerances mean the same.
            scale = np.maximum(given[:, model.link.sizes].max(axis=1, initial=0) / kw, 1.0)
            rows = np.stack([(A @ (given.T / scale)).T for A in linking], axis=1)
            cost = np.tile(scenarios.cost, (len(some), 1))
            found = solver.solve_batch(b=rows.reshape(len(cost), -1), c=cost, threads=threads)
            is_solved = np.isin(found.status, [conic.Status.OPTIMAL, conic.Status.REDUCED_ACCURACY])
            y, z = (np.where(is_solved[:, None], values, np.nan) for values in (found.x, found.z))
            y = np.pad(y * np.repeat(scale, days)[:, None], ((0, 0), (given.shape[1], 0)))
            outputs = [(series[name], amount) for name, amount in model.series.items()]
            for hourly, amount in (*outputs, *((parked, drawn) for drawn in model.parked)):
                hourly[:, some] += kw * np.maximum(amount.at(y), 0).reshape(len(some), -1).T
            price[:, some] = model.money / kw * z[:, model.balance.rows].reshape(len(some), -1).T
            duals = z.reshape(len(some), days, -1)
            worth = np.tensordot(
                scenarios.weight, [duals[:, d] @ linking[d] for d in range(days)], 1
            )
            for name in sizes:
                saving[name][some] = worth[:, model.link.blocks[name]][:, 0]
    for asset in at_sites(assets):
        asset.tidy(series)
    # Where prices tie, the solver may buy and sell in one hour, or serve less than it could.
    net = series["bought_kw"] - series["sold_kw"]
    more = np.clip(built["connection_kw"][site] - net, 0, series["unserved_kw"])
    more *= (case.buy_per_kwh <= case.prices.unserved_per_kwh)[:, None]
    series["unserved_kw"] -= more
    # At a high price, the solver's residual here would show in the cost.
    series["unserved_kw"] *= series["unserved_kw"] > _NOISE * np.maximum(
        built["connection_kw"][site], kw
    )
    bought, sold = np.maximum(net + more, 0), np.maximum(-net - more, 0)
    return SiteOperation(
        site=site,
        solved=~np.isnan(price),
        charging_kw=streams.drawn_kw(load[:, : len(streams)] * (streams.stay_hours == 0)) + parked,
        parked_kw=parked,
        series=series | {"bought_kw": bought, "sold_kw": sold},
        energy_cost=case.buy_per_kwh[:, None] * bought - case.sell_per_kwh[:, None] * sold,
        unserved_cost=case.prices.unserved_per_kwh * series["unserved_kw"],
        price_per_kwh=price,
        saving=saving,
    )
