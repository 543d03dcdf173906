"""Candidate sites: the road's nodes, then the points that cut its long links."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ..base import limits
from ..base.arrays import Flags, Floats, Indices, spread, starts
from ..base.errors import BadInput, listed
from .chargers import Charger
from .geometry import points_along
from .keys import Grid, Road, StationKeys
from .plans import Plan
from .tables import Nodes

NEAREST_BUS_TIE_KM = 1e-6
_SOURCES_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Sites:
    """A node's index is also its site's."""

    label: tuple[str, ...]
    spare_kva: Floats
    cost_factor: Floats
    # Open in every plan: the status says so, or spots exist.
    required: Flags
    forbidden: Flags
    # [sites, classes]
    standing_spots: Floats
    allowed_spots: Floats
    # Whether a station is there already, and paid for.
    stands: Flags
    metered: Flags
    # −1 at a metered site.
    bus: Indices
    line_km: Floats
    # False where no road leads to a bus. No trip passes such a site, and it is forbidden.
    connected: Flags
    # [sites, 2]: lon and lat if `geographic`, else x and y in km; NaN where unknown.
    position: Floats
    geographic: bool
    # [segments, 2]: the sites at the ends of each piece of road.
    segments: Indices
    # [links + 1]: link k is cut by the sites from link_start[k] up to link_start[k + 1].
    link_start: Indices

    def __len__(self) -> int:
        return len(self.label)

    @property
    def existing_spots(self) -> Floats:
        """Of the first class."""
        return self.standing_spots[:, 0]

    @property
    def max_spots(self) -> Floats:
        return self.allowed_spots[:, 0]

    @cached_property
    def index(self) -> dict[str, int]:
        return {label: site for site, label in enumerate(self.label)}


def build_sites(
    road: Road,
    stations: StationKeys,
    classes: Sequence[Charger],
    grid: Grid | None,
    earlier: Plan | None,
) -> Sites:
    nodes, links = road.nodes, road.links
    parts = _parts(road)
    link_start = len(nodes.node) + starts(parts - 1)
    link, step = spread(parts - 1)

    def extended(column: np.ndarray, value: float) -> np.ndarray:
        return np.concatenate([column, np.full(len(link), value, dtype=column.dtype)])

    def by_class(prefix: str, value: float) -> Floats:
        """Columns such as `max_spots` and `max_spots_night`."""
        further = (nodes.of_classes[prefix + charger.size] for charger in classes[1:])
        columns = (getattr(nodes, prefix + "spots"), *further)
        return np.column_stack([extended(column, value) for column in columns])

    label = _labels(nodes.node, links.from_[link], links.to[link], step + 1)
    segments, segment_km = _segments(road, parts, link_start)
    metered = extended(nodes.metered, False) | (grid is None)
    bus, bus_km = np.full(len(label), -1), np.zeros(len(label))
    if grid is not None:
        graph = _two_way_graph(segments, segment_km, len(label))
        bus, bus_km = _connections(graph, grid.buses.road_node, extended(nodes.bus, -1))
    line_km = extended(nodes.line_km, np.nan)
    connected = metered | (bus >= 0) & (np.isfinite(bus_km) | ~np.isnan(line_km))
    by_road_km = stations.line_share * np.where(np.isfinite(bus_km), bus_km, 0.0)
    usual_km = np.where(metered, stations.line_km, by_road_km)
    existing_spots, stands = _standing(label, classes, by_class("existing_", 0.0), earlier)
    geographic, position = _positions(nodes)
    along = ((step + 1) / parts[link])[:, None]
    between = (1 - along) * position[links.from_[link]] + along * position[links.to[link]]
    for k in np.unique(link) if links.shape else ():
        own = slice(*(link_start[k : k + 2] - len(nodes.node)))
        between[own] = points_along(links.shape[k], along[own, 0], geographic)
    status = np.array(nodes.status)
    max_spots = by_class("max_", np.nan)
    return Sites(
        label=label,
        spare_kva=extended(nodes.spare_kva, 0),
        cost_factor=extended(nodes.cost_factor, 1),
        required=extended(status == "required", False) | stands,
        forbidden=extended(status == "forbidden", False) | ~connected,
        standing_spots=existing_spots,
        stands=stands,
        metered=metered,
        allowed_spots=np.where(np.isnan(max_spots), [c.max_spots for c in classes], max_spots),
        bus=np.where(metered, -1, np.where(bus >= 0, bus, _root(grid))),
        line_km=np.where(np.isnan(line_km), usual_km, line_km),
        connected=connected,
        position=np.vstack([position, between]),
        geographic=geographic,
        segments=segments,
        link_start=link_start,
    )


def _root(grid: Grid | None) -> int:
    return -1 if grid is None else grid.buses.bus.index(grid.root)


def _standing(
    label: tuple[str, ...], classes: Sequence[Charger], spots: Floats, earlier: Plan | None
) -> tuple[Floats, Flags]:
    """Each site's existing spots, by its columns or the earlier plan, and where a station is."""
    planned = {
        station.node: [station.spots, *(station.chargers.get(c.name, 0) for c in classes[1:])]
        for station in (earlier.stations if earlier else ())
    }
    earlier_spots = np.array([planned.get(name, [0] * len(classes)) for name in label], dtype=float)
    is_planned = np.array([name in planned for name in label], bool)
    return np.fmax(spots, earlier_spots.reshape(spots.shape)), spots.any(axis=1) | is_planned


