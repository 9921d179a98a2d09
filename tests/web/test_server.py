import contextlib
import logging
import socket
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest

from controller.service.web import commands
from controller.service.web.routes import DOCUMENTS
from controller.service.web.server import LIMITS, serve_page
from hw.devices import SetupError
from tests.support.page import TOKEN, Client

CHARGE_NOW = {"id": "d1", "type": "charge_now"}
JSON = {"Content_Type": "application/json"}


def address_of(client):
    return "127.0.0.1", int(client.netloc.rpartition(":")[2])


def test_a_page_that_is_turned_off_has_no_address(rig):
    with serve_page(rig().daemon) as address:
        assert address is None


def test_a_taken_port_is_an_alert_and_the_car_still_charges(rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        car = rig(web={"enabled": True, "port": taken.getsockname()[1]})
        with serve_page(car.daemon) as address:
            car.run(60)
    assert (address, car.kw) == (None, 7.4)
    assert "already in use. Check host and port" in car.status.alerts["page"]


def test_leaving_frees_the_port_and_the_thread(rig):
    before = set(threading.enumerate())
    with serve_page(rig(web={"enabled": True, "port": 0}).daemon) as address:
        client = Client(address)
        assert client.get("/").status == 200
        (thread,) = (t for t in set(threading.enumerate()) - before if t.name == "page")
    thread.join(20)
    assert not thread.is_alive()
    socket.create_server(address_of(client)).close()


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "car.invalid"])
def test_it_does_not_listen_beyond_loopback_without_a_token(serve, monkeypatch, host):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it listened"))
    with pytest.raises(SetupError, match="needs a token"):
        serve({"host": host})


@pytest.mark.parametrize("token", ["", "\n", "short", "two words of good length", "ü" * 20])
def test_a_weak_token_is_refused(serve, token_file, token):
    token_file.write_text(token)
    with pytest.raises(SetupError, match="16 to 512"):
        serve({"token_file": token_file})


def test_the_token_may_be_a_systemd_credential(serve, token_file, monkeypatch):
    token_file.rename(token_file.with_name("web_token"))
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(token_file.parent))
    client = serve()
    assert client.get("/metrics").status == 401
    assert client.get("/metrics", Authorization=f"Bearer {TOKEN}").status == 200


def test_with_a_token_nothing_of_the_car_is_open(serve, token_file, caplog):
    caplog.set_level(logging.DEBUG)
    client = serve({"token_file": token_file})
    wrong = [{}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": "Bearer é"}]
    wrong += [{"Cookie": "chargetide="}, {"Cookie": f"chargetide={TOKEN}"}]
    for headers in wrong:
        assert {client.get(path, **headers).status for path in DOCUMENTS} == {401}
        assert client.command(CHARGE_NOW, **headers).status == 401
        assert "Set-Cookie" not in client.send("POST", "/page/sign-in", "", **headers).headers
    assert client.get("/metrics").headers["WWW-Authenticate"] == "Bearer"
    assert client.rig.status.commands == []

    right = {"Authorization": f"Bearer {TOKEN}", "Host": "car.invalid"}
    assert {client.get(path, **right).status for path in DOCUMENTS} == {200}
    assert client.command(CHARGE_NOW, **right).status == 200
    assert TOKEN not in caplog.text


def test_the_cookie_is_hidden_from_scripts_and_other_sites(serve, token_file):
    client = serve({"token_file": token_file})
    reply = client.send("POST", "/page/sign-in", "", Authorization=f"Bearer {TOKEN}")
    cookie, *attributes = reply.headers["Set-Cookie"].split("; ")
    assert {"HttpOnly", "SameSite=Strict"} <= set(attributes)
    assert TOKEN not in cookie
    assert client.get("/api/status", Cookie=f'other={{"a": [1]}}; {cookie}').status == 200


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:9", "LOCALHOST", "127.0.0.1", "[::1]:8642")),
        *((host, 403) for host in ("other.invalid", "localhost.other.invalid", "", "[::1")),
        ("127.0.0.1.other.invalid", 403),
    ],
)
def test_a_rebound_name_gets_nothing(serve, host, status):
    client = serve()
    assert {client.get(path, Host=host).status for path in ("/", "/api/status")} == {status}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.invalid"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "same-site"}, 403),
        ({"Content_Type": "text/plain"}, 415),
    ],
)
def test_another_site_cannot_command(serve, headers, status):
    client = serve()
    assert client.command(CHARGE_NOW, **headers).status == status
    assert client.rig.step().status.commands == []
    assert client.command(CHARGE_NOW, Origin=f"http://{client.netloc}").status == 200


def test_every_answer_carries_the_policy_and_only_the_page_is_served(serve):
    client = serve()
    paths = {"/": 200, "/js/main.js": 200, "/metrics": 200, "/../routes.py": 404, "/js/": 404}
    for path, status in (paths | {"/api/command": 405}).items():
        reply = client.get(path)
        assert reply.status == status
        assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
        assert reply.headers["X-Content-Type-Options"] == "nosniff"


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "not JSON"),
        (b"\xff{", 400, "not JSON"),
        (b"[" * 500 + b"]" * 500, 400, "a JSON object"),
        ({"type": "charge_now"}, 422, "id is missing"),
        ({"id": "g", "type": "limit", "max_kw": 0}, 422, "type must be one of"),
        (b'{"id": "n", "type": "ready_by", "soc": NaN, "time": "07:00"}', 422, "soc"),
        (b" " * 2000, 413, "Too Large"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_command_is_refused_with_its_cause(serve, body, status, cause):
    reply = serve().command(body)
    assert reply.status == status
    assert cause in reply.text


def test_slow_clients_delay_neither_control_nor_other_clients(serve):
    client = serve()
    with contextlib.ExitStack() as stack:
        for _ in range(3 * LIMITS["threads"]):
            link = stack.enter_context(socket.create_connection(address_of(client)))
            link.sendall(b"POST /api/command HTTP/1.1\r\nContent-Length: 900\r\n\r\n{")
        assert client.rig.prices().run(60).kw == 0
        assert client.command(CHARGE_NOW).status == 200
        assert client.rig.kw == 7.4


def test_commands_that_wait_for_the_loop_leave_room_for_the_status(serve):
    client, calls = serve(), commands.MAX_WAITING + 1
    with ThreadPoolExecutor(calls) as pool:
        replies = [
            pool.submit(client.send, "POST", "/api/command", "{}", **JSON) for _ in range(calls)
        ]
        assert next(as_completed(replies)).result().status == 429
        assert client.get("/api/status").status == 200
        client.rig.step()
    assert sorted(reply.result().status for reply in replies) == [422] * (calls - 1) + [429]


def test_a_loop_that_does_not_answer_is_reported(serve, monkeypatch):
    monkeypatch.setattr(commands, "ANSWER_S", 0)
    assert serve().send("POST", "/api/command", "{}", **JSON).status == 504
