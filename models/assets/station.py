"""A charging station: whether a site is open, and its spots."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import ClassVar

import numpy as np

from ..base.arrays import Floats, rounded, spread
from ..base.builder import Builder
from ..base.errors import counted
from ..base.words import plain
from ..case.case import Case
from ..case.keys import StationKeys
from ..case.plans import Station
from ..case.service import SPOT_TOLERANCE, safety_factor, spots_needed
from .asset import Asset, Built, Charge, Columns, Listing, capital_recovery, what_stands

SPOT_POWER = "stations.spot_kw"
CHECK_TOLERANCE = 1e-6
"""Spots: what `check` forgives, since other programs round differently."""


class Stations(Asset):
    section, Keys, sizes = "stations", StationKeys, ("spots",)
    listing = Listing(
        "stations", Station, ("node",), "site", lambda c: list(zip(c.sites.label)), "open", True
    )
    parts: ClassVar = {"stations": "Stations", "grid_upgrade": "Grid connections"}

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        sites, keys, existing = case.sites, case.stations, case.sites.existing_spots
        self.z = safety_factor(case)
        self.least_spots = np.maximum(
            keys.min_spots, np.ceil(existing) if keys.whole_spots else existing
        )
        self.most_spots = sites.max_spots
        self.may_open = ~sites.forbidden & (self.least_spots <= sites.max_spots)

    def set_prices(self, surcharge: float) -> None:
        """$ a year. Existing spots are paid for, and `free_spots` need no new substation."""
        sites, keys, existing = self.case.sites, self.case.stations, self.case.sites.existing_spots
        yearly = capital_recovery(self.case.prices.discount_rate, keys.life_years) + surcharge
        self.opening = yearly * sites.cost_factor * keys.fixed_cost * ~sites.stands
        spot = yearly * sites.cost_factor * keys.spot_cost
        # A metered site pays for its connection instead.
        line = yearly * keys.line_cost_per_kva_km * sites.line_km * keys.at_once_kw * ~sites.metered
        self.per_spot = spot + line
        self.substation_per_spot = yearly * keys.substation_cost_per_kva * keys.at_once_kw
        self.free_spots = np.where(sites.metered, inf, existing + sites.spare_kva / keys.at_once_kw)
        self.charges = [
            Charge("stations", "open", self.opening, 0.0, yearly),
            Charge("stations", "spots", spot, existing, yearly),
            Charge("grid_upgrade", "spots", line, existing, yearly),
            Charge("grid_upgrade", "spots", self.substation_per_spot, self.free_spots, yearly),
        ]

    def spots_for(self, busy: Floats) -> Floats:
        """The fewest spots with which each site, if open, serves this mean in its busiest hour."""
        need = spots_needed(busy, self.z)
        if self.case.stations.whole_spots:
            need = np.ceil(need - SPOT_TOLERANCE)
        return np.maximum(need, self.least_spots)

    def limit_spots(self, most: Floats) -> None:
        """Allow no more spots than these, such as a site's supply can feed."""
        whole = np.floor(most + SPOT_TOLERANCE) if self.case.stations.whole_spots else most
        self.most_spots = np.minimum(self.most_spots, whole)
        self.may_open &= self.least_spots <= self.most_spots

    def limit_to(self, busy: Floats) -> None:
        """Allow no more spots than could be of use, if no site can ever be busier than this."""
        self.most_spots = np.minimum(self.most_spots, np.ceil(self.spots_for(busy)))

    def add_variables(self, first: Builder) -> None:
        case, count, most = self.case, len(self.case.sites), self.most_spots
        self.open = first.variables(
            count, cost=self.opening, lower=case.sites.required, upper=self.may_open, integer=True
        )
        self.spots = first.variables(
            count, cost=self.per_spot, lower=0, upper=most, integer=case.stations.whole_spots
        )
        first.offset -= float(self.per_spot @ case.sites.existing_spots)
        self.beyond_spare = first.variables(
            count, cost=self.substation_per_spot, lower=0, upper=most
        )
        first.at_least(self.spots, self.least_spots * self.open)
        first.at_most(self.spots, most * self.open)
        free_spots = np.minimum(self.free_spots, most)
        first.at_least(self.beyond_spare, self.spots - free_spots * self.open)
        if windows := case.station_windows:
            window, _ = spread(np.array([len(sites) for sites in windows]))
            first.at_least(self.open[np.concatenate(windows)].sum_into(window, len(windows)), 1.0)
        if case.stations.max_stations is not None:
            first.at_most(self.open[~case.sites.stands].total(), case.stations.max_stations)

    def place(self, built: Built, x: Floats) -> None:
        x[self.open.index], x[self.spots.index] = built["open"], built["spots"]
        x[self.beyond_spare.index] = np.maximum(built["spots"] - self.free_spots, 0)

    def built_in(self, x: Floats) -> Built:
        return {"open": np.rint(x[self.open.index]), "spots": x[self.spots.index]}

    def broken_rules(self, built: Built) -> Iterator[str]:
        sites, keys, slack = self.case.sites, self.case.stations, CHECK_TOLERANCE
        for site in np.flatnonzero(sites.required & (built["open"] == 0)):
            why = "has existing spots" if sites.stands[site] else "is required"
            yield f"site {sites.label[site]} {why}, but the plan does not list it."
        added = built["open"] @ ~sites.stands
        if keys.max_stations is not None and added > keys.max_stations:
            count = counted(added, "new station")
            yield f"the plan has {count}, more than max_stations, {keys.max_stations}."
        for site in self.listed(built):
            spots, existing = built["spots"][site], sites.existing_spots[site]
            most = sites.max_spots[site]
            faults = {
                "but a station is forbidden there": sites.forbidden[site],
                f"fewer than min_spots, {keys.min_spots}": spots < keys.min_spots - slack,
                f"fewer than its existing_spots, {existing:g}": spots < existing - slack,
                f"more than max_spots, {most:g}": spots > most + slack,
                "not a whole number": keys.whole_spots and abs(spots - round(spots)) > slack,
            }
            for fault in (fault for fault, is_found in faults.items() if is_found):
                yield f"{sites.label[site]} has {spots:.10g} spots, {fault}."

    def columns(self, built: Built) -> Columns:
        case, sites, at = self.case, self.case.sites, self.listed(built)
        opening, spots, line, substation = (charge.yearly(built)[at] for charge in self.charges)
        return {
            "spots": _exact(built["spots"][at]),
            "existing_spots": _exact(sites.existing_spots[at]),
            "kw": rounded(case.stations.spot_kw * built["spots"][at], 3),
            "bus": [case.feeder.labels[bus] if bus >= 0 else None for bus in sites.bus[at]],
            "line_km": rounded(sites.line_km[at], 3),
            "station_cost": rounded(opening + spots, 2),
            "grid_upgrade_cost": rounded(line + substation, 2),
        }

    def headline(self, built: Built) -> tuple[str, str]:
        spots, existing = (
            built["spots"].sum(),
            float(self.case.sites.existing_spots @ built["open"]),
        )
        size = f"{spots_text(spots)} charging spot{'' if spots == 1 else 's'}"
        known = f" ({spots_text(existing)} exist already)" if existing else ""
        return counted(built["open"].sum(), "station"), size + known

    def entry(self, built: Built, place: int) -> str:
        sites, spots = self.case.sites, built["spots"][place]
        stands = what_stands(spots, sites.existing_spots[place], spots_text)
        width = 24 * sites.stands.any()
        return f"node {sites.label[place]:<18} {spots_text(spots):>8} spots{stands:<{width}}"

    def ratings(self, built: Built) -> dict[str, float]:
        keys = self.case.stations
        own = {SPOT_POWER: keys.spot_kw, "stations.simultaneity": keys.simultaneity}
        return own if built["spots"].any() else {}

    def assumptions(self) -> Iterator[tuple[str, str]]:
        keys = self.case.stations
        varies = ", times the site's cost factor" * bool((self.case.sites.cost_factor != 1).any())
        yield (
            "Stations",
            f"{plain(keys.fixed_cost)} $ each and {plain(keys.spot_cost)} $ for a spot of "
            f"{plain(keys.spot_kw)} kW{varies}, over {keys.life_years:g} years.",
        )
        yield (
            "Connections",
            f"{plain(keys.line_cost_per_kva_km)} $ a kVA for each km of line, and "
            f"{plain(keys.substation_cost_per_kva)} $ a kVA at the substation.",
        )
        if keys.simultaneity < 1:
            share = f"{100 * keys.simultaneity:g}%"
            yield "Connections", f"{share} of the spots can draw full power at once."


def spots_text(spots: float) -> str:
    return f"{spots:,.2f}".removesuffix(".00")


def _exact(spots: Floats) -> list[float]:
    return [int(count) if count.is_integer() else count for count in spots.tolist()]
