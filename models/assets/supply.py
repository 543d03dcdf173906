"""What the assets of a site on its own meter have in common."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.builder import Affine, Builder, Variables
from ..base.fields import Rule
from ..base.words import span
from ..case.case import Case
from .asset import Asset, Built, Columns, Total, what_stands
from .station import Stations, at_once_kw

_CHECK_TOLERANCE = 1e-6
"""Relative, above 1 kW or kWh."""


class Day(NamedTuple):
    """A site's day while it is stated. Power is in spots' worth, and a row is an hour."""

    builder: Builder
    # The sizes in the same unit, each repeated for every hour.
    size: dict[str, Affine]
    # [days, 24]: each of the assets' `profiles`, and the cost of one unit for an hour.
    profile: dict[str, Floats]
    buy: Floats
    sell: Floats


class Labels(NamedTuple):
    """What a reader calls an asset: over a station's size, over many, and its limit."""

    one: str
    many: str
    limit: str


class Series(NamedTuple):
    """A power in the chart of a day, which supplies the site (+1) or takes from it (−1)."""

    label: str
    color: str
    sign: int


class Store(NamedTuple):
    """Energy that is kept: in words, its series, the size that holds it, and its outflow."""

    noun: str
    level: str
    size: str
    outflow: str


class SizingRule(NamedTuple):
    """A weighted sum of a site's sizes is at least `share` of what its spots draw at once."""

    weights: dict[str, float]
    share: float


