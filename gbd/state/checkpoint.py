"""Saving a run, and taking it up again.

A checkpoint is a numpy `.npz` archive of plain arrays, read with pickling off. docs/gbd.md says
what each one holds.
"""

from __future__ import annotations

import hashlib
import io
import os
import time
import warnings
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gbd.problem.presolve import Reduction
from gbd.problem.standard_form import TwoStageProblem, shared_row
from gbd.state.files import replace_file
from gbd.state.nodes import Branch, Frontier
from gbd.state.plugins import Proposal
from gbd.subproblems.recourse import Recourse

VERSION = 3  # It has the arrays of 2, and lets a caller tell which release's plug-ins gave a bound.
_SECONDS_BETWEEN = 2.0  # the most work that a small run can lose
_WORK_FOR_EACH_SAVE = 50  # however large the tree grows, saving takes a small share of the time
_HASHED_AT_ONCE = 1 << 16  # numbers: whole copies of large scenarios would double the memory
_ARRAYS = {  # each one's type and number of dimensions
    "version": ("<i8", 0),
    "problem": ("<U64", 0),
    "bound": ("<f8", 0),
    "x": ("<f8", 1),
    "groups": ("<i8", 1),
    "cut_constant": ("<f8", 1),
    "cut_slope": ("<f8", 2),
    "cut_group": ("<i8", 1),
    "closed_bound": ("<f8", 0),
    "node_bound": ("<f8", 1),
    "node_depth": ("<i8", 1),
    "branch_variable": ("<i8", 1),
    "branch_value": ("<f8", 1),
    "branch_up": ("?", 1),
}
_ADDED_IN_2 = {"shared_cuts": ("<f8", 1), "shared_counts": ("<i8", 2), "has_details": ("?", 0)}


class CheckpointError(ValueError):
    """A checkpoint that cannot be used, and why."""


class Snapshot(NamedTuple):
    """A run's state, in the variables of its reduced problem."""

    bound: float
    best: Proposal | None
    frontier: Frontier


