"""A road from GeoJSON lines or a GraphML graph."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ...base.arrays import Flags, Floats, Indices
from ...base.errors import BadInput, Findings, counted
from ...case.geometry import distances_km, in_space
from ..tables.columns import Columns
from ..tables.headers import as_table, missing_columns
from ..tables.settings import Settings
from ..tables.table import Table
from ..tables.text import TextFile
from .coordinates import (
    are_degrees,
    check_lengths,
    search_tree,
    shape_lengths,
    stretch,
    why_not_degrees,
)
from .draft import Draft, Link
from .geojson import Layer, read_lines
from .graphml import read_graph
from .links import RULES, LinkColumns

# Opposite edges whose lengths agree within this share are one two-way link.
_SAME_LENGTH = 0.01
_COORDINATES = [("longitude", "latitude"), ("position_x", "position_y"), ("pos_x", "pos_y")]
# No junction has more ends than this within road.snap_m. Their pairs would fill the memory.
_MOST_NEAR_ENDS = 100
_NO_SHAPE = np.zeros((0, 2))


def from_geojson(file: TextFile, settings: Settings) -> Draft | None:
    layer, findings = read_lines(file), settings.findings
    faults = len(findings.faults)
    table = as_table(layer.table, "road.links", RULES)
    named = all(
        table.find(end) is not None and all(table.find(end) or ()) for end in ("from", "to")
    )
    if not named and any(any(table.find(end) or ()) for end in ("from", "to")):
        raise BadInput(
            f"{file.name}: only some lines name both their ends. Give each a from and a to; or, to "
            "join them by their places, add to the case:\n"
            '    [columns.links]\n    from = ""\n    to = ""'
        )
    columns = LinkColumns(table, settings, settings["road.length_unit"], ["from", "to", "km"])
    _require_lengths(columns, layer, named)
    if len(findings.faults) > faults:
        return None
    draft, geographic = Draft(file.name, columns.table, settings.node_rules), not layer.planar
    row, shapes, km = _lines(layer, columns["km"], named, draft, findings)
    tips = np.array([s[[0, -1]] if len(s) else np.full((2, 2), np.nan) for s in shapes])
    if named:
        labels = [
            label for pair in zip(columns["from"], columns["to"], strict=True) for label in pair
        ]
        draft.add_nodes(list(dict.fromkeys(labels)))
        index = draft.index()
        node = np.array([index[label] for label in labels]).reshape(-1, 2)
        backwards = _drawn_backwards(node, tips)
        tips[backwards] = tips[backwards, ::-1]
        shapes = [s[::-1] if back else s for s, back in zip(shapes, backwards, strict=True)]
    else:
        snap_km = settings["road.snap_m"] / 1000
        node = _joined(in_space(tips.reshape(-1, 2), geographic), snap_km, file.name).reshape(-1, 2)
        first = np.unique(node, return_index=True)[1]
        draft.add_nodes([_place_name(tip, geographic) for tip in tips.reshape(-1, 2)[first]])
        draft.nodes["named"][:] = False
        _note_doubtful_joins(file.name, node, tips, shapes, km, geographic, snap_km, findings)
    known = np.isfinite(tips[:, 0, 0])
    # Backwards, so that the first mention of a node gives its place.
    at, points = node[known].ravel()[::-1], tips[known].reshape(-1, 2)[::-1]
    draft.put(at, points, ("lon", "lat") if geographic else ("x", "y"))
    for k, (a, b) in enumerate(node.tolist()):
        shape = shapes[k] if len(shapes[k]) else None
        link = Link(a, b, float(km[k]), bool(columns["one_way"][row[k]]), int(row[k]), shape)
        draft.links.append(link.turned() if columns.backwards[row[k]] else link)
    return draft


def _require_lengths(columns: LinkColumns, layer: Layer, named: bool) -> None:
    unmeasured = ~columns.given("km")
    if layer.planar and unmeasured.any():
        raise BadInput(
            f"{layer.table.name}: the coordinates are not longitude and latitude ({layer.planar}), "
            "so the lines cannot be measured. Export the layer in EPSG:4326, or give each line "
            "its km."
        )
    bare = (k for k, parts in enumerate(layer.parts) if not parts and (unmeasured[k] or not named))
    columns.fault(bare, "", lambda _: "a link without a line needs a from, a to and a km.")


def _lines(
    layer: Layer, given_km: Floats, named: bool, draft: Draft, findings: Findings
) -> tuple[Indices, list[Floats], Floats]:
    """Each link's row, shape and length. Without named ends, each part of a feature is a link."""
    row = np.repeat(np.arange(len(layer.parts)), [len(parts) for parts in layer.parts])
    shapes = [part for parts in layer.parts for part in parts]
    part_km = shape_lengths(shapes, not layer.planar)
    measured = np.bincount(row, part_km, len(layer.parts)).astype(float)
    ratio = stretch(given_km, measured)
    if layer.planar:
        draft.km_per_unit = ratio if ratio > 0 else 1.0
        shapes = [shape * draft.km_per_unit for shape in shapes]
    else:
        check_lengths(layer.table.name, ratio, True, findings)
    km = np.where(np.isnan(given_km), measured, given_km)
    if named:
        whole = [np.concatenate([_NO_SHAPE, *parts]) * draft.km_per_unit for parts in layer.parts]
        return np.arange(len(km)), whole, km
    share = np.divide(
        part_km, measured[row], out=1 / np.bincount(row)[row], where=measured[row] > 0
    )
    return row, shapes, km[row] * share


