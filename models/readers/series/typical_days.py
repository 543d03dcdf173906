"""From hourly series to scenarios: typical days, each with its share of the year.

As in the paper, traffic and loads vary by period and kind of day, and PV by period and weather,
independently. So the series need not come from the same year. Prices vary by all three: a sunny
weekend is cheap at noon. With them, a scenario is the mean of the very days that it stands for.
"""

import calendar
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ...base.arrays import Flags, Floats, Indices
from ...base.errors import BadInput, counted
from ...case.tables import HOURS_A_DAY, TypicalDays
from .series import Series
from .stamps import MONTHS

# The name of each month's period.
PERIODS = {
    "month": MONTHS,
    "season": ("dec-feb",) * 2
    + ("mar-may",) * 3
    + ("jun-aug",) * 3
    + ("sep-nov",) * 3
    + ("dec-feb",),
    "year": ("year",) * 12,
}
# By how many kinds the days of a period fall into, dullest first.
_WEATHER = {1: ("sunny",), 2: ("cloudy", "sunny"), 3: ("rainy", "cloudy", "sunny")}
# Starts on a Sunday, as the reference buildings' year of bare numbers does.
_DEFAULT_YEAR = {False: 2017, True: 2012}
_MAX_CUTS = 400
# Prices and PV are of the same days if they share this much of a year, or of the prices' days.
_LEAST_SHARED = 0.8
# A kind of weather: its name, its chance, and the day that each series has in it.
_Sky = tuple[str, float, dict[str, Floats]]


@dataclass(frozen=True)
class Grouping:
    # A key of PERIODS, or "day" for a scenario for each day of the year.
    period: str = "month"
    weekends: bool = True
    weather: bool = True


def _dates(day: Indices) -> list[date]:
    return [date.fromordinal(ordinal) for ordinal in day.tolist()]


def _year_days(year: int) -> Indices:
    return date(year, 1, 1).toordinal() + np.arange(365 + calendar.isleap(year))


def _month(day: Indices) -> Indices:
    return np.array([d.month - 1 for d in _dates(day)])


def _weekend(day: Indices) -> Flags:
    # Day 1 was a Monday.
    return (day - 1) % 7 >= 5


def fullest_year(series: Series) -> int:
    hours: Counter[int] = Counter()
    for day, known in zip(_dates(series.day), ~np.isnan(series.values), strict=True):
        hours[day.year] += int(known.sum())
    return max(hours, key=lambda year: (hours[year], year))


def calendar_year(series: Mapping[str, Series], pv_names: set[str], first: Collection[str]) -> int:
    """The year whose weekends set the probabilities: of a `first` series, traffic or a load."""
    ranked = sorted(
        series, key=lambda name: (name not in first, name in pv_names, name != "traffic")
    )
    for name in ranked:
        if series[name].has_year:
            return fullest_year(series[name])
    return _DEFAULT_YEAR[calendar.isleap(fullest_year(series[ranked[0]]))]


def in_year(series: Series, year: int) -> Series:
    """Only the days of that year, if the series has any."""
    kept = np.isin(series.day, _year_days(year))
    if not series.has_year or kept.all():
        return series
    if not kept.any():
        return replace(series, notes=[*series.notes, f"has no day of {year}, so all are used"])
    note = f"dropped {counted((~kept).sum(), 'day')} outside {year}"
    notes = [*series.notes, note]
    return replace(series, day=series.day[kept], values=series.values[kept], notes=notes)


def starting_on(series: Series, weekday: int) -> Series:
    """A series without a year, laid on one whose 1 January is this weekday (0 is Monday)."""
    own = fullest_year(series)
    year = next(
        year
        for year in range(2001, 2029)
        if calendar.weekday(year, 1, 1) == weekday and calendar.isleap(year) == calendar.isleap(own)
    )
    return replace(series, day=series.day + (date(year, 1, 1) - date(own, 1, 1)).days)


