"""The road's files: nodes, links, sites and trips, in any of their formats."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ...base import limits
from ...base.arrays import Indices
from ...base.errors import BadInput, listed, quoted, suggestion
from ...case.geometry import distances_km, in_space
from ...case.keys import KM_PER_UNIT, Road
from ...case.tables import Links, Nodes, Trips
from ..tables.columns import Columns, look_up, read_columns
from ..tables.settings import NODE_RULES, TABLES, Settings
from ..tables.table import Table, parse_table
from ..tables.text import TextFile
from . import geojson, maps, tntp
from .coordinates import check_lengths, search_tree, stretch
from .draft import Draft
from .graphml import is_graphml
from .links import LinkColumns
from .sites import join_places, points_of
from .trips import check_shares, trips_of

_NO_NODES = np.zeros(0, dtype=np.int64)


class RoadTables:
    """Reads the road's files. `road` and `trips` are whole if no fault was found.

    `road_nodes` are the labels that the grid names, which must stay nodes.
    """

    def __init__(self, settings: Settings, road_nodes: Collection[str] = ()) -> None:
        self._settings, findings = settings, settings.findings
        # Every table that gives columns of nodes.
        self.node_columns: list[Columns] = []
        self.index: dict[str, int] | None = None
        self.home, self._is_planar = "", False
        trips = settings["traffic.trips"]
        if tntp.is_tntp(trips):
            trips = findings.attempt(tntp.read_trips, trips, findings)
        self._trips = read_columns(trips, "traffic.trips", Trips, findings, TABLES["trips"])
        ends = [*self._trips["origin"], *self._trips["destination"]] if self._trips else []
        self._check_keys()
        self._draft = findings.attempt(self._read, {*ends, *road_nodes})
        if self._draft:
            self.index, self.home = self._draft.index(), self._draft.home
            if settings["road.sites"] is not None:
                self.home += f" or {settings['road.sites'].name}"

    def _check_keys(self) -> None:
        settings = self._settings
        if not settings.given("road.sites"):
            settings.require("road.max_spacing_km", reason=" Or give road.sites.")
        elif settings.given("road.max_spacing_km"):
            settings.findings.notes.append(
                "road.max_spacing_km has no effect: only road.sites, and nodes with a status or "
                "existing_spots, may hold a station."
            )

    def _read(self, mentioned: set[str]) -> Draft | None:
        settings, findings = self._settings, self._settings.findings
        faults = len(findings.faults)
        draft, loose = self._nodes_and_links()
        sites = self._places("road.sites", settings["road.sites"], draft)
        is_sound = len(findings.faults) == faults and None not in (
            settings["road.snap_m"],
            settings["road.max_snap_km"],
        )
        if draft is None or (settings.given("road.sites") and not (sites and is_sound)):
            return None
        if is_sound and (sites or len(loose)):
            join_places(draft, sites, loose, mentioned, settings)
        else:
            draft.drop_repeats(findings)
        return draft

    def _nodes_and_links(self) -> tuple[Draft | None, Indices]:
        """The road as its links' file has it, and those listed nodes at which no link ends."""
        settings, findings = self._settings, self._settings.findings
        nodes, links = settings["road.nodes"], settings["road.links"]
        draft: Draft | None
        if tntp.is_tntp(links):
            draft, nodes = self._tntp(links, nodes)
        elif geojson.is_geojson(links):
            draft = (
                maps.from_geojson(links, settings) if settings["road.snap_m"] is not None else None
            )
        elif is_graphml(links):
            draft, own = maps.from_graphml(links, settings) or (None, None)
            if own:
                self.node_columns.append(own)
                nodes = findings.attempt(_without_headers_of, nodes, own.table)
        elif links is None and (settings["road.length_unit"] or not settings.given("road.nodes")):
            # The table may list only some of the nodes of a network that could not be read.
            return None, _NO_NODES
        else:
            return self._tables(nodes, links), _NO_NODES
        listing = self._places("road.nodes", nodes, draft)
        if draft is None or (settings.given("road.nodes") and not listing):
            return None, _NO_NODES
        return draft, self._merge(draft, listing) if listing else _NO_NODES

    def _tntp(self, links: TextFile, nodes: Any) -> tuple[Draft, Any]:
        settings, findings = self._settings, self._settings.findings
        reason = f" TNTP files do not state it: choose one of {listed(KM_PER_UNIT)}."
        settings.require("road.length_unit", reason=reason)
        network = tntp.read_network(
            links, KM_PER_UNIT.get(settings["road.length_unit"], 1), findings
        )
        draft = Draft(links.name, network.links, settings.node_rules)
        draft.add_nodes([str(node) for node in network.nodes])
        draft.nodes["through"] = np.array(network.nodes) >= network.first_through
        columns, index = LinkColumns(network.links, settings, None), draft.index()
        from_, to = (columns.indices(end, index, "") for end in ("from", "to"))
        draft.links = columns.links(from_, to)
        if tntp.is_tntp(nodes):
            nodes = findings.attempt(tntp.read_coordinates, nodes, network)
        return draft, nodes

    def _tables(self, nodes: Any, links: Any) -> Draft | None:
        settings, findings = self._settings, self._settings.findings
        settings.require("road.nodes")
        if tntp.is_tntp(nodes):
            nodes = findings.attempt(tntp.read_coordinates, nodes, None)
        listing, columns = self._places("road.nodes", nodes, None), None
        if links is not None:
            columns = findings.attempt(LinkColumns, links, settings, settings["road.length_unit"])
        if listing is None:
            return None
        draft = Draft(listing.table.name, (columns or listing).table, settings.node_rules)
        draft.fill(draft.add_nodes(listing["node"]), listing)
        if not len(draft):
            raise BadInput(f"{draft.home}: the table has no nodes.")
        if columns:
            index = draft.index()
            from_, to = (columns.indices(end, index, draft.home) for end in ("from", "to"))
            draft.links, points = columns.links(from_, to), draft.positions()
            ratio = stretch(
                columns["km"], distances_km(points[from_], points[to], draft.geographic)
            )
            if draft.geographic:
                check_lengths(columns.table.name, ratio, False, findings)
            elif self._is_planar and ratio > 0:
                draft.km_per_unit = ratio
                draft.put(np.arange(len(draft)), points * ratio, draft.axes)
        return draft

    def _places(self, key: str, source: Any, draft: Draft | None) -> Columns | None:
        """The columns of `road.nodes` or `road.sites`, with x and y on the scale of the road."""
        findings = self._settings.findings
        if geojson.is_geojson(source):
            if (layer := findings.attempt(geojson.read_points, source)) is None:
                return None
            source, self._is_planar = layer.table, bool(layer.planar)
            if layer.planar and draft and draft.geographic:
                findings.faults.append(
                    f"{source.name}: the coordinates are not longitude and latitude "
                    f"({layer.planar}), as the road's are. Export the layer in EPSG:4326."
                )
                return None
        if columns := read_columns(source, key, Nodes, findings, self._settings.node_rules):
            columns.labels("node")
            self.node_columns.append(columns)
            scale = 1.0 if draft is None else draft.km_per_unit
            columns.values |= {axis: columns[axis] * scale for axis in ("x", "y")}
        return columns

    def _merge(self, draft: Draft, listing: Columns) -> Indices:
        """Add what `road.nodes` says to a network's nodes. Returns those that it lacks."""
        index, labels, points = draft.index(), listing["node"], points_of(listing, draft)
        at = np.array([look_up(label, index) for label in labels], dtype=np.int64)
        placed = (at < 0) & np.isfinite(points).all(axis=1) & (draft.table.row_word != "line")
        if not draft.nodes["named"].any() and self._settings["road.snap_m"] is not None:
            _name_ends(draft, at, np.flatnonzero(placed), listing, self._settings["road.snap_m"])
        listing.fault(
            (row for row in np.flatnonzero((at < 0) & ~placed) if labels[row]),
            "node",
            lambda row: (
                f"{quoted(labels[row])} is not a node of {draft.home}."
                + suggestion(labels[row], index)
            ),
        )
        rows = np.flatnonzero((at < 0) & placed)
        at[rows] = draft.add_nodes([labels[row] for row in rows])
        was_geographic = draft.geographic
        draft.fill(at, listing)
        if draft.geographic != was_geographic:
            draft.links = [link._replace(shape=None) for link in draft.links]
        if not draft.nodes["named"].all():
            draft.home = listing.table.name
        # The order of nodes breaks ties between routes: only a complete table may change it.
        if len(at) == len(draft) and np.array_equal(np.sort(at), np.arange(len(draft))):
            draft.keep_nodes(at)
            return rows
        return at[rows]

    def road(self, bus_index: Mapping[str, int] | None, bus_home: str) -> Road | None:
        draft, settings = self._draft, self._settings
        for columns in self.node_columns:
            columns.indices("bus", bus_index, bus_home)
        if draft is None:
            return None
        self._check_weights(draft)
        values: dict[str, Any] = {
            name: tuple(draft.nodes[name]) if rule.kind == "text" else draft.nodes[name]
            for name, rule in NODE_RULES.items()
        }
        values["bus"] = np.array([look_up(bus, bus_index or {}) for bus in values["bus"]])
        values["of_classes"] = {name: draft.nodes[name] for name in settings.class_columns}
        keys = dict(settings.sections["road"])
        keys["nodes"], keys["links"] = Nodes.of(**values), _links(draft)
        count, remedy = len(draft), "Keep the main roads only, or list the sites in road.sites."
        if settings.given("road.sites"):
            keys["sites"] = tuple(draft.nodes["node"][draft.nodes["may_hold"]])
            keys["max_spacing_km"], count, remedy = inf, len(keys["sites"]), "List fewer sites."
        with settings.findings.collecting():
            limits.enforce(count, limits.SITES, f"{self.home} has {{}} nodes", remedy)
            what = f"{draft.table.name} has {{}} links"
            limits.enforce(len(draft.links), limits.LINKS, what, "Keep the main roads only.")
        return Road(**keys)

    def _check_weights(self, draft: Draft) -> None:
        settings = self._settings
        if not settings.given("traffic.trips") and settings["traffic.daily_trips"] != 0:
            settings.require("traffic.gravity_exponent", reason=" Or give traffic.trips.")
            if np.count_nonzero(draft.nodes["weight"]) < 2:
                settings.findings.faults.append(
                    f"{self.home}, column weight: the gravity model needs two or more nodes with "
                    "a weight above 0. Give weights, or list the trips in traffic.trips."
                )

    def trips(self) -> Trips | None:
        if self._trips is None:
            if not self._settings.given("traffic.trips"):
                check_shares(self._settings, np.zeros(0, np.int64))
            return None
        home = self.home
        if self._draft and not self._draft.nodes["named"].all():
            home += " (the lines name no nodes: list each place in road.nodes, with lon and lat)"
        return trips_of(self._trips, self.index, home, self._settings)


