"""What the front door offers beside the solver."""

import os

import numpy as np
import pytest
from scipy import sparse

import conic
import gbd


def test_a_linear_program_follows_its_changes():
    lp = gbd.LinearProgram(np.array([1.0, 2.0]), np.zeros(2), np.full(2, 9.0))
    lp.add_rows([[1, 1]], 3)
    assert np.concatenate(lp.solve()) == pytest.approx([3, 0, 1])
    lp.set_bounds(np.array([0]), np.zeros(1), np.ones(1))
    assert np.concatenate(lp.solve()) == pytest.approx([1, 2, 2])
    lp.add_rows([[0, 1]], -np.inf, 1)
    assert lp.solve() is None


def test_a_linear_program_takes_scalars_lists_and_strided_arrays():
    lp = gbd.LinearProgram(np.ones(6), 2.0, 5.0)
    assert lp.solve()[0].tolist() == [2] * 6
    lp.set_bounds(np.arange(6)[::-2], 3, 4)
    lp.set_bounds(0, [1], np.float32(1))
    lp.set_bounds([], 0, 0)
    lp.add_rows(np.eye(6, dtype=bool)[2:5:2], np.array([4, 0, 5])[::2])
    assert lp.solve()[0].tolist() == [1, 3, 4, 3, 5, 3]


def outside(kind=sparse.csr_array):
    """A matrix of 2 by 2 with an index beyond it, as scipy allows."""
    matrix = kind(np.eye(2))
    matrix.indices[1] = 10**6
    return matrix


def two():
    return gbd.LinearProgram([1, 1], 0, 1)


def steered(**plugins):
    need = gbd.Scenario([2], [gbd.Cone(c=[1, 1], d=[1], f=-1.5), gbd.Cone(d=[1])])
    problem = gbd.from_cones([1, 1], [], [need], integer=[0, 1], lower=0, upper=1)
    gbd.solve(problem, plugins=gbd.Plugins(**plugins))


def guide_to(estimate):
    return lambda node: gbd.Guidance(gbd.Cuts([[1, 0]], 0), estimate)


def shortcut_in(variables):
    return lambda *_: gbd.Solutions([0.0], [0.0], [[0.0, 0.0]], variables)


NONNEG = conic.Cones(nonneg=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gbd.LinearProgram(np.ones(6), np.zeros(2), 1), r"lower has shape \(2,\)"),
        (lambda: gbd.LinearProgram(np.ones((2, 2)), 0, 1), "cost must be a vector"),
        (lambda: gbd.LinearProgram([1, np.nan], 0, 1), "cost holds NaN"),
        (lambda: gbd.LinearProgram(np.array([1j]), 0, 1), "cost must hold real"),
        (lambda: two().set_bounds([0, 1], [0], 1), "lower has shape"),
        (lambda: two().set_bounds([2], 0, 1), "columns names variable 2"),
        (lambda: two().set_bounds([-1], 0, 1), "columns names variable -1"),
        (lambda: two().set_bounds([2**32], 0, 1), "columns names variable 4"),
        (lambda: two().set_bounds([0, 0], 0, 1), "twice"),
        (lambda: two().set_bounds([0.5], 0, 1), "whole numbers"),
        (lambda: two().set_bounds([True, False], 0, 1), "mask"),
        (lambda: two().set_bounds([0], 0, None), "upper holds NaN"),
        (lambda: two().add_rows([[1, 1, 1]], 0), r"matrix has shape \(1, 3\)"),
        (lambda: two().add_rows([1, 1], 0), "must be a matrix"),
        (lambda: two().add_rows([[1, np.inf]], 0), "matrix holds NaN or infinity"),
        (lambda: two().add_rows([[1, 1]], [0, 0]), "lower has shape"),
        (lambda: two().add_rows(outside(), 0), "not a valid sparse"),
        (lambda: gbd.cluster(np.ones(3), 2, np.ones(3)), "features must be a matrix"),
        (lambda: gbd.cluster(np.ones((3, 1)), 2, np.ones(2)), "weight has shape"),
        (lambda: gbd.from_cones([1, 1], [gbd.Cone(outside())]), "constraint 0: A is not a valid"),
        (lambda: gbd.Scenarios([1, 1], outside(), np.eye(2), [0, 0], NONNEG, 1), "A is not a"),
        (lambda: conic.Problem([1, 1], outside(sparse.bsr_array), [0, 0], NONNEG), "A is not a"),
        (lambda: steered(priorities=[1, np.nan]), "priorities holds NaN"),
        (lambda: steered(guide=guide_to(np.zeros(1))), "estimate has shape"),
        (lambda: steered(guide=guide_to([0, np.nan])), "estimate holds NaN"),
        (lambda: steered(separator=lambda node: gbd.Cuts(outside(), 0)), "not a valid sparse"),
        (lambda: steered(separator=lambda node: gbd.Cuts([[1, 0]], [0, 0])), "lower of a plug"),
        (lambda: steered(separator=lambda node: node.sweep([1])), "to sweep has shape"),
        (lambda: steered(shortcut=shortcut_in([0, 2])), "variables names variable 2"),
        (lambda: steered(shortcut=shortcut_in([0, 0])), "twice"),
    ],
)
def test_an_array_that_does_not_fit_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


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
