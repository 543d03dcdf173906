"""GeoJSON: features as the rows of a table, with their lines or points."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

import numpy as np

from ...base import limits
from ...base.arrays import Floats
from ...base.errors import BadInput, counted, quoted
from ..tables.nesting import check_json
from ..tables.table import Table, cell_text, header_key, limit_cells
from ..tables.text import TextFile
from .coordinates import why_not_degrees

# How deep each kind of geometry nests its positions in lists.
_LINES = {"LineString": 1, "MultiLineString": 2}
_PLACES = {"Point": 0, "MultiPoint": 1, "Polygon": 2, "MultiPolygon": 3}


@dataclass(frozen=True)
class Layer:
    table: Table
    # For each row, the [points, 2] of each part of its geometry.
    parts: list[list[Floats]]
    # What shows that the coordinates are not degrees; '' if they are.
    planar: str


def is_geojson(source: Any) -> TypeGuard[TextFile]:
    if not isinstance(source, TextFile):
        return False
    by_name = source.name.lower().endswith((".geojson", ".json"))
    return by_name or bool(re.match(r'\s*\{\s*"', source.text) and '"Feature' in source.text)


def read_lines(file: TextFile) -> Layer:
    return _layer(file, _LINES, "line")


def read_points(file: TextFile) -> Layer:
    """The table has lon and lat, or x and y on a plane. An area stands for its middle."""
    layer = _layer(file, _PLACES, "point")
    table, axes = layer.table, ("x", "y") if layer.planar else ("lon", "lat")
    middles = [(p[0].min(axis=0) + p[0].max(axis=0)) / 2 if p else [None] * 2 for p in layer.parts]
    headers, columns = list(table.headers), list(table.columns)
    for k, axis in enumerate(axes):
        cells = [cell_text(middle[k]) for middle in middles]
        for own in [j for j, header in enumerate(headers) if header_key(header) == axis][::-1]:
            cells = [cell or old for cell, old in zip(cells, columns.pop(own), strict=True)]
            del headers[own]
        headers.append(axis)
        columns.append(cells)
    return replace(layer, table=replace(table, headers=headers, columns=columns))


def _layer(file: TextFile, kinds: dict[str, int], noun: str) -> Layer:
    document = _parsed(file)
    features = _features(document, file.name)
    rows, parts, records, others = [], [], list[dict[str, Any]](), []
    for number, feature in enumerate(features, start=1):
        place = f"{file.name}, feature {number}"
        geometry, properties = (_member(feature, key, place) for key in ("geometry", "properties"))
        own = [part for one in _geometries(geometry) for part in _parts(one, kinds, place)]
        if geometry.get("coordinates", geometry.get("geometries")) and not own:
            others.append(number)
            continue
        rows.append(number)
        parts.append(own)
        records.append({"id": feature["id"], **properties} if "id" in feature else properties)
    if not rows:
        raise BadInput(f"{file.name}: this GeoJSON holds no {noun}s.")
    notes = list(file.notes)
    if others:
        notes.append(
            f"{file.name}: skipped {counted(len(others), 'feature')} of another kind than {noun}s "
            f"(the first is feature {others[0]})."
        )
    headers = list(dict.fromkeys(key for record in records for key in record))
    limit_cells(file.name, len(headers) * len(rows))
    columns = [[_cell(record.get(key)) for record in records] for key in headers]
    headers = list(map(_cell, headers))
    table = Table(file.name, headers, columns, rows, ",", "feature", notes, mapping=file.mapping)
    points = np.concatenate([np.zeros((0, 2)), *(part for own in parts for part in own)])
    return Layer(table, parts, why_not_degrees(points, _crs(document)))


def _parsed(file: TextFile) -> Any:
    check_json(file)
    file.require_legible()
    try:
        return json.loads(file.text, strict=False)
    except ValueError as error:
        raise BadInput(f"{file.name}: this is not valid JSON: {str(error)[:120]}.") from None


def _features(document: Any, name: str) -> Sequence[Any]:
    kind = document.get("type") if isinstance(document, dict) else None
    features = [document] if kind == "Feature" else kind and document.get("features")
    if not isinstance(features, list):
        raise BadInput(
            f"{name}: this is no GeoJSON FeatureCollection. Export the layer as GeoJSON."
        )
    what, remedy = f"{name} has {{}} features", "Keep the main roads only."
    limits.enforce(len(features), limits.MAP_LINKS, what, remedy)
    return features


def _member(feature: Any, key: str, place: str) -> dict[str, Any]:
    member = (feature.get(key) or {}) if isinstance(feature, dict) else None
    if not isinstance(member, dict):
        raise BadInput(f"{place}: a feature is an object, and so is its {key}.")
    return member


def _geometries(geometry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    members = geometry.get("geometries")
    yield from (
        (m for m in members if isinstance(m, dict)) if isinstance(members, list) else [geometry]
    )


def _parts(geometry: dict[str, Any], kinds: dict[str, int], place: str) -> list[Floats]:
    depth, coordinates = kinds.get(str(geometry.get("type"))), geometry.get("coordinates")
    if depth is None or not coordinates:
        return []
    try:
        lists = [[coordinates]] if depth == 0 else [coordinates]
        for _ in range(depth - 1):
            lists = [inner for outer in lists for inner in outer]
        parts = [np.array([(x, y) for x, y, *_ in points], dtype=float) for points in lists]
    except (TypeError, ValueError, OverflowError):
        parts = [np.zeros(0)]
    least = 2 if kinds is _LINES else 1
    for part in parts:
        if part.ndim != 2 or len(part) < least or not abs(part).max() <= limits.MAGNITUDE:
            raise BadInput(
                f"{place}: {quoted(coordinates)} are not the coordinates of a {geometry['type']}."
            )
    return parts


def _cell(value: Any) -> str:
    # JSON may spell half of a character, which no file or page could hold.
    text = cell_text(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _crs(document: dict[str, Any]) -> str:
    crs = document.get("crs")
    properties = crs.get("properties") if isinstance(crs, dict) else None
    if not isinstance(properties, dict):
        return _cell(crs) if isinstance(crs, str) else ""
    return _cell(properties.get("name") or properties.get("code"))
