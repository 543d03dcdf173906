"""Hashes of what a case was read from, by which a curve's folder knows its own plans."""

from __future__ import annotations

import copyreg
import hashlib
import io
import json
import pickle
from typing import Any

from ..base.fields import rules_of
from ..case.case import Case
from ..case.keys import Vehicle
from ..readers.tables.table import Table
from ..readers.tables.text import BinaryFile, TextFile

# What the first release with curves pickled. These lists must never change.
_FIRST_TOP_KEYS = ("name", "existing", "columns")
_FIRST_VEHICLE_KEYS = ("name", "range_km", "charge_minutes", "share")
_FIRST_FIELDS = {
    TextFile: "name text foreign_line notes mapping",
    BinaryFile: "name data",
    Table: "name headers columns rows delimiter row_word notes units role mapping at",
}


def digest(case: Case) -> str:
    """Of the keys that were set and the files' contents, so a new key does not change it."""
    given = {key: value for key, value in _given(case).items() if value is not None}
    return hashlib.sha256(json.dumps(given, sort_keys=True, default=_contents).encode()).hexdigest()


def first_digest(case: Case) -> str:
    """As folders of the first release with curves have it: of a pickle of that release's keys."""
    pickled = io.BytesIO()
    _FirstPickler(pickled, protocol=4).dump(_given(case))
    return hashlib.sha256(pickled.getvalue()).hexdigest()


def _given(case: Case) -> dict[str, Any]:
    """The settings without later keys that are not set. Sections hold only those that are."""
    rules = rules_of(Vehicle)
    given = {
        key: value
        for key, value in case._settings.items()
        if key in _FIRST_TOP_KEYS or value not in (None, [], ())
    }
    given["vehicles"] = [
        {k: v for k, v in vehicle.items() if k in _FIRST_VEHICLE_KEYS or v != rules[k].default}
        for vehicle in given.get("vehicles", ())
    ]
    return given


def _contents(source: Any) -> Any:
    if isinstance(source, Table):
        return [list(row) for row in (source.headers, source.units, *source.columns)]
    if isinstance(source, BinaryFile):
        return hashlib.sha256(source.data).hexdigest()
    return source.text


class _FirstPickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if type(thing) not in _FIRST_FIELDS:
            return NotImplemented
        names = _FIRST_FIELDS[type(thing)].split()
        state = {name: value for name, value in vars(thing).items() if name in names}
        return copyreg.__newobj__, (type(thing),), state  # type: ignore[attr-defined]
