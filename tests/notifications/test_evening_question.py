"""The real daemon on a moved clock. The longer days are set by hand."""

from dataclasses import replace
from datetime import datetime

import pytest

from controller.control.events import HabitsLearnt
from controller.habits.learning import Habits
from controller.prices.series import PriceSeries
from controller.service.notifications.evening_question import EveningQuestion, fill_up_link
from controller.service.workers import InlineWorker
from tests.support.ntfy import Ntfy
from tests.support.rig import DAY, HOUR, ZONE, Rig, make_config, night_prices

LINK = "http://192.0.2.7:8642/#fill-up"  # it is only written, never opened
TOKEN = "synthetic-page-token"


class AskingRig(Rig):
    departures = 50

    def boot(self):
        super().boot()
        self.daemon.watch(EveningQuestion(self.config, InlineWorker()).show)

    def step(self):
        habits = self.daemon.view.constraints.habits
        if habits.departures != self.departures:
            self.daemon.post(HabitsLearnt(replace(habits, departures=self.departures)))
        return super().step()


@pytest.fixture
def phone(serve):
    return serve(Ntfy)


@pytest.fixture
def start(phone, tmp_path, monkeypatch):
    def make(soc=70, long_day_kwh=40):
        monkeypatch.setattr(Habits, "use_kwh", lambda *a: long_day_kwh if a[-1] > 0.9 else 8)
        (tmp_path / "token").write_text(TOKEN)
        rig = AskingRig(
            tmp_path / "state",
            soc,
            driver={"penalty_per_hour": 0},
            notify={"url": phone.topic_url, "evening_question": True},
            web={"enabled": True, "host": "192.0.2.7", "token_file": tmp_path / "token"},
        )
        phone.clock = rig.true_clock
        # Prices keep falling, so the plan waits.
        slots = enumerate(night_prices(days=14))
        return rig.prices(PriceSeries.of((s, e, 3 * 0.99**n) for n, (s, e, _) in slots))

    return make


def test_it_gives_the_range_and_a_link_once_a_week_even_across_a_restart(start, phone):
    car = start().run(2 * HOUR, step_s=300)
    ((_, text, priority, time),) = phone.messages
    assert "about 210 km (70 %)" in text
    assert "longer days take about 200 km" in text
    assert (priority, datetime.fromtimestamp(time, ZONE).hour) == (2, 19)
    assert (phone.received[0].headers["Click"], text.endswith(LINK)) == (LINK, True)
    assert TOKEN not in text + str(phone.received[0].headers)
    for days, asked in ((1, 1), (5, 1), (1, 2)):
        car.wait(days * DAY)
        car.boot()
        assert car.run(600, step_s=200).status.soc < 71
        assert len(phone.messages) == asked


@pytest.mark.parametrize(
    "case", ["enough", "nearly full", "journey", "target", "pause", "unplugged", "new driver"]
)
def test_it_is_not_asked(start, phone, case):
    car = start(92 if case == "nearly full" else 70, 20 if case == "enough" else 40)
    match case:
        case "journey":
            car.command("driver", "journey", time="07:00", km=10)
        case "target":
            car.command("driver", "ready_by", time="07:00", soc=50)
        case "pause":
            car.command("driver", "pause", end="23:00")
        case "unplugged":
            car.charger.says["plugged"] = False
        case "new driver":
            car.departures = 3
    car.run(2 * HOUR, step_s=300)
    assert phone.messages == []


@pytest.mark.parametrize(("offline_h", "asked"), [(2, 1), (4.5, 0)])
def test_a_failure_is_tried_again_only_that_evening(start, phone, offline_h, asked):
    phone.go_offline()
    car = start().run(offline_h * HOUR, step_s=300)
    phone.go_online()
    car.run(2 * HOUR, step_s=300)
    assert len(phone.messages) == asked


@pytest.mark.parametrize(
    ("web", "link"),
    [
        ({"host": "0.0.0.0"}, "http://pi.local:8642/#fill-up"),
        ({"host": "fd00::7", "port": 80}, "http://[fd00::7]:80/#fill-up"),
        ({"host": "127.0.0.1"}, None),
        ({"host": "0.0.0.0", "enabled": False}, None),
    ],
)
def test_the_link_is_one_that_a_phone_can_open(monkeypatch, web, link):
    monkeypatch.setattr("socket.gethostname", lambda: "pi")
    assert fill_up_link(make_config(web={"enabled": True} | web)) == link
