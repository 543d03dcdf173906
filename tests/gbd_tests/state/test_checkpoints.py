import json
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gbd
from gbd.state import checkpoint

from ..problems import facility_location

PROBLEM = facility_location(7, 8, 3, seed=2)


@pytest.fixture(scope="module")
def truth():
    return gbd.solve(PROBLEM, method="extensive").objective


def stop_at(nodes):
    return lambda step: step.nodes >= nodes and step.objective < np.inf


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "run.npz"
    assert gbd.solve(PROBLEM, checkpoint=path, progress=stop_at(6)).status == "interrupted"
    with np.load(path, allow_pickle=False) as archive:
        assert len(archive["node_bound"]) > 1
        return dict(archive)


def resume(path, problem=PROBLEM, **options):
    return gbd.solve(problem, checkpoint=path, resume=True, **options)


@pytest.mark.parametrize("method", gbd.METHODS)
def test_a_run_in_many_pieces_loses_nothing(tmp_path, truth, method):
    path, options = tmp_path / "run", {"method": method}
    before = gbd.solve(PROBLEM, checkpoint=path, progress=stop_at(1), **options)
    for nodes in (3, 6, 10**9):
        untouched = resume(path, time_limit=0, **options)
        assert untouched.objective == pytest.approx(before.objective, rel=1e-12)
        assert untouched.bound >= before.bound
        before = resume(path, progress=stop_at(nodes), **options)
        assert before.bound <= truth * (1 + 1e-9)
    assert before.status == "gap_reached"
    assert before.objective == pytest.approx(truth, rel=2e-6)
    assert os.listdir(tmp_path) == ["run"]


def test_resuming_with_a_tighter_gap_reopens_the_tree(tmp_path, truth):
    gbd.solve(PROBLEM, checkpoint=tmp_path / "run", gap=0.02)
    result = resume(tmp_path / "run", cut_groups=2)
    assert result.status == "gap_reached"
    assert result.objective == pytest.approx(truth, rel=2e-6)


