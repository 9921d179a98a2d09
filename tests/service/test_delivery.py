"""What a car tells the operator through a real broker, and what it keeps to itself."""

import contextlib
import time

import jsonschema
import pytest

from controller.control.events import Reconfigured
from controller.service.mqtt.schemas import schemas
from controller.time import iso
from tests.support.brokers import NetworkPath, SteppedDaemon, config_for, run_until
from tests.support.rig import make_config
from tests.support.running import Observer
from tests.support.waiting import until


def give_and_cancel(daemon, id):
    daemon.command("grid", {"id": id, "type": "limit", "max_kw": 0, "end": iso(time.time() + 600)})
    answer = daemon.command("grid", {"id": f"end-{id}", "type": "cancel", "target": id})
    run_until(answer.done, daemon)


def test_reports_wait_for_the_broker_across_a_restart_and_are_then_sent_once(tmp_path, broker):
    ids = [f"a{number}" for number in range(45)]
    with NetworkPath(broker) as path:
        config = config_for(tmp_path, path.settings, share_flexibility=True)
        with SteppedDaemon(config) as daemon:
            run_until(lambda: daemon.gateway.link.connected, daemon)
            path.stalled = True  # so they are sent, but never arrive
            time.sleep(0.05)
            for id in ids:
                give_and_cancel(daemon, id)
            path.drop()
    config = config_for(tmp_path, broker.settings, share_flexibility=True)
    with contextlib.closing(Observer(broker.settings)) as observer:
        for id in ("b", "c"):
            with SteppedDaemon(config) as daemon:
                give_and_cancel(daemon, id)
                run_until(lambda: not daemon.view.reports, daemon)
        until(lambda: observer.last("grid/report").get("id") == "c")
    assert [report["id"] for report in observer.all("grid/report")] == [*ids, "b", "c"]
    jsonschema.validate(observer.last("grid/report"), schemas()["report"])


def test_a_car_that_does_not_share_sends_the_operator_only_its_answers(tmp_path, broker, observer):
    with SteppedDaemon(config_for(tmp_path, broker.settings)) as daemon:
        run_until(lambda: observer.all("status"), daemon)
        give_and_cancel(daemon, "a")
        observer.send("grid/command", {"id": "b", "type": "cancel", "target": "a"})
        run_until(lambda: observer.all("grid/ack"), daemon)
    until(lambda: observer.availability == "offline")
    heard = {topic for topic, payloads in observer.heard.items() if payloads and "/grid/" in topic}
    assert heard == {"chargetide/grid/command", "chargetide/grid/ack"}


@pytest.fixture
def bidder(rig, broker, observer):
    """A car, and a function that gives all the bids that it has published so far."""
    mqtt = broker.settings.model_dump() | {"share_flexibility": True, "groups": ["street"]}
    car = rig(soc=30, mqtt=mqtt)
    until(lambda: car.daemon.gateway.refreshes)

    def bids():
        marks = len(observer.heard["mark"])
        car.step().daemon.gateway.link.publish("mark", "")
        until(lambda: len(observer.heard["mark"]) > marks)
        return observer.all("grid/bid")

    yield car.prices(), bids
    car.stop()


def test_a_bid_is_small_and_asks_for_the_same_under_a_schedule(bidder, observer):
    car, bids = bidder
    free = bids()[-1]
    jsonschema.validate(free, schemas()["bid"])
    assert len(observer.heard["chargetide/grid/bid"][-1]) < 1500
    assert (free["groups"], free["schedules"], free["top_kw"]) == (["street"], {}, 7.4)
    assert free["blocks"][0]["start"].startswith("2026-01-06T0")  # in the cheap hours

    car.command("grid", "schedule", name="a", serial=4, start=car.time(0), steps=[[2880, 0]])
    held = bids()[-1]
    assert (held["schedules"], held["blocks"]) == ({"a": 4}, free["blocks"])
    assert car.run(2 * 3600).plan.slots[0].kw == 0
    assert sum(block["kwh"] for block in bids()[-1]["blocks"]) > 20


def test_a_bid_is_renewed_at_once_when_it_matters(bidder):
    car, bids = bidder
    car.charger.says = {"plugged": False}
    assert (bids()[-1]["plugged"], bids()[-1]["blocks"]) == (False, [])
    car.charger.says = {}
    assert bids()[-1]["plugged"] and bids()[-1]["power_kw"] == 0
    car.command("driver", "charge_now")
    car.run(1, 1)
    assert (bids()[-1]["blocks"][0]["need"], bids()[-1]["power_kw"]) == ("now", 7.4)
    car.command("grid", "limit", max_kw=0, end=car.time(600))
    car.command("driver", "cancel")
    car.daemon.post(Reconfigured(make_config(battery={"reserve_soc": 50}, mqtt=car.config.mqtt)))
    assert bids()[-1]["blocks"][0]["need"] == "reserve"


def test_a_night_takes_few_bids(bidder):
    car, bids = bidder
    car.run(12 * 3600, step_s=300)
    assert car.car.soc > 60
    assert 12 <= len(bids()) <= 40


def test_the_bid_is_cleared_when_the_driver_stops_sharing(tmp_path, broker, observer):
    observer.send("grid/bid", {"plugged": True}, retain=True)
    until(lambda: observer.last("grid/bid"))
    with SteppedDaemon(config_for(tmp_path, broker.settings)) as daemon:
        run_until(lambda: observer.last("grid/bid") == {}, daemon)