def _drawn_backwards(node: Indices, tips: Floats) -> Flags:
    """A line may be drawn from its `to` end: then its tips match the other lines' that way."""
    ends = list(zip(node.tolist(), np.round(tips, 3).tolist(), strict=True))
    seen = Counter((n, *tip) for pair, own in ends for n in pair for tip in own)
    return np.array(
        [seen[a, *q] + seen[b, *p] > seen[a, *p] + seen[b, *q] for (a, b), (p, q) in ends]
    )


def _joined(ends: Floats, snap_km: float, name: str) -> Indices:
    """The node of each end, numbered as they first appear."""
    points, point = np.unique(ends, axis=0, return_inverse=True)
    tree = search_tree(points)
    if tree.count_neighbors(tree, snap_km) > _MOST_NEAR_ENDS * len(points):
        raise BadInput(
            f"road.snap_m: hundreds of ends in {name} are this near each other. Lower it."
        )
    a, b = tree.query_pairs(snap_km, output_type="ndarray").T
    graph = coo_matrix((np.ones(len(a)), (a, b)), (len(points), len(points)))
    group = connected_components(graph, directed=False)[1][point.ravel()]
    return np.argsort(np.argsort(np.unique(group, return_index=True)[1]))[group]


def _place_name(point: Floats, geographic: bool) -> str:
    x, y = point.tolist()
    if not geographic:
        return f"x{x:.9g}_y{y:.9g}"
    return f"{abs(y):.10g}{'NS'[int(y < 0)]}_{abs(x):.10g}{'EW'[int(x < 0)]}"


