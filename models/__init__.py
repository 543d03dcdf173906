"""Plan highway fast-charging stations and PV plants on a road network and a radial grid."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .case import Case
    from .errors import BadInput, NoPlan
    from .readers.case import load_case, make_case

# Names load on first use, so that `chargeplan --help` waits for neither scipy nor numba.
# None may be the name of a submodule: importing that submodule would replace it.
_HOMES = {
    "BadInput": "errors",
    "Case": "case",
    "NoPlan": "errors",
    "load_case": "readers.case",
    "make_case": "readers.case",
}

__all__ = [
    "BadInput",
    "Case",
    "NoPlan",
    "load_case",
    "make_case",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
