"""A plan as CSV tables and GeoJSON."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ..assets.asset import Asset, Columns
from ..assets.catalogue import tables_of
from ..assets.station import column_of
from ..base.arrays import Floats, Indices, rounded
from ..base.files import write_csv, write_text
from ..case.case import Case
from ..case.tables import HOURS_A_DAY
from ..review.driving import Journeys
from ..review.reinforcement import unserved_mw
from ..review.review import Review
from ..review.service import Service
from ..review.supply import unserved_kw
from .road_traffic import courses, lost_by_trip, passing

_NAMES_COMPARED = 4
"""A table is one of ours if its header starts with so many of the same names."""


def write_tables(
    review: Review, folder: str | os.PathLike[str], *, hourly: bool = False
) -> dict[Path, bool]:
    """Write a checked plan's CSV tables, and GeoJSON where the nodes have lon and lat.

    Returns each file, and whether it was written: a file of that name that holds some other
    table, such as a series called pv.csv, is left alone.
    """
    tables, written = result_tables(review, hourly), {}
    for name, columns in tables.items():
        path = Path(folder, f"{name}.csv")
        written[path] = not _holds_another_table(path, list(columns))
        if written[path]:
            write_csv(path, list(columns), zip(*columns.values(), strict=True))
    if review.case.sites.geographic:
        write_text(path := Path(folder, "plan.geojson"), _geojson(review, tables))
        written[path] = True
    return written


def result_tables(review: Review, hourly: bool = False) -> dict[str, Columns]:
    """Every table that this plan's case has, by name."""
    case, driving = review.case, review.layout.driving
    tables = asset_tables(review) | {"charging": _stop_columns(review)}
    if case.traffic.may_lose or len(driving.lost):
        tables["lost"] = _lost_columns(review)
    if case.road.max_routes > 1 or any(driving.served.route):
        tables["routes"] = _route_columns(review)
    if hourly and case.has_grid:
        tables |= {"hourly_buses": _bus_hours(review), "hourly_lines": _line_hours(review)}
    if hourly and case.has_meters:
        tables["hourly_sites"] = _site_hours(review)
    return tables


def asset_tables(review: Review) -> dict[str, Columns]:
    """Each listing's table. The stations' also says how busy they are."""
    case, layout = review.case, review.layout
    tables = tables_of(layout.assets, layout.built)
    own = tables["stations"]
    visits = np.bincount(layout.site, layout.per_day, len(case.sites))[layout.stations]
    tables["stations"] = {
        **{name: own[name] for name in takewhile(lambda name: "cost" not in name, own)},
        "vehicles_a_day": rounded(visits, 3),
        **own,
        **_busiest_columns(case, review.service),
    }
    for key, table in tables.items():
        table |= _money_columns(review, [a for a in layout.assets if a.listing.key == key], table)
    if case.has_meters:
        tables["stations"] |= _supply_columns(review)
    # These come last, since scripts may count the columns.
    for service in review.services:
        columns = _busiest_columns(case, service) | _use_columns(case, service)
        tables["stations"] |= {column_of(service.charger, n): own for n, own in columns.items()}
    # Scripts may read pv.csv whatever the case.
    tables.setdefault("pv", {name: [] for name in ("bus", "mva", "road_node", "cost")})
    return tables


def _busiest_columns(case: Case, service: Service) -> Columns:
    scenario, hour = np.divmod(service.worst_hour, HOURS_A_DAY)
    return {
        "busiest_scenario": [case.scenarios.names[k] for k in scenario],
        "busiest_hour": hour.tolist(),
        "busy_spots": rounded(service.busy),
        "normal_level": rounded(service.normal_level),
        "poisson_level": rounded(service.poisson_level),
    }


def _use_columns(case: Case, service: Service) -> Columns:
    """An endless wait is an empty cell, since neither GeoJSON nor a workbook has infinity."""
    wait = service.wait_minutes
    return {
        "mean_wait_minutes": rounded(np.where(np.isfinite(wait), wait, np.nan), 3),
        "use": rounded(service.use),
        **({"stops_a_day": rounded(service.stops_a_day, 3)} if case.chargers else {}),
    }