def _note_doubtful_joins(
    name: str,
    node: Indices,
    tips: Floats,
    shapes: list[Floats],
    km: Floats,
    geographic: bool,
    snap_km: float,
    findings: Findings,
) -> None:
    if (lost := (node[:, 0] == node[:, 1]) & (km > 0) & (km <= 2 * snap_km)).any():
        findings.notes.append(
            f"{name}: the two ends of {counted(lost.sum(), 'line')} are one node, which loses "
            f"{km[lost].sum():.3g} km of road. A lower road.snap_m keeps them apart."
        )
    inner = np.concatenate([_NO_SHAPE, *(shape[1:-1] for shape in shapes)])
    owner = np.repeat(np.arange(len(shapes)), [len(shape) - 2 for shape in shapes])
    dead = np.flatnonzero(np.bincount(node.ravel())[node.ravel()] == 1)
    if len(inner) and len(dead):
        points = tips.reshape(-1, 2)[dead]
        apart, nearest = search_tree(in_space(inner, geographic)).query(
            in_space(points, geographic)
        )
        if (touching := (apart <= snap_km) & (owner[nearest] != dead // 2)).any():
            findings.notes.append(
                f"{name}: {counted(touching.sum(), 'line ends', 'lines end')} on the middle of "
                f"another, first at {_place_name(points[touching][0], geographic)}. Only ends "
                "are joined: split the lines at their junctions."
            )


def from_graphml(file: TextFile, settings: Settings) -> tuple[Draft, Columns] | None:
    """The road, and the columns of the graph's own nodes."""
    graph, findings = read_graph(file), settings.findings
    faults = len(findings.faults)
    nodes = Columns(_node_table(graph.nodes, settings), settings.node_rules, findings)
    nodes.labels("node")
    edges, unit = replace(graph.edges, mapping=file.mapping), settings["road.length_unit"]
    if as_table(edges, "road.links", RULES).find("km") is None and edges.find("length"):
        edges = replace(edges, mapping={**edges.mapping, "km": "length"})
    if edges.mapping.get("km") == "length" and not unit:
        unit = "m"
        findings.notes.append(f"{file.name}: read length in metres, as OSMnx writes it.")
    drawn = any(map(len, graph.shapes))
    columns = LinkColumns(edges, settings, unit, ["km"] * drawn)
    ids = {label: k for k, label in enumerate(graph.nodes.columns[0])}
    from_, to = (columns.indices(end, ids, f"the nodes of {file.name}") for end in ("from", "to"))
    if len(findings.faults) > faults:
        return None
    draft = Draft(file.name, columns.table, settings.node_rules)
    draft.fill(draft.add_nodes(nodes["node"]), nodes)
    _settle_coordinates(draft, from_, to, columns["km"], graph.crs)
    position, geographic = draft.positions(), draft.geographic
    shapes = [
        _from_tail(shape * draft.km_per_unit, position[a]) if len(shape) else position[[a, b]]
        for shape, a, b in zip(graph.shapes, from_, to, strict=True)
    ]
    measured = shape_lengths(shapes, geographic) if geographic else np.full(len(to), np.nan)
    check_lengths(file.name, stretch(columns["km"], measured), True, findings)
    columns.values["km"] = np.where(np.isnan(columns["km"]), measured, columns["km"])
    if np.isnan(columns["km"]).any():
        cause = missing_columns(columns.table, ["km"], RULES)
        raise BadInput(f"{cause}\nOnly edges in longitude and latitude can be measured.")
    # A directed edge says its own direction. OSMnx gives a two-way road an edge for each.
    arcs = set(zip(from_.tolist(), to.tolist(), strict=True))
    said_two_way = graph.directed & columns.given("one_way") & ~columns["one_way"]
    if lone := [k for k in np.flatnonzero(said_two_way) if (to[k], from_[k]) not in arcs]:
        findings.notes.append(
            f"{columns.table.place(int(lone[0]))}: this directed edge, and {len(lone) - 1:,} more, "
            "have no opposite. They are one-way, though their data says otherwise."
        )
    columns.values["one_way"] = columns["one_way"] | graph.directed
    columns.backwards &= ~graph.directed
    own = [shape if len(given) else None for shape, given in zip(shapes, graph.shapes, strict=True)]
    draft.links = _paired(columns.links(from_, to, own))
    return draft, nodes


def _node_table(table: Table, settings: Settings) -> Table:
    """With those of the case's [columns.nodes] that the graph has, or that no other file may."""
    mapping = {
        name: header
        for name, header in settings.columns.get("nodes", {}).items()
        if not header or table.find(header) is not None or not settings.given("road.nodes")
    }
    if not any(axis in mapping or table.find(axis) for axis in ("x", "lon")):
        for x, y in (pair for pair in _COORDINATES if all(map(table.find, pair))):
            mapping |= {"x": x, "y": y}
    return as_table(replace(table, mapping=mapping), "road.nodes", settings.node_rules)


def _settle_coordinates(draft: Draft, from_: Indices, to: Indices, km: Floats, crs: str) -> None:
    """Turn x and y into lon and lat if that is what they are, or else into km."""
    if draft.geographic:
        return
    points, everyone = draft.positions(), np.arange(len(draft))
    tails, heads = points[from_], points[to]
    if not why_not_degrees(points, crs) and (crs or are_degrees(points, tails, heads, km)):
        draft.put(everyone, points, ("lon", "lat"))
        draft.put(everyone, np.full(points.shape, np.nan), ("x", "y"))
    elif (ratio := stretch(km, distances_km(tails, heads, False))) > 0:
        draft.km_per_unit = ratio
        draft.put(everyone, points * ratio, ("x", "y"))


def _from_tail(shape: Floats, tail: Floats) -> Floats:
    return shape[::-1] if np.hypot(*shape[-1] - tail) < np.hypot(*shape[0] - tail) else shape


def _paired(links: list[Link]) -> list[Link]:
    """Opposite edges of nearly one length become one two-way link, in the first one's place."""
    waiting: dict[tuple[int, int], list[Link]] = defaultdict(list)
    result = {link.row: link for link in links}
    # Longest first, so that the last edge to wait is the nearest in length.
    for link in sorted((link for link in links if link.one_way), key=lambda link: -link.km):
        opposite = waiting[link.to, link.from_]
        if opposite and opposite[-1].km - link.km <= _SAME_LENGTH * opposite[-1].km + 1e-12:
            first, second = sorted([opposite.pop().row, link.row])
            result[first] = result[first]._replace(km=link.km, one_way=False)
            del result[second]
        else:
            waiting[link.from_, link.to].append(link)
    return list(result.values())
