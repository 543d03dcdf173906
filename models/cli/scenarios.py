"""`chargeplan scenarios`: turn hourly series into the table of typical days."""

from __future__ import annotations

import argparse
import os
import re
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from ..base.errors import BadInput, counted, listed, quoted, suggestion
from .arguments import Commands

if TYPE_CHECKING:
    from datetime import tzinfo

    from ..base.arrays import Floats
    from ..case.tables import TypicalDays
    from ..readers.series.series import Series
    from ..readers.series.typical_days import Grouping

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_PERIODS = ("month", "season", "year", "day")
_RESERVED = ("scenario", "probability", "hour")
# For each option: its kind of series, and its column unless it is given a name.
_OPTIONS = {
    "traffic": ("traffic", "traffic"),
    "arrivals": ("traffic", "traffic"),
    "pv": ("pv", "pv"),
    "load": ("load", "load"),
    "price": ("price", "buy"),
}
# A per-unit series may pass 1 by a little; one that passes this is in some unit of power.
_MOST_PER_UNIT = 1.05
_SHARE_TOLERANCE = 0.01


def add_parser(commands: Commands) -> None:
    parser = commands.add_parser(
        "scenarios",
        help="turn hourly series into a table of typical days",
        description="Turn hourly series into a case's profiles table. A series is a CSV file with "
        "time stamps, a download from PVWatts, PVGIS, ENTSO-E or SMARD, or a year of bare "
        "numbers. To a file's name add :SHEET for a workbook, :COLUMN to choose among its "
        "columns, and :HEADER=TEXT to choose among its rows.",
    )
    add = parser.add_argument
    add("--traffic", required=True, metavar="FILE", help="vehicle counts, in any unit")
    add(
        "--arrivals",
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="further counts, for a traffic_profile or an arrival_profile; may be repeated",
    )
    add(
        "--pv",
        action="append",
        default=[],
        metavar="[NAME=]FILE",
        help="PV output; further series need names, for the buses' pv_profile",
    )
    add(
        "--load",
        action="append",
        default=[],
        metavar="[NAME=]FILE",
        help="a base load, scaled so that its peak is 1; may be repeated (default name: load)",
    )
    add(
        "--price",
        "--prices",
        action="append",
        default=[],
        metavar="[NAME=]FILE",
        help="energy prices, for the columns buy and sell; a named series fills that column alone",
    )
    add(
        "--price-unit",
        choices=("MWh", "kWh", "cent"),
        help="of prices whose header does not say: for a MWh, for a kWh, or in cents for a kWh",
    )
    add(
        "--markup",
        "--surcharge",
        type=float,
        default=0.0,
        metavar="MONEY",
        help="fees and taxes on each kWh bought, added to buy (default: 0)",
    )
    add("--out", default="profiles.csv", metavar="FILE", help="default: %(default)s")
    add(
        "--by",
        default="month,weekend,weather",
        metavar="GROUPS",
        help="month, season or year, with or without weekend and weather; or day, for every day "
        "of the year (default: %(default)s)",
    )
    add(
        "--pv-rating",
        type=float,
        metavar="POWER",
        help="the inverter's rating in the PV series' unit (default: what the file states; 1 for a "
        "per-unit series; else the peak)",
    )
    add("--year", type=int, help="use this year alone, of series that cover several")
    add(
        "--first-day",
        type=str.lower,
        choices=_WEEKDAYS,
        metavar="WEEKDAY",
        help="1 January's weekday in series without a year (default: as in the dated series, or "
        "else sunday)",
    )
    add("--timezone", metavar="ZONE", help="move stamps in UTC to a zone, such as Europe/Berlin")
    add(
        "--utc",
        action="append",
        default=[],
        metavar="NAME",
        help="this series' stamps are in UTC, though it does not say so; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    from ..readers.series import typical_days

    grouping = _grouping(args.by)
    if args.year is not None and not 1800 < args.year < 2300:
        raise BadInput(f"--year {args.year}: give a year such as 2024.")
    if args.pv_rating is not None and not 1e-9 < args.pv_rating < 1e15:
        raise BadInput(f"--pv-rating {args.pv_rating:g}: the rating must be above 0.")
    if not 0 <= args.markup < 1e15 or (args.markup and not args.price):
        raise BadInput("--markup is what one kWh costs on top of --price, such as 0.06.")
    series, kinds = _read_all(args)
    pv_names, priced = ({name for name in kinds if kinds[name] == k} for k in ("pv", "price"))
    year = args.year or typical_days.calendar_year(series, pv_names, priced)
    series = {name: _on_calendar(one, name in pv_names, year, args) for name, one in series.items()}
    scenarios, means = typical_days.typical_days(series, pv_names, grouping, year, priced)
    units = {name: _unit(kinds[name], one, means[name], args) for name, one in series.items()}
    columns = {name: scenarios.profiles[name] / unit for name, (unit, _) in units.items()}
    advice = _add_tariff(columns, args.markup) if kinds.get("buy") == "price" else ""
    if args.markup and not advice:
        raise BadInput("--markup is added to the column buy: give one --price without a name.")
    kept, dropped = _earlier_columns(args.out, columns, len(scenarios.names))
    _write(args.out, scenarios, columns | kept)
    print(
        f"Wrote {args.out}: {counted(len(scenarios.names), 'scenario')}, on the calendar of {year}."
    )
    for name, one in series.items():
        print(f"\n{name}: {one.source}")
        for line in _account(name, one, scenarios, means[name], *units[name], kinds[name]):
            print(f"  {line}")
    if advice:
        print(f"\n{advice}")
    for name in kept:
        print(f"\n{name}: kept from the table that this replaces, where all its days were alike")
    if dropped:
        print(f"\nThe table that this replaces also had {listed(dropped)}. The new one does not.")
    if not pv_names:
        print("\npv: 0 in every hour, since no --pv was given")
    return 0


def _grouping(text: str) -> Grouping:
    from ..readers.series.typical_days import Grouping

    words = [word for word in re.split(r"[,+\s]+", text.lower()) if word]
    known = (*_PERIODS, "weekend", "weather")
    for word in words:
        if word not in known:
            raise BadInput(
                f"--by: {quoted(word)} is not one of {listed(known)}.{suggestion(word, known)}"
            )
    periods = [word for word in words if word in _PERIODS] or ["year"]
    if len(periods) > 1:
        raise BadInput(f"--by {text}: choose one of {listed(_PERIODS)}.")
    return Grouping(periods[0], "weekend" in words, "weather" in words)


def _zone(name: str | None) -> tzinfo | None:
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise BadInput(
            f"--timezone {name}: this zone is not known. Give a name such as Europe/Berlin "
            "(on Windows, after `pip install tzdata`)."
        ) from None


class _Source(NamedTuple):
    name: str
    # With its sheet, if it is a workbook.
    file: str
    column: str
    # The text that some columns must hold for a row to be read.
    only: dict[str, str]


def _source(argument: str) -> _Source:
    """The parts of [NAME=]FILE[:SHEET][:COLUMN][:HEADER=TEXT]. A path may itself hold = or :."""
    name, path = "", argument
    if not os.path.exists(path) and (named := re.fullmatch(r"([^=/\\:]+)=(.+)", path)):
        name, path = named[1].strip(), os.path.expanduser(named[2])
    colons = re.finditer(":", "" if os.path.exists(path) else path)
    end = next((colon.start() for colon in colons if os.path.isfile(path[: colon.start()])), None)
    if end is None:
        return _Source(name, path, "", {})
    path, rest = path[:end], path[end + 1 :].split(":")
    only = {part.partition("=")[0]: part.partition("=")[2] for part in rest if "=" in part}
    rest = [part for part in rest if "=" not in part]
    if rest and path.lower().endswith((".xlsx", ".xlsm")):
        path += ":" + rest.pop(0)
    return _Source(name, path, ":".join(rest), only)


def _read_all(args: argparse.Namespace) -> tuple[dict[str, Series], dict[str, str]]:
    """Each series, and its kind, under the name of its column in the table."""
    from ..base.errors import Findings
    from ..readers.series.series import read_series
    from ..readers.tables.sources import file_and_sheet, read_source
    from ..readers.tables.table import header_key

    zone, findings = _zone(args.timezone), Findings()
    series, kinds = {}, {}
    taken = set(_RESERVED)
    for option, (kind, default) in _OPTIONS.items():
        for argument in [args.traffic] if option == "traffic" else getattr(args, option):
            name, path, column, only = _source(argument)
            name = default if option == "traffic" else name or default
            if header_key(name) in taken or (kind != "pv" and header_key(name) == "pv"):
                findings.faults.append(
                    f"--{option} {argument}: the table cannot have a second column {quoted(name)}. "
                    f"Give the series a name of its own, as in --{option} north={path}"
                )
            taken.add(header_key(name))
            paths = args.out, file_and_sheet(path)[0]
            if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
                findings.faults.append(
                    f"--out {args.out}: this would overwrite the --{option} series."
                )
            kinds[name], in_utc = kind, name in args.utc or kind in args.utc
            with findings.collecting():
                file = read_source(path)
                series[name] = read_series(
                    file, kind, column=column, name=name, zone=zone, in_utc=in_utc, only=only
                )
    if "pv" in kinds.values() and "pv" not in kinds:
        findings.faults.append("--pv: give one series without a name, for the column pv.")
    if strange := [name for name in args.utc if name not in (*kinds, *kinds.values())]:
        findings.faults.append(f"--utc {strange[0]}: the series are called {listed(kinds)}.")
    findings.raise_faults()
    _check_zone(series, args)
    return series, kinds


def _check_zone(series: dict[str, Series], args: argparse.Namespace) -> None:
    """A time zone can move only the stamps whose own zone is known."""
    if args.utc and not args.timezone:
        raise BadInput("--utc needs --timezone, the zone to which the stamps are moved.")
    unmoved = [name for name, one in series.items() if args.timezone and not one.zoned]
    if len(unmoved) == len(series):
        raise BadInput(
            f"--timezone {args.timezone}: no series says which zone its stamps are in, so none can "
            f"be moved. If one is in UTC, add --utc {unmoved[0]}; if all are in local time, leave "
            "--timezone out."
        )
    for name in unmoved:
        series[name].notes.append(
            f"not moved: the stamps name no zone, so they are taken to be in {args.timezone} "
            f"already; if they are in UTC, add --utc {name}"
        )


def _on_calendar(series: Series, is_pv: bool, year: int, args: argparse.Namespace) -> Series:
    import calendar

    from ..readers.series.typical_days import in_year, starting_on

    if series.has_year:
        return in_year(series, args.year) if args.year else series
    weekday = _WEEKDAYS.index(args.first_day) if args.first_day else calendar.weekday(year, 1, 1)
    if not is_pv and not args.first_day:
        day = _WEEKDAYS[weekday].capitalize()
        series.notes.append(f"no year: 1 January is taken to be a {day}; --first-day changes that")
    return starting_on(series, weekday)


def _unit(kind: str, series: Series, mean: float, args: argparse.Namespace) -> tuple[float, str]:
    """What the series is divided by, and what that is."""
    import numpy as np

    from ..readers.series.prices import price_unit

    if kind == "price":
        return price_unit(series, args.price_unit)
    peak = float(np.nanmax(abs(series.values)))
    if kind == "traffic":
        unit, meaning = 24 * mean, "the mean day's total"
    elif kind == "load":
        unit, meaning = peak, "the peak, so p_mw is a bus's peak load"
    elif rating := args.pv_rating or series.rating:
        unit, meaning = rating, "the inverter's rating"
    elif peak <= _MOST_PER_UNIT:
        unit, meaning = 1.0, "since it is per unit already"
    else:
        unit, meaning = peak, "the peak, for want of --pv-rating"
    if not unit > 1e-100:
        raise BadInput(f"{series.source}: every value is 0.")
    return unit, meaning


def _add_tariff(columns: dict[str, Floats], markup: float) -> str:
    """Energy sells at the market's price and is bought at more. Returns what to tell the user."""
    import numpy as np

    sells = "sell is its own series" if "sell" in columns else "sell is the price itself"
    columns.setdefault("sell", columns["buy"])
    columns["buy"] = columns["buy"] + markup
    if dear := np.count_nonzero(columns["sell"] > columns["buy"]):
        sells += f", lowered to buy in {counted(dear, 'hour')}"
        columns["sell"] = np.minimum(columns["sell"], columns["buy"])
    return (
        f"buy is the price plus {markup:g} for fees and taxes (--markup); {sells}.\n"
        'To use them, set buy_profile = "buy" and sell_profile = "sell" under [prices].'
    )


def _earlier_columns(
    path: str, columns: dict[str, Floats], days: int
) -> tuple[dict[str, Floats], list[str]]:
    """What else the table to be replaced holds: the columns to keep, and the others' names.

    Shares of a day that never vary, such as those of the night's rests, fit any typical days.
    """
    import numpy as np

    from ..readers.series.profiles import further_profiles
    from ..readers.tables.sources import read_source
    from ..readers.tables.table import header_key

    earlier, written = {}, set(map(header_key, columns))
    with suppress(BadInput):
        earlier = further_profiles(read_source(path)) if os.path.isfile(path) else {}
    earlier = {name: own for name, own in earlier.items() if header_key(name) not in written}
    kept = {
        name: np.tile(own[0], (days, 1))
        for name, own in earlier.items()
        if (own == own[0]).all() and abs(own[0].sum() - 1) < _SHARE_TOLERANCE
    }
    return kept, [name for name in earlier if name not in kept]


def _write(path: str, scenarios: TypicalDays, columns: dict[str, Floats]) -> None:
    from ..base.files import write_csv

    names = list(dict.fromkeys(["traffic", "pv", *columns]))
    rows = (
        [
            scenario,
            float(f"{scenarios.probability[k]:.12g}"),
            hour,
            *(float(f"{columns[name][k, hour]:.8g}") if name in columns else 0 for name in names),
        ]
        for k, scenario in enumerate(scenarios.names)
        for hour in range(24)
    )
    write_csv(path, [*_RESERVED, *names], rows)


def _account(
    name: str,
    series: Series,
    scenarios: TypicalDays,
    mean: float,
    unit: float,
    meaning: str,
    kind: str,
) -> list[str]:
    import numpy as np

    profile, peak = scenarios.profiles[name], np.nanmax(series.values)
    usual = scenarios.probability @ profile
    lost = max(0.0, 1 - profile.max() / peak) if peak > 0 else 0.0
    is_pv = kind == "pv"
    lines = [
        f"{counted(np.count_nonzero(~np.isnan(series.values)), 'hour')} on "
        f"{counted(len(series.day), 'day')}, divided by {unit:,.6g} ({meaning})",
        f"a year sums to {365 * usual.sum() / unit:,.6g} in the table and "
        f"{8760 * mean / unit:,.6g} in the series",
        f"averaging lost {lost:.1%} of the peak: {peak / unit:.4g} became "
        f"{profile.max() / unit:.4g}",
        *series.notes,
    ]
    if kind == "price":
        lines[1:3] = [
            f"a kWh costs {usual.mean() / unit:.4g} on average: from {profile.min() / unit:.4g} to "
            f"{profile.max() / unit:.4g} in the table, and from "
            f"{np.nanmin(series.values) / unit:.4g} to {peak / unit:.4g} in the series"
        ]
    if is_pv and usual.any() and not 10 <= usual.argmax() <= 14:
        lines.append(f"output peaks at {usual.argmax():02d}:00: are the stamps in local time?")
    if is_pv and peak / unit > _MOST_PER_UNIT:
        lines.append("output is above the rating: is --pv-rating in the series' unit?")
    return lines
