"""The grid's tables: buses, lines and loads, and the test that they form one radial feeder."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import limits
from ..errors import listed, quoted, suggestion
from ..tables import Buses, Lines, Loads
from .columns import Columns, look_up, read_columns
from .settings import Settings

_KEYS = ("buses", "lines", "loads", "kv", "root", "root_voltage", "min_voltage", "max_voltage")


class GridTables:
    """Reads the three tables; `fields` is whole if no fault was found."""

    def __init__(self, settings: Settings) -> None:
        self._settings, findings = settings, settings.findings
        settings.require(*(f"grid.{key}" for key in _KEYS))
        self._keys = keys = dict(settings.sections["grid"])
        self.buses = read_columns(keys["buses"], "grid.buses", Buses, findings)
        self._lines = read_columns(keys["lines"], "grid.lines", Lines, findings)
        self.loads = read_columns(keys["loads"], "grid.loads", Loads, findings)
        self.index = self.buses.labels("bus") if self.buses else None
        self.home = self.buses.table.name if self.buses else ""

    def fields(self, node_index: Mapping[str, int] | None, node_home: str) -> dict[str, Any]:
        """The fields of a `Grid`."""
        keys = dict(self._keys)
        if self.buses:
            road_node = self.buses.indices("road_node", node_index, node_home)
            keys["buses"] = self.buses.record(Buses, road_node=road_node)
            keys["root"] = self._root()
            self._check_voltage_limits(self.buses)
        if self.loads:
            bus = self.loads.indices("bus", self.index, self.home)
            keys["loads"] = self.loads.record(Loads, bus=bus)
        if self._lines:
            ends = {end: self._lines.indices(end, self.index, self.home) for end in ("from", "to")}
            keys["lines"] = self._lines.record(Lines, **ends)
            if self.buses and all((end >= 0).all() for end in ends.values()):
                with self._settings.findings.collecting():
                    _check_radial(self._lines, keys["lines"], self.buses, keys["root"])
        return keys

    def _root(self) -> str | None:
        root = self._keys["root"]
        if root is None or self.buses is None or self.index is None:
            return None
        if (bus := look_up(root, self.index)) >= 0:
            return self.buses["bus"][bus]
        cause = f"{quoted(root)} is not a bus of {self.home}.{suggestion(root, self.index)}"
        self._settings.fault("grid.root", cause)
        return None

    def _check_voltage_limits(self, buses: Columns) -> None:
        least, most = self._keys["min_voltage"], self._keys["max_voltage"]
        if least is None or most is None:
            return
        if least > most:
            cause = f"{least:g} is above grid.max_voltage, {most:g}."
            self._settings.fault("grid.min_voltage", cause)
            return
        low = np.nan_to_num(buses["min_voltage"], nan=least)
        high = np.nan_to_num(buses["max_voltage"], nan=most)
        buses.fault(
            np.flatnonzero(low > high),
            "min_voltage",
            lambda bus: f"the lower limit, {low[bus]:g}, is above the upper, {high[bus]:g}.",
        )


def _check_radial(columns: Columns, lines: Lines, buses: Columns, root: str | None) -> None:
    labels = buses["bus"]
    what = f"{buses.table.name} has {{}} buses"
    limits.enforce(len(labels), limits.BUSES, what, "Merge the smallest branches into their loads.")
    island = np.arange(len(labels))
    neighbours: list[list[int]] = [[] for _ in labels]
    closing = []
    for line, (a, b) in enumerate(zip(lines.from_.tolist(), lines.to.tolist(), strict=True)):
        if island[a] == island[b]:
            closing.append(line)
            continue
        island[island == island[b]] = island[a]
        neighbours[a].append(b)
        neighbours[b].append(a)

    def loop(line: int) -> str:
        path = _path(neighbours, lines.from_[line], lines.to[line])
        names = [labels[bus] for bus in [*path, path[0]]]
        names = names if len(names) <= 14 else [*names[:7], "...", *names[-6:]]
        return (
            f"this line closes the loop {' - '.join(names)}. "
            "The grid must be radial: remove one of these lines."
        )

    columns.fault(closing, "", loop)
    if root is not None and len(set(labels)) == len(labels):
        apart = [labels[bus] for bus in np.flatnonzero(island != island[labels.index(root)])]
        if any(apart):
            columns.findings.faults.append(
                f"{columns.table.name}: no line leads from the root, {root}, to bus "
                f"{listed(apart)}. Add the missing line, or remove these buses."
            )


def _path(neighbours: list[list[int]], start: int, end: int) -> list[int]:
    """The one path between two buses of a tree."""
    towards_end, reached = {end: end}, [end]
    for bus in reached:
        for other in neighbours[bus]:
            if other not in towards_end:
                towards_end[other] = bus
                reached.append(other)
    path = [start]
    while path[-1] != end:
        path.append(towards_end[path[-1]])
    return path
