"""The values on which a plan rests, in words for a reader who has not seen the case's file."""

from __future__ import annotations

import numpy as np

from ..assets.catalogue import assets_of, rating_notes
from ..assets.station import spots_noun
from ..base.arrays import Floats
from ..base.errors import counted, quoted
from ..base.words import in_series, plain
from ..case.case import Case
from ..case.chargers import Charger, cycle_of
from ..case.flows import vehicles_a_day
from ..case.keys import Vehicle
from ..case.service import ServiceLevel
from ..review.energy import fixed_stop_notes
from ..review.gaps import gap_rule
from ..review.wording import significant
from .numbers import three_digits

_MOST_VEHICLES = 6


def assumptions(case: Case) -> dict[str, str]:
    """A short paragraph for each topic that the case has."""
    return {topic: " ".join(lines) for topic, lines in statements(case).items() if lines}


def statements(case: Case) -> dict[str, list[str]]:
    of_assets: dict[str, list[str]] = {}
    for topic, sentence in (each for asset in assets_of(case) for each in asset.assumptions()):
        of_assets.setdefault(topic, []).append(sentence)
    return {
        "Traffic": _traffic(case),
        "Vehicles": _vehicles(case),
        "Stops": _stops(case),
        "Service": [_service(case, charger) for charger in case.classes],
        **of_assets,
        "Energy": _energy(case),
        "Coverage": _coverage(case),
        "Limits": _limits(case),
        "Interest": [f"{100 * case.prices.discount_rate:g}% a year. $ is the case's currency."],
    }


def _traffic(case: Case) -> list[str]:
    days = counted(len(case.scenarios.names), "typical day")
    trips = significant(case.routes.per_day.sum())
    return [f"{trips} trips a day, at {case.road.speed_kmh:g} km/h, on a year made of {days}."]


def _vehicles(case: Case) -> list[str]:
    cars, trips = case.vehicles, case.routes.per_day.sum()
    shares = [car.share for car in cars]
    if trips:
        shares = (vehicles_a_day(case.routes, case.traffic, cars).sum(axis=0) / trips).tolist()
    lines = [
        f"{car.name} ({100 * share:.3g}%): range {car.range_km:g} km, {_stops_of(case, car)}."
        for car, share in zip(cars[:_MOST_VEHICLES], shares, strict=False)
    ]
    if len(cars) > _MOST_VEHICLES:
        lines.append(f"And {counted(len(cars) - _MOST_VEHICLES, 'further type')}.")
    alike: dict[tuple[float, float], list[str]] = {}
    for car in cars:
        alike.setdefault(car.margins_km(case.traffic), []).append(car.name)
    for (entry, reserve), names in list(alike.items())[:_MOST_VEHICLES]:
        who = "Each" + f" of the type {' or '.join(map(quoted, names))}" * (len(alike) > 1)
        lines.append(
            f"{who} sets out with {entry:g} km of its range used, and arrives with at least "
            f"{reserve:g} km left."
        )
    return lines


def _stops_of(case: Case, car: Vehicle) -> str:
    cycle = [case.classes[k] for k in cycle_of(car, case.classes)]
    words = [f"{car.charge_minutes:.3g} minutes a stop"]
    if car.kwh_per_km is not None:
        words = [f"{car.kwh_per_km:g} kWh a km"]
        words += [f"up to {plain(car.max_kw)} kW"] * (car.max_kw < np.inf)
        if not all(charger.stay_hours for charger in cycle):
            words += [f"{car.plug_minutes:.3g} minutes to plug in"] * bool(car.plug_minutes)
            words += [f"at least {car.charge_minutes:.3g} minutes a stop"] * bool(
                car.charge_minutes
            )
    turns = in_series(charger.name for charger in cycle)
    words += [f"at {turns} spots{' in turn' * (len(cycle) > 1)}"] * bool(case.chargers)
    if car.traffic_profile != "traffic":
        words.append(f"setting out by the profile {quoted(car.traffic_profile)}")
    return ", ".join(words)


def _stops(case: Case) -> list[str]:
    by_km, lines = [car.kwh_per_km is not None for car in case.vehicles], []
    if any(by_km):
        who = "A vehicle" if all(by_km) else "A vehicle with kwh_per_km"
        lines.append(f"{who} fills up at each stop, or takes just what finishes its trip.")
    lines += [
        f"At {spots_noun(case, each)} a vehicle parks for {counted(each.stay_hours, 'hour')}, "
        f"arriving by the profile {quoted(each.arrival_profile)}."
        for each in case.classes
        if each.stay_hours
    ]
    if case.has_parking and case.has_meters:
        lines.append("On a meter, it charges in whichever hours of its stay cost least.")
    if case.has_parking and not case.sites.metered.all():
        lines.append("On the feeder, it charges evenly through its stay.")
    return lines + fixed_stop_notes(case)


def _service(case: Case, charger: Charger) -> str:
    where = f"each station's {spots_noun(case, charger)}" if case.chargers else "each station"
    start, rule = f"At {where}, in every hour of the typical days,", charger.service
    if isinstance(rule, ServiceLevel):
        return f"{start} the chance that no vehicle waits is {100 * rule.level:g}% or more."
    return (
        f"{start} the mean wait is at most {rule.minutes:g} minutes, if stops last "
        f"{rule.session_minutes:g} ± {rule.session_cv * rule.session_minutes:.3g} minutes."
    )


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
