"""The energy that a plan's trips need, beside what its stations deliver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..case.case import Case
from ..case.chargers import cycle_of
from ..case.keys import Vehicle
from ..case.tables import DAYS_A_YEAR, HOURS_A_DAY
from .driving import Journeys
from .layout import LaidPlan


@dataclass(frozen=True)
class EnergyBalance:
    """MWh a year. A trip *needs* what takes it to its reserve, beyond the battery it left with.

    For a vehicle without `kwh_per_km`, the need is reckoned as if one stop were a full battery.
    """

    # By the trips that are served, and by those left out.
    needed_mwh: float
    lost_mwh: float
    # By the stops; and the part of that which the supply cannot carry.
    asked_mwh: float
    unserved_mwh: float

    @property
    def delivered_mwh(self) -> float:
        return max(self.asked_mwh - self.unserved_mwh, 0.0)


def energy_balance(layout: LaidPlan, unserved_mwh: float) -> EnergyBalance:
    case, driving = layout.case, layout.driving
    needed, lost = (_needed_mwh(case, flows) for flows in (driving.served, driving.lost))
    return EnergyBalance(needed, lost, asked_mwh(layout), float(unserved_mwh))


def asked_mwh(layout: LaidPlan) -> float:
    drawn_kw = layout.streams.drawn_kw(layout.load.sum(axis=0, keepdims=True))
    return float(layout.case.scenarios.hours_a_year @ drawn_kw[:, 0]) / 1000


def fixed_stop_kwh(case: Case, vehicle: int) -> float:
    """What every stop takes, of a vehicle without `kwh_per_km`."""
    (charger,) = cycle_of(case.vehicles[vehicle], case.classes)
    return float(case.stop_rates.fixed_kwh[vehicle, charger])


def days_a_year(case: Case, vehicle: Vehicle) -> float:
    """How many times its `per_day` set out in a year: a profile need not sum to 1."""
    return DAYS_A_YEAR * HOURS_A_DAY * case.scenarios.yearly_mean(vehicle.traffic_profile)


def _needed_mwh(case: Case, flows: Journeys) -> float:
    daily_km = np.bincount(flows.vehicle, flows.per_day * flows.needed_km, len(case.vehicles))
    yearly_kwh = [
        days_a_year(case, car) * (car.kwh_per_km or fixed_stop_kwh(case, k) / car.range_km)
        for k, car in enumerate(case.vehicles)
    ]
    return float(daily_km @ yearly_kwh) / 1000
