"""What a case holds, in words, and the values in it that look like the wrong unit."""

import re
from collections.abc import Iterator
from math import inf

import numpy as np

from ..assets.catalogue import KINDS, assets_of, kinds_in
from ..assets.station import key_of, spots_noun
from ..assets.supply import at_sites, unit_of
from ..base.arrays import Floats
from ..base.errors import NoPlan, counted, listed
from ..base.words import in_series
from ..case.case import Case
from ..case.chargers import cycle_of
from ..case.powerflow import base_power_flow
from ..case.service import WaitLimit
from ..case.streams import streams_of
from ..review.energy import needed_mwh, parking_notes
from ..review.wording import significant
from ..solve.diagnosis.grid import base_load_breaches
from .assumptions import price_text, statements


def summary(case: Case) -> dict[str, list[str]]:
    """Some lines on each part of the case."""
    stated = statements(case)
    parts = {
        "Road": list(_road(case)),
        "Traffic": list(_traffic(case)),
        "Charging": [*stated["Vehicles"], *stated["Stops"], *stated["Service"]],
        "Scenarios": list(_scenarios(case)),
        "Meters": list(_meters(case)) if case.has_meters else [],
        "Grid": list(_grid(case)) if case.has_grid else [],
        "PV": [],
        "Prices": list(_prices(case)),
        "Coverage": [*stated["Coverage"], *stated["Limits"]],
        "Existing": list(_existing(case)),
    }
    for asset in assets_of(case):
        parts.setdefault(asset.heading, []).extend(asset.facts())
    return {heading: lines for heading, lines in parts.items() if lines}


def _road(case: Case) -> Iterator[str]:
    sites, links = case.sites, case.road.links
    one_way = f" ({links.one_way.sum():,} one-way)" if links.one_way.any() else ""
    yield (
        f"{counted(len(case.road.nodes.node), 'node')}, {counted(len(links.km), 'link')}{one_way}, "
        f"{links.km.sum():,.0f} km"
    )
    rules = {"required": sites.required.sum(), "forbidden": sites.forbidden.sum()}
    for charger, standing in zip(case.classes, sites.standing_spots.T, strict=True):
        rules[f"existing {spots_noun(case, charger)}"] = standing.sum()
    shown = [f"{count:,.0f} {name}" for name, count in rules.items() if count]
    yield ", ".join([counted(len(sites), "candidate site"), *shown])
    if case.road.max_station_gap_km:
        runs = counted(len(case.station_windows), "run")
        yield f"{runs} of sites must hold a station, for max_station_gap_km"


def _traffic(case: Case) -> Iterator[str]:
    routes = case.routes
    yield f"{routes.per_day.sum():,.0f} vehicles a day on {counted(len(routes), 'trip')}"
    if routes.per_day.any():
        mean_km = np.average(routes.length_km, weights=routes.per_day)
        yield f"the mean trip is {mean_km:,.0f} km and the longest {routes.length_km.max():,.0f} km"
    try:
        flows = case.flows
    except NoPlan:
        return
    yield (
        f"{counted(len(flows), 'flow')} must charge ({flows.per_day.sum():,.0f} vehicles a day), "
        f"with {counted(len(flows.site), 'charge choice')} and "
        f"{counted(len(flows.subpath_first), 'sub-path')}"
    )
    if most := case.traffic.max_group_per_day:
        cut = counted((flows.group == 2).sum(), "flow")
        yield f"each group counts as a flow: {cut} of over {most:g} vehicles a day had to be cut"
    ways = np.diff(flows.way_start)
    if case.road.max_routes > 1:
        yield f"{counted((ways > 1).sum(), 'flow')} can choose among several routes"
    if not ways.all():
        stuck = f"{counted((ways == 0).sum(), 'flow')} ({flows.per_day[ways == 0].sum():,.0f}"
        yield f"no stations can serve {stuck} vehicles a day), since a stretch is beyond range"
    if len(flows):
        busy, mw = _first_stop_peaks(case)
        spots = in_series(f"{significant(own)} {noun}" for noun, own in busy.items())
        yield f"one stop each keeps about {spots} busy in the peak hour: {significant(mw)} MW"
        mwh = needed_mwh(case, flows.vehicle, flows.per_day * _needed_km(case))
        yield f"on their shortest routes they need {significant(mwh)} MWh of charging a year"