def _money_columns(review: Review, assets: list[Asset], table: Columns) -> Columns:
    """For the assets of one listing: their costs by part, what stands, and what is invested."""
    case, built = review.case, review.layout.built
    at = assets[0].listed(built)
    paid = [(charge, charge.yearly(built)[at]) for asset in assets for charge in asset.charges]
    columns: Columns = {}
    for part in (part for asset in assets[1:] for part in asset.parts):
        own = [yearly for charge, yearly in paid if charge.part == part]
        columns[f"{part}_cost"] = rounded(np.sum(own, axis=0), 2)
    for asset in assets if case.existing else ():
        for size in (size for size in asset.sizes if f"existing_{size}" not in table):
            columns[f"existing_{size}"] = rounded(asset.standing[size][at])
    if "node" in table and case.sites.stands.any():
        columns["is_new"] = np.where(case.sites.stands[at], "false", "true").tolist()
    invested = np.sum([yearly / charge.recovery for charge, yearly in paid], axis=0)
    return columns | {"investment": rounded(invested, 2)}


def _supply_columns(review: Review) -> Columns:
    """Empty at a station on the feeder."""
    by_node, label = {supply.node: supply for supply in review.supplies}, review.case.sites.label
    own = [by_node.get(label[site]) for site in review.layout.stations]
    names = ("energy_cost", "charged_mwh", "bought_mwh", "sold_mwh", "unserved_mwh")
    amounts = {name: np.array([getattr(each, name, np.nan) for each in own]) for name in names}
    return {
        **{name: rounded(values, 3) for name, values in amounts.items()},
        "limits_met": [each and " ".join(each.limits) for each in own],
    }


def _flow_columns(case: Case, flows: Journeys, rows: Indices) -> Columns:
    label, trip = np.array(case.sites.label, dtype=object), flows.trip[rows]
    return {
        "origin": label[case.routes.origin[trip]].tolist(),
        "destination": label[case.routes.destination[trip]].tolist(),
        "vehicle": [case.vehicles[k].name for k in flows.vehicle[rows].tolist()],
    }


def _stop_columns(review: Review) -> Columns:
    case, driving = review.case, review.layout.driving
    groups = {"group": driving.served.group[driving.journey].tolist()}
    return {
        **_flow_columns(case, driving.served, driving.journey),
        "node": [case.sites.label[site] for site in driving.site.tolist()],
        "km": rounded(driving.km, 3),
        "vehicles_a_day": rounded(review.layout.per_day),
        **(groups if case.traffic.max_group_per_day else {}),
        "charger": np.array([c.name for c in case.classes], object)[driving.charger].tolist(),
        "kwh": rounded(review.layout.kwh, 3),
        "minutes": rounded(review.layout.minutes, 3),
    }


def _lost_columns(review: Review) -> Columns:
    case, driving = review.case, review.layout.driving
    return {
        **_flow_columns(case, driving.lost, np.arange(len(driving.lost))),
        "group": driving.lost.group.tolist(),
        "vehicles_a_day": rounded(driving.lost.per_day),
        "km": rounded(driving.lost.shortest_km, 3),
        "cost": rounded(driving.lost_costs(case), 2),
    }


def _route_columns(review: Review) -> Columns:
    case, served = review.case, review.layout.driving.served
    rows = np.flatnonzero([route is not None for route in served.route])
    return {
        **_flow_columns(case, served, rows),
        "group": served.group[rows].tolist(),
        "vehicles_a_day": rounded(served.per_day[rows]),
        "km": rounded((served.shortest_km + served.detour_km)[rows], 3),
        "detour_km": rounded(served.detour_km[rows], 3),
        "cost": rounded(review.layout.driving.detour_costs(case)[rows], 2),
        "route": [" > ".join(route) for route in served.route if route is not None],
    }


def _site_hours(review: Review) -> Columns:
    case, layout, meters = review.case, review.layout, review.meters
    assert meters is not None
    every_site = np.ones(len(meters.site))
    values = {
        "charging_kw": meters.charging_kw,
        **meters.series,
        "unserved_kw": unserved_kw(layout, meters),
        "buy_per_kwh": np.outer(case.buy_per_kwh, every_site),
        "sell_per_kwh": np.outer(case.sell_per_kwh, every_site),
        "price_per_kwh": meters.price_per_kwh,
        **({"parked_kw": meters.parked_kw} if case.has_parking else {}),
    }
    return _by_hour(review, {"node": [case.sites.label[site] for site in meters.site]}, values)


