import json
import sys

import pytest

from controller.config import load_config
from controller.errors import InputError
from controller.service.notifications.delivery import deliver, send_test_notification
from controller.service.notifications.wording import raised
from controller.setup.check.online import check_notifications
from tests.support.ntfy import TOPIC, Ntfy
from tests.support.rig import make_config
from tests.support.web_server import WebServer


@pytest.mark.parametrize(
    "name", ["blåbær 🚗", "car\r\nClick: http://127.0.0.1", "=?x?=", "å" * 900], ids=range(4)
)
def test_text_stays_text(serve, name):
    phone = serve(Ntfy)
    config = make_config(notify={"url": phone.topic_url}, mqtt={"prefix": name})
    deliver(raised("fault", "Fejl på <b>{{ x }}</b>\r\n\ud800" + "ø" * 5000), config, 0)
    ((title, text, _, _),) = phone.messages
    assert title == name[:60].replace("\r\n", "  ") + ": The charger reports a fault"
    assert text.startswith("Fejl på <b>{{ x }}</b>\r\n?øø")
    assert text.endswith("ø Unplug the car, look at the charger, and plug in again.")
    assert "Click" not in phone.received[0].headers


def test_a_test_notification_arrives_or_says_why_not(serve):
    phone = serve(Ntfy)
    send_test_notification(make_config(notify={"url": phone.topic_url}))
    assert phone.titles == ["Test"]
    with pytest.raises(InputError, match="set url"):
        send_test_notification(make_config())
    for phone.instead in (None, (301, {"Location": "/"}, b"")):
        with pytest.raises(InputError, match="check url") as caught:
            send_test_notification(make_config(notify={"url": f"{phone.topic_url}/x"}))
        assert TOPIC not in str(caught.value)


def test_another_scheme_goes_through_apprise_in_a_child(serve):
    hook = serve(WebServer)
    config = make_config(notify={"url": f"json://127.0.0.1:{hook.port}/s3cret"})
    deliver(raised("not_ready", "Blå bil: it is not plugged in."), config, 0)
    sent = json.loads(hook.received[0].body)
    assert (sent["title"], sent["message"], sent["type"]) == (
        "chargetide: The car may not be ready",
        "Blå bil: it is not plugged in. Plug it in.",
        "failure",
    )
    hook.instead = 500, {}, b""
    with pytest.raises(InputError, match=r"^json:// \(through Apprise\) was not notified"):
        send_test_notification(config)
    assert "apprise" not in sys.modules


def test_the_check_sends_nothing_and_names_what_is_wrong(serve, tmp_path, monkeypatch):
    phone = serve(Ntfy)

    def checked(**notify):
        finding = check_notifications(make_config(notify=notify))
        assert TOPIC not in finding.detail
        return f"{finding.status}: {finding.detail}"

    assert checked(url=phone.topic_url, heartbeat_url=phone.topic_url).startswith(
        "ok: alerts go to"
    )
    assert checked(url=phone.topic_url, token_file=tmp_path / "no").startswith(
        "failed: cannot read"
    )
    assert checked(url=f"json://127.0.0.1:{phone.port}/{TOPIC}").startswith("ok")
    assert checked(url=f"htps://127.0.0.1/{TOPIC}").startswith("failed: Apprise cannot use")
    (tmp_path / "apprise.py").write_text("raise ImportError")
    monkeypatch.syspath_prepend(tmp_path)
    assert "install chargetide[apprise]" in checked(url=f"json://127.0.0.1:{phone.port}")
    assert phone.received == []


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('url = "127.0.0.1/s3cret"', "give a whole URL"),
        ('url = "http://127.0.0.1/s3cret\\nX: 1"', "on one line"),
        ('url = "http://127.0.0.1:s3cret"', "valid host and port"),
        ('url = "https:///s3cret"', "valid host and port"),
        ('heartbeat_url = "json://127.0.0.1/s3cret"', "starts with https://"),
        ('url = "json://127.0.0.1/s3cret"\ntoken_file = "t"', "token_file needs a url"),
    ],
)
def test_a_wrong_setting_is_refused_without_repeating_it(tmp_path, line, cause):
    (tmp_path / "config.toml").write_text(f"[notify]\n{line}")
    with pytest.raises(InputError, match=cause) as caught:
        load_config(tmp_path / "config.toml")
    assert "s3cret" not in str(caught.value)
