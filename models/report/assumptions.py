"""The values on which a plan rests, in words for a reader who has not seen the case's file."""

from __future__ import annotations

import numpy as np

from ..assets.catalogue import assets_of, rating_notes
from ..base.arrays import Floats
from ..base.errors import counted, listed
from ..base.words import plain
from ..case.case import Case
from ..review.gaps import gap_rule
from ..review.wording import significant
from .numbers import three_digits


def assumptions(case: Case) -> dict[str, str]:
    """A sentence or two for each topic that the case has."""
    of_assets: dict[str, list[str]] = {}
    for topic, sentence in (each for asset in assets_of(case) for each in asset.assumptions()):
        of_assets.setdefault(topic, []).append(sentence)
    topics = {
        "Traffic": _traffic(case),
        "Vehicles": _vehicles(case),
        "Service": _service(case),
        **of_assets,
        "Energy": _energy(case),
        "Coverage": _coverage(case),
        "Limits": _limits(case),
        "Interest": [f"{100 * case.prices.discount_rate:g}% a year. $ is the case's currency."],
    }
    return {topic: " ".join(lines) for topic, lines in topics.items() if lines}


def _traffic(case: Case) -> list[str]:
    days = counted(len(case.scenarios.names), "typical day")
    trips = significant(case.routes.per_day.sum())
    return [f"{trips} trips a day, at {case.road.speed_kmh:g} km/h, on a year made of {days}."]


def _vehicles(case: Case) -> list[str]:
    traffic = case.traffic
    kinds = (
        f"{car.name} ({100 * car.share:.3g}%, range {car.range_km:g} km, "
        f"{car.charge_minutes:.3g} minutes a stop)"
        for car in case.vehicles
    )
    return [
        f"{listed(kinds, 6)}. Each sets out with {traffic.entry_used_km:g} km of its range used, "
        f"and arrives with {traffic.exit_reserve_km:g} km left."
    ]


def _service(case: Case) -> list[str]:
    return [
        f"At each station, in every hour of the typical days, the chance that no vehicle waits is "
        f"{100 * case.stations.service_level:g}% or more."
    ]


def price_text(case: Case, hourly: Floats) -> str:
    if hourly.min() == hourly.max():
        return f"{plain(hourly[0])} $ a kWh"
    mean = np.average(hourly, weights=case.scenarios.hours_a_year)
    low, high = three_digits(hourly.min()), three_digits(hourly.max())
    return f"{low} to {high} $ a kWh by the hour (mean {three_digits(mean)})"


def _energy(case: Case) -> list[str]:
    return [
        f"Bought at {price_text(case, case.buy_per_kwh)}, and sold at "
        f"{price_text(case, case.sell_per_kwh)}. Charging that cannot be served counts as "
        f"{plain(case.prices.unserved_per_kwh)} $ a kWh."
    ]


def _coverage(case: Case) -> list[str]:
    traffic, road, lines = case.traffic, case.road, []
    if traffic.may_lose:
        prices = {"$": traffic.lost_per_trip, "$ a km": traffic.lost_per_km}
        each = " and ".join(f"{plain(v)} {unit}" for unit, v in prices.items() if v is not None)
        lines.append(f"A trip may be left out, and then counts as {each}.")
    if road.max_routes > 1 and road.max_detour:
        lines.append(
            f"A trip takes one of its {road.max_routes} shortest routes, at most "
            f"{100 * road.max_detour:g}% longer than the first, at {plain(traffic.detour_per_km)} "
            "$ for each km more."
        )
    elif road.max_routes > 1:
        lines.append(f"A trip takes one of up to {road.max_routes} equally short routes.")
    return lines


def _limits(case: Case) -> list[str]:
    lines, sites = [], case.sites
    if case.stations.max_stations is not None:
        lines.append(f"At most {counted(case.stations.max_stations, 'new station')}.")
    if case.budget.max_investment < np.inf:
        lines.append(f"At most {plain(case.budget.max_investment)} $ is invested.")
    if case.road.max_station_gap_km:
        lines.append(gap_rule(case))
    if sites.stands.any():
        lines.append(f"What stands at {counted(sites.stands.sum(), 'site')} is kept, and paid for.")
    return lines + rating_notes(assets_of(case))
