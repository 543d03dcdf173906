"""Each station in its busiest hour: the normal approximation beside the Poisson law."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..assets.station import CHECK_TOLERANCE
from ..base.arrays import Flags, Floats, Indices
from .layout import LaidPlan


@dataclass(frozen=True, eq=False)
class Service:
    """One entry for each station. A level is the chance that its spots suffice."""

    site: Indices
    spots: Floats
    worst_hour: Indices
    busy: Floats
    needed: Floats

    @property
    def is_short(self) -> Flags:
        return self.spots < self.needed - CHECK_TOLERANCE

    @cached_property
    def normal_level(self) -> Floats:
        # Imported late: the rule itself needs no level.
        from scipy.special import ndtr

        room, busy = self.spots - self.busy, self.busy
        return ndtr(np.divide(room, np.sqrt(busy), out=np.full(len(busy), np.inf), where=busy > 0))

    @cached_property
    def poisson_level(self) -> Floats:
        from scipy.special import pdtr

        return pdtr(np.floor(self.spots + CHECK_TOLERANCE), self.busy)


def service_of(layout: LaidPlan) -> Service:
    """Both levels fall as the mean rises, so the busiest hour is the worst by either."""
    spots, busy = layout.spots[layout.stations], layout.busy.max(axis=0)
    return Service(
        site=layout.stations,
        spots=spots,
        worst_hour=layout.busy.argmax(axis=0),
        busy=busy,
        needed=layout.case.classes[0].service.needed(busy),
    )
