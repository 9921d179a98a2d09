import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.control.events import CommandArrived
from controller.service.mqtt.payloads import flexibility_of
from controller.time import iso
from tests.support.cli import chargetide
from tests.support.rig import DAY, HOUR, MONDAY_EVENING, Rig, local

V2G = {"discharge_kw": 7.4}
STEPS = {"current_steps": True}


def raw(car, payload, retained=False, source="grid"):
    data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    car.daemon.post(CommandArrived(source, data, retained))
    car.step()
    return car.acks[-1]


def test_a_limit_acts_at_once_despite_the_minimum_on_time_and_ends_on_time(rig):
    car = rig(charger={"min_on_s": 3600}).run(60)
    assert car.command("grid", "limit", max_kw=0, end=car.time(HOUR)).accepted
    assert (car.kw, car.status.reason) == (0, "Held back by a grid limit until 19:01")
    assert car.run(HOUR - 1).kw == 0
    assert car.run(1).kw == 7.4


def test_overlapping_limits_give_the_lowest_in_the_chargers_own_steps(rig):
    car = rig(charger=STEPS).run(60)
    car.command("grid", "limit", max_kw=2.3, end=car.time(600))
    car.command("grid", "limit", max_kw=4.2, end=car.time(HOUR))
    assert car.kw == pytest.approx(2.3)
    assert car.run(600).kw == pytest.approx(18 * 0.23)


def test_a_cap_below_the_chargers_minimum_means_off_and_the_ack_says_so(rig):
    car = rig().run(60)
    assert "means off" in car.command("grid", "limit", max_kw=4.2, end=car.time(HOUR)).reason
    assert car.kw == 0


def test_a_cap_announced_for_tonight_makes_the_car_charge_earlier(rig):
    car = rig(soc=25).prices()
    night = {"start": iso(local("2026-01-05 22:00")), "end": iso(local("2026-01-06 12:00"))}

    def evening_kwh():
        return sum(slot.kw / 4 for slot in car.plan.slots if slot.start < "2026-01-05T22")

    before = evening_kwh()
    car.command("grid", "limit", max_kw=0, **night)
    assert evening_kwh() > before + 5


def test_an_export_limit_stops_discharge_only(rig):
    car = rig(soc=80, battery=V2G).prices()
    car.command("grid", "dispatch", kw=-7.4, end=car.time(HOUR))
    car.command("grid", "limit", max_export_kw=0, end=car.time(HOUR))
    assert car.kw == 0
    car.command("driver", "charge_now")
    assert car.kw == 7.4


def test_a_price_offset_moves_the_charging(rig):
    car = rig(soc=70).prices()
    car.command("grid", "price_offset", per_kwh=-0.5, end=car.time(HOUR))
    assert (car.kw, car.status.price_per_kwh) == (7.4, -0.2)


def test_the_order_of_precedence(rig):
    car = rig(soc=70, charger={"min_on_s": 0, "min_off_s": 0}).prices().run(60)
    assert car.reason == "waiting"
    car.command("grid", "dispatch", kw=7.4, end=car.time(HOUR))
    assert (car.kw, car.reason) == (7.4, "dispatch")
    car.command("driver", "pause", end=car.time(HOUR))
    assert (car.kw, car.reason) == (0, "pause")
    car.car.soc = 10
    assert (car.run(120).kw, car.reason) == (7.4, "reserve")
    car.command("grid", "limit", max_kw=0, end=car.time(HOUR))
    assert (car.kw, car.reason) == (0, "limit")
    assert "reserve" in car.status.alerts


@pytest.fixture
def sharing(rig, broker):
    """Makes a rig whose driver shares flexibility."""
    mqtt, made = {"host": "127.0.0.1", "port": broker.port, "share_flexibility": True}, []
    yield lambda **settings: made.append(rig(mqtt=mqtt, **settings)) or made[-1]
    for car in made:
        car.stop()


def test_a_dispatch_ends_early_at_the_reserve_with_a_message(sharing):
    car = sharing(soc=25, battery=V2G).prices().run(60)
    assert car.command("grid", "dispatch", kw=-7.4, end=car.time(4 * HOUR)).accepted
    lowest = min(car.run(60).car.soc for _ in range(60))
    assert 20 <= lowest < 20.5
    (ack,) = car.acks
    assert (ack.id, ack.accepted) == ("c1", False)
    assert ack.reason == "ended early: it would break the driver's reserve"


