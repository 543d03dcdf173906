"""The classes of charger, and what a vehicle's stop at one takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Indices
from .keys import ChargerKeys, StationKeys, Vehicle
from .service import ServiceLevel, ServiceRule, WaitLimit

_INHERITED = ("spot_kw", "spot_cost", "simultaneity", "max_spots")
SERVICE_KEYS = ("service_level", "max_wait_minutes", "session_minutes", "session_cv")


@dataclass(frozen=True)
class Charger:
    """A class of charger, with all that it takes from `[stations]` filled in."""

    name: str
    # What a plan's sizes and tables call its spots.
    size: str
    spot_kw: float
    spot_cost: float
    simultaneity: float
    min_spots: int
    max_spots: int
    service: ServiceRule
    # 0 and None unless vehicles park there.
    stay_hours: int
    arrival_profile: str | None

    @property
    def at_once_kw(self) -> float:
        """The power that a station must be able to feed, for each spot."""
        return self.simultaneity * self.spot_kw


def size_of(name: str) -> str:
    """What sizes and columns call the spots of a further class."""
    return f"spots_{name}"


def classes_of(stations: StationKeys, further: Sequence[ChargerKeys]) -> tuple[Charger, ...]:
    return _class(stations, stations), *(_class(keys, stations) for keys in further)


def _class(keys: StationKeys | ChargerKeys, stations: StationKeys) -> Charger:
    own = {name: getattr(keys, name) for name in _INHERITED}
    has_service = any(getattr(keys, name) is not None for name in SERVICE_KEYS)
    return Charger(
        name=keys.name,
        size="spots" if keys is stations else size_of(keys.name),
        **{name: getattr(stations, name) if own[name] is None else own[name] for name in own},
        min_spots=keys.min_spots,
        service=_service(keys if has_service else stations),
        stay_hours=keys.stay_hours or 0,
        arrival_profile=keys.arrival_profile,
    )


def _service(keys: StationKeys | ChargerKeys) -> ServiceRule:
    if keys.max_wait_minutes is None:
        return ServiceLevel(keys.service_level)
    cv = 1.0 if keys.session_cv is None else keys.session_cv
    return WaitLimit(keys.max_wait_minutes, keys.session_minutes, cv)


def cycle_of(vehicle: Vehicle, classes: Sequence[Charger]) -> list[int]:
    """The classes of its stops in turn, as the shortest list that repeats."""
    names = [charger.name for charger in classes]
    cycle = [names.index(name) for name in vehicle.chargers or names[:1]]
    lengths = range(1, len(cycle) + 1)
    return next(cycle[:k] for k in lengths if cycle[:k] * (len(cycle) // k) == cycle)


class StopRates(NamedTuple):
    """[vehicles, classes]. A stop that gives so many km of range takes

    minutes = max(least_minutes, plug_minutes + minutes_per_km · km)
    kWh = fixed_kwh + kwh_per_km · km
    """

    least_minutes: Floats
    plug_minutes: Floats
    minutes_per_km: Floats
    fixed_kwh: Floats
    kwh_per_km: Floats

    def minutes(self, vehicle: Indices, charger: Indices, km: Floats) -> Floats:
        at = vehicle, charger
        charging = self.plug_minutes[at] + self.minutes_per_km[at] * km
        return np.maximum(self.least_minutes[at], charging)

    def kwh(self, vehicle: Indices, charger: Indices, km: Floats) -> Floats:
        return self.fixed_kwh[vehicle, charger] + self.kwh_per_km[vehicle, charger] * km


def stop_rates(vehicles: Sequence[Vehicle], classes: Sequence[Charger]) -> StopRates:
    table = np.array([[_rates(vehicle, charger) for charger in classes] for vehicle in vehicles])
    return StopRates(*np.ascontiguousarray(table.transpose(2, 0, 1), dtype=float))


def _rates(vehicle: Vehicle, charger: Charger) -> tuple[float, ...]:
    minutes, per_km = vehicle.charge_minutes, vehicle.kwh_per_km
    if per_km is None:
        return minutes, 0, 0, charger.spot_kw * minutes / 60, 0
    if charger.stay_hours:
        return 60 * charger.stay_hours, 0, 0, 0, per_km
    kw = min(charger.spot_kw, vehicle.max_kw)
    return minutes, vehicle.plug_minutes, 60 * per_km / kw, 0, per_km
