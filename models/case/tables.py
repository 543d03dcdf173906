"""The tables of a case, one array for each column.

A column that names a row of another table holds that row's index, or -1 where it is empty.
An empty cell that defers to a general setting is NaN.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, nan

import numpy as np

from ..base.arrays import Flags, Floats, Indices
from ..base.fields import Extensible, rule

HOURS_A_DAY = 24
DAYS_A_YEAR = 365


@dataclass(frozen=True, eq=False)
class Nodes(Extensible):
    node: tuple[str, ...] = rule("text")
    weight: Floats = rule("number", default=0.0, least=0)
    x: Floats = rule("number", default=nan)
    y: Floats = rule("number", default=nan)
    lon: Floats = rule("number", default=nan, least=-180, most=360)
    lat: Floats = rule("number", default=nan, least=-90, most=90)
    spare_kva: Floats = rule("number", default=0.0, least=0)
    cost_factor: Floats = rule("number", default=1.0, least=0)
    status: tuple[str, ...] = rule(
        "text", default="candidate", choices=("candidate", "required", "forbidden")
    )
    existing_spots: Floats = rule("whole", default=0.0, least=0)
    max_spots: Floats = rule("whole", default=nan, least=0)
    bus: Indices = rule("text", default="")
    line_km: Floats = rule("number", default=nan, least=0)
    through: Flags = rule("flag", default=True)
    metered: Flags = rule("flag", default=False)
    # The columns of further classes, such as `max_spots_night`. A class may have any name.
    of_classes: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Links:
    from_: Indices = rule("text")
    to: Indices = rule("text")
    km: Floats = rule("number", least=0)
    one_way: Flags = rule("flag", default=False)
    # From a map: each link's [points, 2] from its `from_` end, as the nodes' positions are given.
    shape: tuple[Floats, ...] = ()
    # With `road.sites`: the labels of the bends that are merged into each link, in order.
    via: tuple[tuple[str, ...], ...] = ()
    # [links, 2]: where the next node from each end stood in the nodes table, before links were
    # cut or merged. It breaks ties between routes. None if they are as given.
    ranks: Indices | None = None


@dataclass(frozen=True, eq=False)
class Trips:
    origin: Indices = rule("text")
    destination: Indices = rule("text")
    per_day: Floats = rule("number", least=0)
    # [trips, vehicles]: each type's share of `per_day`, if the table names types. Else its `share`.
    shares: Floats | None = None


@dataclass(frozen=True, eq=False)
class Buses:
    bus: tuple[str, ...] = rule("text")
    road_node: Indices = rule("text", default="")
    min_voltage: Floats = rule("number", default=nan, least=0, most=2)
    max_voltage: Floats = rule("number", default=nan, above=0, most=2)
    max_plant_mva: Floats = rule("number", default=nan, least=0, unlimited=True)
    pv_profile: tuple[str, ...] = rule("text", default="pv")
    root_voltage: Floats = rule("number", default=nan, above=0, most=2)
    g_mw: Floats = rule("number", default=nan)
    b_mvar: Floats = rule("number", default=nan)


@dataclass(frozen=True, eq=False)
class Lines:
    """In a case, open lines are gone, and lines in parallel have become one."""

    from_: Indices = rule("text")
    to: Indices = rule("text")
    r_ohm: Floats = rule("number", least=0)
    x_ohm: Floats = rule("number")
    max_mva: Floats = rule("number", default=inf, above=0, unlimited=True)
    g_mw: Floats = rule("number", default=0.0)
    b_mvar: Floats = rule("number", default=0.0)
    ratio: Floats = rule("number", default=1.0, least=0.1, most=10)
    closed: Flags = rule("flag", default=True)
    upgrade_mva: Floats = rule("number", default=nan, above=0)
    upgrade_cost: Floats = rule("number", default=nan, least=0)


@dataclass(frozen=True, eq=False)
class Loads:
    bus: Indices = rule("text")
    profile: tuple[str, ...] = rule("text")
    p_mw: Floats = rule("number")
    q_mvar: Floats = rule("number")


@dataclass(frozen=True, eq=False)
class TypicalDays:
    """A scenario is one such day. Where hours are in one row, an index is scenario * 24 + hour."""

    names: tuple[str, ...]
    probability: Floats
    # [scenarios, 24] for traffic, pv and each column that the case names.
    profiles: dict[str, Floats]

    @property
    def traffic(self) -> Floats:
        """[scenarios, 24]: the share of a day's trips that sets out in each hour."""
        return self.profiles["traffic"]

    @cached_property
    def hours_a_year(self) -> Floats:
        """[hours]: how often each hour counts."""
        return np.repeat(DAYS_A_YEAR * self.probability, HOURS_A_DAY)

    def yearly_mean(self, profile: str) -> float:
        return float(self.probability @ self.profiles[profile].mean(axis=1))

    def daily_sum(self, profile: str) -> float:
        """Over the hours of the mean day."""
        return HOURS_A_DAY * self.yearly_mean(profile)

    def hour_name(self, hour: int) -> str:
        """An hour as a planner would name it: 'jan-weekday-sunny, 17:00'."""
        scenario, clock = divmod(int(hour), HOURS_A_DAY)
        return f"{self.names[scenario]}, {clock:02d}:00"
