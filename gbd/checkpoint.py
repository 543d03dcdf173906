"""Saving a run, and taking it up again.

A checkpoint is a numpy `.npz` archive of plain arrays, read with pickling off. Version 1 holds:

    version, problem     the format's number; a SHA-256 of the problem
    bound, x             the proven bound; the best X, empty if there is none
    cut_*, groups        the second stage's cuts, and each scenario's group
    node_*, branch_*     the open nodes: bound, depth, and then each one's branches in turn
    closed_bound         the bound on all that the open nodes leave out
"""

from __future__ import annotations

import hashlib
import os
import tempfile
import zipfile
import zlib
from itertools import islice
from pathlib import Path

import numpy as np

from gbd.node import Branch, Frontier
from gbd.problem import TwoStageProblem, shared_row
from gbd.run import Run

VERSION = 1
_SECONDS_BETWEEN = 2.0


class CheckpointError(ValueError):
    """A checkpoint that cannot be used, and why."""


class Checkpoint:
    def __init__(self, path: Path, run: Run, groups: np.ndarray) -> None:
        self._path, self._run, self._groups = path, run, groups
        self._problem = _fingerprint(run.problem)
        self._due = 0.0
        self._has_point = False

    def save_if_due(self) -> None:
        run = self._run
        now = run.clock.seconds()
        if now >= self._due or (run.best.x is not None and not self._has_point):
            self.save()
            # However large the tree grows, saving takes a small share of the time.
            self._due = now + max(_SECONDS_BETWEEN, 50 * (run.clock.seconds() - now))

    def save(self) -> None:
        run, cuts = self._run, self._run.recourse.model
        frontier = run.frontier() or Frontier([], -np.inf)
        branches = [branch for _, path in frontier.nodes for branch in path]
        handle, scratch = tempfile.mkstemp(dir=self._path.parent, prefix=f".{self._path.name}.")
        try:
            with os.fdopen(handle, "wb") as file:
                np.savez(
                    file,
                    version=VERSION,
                    problem=self._problem,
                    bound=run.bound,
                    x=np.zeros(0) if run.best.x is None else run.best.x,
                    groups=self._groups,
                    cut_constant=cuts.constant,
                    cut_slope=cuts.slope,
                    cut_group=cuts.group,
                    closed_bound=frontier.closed_bound,
                    node_bound=np.array([bound for bound, _ in frontier.nodes], float),
                    node_depth=np.array([len(path) for _, path in frontier.nodes], np.int64),
                    branch_variable=np.array([b.variable for b in branches], np.int64),
                    branch_value=np.array([b.value for b in branches], float),
                    branch_up=np.array([b.up for b in branches], bool),
                )
                file.flush()
                os.fsync(file.fileno())
            os.replace(scratch, self._path)
        finally:
            Path(scratch).unlink(missing_ok=True)
        self._has_point = run.best.x is not None

    def restore(self) -> Frontier:
        """Put the saved bound, cuts and point into the run; the point is priced anew."""
        try:
            with np.load(self._path, allow_pickle=False) as archive:
                saved = dict(archive)
            version, problem = int(saved["version"]), str(saved["problem"])
        except FileNotFoundError:
            raise CheckpointError(f"{self._path}: there is no checkpoint to resume from") from None
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise CheckpointError(
                f"{self._path}: this is not a checkpoint, or is damaged"
            ) from None
        if version > VERSION:
            raise CheckpointError(
                f"{self._path}: this checkpoint has format {version}, and this release reads up "
                f"to {VERSION}. Upgrade chargeplan."
            )
        if problem != self._problem:
            raise CheckpointError(
                f"{self._path}: this checkpoint belongs to another problem. Resume with the input "
                "that it was made from, or start anew."
            )
        run = self._run
        if np.array_equal(saved["groups"], self._groups):
            functions = np.column_stack([saved["cut_constant"], saved["cut_slope"]])
            run.add_cuts(run.recourse.extend(functions, saved["cut_group"]))
        if len(saved["x"]):
            run.offer(saved["x"])
        run.bound = float(saved["bound"])
        columns = (saved[f"branch_{name}"].tolist() for name in Branch._fields)
        branches = map(Branch, *columns)
        paths = [list(islice(branches, depth)) for depth in saved["node_depth"].tolist()]
        nodes = list(zip(saved["node_bound"].tolist(), paths, strict=True))
        return Frontier(nodes, float(saved["closed_bound"]))


def _fingerprint(problem: TwoStageProblem) -> str:
    """A hash of everything that bears on the answer, the same on every machine."""
    first = problem.first
    parts = [first.c, first.b, first.integer, [first.offset], problem.lower, problem.upper]
    matrices, cones = [first.A], [first.cones]
    for family in problem.scenarios:
        parts += [shared_row(family.cost), shared_row(family.e), family.weight]
        parts += [[] if values is None else values for values in (family.A_values, family.B_values)]
        matrices += [family.A, family.B]
        cones.append(family.cones)
    parts += [
        array for matrix in matrices for array in (matrix.indptr, matrix.indices, matrix.data)
    ]
    parts += [[cone.zero, cone.nonneg, *cone.soc] for cone in cones]
    digest = hashlib.sha256()
    for part in parts:
        # 40 bits of each number: the last few may differ between machines that built it alike.
        bits = (np.ascontiguousarray(part, dtype="<f8") + 0.0).view("<i8")
        digest.update(f"{bits.shape}".encode() + ((bits + 2048) >> 12).astype("<i8").tobytes())
    return digest.hexdigest()
