"""What one vehicle's stop brings to a site, as the kernels work it out."""

from __future__ import annotations

import numpy as np

from conic import kernel

from ...base.arrays import Floats
from ...case.flows import Flows

Rates = tuple[float, float, float, float, float]


def stop_table(flows: Flows) -> Floats:
    """[classes, vehicles, rates]: `StopRates` in hours and in draw."""
    units = np.array([60, 60, 60, flows.spot_kw, flows.spot_kw])
    return np.ascontiguousarray(np.transpose(flows.rates) / units)


@kernel(inline="always")
def rates_of(table: Floats, kind: int, vehicle: int) -> Rates:
    own = table[kind, vehicle]
    return own[0], own[1], own[2], own[3], own[4]


@kernel(inline="always")
def stop_at(rates: Rates, km: float) -> tuple[float, float]:
    """The hours and the draw of a stop that gives so many km of range."""
    least_hours, plug_hours, hours_per_km, fixed_draw, draw_per_km = rates
    return max(least_hours, plug_hours + hours_per_km * km), fixed_draw + draw_per_km * km
