"""The solver's settings."""

import numbers
from dataclasses import dataclass

from ._checks import whole_number


@dataclass(frozen=True, kw_only=True)
class Settings:
    """
    tolerance: for the relative residuals and gap of an optimum, and the residual of a certificate.
    reduced_tolerance: a solve that stalls within this ends as `reduced_accuracy`.
    max_iterations: for each attempt at a problem.
    time_limit: seconds for one call, whether of one problem or of a whole batch.
    verbose: print a line for each iteration of a single solve, or a summary of a batch.
    """

    tolerance: float = 1e-8
    reduced_tolerance: float = 1e-5
    max_iterations: int = 200
    time_limit: float | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        for name in ("tolerance", "reduced_tolerance"):
            value = getattr(self, name)
            if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
                raise ValueError(f"{name} must lie between 0 and 1, not {value!r}")
        iterations = whole_number("max_iterations", self.max_iterations, 0)
        object.__setattr__(self, "max_iterations", iterations)
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, numbers.Real) and limit >= 0):
            raise ValueError(f"time_limit must be None or at least 0 seconds, not {limit!r}")
