"""Reading `plan.json`, whichever program wrote it.

Only the form is judged here. Whether the plan keeps the case's rules is for `check` to say.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn

from ..assets.asset import Listing
from ..assets.catalogue import LISTINGS, cost_parts, sizes_in
from ..base import limits
from ..base.errors import BadInput, quoted, suggestion
from ..case.plans import FORMAT, Charging, Cost, Lost, Plan, Step
from .tables.nesting import check_json
from .tables.table import cell_text
from .tables.text import TextFile, read_text

# A yearly cost is a product of several of a case's numbers.
_LARGEST_COST = limits.MAGNITUDE**6
_FLOW = ("origin", "destination", "vehicle")


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a `plan.json`, or the one in a folder. Raises `BadInput` if it is malformed."""
    return read_plan(read_text(Path(path, "plan.json") if os.path.isdir(path) else Path(path)))


def read_plan(file: TextFile) -> Plan:
    top = _Value(_parse(file), file.name)
    version = top["format"]
    if version.number() > FORMAT:
        version.refuse(
            f"this release reads format {FORMAT}, not {version.value}. Upgrade chargeplan"
        )
    if version.value != FORMAT:
        version.refuse(f"{version.value} is not a format of plans: it should be {FORMAT}")
    return Plan.of(
        case=top["case"].label(),
        status=top["status"].text(),
        lower_bound=top["lower_bound"].cost_or_none(),
        gap=top["gap"].cost_or_none(),
        cost=Cost.of(**top["cost"].numbers(Cost, ["total", *cost_parts()], _LARGEST_COST)),
        **{
            listing.key: tuple(_entry(listing, entry) for entry in top[listing.key])
            for listing in LISTINGS
            if top.should_hold(Plan, listing.key)
        },
        charging=tuple(_charging(flow) for flow in top["charging"]),
        lost=tuple(_lost(flow) for flow in top.get("lost") or ()),
        **_extras(top),
    )


@dataclass(frozen=True)
class _Value:
    """A part of the file, which knows its place."""

    value: Any
    file: str
    place: str = ""

    def refuse(self, cause: str) -> NoReturn:
        raise BadInput(f"{self.file}{', ' if self.place else ''}{self.place}: {cause}.")

    def _as(self, kind: Any, wanted: str) -> Any:
        if not isinstance(self.value, kind) or isinstance(self.value, bool):
            shown = "null" if self.value is None else quoted(self.value)
            self.refuse(f"{shown} should be {wanted}")
        return self.value

    def mapping(self) -> dict[str, Any]:
        return self._as(dict, "an object in { }")

    def __getitem__(self, key: str) -> "_Value":
        if key not in self.mapping():
            near = suggestion(key, self.value).removeprefix(" Did you mean ").removesuffix("?")
            self.refuse(f"the key {key!r} is missing" + (f" (there is {near})" if near else ""))
        return _Value(self.value[key], self.file, f"{self.place}.{key}".removeprefix("."))

    def get(self, key: str) -> "_Value | None":
        return None if self.mapping().get(key) is None else self[key]

    def __iter__(self) -> Any:
        for k, item in enumerate(self._as(list, "a list in [ ]")):
            yield _Value(item, self.file, f"{self.place}[{k}]")

    def number(self, largest: float = limits.MAGNITUDE) -> float:
        if not abs(self._as(int | float, "a number, without quotes")) <= largest:
            self.refuse(f"{quoted(self.value)} should be a finite number, at most {largest:g}")
        return self.value

    def should_hold(self, record: Any, key: str) -> bool:
        """A record's own fields are required. Those that assets add are optional."""
        return key in self.mapping() or any(field.name == key for field in fields(record))

    def numbers(
        self, record: Any, keys: list[str], largest: float = limits.MAGNITUDE
    ) -> dict[str, float]:
        return {key: self[key].number(largest) for key in keys if self.should_hold(record, key)}

    def cost_or_none(self) -> float | None:
        return None if self.value is None else self.number(_LARGEST_COST)

    def text(self) -> str:
        # JSON can spell half a character, which no file could then be written with.
        return self._as(str, "text in quotes").encode(errors="replace").decode()

    def label(self) -> str:
        value = self._as(str | int | float, "a label")
        return _text_label(value) if isinstance(value, str) else cell_text(value)

    def labels(self, *keys: str) -> tuple[str, ...]:
        """At these keys, or else of a list. A plan holds a million, so plain text is quick."""
        values = [*map(self.mapping().get, keys)] if keys else self._as(list, "a list in [ ]")
        if all(type(value) is str for value in values):
            return tuple(map(_text_label, values))
        return tuple(each.label() for each in (map(self.__getitem__, keys) if keys else self))


@lru_cache(maxsize=limits.SITES)
def _text_label(text: str) -> str:
    return cell_text(_Value(text, "").text())


def _parse(file: TextFile) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise BadInput(f"{file.name}: the key {quoted(key)} comes twice in one object.")
            found[key] = value
        return found

    check_json(file)
    try:
        return json.loads(file.text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        place = f"{file.name}, line {error.lineno}, column {error.colno}"
        raise BadInput(f"{place}: this is not valid JSON: {error.msg}.") from None
    except BadInput:
        raise
    except ValueError:
        cause = "it holds a number of thousands of digits"
        raise BadInput(f"{file.name}: this is not a plan: {cause}.") from None


def _entry(listing: Listing, entry: _Value) -> Any:
    labels = (entry[label].label() for label in listing.labels)
    place = dict(zip(listing.label_fields, labels, strict=True))
    sizes: dict[str, Any] = entry.numbers(listing.record, sizes_in(listing))
    if listing.pools and (pools := entry.get("chargers")) is not None:
        sizes["chargers"] = {_text_label(name): pools[name].number() for name in pools.mapping()}
    return listing.record.of(**place, **sizes)


def _charging(flow: _Value) -> Charging:
    route = flow.get("route")
    origin, destination, vehicle = flow.labels(*_FLOW)
    stops = Charging(origin, destination, vehicle, flow["stops"].labels())
    return stops.on(_group(flow), None if route is None else route.labels())


def _lost(flow: _Value) -> Lost:
    origin, destination, vehicle = flow.labels(*_FLOW)
    return Lost(origin, destination, vehicle, _group(flow))


def _group(flow: _Value) -> int:
    if (group := flow.get("group")) is None:
        return 1
    if group.number() % 1 or group.value < 1:
        group.refuse(f"{group.value} should be a whole number from 1")
    return int(group.value)


def _step(step: _Value) -> Step:
    bound, best = step["lower_bound"].cost_or_none(), step["best_cost"].cost_or_none()
    return Step(step["seconds"].number(), bound, best)


def _extras(top: _Value) -> dict[str, Any]:
    """Our own further keys. Another program may use their names for something else."""
    readers: dict[str, Callable[[_Value], Any]] = {
        "method": _Value.text,
        "seconds": _Value.number,
        "served_share": _Value.number,
        "baseline": _Value.cost_or_none,
        "built_with": lambda keys: {key: keys[key].number() for key in keys.mapping()},
        "overrides": _Value.mapping,
        "notes": lambda notes: tuple(note.text() for note in notes),
        "history": lambda steps: tuple(_step(step) for step in steps),
    }
    extras = {}
    for key, read in readers.items():
        with suppress(BadInput):
            extras[key] = read(top[key])
    return extras
