"""What an asset states about itself. The rest of `models` loops over assets."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from keyword import iskeyword
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.builder import Affine, Builder, Variables
from ..base.errors import quoted
from ..base.fields import Rule
from ..case.case import Case
from ..case.plans import Plan

Built = dict[str, Floats]
"""What a plan builds: for the name of each size, its value at every site, bus or line."""
Columns = dict[str, Sequence[Any]]


class Listing(NamedTuple):
    """A list in `plan.json`, and the table of the same name. Several assets may share one."""

    key: str
    record: Any
    # The keys that name an entry's place, in either order if they are two; what such a place is
    # called; and those names for each place, or none where nothing can be built.
    labels: tuple[str, ...]
    noun: str
    places: Callable[[Case], Sequence[tuple[str, ...]]]
    # The size that is 1 at the places listed, and whether an entry with no other size counts.
    flag: str
    counts_if_empty: bool
    # The names under an entry's `chargers`, each with the size that it gives.
    pools: Callable[[Case], dict[str, str]] | None = None

    @property
    def label_fields(self) -> list[str]:
        """The record's fields for the labels. A final underscore only avoids a Python keyword."""
        return [label + "_" * iskeyword(label) for label in self.labels]

    def placed(
        self, case: Case, plan: Plan | None, names: Sequence[str]
    ) -> tuple[Built, list[str]]:
        """Which places a plan lists and these sizes at each; and what is wrong with its list."""
        places = self.places(case)
        index = {order: place for place, own in enumerate(places) for order in (own, own[::-1])}
        is_listed, faults = np.zeros(len(places)), []
        pools = self.pools(case) if self.pools else {}
        sizes = {name: np.zeros(len(places)) for name in (*names, *pools.values())}
        for entry in getattr(plan, self.key, ()):
            labels = tuple(getattr(entry, field) for field in self.label_fields)
            label, place = " - ".join(map(str, labels)), index.get(labels)
            if place is None:
                faults.append(f"the case has no {self.noun} {quoted(label)}.")
            elif is_listed[place]:
                faults.append(f"{self.noun} {label} is listed twice.")
            else:
                is_listed[place] = 1
                given = {name: getattr(entry, name, 0) for name in names}
                for name, spots in getattr(entry, "chargers", {}).items():
                    if name in pools:
                        given[pools[name]] = spots
                    elif spots:
                        faults.append(
                            f"{self.noun} {label} has spots of the class {quoted(name)}, which is "
                            "not among the case's [[chargers]]."
                        )
                for name, size in given.items():
                    if 0 <= size < np.inf:
                        sizes[name][place] = size
                    else:
                        faults.append(f"the size at {self.noun} {label} is {size:g}.")
        counts = self.counts_if_empty or np.any(list(sizes.values()), axis=0)
        return sizes | {self.flag: is_listed * counts}, faults


class Charge(NamedTuple):
    """A part of the yearly cost: `price` for each unit of a size beyond what is `paid_for`."""

    part: str
    size: str
    price: Floats | float
    paid_for: Floats | float
    # The share of the investment that is paid each year. Infinite for a running cost.
    recovery: float
    # Further sizes that count towards the first, each with its weight.
    beside: tuple[tuple[str, float], ...] = ()

    def yearly(self, built: Built) -> Floats:
        amount = sum((weight * built[name] for name, weight in self.beside), built[self.size])
        return self.price * np.maximum(amount - self.paid_for, 0)


class Profile(NamedTuple):
    """A column of `scenarios.profiles` that holds an output for each unit of rating."""

    default: str
    title: str


class Total(NamedTuple):
    """A size summed over all places, and how a comparison shows it. No heading, no column."""

    size: str
    heading: str = ""
    unit: float = 1
    # With none, it is a count.
    decimals: int = 0


class UsualCost(NamedTuple):
    """A key that prices one `unit` of `what`, which costs no less than so many kWh of energy."""

    key: str
    unit: str
    what: str
    least_kwh: float


