"""A phone drives each control of a real `chargetide run`, and the charger on its pty responds."""

import contextlib
import socket
import time

import pytest

from controller.demo.price_publisher import price_message
from hw.clock import ScaledClock
from hw.sim.broker import free_port
from tests.support.rig import local, night_prices
from tests.support.running import COLD_START_S, Running
from tests.support.waiting import until


@pytest.fixture
def start(tmp_path, device, phone):
    """Starts at a local time, and returns once the car is waiting for the night's prices."""

    def waiting_at(local_time, **sections):
        port, clock = free_port(), ScaledClock(local(local_time), 1, time.monotonic())
        (tmp_path / "prices.json").write_text(price_message(night_prices(), "EUR"))
        sections |= {"web": f"port = {port}", "prices": 'file = "prices.json"'}
        stack.push(Running(tmp_path, device, **sections).start(**clock.environment()))
        until(lambda: listening(port), COLD_START_S)
        phone.visit(f"http://127.0.0.1:{port}/")
        phone.sees("#reason", "Waiting", COLD_START_S)
        until(lambda: device.kw == 0)

    with contextlib.ExitStack() as stack:
        yield waiting_at
        complaints = phone.complaints()
        phone.leave()
    assert not complaints


def listening(port):
    with socket.socket() as link:
        return link.connect_ex(("127.0.0.1", port)) == 0


def test_charge_now_ready_by_pause_and_cancel_switch_the_charger(start, phone, device):
    start("2026-01-05 18:00")

    phone.tap("[data-opens=charge_now]")
    assert phone.quote().startswith("Costs about €")
    assert device.kw == 0
    phone.tap("[name=confirm]")
    until(lambda: device.kw == 7.4)
    phone.sees("#standing", "Charge now")
    phone.tap("#standing button")
    until(lambda: device.kw == 0)

    phone.tap("[data-opens=ready_by]")
    phone.fill("soc", 95)
    phone.fill("time", "19:00")
    phone.tap("[value=mon]")
    phone.tap("[value=thu]")
    assert phone.quote().startswith("Costs about €")
    phone.tap("[name=confirm]")
    until(lambda: device.kw == 7.4)
    phone.sees("#standing", "95 % (285 km) by 19:00 Every Mon, Thu")

    phone.tap("[data-opens=pause]")
    phone.fill("end", "22:30")
    assert "chance of running short" in phone.quote()
    phone.tap("[name=confirm]")
    until(lambda: device.kw == 0)
    phone.sees("#standing", "Pause Until 22:30")
    phone.tap("[aria-label='Cancel Pause']")
    until(lambda: device.kw == 7.4)


def test_more_caution_charges_an_empty_car_before_the_commute(start, phone, device):
    device.state["soc"] = 3
    reckless = 'model = "paper"\npenalty_per_hour = 0'
    start("2026-01-06 06:00", battery="reserve_soc = 0", driver=reckless)

    phone.tap("[data-opens=caution]")
    phone.tap("[value=careful]")
    assert "goes from" in phone.quote()
    phone.tap("[name=confirm]")
    until(lambda: device.kw == 7.4, COLD_START_S)
    phone.sees("#facts", "Careful")