KILLED = """
import json, os, signal, sys
import gbd, gbd.state.checkpoint
from tests.gbd_tests.state.test_checkpoints import PROBLEM

def die_while_saving(*_):
    os.kill(os.getpid(), signal.SIGKILL)

def progress(step):
    print(json.dumps([step.objective, step.bound]), flush=True)
    if step.nodes >= 6 and step.objective < float("inf"):
        os.fsync = die_while_saving

gbd.state.checkpoint.Checkpoint.is_due = lambda *_: True
gbd.solve(PROBLEM, checkpoint=sys.argv[1], progress=progress)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs kill -9")
def test_resuming_after_kill_9_in_the_middle_of_a_save(tmp_path, truth):
    command = [sys.executable, "-c", KILLED, tmp_path / "run"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[3])
    assert run.returncode == -signal.SIGKILL, run.stderr
    objective, bound = json.loads(run.stdout.splitlines()[-1])
    result = resume(tmp_path / "run")
    assert result.history[0].objective <= objective and result.history[0].bound >= bound
    assert result.objective == pytest.approx(truth, rel=2e-6)
    assert os.listdir(tmp_path) == ["run"]


def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    """The file was written by the first release. It must never be made anew."""
    rows = [gbd.Cone(c=[-3, -4, -5, -6], f=10)]
    needs = [[gbd.Cone(c=[3, 4, 5, 6], d=[1], f=-k), gbd.Cone(d=[1])] for k in (7.5, 12)]
    scenarios = [gbd.Scenario([4], need, 0.5) for need in needs]
    problem = gbd.from_cones([4, 5, 7, 9], rows, scenarios, integer=range(4), lower=0, upper=1)
    (tmp_path / "run").write_bytes((Path(__file__).parent / "checkpoint_1.npz").read_bytes())
    result = resume(tmp_path / "run", problem)
    assert result.history[0].bound > 15 and result.history[0].objective < np.inf
    assert (result.x.tolist(), result.objective) == ([0, 1, 0, 1], pytest.approx(18))


def test_a_checkpoint_of_another_problem_is_refused_and_kept(tmp_path, saved):
    np.savez(tmp_path / "run.npz", **saved)
    before = (tmp_path / "run.npz").read_bytes()
    with pytest.raises(gbd.CheckpointError, match="another problem"):
        resume(tmp_path / "run.npz", facility_location(12, 10, 4, seed=3))
    assert (tmp_path / "run.npz").read_bytes() == before


@pytest.mark.parametrize("name", [name for name in checkpoint._ARRAYS if name != "problem"])
def test_a_changed_or_missing_array_is_refused(tmp_path, saved, name):
    changed = saved | {name: (saved[name] == 0).astype(saved[name].dtype)}
    for arrays in (changed, {key: saved[key] for key in saved if key != name}):
        np.savez(tmp_path / "run.npz", **arrays)
        with pytest.raises(gbd.CheckpointError, match="damaged"):
            resume(tmp_path / "run.npz")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("version", lambda a: a * 0 + 4, "format 4"),
        ("bound", lambda a: a + 1e3, "bound is past"),
        ("bound", lambda a: a * np.nan, "bound does not fit"),
        ("x", lambda a: a + 0.5, "x is not feasible"),
        ("x", lambda a: a[1:], "x does not fit"),
        ("cut_slope", lambda a: a[:, 1:], "cut_slope does not fit"),
        ("cut_group", lambda a: a + 99, "cut_group does not fit"),
        ("branch_variable", lambda a: a + 99, "branch_variable does not fit"),
        ("node_depth", lambda a: a + 1, "does not fit"),
        ("node_bound", lambda a: a.astype(str), "wrong type"),
    ],
)
def test_wrong_contents_under_a_right_digest_are_refused(tmp_path, saved, name, change, message):
    arrays = saved | {name: np.asarray(change(saved[name]))}
    np.savez(
        tmp_path / "run.npz",
        **arrays | {"digest": checkpoint._digest(saved if name == "version" else arrays)},
    )
    with pytest.raises(gbd.CheckpointError, match=message):
        resume(tmp_path / "run.npz")


def test_without_its_tree_a_checkpoint_gives_its_point_and_not_its_bound(tmp_path, saved, truth):
    path = tmp_path / "run.npz"
    false = {name: saved[name] + truth for name in ("bound", "node_bound", "closed_bound")}
    np.savez(path, **saved | false | {"digest": checkpoint._digest(saved | false)})
    start = resume(path, keep_tree=False, time_limit=0)
    assert start.x == pytest.approx(saved["x"]) and start.bound <= truth
    with np.load(path) as archive:
        assert len(archive["cut_group"]) >= len(saved["cut_group"]) > 0
    assert resume(path).objective == pytest.approx(truth, rel=2e-6)


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_other_files_are_refused_and_never_unpickled(tmp_path, saved):
    path, mark = tmp_path / "run.npz", LeavesAMark(tmp_path / "mark")
    np.savez(path, **saved | {"x": np.array([mark], object)})
    for content in (path.read_bytes(), path.read_bytes()[:500], pickle.dumps(mark), b""):
        path.write_bytes(content)
        with pytest.raises(gbd.CheckpointError, match="not a checkpoint"):
            resume(path)
    assert not mark.path.exists()


@pytest.mark.parametrize("failures", [3, 10**9])
def test_a_full_disk_warns_once_and_the_run_goes_on(tmp_path, monkeypatch, truth, failures):
    tries = []

    def full(_):
        tries.append(None)
        if len(tries) <= failures:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(checkpoint.Checkpoint, "is_due", lambda *_: len(tries) < 5)
    with pytest.warns(RuntimeWarning, match="run: cannot save .* No space") as said:
        result = gbd.solve(PROBLEM, checkpoint=tmp_path / "run")
    assert len(said) == 1 and result.objective == pytest.approx(truth, rel=2e-6)
    assert os.listdir(tmp_path) == ["run"] * (failures == 3)


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(gbd.CheckpointError, match="no checkpoint"):
        resume(tmp_path / "run")
    with pytest.raises(gbd.CheckpointError, match="cannot save"):
        gbd.solve(PROBLEM, checkpoint=tmp_path / "absent" / "run")
