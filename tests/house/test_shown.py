"""What the driver is shown of the house, how often, and what the operator is not shown."""

import json
import logging
import re

import jsonschema
from pytest import approx

from controller.service.mqtt.schemas import schemas
from controller.service.web.documents.chart import chart_of
from controller.service.web.documents.metrics import metrics_of
from controller.service.web.documents.savings import savings_csv
from controller.time import iso
from tests.support.cli import chargetide
from tests.support.house import site_limit, store_sunny_weeks
from tests.support.rig import HOUR, local, make_config
from tests.support.running import Observer
from tests.support.waiting import until


def test_with_no_house_nothing_of_it_is_published(rig):
    car = rig().prices().run(60)
    view = car.daemon.view
    texts = [car.status.model_dump_json(), car.plan.model_dump_json(), savings_csv(view, "day")]
    assert not re.search('house|solar|"cost"', " ".join([*texts, metrics_of(view)]))


def test_it_waits_for_the_sun_and_the_plan_prices_that_at_the_forgone_export(roof):
    car, _ = roof(time="08:00", past_kw=[4.0])
    assert car.status.reason.startswith("Waiting for the sun, expected at 10:0")
    slot = next(slot for slot in car.plan.slots if slot.start[11:16] == "12:00")
    assert (slot.reason_code, slot.price_per_kwh) == ("surplus", 0.30)
    assert slot.solar_kw == slot.kw > 3
    hours = (local(slot.end[:19]) - local(slot.start[:19])) / HOUR
    assert slot.cost == approx(0.05 * slot.kw * hours, abs=1e-4)
    runs = chart_of(car.daemon.view)["runs"]
    assert sum(run["cost"] for run in runs) == approx(sum(s.cost for s in car.plan.slots), abs=0.01)
    for name, payload in (("status", car.status), ("plan", car.plan)):
        jsonschema.validate(payload.model_dump(mode="json"), schemas()[name])


def test_charging_flat_out_expects_the_mean_of_the_past_days_sun(roof):
    car, _ = roof(soc=20, time="09:00", past_kw=[0.0, 10.0])
    car.command("driver", "charge_now")
    slot = next(slot for slot in car.plan.slots if slot.start[11:16] == "12:00")
    assert (slot.kw, slot.solar_kw) == (7.36, approx(7.36 / 2, abs=0.05))


def test_a_promise_that_counts_on_the_sun_says_so(roof):
    car, _ = roof(time="08:00", past_kw=[4.0])
    car.command("driver", "ready_by", soc=80, time="17:00")
    assert "by 17:00 with the expected sun, for the 80 %" in car.status.summary


def test_the_reason_names_what_holds_the_car_back(roof):
    car, home = roof(soc=30, load=3.4, house={"max_import_kw": 9})
    car.command("driver", "charge_now")
    assert car.status.reason == "Held to 5.5 kW by the main fuse"
    site_limit(car, 7)
    home.run(30)
    assert car.status.reason == "Held to 3.5 kW by a grid limit on the whole house until 12:00"
    assert (car.status.house.limit_kw, car.status.limit_kw) == (7, None)
    assert car.status.commands[-1].details["scope"] == "site"
    car.command("grid", "limit", max_kw=2.1, end=car.time(60))
    assert car.status.reason.startswith("Held to 2.1 kW by a grid limit until 11:01")
    home.alive = False
    home.run(HOUR, step_s=600)
    assert car.status.reason == "Held to 1.4 kW by the main fuse, as the house's meter is silent"
    assert car.status.house.grid_kw is None


def test_following_the_meter_drives_neither_the_log_nor_the_status_nor_the_planner(roof, caplog):
    car, home = roof(soc=40, sun=5.0)
    home.run(300, step_s=10).sun = lambda time: 3 + time // 20 % 2
    published, solves, changes = [], car.daemon.view.solves, len(car.runs())
    car.daemon.watch(published.append)
    caplog.clear()
    with caplog.at_level(logging.INFO):
        home.run(1200, step_s=4)
    assert len(car.runs()) - changes > 40
    assert caplog.messages == []
    assert len(published) <= 1200 / 30 + 20  # and one for each 0.1 % of the state of charge
    assert car.daemon.view.solves - solves <= 1


def test_the_houses_power_reaches_the_driver_and_no_operator_topic(roof, broker):
    observer = Observer(broker.settings)
    mqtt = {"host": "127.0.0.1", "port": broker.port, "share_flexibility": True}
    car, home = roof(soc=30, load=1.87, mqtt=mqtt)
    car.command("driver", "charge_now")
    site_limit(car, 6)
    home.run(HOUR + 60, step_s=30)
    names = ("grid/ack", "grid/flexibility", "grid/bid", "grid/report")
    until(lambda: car.step() and all(map(observer.all, names)) and observer.last("status"))
    told = json.dumps([observer.all(name) for name in names])
    assert {-1.87} == {status["house"]["surplus_kw"] for status in observer.all("status")} - {None}
    assert not re.search(r"house|grid_kw|surplus|solar", told)
    totals = {f"{kw:.2f}" for _, kw, _ in home.trace} | {"1.87"}
    assert not totals & set(re.findall(r"\d+\.\d+", told))
    car.stop()
    observer.close()


def test_the_plan_command_uses_the_stored_surplus(tmp_path):
    start = local("2026-06-06 08:00")
    store_sunny_weeks(make_config(state_dir=tmp_path / "state"), start)
    (tmp_path / "config.toml").write_text(
        'timezone = "Europe/Copenhagen"\nstate_dir = "state"\n[battery]\ncapacity_kwh = 60\n'
        "[charger]\ncurrent_steps = true\n[house]\n[mqtt]\n"
        "[tariff]\nprice_per_kwh = 0.3\nexport_per_kwh = 0.05\n"
    )
    out = chargetide("plan", "-c", tmp_path / "config.toml", "--soc", 70, "--at", iso(start)).out
    row = next(line for line in out.splitlines() if "solar surplus" in line).split()
    kwh, solar_kwh, cost = (float(row[index]) for index in (5, 7, 8))
    assert solar_kwh == approx(kwh, rel=0.02) and cost == approx(0.05 * kwh, rel=0.1)