class _Days:
    """A series with a weight for each hour, such that gaps and extra years tilt no mean.

    The hours of each month, kind of day and o'clock together weigh as many days as that month
    has of the kind. In one complete year every weight is 1.
    """

    def __init__(self, series: Series, is_pv: bool) -> None:
        self.series, self.is_pv, self.year = series, is_pv, fullest_year(series)
        self.month, self.weekend = _month(series.day), _weekend(series.day)
        self.values = series.values
        self._reweigh()
        if is_pv:
            self._complete_days()
        # For prices: each day's row in the PV series or -1, and whether that is the very same day.
        self.pv_row, self.same_days = np.full(len(series.day), -1), False

    def pair_with(self, pv: "_Days") -> None:
        """Find the weather of each day: on that very day, or failing that on its date."""
        own, other = self.series, pv.series
        shared = np.isin(own.day, other.day).sum()
        self.same_days = own.has_year and other.has_year
        self.same_days &= bool(shared >= _LEAST_SHARED * min(len(own.day), 365))

        def keys(day: Indices) -> list[tuple[int, int, int]]:
            return [(d.year * self.same_days, d.month, d.day) for d in _dates(day)]

        row_of = {key: row for row, key in enumerate(keys(other.day))}
        self.pv_row = np.array([row_of.get(key, -1) for key in keys(own.day)])
        if not self.same_days:
            own.notes.append(
                "paired with PV by month and day, as the two are not known to be of one year; "
                "only then do sunny days get their own low prices"
            )

    def _reweigh(self) -> None:
        def kind(day: Indices) -> Indices:
            return 2 * _month(day) + (_weekend(day) & (not self.is_pv))

        known, own = ~np.isnan(self.values), kind(self.series.day)
        counts = np.zeros((2 * len(MONTHS), HOURS_A_DAY))
        np.add.at(counts, own, known)
        due = np.bincount(kind(_year_days(self.year)), minlength=len(counts))
        self.weight = known * (due[:, None] / np.maximum(counts, 1))[own]

    def _complete_days(self) -> None:
        """Days are ranked by energy, so none may lack hours. One never logged is dark."""
        self.values = self.values.copy()
        for month in np.unique(self.month):
            days = self.month == month
            usual = np.nan_to_num(self.mean(days))
            self.values[days] = np.where(np.isnan(self.values[days]), usual, self.values[days])
        self._reweigh()

    def mean(self, days: Flags | Indices) -> Floats:
        """[24]: the typical one of these days; NaN at an hour that none has."""
        weight = self.weight[days]
        with np.errstate(invalid="ignore"):
            return (weight * np.nan_to_num(self.values[days])).sum(axis=0) / weight.sum(axis=0)

    def typical(self, months: Flags, weekend: bool | None, label: str) -> Floats:
        days = months[self.month] & ((self.weekend == weekend) | (weekend is None or self.is_pv))
        profile = self.mean(days)
        if np.isnan(profile).any():
            hour = f" at {np.isnan(profile).argmax():02d}:00" if days.any() else ""
            raise BadInput(
                f"{self.series.source}: there is no value for {label}{hour}. Give a whole year of "
                "hours, or group more coarsely with --by season or --by year."
            )
        return profile

    def yearly_mean(self) -> float:
        return float(self.mean(np.ones(len(self.month), dtype=bool)).mean())


def typical_days(
    series: Mapping[str, Series],
    pv_names: set[str],
    grouping: Grouping,
    year: int,
    price_names: Collection[str] = (),
) -> tuple[TypicalDays, dict[str, float]]:
    """The scenarios in the series' own units, and each series' mean, which they preserve."""
    days = {name: _Days(one, name in pv_names) for name, one in series.items()}
    priced = [name for name in days if name in price_names]
    if priced and "pv" in days:
        for name in priced:
            days[name].pair_with(days["pv"])
    if grouping.period == "day":
        names = [f"{MONTHS[d.month - 1]}-{d.day:02d}" for d in _dates(_year_days(year))]
        probability = np.full(len(names), 1 / len(names))
        profiles = {name: _every_day(one, year) for name, one in days.items()}
        if priced and "pv" in days and days[priced[0]].same_days:
            # Prices move to the same weekday, and their weather moves with them.
            profiles |= {name: _every_day(days[name], year, moves=True) for name in pv_names}
    else:
        names, probability, profiles = _grouped(days, priced, grouping, year)
    means = {name: one.yearly_mean() for name, one in days.items()}
    for name, profile in profiles.items():
        # A series from another year has a few more or fewer weekends than this one.
        kept = probability @ profile.mean(axis=1)
        if name in priced:
            profile += means[name] - kept
        elif abs(kept - means[name]) < 0.1 * abs(kept):
            profile *= means[name] / kept
    return TypicalDays(tuple(names), probability, profiles), means