class SiteAsset(Asset):
    """An asset of a metered site. It states its limits, its charges and its part in a day.

    Its variables, rules and columns follow from those, and so does its part in the bound and
    in the search.
    """

    listing = Stations.listing
    # The sizes that count towards feeding the spots.
    feeds: ClassVar[tuple[str, ...]] = ()
    # The names of the limits on its sizes, as a planner would set them.
    limit_names: ClassVar[dict[str, str]]
    labels: ClassVar[Labels]
    # Those series of `add_to_day` that are drawn.
    series: ClassVar[dict[str, Series]]
    store: ClassVar[Store | None] = None
    # The share of the energy put into that store which arrives there.
    efficiency = 1.0
    heading = "Meters"

    # [sites] for each size: at an open site. Both are 0 at a site on the feeder.
    least: Built
    most: Built
    # Weighted sums of its sizes that are never below 0, each with the words for a breach.
    couplings: Sequence[tuple[dict[str, float], str]] = ()
    # Sizes that are at least such a share of what the spots draw at once, by this key.
    least_shares: Sequence[tuple[str, float, str]] = ()

    def __init_subclass__(cls) -> None:
        """Its last size stands for it: the limits on the others follow from that one's."""
        last = cls.sizes[-1]
        heading = f"{cls.labels.many}|M{unit_of(last)[1:]}"
        cls.totals = {name: Total(name, heading * (name == last), 1000, 1) for name in cls.sizes}
        named = {column: Rule("text", default=own.default) for column, own in cls.profiles.items()}
        cls.node_columns = cls.node_columns | named

    @classmethod
    def profile_names(cls, case: Case, column: str) -> Sequence[str]:
        given = getattr(case.road.nodes, column)
        return (*given, *[cls.profiles[column].default] * (len(case.sites) - len(given)))

    @classmethod
    def is_in(cls, case: Case) -> bool:
        return super().is_in(case) and case.has_meters

    def add_to_day(self, day: Day) -> tuple[Affine, dict[str, Affine]]:
        """Add its operation. Returns the power that it supplies, and its own series by name."""
        raise NotImplementedError

    def tidy(self, series: dict[str, Floats]) -> None:
        """Among operations of one cost, turn the solver's into one that makes sense to show."""

    def limit(self, column: str, general: float) -> Floats:
        """[sites]: a column of `road.nodes`, or where that is empty the general key."""
        own = np.full(len(self.case.sites), np.nan)
        given = getattr(self.case.road.nodes, column)
        own[: len(given)] = given
        return np.where(self.case.sites.metered, np.where(np.isnan(own), general, own), 0.0)

    @property
    def room(self) -> Floats:
        """The limit on its last size, at each site that may hold a metered station."""
        return self.most[self.sizes[-1]][self.case.sites.metered & ~self.case.sites.forbidden]

    @property
    def room_text(self) -> str:
        return span(self.room, unit_of(self.sizes[-1]))

    def most_supplied(self, built: Built, site: int) -> Floats | float:
        """[days, 24]: the kW that it could bring. With a profile, that times its first size."""
        case = self.case
        names = (self.profile_names(case, column)[site] for column in self.profiles)
        return built[self.sizes[0]][site] * sum(case.scenarios.profiles[name] for name in names)

    def entry(self, built: Built, place: int) -> str:
        def shown(name: str) -> str:
            size, form = built[name][place], "{:,.0f}".format
            return f"  {name} {form(size) + what_stands(size, self.standing[name][place], form):<7}"

        return "".join(map(shown, self.sizes)) if self.case.sites.metered[place] else ""

    def facts(self) -> Iterator[str]:
        case, factors = self.case, ""
        for column in self.profiles:
            names = set(compress(self.profile_names(case, column), case.sites.metered))
            means = sorted(map(case.scenarios.yearly_mean, names))
            ends = dict.fromkeys(f"{mean:.1%}" for mean in (means[0], means[-1]))
            factors += f", capacity factor {' to '.join(ends)}"
        yield f"{self.labels.limit}: {self.room_text}{factors}"

    def affordable(self, name: str) -> Floats:
        """[sites]: the most of a size that its limit and the whole budget allow."""
        most = self.most[name]
        for charge in (c for c in self.charges if c.size == name and c.recovery < np.inf):
            budget = np.full(len(most), self.case.budget.max_investment * charge.recovery)
            bought = np.divide(
                budget, charge.price, out=budget + np.inf, where=np.greater(charge.price, 0)
            )
            most = np.minimum(most, charge.paid_for + bought)
        return most

    def _charges_on(self, name: str) -> Iterator[tuple[Floats, Floats, bool]]:
        """At the metered sites: each price, what is paid for, and whether that is a kink."""
        at = self.case.sites.metered
        for charge in (charge for charge in self.charges if charge.size == name):
            price, paid = (np.broadcast_to(v, len(at))[at] for v in (charge.price, charge.paid_for))
            yield price, paid, bool(np.any(paid > self.least[name][at]))

    @property
    def offset(self) -> float:
        """Its yearly cost, less that of its variables."""
        charges = (each for name in self.sizes for each in self._charges_on(name))
        return -sum(float(price @ paid) for price, paid, is_kink in charges if not is_kink)

    def add_variables(self, first: Builder) -> None:
        self._at = at = np.flatnonzero(self.case.sites.metered)
        self.variables: dict[str, Variables] = {}
        self._beyond: list[tuple[str, Floats, Variables]] = []
        first.offset += self.offset
        for name in self.sizes:
            least, most = self.least[name][at], self.affordable(name)[at]
            charges = list(self._charges_on(name))
            linear = sum((price for price, _, is_kink in charges if not is_kink), np.zeros(len(at)))
            self.variables[name] = first.variables(len(at), cost=linear, lower=least, upper=most)
            for price, paid, _ in (charge for charge in charges if charge[2]):
                beyond = first.variables(len(at), cost=price, lower=0, upper=most)
                self._beyond.append((name, paid, beyond))
        for weights, _ in self.couplings:
            first.at_least(weighted(weights, self.variables), 0.0, lazy=True)

    def tie_to(self, is_open: Variables, first: Builder) -> None:
        """Allow sizes only at open sites. One without a limit earns nothing at a closed site."""
        is_open = is_open[self._at]
        for name, size in self.variables.items():
            limited = np.isfinite(most := self.affordable(name)[self._at])
            first.at_most(size[limited], most[limited] * is_open[limited], lazy=True)
        for name, paid, beyond in self._beyond:
            first.at_least(beyond, self.variables[name] - paid * is_open, lazy=True)

    def place(self, built: Built, x: Floats) -> None:
        for name, size in self.variables.items():
            x[size.index] = built[name][self._at]
        for name, paid, beyond in self._beyond:
            x[beyond.index] = np.maximum(built[name][self._at] - paid, 0)

    def built_in(self, x: Floats) -> Built:
        built = {name: np.zeros(len(self.case.sites)) for name in self.sizes}
        for name, size in self.variables.items():
            built[name][self._at] = x[size.index]
        return {name: np.clip(built[name], self.least[name], self.most[name]) for name in built}

    def broken_rules(self, built: Built) -> Iterator[str]:
        label = self.case.sites.label
        for name in self.sizes:
            size, least, most = built[name], self.least[name], self.most[name]
            for site in np.flatnonzero(exceeds(size, most) & self.case.sites.metered):
                limit = f"{self.limit_names[name]}, {most[site]:g}"
                yield f"{label[site]} has {name} = {size[site]:.8g}, more than {limit}."
            for site in np.flatnonzero(exceeds(least, size)):
                yield f"{label[site]} has {name} = {size[site]:.8g}, but {least[site]:.8g} stands."
        for weights, words in self.couplings:
            sides = ({n: max(sign * w, 0) for n, w in weights.items()} for sign in (-1, 1))
            for site in np.flatnonzero(exceeds(*(weighted(side, built) for side in sides))):
                yield f"at {label[site]}, {words}."
        for name, share, key in self.least_shares:
            at_once = at_once_kw(self.case, built) * self.case.sites.metered
            for site in np.flatnonzero(exceeds(share * at_once, built[name])):
                yield (
                    f"{label[site]} has {name} = {built[name][site]:.8g}, less than {key}, "
                    f"{share:g}, of the {at_once[site]:.8g} kW that its spots can draw at once."
                )

    def columns(self, built: Built) -> Columns:
        at = self.listed(built)
        blank = np.where(self.case.sites.metered[at], 0, np.nan)
        sizes = {name: built[name][at] + blank for name in self.sizes}
        return {n: [None if v != v else v for v in size.tolist()] for n, size in sizes.items()}


