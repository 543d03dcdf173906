"""Imports go one way, and the core needs only numpy, scipy and numba."""

import ast
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# llvmlite is part of numba.
NEEDED = {"numpy", "scipy", "numba", "llvmlite"} | sys.stdlib_module_names
ALLOWED = {
    "conic": {"conic", "cvxpy"},
    "gbd": {"conic", "gbd", "distributed"},
    "models": {"conic", "gbd", "models", "distributed", "matplotlib"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", ALLOWED)
def test_imports(package):
    names = {name for path in (ROOT / package).rglob("*.py") for name in imported(path)}
    assert "numpy" in names
    assert names - NEEDED <= ALLOWED[package]
