"""Amounts as a reader would say them."""

import math

from ..base.words import plain


def money_unit(amount: float) -> tuple[float, str]:
    """The unit in which an amount has from one to three digits before the point."""
    for unit, name in ((1e12, "tn$"), (1e9, "bn$"), (1e6, "M$"), (1e3, "k$")):
        if abs(amount) >= unit:
            return unit, name
    return 1.0, "$"


def money(amount: float) -> str:
    if not math.isfinite(amount):
        return "unknown"
    unit, name = money_unit(amount)
    return f"{amount / unit:,.2f}\u00a0{name}"


def gap_text(gap: float) -> str:
    """Rounded up, since it is a promise."""
    return f"{math.ceil(max(gap, 0) * 1e4 - 1e-9) / 100:.2f}%"


def money_at_most(amount: float) -> str:
    """Rounded up, since it is a promise."""
    step = money_unit(amount)[0] / 100
    return money(math.ceil(amount / step - 1e-6) * step)


def three_digits(value: float) -> str:
    return plain(float(f"{value:.3g}"))
