"""The whole model itself, against optima that other programs found."""

import math

import pytest

from .chargers import Charger
from .model import WholeModel, price
from .road import read_settings
from .stops_cases import random_stops_settings


@pytest.fixture(scope="module")
def nights(small_cases):
    settings = read_settings(small_cases / "stops-4")
    return settings, WholeModel(settings).best_plan()


def test_the_known_optimum_with_nights(nights):
    settings, plan = nights
    assert plan["cost"]["total"] == pytest.approx(4_890_524.1, abs=0.1)
    assert price(settings, plan) == pytest.approx(4_890_524.1, abs=0.1)


def test_a_plan_without_room_for_the_night_has_no_price(nights):
    settings, plan = nights
    stations = [station | {"chargers": {"night": 0}} for station in plan["stations"]]
    assert price(settings, plan | {"stations": stations}) == math.inf


def test_a_plan_that_skips_a_stop_has_no_price(nights):
    settings, plan = nights
    charging = [row | {"stops": row["stops"][:-1]} for row in plan["charging"]]
    assert price(settings, plan | {"charging": charging}) == math.inf


@pytest.mark.parametrize(("arrivals", "spots"), [(53.54, 29), (37.80, 21), (28.10, 16)])
def test_waits_need_the_spots_published_with_thor(arrivals, spots):
    keys = {"max_wait_minutes": 5, "session_minutes": 30, "session_cv": 5 / 30}
    charger = Charger("fast", keys, "")
    assert charger.most_busy(spots - 1) < arrivals / 2 <= charger.most_busy(spots)


@pytest.mark.parametrize(("seed", "feeder"), [(1, False), (102, True)])
def test_the_best_plan_is_priced_at_the_optimum(seed, feeder):
    settings = random_stops_settings(seed, feeder)
    plan = WholeModel(settings).best_plan()
    assert price(settings, plan) == pytest.approx(plan["cost"]["total"], abs=0.1)
