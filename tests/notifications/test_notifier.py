"""What reaches the phone, with the real daemon on a moved clock."""

import logging

import pytest

from controller.control.events import SetAlert
from controller.control.reasons import ALERT_CODES
from controller.service.notifications.heartbeat import Heartbeat
from controller.service.notifications.notifier import Notifier
from controller.service.notifications.wording import RULES
from controller.service.workers import InlineWorker
from tests.support.ntfy import TOPIC, Ntfy
from tests.support.rig import DAY, HOUR, Rig, night_prices
from tests.support.web_server import WebServer, as_json

CHARGER = "The charger cannot be controlled"
PAGE = "The page is not served"


class NotifyingRig(Rig):
    def boot(self):
        super().boot()
        self.daemon.watch(Notifier(self.config, self.clock, self.daemon.post, InlineWorker()).show)

    def alert(self, code, text):
        self.daemon.post(SetAlert(code, text))
        return self


@pytest.fixture
def phone(serve):
    return serve(Ntfy)


@pytest.fixture
def start(phone, tmp_path):
    def make(soc=100, notify=(), **options):
        notify = {"url": phone.topic_url} | dict(notify)
        rig = NotifyingRig(tmp_path / "state", soc, notify=notify, **options)
        phone.clock = rig.true_clock
        return rig.prices(night_prices(days=6)).run(60)

    return make


def test_every_rule_is_for_a_real_alert():
    assert {*RULES, *filter(None, (rule.follows_from for rule in RULES.values()))} <= {*ALERT_CODES}


def test_a_dead_charger_is_sent_within_two_minutes_once_and_then_as_over(start, phone):
    rig = start()
    rig.charger.error, failed = "no reply", rig.now
    rig.run(120, step_s=5)
    rig.charger.error = "connection refused"
    rig.run(2 * HOUR, step_s=300)
    (message,) = phone.messages
    assert message.time - failed <= 90
    assert (message.title, message.priority) == (f"chargetide: {CHARGER}", 3)
    assert message.text.startswith(f"{CHARGER}: no reply. Look at the charger")
    rig.charger.error = None
    rig.run(420)
    assert (phone.titles[1:], phone.messages[1].priority) == ([f"Over: {CHARGER}"], 2)


def test_a_blip_and_what_needs_no_action_are_not_sent(start, phone):
    rig = start().alert("learning", "Learning failed.")
    rig.alert("page", "Taken.").run(20, step_s=5).alert("page", None).run(HOUR, step_s=300)
    assert phone.messages == []


@pytest.mark.parametrize(("on_s", "off_s", "most"), [(20, 20, 1), (120, 240, 1), (120, 900, 3)])
def test_a_flickering_alert_is_not_sent_again_and_again(start, phone, on_s, off_s, most):
    rig = start()
    for _ in range(10):
        rig.alert("page", "Taken.").run(on_s).alert("page", None).run(off_s)
    assert phone.titles == [PAGE, f"Over: {PAGE}", PAGE][:most]


def test_a_restart_repeats_nothing_and_still_says_when_it_is_over(start, phone):
    rig = start()
    rig.charger.error = "no reply"
    rig.run(180)
    for _ in range(3):
        rig.boot()
        rig.run(1200)
    assert phone.titles == [CHARGER]
    rig.charger.error = None
    rig.boot()
    assert rig.run(1200) and phone.titles == [CHARGER, f"Over: {CHARGER}"]


@pytest.mark.parametrize("text", ["{", '{"version": 1, "values": {"sent": [1, ["a", 2], null]}}'])
def test_a_damaged_record_only_means_sending_again(start, phone, text):
    rig = start()
    (rig.config.state_dir / "device-notifications.json").write_text(text)
    rig.boot()
    rig.alert("page", "Taken.").run(120)
    assert phone.titles == [PAGE]


def test_after_time_offline_only_what_still_holds_is_sent(start, phone):
    rig = start()
    phone.go_offline()
    rig.alert("page", "Taken.").alert("duplicate", "First words.").run(HOUR, step_s=120)
    rig.alert("page", None).alert("duplicate", "Latest words.").run(60)
    phone.go_online()
    rig.run(180)
    assert [message.text[:13] for message in phone.messages] == ["Latest words."]
    rig.run(HOUR, step_s=300)
    assert (len(phone.messages), "notify" in rig.alerts_seen) == (1, False)


def test_an_end_of_long_ago_is_not_sent(start, phone):
    rig = start().alert("page", "Taken.").run(120)
    phone.go_offline()
    rig.alert("page", None).run(13 * HOUR, step_s=1800)
    phone.go_online()
    assert rig.run(600) and phone.titles == [PAGE]