class Checkpoint:
    def __init__(
        self,
        path: Path,
        problem: TwoStageProblem,
        reduction: Reduction,
        recourse: Recourse,
        hidden: bytes | None,
    ) -> None:
        """The file speaks of `problem`, and so outlives any change in how that is reduced."""
        self._path, self._reduction, self._recourse = path, reduction, recourse
        self._problem, self._is_hidden = _fingerprint(problem, hidden), hidden is not None
        self._stores = [(cost.optimality, cost.feasibility) for cost in recourse.shared]
        self._due, self._has_point, self._is_failing = -np.inf, False, False
        if not os.path.isdir(path.parent):
            raise CheckpointError(f"{path}: cannot save the checkpoint: there is no such folder")

    def is_due(self, has_point: bool) -> bool:
        return time.monotonic() >= self._due or has_point > self._has_point

    def save(self, state: Snapshot) -> None:
        start, (bound, best, frontier), cuts = time.monotonic(), state, self._recourse.cuts.model
        branches = [branch for _, path in frontier.nodes for branch in path]
        contents = {
            "version": 1,
            "problem": self._problem,
            "bound": bound,
            "x": [] if best is None else self._reduction.expand(best.x),
            "groups": self._recourse.groups,
            "cut_constant": cuts.constant,
            "cut_slope": cuts.slope / self._reduction.unit[cuts.linked],
            "cut_group": cuts.group,
            "closed_bound": frontier.closed_bound,
            "node_bound": [bound for bound, _ in frontier.nodes],
            "node_depth": [len(path) for _, path in frontier.nodes],
            "branch_variable": self._reduction.kept[[branch.variable for branch in branches]],
            "branch_value": [branch.value for branch in branches],
            "branch_up": [branch.up for branch in branches],
        }
        arrays: Any = {name: np.asarray(contents[name], _ARRAYS[name][0]) for name in _ARRAYS}
        details = None if best is None else best.details
        if self._stores or self._is_hidden or details is not None:
            arrays |= self._additions(details)
        archive = io.BytesIO()
        np.savez(archive, **arrays, digest=_digest(arrays))
        self._write(archive.getvalue())
        self._has_point = best is not None
        self._due = start + max(_SECONDS_BETWEEN, _WORK_FOR_EACH_SAVE * (time.monotonic() - start))

    def _write(self, data: bytes) -> None:
        """The run is worth more than its checkpoint, so a failure is only a warning."""
        was_failing, self._is_failing = self._is_failing, False
        try:
            # Under one name, so that the scratch file of a killed run does not stay.
            replace_file(self._path, data, f".{self._path.name}.part")
        except OSError as error:
            self._is_failing = True
            if not was_failing:
                cause = f"cannot save the checkpoint: {error.strerror or error}"
                message = f"{self._path}: {cause}. The run goes on, and tries again."
                warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _additions(self, details: np.ndarray | None) -> dict[str, np.ndarray]:
        """What formats 2 and 3 add. A run that needs none of it writes format 1."""
        models = [store.model for pair in self._stores for store in pair]
        functions = [np.column_stack([cuts.constant, cuts.slope]).ravel() for cuts in models]
        return {
            "version": np.array(VERSION, "<i8"),
            "shared_cuts": np.concatenate([[], *functions], dtype="<f8"),
            "shared_counts": np.array([len(cuts.group) for cuts in models], "<i8").reshape(-1, 2),
            "has_details": np.array(details is not None),
            "details": np.zeros(0) if details is None else details,
        }

    def damaged(self, cause: str) -> CheckpointError:
        return _damaged(self._path, cause)

    def load(self) -> Snapshot:
        """Read the file, and put its cuts into the second stage."""
        saved, recourse = _read(self._path), self._recourse
        if saved["problem"] != self._problem:
            raise CheckpointError(
                f"{self._path}: this checkpoint belongs to another problem. Resume with the input "
                "that it was made from, or start anew."
            )
        if misfit := self._misfit(saved):
            raise _damaged(self._path, f"{misfit} does not fit the problem")
        if np.array_equal(saved["groups"], recourse.groups):
            slope = saved["cut_slope"] * self._reduction.unit[recourse.linked]
            functions = np.column_stack([saved["cut_constant"], slope])
            recourse.cuts.extend(functions, saved["cut_group"])
        numbers = saved["shared_cuts"]
        for pair, counts in zip(self._stores, saved["shared_counts"], strict=True):
            for store, count, group in zip(pair, counts, (0, -1), strict=True):
                width = 1 + len(store.model.linked)
                own, numbers = np.split(numbers, [count * width])
                store.extend(own.reshape(count, width), group)
        saved["branch_variable"] = np.searchsorted(self._reduction.kept, saved["branch_variable"])
        columns = (saved[f"branch_{name}"].tolist() for name in Branch._fields)
        branches = map(Branch, *columns)
        paths = [list(islice(branches, depth)) for depth in saved["node_depth"].tolist()]
        nodes = list(zip(saved["node_bound"].tolist(), paths, strict=True))
        details = saved["details"] if saved["has_details"] else None
        kept, unit = self._reduction.kept, self._reduction.unit
        best = Proposal(saved["x"][kept] / unit, details) if len(saved["x"]) else None
        return Snapshot(float(saved["bound"]), best, Frontier(nodes, float(saved["closed_bound"])))

    def _misfit(self, saved: dict[str, np.ndarray]) -> str | None:
        """The first array whose size or values no run of this problem could have saved."""
        group, depth = saved["cut_group"], saved["node_depth"]
        integer = self._reduction.kept[self._reduction.problem.first.integer]
        counts, widths = saved["shared_counts"], [1 + len(s.model.linked) for s, _ in self._stores]
        fits = {
            "shared_cuts": counts.shape == (len(widths), 2)
            and np.all(counts >= 0)
            and counts.sum(axis=1) @ widths == len(saved["shared_cuts"]),
            "x": len(saved["x"]) in (0, len(self._reduction.constant)),
            "groups": len(saved["groups"]) == len(self._recourse.groups),
            "cut_group": np.all((group >= -1) & (group <= saved["groups"].max(initial=-1))),
            "cut_constant": saved["cut_constant"].shape == group.shape,
            "cut_slope": saved["cut_slope"].shape == (len(group), len(self._recourse.linked)),
            "node_depth": depth.shape == saved["node_bound"].shape and np.all(depth >= 0),
            "branch_variable": np.isin(saved["branch_variable"], integer).all(),
        }
        for name in Branch._fields:
            key = f"branch_{name}"
            fits[key] = fits.get(key, True) and len(saved[key]) == depth.sum()
        for name in ("x", "cut_constant", "cut_slope", "branch_value", "shared_cuts"):
            fits[name] = fits[name] and np.isfinite(saved[name]).all()
        for name in ("bound", "closed_bound", "node_bound"):
            fits[name] = not np.isnan(saved[name]).any()
        return next((name for name, is_right in fits.items() if not is_right), None)


