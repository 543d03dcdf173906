"""Each metered station's supply: the limits that it meets, and the worth of a larger connection."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

import conic

from ..assets.station import at_once_kw
from ..assets.supply import at_sites, exceeds, sizing_rules
from ..base.arrays import Flags, Floats, Indices
from ..base.errors import counted, listed
from ..formulation.day import DayModel, Profiles, by_profiles
from .findings import Finding
from .layout import LaidPlan
from .meters import SiteOperation

STEP_KW = 1000.0
_NEAR = 1e-4
"""A size within this share of its limit meets it."""
_NOISE = 1e-5
"""Power below this share of a station's peak load is the solver's noise."""


@dataclass(frozen=True)
class MeteredStation:
    """A metered station. `limits` names the keys whose limits it meets, such as "max_kw"."""

    node: str
    sizes: dict[str, float]
    limits: tuple[str, ...]
    charged_mwh: float
    bought_mwh: float
    sold_mwh: float
    unserved_mwh: float
    energy_cost: float


def unserved_kw(layout: LaidPlan, meters: SiteOperation) -> Floats:
    """[hours, metered stations], without the solver's noise."""
    floor = _NOISE * np.fmax.reduce(meters.charging_kw, initial=layout.case.stations.spot_kw)
    return meters.series["unserved_kw"] * (meters.series["unserved_kw"] > floor)


def supplies(layout: LaidPlan, meters: SiteOperation) -> tuple[MeteredStation, ...]:
    case, built, assets = layout.case, layout.built, at_sites(layout.assets)
    is_full = _meets(layout.pools, case.sites.allowed_spots).T
    meets = {f"max_{each.size}": own for each, own in zip(case.classes, is_full, strict=True)}
    for asset in assets:
        name = asset.sizes[-1]
        meets[asset.limit_names[name]] = _meets(built[name], asset.most[name])
    unserved = unserved_kw(layout, meters)
    hourly = {
        "charged_mwh": (meters.charging_kw - unserved) / 1000,
        "bought_mwh": meters.series["bought_kw"] / 1000,
        "sold_mwh": meters.series["sold_kw"] / 1000,
        "unserved_mwh": np.nan_to_num(unserved) / 1000,
        "energy_cost": meters.energy_cost,
    }
    yearly = {name: case.scenarios.hours_a_year @ amounts for name, amounts in hourly.items()}
    return tuple(
        MeteredStation(
            case.sites.label[site],
            {name: float(built[name][site]) for asset in assets for name in asset.sizes},
            tuple(limit for limit, is_met in meets.items() if is_met[site]),
            **{name: float(amounts[k]) for name, amounts in yearly.items()},
        )
        for k, site in enumerate(meters.site)
    )


def refill_warnings(layout: LaidPlan) -> Iterator[Finding]:
    """The model lets a store's power feed the spots, whether or not anything can fill it."""
    case, built, assets = layout.case, layout.built, at_sites(layout.assets)
    days = np.flatnonzero(case.scenarios.probability)
    for asset in assets:
        if (store := asset.store) is None:
            continue
        sites = np.flatnonzero(built[store.size] * case.sites.metered)
        kwh, size = np.zeros((len(days), len(sites))), built[store.size][sites]
        for k, site in enumerate(sites.tolist()):
            kw = sum(
                (each.most_supplied(built, site) for each in assets), 0 * case.scenarios.traffic
            )
            kwh[:, k] = asset.efficiency * np.sum(kw, axis=1)[days]
        if (is_short := exceeds(size, kwh.min(axis=0))).any():
            day, worst = np.unravel_index((kwh / size).argmin(), kwh.shape)
            where = [case.sites.label[site] for site in sites[is_short]]
            yield Finding(
                "refill",
                f"the supply could not refill {store.noun} in a day at "
                f"{counted(len(where), 'station')} ({listed(where)}), even with no vehicle "
                f"charging. {case.sites.label[sites[worst]]} could store {kwh[day, worst]:,.0f} of "
                f"its {size[worst]:,.0f} kWh ({case.scenarios.names[days[day]]}). Spots that count "
                "on it may have no power: ask for a larger connection there.",
            )


def _meets(size: Floats, most: Floats) -> Flags:
    return (size >= most * (1 - _NEAR)) & (most > 0)


