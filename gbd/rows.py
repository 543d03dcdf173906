"""Sparse rows with bounds, without the cost of building a scipy matrix for each round of cuts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Rows(NamedTuple):
    """lower ≤ Σ value · x[column] ≤ upper, with row k in entries start[k] to start[k + 1]."""

    start: np.ndarray
    column: np.ndarray
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def height(self) -> int:
        return len(self.lower)

    def matrix(self, width: int) -> sparse.csr_array:
        return sparse.csr_array((self.value, self.column, self.start), shape=(self.height, width))

    def take(self, which: np.ndarray) -> Rows:
        """The rows with these numbers."""
        start, entries = gather(self.start, which)
        return Rows(
            start, self.column[entries], self.value[entries], self.lower[which], self.upper[which]
        )


def rows_of(matrix: Any, lower: Any, upper: Any = np.inf) -> Rows:
    """Rows from anything that scipy takes as a matrix."""
    csr = sparse.csr_array(matrix, dtype=float, copy=True)
    csr.sum_duplicates()
    csr.eliminate_zeros()
    height = csr.shape[0]
    return Rows(
        csr.indptr.astype(np.int64),
        csr.indices.astype(np.int32),
        csr.data,
        np.full(height, lower, dtype=float),
        np.full(height, upper, dtype=float),
    )


def dense_rows(columns: np.ndarray, values: np.ndarray, lower: np.ndarray) -> Rows:
    """Rows `values` · x[`columns`] ≥ `lower`, from two arrays of one shape."""
    present = values != 0
    start = np.zeros(len(lower) + 1, dtype=np.int64)
    np.cumsum(present.sum(axis=1), out=start[1:])
    column = columns[present].astype(np.int32)
    return Rows(start, column, values[present], lower, np.full(len(lower), np.inf))


def gather(start: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For chosen runs of a compressed array: their new starts, and their entries' positions."""
    first = start[which]
    lengths = start[which + 1] - first
    new_start = np.zeros(len(which) + 1, dtype=np.int64)
    np.cumsum(lengths, out=new_start[1:])
    return new_start, np.repeat(first - new_start[:-1], lengths) + np.arange(new_start[-1])
