"""Plan highway fast-charging stations and PV plants on a road network and a radial grid."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .base.errors import BadInput, NoPlan, NoPlanFound, UnverifiedPlan
    from .case.case import Case
    from .case.plans import Plan
    from .formulation.formulation import standard_form
    from .readers.case import load_case, make_case
    from .readers.plan import load_plan
    from .report.drawing.figures import draw
    from .report.pages.case import write_description
    from .report.pages.curve import write_curve
    from .report.pages.plan import write_report
    from .report.tables import write_tables
    from .report.workbook import write_workbook
    from .review.review import Review, check
    from .solve.curve import Curve, curve
    from .solve.planner import plan

# Names load on first use, so that `chargeplan --help` waits for neither scipy nor numba.
# None may be the name of a submodule: importing that submodule would replace it.
_HOMES = {
    "BadInput": "base.errors",
    "Case": "case.case",
    "Curve": "solve.curve",
    "curve": "solve.curve",
    "NoPlan": "base.errors",
    "NoPlanFound": "base.errors",
    "Plan": "case.plans",
    "Review": "review.review",
    "UnverifiedPlan": "base.errors",
    "check": "review.review",
    "draw": "report.drawing.figures",
    "load_case": "readers.case",
    "load_plan": "readers.plan",
    "make_case": "readers.case",
    "plan": "solve.planner",
    "standard_form": "formulation.formulation",
    "write_curve": "report.pages.curve",
    "write_description": "report.pages.case",
    "write_report": "report.pages.plan",
    "write_tables": "report.tables",
    "write_workbook": "report.workbook",
}

__all__ = [
    "BadInput",
    "Case",
    "Curve",
    "NoPlan",
    "NoPlanFound",
    "Plan",
    "Review",
    "UnverifiedPlan",
    "check",
    "curve",
    "draw",
    "load_case",
    "load_plan",
    "make_case",
    "plan",
    "standard_form",
    "write_curve",
    "write_description",
    "write_report",
    "write_tables",
    "write_workbook",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