def _parts(road: Road) -> Indices:
    """Into how many equal parts each link is cut."""
    if road.sites is not None:
        return np.ones(len(road.links.km), dtype=np.int64)
    # 2.1 / 0.7 is a hair above 3 in floating point.
    parts = np.maximum(np.ceil(road.links.km / road.max_spacing_km - 1e-9), 1)
    limits.enforce(
        len(road.nodes.node) + (parts - 1).sum(),
        limits.SITES,
        f"road.max_spacing_km = {road.max_spacing_km:g} gives {{}} sites",
        "Raise it, or check the unit of the links' lengths.",
    )
    return parts.astype(np.int64)


def _labels(nodes: tuple[str, ...], from_: Indices, to: Indices, step: Indices) -> tuple[str, ...]:
    cuts = (f"{nodes[a]}-{nodes[b]}.{k}" for a, b, k in zip(from_, to, step, strict=True))
    labels = (*nodes, *cuts)
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise BadInput(
            f"road.nodes: two sites would be called {listed(repeated)}, because the sites that "
            "cut a link are named FROM-TO.1, FROM-TO.2 and so on. Rename the node."
        )
    return labels


def _segments(road: Road, parts: Indices, link_start: Indices) -> tuple[Indices, Floats]:
    link, step = spread(parts)
    inner = link_start[link] + step
    tail = np.where(step == 0, road.links.from_[link], inner - 1)
    head = np.where(step == parts[link] - 1, road.links.to[link], inner)
    return np.column_stack([tail, head]), (road.links.km / parts)[link]


def _two_way_graph(segments: Indices, km: Floats, size: int) -> csr_matrix:
    """A power line follows the road whichever way its traffic goes."""
    shortest_first = np.argsort(km, kind="stable")
    ends = np.sort(segments[shortest_first], axis=1)
    _, kept = np.unique(ends[:, 0] * size + ends[:, 1], return_index=True)
    return csr_matrix((km[shortest_first][kept], tuple(ends[kept].T)), shape=(size, size))


def _connections(graph: csr_matrix, road_node: Indices, named: Indices) -> tuple[Indices, Floats]:
    """Each site's bus (the one named, else the nearest, else -1) and the road distance to it."""
    bus, bus_km = named.copy(), np.full(len(named), np.inf)
    on_road = np.flatnonzero(road_node >= 0)
    if not len(on_road):
        return bus, bus_km
    nearest_km = dijkstra(graph, directed=False, indices=road_node[on_road], min_only=True)
    for first in range(0, len(on_road), _SOURCES_AT_ONCE):
        block = on_road[first : first + _SOURCES_AT_ONCE]
        distances = dijkstra(graph, directed=False, indices=road_node[block])
        for candidate, km in zip(block, distances, strict=True):
            nearest = (bus < 0) & np.isfinite(km) & (km <= nearest_km + NEAREST_BUS_TIE_KM)
            takes = nearest | (named == candidate)
            bus[takes], bus_km[takes] = candidate, km[takes]
    return bus, bus_km


def _positions(nodes: Nodes) -> tuple[bool, Floats]:
    geographic = bool(np.isfinite(nodes.lon + nodes.lat).any())
    position = np.column_stack([nodes.lon, nodes.lat] if geographic else [nodes.x, nodes.y])
    position[np.isnan(position).any(axis=1)] = np.nan
    return geographic, position
