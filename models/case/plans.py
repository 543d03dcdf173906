"""A plan, and its file `plan.json`."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar

from ..base.fields import Extensible
from ..base.files import write_text

FORMAT = 1


@dataclass(frozen=True)
class Cost(Extensible):
    """$ a year."""

    total: float
    stations: float
    grid_upgrade: float
    pv: float
    energy: float
    unserved: float
    voltage: float
    # Fields only where the case has them.
    demand: ClassVar[float]
    battery: ClassVar[float]
    lost_trips: ClassVar[float]
    detours: ClassVar[float]


@dataclass(frozen=True)
class Station(Extensible):
    node: str
    spots: float
    # A field only where the case has further classes: the spots of each, by its name.
    chargers: ClassVar[Mapping[str, float]] = MappingProxyType({})
    # Fields only on a meter, and where the case has them.
    connection_kw: ClassVar[float]
    pv_kw: ClassVar[float]
    battery_kw: ClassVar[float]
    battery_kwh: ClassVar[float]


@dataclass(frozen=True)
class Plant(Extensible):
    bus: str
    mva: float


@dataclass(frozen=True)
class Upgrade(Extensible):
    """A line whose limit is raised, by its two buses."""

    from_: str
    to: str


@dataclass(frozen=True)
class Charging(Extensible):
    """Where the vehicles of one type stop on one trip, in the order of the route."""

    origin: str
    destination: str
    vehicle: str
    stops: tuple[str, ...]
    # These two are fields only where they differ. A route is the road's own nodes, in order.
    group: ClassVar[int] = 1
    route: ClassVar[tuple[str, ...] | None] = None

    def on(self, group: int, route: tuple[str, ...] | None) -> Charging:
        """The same stops for one group of the flow, on this route or else the shortest."""
        further = {"group": group} if group != 1 else {}
        if not further and route is None:
            return self
        return Charging.of(**vars(self) | further | ({} if route is None else {"route": route}))


@dataclass(frozen=True)
class Lost:
    """A flow that is left out."""

    origin: str
    destination: str
    vehicle: str
    group: int


@dataclass(frozen=True)
class Step:
    """A moment of the search. None stands for a bound, or a plan, that there was not yet."""

    seconds: float
    lower_bound: float | None
    best_cost: float | None


@dataclass(frozen=True, kw_only=True)
class Plan(Extensible):
    """What to build, its true cost, and a proof that no plan costs less than `lower_bound`.

    `status` is "gap_reached", "time_limit" or "interrupted". `lower_bound` and `gap` are None if
    the search ended before it had proven any bound. Unless read from an older file, it also has
    `baseline`: the yearly cost with no charging and nothing new, or None if that cannot be run.
    """

    case: str
    status: str
    lower_bound: float | None
    gap: float | None
    cost: Cost
    stations: tuple[Station, ...]
    pv: tuple[Plant, ...]
    charging: tuple[Charging, ...] = field(repr=False)
    method: str = ""
    seconds: float = 0.0
    # The keys of the case that `--set` changed.
    overrides: Mapping[str, Any] = field(default_factory=dict)
    # What the planner should know about the search, such as hours that could not be solved.
    notes: tuple[str, ...] = ()
    history: tuple[Step, ...] = field(default=(), repr=False)
    lost: tuple[Lost, ...] = field(default=(), repr=False)
    # Of the vehicles that must charge. None in a file that does not say.
    served_share: float | None = None
    # A field only where the case offers some.
    upgrades: ClassVar[tuple[Upgrade, ...]] = ()
    baseline: ClassVar[float | None]
    # The values of the case that say what its sizes are worth, such as "stations.spot_kw".
    built_with: ClassVar[Mapping[str, float]] = MappingProxyType({})

    def to_json(self) -> str:
        """The text of `plan.json`, with a line for each station, plant and flow."""
        lines = []
        keys = {"format": FORMAT, **vars(self)}
        if self.served_share is None:
            del keys["served_share"]
            if not self.lost:
                del keys["lost"]
        for key, value in keys.items():
            if isinstance(value, tuple) and value:
                text = "[\n" + ",\n".join(f"    {_compact(item)}" for item in value) + "\n  ]"
            else:
                text = _compact(value)
            lines.append(f'  "{key}": {text}')
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `plan.json`. An earlier file is replaced whole or not at all."""
        write_text(path, self.to_json())


def _compact(value: Any) -> str:
    return _ENCODER.encode(value)


def _as_object(record: Any) -> dict[str, Any]:
    """A record's fields. A final _ only avoids a Python keyword."""
    if isinstance(record, Mapping):
        return dict(record)
    return {name.rstrip("_"): value for name, value in vars(record).items()}


_ENCODER = json.JSONEncoder(allow_nan=False, default=_as_object)
