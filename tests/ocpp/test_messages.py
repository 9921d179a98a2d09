"""Charge points that say little, say it oddly, or talk nonsense."""

import contextlib
import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hw.chargers.ocpp.fields import timestamp
from hw.devices import DeviceError

POWER, CURRENT = "Power.Active.Import", "Current.Import"


def value(measurand, number, **more):
    return {"measurand": measurand, "value": number, **more}


@pytest.mark.parametrize(
    ("values", "kw"),
    [
        ([value(POWER, "3680")], 3.68),
        ([value(POWER, 3.68, unit="kW")], 3.68),
        ([value(POWER, " 3.68 ", unit="KW")], 3.68),
        ([value(POWER, "1000", phase=phase) for phase in ("L1-N", "L2-N", "L3-N")], 3),
        ([value(POWER, "2000"), *(value(POWER, "1000", phase=p) for p in ("L1", "L2"))], 2),
        ([value(POWER, "0"), value(POWER, "1500", phase="L1")], 1.5),
        ([value(POWER, "2000"), value(POWER, "9000", location="Inlet")], 2),
        ([value(CURRENT, "10", phase=phase) for phase in ("L1", "L2", "N")], 4.6),
        ([value(CURRENT, "10")], 2.3),
        ([value(POWER, "-3")], 0),
        *(([value(POWER, bad)], None) for bad in ("NaN", "", "1e99", "-5000", None, True)),
        ([value(POWER, "2000", format="SignedData")], None),
    ],
)
def test_the_power_is_read_however_it_is_given(script, values, kw):
    script.status("Charging")
    script.meter(*values)
    assert script.garage.charger.read().power_kw == (kw and pytest.approx(kw))


@pytest.mark.parametrize(("unit", "step"), [({}, 60), ({"unit": "kWh"}, 0.06)])
def test_the_power_follows_from_the_energy_alone(script, unit, step):
    script.status("Charging")
    for number in (100, 101):
        script.garage.clock.advance(60)
        script.meter({"value": str(number * step), **unit})
    assert script.garage.charger.read().power_kw == pytest.approx(3.6)


def test_an_old_power_is_not_reported(script):
    clock, read = script.garage.clock, script.garage.charger.read
    script.status("Charging")
    script.meter(value(POWER, "3000"), timestamp=timestamp(clock.now()))
    script.meter(value(POWER, "7000"), timestamp=timestamp(clock.now() - 3600))
    clock.advance(20)
    assert (read().power_kw, read().age_s) == (3, 20)
    clock.advance(200)
    assert read().power_kw is None
    script.meter(value(POWER, "3000"))
    script.status("SuspendedEV")
    assert read().power_kw == 0


def test_a_clock_that_stands_still_loses_no_sample(script):
    for watts in (2000, 3000, 4000):
        script.garage.clock.advance(300)
        script.meter(value(POWER, watts), timestamp="1970-01-01T00:00:00Z")
        assert script.garage.charger.read().power_kw == watts / 1000


def test_other_connectors_say_nothing_of_the_plug(script):
    read = script.garage.charger.read
    script.status("Available", connector=0)
    assert read().plugged is None
    script.status("Charging")
    script.status("Available", connector=0)
    script.status("Available", connector=2)
    assert read().plugged is True
    script.status("Faulted", connector=0)
    assert read().fault == "wallbox fault"


def test_a_box_that_knows_only_connector_0(script):
    for status, plugged in (("Preparing", True), ("Available", False)):
        script.status(status, connector=0)
        assert script.garage.charger.read().plugged is plugged


def test_a_transaction_of_unknown_id_is_paused_and_then_adopted(script):
    script.status("Charging")
    script.garage.charger.set_power(0)
    script.meter(value(POWER, "0"), transactionId=4711)
    script.garage.charger.set_power(2.3)
    written = [(p["chargingProfilePurpose"], p.get("transactionId")) for p in script.profiles]
    assert written == [("TxDefaultProfile", None), ("TxProfile", 4711)]


def test_a_start_that_is_repeated_or_overtakes_its_status_is_one_transaction(script):
    start = {"connectorId": 1, "timestamp": timestamp(script.garage.clock.now())}
    first = script.say("StartTransaction", **start)
    script.status("Preparing")
    assert script.say("StartTransaction", **start) == first
    script.garage.run(0, 20)
    assert [profile["transactionId"] for profile in script.profiles] == [first["transactionId"]]
    assert "RemoteStartTransaction" not in dict(script.calls)


def test_every_call_gets_an_answer(script):
    assert script.say("BootNotification")["status"] == "Accepted"
    assert script.say("Authorize", idTag="any") == {"idTagInfo": {"status": "Accepted"}}
    assert script.say("DataTransfer") == {"status": "UnknownVendorId"}
    assert script.say("FirmwareStatusNotification") == {}
    assert script.say("TransactionEvent") == "NotImplemented"


ACTIONS = "BootNotification StatusNotification MeterValues StartTransaction StopTransaction"
WORDS = f"Charging Preparing Available Faulted Accepted Trigger L1 kW {POWER} {CURRENT}"
TIMES = "0001-01-01T00:00:00+23:00 1901-01-01T00:00:00Z 2199-01-01T00:00:00Z 2026-01-05T08:00:00Z"
leaves = st.one_of(
    st.sampled_from([None, True, 0, 1, -1, 10**400, [], {}, *WORDS.split(), *TIMES.split()]),
    st.floats(),
    st.text(max_size=5),
)


def objects(names, **nested):
    return st.fixed_dictionaries({}, optional=dict.fromkeys(names.split(), leaves) | nested)


sampled = st.lists(objects("measurand value unit phase context"), max_size=2) | leaves
payloads = objects(
    "connectorId status timestamp transactionId idTag errorCode chargePointModel",
    meterValue=st.lists(objects("timestamp", sampledValue=sampled), max_size=2) | leaves,
    configurationKey=st.lists(objects("key value readonly"), max_size=2) | leaves,
)
frames = st.one_of(
    st.tuples(st.just(2), st.just("1"), st.sampled_from(ACTIONS.split()), payloads).map(json.dumps),
    st.tuples(st.sampled_from([2, 3, 4]), leaves, leaves, leaves).map(json.dumps),
    st.lists(leaves, max_size=6).map(json.dumps),
    st.binary(max_size=8),
    st.sampled_from(["[" * 100_000, "[2, " + "9" * 5000 + "]"]),
)


@settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(frames=st.lists(frames, max_size=6), answer=payloads)
def test_nonsense_brings_nothing_worse_than_a_device_error(script, frames, answer):
    charger = script.garage.charger
    script.answers = {"GetConfiguration": answer, "ChangeConfiguration": answer}
    for number, frame in enumerate(frames):
        script.box.on_message(frame)
        script.garage.clock.advance(20)
        with contextlib.suppress(DeviceError):
            assert 0 <= (charger.read().power_kw or 0) <= 60
            charger.set_power(7.36 * (number % 2))
    assert charger.diagnose()


def test_a_power_from_before_a_lower_limit_is_not_reported_as_an_excess(script):
    script.status("Charging")
    script.meter(value(POWER, "7360"))
    script.garage.charger.set_power(2.3)
    assert script.garage.charger.read().power_kw is None


def test_a_box_that_says_charging_at_0_amps_is_not_rewritten_for_want_of_a_sample(script):
    script.status("Charging")
    script.garage.run(0, 10)
    script.meter(value(POWER, "0"))
    assert script.garage.run(0, 600) is None
    assert len(script.profiles) == 1