def test_a_threat_to_the_departure_is_urgent_and_is_sent_again_only_for_a_new_cause(start, phone):
    rig = start(soc=30)
    rig.car.unplug()
    assert rig.command("driver", "ready_by", soc=90, time=rig.time(10 * HOUR)).accepted
    rig.run(HOUR, step_s=120)
    (message,) = phone.messages
    assert (message.priority, message.text) == (5, "Plug the car in to reach 90 % by 04:01.")
    assert rig.command("grid", "limit", max_kw=0, end=rig.time(12 * HOUR)).accepted
    rig.car.plug()
    rig.run(600)
    for rig.car.soc in (35, 40):
        rig.run(600)
    assert [m.priority for m in phone.messages] == [5, 5]
    assert "a grid limit holds charging back. Leave later" in phone.messages[1].text


def test_a_target_is_urgent_only_once_it_is_the_next_days(start, phone):
    rig = start(soc=60)
    assert rig.command("driver", "pause", end=rig.time(23 * HOUR)).accepted
    assert rig.command(
        "grid", "limit", max_kw=0, start=rig.time(23 * HOUR), end=rig.time(31 * HOUR)
    ).accepted
    rig.command("driver", "ready_by", soc=95, time=rig.time(30 * HOUR))
    rig.run(6 * HOUR, step_s=600)
    assert [m.priority for m in phone.messages] == [3]
    rig.run(4 * HOUR, step_s=600)
    assert [m.priority for m in phone.messages] == [3, 5]


def test_not_ready_is_sent_again_for_another_night_after_the_computer_was_off(start, phone):
    rig = start(soc=10)
    rig.charger.error = "no reply"
    rig.run(600)
    assert [(m.priority, "likely to leave" in m.text) for m in phone.messages][:2] == [
        (5, True),
        (3, False),
    ]
    rig.boot()
    rig.run(600)
    rig.wait(DAY)
    rig.car.soc = 10
    rig.boot()
    rig.run(600)
    assert phone.titles.count("The car may not be ready") == 2


def test_no_other_alert_is_urgent_and_news_has_no_end(start, phone):
    rig = start()
    codes = {*RULES, "a_later_code"} - {"not_ready", "ready_by", "broker", "internal", "store"}
    for code in codes:
        rig.alert(code, "It is so by 07:00.")
    rig.run(2 * HOUR, step_s=600)
    followers = {"no_soc", "no_prices", "estimated_prices", "unwanted_power"}
    assert [m.priority for m in phone.messages] == [3] * len(codes - followers)
    phone.messages.clear()
    for code in codes:
        rig.alert(code, None)
    rig.run(HOUR, step_s=600)
    assert len(phone.messages) == len(codes - followers - {"capacity", "store_repaired"})


def test_a_storm_of_alerts_keeps_within_the_limit_and_leaves_room_for_the_urgent(start, phone):
    rig = start()
    for number in range(300):
        rig.alert(f"code_{number}", "Something.")
    rig.run(900, step_s=300)
    assert len(phone.messages) == 80
    rig.alert("not_ready", "The car will be short.").run(120)
    assert [m.priority for m in phone.messages[80:]] == [5]


def test_retry_after_is_kept_to(start, phone):
    rig = start()
    limited = {"code": 42908, "http": 429, "error": "limit reached: daily message quota reached"}
    phone.instead = as_json(limited, 429, **{"Retry-After": "1800"})
    rig.alert("page", "Taken.").run(120)
    phone.instead = None
    rig.run(HOUR, step_s=120)
    first, second = (received.time for received in phone.received)
    assert (1800 <= second - first <= 1920, phone.titles) == (True, [PAGE])


def test_a_refusal_is_an_alert_and_no_secret_is_logged_or_stored(start, phone, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    phone.token, file = "tk_right", tmp_path / "token"
    file.write_text("tk_wrong")
    rig = start(notify={"token_file": file}).alert("page", "Taken.").run(180)
    assert "403 Forbidden; check token_file" in rig.daemon.view.alerts["notify"]
    file.write_text("tk_right")
    assert ("notify" in rig.run(300).daemon.view.alerts, phone.titles) == (False, [PAGE])
    rig.stop()
    stored = b"".join(each.read_bytes() for each in rig.config.state_dir.iterdir())
    written = caplog.text + repr(rig.config) + stored.decode("latin-1")
    assert (phone.url in written, TOPIC in written, "tk_" in written) == (True, False, False)


def test_the_heartbeat_follows_the_loop_and_resumes_soon_after_time_offline(start, serve, caplog):
    rig = start()
    monitor = serve(WebServer, rig.true_clock)
    rig.daemon.watch(Heartbeat(f"{monitor.url}/s3cret", InlineWorker()).show)
    rig.run(HOUR)
    assert len(monitor.received) == 12
    monitor.go_offline()
    rig.run(400)
    monitor.go_online()
    rig.run(60)
    assert len(monitor.received) == 13
    assert (caplog.text.count("heartbeat did not"), "s3cret" in caplog.text) == (1, False)