def test_a_dispatch_gives_way_to_a_ready_by(sharing):
    car = sharing(soc=60, battery=V2G).prices().run(60)
    car.command("driver", "ready_by", soc=80, time="23:00")
    car.command("grid", "dispatch", kw=-7.4, end=car.time(5 * HOUR))
    assert car.run_until("2026-01-05 23:00").car.soc >= 80
    assert "command of the driver" in car.acks[0].reason


def test_a_refused_dispatch_does_not_tell_where_the_car_is(sharing):
    car = sharing().prices()
    car.car.drive(km=10, duration_s=600)
    ack = car.step().command("grid", "dispatch", kw=7.4, end=car.time(HOUR))
    assert (ack.accepted, ack.reason) == (False, "the car is not available")


@pytest.mark.parametrize("kw", [-7.4, 0, 7.4])
@pytest.mark.parametrize(
    ("soc", "order"), [(15, None), (60, None), (100, None), (60, "charge_now")]
)
def test_without_consent_no_answer_changes_when_the_car_leaves(rig, kw, soc, order):
    car = rig(soc=soc, battery=V2G).prices().run(60)
    if order:
        car.command("driver", order)

    def answers():
        dispatch = car.command("grid", "dispatch", kw=kw, end=car.time(HOUR))
        cancel = car.run(120).command("grid", "cancel", target=dispatch.id)
        return dispatch.accepted, dispatch.reason, cancel.accepted

    at_home = answers()
    car.command("grid", "dispatch", kw=kw, end=car.time(4 * HOUR))
    car.car.drive(km=140, duration_s=HOUR, plugs_in=False)
    assert (answers(), car.run(2 * HOUR).acks, answers()) == (at_home, [], at_home)


def test_without_consent_a_dispatch_stops_at_the_reserve_and_the_operator_is_not_told(rig):
    car = rig(soc=25, battery=V2G).prices().run(60)
    car.command("grid", "dispatch", kw=-7.4, end=car.time(4 * HOUR))
    assert 20 <= min(car.run(60).car.soc for _ in range(60)) < 20.5
    assert (car.acks, car.status.commands) == ([], [])
    assert car.command("grid", "cancel", target="c1").accepted


def test_a_dispatch_that_came_while_the_car_was_out_is_followed_on_its_return(rig):
    car = rig().prices().run(60)
    car.car.drive(km=10, duration_s=600)
    car.step().command("grid", "dispatch", kw=7.4, end=car.time(HOUR))
    assert car.run(900).reason == "dispatch"


def test_without_consent_a_retained_command_is_answered_once_and_not_at_each_return(rig):
    car = rig().run(60)
    for _ in range(3):
        raw(car, {"id": "g", "type": "limit", "max_kw": 0, "end": car.time(60)}, True)
        raw(car, {"id": "old", "type": "limit", "max_kw": 0, "end": car.time(-60)}, True)
    assert [(ack.id, ack.accepted) for ack in car.acks] == [("g", True), ("old", False)]