def _needed_km(case: Case) -> Floats:
    """[flows]"""
    by_type = [car.needed_km(case.traffic, case.routes.length_km) for car in case.vehicles]
    return np.array(by_type)[case.flows.vehicle, case.flows.trip]


def _first_stop_peaks(case: Case) -> tuple[dict[str, float], float]:
    """Each class's busy spots, and the MW, if every flow stopped once, as it set out."""
    vehicle, per_day = case.flows.vehicle, case.flows.per_day
    charger = np.array([cycle_of(car, case.classes)[0] for car in case.vehicles])[vehicle]
    km = np.minimum(_needed_km(case), np.array([car.range_km for car in case.vehicles])[vehicle])
    work = per_day * case.stop_rates.minutes(vehicle, charger, km) / 60
    draw = per_day * case.stop_rates.kwh(vehicle, charger, km) / case.stations.spot_kw
    streams, stream = streams_of(case, vehicle, charger, 0 * vehicle)
    load = streams.load(0 * vehicle, 1, stream, work, draw)
    busy = {
        spots_noun(case, case.classes[k]): float(streams.busy(load, k).max())
        for k in np.unique(charger).tolist()
    }
    return busy, float(streams.drawn_kw(load).max()) / 1000


def _scenarios(case: Case) -> Iterator[str]:
    scenarios = case.scenarios
    yield (
        f"{counted(len(scenarios.names), 'typical day')}, "
        f"{counted(len(scenarios.hours_a_year), 'hour')}"
    )
    for name, noun in case.timing_profiles.items():
        shares, whose = scenarios.profiles[name], f"in {name}, " * (name != "traffic")
        yield (
            f"{whose}the busiest hour has {shares.max():.1%} of a day's {noun} "
            f"({scenarios.hour_name(int(shares.argmax()))})"
        )


def _meters(case: Case) -> Iterator[str]:
    metered = case.sites.metered
    count = "every site is" if metered.all() else f"{metered.sum():,} of {len(metered):,} sites are"
    yield f"{count} on a meter of its own"
    feeds = " or ".join(each.labels.one.lower() for each in at_sites(assets_of(case)) if each.feeds)
    for charger in case.classes:
        spot = spots_noun(case, charger)[:-1]
        yield f"a station needs {charger.at_once_kw:,.6g} kW of {feeds} for each {spot}"
    if share := case.stations.min_grid_share:
        yield f"its connection must give at least {100 * share:g}% of that"


def _prices(case: Case) -> Iterator[str]:
    for verb, hourly in (("bought", case.buy_per_kwh), ("sold", case.sell_per_kwh)):
        negative = case.scenarios.hours_a_year @ (hourly < 0)
        often = f", negative for {negative:,.0f} h a year" if negative else ""
        yield f"energy is {verb} at {price_text(case, hourly)}{often}"
    if case.has_meters and case.prices.demand_per_kw:
        yield f"demand charge {case.prices.demand_per_kw:,.6g} $ a year for each kW of connection"


def _existing(case: Case) -> Iterator[str]:
    for asset in assets_of(case) if case.existing else ():
        count, size = asset.headline(asset.standing)
        size = re.sub(r" \([^()]*\)", "", size)
        yield f"{count} with {size}" if size else count


def _grid(case: Case) -> Iterator[str]:
    feeder, scenarios = case.feeder, case.scenarios
    roots = listed(f"bus {feeder.labels[k]} at {feeder.source_voltage[k]:g}" for k in feeder.roots)
    buses = counted(len(feeder.labels), "bus", "buses")
    yield f"{buses} at {feeder.kv:.5g} kV, fed from {roots} per unit"
    features = {
        "transformer with a tap": (case.grid.lines.ratio != 1, "transformers with taps"),
        "bus with a shunt": (np.hypot(feeder.shunt_mw, feeder.shunt_mvar) > 0, "buses with shunts"),
    }
    if known := [counted(at.sum(), one, many) for one, (at, many) in features.items() if at.any()]:
        yield ", ".join(known)
    load_mw = feeder.load_mw.sum(axis=1)
    yield (
        f"peak base load {load_mw.max():,.4g} MW ({scenarios.hour_name(int(load_mw.argmax()))}), "
        f"{scenarios.hours_a_year @ load_mw:,.0f} MWh a year"
    )
    flow = base_power_flow(feeder)
    if not flow.converged.all():
        often = counted((~flow.converged).sum(), "hour")
        yield f"before any charging or PV, the voltage collapses in {often}"
        return
    yield "before any charging or PV:"
    hour, bus = np.unravel_index(flow.voltage.argmin(), flow.voltage.shape)
    yield (
        f"  voltage {flow.voltage.min():.4f} to {flow.voltage.max():.4f} per unit, lowest at bus "
        f"{feeder.labels[bus]} ({scenarios.hour_name(int(hour))})"
    )
    if np.isfinite(feeder.max_mva).any():
        hour, line = np.unravel_index(flow.loading.argmax(), flow.loading.shape)
        yield (
            f"  line {feeder.line_name(int(line))} is the fullest, at {flow.loading.max():.0%} "
            f"({scenarios.hour_name(int(hour))})"
        )
    else:
        yield "  no line has a limit"
    yield (
        f"  losses up to {1000 * flow.loss_mw.max():,.1f} kW, "
        f"{scenarios.hours_a_year @ flow.loss_mw:,.0f} MWh a year"
    )


