"""Amounts as a reader would say them."""

import math
from collections.abc import Iterable

import numpy as np

from .arrays import Floats


def plain(value: float) -> str:
    """A number as it was typed, with no exponent in the range that prices have."""
    return f"{value:,.10g}" if abs(value) < 1e9 else f"{value:,.0f}"


def dollars(amount: float) -> str:
    return f"{round(amount):,}" if math.isfinite(amount) else "unknown"


def in_series(phrases: Iterable[str]) -> str:
    """'a, b and c'"""
    *first, last = phrases
    return f"{', '.join(first)} and {last}" if first else last


def span(values: Floats, unit: str) -> str:
    """'500 kW', '500 to 900 kW' or 'any number of kW'."""
    low, high = values.min(initial=np.inf), values.max(initial=0)
    if np.isinf(high):
        return f"any number of {unit}" if np.isinf(low) else f"from {plain(low)} {unit} upwards"
    return f"{plain(high)} {unit}" if low >= high else f"{plain(low)} to {plain(high)} {unit}"
