"""A whole case as one mixed-integer linear program.

Two things keep it linear. Spots are whole, or else every service level is 0.5. And a feeder, if
there is one, has no impedance and no reactive load, so that only its lines' limits remain.
"""

import json
import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from . import plans
from .chargers import read_chargers
from .program import Program
from .road import Road, is_true, rows
from .ways import add_way


def optimum(settings):
    """The least yearly cost: infinite if there is no plan."""
    return WholeModel(settings).least_cost()


def price(settings, plan):
    """The yearly cost of a `models.Plan`, or of its dict: infinite if it breaks a rule."""
    model = WholeModel(settings)
    plans.hold_to(model, plan if isinstance(plan, dict) else json.loads(plan.to_json()))
    return model.least_cost()


class WholeModel:
    def __init__(self, settings):
        self.settings, self.road, self.program = settings, Road(settings), Program()
        self._stations, self._prices = settings["stations"], settings["prices"]
        self.chargers = read_chargers(settings)
        self.whole_spots = self._stations.get("whole_spots", True)
        self._old = (
            json.loads(Path(settings["existing"]).read_text()) if "existing" in settings else {}
        )
        self._old_stations = {row["node"]: row for row in self._old.get("stations", [])}
        self._hours_a_year = 365 * self._profile("probability")
        self._shape = self._hours_a_year.shape
        self._one = self.program.new(lower=1, upper=1)
        self._invested, self._new_stations = [], []
        self._passing, self._feeder_load = defaultdict(lambda: defaultdict(list)), defaultdict(list)
        self.open = {site: self.program.new(upper=1, whole=True) for site in self.road.sites}
        self.spots, self.sizes, self.ways, self.lost = {}, {}, {}, {}
        self.plants, self.upgrades, self.line_ends = {}, {}, {}

        for flow in self.road.flows:
            self._add_flow(flow)
        for site, cells in self.road.sites.items():
            self._add_site(site, cells)
        if "grid" in settings:
            self._add_feeder()
        self._add_station_gaps()
        self.program.total(self._new_stations, most=self._stations.get("max_stations", np.inf))
        budget = settings.get("budget", {}).get("max_investment", np.inf)
        self.program.total(self._invested, most=budget)

    def least_cost(self):
        result = self._solve()
        return result.fun if result.status == 0 else math.inf

    def best_plan(self, time_limit=np.inf):
        """An optimal plan as in plan.json: None if there is none."""
        result = self._solve(time_limit)
        return plans.read_plan(self, result.x) if result.status == 0 else None

    def _solve(self, time_limit=np.inf):
        result = self.program.solve(time_limit=time_limit)
        if result.status == 1:
            raise TimeoutError(result.message)
        assert result.status in (0, 2), result.message
        return result

    def _profile(self, name):
        """[scenarios, 24]"""
        table = self.settings["scenarios"]["profiles"]
        day = np.unique(table["scenario"], return_inverse=True)[1]
        values = np.zeros((day.max() + 1, 24))
        values[day, np.array(table["hour"], int)] = np.array(table[name], float)
        return values

    def _price(self, side):
        column = self._prices.get(f"{side}_profile")
        return self._profile(column) if column else self._prices[f"{side}_per_kwh"]

    def _invest(self, part, life_years, unit_cost, size, standing=0.0):
        rate = self._prices["discount_rate"]
        annuity = rate / (1 - (1 + rate) ** -life_years) if rate else 1 / life_years
        for amount, variable in ((unit_cost, size), (-unit_cost * standing, self._one)):
            self._invested.append((amount, variable))
            self.program.pay(part, annuity * amount, variable)

    def _beyond(self, terms, level):
        """max(0, Σ terms − level), for a cost that rises with it."""
        excess = self.program.new()
        self.program.total([*terms, (-1, excess)], most=level)
        return excess

    def _add_flow(self, flow):
        program, traffic, shortest = self.program, self.settings["traffic"], flow.routes[0].km[-1]
        may_lose = "lost_per_trip" in traffic or "lost_per_km" in traffic
        lost = self.lost[flow.key] = program.new(upper=int(may_lose), whole=True)
        per_trip = traffic.get("lost_per_trip", 0) + traffic.get("lost_per_km", 0) * shortest
        program.pay("lost_trips", 365 * flow.per_day * per_trip, lost)
        ways, visits = self.ways.setdefault(flow.key, []), defaultdict(list)
        for route in flow.routes:
            way = add_way(program, self.road, route, flow.vehicle, self.chargers)
            ways.append(way)
            detour = traffic.get("detour_per_km", 0) * (route.km[-1] - shortest)
            program.pay("detours", 365 * flow.per_day * detour, way.taken)
            for stop in way.stops:
                self._note_stop(flow, route, stop)
                visits[route.sites[stop.place]].append(stop.made)
        program.total([(1, lost), *((1, way.taken) for way in ways)], 1, 1)
        for site, stops in visits.items():
            program.total([(1, stops), (-1, self.open[site])], most=0)

    def _note_stop(self, flow, route, stop):
        """File it with the others of its site and class that arrive in the same hours."""
        charger = stop.charger
        if charger.parks:
            timing, held = (charger.keys["arrival_profile"], 0), 1
        else:
            lag = math.floor(route.km[stop.place] / self.settings["road"]["speed_kmh"] + 1e-9)
            timing = flow.vehicle.get("traffic_profile", "traffic"), lag % 24
            held = stop.minutes / 60
        alike = self._passing[route.sites[stop.place], charger.name][timing]
        alike.append((flow.per_day * held, flow.per_day * stop.kwh, stop.made))

    def _add_site(self, site, cells):
        program, keys, is_open = self.program, self._stations, self.open[site]
        old, factor = self._old_stations.get(site, {}), float(cells.get("cost_factor", 1))
        metered = "grid" not in self.settings or is_true(cells.get("metered"))
        life, self.spots[site], self.sizes[site] = keys["life_years"], {}, {}
        load, at_once, existing_kw, stands = [], [], 0.0, bool(old)
        for charger in self.chargers.values():
            listed = float(cells.get(f"existing_spots{charger.suffix}", 0))
            existing = max(listed, charger.spots_in(old))
            spots, capacity = self._add_spots(site, cells, charger, existing)
            spot_cost = factor * charger.keys["spot_cost"]
            self._invest("stations", life, spot_cost, spots, existing)
            busy, draw = self._use(site, charger, metered)
            program.require([*busy, (-1, capacity)], most=0)
            load += draw
            at_once.append((charger.at_once, spots))
            existing_kw += charger.at_once * existing
            stands |= existing > 0
        if stands or cells.get("status") == "required":
            program.fix(is_open, 1)
        if cells.get("status") == "forbidden":
            program.fix(is_open, 0)
        self._new_stations.append((int(not stands), is_open))
        self._invest("stations", life, factor * keys["fixed_cost"], is_open, stands)

        if metered:
            connection = self._add_meter(site, cells, load, at_once)
            added = self._beyond([(1, connection)], old.get("connection_kw", existing_kw))
            line_km = float(cells.get("line_km", keys.get("line_km", 0)))
        else:
            self._feeder_load[cells["bus"]] += load
            added = self._beyond(at_once, existing_kw)
            line_km = float(cells["line_km"])
        beyond_spare = self._beyond([(1, added)], float(cells.get("spare_kva", 0)))
        self._invest("grid_upgrade", life, keys["line_cost_per_kva_km"] * line_km, added)
        self._invest("grid_upgrade", life, keys["substation_cost_per_kva"], beyond_spare)

    def _add_spots(self, site, cells, charger, existing):
        """A class's spots, and the mean number of them that may be busy."""
        program, keys, is_open = self.program, charger.keys, self.open[site]
        most = float(cells.get(f"max_spots{charger.suffix}", keys["max_spots"]))
        spots = self.spots[site][charger.name] = program.new(lower=existing, whole=self.whole_spots)
        program.require([(1, spots), (-keys.get("min_spots", 0), is_open)], least=0)
        program.require([(1, spots), (-most, is_open)], most=0)
        if keys.get("service_level") == 0.5:
            return spots, spots
        assert self.whole_spots
        counts = range(int(most) + 1)
        chosen, allowed = program.new(len(counts), upper=1, whole=True), program.new()
        program.total([(1, chosen)], 1, 1)
        program.total([(counts, chosen), (-1, spots)], 0, 0)
        program.total([([*map(charger.most_busy, counts)], chosen), (-1, allowed)], 0, 0)
        return spots, allowed

    def _use(self, site, charger, metered):
        """A class's busy spots and its draw in kW, as terms over [scenarios, 24]."""
        held, energy = [], []
        for (profile, lag), stops in self._passing[site, charger.name].items():
            *amounts, made = zip(*stops, strict=True)
            for terms, amount in zip((held, energy), amounts, strict=True):
                a_day = self.program.new()
                self.program.total([(amount, made), (-1, a_day)], 0, 0)
                terms.append((np.roll(self._profile(profile), lag, axis=1), a_day))
        if not (charger.parks and held):
            return held, energy
        stay = int(charger.keys["stay_hours"])
        parked = _over_the_last(stay, held)
        if not metered:
            return parked, _times(1 / stay, _over_the_last(stay, energy))
        program = self.program
        draw, owed = program.new((2, *self._shape))
        owed_next = np.roll(owed, -1, axis=1)
        program.require([(1, draw), *_times(-charger.keys["spot_kw"], parked)], most=0)
        program.require([(-1, owed_next), (1, owed), *energy, (-1, draw)], 0, 0)
        program.require([(-1, owed_next), *_over_the_last(stay - 1, energy)], least=0)
        return parked, [(1, draw)]

    def _add_meter(self, site, cells, load, at_once):
        program, old, shape = self.program, self._old_stations.get(site, {}), self._shape
        pv, battery = self.settings.get("site_pv"), self.settings.get("battery")

        def size(name, section, key, column):
            most = float(cells.get(column, section.get(key, np.inf))) if section else 0
            least = 0 if name == "connection_kw" else old.get(name, 0)
            variable = self.sizes[site][name] = program.new(lower=least, upper=most)
            # Without a limit nothing earns, so that a closed site gains nothing by building.
            if most < np.inf:
                program.require([(1, variable), (-most, self.open[site])], most=0)
            return variable

        connection = size("connection_kw", self._stations, "max_kw", "max_kw")
        program.pay("demand", self._prices.get("demand_per_kw", 0), connection)
        bought, sold, unserved = (program.new(shape) for _ in range(3))
        supply, feeds = [(1, bought), (-1, sold), (1, unserved)], [(1, connection)]
        drawn = _times(-1, load)
        for flow in (bought, sold):
            program.require([(1, flow), (-1, connection)], most=0)
        program.require([(1, unserved), *drawn], most=0)
        self._pay_hours(bought, sold, unserved, self._price("buy"), self._price("sell"))
        if pv:
            rating, made = size("pv_kw", pv, "max_kw", "max_pv_kw"), program.new(shape)
            sun = self._profile(cells.get("pv_profile", "pv"))
            program.require([(1, made), (-sun, rating)], most=0)
            self._invest("pv", pv["life_years"], pv["cost_per_kw"], rating, old.get("pv_kw", 0))
            supply.append((1, made))
        if battery:
            energy = size("battery_kwh", battery, "max_kwh", "max_battery_kwh")
            power = self.sizes[site]["battery_kw"] = program.new(lower=old.get("battery_kw", 0))
            program.require([(battery.get("min_hours", 1), power), (-1, energy)], most=0)
            supply += self._add_storage(power, energy, math.sqrt(battery.get("round_trip", 1)))
            feeds.append((1, power))
            for unit, variable in (("kw", power), ("kwh", energy)):
                standing = old.get(f"battery_{unit}", 0)
                cost = battery[f"cost_per_{unit}"]
                self._invest("battery", battery["life_years"], cost, variable, standing)
        program.require([*supply, *drawn], 0, 0)
        program.require([*feeds, *_times(-1, at_once)], least=0)
        share = self._stations.get("min_grid_share", 0)
        program.require([(1, connection), *_times(-share, at_once)], least=0)
        return connection

    def _add_storage(self, power, energy, efficiency):
        filled, drained, stored = (self.program.new(self._shape) for _ in range(3))
        self.program.require([(1, filled), (1, drained), (-1, power)], most=0)
        self.program.require([(1, stored), (-1, energy)], most=0)
        change = [(-1, np.roll(stored, -1, axis=1)), (1, stored)]
        self.program.require([*change, (efficiency, filled), (-1 / efficiency, drained)], 0, 0)
        return [(1, drained), (-1, filled)]

    def _pay_hours(self, bought, sold, unserved, buy, sell):
        self.program.pay("energy", self._hours_a_year * buy, bought)
        self.program.pay("energy", -self._hours_a_year * sell, sold)
        self.program.pay(
            "unserved", self._hours_a_year * self._prices["unserved_per_kwh"], unserved
        )

    def _add_feeder(self):
        program, grid, shape = self.program, self.settings["grid"], self._shape
        buses = grid["buses"]["bus"]
        unserved, bought, sold = program.new((len(buses), *shape)), *program.new((2, *shape))
        inflow, base_kw = defaultdict(list), defaultdict(float)
        inflow[grid["root"]] += [(1, bought), (-1, sold)]
        buy, sell = (np.maximum(self._price(side), 0) for side in ("buy", "sell"))
        self._pay_hours(bought, sold, unserved, buy, sell)
        for load in rows(grid["loads"]):
            assert not load["q_mvar"]
            base_kw[load["bus"]] += 1000 * load["p_mw"] * self._profile(load["profile"])
        for line in rows(grid["lines"]):
            power = self._add_line(line)
            inflow[line["from"]].append((-1, power))
            inflow[line["to"]].append((1, power))
        for bus, made in self._add_plants([bus for bus in buses if bus != grid["root"]]).items():
            inflow[bus].append((1, made))
        for bus, shed in zip(buses, unserved, strict=True):
            served = [(1, shed), *_times(-1, self._feeder_load[bus])]
            program.require(served, most=0)
            program.require([*inflow[bus], *served], base_kw[bus], base_kw[bus])

    def _add_line(self, line):
        grid, ends = self.settings["grid"], frozenset((line["from"], line["to"]))
        assert line["r_ohm"] + line["x_ohm"] < 1e-4
        power, kw = self.program.new(self._shape, -np.inf), 1000 * grid["root_voltage"]
        stands = ends in plans.upgraded(self._old)
        self.line_ends[ends] = line["from"], line["to"]
        upgrade = self.program.new(lower=stands, upper=int("upgrade_mva" in line), whole=True)
        self.upgrades[ends], more = upgrade, line.get("upgrade_mva", 0) - line["max_mva"]
        life = grid.get("upgrade_life_years", 40)
        self._invest("grid_upgrade", life, line.get("upgrade_cost", 0), upgrade, stands)
        for sign in (1, -1):
            self.program.require([(sign, power), (-kw * more, upgrade)], most=kw * line["max_mva"])
        return power

    def _add_plants(self, buses):
        program, pv = self.program, self.settings["pv"]
        old = np.array(
            [sum(p["mva"] for p in self._old.get("pv", []) if p["bus"] == b) for b in buses]
        )
        built, mva = program.new(old.shape, old > 0, 1, whole=True), program.new(old.shape, old)
        program.total([(1, built)], most=pv["max_plants"])
        program.total([(1, mva)], most=pv["max_total_mva"])
        program.require([(1, mva), (-pv.get("max_plant_mva", pv["max_total_mva"]), built)], most=0)
        program.require([(1, mva), (-pv.get("min_plant_mva", 0), built)], least=0)
        self._invest("pv", pv["life_years"], pv["fixed_cost"], built, old > 0)
        self._invest("pv", pv["life_years"], 1000 * pv["cost_per_kva"], mva, old)
        made = program.new((len(buses), *self._shape))
        program.require([(1, made), (-1000 * self._profile("pv"), mva[:, None, None])], most=0)
        self.plants = dict(zip(buses, mva, strict=True))
        return dict(zip(buses, made, strict=True))

    def _add_station_gaps(self):
        gap, runs = self.settings["road"].get("max_station_gap_km", math.inf) - 1e-9, set()
        for _, (route, *_) in self.road.trips.values():
            for first, km in enumerate(route.km):
                last = np.searchsorted(route.km, km + gap)
                if last < len(route.km):
                    runs.add(tuple(route.sites[first : last + 1]))
        for run in sorted(runs):
            self.program.total([(1, [self.open[site] for site in run])], least=1)


def _times(factor, terms):
    return [(factor * amount, variable) for amount, variable in terms]


def _over_the_last(hours, terms):
    """Each hour's terms summed with those of the hours before it, so many in all."""
    return [
        (sum(np.roll(amount, back, axis=1) for back in range(hours)), variable)
        for amount, variable in terms
    ]
