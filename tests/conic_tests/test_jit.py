"""The kernel cache, tried on a small package in fresh interpreters."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import conic
from conic.compiling import cache

HEADER = "from conic import kernel\n"
INNER = HEADER + "@kernel\ndef inner(x):\n    return x + {}\n"
OUTER = HEADER + "from .inner import inner\n@kernel\ndef outer(x):\n    return 2 * inner(x)\n"
SCRIPT = """
from conic import on_first_compile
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
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    environment["PYTHONPATH"] = str(Path(conic.__file__).parents[1])
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_cache_notices_a_changed_import_and_a_damaged_file(toy):
    assert run(toy.parent) == ["compiling", "4"]
    assert run(toy.parent) == ["4"]
    (toy / "inner.py").write_text(INNER.format(5))
    assert run(toy.parent) == ["compiling", "12"]
    for file in toy.parent.glob("cache/*/*.kernel"):
        file.write_bytes(file.read_bytes().replace(b"ELF", b"elf")[:-1])
    assert run(toy.parent) == ["compiling", "12"]


def test_a_copy_shares_the_kernels_and_the_package_is_left_alone(toy):
    before = sorted(toy.rglob("*"))
    assert run(toy.parent) == ["compiling", "4"]
    assert sorted(toy.rglob("*")) == before
    copy = shutil.copytree(toy, toy.parent / "elsewhere" / "toy")
    assert run(copy.parent, NUMBA_CACHE_DIR=str(toy.parent / "cache")) == ["4"]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set by XDG")
def test_kernels_are_kept_where_the_home_cannot_be_written(toy):
    # A file in the folder's place stops root too, as permissions would not.
    blocked = toy.parent / "blocked"
    blocked.write_text("")
    places = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(toy.parent)}
    assert run(toy.parent, **places) == ["compiling", "4"]
    assert run(toy.parent, **places) == ["4"]
    (kept,) = toy.parent.glob("chargeplan-*")
    shutil.rmtree(kept)
    kept.write_text("")
    assert run(toy.parent, **places) == ["compiling", "4"]


def test_the_kernels_longest_unused_make_room(tmp_path, monkeypatch):
    for age, name in enumerate(["new.kernel", "used.kernel", "old.kernel", "other.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    cache._trim(tmp_path)
    assert {file.stem for file in tmp_path.iterdir()} == {"new", "used", "other"}


def test_other_internals_fall_back_to_the_cache_of_numba(toy):
    script = """
from numba.core import caching
caching.NullCache.load_overload = lambda self, sig, context, novelty=None: None
from toy.outer import outer
print(outer(1), len(outer.stats.cache_hits))
"""
    assert run(toy.parent, script) == ["4", "0"]
    assert run(toy.parent, script) == ["4", "1"]
    (toy / "inner.py").write_text(INNER.format(5))
    assert run(toy.parent, script) == ["12", "0"]
    assert not (toy / "__pycache__").exists()


AHEAD = """
import conic
from conic.compiling import ahead
from toy.outer import outer
from toy.inner import inner
ahead.usable_cores = lambda: 2
conic.compile_ahead("listing")
print(outer(1), len(outer.stats.cache_hits), len(inner.signatures))
"""


def test_listed_kernels_are_compiled_together(toy):
    script = (
        "import conic; from toy.outer import *; outer(1), inner(0.5); print(conic.list_kernels())"
    )
    listing = "".join(run(toy.parent, script, NUMBA_CACHE_DIR=str(toy.parent / "first")))
    assert listing == '["toy.inner:inner","float64"]["toy.outer:outer","int64"]'
    (toy.parent / "listing").write_text(listing.replace("][", ']\n["toy.gone:gone"]\n['))
    # The kernel that was called comes from the helper; this process compiles the other meanwhile.
    assert run(toy.parent, AHEAD) == ["4", "1", "1"]


@pytest.mark.skipif(os.name != "posix", reason="needs a shell script")
@pytest.mark.parametrize(("name", "is_started"), [("qgis", False), ("python3", True)])
def test_a_program_that_is_not_python_is_not_waited_for(toy, name, is_started):
    program = toy.parent / name
    program.write_text("#!/bin/sh\ntouch started\necho Welcome\nexec sleep 1000\n")
    program.chmod(0o755)
    (toy.parent / "listing").write_text(
        '["toy.inner:inner","float64"]\n["toy.outer:outer","int64"]'
    )
    script = f"import sys; sys.executable = {str(program)!r}{AHEAD}"
    assert run(toy.parent, script)[:2] == ["4", "0"]
    assert (toy.parent / "started").exists() == is_started


# Permissions do not stop root, so the script stands in for them.
READ_ONLY = """
import os
def refuse(*_):
    raise PermissionError
os.utime, os.access = refuse, lambda *_: False
"""


def test_a_read_only_cache_is_read(toy):
    assert run(toy.parent) == ["compiling", "4"]
    elsewhere = {"XDG_CACHE_HOME": str(toy.parent), "TMPDIR": str(toy.parent)}
    assert run(toy.parent, READ_ONLY + SCRIPT, **elsewhere) == ["4"]


@pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
def test_the_cache_of_whoever_installed_us_is_read_unless_others_can_write_it(toy):
    assert run(toy.parent) == ["compiling", "4"]
    (file,) = toy.parent.glob("cache/*/*.kernel")
    assert file.stat().st_mode & 0o777 == 0o644
    script = "import os; os.getuid = lambda: 54321" + SCRIPT
    elsewhere = {"XDG_CACHE_HOME": str(toy.parent), "TMPDIR": str(toy.parent)}
    assert run(toy.parent, script, **elsewhere) == ["4"]
    for path in (file, file.parent):
        path.chmod(0o777)
        assert run(toy.parent, script, **elsewhere) == ["compiling", "4"]
        path.chmod(0o755)


@conic.kernel
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


@conic.kernel
def head(values, count=2):
    if count > len(values):
        raise IndexError("too few")
    return values[:count].copy()


@conic.kernel
def caller(values):
    return head(values).sum() + head(values, count=3).sum() + factorial(4)


def test_kernels_call_kernels_as_in_numba():
    assert caller(np.arange(3.0)) == 1 + 3 + 24
    with pytest.raises(IndexError, match="too few"):
        caller(np.arange(2.0))


def test_a_solve_imports_no_other_solver(tmp_path):
    script = """
import sys, conic
print(conic.solve(conic.Problem([1], [[-1]], [1], conic.Cones(nonneg=1))).status)
print(*{"cvxpy", "clarabel", "scipy.optimize", "gbd", "models"} & set(sys.modules))
"""
    assert run(tmp_path, script, NUMBA_CACHE_DIR=os.environ.get("NUMBA_CACHE_DIR", "")) == [
        "optimal"
    ]
