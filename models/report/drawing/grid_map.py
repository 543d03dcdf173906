"""The grid as a one-line diagram, with its loading and what the plan builds on it."""

from __future__ import annotations

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ...base.arrays import Floats
from ...case.feeder import Feeder
from ...review.review import Review
from .canvas import AMBER, INK, MUTED, RED, SMALL, WIDTH, Canvas, shortened
from .charts import line_loading
from .maps import LABEL_WIDTH, MARGIN, MOST_BADGES, REACH, TALLEST, disc, radii
from .positions import Points

_MOST_NAMED_BUSES = 300
_MOST_NAMED_LINES = 12
_HEAT = LinearSegmentedColormap.from_list(
    "loading", [(0, "#cfdde8"), (0.4, "#7fb0d6"), (0.7, "#7a62b3"), (1, "#c1121f")]
)
_TALLEST = 640.0
"""Points: most of a printed page."""
_LEAST_STEP = 9.0
"""Points between rows: a large grid takes more height rather than less than this."""
_MANY_BUSES = 150
_UPGRADE = "#15803d"
_SHADES = 20
_HEAVY_PERCENT = 80


def grid_map(review: Review) -> Figure:
    feeder, layout, foot = review.case.feeder, review.layout, 62.0
    at, is_upright, height = _one_line_diagram(bus_positions(feeder))
    at += 1j * foot
    canvas = Canvas(height + foot)
    canvas.reserve(complex(WIDTH, foot) / 2, complex(WIDTH, foot) / 2)
    near, far = at[feeder.near_end], at[feeder.far_end]
    bend = far.real + 1j * near.imag if is_upright else near.real + 1j * far.imag
    # Lines that leave one bus share its bar, so that only their own part can show their loading.
    bars, corners = np.column_stack([near, bend]), np.column_stack([bend, far])
    loading, unit = line_loading(review)
    peak = np.fmax.reduce(loading, axis=0)
    full = 100.0 if unit == "%" else float(np.fmax.reduce(peak, initial=0)) or 1.0
    thickness = 1.0 if len(at) < _MANY_BUSES else 0.6
    canvas.lines(bars, INK, 1.2 * thickness, zorder=2)
    canvas.avoid(bars)
    _draw_lines(canvas, corners, peak / full, thickness)
    upgraded = np.flatnonzero(layout.is_raised)
    canvas.lines(corners[upgraded], _UPGRADE, 3.6 * thickness + 3.4, zorder=0.8)
    canvas.lines(corners[upgraded], "white", 3.6 * thickness + 0.4, zorder=0.9)
    _colour_bar(canvas, full, unit, has_unlimited=bool(np.isnan(peak).any()))

    feeds = np.isin(np.arange(len(at)), review.case.sites.bus[layout.stations])
    canvas.dots(at[~feeds], 2.4 * thickness, "white", edgecolors=INK, linewidths=0.7 * thickness)
    canvas.dots(at[feeds], 3.2 * thickness, INK)
    canvas.dots(at[feeder.roots], 5, INK, marker="s", zorder=4)
    canvas.reserve(at, 2.5 * thickness * (1 + 1j))
    plants = np.argsort(-layout.plant_mva)[: min(np.count_nonzero(layout.plant_mva), MOST_BADGES)]
    canvas.dots(at[np.setdiff1d(np.flatnonzero(layout.plant_mva), plants)], 3.4, AMBER, zorder=4)
    texts = [_three_digits(mva) for mva in layout.plant_mva[plants]]
    radius = np.full(len(at), 3.5 * thickness)
    radius[feeder.roots], radius[plants] = 6, radii(layout.plant_mva[plants], texts, largest=13)
    at[plants] = canvas.badges(at[plants], radius[plants], texts, AMBER, INK, foot)

    for bus in (*feeder.roots, *plants):
        canvas.label(at[bus], radius[bus], shortened(feeder.labels[bus], LABEL_WIDTH), REACH)
    for line in upgraded[:_MOST_NAMED_LINES]:
        text = f"to {layout.limit_mva[line]:.3g} MVA"
        canvas.label((bend[line] + far[line]) / 2, 4, text, REACH, color=_UPGRADE, weight="bold")
    for line in np.argsort(-peak)[:_MOST_NAMED_LINES]:
        if unit == "%" and peak[line] >= _HEAVY_PERCENT:
            middle = (bend[line] + far[line]) / 2
            canvas.label(middle, 2, _percent(peak[line]), REACH[:3], color=RED, weight="bold")
    others = np.setdiff1d(np.arange(len(at)), [*feeder.roots, *plants])
    for bus in others[np.argsort(~feeds[others], kind="stable")][:_MOST_NAMED_BUSES]:
        if feeds[bus] or len(at) < _MANY_BUSES:
            canvas.label(at[bus], radius[bus], shortened(feeder.labels[bus], 60), color=MUTED)
    key = [("root", disc(INK, 7, "s")), ("bus that feeds stations", disc(INK, 5.5))]
    key += [("PV plant, with its MVA", disc(AMBER, 9))] * bool(len(plants))
    outline = disc("white", 6, "s") | {"markeredgecolor": _UPGRADE, "markeredgewidth": 1.5}
    canvas.key(key + [("upgraded line", outline)] * bool(len(upgraded)), 8)
    return canvas.figure


