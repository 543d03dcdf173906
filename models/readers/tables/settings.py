"""The keys of a case: reading the TOML file, overriding keys, and checking each value."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from ...assets.catalogue import KINDS
from ...base import limits
from ...base.errors import BadInput, Findings, listed, quoted, suggestion
from ...base.fields import Rule, rules_of
from ...case.chargers import size_of
from ...case.keys import Budget, ChargerKeys, Grid, Prices, Road, Traffic, Vehicle
from ...case.plans import Plan
from ...case.tables import Buses, Lines, Links, Loads, Nodes, Trips
from .nesting import check_toml
from .sources import file_and_sheet, path_of, read_source
from .table import Table, cell_text, table_from_columns
from .text import BinaryFile, TextFile, read_text_or_mat

SECTIONS: dict[str, dict[str, Rule]] = {
    "road": rules_of(Road),
    "traffic": rules_of(Traffic),
    "vehicles": rules_of(Vehicle),
    **{kind.section: rules_of(kind.Keys) for kind in KINDS if kind.Keys},
    "chargers": rules_of(ChargerKeys),
    "grid": rules_of(Grid),
    "prices": rules_of(Prices),
    "budget": rules_of(Budget),
    "scenarios": {"profiles": Rule("file", "table of typical days, hour by hour")},
}
# Those that come once for each of something, which has a name; and what that is called.
REPEATED = {"vehicles": "vehicle type", "chargers": "further class of charger"}
OPTIONAL_SECTIONS = {"grid", "budget", "chargers"} | {kind.section for kind in KINDS[1:]}
NODE_RULES = rules_of(Nodes) | {n: rule for kind in KINDS for n, rule in kind.node_columns.items()}
# What [columns] calls each table, and its columns. A profile may have any name.
TABLES: dict[str, Mapping[str, Rule]] = {
    "nodes": NODE_RULES,
    "sites": NODE_RULES,
    "links": rules_of(Links),
    "trips": rules_of(Trips) | {"vehicle": Rule("text", default="")},
    "buses": rules_of(Buses),
    "lines": rules_of(Lines),
    "loads": rules_of(Loads),
    "profiles": {},
}
_TOP_KEYS = ("name", "existing", "columns")
_HEADER = Rule("text")
_THOUSANDS = re.compile(r"(?m)^[ \t]*([\w.]+)[ \t]*=[ \t]*([1-9]\d{0,2}\.\d{3})[ \t]*(?:#.*)?$")
_NAME = Rule("text", "names the case in its plan")
_KEYS = [f"{section}.{key}" for section, rules in SECTIONS.items() for key in rules]


def parse_toml(file: TextFile) -> dict[str, Any]:
    check_toml(file)
    try:
        return tomllib.loads(file.text)
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = file.text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = ""
        if "\\" in line:
            hint = " Write paths with / or in 'single quotes'."
        elif re.search(r"=\s*[\d.]+,\d", line):
            hint = " Write numbers with a decimal point and no commas."
        elif re.search(r"=\s*[^\d\s\"'\[{+-]", line):
            hint = ' Text goes in "straight quotes"; true and false are in lower case.'
        shown = f" The line is {quoted(line)}." if line else ""
        raise BadInput(f"{file.name}: this is not valid TOML: {error}.{shown}{hint}") from None


def doubtful_numbers(file: TextFile) -> list[str]:
    """Notes on numbers such as 163.000, which much of the world writes for thousands."""
    rules = {key: rule for section in SECTIONS.values() for key, rule in section.items()}
    notes = []
    for found in _THOUSANDS.finditer(file.text):
        key, number = found[1].rpartition(".")[2], found[2]
        is_large = re.search("cost|investment|trips|_kw$|max_kwh", key)
        if key in rules and rules[key].most > 1000 and (is_large or number.endswith("00")):
            line = file.text.count("\n", 0, found.start()) + 1
            notes.append(
                f"{file.name}, line {line}: {key} = {number} is read as {float(number):g}. If it "
                f"means {number.replace('.', ',')}, write {number.replace('.', '')}."
            )
    return notes


def overridden(settings: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the settings with keys such as 'pv.max_plants' or 'vehicles.200km.share' set."""
    result = {name: _copied(value) for name, value in settings.items()}
    findings = Findings()
    for path, value in overrides.items():
        with findings.collecting():
            _override(result, str(path).strip(), value)
    findings.raise_faults()
    return result