def checkpoint_version(path: str | os.PathLike[str]) -> int:
    """The format of a checkpoint: 1, or more if it has shared costs, a hidden part or details."""
    return int(_read(Path(path))["version"])


def _read(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            saved = {name: np.asarray(archive[name]) for name in archive.files}
        version = int(saved["version"])
    except FileNotFoundError:
        raise CheckpointError(f"{path}: there is no checkpoint to resume from") from None
    except Exception:  # A damaged archive can raise anything, from zlib's error to MemoryError.
        raise CheckpointError(f"{path}: this is not a checkpoint, or is damaged") from None
    if version > VERSION:
        raise CheckpointError(
            f"{path}: this checkpoint has format {version}, and this release reads up to "
            f"{VERSION}. Upgrade chargeplan."
        )
    if version < 1:
        raise _damaged(path, f"there is no format {version}")
    for name, (kind, dimensions) in (_ARRAYS | (_ADDED_IN_2 if version > 1 else {})).items():
        if name not in saved or (saved[name].dtype, saved[name].ndim) != (kind, dimensions):
            raise _damaged(path, f"{name} is missing or of the wrong type")
    if version > 1 and "details" not in saved:
        raise _damaged(path, "details is missing")
    if str(saved.get("digest")) != _digest(saved):
        raise _damaged(path, "it was changed after it was saved")
    if version == 1:
        nothing = {"shared_cuts": np.zeros(0), "shared_counts": np.zeros((0, 2), np.int64)}
        saved |= nothing | {"has_details": np.array(False)}
    return saved


def _damaged(path: Path, cause: str) -> CheckpointError:
    return CheckpointError(f"{path}: this checkpoint is damaged: {cause}. Start anew without it.")


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in (*_ARRAYS, *((*_ADDED_IN_2, "details") if arrays["version"] > 1 else ())):
        digest.update(f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes())
    return digest.hexdigest()


def _fingerprint(problem: TwoStageProblem, hidden: bytes | None) -> str:
    """A hash of everything that bears on the answer, the same on every machine."""
    first = problem.first
    parts = [first.c, first.b, first.integer, [first.offset], problem.lower, problem.upper]
    matrices, cones = [first.A], [first.cones]
    for family, _ in problem.families:
        parts += [shared_row(family.cost), shared_row(family.e), family.weight]
        parts += [[] if values is None else values for values in (family.A_values, family.B_values)]
        matrices += [family.A, family.B]
        cones.append(family.cones)
    parts += [
        array for matrix in matrices for array in (matrix.indptr, matrix.indices, matrix.data)
    ]
    parts += [[cone.zero, cone.nonneg, *cone.soc] for cone in cones]
    parts += [cost.arguments for cost in problem.shared]
    digest = hashlib.sha256(b"" if hidden is None else b"hidden" + hidden)
    for part in parts:
        numbers = np.ascontiguousarray(part, dtype="<f8")
        digest.update(f"{numbers.shape}".encode())
        for start in range(0, numbers.size, _HASHED_AT_ONCE):
            # 40 bits of each number: the last few may differ between machines that built it alike.
            bits = (numbers.ravel()[start : start + _HASHED_AT_ONCE] + 0.0).view("<i8")
            digest.update(((bits + 2048) >> 12).astype("<i8").tobytes())
    return digest.hexdigest()
