"""Maps of the road: its stations, their supply, the trips left out, and a case before any plan."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...assets.supply import at_sites
from ...base.arrays import Flags, Floats, Indices
from ...case.case import Case
from ...review.review import Review
from ...review.wording import significant
from ..road_traffic import lost_by_trip, passing
from .canvas import AMBER, BLUE, INK, MUTED, RED, ROAD, SMALL, WIDTH, Canvas, shortened, text_width
from .positions import Points, road_strokes, site_positions

MARGIN = 22.0
TALLEST = 480.0
LABEL_WIDTH = 112.0
MOST_BADGES = 70
REACH = (0, 7, 14, 24, 36)
_MOST_NUMBERED = 45
"""More stations than these are plain discs in their true places: numbers would hide the road."""
_MOST_NAMED_NODES, _MOST_NAMED_DISCS = 40, 8
_KEY_ROW = 14.0
_WIDEST_TRAFFIC, _TRAFFIC_WIDTHS = 6.0, 12
_ENLARGED, _BUSY_ROAD = "#12857a", "#8f9aa6"

Key = list[tuple[str, dict[str, Any]]]


class RoadMap:
    """The road on a canvas, above a scale and so many rows of a key."""

    def __init__(self, case: Case, key_rows: int, marks: int = 0) -> None:
        self.case, self._foot = case, 20 + key_rows * _KEY_ROW
        km, self._laid_out = site_positions(case)
        strokes, self._segment = road_strokes(case, km, self._laid_out)
        every = np.append(km, strokes)
        at, self._scale, height = _fitted(every, TALLEST, least_height=40 + 3 * min(marks, 70))
        at += 1j * self._foot
        self.at, self._strokes = at[: len(km)], at[len(km) :].reshape(-1, 2)
        self.canvas = canvas = Canvas(height + self._foot)
        canvas.reserve(complex(WIDTH, self._foot) / 2, complex(WIDTH, self._foot) / 2)
        links = len(case.road.links.km)
        canvas.lines(self._strokes, ROAD, 1.6 if links < 150 else 0.9 if links < 3000 else 0.4)
        canvas.avoid(self._strokes)

    def traffic(self, per_day: Floats, color: str, noun: str) -> Key:
        """Draw each piece of road as wide as its traffic."""
        if not per_day.any():
            return []
        level = np.ceil(per_day / per_day.max() * _TRAFFIC_WIDTHS)[self._segment]
        for each in np.unique(level[level > 0]):
            width = max(_WIDEST_TRAFFIC * each / _TRAFFIC_WIDTHS, 0.7)
            self.canvas.lines(self._strokes[level == each], color, width, zorder=1.5, cap="round")
        style = {"ls": "-", "color": color, "lw": _WIDEST_TRAFFIC, "solid_capstyle": "butt"}
        return [(f"{significant(per_day.max())} {noun}; thinner is fewer", style)]

    def discs(
        self, sites: Indices, sizes: Floats, colors: Sequence[str], largest: float = 0.0
    ) -> Floats:
        """Discs in their true places, with areas in proportion to `sizes`. Returns their radii."""
        largest = largest or float(np.clip(75 / np.sqrt(len(sites) or 1), 4, 10))
        radius = np.maximum(largest * np.sqrt(sizes / (sizes.max(initial=0) or 1)), 1.6)
        order = np.argsort(-radius, kind="stable")
        self.canvas.dots(self.at[sites[order]], radius[order], [colors[k] for k in order])
        self.canvas.reserve(self.at[sites], (0.8 + 0.8j) * radius.astype(np.complex128))
        return radius

    def numbered(self, sites: Indices, sizes: Floats, colors: Sequence[str]) -> None:
        """Discs that hold their size, each with its site's name beside it."""
        texts = [f"{size:.0f}" if size >= 9.95 else f"{round(size, 1):g}" for size in sizes]
        radius = radii(sizes, texts, largest=12 if len(sites) < 30 else 9)
        badges = self.canvas.badges(self.at[sites], radius, texts, colors, "white", self._foot)
        for site, place, size in zip(sites, badges, radius, strict=True):
            self.canvas.label(place, size, self._name(site), REACH)

    def name(self, sites: Indices, radius: Floats, **style: Any) -> None:
        """Where there is room, in this order."""
        for site, size in zip(sites, radius, strict=True):
            self.canvas.label(self.at[site], size, self._name(site), REACH[:3], **style)

    def towns(self, is_taken: Flags) -> Indices:
        """Mark the other nodes of a small road."""
        nodes = len(self.case.road.nodes.node)
        towns = np.flatnonzero(~is_taken[:nodes])
        if self.case.road.sites is not None:
            towns = np.intersect1d(towns, [self.case.routes.origin, self.case.routes.destination])
            nodes = len(towns)
        towns = towns if nodes <= _MOST_NAMED_NODES else towns[:0]
        self.canvas.dots(self.at[towns], 2.4, MUTED)
        self.canvas.reserve(self.at[towns], 2 + 2j)
        return towns

    def _name(self, site: int) -> str:
        """A bare number could be taken for a count of spots."""
        label = self.case.sites.label[site]
        return shortened(f"node {label}" if label[:1].isdigit() else label, LABEL_WIDTH)

    def finish(self, *rows: Key) -> Figure:
        for k, row in enumerate(rows[::-1]):
            self.canvas.key(row, 8 + k * _KEY_ROW)
        nodes, y = len(self.case.road.nodes.node), self._foot - 11
        if self._laid_out:
            which = "Nodes" if self._laid_out == nodes else "Nodes without coordinates are"
            note = f"{which} laid out by road distance: not to scale."
            self.canvas.text(complex(4, y), note, SMALL, ha="left", color=MUTED)
        elif nodes > 1:
            _scale_bar(self.canvas, self._scale, y)
        return self.canvas.figure


