"""A case as the files of a new folder: its tables, and a TOML file with a comment on each key."""

import json
import textwrap
from collections.abc import Mapping
from typing import Any

from ..assets.catalogue import KINDS
from ..base.fields import Rule
from ..base.files import csv_text
from ..readers.roads.geojson import is_geojson
from ..readers.roads.graphml import is_graphml
from ..readers.roads.tntp import is_tntp
from ..readers.tables.settings import REPEATED, SECTIONS, TABLES
from ..readers.tables.table import Table
from ..readers.tables.text import BinaryFile, TextFile

Files = dict[str, str | bytes]

_INTRODUCTION = """\
# A chargeplan case. Files are named relative to this one, and money is in one currency, $ here.
# A line that starts with # and holds a key shows an option: remove the # to use it.
"""
# For optional keys that the case does not set. Those not here are left out.
_EXAMPLES: dict[str, Any] = {
    "road.max_station_gap_km": 60,
    "road.max_routes": 3,
    "road.max_detour": 0.1,
    "traffic.trips": "trips.csv",
    "traffic.daily_trips": 20000,
    "traffic.max_group_per_day": 200,
    "traffic.lost_per_trip": 50,
    "traffic.lost_per_km": 0.6,
    "traffic.detour_per_km": 1,
    "stations.whole_spots": False,
    "stations.simultaneity": 0.7,
    "stations.max_stations": 10,
    "pv.min_plant_mva": 1,
    "pv.max_plant_mva": 30,
    "grid.root_voltage": 1.03,
    "grid.min_voltage": 0.95,
    "grid.max_voltage": 1.05,
    "budget.max_investment": 50_000_000,
}
_METER_EXAMPLES: dict[str, Any] = {
    "stations.max_kw": 4000,
    "stations.line_km": 5,
    "stations.min_grid_share": 0.25,
    **{f"{kind.section}.{key}": v for kind in KINDS for key, v in kind.examples.items()},
    "prices.demand_per_kw": 100,
}
_MAP_EXAMPLES: dict[str, Any] = {"road.length_unit": "m", "road.snap_m": 25, "road.max_snap_km": 5}
# Options that need a file, a column or another key first.
_WITH_MORE = {
    "road.nodes": "road_nodes.csv",
    "road.sites": "sites.csv",
    "vehicles.kwh_per_km": 1.2,
    "vehicles.traffic_profile": "leisure",
    "stations.max_wait_minutes": 5,
    "prices.buy_profile": "buy",
    "prices.sell_profile": "sell",
}
_PROFILES = "scenario, probability, hour, traffic, pv, and each one that a load or a key names"
_CLASS_COLUMNS = "# At a site, the columns existing_spots_NAME and max_spots_NAME are this class's."
_FILE_NAMES = {"nodes": "road_nodes", "links": "road_links", "matpower": "feeder"}
_SUFFIXES = {".tntp": is_tntp, ".geojson": is_geojson, ".graphml": is_graphml}
_COMMENT_COLUMN, _WIDTH = 32, 100


def files_of(settings: Mapping[str, Any], name: str) -> Files:
    files: Files = {}
    lines = [_INTRODUCTION, f"name = {_toml(name)}"]
    about = "an earlier plan, all of which stands and is paid for"
    if settings.get("existing"):
        files["existing.json"] = settings["existing"].text
        lines.append(_commented('existing = "existing.json"', about))
    else:
        lines.append(_commented('# Or: existing = "plan.json"', about))
    links = settings["road"]["links"]
    examples = _EXAMPLES | (_MAP_EXAMPLES if is_geojson(links) or is_graphml(links) else {})
    examples |= {} if settings.get("grid") else _METER_EXAMPLES
    classes = settings["stations"], *settings.get("chargers", ())
    if any(keys.get("max_wait_minutes") for keys in classes):
        # A wait needs whole spots.
        del examples["stations.whole_spots"]
    for section, rules in SECTIONS.items():
        if (given := settings.get(section, {} if section == "budget" else None)) is None:
            continue
        for values in given if section in REPEATED else [given]:
            lines.append(f"\n[[{section}]]" if section in REPEATED else f"\n[{section}]")
            lines += [_CLASS_COLUMNS] * (section == "chargers")
            for key, rule in rules.items():
                lines += _key_lines(f"{section}.{key}", rule, values.get(key), examples, files)
    lines.append('\n# For other headers, add a section such as [columns.links] with km = "length".')
    for table, mapping in (settings.get("columns") or {}).items():
        lines.append(f"[columns.{table}]")
        lines += [f"{_toml(ours)} = {_toml(header)}" for ours, header in mapping.items()]
    return files | {"case.toml": "\n".join(lines) + "\n"}


def _key_lines(
    path: str, rule: Rule, value: Any, examples: Mapping[str, Any], files: Files
) -> list[str]:
    """A key with its comments. A file that it names is added to `files`."""
    key = path.partition(".")[2]
    if value is not None:
        value = _saved(key, value, files) if rule.kind == "file" else value
        line = f"{key} = {_toml(value)}"
    elif path in examples:
        line = f"# {key} = {_toml(examples[path])}"
    elif path in _WITH_MORE:
        line = f"# Or: {key} = {_toml(_WITH_MORE[path])}"
    else:
        return []
    if rule.kind != "file" or not line.endswith('.csv"'):
        return [_commented(line, rule.about)]
    indents: Any = {"initial_indent": "#   ", "subsequent_indent": "#     "}
    return [_commented(line, rule.about), *textwrap.wrap(_columns(key), _WIDTH, **indents)]


def _saved(key: str, source: TextFile | BinaryFile | Table, files: Files) -> str:
    """The name under which a key's file is added to `files`."""
    content: str | bytes
    if isinstance(source, Table):
        suffix, content = ".csv", csv_text(source.headers, zip(*source.columns, strict=True))
    elif isinstance(source, BinaryFile):
        suffix, content = ".mat", source.data
    else:
        suffix = next((suffix for suffix, fits in _SUFFIXES.items() if fits(source)), ".csv")
        suffix, content = ".m" if key == "matpower" else suffix, source.text
    files[name := _FILE_NAMES.get(key, key) + suffix] = content
    return name


def _columns(table: str) -> str:
    if table in ("sites", "profiles"):
        own = _PROFILES if table == "profiles" else "node, lon, lat; optional: those of the nodes"
        return f"columns: {own}"
    needed = [name for name, rule in TABLES[table].items() if rule.required]
    optional = [name for name in TABLES[table] if name not in needed]
    return f"columns: {', '.join(needed)}" + f"; optional: {', '.join(optional)}" * bool(optional)


def _commented(line: str, comment: str) -> str:
    return f"{line:<{_COMMENT_COLUMN}} # {comment}"


def _toml(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)