def _without_headers_of(nodes: Any, graph: Table) -> Any:
    """[columns.nodes] serves a graph's nodes and `road.nodes` alike, each where it fits."""
    if geojson.is_geojson(nodes):
        headers = geojson.read_points(nodes).table
    elif isinstance(nodes, TextFile):
        headers = parse_table(nodes, [*NODE_RULES, *filter(None, nodes.mapping.values())])
    elif (headers := nodes) is None:
        return None
    mapping = {
        name: header
        for name, header in nodes.mapping.items()
        if name not in graph.mapping or not header or headers.find(header) is not None
    }
    return replace(nodes, mapping=mapping)


def _name_ends(draft: Draft, at: Indices, rows: Indices, listing: Columns, snap_m: float) -> None:
    """Give each of these rows the unnamed node that lies within `snap_m` of it, if any."""
    tree = search_tree(in_space(draft.positions(), draft.geographic))
    apart, nearest = tree.query(in_space(points_of(listing, draft)[rows], draft.geographic))
    for k in np.argsort(apart, kind="stable"):
        if apart[k] <= snap_m / 1000 and not draft.nodes["named"][node := nearest[k]]:
            at[rows[k]] = node
            draft.nodes["node"][node], draft.nodes["named"][node] = listing["node"][rows[k]], True


def _links(draft: Draft) -> Links:
    links, (from_, to) = draft.links, draft.ends().T
    one_way = np.array([link.one_way for link in links], dtype=bool)
    is_drawn = (
        any(link.shape is not None for link in links) and np.isfinite(draft.positions()).all()
    )
    shapes = [s[np.isfinite(s).all(axis=1)] for s in draft.shapes()] if is_drawn else []
    shape = tuple(shapes) if all(len(s) > 1 for s in shapes) else ()
    ranks = np.array([link.ranks for link in links], dtype=np.int64)
    via = tuple(link.via for link in links)
    changed = via if any(via) else (), ranks if ranks.any() else None
    return Links(from_.copy(), to.copy(), draft.lengths(), one_way, shape, *changed)
