"""Checks on the user's numbers, with errors that name the array and the place."""

import operator
from typing import Any

import numpy as np


def whole_number(name: str, value: Any, least: int) -> int:
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else value
        number = operator.index(number)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def real_array(name: str, values: Any) -> np.ndarray:
    """`values` as contiguous float64; not a copy if it is that already."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return np.asarray(array, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    raise ValueError(f"{name} must be an array of real numbers, not of {array.dtype}")


def vector(name: str, values: Any, length: int, reason: str) -> np.ndarray:
    """`reason` says where `length` comes from, as in "A has 3 rows"."""
    array = real_array(name, values)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1:
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}; {reason}")
    if len(array) != length:
        raise ValueError(f"{name} has {len(array)} entries, but {reason}")
    return array


def require_valid(name: str, matrix: Any) -> None:
    """Refuse a sparse matrix whose indices lie outside it: kernels do not check theirs."""
    try:
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None


def require_finite(name: str, array: np.ndarray, may_be_inf: slice | None = None) -> None:
    """Refuse NaN and infinities, except +inf within `may_be_inf` of the last axis."""
    fine = np.isfinite(array)
    if fine.all():
        return
    if may_be_inf is not None:
        fine[..., may_be_inf] |= array[..., may_be_inf] == np.inf
    if not fine.all():
        place = np.unravel_index(np.argmin(fine), array.shape)
        rule = "must be finite"
        if may_be_inf is not None:
            rule += ", or +inf on a nonneg row"
        raise ValueError(f"{name}[{', '.join(map(str, place))}] is {array[place]}: {name} {rule}")
