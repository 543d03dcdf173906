"""The kernel cache, tried on a small package in fresh interpreters."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import conic

HEADER = "from conic.kernels.jit import kernel\n"
INNER = HEADER + "@kernel\ndef inner(x):\n    return x + {}\n"
OUTER = HEADER + "from .inner import inner\n@kernel\ndef outer(x):\n    return 2 * inner(x)\n"
SCRIPT = """
from conic.kernels.jit import on_first_compile
on_first_compile(lambda: print("compiling"))
from toy.outer import outer
print(outer(1))
"""


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in {"__init__": "", "inner": INNER.format(1), "outer": OUTER}.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    return tmp_path / "toy"


def run(folder, script=SCRIPT, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(Path(conic.__file__).parents[1]), **variables}
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_cache_notices_a_changed_import_and_a_damaged_file(toy):
    assert run(toy.parent) == ["compiling", "4"]
    assert run(toy.parent) == ["4"]
    (toy / "inner.py").write_text(INNER.format(5))
    assert run(toy.parent) == ["compiling", "12"]
    for index in (toy / "__pycache__").glob("*.nbi"):
        index.write_bytes(b"damaged")
    assert run(toy.parent) == ["compiling", "12"]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set by XDG")
def test_kernels_work_where_the_package_folder_cannot_be_written(toy):
    # A file in the folder's place stops root too, as permissions would not.
    blocked = toy / "__pycache__"
    blocked.write_text("")
    assert run(toy.parent, XDG_CACHE_HOME=str(blocked)) == ["compiling", "4"]
    elsewhere = str(toy.parent / "cache")
    assert run(toy.parent, XDG_CACHE_HOME=elsewhere) == ["compiling", "4"]
    assert run(toy.parent, XDG_CACHE_HOME=elsewhere) == ["4"]


def test_a_solve_imports_no_other_solver(tmp_path):
    script = """
import sys, conic
print(conic.solve(conic.Problem([1], [[-1]], [1], conic.Cones(nonneg=1))).status)
print(*{"cvxpy", "clarabel", "scipy.optimize", "gbd", "models"} & set(sys.modules))
"""
    assert run(tmp_path, script) == ["optimal"]
