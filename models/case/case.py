"""A planning case: its keys and tables, and the arrays that follow from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any, ClassVar

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.fields import Extensible
from .chargers import Charger, StopRates, classes_of, stop_rates
from .feeder import Feeder, build_feeder
from .flows import Flows, Travel, build_flows, build_station_windows
from .keys import Budget, ChargerKeys, Grid, PlantKeys, Prices, Road, StationKeys, Traffic, Vehicle
from .plans import Plan
from .routes import Routes, build_routes
from .sites import Sites, build_sites
from .tables import TypicalDays


@dataclass(frozen=True, eq=False, repr=False)
class Case(Extensible):
    """A validated case. Get one from `load_case`, `make_case` or another case's `vary`.

    Each asset's keys are in the field named after its section, such as `stations` or `pv`.
    """

    name: str
    road: Road
    traffic: Traffic
    vehicles: tuple[Vehicle, ...]
    stations: StationKeys
    # Both are None unless the case `has_grid`, and then there is no `feeder` either.
    pv: PlantKeys
    grid: Grid
    prices: Prices
    scenarios: TypicalDays
    # What the readers skipped or assumed.
    notes: tuple[str, ...] = ()
    # The settings as given, each file's text in place of its name, for `vary`.
    _settings: Mapping[str, Any] = field(default_factory=dict)
    # Reads those settings again, with some changed.
    _read: Callable[..., "Case"] | None = None
    budget: Budget = Budget(inf)  # noqa: RUF009
    # An earlier plan, all of which stands and is paid for.
    existing: Plan | None = None
    # As given. `classes` has them filled in, after that of `stations`.
    chargers: tuple[ChargerKeys, ...] = ()
    # The keys of further assets, or None. Only each asset's own file knows their type.
    site_pv: ClassVar[Any]
    battery: ClassVar[Any]

    def __repr__(self) -> str:
        return f"<Case {self.name!r}>"

    def vary(self, overrides: Mapping[str, Any]) -> "Case":
        """A new case with some keys changed, such as {"pv.max_plants": 3}.

        A table is a path or a mapping from column to values. None restores a key's default.
        """
        if self._read is None:
            raise ValueError("only a case from load_case or make_case can be varied")
        return self._read(self._settings, overrides, source=self.name)

    @property
    def has_grid(self) -> bool:
        return self.grid is not None

    @property
    def has_meters(self) -> bool:
        return bool(self.sites.metered.any())

    @cached_property
    def buy_per_kwh(self) -> Floats:
        """[hours]: the price of energy bought."""
        return self._hourly(self.prices.buy_profile, self.prices.buy_per_kwh)

    @cached_property
    def sell_per_kwh(self) -> Floats:
        return self._hourly(self.prices.sell_profile, self.prices.sell_per_kwh)

    def _hourly(self, profile: str | None, constant: float) -> Floats:
        if profile is None:
            return np.full(self.scenarios.traffic.size, constant)
        return self.scenarios.profiles[profile].ravel()

    @cached_property
    def classes(self) -> tuple[Charger, ...]:
        return classes_of(self.stations, self.chargers)

    @property
    def has_parking(self) -> bool:
        return any(charger.stay_hours for charger in self.classes)

    @property
    def timing_profiles(self) -> dict[str, str]:
        """Those by which vehicles set out or park, each with what it counts: trips or rests."""
        parking = {each.arrival_profile: "rests" for each in self.classes if each.arrival_profile}
        setting_out = {car.traffic_profile: "trips" for car in self.vehicles}
        return setting_out | {name: parking[name] for name in parking if name not in setting_out}

    @cached_property
    def stop_rates(self) -> StopRates:
        return stop_rates(self.vehicles, self.classes)

    @cached_property
    def sites(self) -> Sites:
        return build_sites(self.road, self.stations, self.classes, self.grid, self.existing)

    @cached_property
    def routes(self) -> Routes:
        """Every trip with its whole route, whether or not it needs to charge."""
        return build_routes(self.road, self.traffic, self.sites)

    @cached_property
    def flows(self) -> Flows:
        """The flows that must charge. Raises `NoPlan` if a stretch is beyond a range."""
        travel = Travel(
            self.road,
            self.traffic,
            self.vehicles,
            self.sites,
            self.routes,
            self.classes,
            self.stop_rates,
        )
        return build_flows(travel, self.stops_may_pay)

    @cached_property
    def stops_may_pay(self) -> bool:
        """Whether a stop that no sub-path asks for can be worth making: more load has to earn."""
        return (self.has_meters and bool(self.buy_per_kwh.min() < 0)) or self.load_may_earn_on_grid

    @cached_property
    def load_may_earn_on_grid(self) -> bool:
        """By lowering a voltage that lies above the root's, if that saves more than it costs.

        This errs towards yes: energy counts as free wherever PV could be curtailed, and at half the
        selling price beside a fixed generator.
        """
        if not self.has_grid or not self.prices.voltage_deviation or self.sites.metered.all():
            return False
        feeder, days = self.feeder, self.scenarios
        has_surplus = (feeder.load_mw < 0).any(axis=1)
        has_sun = feeder.pv_output.any(axis=1) & (self.pv.max_plants > 0)
        price = np.where(has_surplus, self.sell_per_kwh / 2, self.buy_per_kwh) * ~has_sun
        price = np.clip(price, 0, self.prices.unserved_per_kwh)
        saved = self.prices.voltage_deviation * feeder.most_voltage_drop()
        net = 1000 * price - saved * (has_surplus | has_sun | feeder.lifts_voltage())
        by_hour = (days.hours_a_year * net).reshape(days.traffic.shape)
        profiles = {car.traffic_profile for car in self.vehicles}
        profiles |= {each.arrival_profile for each in self.classes if each.arrival_profile}
        return any(
            np.sum(by_hour * np.roll(days.profiles[name], lag, axis=1)) < 0
            for name in profiles
            for lag in range(by_hour.shape[1])
        )

    @cached_property
    def station_windows(self) -> list[Indices]:
        """The minimal sets of sites of which road.max_station_gap_km needs one open."""
        return build_station_windows(self.routes, self.road.max_station_gap_km)

    @cached_property
    def feeder(self) -> Feeder:
        if not self.has_grid:
            raise ValueError(f"the case {self.name!r} has no [grid]")
        return build_feeder(self.grid, self.pv.max_plant_mva, self.scenarios)
