"""A charging station: whether a site is open, and its *pool* of spots of each class.

A site's *need* is the power that its spots can draw at once, counted in spots of the first class.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import ClassVar

import numpy as np

from ..base.arrays import Flags, Floats, Indices, rounded, spread
from ..base.builder import Affine, Builder, Variables
from ..base.errors import counted
from ..base.words import in_series, plain
from ..case.case import Case
from ..case.chargers import Charger
from ..case.keys import StationKeys
from ..case.plans import Station
from ..case.service import SPOT_TOLERANCE
from .asset import Asset, Built, Charge, Columns, Listing, capital_recovery, what_stands

CHECK_TOLERANCE = 1e-6
"""Spots: what `check` forgives, since other programs round differently."""


def _further_pools(case: Case) -> dict[str, str]:
    return {charger.name: charger.size for charger in case.classes[1:]}


class Stations(Asset):
    section, Keys, sizes = "stations", StationKeys, ("spots",)
    listing = Listing(
        "stations",
        Station,
        ("node",),
        "site",
        lambda c: list(zip(c.sites.label)),
        "open",
        True,
        _further_pools,
    )
    parts: ClassVar = {"stations": "Stations", "grid_upgrade": "Grid connections"}

    def __init__(self, case: Case) -> None:
        classes, existing = case.classes, case.sites.standing_spots
        self.need_per_spot = np.array([c.at_once_kw / classes[0].at_once_kw for c in classes])
        super().__init__(case)
        least = [charger.min_spots for charger in classes]
        # [sites, classes], at an open site.
        self.least = np.maximum(least, np.ceil(existing) if case.stations.whole_spots else existing)
        self.most = case.sites.allowed_spots
        # [sites]: what a supply's limits allow of all pools together.
        self.most_need = np.full(len(existing), inf)
        self.may_open = ~case.sites.forbidden & (self.least <= self.most).all(axis=1)

    def set_prices(self, surcharge: float) -> None:
        """$ a year. Existing spots are paid for, and `free_need` takes no new substation."""
        case, sites, keys = self.case, self.case.sites, self.case.stations
        yearly = capital_recovery(case.prices.discount_rate, keys.life_years) + surcharge
        self.opening = yearly * sites.cost_factor * keys.fixed_cost * ~sites.stands
        self.charges = [Charge("stations", "open", self.opening, 0.0, yearly)]
        self.spot_prices = np.zeros(sites.standing_spots.shape)
        for k, charger in enumerate(case.classes):
            spot = yearly * sites.cost_factor * charger.spot_cost
            line = yearly * keys.line_cost_per_kva_km * sites.line_km * charger.at_once_kw
            # A metered site pays for its connection instead.
            line = line * ~sites.metered
            self.spot_prices[:, k] = spot + line
            for part, price in (("stations", spot), ("grid_upgrade", line)):
                paid_for = sites.standing_spots[:, k]
                self.charges.append(Charge(part, charger.size, price, paid_for, yearly))
        self.substation_price = yearly * keys.substation_cost_per_kva * keys.at_once_kw
        spare = sites.standing_spots @ self.need_per_spot + sites.spare_kva / keys.at_once_kw
        self.free_need = np.where(sites.metered, inf, spare)
        others = tuple(zip((c.size for c in case.classes), self.need_per_spot, strict=True))[1:]
        self.charges.append(
            Charge("grid_upgrade", "spots", self.substation_price, self.free_need, yearly, others)
        )

    def spots_in(self, built: Built) -> Floats:
        """[sites, classes]"""
        return spots_by_class(self.case, built)

    def with_spots(self, is_open: np.ndarray, spots: Floats) -> Built:
        """What is built, given the spots [sites, classes] that each site has if it is open."""
        pools = {charger.size: spots[:, k] * is_open for k, charger in enumerate(self.case.classes)}
        return {"open": is_open.astype(float), **pools}

    def spots_needed(self, busy: Floats) -> Floats:
        """[sites, classes]: not rounded, for this mean in each pool's busiest hour."""
        rules = (charger.service for charger in self.case.classes)
        return np.column_stack([rule.needed(own) for rule, own in zip(rules, busy.T, strict=True)])

    def fewest_spots(self, busy: Floats) -> Floats:
        """The same as an open site can have them."""
        need = self.spots_needed(busy)
        if self.case.stations.whole_spots:
            need = np.ceil(need - SPOT_TOLERANCE)
        return np.maximum(need, self.least)

    def capacity(self, spots: Floats) -> Floats:
        """[sites, classes]: the most of these spots that may be busy on average."""
        rules = (charger.service for charger in self.case.classes)
        return np.column_stack([r.capacity(own) for r, own in zip(rules, spots.T, strict=True)])

    def fits(self, spots: Floats) -> Flags:
        """[sites]: whether these spots keep each pool's limit, and that of the supply."""
        is_fed = spots @ self.need_per_spot <= self.most_need + SPOT_TOLERANCE
        return is_fed & (spots <= self.most).all(axis=1)

    def room_beside(self, least: Floats) -> Floats:
        """[sites, classes]: the most spots that can be fed, if the other pools have these."""
        need = least * self.need_per_spot
        others = need.sum(axis=1, keepdims=True) - need
        spots = np.maximum(self.most_need[:, None] - others, 0) / self.need_per_spot
        return np.floor(spots + SPOT_TOLERANCE) if self.case.stations.whole_spots else spots

    def limit_need(self, most: Floats) -> None:
        """Allow no more need than this, such as a site's supply can feed."""
        self.most_need = most
        self.most = np.minimum(self.most, self.room_beside(self.least))
        self.may_open &= self.fits(self.least)

    def limit_to(self, busy: Floats) -> None:
        """Allow no more spots than could be of use, if no pool can ever be busier than this."""
        self.most = np.minimum(self.most, np.ceil(self.fewest_spots(busy)))

    def add_variables(self, first: Builder) -> None:
        case, (count, classes), most = self.case, self.most.shape, self.most.ravel()
        self.open = first.variables(
            count, cost=self.opening, lower=case.sites.required, upper=self.may_open, integer=True
        )
        prices, whole = self.spot_prices.ravel(), case.stations.whole_spots
        self.spots = first.variables(len(most), cost=prices, lower=0, upper=most, integer=whole)
        # [sites, classes]: where each pool's spots lie in X.
        self.spot_index = self.spots.index.reshape(count, classes)
        first.offset -= float(prices @ case.sites.standing_spots.ravel())
        most_need, site = self.most @ self.need_per_spot, np.repeat(np.arange(count), classes)
        self.beyond_spare = first.variables(
            count, cost=self.substation_price, lower=0, upper=most_need
        )
        first.at_least(self.spots, self.least.ravel() * self.open[site])
        first.at_most(self.spots, most * self.open[site])
        free_need = np.minimum(self.free_need, most_need)
        first.at_least(self.beyond_spare, self.need_at(np.arange(count)) - free_need * self.open)
        if windows := case.station_windows:
            window, _ = spread(np.array([len(sites) for sites in windows]))
            first.at_least(self.open[np.concatenate(windows)].sum_into(window, len(windows)), 1.0)
        if case.stations.max_stations is not None:
            first.at_most(self.open[~case.sites.stands].total(), case.stations.max_stations)

    def need_at(self, sites: Indices) -> Affine:
        pools = Variables.numbered(self.spot_index[sites].ravel())
        site = np.repeat(np.arange(len(sites)), len(self.need_per_spot))
        return (np.tile(self.need_per_spot, len(sites)) * pools).sum_into(site, len(sites))

    def place(self, built: Built, x: Floats) -> None:
        spots = self.spots_in(built)
        x[self.open.index], x[self.spot_index] = built["open"], spots
        x[self.beyond_spare.index] = np.maximum(spots @ self.need_per_spot - self.free_need, 0)

    def built_in(self, x: Floats) -> Built:
        return self.with_spots(np.rint(x[self.open.index]), x[self.spot_index])

    def broken_rules(self, built: Built) -> Iterator[str]:
        sites, keys = self.case.sites, self.case.stations
        for site in np.flatnonzero(sites.required & (built["open"] == 0)):
            why = "has existing spots" if sites.stands[site] else "is required"
            yield f"site {sites.label[site]} {why}, but the plan does not list it."
        added = built["open"] @ ~sites.stands
        if keys.max_stations is not None and added > keys.max_stations:
            count = counted(added, "new station")
            yield f"the plan has {count}, more than max_stations, {keys.max_stations}."
        for site in self.listed(built):
            for k, charger in enumerate(self.case.classes):
                spots, noun = built[charger.size][site], spots_noun(self.case, charger)
                for fault in self._faults(site, k, spots):
                    yield f"{sites.label[site]} has {spots:.10g} {noun}, {fault}."

    def _faults(self, site: int, k: int, spots: float) -> Iterator[str]:
        sites, charger, slack = self.case.sites, self.case.classes[k], CHECK_TOLERANCE
        existing, most = sites.standing_spots[site, k], sites.allowed_spots[site, k]
        is_fraction = abs(spots - round(spots)) > slack
        faults = {
            "but a station is forbidden there": sites.forbidden[site] and k == 0,
            f"fewer than min_spots, {charger.min_spots}": spots < charger.min_spots - slack,
            f"fewer than its existing_{charger.size}, {existing:g}": spots < existing - slack,
            f"more than max_spots, {most:g}": spots > most + slack,
            "not a whole number": self.case.stations.whole_spots and is_fraction,
        }
        return (fault for fault, is_found in faults.items() if is_found)

    def columns(self, built: Built) -> Columns:
        case, sites, at = self.case, self.case.sites, self.listed(built)
        costs = {
            part: np.sum([c.yearly(built)[at] for c in self.charges if c.part == part], axis=0)
            for part in self.parts
        }
        first, *further = (
            {
                charger.size: _exact(built[charger.size][at]),
                f"existing_{charger.size}": _exact(sites.standing_spots[at, k]),
            }
            for k, charger in enumerate(case.classes)
        )
        kw = self.spots_in(built)[at] @ [charger.spot_kw for charger in case.classes]
        return {
            **first,
            "kw": rounded(kw, 3),
            **{name: column for pool in further for name, column in pool.items()},
            "bus": [case.feeder.labels[bus] if bus >= 0 else None for bus in sites.bus[at]],
            "line_km": rounded(sites.line_km[at], 3),
            "station_cost": rounded(costs["stations"], 2),
            "grid_upgrade_cost": rounded(costs["grid_upgrade"], 2),
        }

    def headline(self, built: Built) -> tuple[str, str]:
        case, pools = self.case, []
        for charger, standing in zip(case.classes, case.sites.standing_spots.T, strict=True):
            spots, existing = built[charger.size].sum(), float(standing @ built["open"])
            noun = f"{charger.name if case.chargers else 'charging'} spot{'s' * int(spots != 1)}"
            known = f" ({spots_text(existing)} exist already)" if existing else ""
            pools.append(f"{spots_text(spots)} {noun}{known}")
        return counted(built["open"].sum(), "station"), in_series(pools)

    def entry(self, built: Built, place: int) -> str:
        case, sites = self.case, self.case.sites
        line, width = f"node {sites.label[place]:<18}", 24 * sites.stands.any()
        for charger, standing in zip(case.classes, sites.standing_spots[place], strict=True):
            spots, digits = built[charger.size][place], 4 if case.chargers else 8
            stands = what_stands(spots, standing, spots_text)
            line += f" {spots_text(spots):>{digits}} {spots_noun(case, charger)}{stands:<{width}}"
        return line

    def ratings(self, built: Built) -> dict[str, float]:
        return {
            key_of(charger, key): getattr(charger, key)
            for charger in self.case.classes
            if built[charger.size].any()
            for key in ("spot_kw", "simultaneity")
        }

    def assumptions(self) -> Iterator[tuple[str, str]]:
        keys = self.case.stations
        varies = ", times the site's cost factor" * bool((self.case.sites.cost_factor != 1).any())
        spots = in_series(
            f"{plain(each.spot_cost)} $ for a {spots_noun(self.case, each)[:-1]} of "
            f"{plain(each.spot_kw)} kW"
            for each in self.case.classes
        )
        yield (
            "Stations",
            f"{plain(keys.fixed_cost)} $ each and {spots}{varies}, over {keys.life_years:g} years.",
        )
        yield (
            "Connections",
            f"{plain(keys.line_cost_per_kva_km)} $ a kVA for each km of line, and "
            f"{plain(keys.substation_cost_per_kva)} $ a kVA at the substation.",
        )
        for each in (each for each in self.case.classes if each.simultaneity < 1):
            share = f"{100 * each.simultaneity:g}% of the {spots_noun(self.case, each)}"
            yield "Connections", f"{share} can draw full power at once."


def key_of(charger: Charger, key: str) -> str:
    """A class's key, as `--set` takes it."""
    return f"stations.{key}" if charger.size == "spots" else f"chargers.{charger.name}.{key}"


def column_of(charger: Charger, name: str) -> str:
    """A table's column for one class: 'use' for the first, and 'use_night' for a further one."""
    return name + charger.size.removeprefix("spots")


def spots_noun(case: Case, charger: Charger) -> str:
    """'night spots'; or 'spots', where there is one class."""
    return f"{charger.name} spots" if case.chargers else "spots"


def spots_by_class(case: Case, built: Built) -> Floats:
    """[sites, classes]"""
    return np.column_stack([built[charger.size] for charger in case.classes])


def at_once_kw(case: Case, built: Built) -> Floats:
    """[sites]: what the spots of all classes can draw at once."""
    return np.sum([charger.at_once_kw * built[charger.size] for charger in case.classes], axis=0)


def spots_text(spots: float) -> str:
    return f"{spots:,.2f}".removesuffix(".00")


def _exact(spots: Floats) -> list[float]:
    return [int(count) if count.is_integer() else count for count in spots.tolist()]