def road_map(review: Review) -> Figure:
    layout, sites = review.layout, review.case.sites
    stations = layout.stations[np.argsort(-layout.spots[layout.stations], kind="stable")]
    spots, has_ages = layout.spots[stations], bool(sites.stands.any())
    ages = {"new": BLUE, "enlarged": _ENLARGED, "stands already": INK}
    age = sites.stands[stations] * (2 - (spots > sites.standing_spots[stations].sum(axis=1) + 1e-6))
    colors = np.array([*ages.values()])[age].tolist()
    road = RoadMap(review.case, 1 + has_ages, len(stations))
    towns = road.towns(layout.is_open)
    if len(stations) <= _MOST_NUMBERED:
        road.numbered(stations, spots, colors)
        which = " of all classes" * bool(review.case.chargers)
        key = [(f"station; the number in it is its spots{which}", disc(BLUE, 9))]
    else:
        radius = road.discs(stations, spots, colors)
        road.name(stations[:_MOST_NAMED_DISCS], radius[:_MOST_NAMED_DISCS])
        ends = {f"station of {spots[k]:.3g} spots": disc(BLUE, 2 * radius[k]) for k in (0, -1)}
        key = list(ends.items())
    road.name(towns, np.full(len(towns), 3), color=MUTED)
    key += [("other node", disc(MUTED, 4))] * bool(len(towns))
    return road.finish(key, *[[(text, disc(color, 7)) for text, color in ages.items()]] * has_ages)


def supply_map(review: Review) -> Figure:
    supplies, index = review.supplies, review.case.sites.index
    sites = np.array([index[supply.node] for supply in supplies], np.int64)
    kw, built = review.layout.built["connection_kw"][sites], review.layout.built
    road = RoadMap(review.case, 2, len(sites))
    colors = [AMBER if supply.node in review.connection_worth else BLUE for supply in supplies]
    radius = road.discs(sites, kw, colors)
    kept = [own for each in at_sites(review.layout.assets) if (own := each.store)]
    kept = [store for store in kept if built[store.size].any()]
    stores = sum((built[store.size][sites] for store in kept), 0 * kw) > 0
    ring = {"edgecolors": INK, "linewidths": 0.8, "zorder": 4}
    road.canvas.dots(road.at[sites[stores]], radius[stores], "none", **ring)
    place = {supply.node: k for k, supply in enumerate(supplies)}
    first = [place[node] for node, worth in review.connection_worth.items() if worth >= 1]
    named = list(dict.fromkeys([*first, *place.values()])) if len(sites) <= 20 else first[:10]
    road.name(sites[named], radius[named])
    largest = [(f"connection of {kw.max(initial=0) / 1000:,.3g} MW", disc(ROAD, 10))]
    ringed = disc("white", 7) | {"markeredgecolor": INK, "markeredgewidth": 0.8}
    return road.finish(
        [("takes all that is offered", disc(AMBER, 7)), ("could have more", disc(BLUE, 7))],
        [(f"largest disc: {text}", style) for text, style in largest]
        + [(f"has {' or '.join(store.noun for store in kept)}", ringed)] * bool(kept),
    )


