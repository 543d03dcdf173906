"""What one vehicle's stop brings to a site, as the kernels work it out."""

from __future__ import annotations

import numpy as np

from conic import kernel

from ...base.arrays import Floats
from ...case.flows import Flows

_LEAST_HOURS, _PLUG_HOURS, _HOURS_PER_KM, _FIXED_DRAW, _DRAW_PER_KM = range(5)


def stop_table(flows: Flows) -> Floats:
    """[classes, vehicles, rates]: `StopRates` in hours and in draw."""
    units = np.array([60, 60, 60, flows.spot_kw, flows.spot_kw])
    return np.ascontiguousarray(np.transpose(flows.rates) / units)


@kernel(inline="always")
def stop_at(rates: Floats, km: float) -> tuple[float, float]:
    """The hours and the draw of a stop that gives so many km of range."""
    hours = max(rates[_LEAST_HOURS], rates[_PLUG_HOURS] + rates[_HOURS_PER_KM] * km)
    return hours, rates[_FIXED_DRAW] + rates[_DRAW_PER_KM] * km