def _copied(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [dict(item) if isinstance(item, Mapping) else item for item in value]
    return dict(value) if isinstance(value, Mapping) else value


def _override(settings: dict[str, Any], path: str, value: Any) -> None:
    if path == "existing" and isinstance(value, str | os.PathLike) and os.path.exists(value):
        value = Path(value).absolute()
    if path in (*_TOP_KEYS, *REPEATED) or (path in OPTIONAL_SECTIONS and value is None):
        settings[path] = _copied(value)
        return
    section, _, rest = path.partition(".")
    if section == "columns":
        _override_header(settings, rest, value)
        return
    which, _, key = rest.rpartition(".") if section in REPEATED else ("", "", rest)
    rule = SECTIONS.get(section, {}).get(key)
    if rule is None:
        shown = path if len(path) <= 100 else quoted(path)
        raise BadInput(f"Cannot set {shown}: there is no such key.{_nearest_key(section, key)}")
    is_path = rule.kind == "file" and isinstance(value, str | os.PathLike)
    if is_path and os.path.exists(file_and_sheet(os.fspath(value))[0]):
        # A path typed on the command line means what it would to any other command.
        value = Path(value).absolute()
    if section in REPEATED:
        targets = _called(settings, section, which, path)
    else:
        if settings.get(section) is None and value is not None:
            settings[section] = {}
        targets = [settings.get(section)]
    for target in targets:
        if isinstance(target, dict):
            target[key] = value


def _override_header(settings: dict[str, Any], rest: str, value: Any) -> None:
    """Set 'links.km' to a header, or 'links' to a whole mapping."""
    table, _, name = rest.partition(".")
    tables = settings["columns"] = settings.get("columns") or {}
    if isinstance(tables, dict):
        earlier = tables.get(table)
        earlier = earlier if isinstance(earlier, Mapping) else {}
        tables[table] = {**earlier, name: value} if name else {} if value is None else value


def _called(settings: Mapping[str, Any], section: str, name: str, path: str) -> list[Any]:
    """The repeated section of this name, or all if none is named."""
    given = settings.get(section)
    each = [own for own in given if isinstance(own, dict)] if isinstance(given, list) else []
    names = [cell_text(own.get("name")) for own in each]
    if not names or (name and name not in names):
        known = (
            f"the {section} are called {listed(names)}" if names else f"there is no [[{section}]]"
        )
        first = " The first class has the keys of [stations]." * (section == "chargers")
        raise BadInput(f"Cannot set {path}: {known}.{first}")
    return [each[names.index(name)]] if name else each


def _nearest_key(section: str, key: str) -> str:
    if key not in SECTIONS.get(section, {}):
        elsewhere = [path for path in _KEYS if path.endswith(f".{key or section}")]
        # A further class repeats the keys of the first.
        elsewhere = [path for path in elsewhere if not path.startswith("chargers.")]
        if elsewhere:
            return f" Did you mean {' or '.join(repr(path) for path in elsewhere)}?"
    within = suggestion(key, SECTIONS.get(section, ()))
    return within.replace(" '", f" '{section}.") or suggestion(f"{section}.{key}", _KEYS)


class Settings:
    """The checked value of every key. One that is faulty is reported and left as None."""

    def __init__(self, given: Mapping[str, Any], folder: Path, source: str, findings: Findings):
        self._folder, self._source, self.findings = folder, source, findings
        self._given: set[str] = set()
        for name in given:
            if name not in _TOP_KEYS and name not in SECTIONS:
                hint = suggestion(str(name), [*_TOP_KEYS, *SECTIONS]) or _nearest_key("", str(name))
                self.fault(str(name), f"there is no such section or key.{hint}")
        self.name = self._value("name", _NAME, given["name"]) if given.get("name") else None
        self.repeated = {name: self._repeated(name, given.get(name)) for name in REPEATED}
        self.class_columns = _class_columns([keys["name"] for keys in self.repeated["chargers"]])
        self.node_rules = NODE_RULES | self.class_columns
        self.columns = self._headers(given.get("columns"))
        self.existing = self._earlier_plan(given.get("existing"))
        self.sections = {
            name: self._section(name, name, given.get(name))
            for name in SECTIONS
            if name not in REPEATED
        }

    def __getitem__(self, path: str) -> Any:
        section, key = path.split(".")
        return self.each(section.partition("[")[0])[section][key]

    def given(self, path: str) -> bool:
        """Whether the key was set, rightly or wrongly."""
        return path in self._given

    def fault(self, path: str, cause: str) -> None:
        self.findings.faults.append(f"{self._source}, {path}: {cause}")

    def require(self, *paths: str, reason: str = "") -> None:
        """Keys that are optional only where something else stands in for them."""
        for path in paths:
            section, key = path.split(".")
            if not self.given(path) and self.given(section):
                about = SECTIONS[section.partition("[")[0]][key].about
                self.fault(path, f"this key is missing ({about}).{reason}")

    def check_order(self, lower: str, upper: str) -> None:
        if None not in (self[lower], self[upper]) and self[lower] > self[upper]:
            self.fault(lower, f"{self[lower]:g} is above {upper}, {self[upper]:g}.")

    def each(self, name: str) -> dict[str, dict[str, Any]]:
        """The values of each section of this name, by its path: 'stations', or 'vehicles[2]'."""
        if name not in REPEATED:
            return {name: self.sections[name]}
        return {f"{name}[{k}]": values for k, values in enumerate(self.repeated[name], start=1)}

    def as_given(self) -> dict[str, Any]:
        """The keys that were set, in a form that can be checked again without the files."""

        def set_in(name: str) -> list[dict[str, Any]]:
            return [
                {key: value for key, value in values.items() if self.given(f"{path}.{key}")}
                for path, values in self.each(name).items()
            ]

        repeated = {name: set_in(name) for name in REPEATED if self.repeated[name]}
        sections = {name: set_in(name)[0] for name in self.sections if self.given(name)}
        top = {"name": self.name, "existing": self.existing, "columns": self.columns}
        return {**top, **repeated, **sections}

    def _earlier_plan(self, given: Any) -> TextFile | None:
        """The text of a plan, from its file, its folder or the plan itself."""
        if isinstance(given, Plan):
            return TextFile("existing", given.to_json())
        if isinstance(given, str | os.PathLike):
            is_folder = os.path.isdir(self._folder / given)
            return self._value(
                "existing", Rule("file"), Path(given, "plan.json") if is_folder else given
            )
        if given is not None and not isinstance(given, TextFile):
            self.fault("existing", f"{quoted(given)} must be the name of a plan.json, in quotes.")
            return None
        return given

    def _repeated(self, name: str, given: Any) -> list[dict[str, Any]]:
        if name in OPTIONAL_SECTIONS and (given is None or (isinstance(given, list) and not given)):
            return []
        if not isinstance(given, list) or not given:
            self.fault(name, f"give each {REPEATED[name]} its own [[{name}]] section.")
            return []
        return [
            self._section(name, f"{name}[{k}]", own or {}) for k, own in enumerate(given, start=1)
        ]

    def _section(self, name: str, path: str, given: Any) -> dict[str, Any]:
        rules = SECTIONS[name]
        if given is None and name in OPTIONAL_SECTIONS:
            return {key: None if rule.required else rule.default for key, rule in rules.items()}
        if not isinstance(given, Mapping):
            self.fault(path, f"there must be a section [{name}] with the keys {listed(rules, 12)}.")
            return dict.fromkeys(rules)
        self._given.add(path)
        misspelt = ""
        for key in given:
            if key not in rules:
                hint = _nearest_key(name, str(key))
                self.fault(f"{path}.{key}", f"there is no such key.{hint}")
                misspelt += hint
        values = {}
        for key, rule in rules.items():
            values[key] = None if rule.required else rule.default
            if given.get(key) is not None:
                self._given.add(f"{path}.{key}")
                values[key] = self._value(f"{path}.{key}", rule, given[key])
            elif rule.required and f"'{name}.{key}'" not in misspelt:
                self.fault(f"{path}.{key}", f"this key is missing ({rule.about}).")
        return values

    def _value(self, path: str, rule: Rule, value: Any) -> Any:
        try:
            if rule.kind == "file":
                return self._file(path, value)
            return _checked(rule, value.item() if getattr(value, "ndim", None) == 0 else value)
        except BadInput as error:
            self.fault(path, str(error))
            return None

    def _file(self, path: str, value: Any) -> TextFile | BinaryFile | Table:
        if isinstance(value, str | os.PathLike):
            name = os.fspath(value)
            if path == "grid.matpower":
                return read_text_or_mat(path_of(name, self._folder), name)
            value = read_source(name, self._folder)
        elif hasattr(value, "items"):
            value = table_from_columns(value, path)
        if isinstance(value, TextFile | Table):
            return replace(value, mapping=self.columns.get(path.partition(".")[2], {}))
        if isinstance(value, BinaryFile):
            return value
        raise BadInput(f"{quoted(value)} is neither a file's name nor a table of columns.")

    def _headers(self, given: Any) -> dict[str, dict[str, str]]:
        """The section [columns]: for each table, the header that holds each of our columns."""
        mappings: dict[str, dict[str, str]] = {}
        example = 'as in [columns.links] with km = "distance"'
        if given is not None and not isinstance(given, Mapping):
            self.fault("columns", f"give each table a section, {example}.")
            return mappings
        for table, mapping in (given or {}).items():
            if table not in TABLES or not isinstance(mapping, Mapping):
                hint = suggestion(str(table), TABLES) if table not in TABLES else ""
                self.fault(f"columns.{table}", f"name one of {listed(TABLES)}, {example}.{hint}")
                continue
            mappings[table] = {}
            known = self.node_rules if TABLES[table] is NODE_RULES else TABLES[table]
            for name, header in mapping.items():
                path = f"columns.{table}.{name}"
                if known and name not in known:
                    hint = suggestion(str(name), known) or f" It has {listed(known, 30)}."
                    if isinstance(header, str) and header in known:
                        hint = f' Ours comes first: {header} = "{name}".'
                    self.fault(path, f"the table has no such column.{hint}")
                elif header is not None:
                    checked = "" if header == "" else self._value(path, _HEADER, header)
                    mappings[table][str(name)] = checked or ""
        return mappings


def _class_columns(names: list[str | None]) -> dict[str, Rule]:
    """The columns of the nodes that these further classes of charger bring."""
    return {
        prefix + size_of(name): NODE_RULES[prefix + "spots"]
        for name in filter(None, names[: limits.CLASSES])
        for prefix in ("existing_", "max_")
    }


def _checked(rule: Rule, value: Any) -> Any:
    if rule.kind == "texts":
        texts = value if isinstance(value, list | tuple) else [value]
        return tuple(_checked(Rule("text"), text) for text in texts)
    if rule.kind == "flag":
        if not isinstance(value, bool):
            raise BadInput(f"{quoted(value)} must be true or false, without quotes.")
        return value
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if rule.kind == "text":
        if not (is_number or isinstance(value, str)) or not cell_text(value):
            raise BadInput(f"{quoted(value)} must be some text in quotes.")
        if rule.choices and value not in rule.choices:
            raise BadInput(f"{quoted(value)} is not one of {listed(rule.choices)}.")
        return cell_text(value)
    if not is_number:
        raise BadInput(f"{quoted(value)} must be a number, without quotes or a unit.")
    number = float(max(min(value, 1e300), -1e300) if isinstance(value, int) else value)
    if not rule.admits(number):
        raise BadInput(f"{rule.complaint(number)}.")
    return int(number) if rule.kind == "whole" else number