def unit_of(size: str) -> str:
    """A size's name ends in its unit."""
    return {"kw": "kW", "kwh": "kWh"}[size.rpartition("_")[2]]


def weighted(weights: dict[str, float], sizes: dict[str, Any]) -> Any:
    return sum(weight * sizes[name] for name, weight in weights.items())


def exceeds(size: Floats, limit: Floats) -> np.ndarray:
    return size > limit + _CHECK_TOLERANCE * np.maximum(limit, 1.0)


def at_sites(assets: Sequence[Asset]) -> list[SiteAsset]:
    return [asset for asset in assets if isinstance(asset, SiteAsset)]


def feeding(assets: Sequence[Asset]) -> dict[str, float]:
    """The sizes whose sum must be at least `at_once_kw` for each spot."""
    return {name: 1.0 for asset in at_sites(assets) for name in asset.feeds}


def sizing_rules(assets: Sequence[Asset]) -> list[SizingRule]:
    """All that ties a metered site's sizes to its spots, and to each other."""
    own = at_sites(assets)
    shares = [SizingRule({name: 1.0}, share) for a in own for name, share, _ in a.least_shares]
    couplings = [SizingRule(weights, 0.0) for asset in own for weights, _ in asset.couplings]
    return [*shares, SizingRule(feeding(own), 1.0), *couplings] if own else []


def most_need_fed(case: Case, assets: Sequence[Asset]) -> Floats:
    """[sites]: in spots of the first class, by the largest supply. Infinite on the feeder."""
    most = {name: size for asset in at_sites(assets) for name, size in asset.most.items()}
    fed = np.full(len(case.sites), np.inf)
    for weights, share in (rule for rule in sizing_rules(assets) if rule.share):
        fed = np.minimum(fed, weighted(weights, most) / share / case.stations.at_once_kw)
    return np.where(case.sites.metered, fed, np.inf)


def settled(assets: Sequence[SiteAsset], built: Built) -> Built:
    """The sizes without a solver's noise: none at a closed site, and every rule kept exactly."""
    built, most = dict(built), {name: a.most[name] for a in assets for name in a.sizes}
    for asset in assets:
        for name in asset.sizes:
            is_real = (built[name] > _CHECK_TOLERANCE) * built["open"]
            built[name] = np.maximum(built[name] * is_real, asset.least[name])
    for weights, share in sizing_rules(assets):
        needed = share * at_once_kw(assets[0].case, built)
        for name in (name for name, weight in weights.items() if weight > 0):
            short = np.maximum(needed - weighted(weights, built), 0) / weights[name]
            built[name] = np.minimum(built[name] + short, most[name])
    return built


def power_text(kw: float, unit: str = "W") -> str:
    return f"{kw / 1000:,.1f}\u00a0M{unit}" if kw >= 1000 else f"{kw:,.0f}\u00a0k{unit}"