def connection_worth(layout: LaidPlan, threads: int | None = None) -> dict[str, float]:
    """$ a year that `STEP_KW` more would save at each station that takes all it is offered.

    The station keeps its spots and its load. Its sizes are chosen anew with and without the
    step, so that what the search left undone is not counted. The highest comes first.
    """
    case, assets = layout.case, at_sites(layout.assets)
    most = {name: size for asset in assets for name, size in asset.most.items()}
    if not most:
        return {}
    is_full = layout.built["connection_kw"] >= most["connection_kw"] * (1 - _NEAR)
    full = np.flatnonzero(layout.is_open & case.sites.metered & is_full)
    alike = defaultdict(list)
    for profiles, sites in by_profiles(case, full).items():
        for site in sites:
            alike[profiles, *(np.isfinite(size[site]) for size in most.values())].append(site)
    worth: dict[str, float] = {}
    for (profiles, *_), members in alike.items():
        both, step = np.tile(members, 2), np.repeat([0.0, STEP_KW], len(members))
        limits = {
            name: size[both] + step * (name == "connection_kw") for name, size in most.items()
        }
        before, after = _least_costs(layout, both, profiles, limits, threads).reshape(2, -1)
        saved = zip(members, np.maximum(before - after, 0).tolist(), strict=True)
        worth |= {case.sites.label[site]: each for site, each in saved if np.isfinite(each)}
    return dict(sorted(worth.items(), key=lambda item: -item[1]))


def _least_costs(
    layout: LaidPlan,
    sites: Indices,
    profiles: Profiles,
    most: dict[str, Floats],
    threads: int | None,
) -> Floats:
    """[sites]: $ a year for the best sizes within these limits, and their days. NaN if unsolved.

    One LP for each site, all of one shape. Its columns are the sizes, then what each charge is
    paid on, both in spots' worth, and then every day's operation.
    """
    case, assets, kw = layout.case, at_sites(layout.assets), layout.case.stations.spot_kw
    model, width = DayModel(case, assets, layout.streams, profiles), layout.streams.metered_width
    days, charges = model.scenarios(), [charge for asset in assets for charge in asset.charges]
    unit = np.eye(len(most) + len(charges))
    size, paid_on = dict(zip(most, unit, strict=False)), unit[len(most) :]

    def each(values: Floats | float) -> Floats:
        return np.broadcast_to(values, len(case.sites))[sites]

    def total(weights: dict[str, float]) -> Floats:
        return sum((weight * size[name] for name, weight in weights.items()), 0 * unit[0])

    # Each is a row and a constant in kW, whose sum is at least 0.
    needed = at_once_kw(case, layout.built)[sites]
    rules = [(total(rule.weights), -rule.share * needed) for rule in sizing_rules(assets)]
    rules += [(-size[name], limit) for name, limit in most.items() if np.isfinite(limit[0])]
    for asset in assets:
        rules += [(size[name], -asset.least[name][sites]) for name in asset.sizes]
    for charge, amount in zip(charges, paid_on, strict=True):
        rules += [(amount, each(0.0)), (amount - size[charge.size], each(charge.paid_for))]

    count, height = len(days.weight), days.B.shape[0]
    is_equation = np.tile(np.arange(height) < days.cones.zero, count)
    order = np.argsort(~is_equation, kind="stable")
    linking = sparse.vstack([days.blocks(day)[0] for day in range(count)], format="csr")[order]
    operation = sparse.block_diag([days.B] * count, format="csr")[order]
    sized = kw * linking[:, width:] @ sparse.csr_array(unit[: len(most)])
    own = sparse.csr_array(np.array([row for row, _ in rules]))
    matrix = sparse.bmat([[sized, operation], [own, None]], format="csc")
    loads = (linking[:, :width] @ layout.load[sites, :width].T).T
    b = np.column_stack([loads, *(constant / kw for _, constant in rules)])
    running = np.tile((days.weight[:, None] * days.cost).ravel(), (len(sites), 1))
    prices = [kw * each(charge.price) for charge in charges]
    money = float(days.weight.mean())
    c = np.column_stack([np.zeros((len(sites), len(most))), *prices, running]) / money
    cones = conic.Cones(zero=int(is_equation.sum()), nonneg=b.shape[1] - int(is_equation.sum()))
    solver = conic.Solver(conic.Problem(c[0], -matrix, b[0], cones))
    found = solver.solve_batch(b=b, c=c, threads=threads)
    is_solved = np.isin(found.status, [conic.Status.OPTIMAL, conic.Status.REDUCED_ACCURACY])
    return np.where(is_solved, money * found.objective, np.nan)
