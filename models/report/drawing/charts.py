"""Box plots of the grid's hours, the costs, two days, and the search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...base.arrays import Floats
from ...case.tables import HOURS_A_DAY
from ...review.review import Review
from ..numbers import money_unit
from ..outcome import part_names
from .canvas import (
    AMBER,
    BLUE,
    FAINT,
    INK,
    MUTED,
    PALE_BLUE,
    RED,
    ROAD,
    SMALL,
    TEXT,
    WIDTH,
    Canvas,
    shortened,
    text_width,
)

_BASE_LOAD, _CHARGING, _PARKED = "#dde1e6", "#6ea3d8", "#4b3f8f"
_PART_COLORS = {"pv": AMBER, "unserved": RED, "lost_trips": RED} | dict.fromkeys(
    ("energy", "demand", "voltage", "detours"), MUTED
)
_MOST_ROWS = 45
AXIS_HEIGHT = 34.0
_KEY_HEIGHT = 18.0
# Where the box plots' own legend ends.
_KEY_END = 180.0
_LIMIT = {"marker": "|", "color": RED, "markersize": 9, "markeredgewidth": 1.3}


def line_loading(review: Review) -> tuple[Floats, str]:
    """[hours, lines] in "%", NaN where a line has no limit; or in "MVA" if none has one."""
    most, current = review.layout.limit_mva, review.ac.flow.current_mva
    if np.isinf(most).all():
        return current, "MVA"
    return 100 * current / np.where(np.isinf(most), np.nan, most), "%"


def loading_boxes(review: Review) -> Figure:
    feeder, (loading, unit) = review.case.feeder, line_loading(review)
    peak = np.fmax.reduce(loading, axis=0)
    lines = _worst(np.flatnonzero(np.isfinite(peak)), peak)
    title = "Current, % of the line's limit" if unit == "%" else "Current, MVA at nominal voltage"
    names = [feeder.line_name(line) for line in lines]
    canvas, axes = _boxes(review, loading[:, lines], names, title, "line", np.isfinite(peak).sum())
    if unit == "%":
        axes.axvline(100, color=RED, linewidth=1.1)
        canvas.key([("limit", _LIMIT)], canvas.height - 8, _KEY_END)
        axes.set_xlim(0, 1.05 * peak[lines].max(initial=100))
    else:
        axes.set_xlim(left=0)
    return canvas.figure


def voltage_boxes(review: Review, beside: Sequence[Review] = ()) -> Figure:
    """Its scale also suits the reviews that it will be shown beside."""
    feeder, voltage = review.case.feeder, review.ac.flow.voltage
    off = voltage - feeder.source_voltage
    room = np.abs(np.where(off > 0, feeder.max_voltage, feeder.min_voltage) - feeder.source_voltage)
    room_used = np.fmax.reduce(np.abs(off) / np.maximum(room, 1e-6))
    known = np.setdiff1d(np.flatnonzero(np.isfinite(room_used)), feeder.roots)
    buses = _worst(known, room_used)
    names = [feeder.labels[bus] for bus in buses]
    canvas, axes = _boxes(review, voltage[:, buses], names, "Voltage, per unit", "bus", len(known))
    for held in np.unique(feeder.source_voltage):
        axes.axvline(held, color=MUTED, linewidth=0.8, linestyle=":")
    limits = np.concatenate([feeder.min_voltage[buses], feeder.max_voltage[buses]])
    rows = np.tile(np.arange(len(buses)), 2)
    axes.vlines(limits, rows - 0.5, rows + 0.5, color=RED, linewidth=1.1)
    axes.set_xlim(_voltage_range([review, *beside], limits))
    if len(buses):
        axes.set_xlabel(f"Voltage, per unit (limits {limits.min():g} to {limits.max():g})")
    key = [("limit", _LIMIT), ("root", {"ls": ":", "color": MUTED, "linewidth": 0.8})]
    canvas.key(key, canvas.height - 8, _KEY_END)
    return canvas.figure


def _voltage_range(reviews: Sequence[Review], limits: Floats) -> tuple[float, float]:
    """Every voltage, and the limits that are near enough not to squeeze the boxes flat."""
    values = np.concatenate(
        [np.append(one.ac.flow.voltage, one.case.feeder.source_voltage) for one in reviews]
    )
    low, high = np.nanmin(values), np.nanmax(values)
    span = max(high - low, 0.005)
    shown = np.append(limits[(limits > low - span) & (limits < high + span)], [low, high])
    return shown.min() - 0.06 * span, shown.max() + 0.06 * span


def _worst(places: np.ndarray, badness: Floats) -> np.ndarray:
    """All if they fit, else the worst; in the order of their table."""
    return np.sort(places[np.argsort(-badness[places], kind="stable")[:_MOST_ROWS]])


def _boxes(
    review: Review, values: Floats, names: list[str], title: str, noun: str, count: int
) -> tuple[Canvas, Axes]:
    canvas, axes = rows_chart(names, title, 13.0 if len(names) > 20 else 16.0, 2 * _KEY_HEIGHT - 4)
    which = f"{noun} (the worst {len(names)} of {count:,})"
    heading = which if count > len(names) else noun
    canvas.text(complex(4, canvas.height - 24), heading, SMALL, ha="left", color=MUTED)
    box = {"marker": "s", "color": PALE_BLUE, "markersize": 7, "markeredgecolor": BLUE}
    key = [("middle half of the year", box), ("all hours", {"ls": "-", "color": BLUE, "lw": 0.9})]
    canvas.key(key, canvas.height - 8)
    if names:
        rows = np.arange(len(names))
        least, low, median, high, most = quartiles(values, review.case.scenarios.hours_a_year)
        axes.hlines(rows, least, most, color=BLUE, linewidth=0.9)
        axes.vlines([least, most], np.tile(rows - 0.18, 2), np.tile(rows + 0.18, 2), BLUE, lw=0.9)
        x, y = np.column_stack([low, high, high, low]), rows[:, None] + [-0.31, -0.31, 0.31, 0.31]
        boxes = list(np.dstack([x, y]))
        axes.add_collection(PolyCollection(boxes, fc=PALE_BLUE, ec=BLUE, lw=0.7, zorder=3))
        axes.vlines(median, rows - 0.31, rows + 0.31, color=INK, linewidth=1.3, zorder=4)
    return canvas, axes


def quartiles(values: Floats, weight: Floats) -> Floats:
    """[5, columns]: the least, the quartiles and the most of [hours, columns], hours weighted."""
    order = np.argsort(values, axis=0)
    ranked = np.take_along_axis(values, order, axis=0)
    passed = np.cumsum(np.where(np.isnan(ranked), 0, weight[order]), axis=0)
    inner = [(passed >= share * passed[-1]).argmax(axis=0) for share in (0.25, 0.5, 0.75)]
    return np.vstack(
        [ranked[0], np.take_along_axis(ranked, np.array(inner), 0), np.nanmax(ranked, 0)]
    )


def rows_chart(
    names: Sequence[str], title: str, row_height: float, head: float
) -> tuple[Canvas, Axes]:
    """Axes with a named row for each name, the first at the top."""
    names = [shortened(name, 130) for name in names]
    left = 10 + max((text_width(name, SMALL) for name in names), default=10)
    count = max(len(names), 1)
    canvas = Canvas(AXIS_HEIGHT + count * row_height + head)
    axes = canvas.panel(left, AXIS_HEIGHT, WIDTH - left - 16, count * row_height)
    for row, name in enumerate(names):
        y = AXIS_HEIGHT + (count - row - 0.5) * row_height
        canvas.text(complex(left - 6, y), name, SMALL, ha="right")
    axes.set(ylim=(count - 0.5, -0.5), yticks=[], xlabel=title)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    dress(axes, "x")
    return canvas, axes


def dress(axes: Axes, grid: str) -> None:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(ROAD)
    axes.tick_params(length=0, pad=4, labelsize=SMALL, labelcolor=MUTED)
    axes.tick_params(axis="x", pad=6)
    axes.ticklabel_format(useOffset=False, style="plain")
    (axes.xaxis if grid == "x" else axes.yaxis).grid(color=FAINT, linewidth=0.7)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(size=TEXT, color=INK)


def cost_bars(review: Review) -> Figure:
    cost = asdict(review.cost)
    names = {part: title for part, title in part_names(review.case).items() if part in cost}
    amounts = np.array([cost[part] for part in names])
    known = np.nan_to_num(amounts)
    unit, name = money_unit(np.abs(known).max())
    canvas, axes = rows_chart(list(names.values()), f"{name} a year", 24, 4)
    colors = [_PART_COLORS.get(part, BLUE) for part in names]
    axes.barh(range(len(known)), known / unit, 0.62, color=colors)
    low, high = min(known.min(), 0) / unit, max(known.max(), 0) / unit
    span = high - low or 1.0
    axes.set_xlim(low, high + 0.2 * span)
    for row, amount in enumerate(amounts / unit):
        text = f"{round(amount, 2) + 0:,.2f}" if np.isfinite(amount) else "unknown"
        axes.text(np.fmax(amount, 0) + 0.015 * span, row, text, va="center", size=SMALL, color=INK)
    return canvas.figure


def day_chart(review: Review) -> Figure:
    """The day nearest the year's mean, and the day of the highest demand."""
    scenarios, operation = review.case.scenarios, review.operation
    base, charging, parked, unserved, pv, bought = (
        hourly.sum(axis=1).reshape(-1, HOURS_A_DAY)
        for hourly in (
            review.case.feeder.load_mw,
            review.layout.demand_mw,
            review.layout.parked_mw,
            operation.unserved_mw,
            operation.pv_mw,
            operation.bought_mw[:, None],
        )
    )
    shape = np.nan_to_num(np.hstack([base, charging, pv]))
    typical = int(((shape - scenarios.probability @ shape) ** 2).sum(axis=1).argmin())
    days = {int((base + charging).max(axis=1).argmax()): "Day of the highest demand"}
    days = {typical: "Typical day"} | {day: title for day, title in days.items() if day != typical}
    panel, hours = 140.0 if len(days) > 1 else 180.0, np.arange(HOURS_A_DAY + 1)
    canvas = Canvas(len(days) * panel + 2 * _KEY_HEIGHT + 4)
    panels: list[Axes] = []
    for k, (day, title) in enumerate(days.items()):
        bottom = AXIS_HEIGHT + (len(days) - 1 - k) * panel
        axes = canvas.panel(48, bottom, WIDTH - 60, panel - 38)
        name = shortened(f"{title}: {scenarios.names[day]}", WIDTH - 60, TEXT)
        canvas.text(complex(48, bottom + panel - 29), name, ha="left")
        demand = base[day] + charging[day]
        band(axes, 0 * demand, base[day], _BASE_LOAD)
        band(axes, base[day], demand, _CHARGING)
        if parked.any():
            band(axes, base[day], base[day] + parked[day], _PARKED)
        if review.shortages:
            band(axes, demand - np.nan_to_num(unserved[day]), demand, RED)
        if review.layout.plant_mva.any():
            axes.plot(hours[:-1] + 0.5, pv[day], color=AMBER, linewidth=2)
        axes.plot(hours[:-1] + 0.5, bought[day], color=INK, linewidth=1.2)
        axes.set(xlim=(0, HOURS_A_DAY), xticks=hours[::3], ylabel="MW")
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        dress(axes, "y")
        panels.append(axes)
    limits = [limit for axes in panels for limit in axes.get_ylim()]
    for axes in panels:
        axes.set_ylim(min(limits), max(limits))
    panels[-1].set_xlabel("Hour of the day")
    areas = {"base load": _BASE_LOAD, "charging": _CHARGING}
    areas |= {"parked": _PARKED} if parked.any() else {}
    areas |= {"unserved": RED} if review.shortages else {}
    key = [(text, {"marker": "s", "color": color, "ms": 7}) for text, color in areas.items()]
    key += [("PV", {"ls": "-", "color": AMBER, "lw": 2})] * bool(review.layout.plant_mva.any())
    canvas.key([*key, ("bought", {"ls": "-", "color": INK, "lw": 1.2})], canvas.height - 8)
    return canvas.figure


