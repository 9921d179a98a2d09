import json
import random
from datetime import datetime

import numpy as np
import pytest

from controller.backtest.case import prepare
from controller.backtest.house_file import HouseRecord, read_house
from controller.backtest.runner import run_backtest
from controller.backtest.variants import Variant
from controller.config.sections import HouseSection
from controller.errors import InputError
from controller.habits.surplus import QuarterSeries
from controller.time import iso
from tests.support.cli import chargetide
from tests.support.replaying import (
    CAR_TOML,
    ZONE,
    at,
    car,
    commutes,
    hourly,
    hours_of,
    plug_household,
    wavy_prices,
    write_plug_log,
    write_prices,
)

AMPERES = {"current_steps": True, "volts": 250}  # 1.5 to 4 kW in steps of 0.25
FEE = {"fee_per_kwh": 0.2}


def replayed(policy, sessions, surplus_kw, prices=(0.1,) * 96, config=None, since_hour=0):
    """`surplus_kw` is for each hour from Monday."""
    config = config or car(charger=AMPERES, tariff=FEE)
    since = datetime.fromtimestamp(at(since_hour), ZONE)
    case = prepare(plug_household(sessions, config), hourly(prices), since=since)
    record = HouseRecord(QuarterSeries(int(at(0) // 900), np.repeat(surplus_kw, 4)), [])
    backtest = run_backtest([case.with_house(record)], [Variant(policy)], jobs=1)
    return backtest.runs[Variant(policy)][0].outcome


def by_hour(**kw):
    hours = np.full(96, -0.5)
    for name, value in kw.items():
        hours[int(name[1:])] = value
    return hours


SESSIONS = [(0, 1, 0), (9, 40, 16)]


def test_the_rival_takes_surplus_above_the_least_current_and_has_60_percent_by_seven():
    prices = np.where(np.arange(96) == 27, 0.05, 0.1)
    done = replayed("surplus", SESSIONS, by_hour(h11=1.4, h12=2.1, h13=9, h36=3), prices)
    assert hours_of(done.flows) == [(12, 13, 2), (13, 14, 4), (27.5, 28, 4), (36, 37, 3)]
    refill = 5 * (0.3 - 0.05 / 40)
    assert done.score.cost == pytest.approx(9 * 0.1 + 2 * 0.25 + refill)
    assert done.score.solar_kwh == pytest.approx(9)


def test_every_policy_pays_the_forgone_export_for_what_the_sun_happens_to_cover():
    done = replayed("naive", SESSIONS, by_hour(h9=1, h10=6))
    assert done.score.cost == pytest.approx(5 * 0.1 + 11 * 0.3)


def test_wear_is_charged_on_supplying_the_house_and_not_on_the_roofs_export():
    config = car(charger=AMPERES, tariff=FEE | {"wear_per_kwh": 0.05}, discharge_kw=4)
    surplus_kw = np.zeros(96)
    surplus_kw[[10, 12]] = -2, 2
    done = replayed("hindsight", [(0, 1, 0), (9, 40, 0)], surplus_kw, config=config)
    assert hours_of(done.flows) == [(10, 11, -2), (12, 13, 2)]
    assert done.score.cost == pytest.approx(-2 * 0.25 + 2 * 0.1)


@pytest.mark.parametrize("policy", ["optimal", "naive", "deadline", "surplus", "hindsight"])
def test_every_policy_keeps_within_the_main_fuse(policy):
    config = car(charger=AMPERES).model_copy(update={"house": HouseSection(max_import_kw=3)})
    done = replayed(policy, SESSIONS, np.full(96, -1.0), config=config)
    assert 0 < done.flows[:, 2].max() <= 2 + 1e-6


def sunny_days(days, seed):
    bell = np.maximum(np.sin(np.pi * (np.arange(24) - 6) / 12), 0)
    return np.concatenate(np.random.default_rng(seed).uniform(2, 5, (days, 1)) * bell) - 0.4


def at_home_by_day(days):
    return [(24 * day + 9.5, 24 * day + 32, 5) for day in range(days)]


def test_chargetide_lies_between_hindsight_and_charging_by_price():
    costs = [
        replayed(policy, at_home_by_day(12), sunny_days(14, 1), wavy_prices(14), since_hour=150)
        for policy in ("hindsight", "optimal", "deadline")
    ]
    hindsight, optimal, deadline = (done.score.cost for done in costs)
    assert hindsight < optimal < 0.75 * deadline


def test_another_future_sun_leaves_earlier_decisions_as_they_were():
    now = 24 * 8 + 11
    sun, other = sunny_days(12, 1), sunny_days(12, 2) / 4
    first, second = (
        hours_of(replayed("optimal", at_home_by_day(10), kw, wavy_prices(12), since_hour=120).flows)
        for kw in (sun, np.append(sun[:now], other[now:]))
    )

    def past(flows):
        return [(start, min(end, now), kw) for start, end, kw in flows if start < now]

    assert past(first) == past(second) != []
    assert first != second


def house_text(first_hour=0, hours=24 * 8):
    rows = [
        f"{iso(at(first_hour + hour))},{3 * (10 <= hour % 24 < 19)},0.5" for hour in range(hours)
    ]
    return "\n".join(["start,pv_kw,load_kw", *rows])


@pytest.fixture
def backtest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "car.toml").write_text(CAR_TOML)
    write_prices(tmp_path / "prices.csv", hourly(wavy_prices(8)))
    write_plug_log(tmp_path / "log.csv", commutes(4))

    def run(text, *more):
        (tmp_path / "house.csv").write_text(text or "")
        given = "-c car.toml --prices prices.csv --plug-log log.csv --jobs 1 --json"
        return chargetide("backtest", *given.split(), *["--house", "house.csv"] * bool(text), *more)

    return run


def test_the_command_adds_the_rival_and_matches_another_years_record_by_date(backtest):
    same, earlier = (json.loads(backtest(house_text(hour)).out) for hour in (0, -24 * 365))
    assert same["policies"] == earlier["policies"]
    assert same["policies"]["surplus"]["solar_kwh"] > 0
    assert "whole amperes from 6 A" in " ".join(same["notes"])
    assert "matched by date" in " ".join(earlier["notes"])
    assert "solar_kwh" not in json.loads(backtest(None).out)["policies"]["naive"]


def test_a_record_of_another_season_and_a_rival_with_no_house_are_refused(backtest):
    assert "only 0% of the replay" in backtest(house_text(24 * 100)).err
    assert "needs --house" in backtest(None, "--policy", "surplus").err


@pytest.mark.parametrize(
    "text",
    [
        "start,pv_kw,load_kw\n2024-06-01T10:00Z,3,1\n2024-06-01T10:30Z,0,1",
        "Roof\n\nZeit;PV (W);Verbrauch (W)\n01.06.2024 12:00;3000;1000\n01.06.2024 12:30;0;1000",
        "time,Production kWh,Consumption kWh\n2024-06-01 12:30,0,0.5\n2024-06-01 12:00,1.5,0.5",
        "Datum und Uhrzeit;PV W;Verbrauch W;Eigenverbrauch W\n"
        "01.06.2024 12:00;3000;1000;1000\n01.06.2024 12:30;0;1000;0",
        "Date and time,Production W,Self Consumption W,Consumed directly W,Consumption W\n"
        "2024-06-01 12:00,3000,1000,1000,1000\n2024-06-01 12:30,0,0,0,1000",
        "start,solar,house\n2024-06-01T10:00Z,3 kW,1 kW\n2024-06-01T10:30Z,0 W,1000 W",
    ],
)
def test_a_record_reads_the_same_however_it_was_saved(tmp_path, text):
    (tmp_path / "house.csv").write_text(text)
    surplus = read_house(tmp_path / "house.csv", ZONE).surplus
    assert iso(surplus.first * 900).startswith("2024-06-01T10:00")
    assert surplus.kw.tolist() == [2, 2, -1, -1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,pv,load\n2024-06-01T10:00Z,3,1", "names no unit"),
        ("start,pv_kw\n2024-06-01T10:00Z,3", "load_kw"),
        ("start,pv_kw,load_kw\n2024-06-01T10:00Z,-3,1", "mostly negative"),
        ("start,pv_kw,load_kw\n2024-06-01T10:00Z,3000,500", "check the unit"),
        ("start,pv_kw,load_kw\n2024-06-01T10:00Z,3000,500\n2024-06-01T11:00Z,0,500", "the unit"),
        ("start,pv_kw,self_consumption_kw\n2024-06-01T10:00Z,3,1", "load_kw"),
        ("start,pv_kw,load_kw\n2024-06-01T10:00Z,3,1\n2024-06-01T10:00Z,2,1", "keep one"),
        ("start,pv_kw,load_kw\n2024-06-01T10:00Z,3,1\n2024-06-02T10:00Z,2,1", "two hours at most"),
    ],
)
def test_a_record_that_cannot_be_trusted_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "house.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_house(tmp_path / "house.csv", ZONE)


def test_kilowatts_under_a_heading_in_watts_are_pointed_out(tmp_path):
    (tmp_path / "house.csv").write_text("start,PV (W),load_kw\n2024-06-01T10:00Z,3.2,1")
    [note] = read_house(tmp_path / "house.csv", ZONE).notes
    assert "PV (W)" in note and "never above 3 W; check the unit" in note


def test_a_mangled_record_is_read_or_refused(tmp_path):
    draws, read = random.Random(1), 0
    for _ in range(150):
        text = list(house_text(hours=6))
        for _ in range(draws.randint(1, 5)):
            text[draws.randrange(len(text))] = draws.choice([*'0129,;-.:"e\n ', "", "1e400", "W"])
        (tmp_path / "house.csv").write_text("".join(text))
        try:
            kw = read_house(tmp_path / "house.csv", ZONE).surplus.kw
        except InputError:
            continue
        read += 1
        assert np.nanmax(np.abs(kw)) <= 2000
    assert read > 30