def _one_line_diagram(tree: Points) -> tuple[Points, bool, float]:
    """The buses on the canvas, whether the root is at the top or at the left, and the height."""
    depth, rows = tree.real.max(), tree.imag.max()
    # The more numerous run down the page, which can grow.
    is_upright = bool(depth > max(rows, 8))
    across, down = (tree.imag, tree.real) if is_upright else (tree.real, tree.imag)
    step = min(42.0, (TALLEST - 3 * MARGIN) / max(down.max(), 1))
    step = max(step, min(_LEAST_STEP, (_TALLEST - 3 * MARGIN) / max(down.max(), 1)))
    height = step * down.max() + 2.5 * MARGIN
    x = WIDTH / 2 + (across - across.max() / 2) * (WIDTH - 3.4 * MARGIN) / max(across.max(), 2)
    return x + 1j * (height - 1.3 * MARGIN - step * down), is_upright, height


def _draw_lines(canvas: Canvas, corners: Points, share: Floats, thickness: float) -> None:
    canvas.lines(corners[np.isnan(share)], MUTED, 0.7 * thickness)
    shade = np.round(np.clip(share, 0, 1) * _SHADES)
    for level in np.unique(shade[np.isfinite(shade)]) / _SHADES:
        own = corners[shade / _SHADES == level]
        canvas.lines(own, _HEAT(level), (1.8 + 1.8 * level) * thickness, zorder=1 + level / 2)
    canvas.avoid(corners)


def _colour_bar(canvas: Canvas, full: float, unit: str, has_unlimited: bool) -> None:
    left, width, y = 10.0, 150.0, 42.0
    levels = np.arange(_SHADES + 1) / _SHADES
    step = width / len(levels)
    boxes = [(left + k * step, step + 0.3) for k in range(len(levels))]
    canvas.axes.broken_barh(boxes, (y - 3, 6), facecolors=_HEAT(levels), linewidth=0)
    for share in (0, 0.5, 1):
        canvas.text(
            complex(left + share * width, y - 12), f"{share * full:.3g}", SMALL, color=MUTED
        )
    title = "peak current, % of the line's limit" if unit == "%" else "peak current, MVA"
    canvas.text(complex(left + width + 14, y), title, SMALL, ha="left", color=MUTED)
    if has_unlimited:
        thin = {"ls": "-", "color": MUTED, "linewidth": 0.7}
        canvas.key([("no limit, or no solution", thin)], y - 13, left + width + 14)


def _three_digits(mva: float) -> str:
    return f"{mva:.0f}" if mva >= 9.95 else f"{mva:.1f}" if mva >= 0.095 else f"{mva:.2f}"


def _percent(loading: float) -> str:
    """A line that is not quite full must not read as full."""
    return f"{loading:.1f}%" if 99 < loading < 99.95 else f"{loading:.0f}%"


def bus_positions(feeder: Feeder) -> Points:
    """A one-line diagram: x is a bus's depth, y its row.

    The longest branch runs straight on. Each other one takes the first row that is free below
    all that it passes under, so short branches share a row.
    """
    count = len(feeder.labels)
    height = np.zeros(count, int)
    children: list[list[int]] = [[] for _ in range(count)]
    for line in feeder.outward[::-1]:
        near, far = feeder.near_end[line], feeder.far_end[line]
        height[near] = max(height[near], height[far] + 1)
        children[near].append(far)
    position, lowest = np.zeros(count, complex), np.full(height.max() + 1, -1)
    # A bus, its depth, and its row if it carries on the branch of the bus before it.
    waiting: list[tuple[int, int, int | None]] = [(root, 0, None) for root in feeder.roots[::-1]]
    while waiting:
        bus, depth, row = waiting.pop()
        if row is None:
            columns = slice(max(depth - 1, 0), depth + height[bus] + 1)
            row = lowest[columns] = lowest[columns].max() + 1
        position[bus] = depth + 1j * row
        below = sorted(children[bus], key=height.__getitem__)
        waiting += [(child, depth + 1, row if child == below[-1] else None) for child in below]
    return position