def test_a_driver_can_opt_out_of_dispatch_but_not_of_limits(rig):
    car = rig(driver={"allow_dispatch": False}).run(60)
    assert "opted out" in car.command("grid", "dispatch", kw=0, end=car.time(HOUR)).reason
    assert car.command("grid", "limit", max_kw=0, end=car.time(HOUR)).accepted


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"max_kw": 0, "end": "2026-01-05T17:00:00+01:00"}, "expired"),
        ({"max_kw": 0, "end": "2026-01-07T17:00:00+01:00"}, "maximum duration is 24 hours"),
        ({"max_kw": 0, "end": "2026-01-05T19:00:00"}, "timezone"),
        ({"max_kw": 0, "end": "9999-12-31T23:59:59-12:00"}, "out of range"),
        ({"max_kw": 0}, "end is missing"),
        ({"max_kw": -1, "end": "2026-01-05T19:00:00Z"}, "max_kw"),
        ({"max_kw": True, "end": "2026-01-05T19:00:00Z"}, "max_kw"),
        ({"max_kw": float("nan"), "end": "2026-01-05T19:00:00Z"}, "max_kw"),
        ({"maxkw": 0, "end": "2026-01-05T19:00:00Z"}, "did you mean max_kw"),
        ({"end": "2026-01-05T19:00:00Z"}, "needs max_kw"),
        ({"max_kw": 0, "start": "2026-01-05T20:00:00Z", "end": "2026-01-05T19:00:00Z"}, "after"),
        ({"max_kw": 0, "start": "2026-02-05T20:00:00Z", "end": "2026-02-05T21:00:00Z"}, "ahead"),
        ({"type": "dispatch", "kw": -3, "end": "2026-01-05T19:00:00Z"}, "cannot discharge"),
        ({"type": "dispatch", "kw": 3, "end": "2026-01-05T19:00:00Z"}, "lowest power is 7.4"),
        ({"type": "cancel", "target": "nobody"}, "no command with the id"),
        ({"type": "charge_now"}, "type must be one of"),
        ({"type": ["limit"]}, "type must be one of"),
    ],
)
def test_a_bad_command_is_refused_with_its_cause(rig, fields, cause):
    car = rig().run(60)
    ack = raw(car, {"id": "x", "type": "limit"} | fields)
    assert (ack.id, ack.accepted, car.status.commands) == ("x", False, [])
    assert cause in ack.reason


@pytest.mark.parametrize(
    "payload",
    [b"{", b"[]", b"\xff\xfe\x00", b"[" * 60_000, b" " * 70_000, b'{"id": "\\ud800"}', b"9" * 9000],
    ids=range(7),
)
def test_rubbish_is_refused(rig, payload):
    car = rig().run(60)
    assert (raw(car, payload).id, car.acks[-1].accepted, car.kw) == (None, False, 7.4)


def test_a_repeat_changes_nothing_even_after_a_cancel_and_a_power_cut(rig):
    car = rig().run(60)
    limit = {"id": "a1", "type": "limit", "max_kw": 0, "end": car.time(HOUR)}
    first = raw(car, limit)
    assert "already used" in raw(car, limit | {"max_kw": 1}).reason
    assert raw(car, {"id": "a2", "type": "cancel", "target": "a1"}).accepted
    car.boot()
    assert raw(car, limit) == first
    assert (car.run(60).kw, car.status.commands) == (7.4, [])


def test_the_grid_cannot_cancel_the_drivers_command(rig):
    car = rig().run(60)
    car.command("driver", "pause", id="mine", end=car.time(HOUR))
    assert not car.command("grid", "cancel", target="mine").accepted
    assert not car.command("grid", "cancel").accepted
    assert car.reason == "pause"


def test_a_retained_limit_holds_but_a_retained_driver_command_does_nothing(rig):
    car = rig(soc=80).prices()
    assert not raw(car, {"id": "d", "type": "charge_now"}, True, "driver").accepted
    assert raw(car, {"id": "g", "type": "limit", "max_kw": 0, "end": car.time(60)}, True).accepted
    assert [order.id for order in car.status.commands] == ["g"]


def event(kind, values, start="0001-01-01", duration="PT1H", **descriptor):
    return {
        "id": "event-1",
        "programID": "p",
        "payloadDescriptors": [{"payloadType": kind, **descriptor}],
        "intervalPeriod": {"start": start, "duration": duration},
        "intervals": [
            {"id": number, "payloads": [{"type": kind, "values": [value]}]}
            for number, value in enumerate(values)
        ],
    }


def test_an_openadr_capacity_event_is_a_limit_that_can_be_amended_and_cancelled(rig):
    car = rig(charger=STEPS | {"min_off_s": 0}).run(60)
    assert raw(car, event("IMPORT_CAPACITY_LIMIT", [0, 2.3], units="KW")).accepted
    assert (car.kw, car.run(HOUR).kw) == (0, pytest.approx(2.3))
    raw(car, event("IMPORT_CAPACITY_LIMIT", [0], duration="P9999Y", units="KW"))
    assert [order.end for order in car.status.commands] == ["2026-01-06T19:01:00+01:00"]
    car.command("grid", "cancel", target="event-1")
    assert car.kw > 7