def _grouped(
    days: Mapping[str, _Days], priced: list[str], grouping: Grouping, year: int
) -> tuple[list[str], Floats, dict[str, Floats]]:
    month, weekend = _month(_year_days(year)), _weekend(_year_days(year))
    kinds: dict[str, bool | None] = {"weekday": False, "weekend": True}
    names, probability = [], []
    rows: dict[str, list[Floats]] = {name: [] for name in days}
    for period in dict.fromkeys(PERIODS[grouping.period]):
        months = np.array(PERIODS[grouping.period]) == period
        for kind, on_weekend in (kinds if grouping.weekends else {"": None}).items():
            label = "-".join(filter(None, (period, kind)))
            usual = {name: one.typical(months, on_weekend, label) for name, one in days.items()}
            share = (months[month] & ((weekend == on_weekend) | (on_weekend is None))).mean()
            skies: list[_Sky] = [("", 1.0, {})]
            if grouping.weather and "pv" in days:
                skies = _skies(days, priced, months, on_weekend)
            for sky, chance, sunshine in skies:
                names.append("-".join(filter(None, (label, sky))))
                probability.append(share * chance)
                for name, profile in (usual | sunshine).items():
                    rows[name].append(profile)
    return names, np.array(probability), {name: np.array(rows[name]) for name in days}


def _skies(
    days: Mapping[str, _Days], priced: list[str], months: Flags, weekend: bool | None
) -> list[_Sky]:
    """The kinds of weather that a period has, sunniest first; with prices, on this kind of day."""
    pv = days["pv"]
    chosen = np.flatnonzero(months[pv.month])
    sky = _clusters(pv.values[chosen].sum(axis=1))
    names = _WEATHER[sky.max() + 1]

    def of_kind(prices: _Days) -> Flags:
        return months[prices.month] & ((prices.weekend == weekend) | (weekend is None))

    if priced:
        paired = np.isin(chosen, days[priced[0]].pv_row[of_kind(days[priced[0]])])
        chosen, sky = (chosen[paired], sky[paired]) if paired.any() else (chosen, sky)
    weight, skies = pv.weight[chosen, 0], []
    for k in np.unique(sky)[::-1]:
        dates = {(d.month, d.day) for d in _dates(pv.series.day[chosen[sky == k]])}
        own = {"pv": pv.mean(chosen[sky == k])}
        for name, other in days.items():
            # Further PV series share the first one's weather, date by date.
            if other.is_pv and other is not pv:
                same = np.array([(d.month, d.day) in dates for d in _dates(other.series.day)])
                own[name] = other.mean(same if same.any() else months[other.month])
            elif name in priced:
                mean = other.mean(of_kind(other) & np.isin(other.pv_row, chosen[sky == k]))
                own[name] = np.where(np.isnan(mean), other.mean(of_kind(other)), mean)
        skies.append((names[k], weight[sky == k].sum() / weight.sum(), own))
    return skies


def _clusters(energy: Floats) -> Indices:
    """Up to three groups, numbered from the lowest, with the least variance within them."""
    ordered = np.sort(energy)
    cuts = np.flatnonzero(np.diff(ordered) > 1e-9 * ordered[-1]) + 1
    if len(cuts) > 2:
        cuts = cuts[:: 1 + len(cuts) // _MAX_CUTS]
        low, high = (cuts[k] for k in np.triu_indices(len(cuts), 1))
        total = np.concatenate([[0], np.cumsum(ordered)])
        spans = ((0, low), (low, high), (high, len(ordered)))
        best = np.argmax(sum((total[b] - total[a]) ** 2 / (b - a) for a, b in spans))
        cuts = np.array([low[best], high[best]])
    return np.searchsorted(ordered[cuts], energy, side="right")


def _every_day(days: _Days, year: int, moves: bool = False) -> Floats:
    """[days of the year, 24]. Traffic and loads of another year move to the same weekday."""
    row_of = {day: row for row, day in enumerate(days.series.day.tolist())}
    years = np.array([d.year for d in _dates(days.series.day)])
    profiles = []
    for day in _dates(_year_days(year)):
        months = np.arange(len(MONTHS)) == day.month - 1
        usual = days.typical(months, day.weekday() >= 5, MONTHS[day.month - 1])
        # A typical meteorological year takes each month from a different year.
        having = Counter(years[months[days.month]].tolist())
        own_year = days.year if days.year in having else having.most_common(1)[0][0]
        own = date(own_year, day.month, 1).toordinal() + day.day - 1
        if moves or not days.is_pv:
            own += (day.toordinal() - own + 3) % 7 - 3
        values = days.values[row_of[own]] if own in row_of else usual
        profiles.append(np.where(np.isnan(values), usual, values))
    return np.array(profiles)