class Shown(NamedTuple):
    """A table of the report. A column "Name|unit" holds numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    total: Sequence[str] = ()


class Injection(NamedTuple):
    """What an asset puts into each bus in an hour, per unit."""

    p: Affine
    q: Affine


class Asset:
    """One kind of thing that can be built, in one case."""

    # Its section of the case, the dataclass of its keys if that section is its own, and its own
    # columns of `road.nodes`.
    section: ClassVar[str]
    Keys: ClassVar[type | None] = None
    node_columns: ClassVar[dict[str, Rule]] = {}
    # Its profiles, each by the column of its places' table that may name another.
    profiles: ClassVar[dict[str, Profile]] = {}
    # Where `plan.json` lists it, and its fields there.
    listing: ClassVar[Listing]
    sizes: ClassVar[tuple[str, ...]]
    # The parts of the cost that it adds to, and what a reader calls them.
    parts: ClassVar[dict[str, str]]
    # Its columns of `compare.csv`.
    totals: ClassVar[dict[str, Total]] = {}
    # For `describe`: the heading of its facts, and the price that may be in the wrong unit.
    heading: ClassVar[str] = ""
    usual_cost: UsualCost | None = None
    # For `init`: values that show its optional keys.
    examples: ClassVar[dict[str, float]] = {}

    charges: list[Charge]

    def __init__(self, case: Case) -> None:
        self.case = case
        self.keys: Any = getattr(case, self.section, None)
        # What the earlier plan built, if the case has one: it stands, and is paid for.
        self.standing = self.listing.placed(case, case.existing, self.sizes)[0]
        self.set_prices(0.0)

    def set_prices(self, surcharge: float) -> None:
        """Set `charges`, and all else that is money, with `surcharge` added to each recovery."""
        raise NotImplementedError

    def with_surcharge(self, surcharge: float) -> Self:
        """The same asset where each $ invested costs so much more a year, as under a budget."""
        dearer = copy(self)
        dearer.set_prices(surcharge)
        return dearer

    @classmethod
    def is_in(cls, case: Case) -> bool:
        return getattr(case, cls.section, None) is not None

    @classmethod
    def profile_names(cls, case: Case, column: str) -> Sequence[str]:
        """The profile at each of its places, for one of its `profiles`."""
        raise NotImplementedError

    def add_variables(self, first: Builder) -> None:
        """Add its first-stage variables, with their yearly costs, and the rows among them."""
        raise NotImplementedError

    def place(self, built: Built, x: Floats) -> None:
        """Set its variables in X to what is built."""
        raise NotImplementedError

    def built_in(self, x: Floats) -> Built:
        """Its sizes in X, moved within their limits from wherever rounding left them."""
        raise NotImplementedError

    def broken_rules(self, built: Built) -> Iterator[str]:
        raise NotImplementedError

    def columns(self, built: Built) -> Columns:
        """Its columns of its listing's table, with a row for each place listed."""
        raise NotImplementedError

    def headline(self, built: Built) -> tuple[str, str]:
        """How many and how much, such as ("5 PV plants", "67.0 MVA"). Or ("no PV", "")."""
        raise NotImplementedError

    def entry(self, built: Built, place: int) -> str:
        """Its part of the line that the terminal shows for a place listed."""
        raise NotImplementedError

    def ratings(self, built: Built) -> dict[str, float]:
        """The values of the case that belong to what is built, and that its sizes do not say."""
        return {}

    def facts(self) -> Iterator[str]:
        """What `describe` says that the case allows of it."""
        return iter(())

    def assumptions(self) -> Iterator[tuple[str, str]]:
        """Sentences on its prices and limits, each after its topic in the report."""
        return iter(())

    def listed(self, built: Built) -> Indices:
        return np.flatnonzero(built[self.listing.flag])


class GridAsset(Asset):
    """An asset on the feeder. The hours see it through one size at each of its candidate places."""

    candidates: Indices
    size: Variables
    # 1 where the size may be above 0.
    built: Variables

    def rated(self, size: Floats) -> Built:
        """What is built, given the size at each candidate place."""
        raise NotImplementedError

    def add_to_hour(
        self, hour: Builder, hours: Indices, base_mva: float, places: Indices, size: Affine
    ) -> Injection | None:
        """Add its operation in these hours, if it has any, with this size at these places."""
        return None

    def shown(self, table: Columns) -> Shown:
        """Its listing's table, as the report shows it."""
        raise NotImplementedError

    def worth(self, price_mw: Floats, price_mvar: Floats, price_limit: Floats) -> Floats:
        """[hours, candidates]: the most that a unit earns at the buses' and lines' prices."""
        raise NotImplementedError

    def raised_limits(self, places: Indices, size: Affine) -> Affine | None:
        """[lines]: what it adds to each limit on the squared current, in MVA²."""
        return None


def what_stands(size: float, standing: float, form: Callable[[float], str]) -> str:
    """' (1 stands, 3 are new)', or '' where all is new."""
    if not standing:
        return ""
    old, added = form(standing), form(max(size - standing, 0))
    new = "" if added == form(0) else f", {added} {'is' if added == '1' else 'are'} new"
    return f" ({old} {'stands' if old == '1' else 'stand'}{new})"


def capital_recovery(rate: float, life_years: float) -> float:
    """The share of an investment that is paid each year: ζ = r / (1 − (1 + r)^−life)."""
    return float(rate / -np.expm1(-life_years * np.log1p(rate))) if rate else 1 / life_years