def lost_map(review: Review) -> Figure:
    case, layout = review.case, review.layout
    road = RoadMap(case, 2, len(layout.stations))
    key = road.traffic(passing(case, lost_by_trip(review)), RED, "vehicles a day left out")
    count, towns = len(layout.stations), road.towns(layout.is_open)
    radius = road.discs(layout.stations, np.ones(count), [BLUE] * count, largest=3.6)
    if count <= 20:
        road.name(layout.stations, radius)
    road.name(towns, np.full(len(towns), 3), color=MUTED)
    return road.finish(key, [("station", disc(BLUE, 7))])


def case_map(case: Case) -> Figure:
    """All trips on their shortest routes, and the sites at which a station may stand."""
    sites, road = case.sites, RoadMap(case, 2)
    traffic = road.traffic(passing(case, case.routes.per_day), _BUSY_ROAD, "vehicles a day")
    radius = float(np.clip(32 / np.sqrt(max((~sites.forbidden).sum(), 1)), 0.9, 3.2))
    kinds = {
        "possible site": (~sites.forbidden & ~sites.required, BLUE, radius),
        "required": (sites.required & ~sites.stands, AMBER, radius + 1),
        "station that stands": (sites.stands, _ENLARGED, radius + 1),
    }
    for where, color, size in kinds.values():
        road.canvas.dots(road.at[where], size, color, linewidths=0.15 * size)
    nodes = len(case.road.nodes.node)
    ends = np.append(case.routes.origin, case.routes.destination)
    busy = np.bincount(ends, np.tile(case.routes.per_day, 2), nodes)
    named = np.argsort(-busy, kind="stable")[: nodes if nodes <= _MOST_NAMED_NODES else 10]
    named = named[(busy[named] > 0) | ~sites.forbidden[named]]
    road.canvas.reserve(road.at[named], 2 + 2j)
    road.name(named, np.full(len(named), 3))
    key = [(text, disc(color, 6)) for text, (where, color, _) in kinds.items() if where.any()]
    return road.finish(traffic, key)


def choice_map(case: Case, share: Floats) -> Figure:
    """`share` is [sites]: of a curve's plans, those that build there."""
    chosen = np.argsort(-share, kind="stable")[: np.count_nonzero(share)]
    road = RoadMap(case, 1, len(chosen))
    colors = [BLUE if each == 1 else AMBER for each in share[chosen]]
    radius = road.discs(chosen, share[chosen], colors, largest=6 if len(chosen) < 80 else 4.5)
    named = len(chosen) if len(chosen) <= 25 else min((share == 1).sum(), 20)
    road.name(chosen[:named], radius[:named])
    key = {"chosen at every limit": disc(BLUE, 9), "at some; larger at more": disc(AMBER, 6)}
    return road.finish(list(key.items()))


def _fitted(km: Points, tallest: float, least_height: float) -> tuple[Points, float, float]:
    """The points on the canvas, the scale in points for a km, and the height that they take."""
    wide, tall = np.ptp(km.real), np.ptp(km.imag)
    scale = 1 / (max(wide / (WIDTH - 2 * MARGIN), tall / (tallest - 2 * MARGIN)) or 1.0)
    height = max(tall * scale + 2 * MARGIN, least_height + 2 * MARGIN)
    middle = complex(km.real.min() + wide / 2, km.imag.min() + tall / 2)
    return (km - middle) * scale + complex(WIDTH, height) / 2, scale, height


def radii(sizes: Floats, texts: list[str], largest: float) -> Floats:
    """Larger for more, but always large enough for the number."""
    for_text = np.array([text_width(text, SMALL, bold=True) / 2 + 2.2 for text in texts])
    return np.maximum(
        largest * np.sqrt(sizes / (sizes.max(initial=0) or 1)), np.maximum(for_text, 6)
    )


def disc(color: str, size: float, marker: str = "o") -> dict[str, object]:
    return {"marker": marker, "color": color, "markersize": size, "markeredgewidth": 0}


def _scale_bar(canvas: Canvas, scale: float, y: float) -> None:
    power = 10 ** np.floor(np.log10(90 / scale))
    km = max(step * power for step in (1, 2, 5) if step == 1 or step * power * scale <= 90)
    left, right = complex(5, y), complex(5 + km * scale, y)
    canvas.lines(np.array([[left + 3j, left, right, right + 3j]]) - 1.5j, MUTED, 0.8)
    canvas.text(right + 5, f"{km:,g} km", SMALL, ha="left", color=MUTED)
