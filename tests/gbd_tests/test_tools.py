"""What the front door offers beside the solver."""

import os

import numpy as np
import pytest

import gbd


def test_a_linear_program_follows_its_changes():
    lp = gbd.LinearProgram(np.array([1.0, 2.0]), np.zeros(2), np.full(2, 9.0))
    lp.add_rows([[1, 1]], 3)
    assert np.concatenate(lp.solve()) == pytest.approx([3, 0, 1])
    lp.set_bounds(np.array([0]), np.zeros(1), np.ones(1))
    assert np.concatenate(lp.solve()) == pytest.approx([1, 2, 2])
    lp.add_rows([[0, 1]], -np.inf, 1)
    assert lp.solve() is None


def test_the_group_that_varies_most_by_weight_is_split_first():
    rows = np.array([[0.0], [1], [100], [102]])
    assert gbd.cluster(rows, 3, np.ones(4)).tolist() == [0, 0, 1, 2]
    assert gbd.cluster(rows, 3, np.array([9.0, 9, 1, 1])).tolist() == [0, 2, 1, 1]
    assert gbd.cluster(np.ones((4, 2)), 3, np.ones(4)).tolist() == [0] * 4


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    gbd.replace_file(tmp_path / "file", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*file"):
        gbd.replace_file(tmp_path / "file", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": b"old"}


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    replace, holds = os.replace, [PermissionError(13, "Access is denied")] * 2

    def held(*paths):
        if holds:
            raise holds.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", held)
    gbd.replace_file(tmp_path / "file", b"new")
    assert (tmp_path / "file").read_bytes() == b"new"
