"""A new case to edit: a copy of another, perhaps with the planner's own road and grid."""

import os
from pathlib import Path
from typing import Any

from ..base.errors import BadInput, Findings, listed
from ..base.files import csv_text, write_bytes
from ..case.keys import KM_PER_UNIT
from ..readers.case import load_case
from ..readers.grids.matpower import read_matpower
from ..readers.roads import tntp
from ..readers.roads.geojson import is_geojson, read_lines, read_points
from ..readers.roads.graphml import read_graph
from ..readers.tables.settings import NODE_RULES, TABLES
from ..readers.tables.sources import read_source
from ..readers.tables.table import parse_table
from ..readers.tables.text import TextFile, read_text, read_text_or_mat
from .case_file import files_of

# For a new road in a case that had road.sites in its place.
_SPACING_KM = 50
_USUAL_PROFILES = ("traffic", "pv", "load")


class Starter:
    def __init__(self, template: str | Path) -> None:
        self._case = load_case(template)
        self._settings: dict[str, Any] = dict(self._case._settings)
        self._to_do: dict[str, str] = {}

    def use_network(self, file: TextFile, unit: str, coordinates: str | None) -> None:
        """A TNTP network."""
        network = tntp.read_network(file, KM_PER_UNIT[unit], Findings())
        headers, points = ["lon", "lat"], {}
        if coordinates:
            table = tntp.read_coordinates(read_text(Path(coordinates)), network)
            headers = list(table.headers[1:])
            points = {node: (x, y) for node, x, y in zip(*table.columns, strict=True)}
        optional = ["weight", "spare_kva", "status", "existing_spots", "max_spots"]
        rows = [[node, *points.get(str(node), ("", "")), *[""] * 5] for node in network.nodes]
        nodes = TextFile("road_nodes.csv", csv_text(["node", *headers, *optional], rows))
        self._use_road({"nodes": nodes, "links": file, "length_unit": unit})
        self._to_do["trips"] = "In road_nodes.csv, give the towns a weight; or add traffic.trips."

    def use_map(self, file: TextFile, unit: str | None) -> None:
        """GeoJSON lines or a GraphML graph."""
        (read_lines if is_geojson(file) else read_graph)(file)
        self._use_road({"links": file, "nodes": None, "length_unit": unit})
        self._to_do["trips"] = "Add traffic.trips; or list the towns in road.nodes, with a weight."

    def _use_road(self, keys: dict[str, Any]) -> None:
        self._settings["road"] |= {"sites": None} | keys
        self._settings["road"].setdefault("max_spacing_km", _SPACING_KM)
        self._settings["existing"] = None
        self._settings["traffic"].pop("trips", None)
        self._settings["traffic"].setdefault("gravity_exponent", 1.5)
        self._forget_headers("nodes", "links", "sites", "trips")
        if "grid" in self._settings:
            self._blank_buses(self._case.grid.buses.bus)

    def use_places(self, key: str, path: str) -> None:
        """A table or GeoJSON points as road.nodes or road.sites."""
        file = self._settings["road"][key] = read_source(path)
        if is_geojson(file):
            read_points(file)
        else:
            parse_table(file, NODE_RULES)
        self._forget_headers(key)
        if key == "sites":
            self._settings["road"].pop("max_spacing_km", None)

    def drop_grid(self) -> None:
        for section in ("grid", "pv"):
            self._settings.pop(section, None)
        self._settings["stations"].pop("line_share", None)
        self._settings["prices"].pop("voltage_deviation", None)

    def _forget_headers(self, *tables: str) -> None:
        for table in tables:
            self._settings["columns"].pop(table, None)

    def use_trips(self, path: str) -> None:
        file = read_source(path)
        if tntp.is_tntp(file):
            tntp.read_trips(file, Findings())
        else:
            parse_table(file, TABLES["trips"])
        self._settings["traffic"] |= {"trips": file, "daily_trips": None, "gravity_exponent": None}
        self._forget_headers("trips")
        self._to_do["trips"] = (
            "In case.toml, set traffic.daily_trips, unless the trips count electric vehicles a day."
        )

    def use_matpower(self, path: str) -> None:
        if not self._case.has_grid:
            raise BadInput(
                f"--matpower needs a case with a feeder, which {self._case.name} is not."
            )
        self._forget_headers("lines", "loads", "profiles")
        file, findings = read_text_or_mat(Path(path)), Findings()
        grid = read_matpower(file, findings)
        findings.raise_faults()
        self._settings["grid"] = {"matpower": file, "load_profile": "load"}
        self._blank_buses(tuple(grid.buses.columns[0]))
        scenarios, loads = self._case.scenarios, self._case.grid.loads.profile
        sources = ("traffic", "pv", loads[0] if loads else "traffic")
        prices = self._case.prices
        named = (prices.buy_profile, prices.sell_profile, *self._case.timing_profiles)
        kept = [name for name in dict.fromkeys(named) if name and name not in _USUAL_PROFILES]
        rows = (
            [name, scenarios.probability[k], hour]
            + [scenarios.profiles[source][k, hour] for source in (*sources, *kept)]
            for k, name in enumerate(scenarios.names)
            for hour in range(24)
        )
        text = csv_text(["scenario", "probability", "hour", *_USUAL_PROFILES, *kept], rows)
        self._settings["scenarios"] = {"profiles": TextFile("profiles.csv", text)}

    def _blank_buses(self, labels: tuple[str, ...]) -> None:
        text = csv_text(["bus", "road_node"], ([label, ""] for label in labels))
        self._forget_headers("buses")
        self._settings["grid"]["buses"] = TextFile("buses.csv", text)
        self._to_do["buses"] = (
            "In buses.csv, fill in road_node for each bus at which a station may connect."
        )

    def steps(self) -> list[str]:
        """What the planner has yet to do."""
        return [
            *self._to_do.values(),
            f"Edit case.toml and the tables: the rest is copied from {self._case.name}.",
        ]

    def write(self, folder: Path) -> list[str]:
        """Write the files, or none if any is there already. Returns their names."""
        files = files_of(self._settings, folder.resolve().name or "case")
        if present := [name for name in files if os.path.lexists(folder / name)]:
            raise BadInput(
                f"{folder} already holds {listed(present)}. Nothing was written: choose another "
                "folder."
            )
        for name, text in files.items():
            write_bytes(folder / name, text if isinstance(text, bytes) else text.encode())
        return sorted(files)
