"""Days, hour by hour: a metered station's dispatch, and the profiles of a case."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...assets.supply import Series, SiteAsset, at_sites
from ...base.arrays import Floats
from ...case.case import Case
from ...case.flows import vehicles_a_day
from ...case.routes import TIE_KM
from ...case.tables import HOURS_A_DAY
from ...review.review import Review
from ...review.supply import unserved_kw
from .canvas import BLUE, INK, MUTED, PALE_BLUE, RED, TEXT, WIDTH, Canvas, shortened
from .charts import AXIS_HEIGHT, band, dress

_UNSERVED = Series("unserved", RED, 1)
_VISIBLE = 1e-3
"""Of the peak: a thinner band gets no entry in the key."""
_MOST_DAYS_DRAWN = 100
_LEFT = 56.0
_STORED = "Stored, kWh"


def site_day(review: Review) -> Figure:
    """The median station by energy, on its mean day. Those with parking or a store come first."""
    case, layout, meters = review.case, review.layout, review.meters
    if meters is None or not len(meters.site):
        raise ValueError("this plan has no station on a meter of its own")
    load, weight = np.nan_to_num(meters.charging_kw), case.scenarios.hours_a_year
    assets = at_sites(layout.assets)
    stores = [asset.store for asset in assets if asset.store]
    drained = np.nan_to_num(sum((meters.series[s.outflow] for s in stores), 0 * load)).max(axis=0)
    visible = _VISIBLE * np.maximum(load.max(axis=0), 1)
    has_store, has_parked = drained > visible, np.nan_to_num(meters.parked_kw).max(axis=0) > visible
    rank = 4 * has_parked + 2 * has_store + load.any(axis=0)
    among = np.flatnonzero(rank == rank.max())
    k = among[np.argsort(weight @ load[:, among], kind="stable")[len(among) // 2]]
    series = meters.series | {"unserved_kw": unserved_kw(layout, meters), "load": load}
    series["parked_kw"] = meters.parked_kw
    days = {name: np.nan_to_num(kw[:, k]).reshape(-1, HOURS_A_DAY) for name, kw in series.items()}
    shape = np.hstack([days["load"], days["bought_kw"]])
    day = int(((shape - case.scenarios.probability @ shape) ** 2).sum(axis=1).argmin())
    buy = case.buy_per_kwh.reshape(-1, HOURS_A_DAY)[day]
    below = {_STORED: np.sum([days[s.level][day] for s in stores], axis=0)} if has_store[k] else {}
    below |= {"Price, $/kWh": buy} if np.ptp(buy) > _VISIBLE * np.abs(buy).max() else {}

    strip, tall = 78.0, 150.0
    canvas = Canvas(AXIS_HEIGHT + strip * len(below) + tall + 68)
    title = f"Station {case.sites.label[meters.site[k]]}, {case.scenarios.names[day]}"
    canvas.text(complex(4, canvas.height - 8), shortened(title, WIDTH - 10, TEXT), ha="left")
    axes = _panel(canvas, AXIS_HEIGHT + strip * len(below), tall, "Power, kW")
    edge = {sign: np.zeros(HOURS_A_DAY) for sign in (1, -1)}
    keys: dict[int, list[tuple[str, dict[str, Any]]]] = {1: [], -1: []}
    for name, (text, color, sign) in _stacked(assets).items():
        if days[name][day].max() > _VISIBLE * days["load"].max():
            band(axes, edge[sign], reached := edge[sign] + sign * days[name][day], color)
            edge[sign] = reached
            keys[sign].append((text, {"marker": "s", "color": color, "ms": 7}))
    axes.stairs(days["load"][day], baseline=None, color=INK, linewidth=1.4, zorder=3)
    lines = {"charging": {"ls": "-", "color": INK}, "connection": {"ls": "--", "color": BLUE}}
    if has_parked[k]:
        axes.stairs(days["parked_kw"][day], baseline=None, color=INK, ls=":", lw=1.4, zorder=3)
        lines["charging while parked"] = {"ls": ":", "color": INK}
    axes.axhline(layout.built["connection_kw"][meters.site[k]], color=BLUE, ls="--", lw=1)
    axes.use_sticky_edges = False
    axes.set_ylim(top=max(axes.get_ylim()[1], 1.0))
    canvas.key(keys[1], canvas.height - 25)
    canvas.key(keys[-1], canvas.height - 39 - 14 * (not keys[-1]))
    canvas.key(list(lines.items()), canvas.height - 39 - 14 * bool(keys[-1]))
    for row, (label, values) in enumerate(below.items(), start=1):
        axes = _panel(canvas, AXIS_HEIGHT + strip * (len(below) - row), strip - 24, label, 3)
        if label == _STORED:
            # At the start of each hour; the day ends as it began.
            axes.plot([*values, values[0]], color=MUTED, linewidth=1.3, clip_on=False)
            axes.set_ylim(0, sum(layout.built[s.size][meters.site[k]] for s in stores))
        else:
            axes.stairs(values, baseline=None, color=MUTED, linewidth=1.3)
    axes.set_xlabel("Hour of the day")
    return canvas.figure


def _stacked(assets: list[SiteAsset]) -> dict[str, Series]:
    """From zero outwards: what is bought comes first, and what is sold last."""
    every = [each for asset in assets for each in asset.series.items()]
    supplied = {name: series for name, series in every if series.sign > 0}
    taken = {name: series for name, series in every[::-1] if series.sign < 0}
    return supplied | {"unserved_kw": _UNSERVED} | taken


def profile_chart(case: Case, days: Floats, label: str) -> Figure:
    """Each typical day of [days, 24] as a pale line, and their mean."""
    canvas = Canvas(170)
    axes = _panel(canvas, AXIS_HEIGHT, 170 - AXIS_HEIGHT - 22, label)
    # The highest and the lowest day are among those drawn.
    ranked = days[np.argsort(days.max(axis=1), kind="stable")]
    drawn = ranked[np.linspace(0, len(days) - 1, min(len(days), _MOST_DAYS_DRAWN)).astype(int)]
    middle = np.arange(HOURS_A_DAY) + 0.5
    axes.plot(middle, drawn.T, color=PALE_BLUE, linewidth=0.8)
    axes.plot(middle, case.scenarios.probability @ days, color=BLUE, linewidth=2)
    axes.set(xlabel="Hour of the day", ylim=(min(axes.get_ylim()[0], 0), None))
    key = {"the year's mean": BLUE, "a typical day": PALE_BLUE}
    canvas.key([(text, {"ls": "-", "color": color}) for text, color in key.items()], 162)
    return canvas.figure


def trip_lengths(case: Case) -> Figure:
    """Vehicles a day by the length of their trip, and those among them that must charge."""
    routes, traffic = case.routes, case.traffic
    must = np.transpose(
        [car.needed_km(traffic, routes.length_km) > TIE_KM for car in case.vehicles]
    )
    charging = (vehicles_a_day(routes, traffic, case.vehicles) * must).sum(axis=1)
    edges = np.linspace(0, routes.length_km.max(initial=1), 25)
    canvas = Canvas(200)
    axes = canvas.panel(_LEFT + 6, AXIS_HEIGHT, WIDTH - _LEFT - 22, 200 - AXIS_HEIGHT - 22)
    kinds = {"all trips": (routes.per_day, PALE_BLUE), "must charge": (charging, BLUE)}
    for per_day, color in kinds.values():
        counts = np.histogram(routes.length_km, edges, weights=per_day)[0]
        axes.stairs(counts, edges, fill=True, color=color)
    axes.set(xlim=(0, edges[-1]), xlabel="Length of the trip, km", ylabel="Vehicles a day")
    dress(axes, "y")
    canvas.key([(n, {"marker": "s", "color": c, "ms": 7}) for n, (_, c) in kinds.items()], 192)
    return canvas.figure


def _panel(canvas: Canvas, bottom: float, height: float, label: str, ticks: int = 6) -> Axes:
    axes = canvas.panel(_LEFT, bottom, WIDTH - _LEFT - 12, height)
    axes.set(xlim=(0, HOURS_A_DAY), xticks=range(0, HOURS_A_DAY + 1, 3), ylabel=label)
    axes.yaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    dress(axes, "y")
    return axes
