"""The blueprint's template, rendered by Jinja2 with the few functions that Home Assistant adds."""

import ast
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from controller.service.notifications import wording

TEXT = (Path(__file__).parents[2] / "docs" / "notify-blueprint.yaml").read_text()
VARIABLES = yaml.safe_load(TEXT.replace("!input ", ""))["variables"]
ENVIRONMENT = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
ENVIRONMENT.filters["regex_findall"] = lambda text, pattern: re.findall(pattern, text)
ENVIRONMENT.tests["search"] = lambda text, pattern: bool(re.search(pattern, text))
STEP = ENVIRONMENT.from_string(VARIABLES["step"])


class Automation:
    """It is also the template's `states`."""

    def __init__(self, offline_minutes=10):
        self.memory, self.alerts, self.offline_minutes = "unknown", {}, offline_minutes

    def __call__(self, entity):
        return self.memory

    def __getitem__(self, entity):
        return SimpleNamespace(attributes=self.alerts | {"device_class": "problem"})

    def run(self, minutes, alerts):
        """What is sent in that time. With None for `alerts`, the controller is offline."""
        self.alerts, sent = alerts, []
        functions = {
            "states": self,
            "has_value": lambda entity: alerts is not None,
            "state_attr": lambda entity, name: 255,
            "offline_minutes": self.offline_minutes,
        }
        for _ in range(int(2 * minutes)):
            step = ast.literal_eval(STEP.render(VARIABLES | functions).strip())
            self.memory = step["memory"]
            sent += [(each["title"], each["text"], each["urgent"]) for each in step["messages"]]
        return sent


def in_words(notification):
    return notification.title, notification.text, notification.priority == "urgent"


@pytest.mark.parametrize(
    ("code", "text"),
    [
        *((code, 'It\'s "so", {{ 1 }}.') for code in (*wording.RULES, "a_later_code")),
        ("not_ready", "The car will be short: it is not plugged in."),
        ("ready_by", "Plug the car in to reach 90 % by 07:00."),
        ("ready_by", "90 % by Wed 07:00 is missed: the charger reports a fault."),
    ],
)
def test_it_says_what_the_controller_would_say(code, text):
    automation, rule = Automation(), wording.rule_for(code)
    assert automation.run(max(rule.hold_s // 60, 1), {code: text}) == []
    assert automation.run(0.5, {code: text}) == [in_words(wording.raised(code, text))]
    assert automation.run(4, {}) + automation.run(4, {code: text + " 5"}) == []
    assert automation.run(6, {}) == [in_words(wording.over(code))][: rule.ends]
    assert automation.memory == "clear"


def test_a_controller_that_goes_offline_ends_no_alert():
    automation, alerts = Automation(), {"vehicle": "No.", "no_soc": "Unknown.", "learning": "No."}
    assert [title for title, *_ in automation.run(40, alerts)] == ["The car cannot be read"]
    assert [title for title, *_ in automation.run(30, None)] == ["The controller is offline"]
    assert [title for title, *_ in automation.run(9, alerts)] == ["Over: The controller is offline"]
    assert Automation(offline_minutes=0).run(30, None) == []
