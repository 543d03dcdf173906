"""An interior-point solver for second-order cone programs, one at a time or in batches."""

from . import formats
from ._cores import usable_cores
from ._problem import Cones, Problem
from ._read import read
from ._settings import Settings
from ._solution import BatchSolution, Residuals, Solution, Status
from ._solver import Solver, solve
from .compiling.ahead import compile_ahead, list_kernels
from .kernels.jit import kernel, on_first_compile

__all__ = [
    "BatchSolution",
    "Cones",
    "Problem",
    "Residuals",
    "Settings",
    "Solution",
    "Solver",
    "Status",
    "compile_ahead",
    "formats",
    "kernel",
    "list_kernels",
    "on_first_compile",
    "read",
    "solve",
    "usable_cores",
]