def band(axes: Axes, low: Floats, high: Floats, color: str) -> None:
    edges = np.arange(HOURS_A_DAY + 1).repeat(2)[1:-1]
    axes.fill_between(edges, low.repeat(2), high.repeat(2), color=color, linewidth=0)


def convergence(review: Review) -> Figure:
    plan = review.plan
    steps = [(step.seconds, step.lower_bound, step.best_cost) for step in plan.history]
    steps.append((max([plan.seconds, *(s[0] for s in steps)]), plan.lower_bound, plan.cost.total))
    seconds, bound, best = np.array(steps, dtype=float).T
    unit, name = money_unit(abs(plan.cost.total))
    canvas = Canvas(200)
    axes = canvas.panel(62, AXIS_HEIGHT, WIDTH - 76, 200 - AXIS_HEIGHT - _KEY_HEIGHT - 6)
    axes.fill_between(
        seconds, bound / unit, best / unit, step="post", color=PALE_BLUE, alpha=0.4, lw=0
    )
    for values, color in ((best, BLUE), (bound, INK)):
        axes.step(
            seconds, values / unit, where="post", color=color, marker="o", ms=4, markevery=[-1]
        )
    # The first bounds and plans can be so far off that the end could not be seen.
    room = max(5 * np.nan_to_num(best[-1] - bound[-1]), 0.02 * abs(best[-1])) or 1.0
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, (best[-1] - room) / unit), min(high, (best[-1] + room) / unit))
    axes.set(
        xlim=(0, 1.04 * seconds.max() or 1), xlabel="Seconds of search", ylabel=f"{name} a year"
    )
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    dress(axes, "y")
    key = {"best plan found": BLUE, "proven lower bound": INK}
    canvas.key([(text, {"ls": "-", "color": color}) for text, color in key.items()], 192)
    return canvas.figure


def cost_ranges(names: Sequence[str], reviews: Sequence[Review]) -> Figure:
    """For each case, the range in which its cheapest plan's cost is proven to lie."""
    plans = [review.plan for review in reviews]
    bound, total = np.array([(plan.lower_bound, plan.cost.total) for plan in plans], dtype=float).T
    unit, name = money_unit(np.abs(total).max())
    canvas, axes = rows_chart(names, f"Total cost, {name} a year", 22, _KEY_HEIGHT + 4)
    rows = np.arange(len(plans))
    axes.hlines(rows, bound / unit, total / unit, color=PALE_BLUE, linewidth=9)
    ends = {"proven lower bound": (bound, INK, 0.9), "the plan's cost": (total, BLUE, 2)}
    key = []
    for text, (values, color, width) in ends.items():
        mark = {"marker": "|", "color": color, "markersize": 11, "markeredgewidth": width}
        axes.plot(values / unit, rows, linestyle="none", **mark)  # type: ignore[arg-type]
        key.append((text, mark))
    canvas.key(key, canvas.height - 8)
    return canvas.figure
