"""A road while it is put together from its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats, Indices
from ...base.errors import Findings
from ...base.fields import Rule
from ..tables.columns import Columns
from ..tables.table import Table

_KINDS: dict[str, Any] = {"text": object, "flag": bool}


class Link(NamedTuple):
    from_: int
    to: int
    km: float
    one_way: bool
    # Its row in the file, for messages.
    row: int
    # [points, 2], or None where it is straight.
    shape: Floats | None = None
    # Where in the nodes table the next node stood, from each end, before any cut or merge.
    ranks: tuple[int, int] = (0, 0)
    # The bends merged into it.
    via: tuple[str, ...] = ()

    def turned(self) -> "Link":
        shape = None if self.shape is None else self.shape[::-1]
        ends = self.to, self.from_
        return Link(*ends, self.km, self.one_way, self.row, shape, self.ranks[::-1], self.via[::-1])

    def ways(self) -> list[tuple[int, int]]:
        return [(self.from_, self.to), (self.to, self.from_)][: 2 - self.one_way]


@dataclass
class Draft:
    # The file that lists the nodes, and the table of links, for messages.
    home: str
    table: Table
    # Of the nodes' columns.
    rules: Mapping[str, Rule]
    links: list[Link] = field(default_factory=list)
    # Each column of the nodes. Besides, `may_hold`: it is a site, or has a status of its own;
    # and `named`: a file gives it its label.
    nodes: dict[str, np.ndarray] = field(init=False)
    # For a map on a plane, how long one unit of its coordinates is.
    km_per_unit: float = 1.0

    def __post_init__(self) -> None:
        self.nodes = _blank([], self.rules)

    def __len__(self) -> int:
        return len(self.nodes["node"])

    def index(self) -> dict[str, int]:
        return {label: node for node, label in reversed(list(enumerate(self.nodes["node"])))}

    def add_nodes(self, labels: Sequence[str]) -> Indices:
        """New nodes with every column at its default."""
        first, blank = len(self), _blank(labels, self.rules)
        self.nodes = {name: np.append(self.nodes[name], blank[name]) for name in blank}
        return np.arange(first, len(self))

    def fill(self, at: Indices, columns: Columns) -> None:
        """Take the cells that are not empty from each row whose node, `at`, is not -1."""
        for name in self.rules.keys() - {"node"}:
            if (rows := columns.given(name) & (at >= 0)).any():
                self.nodes[name][at[rows]] = np.array(columns[name], self.nodes[name].dtype)[rows]
        existing = [columns[name] > 0 for name in self.rules if name.startswith("existing_spots")]
        holds = columns.given("status") | np.any(existing, axis=0)
        self.nodes["may_hold"][at[holds & (at >= 0)]] = True

    def keep_nodes(self, order: Indices) -> None:
        """Only these nodes, in this order. Every link must end at them."""
        new = np.full(len(self), -1)
        new[order] = np.arange(len(order))
        self.nodes, at = {name: cells[order] for name, cells in self.nodes.items()}, new.tolist()
        self.links = [
            Link(at[k.from_], at[k.to], k.km, k.one_way, k.row, k.shape, k.ranks, k.via)
            for k in self.links
        ]

    @property
    def geographic(self) -> bool:
        return bool(np.isfinite(self.nodes["lon"] + self.nodes["lat"]).any())

    @property
    def axes(self) -> tuple[str, str]:
        return ("lon", "lat") if self.geographic else ("x", "y")

    def positions(self) -> Floats:
        return np.column_stack([self.nodes[axis] for axis in self.axes])

    def put(self, at: Indices | Flags, points: Floats, axes: tuple[str, str]) -> None:
        for axis, values in zip(axes, points.T, strict=True):
            self.nodes[axis][at] = values

    def ends(self) -> Indices:
        """[links, 2]"""
        return np.array([(link.from_, link.to) for link in self.links], np.int64).reshape(-1, 2)

    def lengths(self) -> Floats:
        return np.array([link.km for link in self.links], dtype=float)

    def shapes(self) -> list[Floats]:
        """Every link's shape, the straight ones too. A point is NaN where it is not known."""
        straight = self.positions()[self.ends()]
        return [straight[k] if a.shape is None else a.shape for k, a in enumerate(self.links)]

    def drop_repeats(self, findings: Findings) -> None:
        """Keep the shortest link each way between two nodes, and none from one to itself."""
        taken: set[tuple[int, int]] = set()
        kept: dict[int, Link] = {}
        one_way = np.array([link.one_way for link in self.links], dtype=bool)
        for k in np.lexsort((one_way, self.lengths())).tolist():
            link = self.links[k]
            free = [way for way in link.ways() if way not in taken and way[0] != way[1]]
            taken.update(free)
            if len(free) == 1 and not link.one_way:
                link = (link if free[0][0] == link.from_ else link.turned())._replace(one_way=True)
            if free:
                kept[k] = link
        if rows := sorted({link.row for k, link in enumerate(self.links) if k not in kept}):
            findings.notes.append(
                f"{self.table.place(rows[0])}: skipped this link, and {len(rows) - 1:,} more, for "
                "ending where it starts or repeating one that is no longer."
            )
        self.links = [kept[k] for k in sorted(kept)]


def _blank(labels: Sequence[str], rules: Mapping[str, Rule]) -> dict[str, np.ndarray]:
    count = len(labels)
    columns = {
        name: np.full(count, rule.default, _KINDS.get(rule.kind, float))
        for name, rule in rules.items()
        if name != "node"
    }
    flags = {"may_hold": np.zeros(count, bool), "named": np.ones(count, bool)}
    return {"node": np.array(labels, dtype=object), **columns, **flags}
