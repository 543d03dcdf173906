"""How a case's sites are supplied: the keys that a feeder and a meter each need, and prices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..assets.catalogue import KINDS, LISTINGS, assets_of, rating_notes, site_kinds, sizes_in
from ..assets.station import key_of
from ..base.errors import counted, listed
from ..base.fields import rules_of
from ..case.case import Case
from ..case.keys import PlantKeys
from ..case.tables import Nodes
from .series.profiles import Output
from .tables.columns import Columns
from .tables.settings import Settings

_FEEDER_KEYS = ("stations.line_share", "prices.voltage_deviation")
_METER_KEYS = (
    "stations.max_kw",
    "stations.line_km",
    "stations.min_grid_share",
    "prices.demand_per_kw",
)
_METER_SECTIONS = tuple(kind.section for kind in site_kinds() if kind.Keys)
_NO_PLANTS: dict[str, Any] = dict.fromkeys(rules_of(PlantKeys), 0) | {"life_years": 1}


def require_supply_keys(settings: Settings, nodes: Nodes | None) -> None:
    """Ask for what this kind of case needs, and name what it gives in vain."""
    notes, has_grid = settings.findings.notes, settings.given("grid")
    has_meters = not has_grid or (nodes is not None and nodes.metered.any())
    missing = [key for key in (*_FEEDER_KEYS, "pv") if not settings.given(key)]
    if not has_meters:
        settings.require(*_FEEDER_KEYS)
        if "pv" in missing:
            settings.fault("pv", f"there must be a section [pv] with {listed(_NO_PLANTS, 12)}.")
    elif has_grid and missing:
        notes.append(f"The case has a feeder but no {listed(missing)}: each is taken as 0.")
    if unused := [
        k for k in (*_METER_KEYS, *_METER_SECTIONS) if settings.given(k) and not has_meters
    ]:
        notes.append(f"No site is metered, so these have no effect: {listed(unused)}.")
    if not has_grid:
        unused = [key for key in (*_FEEDER_KEYS, "pv") if key not in missing]
        if unused:
            notes.append(f"The case has no [grid], so these have no effect: {listed(unused)}.")
    for kind in (kind for kind in KINDS if kind.Keys and not settings.given(kind.section)):
        limits = [name for name, rule in kind.node_columns.items() if rule.kind == "number"]
        if given := [n for n in limits if nodes is not None and any(getattr(nodes, n) > 0)]:
            notes.append(f"road.nodes: {listed(given)} has no effect without [{kind.section}].")


def asset_keys(settings: Settings) -> dict[str, Any]:
    """Each asset's keys by its section, or None for one that the case does not allow."""
    keys = {
        kind.section: kind.Keys(**settings.sections[kind.section])
        if settings.given(kind.section)
        else None
        for kind in KINDS
        if kind.Keys
    }
    return keys | {
        "pv": (keys["pv"] or PlantKeys(**_NO_PLANTS)) if settings.given("grid") else None
    }


def output_profiles(
    settings: Settings, buses: Sequence[Columns | None], nodes: Sequence[Columns]
) -> list[Output]:
    """The profiles of the assets that the case gives, and the tables that may name others."""
    return [
        Output(own.default, column, nodes if kind in site_kinds() else buses)
        for kind in KINDS
        if kind not in site_kinds() or settings.given(kind.section)
        for column, own in kind.profiles.items()
    ]


def price_profiles(settings: Settings) -> dict[str, str]:
    """The keys that name a column of prices, with that column."""
    named = {}
    for side in ("buy", "sell"):
        constant, profile = f"prices.{side}_per_kwh", f"prices.{side}_profile"
        if not settings.given(profile):
            settings.require(constant, reason=f" Or give {profile}.")
        elif settings[profile] is not None:
            named[profile] = settings[profile]
            if settings.given(constant):
                settings.findings.notes.append(f"{profile} replaces {constant}.")
    return named


def check_prices(case: Case, settings: Settings) -> None:
    buy, sell, when = case.buy_per_kwh, case.sell_per_kwh, case.scenarios.hour_name
    if len(dear := np.flatnonzero(sell > buy)):
        key = "prices.sell_profile" if case.prices.sell_profile else "prices.sell_per_kwh"
        settings.fault(
            key,
            f"energy sells for more than it is bought in {counted(len(dear), 'hour')}, first in "
            f"{when(dear[0])}: {sell[dear[0]]:g} against {buy[dear[0]]:g}.",
        )
    if case.has_grid and (sell < 0).any():
        settings.findings.notes.append(
            f"A price is negative in {counted((sell < 0).sum(), 'hour')}. At the feeder's root it "
            "counts as 0, or the cone relaxation would earn money by burning power in the lines."
        )


def check_existing(case: Case, settings: Settings) -> None:
    """All that an earlier plan built must have a place in this case, within its limits."""
    if case.existing is None:
        return
    standing: dict[str, Any] = {}
    for listing in LISTINGS:
        sizes, faults = listing.placed(case, case.existing, sizes_in(listing))
        standing |= sizes
        for fault in faults:
            settings.fault("existing", fault)
    if settings.findings.faults:
        return
    assets = assets_of(case)
    settings.findings.notes += rating_notes(assets)
    for charger in case.classes:
        key = key_of(charger, "spot_kw")
        if (kw := case.existing.built_with.get(key)) not in (None, charger.spot_kw):
            settings.fault(
                "existing",
                f"its spots have {kw:g} kW, but {key} is {charger.spot_kw:g}, and all spots of a "
                f"class have one power. Set it to {kw:g}; or leave this plan out, and give the "
                f"spots that have the new power as existing_{charger.size} in road.nodes.",
            )
    for kind in (kind for kind in site_kinds() if kind.Keys):
        barred = ~case.sites.metered | (not kind.is_in(case))
        for name in kind.sizes:
            if len(sites := np.flatnonzero(barred * standing[name])):
                where = listed(case.sites.label[site] for site in sites)
                cause = f"{name} stands at {where}, which needs [{kind.section}] and a meter there."
                settings.fault("existing", cause)
    for asset in (asset for asset in assets if asset.Keys and asset is not assets[0]):
        for fault in asset.broken_rules(standing):
            settings.fault("existing", f"what stands breaks a rule of this case: {fault}")
