"""Every kind of asset, and the loops over them that several parts need."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..base.errors import listed
from ..base.words import plain
from ..case.case import Case
from .asset import Asset, Built, Columns, Listing
from .battery import Battery
from .connection import Connection
from .plant import Plants
from .site_pv import SitePv
from .station import Stations
from .supply import SiteAsset, most_need_fed
from .upgrade import Upgrades

KINDS: list[type[Asset]] = [Stations, Connection, SitePv, Battery, Plants, Upgrades]
LISTINGS = tuple(dict.fromkeys(kind.listing for kind in KINDS))
RUNNING_PARTS = {
    "energy": "Energy",
    "unserved": "Unserved charging",
    "voltage": "Voltage deviation",
    "lost_trips": "Trips left out",
    "detours": "Detours",
}


def cost_parts() -> list[str]:
    """Every part that a cost can have."""
    return [*dict.fromkeys(part for kind in KINDS for part in kind.parts), *RUNNING_PARTS]


def site_kinds() -> list[type[SiteAsset]]:
    return [kind for kind in KINDS if issubclass(kind, SiteAsset)]


def kinds_in(case: Case) -> list[type[Asset]]:
    """The kinds that the case allows, the stations first."""
    return [kind for kind in KINDS if kind.is_in(case)]


def assets_of(case: Case) -> list[Asset]:
    stations, others = Stations(case), [kind(case) for kind in kinds_in(case)[1:]]
    stations.limit_need(most_need_fed(case, others))
    return [stations, *others]


def sizes_in(listing: Listing) -> list[str]:
    """The numbers that an entry of this list may hold."""
    kinds = [kind for kind in KINDS if kind.listing is listing]
    return [size for kind in kinds for size in kind.sizes if size != listing.flag]


def yearly_costs(assets: Sequence[Asset], built: Built) -> dict[str, float]:
    """$ a year, for each part of the cost that assets cause."""
    costs = {part: 0.0 for asset in assets for part in asset.parts}
    for charge in (charge for asset in assets for charge in asset.charges):
        costs[charge.part] += float(charge.yearly(built).sum())
    return costs


def investments(assets: Sequence[Asset], built: Built) -> dict[str, float]:
    """What is paid at the start, for each of those parts."""
    paid = {part: 0.0 for asset in assets for part in asset.parts}
    for charge in (charge for asset in assets for charge in asset.charges):
        paid[charge.part] += float(charge.yearly(built).sum()) / charge.recovery
    return paid


def ratings_of(assets: Sequence[Asset], built: Built) -> dict[str, float]:
    return {name: value for asset in assets for name, value in asset.ratings(built).items()}


def rating_notes(assets: Sequence[Asset]) -> list[str]:
    """Where the case rates what stands otherwise than the earlier plan did, or may do so."""
    if (earlier := assets[0].case.existing) is None:
        return []
    now = ratings_of(assets, {n: size for asset in assets for n, size in asset.standing.items()})
    notes = [
        f"What stands was built with {name} = {plain(before)}, but counts here as if with "
        f"{plain(value)}, and the change costs nothing."
        for name, value in now.items()
        if (before := earlier.built_with.get(name, value)) != value
    ]
    if unknown := [f"{n} = {plain(v)}" for n, v in now.items() if n not in earlier.built_with]:
        notes.append(
            "The existing plan does not record what it was built with. What stands is taken to "
            f"have this case's {listed(unknown)}."
        )
    return notes


def tables_of(assets: Sequence[Asset], built: Built) -> dict[str, Columns]:
    """For the key of each listing: the places listed, and every asset's columns there."""
    tables: dict[str, Columns] = {}
    for asset in assets:
        listing = asset.listing
        names = listing.places(asset.case)
        at = asset.listed(built)
        label: Columns = {key: [names[i][k] for i in at] for k, key in enumerate(listing.labels)}
        tables[listing.key] = tables.get(listing.key, label) | asset.columns(built)
    return tables


def entries_of(assets: Sequence[Asset], built: Built) -> dict[str, Any]:
    """What `plan.json` says of the assets. An entry has only the sizes that its place can have."""
    tables = tables_of(assets, built)
    lists: dict[str, Any] = {"pv": (), "built_with": ratings_of(assets, built)}
    for listing in dict.fromkeys(asset.listing for asset in assets):
        table = tables[listing.key]
        sizes = [name for name in sizes_in(listing) if name in table]
        if listing.pools and (pools := listing.pools(assets[0].case)):
            counts = zip(*(table[size] for size in pools.values()), strict=True)
            table["chargers"] = [dict(zip(pools, own, strict=True)) for own in counts]
            sizes.append("chargers")
        names = [*listing.label_fields, *sizes]
        rows = zip(*(table[name] for name in (*listing.labels, *sizes)), strict=True)
        lists[listing.key] = tuple(
            listing.record.of(**{n: v for n, v in zip(names, row, strict=True) if v is not None})
            for row in rows
        )
    return lists