def warnings(case: Case) -> list[str]:
    """Values that are allowed, but more likely a slip than meant."""
    return [
        *_odd_keys(case),
        *_odd_prices(case),
        *_odd_road(case),
        *_odd_profiles(case),
        *(_odd_meters(case) if case.has_meters else ()),
        *(_odd_grid(case) if case.has_grid else ()),
    ]


def _odd_keys(case: Case) -> Iterator[str]:
    stations, prices = case.stations, case.prices
    usual: list[tuple[str, float, float, float, str]] = [
        ("road.speed_kmh", case.road.speed_kmh, 35, 200, "in km/h"),
        *((key_of(each, "spot_kw"), each.spot_kw, 3, 4000, "in kW") for each in case.classes),
        ("stations.line_share", stations.line_share, 0, 3, "a fraction, not a percentage"),
        ("stations.life_years", stations.life_years, 1, 100, "in years"),
        ("prices.discount_rate", prices.discount_rate, 0, 0.3, "a fraction, such as 0.08"),
        ("road.max_detour", case.road.max_detour, 0, 1, "a fraction, such as 0.1"),
    ]
    if case.has_grid:
        usual.append(("pv.max_total_mva", case.pv.max_total_mva, 0, 5000, "in MVA"))
        usual.append(("grid.kv", case.grid.kv, 0.1, 1200, "in kV"))
    for section in (kind.section for kind in KINDS[1:]):
        if hasattr(keys := getattr(case, section, None), "life_years") and keys:
            usual.append((f"{section}.life_years", keys.life_years, 1, 100, "in years"))
    for charger in case.classes:
        if isinstance(rule := charger.service, WaitLimit):
            usual.append(
                (key_of(charger, "session_minutes"), rule.session_minutes, 3, inf, "in minutes")
            )
            usual.append(
                (key_of(charger, "session_cv"), rule.session_cv, 0, 2, "a fraction of the mean")
            )
    for car in case.vehicles:
        own = f"vehicles.{car.name}"
        usual.append((f"{own}.range_km", car.range_km, 40, 2000, "in km"))
        if car.charge_minutes:
            usual.append((f"{own}.charge_minutes", car.charge_minutes, 3, 600, "in minutes"))
        if car.kwh_per_km is not None:
            usual.append((f"{own}.kwh_per_km", car.kwh_per_km, 0.05, 5, "in kWh for one km"))
            usual.append((f"{own}.max_kw", car.max_kw, 3, inf, "in kW"))
    for key, value, least, most, unit in usual:
        if not least <= value <= most:
            yield f"{key} is {value:g}. Is that {unit}?"


def _odd_prices(case: Case) -> Iterator[str]:
    """Prices are only compared with each other, since the currency is not known."""
    prices, buy = case.prices, np.average(case.buy_per_kwh, weights=case.scenarios.hours_a_year)
    key = "prices.buy_profile" if prices.buy_profile else "prices.buy_per_kwh"
    for asset in assets_of(case) if buy > 0 else ():
        if asset.usual_cost is None:
            continue
        name, unit, what, least = asset.usual_cost
        own, cost = f"{asset.section}.{name}", getattr(asset.keys, name)
        if not least <= cost / buy <= 1e6:
            yield (
                f"One {unit} of {what} costs as much as {cost / buy:,.4g} kWh. Is {own} for one "
                f"{unit}, and {key} for one kWh, in the same currency?"
            )
    if prices.unserved_per_kwh <= buy and case.buy_per_kwh.any():
        price = "the mean of buy_profile" if prices.buy_profile else "buy_per_kwh"
        yield f"prices.unserved_per_kwh is at most {price}, so serving nobody is cheapest."


