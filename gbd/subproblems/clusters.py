"""Similar scenarios: to share their cuts, and to be stood in for by their mean.

A scenario's cost is convex in A X + e. So among scenarios of one cost and one B, their mean
costs no more than they do on average (Jensen's inequality), and its cuts hold for them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from gbd.problem import arrays
from gbd.problem.standard_form import Scenarios, shared_row

DEPTH = 16  # enough to part 65,536 scenarios
_MOST_FEATURES = 48  # so few splits never reach the others


def cells(family: Scenarios) -> np.ndarray:
    """Split the scenarios in two `DEPTH` times, each time by what varies most in that part.

    A cell's number lists its sides, so cells that agree in their leading bits lie together.
    """
    features = _features(family)
    cell = np.zeros(len(family), np.int64)
    for _ in range(DEPTH if features.size else 0):
        part = np.unique(cell, return_inverse=True)[1]
        offsets, spread = _deviations(features, part, np.ones(len(part)))
        cell = 2 * cell + (offsets[np.arange(len(part)), spread.argmax(axis=1)[part]] > 0)
    return cell


def cluster(features: np.ndarray, count: int, weight: np.ndarray) -> np.ndarray:
    """Up to `count` groups of rows, from splitting the most varied at its mean, again and again."""
    features = arrays.numbers("features", features, finite=True)
    if features.ndim != 2:
        raise ValueError(f"features must be a matrix, but has shape {features.shape}")
    weight = arrays.vector("weight", weight, len(features), finite=True)
    if np.any(weight < 0):
        raise ValueError("weight must be 0 or more")
    label = np.zeros(len(features), np.int64)
    for fresh in range(1, count if features.size else 0):
        offsets, spread = _deviations(features, label, weight)
        spread *= np.bincount(label, weight)[:, None]
        group, feature = np.unravel_index(np.argmax(spread), spread.shape)
        if spread[group, feature] <= 1e-12 * np.abs(features).max() ** 2:
            break
        label[(label == group) & (offsets[:, feature] > 0)] = fresh
    return label


def _deviations(rows: np.ndarray, part: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row less its part's mean, and each part's variances."""
    mean = _means(part, weight)
    offsets = rows - (mean @ rows)[part]
    return offsets, mean @ offsets**2


def merged(family: Scenarios, cell: np.ndarray) -> Scenarios:
    """One scenario for all that agree in cell, group, cost and B."""
    assert family.group is not None
    fixed = [_varying(rows) for rows in (family.cost, family.B_values) if rows is not None]
    keys = np.ascontiguousarray(np.column_stack([family.group, cell, family.weight > 0, *fixed]))
    as_bytes = keys.view(f"V{keys.strides[0]}").ravel()
    _, first, part = np.unique(as_bytes, return_index=True, return_inverse=True)
    mean = _means(part, np.where(family.weight > 0, family.weight, 1.0))
    e = shared_row(family.e)
    return replace(
        family.take(first),
        e=e if e.ndim == 1 else mean @ e,
        A_values=None if family.A_values is None else mean @ family.A_values,
        weight=np.bincount(part, family.weight),
    )


def _means(part: np.ndarray, weight: np.ndarray) -> sparse.csr_array:
    """The matrix that takes the weighted mean of each part's rows."""
    share = weight / np.bincount(part, weight)[part]
    return sparse.csr_array((share, (part, np.arange(len(part)))))


def _varying(rows: np.ndarray) -> np.ndarray:
    if rows.strides[0] == 0:
        return rows[:, :0]
    return rows[:, np.ptp(rows, axis=0) > 0]


def _features(family: Scenarios) -> np.ndarray:
    """The numbers that vary most; each of e, A, B and the cost is measured by its own spread."""
    blocks = []
    for rows in (family.e, family.A_values, family.B_values, family.cost):
        if rows is not None and (varying := _varying(rows)).size:
            spread = varying.std(axis=0)
            widest = np.argsort(-spread, kind="stable")[:_MOST_FEATURES]
            blocks.append(varying[:, widest] / max(spread.max(), 1e-300))
    return np.column_stack([np.zeros((len(family), 0)), *blocks])