def capacity_event(kw, duration="PT3H", **fields):
    return event("IMPORT_CAPACITY_LIMIT", [kw], iso(MONDAY_EVENING - 600), duration) | fields


@pytest.mark.parametrize("dated", [True, False])
def test_a_replayed_event_never_replaces_its_amendment(rig, dated):
    car = rig().run(60)
    first, second = (
        capacity_event(kw, **({"modificationDateTime": car.time(age)} if dated else {}))
        for kw, age in ((8, -3600), (0, -60))
    )
    raw(car, first, retained=True)
    raw(car, second)
    car.boot()
    raw(car, first, retained=True)
    assert car.status.limit_kw == 0
    assert raw(car, first).accepted is not dated, "sent live, only its date shows that it is old"


def test_an_older_event_that_was_never_seen_is_refused(rig):
    car = rig().run(60)
    raw(car, capacity_event(0, modificationDateTime=car.time(-60), eventName="x" * 2000))
    older = capacity_event(8, modificationDateTime=car.time(-600))
    assert ("newer version" in raw(car, older, True).reason, car.status.limit_kw) == (True, 0)


@pytest.mark.parametrize(
    "change",
    [
        {"intervalPeriod": {"start": "0001-01-01", "duration": "PT0S"}},
        {"intervalPeriod": {"start": "0001-01-01T00:00:00Z", "duration": "P0D"}},
        {"intervalPeriod": {"start": iso(MONDAY_EVENING - 600), "duration": "PT0S"}},
        {"intervalPeriod": {"start": iso(MONDAY_EVENING - 600), "duration": "PT5M"}},
        {"duration": "PT0S"},
        {"intervals": []},
    ],
)
def test_an_event_is_cancelled_in_each_of_openadrs_ways(rig, change):
    car = rig().run(60)
    raw(car, capacity_event(0), retained=True)
    assert raw(car, capacity_event(0) | change).accepted
    raw(car, capacity_event(0), retained=True)
    assert car.status.limit_kw is None


def test_an_event_of_no_length_from_a_given_start_lasts_for_ever_as_in_3_0_1(rig):
    car = rig().run(60)
    for kw in (0, 2):
        assert raw(car, capacity_event(kw, "PT0S")).accepted
        assert car.run(5 * HOUR, step_s=300).status.limit_kw == kw


def test_a_limit_that_cannot_be_saved_is_obeyed_but_not_called_accepted(rig, monkeypatch):
    car = rig().run(60)
    limit = {"id": "a1", "type": "limit", "max_kw": 0, "end": car.time(HOUR)}

    def full(_):
        raise OSError("No space left on device")

    with monkeypatch.context() as disk:
        disk.setattr("controller.service.store.database.Store._write", full)
        assert (raw(car, limit).accepted, raw(car, limit).accepted, car.kw) == (False, False, 0)
    assert raw(car, limit).accepted
    car.boot()
    assert car.run(60).status.limit_kw == 0


def test_an_openadr_price_event_is_a_price(rig):
    car = rig(soc=70).prices()
    assert not raw(car, event("PRICE", [-0.4], units="KWH", currency="USD")).accepted
    assert not raw(car, event("PRICE", [-0.4], units="KWH", currency="EUR"), True).accepted
    assert raw(car, event("PRICE", [-0.4], units="KWH", currency="EUR")).accepted
    assert (car.kw, car.status.price_per_kwh) == (7.4, -0.4)


def test_the_audit_log_has_the_command_and_the_metered_response(rig, tmp_path):
    car = rig(charger=STEPS).run(60)
    car.command("grid", "limit", max_kw=2.3, end=car.time(HOUR))
    car.run(2 * HOUR, step_s=10)
    config = tmp_path / "config.toml"
    config.write_text('state_dir = "state"')
    accepted, ended = chargetide("audit", "-c", config, "--json").json["entries"]
    assert json.loads(accepted["command"])["max_kw"] == 2.3
    assert (ended["observed_s"], ended["metered_s"]) == (HOUR, HOUR)
    assert ended["imported_kwh"] == pytest.approx(2.3, abs=0.02)
    assert ended["peak_kw"] == 2.3