def _bus_hours(review: Review) -> Columns:
    feeder, operation = review.case.feeder, review.operation
    values = {
        "voltage": operation.voltage,
        "ac_voltage": review.ac.flow.voltage,
        "load_mw": feeder.load_mw,
        "load_mvar": feeder.load_mvar,
        "charging_mw": review.layout.demand_mw,
        "unserved_mw": unserved_mw(review.layout, operation) + 0 * operation.unserved_mw,
        "pv_mw": operation.pv_mw,
        "pv_mvar": operation.pv_mvar,
        "price_per_mwh": operation.price_per_mw,
        **({"parked_mw": review.layout.parked_mw} if review.case.has_parking else {}),
    }
    return _by_hour(review, {"bus": feeder.labels}, values)


def _line_hours(review: Review) -> Columns:
    feeder, operation = review.case.feeder, review.operation
    most = np.where(np.isfinite(review.layout.limit_mva), review.layout.limit_mva, np.nan)
    ends = {"from": feeder.near_end, "to": feeder.far_end}
    values = {
        "p_mw": -operation.line_mw,
        "q_mvar": -operation.line_mvar,
        "current_mva": operation.line_mva,
        "ac_current_mva": review.ac.flow.current_mva,
        "loading": operation.line_mva / most,
        "ac_loading": review.ac.flow.current_mva / most,
        "price_per_mva": operation.line_price,
    }
    names = {name: [feeder.labels[bus] for bus in end] for name, end in ends.items()}
    return _by_hour(review, dict(names), values)


def _by_hour(review: Review, places: Columns, values: dict[str, Floats]) -> Columns:
    """A row for each hour and place, from arrays [hours, places]."""
    scenarios = review.case.scenarios
    hours, count = next(iter(values.values())).shape
    scenario, hour = np.divmod(np.repeat(np.arange(hours), count), HOURS_A_DAY)
    return {
        "scenario": [scenarios.names[k] for k in scenario.tolist()],
        "hour": hour.tolist(),
        "hours_a_year": rounded(np.repeat(scenarios.hours_a_year, count), 9),
        **{name: list(labels) * hours for name, labels in places.items()},
        **{name: rounded(array.ravel()) for name, array in values.items()},
    }


def _holds_another_table(path: Path, header: list[str]) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        start = file.readline(200).decode(errors="replace")
    names = start.strip("\ufeff\r\n").replace('"', "").replace(";", ",").split(",")
    compared = max(min(len(names), _NAMES_COMPARED), 2)
    return bool(start) and names[:compared] != header[:compared]


def _geojson(review: Review, tables: dict[str, Columns]) -> str:
    """A point for each row of the assets' tables, and a line for each road with lost trips."""
    case, sites = review.case, review.case.sites

    def feature(properties: dict[str, Any], places: Floats) -> str:
        geometry = None
        if len(places) and np.isfinite(places).all():
            points = [rounded(np.array([lon - 360 * (lon > 180), lat])) for lon, lat in places]
            kind, at = ("LineString", points) if len(points) > 1 else ("Point", points[0])
            geometry = {"type": kind, "coordinates": at}
        whole = {"type": "Feature", "geometry": geometry, "properties": properties}
        return json.dumps(whole, ensure_ascii=False)

    def features(key: str) -> Iterator[str]:
        for row in zip(*tables[key].values(), strict=True):
            own = {"kind": key.removesuffix("s"), **dict(zip(tables[key], row, strict=True))}
            node = own.get("node", own.get("road_node"))
            yield feature(own, sites.position[[] if node is None else [sites.index[node]]])

    keys = dict.fromkeys(asset.listing.key for asset in review.layout.assets)
    lines = [line for key in keys for line in features(key)]
    if len(review.layout.driving.lost):
        lost, course = passing(case, lost_by_trip(review)), courses(case)
        for k, per_day in zip(np.flatnonzero(lost), rounded(lost[lost > 0]), strict=True):
            start, end = (sites.label[site] for site in sites.segments[k])
            properties = {"kind": "lost", "from": start, "to": end, "vehicles_a_day": per_day}
            lines.append(feature(properties, course[k]))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(lines) + "\n]}\n"
