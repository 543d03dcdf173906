"""Array types, and ragged arrays held as values with a `start` offset for each group."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]


def starts(counts: Indices) -> Indices:
    """Offsets [groups + 1] of groups of these sizes."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def spread(counts: Indices) -> tuple[Indices, Indices]:
    """For each member of groups of these sizes: its group, and its place within the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - starts(counts)[group]


def order_of(keys: Indices) -> Indices:
    """A stable sort of numbers from 0. In sixteen bits numpy sorts by radix, ten times as fast."""
    return np.argsort(
        keys.astype(np.uint16) if keys.max(initial=0) < 2**16 else keys, kind="stable"
    )


def distinct(values: Indices) -> tuple[Indices, Indices]:
    """As `np.unique` with its inverse, but with no sorting: the values are small and many."""
    occurs = np.bincount(values) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[values]


def rounded(values: np.ndarray, decimals: int = 6) -> list[float | None]:
    """The cells of a table. None, an empty cell, stands for NaN. Adding 0 turns -0 into 0."""
    return [None if value != value else value for value in (values.round(decimals) + 0.0).tolist()]
