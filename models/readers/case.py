"""The front door: from a name, a TOML file or a dict to a validated `Case`."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..base.errors import BadInput, Findings, listed, quoted
from ..case.case import Case
from ..case.keys import Budget, ChargerKeys, Grid, Prices, Traffic, Vehicle
from .chargers import arrival_profiles, check_classes, check_vehicles
from .grids.grid import GridTables
from .plan import read_plan
from .roads.road import RoadTables
from .series.profiles import read_profiles
from .supply import (
    asset_keys,
    check_existing,
    check_prices,
    output_profiles,
    price_profiles,
    require_supply_keys,
)
from .tables.settings import Settings, doubtful_numbers, overridden, parse_toml
from .tables.text import read_text

_PAPER = Path(__file__).parent.parent / "cases" / "paper"
BUNDLED = {f"paper-{number}": _PAPER / f"case{number}.toml" for number in range(1, 7)}
BUNDLED |= {name: _PAPER.parent / name / "case.toml" for name in ("corridor", "trucks")}


def load_case(
    name_or_path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Case:
    """Read a case: a bundled one such as 'trucks', a TOML file, or a folder that holds one.

    `overrides` changes keys, as in {"pv.max_plants": 3}. Raises `BadInput` with all faults found.
    """
    path = locate(name_or_path)
    file = read_text(path)
    settings = parse_toml(file)
    settings.setdefault("name", path.resolve().parent.name if path.stem == "case" else path.stem)
    source = str(name_or_path) if path in BUNDLED.values() else str(path)
    return build_case(settings, overrides or {}, path.parent, source, doubtful_numbers(file))


def make_case(settings: Mapping[str, Any]) -> Case:
    """Build a case from a dict shaped like the TOML file.

    Each table is a path, or a mapping from column name to values (a data frame will do).
    """
    if not isinstance(settings, Mapping):
        raise BadInput(f"make_case needs a dict of sections, not {quoted(settings)}.")
    return build_case(settings, {}, Path(), "case")


def locate(name_or_path: str | os.PathLike[str]) -> Path:
    """The TOML file of a case."""
    name, path = os.fspath(name_or_path), Path(name_or_path)
    # A planner's own case wins over a bundled one of its name; a folder of results does not.
    if name in BUNDLED and not path.is_file() and not (path / "case.toml").is_file():
        return BUNDLED[name]
    if os.path.isdir(path):
        found = sorted(file for file in path.glob("*.toml") if not file.name.startswith("."))
        if path / "case.toml" in found or len(found) == 1:
            return path / "case.toml" if len(found) > 1 else found[0]
        holds = listed(file.name for file in found) or "no TOML file"
        raise BadInput(f"{path}: this folder holds {holds}. Name the case's file.")
    if not os.path.exists(path) and not path.suffix:
        raise BadInput(
            f"{name}: there is no such case. Give a TOML file, its folder, or one of "
            f"{listed(BUNDLED)}."
        )
    if path.suffix.lower() in (".csv", ".m", ".tntp", ".json", ".geojson", ".graphml", ".xlsx"):
        raise BadInput(f"{path}: a case is a TOML file. `chargeplan init DIR` writes one to edit.")
    return path


def build_case(
    given: Mapping[str, Any],
    overrides: Mapping[str, Any],
    folder: Path,
    source: str,
    notes: Sequence[str] = (),
) -> Case:
    findings = Findings()
    findings.notes += notes
    settings = Settings(overridden(given, overrides), folder, source, findings)
    check_classes(settings)
    check_vehicles(settings)
    if not (settings.given("prices.buy_profile") or settings.given("prices.sell_profile")):
        settings.check_order("prices.sell_per_kwh", "prices.buy_per_kwh")
    settings.check_order("pv.min_plant_mva", "pv.max_plant_mva")

    sections = settings.sections
    grid = GridTables(settings) if settings.given("grid") else None
    tables = RoadTables(settings, grid.buses["road_node"] if grid and grid.buses else ())
    road = tables.road(grid.index, grid.home) if grid else tables.road(None, "")
    traffic_fields: dict[str, Any] = dict(sections["traffic"], trips=tables.trips())
    grid_fields = grid.fields(tables.index, tables.home) if grid else None
    require_supply_keys(settings, road.nodes if road else None)
    outputs = output_profiles(settings, [grid.buses] if grid else [], tables.node_columns)
    named = (settings["scenarios.profiles"], grid and grid.loads, outputs, price_profiles(settings))
    scenarios = findings.attempt(read_profiles, *named, arrival_profiles(settings), findings)
    existing = settings.existing and findings.attempt(read_plan, settings.existing)
    findings.raise_faults()
    assert scenarios is not None

    case = Case.of(
        name=settings.name or "case",
        road=road,
        traffic=Traffic(**traffic_fields),
        vehicles=tuple(Vehicle(**vehicle) for vehicle in settings.repeated["vehicles"]),
        chargers=tuple(ChargerKeys(**keys) for keys in settings.repeated["chargers"]),
        **asset_keys(settings),
        grid=grid_fields and Grid(**grid_fields),
        budget=Budget(**sections["budget"]),
        existing=existing,
        prices=Prices(**sections["prices"]),
        scenarios=scenarios,
        _settings=settings.as_given(),
        _read=partial(build_case, folder=folder.absolute(), notes=notes),
    )
    # These find the faults that no single table shows: a trip with no route, a limit passed.
    for derived in ("routes", "feeder") if grid else ("routes",):
        findings.attempt(getattr, case, derived)
    findings.raise_faults()
    check_prices(case, settings)
    check_existing(case, settings)
    findings.raise_faults()
    # Set last, and not by `replace`, which would drop the arrays that the checks have built.
    object.__setattr__(case, "notes", tuple(dict.fromkeys(findings.notes)))
    return case
