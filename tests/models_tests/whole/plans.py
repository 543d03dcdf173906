"""Between a whole model's variables and the contents of plan.json."""

METER_SIZES = ("connection_kw", "pv_kw", "battery_kw", "battery_kwh")
COSTS_OF_EVERY_PLAN = ("stations", "grid_upgrade", "pv", "energy", "unserved", "voltage")
# How far a size in a plan may lie from one that keeps the rules.
ROUNDING = 1e-5


def hold_to(model, plan):
    """Leave nothing to choose but the hours' operation."""
    program, stations = model.program, {row["node"]: row for row in plan["stations"]}
    lost, plants = plan.get("lost", []), plan.get("pv", [])
    if (
        sorted(map(_key, plan["charging"] + lost)) != sorted(model.ways)
        or len(stations) < len(plan["stations"])
        or not set(stations) <= set(model.open)
        or not {row["bus"] for row in plants} <= set(model.plants)
        or not upgraded(plan) <= set(model.upgrades)
    ):
        program.refuse()
        return
    for site in model.open:
        _hold_station(model, site, stations.get(site, {}))
    for bus, size in model.plants.items():
        program.fix(size, sum(row["mva"] for row in plants if row["bus"] == bus), ROUNDING)
    for ends, upgrade in model.upgrades.items():
        program.fix(upgrade, ends in upgraded(plan))
    for row in lost:
        program.fix(model.lost[_key(row)], 1)
    for row in plan["charging"]:
        _hold_stops(program, model.ways[_key(row)], row)


def read_plan(model, values):
    """The contents of plan.json, given each variable's value at the optimum."""
    parts = dict.fromkeys(COSTS_OF_EVERY_PLAN, 0.0) | model.program.paid(values)
    total, values, chosen = sum(parts.values()), values.clip(min=0), values > 0.5
    return {
        "format": 1,
        "case": model.settings.get("name", "case"),
        "status": "gap_reached",
        "lower_bound": total,
        "gap": 0.0,
        "cost": {"total": total} | parts,
        "stations": [
            _station(model, site, values) for site, is_open in model.open.items() if chosen[is_open]
        ],
        "pv": [
            {"bus": bus, "mva": float(values[size])}
            for bus, size in model.plants.items()
            if values[size] > 1e-9
        ],
        "upgrades": [
            dict(zip(("from", "to"), model.line_ends[ends], strict=True))
            for ends, upgrade in model.upgrades.items()
            if chosen[upgrade]
        ],
        "charging": [
            _flow(key)
            | {"stops": [way.route.sites[place] for place in _places(way, chosen)]}
            | ({} if way is ways[0] else {"route": list(way.route.nodes)})
            for key, ways in model.ways.items()
            for way in ways
            if chosen[way.taken]
        ],
        "lost": [_flow(key) for key, lost in model.lost.items() if chosen[lost]],
    }


def upgraded(plan):
    return {frozenset((line["from"], line["to"])) for line in plan.get("upgrades", [])}


def _hold_station(model, site, station):
    program, sizes = model.program, model.sizes[site]
    program.fix(model.open[site], bool(station))
    for name, spots in model.spots[site].items():
        program.fix(spots, model.chargers[name].spots_in(station), ROUNDING)
    for name, size in sizes.items():
        program.fix(size, station.get(name, 0), ROUNDING)
    unknown_classes = set(station.get("chargers", {})) - set(list(model.chargers)[1:])
    if unknown_classes or any(station.get(name) for name in METER_SIZES if name not in sizes):
        program.refuse()


def _hold_stops(program, ways, row):
    nodes = tuple(row.get("route", ways[0].route.nodes))
    way = next((way for way in ways if way.route.nodes == nodes), None)
    if way is None or [site for site in way.route.sites if site in row["stops"]] != row["stops"]:
        program.refuse()
        return
    program.fix(way.taken, 1)
    for place, site in enumerate(way.route.sites):
        made = [stop.made for stop in way.stops if stop.place == place]
        count = row["stops"].count(site)
        program.total([(1, made)], count, count)


def _station(model, site, values):
    number = round if model.whole_spots else float
    spots = {name: number(values[variable]) for name, variable in model.spots[site].items()}
    station = {"node": site, "spots": spots.pop(next(iter(spots)))}
    if spots:
        station["chargers"] = spots
    if model.sizes[site]:
        station |= dict.fromkeys(METER_SIZES, 0.0)
    return station | {name: float(values[size]) for name, size in model.sizes[site].items()}


def _places(way, chosen):
    return sorted(stop.place for stop in way.stops if chosen[stop.made])


def _flow(key):
    return dict(zip(("origin", "destination", "vehicle", "group"), key, strict=True))


def _key(row):
    return row["origin"], row["destination"], row["vehicle"], row.get("group", 1)