def _odd_meters(case: Case) -> Iterator[str]:
    for asset in at_sites(assets_of(case)):
        key, unit = asset.limit_names[asset.sizes[-1]], "M" + unit_of(asset.sizes[-1])[1:]
        if 0 < (largest := asset.room.max(initial=0)) < min(case.stations.at_once_kw, 30):
            yield f"The largest {key} is {largest:g}, less than one spot. Is it in {unit}?"


def _odd_road(case: Case) -> Iterator[str]:
    km, spare_kva = case.road.links.km, case.sites.spare_kva
    if len(km) and np.median(km) > 500:
        yield f"Half the links are over {np.median(km):,.0f} km long. Are they in metres or feet?"
    if len(case.routes) and case.routes.length_km.max() < 10:
        yield f"The longest trip is {case.routes.length_km.max():.3g} km. Are the links in km?"
    if 0 < spare_kva.max() < min(case.stations.spot_kw, 30):
        yield f"The largest spare_kva is {spare_kva.max():g}, less than one spot. Is it in MVA?"
    if case.sites.cost_factor.max() > 20:
        yield f"A cost_factor is {case.sites.cost_factor.max():g}. Is it a percentage? 1 is 100%."
    try:
        if not len(case.flows):
            yield "No flow needs to charge: every trip, with both margins, is within range."
    except NoPlan:
        return


def _odd_profiles(case: Case) -> Iterator[str]:
    profiles = case.scenarios.profiles
    for name, noun in case.timing_profiles.items():
        if not 0.8 <= (day := case.scenarios.daily_sum(name)) <= 1.25:
            yield (
                f"The {name} profile sums to {day:,.4g} in a mean day. It is each hour's share of "
                f"the day's {noun}, so it should sum to about 1."
            )
    yield from parking_notes(case)
    named = (kind.profile_names(case, each) for kind in kinds_in(case) for each in kind.profiles)
    for name in dict.fromkeys(name for names in named for name in names):
        if profiles[name].max() > 1.05:
            yield f"Profile {name} reaches {profiles[name].max():,.4g}. Is it per unit of rating?"
    for name in dict.fromkeys(case.grid.loads.profile if case.has_grid else ()):
        peak = abs(profiles[name]).max()
        if not 0.05 <= peak <= 5:
            yield f"Profile {name} peaks at {peak:,.4g}. It multiplies p_mw: should that be 1?"


def _odd_grid(case: Case) -> Iterator[str]:
    feeder, flow = case.feeder, base_power_flow(case.feeder)
    peak_mw = abs(feeder.load_mw).sum(axis=1).max()
    # What a line carries grows with its voltage: about 3 kA is a very heavy one.
    most_mva = 5 * feeder.kv if feeder.kv != 1 else np.inf
    if peak_mw > most_mva:
        yield f"Base load peaks at {peak_mw:,.4g} MW on {feeder.kv:g} kV. Are the loads in kW?"
    limited = feeder.max_mva[np.isfinite(feeder.max_mva)]
    if len(limited) and not case.grid.matpower and np.median(limited) > most_mva:
        yield f"max_mva is {np.median(limited):,.4g} on {feeder.kv:g} kV. Is it in kVA or amperes?"
    drop = np.ptp(flow.voltage) if flow.converged.all() else 1.0
    if len(feeder.r_ohm) and peak_mw > feeder.kv / 50 and drop < 1e-3:
        yield "Base load hardly moves the voltage. Are r_ohm and x_ohm in ohms, and not per unit?"
    if (feeder.source_voltage > feeder.max_voltage)[feeder.turns == 1].any():
        yield "grid.root_voltage is above the max_voltage of other buses."
    try:
        charging_mw = _first_stop_peaks(case)[1]
    except NoPlan:
        return
    if charging_mw > 3 * peak_mw > 0 and not case.has_meters:
        yield (
            f"Charging peaks at about {charging_mw:,.3g} MW, on a grid whose base load peaks at "
            f"{peak_mw:,.3g} MW. Much may go unserved: does traffic count electric vehicles alone?"
        )


def grid_warnings(case: Case) -> list[str]:
    """For a case that may yet have a plan: the limits that base load breaks without PV."""
    breaches = base_load_breaches(case) if case.has_grid else []
    return [breach[0].upper() + breach[1:] for breach in breaches]
