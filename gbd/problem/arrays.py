"""A caller's arrays, checked: kernels and HiGHS read whatever they are given."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse


def numbers(name: str, values: Any, finite: bool = False) -> np.ndarray:
    """A contiguous copy in float64, without NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if (~np.isfinite(array) if finite else np.isnan(array)).any():
        raise ValueError(f"{name} holds NaN" + " or infinity" * finite)
    return array


def vector(name: str, values: Any, size: int, finite: bool = False) -> np.ndarray:
    """`size` numbers, or one for all."""
    array = numbers(name, values, finite)
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} has shape {array.shape}, but ({size},) is needed")
    return array if array.ndim else np.full(size, array)


def indices(name: str, values: Any, size: int) -> np.ndarray:
    """Distinct places in a vector of this size."""
    array = np.atleast_1d(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf" or np.any(array != np.floor(array)):
        raise ValueError(f"{name} must list whole numbers, and not be a mask")
    if len(outside := array[(array < 0) | (array >= size)]):
        raise ValueError(f"{name} names variable {outside[0]}, but there are {size}")
    if len(np.unique(array)) < len(array):
        raise ValueError(f"{name} names a variable twice")
    return array.astype(np.int64)


def entries(name: str, matrix: Any) -> sparse.coo_array:
    """A dense or sparse matrix of finite numbers, whose indices lie within its shape."""
    if not sparse.issparse(matrix):
        matrix = numbers(name, matrix, finite=True)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}")
    try:
        # scipy converts a compressed matrix without looking at its indices.
        if hasattr(matrix, "check_format"):
            (matrix := matrix.copy()).check_format(full_check=True)
        found = sparse.coo_array(matrix)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    found.data = numbers(name, found.data, finite=True)
    return found
