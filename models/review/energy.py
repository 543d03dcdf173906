"""The energy that a plan's trips need, beside what its stations deliver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.errors import listed, quoted
from ..base.words import plain
from ..case.case import Case
from ..case.chargers import cycle_of
from ..case.tables import DAYS_A_YEAR
from .layout import LaidPlan

NOTICEABLE = 0.005
"""Amounts that differ by a smaller share count as the same in a sentence."""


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
    needed, lost = (
        needed_mwh(case, flows.vehicle, flows.per_day * flows.needed_km)
        for flows in (driving.served, driving.lost)
    )
    return EnergyBalance(needed, lost, asked_mwh(layout), float(unserved_mwh))


def asked_mwh(layout: LaidPlan) -> float:
    drawn_kw = layout.streams.drawn_kw(layout.load.sum(axis=0, keepdims=True))
    return float(layout.case.scenarios.hours_a_year @ drawn_kw[:, 0]) / 1000


def needed_mwh(case: Case, vehicle: Indices, daily_km: Floats) -> float:
    """In a year, by flows of these types that need so many km of charge a day."""
    yearly_kwh = [
        # A profile need not sum to 1.
        DAYS_A_YEAR
        * case.scenarios.daily_sum(car.traffic_profile)
        * (car.kwh_per_km or _fixed_stop_kwh(case, k) / car.range_km)
        for k, car in enumerate(case.vehicles)
    ]
    return float(np.bincount(vehicle, daily_km, len(case.vehicles)) @ yearly_kwh) / 1000


def fixed_stop_notes(case: Case) -> list[str]:
    """What the stops of vehicles without `kwh_per_km` assume, if the case has any."""
    amounts = [
        f"{plain(round(_fixed_stop_kwh(case, k), 1))} kWh for {quoted(car.name)}"
        for k, car in enumerate(case.vehicles)
        if car.kwh_per_km is None
    ]
    note = (
        "Without kwh_per_km, a stop draws a spot's full power for all its minutes, however far the "
        f"vehicle drove: {listed(amounts, 6)}. What trips need is reckoned as if that were one "
        "full battery. With kwh_per_km, a stop takes only what was driven."
    )
    return [note] if amounts else []


def parking_notes(case: Case) -> list[str]:
    """Where more or fewer vehicles arrive to park than set out, so that the balance cannot hold."""
    total = case.scenarios.daily_sum
    pairs = dict.fromkeys(
        (parking, car.traffic_profile)
        for car in case.vehicles
        for k in cycle_of(car, case.classes)
        if (parking := case.classes[k].arrival_profile)
    )
    return [
        f"Vehicles park by the profile {quoted(parking)}, which sums to {total(parking):.3g} in a "
        f"mean day, but set out by {quoted(own)}, which sums to {total(own):.3g}. So their rests "
        f"take {'more' if total(parking) > total(own) else 'less'} energy than was driven."
        for parking, own in pairs
        if abs(total(parking) - total(own)) > NOTICEABLE * total(own)
    ]


def _fixed_stop_kwh(case: Case, vehicle: int) -> float:
    (charger,) = cycle_of(case.vehicles[vehicle], case.classes)
    return float(case.stop_rates.fixed_kwh[vehicle, charger])