def test_quotes_and_flexibility_need_the_drivers_consent(rig):
    car = rig().prices()
    ack = car.command("grid", "quote", command={"type": "limit", "max_kw": 0, "end": car.time(60)})
    assert "opted in" in ack.reason
    assert flexibility_of(car.daemon.view).slots == []


def test_a_quote_prices_a_limit_without_committing_to_it(rig, broker):
    mqtt = {"host": "127.0.0.1", "port": broker.port, "share_flexibility": True}
    car = rig(soc=30, mqtt=mqtt).prices()

    def quote(hours):
        limit = {"type": "limit", "max_kw": 0, "end": car.time(hours * HOUR)}
        return car.command("grid", "quote", command=limit).quote

    harmless, harsh = quote(1), quote(20)
    assert harsh.cost > 1
    assert abs(harmless.cost) < harsh.cost / 5
    assert harsh.added_shortfall_chance > max(harmless.added_shortfall_chance, 0.001)
    assert car.status.commands == []

    slots = flexibility_of(car.daemon.view).slots
    assert len(slots) == 192
    night = next(slot for slot in slots if slot.start == "2026-01-06T02:00:00+01:00")
    assert night.expected_kw == pytest.approx(7.4 * night.plugged_chance, rel=0.2)
    assert night.charge_below_per_kwh >= 0.02
    car.car.unplug()
    assert flexibility_of(car.step().daemon.view).slots == []
    car.stop()


window = st.tuples(st.integers(0, 30), st.integers(1, 120))
steps = st.one_of(
    st.tuples(st.just("limit"), st.sampled_from([0, 1, 2.3, 4.2, 11]), window),
    st.tuples(st.just("export"), st.sampled_from([0, 2, 5]), window),
    st.tuples(st.just("dispatch"), st.sampled_from([-11, -7.4, -3, 0, 3, 11]), window),
    st.tuples(st.just("price_offset"), st.sampled_from([-2, 2]), window),
    st.tuples(
        st.sampled_from(["cancel", "charge_now", "pause", "ready_by", "boot", "replug"]),
        st.integers(0, 5),
        window,
    ),
)


@settings(max_examples=25)
@given(st.lists(steps, min_size=3, max_size=10), st.sampled_from([15, 21, 24, 60]), st.booleans())
def test_no_sequence_of_commands_breaks_a_limit_or_the_reserve(
    tmp_path_factory, sequence, soc, stepped
):
    charger = {"current_steps": stepped, "random_delay_s": 120}
    car = Rig(tmp_path_factory.mktemp("state"), soc, battery=V2G, charger=charger).prices()
    limits = {}  # the test's own book: id -> start, end, lowest and highest power

    def check():
        flowing_kw = car.car.power_kw
        for start, end, low, high in limits.values():
            if start <= car.now < end:
                assert low - 1e-6 <= flowing_kw <= high + 1e-6

    for number, (kind, value, (lead, length)) in enumerate(sequence):
        times = {"id": f"n{number}", "start": car.time(lead * 60)}
        times["end"] = car.time((lead + length) * 60)
        span = car.now + lead * 60, car.now + (lead + length) * 60
        if kind == "limit":
            assert car.command("grid", "limit", max_kw=value, **times).accepted
            limits[times["id"]] = (*span, -DAY, value)
        elif kind == "export":
            assert car.command("grid", "limit", max_export_kw=value, **times).accepted
            limits[times["id"]] = (*span, -value, DAY)
        elif kind in ("dispatch", "price_offset"):
            car.command("grid", kind, **{"kw" if kind == "dispatch" else "per_kwh": value}, **times)
        elif kind == "cancel":
            car.command("grid", "cancel", id=times["id"], target=f"n{value}")
            limits.pop(f"n{value}", None)
        elif kind == "boot":
            car.boot()
        elif kind == "replug":
            car.car.unplug()
            car.step().car.plug()
        else:
            extra = (
                {"soc": 70, "time": times["end"]} if kind == "ready_by" else {"end": times["end"]}
            )
            assert car.command("driver", kind, id=times["id"], **extra).accepted
        car.step()
        for _ in range(20):
            check()
            before = car.car.soc
            assert car.run(60).car.soc >= min(before, 20) - 1e-9
