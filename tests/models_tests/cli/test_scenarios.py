"""`chargeplan scenarios`: probabilities from the data, and yearly energy preserved."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from models import load_case
from models.cli import main
from tests.models_tests.helpers import line_case, load_at, moments, sunshine_at, traffic_at

SERIES = ["--traffic", "traffic.csv", "--pv", "pv.csv", "--load", "load.dat"]


def write_series(name, value_at, times):
    Path(name).write_text("time,value\n" + "".join(f"{m},{value_at(m)}\n" for m in times))


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    write_series(folder / "traffic.csv", traffic_at, moments(2023))
    write_series(folder / "pv.csv", sunshine_at, moments(2019))
    write_series(folder / "short.csv", traffic_at, moments(2023)[: 24 * 31])
    (folder / "load.dat").write_text("\n".join(str(load_at(moment)) for moment in moments(2023)))
    return folder


@pytest.fixture(autouse=True)
def among_the_series(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "series"))


def scenarios(*options):
    assert main(["scenarios", *SERIES, *options]) == 0
    return line_case({"scenarios.profiles": "profiles.csv"}).scenarios


def yearly(days, name):
    return days.hours_a_year @ days.profiles[name].ravel()


@pytest.mark.parametrize(
    ("by", "count"),
    [
        ("month,weekend,weather", 72),
        ("season,weather", 12),
        ("weekend", 2),
        ("year", 1),
        ("day", 365),
    ],
)
def test_every_grouping_preserves_the_year(by, count):
    days = scenarios("--by", by)
    load = np.array([load_at(moment) for moment in moments(2023)])
    assert len(days.names) == count
    assert yearly(days, "traffic") == pytest.approx(365)
    assert yearly(days, "pv") == pytest.approx(sum(map(sunshine_at, moments(2019))))
    assert yearly(days, "load") == pytest.approx(load.sum() / load.max())


def test_probabilities_and_shapes_come_from_the_data(capsys):
    days = scenarios()
    day = days.names.index("jan-weekend-rainy")
    # January 2023 has 9 weekend days, and the sunshine is dullest on every fifth day.
    assert days.probability[day] == pytest.approx(9 / 365 * 6 / 31)
    assert days.profiles["pv"][day, 12] == pytest.approx(0.2)
    assert days.traffic[days.names.index("jan-weekday-rainy")].argmax() in (7, 17)
    assert days.traffic[day].argmax() == 12
    lost = 1 - days.profiles["load"].max()
    assert lost > 0.005
    assert f"averaging lost {lost:.1%} of the peak" in capsys.readouterr().out


def test_every_day_keeps_every_hour():
    traffic = np.array([traffic_at(moment) for moment in moments(2023)])
    assert scenarios("--by", "day").traffic.ravel() == pytest.approx(traffic / traffic.sum() * 365)


@pytest.mark.parametrize("options", [["--by", "day"], []])
def test_series_of_other_years_keep_their_weekends(options):
    write_series("load.dat", lambda moment: 1 + (moment.weekday() < 5), moments(2021))
    days = scenarios(*options)
    workday = days.traffic[:, 7] > days.traffic[:, 8]
    assert (days.profiles["load"][:, 0] > 0.75).tolist() == workday.tolist()
    assert yearly(days, "load") == pytest.approx(24 * (261 + 104 / 2))


def test_bare_numbers_start_on_the_day_given():
    Path("load.dat").write_text("\n".join(str(1 + (m.weekday() < 5)) for m in moments(2021)))
    assert len(np.unique(scenarios("--first-day", "Friday").profiles["load"])) == 2


def test_a_leap_year():
    write_series("traffic.csv", traffic_at, moments(2024))
    days = scenarios("--by", "month")
    assert days.probability[1] == pytest.approx(29 / 366)
    assert yearly(days, "pv") == pytest.approx(sum(map(sunshine_at, moments(2019))))
    assert len(scenarios("--by", "day").names) == 366


def test_gaps_and_extra_years_tilt_nothing():
    whole = scenarios("--by", "season")
    patchy = [m for m in moments(2022)[:2000] + moments(2023) if m.day > 9 or m.hour > 11]
    write_series("traffic.csv", traffic_at, patchy)
    assert scenarios("--by", "season").traffic == pytest.approx(whole.traffic)


def test_one_year_may_be_chosen():
    whole = scenarios()
    write_series(
        "traffic.csv",
        lambda m: traffic_at(m) if m.year == 2023 else 1,
        moments(2022) + moments(2023),
    )
    assert scenarios("--year", "2023").traffic == pytest.approx(whole.traffic)


def test_pv_that_is_logged_by_day_alone_in_kw():
    lit = [moment for moment in moments(2019) if sunshine_at(moment)]
    write_series("pv.csv", lambda moment: 40 * sunshine_at(moment), lit)
    assert yearly(scenarios("--pv-rating", "50"), "pv") == pytest.approx(
        0.8 * sum(map(sunshine_at, lit))
    )


def test_further_pv_series_share_the_weather():
    write_series("east.csv", lambda moment: sunshine_at(moment) / 2, moments(2019))
    scenarios("--pv", "east=east.csv:value")
    buses = {"bus": ["sub", "a", "b"], "road_node": [1, 1, 6], "pv_profile": ["", "east", ""]}
    output = line_case({"scenarios.profiles": "profiles.csv", "grid.buses": buses}).feeder.pv_output
    assert output[:, 1] == pytest.approx(output[:, 2] / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--traffic", "short.csv"], "short.csv, column value: there is no value for feb-weekday"),
        (["--traffic", "traffic.csv:count"], "no column 'count'"),
        (["--load", "load.dat"], "second column 'load'"),
        (["--by", "months"], "Did you mean 'month'"),
        (["--out", "pv.csv"], "would overwrite the --pv series"),
        (["--timezone", "Mars/Olympus"], "not known"),
        (["--pv-rating", "0"], "must be above 0"),
    ],
)
def test_faults(options, message, capsys):
    assert main(["scenarios", *SERIES, *options]) == 2
    assert message in capsys.readouterr().err
    assert not Path("profiles.csv").exists()


def test_published_series(public_data):
    folder = public_data / "samples" / "series"
    homes, shops = (next(folder.glob(f"*{name}*.dat")) for name in ("Apartment", "Retail"))
    options = [
        "--traffic",
        folder / "Metro_Interstate_Traffic_Volume.csv",
        "--pv",
        folder / "pvwatts.csv",
    ]
    options += ["--load", f"residential={homes}", "--load", f"commercial={shops}"]
    assert main(["scenarios", *map(str, options)]) == 0
    days = load_case("paper-3", {"scenarios.profiles": "profiles.csv"}).scenarios
    rows = (folder / "pvwatts.csv").read_text(encoding="utf-8").splitlines()[-8760:]
    watt_hours = sum(float(row.rpartition(",")[2].strip('"')) for row in rows)
    assert len(days.names) == 72
    assert yearly(days, "pv") == pytest.approx(watt_hours / (8000 / 1.2))
    assert yearly(days, "commercial") == pytest.approx(
        np.loadtxt(shops).sum() / np.loadtxt(shops).max()
    )


def price_at(moment):
    return 90 - 130 * sunshine_at(moment) - 30 * (moment.weekday() >= 5)


@pytest.fixture
def prices():
    write_series("pv.csv", sunshine_at, moments(2022))
    rows = "".join(f"{m},{price_at(m)}\n" for m in moments(2022))
    Path("prices.csv").write_text("MTU (CET/CEST),Day-ahead Price [EUR/MWh]\n" + rows)

    def run(*options):
        assert main(["scenarios", *SERIES, "--price", "prices.csv", *options]) == 0
        named = {"prices.buy_profile": "buy", "prices.sell_profile": "sell"}
        return line_case({"scenarios.profiles": "profiles.csv"} | named).scenarios

    return run


@pytest.mark.parametrize("by", ["month,weekend,weather", "day"])
def test_prices_keep_their_own_weather(prices, by):
    days = prices("--by", by, "--surcharge", "0.05")
    weekend = days.traffic[:, [7]] < days.traffic[:, [8]]
    market = (90 - 130 * days.profiles["pv"] - 30 * weekend) / 1000
    assert market.min() < 0
    assert days.profiles["sell"] == pytest.approx(market, abs=1e-8)
    assert days.profiles["buy"] == pytest.approx(market + 0.05, abs=1e-8)
    assert yearly(days, "sell") == pytest.approx(sum(map(price_at, moments(2022))) / 1000)


def test_prices_of_another_year_than_the_weather(prices, capsys):
    write_series("pv.csv", sunshine_at, moments(2019))
    assert yearly(prices(), "buy") == pytest.approx(sum(map(price_at, moments(2022))) / 1000)
    assert "paired with PV by month and day" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("header", "value", "options", "per_kwh"),
    [
        ("ct/kWh", 21, [], 0.21),
        ("value", 0.21, [], 0.21),
        ("value", 210, [], 0.21),
        ("value", 21, ["--price-unit", "MWh"], 0.021),
        ("value", 21, [], None),
    ],
)
def test_the_unit_of_prices(header, value, options, per_kwh, capsys):
    for name, times in (("prices.csv", 1), ("traffic.csv", 9)):
        rows = "".join(f"{m},{value * times}\n" for m in moments(2023)[:48])
        Path(name).write_text(f"time,{header if times == 1 else 'n'}\n{rows}")
    status = main(["scenarios", *SERIES[:2], "--price", "prices.csv", "--by", "year", *options])
    if per_kwh is None:
        assert (status, "Add --price-unit" in capsys.readouterr().err) == (2, True)
    else:
        assert Path("profiles.csv").read_text().endswith(f",{per_kwh},{per_kwh}\n")


def test_a_time_zone_is_applied_or_refused(capsys):
    options = ["--by", "year", "--timezone", "Asia/Tokyo"]
    assert main(["scenarios", *SERIES, *options]) == 2
    assert "add --utc traffic" in capsys.readouterr().err
    days = scenarios(*options, "--utc", "pv")
    assert (days.profiles["pv"].argmax(), days.traffic.argmax()) == (21, 7)
    assert "not moved: the stamps name no zone" in capsys.readouterr().out


def test_further_counts_become_a_profile_of_their_own(command):
    write_series("rests.csv", lambda moment: 5 + 45 * (moment.hour == 20), moments(2023))
    assert command("scenarios", *SERIES, "--arrivals", "evening=rests.csv")[0] == 0
    case = line_case({"scenarios.profiles": "profiles.csv", "vehicles.traffic_profile": "evening"})
    assert case.scenarios.profiles["evening"][:, 20] == pytest.approx(50 / 165)
    status, printed = command("scenarios", *SERIES, "--arrivals", "rests.csv")
    assert status == 2 and "as in --arrivals north=rests.csv" in printed


def test_a_replaced_table_keeps_its_rests_and_names_what_it_loses(command):
    assert command("init", "study", "--from", "trucks")[0] == 0
    status, printed = command("scenarios", *SERIES, "--out", "study/profiles.csv")
    assert status == 0 and "evening: kept" in printed and "also had buy, sell." in printed
    flat = {"buy_profile": None, "sell_profile": None, "buy_per_kwh": 0.2, "sell_per_kwh": 0}
    days = load_case("study", {f"prices.{key}": value for key, value in flat.items()}).scenarios
    assert len(days.names) == 72
    assert (days.profiles["evening"] == load_case("trucks").scenarios.profiles["evening"][0]).all()
