"""What a car tells the operator through a real broker, and what it keeps to itself."""

import contextlib
import time

import jsonschema

from controller.service.mqtt.schemas import schemas
from controller.time import iso
from tests.support.brokers import NetworkPath, SteppedDaemon, config_for, run_until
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
